"""One class for each year of age (Stolen & Barlow 2003): from Siler curve to Leslie matrix."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight import demography
from resight._core.arguments import Floats
from resight._core.errors import InputError
from resight._core.formats import percent
from resight.demography.births import SLOWEST_GROWTH
from resight.demography.matrices import leslie_long_run
from resight.demography.siler.draws import SilerDraws
from resight.demography.vital_rates import VitalRates
from resight.viability.models.dynamics import (
    Chance,
    Counts,
    Population,
    Year,
    elasticity_rows,
    scale_to_marked,
    starting_counts,
)
from resight.viability.scenarios.settings import Ages, Scenario


def age_population(
    scenario: Scenario,
    ages: Ages,
    curve: SilerDraws,
    rates: VitalRates | None,
    draw: NDArray[np.intp],
    chance: Chance,
) -> Population:
    """Give each run one Siler draw, and the birth probability that is stated or solved for it."""
    for key in ("first_birth", "marked_from"):
        if getattr(ages, key) > curve.last_age:
            raise InputError(
                f"'ages.{key}' is {getattr(ages, key)}, beyond the last age class, "
                f"{curve.last_age}. Lower it, or raise last_age."
            )
    qx = curve.qx if scenario.variation.parameter else curve.qx.mean(axis=0, keepdims=True)
    options: dict[str, Any] = {"first_birth": ages.first_birth, "open_ended": curve.open_ended}
    adjusted = {"curve_at_bound": curve.out_of_range} if curve.borrowed else {}
    birth_probability: Any = ages.birth_probability
    if rates and birth_probability is None:
        wanted = np.maximum(rates.growth, SLOWEST_GROWTH)
        solution = demography.solve_birth_probability(qx, wanted, **options)
        too_slow = solution.too_slow | (rates.growth < wanted)
        birth_probability = solution.probability
        adjusted["birth_probability_at_one"] = float(solution.too_fast[draw].mean())
        adjusted["birth_probability_at_zero"] = float(too_slow[draw].mean())
    fecundity = demography.fecundities(qx, birth_probability, **options)
    survival = 1 - qx
    survival[:, -1] *= curve.open_ended
    growth, structure, generation_time = leslie_long_run(survival, fecundity)
    surviving = survival[draw].T.copy()
    calving = (fecundity / np.where(survival > 0, survival, 1))[draw].T.copy()
    mothers = slice(ages.first_birth - 1, None)

    def step(counts: Counts, year: Year) -> Counts:
        runs = counts.shape[1]
        return a_year_older(counts, surviving[:, :runs], calving[mothers, :runs], year)

    marked = np.arange(curve.last_age + 1) >= ages.marked_from
    if ages.initial_females or rates is None:
        start = structure[draw].T * (ages.initial_females or 0)
    else:
        females = rates.abundance[draw] * ages.female_share / scenario.marked_share
        start = scale_to_marked(structure[draw].T, marked, females)

    return Population(
        model="ages",
        start=starting_counts(start, chance, nearest=ages.initial_females is not None),
        step=step,
        r=np.log(growth)[draw],
        female_share=ages.female_share,
        marked=None if ages.initial_females else marked,
        mature=np.arange(curve.last_age + 1) >= ages.first_birth,
        assumptions=_assumptions(ages, curve),
        warnings=_bound_warnings(adjusted),
        adjusted=adjusted,
        elasticities=lambda: _elasticities(generation_time[draw], ages.first_birth),
    )


def a_year_older(counts: Counts, surviving: Floats, calving: Floats, year: Year) -> Counts:
    """One year of a Leslie matrix. ``calving`` has rows only for the classes that may calve."""
    alive = year.chance.binomial(counts, surviving * year.survival)
    calves = year.chance.binomial(alive[-len(calving) :], calving * year.births)
    older = np.vstack([calves.sum(axis=0), alive[:-1]])
    older[-1] += alive[-1]
    return older


def _elasticities(generation_time: Floats, first_birth: int) -> list[dict[str, Any]]:
    """Fecundity, and survival at each age before first birth, have elasticity 1 / generation."""
    each = 1 / generation_time
    return elasticity_rows(
        {
            "calf_survival": each,
            "juvenile_survival": (first_birth - 1) * each,
            "adult_survival": 1 - first_birth * each,
            "fecundity": each,
        }
    )


def _bound_warnings(adjusted: dict[str, float]) -> list[str]:
    warnings = []
    if share := adjusted.get("birth_probability_at_one"):
        warnings.append(
            f"In {percent(share)} of runs the fitted growth needs more than a calf every other "
            "year, which points to immigration. Those runs keep that maximum, and grow more slowly "
            "than the fit."
        )
    if share := adjusted.get("birth_probability_at_zero"):
        warnings.append(
            f"In {percent(share)} of runs even one calf in a lifetime exceeds the fitted growth. "
            "Those runs keep that minimum, and so understate the decline that the fit found."
        )
    return warnings


def _assumptions(ages: Ages, curve: SilerDraws) -> list[str]:
    oldest = "holds all older animals" if curve.open_ended else "is the end of life"
    assumptions = [
        f"Females are projected by age, with no immigration; they make up "
        f"{percent(ages.female_share)} of the animals. Age {curve.last_age} {oldest}.",
        f"Every female first calves at {ages.first_birth}, and never two years running.",
        "The Siler curve is the same every year: catastrophes are the only bad years.",
    ]
    if ages.file:
        assumptions.append(f"Mortality is fitted to the ages in {ages.file.name}.")
    if ages.birth_probability is None:
        assumptions.append("The birth probability is solved in each run to give the fit's growth.")
    if not ages.initial_females:
        assumptions.append(
            f"The fit counts animals from age {ages.marked_from}; younger ones are added at the "
            "stable structure."
        )
    return assumptions

"""One class for each year of age (Stolen & Barlow 2003): from Siler curve to Leslie matrix.

Only fitting a file of ages needs PyMC, which ``demography`` imports when it is asked to sample.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight import demography
from resight._core.arguments import Floats
from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight._core.formats import percent
from resight.demography.leslie import SLOWEST_GROWTH, Leslie
from resight.demography.siler.draws import SilerDraws
from resight.demography.siler.formulas import LAST_AGE, Siler
from resight.demography.vital_rates import VitalRates
from resight.viability.models.dynamics import Chance, Population, in_runs, stable_start
from resight.viability.models.leslie import leslie_population
from resight.viability.scenarios import AgeClasses, Scenario, ages_in_file

_FILE_SETTINGS = {"file", "sex", "min_age", "r", "last_age"}


def age_population(
    scenario: Scenario,
    ages: AgeClasses,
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
    leslie = Leslie.of(survival, fecundity / np.where(survival > 0, survival, 1), ages.first_birth)
    study = rates if scenario.variation.environmental else None

    def births(interval: NDArray[np.int64], _: np.random.Generator) -> Floats:
        """Births that are solved from the fit rise and fall with its recruitment."""
        assert study
        runs = draw[: len(interval)]
        usual = study.recruitment.mean(axis=1)[runs]
        return (study.recruitment[runs, interval] + 1e-12) / (usual + 1e-12)

    marked = np.arange(curve.last_age + 1) >= ages.marked_from
    females = rates.abundance[draw] * ages.female_share / scenario.marked_share if rates else None
    return leslie_population(
        leslie,
        draw,
        study,
        births if ages.birth_probability is None else None,
        model="ages",
        start=stable_start(leslie.structure[draw].T, marked, females, ages.initial_females, chance),
        female_share=ages.female_share,
        marked=None if ages.initial_females else marked,
        mature=leslie.stages == 2,
        assumptions=_assumptions(ages, curve, varies=study is not None),
        concerns=_concerns(ages, rates, adjusted),
        adjusted=adjusted,
    )


def _concerns(
    ages: AgeClasses, rates: VitalRates | None, adjusted: dict[str, float]
) -> list[Concern]:
    found = in_runs(
        "births_at_maximum",
        adjusted.get("birth_probability_at_one", 0),
        "the fitted growth needs more than a calf every other year, which points to immigration; "
        "they keep that maximum, and grow more slowly.",
    ) + in_runs(
        "births_at_minimum",
        adjusted.get("birth_probability_at_zero", 0),
        "even one calf in a lifetime exceeds the fitted growth; they keep that minimum, and so "
        "understate the decline that the fit found.",
    )
    if ages.file and rates is None and ages.r is None and not ages_in_file(ages).followed:
        text = "The ages at death are fitted as if the population were stationary."
        found.append(Concern("stationary_ages", "note", ("projection",), text, "Set ages.r."))
    return found


def _assumptions(ages: AgeClasses, curve: SilerDraws, *, varies: bool) -> list[str]:
    oldest = "holds all older animals" if curve.open_ended else "is the end of life"
    assumptions = [
        f"Females are projected by age, with no immigration; they make up "
        f"{percent(ages.female_share)} of the animals. Age {curve.last_age} {oldest}.",
        f"Every female first calves at {ages.first_birth}, and never two years running.",
        "Each year takes one study year's swing in survival, at every age, and in any births that "
        "are solved from the fit."
        if varies
        else "The Siler curve is the same every year: catastrophes are the only bad years.",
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


def mortality_curve(ages: AgeClasses, rates: VitalRates | None, seed: int) -> SilerDraws:
    """The Siler draws that the settings call for, paired with ``rates``."""
    if ages.file:
        data = ages_in_file(ages)
        content = b"".join(a.tobytes() for a in (data.age, data.count, data.died, data.entry))
        source = AgeClasses().model_copy(update=ages.model_dump(include=_FILE_SETTINGS))
        return _fitted(source, rates, seed, content)
    last_age = ages.last_age or LAST_AGE
    if ages.siler:
        given = np.array([Siler(**dict(ages.siler))])
        return _beside(SilerDraws(parameters=given, last_age=last_age), rates)
    assert rates, "project refuses a borrowed curve without rates"
    reference = Siler(**dict(ages.reference)) if ages.reference else None
    return demography.borrow_siler(
        rates, reference=reference, marked_from=ages.marked_from, last_age=last_age
    )


@lru_cache(maxsize=2)
def _fitted(ages: AgeClasses, rates: VitalRates | None, seed: int, content: bytes) -> SilerDraws:
    """Sample once for scenarios that share their ages and rates; ``content`` spots an edit."""
    data = ages_in_file(ages)
    # Growth does not enter the likelihood of animals followed alive.
    linked = rates if ages.r is None and not data.followed else None
    curve = demography.sample_siler(
        data, r=ages.r, rates=linked, min_age=ages.min_age or 0, last_age=ages.last_age, seed=seed
    )
    return curve if linked else _beside(curve, rates)


def _beside(curve: SilerDraws, rates: VitalRates | None) -> SilerDraws:
    """One curve for each draw of ``rates``, which the curves are independent of."""
    if rates is None:
        return curve
    draws = len(rates.survival)
    return SilerDraws(
        parameters=curve.parameters[np.arange(draws) * len(curve.parameters) // draws],
        last_age=curve.last_age,
        rates=rates,
        concerns=curve.concerns,
    )

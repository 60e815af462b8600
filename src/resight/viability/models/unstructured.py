"""A population without stages or ages, which needs nothing beyond the fit."""

import warnings

import numpy as np
from numpy.typing import NDArray

from resight._core.concerns import Concern
from resight.demography.growth import check_growth
from resight.demography.vital_rates import VitalRates
from resight.viability.models.dynamics import Chance, Counts, Population, Year, starting_counts
from resight.viability.scenarios import Scenario


def unstructured_population(
    scenario: Scenario, rates: VitalRates, draw: NDArray[np.intp], chance: Chance
) -> Population:
    """Each year takes the survival and recruitment of one study year, from the run's own draw."""
    growth = rates.growth[draw]
    # With few recruits, lambda's geometric mean can lie just under survival's arithmetic mean.
    steady_survival = np.minimum(rates.mean_survival[draw], growth)
    weights = rates.intervals / rates.intervals.sum()

    def step(counts: Counts, year: Year) -> Counts:
        runs = counts.shape[1]
        survival, recruitment = steady_survival[:runs], (growth - steady_survival)[:runs]
        if scenario.variation.environmental:
            interval = year.environment.choice(len(weights), size=runs, p=weights)
            survival = rates.survival[draw[:runs], interval]
            recruitment = rates.recruitment[draw[:runs], interval]
        survivors = year.chance.binomial(counts, survival * year.survival)
        return survivors + year.chance.poisson(counts * recruitment * year.births)

    return Population(
        model="unstructured",
        start=starting_counts(rates.abundance[None, draw] / scenario.marked_share, chance),
        step=step,
        r=np.log(growth),
        assumptions=[
            "All animals have the same rates, and recruits (immigrants among them) arrive in "
            "proportion to the number present."
        ],
        concerns=_beyond_births(rates, scenario.max_birth_rate),
    )


def _beyond_births(rates: VitalRates, most: float | None) -> list[Concern]:
    """Growth by immigration or wider effort does not compound. A fit has checked its own."""
    if most is not None:
        share = float(np.mean(rates.growth - rates.mean_survival > most))
        supply = f"births of {most:g} per animal"
    elif rates._from_fit:
        return []
    else:
        with warnings.catch_warnings(action="ignore"):
            share, supply = check_growth(rates).p_exceeds, "a whale's or dolphin's births"
    text = (
        f"In {share:.0%} of draws the recruits are more than {supply} can supply, which points to "
        "immigration or a widening study, and compounding them understates risk."
    )
    remedy = "If the species breeds faster, set max_birth_rate in a scenario."
    return [Concern("growing_catalogue", "serious", ("projection",), text, remedy)] * (share >= 0.5)

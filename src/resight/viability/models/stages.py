"""Calves, juveniles and adults (Fruet et al. 2021), with rates from a scenario, a fit or both."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import Floats
from resight._core.concerns import Concern
from resight._core.formats import percent
from resight.demography.matrices import (
    JuvenileStage,
    assemble_stages,
    eigen_analysis,
    stage_fecundity,
    stage_growth,
)
from resight.demography.vital_rates import VitalRates
from resight.viability.models.dynamics import (
    Chance,
    Counts,
    Population,
    Year,
    elasticity_rows,
    in_runs,
    stable_start,
)
from resight.viability.scenarios import STAGES, Rate, Scenario, Stages

_RATES = ("calf_survival", "juvenile_survival", "adult_survival", "fecundity")
_VARIANCE_CAP = 0.99
_ELASTICITY_RUNS = 1000


def stage_population(
    scenario: Scenario,
    stages: Stages,
    rates: VitalRates | None,
    draw: NDArray[np.intp],
    chance: Chance,
) -> Population:
    """Draw each run's mean rates, solve for what is left open, and set out the first year."""
    variation = scenario.variation
    juveniles = JuvenileStage(stages.juvenile_years, stages.juvenile_variance, stages.maturation)
    given: list[Rate | None] = [getattr(stages, name) for name in _RATES]
    adjusted: dict[str, float] = {}

    def draw_means(rng: np.random.Generator) -> Floats:
        return np.array([uncertain(rate, scenario, scenario.runs, rng) for rate in given])

    means = draw_means(chance.rng)
    spread = np.array([np.full(scenario.runs, rate.annual_sd if rate else 0.0) for rate in given])
    s1, s2, s3, m = means
    if rates and not stages.adult_survival:
        deviations = (rates.survival - rates.mean_survival[:, None]) ** 2
        s3[:] = rates.mean_survival[draw]
        spread[2] = np.sqrt(np.average(deviations, axis=1, weights=rates.intervals))[draw]
    if rates and not stages.fecundity:
        growth = rates.growth[draw]
        needed = stage_fecundity(growth, s1, s2, s3, juveniles.at(growth, s2))
        m[:] = np.clip(needed, 0, stages.max_fecundity)
        adjusted["fecundity_at_maximum"] = float(np.mean(needed > stages.max_fecundity))
        adjusted["fecundity_at_zero"] = float(np.mean(needed < 0))
    g = juveniles.solve(s1, s2, s3, m)
    growth = stage_growth(s1, s2, s3, m, g)

    if not variation.environmental:
        spread[:] = 0
    capped = (spread**2 > _VARIANCE_CAP * means * (1 - means)).mean(axis=1)
    for name, share in zip(_RATES, capped, strict=True):
        if share:
            adjusted[f"{name}_variance_capped"] = float(share)
    steady = [_Beta(mean, sd) for mean, sd in zip(means, spread, strict=True)]

    def step(counts: Counts, year: Year) -> Counts:
        runs = counts.shape[1]
        yearly, maturing = steady, g[:runs]
        if variation.redraw_yearly:
            fresh = draw_means(year.environment)[:, :runs]
            yearly = [_Beta(mean, sd) for mean, sd in zip(fresh, spread[:, :runs], strict=True)]
            maturing = juveniles.solve(*fresh)
        *survival, births = (rate.draw(year.environment, runs) for rate in yearly)
        alive = year.chance.binomial(counts, np.array(survival) * year.survival)
        matured = year.chance.binomial(alive[1], maturing)
        adults = alive[2] + matured
        calves = year.chance.binomial(adults, births * year.births)
        return np.array([calves, alive[0] + alive[1] - matured, adults])

    marked = np.array([stage in stages.marked for stage in STAGES])
    structure = _stable_structure(growth, s1, s2, m, g)
    females = rates.abundance[draw] * stages.female_share / scenario.marked_share if rates else None
    return Population(
        model="stages",
        start=stable_start(structure, marked, females, stages.initial_females, chance),
        step=step,
        r=np.log(np.maximum(growth, np.finfo(float).tiny)),
        female_share=stages.female_share,
        marked=None if stages.initial_females else marked,
        mature=np.array(STAGES) == "adult",
        assumptions=_assumptions(stages, float(capped.max())),
        concerns=_at_bounds(adjusted, stages),
        adjusted=adjusted,
        elasticities=lambda: _elasticities(np.vstack([means, g])[:, :_ELASTICITY_RUNS]),
    )


class _Beta:
    """Rates with a mean and SD each, the variance capped where no beta distribution has it."""

    def __init__(self, mean: Floats, sd: Floats | float) -> None:
        most = mean * (1 - mean)
        variance = np.minimum(np.square(sd), _VARIANCE_CAP * most)
        self.mean, self.varies = mean, np.flatnonzero(variance > 1e-20)
        size = most[self.varies] / variance[self.varies] - 1
        self.shapes = mean[self.varies] * size, (1 - mean[self.varies]) * size

    def draw(self, rng: np.random.Generator, runs: int) -> Floats:
        values, count = self.mean[:runs].copy(), np.searchsorted(self.varies, runs)
        values[self.varies[:count]] = rng.beta(self.shapes[0][:count], self.shapes[1][:count])
        return values


def uncertain(rate: Rate | None, scenario: Scenario, n: int, rng: np.random.Generator) -> Floats:
    """``n`` draws of a rate's mean; NaN for a rate that the fit is to supply."""
    centre = np.full(n, rate.centre if rate else np.nan)
    if rate is None or not scenario.variation.parameter:
        return centre
    if rate.lower is not None and rate.upper is not None:
        return rng.uniform(rate.lower, rate.upper, n)
    return _Beta(centre, rate.se).draw(rng, n)


def _stable_structure(growth: Floats, s1: Floats, s2: Floats, m: Floats, g: Floats) -> Floats:
    """Stages x runs. Each adult has m calves, and s1 m / (lambda - s2 (1 - g)) juveniles."""
    turnover = np.maximum(growth - s2 * (1 - g), 1e-12)
    per_adult = np.array([m, s1 * m / turnover, np.ones_like(m)])
    return per_adult / per_adult.sum(axis=0)


def _elasticities(rates: Floats) -> list[dict[str, Any]]:
    """With maturation held fixed, each survival scales a column and fecundity the first row."""
    elasticity = eigen_analysis(assemble_stages(*rates)).elasticity
    by_rate = [*elasticity.sum(axis=1).T, elasticity[:, 0].sum(axis=1)]
    return elasticity_rows(dict(zip(_RATES, by_rate, strict=True)))


def _at_bounds(adjusted: dict[str, float], stages: Stages) -> list[Concern]:
    return in_runs(
        "births_at_maximum",
        adjusted.get("fecundity_at_maximum", 0),
        f"the fitted growth needs more than {stages.max_fecundity:g} female calves per female a "
        "year, which points to immigration; they keep that maximum, and grow more slowly.",
    ) + in_runs(
        "births_at_minimum",
        adjusted.get("fecundity_at_zero", 0),
        "survival alone exceeds the fitted growth; they have no births, and still decline more "
        "slowly than the fit.",
    )


def _assumptions(stages: Stages, capped: float) -> list[str]:
    assumptions = [
        f"Females are projected as calves, juveniles (for {stages.juvenile_years:g} years) and "
        f"adults, with no immigration; they make up {percent(stages.female_share)} of the animals."
    ]
    if not stages.adult_survival:
        assumptions.append(
            "The fit's survival, with its yearly spread, is taken as that of adults."
        )
    if not stages.fecundity:
        assumptions.append("Fecundity is solved in each run to give the fit's growth rate.")
    if not stages.initial_females:
        assumptions.append(
            f"The fit counts the marked stages ({', '.join(stages.marked)}); any others are added "
            "at the stable structure."
        )
    if capped:
        assumptions.append(
            f"A rate's yearly variance is capped in {percent(capped)} of runs, where its mean "
            "lies too near 0 or 1 to vary as stated."
        )
    return assumptions

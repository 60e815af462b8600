"""The projection of a Leslie matrix through good and bad years, wherever its rates came from."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import Floats
from resight.demography.leslie import Leslie
from resight.demography.vital_rates import VitalRates
from resight.viability.models.dynamics import Counts, Population, Year, elasticity_rows

# The factor on each run's births, given the study interval that it has drawn for the year.
type Births = Callable[[NDArray[np.int64], np.random.Generator], Floats]

_EDGE = 1e-9


def leslie_population(
    leslie: Leslie,
    draw: NDArray[np.intp],
    study: VitalRates | None,
    births: Births | None,
    **fields: Any,
) -> Population:
    """Give each run its draw's matrix.

    Each year takes one interval of the ``study``, which shifts the odds of surviving at every age
    as it did the fit's. Without a study all years are alike.
    """
    effects = year_effects(study) if study else np.ones((len(leslie.survival), 1))
    odds = typical_odds(leslie.survival, effects)[draw].T.copy()
    calving = leslie.calving[draw, leslie.calving.any(axis=0).argmax() :].T.copy()

    def step(counts: Counts, year: Year) -> Counts:
        runs = counts.shape[1]
        interval = year.environment.integers(effects.shape[1], size=(runs,))
        surviving = 1 - 1 / (1 + odds[:, :runs] * effects[draw[:runs], interval])
        factor = births(interval, year.environment) if study and births else 1
        bearing = np.minimum(calving[:, :runs] * factor, 1)
        alive = year.chance.binomial(counts, surviving * year.survival)
        calves = year.chance.binomial(alive[-len(bearing) :], bearing * year.births)
        older = np.vstack([calves.sum(axis=0), alive[:-1]])
        older[-1] += alive[-1]
        return older

    return Population(
        step=step,
        r=np.log(leslie.growth)[draw],
        stages=leslie.stages,
        elasticities=lambda: _elasticities(leslie),
        **fields,
    )


def year_effects(rates: VitalRates) -> Floats:
    """Draws x intervals: how each study year multiplies the odds of surviving."""
    survival = rates.survival.clip(_EDGE, 1 - _EDGE)
    return survival / (1 - survival)


def mean_survival(odds: Floats, effects: Floats) -> Floats:
    return 1 - sum(1 / (1 + odds * effect[:, None]) for effect in effects.T) / effects.shape[1]


def typical_odds(survival: Floats, effects: Floats) -> Floats:
    """The odds at each age that, multiplied by each year's effect, average to ``survival``."""
    wanted = survival / np.maximum(1 - survival, _EDGE)
    odds = wanted / np.median(effects, axis=1, keepdims=True)
    for _ in range(50):
        mean = mean_survival(odds, effects)
        if np.abs(mean - survival).max() < 1e-7:
            break
        odds = odds * wanted * np.maximum(1 - mean, _EDGE) / np.maximum(mean, _EDGE)
    return odds


def _elasticities(leslie: Leslie) -> list[dict[str, Any]]:
    """Survival at an age has the share of births to older mothers, over the generation time."""
    births = leslie.structure * leslie.survival * leslie.calving
    later = 1 - (births.cumsum(axis=1) - births) / births.sum(axis=1, keepdims=True).clip(1e-300)
    each = 1 / leslie.generation_time
    juvenile = later[:, leslie.stages == 1].sum(axis=1) * each
    survival = {"calf": each, "juvenile": juvenile, "adult": 1 - each - juvenile}
    return elasticity_rows({f"{k}_survival": v for k, v in survival.items()} | {"fecundity": each})

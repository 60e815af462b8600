"""From trajectories to probabilities, each with its Monte Carlo error."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import Floats
from resight._core.intervals import estimate
from resight.viability.scenarios import Scenario

_BATCHES = 40
FALLS = (80, 50, 30)
OUTLOOK_YEARS = 10


def quasi_extinct(animals: Floats, scenario: Scenario) -> NDArray[np.bool_]:
    """Runs x years: whether the run has been at or below the threshold by then."""
    return np.logical_or.accumulate(animals <= scenario.quasi_extinction * (1 + 1e-12), axis=1)


def _ratio(animals: Floats) -> Floats:
    """Each run's last number over its first. A run that starts empty has lost all."""
    first, last = animals[:, 0], animals[:, -1]
    # Rounded, so that floating-point error cannot turn a level trajectory into a decline.
    return np.round(np.where(first > 0, last / np.where(first > 0, first, 1), 0), 10)


def fell_by(animals: Floats, percentage: int) -> NDArray[np.bool_]:
    return _ratio(animals) <= (100 - percentage) / 100


def outcomes(animals: Floats, scenario: Scenario) -> dict[str, NDArray[np.bool_]]:
    """For each risk, the runs in which it came about."""
    ratio = _ratio(animals)
    return {
        "p_decline": ratio < 1,
        **{f"p_decline_{fall}": fell_by(animals, fall) for fall in FALLS},
        "p_goal": ratio >= scenario.goal.ratio,
        "p_quasi_extinction": quasi_extinct(animals, scenario)[:, -1],
    }


def outlook(animals: Floats) -> dict[str, Any]:
    """The state ten years on, or at the end of shorter runs."""
    near = animals[:, : OUTLOOK_YEARS + 1]
    ratio = _ratio(near)
    return {
        "years": near.shape[1] - 1,
        "animals": estimate(near[:, -1], percentiles=True),
        "change": estimate(ratio - 1, percentiles=True),
        "p_decline": float(np.mean(ratio < 1)),
    }


def monte_carlo_error(values: NDArray[Any], draw: NDArray[np.intp]) -> Floats:
    """The standard error of the mean over runs (axis 0), given the draw behind each run.

    Runs that share a posterior draw, or come from neighbouring ones, are not independent, and more
    runs cannot make up for few draws. So the error is never put below that of batch means over
    consecutive draws.
    """
    runs = len(values)
    if values.dtype == bool:
        # Laplace's estimate keeps the error above 0 for an event that no run happened to show.
        share = (values.sum(axis=0) + 1) / (runs + 2)
        error = np.sqrt(share * (1 - share) / runs)
    else:
        error = values.std(axis=0) / np.sqrt(runs)
    batch = draw * _BATCHES // (draw.max() + 1)
    means = np.array([values[batch == k].mean(axis=0) for k in np.unique(batch)])
    if len(means) == 1:
        return error
    return np.maximum(error, means.std(axis=0, ddof=1) / np.sqrt(len(means)))

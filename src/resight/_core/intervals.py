"""Medians and intervals, under the names that every table uses."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def hdi(draws: ArrayLike, prob: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The shortest interval holding ``prob`` of the draws along axis 0, leaving out NaN draws.

    ArviZ gives the same interval, but takes seconds to import and projections do not need it.
    """
    return _shortest(_sorted(draws), prob)


def _sorted(draws: ArrayLike) -> NDArray[np.float64]:
    """With the draws along the last axis, and NaN last."""
    ordered = np.array(np.moveaxis(np.asarray(draws), 0, -1), float, order="C")
    ordered.sort()
    return ordered


def _shortest(ordered: NDArray[np.float64], prob: float) -> tuple[Any, Any]:
    rows = ordered.reshape(-1, ordered.shape[-1])
    bounds = np.full((2, len(rows)), np.nan)
    with np.errstate(invalid="ignore"):
        for k, count in enumerate((~np.isnan(rows)).sum(axis=1)):
            if count:
                span = min(int(prob * count), count - 1)
                widths = np.fmax(rows[k, span:count] - rows[k, : count - span], 0)
                # Counts tie often; the first of the tied intervals would lean low.
                shortest = np.flatnonzero(widths == widths.min())
                start = shortest[len(shortest) // 2]
                bounds[:, k] = rows[k, start], rows[k, start + span]
    return bounds[0].reshape(ordered.shape[:-1]), bounds[1].reshape(ordered.shape[:-1])


def summarise(draws: ArrayLike, *, percentiles: bool = False) -> dict[str, NDArray[np.float64]]:
    """``median``, ``lower95``, ``upper95``, ``lower75`` and ``upper75`` along axis 0.

    Intervals are highest-density, unless ``percentiles`` asks for equal tails.
    """
    ordered = _sorted(draws)
    count = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([count - 1, count], -1) // 2, -1)
    summary = {"median": np.asarray(middle.mean(axis=-1))}
    for percent in (95, 75):
        tails = 50 - percent / 2, 50 + percent / 2
        ends = (
            np.percentile(ordered, tails, -1) if percentiles else _shortest(ordered, percent / 100)
        )
        summary[f"lower{percent}"], summary[f"upper{percent}"] = ends
    return summary


def estimate(draws: ArrayLike, *, percentiles: bool = False) -> dict[str, float]:
    """``summarise`` for the draws of one quantity, as plain numbers."""
    found = summarise(np.ravel(draws), percentiles=percentiles)
    return {name: float(value) for name, value in found.items()}

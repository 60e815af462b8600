"""Medians and intervals, under the names that every table uses."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def hdi(draws: ArrayLike, prob: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The shortest interval holding ``prob`` of the draws along axis 0, leaving out NaN draws.

    ArviZ gives the same interval, but takes seconds to import and projections do not need it.
    """
    ordered = np.sort(np.asarray(draws, dtype=float), axis=0)
    columns = ordered.reshape(len(ordered), -1)
    bounds = np.full((2, columns.shape[1]), np.nan)
    for k, count in enumerate((~np.isnan(columns)).sum(axis=0)):
        if count:
            column = columns[:count, k]
            span = min(int(prob * count), count - 1)
            with np.errstate(invalid="ignore"):
                widths = np.nan_to_num(column[span:] - column[: count - span], nan=0, posinf=np.inf)
            # Counts tie often; the first of the tied intervals would lean low.
            shortest = np.flatnonzero(widths == widths.min())
            start = shortest[len(shortest) // 2]
            bounds[:, k] = column[start], column[start + span]
    return bounds[0].reshape(ordered.shape[1:]), bounds[1].reshape(ordered.shape[1:])


def summarise(draws: ArrayLike, *, percentiles: bool = False) -> dict[str, NDArray[np.float64]]:
    """``median``, ``lower95``, ``upper95``, ``lower75`` and ``upper75`` along axis 0.

    Intervals are highest-density, unless ``percentiles`` asks for equal tails.
    """
    values = np.asarray(draws, dtype=float)
    empty = np.isnan(values).all(axis=0)
    summary = {"median": np.where(empty, np.nan, np.nanmedian(np.where(empty, 0, values), axis=0))}
    for percent in (95, 75):
        tails = 50 - percent / 2, 50 + percent / 2
        ends = np.percentile(values, tails, axis=0) if percentiles else hdi(values, percent / 100)
        summary[f"lower{percent}"], summary[f"upper{percent}"] = ends
    return summary


def estimate(draws: ArrayLike, *, percentiles: bool = False) -> dict[str, float]:
    """``summarise`` for the draws of one quantity, as plain numbers."""
    found = summarise(np.ravel(draws), percentiles=percentiles)
    return {name: float(value) for name, value in found.items()}

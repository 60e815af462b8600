"""Allowing for animals that are not independent, as when they travel in pods.

Shared luck makes the data worth less than their number, and lets clusters chase pods, on which
chains then disagree. c-hat measures it, and a fit with the likelihood raised to the power
1 / c-hat mends both. It is a last resort: luck that known groups share is better given a term.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from resight.histories import Histories
from resight.jollyseber.checks.replicates import distances
from resight.jollyseber.checks.surveys import togetherness
from resight.jollyseber.design.design import Design
from resight.jollyseber.hmm import TINY, Array, Indices

# An excess is let be if chance explains it more often than this, or if it is under this size.
LEVEL, LEAST = 0.05, 1.3
SHUFFLES, _MOST_ANIMALS = 400, 3000
_MOST_LEVELS, _CLEAR = 60, 5.0  # standard deviations


def estimate_c_hat(studies: Mapping[str, Any], design: Design, rng: np.random.Generator) -> float:
    """The m-array's discrepancy over that of its replicates, or the surveys' if that is larger."""
    real, new = studies["freeman_tukey"][..., distances(design).index("m_array")].T
    excesses = [(real.mean() / max(new.mean(), TINY), np.mean(new >= real))]
    if design.spec.surveys:
        excesses.append(togetherness(design, rng))
    found = [round(float(ratio), 2) for ratio, p in excesses if p < LEVEL and ratio >= LEAST]
    return max(found, default=1.0)


def shared_luck(
    histories: Histories, level: Indices, shuffles: int = SHUFFLES
) -> tuple[float, Array]:
    """How much the levels' identifications differ year by year, and the same once shuffled.

    Only the years between an animal's first and last count, less its own mean and the year's.
    """
    t, rng = np.arange(histories.occasions), np.random.default_rng(0)
    known = (histories.first[:, None] < t) & (t < histories.last[:, None]) & histories.surveyed
    animals = rng.permutation(np.flatnonzero(known.any(axis=1) & (level >= 0)))[:_MOST_ANIMALS]
    known, rest = known[animals], 1.0 * (histories.detections & known)[animals]
    for axis in (1, 0) * 3:
        rest -= known * rest.sum(axis, keepdims=True) / known.sum(axis, keepdims=True).clip(1)
    members = 1.0 * (level[animals] == np.unique(level[animals])[:, None])

    def excess(members: Array) -> float:
        return float(((members @ rest) ** 2 / (members @ known).clip(1)).sum())

    return excess(members), np.array([excess(rng.permutation(members, 1)) for _ in range(shuffles)])


def column_behind(design: Design) -> str | None:
    """The column of the user's data whose levels most clearly share their luck, if any do."""
    histories, group = design.histories, design.predictors.names.group
    columns = {group.name: group.values.ravel()} if histories.groups else {}
    for name, values in histories.traits.items():
        levels, codes = np.unique(values, return_inverse=True)
        if name not in columns and 2 <= len(levels) <= min(_MOST_LEVELS, histories.animals // 4):
            columns[name] = np.where(
                np.isnan(values) if values.dtype.kind == "f" else values == "", -1, codes
            )
    clarity = {}
    for name in columns.keys() - design.predictors.by_year:
        real, shuffled = shared_luck(histories, columns[name], SHUFFLES // 4)
        if real > LEAST * shuffled.mean() > 0:
            clarity[name] = (real - shuffled.mean()) / (shuffled.std() + TINY)
    best = max(sorted(clarity), key=clarity.__getitem__, default=None)
    return best if best and clarity[best] > _CLEAR else None

"""Summaries of the clustering that do not depend on how any draw numbers its clusters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]

SMALLEST_SHARE = 0.05
_STARTS = 8
_MOST_GROUPS = 20
_GAIN = 1e-4  # smaller gains only shuffle groups that are then merged away
_DIRECTIONS = 48


def best_cut(level: Array, sizes: Array) -> Array:
    """In each draw, the level midway between the means of the two parts that differ the most."""
    order = np.argsort(level, axis=1)
    ranked, weights = np.take_along_axis(level, order, 1), np.take_along_axis(sizes, order, 1)
    weights = weights + 1e-9
    weights /= weights.sum(axis=1, keepdims=True)
    mean = (weights * ranked).sum(axis=1, keepdims=True)
    below = np.cumsum(weights, axis=1)[:, :-1].clip(1e-12, 1 - 1e-12)
    excess = np.cumsum(weights * (ranked - mean), axis=1)[:, :-1]
    best = (excess**2 / (below * (1 - below))).argmax(axis=1)[:, None]
    return np.take_along_axis(mean + (excess / below - excess / (1 - below)) / 2, best, 1)[:, 0]


def partition(shares: Array, counts: Array) -> Array:
    """The grouping of distinct histories that a local search finds to have the least Binder's loss.

    ``shares`` is draws x histories x clusters. Two histories' similarity is the chance that they
    share a cluster: the dot product of their rows of ``features``. Sums over groups of those rows
    give every quantity needed, so no matrix of histories by histories is ever made.
    """
    draws, histories, _ = shares.shape
    features = shares.transpose(1, 0, 2).reshape(histories, -1) / np.float32(np.sqrt(draws))
    features = _compressed(features)
    starts = [np.zeros(histories, int)]
    starts += [shares[d].argmax(axis=1) for d in np.linspace(0, draws - 1, _STARTS, dtype=int)]
    best = max((_improve(features, counts, start) for start in starts), key=lambda found: found[0])
    return _merge_small(features, counts, best[1])


def _compressed(features: Array) -> Array:
    """Few columns with nearly the same dot products, by Halko, Martinsson and Tropp's method.

    Every draw sorts the histories in much the same few ways, so little is lost.
    """
    basis = np.random.default_rng(0).standard_normal((features.shape[1], _DIRECTIONS), np.float32)
    for _ in range(2):
        basis = np.linalg.qr(features.T @ (features @ basis)).Q
    return (features @ basis).astype(float)


def _similarity(features: Array, counts: Array, labels: Array) -> tuple[Array, Array]:
    """Each history's summed similarity to the animals of each group, and who is in which group."""
    members = (labels[:, None] == np.arange(labels.max() + 1)) * counts[:, None]
    return features @ (features.T @ members), members


def _improve(features: Array, counts: Array, labels: Array) -> tuple[float, Array]:
    """Move histories, and join groups, while the sum of (similarity - 1/2) within groups rises."""
    # That difference is the dot product of one history's ``left`` and the other's ``right``.
    left, right = (np.column_stack([features, np.full(len(labels), c)]) for c in (1, -0.5))
    left *= counts[:, None]
    signs, itself = np.append(np.ones(features.shape[1]), -0.5), np.einsum("ij,ij->i", left, right)
    everyone, groups = np.arange(len(labels)), np.arange(max(_MOST_GROUPS, labels.max() + 1))

    def scored(sums: Array) -> float:
        return float((sums**2 @ signs).sum())

    def moved(sums: Array, who: Array, to: Any) -> Array:
        return sums + (1.0 * (groups[:, None] == to) - (groups[:, None] == labels[who])) @ left[who]

    labels = labels.copy()
    score = scored(sums := (groups[:, None] == labels) @ left)
    while True:
        pull = right @ sums.T  # an empty group has none, so a history may start one
        pull[everyone, labels] -= itself
        best = pull.argmax(axis=1)
        gains = counts * (pull[everyone, best] - pull[everyone, labels])
        movers = np.argsort(-gains)[: np.count_nonzero(gains > 0)]
        proposals, between = [], np.triu((sums * signs) @ sums.T, 1)
        if between.max() > 0:
            keep, drop = np.unravel_index(between.argmax(), between.shape)
            proposals.append((np.flatnonzero(labels == drop), keep))
        # Moving all at once can overshoot; moving the best one alone cannot.
        while 2 * gains[movers].sum() > _GAIN * abs(score):
            proposals.append((movers, best[movers]))
            movers = movers[: len(movers) // 2]
        for who, to in proposals:
            if (better := scored(after := moved(sums, who, to))) > score + _GAIN * abs(score):
                score, sums, labels[who] = better, after, to
                break
        else:
            return score, labels


def _merge_small(features: Array, counts: Array, labels: Array) -> Array:
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        similarity, members = _similarity(features, counts, labels)
        sizes = members.sum(axis=0)
        smallest = sizes.argmin()
        if sizes[smallest] >= SMALLEST_SHARE * sizes.sum():
            return labels
        closeness = members[:, smallest] @ similarity / sizes
        closeness[smallest] = -1
        labels = np.where(labels == smallest, closeness.argmax(), labels)


def membership(shares: Array, counts: Array, labels: Array) -> Array:
    """Histories x groups: the chance of being in a cluster that stands for that group.

    In each draw a cluster stands for the group whose make-up is most like its own.
    """
    members = (labels[:, None] == np.arange(labels.max() + 1)) * counts[:, None]
    overlap = shares.transpose(0, 2, 1) @ (members / members.sum(axis=0)).astype(shares.dtype)
    stands_for = overlap.argmax(axis=2)[..., None] == np.arange(members.shape[1])
    return np.minimum((shares @ stands_for.astype(shares.dtype)).mean(axis=0, dtype=float), 1)

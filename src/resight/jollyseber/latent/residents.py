"""Who counts as a resident. One threshold on the chance of identification serves every draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from resight.jollyseber.hmm import TINY
from resight.jollyseber.latent import clusters, states
from resight.jollyseber.latent.components import Components, over_places

type Array = NDArray[Any]

HIGHEST = 0.5  # so that an animal which is found in most years is never a transient
_DRAWS = 200


@dataclass(frozen=True)
class Clustering:
    """The clusters that the draws agree on, and the threshold, or None if there is one cluster."""

    assigned: Array  # by unique history, from 1, by falling detection
    membership: Array  # histories x clusters, for a member
    threshold: float | None


def levels(rates: Components) -> Array:
    """Each cluster's chance of being identified on a typical occasion, time away included."""
    design = rates.design
    shape = len(rates), -1, design.spec.clusters
    living, some = rates.living + TINY, design.surveyed.any(axis=1)
    searched = living[:, some, :, 1:] * design.surveyed[some, None]
    p = over_places(searched * rates.p[:, some, :, 1:]) / over_places(searched)
    here = over_places(living[..., 1:]) / over_places(living)
    logits = logit(p.clip(1e-12, 1 - 1e-12)).reshape(shape).mean(axis=1)
    return expit(logits) * here.mean(axis=(1, 2))[:, None]


def find_clusters(rates: Components, threshold: float | None) -> Clustering:
    """Group the histories from some evenly spaced draws, and settle the threshold if none is given.

    It goes where the posterior best splits the animals in two, but never above `HIGHEST`.
    """
    unique, kinds = rates.design.unique, rates.design.spec.clusters
    parts = rates[:: max(1, len(rates) // _DRAWS)].parts(len(unique.option) * kinds)
    shares = np.concatenate([states.mixtures_of(p).kinds[..., :kinds] for p in parts], dtype="f4")
    member = shares.sum(axis=2, keepdims=True) + np.float32(1e-30)
    counts = unique.sums.counts * member.mean(axis=(0, 2)) + 1e-9
    level = np.concatenate([levels(part[:]) for part in parts])
    sizes = unique.sums.counts @ shares
    shares /= member

    labels = clusters.partition(shares, counts)
    own = np.einsum("duc,dc->u", shares, level.astype(np.float32))
    means = np.bincount(labels, counts * own) / np.bincount(labels, counts)
    labels = np.argsort(np.argsort(-means))[labels]
    if threshold is None and labels.max() > 0:
        cut = expit(np.median(clusters.best_cut(logit(level), sizes)))
        threshold = min(float(f"{cut:.2g}"), HIGHEST)
    return Clustering(labels + 1, clusters.membership(shares, counts, labels), threshold)

"""Putting the largest clusters first, in a point that a chain will start from.

A chain cannot swap two clusters. If its random start leaves an empty one ahead of a full one, it
stays so, although the posterior gives that order almost no weight. There it finds too many small
clusters, and diverges on the empty one's stick. Only starts are changed, so the model is not.
"""

import re

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit, logit

from resight.inference._compile.density import Density, unflattened

_STICKS = "stick_raw"


def untransformed(name: str) -> str:
    """A variable's name, without what PyMC adds to that of its unconstrained value."""
    return re.sub(r"_[a-z]+__$", "", name)


def has_clusters(density: Density) -> bool:
    return _STICKS in density.parameters


def largest_first(point: NDArray[np.float64], density: Density) -> NDArray[np.float64]:
    """The same clusters in order of falling weight, unless the posterior prefers them as they are.

    It may, for example, if a user has added a prior on one cluster.
    """
    if not has_clusters(density):
        return point
    values = unflattened(point, density.parameters)
    *sticks, last = values[_STICKS]  # the last is idle: its cluster takes what is left
    concentration = density.expand(point[None])["concentration"].item()
    before = np.cumsum([0, *log_expit(sticks) / concentration])
    weights = -np.diff(np.exp(before), append=0) + 1e-300
    order = np.argsort(-weights)
    left = np.cumsum(weights[order][::-1])[::-1]
    resized = logit((left[1:] / left[:-1]) ** concentration).clip(-30, 30)

    for name in values:
        dims = density.dims.get(untransformed(name), [])
        if "cluster" in dims and values[name].shape[dims.index("cluster")] == len(order):
            values[name] = values[name].take(order, dims.index("cluster"))
    values[_STICKS] = np.append(resized, last)
    ordered = np.concatenate([value.ravel() for value in values.values()])
    return ordered if density.evaluate(ordered)[0] > density.evaluate(point)[0] else point

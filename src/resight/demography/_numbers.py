"""A root finder that works on every draw."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from resight._core.arguments import Floats


def bisect(rising: Callable[[Floats], Floats], low: ArrayLike, high: ArrayLike) -> Floats:
    """Where each element of ``rising`` crosses zero, or the nearer bound if it never does."""
    lower, upper = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    for _ in range(52):
        middle = (lower + upper) / 2
        above = rising(middle) > 0
        lower, upper = np.where(above, lower, middle), np.where(above, middle, upper)
    return np.where(lower == low, lower, upper)

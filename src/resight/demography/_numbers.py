"""Checks on numeric arguments, read-only arrays, and a root finder that works on every draw."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core import arguments as _arguments
from resight._core.errors import InputError
from resight.demography.vital_rates import VitalRates

type Floats = NDArray[np.float64]


def frozen[T: np.generic](array: NDArray[T]) -> NDArray[T]:
    """A copy of ``array`` that cannot be written to."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


def within(name: str, values: ArrayLike, lowest: float, highest: float = np.inf) -> Floats:
    """A read-only copy of ``values``, every one a finite number between the bounds."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, not {values!r:.60}.") from None
    wrong = ~(np.isfinite(array) & (array >= lowest) & (array <= highest))
    if wrong.any():
        allowed = (
            f"between {lowest:g} and {highest:g}" if highest < np.inf else f"{lowest:g} or more"
        )
        raise InputError(f"{name} must be {allowed}, not {array[wrong][0]:g}.")
    return frozen(array)


def whole_numbers(
    name: str, values: ArrayLike, lowest: int, highest: float = np.inf
) -> NDArray[np.int64]:
    """``within``, for integers."""
    array = within(name, values, lowest, highest)
    if (array % 1).any():
        raise InputError(f"{name} must be a whole number, not {array[array % 1 > 0][0]:g}.")
    return frozen(array.astype(np.int64))


def number(name: str, value: Any, lowest: float, highest: float = np.inf) -> float:
    """``within``, for one number."""
    if not isinstance(value, Real):
        raise InputError(f"{name} must be one number, not {value!r:.60}.")
    return float(within(name, float(value), lowest, highest))


def whole(name: str, value: Any, lowest: int, highest: float = np.inf) -> int:
    """``within``, for one integer."""
    return int(whole_numbers(name, number(name, value, lowest, highest), lowest, 1e15))


def chosen_seed(seed: int | None) -> int:
    """``seed``, or a fresh one that the result can record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return _arguments.whole("seed", seed, 0, _arguments.MOST_SEED)


def bisect(rising: Callable[[Floats], Floats], low: ArrayLike, high: ArrayLike) -> Floats:
    """Where each element of ``rising`` crosses zero, or the nearer bound if it never does."""
    lower, upper = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    for _ in range(52):
        middle = (lower + upper) / 2
        above = rising(middle) > 0
        lower, upper = np.where(above, lower, middle), np.where(above, middle, upper)
    return np.where(lower == low, lower, upper)


def require_rates(rates: object) -> None:
    """Refuse anything but vital rates, pointing the holder of a fit to them."""
    if not isinstance(rates, VitalRates):
        raise InputError(
            f"Expected VitalRates, not {type(rates).__name__}. From a fit, use fit.vital_rates()."
        )

"""Checks of the numbers that callers pass. 1.0 counts as whole, since R sends it for 1."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.errors import InputError

type Floats = NDArray[np.float64]

MOST_SEED = 2**128


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_whole(value: Any) -> bool:
    return is_number(value) and (isinstance(value, Integral) or float(value).is_integer())


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if not (is_whole(value) and least <= int(value) <= most):
        raise _refusal(name, value, "a whole number", least, most)
    return int(value)


def number(name: str, value: Any, least: float, most: float = math.inf) -> float:
    if not (is_number(value) and least <= value <= most and abs(value) < 1e308):
        raise _refusal(name, value, "a number", least, most)
    return float(value)


def probability(name: str, value: Any) -> float | None:
    """Neither 0 nor 1. None, which asks for the default, is handed back."""
    if value is not None and not (is_number(value) and 0 < value < 1):
        raise InputError(f"{name} is {value!r:.60}. Give a probability above 0 and below 1.")
    return None if value is None else float(value)


def within(name: str, values: ArrayLike, least: float, most: float = math.inf) -> Floats:
    """A read-only copy of ``values``, every one a finite number between the bounds."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise _refusal(name, values, "numbers", least, most) from None
    _require(np.isfinite(array) & (array >= least) & (array <= most), name, array, least, most)
    return frozen(array)


def whole_numbers(
    name: str, values: ArrayLike, least: int, most: float = 1e15
) -> NDArray[np.int64]:
    """``within``, for integers."""
    array = within(name, values, least, most)
    _require(array % 1 == 0, name, array, least, most, "whole number")
    return frozen(array.astype(np.int64))


def frozen[T: np.generic](array: NDArray[T]) -> NDArray[T]:
    """A copy of ``array`` that cannot be written to."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole("seed", seed, 0, MOST_SEED))


def _require(
    right: Any, name: str, array: Floats, least: float, most: float, kind: str = "number"
) -> None:
    if not right.all():
        place = np.argwhere(~right)[0].tolist()
        where, kind = (f"{name}{place}", f"{kind}s") if place else (name, f"a {kind}")
        raise _refusal(where, array[tuple(place)], kind, least, most)


def _refusal(name: str, value: Any, kind: str, least: float, most: float) -> InputError:
    shown = f"{value:.12g}" if isinstance(value, float | np.number) else f"{value!r:.60}"
    limits = f"from {least:g} to {most:,.12g}" if most <= 1e12 else f"of at least {least:g}"
    return InputError(f"{name} is {shown}. Give {kind} {limits}.")

"""Checks of the numbers that callers pass."""

from numbers import Integral
from typing import Any

import numpy as np

from resight._core.errors import InputError

MOST_SEED = 2**128


def whole(name: str, value: Any, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limit = f"from {least} to {most:,}" if most <= 10**9 else f"of at least {least}"
        raise InputError(f"{name} is {value!r}. Give a whole number {limit}.")
    return int(value)


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole("seed", seed, 0, MOST_SEED))

"""Siler's (1979) competing-risks mortality curve.

The functions take parameters as an array whose last axis is (a1, a2, a3, b1, b3), and ages in one
dimension. They return the leading axes of the parameters by ages.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from resight._core.arguments import Floats, within

LAST_AGE = 39
"""The last age class of Stolen & Barlow (2003), and the lowest that a fit may have."""

_LARGEST_EXPONENT = 300.0


def _columns(parameters: ArrayLike) -> Floats:
    return np.moveaxis(np.asarray(parameters, dtype=float), -1, 0)[..., None]


def _exp_integral(rate: Floats, ages: Floats) -> Floats:
    """The integral of exp(rate x) from 0 to each age, which stays exact as the rate nears 0."""
    rate = np.where(rate == 0, 1e-100, rate)
    return np.expm1(np.minimum(rate * ages, _LARGEST_EXPONENT)) / rate


def hazard(parameters: ArrayLike, ages: ArrayLike) -> Floats:
    """The yearly force of mortality at each exact age."""
    a1, a2, a3, b1, b3 = _columns(parameters)
    x = np.asarray(ages, dtype=float)
    return a1 * np.exp(-b1 * x) + a2 + a3 * np.exp(np.minimum(b3 * x, _LARGEST_EXPONENT))


def cumulative_hazard(parameters: ArrayLike, ages: ArrayLike) -> Floats:
    """-ln l(x)."""
    a1, a2, a3, b1, b3 = _columns(parameters)
    x = np.asarray(ages, dtype=float)
    return a1 * _exp_integral(-b1, x) + a2 * x + a3 * _exp_integral(b3, x)


def yearly_hazard(parameters: ArrayLike, ages: ArrayLike) -> Floats:
    """-ln p(x): the hazard met between each age and the next."""
    a1, a2, a3, b1, b3 = _columns(parameters)
    year = np.ones(1)
    scaled = [a1 * _exp_integral(-b1, year), a2, a3 * _exp_integral(b3, year), b1, b3]
    return hazard(np.concatenate(scaled, axis=-1), ages)


def survivorship(parameters: ArrayLike, ages: ArrayLike) -> Floats:
    """l(x): the share of newborns that reach each age."""
    return np.exp(-cumulative_hazard(parameters, ages))


def mortality(parameters: ArrayLike, ages: ArrayLike) -> Floats:
    """q(x): the probability of dying between each age and the next."""
    return -np.expm1(-yearly_hazard(parameters, ages))


def life_expectancy(parameters: ArrayLike, age: int, last_age: int, open_ended: bool) -> Floats:
    """The integral of l(x) / l(age) from ``age`` to the end of the last class."""
    # Within each eighth of a year the hazard is taken as constant.
    grid = np.linspace(age, last_age + 1, 8 * (last_age + 1 - age) + 1)
    total = cumulative_hazard(parameters, grid)
    alive, step = np.exp(total[..., :1] - total), np.maximum(np.diff(total), 1e-300)
    years = (alive[..., :-1] * -np.expm1(-step) / step).sum(axis=-1) / 8
    if open_ended:
        with np.errstate(divide="ignore"):
            years = years + alive[..., -1] / yearly_hazard(parameters, [last_age])[..., 0]
    return years


def check_parameters(parameters: ArrayLike) -> Floats:
    """``parameters`` as a read-only array, refusing negative or missing values."""
    return within("Each Siler parameter", parameters, 0)


class Siler(NamedTuple):
    """One mortality curve, with the hazard ``a1 exp(-b1 x) + a2 + a3 exp(b3 x)`` at age x.

    Attributes
    ----------
    a1, b1
        The extra hazard of a newborn, and how fast it fades.
    a2
        The hazard that all ages share.
    a3, b3
        The hazard of senescence at birth, and how fast it grows.
    """

    a1: float
    a2: float
    a3: float
    b1: float
    b3: float

    def hazard(self, ages: ArrayLike) -> Floats:
        """The yearly force of mortality at each exact age."""
        return hazard(check_parameters(self), within("Each age", ages, 0))

    def lx(self, ages: ArrayLike) -> Floats:
        """Survivorship: the share of newborns that reach each age."""
        return survivorship(check_parameters(self), within("Each age", ages, 0))

    def qx(self, ages: ArrayLike) -> Floats:
        """Mortality: the probability of dying within a year of reaching each age."""
        return mortality(check_parameters(self), within("Each age", ages, 0))

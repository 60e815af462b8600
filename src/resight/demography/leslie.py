"""Life by age: births at each age, and the growth and stable ages that Lotka's equation gives.

Ages lie along the last axis, and females are counted just after the births.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.arguments import Floats, whole, within
from resight._core.errors import InputError

FIRST_BIRTH = 9
SLOWEST_GROWTH = 0.01
FEMALE_SHARE = 0.5


def bisect(rising: Callable[[Floats], Floats], low: ArrayLike, high: ArrayLike) -> Floats:
    """Where each element of ``rising`` crosses zero, or the nearer bound if it never does."""
    lower, upper = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    for _ in range(52):
        middle = (lower + upper) / 2
        above = rising(middle) > 0
        lower, upper = np.where(above, lower, middle), np.where(above, middle, upper)
    return np.where(lower == low, lower, upper)


def running_product(steps: Floats) -> Floats:
    """1, and then the product of all the ``steps`` before each: from survival, survivorship."""
    return np.cumprod(np.insert(steps[..., :-1], 0, 1, axis=-1), axis=-1)


def years_spent(staying: Floats) -> Floats:
    """The years begun in each class by one who enters the first. The last keeps its survivors.

    With survival over lambda for ``staying``, these are the stable ages per newborn.
    """
    years = running_product(staying)
    years[..., -1] /= np.maximum(1 - staying[..., -1], 1e-14)
    return years


def mean_interval(chance: Floats) -> Floats:
    """The mean years between births, from the chance of one by years since the last."""
    return years_spent(1 - chance).sum(axis=-1)


def mean_first_birth(chance: Floats, ages: ArrayLike) -> Floats:
    """The mean age at first birth of those that ever calve, from its chance at each age."""
    starting = running_product(1 - chance) * chance
    return starting @ np.asarray(ages) / starting.sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Leslie:
    """Draws of a Leslie matrix, with its long run. The last class keeps its survivors."""

    survival: Floats
    calving: Floats  # the chance that a female who survives the year has a daughter
    stages: NDArray[np.intp]  # of each age: calf, juvenile or adult
    growth: Floats
    structure: Floats
    generation_time: Floats

    @classmethod
    def of(cls, survival: Floats, calving: Floats, adult_age: int) -> "Leslie":
        """Solve Lotka's equation, as eigenvalues would take longer than the projection."""
        ages, fecundity = np.arange(survival.shape[1]), survival * calving

        def shortfall(growth: Floats) -> Floats:
            return growth - (years_spent(survival / growth[:, None]) * fecundity).sum(axis=1)

        growth = bisect(shortfall, np.maximum(survival[:, -1], 0.05), np.full(len(survival), 2.0))
        steps = survival / growth[:, None]
        weights, years_in_last = years_spent(steps), years_spent(steps[:, -1:])[:, 0]
        births = weights * fecundity / growth[:, None]
        mothers_age = births @ (ages + 1) + births[:, -1] * (years_in_last - 1)
        return cls(
            survival,
            calving,
            np.searchsorted([1, adult_age], ages, "right"),
            growth,
            weights / weights.sum(axis=1, keepdims=True),
            np.where(np.abs(births.sum(axis=1) - 1) < 1e-6, mothers_age, np.nan),
        )


def calving_schedule(birth_probability: ArrayLike, ages: ArrayLike, first_birth: int) -> Floats:
    """B(x): the share of females that calve on reaching each age, as (...) x ages.

    This solves B(first_birth) = 1, B(x) = b (1 - B(x - 1)), of Stolen & Barlow (2003).
    """
    b = np.asarray(birth_probability, dtype=float)[..., None]
    since = np.asarray(ages, dtype=int) - first_birth
    swing = np.where(since % 2, -1, 1) * b ** np.maximum(since, 0)
    return np.where(since < 0, 0.0, (b + swing) / (1 + b))


def fecundities(
    qx: ArrayLike,
    birth_probability: ArrayLike,
    *,
    first_birth: int = FIRST_BIRTH,
    open_ended: bool = False,
) -> Floats:
    """The first row of a Leslie matrix that counts females just after the births.

    Every female first calves at ``first_birth``, never calves two years running, and otherwise
    calves with ``birth_probability``. Half of the calves are female.

    Parameters
    ----------
    qx
        Yearly mortality at ages 0, 1, ... along the last axis; any other axes are draws.
    birth_probability
        One value, or one for each draw.
    first_birth
        The age of a mother at her first calf.
    open_ended
        Whether the last class holds all older females, who calve at the long-run rate b / (1 + b).
        Otherwise nobody outlives it, and its fecundity is 0.

    Returns
    -------
    numpy.ndarray
        m(x) = 0.5 p(x) B(x + 1), with B the share calving at each age. It includes the mother's
        survival, so the first entry above zero is at ``first_birth - 1``.
    """
    survival = _survival(qx, first_birth)
    b = _per_draw(
        "birth_probability", within("birth_probability", birth_probability, 0, 1), survival
    )
    return _fecundities(survival, b, int(first_birth), open_ended)


@dataclass(frozen=True, eq=False)
class BirthSolution:
    """The birth probability that gives each draw its growth rate.

    Attributes
    ----------
    probability
        The solution, or the nearer of 0 and 1 where there is none.
    too_fast, too_slow
        The draws that grow faster than calving every other year allows, and those that grow more
        slowly than with one calf in a lifetime.
    """

    probability: Floats
    too_fast: NDArray[np.bool_]
    too_slow: NDArray[np.bool_]

    @property
    def out_of_range(self) -> float:
        """The share of draws that are held at a bound."""
        return float(np.mean(self.too_fast | self.too_slow))

    def __repr__(self) -> str:
        return (
            f"Birth probability {np.median(self.probability):.4f} (median); "
            f"{np.mean(self.too_fast):.1%} of draws held at 1 and {np.mean(self.too_slow):.1%} at 0"
        )


def solve_birth_probability(
    qx: ArrayLike,
    growth: ArrayLike,
    *,
    first_birth: int = FIRST_BIRTH,
    open_ended: bool = False,
) -> BirthSolution:
    """Find the birth probability at which the Leslie matrix has a given growth rate.

    Parameters
    ----------
    qx, first_birth, open_ended
        As in `fecundities`.
    growth
        The wanted lambda (not its logarithm): one value, or one for each draw.

    Returns
    -------
    BirthSolution
        ``probability`` by draw, the masks ``too_fast`` and ``too_slow`` of draws that no
        probability can match, and their share ``out_of_range``. These take the nearer bound.
    """
    survival = _survival(qx, first_birth)
    growth = _per_draw("growth", within("The growth rate lambda", growth, SLOWEST_GROWTH), survival)
    steps = survival / growth[..., None]
    weights = (years_spent(steps) if open_ended else running_product(steps)) / growth[..., None]
    # Survivors of an open class alone may outlast the wanted decline, whatever the births.
    outlasts = open_ended & (steps[..., -1] >= 1)

    def surplus(b: Floats) -> Floats:
        lotka = (weights * _fecundities(survival, b, int(first_birth), open_ended)).sum(axis=-1)
        return np.where(outlasts, 1.0, lotka - 1)

    low, high = np.zeros(weights.shape[:-1]), np.ones(weights.shape[:-1])
    too_fast, too_slow = surplus(high) < 0, surplus(low) > 0
    probability = np.select([too_fast, too_slow], [1.0, 0.0], bisect(surplus, low, high))
    return BirthSolution(within("The birth probability", probability, 0, 1), too_fast, too_slow)


def _survival(qx: ArrayLike, first_birth: int) -> Floats:
    survival = 1 - within("qx", qx, 0, 1)
    if survival.ndim == 0 or survival.shape[-1] < 2:
        raise InputError("qx must give the mortality of at least two ages, starting from age 0.")
    whole("first_birth", first_birth, 1, survival.shape[-1] - 1)
    return survival


def _per_draw(name: str, values: Floats, survival: Floats) -> Floats:
    try:
        np.broadcast_shapes(values.shape, survival.shape[:-1])
    except ValueError:
        raise InputError(
            f"{name} has the shape {values.shape}, but the draws of qx have {survival.shape[:-1]}. "
            "Give one value, or one for each draw."
        ) from None
    return values


def _fecundities(survival: Floats, b: Floats, first_birth: int, open_ended: bool) -> Floats:
    calving = calving_schedule(b, np.arange(survival.shape[-1]) + 1, first_birth)
    calving[..., -1] = b / (1 + b) if open_ended else 0
    return FEMALE_SHARE * survival * calving

"""The simulated dolphin population of Stolen & Barlow (2003), with or without live captures.

Animals of one age, sex and calving state are alike, so binomial draws on their counts do what
following each one would.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.errors import InputError
from resight.demography._numbers import Floats, whole, whole_numbers, within
from resight.demography.births import FEMALE_SHARE, calving_schedule

type Counts = NDArray[np.int64]

SEXES = ("female", "male")


@dataclass(frozen=True, eq=False, init=False)
class Removals:
    """Live captures, which leave the population without ever being found dead.

    Parameters
    ----------
    start
        The first year of the simulation, which is that of the first counts.
    females, males
        The number taken in that year and in each one after it.
    ages
        The known ages at capture. Each animal's age is drawn from these.
    """

    start: int
    females: Counts
    males: Counts
    ages: Counts

    def __init__(
        self, *, start: int, females: ArrayLike, males: ArrayLike, ages: ArrayLike
    ) -> None:
        taken = [whole_numbers("Each number removed", row, 0, 1e5) for row in (females, males)]
        if taken[0].ndim != 1 or taken[0].shape != taken[1].shape:
            raise InputError("females and males must each list one number for every year.")
        years = np.floor(within("Each age at capture", ages, 0, 250)).ravel()
        if np.sum(taken) and not years.size:
            raise InputError("Animals are removed, so give at least one age at capture.")
        vars(self).update(
            start=whole("start", start, 0),
            females=taken[0],
            males=taken[1],
            ages=whole_numbers("Each age at capture", years, 0),
        )


@dataclass(frozen=True, eq=False)
class Simulated:
    """Recorded deaths as replicates x sexes x ages; by replicate, the rest."""

    deaths: Counts
    final: Counts
    not_removed: Counts


def simulate(
    qx: Floats,
    *,
    r: float,
    animals: int,
    birth_probability: float,
    first_birth: int,
    burn_in: int,
    years: int,
    replicates: int,
    removals: Removals | None,
    rng: np.random.Generator,
) -> Simulated:
    """Run from the stable distribution of ``qx``, which is sexes x ages."""
    ages = np.arange(qx.shape[1])
    stable = np.exp(-r * ages) * np.cumprod(np.insert(1 - qx[:, :-1], 0, 1, axis=1), axis=1)
    calved = calving_schedule(birth_probability, ages, first_birth)
    # States: females without a calf this year, females with one, males.
    shares = np.array([stable[0] * (1 - calved), stable[0] * calved, stable[1]])
    alive = rng.multinomial(animals, shares.ravel() / shares.sum(), replicates)
    alive = alive.reshape(replicates, *shares.shape)
    dying = np.where(ages == ages[-1], 1, qx[[0, 0, 1]])
    calving = np.select([ages == first_birth, ages > first_birth], [1, birth_probability])

    deaths = np.zeros_like(alive)
    not_removed = np.zeros(replicates, dtype=np.int64)
    for year in range(burn_in + years):
        dead = rng.binomial(alive, dying)
        if year >= burn_in:
            deaths += dead
        alive -= dead
        if removals is not None and year < len(removals.females):
            for states, taken in ((alive[:, :2], removals.females), (alive[:, 2:], removals.males)):
                for _ in range(taken[year]):
                    not_removed += _remove_one(states, rng.choice(removals.ages, replicates), rng)
        alive = np.roll(alive, 1, axis=2)
        mothers = rng.binomial(alive[:, 0], calving)
        alive[:, 0] += alive[:, 1] - mothers
        alive[:, 1] = mothers
        calves = mothers.sum(axis=1)
        alive[:, 0, 0] = rng.binomial(calves, FEMALE_SHARE)
        alive[:, 2, 0] = calves - alive[:, 0, 0]
    return Simulated(np.add.reduceat(deaths, [0, 2], axis=1), alive.sum(axis=(1, 2)), not_removed)


def _remove_one(states: Counts, wanted: Counts, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Take an animal of the wanted age or the next younger; return the replicates with none."""
    present, ages = states.sum(axis=1), np.arange(states.shape[2])
    oldest = np.where((present > 0) & (ages <= wanted[:, None]), ages, -1).max(axis=1)
    rows = np.flatnonzero(oldest >= 0)
    age = oldest[rows]
    state = rng.integers(present[rows, age]) >= states[rows, 0, age]
    states[rows, state.astype(int), age] -= 1
    return oldest < 0

"""The individual-based bootstrap of Stolen & Barlow (2003), with or without live captures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from resight._core.arguments import Floats, frozen, number, whole, whole_numbers, within
from resight._core.concerns import Concern, announce, ranked
from resight._core.errors import InputError
from resight._core.seeds import resolve_seed
from resight.demography._text import Result, describe, landmark_ages
from resight.demography.ages import OLDEST_POSSIBLE
from resight.demography.leslie import (
    FEMALE_SHARE,
    FIRST_BIRTH,
    calving_schedule,
    running_product,
    solve_birth_probability,
)
from resight.demography.siler import formulas
from resight.demography.siler.best_fit import TYPICAL, refit
from resight.demography.siler.likelihood import AFFECTS, check_r

type Counts = NDArray[np.int64]

SEXES = ("female", "male")
_STEEP_START = np.array([0.4, 0.03, 0.001, 1.5, 0.2])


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


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SilerBootstrap(Result):
    """Siler curves refitted to the carcasses of simulated populations.

    Attributes
    ----------
    parameters
        Replicates x (female, male) x (a1, a2, a3, b1, b3); NaN where a sex had no deaths.
    deaths, realised_r
        In each replicate, the deaths recorded and the yearly ln(lambda) over the whole run, which
        is NaN if the population died out.
    r, birth_probability, last_age, removals, seed
        The settings used.
    concerns, verdict, warnings
        Where the simulation could not do as asked.
    """

    parameters: Floats
    deaths: Counts
    realised_r: Floats
    r: float
    birth_probability: float
    last_age: int
    removals: Removals | None
    seed: int
    concerns: tuple[Concern, ...]

    @property
    def qx(self) -> Floats:
        """Refitted yearly mortality, as replicates x (female, male) x ages."""
        return formulas.mortality(self.parameters, np.arange(self.last_age + 1))

    @property
    def lx(self) -> Floats:
        """Refitted survivorship, as replicates x (female, male) x ages."""
        return formulas.survivorship(self.parameters, np.arange(self.last_age + 1))

    def table(self) -> pd.DataFrame:
        """The mean, SD and 5th and 95th percentiles of l(x) and q(x), by sex and age."""
        rows = pd.MultiIndex.from_product([SEXES, range(self.last_age + 1)], names=["sex", "age"])
        columns: dict[str, pd.Series] = {}
        for name, curves in (("lx", self.lx), ("qx", self.qx)):
            draws = pd.DataFrame(curves.reshape(len(curves), -1), columns=rows)
            columns |= {
                f"{name}_mean": draws.mean(),
                f"{name}_sd": draws.std(),
                f"{name}_lower90": draws.quantile(0.05),
                f"{name}_upper90": draws.quantile(0.95),
            }
        return pd.DataFrame(columns).reset_index()

    def __repr__(self) -> str:
        lines = [
            f"Individual-based bootstrap{' with removals' * (self.removals is not None)}: "
            f"{len(self.deaths)} replicates, r = {self.r:.3g}, "
            f"birth probability {self.birth_probability:.3f}",
            f"Mean deaths recorded: {self.deaths.mean():.0f}; "
            f"mean realised r: {pd.Series(self.realised_r).mean():.3f}",
        ]
        return describe(lines, landmark_ages(self.table().filter(regex="^[^l]")), self.warnings)


def bootstrap_siler(
    female: formulas.Siler,
    male: formulas.Siler,
    *,
    animals: int,
    carcasses: Sequence[int],
    r: float = 0.0,
    birth_probability: float | None = None,
    first_birth: int = FIRST_BIRTH,
    last_age: int = formulas.LAST_AGE,
    burn_in: int = 10,
    years: int = 20,
    removals: Removals | None = None,
    replicates: int = 1000,
    seed: int | None = None,
) -> SilerBootstrap:
    """Simulate populations with the given curves, sample their carcasses and refit each sample.

    The spread of the refitted curves includes both the chance of a small population and that of
    sampling. With ``removals``, their mean shows the bias that live captures cause.

    Parameters
    ----------
    female, male
        The curves, as in ``fit_siler(...).curve``.
    animals
        The starting size, both sexes together, in the stable age distribution.
    carcasses
        The numbers of female and of male carcasses that were aged.
    r
        ln(lambda), for the starting ages and for refitting.
    birth_probability, first_birth
        As in `fecundities`. By default the probability is the one that gives ``r``.
    last_age
        The age class that nobody outlives.
    burn_in, years
        The years discarded, and the years after them in which deaths are recorded.
    removals
        Live captures, from the first year of ``burn_in``. They follow each year's deaths.
    replicates, seed
        The number of populations, and a seed that makes them repeatable.
    """
    curves = [formulas.check_parameters(curve) for curve in (female, male)]
    if any(curve.shape != (5,) for curve in curves):
        raise InputError("female and male must each be a Siler(a1, a2, a3, b1, b3).")
    wanted = whole_numbers("Each number of carcasses", carcasses, 1)
    if wanted.shape != (2,):
        raise InputError("carcasses must be two numbers: females, then males.")
    r, last_age = check_r(r), whole("last_age", last_age, 5, OLDEST_POSSIBLE)
    burn_in, years = whole("burn_in", burn_in, 0), whole("years", years, 1)
    animals = whole("animals", animals, 1, 1e7)
    if removals is not None and len(removals.females) > burn_in + years:
        raise InputError(
            f"The removals span {len(removals.females)} years, but burn_in and years add up to "
            f"{burn_in + years}. Lengthen the simulation."
        )
    qx = formulas.mortality(curves, np.arange(last_age + 1))
    if birth_probability is None:
        birth_probability = _birth_probability(qx[0], r, first_birth)
    seed = resolve_seed(seed)
    rng = np.random.default_rng(seed)
    run = _simulate(
        qx,
        r=r,
        animals=animals,
        birth_probability=number("birth_probability", birth_probability, 0, 1),
        first_birth=whole("first_birth", first_birth, 1, last_age),
        burn_in=burn_in,
        years=years,
        replicates=whole("replicates", replicates, 2),
        removals=removals,
        rng=rng,
    )
    refitted = [_refit_sample(run.deaths[:, k], wanted[k], curves[k], r, rng) for k in range(2)]
    concerns = _shortfalls(run, wanted)
    announce(concerns)
    return SilerBootstrap(
        parameters=frozen(np.stack(refitted, axis=1)),
        deaths=frozen(run.deaths.sum(axis=(1, 2))),
        realised_r=frozen(
            np.log(np.where(run.final, run.final, np.nan) / animals) / (burn_in + years)
        ),
        r=r,
        birth_probability=float(birth_probability),
        last_age=last_age,
        removals=removals,
        seed=seed,
        concerns=concerns,
    )


@dataclass(frozen=True, eq=False)
class _Simulated:
    """Recorded deaths as replicates x sexes x ages; by replicate, the rest."""

    deaths: Counts
    final: Counts
    not_removed: Counts


def _birth_probability(qx: Floats, r: float, first_birth: int) -> float:
    solution = solve_birth_probability(qx, np.exp(r), first_birth=first_birth)
    if solution.out_of_range:
        raise InputError(
            f"No birth probability gives r = {r:g} with this female curve and first birth at "
            f"{first_birth}. Change one of them, or give birth_probability."
        )
    return float(solution.probability)


def _refit_sample(
    deaths: Counts, wanted: int, curve: Floats, r: float, rng: np.random.Generator
) -> Floats:
    aged = np.array(
        [rng.multivariate_hypergeometric(row, min(wanted, row.sum())) for row in deaths]
    )
    fitted = refit(aged.astype(float), r, np.array([curve, TYPICAL, _STEEP_START]))
    return np.where(aged.any(axis=1)[:, None], fitted, np.nan)


def _shortfalls(run: _Simulated, wanted: Counts) -> tuple[Concern, ...]:
    short, skipped = (run.deaths.sum(axis=2) < wanted).any(axis=1), run.not_removed > 0
    events = {
        "few_carcasses": (
            short,
            "had fewer deaths than the carcasses to be aged, and used them all",
        ),
        "skipped_removals": (skipped, "had no animal young enough for some of the removals"),
        "died_out": (run.final == 0, "died out, and have no realised growth"),
    }
    return ranked(
        Concern(code, "moderate", AFFECTS, f"{rows.sum()} of {len(rows)} replicates {event}.")
        for code, (rows, event) in events.items()
        if rows.any()
    )


def _simulate(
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
) -> _Simulated:
    """Run from the stable distribution of ``qx``, which is sexes x ages.

    Animals of one age, sex and calving state are alike, so binomial draws on their counts do what
    following each one would.
    """
    ages = np.arange(qx.shape[1])
    stable = np.exp(-r * ages) * running_product(1 - qx)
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
    return _Simulated(np.add.reduceat(deaths, [0, 2], axis=1), alive.sum(axis=(1, 2)), not_removed)


def _remove_one(states: Counts, wanted: Counts, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Take an animal of the wanted age or the next younger; return the replicates with none."""
    present, ages = states.sum(axis=1), np.arange(states.shape[2])
    oldest = np.where((present > 0) & (ages <= wanted[:, None]), ages, -1).max(axis=1)
    rows = np.flatnonzero(oldest >= 0)
    age = oldest[rows]
    state = rng.integers(present[rows, age]) >= states[rows, 0, age]
    states[rows, state.astype(int), age] -= 1
    return oldest < 0

"""The individual-based bootstrap of Stolen & Barlow (2003)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight._core.errors import InputError, ModelWarning
from resight.demography._numbers import Floats, chosen_seed, frozen, number, whole, whole_numbers
from resight.demography._text import announce, describe, landmark_ages
from resight.demography.ages import OLDEST_POSSIBLE
from resight.demography.births import FIRST_BIRTH, solve_birth_probability
from resight.demography.siler import formulas, population
from resight.demography.siler.best_fit import TYPICAL
from resight.demography.siler.likelihood import check_r
from resight.demography.siler.population import SEXES, Counts, Removals
from resight.demography.siler.scoring import refit

_STEEP_START = np.array([0.4, 0.03, 0.001, 1.5, 0.2])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SilerBootstrap:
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
    warnings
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
    warnings: tuple[str, ...]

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
    seed = chosen_seed(seed)
    rng = np.random.default_rng(seed)
    run = population.simulate(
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
    notes = _shortfalls(run, wanted)
    announce(notes, ModelWarning)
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
        warnings=tuple(notes),
    )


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


def _shortfalls(run: population.Simulated, wanted: Counts) -> list[str]:
    events = {
        "had fewer deaths than the carcasses to be aged, and used all they had": (
            run.deaths.sum(axis=2) < wanted
        ).any(axis=1),
        "had no animal young enough for some of the removals, which were skipped": run.not_removed
        > 0,
        "died out, and have no realised growth": run.final == 0,
    }
    return [
        f"{np.sum(rows)} of {len(rows)} replicates {event}."
        for event, rows in events.items()
        if np.any(rows)
    ]

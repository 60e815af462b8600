"""How fast a dolphin population can grow by births alone (Reilly & Barlow 1986)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight._core.arguments import Floats, frozen, number, whole, whole_numbers, within
from resight._core.concerns import Concern, announce, ranked
from resight._core.errors import InputError
from resight._core.formats import interval as shown
from resight._core.intervals import estimate
from resight.demography._text import describe, source_of
from resight.demography.ages import OLDEST_POSSIBLE
from resight.demography.leslie import FEMALE_SHARE, bisect
from resight.demography.vital_rates import VitalRates, require_rates

_AXES = ("first_birth", "calving_interval", "survival", "calf_survival")
_CLASSES = 50


def lotka_growth(
    first_birth: ArrayLike, interval: ArrayLike, survival: ArrayLike, calf: ArrayLike, classes: int
) -> Floats:
    """The lambda that solves Lotka's equation, for arguments that broadcast together."""
    a, sa = np.asarray(first_birth), np.asarray(survival)
    with np.errstate(divide="ignore"):
        calves = np.log(FEMALE_SHARE * np.divide(calf, interval) / np.where(sa, sa, 1))
    terms = classes - a + 1

    # With u = Sa / lambda, the equation is 1 = Sc / (2 I Sa) x the sum of u^k for k = a..classes.
    def log_sum(log_u: Floats) -> Floats:
        size = np.maximum(np.abs(log_u), 1e-300)
        series = np.log(np.expm1(-terms * size) / np.expm1(-size))
        return calves + np.where(log_u > 0, classes, a) * log_u + series

    return sa * np.exp(-bisect(log_sum, -30, 30))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GrowthGrid:
    """Growth rates over a grid of vital rates.

    Attributes
    ----------
    growth
        lambda, with one axis for each of the four below, in that order. It is NaN where calf
        survival is above its limit.
    first_birth, calving_interval, survival, calf_survival
        The values along each axis.
    """

    growth: Floats
    first_birth: Floats
    calving_interval: Floats
    survival: Floats
    calf_survival: Floats

    def table(self) -> pd.DataFrame:
        """One row for each possible combination."""
        rows = pd.MultiIndex.from_product([getattr(self, axis) for axis in _AXES], names=_AXES)
        table = pd.DataFrame({"growth": self.growth.ravel()}, index=rows)
        return table.dropna().reset_index()

    def __repr__(self) -> str:
        table = self.table()
        ranges = table.groupby(list(_AXES[:2]))["growth"].agg(lowest="min", highest="max")
        headline = f"Yearly growth (lambda) over {len(table)} combinations of vital rates"
        return describe([headline], ranges.rename(index="{:g}".format).reset_index())


def growth_grid(
    *,
    first_birth: ArrayLike = (7, 9, 11, 13, 15),
    calving_interval: ArrayLike = (2, 3, 4),
    survival: ArrayLike | None = None,
    calf_survival: ArrayLike | None = None,
    limit_calves: bool = True,
    classes: int = _CLASSES,
) -> GrowthGrid:
    """The growth rate at every combination of vital rates; by default, the published grid.

    Give one value for each rate that is known, and read off the range that is left.

    Parameters
    ----------
    first_birth
        Ages at first birth, in whole years.
    calving_interval
        Mean years between calves: gestation in years over the share of mature females pregnant.
    survival
        Yearly survival after the first year; by default 0.850 to 0.970 in steps of 0.005.
    calf_survival
        Survival through the first year; by default 0.50 to 0.94 in steps of 0.02.
    limit_calves
        Leave out calf survival above ``survival`` squared: a calf lives only if its mother does.
    classes
        The number of yearly age classes. Nobody outlives the last.
    """
    classes = whole("classes", classes, 2, OLDEST_POSSIBLE)
    survival = np.arange(850, 971, 5) / 1000 if survival is None else survival
    calf_survival = np.arange(50, 95, 2) / 100 if calf_survival is None else calf_survival
    given = (
        whole_numbers("first_birth", first_birth, 2, classes),
        within("calving_interval", calving_interval, 1),
        within("survival", survival, 0, 1),
        within("calf_survival", calf_survival, 0, 1),
    )
    axes = {name: frozen(np.unique(v).astype(float)) for name, v in zip(_AXES, given, strict=True)}
    if empty := [name for name, values in axes.items() if not values.size]:
        raise InputError(f"{empty[0]} needs at least one value.")
    a, interval, sa, sc = np.meshgrid(*axes.values(), indexing="ij")
    impossible = limit_calves & (sc > sa**2 + 1e-12)
    if impossible.all():
        raise InputError(
            f"Every calf_survival is above {sa.max() ** 2:.4f}, the square of survival. "
            "Lower it, or pass limit_calves=False."
        )
    growth = np.where(impossible, np.nan, lotka_growth(a, interval, sa, sc, classes))
    return GrowthGrid(growth=frozen(growth), **axes)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GrowthCheck:
    """Whether births alone could give the growth that a fit found.

    Attributes
    ----------
    ceiling
        For each draw of ``rates``, the lambda that births allow at its survival.
    p_exceeds
        The share of draws whose growth is above their ceiling.
    verdict
        The answer in a sentence: yes if ``p_exceeds`` is under 0.5, no if it is over 0.95, and
        otherwise doubtful.
    rates
        The vital rates that were checked, with their diagnosis.
    concerns
        Those of ``rates``, and one more unless births could give the growth.
    """

    ceiling: Floats
    p_exceeds: float
    verdict: str
    rates: VitalRates
    concerns: tuple[Concern, ...]
    _limits: str

    def __repr__(self) -> str:
        lines = [
            self.verdict,
            f"Growth (lambda): {shown(estimate(self.rates.growth), '.3f', named=True)}",
            f"Most that births allow, {self._limits}: "
            + shown(estimate(self.ceiling), ".3f", named=True),
            source_of(self.rates),
        ]
        return describe(lines, notes=self.rates.warnings, converged=self.rates.converged)


def check_growth(
    rates: VitalRates,
    *,
    first_birth: int = 7,
    calving_interval: float = 2.0,
    calf_survival: float | None = None,
    classes: int = _CLASSES,
) -> GrowthCheck:
    """Ask whether births alone could give the growth in a fit.

    Each draw's growth is set against the most that its own survival allows. The defaults are the
    most favourable that Reilly & Barlow (1986) allow a dolphin; the species' own rates make the
    check sharper. Growth above the ceiling points to immigration, to a study that reaches more
    animals each year, or to known animals being catalogued as new.

    Parameters
    ----------
    rates
        Draws of vital rates, as from ``Fit.vital_rates``.
    first_birth, calving_interval, classes
        As in `growth_grid`, one value each.
    calf_survival
        By default the square of each draw's survival, which is its upper limit.
    """
    require_rates(rates)
    classes = whole("classes", classes, 2, OLDEST_POSSIBLE)
    age = whole("first_birth", first_birth, 2, classes)
    interval = number("calving_interval", calving_interval, 1)
    survival = rates.mean_survival
    calf = survival**2 if calf_survival is None else number("calf_survival", calf_survival, 0, 1)
    ceiling = lotka_growth(age, interval, survival, calf, classes)
    p_exceeds = float(np.mean(rates.growth > ceiling))
    if p_exceeds < 0.5:
        verdict = "Births alone could give this growth"
    elif p_exceeds <= 0.95:
        verdict = "It is doubtful that births alone could give this growth"
    else:
        verdict = "Births alone cannot give this growth"
    verdict += f": {p_exceeds:.0%} of draws need more recruits than births can supply."
    remedy = "Look for immigration, widening effort, or known animals catalogued as new."
    found = [Concern("beyond_births", "moderate", ("trend", "recruitment"), verdict, remedy)]
    announce(found := found * (p_exceeds >= 0.5))
    return GrowthCheck(
        ceiling=frozen(ceiling),
        p_exceeds=p_exceeds,
        verdict=str(found[0]) if found else verdict,
        concerns=ranked(rates.concerns, found),
        rates=rates,
        _limits=f"with first birth at {age} and a calf every {interval:g} years",
    )

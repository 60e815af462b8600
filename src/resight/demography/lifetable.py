"""Life tables that need no model, and the growth rate that a trend in strandings implies."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from resight._core.arguments import Floats, frozen, whole_numbers, within
from resight._core.concerns import Concern, ranked
from resight._core.errors import InputError
from resight.demography._text import Result, describe
from resight.demography.ages import Ages, at_risk, deaths_by_age, from_age
from resight.demography.reading import AgesLike, as_ages


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LifeTable(Result):
    """Survivorship and mortality read straight from the ages.

    Attributes
    ----------
    age, deaths, lx, qx
        Each whole age, the deaths in that year of life, the share that reach it, and the share of
        those that die within it.
    mortality
        Overall yearly mortality: deaths per year of life begun for carcasses, and
        1 - exp(-deaths per year observed) for animals followed alive.
    followed
        Whether ``lx`` is the Kaplan-Meier estimate for animals followed alive.
    concerns
        What is to be said against the data.
    """

    age: NDArray[np.int64]
    deaths: NDArray[np.int64]
    lx: Floats
    qx: Floats
    mortality: float
    followed: bool
    concerns: tuple[Concern, ...]

    def table(self) -> pd.DataFrame:
        """One row an age; ``alive`` and ``dying`` follow a cohort of 1,000."""
        columns = {name: getattr(self, name) for name in ("age", "deaths", "lx", "qx")}
        return pd.DataFrame(columns).assign(
            alive=1000 * self.lx, dying=1000 * self.lx * np.nan_to_num(self.qx)
        )

    def __repr__(self) -> str:
        kind = "Kaplan-Meier" if self.followed else "traditional, valid only without growth"
        lines = [
            f"Life table ({kind}): {self.deaths.sum()} deaths",
            f"Overall mortality: {self.mortality:.1%} a year",
        ]
        table = self.table().round({"alive": 0, "dying": 0}).astype({"alive": int, "dying": int})
        return describe(lines, table, self.warnings)


def life_table(ages: AgesLike, *, min_age: int = 0) -> LifeTable:
    """The traditional life table (Krebs 1989), or Kaplan-Meier for animals followed alive.

    Carcasses are read as one cohort, which is right only for a population that is not growing.

    Parameters
    ----------
    ages
        `Ages`, or a file or data frame that `read_ages` can read without options.
    min_age
        Leave out younger ages. Survivorship is then 1 at this age.
    """
    data = from_age(as_ages(ages), min_age)
    years = np.arange(int(min_age), int(data.oldest) + 1)
    deaths = deaths_by_age(data, years[-1])[years]
    notes = []
    if data.followed:
        alive = _kaplan_meier(data, np.append(years, years[-1] + 1))
        exposure = ((data.age - data.entry) * data.count).sum()
        mortality = -np.expm1(-data.deaths / exposure) if exposure else 1.0
        if data.entry.min() >= years[0] + 1:
            text = (
                f"No animal was observed before age {data.entry.min():.3g}, so survivorship counts "
                "from that age, not from birth."
            )
            notes.append(Concern("late_entry", "note", ("survival",), text))
    else:
        reaching = np.cumsum(deaths[::-1])[::-1]
        alive = np.append(reaching, 0) / reaching[0]
        mortality = reaching[0] / reaching.sum()
    with np.errstate(invalid="ignore"):
        qx = 1 - alive[1:] / alive[:-1]
    return LifeTable(
        age=frozen(years),
        deaths=frozen(deaths.astype(np.int64)),
        lx=frozen(alive[:-1]),
        qx=frozen(qx),
        mortality=float(mortality),
        followed=data.followed,
        concerns=ranked(data.concerns, notes),
    )


def _kaplan_meier(ages: Ages, limits: NDArray[np.int64]) -> Floats:
    """The probability of living to each of ``limits``, allowing for delayed entry."""
    times, row = np.unique(ages.age[ages.died], return_inverse=True)
    dying = np.bincount(row, ages.count[ages.died])
    # An animal that dies at the moment it enters was at risk then, though not just before.
    instant = np.bincount(row, (ages.count * (ages.entry == ages.age))[ages.died])
    alive = np.cumprod(1 - dying / (at_risk(ages, times) + instant))
    return np.r_[1.0, alive][np.searchsorted(times, limits)]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StrandingTrend:
    """An exponential trend in yearly strandings.

    Attributes
    ----------
    r, se, lower95, upper95
        The slope of ln(strandings) on year, its standard error and its confidence interval.
    years, counts, used, fitted
        The data, which years entered the regression, and the trend in each year.
    """

    r: float
    se: float
    lower95: float
    upper95: float
    years: NDArray[np.int64]
    counts: Floats
    used: NDArray[np.bool_]
    fitted: Floats

    def __repr__(self) -> str:
        return (
            f"Trend in strandings over {self.used.sum()} years: r = {self.r:.3f} "
            f"(95% interval {self.lower95:.3f} to {self.upper95:.3f}), "
            f"or {np.expm1(self.r):+.1%} a year\n"
            "This is the population's growth only if vital rates and the share of carcasses "
            "reported have not changed."
        )


def stranding_trend(
    years: ArrayLike, counts: ArrayLike, *, exclude: Iterable[int] = ()
) -> StrandingTrend:
    """Estimate r by regressing the logarithm of yearly strandings on the year.

    Parameters
    ----------
    years, counts
        Each year once, and its number of strandings.
    exclude
        Years to leave out, such as those of a die-off.
    """
    x, y = whole_numbers("years", years, 0), within("counts", counts, 0)
    if x.ndim != 1 or x.shape != y.shape or len(set(x)) != len(x):
        raise InputError("Give each year once, with one count for each year.")
    excluded = list(exclude)
    if unknown := [year for year in excluded if year not in x]:
        raise InputError(f"Cannot exclude {unknown[0]!r}: it is not among the years.")
    used = ~np.isin(x, excluded)
    if (empty := x[used & (y == 0)]).size:
        raise InputError(
            f"There are no strandings in {empty[0]}, and 0 has no logarithm. Exclude that year, "
            "or estimate the trend with a Poisson regression."
        )
    if used.sum() < 3:
        raise InputError(f"A trend needs at least 3 years, not {used.sum()}.")
    centred = x - x[used].mean()
    line, covariance = np.polyfit(centred[used], np.log(y[used]), 1, cov=True)
    r, se = float(line[0]), float(np.sqrt(covariance[0, 0]))
    margin = float(special.stdtrit(used.sum() - 2, 0.975)) * se
    return StrandingTrend(
        r=r,
        se=se,
        lower95=r - margin,
        upper95=r + margin,
        years=frozen(x),
        counts=y,
        used=frozen(used),
        fitted=frozen(np.exp(np.polyval(line, centred))),
    )

"""The females that the calving model follows, year by year."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.arguments import whole
from resight._core.errors import InputError
from resight._core.formats import counted, quoted
from resight.histories import Histories
from resight.histories.arrays import last_true
from resight.histories.season import Season

type Flags = NDArray[np.bool_]
type Indices = NDArray[np.int64]
type Birth = tuple[int, ...]  # the columns in which it may have been

WIDEST_LIMITS = 5  # years; a birth that is known less well could fall either side of another
LONGEST_WAIT = 10  # years; longer waits share its chance of a birth
_FEWEST_BIRTHDAYS = 10
_YOUNGEST = 5  # the least age at first birth, unless the data show a lesser
_HOW = (
    "Give --animals a table with a row for each calf, holding its mother and its year of birth, "
    "or use a wide table whose cells are 0, S (seen) and V (seen with a new calf)."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Females:
    """Every known female, with a column for each year, surveyed or not.

    A *recruit* is a female of known age who was identified before the age ``youngest`` and also
    later. She is followed from that age, and any other female from her first recorded calf.
    A birth known only within limits was in one of those years in which its mother was seen.
    ``seen`` leaves out years in which she was identified too early to have shown a calf.
    """

    years: list[Any]
    surveyed: Flags
    seen: Flags
    births: list[list[Birth]]  # of each female, in order
    removed: Flags
    born: NDArray[np.float64]  # as a column, which may be negative; NaN unless the year is known
    final: Indices  # the last column in which she is young enough to calve
    recruit: Flags
    youngest: int
    last_age: int | None
    unsexed: int  # animals that would be recruits if they were known to be female
    sexed_by_calving: bool  # no sex is known but the mothers'
    undated_calves: int  # of known mothers, and perhaps born during the study
    ageless_mothers: int
    natives: int  # animals born during the study, and identified in a later year
    mothered: int  # those of them whose mother is known

    @cached_property
    def columns(self) -> Indices:
        return np.arange(len(self.years))

    @cached_property
    def exact(self) -> Flags:
        """The calvings whose year is known."""
        flags = np.zeros_like(self.seen)
        for i, births in enumerate(self.births):
            flags[i, [birth[0] for birth in births if len(birth) == 1]] = True
        return flags

    @cached_property
    def calved(self) -> Flags:
        """Every calving, for counts and checks. Those within limits go early and late by turns."""
        flags = np.zeros_like(self.seen)
        for i, births in enumerate(self.births):
            year = -1
            for k, birth in enumerate(births):
                possible = [t for t in birth if t > year]
                year = possible[(len(possible) - (i + k) % 2) // 2]
                if not (k or self.recruit[i]):  # only then is she sure to have begun
                    year = possible[-1]
                flags[i, year] = True
        return flags

    @cached_property
    def ages(self) -> NDArray[np.float64]:
        return self.columns - self.born[:, None]

    @cached_property
    def start(self) -> Indices:
        """The column after which each female is followed; the last, if she never is."""
        first_calf = np.where(self.calved.any(axis=1), self.calved.argmax(axis=1), self.columns[-1])
        return np.where(self.recruit, self.born + self.youngest - 1, first_calf).astype(np.int64)

    @cached_property
    def last(self) -> Indices:
        return last_true(self.seen)

    @cached_property
    def waits(self) -> int:
        """How many waits since the last birth have a chance of their own."""
        return min(LONGEST_WAIT, len(self.years) - 1)

    @cached_property
    def adult(self) -> Flags:
        """Whether she was seen, after a recorded calf and while young enough for another."""
        return self.seen & after_a_calf(self.calved) & (self.columns <= self.final[:, None])

    @cached_property
    def retiring(self) -> float:
        """The share of adults that pass ``last_age`` each year."""
        rows, columns = np.nonzero(self.adult[:, :-1])
        return float((columns == self.final[rows]).sum() / max(len(rows), 1))

    @cached_property
    def first_calf_ages(self) -> NDArray[np.float64]:
        """Each recruit's age at her first recorded calf, if she has one."""
        return self.ages[self.recruit[:, None] & self.calved & ~after_a_calf(self.calved)]

    @cached_property
    def first_birth_ages(self) -> Indices:
        """From ``youngest`` to the greatest age at which a recruit had no earlier recorded calf."""
        waiting = self.recruit[:, None] & self.seen & ~after_a_calf(self.calved)
        oldest = min(self.ages[waiting].max(initial=0), self.last_age or np.inf)
        return np.arange(self.youngest, max(int(oldest), self.youngest + 1) + 1)


def after_a_calf(calved: Flags) -> Flags:
    """Whether a calf was recorded in an earlier year."""
    return calved.cumsum(axis=-1) > calved


def observed_intervals(calved: Flags, exact: Flags | None = None) -> Indices:
    """The years between each female's successive recorded calves, or between ``exact`` ones."""
    rows, columns = np.nonzero(calved)
    dated = (calved if exact is None else exact)[rows, columns]
    return np.diff(columns)[(np.diff(rows) == 0) & dated[1:] & dated[:-1]]


def follow(histories: Histories, last_age: int | None) -> Females:
    """The females of ``histories``, or an error that says what calving needs and they lack."""
    if not isinstance(histories, Histories):
        raise InputError(
            f"Calving needs histories, not {type(histories).__name__}. Pass what resight.read "
            "returns."
        )
    column = _columns(histories)
    lives, years = histories.biographies, histories._years()
    if lives is None or not (lives.calved.any() or len(lives.vague_calvings)):
        firsts = lives is not None and not np.isnan(lives.first_calving).all()
        alone = " Years of first calving alone cannot show an interval." * firsts
        raise InputError(f"The data record no calvings.{alone} {_HOW}")

    def by_year(flags: Flags) -> Flags:
        spread = np.zeros((*flags.shape[:-1], column[-1] + 1), bool)
        spread[..., column] = flags
        return spread

    seen, calved = by_year(histories.detections), by_year(lives.calved)
    columns = np.arange(column[-1] + 1)
    dated = lives.born_to - lives.born_from < 1
    born = np.where(dated, np.round((lives.born_from + lives.born_to) / 2 - years[0]), np.nan)
    youngest = int(np.nanmin((columns - born[:, None])[calved].clip(1), initial=_YOUNGEST))
    grown = columns >= born[:, None] + youngest
    recruit = (seen & grown).any(axis=1) & (seen & ~grown).any(axis=1)
    recruit &= ~(calved & ~grown).any(axis=1)

    final = np.full(histories.animals, columns[-1])
    if last_age is not None:
        last_age = whole("last_age", last_age, _YOUNGEST + 1, 200)
        latest = np.where(dated, born, np.round(lives.born_to - years[0]))
        final = np.fmin(final, latest + last_age).astype(np.int64)
        ages = np.where(lives.calved, np.nan_to_num(column - latest[:, None]), 0)
        i, t = np.unravel_index(ages.argmax(), ages.shape)
        if ages[i, t] > last_age:
            raise InputError(
                f"last_age is {last_age}, but {quoted(histories.ids[i])} calved at {ages[i, t]:.0f}"
                f", in {histories.labels[t]}. Give at least that age, or correct her birth."
            )

    limits: list[list[Indices]] = [[] for _ in seen]
    too_wide = 0
    able = seen & ~calved & (columns <= final[:, None]) & (grown | np.isnan(born)[:, None])
    for row, *ends in lives.vague_calvings:
        first, last = (round(end - years[0]) for end in ends)
        if last - first >= WIDEST_LIMITS:
            too_wide += last > 0
        elif first >= 0:
            limits[int(row)].append(first + np.flatnonzero(able[int(row), first : last + 1]))
    births = [
        _in_order(np.flatnonzero(row), each) for row, each in zip(calved, limits, strict=True)
    ]
    telling = seen & ~by_year(_before_the_births(histories, lives.birth_day))
    for row, each in zip(telling, births, strict=True):
        row[[t for birth in each for t in birth]] = True
    recruit &= (telling & grown).any(axis=1)
    if max(map(len, births)) < 2:
        raise InputError(
            f"The data record {counted(sum(map(len, births)), 'calving')}, but no female has two, "
            f"so there is no interval to learn from. Add the other calves, or more years. {_HOW}"
        )

    mothers, last_seen = np.array([bool(each) for each in births]), last_true(seen)
    native = (lives.born_from >= years[0] // 1) & (last_seen > np.round(lives.born_to - years[0]))
    native &= by_year(histories.surveyed)[np.nan_to_num(born).clip(0, columns[-1]).astype(int)]
    undated = (lives.mother >= 0) & np.isnan(lives.born_to) & (histories.first > 0)
    female = (lives.sex == "F") | mothers
    return Females(
        years=(round(years[0]) + columns).tolist(),
        surveyed=by_year(histories.surveyed),
        seen=telling[female],
        births=[births[i] for i in np.flatnonzero(female)],
        removed=histories.removed[female],
        born=born[female],
        final=final[female],
        recruit=recruit[female],
        youngest=youngest,
        last_age=last_age,
        unsexed=int((recruit & ~female & (lives.sex == "")).sum()),
        sexed_by_calving=not (lives.sex[~mothers] != "").any() and not mothers.all(),
        undated_calves=int(undated.sum() + too_wide),
        ageless_mothers=int((mothers & np.isnan(lives.born_to)).sum()),
        natives=int(native.sum()),
        mothered=int((native & (lives.mother >= 0)).sum()),
    )


def _before_the_births(histories: Histories, birth_days: NDArray[np.float64]) -> Flags:
    """Who was identified only before the year's births were over, and so may have calved later.

    It needs dated births, and most sightings after nine in ten of them.
    """
    early, log = np.zeros_like(histories.detections), histories.sightings
    births = birth_days[~np.isnan(birth_days)]
    if log is None or len(births) < _FEWEST_BIRTHDAYS:
        return early
    given = histories.provenance.options.get("season")
    season = (
        Season.parse(given if isinstance(given, str) else ":".join(given)) if given else Season()
    )
    opens = pd.Timestamp(2000, *divmod(season.start, 100)).day_of_year
    log = log[log["in_season"]]
    days = log["date"].dt.day_of_year.to_numpy(float, na_value=np.nan)
    soon = (days - opens) % 366 < np.quantile((births - opens) % 366, 0.9)
    rows = pd.Index(histories.ids).get_indexer(pd.Index(log["id"]))
    occasions = pd.Index(histories.labels).get_indexer(pd.Index(log["occasion"]))
    known = (rows >= 0) & (occasions >= 0)
    if soon.mean() < 0.5:
        early[rows[known & soon], occasions[known & soon]] = True
        early[rows[known & ~soon], occasions[known & ~soon]] = False
    return early


def _in_order(exact: Indices, vague: list[Indices]) -> list[Birth]:
    """One female's births, each in a later year than the last. Any with no room are left out."""
    between: list[list[Indices]] = [[] for _ in range(len(exact) + 1)]
    for years in sorted(filter(len, vague), key=np.mean):
        gap = exact.searchsorted(years)
        most = np.bincount(gap).argmax()
        between[most].append(years[gap == most])
    births: list[Birth] = []
    for k, group in enumerate(between):
        for years in [*group, exact[k : k + 1]]:
            if later := tuple(t for t in years.tolist() if not births or t > births[-1][0]):
                births.append(later)
    for k in range(len(births) - 2, -1, -1):
        births[k] = tuple(t for t in births[k] if t < births[k + 1][-1])
    return births


def _columns(histories: Histories) -> Indices:
    """Each occasion's count of years from the first."""
    steps = np.round(histories.intervals)
    for t in np.flatnonzero((steps < 1) | (abs(histories.intervals - steps) > 0.25))[:1]:
        raise InputError(
            f"Occasions {histories.labels[t]} and {histories.labels[t + 1]} are "
            f"{histories.intervals[t]:.2f} years apart, but calving is counted in whole years. "
            "Read the data by year (--occasions year, or --pool)."
        )
    if histories.surveyed.sum() < 4:
        raise InputError(
            f"Only {counted(histories.surveyed.sum(), 'year')} had surveys. Calving intervals "
            "need at least 4, and are seldom well known from under 10."
        )
    return np.r_[0, steps.cumsum()].astype(np.int64)

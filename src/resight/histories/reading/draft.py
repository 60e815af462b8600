"""Histories while they are being read, and occasions that are ranges of dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._tables.core import Table
from resight.histories.biographies import Biographies
from resight.histories.season import Days
from resight.histories.surveys import Surveys, build_surveys

_QUARTERS = {11: "Dec-Feb", 2: "Mar-May", 5: "Jun-Aug", 8: "Sep-Nov"}
# What `Histories.from_array` takes from a draft as it stands.
HISTORY_FIELDS = (
    *("detections", "ids", "labels", "intervals", "surveyed", "alive_until", "dead_by", "removed"),
    *("groups", "simulated", "surveys", "traits", "photographed_otherwise"),
)
type Place = Callable[[int], str]


@dataclass(frozen=True)
class Periods:
    """Ranges of days in order of time, with both ends included."""

    starts: Days
    ends: Days
    labels: list[str]

    @classmethod
    def around(cls, days: Days, kind: str) -> "Periods":
        """Each ``season``, ``month`` or ``survey`` day that holds one of ``days``."""
        if kind == "survey":
            days = np.unique(days)
            return cls(days, days, days.astype(str).tolist())
        months, length = days.astype("datetime64[M]").astype(np.int64), 1
        if kind == "season":
            months, length = months - (months + 1) % 3, 3
        months = np.unique(months)
        first, after = (part.astype("datetime64[M]") for part in (months, months + length))
        labels = first.astype(str).tolist()
        if kind == "season":
            labels = [f"{1970 + (m + 2) // 12} {_QUARTERS[m % 12]}" for m in months.tolist()]
        return cls(
            first.astype("datetime64[D]"),
            after.astype("datetime64[D]") - np.timedelta64(1, "D"),
            labels,
        )

    def slot(self, days: Days) -> NDArray[np.int64]:
        """2k for a day in period k, and 2k + 1 for a day between it and the next."""
        return np.searchsorted(self.starts, days, "right") + np.searchsorted(self.ends, days) - 1

    def take(self, keep: NDArray[np.bool_]) -> "Periods":
        """Some of the periods alone."""
        return Periods(self.starts[keep], self.ends[keep], list(compress(self.labels, keep)))


def decimal_years(days: Days) -> NDArray[np.float64]:
    """The start of each day as a year with decimals."""
    year = days.astype("datetime64[Y]")
    first, after = (
        year.astype("datetime64[D]"),
        (year + np.timedelta64(1, "Y")).astype("datetime64[D]"),
    )
    return 1970 + year.astype(np.int64) + (days - first) / (after - first)


@dataclass
class Visits:
    """Identifications and effort at each site, with ``day`` as any number that rises with time.

    Both tables have ``occasion``, ``site`` and ``day``; ``seen`` also has ``animal``.
    """

    column: str
    names: list[str]
    seen: pd.DataFrame
    effort: pd.DataFrame
    by_day: bool = False


@dataclass(kw_only=True)
class Draft:
    """The fields of Histories, and what is needed to place deaths and to word faults.

    ``years`` is the year in which each occasion starts, where known. ``place`` says where each
    animal's last sighting is written, and ``last_day`` the earliest day on which that can have
    been, if more than its occasion is known. ``periods`` are the occasions where
    they are not years, and ``decimal_years`` their mean dates. ``column_names`` are the headings
    of the occasions in a table, ``rows`` that table with an ID for each row, and ``calved`` its
    marks of new calves. ``renamed`` gives the present ID for each former one.
    """

    name: str
    detections: NDArray[np.bool_]
    ids: list[str]
    labels: list[int | str]
    years: list[int] | None
    surveyed: NDArray[np.bool_]
    alive_until: NDArray[np.int64]
    dead_by: NDArray[np.int64]
    removed: NDArray[np.bool_]
    place: Place
    last_day: Days | None = None
    groups: list[str] | None = None
    intervals: list[float] | None = None
    simulated: bool = False
    edits: tuple[str, ...] = ()
    sightings: pd.DataFrame | None = None
    surveys: Surveys | None = None
    periods: Periods | None = None
    decimal_years: NDArray[np.float64] | None = None
    column_names: Sequence[str] | None = None
    is_pooled: bool = False
    rows: tuple[Table, list[str]] | None = None
    calved: NDArray[np.bool_] | None = None
    biographies: Biographies | None = None
    visits: Visits | None = None
    traits: dict[str, NDArray[Any]] = field(default_factory=dict)
    photographed_otherwise: NDArray[np.bool_] | None = None
    grades: pd.DataFrame | None = None
    renamed: dict[str, str] = field(default_factory=dict)

    def pool(self, sizes: Sequence[int], labels: Sequence[int | str]) -> None:
        """Merge consecutive occasions. They live on as surveys, unless their days are known."""
        if self.surveys is None:
            names = compress(self.column_names or map(str, self.labels), self.surveyed)
            pairs = np.argwhere(self.detections[:, self.surveyed])
            self.surveys = build_surveys(
                pairs, len(self.ids), np.flatnonzero(self.surveyed), list(names)
            )
        self.regroup(np.repeat(np.arange(len(sizes)), sizes), labels)
        self.is_pooled = True

    def regroup(self, target: NDArray[np.int64], labels: Sequence[int | str]) -> None:
        """Move occasion t to ``target[t]``. Occasions that nothing moves to are unsurveyed."""

        def moved(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
            result = np.zeros((*flags.shape[:-1], len(labels)), bool)
            for old, new in enumerate(target):
                result[..., new] |= flags[..., old]
            return result

        if self.sightings is not None:
            renamed = dict(zip(self.labels, (labels[new] for new in target), strict=True))
            occasion = self.sightings["occasion"]
            self.sightings["occasion"] = occasion.map(renamed).fillna(occasion).astype(np.int64)
        if self.surveys:
            self.surveys = replace(self.surveys, occasion=target[self.surveys.occasion])
        for frame in (self.visits.seen, self.visits.effort) if self.visits else ():
            frame["occasion"] = target[frame["occasion"]]
        dead_by = np.r_[-1, np.maximum(target[:-1] + 1, target[1:]), -1][self.dead_by]
        self.dead_by = np.where(dead_by < len(labels), dead_by, -1)
        self.alive_until = target[self.alive_until]
        self.calved = None if self.calved is None else moved(self.calved)
        self.detections, self.surveyed = moved(self.detections), moved(self.surveyed)
        self.labels = list(labels)

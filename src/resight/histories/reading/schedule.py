"""When a log's surveys were, and the occasions into which they fall."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.formats import counted, quoted, some
from resight._tables.core import Table
from resight._tables.findings import Findings
from resight.histories.reading import names
from resight.histories.reading.dates import read_dates, ways_of_dating, written
from resight.histories.reading.draft import Periods, Place, decimal_years
from resight.histories.reading.options import Options
from resight.histories.season import Days
from resight.histories.surveys import Surveys, build_surveys


class Schedule:
    """The dates with effort, each with the number of its occasion: a year, or a period's index.

    ``effort`` holds the earliest and latest day of each, which differ if the day is not known.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        listed: Days,
        ranges: Periods | None,
        options: Options,
        found: Findings,
    ) -> None:
        self.listed, self.season = listed, options.season
        self.rows = rows[self.season.slot(rows["earliest"].to_numpy("datetime64[D]")) % 2 == 0]
        effort = np.unique(self.rows[["earliest", "latest"]].to_numpy("datetime64[D]"), axis=0)
        self.possible = self.periods = ranges
        if ranges is None and options.occasions != "year":
            self.possible = Periods.around(effort[:, 0], options.occasions)
        if self.possible:
            slots = self.possible.slot(effort)
            placed = (slots[:, 0] == slots[:, 1]) & (slots[:, 0] % 2 == 0)
            effort = effort[placed]
            used = np.isin(np.arange(len(self.possible.labels)), slots[placed, 0] // 2)
            self.periods = self.possible.take(used)
            if ranges and not used.all():
                found.notes.append(f"Left out {some(ranges.take(~used).labels)}: no survey.")
        self.effort = effort
        self.occasion = (self.periods or options.season).slot(effort[:, 0]) // 2

    def slots(self, rows: pd.DataFrame, place: Place, found: Findings) -> NDArray[np.int64]:
        """Twice the number of each row's occasion, plus 1 if the row is out of season."""
        slot = rows["slot"].to_numpy()
        if not (self.periods and self.possible):
            return slot
        earliest, latest = (rows[key].to_numpy("datetime64[D]") for key in ("earliest", "latest"))
        vague = self.possible.slot(earliest) != self.possible.slot(latest)
        found.fault_each(
            vague & rows["good"].to_numpy() & (slot % 2 == 0),
            lambda i: (
                f"{place(i)}: the date could be any from {earliest[i]} to {latest[i]}, so its "
                f"occasion is not known for {quoted(rows['id'][i])}. Give the full date, or leave "
                "out --occasions."
            ),
        )
        return self.periods.slot(earliest) | (slot % 2) | vague

    def by_site(self, index: dict[str, int], occasions: range) -> tuple[pd.DataFrame, bool]:
        """The effort at these sites, and whether the day of all of it is known."""
        days = self.rows[["earliest", "latest"]].to_numpy("datetime64[D]")
        first, last = (self.periods or self.season).slot(days).T
        site = self.rows["site"].astype(str).map(index).fillna(-1).to_numpy(int)
        keep = (first == last) & np.isin(first, 2 * np.array(occasions)) & (site >= 0)
        effort = {"occasion": first // 2 - occasions[0], "site": site, "day": days[:, 0]}
        return pd.DataFrame(effort)[keep], bool((days[:, 0] == days[:, 1])[keep].all())

    def labels(self, occasions: Sequence[int] | NDArray[np.int64]) -> NDArray:
        """The labels of numbered occasions. A day before the first period has an empty one."""
        numbers = np.asarray(occasions, np.int64)
        return np.array([*self.periods.labels, ""], object)[numbers] if self.periods else numbers

    def mean_dates(self, occasions: range) -> NDArray[np.float64]:
        """The mean date of each period's surveys, as a year with decimals."""
        middles = decimal_years(self.effort).mean(axis=1)
        return (np.bincount(self.occasion, middles) / np.bincount(self.occasion))[occasions]

    def surveys(
        self, animal: NDArray[np.int64], day: Days, occasions: range, found: Findings
    ) -> Surveys | None:
        """The surveys of the study, given the animal and the day of each identification."""
        undated = np.isnat(day)
        if undated.any() and (not undated.all() or self.listed.size):
            found.notes.append(
                f"The surveys within occasions are not known, as {counted(undated.sum(), 'row')} "
                "without a full date could belong to any."
            )
        if undated.any() or found.ambiguous_dates:
            return None
        within = np.isin(self.occasion, occasions)
        exact = within & (self.effort[:, 0] == self.effort[:, 1])
        days = self.effort[exact, 0]
        # An occasion known only from rows without a day or an animal had one survey at least.
        vague = np.setdiff1d(self.occasion[within], self.occasion[exact])
        occasion = np.r_[self.occasion[exact], vague]
        labels = np.r_[days.astype(str), self.labels(vague).astype(str)]
        order = np.argsort(occasion, kind="stable")
        survey = order.argsort()[np.searchsorted(days, day)]
        if self.listed.size:
            used = self.listed[np.isin(self.listed, days)]
            found.notes.append(
                f"Of {counted(self.listed.size, 'listed survey day')}, "
                f"{np.setdiff1d(used, day).size:,} had no identification, and "
                f"{self.listed.size - used.size:,} were left out, being outside the occasions."
            )
        return build_surveys(
            np.c_[animal, survey],
            int(animal.max()) + 1,
            occasion[order] - occasions[0],
            labels[order].tolist(),
        )


def read_survey_days(table: Table, options: Options, found: Findings) -> pd.DataFrame:
    """The days that a table lists as surveyed, as effort, with their sites if it gives them."""
    ways = [[0]] if len(table.header) == 1 else [w.columns for w in ways_of_dating(table)]
    table.require_rows()
    if not ways:
        raise table.lacks("--survey-days", "a column 'date'")
    found.used(table, "survey day", *ways[0])
    dates = read_dates(table, ways[0], options, found, exact=True)
    found.fault_each(
        dates.blank | (dates.earliest < dates.latest),
        lambda i: (
            f"{table.place(i)}: the survey on {written(table, ways[0], i)} has no full date. "
            "Complete it, or remove the row."
        ),
    )
    site = table.match((*options.site_column, "site")) if options.site_column else None
    if options.site_column and (site is None or table.missing(site).any()):
        text = f"{table.name}: a day without a site counts as a survey of none of the sites."
        found.moderate("days_without_site", text, "Give each day's site in a column 'site'.")
    sites = "" if site is None else table.text(site)
    return pd.DataFrame({"earliest": dates.day, "latest": dates.day, "site": sites}).dropna()


def read_ranges(table: Table, options: Options, found: Findings) -> Periods:
    """The occasions that a table gives by their first and last days."""
    start, end = (table.match(usual) for usual in (names.START, names.END))
    if start is None or end is None:
        raise table.lacks("--occasions", "dates under 'start' and 'end'")
    found.used(table, "occasions", start, end)
    # As one column, so that a date in either settles whether the day or the month comes first.
    dates = read_dates(table.stacked([start, end]), [start], options, found, exact=True)
    starts, ends = dates.earliest[: len(table)], dates.latest[len(table) :]
    found.fault_each(
        dates.blank.reshape(2, -1).any(axis=0) | (ends < starts),
        lambda i: (
            f"{table.place(i)}: the occasion runs from {written(table, [start], i)} to "
            f"{written(table, [end], i)}. Give its first day and then its last."
        ),
    )
    order = np.argsort(starts, kind="stable")
    found.fault_each(
        starts[order[1:]] <= ends[order[:-1]],
        lambda k: (
            f"{table.place(order[k + 1])}: the occasion starts on {starts[order[k + 1]]}, before "
            f"that of row {table.rows[order[k]]} has ended. Give each day to one occasion."
        ),
    )
    name = table.match(names.OCCASION_NAME)
    labels = (starts.astype(str) if name is None else table.text(name))[order].tolist()
    found.fault_each(
        (pd.Index(labels).duplicated(keep=False) | np.equal(labels, "")) & (name is not None),
        lambda k: (
            f"{table.place(order[k])}: the occasion is called {quoted(labels[k])}. Give each a "
            "name of its own."
        ),
    )
    found.raise_faults()
    return Periods(starts[order], ends[order], labels)

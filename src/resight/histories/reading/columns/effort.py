"""Tables that say when the surveys were: their days, or the date ranges of the occasions."""

from collections import Counter

import numpy as np

from resight._core.errors import InputError
from resight._tables.core import Table
from resight._tables.findings import Findings, quoted
from resight.histories.reading.columns import names
from resight.histories.reading.columns.dates import read_dates, written
from resight.histories.reading.columns.timing import ways_of_dating
from resight.histories.reading.common.options import Options
from resight.histories.reading.common.periods import Periods
from resight.histories.season import Days


def read_survey_days(table: Table, options: Options, found: Findings) -> Days:
    """The days that a table lists as surveyed."""
    ways = [[0]] if len(table.header) == 1 else [w.columns for w in ways_of_dating(table)]
    if not ways or not len(table):
        raise InputError(
            f"{table.name}: --survey-days needs a row for each day and a column 'date'. The "
            f"columns are: {table.listing()}."
        )
    found.used(table.name, "survey day", ", ".join(table.header[k] for k in ways[0]))
    dates = read_dates(table, ways[0], options, found, exact=True)
    found.fault_each(
        dates.blank | (dates.earliest < dates.latest),
        lambda i: (
            f"{table.place(i)}: the survey on {written(table, ways[0], i)} has no full date. "
            "Complete it, or remove the row."
        ),
    )
    return np.unique(dates.day[~np.isnat(dates.day)])


def read_ranges(table: Table, options: Options, found: Findings) -> Periods:
    """The occasions that a table gives by their first and last days."""
    start, end = (names.first_of(table, usual) for usual in (names.START, names.END))
    if start is None or end is None:
        raise InputError(
            f"{table.name}: --occasions needs a row for each occasion, with dates under 'start' "
            f"and 'end'. The columns are: {table.listing()}."
        )
    found.used(table.name, "occasions", f"{table.header[start]} to {table.header[end]}")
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
    name = names.first_of(table, names.OCCASION_NAME)
    labels = (starts.astype(str) if name is None else table.text(name))[order].tolist()
    uses = Counter(labels)
    found.fault_each(
        [
            k
            for k, label in enumerate(labels)
            if name is not None and (uses[label] > 1 or not label)
        ],
        lambda k: (
            f"{table.place(order[k])}: the occasion is called {quoted(labels[k])}. Give each a "
            "name of its own."
        ),
    )
    found.raise_faults()
    return Periods(starts[order], ends[order], labels)

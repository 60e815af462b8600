"""Which columns say when a row happened."""

import datetime
import re
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._tables import spellings
from resight._tables.core import MISSING, Table, name_key
from resight._tables.findings import Findings
from resight._tables.grid import Column, combined
from resight.histories.conventions import is_placeholder
from resight.histories.reading.columns import names
from resight.histories.reading.columns.dates import read_dates, without_times
from resight.histories.reading.common.options import Options

_OTHER_DATE = re.compile(
    "birth|born|death|died|first|last|enter|entry|modif|creat|update|valid|^dob$|^dod$"
)
_PERIOD = ("survey year", "sighting year", "field season", "season", "occasion", "session")


class Evidence(IntEnum):
    """Why columns are taken for the date, from the weakest reason to the strongest."""

    HOLDS_YEARS = 0
    NAMED_PERIOD = 1
    HOLDS_DATES = 2
    YEAR = 3
    NAMED_DATE = 4
    DATE = 5


class Way(NamedTuple):
    """One column of dates or years, or the columns year, month and perhaps day."""

    columns: list[int]
    evidence: Evidence


def is_date(cell: str) -> bool:
    """Whether a cell is a full date, and no mere number."""
    bare = spellings.without_time(cell)
    return not re.fullmatch(r"[-\d]?\d*[.,]?\d*", bare) and bool(
        spellings.numeric_parts(bare) or (len(bare) > 7 and spellings.plain_date(bare))
    )


def is_year(cell: str) -> bool:
    """Whether a cell is a year in which there could have been fieldwork."""
    return 1900 <= (spellings.year_of(cell) or 0) <= datetime.date.today().year + 1


def mostly(cells: Column, test: Callable[[str], object], share: float = 0.7) -> bool:
    """Whether most of a column's first values pass a test."""
    values = [value for value in cells.values[:40] if value.casefold() not in MISSING]
    return sum(bool(test(value)) for value in values) > share * len(values)


def ways_of_dating(table: Table, wanted: tuple[str, ...] = ()) -> list[Way]:
    """Every way in which the table may give dates, best first."""
    if wanted:
        if len(wanted) > 1 and all(map(table.has, wanted)):
            return [Way([table.named(name, "--date-column") for name in wanted[:3]], Evidence.DATE)]
        return [Way([names.chosen(table, wanted, "--date-column")], Evidence.DATE)]
    parts = _parts(table)
    ways = [Way(parts, Evidence.DATE if len(parts) == 3 else Evidence.YEAR)] if parts else []
    plain = [k for name in names.DATE for k in table.find(name) if not table.is_blank(k)]
    ways += [Way([k], Evidence.DATE) for k in plain]
    for k in range(len(table.header)):
        if k not in parts + plain and (evidence := _evidence(table, k)) is not None:
            ways.append(Way([k], evidence))
    if not ways:
        keys = list(map(name_key, table.header))
        unread = [k for k, key in enumerate(keys) if "date" in key and not _OTHER_DATE.search(key)]
        unread += table.find(*names.DATE, *names.YEAR)
        ways = [Way([k], Evidence.NAMED_DATE) for k in unread[:1]]
    return sorted(ways, key=lambda way: -way.evidence)


def _parts(table: Table) -> list[int]:
    """Year, month and day. The day is named in English or in the language of the month."""
    if (year := names.first_of(table, names.YEAR)) is None:
        return []
    if (month := names.first_of(table, list(names.DAY_BY_MONTH))) is None:
        return [year]
    own = next(day for word, day in names.DAY_BY_MONTH.items() if month in table.find(word))
    day = names.first_of(table, (*names.DAY, own))
    return [year, month] if day is None else [year, month, day]


def _evidence(table: Table, column: int) -> Evidence | None:
    cells, key = table.columns[column], name_key(table.header[column])
    if _OTHER_DATE.search(key) or table.is_blank(column):
        return None
    if "date" in key and mostly(cells, lambda v: is_date(v) or spellings.plain_date(v), 0.3):
        return Evidence.NAMED_DATE
    if names.claim(table.header[column]) >= names.Claim.SOME_ID:
        return None
    if mostly(cells, is_date):
        return Evidence.HOLDS_DATES
    if mostly(cells, is_year, 0.9):
        named = key.startswith(names.YEAR[:1]) or key.endswith(("year", "season"))
        return Evidence.NAMED_PERIOD if named else Evidence.HOLDS_YEARS
    return Evidence.NAMED_PERIOD if column in table.find(*_PERIOD) else None


def day_codes(table: Table, ways: list[Way]) -> NDArray[np.intp]:
    """A code for the date of each row, before it is known which of equal ways is the right one."""
    if ways[0].evidence < Evidence.DATE:
        least = min(ways[0].evidence, Evidence.HOLDS_DATES)
        columns = [k for way in ways if way.evidence >= least for k in way.columns]
    else:
        columns = ways[0].columns
    return combined([without_times(table.columns[k]).codes for k in columns])[0]


def date_family(table: Table, ways: list[Way], animal: int) -> list[int]:
    """Columns such as date1, date2 and date3, in a table with a row for each animal."""
    stem = names.stem(table.header[ways[0].columns[0]])
    singles = sorted(way.columns[0] for way in ways if len(way.columns) == 1)
    family = [k for k in singles if names.stem(table.header[k]) == stem]
    cells = table.columns[animal]
    codes = cells.codes[~cells.test(is_placeholder)]
    return family if len(family) > 1 and len(np.unique(codes)) == len(codes) else []


def sighting_dates(
    table: Table, ways: list[Way], animal: int | None, options: Options, found: Findings
) -> list[list[int]]:
    """The columns that date each row, and perhaps others that fill in where those are blank."""
    if len(ways) == 1:
        return [ways[0].columns]
    days = {tuple(way.columns): _days(table, way, options) for way in ways}

    def of(way: Way) -> NDArray[np.datetime64]:
        return days[tuple(way.columns)]

    changes = [0 if animal is None else _changes(table.columns[animal], of(way)) for way in ways]
    # The date of a birth or a first sighting is the same in every row of an animal.
    steady = [way for way, n in zip(ways, changes, strict=True) if n * 10 < max(changes) > 1]
    steady = [
        w for w in steady if not any(_same_years(of(w), of(o)) for o in ways if o not in steady)
    ]
    varying = [way for way in ways if way not in steady]
    best, rivals = varying[0], varying[1:]
    if ways[0] in steady and ways[0].evidence == Evidence.DATE:
        best, rivals = ways[0], varying[:1]
    elif best.evidence in (Evidence.DATE, Evidence.YEAR):
        twins = table.find(table.header[best.columns[0]])
        rivals = [way for way in rivals if way.columns[0] in twins]
    else:
        rivals = [
            way
            for way in rivals
            if way.evidence != Evidence.YEAR
            and (
                best.evidence < Evidence.NAMED_DATE
                or way.evidence == best.evidence
                or (way.evidence and not max(changes))
                # A date that comes after another may be that of entering the record.
                or (way.evidence == Evidence.HOLDS_DATES and (of(way) < of(best)).mean() > 0.5)
            )
        ]
    if rivals := [way for way in rivals if _differ(of(best), of(way), way)]:
        columns = [way.columns[0] for way in (best, *rivals)]
        raise names.undecided(table, columns, "the date", "--date-column")
    for way in steady:
        found.notes.append(
            f"{table.name}: {table.title(way.columns[0])} is not the date of the sighting, as it "
            "stays the same for each animal."
        )
    finer = [way for way in varying if way.evidence == Evidence.HOLDS_DATES]
    if best.evidence == Evidence.YEAR and len(finer) == 1 and _same_years(of(best), of(finer[0])):
        return [finer[0].columns, best.columns]
    spare = [
        way.columns
        for way in varying[1:]
        if way.evidence >= Evidence.YEAR
        and (
            way.evidence != Evidence.NAMED_DATE
            or "millisec" in name_key(table.header[way.columns[0]])
        )
    ]
    return [best.columns, *spare[:1]]


def _days(table: Table, way: Way, options: Options) -> NDArray[np.datetime64]:
    try:
        return read_dates(table, way.columns, options, Findings(), matters=False).earliest
    except InputError:
        return without_times(table.columns[way.columns[0]]).codes.astype("datetime64[D]")


def _changes(ids: Column, days: NDArray[np.datetime64]) -> int:
    """How many animals have more than one of these dates."""
    known = ~ids.test(is_placeholder) & ~np.isnat(days)
    rows = combined([ids.codes[known], days[known].view(np.int64)])[1]
    return int((np.bincount(ids.codes[known][rows]) > 1).sum())


def _same_years(one: NDArray[np.datetime64], other: NDArray[np.datetime64]) -> bool:
    both = ~np.isnat(one) & ~np.isnat(other)
    return bool((one.astype("datetime64[Y]") == other.astype("datetime64[Y]"))[both].all())


def _differ(days: NDArray[np.datetime64], others: NDArray[np.datetime64], rival: Way) -> bool:
    """Whether a rival dates any row otherwise, or one that has no date."""
    known = ~np.isnat(others)
    if rival.evidence in (Evidence.NAMED_PERIOD, Evidence.HOLDS_YEARS):
        return not _same_years(days, others)
    return bool((days != others)[known].any())

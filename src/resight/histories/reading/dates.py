"""Which columns say when a row happened, and reading them, each as a whole."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import quoted, some
from resight._tables import spellings
from resight._tables.core import MISSING, Table, name_key
from resight._tables.findings import Findings
from resight._tables.grid import Column, combined
from resight._tables.limits import MAX_OCCASIONS
from resight._tables.numbers import to_number
from resight._tables.spellings import Span
from resight.histories.conventions import is_placeholder
from resight.histories.reading import names
from resight.histories.reading.options import Options
from resight.histories.season import Days

_ORDERS = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd"}
_ORDER_NAMES = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
_CONVERTED = ("swap-converted", "keep-converted")
_EXCEL = "excel"
_UNKNOWN_PART = MISSING | {"0", "-1"}
_NO_YEAR = MISSING | {"-1"}
_YEAR_NAMES = ("year", "yr", "season")
_OTHER_DATE = re.compile(
    "birth|born|death|died|first|last|enter|entry|modif|creat|update|valid|^dob$|^dod$"
)
_PERIOD = ("survey year", "sighting year", "field season", "season", "occasion", "session")


@dataclass(frozen=True)
class Dates:
    """Each row happened between ``earliest`` and ``latest``; NaT if it has no usable date.

    ``day`` is the date itself where it is known, and ``blank`` marks rows that give none.
    """

    earliest: Days
    latest: Days
    day: Days
    blank: NDArray[np.bool_]


def read_dates(
    table: Table,
    columns: Sequence[int],
    options: Options,
    found: Findings,
    *,
    matters: NDArray[np.bool_] | bool = True,
    of_deaths: bool = False,
    exact: bool = False,
) -> Dates:
    """Read one column of dates or years, or the columns year, month and perhaps day.

    Only rows that ``matters`` marks can be at fault. A death has the same effect in a season and
    after it, so fewer ambiguous dates change the histories. If the ``exact`` day is needed, or
    occasions are not years, every one does.
    """
    cells = _joined(table, columns)
    if len(columns) == 1 and "%" not in (options.date_format or ""):
        cells = without_times(cells)
    blank = np.array([value.casefold() in MISSING for value in cells.values], bool)
    other = None
    remedy = "Correct it"
    if len(columns) > 1:
        spans = [_from_parts(value.split("|")) for value in cells.values]
        blank = np.array([value.split("|")[0].casefold() in _NO_YEAR for value in cells.values])
    elif table.find(*_YEAR_NAMES) == [*columns] and _two_digits(cells.values[~blank]):
        spans = [_from_parts([value]) for value in cells.values]
    elif numbered := _occasion_numbers(cells.values[~blank]):
        spans = [numbered.get(value) for value in cells.values]
    elif options.date_column and (named := _occasion_names(table, cells, blank, found)):
        spans = [named.get(value) for value in cells.values]
    elif "%" in (pattern := options.date_format or ""):
        spans = [_by_pattern(value, pattern) for value in cells.values]
        remedy = f"Correct it, or the --date-format {quoted(pattern)}"
    else:
        spans = _plain_spans(cells, table.header[columns[0]], table.from_1904)
        r_days = spellings.days_since_1970(cells.values.tolist())
        if r_days and options.date_format != _EXCEL and columns[0] not in table.find(*_YEAR_NAMES):
            spans = [
                r_days.get(value, span) for value, span in zip(cells.values, spans, strict=True)
            ]
            number, (first, _) = next(iter(r_days.items()))
            text = f"{table.name}: {number} is read as {first}, counting days from 1970 as R does."
            (found.moderate if table.match(names.YEAR) is None else found.note)(
                "days_since_1970", text, f"For days from 1900 give `--date-format {_EXCEL}`."
            )
        order, rival = _order(table, cells, options, found)
        other = _reordered(spans, cells, rival) if rival else None
        spans = _reordered(spans, cells, order)
        remedy = "Correct it, or give its layout with --date-format"
        if any(map(spellings.numeric_parts, cells.values)):
            remedy = f"The column is read as {_ORDER_NAMES[order]}. {remedy}"

    doubt = (
        "could be day-first or month-first, no date in the column settles it, and the choice "
        "changes the histories. Give --date-format day-first or --date-format month-first."
    )
    if converted := _half_converted(cells, spans) if len(columns) == 1 else None:
        doubt = (
            "may have its day and month swapped: a spreadsheet seems to have converted the dates "
            "that it could read its own way, and left the others as text. Give --date-format "
            "swap-converted to swap them back, or --date-format keep-converted if they are right."
        )
        spans = converted if options.date_format == _CONVERTED[0] else spans
        other = None if options.date_format in _CONVERTED else converted
    earliest, latest = _bounds(spans)
    day = np.where(earliest == latest, earliest, np.datetime64("NaT", "D"))
    impossible = (np.isnat(earliest) & ~blank)[cells.codes] & matters
    slips = (of_deaths or matters is not True) and impossible.sum() <= max(2, len(table) / 5)
    found.conflict_each(
        impossible,
        lambda i: (
            f"{table.place(i)}: {quoted(cells.cell(i).replace('|', '-'))} is not a possible date"
            f"{table.whose(i)}. {remedy}."
        ),
        "date" * bool(slips),
    )
    if other is not None:
        swapped = _bounds(other)[0]
        one, another = (
            options.season.slot(days) // (1 + of_deaths) for days in (earliest, swapped)
        )
        exact = exact or options.occasions != "year"
        changes = (earliest != swapped) & ~np.isnat(earliest) if exact else one != another
        if (differs := changes[cells.codes] & matters).any():
            row = differs.argmax()
            raise InputError(f"{table.place(row)}: {quoted(cells.cell(row))} {doubt}")
        found.ambiguous_dates |= not of_deaths
        if converted:
            row = (earliest != swapped)[cells.codes].argmax()
            found.note(
                "half_converted_dates",
                f"{table.place(row)}: {quoted(cells.cell(row))} {doubt} The histories are the same "
                "either way.",
            )
        else:
            found.notes.append(
                f"{table.name}: dates could be day-first or month-first. The histories are the "
                "same either way; --date-format settles it."
            )
        earliest, latest = np.minimum(earliest, swapped), np.maximum(latest, swapped)
    return Dates(earliest[cells.codes], latest[cells.codes], day[cells.codes], blank[cells.codes])


def written(table: Table, columns: Sequence[int], row: int | np.integer) -> str:
    """A row's date as the file has it, for a message."""
    return quoted("-".join(filter(None, (table.columns[k].cell(row) for k in columns))))


def _joined(table: Table, columns: Sequence[int]) -> Column:
    if len(columns) == 1:
        return table.columns[columns[0]]
    codes, firsts = combined([table.columns[k].codes for k in columns])
    values = ["|".join(table.columns[k].cell(row) for k in columns) for row in firsts]
    return Column(codes, np.array(values, dtype=object))


def without_times(cells: Column) -> Column:
    """A column of dates without their times of day."""
    bare = map(spellings.without_time, cells.values)
    codes, values = pd.factorize(np.fromiter(bare, object, len(cells.values)))
    return Column(codes[cells.codes], values)


def _by_pattern(cell: str, pattern: str) -> Span | None:
    """Bare years and ISO dates, as workbooks give them, are read whatever the pattern."""
    bare = spellings.without_time(cell)
    iso = spellings.plain_date(bare) if re.fullmatch(r"\d{4}(-\d\d-\d\d)?", bare) else None
    return spellings.by_pattern(cell, pattern) or spellings.by_pattern(bare, pattern) or iso


def _from_parts(parts: list[str]) -> Span | None:
    year = spellings.year_of(parts[0])
    if re.fullmatch(r"\d\d?", parts[0]):
        year = spellings.full_year(parts[0].zfill(2))
    numbers = []
    for position, part in enumerate(parts[1:3]):
        if part.casefold() in _UNKNOWN_PART:
            break
        number = float(spellings.month_number(part) * (position == 0) or to_number(part))
        numbers.append(int(number) if number.is_integer() else 0)
    return None if year is None else spellings.span(year, *numbers)


def _two_digits(values: NDArray[np.object_]) -> bool:
    return all(re.fullmatch(r"\d\d", value) for value in values)


def _occasion_numbers(values: NDArray[np.object_]) -> dict[str, Span]:
    """Occasions numbered 1, 2, ... stand as the years 1, 2, ..."""
    if not all(re.fullmatch(r"\d{1,3}", v) and 0 < int(v) <= MAX_OCCASIONS for v in values):
        return {}
    if len(values) and min(map(int, values)) > 99:  # Days of the year, most likely.
        return {}
    return {value: _as_year(int(value)) for value in values}


def _as_year(number: int) -> Span:
    return datetime.date(number, 1, 1), datetime.date(number, 12, 31)


def _occasion_names(
    table: Table, cells: Column, blank: NDArray[np.bool_], found: Findings
) -> dict[str, Span]:
    """Occasions such as S1, S2 go by their numbers, and other names by their order in the file."""
    names = cells.values[~blank].tolist()
    if not 1 < len(names) <= MAX_OCCASIONS or not all(
        re.fullmatch(r"[^\W\d_]\D*\d{0,4}", name) and not spellings.plain_date(name)
        for name in names
    ):
        return {}
    numbered = [re.fullmatch(r"(\D+)(\d+)", name) for name in names]
    codes = cells.codes[~blank[cells.codes]]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        names.sort(key=lambda name: int(re.sub(r"\D", "", name)))
    elif np.count_nonzero(np.diff(codes)) < len(names):
        names = cells.values[pd.unique(codes)].tolist()
    else:
        raise InputError(
            f"{table.name}: the order of the occasions {some(map(quoted, names))} is not known. "
            "Number them 1, 2, 3, or sort the rows by time."
        )
    found.moderate(
        "occasion_order",
        f"{table.name}: the occasions are numbered from 1 in this order, and taken to be a year "
        f"apart unless --intervals says otherwise: {some(map(quoted, names), 20)}.",
    )
    return {name: _as_year(number) for number, name in enumerate(names, 1)}


def _half_converted(cells: Column, spans: list[Span | None]) -> list[Span | None] | None:
    """The dates with day and month swapped back, if a spreadsheet seems to have swapped some.

    One that expects the other order converts 07/11/2012 wrongly, and leaves 13/05/2011 as text.
    """
    days = {k: span[0] for k, span in enumerate(spans) if span and span[0] == span[1]}
    typed = {k for k in days if spellings.numeric_parts(cells.values[k])}
    if not typed or any((day.day > 12) != (k in typed) for k, day in days.items()):
        return None
    swapped = {k: spellings.span(d.year, d.day, d.month) for k, d in days.items() if k not in typed}
    result = [swapped.get(k, span) for k, span in enumerate(spans)]
    return None if result == spans else result


def _plain_spans(cells: Column, title: str, from_1904: bool) -> list[Span | None]:
    years = [spellings.year_of(value) for value in cells.values]
    serials = [spellings.is_serial(value) for value in cells.values]
    rows = np.bincount(cells.codes, minlength=len(years))
    of_years = name_key(title).endswith(_YEAR_NAMES)
    # A year mistyped as 20019 is also Excel's number for a day in 1954.
    bare = rows[[year is not None for year in years]].sum()
    trust_serials = not of_years and rows[serials].sum() > bare
    plain = partial(spellings.plain_date, from_1904=from_1904)
    return [
        spellings.span(year)
        if year is not None and of_years
        else (plain(value) if trust_serials or not serial else None)
        for value, year, serial in zip(cells.values, years, serials, strict=True)
    ]


def _reordered(spans: list[Span | None], cells: Column, order: str) -> list[Span | None]:
    parts = map(spellings.numeric_parts, cells.values)
    return [spellings.in_order(p, order) if p else s for p, s in zip(parts, spans, strict=True)]


def _order(
    table: Table, cells: Column, options: Options, found: Findings
) -> tuple[str, str | None]:
    """The order of day, month and year, and another that fits as well, if there is one."""
    if options.date_format and options.date_format not in (*_CONVERTED, _EXCEL):
        key = re.sub(r"(.)\1+", r"\1", name_key(options.date_format))
        if (order := _ORDERS.get(key, key)) not in _ORDER_NAMES:
            raise InputError(
                f"--date-format is {quoted(options.date_format)}. Give day-first, month-first, "
                "year-first, or a pattern such as %d/%m/%Y."
            )
        return order, None
    parts = [part for value in cells.values if (part := spellings.numeric_parts(value))]
    if not parts:
        return "dmy", None
    read = {order: [spellings.in_order(p, order) for p in parts] for order in _ORDER_NAMES}
    valid = {order: sum(map(bool, spans)) for order, spans in read.items()}
    order = "mdy" if valid["mdy"] > valid["dmy"] else "dmy"
    years = {name: [span[0].year for span in spans if span] for name, spans in read.items()}
    if valid["ymd"] == len(parts) and (
        valid[order] < len(parts) or 2 <= np.ptp(years["ymd"]) < np.ptp(years[order])
    ):
        row = next(i for i in range(len(table)) if spellings.numeric_parts(cells.cell(i)))
        raise InputError(
            f"{table.place(row)}: in dates such as {quoted(cells.cell(row))} the year could come "
            "first or last. Give --date-format year-first, day-first or month-first."
        )
    if read["dmy"] != read["mdy"] and [*map(bool, read["dmy"])] == [*map(bool, read["mdy"])]:
        return "dmy", "mdy"
    found.notes.append(f"{table.name}: dates are read as {_ORDER_NAMES[order]}.")
    return order, None


def _bounds(spans: Sequence[Span | None]) -> tuple[Days, Days]:
    days = np.array([span or (None, None) for span in spans], "datetime64[D]").reshape(-1, 2)
    return days[:, 0], days[:, 1]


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
        return [Way([table.named(wanted, "--date-column")], Evidence.DATE)]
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
    if (year := table.match(names.YEAR)) is None:
        return []
    if (month := table.match(list(names.DAY_BY_MONTH))) is None:
        return [year]
    own = next(day for word, day in names.DAY_BY_MONTH.items() if month in table.find(word))
    day = table.match((*names.DAY, own))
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
        raise table.undecided(columns, "the date", "--date-column")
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

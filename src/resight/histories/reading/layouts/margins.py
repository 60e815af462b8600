"""The margins of a table of marks: which way round it is, and any totals."""

import datetime
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from resight._core.errors import InputError
from resight._tables import spellings
from resight._tables.core import Table, name_key
from resight._tables.findings import Findings, quoted, some
from resight._tables.grid import Column
from resight._tables.limits import MAX_COLUMNS, require_within
from resight.histories.conventions import header_year, is_placeholder
from resight.histories.reading.columns import names
from resight.histories.reading.columns.fields import mark_values
from resight.histories.reading.columns.lists import shape
from resight.histories.reading.columns.names import Claim
from resight.histories.reading.columns.timing import is_date, is_year, mostly
from resight.histories.reading.common.options import Options
from resight.histories.reading.layouts.occasions import is_other_flag, mark_columns

_OCCASION = re.compile(r"(?i)(t|x|v|occ\w*|session|survey|visit|year)[ _.]?\d")


def upright(table: Table, options: Options, found: Findings) -> Table:
    """The table turned, if it has a column for each animal, and with its days as dates."""
    if not (options.id_column or options.occasion_columns) and len(table.header) > 2:
        headed = _with_first_row_as_header(table)
        if animals := _animal_columns(headed, options):
            table = _turned(headed, animals, found)
        elif (moved := _with_last_column_first(table)) and not options.date_column:
            animals = _animal_columns(moved, options)
            if len(animals) == len(table.header) - 1:
                table = _turned(moved, animals, found)
                table = replace(table, rows=table.rows - 1)
    return _with_serials_as_dates(table, found)


def _with_first_row_as_header(table: Table) -> Table:
    """Numbered animals look like a row of data."""
    if table.has_header or len(table) < 3 or re.search(r"\d", table.columns[0].cell(0)):
        return table
    header = tuple(cells.cell(0) or f"column {k + 1}" for k, cells in enumerate(table.columns))
    return replace(table.take(np.arange(1, len(table))), header=header, has_header=True)


def _with_last_column_first(table: Table) -> Table | None:
    """The table with its last column in front, if that alone could date the rows."""
    *titles, last = table.header
    *others, times = table.columns
    dated = mostly(times, is_year) or mostly(times, is_date)
    if not dated or len(times.values) < len(table) or any(map(_OCCASION.match, titles)):
        return None
    if any(map(header_year, titles)) or mostly(others[0], lambda v: is_year(v) or is_date(v)):
        return None
    return replace(table, header=(last, *titles), columns=(times, *others))


def _animal_columns(table: Table, options: Options) -> list[int]:
    """The columns of marks, if the first column holds years or dates and none holds IDs."""
    times, corner = table.columns[0], names.claim(table.header[0])
    asked = [name for name in options.date_column if table.has(name)]
    if not table.has_header or any(table.named(name, "--date-column") for name in asked):
        return []
    by_date = mostly(times, is_date, 0.5)
    if not (by_date or (mostly(times, is_year, 0.5) and len(times.values) == len(table))):
        return []
    named_time = bool(asked) or 0 in table.find(*names.DATE, *names.YEAR, "season")
    titles = table.header[1:]
    if not named_time and sum(is_year(t) or is_date(t) for t in titles) * 2 > len(titles):
        return []
    filled = [k for k in range(1, len(table.header)) if not table.is_blank(k)]
    marks = mark_columns(table, filled)
    if len(marks) < 2 and not options.counts:
        return []
    usual = Counter(shape(table.header[k]) for k in marks or range(1, len(table.header)))
    form = usual.most_common(1)[0][0]
    animals = [
        k
        for k, title in enumerate(table.header)
        if k
        and not is_placeholder(title)
        and (
            (
                (k in marks or table.is_blank(k))
                and (shape(title) == form or not is_other_flag(title))
            )
            or (shape(title) == form != "A" and mostly(table.columns[k], str.isdecimal))
        )
    ]
    rest = [k for k in range(1, len(table.header)) if k not in animals]
    if len(animals) <= len(rest) or any(names.claim(table.header[k]) > Claim.NONE for k in rest):
        return []
    if any(names.claim(t) >= Claim.SOME_ID and names.stem(t) == name_key(t) for t in titles):
        return []
    if not named_time and (0 in names.life_columns(table) or all(map(_OCCASION.match, titles))):
        return []
    wordy = [k for k in rest if _may_name_animals(table, k)]
    if wordy and options.date_column != ("1",):
        raise InputError(
            f"{table.name} could be a log with IDs under {table.title(wordy[0])}, or have a column "
            f"for each animal ({some(table.header[k] for k in animals)}). Give --id-column "
            f"{wordy[0] + 1} for a log, or --date-column 1 for the other."
        )
    if named_time or by_date:
        return animals
    years = sorted(spellings.year_of(cell) or 0 for cell in times.values if is_year(cell))
    if corner < Claim.HINT and np.median(np.diff(years)) <= 2:
        return animals
    if (np.diff(years) == 1).all() and not any(map(header_year, titles)):
        raise InputError(
            f"{table.name}: {some(years, 3)} could be the IDs of animals, or years with a column "
            "for each animal. Give --id-column 1 for IDs, or --date-column 1 for years."
        )
    return []


def _may_name_animals(table: Table, column: int) -> bool:
    cells = table.columns[column]
    unheaded = names.claim(table.header[column]) == Claim.NONE
    dates_repeat = len(table.columns[0].values) < len(table)
    return unheaded and dates_repeat and len(cells.values) > 2 and not table.missing(column).any()


def _turned(table: Table, animals: list[int], found: Findings) -> Table:
    require_within(len(table), MAX_COLUMNS, "rows of dates", table.name, "Give a row per sighting.")
    table = without_totals(table, animals, found)
    table = table.take(~table.columns[0].test(lambda cell: "total" in cell.casefold()))
    found.fault_each(
        ~table.columns[0].test(lambda cell: header_year(spellings.without_time(cell))),
        lambda i: (
            f"{table.place(i)}: {quoted(table.columns[0].cell(i))} is not a year or a date, as "
            "the first cell of other rows is. Correct it, or remove the row."
        ),
    )
    found.raise_faults()
    found.notes.append(f"{table.name} has a column for each animal and a row for each occasion.")
    if rest := [table.title(k) for k in range(1, len(table.header)) if k not in animals]:
        found.moderate("animals_ignored", f"{table.name}: not read as animals: {some(rest)}.")
    cells = np.array([table.text(k) for k in animals])
    ids = Column.of_cells(re.sub(r"^column \d+$", "", table.header[k]) for k in animals)
    return replace(
        table,
        header=("ID (the headings)", *map(spellings.without_time, table.text(0))),
        columns=(ids, *map(Column.of_cells, cells.T)),
        rows=np.array(animals) + 1,
        reach=np.full(len(animals), len(table) + 1),
        turned=True,
        sheets=None,
    )


def _with_serials_as_dates(table: Table, found: Findings) -> Table:
    """Headings that have lost their date format, and show Excel's count of days."""
    days = {
        k: span[0]
        for k, title in enumerate(table.header)
        if spellings.is_serial(title)
        and (span := spellings.plain_date(title, from_1904=table.from_1904))
        and datetime.date(1970, 1, 1) < span[0] <= datetime.date.today()
    }
    if len(days) < 2 or len(days) < sum(map(is_year, table.header)):
        return table
    first = min(days)
    found.notes.append(
        f"{table.name}: headings such as {table.header[first]} are read as Excel's numbers for "
        f"days ({days[first]})."
    )
    return replace(table, header=tuple(str(days.get(k, t)) for k, t in enumerate(table.header)))


def without_totals(table: Table, columns: list[int], found: Findings) -> Table:
    """The table without a first or last row that is the sum of the others."""
    if len(table) < 3 or len(columns) < 2:
        return table
    for row in (len(table) - 1, 0):
        cells = [table.columns[k].cell(row) for k in columns]
        if not all(name_key(cell).isdecimal() or not cell for cell in cells):
            continue
        totals = np.nan_to_num([table.numbers(k)[row] for k in columns])
        if totals.max() > 1 and all(
            total == _sum(table, k, row) for total, k in zip(totals, columns, strict=True)
        ):
            found.leave_out("dropped", "totals", 1)
            found.notes.append(f"{table.place(row)} holds the totals, and is left out.")
            return table.take(np.arange(len(table)) != row)
    return table


def _sum(table: Table, column: int, without: int) -> float:
    values = np.nan_to_num(mark_values(table.columns[column]), nan=1) * ~table.missing(column)
    return values.sum() - values[without]

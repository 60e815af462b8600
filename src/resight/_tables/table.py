"""Any file or data frame as a `Table`, however it was saved.

Encodings, separators, line ends, sheets, titles, empty rows and columns and repeated headers are
dealt with here. A file goes by its name alone, since what is said of it is saved with results.
"""

import hashlib
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.formats import quoted, some
from resight._tables import grid, workbook
from resight._tables.core import Table, name_key
from resight._tables.grid import Column
from resight._tables.sheets import Sheet, as_text
from resight._tables.text import Text, read_bytes
from resight._tables.workbook import Workbook, year_in

type Source = PathLike | pd.DataFrame | NDArray[Any]
type HeaderTest = Callable[[list[str]], bool]

_TOP_ROWS = 60
_VALUE = re.compile(r"[-+'.]*\d[\d\s.,:/TZ+-]*")


def open_file(path: PathLike, encoding: str | None) -> Text | Workbook:
    """What a file holds, before it is split into cells."""
    raw, name = read_bytes(path, encoding), Path(path).name
    checksum = hashlib.sha256(raw).hexdigest()
    if workbook.is_workbook(raw):
        return Workbook(raw, name, checksum)
    return replace(Text.decode(raw, name, encoding), checksum=checksum)


def read_table(
    source: Source | Text | Workbook,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    is_header: HeaderTest = lambda cells: False,
    suits: Callable[[Table], bool] | None = None,
) -> Table:
    """Read a text file, a workbook, a data frame or an array.

    ``is_header`` recognises the header among the first rows. If it accepts none, the header is
    the row of words above the first row of values, and there may be none. Where several sheets
    could be meant, those whose first rows ``suits`` accepts are preferred.
    """
    if isinstance(source, pd.DataFrame | np.ndarray):
        return _from_frame(source)
    content = source if isinstance(source, Text | Workbook) else open_file(source, encoding)
    if isinstance(content, Workbook):
        return replace(_from_workbook(content, sheet, is_header, suits), checksum=content.checksum)
    table = _arrange(content.name, *grid.from_text(content), is_header)
    return replace(table, guessed_encoding=content.guessed_encoding, checksum=content.checksum)


def _from_workbook(
    book: Workbook,
    wanted: str | int | None,
    is_header: HeaderTest,
    suits: Callable[[Table], bool] | None,
) -> Table:
    """The sheet asked for, the only one that holds data, or a sheet for each year."""
    name = book.name
    with workbook.opened(book) as sheets:
        if wanted is None:
            likely = workbook.likely_sheets(sheets, is_header)
        else:
            likely = [workbook.named_sheet(sheets, name, str(wanted))]
        chosen = [sheet for sheet in likely if year_in(sheet.title) or len(likely) == 1]
        years = {year_in(sheet.title) for sheet in chosen}
        if len(likely) > 1 and not 1 < len(years) == len(chosen):
            tops = [(s, top) for s in sheets if (top := list(islice(filter(any, s.rows()), 50)))]
            chosen = likely = [
                sheet
                for sheet, top in tops
                if suits and suits(_arrange(name, grid.from_rows(iter(top), name), None, is_header))
            ] or likely
            if len(likely) > 1:
                raise _which_sheet(name, likely, "")
        grids = [grid.from_rows(workbook.filled_rows(sheet), name) for sheet in chosen]
    tables = [_arrange(name, columns, None, is_header) for columns in grids]
    table = tables[0] if len(tables) == 1 else _end_to_end(tables, chosen)
    note = f"{name}: read sheet {some((quoted(sheet.title) for sheet in chosen), 50)}."
    left = [quoted(sheet.title) for sheet in likely if sheet not in chosen]
    warning = f"{name}: only the sheets named for a year were read, and not {some(left)}."
    return replace(
        table,
        notes=(note, *table.notes),
        warnings=(*table.warnings, *[warning] * bool(left)),
        from_1904=chosen[0].from_1904,
    )


def _which_sheet(name: str, sheets: list[Sheet], hint: str) -> InputError:
    return InputError(
        f"{name} has several sheets that could hold the data: "
        f"{', '.join(sheet.title for sheet in sheets)}. Choose one with --sheet.{hint}"
    )


def _end_to_end(tables: list[Table], sheets: list[Sheet]) -> Table:
    """Yearly sheets as one table, matched by heading. Their titles give a column of years."""
    keyed = [dict(zip(map(name_key, t.header), t.columns, strict=True)) for t in tables]
    widest = max(tables, key=lambda table: len(table.header))
    nested = all(a.keys() <= b.keys() for a, b in pairwise(sorted(keyed, key=len)))
    if not nested or any(len(k) < len(t.header) for k, t in zip(keyed, tables, strict=True)):
        raise _which_sheet(widest.name, sheets, " To read them all, give them the same headings.")

    def repeated(text: str, table: Table) -> Column:
        return Column.of(np.zeros(len(table), np.intp), [text])

    parts = list(zip(tables, keyed, sheets, strict=True))
    columns = [
        Column.joined([cells.get(name_key(title)) or repeated("", t) for t, cells, _ in parts])
        for title in widest.header
    ]
    header = widest.header
    if not widest.find("year"):
        header += ("year (of the sheet)",)
        columns.append(Column.joined([repeated(year_in(s.title), t) for t, _, s in parts]))
    rows = np.concatenate([table.rows for table in tables])
    return replace(
        widest,
        header=header,
        columns=tuple(columns),
        rows=rows,
        reach=np.full(len(rows), len(columns)),
        sheets=Column.joined([repeated(sheet.title, table) for table, _, sheet in parts]),
    )


def _from_frame(source: pd.DataFrame | NDArray[Any]) -> Table:
    name = "the array" if isinstance(source, np.ndarray) else "the data frame"
    if source.ndim not in (1, 2):
        raise InputError(f"The array has shape {source.shape}. Give a row for each animal.")
    frame = pd.DataFrame(source)
    has_header = list(frame.columns) != list(range(frame.shape[1]))
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        levels = [level or "index" for level in frame.index.names]
        frame = frame.reset_index(names=levels, allow_duplicates=True)
    titles = [title[-1] if isinstance(title, tuple) else title for title in frame.columns]
    header = [re.sub(r"^Unnamed: \d+$", "", as_text(title).strip()) for title in titles]
    columns = grid.from_frame(frame, name)
    rows = np.flatnonzero(_filled(columns, name))
    return _table(name, header if has_header else None, columns, rows, None)


def _filled(columns: list[Column], name: str) -> NDArray[np.bool_]:
    filled = np.zeros(len(columns[0].codes) if columns else 0, bool)
    for column in columns:
        filled |= (column.values != "")[column.codes]
    if not filled.any():
        raise InputError(f"{name} is empty. Check that it is the right file, and was saved.")
    return filled


def _arrange(
    name: str, columns: list[Column], widths: NDArray[np.int64] | None, is_header: HeaderTest
) -> Table:
    """Find the header and the data rows."""
    rows = np.flatnonzero(_filled(columns, name))
    top = [[column.cell(row) for column in columns] for row in rows[:_TOP_ROWS]]
    start, has_header = _find_start(top, is_header)
    notes = [f"{name}: skipped the title above row {rows[start] + 1}."] if start else []
    if not has_header:
        return replace(_table(name, None, columns, rows[start:], widths), notes=tuple(notes))

    header, header_row, rows = top[start], rows[start], rows[start + 1 :]
    repeated = np.ones(len(rows), bool)
    for column in columns:
        repeated &= column.codes[rows] == column.codes[header_row]
    if repeated.any():
        notes.append(f"{name}: skipped {repeated.sum()} repeats of the header.")
        rows = rows[~repeated]
    warnings = []
    if widths is not None and rows.size:
        width = widths[header_row]
        beyond = np.zeros(len(rows), bool)
        for column in columns[width:]:
            beyond |= (column.values != "")[column.codes[rows]]
        if beyond.any() and (widths[rows] == width + 1).all():
            header = ["", *header[:-1]]  # R writes row names without a heading.
        elif beyond.any():
            warnings.append(
                f"{name}: {beyond.sum():,} rows have more cells than the header, the first being "
                f"row {rows[beyond][0] + 1}. Check that a stray separator has not shifted them."
            )
    table = _table(name, header, columns, rows, widths)
    return replace(table, notes=tuple(notes), warnings=tuple(warnings))


def _find_start(top: list[list[str]], is_header: HeaderTest) -> tuple[int, bool]:
    """The position of the header, or of the first data row, and whether it is a header."""
    sizes = [sum(map(bool, cells)) for cells in top]
    enough = max(median(sizes) / 2, min(2, median(sizes)))
    wide = [k for k, size in enumerate(sizes) if size >= enough]
    valued = [k for k, cells in enumerate(top) if any(map(_VALUE.fullmatch, cells))]
    # Values under a full row of words are data, even if they are years or include "dolphin".
    known = [
        k
        for k, cells in enumerate(top)
        if is_header(cells)
        and not (k in valued and any(j not in valued and sizes[j] >= sizes[k] for j in range(k)))
    ]
    if known:
        # A title such as "Name, Abaco survey" can pass too, but is narrower than the header.
        return next((k for k in known if sizes[k] > 0.7 * median(sizes)), known[0]), True
    first = next((k for k in wide if k in valued), None)
    if first is None:
        return wide[0], True
    above = [k for k in wide if k < first]
    if above:
        return max(above, key=lambda k: (sizes[k], k if sizes[k] == 1 else -k)), True
    return valued[0], False


def _table(
    name: str,
    header: list[str] | None,
    columns: list[Column],
    rows: NDArray[np.int64],
    widths: NDArray[np.int64] | None,
) -> Table:
    titles = header or [""] * len(columns)
    taken = [column.take(rows) for column in columns]
    used = [k for k, column in enumerate(taken) if titles[k] or any(column.values)]
    return Table(
        name=name,
        header=tuple(titles[k] or f"column {number}" for number, k in enumerate(used, 1)),
        has_header=header is not None,
        columns=tuple(taken[k] for k in used),
        rows=rows + 1,
        reach=np.full(len(rows), len(used))
        if widths is None
        else np.searchsorted(used, widths[rows]),
    )

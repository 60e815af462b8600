"""Opening what the user gave, keeping the part asked for, and reading it by its layout."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from resight._core.bundled import EXAMPLES
from resight._core.errors import InputError
from resight._tables import where
from resight._tables.core import Table
from resight._tables.findings import Findings, quoted
from resight._tables.table import Source, open_file, read_table
from resight._tables.text import Text
from resight.histories.reading.columns import names
from resight.histories.reading.common.draft import Draft
from resight.histories.reading.common.options import Options
from resight.histories.reading.layouts import dated
from resight.histories.reading.layouts.esurge import is_esurge, read_esurge
from resight.histories.reading.layouts.inp import is_inp, read_inp
from resight.histories.reading.layouts.log import Log, read_log
from resight.histories.reading.layouts.margins import upright
from resight.histories.reading.layouts.occasions import history_columns
from resight.histories.reading.layouts.wide import read_wide

_LOG_ONLY = ("date_column", "encounter_column", "id_separator")
_WIDE_ONLY = ("occasion_columns", "counts")
_NEEDS_COLUMNS = ("id_column", "drop_ids", "min_quality", "min_distinctiveness", "where")


def read_sources(
    sources: Sequence[Source], sheet: str | int | None, options: Options, found: Findings
) -> tuple[str, Draft | list[Log]]:
    """The layout, with the histories that one source holds or the logs that several do."""
    opened: list[Table | Text] = []
    for number, source in enumerate(sources, 1):
        with found.collecting():
            data = _open(_example_or(source, found), sheet, options)
            if not isinstance(source, str | os.PathLike) and len(sources) > 1:
                data = replace(data, name=f"{data.name} {number}")
            opened.append(_registered(data, found))
    tables = [data for data in opened if isinstance(data, Table)]
    if tables and len(opened) == len(sources):
        where.require_known(tables, options.where)
    logs: list[Log] = []
    for data in opened:
        with found.collecting():
            if isinstance(data, Table):
                if not len(data):
                    raise InputError(f"{data.name} has a header but no rows. Is it the right file?")
                if not len(data := _part(data, options, found)):
                    continue
            own = _options_for(data, tables, options) if isinstance(data, Table) else options
            layout, content = _read_one(data, own, found, alone=len(sources) == 1)
            if isinstance(content, Draft):
                return layout, content
            logs.append(content)
    if not logs:
        found.raise_faults()
        raise InputError("No row meets every --where at once. Leave one out.")
    _require_same_choice(tables, found)
    return layout, logs


def side_table(source: Source, options: Options, found: Findings) -> Table:
    """A table that an option names, less the rows that ``--where`` excludes if it can."""
    table = read_table(source, encoding=options.encoding, is_header=names.is_header)
    table = _registered(table, found)
    wanted = [c for c in options.where if table.find(where.column_of(c))]
    keep = where.matching(table, wanted)
    if not keep.all():
        found.note(
            "side_table_filtered", f"{table.name}: --where leaves {keep.sum()} of {len(keep)} rows."
        )
    return table.take(keep)


def _example_or(source: Source, found: Findings) -> Source:
    """The file of the example that ``source`` names. A user's own file of that name comes first."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if name not in EXAMPLES or Path(name).is_file():
        return source
    path, credit = EXAMPLES[name]
    found.notes.append(credit)
    return path


def _open(source: Source, sheet: str | int | None, options: Options) -> Table | Text:
    """A table, or the text of a file for MARK or E-SURGE."""
    content = (
        open_file(source, options.encoding) if isinstance(source, str | os.PathLike) else source
    )
    if isinstance(content, Text) and (is_esurge(content) or is_inp(content)):
        return content
    return read_table(content, sheet=sheet, is_header=names.is_header)


def _registered[T: Table | Text](data: T, found: Findings) -> T:
    """Record a file's checksum, and number it if another file has the same name."""
    name, uses = data.name, 1
    while data.checksum and found.checksums.setdefault(name, data.checksum) != data.checksum:
        uses += 1
        name = f"{data.name} #{uses}"
    if isinstance(data, Table):
        found.notes += (text.replace(data.name, name, 1) for text in data.notes)
        for text in data.warnings:
            found.moderate("table_shape", text.replace(data.name, name, 1))
    return replace(data, name=name)


def _part(table: Table, options: Options, found: Findings) -> Table:
    wanted = [c for c in options.where if table.has(where.column_of(c))]
    if absent := [where.column_of(c) for c in options.where if c not in wanted]:
        found.moderate(
            "idle_option",
            f"{table.name} has no column {quoted(absent[0])}, so --where keeps its rows.",
        )
    if not wanted:
        return table
    keep = where.matching(table, wanted)
    columns = dict.fromkeys(table.named(where.column_of(c), "--where") for c in wanted)
    found.used(table.name, "filter", ", ".join(table.header[k] for k in columns))
    found.leave_out("filtered", f"not {', '.join(wanted)}", np.count_nonzero(~keep))
    return table.take(keep)


def _options_for(data: Table, tables: list[Table], options: Options) -> Options:
    """A column that is named for one of several files need not be in the others."""

    def has(table: Table, wanted: tuple[str, ...]) -> bool:
        return any(table.has(name.split("+")[0]) or table.has(name) for name in wanted)

    for key in ("id_column", "date_column"):
        wanted = getattr(options, key)
        if not has(data, wanted) and any(has(table, wanted) for table in tables):
            options = replace(options, **{key: ()})  # type: ignore[arg-type]
    return options


def _read_one(
    data: Table | Text, options: Options, found: Findings, *, alone: bool
) -> tuple[str, Draft | Log]:
    columns: list[int] = []
    if isinstance(data, Table):
        data = upright(data, options, found)
        if not (columns := history_columns(data, options, alone)):
            options.refuse(_WIDE_ONLY, f"{data.name}, which is a sighting log")
            return "log", read_log(data, options, found, alone=alone)
    if not alone:
        raise InputError(
            f"{data.name} holds ready-made histories, and only sighting logs can be read "
            "together. Give it alone."
        )
    turned = isinstance(data, Table) and data.turned
    options.refuse(_LOG_ONLY[turned:], f"{data.name}, which holds ready-made histories")
    if isinstance(data, Table) and (days := dated.survey_dates(data, columns, options, found)):
        draft = read_wide(data, columns, options, found, by_day=True)
        return "wide", dated.as_log(draft, days, options, found)
    options.refuse(dated.NEED_DAYS, f"{data.name}, which holds histories and no dates")
    if options.occasions != "year":
        raise InputError(
            f"{data.name} holds histories and no dates. In place of --occasions, say how "
            "its columns fall into occasions with --pool, and space them with --intervals."
        )
    if isinstance(data, Table):
        return "wide" if len(columns) > 1 else "ch", read_wide(data, columns, options, found)
    options.refuse(_NEEDS_COLUMNS + _WIDE_ONLY, f"{data.name}, a file for MARK or E-SURGE")
    if is_esurge(data):
        return "ch", read_esurge(data, options, found)
    return "inp", read_inp(data, options, found)


def _require_same_choice(tables: list[Table], found: Findings) -> None:
    """Files with the same headings keep their IDs in the same column."""
    first: dict[tuple[str, ...], tuple[str, str]] = {}
    for table in (t for t in tables if "id" in found.columns.get(t.name, ())):
        title = found.columns[table.name]["id"]
        name, other = first.setdefault(table.header, (table.name, title))
        if set(title.split(", ")).isdisjoint(other.split(", ")):
            raise InputError(
                f"The animal's ID seems to be under {quoted(other)} in {name}, but under "
                f"{quoted(title)} in {table.name}. Choose one with --id-column."
            )

"""Keeping part of a table: the rows that meet some conditions."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import quoted, some
from resight._tables import spellings
from resight._tables.core import Table, name_key
from resight._tables.findings import option
from resight._tables.numbers import to_number
from resight._tables.sheets import as_text

type Where = str | Iterable[str] | Mapping[str, Any]

_CONDITION = re.compile(r"([^=]*?[^=\s!<>])\s*([!<>]?=|[<>](?!.*=))(?!=)(.*)", re.DOTALL)


def conditions(where: Where | None) -> list[str]:
    """Each condition as ``column=value``, or with ``!=``, ``<``, ``<=``, ``>`` or ``>=``."""
    if isinstance(where, Mapping):
        where = [
            f"{column}={as_text(value)}"
            for column, values in where.items()
            for value in (values if _is_list(values) else [values])
        ]
    given: Any = [] if where is None else where if _is_list(where) else [where]
    items = [part for item in given for part in re.split(r",(?=[^,=<>]+[=<>])", str(item))]
    for item in items:
        if not _CONDITION.fullmatch(item):
            raise InputError(
                f"--where is {quoted(item)}. Give a column and a value, as in side=Left, "
                "side!=Right or year>=1996."
            )
    return items


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _parts(condition: str) -> list[str]:
    match = _CONDITION.fullmatch(condition)
    assert match
    return [part.strip() for part in match.groups()]


def column_of(condition: str) -> str:
    """The column that a condition names."""
    return _parts(condition)[0]


def matching(table: Table, wanted: Iterable[str]) -> NDArray[np.bool_]:
    """Which rows pass every comparison, and have one of the values given for each column."""
    keep: dict[int | str, NDArray[np.bool_]] = {}
    for condition in wanted:
        name, sign, _ = _parts(condition)
        k = table.named(name, "--where")
        if sign == "=":
            keep[k] = keep.get(k, False) | table.columns[k].where(_values(table, k, condition))
        elif sign == "!=":
            keep[condition] = ~table.columns[k].where(_values(table, k, condition))
        else:
            keep[condition] = _compared(table, k, condition)
    return np.all([np.ones(len(table), bool), *keep.values()], axis=0)


def _compared(table: Table, column: int, condition: str) -> NDArray[np.bool_]:
    """Compare dates as spans of days, and else numbers. An empty cell passes no comparison."""
    _, sign, value = _parts(condition)
    cells, missing = table.columns[column], table.missing(column)
    readings = [np.column_stack([table.numbers(column)] * 2)]
    limit = [to_number(value)] * 2
    if not spellings.is_serial(value) and (span := spellings.plain_date(value)):
        serials = np.isnan(limit[0]) or re.search("dat|day|fecha", name_key(table.header[column]))
        dated = [_days(cells.values, o, bool(serials), table.from_1904) for o in ("dmy", "mdy")]
        counts = [np.isfinite(days[cells.codes, 0]).sum() for days in dated]
        if np.isnan(limit[0]) or max(counts) >= np.isfinite(readings[0][:, 0]).sum():
            readings = [
                d[cells.codes] for d, n in zip(dated, counts, strict=True) if n == max(counts)
            ]
            limit = [day.toordinal() for day in span]
    if np.isnan(limit[0]):
        raise InputError(
            f"--where is {quoted(condition)}. Compare with a number, a year, or a date such as "
            "2013-05-31."
        )
    compare = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}[sign]
    passes = [compare(ends[:, int("<" in sign)], limit[sign in ("<=", ">")]) for ends in readings]
    for faulty, fault in (
        (np.isnan(readings[0][:, 0]) & ~missing, "is no number or date. Correct it"),
        (passes[0] != passes[-1], "could be day-first or month-first. Compare with a whole year"),
    ):
        for i in np.flatnonzero(faulty)[:1]:
            raise InputError(
                f"{table.place(i)}: for --where {quoted(condition)}, {quoted(cells.cell(i))} "
                f"{fault}."
            )
    return passes[0]


def _days(cells: Iterable[str], order: str, serials: bool, from_1904: bool) -> NDArray[np.float64]:
    """The first and last day of each cell, as numbers."""
    days = []
    for cell in map(spellings.without_time, cells):
        parts = spellings.numeric_parts(cell)
        span = (
            spellings.in_order(parts, order)
            if parts
            else spellings.plain_date(cell, from_1904=from_1904)
        )
        known = span and (serials or not spellings.is_serial(cell))
        days.append([day.toordinal() for day in span] if span and known else [np.nan] * 2)
    return np.reshape(days, (-1, 2))


def require_known(tables: list[Table], wanted: Iterable[str]) -> None:
    """Refuse a column or a value that none of the tables has, which is most likely a slip."""
    for condition in wanted:
        name = column_of(condition)
        having = [table for table in tables if table.has(name)] or tables[:1]
        columns = [(table, table.named(name, "--where")) for table in having]
        cells = sorted({cell for table, k in columns for cell in table.columns[k].values})
        known = {cell.casefold() for cell in cells}
        if _parts(condition)[1] in ("=", "!=") and all(
            set(_values(table, k, condition)) - known for table, k in columns
        ):
            raise InputError(
                f"--where {quoted(condition)} names a value that no row of {having[0].name} has. "
                f"Give any of: {some(map(quoted, cells), 20)}."
            )


def _values(table: Table, column: int, condition: str) -> list[str]:
    value = _parts(condition)[2].casefold()
    whole = table.columns[column].where([value]).any()
    return [value] if whole else [part.strip() for part in value.split(",")]


def where_option(table: Table, column: int, values: Iterable[str]) -> str:
    """The option that keeps the rows with these values, for a remedy."""
    title = table.header[column]
    name = title if table.header.count(title) == 1 and not set(title) & set(",=") else column + 1
    values = list(values)
    if not any(set(value) & set(",=<>") for value in values):
        values = [",".join(values)]
    return " ".join(option("where", f"{name}={value}") for value in values)

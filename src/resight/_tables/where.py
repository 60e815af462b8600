"""Keeping part of a table: the rows in which some columns have some values."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import quoted, some
from resight._tables.core import Table
from resight._tables.findings import option
from resight._tables.sheets import as_text

type Where = str | Iterable[str] | Mapping[str, Any]


def conditions(where: Where | None) -> list[str]:
    """Each condition as ``column=value``."""
    if isinstance(where, Mapping):
        where = [
            f"{column}={as_text(value)}"
            for column, values in where.items()
            for value in (values if _is_list(values) else [values])
        ]
    given: Any = [] if where is None else where if _is_list(where) else [where]
    items = [part for item in given for part in re.split(r",(?=[^,=]+=)", str(item))]
    for item in items:
        if not re.match(r"\s*[^=\s][^=]*(?<![!<>])=(?!=)", item):
            raise InputError(f"--where is {quoted(item)}. Give COLUMN=VALUE, such as side=Left.")
    return items


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def column_of(condition: str) -> str:
    """The column that a condition names."""
    return condition.partition("=")[0].strip()


def matching(table: Table, wanted: Iterable[str]) -> NDArray[np.bool_]:
    """Which rows have, in every column named, one of the values given for it."""
    keep: dict[int, NDArray[np.bool_]] = {}
    for condition in wanted:
        k = table.named(column_of(condition), "--where")
        keep[k] = keep.get(k, False) | table.columns[k].where(_values(table, k, condition))
    return np.all([np.ones(len(table), bool), *keep.values()], axis=0)


def require_known(tables: list[Table], wanted: Iterable[str]) -> None:
    """Refuse a column or a value that none of the tables has, which is most likely a slip."""
    for condition in wanted:
        name = column_of(condition)
        having = [table for table in tables if table.has(name)] or tables[:1]
        columns = [(table, table.named(name, "--where")) for table in having]
        cells = sorted({cell for table, k in columns for cell in table.columns[k].values})
        known = {cell.casefold() for cell in cells}
        if all(set(_values(table, k, condition)) - known for table, k in columns):
            raise InputError(
                f"--where {quoted(condition)} names a value that no row of {having[0].name} has. "
                f"Give any of: {some(map(quoted, cells), 20)}."
            )


def _values(table: Table, column: int, condition: str) -> list[str]:
    value = condition.partition("=")[2].strip().casefold()
    whole = table.columns[column].where([value]).any()
    return [value] if whole else [part.strip() for part in value.split(",")]


def where_option(table: Table, column: int, values: Iterable[str]) -> str:
    """The option that keeps the rows with these values, for a remedy."""
    title = table.header[column]
    name = title if table.header.count(title) == 1 and not set(title) & set(",=") else column + 1
    values = list(values)
    if not any(set(value) & set(",=") for value in values):
        values = [",".join(values)]
    return " ".join(option("where", f"{name}={value}") for value in values)

"""Covariate files: numbers keyed by any of occasion or survey, animal or group, and site."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.formats import some
from resight._tables.spellings import plain_date, without_time
from resight._tables.table import Table, name_key, read_table

type CovariateSource = PathLike | pd.DataFrame | pd.Series | Mapping[str, Any]
type Labels = Sequence[int | str]

HEADINGS = {
    "survey": ("survey", "date"),
    "occasion": ("occasion", "year"),
    "animal": ("id",),
    "group": ("group",),
    "site": ("site",),
}
_MOST = 20
_TRENDS = ("trend", "time", "t")  # which may rightly number the rows


@dataclass(frozen=True, eq=False)
class Covariates:
    """Named numbers, with an axis for each of ``keys`` and then one for the names."""

    names: tuple[str, ...]
    labels: tuple[int | str, ...]  # of the occasions or surveys
    values: NDArray[np.float64]
    keys: tuple[str, ...] = ("occasion",)
    left_out: tuple[str, ...] = ()  # columns that only number the rows

    def stored(self) -> dict[str, Any]:
        return asdict(self) | {"values": self.values.tolist()}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        keys = stored.get("keys", ["survey" if stored.get("by_survey") else "occasion"])
        names, labels, left_out = (
            tuple(stored.get(k, ())) for k in ("names", "labels", "left_out")
        )
        return cls(names, labels, np.array(stored["values"], float), tuple(keys), left_out)


def read_covariates(
    source: CovariateSource,
    rate: str,
    needed: Mapping[str, Labels],
    headings: Mapping[str, Sequence[str]] = HEADINGS,
    named: Collection[str] = (),
) -> Covariates:
    """Take each column's value for all that is ``needed`` of each key; other rows are not used.

    A file by animal and occasion may have gaps, and covers ``needed["life"]``. ``named`` is the
    names that terms use.
    """
    table = read_table(_as_table(source, rate, headings))
    where = f"{rate.capitalize()} covariates ({table.name})"
    if not needed["occasion"]:
        raise InputError(f"{where} have no use: one occasion shows nothing of {rate}.")
    found = {key: table.find(*names) for key, names in headings.items() if needed.get(key)}
    keys = {key: columns[0] for key, columns in found.items() if columns}
    taken = {k for columns in found.values() for k in columns}
    for finer, coarser in (("survey", "occasion"), ("animal", "group")):
        if finer in keys:
            keys.pop(coarser, None)
    numbering = 0 not in taken and table.header[0] not in named and _row_numbers(table)
    columns = [k for k in range(numbering, len(table.header)) if k not in taken]
    if not keys or any(len(found[key]) > 1 for key in keys) or not 1 <= len(columns) <= _MOST:
        raise InputError(
            f"{where} need one column 'occasion' or 'year' (in a robust model, 'survey' or 'date' "
            f"for detection), or 'id', 'group' or 'site', and 1 to {_MOST} columns of numbers. "
            f"The columns are: {table.listing()}."
        )
    if "survey" in keys and len(keys) > 1:
        raise InputError(f"{where} are by survey, so they cannot also be by animal, group or site.")
    gaps = {"animal", "occasion"} <= keys.keys()
    labels = {key: needed["life" if gaps and key == "occasion" else key] for key in keys}
    rows = _rows_of(table, keys, labels)
    absent = np.argwhere((rows < 0) & _required(rows.shape, keys, needed))
    if len(absent) == rows.size or (len(absent) and not gaps):
        cells = (
            " and ".join(str(own[i]) for own, i in zip(labels.values(), cell, strict=True))
            for cell in absent
        )
        rule = " A survival covariate stands at the occasion that ends its interval."
        raise InputError(
            f"{where} have no row for {some(cells, 30)}. Add each, written like that."
            + rule * (rate == "survival" and "occasion" in keys and not gaps)
        )
    names = tuple(table.header[k] for k in columns)
    values = np.stack([np.append(table.quantities(k), np.nan)[rows] for k in columns], axis=-1)
    faults = [f"{where} repeat a column name: {table.listing()}. Rename one."]
    faults *= len(set(names)) < len(names)
    for k, name, column in zip(columns, names, np.moveaxis(values, -1, 0), strict=True):
        if np.isnan(column).all():
            raise InputError(
                f"{where}: '{name}' holds no numbers. Every column is fitted, so remove it, or "
                "write it as numbers (0 and 1 for no and yes)."
            )
        wrong = (rows >= 0) & ~np.isfinite(column) & ~(gaps & table.missing(k)[rows])
        for row in rows[wrong][:10]:
            whose = " and ".join(table.text(key)[row] for key in keys.values())
            faults.append(
                f"{table.place(row)}: '{name}' is '{table.text(k)[row]}' for {whose}. "
                "Give a number."
            )
        if not wrong.any() and is_constant(column[~np.isnan(column)]):
            faults.append(
                f"{where}: '{name}' is {np.nanmax(column):g} on every occasion that is used, so "
                "it can explain nothing. Remove it."
            )
        if _unnamed(table, k):
            faults.append(f"{where}: {name} has no name. Name it, or remove it.")
    if faults:
        raise InputError("\n".join(faults))
    times = labels.get("survey", labels.get("occasion", ()))
    return Covariates(names, tuple(times), values, tuple(keys), tuple(table.header[:numbering]))


def is_constant(values: NDArray[np.float64]) -> bool:
    """Apart from the rounding errors of whatever worked them out."""
    return bool(np.ptp(values) <= 1e-7 * np.abs(values).max())


def _required(shape: tuple[int, ...], keys: Collection[str], needed: Mapping[str, Any]) -> Any:
    """A site needs no value for an occasion on which it was not surveyed."""
    if not {"occasion", "site"} <= set(keys) or "animal" in keys or "surveyed" not in needed:
        return True
    return np.reshape(needed["surveyed"], (shape[0], *[1] * (len(shape) - 2), shape[-1]))


def _unnamed(table: Table, column: int) -> bool:
    return table.header[column] == f"column {column + 1}"


def _row_numbers(table: Table) -> bool:
    """R, pandas and people number rows in a first column, which would be fitted as a trend."""
    return name_key(table.header[0]) not in _TRENDS and table.numbers_rows(0)


def _as_table(source: CovariateSource, rate: str, headings: Mapping[str, Sequence[str]]) -> Any:
    unlabelled = InputError(
        f"{rate}_covariates must give each covariate by occasion, in a column 'occasion' or as in "
        "{'effort': {1992: 31, 1993: 32}}."
    )
    if isinstance(source, str | os.PathLike):
        return source
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "covariate")
    elif isinstance(source, Mapping):
        try:
            source = pd.DataFrame(source)
        except ValueError:
            raise unlabelled from None
    if not isinstance(source, pd.DataFrame):
        raise unlabelled
    keys = {name_key(name) for names in headings.values() for name in names}
    if {name_key(str(column)) for column in source} & keys:
        return source
    # Row numbers from 0 would be matched to occasions from 1, each value one occasion early.
    if source.index.name is None and source.index.equals(pd.RangeIndex(len(source))):
        raise unlabelled
    return source.rename_axis("occasion").reset_index()


def _rows_of(table: Table, keys: Mapping[str, int], labels: Mapping[str, Labels]) -> Any:
    """The row of each combination of labels, or -1."""
    cells = np.array([_positions(table, k, labels[key]) for key, k in keys.items()])
    rows = np.full([len(own) for own in labels.values()], -1)
    for i in np.flatnonzero((cells >= 0).all(axis=0)):
        if rows[*cells[:, i]] >= 0:
            parts = zip(labels.items(), cells[:, i], strict=True)
            said = " and ".join(f"the {key} '{own[at]}'" for (key, own), at in parts)
            raise InputError(f"{table.place(i)} repeats {said}. Keep one row.")
        rows[*cells[:, i]] = i
    return rows


def _positions(table: Table, column: int, labels: Labels) -> list[int]:
    wanted = {str(label): k for k, label in enumerate(labels)}

    def position(text: str, number: float) -> int:
        label = str(int(number)) if text not in wanted and float(number).is_integer() else text
        if label not in wanted and (days := plain_date(without_time(text))) and days[0] == days[1]:
            label = str(np.datetime64(days[0], "D"))
        return wanted.get(label, -1)

    return list(map(position, table.text(column), table.numbers(column)))

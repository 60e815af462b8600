"""Occasion covariates: reading them, matching them to occasions, and scaling them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._tables.spellings import plain_date, without_time
from resight._tables.table import Table, name_key, read_table

type CovariateSource = PathLike | pd.DataFrame | pd.Series | Mapping[str, Any]

_KEYS, _SURVEY_KEYS = ("occasion", "year"), ("survey", "date")
_MOST = 20


@dataclass(frozen=True, eq=False)
class Covariates:
    """Named columns, with a row for each occasion in ``labels``."""

    names: tuple[str, ...]
    labels: tuple[int | str, ...]
    values: NDArray[np.float64]
    by_survey: bool = False  # the labels are those of surveys

    @property
    def scales(self) -> NDArray[np.float64]:
        """The change that an effect's prior refers to: one SD, or the step between two values."""
        two_valued = [len(np.unique(column)) == 2 for column in self.values.T]
        return np.where(two_valued, np.ptp(self.values, axis=0), self.values.std(axis=0))

    @property
    def standardised(self) -> NDArray[np.float64]:
        return (self.values - self.values.mean(axis=0)) / self.scales


def read_covariates(
    source: CovariateSource, part: str, needed: Sequence[int | str], surveys: Sequence[str] = ()
) -> Covariates:
    """Take the value of every column at each ``needed`` occasion; other rows are not used.

    Detection covariates with a column ``survey`` or ``date`` are matched to ``surveys`` instead.
    """
    table = read_table(_as_table(source, part))
    where = f"{part.capitalize()} covariates ({table.name})"
    if not needed:
        raise InputError(f"{where} have no use: one occasion shows nothing of {part}.")
    keys = table.find(*_KEYS)
    if by_survey := bool(surveys and part == "detection" and table.find(*_SURVEY_KEYS)):
        keys, needed = table.find(*_SURVEY_KEYS), surveys
    columns = [k for k in range(len(table.header)) if k not in keys and not _row_numbers(table, k)]
    if len(keys) != 1 or not 1 <= len(columns) <= _MOST:
        raise InputError(
            f"{where} need one column 'occasion' or 'year' (in a robust model, 'survey' or "
            f"'date' for detection) and 1 to {_MOST} columns of numbers. "
            f"The columns are: {table.listing()}."
        )
    rows = _rows_of(table, keys[0], needed, where, part)
    names = tuple(table.header[k] for k in columns)
    values = np.column_stack([table.quantities(k)[rows] for k in columns])
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(
                f"{where}: '{name}' holds no numbers. Every column is fitted, so remove it, or "
                "write it as numbers (0 and 1 for no and yes)."
            )
    faults = [
        f"{table.place(rows[i])}: '{names[j]}' is '{table.text(columns[j])[rows[i]]}' for "
        f"{needed[i]}. Give a number."
        for i, j in np.argwhere(~np.isfinite(values))[:10]
    ]
    faults += [
        f"{where}: '{name}' is {column[0]:g} on every occasion that is used, so it can explain "
        "nothing. Remove it."
        for name, column in zip(names, values.T, strict=True)
        if np.ptp(column) == 0
    ]
    faults += [
        f"{where}: {table.header[k]} has no name. Name it, or remove it."
        for k in columns
        if _unnamed(table, k)
    ]
    if len(set(names)) < len(names):
        faults.append(f"{where} repeat a column name: {table.listing()}. Rename one.")
    if faults:
        raise InputError("\n".join(faults))
    return Covariates(names, tuple(needed), values, by_survey)


def _unnamed(table: Table, column: int) -> bool:
    return table.header[column] == f"column {column + 1}"


def _row_numbers(table: Table, column: int) -> bool:
    """R and pandas save row numbers as a first column, which would be fitted as a trend."""
    return column == 0 and _unnamed(table, 0) and table.numbers_rows(0)


def _as_table(source: CovariateSource, part: str) -> Any:
    unlabelled = InputError(
        f"{part}_covariates must give each covariate by occasion, in a column 'occasion' or as in "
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
    if {name_key(str(column)) for column in source} & {*_KEYS, *_SURVEY_KEYS}:
        return source
    # Row numbers from 0 would be matched to occasions from 1, each value one occasion early.
    if source.index.name is None and source.index.equals(pd.RangeIndex(len(source))):
        raise unlabelled
    return source.rename_axis("occasion").reset_index()


def _rows_of(
    table: Table, key: int, needed: Sequence[int | str], where: str, part: str
) -> NDArray[np.int64]:
    found: dict[str, int] = {}
    wanted = set(map(str, needed))
    for i, (text, number) in enumerate(zip(table.text(key), table.numbers(key), strict=True)):
        label = str(int(number)) if text not in wanted and float(number).is_integer() else text
        if label not in wanted and (days := plain_date(without_time(text))) and days[0] == days[1]:
            label = str(np.datetime64(days[0], "D"))
        if label in wanted and found.setdefault(label, i) != i:
            raise InputError(f"{table.place(i)} repeats the occasion '{label}'. Keep one row.")
    if missing := [str(label) for label in needed if str(label) not in found]:
        rule = " A survival covariate stands at the occasion that ends its interval."
        raise InputError(
            f"{where} have no row for {', '.join(missing[:30])}. Add each, written like that."
            + (rule if part == "survival" else "")
        )
    return np.array([found[str(label)] for label in needed])

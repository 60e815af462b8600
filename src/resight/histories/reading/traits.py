"""Traits: the columns that say one thing of each animal, for use in a model's terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.formats import quoted, some
from resight._tables.core import MISSING, Table
from resight._tables.findings import Findings
from resight._tables.grid import Column, combined
from resight._tables.numbers import column_numbers
from resight.histories.reading.fields import sexes

# For each heading, its known values by ID; or None, if they vary in a log.
type Facts = dict[str, pd.Series | None]

_ALSO_TRAITS = ("group", "sex", "quality", "distinctiveness")


def facts(table: Table, ids: Column, found: Findings, *, log: bool = False) -> Facts:
    """What the columns that served no other purpose say of the animal in each row."""
    used = found.columns.get(table.name, {})
    wanted = {*found.ignored[table.name], *map(used.get, _ALSO_TRAITS)} - {"source"}
    columns = {title: table.columns[k] for k, title in enumerate(table.header) if title in wanted}
    result = {title: by_id(cells, ids, log) for title, cells in columns.items()}
    if any((sex := sexes(table, trial := Findings())).values):
        title = trial.columns.get(table.name, {}).get("sex", "sex")
        result |= dict.fromkeys(("sex", title), by_id(sex, ids))
    return result


def by_id(cells: Column, ids: Column, constant: bool = False) -> pd.Series | None:
    """The known values by ID; None if they are to be ``constant`` for each, and are not."""
    if constant and len(cells.values) > len(ids.values) + len(MISSING):
        return None
    known = ~cells.where(MISSING)
    animal, value = ids.codes[known], cells.codes[known]
    if constant:
        folded = pd.factorize(np.array([cell.casefold() for cell in cells.values], object))[0]
        last = np.zeros(len(ids.values), np.intp)
        last[animal] = folded[value]
        if (last[animal] != folded[value]).any():
            return None
    rows = combined([animal] if constant else [animal, value])[1]
    return pd.Series(cells.values[value[rows]], ids.values[animal[rows]], dtype=object)


def by_animal(
    sources: Sequence[Facts],
    ids: Sequence[str],
    found: Findings,
    renamed: Mapping[str, str] | None = None,
) -> dict[str, NDArray[Any]]:
    """The traits of these animals. Values that disagree are unknown.

    Logs come with their ``renamed`` IDs. In them a column that varies is no trait, sex aside.
    """
    traits = {}
    for title in dict.fromkeys(title for source in sources for title in source):
        given = [source[title] for source in sources if title in source]
        if len(parts := [part for part in given if part is not None]) < len(given):
            continue
        values = pd.concat(parts).rename(renamed) if renamed else pd.concat(parts)
        codes, spellings = pd.factorize(values.to_numpy())
        numbers = column_numbers(spellings, set)[0]
        first: dict[str, str] = {}
        text = np.array([first.setdefault(cell.casefold(), cell) for cell in spellings], str)
        cells, unknown = (text, "") if np.isnan(numbers).any() else (numbers, np.nan)
        pairs = pd.DataFrame({"id": values.index, "value": cells[codes]}).drop_duplicates()
        clash = pairs["id"].duplicated(keep=False) & pairs["id"].isin(ids)
        if clash.any() and not set(text) <= {"F", "M"}:
            if renamed is not None:
                continue
            animals = some(map(quoted, pairs["id"][clash].unique()))
            found.moderate(
                "trait_differs",
                f"{quoted(title)} differs between the rows of {animals}, and is read as unknown.",
            )
        if 0 < np.isnan(numbers).sum() < len(numbers) / 5:
            word = quoted(spellings[np.isnan(numbers).argmax()])
            found.notes.append(
                f"The trait {quoted(title)} is text, not numbers, because of {word}."
            )
        known = pairs.drop_duplicates("id", keep=False).set_index("id")["value"].reindex(list(ids))
        if known.notna().any():
            traits[title] = known.fillna(unknown).to_numpy(type(unknown))
    return traits

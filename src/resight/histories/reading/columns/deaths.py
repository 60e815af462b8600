"""Columns that record deaths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from resight._core.errors import InputError
from resight._tables import meanings
from resight._tables.core import Table
from resight._tables.findings import Findings, counted, quoted
from resight.histories.reading.columns import names
from resight.histories.reading.columns.dates import Dates, read_dates, written
from resight.histories.reading.columns.doubts import account_for_columns
from resight.histories.reading.columns.identity import column_naming
from resight.histories.reading.columns.timing import Evidence, ways_of_dating
from resight.histories.reading.common.options import Options


@dataclass(frozen=True)
class Death:
    """One record of a death, some time from ``earliest`` to ``latest``."""

    id: str
    earliest: np.datetime64
    latest: np.datetime64
    written: str
    place: str


def deaths_at(
    table: Table,
    ids: Sequence[str] | np.ndarray,
    date_columns: list[int],
    dates: Dates,
    rows: np.ndarray,
) -> list[Death]:
    """The deaths that some rows of a table record."""
    return [
        Death(
            ids[i],
            dates.earliest[i],
            dates.latest[i],
            written(table, date_columns, i),
            table.place(i),
        )
        for i in np.flatnonzero(rows & ~np.isnat(dates.earliest)).tolist()
    ]


def read_deaths(table: Table, ids: Sequence[str], options: Options, found: Findings) -> list[Death]:
    """Read a table of IDs and dates. It may be a catalogue in which the living have no date."""
    animal = column_naming(table, ids, options)
    named = names.first_of(table, meanings.DEATH)
    ways = [[named]] if named is not None else _dates_of_death(table, animal)
    if animal is None and ways and len(table.header) == 2:
        animal = 1 - ways[0][0]
    if not ways and (blank := table.find(*meanings.DEATH)):
        ways = [blank[:1]]
    if animal is None or not ways:
        raise InputError(
            f"{table.name}: --deaths needs a column 'id' and a column 'date' or 'year', but the "
            f"columns are: {table.listing()}. Rename them."
        )
    found.used(table.name, "id of the dead", table.header[animal])
    found.used(table.name, "date of death", ", ".join(table.header[k] for k in ways[0]))
    table = _without_the_living(replace(table, ids=table.columns[animal]), named, found)
    undated = table.missing(ways[0][0]) | table.columns[ways[0][0]].where(["0"])
    if undated.any():
        text = f"{table.name}: {counted(undated.sum(), 'row')} without a date of death, not used."
        found.moderate("undated_deaths", text) if named is None else found.notes.append(text)
    table = table.take(~undated)
    account_for_columns(table, found)
    if not len(table):
        return []
    dates = read_dates(table, ways[0], replace(options, date_column=()), found, of_deaths=True)
    return deaths_at(table, table.text(animal), ways[0], dates, ~dates.blank)


def _dates_of_death(table: Table, animal: int | None) -> list[list[int]]:
    ways = [way for way in ways_of_dating(table) if way.columns != [animal]]
    equal = [way for way in ways if way.evidence == ways[0].evidence != Evidence.DATE]
    if len(equal) > 1:
        titles = " or ".join(table.title(way.columns[0]) for way in equal)
        raise InputError(
            f"{table.name}: the date of death could be in {titles}. Head that column 'death'."
        )
    return [way.columns for way in ways]


def _without_the_living(table: Table, death: int | None, found: Findings) -> Table:
    """Leave out the rows that call an animal alive, or anything else where others say dead."""
    keep = np.ones(len(table), bool)
    dated = keep.copy() if death is None else ~table.missing(death)
    for k, (alive, dead) in meanings.fates(table).items():
        is_status = k in table.find("status", "fate", *names.LIVING)
        other = (alive | (is_status & ~dead & ~table.missing(k))) & dated & keep
        found.used(table.name, "status", table.header[k])
        if other.any():
            row = other.argmax()
            found.note(
                "living_not_deaths",
                f"{table.name}: not read as deaths: {counted(other.sum(), 'row')} in which "
                f"{table.title(k)} does not say dead, such as "
                f"{quoted(table.columns[k].cell(row))}{table.whose(row)} in {table.row(row)}.",
            )
        keep &= ~other
    return table.take(keep)

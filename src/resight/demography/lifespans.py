"""Ages from a table of births and deaths."""

from dataclasses import replace

import numpy as np

from resight._core.arguments import Floats
from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight._core.formats import counted, quoted
from resight._tables import meanings, spellings
from resight._tables.core import MISSING, Table
from resight._tables.grid import Column
from resight._tables.numbers import has_failed
from resight._tables.sheets import as_text

_LAST_SEEN = ("last seen", "last sighting", "last sight date", "last year", "last survey year")
_AGE, _DIED = "age from birth", "has a death"


def with_ages(table: Table, notes: list[Concern]) -> tuple[Table, dict[str, str]]:
    """The table with columns of ages and fates added, and their names by role.

    A table without both births and deaths comes back as it is.
    """
    births, deaths = table.find(*meanings.BIRTH), table.find(*meanings.DEATH)
    if not (births and deaths and len(table)):
        return table, {}
    columns = [births[0], deaths[0], *table.find(*_LAST_SEEN)[:1]]
    born, died, *last_seen = _years(table.stacked(columns), columns[0]).reshape(len(columns), -1)
    alive = np.isnan(died)
    end = np.fmax.reduce(np.r_[born, died])
    until = np.where(alive, last_seen[0] if last_seen else end, died)
    for i in np.flatnonzero(until < born)[:1]:
        raise InputError(
            f"{table.place(i)}: the life that starts in {quoted(table.text(births[0])[i])} ends "
            "before it. Correct either date."
        )
    note = f"{table.name}: ages run from {table.title(births[0])} to {table.title(deaths[0])}."
    added = {_AGE: ["" if np.isnan(age) else as_text(age) for age in (until - born).round(4)]}
    if alive.any():
        added[_DIED] = ["0" if flag else "1" for flag in alive]
        note += (
            f" The {counted(alive.sum(), 'animal')} without a death count as alive until "
            + (
                f"{table.title(columns[2])}."
                if last_seen
                else f"{end // 1:.0f}, the table's last year; a column 'last seen' corrects that."
            )
            + " Animals count as followed from birth, unless a column 'entry' gives a later age."
        )
    notes.append(Concern("ages_from_dates", "moderate" if alive.any() else "note", ("data",), note))
    table = replace(
        table,
        header=(*table.header, *added),
        columns=(*table.columns, *map(Column.of_cells, added.values())),
    )
    return table, {"age": _AGE, "died": _DIED if alive.any() else "none"}


def _years(table: Table, column: int) -> Floats:
    """Dates as years with decimals, and bare years at their middle; NaN where none is given."""
    cells = table.columns[column]
    bare = [spellings.without_time(cell) for cell in cells.values]
    parts = [part for cell in bare if (part := spellings.numeric_parts(cell))]
    orders = [o for o in ("dmy", "mdy") if all(spellings.in_order(part, o) for part in parts)]
    if parts and len(orders) != 1:
        raise InputError(
            f"{table.name}: dates such as {quoted('/'.join(parts[0]))} are not clearly day-first "
            "or month-first. Write them as in 2001-05-13."
        )
    years = np.full(len(bare), np.nan)
    for k, cell in enumerate(bare):
        if cell.casefold() in MISSING | {"0"} and not has_failed(cell):
            continue
        part, year = spellings.numeric_parts(cell), spellings.year_of(cell)
        span = spellings.in_order(part, orders[0]) if part else spellings.span(year or 0)
        if not (span := span or spellings.plain_date(cell, from_1904=table.from_1904)):
            raise InputError(
                f"{table.place((cells.codes == k).argmax())}: {quoted(cell)} is not a year or a "
                "date. Correct it, or leave it empty."
            )
        middle = span[0] + (span[1] - span[0]) / 2
        whole_year = (span[1] - span[0]).days > 31
        years[k] = middle.year + (0.5 if whole_year else middle.timetuple().tm_yday / 365.25)
    return years[cells.codes]

"""Columns that tell of an animal's life: its sex, birth, death, mother and first calving."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from resight._tables.core import Table
from resight._tables.findings import Findings
from resight._tables.grid import Column
from resight._tables.limits import YEARS
from resight._tables.meanings import BIRTH, DEATH
from resight._tables.spellings import year_of
from resight.histories.conventions import is_placeholder
from resight.histories.reading import fields, names
from resight.histories.reading.dates import Dates, read_dates, written
from resight.histories.reading.deaths import Death, deaths_at
from resight.histories.reading.identity import column_naming
from resight.histories.reading.options import Options

_BETWEEN = re.compile(r"(\d{4})\s*(?:[-\u2013:]|to)\s*(\d{4})")
_BEFORE = re.compile(r"(?:<=?|\u2264|before|pre-?)\s*(\d{4})", re.IGNORECASE)
_AFTER = re.compile(r"(?:>=?|\u2265|after)\s*(\d{4})", re.IGNORECASE)

type Limits = tuple[Dates, Dates]


@dataclass(frozen=True, kw_only=True)
class Lives:
    """The rows of one table. An empty ID is a calf that is not in the catalogue.

    ``birth`` holds the two ends of what the column of births says, and ``limits`` those of the
    columns of earliest and latest births.
    """

    table: Table
    ids: Sequence[str]
    sex: Sequence[str]
    mother: Sequence[str]
    birth: Limits
    limits: Limits
    first_calving: Dates
    death: Dates
    deaths: list[Death]


def animal_ids(table: Table, known: Sequence[str], options: Options, found: Findings) -> list[str]:
    """The IDs in a table of animals, with placeholders made empty."""
    table.require_rows()
    if (column := column_naming(table, known, options)) is None:
        column = table.match(("calf", "calf id"))
    if column is None:
        raise table.lacks("--animals", "a column 'id'")
    found.used(table, "animal", column)
    dropped = {name.casefold() for name in options.drop_ids}
    return ["" if is_placeholder(v) or v.casefold() in dropped else v for v in table.text(column)]


def read_lives(
    table: Table, ids: Sequence[str], options: Options, found: Findings, *, with_deaths: bool
) -> Lives:
    """Whichever of these columns a table has."""
    table = replace(table, ids=Column.of_cells(ids))

    def column(purpose: str, usual: Sequence[str]) -> int | None:
        # Of a date and a year, the earlier name is the finer; two of one name are a doubt.
        if (k := found.column(table, purpose, usual)) is None:
            return None
        for other in table.find(*usual):
            for i in np.flatnonzero(_unknown(table, k) & ~_unknown(table, other))[:1]:
                found.faults.append(
                    f"{table.place(i)}: the {purpose} is under {table.title(other)} here, and "
                    f"under {table.title(k)} in other rows. Put them in one column, which may mix "
                    "years and dates."
                )
        return k

    born, died = column("birth", BIRTH), column("death", DEATH * with_deaths)
    mother, calving = column("mother", names.MOTHER), column("first calving", names.FIRST_CALVING)
    earliest = column("earliest birth", names.BIRTH_LIMITS[0])
    latest = column("latest birth", names.BIRTH_LIMITS[1])
    death = _dates(table, died, options, found)
    named, sex = np.array(ids) != "", fields.sexes(table, found)
    return Lives(
        table=table,
        ids=ids,
        sex=sex.values[sex.codes].tolist(),
        mother=[""] * len(table) if mother is None else _mothers(table.text(mother), ids),
        birth=(_dates(table, born, options, found, 0), _dates(table, born, options, found, 1)),
        limits=(_dates(table, earliest, options, found), _dates(table, latest, options, found)),
        first_calving=_dates(table, calving, options, found),
        death=death,
        deaths=[] if died is None else deaths_at(table, ids, [died], death, named),
    )


def _unknown(table: Table, column: int) -> NDArray[np.bool_]:
    return table.missing(column) | (table.numbers(column) == 0)


def _mothers(cells: NDArray[np.object_], ids: Sequence[str]) -> list[str]:
    """A column of numbers with gaps is often saved as 1001.0, and its gaps as 0."""
    known = set(ids)
    tidy = (cell if cell in known else re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in cells)
    return ["" if is_placeholder(cell) or cell in {"0"} - known else cell for cell in tidy]


def _dates(
    table: Table, column: int | None, options: Options, found: Findings, end: int | None = None
) -> Dates:
    """A column of years or dates in which 0 is unknown; or one ``end`` of ranges of years."""
    if column is None:
        never = np.full(len(table), np.datetime64("NaT", "D"))
        return Dates(never, never, never, np.ones(len(table), bool))
    cells = table.columns[column]
    values = ["" if re.fullmatch(r"0([.,]0+)?", cell) else _end(cell, end) for cell in cells.values]
    plain = Column(cells.codes, np.array(values, dtype=object))
    alone = replace(table, header=(table.header[column],), columns=(plain,))
    # The later end repeats the earlier one's faults.
    dates = read_dates(
        alone, [0], replace(options, date_column=()), Findings() if end else found, of_deaths=True
    )
    early = dates.earliest < np.datetime64(f"{YEARS[0]}-01-01")
    found.conflict_each(
        early & (not end),
        lambda i: (
            f"{table.place(i)}: {written(table, [column], i)} under {table.title(column)} is not a "
            f"year or a date{table.whose(i)}. Write years in full."
        ),
        "date",
    )
    dates.earliest[early] = dates.latest[early] = np.datetime64("NaT", "D")
    return dates


def _end(cell: str, end: int | None) -> str:
    if re.fullmatch(r"\d[,.\s]\d{3}|\d{4}/\d{4}", cell) and (year := year_of(cell)):
        return str(year)
    if end is None:
        return cell
    if match := _BETWEEN.fullmatch(cell):
        return match[end + 1]
    for side, pattern in enumerate((_AFTER, _BEFORE)):
        if match := pattern.fullmatch(cell):
            return match[1] if side == end else ""
    return cell

"""Reading draws of vital rates from the tables that other programs write."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.concerns import Concern, from_sentences
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._tables.numbers import is_error
from resight._tables.table import Table, name_key, read_table

type Label = int | None
type Draws = dict[Label, NDArray[np.float64]]

_QUANTITIES = {
    **dict.fromkeys(("survival", "phi"), "survival"),
    **dict.fromkeys(("recruitment", "f"), "recruitment"),
    **dict.fromkeys(("growth", "lambda"), "growth"),
    **dict.fromkeys(("abundance", "n"), "abundance"),
}
_COLUMN = re.compile(rf"({'|'.join(_QUANTITIES)})(?:[\s_.(\[-]*(\d{{1,9}})[\s.)\]]*)?", re.I)
_UNCHECKED = Concern(
    "made_elsewhere",
    "note",
    ("abundance", "trend", "survival", "recruitment", "projection"),
    "These draws were made elsewhere, so resight has not checked their convergence.",
)


def read_draws(source: pd.DataFrame | PathLike, largest: dict[str, float]) -> dict[str, Any]:
    """The fields of `VitalRates`, none above its ``largest``, from a wide or a long table."""
    table = read_table(source, is_header=lambda cells: sum(map(_is_rate, cells)) >= 2)
    # CmdStan reports its adaptation and timing in comments among the draws.
    table = table.take(~table.columns[0].test(lambda cell: cell[:1] == "#" and not is_error(cell)))
    columns = _columns(table)
    if not len(table):
        raise InputError(f"{table.name} has a header but no draws. Check that it is complete.")
    rows = _long_rows(table, columns)
    draws = {
        quantity: {
            label if year is None else year: _numbers(
                table, column, chosen, largest.get(quantity, largest["recruitment"])
            )
            for label, column in labelled.items()
            for year, chosen in _occasions(table, quantity, column, rows).items()
        }
        for quantity, labelled in columns.items()
    }

    second = "recruitment" if "recruitment" in draws else "growth"
    labels = _shared_labels(table, draws["survival"], draws[second], second)
    survival, other = (
        np.column_stack([draws[quantity].get(label, draws[quantity].get(None)) for label in labels])  # type: ignore[misc]
        for quantity in ("survival", second)
    )
    recruitment = other if second == "recruitment" else other - survival
    if (below := np.argwhere(recruitment < -1e-9)).size:
        draw, interval = below[0]
        raise InputError(
            f"{table.name}, draw {draw + 1}: growth {other[draw, interval]:g} is below survival "
            f"{survival[draw, interval]:g}. Give growth as lambda = survival + recruitment, not r."
        )
    ((counted, abundance),) = draws["abundance"].items()
    start = labels[-1] if counted is None else counted
    concerns = (_UNCHECKED, *from_sentences(table.warnings, "data"))
    rates = {"survival": survival, "recruitment": recruitment, "abundance": abundance}
    return rates | {"labels": labels, "start": start, "concerns": concerns}


def _is_rate(name: str) -> bool:
    return _COLUMN.fullmatch(name) is not None


def _columns(table: Table) -> dict[str, dict[Label, int]]:
    """For each quantity that is used, the position of its column for each label."""
    columns: dict[str, dict[Label, int]] = {}
    for position, name in enumerate(table.header):
        if match := _COLUMN.fullmatch(name):
            labelled = columns.setdefault(_QUANTITIES[match[1].lower()], {})
            label = int(match[2]) if match[2] else None
            if label in labelled or (labelled and None in (label, *labelled)):
                earlier = table.header[labelled.get(label, next(iter(labelled.values())))]
                raise InputError(
                    f"{table.name}: the columns '{earlier}' and '{name}' give the same quantity. "
                    "Remove one of them."
                )
            labelled[label] = position
    if "recruitment" in columns:
        columns.pop("growth", None)
    for present, names in (
        ("survival" in columns, "survival (or phi)"),
        ("recruitment" in columns or "growth" in columns, "recruitment (or f, growth or lambda)"),
        ("abundance" in columns, "abundance (or N)"),
    ):
        if not present:
            raise InputError(
                f"{table.name} has no column of {names}. Its columns are: {table.listing()}. "
                "Rename one, adding the year if it varies, as in phi[2001]."
            )
    latest = max(columns["abundance"], key=lambda label: label or 0)
    return {**columns, "abundance": {latest: columns["abundance"][latest]}}


def _long_rows(table: Table, columns: dict[str, dict[Label, int]]) -> dict[Label, NDArray[np.intp]]:
    """The rows of each year, with draws in one order; under None, every row of a wide table."""
    years = table.find("year", "occasion", "interval", "to")
    if not years:
        return {None: np.arange(len(table))}
    keys = table.find("chain", "draw", "iteration", "iter", "sample")
    indexed = any(None not in labelled for labelled in columns.values())
    if indexed or all(name_key(table.header[key]) == "chain" for key in keys):
        raise InputError(
            f"{table.name} has the column '{table.header[years[0]]}', so each row should be one "
            "year of one draw. Add a column 'draw' and keep years out of the other names, or give "
            "one row to each draw."
        )
    year = table.numbers(years[0])
    for row in np.flatnonzero(~((year % 1 == 0) & (np.abs(year) < 1e9)))[:1]:
        raise InputError(
            f"{table.place(row)}: the year is {table.text(years[0])[row]!r}. Give a whole number."
        )
    draw, names = pd.MultiIndex.from_arrays([table.text(key) for key in keys]).factorize()
    distinct, column = np.unique(year.astype(int), return_inverse=True)
    for row in np.flatnonzero(pd.Index(draw * len(distinct) + column).duplicated())[:1]:
        raise InputError(
            f"{table.place(row)} repeats a draw's year {year[row]:.0f}. Keep one row for each, or "
            "add a column 'chain'."
        )
    for short in np.flatnonzero(np.bincount(draw) < len(distinct))[:1]:
        raise InputError(
            f"{table.name}: draw {', '.join(names[short])} lacks the year "
            f"{np.setdiff1d(distinct, year[draw == short])[0]}. Give every draw the same years."
        )
    order = np.lexsort((draw, column)).reshape(len(distinct), -1)
    return dict(zip(distinct.tolist(), order, strict=True))


def _occasions(
    table: Table, quantity: str, column: int, rows: dict[Label, NDArray[np.intp]]
) -> dict[Label, NDArray[np.intp]]:
    """The years in which a column is filled in: for abundance, the latest of them alone."""
    missing = table.missing(column)
    filled = {year: chosen for year, chosen in rows.items() if not missing[chosen].all()} or rows
    return dict([*filled.items()][-1:]) if quantity == "abundance" else filled


def _numbers(table: Table, column: int, rows: NDArray[np.intp], most: float) -> NDArray[np.float64]:
    values = table.quantities(column)[rows]
    for row in rows[~((values >= 0) & (values <= most))][:1]:
        wanted = "a probability, not a logit or a percentage" if most == 1 else "0 or more"
        if np.isnan(table.numbers(column)[row]):
            wanted = "a plain number, or remove the row"
        raise InputError(
            f"{table.place(row)}: '{table.header[column]}' is {table.text(column)[row]!r}. "
            f"Give {wanted}."
        )
    return values


def _shared_labels(table: Table, survival: Draws, other: Draws, name: str) -> tuple[int, ...]:
    """The intervals, in order. A rate without a label holds for all of them."""
    first, second = ({label for label in draws if label is not None} for draws in (survival, other))
    if first and second and first != second:
        raise InputError(
            f"{table.name}: survival and {name} cover different intervals; only one of them has "
            f"{min(first ^ second)}. Label both by the occasion that ends the interval."
        )
    return tuple(sorted(first | second)) or (1,)

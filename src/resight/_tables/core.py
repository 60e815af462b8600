"""A table of text, whatever it was read from.

    table.header                # column names; "column 1", ... if not table.has_header
    table.find("age", "years")  # positions of columns so named, ignoring case and punctuation
    table.match(("age", "years"), given, "--age-column")  # the one column to use, or None
    table.text(k)               # the cells, trimmed; "" where empty
    table.numbers(k)            # the cells as floats; NaN where not a number
    table.quantities(k)         # the same, but 1,210 is refused if it could be read two ways
    table.missing(k)            # True for "", NA and the like
    table.place(i)              # "file.csv, row 12", as a spreadsheet numbers it, for messages

Cells are never converted, so ``007`` and ``NA`` stay what they are.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import quoted, some
from resight._tables.grid import Column
from resight._tables.numbers import column_numbers, decimal_marks

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "\u2013"}
    | {"\u2014", ".", "?", "??", "???", "unknown", "unk", "#ref!", "#value!", "#name?"}
)


@lru_cache(maxsize=16_384)
def name_key(name: str) -> str:
    """A column name without case, accents, punctuation or a unit in brackets."""
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=.)[(\[].*[)\]]\s*$", "", name).casefold())
    return "".join(filter(str.isalnum, plain))


def is_none(given: str | Sequence[str]) -> bool:
    """Whether a column option says that there is no such column."""
    return (given if isinstance(given, str) else ",".join(given)).casefold() == "none"


@dataclass(frozen=True)
class Table:
    """Data rows of text under a header.

    ``rows`` are their numbers in the source, and ``reach`` is how many of the columns each
    row has: fewer than all where a line of text ends early. ``ids`` names each row's animal, once
    that is known, and ``sheets`` its sheet, where several were read. In a table that was
    ``turned``, rows were the columns of the source.
    """

    name: str
    header: tuple[str, ...]
    has_header: bool
    columns: tuple[Column, ...]
    rows: NDArray[np.int64]
    reach: NDArray[np.int64]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    guessed_encoding: bool = False
    checksum: str = ""
    from_1904: bool = False
    turned: bool = False
    ids: Column | None = None
    sheets: Column | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *names: str) -> list[int]:
        """Positions of the columns that have one of ``names``."""
        wanted = set(map(name_key, names))
        return [k for k, name in enumerate(self.header) if name_key(name) in wanted]

    def has(self, name: str) -> bool:
        """Whether there is a column of that name, or of that number from 1."""
        return bool(self.find(name)) or (name.isdecimal() and 0 < int(name) <= len(self.header))

    def match(
        self,
        usual: Sequence[str],
        given: str | Sequence[str] | None = None,
        option: str = "",
        *,
        what: str = "",
        taken: Collection[int | None] = (),
    ) -> int | None:
        """The column ``given`` to ``option``, unless that is "none"; or one with a ``usual`` name.

        Blank and ``taken`` columns are passed over. Of the rest the earliest name wins, unless
        ``what`` says what is sought: then a choice between several is the user's to make.
        """
        if given:
            return None if is_none(given) else self.named(given, option)
        keys = list(map(name_key, self.header))
        wanted = dict.fromkeys(map(name_key, usual))
        found = [k for name in wanted if name in keys for k, key in enumerate(keys) if key == name]
        found = [k for k in found if k not in taken and not self.is_blank(k)]
        if what and len(found) > 1:
            raise self.undecided(sorted(found), what, option)
        return found[0] if found else None

    def undecided(self, columns: Sequence[int], what: str, option: str) -> InputError:
        """The refusal where several columns could serve."""
        titles = " or ".join(map(self.title, columns))
        by_number = ", by its number" * any(len(self.find(self.header[k])) > 1 for k in columns)
        return InputError(
            f"{self.name}: {what} could be in {titles}. Choose one with {option}{by_number}."
        )

    def lacks(self, option: str, wanted: str) -> InputError:
        """The refusal of a table that was given to ``option`` without the columns for it."""
        return InputError(f"{self.name}: {option} needs {wanted}, but has: {self.listing()}.")

    def require_rows(self) -> None:
        """Refuse a table that is only a header."""
        if not len(self):
            raise InputError(f"{self.name} has a header but no rows. Is it the right file?")

    def named(self, name: str | Sequence[str], option: str) -> int:
        """The column given to ``option``, by name or number from 1; of several, the first here."""
        if not isinstance(name, str):
            name = next(filter(self.find, (",".join(name), *name)), ",".join(name))
        found = [k for k, title in enumerate(self.header) if title == name] or self.find(name)
        found = found or [k for k in range(len(self.header)) if name == str(k + 1)]
        if len(found) != 1:
            raise InputError(
                f"{self.name} has {len(found) or 'no'} columns named '{name}'. Give {option} the "
                f"name or the number of one of: {self.listing()}."
            )
        return found[0]

    def listing(self) -> str:
        """The column names, for a message."""
        return some((name[:40] for name in self.header), 30)

    def title(self, column: int) -> str:
        """A column's name for a message, with its number if another has the same."""
        twin = len(self.find(self.header[column])) > 1
        return quoted(self.header[column]) + f" (column {column + 1})" * twin

    def text(self, column: int) -> NDArray[np.object_]:
        """The cells of a column."""
        return self.columns[column].values[self.columns[column].codes]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """The cells of a column as numbers; NaN where they are not."""
        return self._numbers(column)[0]

    def quantities(self, column: int) -> NDArray[np.float64]:
        """`numbers`, or an error if a point or a comma could mark thousands or decimals."""
        numbers, doubtful = self._numbers(column)
        for i in np.flatnonzero(doubtful)[:1]:
            raise InputError(
                f"{self.place(i)}: {self.title(column)} is {quoted(self.columns[column].cell(i))}"
                f"{self.whose(i)}, which could have decimals or a thousands separator. Write "
                f"{numbers[i] * 1000:.0f} or {numbers[i]:.4f}, and likewise in the other rows."
            )
        return numbers

    def _numbers(self, column: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        cells = self.columns[column]
        numbers, doubtful = column_numbers(
            cells.values, lambda: decimal_marks(v for c in self.columns for v in c.values[:200])
        )
        return numbers[cells.codes], doubtful[cells.codes]

    def missing(self, column: int) -> NDArray[np.bool_]:
        """Which cells of a column are empty, or say that the value is not known."""
        return self.columns[column].where(MISSING)

    def is_blank(self, column: int) -> bool:
        """Whether every cell of a column is missing."""
        return all(value.casefold() in MISSING for value in self.columns[column].values)

    def numbers_rows(self, column: int) -> bool:
        """Whether a column rises by one from row to row, for three rows or more."""
        distinct = len(self.columns[column].values) == len(self) > 2
        return distinct and bool((np.diff(self.numbers(column)) == 1).all())

    def place(self, index: int | np.integer) -> str:
        """Where data row ``index`` is, for a message."""
        return f"{self.name}, {self.row(index)}"

    def row(self, index: int | np.integer) -> str:
        """`place` without the name of the file."""
        sheet = f"sheet {quoted(self.sheets.cell(index))}, " if self.sheets else ""
        return f"{sheet}{'column' if self.turned else 'row'} {self.rows[index]}"

    def some_rows(self, marked: NDArray[np.bool_]) -> str:
        """The first few of the marked rows, for a message."""
        if self.sheets or self.turned:
            return f"the first in {self.row(marked.argmax())}"
        return f"row {some(dict.fromkeys(self.rows[marked].tolist()), 5)}"

    def whose(self, index: int | np.integer) -> str:
        """`` for 'A12'``, to follow what is wrong with a cell; empty if the animal is not known."""
        return f" for {quoted(name)}" if self.ids and (name := self.ids.cell(index)) else ""

    def stacked(self, columns: list[int]) -> "Table":
        """The rows once for each of ``columns``, the first of which holds them all end to end."""
        cells = Column.joined([self.columns[k] for k in columns])
        return self.take(np.tile(np.arange(len(self)), len(columns))).with_column(columns[0], cells)

    def with_column(self, column: int, cells: Column) -> "Table":
        """The table with other cells in one column."""
        return replace(self, columns=(*self.columns[:column], cells, *self.columns[column + 1 :]))

    def take(self, keep: NDArray[np.bool_] | NDArray[np.int64]) -> "Table":
        """The table of some rows alone."""
        if keep.all() if keep.dtype == bool else np.array_equal(keep, np.arange(len(self))):
            return self
        return replace(
            self,
            columns=tuple(column.take(keep) for column in self.columns),
            rows=self.rows[keep],
            reach=self.reach[keep],
            ids=self.ids and replace(self.ids, codes=self.ids.codes[keep]),
            sheets=self.sheets and self.sheets.take(keep),
        )

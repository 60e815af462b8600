"""Rows of cells, held by column as codes into each column's distinct values.

Parsers then work once per distinct value, which is what makes a log of millions of rows cheap.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import batched, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.files import FORMULA_STARTS
from resight._tables.limits import require_size
from resight._tables.sheets import as_text
from resight._tables.text import Text

type Coded = tuple[NDArray[np.integer], NDArray[Any]]

_CHUNK_ROWS = 5_000
_CHUNK_CELLS = 1_000_000
_CELL_BYTES = 32
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_GUARDED = tuple(f"'{start}" for start in FORMULA_STARTS)


@dataclass(frozen=True)
class Column:
    """Cell k is ``values[codes[k]]``. ``padded`` values occur with and without stray spaces."""

    codes: NDArray[np.integer]
    values: NDArray[np.object_]
    padded: frozenset[str] = frozenset()

    @classmethod
    def of(cls, codes: NDArray[np.integer], raw: Iterable[str]) -> "Column":
        """Trim the values, and merge those that then agree."""
        spellings = list(raw)
        trimmed = [trim(cell) for cell in spellings]
        merged, values = np.arange(len(trimmed)), np.array(trimmed, dtype=object)
        if trimmed != spellings or len(set(trimmed)) < len(trimmed):
            merged, values = pd.factorize(values)
        padded = frozenset(values[np.bincount(merged, minlength=len(values)) > 1])
        return cls(merged.astype(np.min_scalar_type(len(values)))[codes], values, padded)

    @classmethod
    def of_cells(cls, cells: Iterable[str]) -> "Column":
        """A column from the text of each row."""
        return cls.of(*pd.factorize(np.array(list(cells), dtype=object)))

    @classmethod
    def joined(cls, parts: Sequence["Column"]) -> "Column":
        """Several columns end to end."""
        merged, values = pd.factorize(np.concatenate([part.values for part in parts]))
        starts = np.cumsum([0, *(len(part.values) for part in parts)])
        codes = np.concatenate([merged[starts[k] :][part.codes] for k, part in enumerate(parts)])
        return cls(codes, values, frozenset().union(*(part.padded for part in parts)))

    def take(self, rows: NDArray[np.integer] | NDArray[np.bool_]) -> "Column":
        """The column of those rows alone."""
        codes, used = pd.factorize(self.codes[rows])
        return Column(codes.astype(self.codes.dtype), self.values[used], self.padded)

    def cell(self, row: int | np.integer) -> str:
        """The text in one row."""
        return self.values[self.codes[row]]

    def where(self, values: Iterable[str]) -> NDArray[np.bool_]:
        """Which cells are one of the lower-case ``values``, in any letter case."""
        wanted = frozenset(values)
        return self.test(lambda value: value.casefold() in wanted)

    def test(self, holds: Callable[[str], object]) -> NDArray[np.bool_]:
        """Which cells pass a test."""
        return np.array([bool(holds(value)) for value in self.values], bool)[self.codes]


def trim(cell: str) -> str:
    """A cell without stray spaces, or the guards that keep spreadsheets from converting it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    if not cell or cell[0] not in "'=":
        return cell
    if cell.startswith(_GUARDED):
        return cell[1:].strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def from_rows(rows: Iterator[list[str]], name: str) -> list[Column]:
    """The columns of rows that may differ in length."""
    chunks = (
        [np.array(cells[1:], dtype=object) for cells in zip_longest([""], *chunk, fillvalue="")]
        for chunk in batched(rows, _CHUNK_ROWS)
    )
    return [Column.of(*column) for column in _stacked(chunks, name)]


def from_text(text: Text) -> tuple[list[Column], NDArray[np.int64]]:
    """The columns of a text file, and the number of cells in each of its rows.

    A first pass finds the size and any stray quote. Then pandas parses cells as bytes of fixed
    width, several times faster than making a Python string of each, and columns that do not fit
    that width are parsed again.
    """
    text, separator = text.delimited()
    widths = _widths(text, separator)
    width = int(widths.max(initial=0))
    require_size(len(widths) - 1, width, text.name)

    def parse(columns: list[int], dtype: str) -> list[Coded]:
        # A first row of full width stops pandas from judging the width by itself.
        with pd.read_csv(
            io.BytesIO((separator.join("x" * width) + "\n").encode() + text.content),
            sep=separator,
            usecols=columns,
            index_col=False,
            dtype=dtype,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=_CHUNK_CELLS // width,
        ) as frames:
            chunks = ([np.asarray(cells, dtype) for _, cells in frame.items()] for frame in frames)
            return _stacked(chunks, text.name)

    with suppress(pd.errors.ParserError):
        parsed = parse(list(range(width)), f"S{_CELL_BYTES}") if width else []
        if parsed and len(parsed[0][0]) == len(widths):
            cut = [k for k, (_, values) in enumerate(parsed) if _may_be_cut(values)]
            whole = dict(zip(cut, parse(cut, "object") if cut else [], strict=True))
            return [
                Column.of(*whole[k])
                if k in whole
                else Column.of(codes, map(bytes.decode, values.tolist()))
                for k, (codes, values) in enumerate(parsed)
            ], widths
    # pandas trips over some mixtures of blank lines, spaces and quotes.
    return from_rows(text.rows(separator, strict=False), text.name), widths


def _may_be_cut(values: NDArray[np.bytes_]) -> bool:
    return bool((np.strings.str_len(values) == _CELL_BYTES).any())


def _widths(text: Text, separator: str) -> NDArray[np.int64]:
    try:
        return np.fromiter(map(len, text.rows(separator, strict=True)), np.int64)
    except csv.Error:
        pass
    widths = []
    with suppress(csv.Error):
        for cells in text.rows(separator, strict=False):
            if re.search(r"\n.", "".join(cells)):
                break
            widths.append(len(cells))
        else:
            return np.array(widths)
    raise InputError(
        f"{text.name}, row {len(widths) + 1}: a cell runs on into later rows, most likely after a "
        '" that is never closed. Remove or close it.'
    )


def _stacked(chunks: Iterable[list[NDArray[Any]]], name: str) -> list[Coded]:
    """Join chunks, each a list of columns, end to end. Columns that a chunk lacks are empty."""
    parts: list[list[Coded]] = []
    rows = 0
    for chunk in chunks:
        size, nothing = len(chunk[0]), np.full(1, "", chunk[0].dtype)
        require_size(rows + size - 1, max(len(parts), len(chunk)), name)
        parts += [[(np.zeros(rows, np.uint8), nothing)] for _ in range(len(parts), len(chunk))]
        for part, cells in zip_longest(parts, chunk):
            part.append((np.zeros(size, np.uint8), nothing) if cells is None else _coded(cells))
        rows += size
    columns = []
    while parts:
        part = parts.pop(0)
        merged, spellings = _coded(np.concatenate([values for _, values in part]))
        starts = np.cumsum([0, *(len(values) for _, values in part)])
        joined = np.concatenate([merged[starts[k] :][codes] for k, (codes, _) in enumerate(part)])
        columns.append((joined, spellings))
    return columns


def _coded(cells: NDArray[Any]) -> Coded:
    if cells.dtype == object:
        codes, values = pd.factorize(cells)
    else:
        words = np.ascontiguousarray(cells).view(np.uint64).reshape(len(cells), _CELL_BYTES // 8)
        codes, values = combined([words[:, 0], *filter(np.any, words.T[1:])])
        values = cells[values]
    return codes.astype(np.min_scalar_type(len(values))), values


def combined(keys: Sequence[NDArray[Any]]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """A code for each distinct combination of ``keys``, and a row at which each occurs."""
    codes, values = pd.factorize(keys[0])
    for key in keys[1:]:
        more, distinct = pd.factorize(key)
        codes, values = pd.factorize(codes * len(distinct) + more)
    rows = np.empty(len(values), np.intp)
    rows[codes] = np.arange(len(codes))
    return codes, rows


def from_frame(frame: pd.DataFrame, name: str) -> list[Column]:
    """The columns of a data frame, as text."""
    require_size(*frame.shape, name)
    columns = []
    for _, cells in frame.items():
        try:
            codes, values = pd.factorize(cells)
        except TypeError:
            codes, values = pd.factorize(cells.map(str))
        columns.append(Column.of(codes, [*map(as_text, values), ""]))
    return columns

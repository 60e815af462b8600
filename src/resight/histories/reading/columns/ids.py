"""Animal IDs. They are text, and placeholders are never animals."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from resight._tables.core import Table
from resight._tables.findings import Findings, counted, quoted, some
from resight.histories.conventions import is_placeholder
from resight.histories.reading.common.options import Options


def names_animal(table: Table, column: int, options: Options, found: Findings) -> NDArray[np.bool_]:
    """Which rows have a true ID. The others are counted as dropped."""
    cells = table.columns[column]
    asked = cells.where(name.casefold() for name in options.drop_ids)
    unasked = cells.test(is_placeholder) & ~asked
    counts = np.bincount(cells.codes[asked | unasked])
    for value, count in sorted((cells.values[k], counts[k]) for k in np.flatnonzero(counts)):
        found.leave_out("dropped", f"ID is {quoted(value) if value else 'blank'}", count)
    if unasked.any():
        values = [quoted(v) if v else "blank" for v in np.unique(table.text(column)[unasked])]
        found.note(
            "placeholder_ids",
            f"{table.name}: dropped {counted(unasked.sum(), 'row')} whose ID is {some(values)}, as "
            f"that names no animal ({table.some_rows(unasked)}).",
        )
    if padded := sorted(cells.padded - {""}):
        found.note(
            "padded_ids",
            f"{table.name}: IDs that differ only in spaces around them are read as one animal: "
            f"{some(map(quoted, padded))}.",
        )
    if table.guessed_encoding and (odd := [v for v in cells.values if not v.isascii()]):
        found.note(
            "guessed_encoding",
            f"{table.name} is not UTF-8 and was read as Windows-1252.",
            f"If IDs such as {quoted(odd[0])} look wrong, give `--encoding`.",
        )
    return ~(asked | unasked)


def made_distinct(labels: Sequence[str]) -> list[str]:
    """Number the later uses of a label, as in ``A``, ``A #2``."""
    taken, uses = set(labels), Counter[str]()
    names = []
    for label in labels:
        uses[label] += 1
        name = label
        if uses[label] > 1:
            while (name := f"{label} #{uses[label]}") in taken:
                uses[label] += 1
            taken.add(name)
        names.append(name)
    return names

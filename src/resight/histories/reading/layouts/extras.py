"""The columns of a history table that are neither IDs, histories, counts nor groups."""

import numpy as np
from numpy.typing import NDArray

from resight._tables.core import Table
from resight._tables.findings import Findings, quoted
from resight._tables.meanings import DEATH
from resight.histories.arrays import last_true
from resight.histories.conventions import EDIT_SEPARATOR
from resight.histories.reading.columns import names
from resight.histories.reading.columns.doubts import account_for_columns, warn_of_mixtures
from resight.histories.reading.common.draft import Draft
from resight.histories.reading.common.options import Options
from resight.histories.reading.layouts.occasions import possible_occasions
from resight.histories.reading.layouts.records import Records

OWN_COLUMNS = ("alive_until", "dead_by", "source", "edited")


def read_own_columns(
    draft: Draft, table: Table, record: NDArray[np.int64], found: Findings
) -> None:
    """The columns in which `Histories.to_csv` keeps known fates and edits."""
    index = {str(label): t for t, label in enumerate(draft.labels)}
    for key in ("alive_until", "dead_by"):
        if (column := names.first_of(table, [key])) is None:
            continue
        found.used(table.name, key, table.header[column])
        cells, given = table.text(column)[record], ~table.missing(column)[record]
        occasion = np.array([index.get(cell.removesuffix(".0"), -1) for cell in cells])
        least = draft.alive_until + 1 if key == "dead_by" else last_true(draft.detections)
        found.fault_each(
            [
                f"{table.place(record[i])}: {key} is {quoted(cells[i])}{table.whose(record[i])}, "
                "which is not an occasion "
                f"{'after' if key == 'dead_by' else 'at or after'} the animal's last sighting. "
                "Correct it, or leave it blank."
                for i in np.flatnonzero(given & (occasion < least))
            ]
        )
        setattr(draft, key, np.where(given & (occasion >= least), occasion, getattr(draft, key)))
    if (column := names.first_of(table, ["edited"])) is not None:
        notes = (note for note in table.columns[column].values if note.startswith("Edited"))
        draft.edits = tuple(edit for note in notes for edit in note.split(EDIT_SEPARATOR))


def report_unused(table: Table, records: Records, options: Options, found: Findings) -> None:
    """Name the columns that were ignored, and warn of those that perhaps should not be."""
    lives = names.life_columns(table)
    replaced = table.find(*DEATH) if "deaths" in options.given else []
    ignored = lives if options.given.get("animals") == "none" else replaced
    found.positions[table.name] |= {*table.find(*OWN_COLUMNS), *lives} - {*ignored}
    unused = account_for_columns(table, found)
    warn_of_mixtures(table, unused, options, found)
    uncounted = unused and not records.ids and "count" not in found.columns[table.name]
    summarised = uncounted and (
        not table.has_header or len(np.unique(records.marks, axis=0)) == len(table)
    )
    guessed = "occasions" in found.columns[table.name] and not options.occasion_columns
    marked = possible_occasions(table) if unused and guessed else []
    for k in (k for k in unused if k not in lives):
        title, numbers = quoted(table.header[k]), table.numbers(k)
        if k in marked and (numbers == 1).any():
            found.moderate(
                "occasion_ignored",
                f"{table.name}: {title} looks like an occasion, but is not read as one.",
                "If it is one, correct its heading or give `--occasion-columns`.",
            )
        elif (
            (summarised or k in table.find(*names.COUNT))
            and (numbers % 1 == 0).all()
            and numbers.max() > 1
            and (numbers != (records.marks == 1).sum(axis=1)).any()
        ):
            found.moderate(
                "counts_ignored",
                f"{table.name}: each row is read as one animal.",
                f"If {title} counts the animals with each history, head it 'freq'; if it is an "
                "occasion, give `--occasion-columns`.",
            )

"""What the columns that were not used say against a reading."""

import re
from collections.abc import Collection

from resight._tables import meanings
from resight._tables.core import Table, name_key
from resight._tables.findings import Findings, counted, quoted, some
from resight._tables.numbers import has_failed
from resight._tables.where import column_of, where_option
from resight.histories.reading.common.options import Options

_PART = r"(side|dorsal|fin|flank|d|s)?"
_LEFT = re.compile(rf"(left|l|izq\w*|links|gauche|esq\w*|sinistr[oa]){_PART}")
_RIGHT = re.compile(rf"(right|r|der|derech[oa]|rechts|droite?|dir\w*|destr[oa]){_PART}")
_BOTH = re.compile(r"both(sides)?|b|lr|rl|leftright|ambos|beide|lesdeux|entrambi")
_ABSENT = re.compile(r"absent|notseen|notdetected|notobserved|ausente")


def account_for_columns(table: Table, found: Findings) -> list[int]:
    """Record the columns that were ignored and return them; warn of failed formulas in the rest."""
    used = ", ".join(["", *found.columns.get(table.name, {}).values(), ""])
    used_too = found.positions.get(table.name, ())
    unused = [
        k
        for k, title in enumerate(table.header)
        if k not in used_too and (f", {title}, " not in used or table.header.index(title) < k)
    ]
    found.ignored[table.name] = [table.header[k] for k in unused]
    for k in (k for k in range(len(table.header)) if k not in unused):
        cells = table.columns[k]
        if "#" in "".join(cells.values) and (failed := cells.test(has_failed)).any():
            row = failed.argmax()
            found.moderate(
                "failed_formula",
                f"{table.place(row)}: {table.title(k)} is "
                f"{quoted(cells.cell(row))}{table.whose(row)}. A formula has failed in "
                f"{counted(failed.sum(), 'row')}, where the value is read as unknown.",
            )
    return unused


def warn_of_mixtures(
    table: Table, unused: Collection[int], options: Options, found: Findings
) -> None:
    """Warn of species, sides and absences that are pooled, unless ``--where`` chose them."""
    chosen = [column_of(condition) for condition in options.where]
    settled = {table.named(name, "--where") for name in chosen if table.has(name)}
    species = meanings.mixed_species(table)
    if species and species[0] in unused and species[0] not in settled:
        k, values = species
        found.serious(
            "several_species",
            f"{table.name}: {table.title(k)} has several species ({some(map(quoted, values))}). "
            "They are read as one population, and animals that share an ID as one animal.",
            f"Keep one species with {where_option(table, k, values[:1])}.",
        )
    for k, values in meanings.categories(table).items():
        if k not in unused or k in settled:
            continue
        left, right, both, absent = (
            [value for value in values if kind.fullmatch(name_key(value))]
            for kind in (_LEFT, _RIGHT, _BOTH, _ABSENT)
        )
        if left and right and len(left + right + both) * 2 >= len(values):
            found.moderate(
                "both_sides",
                f"{table.name}: {table.title(k)} has left and right sides. An animal whose sides "
                "were never matched counts twice.",
                f"Keep one side with {where_option(table, k, left + both)}.",
            )
        if absent and (rest := [value for value in values if value not in absent]):
            found.serious(
                "absences_as_sightings",
                f"{table.name}: rows that say {quoted(absent[0])} under {table.title(k)} are read "
                "as sightings.",
                f"If it is the animal that was absent, give {where_option(table, k, rest)}.",
            )

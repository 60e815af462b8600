"""Columns that change what a row means, whichever kind of table they are in."""

import re

import numpy as np
from numpy.typing import NDArray

from resight._tables.core import MISSING, Table, name_key

DEATH = (
    *("death date", "date of death", "death", "died", "date died", "date dead", "death year"),
    *("year of death", "year died", "dod", "recovery date", "stranding date"),
    *("yod", "death yr", "muerte", "MarkedIndividual.timeOfDeath"),
)
BIRTH = (
    *("birth", "born", "birth date", "date of birth", "date born", "dob", "birth year"),
    *("year of birth", "year born", "yob", "birth yr", "nacimiento", "naissance", "geburt"),
    "MarkedIndividual.timeOfBirth",
)
YES = frozenset({"x", "y", "yes", "true", "t", "seen", "present", "wahr", "vrai"})
NO = frozenset({"n", "no", "false", "f", "absent", "falsch", "faux"})

_FEW = 30
_TOTAL = re.compile(r"(?i)(grand )?totals?\b.*|sum:?")
_ALIVE = re.compile(r"alive|live|living|viv[oa]|vivante?|lebend|lebt|levend")
_DEAD = re.compile(r"(found|presumed)?dead|died|deceased|carcass|muert[oa]|mort[oae]?|tot|dood")
_TELLS_OF_DEATH = re.compile(
    r"(?i)(?<!not )(?<!no )(?<![^\W_])((is|found)?dead|died|deaths?|deceased|doa|carcass(es)?"
    r"|corpse|cad[a\xe1]ver|mortalit(y|ies)|necrops\w+|(road)?kill(ed)?|drowned|euthani[sz]ed"
    r"|stranded|muert[oa]|mort[oae]?|totfund|tot gefunden|dood)(?![^\W_])(?! (calf|fish|seal|prey))"
)
_SPECIES = re.compile(
    r"(encounter)?(species|especie|espece|specie|taxon|specificepithet).{0,4}"
    r"|sp|spp|art|soort|(scientific|vernacular|common)name"
)
_GENUS = re.compile(
    r"(Tursiops|Delphinus|Stenella|Sotalia|Sousa|Orcinus|Orcaella|Grampus|Globicephala|Pseudorca"
    r"|Physeter|Ziphius|Mesoplodon|Megaptera|Balaenoptera|Eubalaena|Phocoena|[A-Z]\.) ?[a-z]{4,}"
    r"|(?i:[\w' -]{3,30} (dolphin|whale|porpoise))"
)


def categories(table: Table) -> dict[int, list[str]]:
    """The values in each column that has only a few, commonest first and without the missing."""
    found = {}
    for k, column in enumerate(table.columns):
        if len(column.values) <= _FEW:
            order = np.argsort(-np.bincount(column.codes), kind="stable")
            found[k] = [cell for cell in column.values[order] if cell.casefold() not in MISSING]
    return found


def mixed_species(table: Table) -> tuple[int, list[str]] | None:
    """The column that names several species, and those species."""
    for k, values in categories(table).items():
        by_content = sum(bool(_GENUS.fullmatch(cell)) for cell in values) * 2 > len(values)
        several = len({name_key(cell) for cell in values}) > 1
        if several and (by_content or _SPECIES.fullmatch(name_key(table.header[k]))):
            return k, values
    return None


def tell_of_death(table: Table, column: int) -> NDArray[np.bool_]:
    """Which cells of a column have a word of death, or say anything under such a heading."""
    cells = table.columns[column]
    if _TELLS_OF_DEATH.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", table.header[column])):
        empty = cells.where({"0", *NO, *MISSING}) | cells.test(lambda v: _ALIVE.match(v.casefold()))
        if empty.any():
            return ~empty
    if not _TELLS_OF_DEATH.search("\n".join(cells.values[:20_000])):
        return np.zeros(len(cells.codes), bool)
    return cells.test(_TELLS_OF_DEATH.search)


def without_total(table: Table) -> Table:
    """The table without a last row that is labelled as its total."""
    last = (cells.cell(-1) for cells in table.columns if len(table) > 1)
    if not _TOTAL.fullmatch(next(filter(None, last), "")):
        return table
    return table.take(np.arange(len(table) - 1))


def fates(table: Table) -> dict[int, tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
    """For each column that calls animals alive or dead, the rows that say the one and the other."""
    found = {}
    for k, values in categories(table).items():
        words = {cell.casefold() for cell in values}
        alive, dead = (
            {w for w in words if kind.fullmatch(name_key(w))} for kind in (_ALIVE, _DEAD)
        )
        title, yes, no = name_key(table.header[k]), words & {"1", *YES}, words & {"0", *NO}
        if words == yes | no and _ALIVE.fullmatch(title):
            alive, dead = yes, no
        elif words == yes | no and title != "tot" and _DEAD.fullmatch(title):
            alive, dead = no, yes
        if alive or dead:
            found[k] = table.columns[k].where(alive), table.columns[k].where(dead)
    return found

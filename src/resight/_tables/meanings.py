"""Columns that change what a row means, whichever kind of table they are in."""

import re

import numpy as np
from numpy.typing import NDArray

from resight._tables.core import MISSING, Table, name_key
from resight._tables.grid import Column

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
_DEATH_WORD = (
    r"dead|died|death|deceased|carcass|corpse|cadaver|mortalit(y|ies)|necrops\w+|killed|drowned"
    r"|euthani[sz]ed|muert[oa]|mort[oae]?|totfund|dood"
)
_TELLS_OF_DEATH = re.compile(
    rf"(?i)(?<!not )(?<!no )(?<![^\W_])({_DEATH_WORD})(?![^\W_])(?! (calf|fish|seal|prey))"
)
_HEADS_DEATHS = re.compile(
    rf"(is|was|found|known|recovered)?({_DEATH_WORD})(flag|code|yn|event|recovery)?"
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


def tell_of_death(cells: Column) -> NDArray[np.bool_]:
    """Which cells of a column of remarks have a word of death."""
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
        elif (
            words == yes | no
            and title != "tot"
            and (_DEAD.fullmatch(title) or _HEADS_DEATHS.fullmatch(title))
        ):
            alive, dead = no, yes
        if alive or dead:
            found[k] = table.columns[k].where(alive), table.columns[k].where(dead)
    return found

"""What headings say of their columns."""

import re
from enum import IntEnum
from functools import lru_cache

from resight._tables.core import Table, name_key
from resight._tables.meanings import BIRTH, DEATH
from resight._tables.spellings import is_serial
from resight.histories.conventions import header_year

_ANIMAL = r"(individual|indiv|ind|animal|dolphin|whale|cat|catalog|catalogue|tag|band|ring)"
_ANIMAL_ID = re.compile(
    rf"(?!cat$){_ANIMAL}(s?ids?|code|name|no|num|number)?|id{_ANIMAL}|egno|individuo|individu"
)
_SOME_ID = re.compile("ids|id(code|no|num|number|name)|name|code|identity|identifier|photoid")
# Plurals are here, as they head counts of animals as often as lists of them.
_HINT = re.compile(
    "^(cod|nom|naam|tier|kenn|ident|indiv|anima|dolph|whale|delfi|dauph|bal+e[in]|e[jx]empl)"
)
_NOT_THE_ANIMAL = re.compile(
    "encounter|sighting|occurrence|survey|photo|image|frame|media|file|location|site|group|pod"
    "|school|sample|submitter|observer|user|trip|boat|vessel|record|row|event|mother|calf|conf"
    "|^mom|^mum|^dam|father|^sire"
    "|qual|date|year|status|grade|score|cert|distinct"
)
_MEASURES = frozenset(
    {"age", "length", "width", "weight", "mass", "size", "depth", "count", "svl", "ccl", "scl"}
    | {"edad", "idade", "alter", "peso", "poids", "gewicht", "talla", "taille"}
)
_STANDARD_ID = frozenset(
    map(name_key, ("MarkedIndividual.individualID", "Encounter.individualID", "Name0.value"))
) | {"organismid"}

DATE = ("date", "datetime", "fecha", "datum", "data", "eventDate", "timestamp")
YEAR = ("year", "yr", "yyyy", "yy", "ano", "annee", "jahr", "anno", "jaar", "Encounter.year")
DAY = ("day", "dd", "dia", "jour", "Encounter.day")
# Each name for the month, with its language's name for the day. Only in German is that Tag.
DAY_BY_MONTH = {
    **dict.fromkeys(("month", "mon", "mo", "mm", "mes", "mois", "Encounter.month"), "day"),
    **{"monat": "tag", "mese": "giorno", "maand": "dag"},
}
BIRTH_LIMITS = tuple(
    tuple(name for word in words for birth in BIRTH for name in (word + birth, birth + word))
    for words in (("earliest", "min", "from", "lower"), ("latest", "max", "to", "upper"))
)
MOTHER = tuple(
    word + ending
    for word in ("mother", "mothers", "mom", "mum", "dam", "madre", "mae", "mere", "mutter")
    for ending in ("", "id", "code", "no", "name")
)
FIRST_CALVING = tuple(
    start + event + ending
    for event in ("first calving", "first calf", "first birth", "first reproduction")
    for start, ending in (("", ""), ("", "year"), ("", "date"), ("year of", ""), ("year", ""))
)
OLD = re.compile("old|former|prev|orig|^from|^was|alias")
NEW = re.compile("new|curr|present|^to|^now|^id$")
START = ("start", "start date", "from", "date from", "begin", "first day", "first")
END = ("end", "end date", "to", "date to", "finish", "stop", "last day", "last")
OCCASION_NAME = ("name", "occasion", "label", "period", "primary period", "season", "session")
HISTORY = ("ch", "eh", "history", "capture history", "encounter history", "sighting history")
COUNT = ("freq", "frequency", "count", "counts", "n")
SEX = ("sex", "gender", "gender code", "sexo", "sexe", "Encounter.sex", "MarkedIndividual.sex")
REMOVED = ("removed", "removal", "loss on capture")
SEEN = (
    *("seen", "detected", "detection", "detect", "observed", "sighted", "present", "presence"),
    *("captured", "capture", "encountered", "identified", "sightings", "n sightings"),
)
PRESENT_IF_BLANK = ("occurrenceStatus", "individualCount")
LIVING = ("Encounter.livingStatus", "living status")
ENCOUNTER = (
    *("encounter", "encounter id", "encounter no", "encounter number", "enc", "sighting"),
    *("sighting id", "sighting no", "sighting number", "Encounter.sightingID"),
    *("Encounter.occurrenceID", "Occurrence.occurrenceID", "group id", "group no", "group"),
)
LATITUDE = ("latitude", "lat", "decimalLatitude", "Encounter.decimalLatitude", "Encounter.latitude")
LONGITUDE = (
    *("longitude", "lon", "long", "lng", "decimalLongitude", "Encounter.decimalLongitude"),
    "Encounter.longitude",
)
GRADES = {
    "quality": (
        *("quality", "photo quality", "image quality", "quality score", "quality grade"),
        *("qual", "pq", "q"),
    ),
    "distinctiveness": (
        *("distinctiveness", "distinctiveness score", "distinctness", "distinct", "distinctive"),
        *("fin distinctiveness", "d"),
    ),
}

_HEADER_KEYS = frozenset(map(name_key, ("id", *DATE, *YEAR, *HISTORY, *DEATH))) | _STANDARD_ID
_OTHER_KEYS = frozenset(
    map(name_key, (*SEX, *MOTHER, *BIRTH, *DEATH, *LATITUDE, *LONGITUDE, *COUNT, *YEAR, *DAY))
)


class Claim(IntEnum):
    """How strongly a heading says that its column names the animal."""

    NOT = 0
    NONE = 1
    HINT = 2
    SOME_ID = 3
    ANIMAL = 4
    ID = 5
    STANDARD = 6


@lru_cache(maxsize=1024)
def claim(title: str) -> Claim:
    """What a heading is worth as evidence. ``Dolphin 1`` counts as ``Dolphin``."""
    key = name_key(title)
    if key in _STANDARD_ID:
        return Claim.STANDARD
    if title.casefold() == "id":
        return Claim.ID
    if _ANIMAL_ID.fullmatch(key.removesuffix("1")):
        return Claim.ANIMAL
    if _SOME_ID.fullmatch(key):
        return Claim.SOME_ID
    if key in _OTHER_KEYS or _NOT_THE_ANIMAL.search(key):
        return Claim.NOT
    if key == "id1" or "id" in _words(title):
        return Claim.SOME_ID
    return Claim.HINT if _HINT.search(key) else Claim.NONE


def is_measure(title: str) -> bool:
    """Whether a heading is that of a measurement or a count, if its cells are numbers."""
    return not _MEASURES.isdisjoint(_words(title))


def _words(title: str) -> list[str]:
    return [word.casefold() for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", title)]


def stem(title: str) -> str:
    """A heading without its number: ``id`` for ``ID 2``."""
    return name_key(title).rstrip("0123456789")


def is_header(cells: list[str]) -> bool:
    """Whether a row names the columns of sighting records."""
    keys = [name_key(cell) for cell in cells]
    named = sum(
        key in _HEADER_KEYS or bool(_ANIMAL_ID.fullmatch(key) or _SOME_ID.fullmatch(key))
        for key in keys
    )
    filled = [cell for cell in cells if cell]
    years = [cell for cell in filled if header_year(cell)]
    numbered = any(cells[k : k + 3] == ["1", "2", "3"] for k in range(len(cells)))
    if len(filled) > 2 and not cells[0] and all(map(is_serial, filled)):
        return True
    if len(years) > 2 or (len(years) == 2 and len(filled) - named <= 2):
        # A bare number beside a full date is an ID such as 1901, in a row of data.
        return "0" not in cells and not (len(years) == 2 and abs(len(years[0]) - len(years[1])) > 3)
    if numbered:
        return len(set(filled)) == len(filled)
    return named > (len(filled) == 2 and filled[1][0].isdigit()) and (
        len(filled) > 1 or any(key in map(name_key, HISTORY) for key in keys)
    )


def life_columns(table: Table) -> list[int]:
    """The columns that tell of births, deaths, mothers and first calvings."""
    return table.find(*BIRTH, *BIRTH_LIMITS[0], *BIRTH_LIMITS[1], *DEATH, *MOTHER, *FIRST_CALVING)

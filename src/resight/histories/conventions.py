"""What the readers and the writers of histories must agree on."""

import re
from collections.abc import Iterable, Sequence

from resight._tables import spellings
from resight._tables.core import MISSING, name_key
from resight._tables.limits import YEARS
from resight._tables.numbers import is_error

# Format 2 is a robust design, whose columns are surveys.
INP_FORMATS = (1, 2)
DESIGN_TAG = "resight design:"
EDIT_SEPARATOR = " | "
UNKNOWN_GROUP = "unknown"

_PLACEHOLDER = re.compile(
    r"(unknown|unkn?|un-?id|unidentifi(ed|able)|unmarked|unmatched|unassigned|missing|tbd)"
    r"([ _]?(id|animal|individual|dolphin|whale))?"
    r"|(no|not|non|sin|sem|sans|senza|ohne|keine)[ _-]?(id|identifi\w+|match)"
    r"|desconocid[oa]|desconhecid[oa]|inconnue?|unbekannt|sconosciuto"
    r"|(grand |sub)?totals?(:| (per|by|of|seen|animals|individuals)\b.*)?|sum"
)
_DATED = re.compile(
    r"[^\W\d_]{0,12}[\s_.]?(\d.*?)\s*(?:[*\u2020\u2021#\xb9\xb2\xb3]+|\(.*\)|\[.*\])?"
)


def is_placeholder(cell: str) -> bool:
    """Whether what stands in place of an ID names no animal."""
    word = cell.casefold()
    return word in MISSING or bool(_PLACEHOLDER.fullmatch(word)) or is_error(word)


def heading_date(title: str) -> str:
    """A heading without a prefix or a footnote, so ``1985`` for ``X1985*``; or empty."""
    if re.match(r"[^\W\d_]{3,9}\.? \d\d?,? \d{4}$", title):
        return title
    match = _DATED.fullmatch(title)
    return match[1] if match else ""


def header_year(title: str) -> int | None:
    """The year of an occasion headed ``1985``, ``X1985``, ``1984/85``, ``1985_2`` or a date."""
    text = spellings.without_time(heading_date(title))
    if not text or re.match("(?i)birth|born|death|dead|age|sex|total", title):
        return None
    year = spellings.year_of(text)
    if year is None and (part := re.fullmatch(r"(\d{4})[\s_.-]*([a-zA-Z]+\d*|[_.-]\d\d?)", text)):
        year = int(part[1])
    if year is None and (parts := spellings.numeric_parts(text)):
        year = spellings.full_year(parts[2])
    if year is None and len(text) > 7 and (days := spellings.plain_date(text)):
        year = days[0].year
    return year if year is not None and year in YEARS else None


def occasion_labels(titles: Sequence[str]) -> tuple[list[int | str], list[int] | None]:
    """A label for each occasion's heading, and the years if every heading gives one."""
    years = [year for title in titles if (year := header_year(title))]
    if len(years) == len(titles):
        # Among surveys numbered within years, 2009_10 is not the season of 2009 and 2010.
        starts = [int(m[1]) for title in titles if (m := re.match(r"\D*(\d{4})[-_.]\d", title))]
        if len(starts) == len(years) and any(map(int.__eq__, starts, years)):
            years = starts
        return (list(years) if len(set(years)) == len(years) else list(titles)), years
    matches = [match for title in titles if (match := re.fullmatch(r"(\D*)(\d{1,9})", title))]
    if len(matches) < len(titles) or len({name_key(match[1]) for match in matches}) > 1:
        return list(titles), None
    if name_key(matches[0][1]) in ("column", "v"):
        return list(range(1, len(titles) + 1)), None
    return [int(match[2]) for match in matches], None


def group_names(values: Iterable[str]) -> dict[str, str]:
    """One name for each spelling of a group, so that ``M``, ``male`` and ``Male`` agree."""
    spellings = sorted(set(values), key=lambda value: (-len(value), value))
    words = {value.casefold() for value in spellings}
    same = {"m": "male", "f": "female"} if words & {"male", "female"} else {}
    blank = MISSING | {"u"} if same or words <= MISSING | {"m", "f", "u"} else MISSING
    if words & {"m", "f", *same.values()} and words - blank <= {"0", "m", "f", "male", "female"}:
        blank |= {"0"}
    chosen = dict.fromkeys(blank, UNKNOWN_GROUP)
    return {v: chosen.setdefault(same.get(v.casefold(), v.casefold()), v) for v in spellings}

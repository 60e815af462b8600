"""One date as people write it. Each is read as a span of days, since some give only a year."""

import calendar
import datetime
import re
from collections.abc import Sequence

from resight._tables.core import name_key
from resight._tables.limits import YEARS

type Span = tuple[datetime.date, datetime.date]

# A time of day after a date, with any zone. The day is the one that was written down.
_TIME = re.compile(
    r"(?i)[T\s]\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?\s?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[-+]\d\d:?(?:\d\d)?)?$"
)

# English, Spanish, Portuguese, French, German and Italian.
_MONTH_NAMES = (
    "january enero janeiro janvier januar janner gennaio",
    "february febrero fevereiro fevrier februar febbraio",
    "march marzo marco mars marz mrz",
    "april abril avril aprile",
    "may mayo maio mai maggio",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout",
    "september septiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/._: \u5e74]+(\d\d?)[-/._: \u6708]+(\d\d?)[.\u65e5]?")
_RUN_TOGETHER = re.compile(r"(\d{4})(\d\d)(\d\d)(?:T?\d{6}Z?|\.0)?")
_ISO_SPAN = re.compile(
    r"(\d{4}-\d\d-\d\d|\d{4}-\d\d(?=.+-))(?:T[^/]*)?(?:/| to | - )"
    r"(?:((?:\d{4}-)?(?:\d\d-)?\d\d)|\d\d:[\d:]+Z?)"
)
EARLIEST_STUDY = 1960
_DAYS_TO_1904 = 1462
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_EXCEL_DAYS = range(10_000, 80_000)


def without_time(cell: str) -> str:
    """A date without the time of day."""
    match = _TIME.search(cell, 5, 80)
    return cell[: match.start()].removesuffix(" at").rstrip(", ") if match else cell


def month_number(word: str) -> int:
    """The month of a name or its abbreviation, or 0."""
    key = name_key(word)
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(key) > 2 and any(name.startswith(key) for name in names.split())
    ]
    return found[0] if len(found) == 1 else 0


def full_year(digits: str) -> int:
    """Two digits mean the latest such year that is not beyond next year."""
    latest = datetime.date.today().year + 1
    return latest - (latest - int(digits)) % 100 if len(digits) == 2 else int(digits)


def span(year: int, month: int | None = None, day: int | None = None) -> Span | None:
    """The first and last day of a year, a month or a day; None if there is no such date."""
    if year not in YEARS:
        return None
    try:
        if month is None:
            return datetime.date(year, 1, 1), datetime.date(year, 12, 31)
        first = datetime.date(year, month, 1 if day is None else day)
        return first, first.replace(day=day or calendar.monthrange(year, month)[1])
    except (ValueError, OverflowError):
        return None


def year_of(cell: str) -> int | None:
    """The year in ``2004``, ``2004.0`` or ``2,004``, or the one that ends ``2003/04``."""
    if match := re.fullmatch(r"(\d)[,.\s]?(\d{3})(?:[.,]0+)?", cell):
        return int(match[1] + match[2])
    match = re.fullmatch(r"(\d{4})\s?[-/\u2013_.]\s?(\d\d|\d{4})", cell)
    if match and str(int(match[1]) + 1).endswith(match[2]):
        return int(match[1]) + 1
    return None


def is_serial(cell: str) -> bool:
    """Whether a cell could be Excel's count of days."""
    return bool(re.fullmatch(r"\d{5}([.,]\d+)?", cell)) and int(cell[:5]) in _EXCEL_DAYS


def days_since_1970(cells: Sequence[str]) -> dict[str, Span]:
    """Numbers as R counts days, if as Excel's they would all be before any study."""
    numbers = {
        cell: int(cell.split(".")[0]) for cell in cells if re.fullmatch(r"\d{4,5}(\.\d+)?", cell)
    }
    start = datetime.date(1970, 1, 1)
    days = {cell: start + datetime.timedelta(n) for cell, n in numbers.items() if n not in YEARS}
    if (
        2 * len(days) < len(numbers)
        or not any(map(is_serial, days))
        or max(days.values()) > datetime.date.today()
    ):
        return {}
    return {cell: (day, day) for cell, day in days.items()}


def numeric_parts(cell: str) -> tuple[str, ...] | None:
    """The parts of a date such as 03/04/2005, which does not say where its month is."""
    match = re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)\.?", _WEEKDAY.sub("", cell))
    return match.groups() if match else None


def in_order(parts: tuple[str, ...], order: str) -> Span | None:
    """`numeric_parts` read in an order such as ``dmy``."""
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    return span(full_year(year), int(month), int(day))


def plain_date(cell: str, *, from_1904: bool = False) -> Span | None:
    """Any spelling that can be read one way only. Some workbooks count days ``from_1904``."""
    cell = _WEEKDAY.sub("", cell)
    if match := _ISO_SPAN.fullmatch(cell):
        # An ISO span may leave out what its end shares with its start.
        end = match[2] or match[1]
        start, stop = plain_date(match[1]), plain_date(match[1][: -len(end)] + end)
        return (start[0], stop[1]) if start and stop and start <= stop else None
    if match := _YEAR_FIRST.fullmatch(cell) or _RUN_TOGETHER.fullmatch(cell):
        return span(*map(int, match.groups()))
    if re.fullmatch(r"\d{4}([.,]0+)?", cell):
        return span(int(cell[:4]))
    if match := re.fullmatch(r"(\d{4})[-/](\d\d?)", cell):
        return span(int(match[1]), int(match[2]))
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", cell):
        return span(int(match[2]), int(match[1]))
    if is_serial(cell):
        day = _EXCEL_EPOCH + datetime.timedelta(int(cell[:5]) + _DAYS_TO_1904 * from_1904)
        return day, day
    if re.fullmatch(r"-?\d{11,13}", cell):
        day = datetime.date(1970, 1, 1) + datetime.timedelta(int(cell) // 86_400_000)
        return span(day.year, day.month, day.day)
    return _with_month_name(cell)


def _with_month_name(cell: str) -> Span | None:
    words = re.findall(r"[^\W\d_]+", cell)
    words = [word for word in words if word.lower() not in ("st", "nd", "rd", "th", "of", "de")]
    numbers = re.findall(r"\d+", cell)
    if len(words) != 1 or len(cell) > 60 or not (month := month_number(words[0])):
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return span(int(numbers[0]), month)
    if len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return span(full_year(year), month, int(day))


def by_pattern(cell: str, pattern: str) -> Span | None:
    """A date in the user's own ``strptime`` pattern."""
    try:
        moment = datetime.datetime.strptime(cell, pattern)
    except (ValueError, re.error):
        return None
    year = full_year(f"{moment.year % 100:02}") if "%y" in pattern else moment.year
    month = moment.month if re.search("%[mbBj]", pattern) else None
    return span(year, month, moment.day if re.search("%[dj]", pattern) else None)

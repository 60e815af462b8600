"""The optional columns: grades, yes-or-no marks, sexes and positions."""

import math
import re
import unicodedata

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables.core import MISSING, Table, name_key
from resight._tables.findings import Findings
from resight._tables.grid import Column
from resight._tables.meanings import NO, YES
from resight._tables.numbers import has_failed, to_number
from resight.histories.biographies import PLAIN_SEXES
from resight.histories.conventions import UNKNOWN_GROUP
from resight.histories.reading import names
from resight.histories.reading.options import Options, Threshold

_SEXES = {
    **PLAIN_SEXES,
    **dict.fromkeys(("fem", "hembra", "h", "f\xeamea", "femea", "femelle", "femmina"), "F"),
    **dict.fromkeys(("weiblich", "w", "\u2640"), "F"),
    **dict.fromkeys(("macho", "m\xe2le", "maschio", "m\xe4nnlich", "\u2642"), "M"),
    **dict.fromkeys((*MISSING, "u", "x", "nd", "indet", "undetermined", "unsexed"), ""),
}
_SEX_KEY = re.compile(r"(?:sex|gender)(?:code)?((?:\d[a-z]+){2,3}|(?:[a-z]+\d){2,3})")
_ANGLE = re.compile(
    r"([NSEW+-]?)\s*(\d+(?:[.,]\d+)?)(?:[^\w.,]+|[^\x00-\x7f]\s*|$|(?=[NSEW]))"
    r"(?:(\d+(?:[.,]\d+)?)\W*)?(?:(\d+(?:[.,]\d+)?)\W*)?([NSEW]?)"
)


def mark_value(cell: str) -> float:
    """A number, 1 for yes and 0 for no; NaN for anything else."""
    word = cell.casefold()
    if word in YES or is_tick(cell):
        return 1.0
    return 0.0 if word in NO or _is_symbol(cell, "BALLOT X|CROSS MARK") else to_number(cell)


def mark_values(cells: Column) -> NDArray[np.float64]:
    """The `mark_value` of each row."""
    return np.array([mark_value(value) for value in cells.values], float)[cells.codes]


def is_tick(cell: str) -> bool:
    """Whether a cell is any of Unicode's ticks."""
    return _is_symbol(cell, "CHECK|SQUARE ROOT")


def _is_symbol(cell: str, name: str) -> bool:
    symbol = cell.rstrip("\ufe0f")
    return len(symbol) == 1 and bool(re.search(name, unicodedata.name(symbol, "")))


def removals(table: Table, found: Findings) -> NDArray[np.bool_]:
    """Which rows say that the animal was removed."""
    if (column := found.column(table, "removed", names.REMOVED)) is None:
        return np.zeros(len(table), bool)
    cells = table.columns[column]
    marks = mark_values(cells)
    found.fault_each(
        ~np.isin(marks, (0, 1)) & ~table.missing(column),
        lambda i: (
            f"{table.place(i)}: {quoted(cells.cell(i))} under {table.title(column)}"
            f"{table.whose(i)}. Write 1 if the animal was removed at this capture, and 0 if not."
        ),
    )
    return marks == 1


def is_simulated(table: Table, found: Findings) -> bool:
    """Whether every cell of a column ``source`` says ``simulated``."""
    marks = [table.columns[k].where(["simulated"]) for k in table.find("source")]
    if any(mark.any() and not mark.all() for mark in marks):
        found.moderate(
            "partly_simulated", f"{table.name}: some rows have the source 'simulated', but not all."
        )
    return any(mark.all() for mark in marks)


def passes_thresholds(table: Table, options: Options, found: Findings) -> NDArray[np.bool_]:
    """Which rows are good enough. The others are counted as filtered."""
    keep = np.ones(len(table), bool)
    for threshold in options.thresholds:
        keep &= _passes(table, threshold, keep, found)
    return keep


def margins(table: Table, threshold: Threshold) -> NDArray[np.float64]:
    """How far each row's grade is above the threshold; NaN where it has none on the scale."""
    cells = table.columns[_grade_column(table, threshold)]
    ranks = np.array([_rank(value, threshold) for value in cells.values], float)
    return ranks[cells.codes] - _rank(threshold.minimum, threshold)


def _grade_column(table: Table, threshold: Threshold) -> int:
    what, option = threshold.what, f"--{threshold.what}-column"
    if (column := table.match(names.GRADES[what], threshold.column, option, what=what)) is None:
        raise InputError(
            f"{table.name} has no grades for --min-{what}. Give {option} one of: {table.listing()}."
        )
    return column


def _passes(
    table: Table, threshold: Threshold, still: NDArray[np.bool_], found: Findings
) -> NDArray[np.bool_]:
    what = threshold.what
    column = _grade_column(table, threshold)
    found.used(table, what, column)
    cells, blank = table.columns[column], table.missing(column)
    ranks = np.array([_rank(value, threshold) for value in cells.values], float)
    if math.isnan(least := _rank(threshold.minimum, threshold)):
        raise InputError(
            f"--min-{what} is {quoted(threshold.minimum)}, which is not a grade on the scale. List "
            f"the grades from worst to best with --{what}-scale. {table.name} has: "
            f"{some(sorted(filter(None, cells.values)))}."
        )
    unread = np.isnan(ranks)[cells.codes] & ~blank
    found.fault_each(
        np.flatnonzero(unread)[np.unique(cells.codes[unread], return_index=True)[1]],
        lambda i: (
            f"{table.place(i)}: the {what} {quoted(cells.cell(i))} is not on the scale"
            f"{table.whose(i)}. Correct it wherever it occurs, or list the grades from worst to "
            f"best with --{what}-scale."
        ),
    )
    good = (ranks >= least)[cells.codes]
    found.leave_out("filtered", f"{what} not recorded", (still & blank).sum())
    found.leave_out(
        "filtered", f"{what} worse than {threshold.minimum}", (still & ~good & ~blank).sum()
    )
    if (still & blank).any():
        found.note(
            "ungraded_rows",
            f"{table.name}: left out {counted((still & blank).sum(), 'row')} with no {what} "
            f"({table.some_rows(still & blank)}).",
        )
    order = np.argsort(ranks)
    kept, left = (
        some(cells.values[order][part[order]]) for part in (ranks >= least, ranks < least)
    )
    found.notes.append(f"{table.name}: kept {what} {kept or 'none'}; left out {left or 'none'}.")
    if not threshold.scale and what == "distinctiveness" and cells.where(["d1"]).any():
        found.moderate(
            "grade_order",
            f"{table.name}: higher grades are taken as more distinctive, but D1 often means the "
            "most distinctive.",
            "Give `--distinctiveness-scale low-best` or high-best.",
        )
    return good | unread


def _rank(cell: str, threshold: Threshold) -> float:
    """A grade as a number that rises with merit. A prefix, as in Q2, is ignored."""
    scale = [grade.casefold() for grade in threshold.scale]
    if len(scale) > 1:
        word = re.sub(r"(?<=\d)[.,]0+$", "", cell.casefold())
        return scale.index(word) if word in scale else math.nan
    direction = name_key(scale[0]) if scale else "highbest"
    if direction not in ("highbest", "lowbest"):
        raise InputError(
            f"--{threshold.what}-scale is {quoted(scale[0])}. Give high-best, low-best, or the "
            "grades from worst to best, such as poor,fair,good."
        )
    return to_number(re.sub(r"^[A-Za-z]{1,2}[ -]?", "", cell)) * (
        -1 if direction == "lowbest" else 1
    )


def sex_indicators(table: Table, found: Findings) -> list[str] | None:
    """Each row's sex, from two columns of 0 and 1 such as ``SexFemale`` and ``SexMale``."""
    columns = table.find("female", "male", "sex female", "sex male")
    marks = np.array([table.numbers(k) for k in columns])
    if len(columns) != 2 or not np.isin(marks, (0, 1)).all() or marks.sum(axis=0).max() != 1:
        return None
    found.used(table, "group", *columns)
    labels = [name_key(table.header[k]).removeprefix("sex").title() for k in columns]
    return np.select(list(marks == 1), labels, UNKNOWN_GROUP).tolist()


def sexes(table: Table, found: Findings) -> Column:
    """Numbers count only under a heading that explains them, such as ``sex (1=F, 2=M)``."""
    column, codes = table.match(names.SEX), dict(_SEXES)
    for k, title in enumerate(table.header):
        if column in (None, k) and (
            key := _SEX_KEY.fullmatch(name_key(re.sub(r"[(\[]", "", title)))
        ):
            words, digits = re.findall(r"[a-z]+", key[1]), re.findall(r"\d", key[1])
            codes |= {
                digit: _SEXES.get(word, "") for digit, word in zip(digits, words, strict=True)
            }
            column = k
    if column is None:
        if marked := sex_indicators(table, Findings()):
            return Column.of_cells(PLAIN_SEXES.get(word.casefold(), "") for word in marked)
        return Column.of(np.zeros(len(table), np.uint8), [""])
    found.used(table, "sex", column)
    cells = table.columns[column]
    words = [re.sub(r"(?<=\d)[.,]0+$", "", cell.casefold()) for cell in cells.values]
    if any(map(codes.get, words)):
        codes.setdefault("0", "")
    if "f" in words:
        del codes["h"]  # Beside F, an H cannot stand for hembra.
    if (odd := np.array([word not in codes for word in words], bool)).any():
        found.contradiction(
            "sex_unread",
            f"{table.name}: the sex is read as unknown in {counted(odd[cells.codes].sum(), 'row')} "
            "that say "
            f"{some(map(quoted, sorted(cells.values[odd])), 5)}. Write F or M, or explain "
            "numbers in the heading, as in 'sex (1=F, 2=M)'.",
        )
    return Column.of(cells.codes, [codes.get(word, "") for word in words])


def coordinates(table: Table, what: str, found: Findings) -> NDArray[np.float64]:
    """The ``latitude`` or ``longitude`` of each row in decimal degrees; NaN where not known."""
    usual, limit = (names.LATITUDE, 90) if what == "latitude" else (names.LONGITUDE, 360)
    if (column := found.column(table, what, usual)) is None:
        return np.full(len(table), np.nan)
    cells = table.columns[column]
    try:
        degrees = np.where(np.isin(cells.values, ["", "NA"]), "nan", cells.values).astype(float)
    except ValueError:
        degrees = np.fromiter(map(_degrees, cells.values), float, len(cells.values))
    degrees[~(np.abs(degrees) <= limit)] = np.nan
    unread = np.isnan(degrees)
    unread[unread] = [value.casefold() not in MISSING for value in cells.values[unread]]
    if (rows := np.flatnonzero(unread[cells.codes])).size:
        text = (
            f"{table.name}: no {what} could be read in {counted(len(rows), 'row')}, such as "
            f"{quoted(cells.cell(rows[0]))} in {table.row(rows[0])}. The sightings are kept."
        )
        if len(rows) * 2 > len(table):
            found.moderate("positions_unread", text, "Write positions in decimal degrees.")
        else:
            found.notes.append(text)
    return degrees[cells.codes]


def _degrees(cell: str) -> float:
    if not math.isnan(number := to_number(cell)):
        return number
    match = _ANGLE.fullmatch(cell[:40].replace("\u2212", "-").upper())
    if not match:
        return math.nan
    degrees, minutes, seconds = (to_number(part or "0") for part in match.group(2, 3, 4))
    sign = -1 if {match[1], match[5], cell[-1]} & {"S", "W", "-"} else 1
    return sign * (degrees + minutes / 60 + seconds / 3600) if minutes < 60 > seconds else math.nan


def account_for_columns(table: Table, found: Findings) -> list[int]:
    """Record the columns that were ignored and return them; warn of failed formulas in the rest."""
    used = found.positions[table.name]
    unused = [k for k in range(len(table.header)) if k not in used]
    found.ignored[table.name] = [table.header[k] for k in unused]
    for k in (k for k in range(len(table.header)) if k in used):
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

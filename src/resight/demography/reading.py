"""Reading ages at death, or the births and deaths that give them, from a table."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.arguments import Floats
from resight._core.concerns import Concern, Severity, announce, from_sentences
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.formats import counted, quoted, some
from resight._tables import meanings, spellings
from resight._tables.core import MISSING, Table, name_key
from resight._tables.grid import Column
from resight._tables.numbers import has_failed
from resight._tables.sheets import as_text
from resight._tables.table import read_table
from resight._tables.where import conditions, matching, require_known
from resight.demography.ages import OLDEST_POSSIBLE, Ages

type AgesLike = Ages | PathLike | pd.DataFrame

# The names that each column goes by. Within a role, the first group that matches wins.
_NAMES = {
    "age": (
        ("age", "ages", "age at death", "death age", "age years", "age in years", "age yr"),
        ("age class", "exit age", "exit", "lifespan", "glg", "glgs"),
    ),
    "count": (
        ("deaths", "n deaths", "no deaths", "no of deaths", "number of deaths", "number dead"),
        ("count", "counts", "n", "freq", "frequency", "strandings", "carcasses", "animals"),
    ),
    "died": (("died", "dead", "death", "event"), ("status", "fate")),
    "entry": (("entry", "entry age", "age at entry", "trunc time", "truncation age"),),
    "sex": (("sex", "gender"),),
}
_FATES = {
    **dict.fromkeys(("true", "t", "yes", "y", "dead", "died"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "alive", "censored"), 0.0),
}
_ANIMAL = ("id", "animal", "animal id", "individual", "specimen", "specimen id", "name")
_LAST_SEEN = ("last seen", "last sighting", "last sight date", "last year", "last survey year")
_AGE, _DIED = "age from birth", "has a death"
_TOTALS = frozenset({"total", "total:", "totals", "grand total"})
_OTHER_UNIT = re.compile(r"(?<![a-z])(day|week|month)s?(?![a-z])", re.IGNORECASE)
_NOT_COUNTS = re.compile(r"(id|no|row|index|year|column1)|.*(id|specimen)")


def read_ages(
    source: PathLike | pd.DataFrame,
    *,
    age_column: str | None = None,
    count_column: str | None = None,
    died_column: str | None = None,
    entry_column: str | None = None,
    sex_column: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
) -> Ages:
    """Read counts of deaths by age, or a row for each animal.

    Columns with the usual names (``age``, ``deaths``, ``died``, ``entry``, ``sex`` and their
    synonyms) need no options. Each option takes a name, a number from 1, or ``"none"`` to stop a
    column from being recognised. Rows without an age are left out, with a warning. Where there
    is no column of ages, they follow from the columns ``birth`` and ``death``.

    Parameters
    ----------
    source
        A delimited text file, a workbook or a data frame.
    age_column
        Age in years at death, or at the end of observation.
    count_column
        The number of animals in each row.
    died_column, entry_column
        For animals followed alive: 1 if it died and 0 if not, and the age when observation began.
    sex_column
        Labels for `Ages.select`.
    sheet, encoding
        The sheet of a workbook, and the encoding of a text file if it is not recognised.
    where
        Keep only some rows, as in ``"species=Tt"`` or ``{"species": "Tt"}``.
    """
    titles = set(map(name_key, (*_NAMES["age"][0], *meanings.BIRTH, str(age_column or "age"))))
    table = read_table(
        source,
        sheet=sheet,
        encoding=encoding,
        is_header=lambda cells: any(name_key(cell) in titles for cell in cells),
    )
    if not len(table):
        raise InputError(f"{table.name} has a header but holds no ages. Check that it is complete.")
    given = [age_column, count_column, died_column, entry_column, sex_column]
    asked = dict(zip(_NAMES, given, strict=True))
    notes = list(from_sentences(table.warnings, "data"))
    table = _part(table, conditions(where), notes)
    if age_column is None and not table.find(*_NAMES["age"][0], *_NAMES["age"][1], "time"):
        table, derived = _with_ages(table, notes)
        asked |= {role: asked[role] or name for role, name in derived.items()}
    columns = _find_columns(table, asked)
    numbered = _question_counts(table, columns) if "count" in columns and not count_column else []
    notes += numbered
    living = [k for k, (alive, _) in meanings.fates(table).items() if alive.any()]
    if animal := [k for k in table.find(*_ANIMAL) if k not in columns.values()]:
        table = replace(table, ids=table.columns[animal[0]])

    if (totals := np.any([cells.where(_TOTALS) for cells in table.columns], axis=0)).any():
        text = f"{table.place(np.argmax(totals))} is a total, and was left out."
        notes.append(_concern("total_row", text))
        table = table.take(~totals)
    if not {"count", "died", "entry"} & set(columns) and count_column is None and not numbered:
        notes += _infer_counts(table, columns)
    failed = table.columns[columns["age"]].test(has_failed)
    _refuse(table, columns["age"], failed, "Mend the formula, or empty the cell.")
    if (unaged := table.missing(columns["age"])).any():
        counts = table.numbers(columns["count"]) if "count" in columns else np.ones(len(table))
        text = (
            f"{table.name}: left out {np.nansum(counts[unaged]):g} animals without an age, "
            f"starting at {table.row(unaged.argmax())}."
        )
        notes.append(_concern("unaged", text))
        table = table.take(~unaged)
    if not len(table):
        raise InputError(f"{table.name} holds no ages. Check that it is the right file.")
    if "died" not in columns and died_column is None:
        notes += [
            _concern(
                "fates_unused",
                f"{table.name}: column '{title}' was not used, so every animal counts as dead.",
                "If some were alive, give `--died-column` one with 1 for dead and 0 for alive.",
            )
            for k, title in enumerate(table.header)
            if k in living or re.search("cens|^alive", name_key(title))
        ]
    ages = _build(table, columns, notes)
    announce(notes)
    return ages


def as_ages(ages: AgesLike) -> Ages:
    """``ages`` itself, or what a file or data frame holds."""
    if isinstance(ages, Ages):
        return ages
    if not isinstance(ages, str | pd.DataFrame) and not hasattr(ages, "__fspath__"):
        raise InputError(
            f"Expected Ages, a file or a data frame, not {type(ages).__name__}. "
            "For a list of ages, use Ages(ages)."
        )
    return read_ages(ages)


def _concern(code: str, text: str, remedy: str = "", severity: Severity = "moderate") -> Concern:
    return Concern(code, severity, ("data",), text, remedy)


def _part(table: Table, wanted: list[str], notes: list[Concern]) -> Table:
    """The rows that were asked for, with a warning if they are of several species."""
    if wanted:
        require_known([table], wanted)
        keep = matching(table, wanted)
        text = f"{table.name}: kept {keep.sum()} of {len(keep)} rows ({', '.join(wanted)})."
        notes.append(_concern("filtered", text, severity="note"))
        table = table.take(keep)
    if species := meanings.mixed_species(table):
        k, values = species
        text = (
            f"{table.name}: {table.title(k)} has several species ({some(map(quoted, values))}), "
            "which are read as one."
        )
        remedy = f'Keep the rows of one, as with `--where "{table.header[k]}={values[0]}"`.'
        notes.append(_concern("mixed_species", text, remedy, "serious"))
    return table


def _question_counts(table: Table, columns: dict[str, int]) -> list[Concern]:
    """A column such as N may number the specimens, and not count them."""
    k = columns["count"]
    if k in table.find(*_NAMES["count"][0]) or len(table.columns[k].values) < len(table):
        return []
    sexes = len(table.columns[columns["sex"]].values) if "sex" in columns else 1
    ages_repeat = np.bincount(table.columns[columns["age"]].codes, minlength=1).max() > sexes
    is_number = bool(re.search("[#.\xb0\xba]", table.header[k]))
    if table.numbers_rows(k) and (ages_repeat or is_number):
        del columns["count"]
        text = f"{table.name}: {table.title(k)} numbers the rows, so each is one animal."
        return [_concern("numbered_rows", text)]
    if len(table) > 4 and (ages_repeat or is_number or table.numbers_rows(k)):
        raise InputError(
            f"{table.name}: {table.title(k)} never repeats, so it could number the animals or "
            f"count them. Give --count-column none if each row is one animal, or --count-column "
            f"{k + 1} if it counts them."
        )
    return []


def _find_columns(table: Table, given: dict[str, str | None]) -> dict[str, int]:
    columns = {
        role: table.named(str(name), f"--{role}-column")
        for role, name in given.items()
        if name is not None and str(name).casefold() != "none"
    }
    if len(set(columns.values())) < len(columns):
        raise InputError("Two options name the same column. Give each its own.")
    for role in (role for role, name in given.items() if name is None):
        # Unlike `Table.match`, this keeps a blank column, lest empty counts pass for one each.
        free = ([k for k in table.find(*n) if k not in columns.values()] for n in _NAMES[role])
        if len(found := next(filter(None, free), [])) > 1:
            raise table.undecided(found, f"the {role}", f"--{role}-column")
        if found:
            columns[role] = found[0]
    if "age" not in columns:
        # Survival data in R call the age "time"; a bare list has no heading at all.
        timed = table.find("time") if "died" in columns else []
        if len(timed) != 1 and (table.has_header or len(table.header) > 2):
            raise InputError(
                f"{table.name} has no column named age. Give --age-column the name or the number "
                f"of one of: {table.listing()}."
            )
        columns["age"] = timed[0] if timed else 0
    return columns


def _infer_counts(table: Table, columns: dict[str, int]) -> list[Concern]:
    """Add the counts of a table by age, which would otherwise pass for one animal of each age."""
    ages = table.numbers(columns["age"])
    known = ages[~np.isnan(ages)]
    # A table by age has every age once, or once for each sex, and few gaps.
    sexes = len(set(table.text(columns["sex"]))) if "sex" in columns else 1
    distinct, repeats = np.unique(known, return_counts=True)
    if len(distinct) < 3 or (known % 1).any() or repeats.max() > sexes:
        return []
    candidates = [
        k
        for k, title in enumerate(table.header)
        if k not in columns.values()
        and not _NOT_COUNTS.fullmatch(name_key(title))
        and np.mean(table.numbers(k) % 1 == 0) > 0.5
    ]
    if len(candidates) == 1 and np.mean(np.diff(known) == 1) > 0.5:
        columns["count"] = candidates[0]
        text = f"{table.name}: took column {table.title(candidates[0])} as the deaths at each age."
        return [_concern("counts_inferred", text)]
    if candidates or (len(known) > 5 and (np.diff(known) == 1).all()):
        raise InputError(
            f"{table.name} looks like a table by age, but no column is named deaths. Give "
            f"--count-column the one with the counts ({table.listing()}), or 'none' if each row "
            "is one animal."
        )
    return []


def _build(table: Table, columns: dict[str, int], notes: list[Concern]) -> Ages:
    age = _years(table, columns["age"])
    entry = _years(table, columns["entry"]) if "entry" in columns else None
    if entry is not None:
        _refuse(
            table, columns["entry"], entry > age, "Entry cannot come after the animal's last age."
        )
    count = _counts(table, columns["count"]) if "count" in columns else None
    died = _fates(table, columns["died"]) if "died" in columns else None
    sex = None
    if "sex" in columns:
        sex = np.where(table.missing(columns["sex"]), "unknown", table.text(columns["sex"]))
    try:
        return Ages(age, count=count, died=died, entry=entry, sex=sex, concerns=notes)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def _years(table: Table, column: int) -> Floats:
    if unit := _OTHER_UNIT.search(table.header[column]):
        raise InputError(
            f"{table.name}: column '{table.header[column]}' is in {unit[1].lower()}s. "
            "Convert it to years."
        )
    years = table.numbers(column)
    possible = (years >= 0) & (years <= OLDEST_POSSIBLE)
    _refuse(table, column, ~possible, f"Give one age in years, from 0 to {OLDEST_POSSIBLE}.")
    return years


def _counts(table: Table, column: int) -> Floats:
    counts = table.quantities(column)
    whole = (counts >= 0) & (counts == np.floor(counts))
    _refuse(table, column, ~whole, "Give a whole number of animals, and 0 where there were none.")
    return counts


def _fates(table: Table, column: int) -> Floats:
    words = np.array([_FATES.get(cell.casefold(), np.nan) for cell in table.text(column)])
    if said := meanings.fates(table).get(column):
        words = np.select(said, [0, 1], words)
    died = np.where(np.isnan(words), table.numbers(column), words)
    _refuse(
        table,
        column,
        ~np.isin(died, (0, 1)),
        "Give 1 for dead and 0 for alive. If the column holds numbers of deaths, name it with "
        "--count-column; if it means something else, give --died-column none.",
    )
    return died


def _refuse(table: Table, column: int, wrong: NDArray[np.bool_], remedy: str) -> None:
    if wrong.any():
        first = np.argmax(wrong)
        cell = table.text(column)[first]
        found = f"'{cell[:40]}'" if cell else "empty"
        raise InputError(
            f"{table.place(first)}: {table.title(column)} is {found}{table.whose(first)}. {remedy}"
        )


def _with_ages(table: Table, notes: list[Concern]) -> tuple[Table, dict[str, str]]:
    """The table with columns of ages and fates added, and their names by role.

    A table without both births and deaths comes back as it is.
    """
    births, deaths = table.find(*meanings.BIRTH), table.find(*meanings.DEATH)
    if not (births and deaths):
        return table, {}
    columns = [births[0], deaths[0], *table.find(*_LAST_SEEN)[:1]]
    born, died, *last_seen = _dates(table.stacked(columns), columns[0]).reshape(len(columns), -1)
    alive = np.isnan(died)
    end = np.fmax.reduce(np.r_[born, died])
    until = np.where(alive, last_seen[0] if last_seen else end, died)
    for i in np.flatnonzero(until < born)[:1]:
        raise InputError(
            f"{table.place(i)}: the life that starts in {quoted(table.text(births[0])[i])} ends "
            "before it. Correct either date."
        )
    note = f"{table.name}: ages run from {table.title(births[0])} to {table.title(deaths[0])}."
    added = {_AGE: ["" if np.isnan(age) else as_text(age) for age in (until - born).round(4)]}
    if alive.any():
        added[_DIED] = ["0" if flag else "1" for flag in alive]
        note += (
            f" The {counted(alive.sum(), 'animal')} without a death count as alive until "
            + (
                f"{table.title(columns[2])}."
                if last_seen
                else f"{end // 1:.0f}, the table's last year; a column 'last seen' corrects that."
            )
            + " Animals count as followed from birth, unless a column 'entry' gives a later age."
        )
    notes.append(Concern("ages_from_dates", "moderate" if alive.any() else "note", ("data",), note))
    table = replace(
        table,
        header=(*table.header, *added),
        columns=(*table.columns, *map(Column.of_cells, added.values())),
    )
    return table, {"age": _AGE, "died": _DIED if alive.any() else "none"}


def _dates(table: Table, column: int) -> Floats:
    """Dates as years with decimals, and bare years at their middle; NaN where none is given."""
    cells = table.columns[column]
    bare = [spellings.without_time(cell) for cell in cells.values]
    parts = [part for cell in bare if (part := spellings.numeric_parts(cell))]
    orders = [o for o in ("dmy", "mdy") if all(spellings.in_order(part, o) for part in parts)]
    if parts and len(orders) != 1:
        raise InputError(
            f"{table.name}: dates such as {quoted('/'.join(parts[0]))} are not clearly day-first "
            "or month-first. Write them as in 2001-05-13."
        )
    years = np.full(len(bare), np.nan)
    for k, cell in enumerate(bare):
        if cell.casefold() in MISSING | {"0"} and not has_failed(cell):
            continue
        part, year = spellings.numeric_parts(cell), spellings.year_of(cell)
        span = spellings.in_order(part, orders[0]) if part else spellings.span(year or 0)
        if not (span := span or spellings.plain_date(cell, from_1904=table.from_1904)):
            raise InputError(
                f"{table.place((cells.codes == k).argmax())}: {quoted(cell)} is not a year or a "
                "date. Correct it, or leave it empty."
            )
        middle = span[0] + (span[1] - span[0]) / 2
        whole_year = (span[1] - span[0]).days > 31
        years[k] = middle.year + (0.5 if whole_year else middle.timetuple().tm_yday / 365.25)
    return years[cells.codes]

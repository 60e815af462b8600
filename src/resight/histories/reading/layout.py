"""What shape a table has: which columns hold histories, which way round it is, and any totals."""

import datetime
import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from resight._core.errors import InputError
from resight._core.formats import quoted, some
from resight._tables import meanings, spellings
from resight._tables.core import MISSING, Table, name_key
from resight._tables.findings import Findings
from resight._tables.grid import Column
from resight._tables.limits import MAX_COLUMNS, require_within
from resight._tables.numbers import is_error
from resight.histories.conventions import header_year, is_placeholder
from resight.histories.reading import names
from resight.histories.reading.dates import Evidence, is_date, is_year, mostly, ways_of_dating
from resight.histories.reading.fields import mark_value, mark_values
from resight.histories.reading.identity import shape
from resight.histories.reading.names import Claim
from resight.histories.reading.options import Options

_NOT_OCCASIONS = re.compile(
    "^(birth|born|death|dead|died|alive|sex|gender|male|female|age|adult|calf|juvenile|remov|freq"
    "|count|total|group|resident|transient|marked|quality|distinct|source|edited|n$|id$)"
)
_FEW_CODES = 16
_OCCASION = re.compile(r"(?i)(t|x|v|occ\w*|session|survey|visit|year)[ _.]?\d")


def history_columns(table: Table, options: Options, alone: bool) -> list[int]:
    """The columns that hold ready-made histories; none if the table is a sighting log."""
    if options.occasion_columns:
        if len(columns := _occasion_columns(table, options)) < 2:
            raise InputError("--occasion-columns names fewer than two columns. Give FIRST:LAST.")
        return columns
    if table.turned:
        return list(range(1, len(table.header)))
    if options.date_column:
        return []
    dated = _dated_columns(table)
    if options.coded or "unseen" in options.given:
        return dated or _code_columns(table, options.unseen)
    if _hold_codes(table, dated):
        return dated
    if set(dated) & set(_binary_columns(table, loosely=True)) or sole_mark(table, dated):
        return dated
    if (column := table.match(names.HISTORY)) is not None:
        return [column]
    ways = ways_of_dating(table)
    # Years under an unknown heading may as well be births, beside the histories.
    has_dates = bool(ways) and ways[0].evidence > Evidence.HOLDS_YEARS
    if ways and not (alone and _one_row_each(table, options, unnamed=not has_dates)):
        return []
    column = None if dated else _string_column(table)
    flags = [k for k in possible_occasions(table) if mark_columns(table, [k])]
    if ways and not dated and column is None and len(flags) < 3:
        return []
    columns = _occasion_columns(table, options) if column is None else [column]
    if has_dates:
        return columns if len(columns) > 2 and (dated or mark_columns(table, columns)) else []
    if not columns and not ways:
        raise InputError(
            f"{table.name} has neither dates nor histories. Its columns are: {table.listing()}. "
            "For a sighting log give --date-column; for a table of 0 and 1, --occasion-columns."
        )
    return columns


def holds_sightings(table: Table, options: Options) -> bool:
    """Whether a table has histories or dates, as far as its layout shows."""
    try:
        return bool(
            history_columns(table, options, True) or ways_of_dating(table, options.date_column)
        )
    except InputError:
        return bool(possible_occasions(table))


def _one_row_each(table: Table, options: Options, *, unnamed: bool) -> bool:
    """A table that never repeats an ID is no use as a log, whatever dates it has.

    ``unnamed`` is the answer for a table in which no column is headed as the ID.
    """
    claims = list(map(names.claim, table.header))
    columns = [k for k, claim in enumerate(claims) if claim >= names.Claim.SOME_ID]
    if options.id_column:
        columns = table.find(*options.id_column)
    if not columns:
        return unnamed
    repeating = [k for k in columns if len(table.columns[k].values) < len(table)]
    best = max(columns, key=claims.__getitem__)
    return best not in repeating and not (
        table.numbers_rows(best) and any(claims[k] == names.Claim.ANIMAL for k in repeating)
    )


def _dated_columns(table: Table) -> list[int]:
    """The columns headed by a year or a date, if there are several."""
    columns = [k for k, title in enumerate(table.header) if header_year(title)]
    # Beside 2011, a heading such as 2011 (calf) is a remark on that year.
    remarks = [k for k in columns if table.header[k].endswith((")", "]"))]
    plain = {name_key(table.header[k]) for k in columns if k not in remarks}
    columns = [k for k in columns if k not in remarks or name_key(table.header[k]) not in plain]
    return columns if table.has_header and len(columns) > 1 else []


def _string_column(table: Table) -> int | None:
    """The column of strings such as ``0110``."""
    best, longest = None, 1
    for k, column in enumerate(table.columns):
        sample = [value.strip("'") for value in column.values[:500] if value]
        strings = [value for value in sample if re.fullmatch(r"[01.]*[01]\.*", value)]
        length = max((len(value) for value in strings if value not in ("0.0", "1.0")), default=0)
        if len(strings) * 2 > len(sample) and length > longest:
            best, longest = k, length
    if best is None or len(_binary_columns(table)) < 3:
        return best
    # Beside columns of 0 and 1, strings such as 1001 are IDs unless some start with 0.
    return best if any(value.startswith("0") for value in table.columns[best].values) else None


def _hold_codes(table: Table, columns: list[int]) -> bool:
    return len(columns) > 2 and all(len(table.columns[k].values) <= _FEW_CODES for k in columns)


def _code_columns(table: Table, unseen: str) -> list[int]:
    """The columns of histories in codes, known by the code for an animal that was not seen."""
    if (column := table.match(names.HISTORY)) is not None:
        return [column]
    few = [k for k, cells in enumerate(table.columns) if len(cells.values) <= _FEW_CODES]
    coded = [k for k in few if table.columns[k].where([unseen, ""]).any()]
    if len(coded := [k for k in coded if not is_other_flag(table.header[k])]) > 2:
        stem = names.stem(table.header[coded[0]])
        alike = [k for k in few if names.stem(table.header[k]) == stem]
        if not table.has_header:  # IDs may go before the codes, and counts after.
            return [k for k in alike if k <= coded[-1] and len(table.columns[k].cell(0)) < 3]
        return alike if len(alike) > 2 else coded
    even = [k for k, c in enumerate(table.columns) if min(map(len, c.values)) > 2]
    even = [k for k in even if any(value.startswith(unseen) for value in table.columns[k].values)]
    if len(even) != 1:
        raise InputError(
            f"{table.name}: no histories in codes were found among: {table.listing()}. For a table "
            "give --occasion-columns; for a log, give --site-column its column of sites."
        )
    return even


def _occasion_columns(table: Table, options: Options) -> list[int]:
    """The occasions of a wide table, in the order of the file; empty if it has none."""
    if options.occasion_columns:
        columns: list[int] = []
        for item in options.occasion_columns:
            ends = [item] if table.find(item) and ":" not in item else item.split(":", 1)
            first, last = (table.named(ends[k], "--occasion-columns") for k in (0, -1))
            columns += range(first, last + 1)
        return list(dict.fromkeys(columns))
    if columns := _dated_columns(table):
        return columns
    binary = possible_occasions(table)
    families = defaultdict(list)
    for k, title in enumerate(table.header):
        if table.has_header and (match := re.fullmatch(r"(\D*)\d+", title)):
            families[name_key(match[1])].append(k)
    families.pop("column", None)
    numbered = [family for family in families.values() if len({*family} & {*binary}) > 1]
    if not numbered and len(binary) < 2:
        numbered = [family for family in families.values() if _hold_codes(table, family)]
    if len(numbered) == 1:
        return numbered[0]
    if len(binary) > 1 and (numbered or binary[-1] - binary[0] >= len(binary)):
        between = range(binary[0], binary[-1] + 1)
        if not numbered and all(not np.isnan(table.numbers(k)).all() for k in between):
            return list(between)
        raise InputError(
            f"{table.name}: it is not clear which columns are occasions, of "
            f"{quoted(table.header[binary[0]])} to {quoted(table.header[binary[-1]])}. Give them "
            "with --occasion-columns FIRST:LAST."
        )
    return binary if len(binary) > 1 else []


def possible_occasions(table: Table) -> list[int]:
    """The columns of marks whose headings do not say that they are something else."""
    columns = _binary_columns(table, loosely=True)
    return [k for k in columns if not is_other_flag(table.header[k])]


def is_other_flag(title: str) -> bool:
    """Whether a heading says that its marks are not sightings."""
    return bool(_NOT_OCCASIONS.match(name_key(title)))


def _binary_columns(table: Table, *, loosely: bool = False) -> list[int]:
    """The columns that hold only yes, no and blanks or, ``loosely``, mostly those."""
    columns = []
    for k, column in enumerate(table.columns):
        if len(column.values) > 30:
            continue
        plain = [v.casefold() in MISSING or mark_value(v) in (0, 1) for v in column.values]
        if all(plain) or (loosely and np.array(plain)[column.codes].mean() > 0.6):
            columns.append(k)
    return columns


def sole_mark(table: Table, columns: list[int]) -> str:
    """The one short word or sign in these columns, if there is one. Any totals are passed over."""
    if any(len(table.columns[k].values) > 5 for k in columns):
        return ""
    words = {value.casefold() for k in columns for value in table.columns[k].values}
    words = {word for word in words - MISSING if not word.isdecimal()}
    word = words.pop() if len(words) == 1 else ""
    return word if len(word) <= 3 and np.isnan(mark_value(word)) and not is_error(word) else ""


def mark_columns(table: Table, columns: list[int]) -> list[int]:
    """Those of ``columns`` whose filled cells are mostly marks, if that is most of them."""
    few = [k for k in columns if len(table.columns[k].values) <= 30]
    words = Counter[str]()
    for cells in (table.columns[k] for k in few):
        words.update(dict(zip(cells.values, np.bincount(cells.codes).tolist(), strict=True)))
    del words[""], words["0"]
    # A word or a sign that fills most cells and has hardly a rival is a mark, whatever it is.
    wordy = Counter({w: uses for w, uses in words.items() if not w.isdecimal() and w != "V"})
    least = max(words.total() / 2, 0.9 * wordy.total())
    own = {word.casefold() for word, uses in wordy.items() if uses > least}
    marked = []
    for k in few:
        marks = table.columns[k].test(lambda v: v.casefold() in own or mark_value(v) in (0, 1))
        if marks.sum() > 0.6 * np.count_nonzero(~table.missing(k)):
            marked.append(k)
    return marked if len(marked) * 2 > len(columns) else []


def upright(table: Table, options: Options, found: Findings) -> Table:
    """The table turned, if it has a column for each animal, and with its days as dates."""
    if not (options.id_column or options.occasion_columns) and len(table.header) > 2:
        headed = _with_first_row_as_header(table)
        if animals := _animal_columns(headed, options):
            table = _turned(headed, animals, found)
        elif (moved := _with_last_column_first(table)) and not options.date_column:
            animals = _animal_columns(moved, options)
            if len(animals) == len(table.header) - 1:
                table = _turned(moved, animals, found)
                table = replace(table, rows=table.rows - 1)
    return _with_serials_as_dates(table, found)


def _with_first_row_as_header(table: Table) -> Table:
    """Numbered animals look like a row of data."""
    if table.has_header or len(table) < 3 or re.search(r"\d", table.columns[0].cell(0)):
        return table
    header = tuple(cells.cell(0) or f"column {k + 1}" for k, cells in enumerate(table.columns))
    return replace(table.take(np.arange(1, len(table))), header=header, has_header=True)


def _with_last_column_first(table: Table) -> Table | None:
    """The table with its last column in front, if that alone could date the rows."""
    *titles, last = table.header
    *others, times = table.columns
    dated = mostly(times, is_year) or mostly(times, is_date)
    if not dated or len(times.values) < len(table) or any(map(_OCCASION.match, titles)):
        return None
    if any(map(header_year, titles)) or mostly(others[0], lambda v: is_year(v) or is_date(v)):
        return None
    return replace(table, header=(last, *titles), columns=(times, *others))


def _animal_columns(table: Table, options: Options) -> list[int]:
    """The columns of marks, if the first column holds years or dates and none holds IDs."""
    times, corner = table.columns[0], names.claim(table.header[0])
    asked = [name for name in options.date_column if table.has(name)]
    if not table.has_header or any(table.named(name, "--date-column") for name in asked):
        return []
    by_date = mostly(times, is_date, 0.5)
    if not (by_date or (mostly(times, is_year, 0.5) and len(times.values) == len(table))):
        return []
    named_time = bool(asked) or 0 in table.find(*names.DATE, *names.YEAR, "season")
    titles = table.header[1:]
    if not named_time and sum(is_year(t) or is_date(t) for t in titles) * 2 > len(titles):
        return []
    filled = [k for k in range(1, len(table.header)) if not table.is_blank(k)]
    marks = mark_columns(table, filled)
    if len(marks) < 2 and not options.counts:
        return []
    usual = Counter(shape(table.header[k]) for k in marks or range(1, len(table.header)))
    form = usual.most_common(1)[0][0]
    animals = [
        k
        for k, title in enumerate(table.header)
        if k
        and not is_placeholder(title)
        and (
            (
                (k in marks or table.is_blank(k))
                and (shape(title) == form or not is_other_flag(title))
            )
            or (shape(title) == form != "A" and mostly(table.columns[k], str.isdecimal))
        )
    ]
    rest = [k for k in range(1, len(table.header)) if k not in animals]
    if len(animals) <= len(rest) or any(names.claim(table.header[k]) > Claim.NONE for k in rest):
        return []
    if any(names.claim(t) >= Claim.SOME_ID and names.stem(t) == name_key(t) for t in titles):
        return []
    if not named_time and (0 in names.life_columns(table) or all(map(_OCCASION.match, titles))):
        return []
    wordy = [k for k in rest if _may_name_animals(table, k)]
    if wordy and options.date_column != ("1",):
        raise InputError(
            f"{table.name} could be a log with IDs under {table.title(wordy[0])}, or have a column "
            f"for each animal ({some(table.header[k] for k in animals)}). Give --id-column "
            f"{wordy[0] + 1} for a log, or --date-column 1 for the other."
        )
    if named_time or by_date:
        return animals
    years = sorted(spellings.year_of(cell) or 0 for cell in times.values if is_year(cell))
    if corner < Claim.HINT and np.median(np.diff(years)) <= 2:
        return animals
    if (np.diff(years) == 1).all() and not any(map(header_year, titles)):
        raise InputError(
            f"{table.name}: {some(years, 3)} could be the IDs of animals, or years with a column "
            "for each animal. Give --id-column 1 for IDs, or --date-column 1 for years."
        )
    return []


def _may_name_animals(table: Table, column: int) -> bool:
    cells = table.columns[column]
    unheaded = names.claim(table.header[column]) == Claim.NONE
    dates_repeat = len(table.columns[0].values) < len(table)
    return unheaded and dates_repeat and len(cells.values) > 2 and not table.missing(column).any()


def _turned(table: Table, animals: list[int], found: Findings) -> Table:
    require_within(len(table), MAX_COLUMNS, "rows of dates", table.name, "Give a row per sighting.")
    table = without_totals(table, animals, found)
    table = table.take(~table.columns[0].test(lambda cell: "total" in cell.casefold()))
    found.fault_each(
        ~table.columns[0].test(lambda cell: header_year(spellings.without_time(cell))),
        lambda i: (
            f"{table.place(i)}: {quoted(table.columns[0].cell(i))} is not a year or a date, as "
            "the first cell of other rows is. Correct it, or remove the row."
        ),
    )
    found.raise_faults()
    found.notes.append(f"{table.name} has a column for each animal and a row for each occasion.")
    if rest := [table.title(k) for k in range(1, len(table.header)) if k not in animals]:
        found.moderate("animals_ignored", f"{table.name}: not read as animals: {some(rest)}.")
    cells = np.array([table.text(k) for k in animals])
    ids = Column.of_cells(re.sub(r"^column \d+$", "", table.header[k]) for k in animals)
    return replace(
        table,
        header=("ID (the headings)", *map(spellings.without_time, table.text(0))),
        columns=(ids, *map(Column.of_cells, cells.T)),
        rows=np.array(animals) + 1,
        reach=np.full(len(animals), len(table) + 1),
        turned=True,
        sheets=None,
    )


def _with_serials_as_dates(table: Table, found: Findings) -> Table:
    """Headings that have lost their date format, and show Excel's count of days."""
    days = {
        k: span[0]
        for k, title in enumerate(table.header)
        if spellings.is_serial(title)
        and (span := spellings.plain_date(title, from_1904=table.from_1904))
        and datetime.date(1970, 1, 1) < span[0] <= datetime.date.today()
    }
    if len(days) < 2 or len(days) < sum(map(is_year, table.header)):
        return table
    first = min(days)
    found.notes.append(
        f"{table.name}: headings such as {table.header[first]} are read as Excel's numbers for "
        f"days ({days[first]})."
    )
    return replace(table, header=tuple(str(days.get(k, t)) for k, t in enumerate(table.header)))


def without_totals(table: Table, columns: list[int], found: Findings) -> Table:
    """The table without a first or last row that is the sum of the others, or says so."""
    if len(columns) < 2:
        rest = meanings.without_total(table)
        found.leave_out("dropped", "totals", len(table) - len(rest))
        return rest
    if len(table) < 3:
        return table
    for row in (len(table) - 1, 0):
        cells = [table.columns[k].cell(row) for k in columns]
        if not all(name_key(cell).isdecimal() or not cell for cell in cells):
            continue
        totals = np.nan_to_num([table.numbers(k)[row] for k in columns])
        if totals.max() > 1 and all(
            total == _sum(table, k, row) for total, k in zip(totals, columns, strict=True)
        ):
            found.leave_out("dropped", "totals", 1)
            found.notes.append(f"{table.place(row)} holds the totals, and is left out.")
            return table.take(np.arange(len(table)) != row)
    return table


def _sum(table: Table, column: int, without: int) -> float:
    values = np.nan_to_num(mark_values(table.columns[column]), nan=1) * ~table.missing(column)
    return values.sum() - values[without]

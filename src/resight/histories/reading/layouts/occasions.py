"""Which columns of a table hold the histories: one of strings, or one for each occasion."""

import re
from collections import Counter, defaultdict

import numpy as np

from resight._core.errors import InputError
from resight._tables.core import MISSING, Table, name_key
from resight._tables.findings import quoted
from resight._tables.numbers import is_error
from resight.histories.conventions import header_year
from resight.histories.reading.columns import names
from resight.histories.reading.columns.fields import mark_value
from resight.histories.reading.columns.timing import Evidence, ways_of_dating
from resight.histories.reading.common.options import Options

_NOT_OCCASIONS = re.compile(
    "^(birth|born|death|dead|died|alive|sex|gender|male|female|age|adult|calf|juvenile|remov|freq"
    "|count|total|group|resident|transient|marked|quality|distinct|source|edited|n$|id$)"
)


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
    if set(dated) & set(_binary_columns(table, loosely=True)) or sole_mark(table, dated):
        return dated
    if (column := names.first_of(table, names.HISTORY)) is not None:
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

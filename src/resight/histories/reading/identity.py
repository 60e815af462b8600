"""Which column names the animal, and its IDs. Contents decide, with the heading as evidence."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables.core import Table, is_none, name_key
from resight._tables.findings import Findings, option
from resight._tables.grid import Column, combined
from resight.histories.conventions import is_placeholder
from resight.histories.reading import names
from resight.histories.reading.fields import sexes
from resight.histories.reading.names import Claim
from resight.histories.reading.options import Options

type Lists = dict[str, list[str]]

_PUNCTUATION = re.compile(r"[,;|\n&]|(?<!\d[eE])\+| and ")
_ONE_NUMBER = re.compile(r"\d,\d+[eE]\+?\d+|\d+,0+|\d{1,2},\d{3}")
_DECIMAL = re.compile(r"-?\d+[.,]\d*[1-9]\d*")
_ROW_NUMBER = "numbers the rows"
_NEVER_AGAIN = "never repeats on another date"
_COUNTER = "starts afresh on each date"
_OF_THE_DATE = "has one value on each date"
_CATEGORY = "has too few values"
_CHANGES_SEX = "changes sex from row to row"
MEASUREMENT = "looks like a measurement"
# How often unrelated values would meet on one date, for it to count that none do (P is 0.05).
_CHANCE_MEETINGS = 3


def shape(cell: str) -> str:
    """``A9`` for ``TT012`` and ``K1``; ``A A`` for ``Big Notch``."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "A", cell))


def is_code(form: str) -> bool:
    """Whether a `shape` has both letters and digits."""
    return "A" in form and "9" in form


def find_lists(values: Sequence[str] | NDArray[np.object_], separator: str | None = None) -> Lists:
    """The IDs in each value that lists several. A ``separator`` that is given is taken on trust."""
    if separator == "none":
        return {}
    if separator:
        mark = r"\s+" if separator == "space" else re.escape(separator)
        return {v: parts for v in values if (parts := _split(mark, v)) not in ([v], [])}
    if not re.search(r"[,;|&+\s]", "".join(values)):
        return {}
    pieces = {v: [v] if _ONE_NUMBER.fullmatch(v) else _split(_PUNCTUATION, v) for v in values}
    if not _are_ids([parts or [v] for v, parts in pieces.items()], spaced=False):
        pieces = {v: [v] for v in values}
    words = {part: _words(part) for parts in pieces.values() for part in parts}
    if _are_ids(list(words.values()), spaced=True):
        pieces = {v: [w for part in parts for w in words[part]] for v, parts in pieces.items()}
    return {v: parts for v, parts in pieces.items() if parts not in ([v], [])}


def _split(mark: str | re.Pattern[str], cell: str) -> list[str]:
    return [part.strip() for part in re.split(mark, cell) if part.strip()]


def _words(cell: str) -> list[str]:
    """The words of a cell if they are of one kind, unlike those of ``SW 12`` or ``calf of A1``."""
    words = cell.split()
    kinds = {re.sub("[^A9]", "", shape(word))[:2] for word in words if not is_placeholder(word)}
    return words if len(kinds) == 1 and not is_placeholder(cell) else [cell]


def _are_ids(cells: list[list[str]], *, spaced: bool) -> bool:
    """Whether the parts of cells are IDs. An ID also stands alone, or in other places in a list."""
    lists = [parts for parts in cells if len(parts) > 1]
    if not lists:
        return False
    listed = {part for parts in lists for part in parts}
    alone = {parts[0] for parts in cells if len(parts) == 1}
    moving = {parts[0] for parts in lists} & {part for parts in lists for part in parts[1:]}
    free = len(listed & (alone | moving)) / len(listed)
    form, count = Counter(map(shape, listed)).most_common(1)[0]
    alike = "9" in form and count >= 0.6 * len(listed)
    uneven = len({len(parts) for parts in cells}) > 1
    long = uneven and max(map(len, lists)) > 2
    if not spaced:
        return free >= 0.5 or (long and free > 0) or (alike and (is_code(form) or uneven))
    if alike and is_code(form):
        return free >= 0.25 or (uneven and form in map(shape, alone))
    common = uneven and len(lists) >= max(3, len(cells) / 4)
    return common and free >= (1 if not long else 0.25 if alike else 0.75)


def spread(cells: Column, lists: Lists) -> tuple[NDArray[np.int64], Column]:
    """A row for each ID: the row that it came from, and the IDs."""
    if not lists:
        return np.arange(len(cells.codes)), cells
    parts = [lists.get(value, [value]) for value in cells.values]
    sizes = np.array([len(ids) for ids in parts])
    rows = np.repeat(np.arange(len(cells.codes)), sizes[cells.codes])
    within = np.arange(len(rows)) - np.searchsorted(rows, rows)
    flat = Column.of_cells(name for ids in parts for name in ids)
    return rows, flat.take((sizes.cumsum() - sizes)[cells.codes[rows]] + within)


def names_animal(table: Table, column: int, options: Options, found: Findings) -> NDArray[np.bool_]:
    """Which rows have a true ID. The others are counted as dropped."""
    cells = table.columns[column]
    asked = cells.where(name.casefold() for name in options.drop_ids)
    unasked = cells.test(is_placeholder) & ~asked
    counts = np.bincount(cells.codes[asked | unasked])
    for value, count in sorted((cells.values[k], counts[k]) for k in np.flatnonzero(counts)):
        found.leave_out("dropped", f"ID is {quoted(value) if value else 'blank'}", count)
    if unasked.any():
        values = [quoted(v) if v else "blank" for v in np.unique(table.text(column)[unasked])]
        found.note(
            "placeholder_ids",
            f"{table.name}: dropped {counted(unasked.sum(), 'row')} whose ID is {some(values)}, as "
            f"that names no animal ({table.some_rows(unasked)}).",
        )
    if padded := sorted(cells.padded - {""}):
        found.note(
            "padded_ids",
            f"{table.name}: IDs that differ only in spaces around them are read as one animal: "
            f"{some(map(quoted, padded))}.",
        )
    if table.guessed_encoding and (odd := [v for v in cells.values if not v.isascii()]):
        found.note(
            "guessed_encoding",
            f"{table.name} is not UTF-8 and was read as Windows-1252.",
            f"If IDs such as {quoted(odd[0])} look wrong, give `--encoding`.",
        )
    return ~(asked | unasked)


def id_changes(
    table: Table, animal: int | None, options: Options, found: Findings
) -> set[tuple[str, str]]:
    """Pairs of a former ID and a later one: from a log's column, or with no ``animal`` a table."""
    old, new = (
        next((k for k, title in enumerate(table.header) if kind.search(name_key(title))), None)
        for kind in (names.OLD, names.NEW)
    )
    if animal is not None:
        if not options.former or not table.has(options.former):
            return set()
        other = table.named(options.former, "--id-changes")
        old, new = (animal, other) if other == new else (other, animal)
    if old is None or new is None or old == new:
        raise table.lacks("--id-changes", "a column 'old' and a column 'new'")
    found.used(table, "ID changes", old, new)
    pairs = set(zip(table.text(old), table.text(new), strict=True))
    return {(a, b) for a, b in pairs if a != b and not (is_placeholder(a) or is_placeholder(b))}


def latest_names(changes: set[tuple[str, str]]) -> dict[str, str]:
    """The last name of each animal that had another, through any number of changes."""
    earlier = defaultdict(list)
    for old, new in sorted(changes):
        earlier[new].append(old)
    latest: dict[str, str] = {}
    try:
        for new in reversed(list(TopologicalSorter(earlier).static_order())):
            for old in earlier[new]:
                if (other := latest.setdefault(old, name := latest.get(new, new))) != name:
                    raise InputError(
                        f"--id-changes turns {quoted(old)} into both {quoted(other)} and "
                        f"{quoted(name)}. Correct one."
                    )
    except CycleError as error:
        circle = " to ".join(map(quoted, error.args[1]))
        raise InputError(f"--id-changes runs in a circle: {circle}. Correct one.") from None
    return latest


def made_distinct(labels: Sequence[str]) -> list[str]:
    """Number the later uses of a label, as in ``A``, ``A #2``."""
    taken, uses = set(labels), Counter[str]()
    names = []
    for label in labels:
        uses[label] += 1
        name = label
        if uses[label] > 1:
            while (name := f"{label} #{uses[label]}") in taken:
                uses[label] += 1
            taken.add(name)
        names.append(name)
    return names


@dataclass(frozen=True, eq=False)
class Candidate:
    """One column, or several side by side, read as the IDs of a log whose rows fall on ``days``."""

    table: Table
    columns: list[int]
    days: NDArray[np.integer]

    @property
    def title(self) -> str:
        return self.table.title(self.columns[0])

    @cached_property
    def claim(self) -> Claim:
        return names.claim(self.table.header[self.columns[0]])

    @property
    def ids(self) -> NDArray[np.object_]:
        return self.named[1].values

    @cached_property
    def named(self) -> tuple[NDArray[np.integer], Column]:
        """The day and the ID of each identification."""
        cells = Column.joined([self.table.columns[k] for k in self.columns])
        rows, ids = spread(cells, find_lists(cells.values))
        real = ~ids.test(is_placeholder)
        return np.tile(self.days, len(self.columns))[rows][real], ids.take(real)

    @cached_property
    def pairs(self) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        """The same, with each ID once a day."""
        days, ids = self.named
        rows = combined([days, ids.codes])[1]
        return days[rows], ids.codes[rows]

    @cached_property
    def once_a_day(self) -> float:
        return len(self.pairs[0]) / max(len(self.named[0]), 1)

    @cached_property
    def flaw(self) -> str:
        """Why the contents are unlike IDs; empty if they are not."""
        (days, ids), values = self.pairs, self.ids
        if len(days) == len(values):
            return _ROW_NUMBER if self.table.numbers_rows(self.columns[0]) else _NEVER_AGAIN
        if counts_afresh(days, ids):
            return _COUNTER
        if np.bincount(days).max() == 1 and self.once_a_day < 1:
            return _OF_THE_DATE
        if self._changes_sex():
            return _CHANGES_SEX
        if self.claim < Claim.SOME_ID and self._measures():
            return MEASUREMENT
        return _CATEGORY if len(values) <= 3 and self.once_a_day < 0.7 else ""

    @cached_property
    def impossible(self) -> bool:
        """Whether the flaw rules out IDs, and is no mere sign of a small study."""
        by_day = self.flaw == _OF_THE_DATE and "".join(self.ids).isdecimal()
        return by_day or self.flaw in (_COUNTER, _ROW_NUMBER, _CHANGES_SEX, MEASUREMENT)

    def _changes_sex(self) -> bool:
        sex = sexes(self.table, Findings())
        ids = self.table.columns[self.columns[0]].codes[known := sex.test(bool)]
        changing = (np.bincount(ids[combined([ids, sex.codes[known]])[1]]) > 1).sum()
        return bool(changing > max(2, (np.bincount(ids) > 1).sum() / 4))

    def _measures(self) -> bool:
        values = self.table.columns[self.columns[0]].values[:99]
        if names.is_measure(self.table.header[self.columns[0]]):
            return bool(np.mean([shape(v) in ("9", "9.9", "9,9") for v in values]) > 0.7)
        return bool(np.mean([len(v) < 7 and bool(_DECIMAL.fullmatch(v)) for v in values]) > 0.5)

    @cached_property
    def convincing(self) -> bool:
        """Whether the contents show IDs, though the heading hardly does."""
        days, ids = self.named
        forms = Counter(map(shape, ids.values[:500]))
        if len(days) * 2 < len(self.table) or self.flaw or len(ids.values) <= 3:
            return False
        form, count = forms.most_common(1)[0]
        resighted = (np.bincount(self.pairs[1]) > 1).mean()
        if re.fullmatch(r"-?9[.,]9|9([:/]9)+( A)?", form) or resighted < 0.2:
            return False
        if self.claim == Claim.HINT and form != "9":
            return True
        daily, uses = np.bincount(days), np.bincount(ids.codes)
        by_chance = (daily * (daily - 1)).sum() / 2 * (uses * (uses - 1)).sum() / len(days) ** 2
        coded = is_code(form) and count >= 0.8 * forms.total()
        likely = self.claim == Claim.HINT or (coded and len(uses) >= 12)
        enough = 1 if likely else _CHANCE_MEETINGS
        meetings = len(days) - len(self.pairs[0])
        if not meetings and by_chance >= 1 and self._has_traits():
            return True
        return meetings <= (by_chance - enough) / 10 or (coded and len(uses) >= 20)

    def _has_traits(self) -> bool:
        """Whether another column, such as sex or year of birth, stays the same for each ID."""
        own = self.table.columns[self.columns[0]]
        return len(self.table) - len(own.values) >= 8 and any(
            1 < len(cells.values) < len(own.values) == len(combined([own.codes, cells.codes])[1])
            for cells in self.table.columns
        )

    def agrees(self, other: "Candidate", slack: float = 0) -> bool:
        """Whether two columns tell the same animals apart, as a code and a nickname do."""
        cells = [self.table.columns[c.columns[0]] for c in (self, other)]
        both = ~cells[0].test(is_placeholder) & ~cells[1].test(is_placeholder)
        codes = [column.codes[both] for column in cells]
        fewest = min(len(np.unique(part)) for part in codes)
        return bool(both.any()) and len(combined(codes)[1]) <= fewest * (1 + slack)


def counts_afresh(days: NDArray[np.integer], ids: NDArray[np.integer]) -> bool:
    """Whether a day with n IDs nearly always has the n commonest, as if each day counts from 1."""
    uses, sizes = np.bincount(ids), np.bincount(days)
    commonest = np.r_[0, np.sort(uses)[::-1].cumsum()]
    nested, telling = (
        np.bincount(days, uses[ids]) == commonest[sizes],
        (sizes > 0) & (sizes < len(uses)),
    )
    # A cohort that only dwindles, or only grows, is nested too.
    turns = {-1, 1} <= set(np.sign(np.diff(sizes[sizes > 0])))
    enough = len(set(sizes[nested & telling])) > 2 and telling.sum() * len(uses) >= 30
    return bool(turns and enough and nested[telling].mean() > 0.8)


def log_columns(
    table: Table,
    days: NDArray[np.integer],
    taken: Collection[int],
    options: Options,
    found: Findings,
    *,
    alone: bool,
) -> list[int]:
    """The columns of a log that name animals, of those not ``taken``. Usually there is one."""
    if options.id_column and not is_none(options.id_column):
        return _given(table, options.id_column)
    free = [k for k in range(len(table.header)) if k not in taken and not options.id_column]
    everyone = [Candidate(table, family, days) for family in _families(table, free, found)]
    if len(everyone) == 1:
        return everyone[0].columns
    filled = [c for c in everyone if len(c.columns) > 1 or not table.is_blank(c.columns[0])]
    blank_but_headed = [c for c in everyone if c not in filled and c.claim >= Claim.SOME_ID]
    return _choose(table, filled, blank_but_headed, found, alone).columns


def _given(table: Table, wanted: tuple[str, ...]) -> list[int]:
    for name in wanted:
        if not table.has(name) and all(map(table.has, parts := name.split("+"))):
            return [table.named(part.strip(), "--id-column") for part in parts]
    return [table.named(wanted, "--id-column")]


def _choose(
    table: Table, everyone: list[Candidate], blank: list[Candidate], found: Findings, alone: bool
) -> Candidate:
    headed = [c for c in everyone if c.claim >= Claim.SOME_ID]
    headed.sort(key=lambda c: (c.claim, len(c.named[0])), reverse=True)
    if len(headed) > 1 and headed[0].flaw == _ROW_NUMBER and headed[1].claim >= Claim.ANIMAL:
        headed.pop(0)
    sound = [c for c in headed if not c.flaw]

    def by_content() -> list[Candidate]:
        likely = [c for c in everyone if Claim.NOT < c.claim < Claim.SOME_ID and c.convincing]
        likely.sort(key=lambda c: (len(c.pairs[0]), c.claim), reverse=True)
        return likely

    # Without a repeat, a lone file could give no estimate, so that reading is no rival.
    useless = not headed or (alone and headed[0].flaw in (_ROW_NUMBER, _NEVER_AGAIN))
    if sound and (sound[0] is headed[0] or useless or sound[0].claim >= Claim.ANIMAL):
        best = sound[0]
        rivals = [c for c in sound[1:] if _contests(c, best)]
        # Numbers that are given out anew each day are hardly more than the busiest day needs.
        few = len(best.ids) <= 2 * np.bincount(best.pairs[0]).max()
        if best.claim == Claim.SOME_ID or (
            best.claim == Claim.ID and (best.once_a_day < 0.9 or few)
        ):
            rivals += [c for c in by_content() if _as_good(c, best) and not _shares_ids(c, best)]
    elif useless and not blank and (likely := by_content()):
        best, rivals = likely[0], [c for c in likely[1:] if _as_good(c, likely[0])]
        if best.claim < Claim.HINT or headed:
            text = f"{table.name}: {best.title} is taken for the animal's ID by what it holds."
            found.moderate("guessed_id_column", text, "If it is not, give `--id-column`.")
    elif headed:
        best = headed[0]
        rivals = [c for c in headed[1:] if c.flaw == best.flaw and _contests(c, best)]
        rivals += [] if best.flaw == _NEVER_AGAIN else sound or by_content()
    elif blank:
        return blank[0]
    else:
        likely = [c for c in everyone if c.claim and not c.flaw and len(c.ids) >= 30]
        hint = f" The likeliest is {likely[0].title}." if len(likely) == 1 else ""
        raise InputError(
            f"{table.name} has no IDs: no column is named as the animal's ID, or is clearly one. "
            f"If one of these holds it, give it to --id-column: {table.listing()}.{hint}"
        )
    if rivals:
        raise _undecided(table, [c.columns[0] for c in (best, *rivals)])
    if headed and best is not headed[0]:
        found.notes.append(
            f"{table.name}: {headed[0].title} is not the animal's ID, as it {headed[0].flaw}."
        )
    return best


def _undecided(table: Table, columns: list[int]) -> InputError:
    return table.undecided(columns, "the animal's ID", "--id-column")


def _contests(rival: Candidate, best: Candidate) -> bool:
    """Whether a second column with the heading of an ID gives another reading."""
    if best.claim == Claim.STANDARD or (best.claim == Claim.ID and rival.claim < Claim.ANIMAL):
        return False
    table = best.table
    if table.header[rival.columns[0]] == table.header[best.columns[0]]:
        return (table.text(rival.columns[0]) != table.text(best.columns[0])).any().item()
    if best.claim == Claim.ID:
        coarse = len(rival.ids) < min(4, len(best.ids))
        return not coarse and not best.agrees(rival, slack=0.1)
    return not best.agrees(rival) or len(rival.named[0]) > len(best.named[0])


def _as_good(rival: Candidate, best: Candidate) -> bool:
    fuller = len(rival.pairs[0]) >= 0.95 * len(best.pairs[0])
    return (fuller or len(rival.ids) > len(best.ids)) and not best.agrees(rival)


def _shares_ids(one: Candidate, other: Candidate) -> bool:
    """A column of mothers or companions holds the same IDs, and is no rival to theirs."""
    words = {value for value in one.ids if not value.isdecimal()}
    return len(words.intersection(other.ids)) * 2 > len(one.ids)


def _families(table: Table, free: list[int], found: Findings) -> list[list[int]]:
    """Columns such as ID, ID2 and ID3 go together if they hold the same animals in other rows."""
    families: list[list[int]] = []
    for k in free:
        stem, spilled = names.stem(table.header[k]), table.header[k] == f"column {k + 1}"
        for family in families:
            title = table.header[family[0]]
            numbered = stem == names.stem(title) and title != table.header[k] and not spilled
            follows = numbered or (spilled and family[-1] == k - 1)
            possible = follows and names.claim(title) > Claim.NOT
            if possible and _joins(table, family, k, numbered, found):
                family.append(k)
                break
        else:
            families.append([k])
    return families


def _joins(table: Table, family: list[int], column: int, numbered: bool, found: Findings) -> bool:
    filled = ~table.columns[column].test(is_placeholder)
    if not filled.any():
        return numbered
    cells = table.text(column)[filled]
    if (cells == table.text(family[0])[filled]).mean() > 0.1:
        return False
    own, theirs = set(cells), {value for k in family for value in table.columns[k].values}
    if not numbered:
        return len(own & theirs) * 2 >= len(own) and not filled.all()
    alike = set(map(shape, own)) <= set(map(shape, theirs))
    if own & theirs or (alike and len(family) > 1):
        return True
    if alike and names.claim(table.header[family[0]]) >= Claim.HINT:
        both = "+".join(table.header[k] for k in (*family, column))
        found.moderate(
            "id_columns_apart",
            f"{table.name}: {table.title(column)} shares no ID with {table.title(family[0])}, so "
            "they are not read together.",
            f"If both name animals, give {option('id-column', both)}.",
        )
    return False


def catalogue_column(table: Table, wanted: tuple[str, ...]) -> int | None:
    """The column of IDs in a table with a row for each animal, if any has such a heading."""
    if wanted:
        return None if is_none(wanted) else table.named(wanted, "--id-column")
    claims = {k: names.claim(title) for k, title in enumerate(table.header)}
    headed = [k for k, claim in claims.items() if claim >= Claim.SOME_ID]
    filled = [k for k in headed if not table.is_blank(k)] or headed[:1]
    for claim in (Claim.ID, Claim.STANDARD):
        filled = [k for k in filled if claims[k] == claim] or filled
    if len(filled) > 1:
        named = {k: table.columns[k].codes[~table.columns[k].test(is_placeholder)] for k in filled}
        if any(len(np.unique(codes)) < len(codes) for codes in named.values()):
            raise _undecided(table, filled)
        return max(filled, key=lambda k: (len(named[k]), claims[k]))
    return filled[0] if filled else None


def column_naming(table: Table, ids: Sequence[str], options: Options) -> int | None:
    """In a table of deaths or of animals, the column that names the animals of the histories."""
    if wanted := tuple(name for name in options.id_column if table.find(name)):
        return table.named(wanted, "--id-column")
    known, claims = set(ids), [names.claim(title) for title in table.header]
    shared = {
        k: len(known.intersection(column.values))
        for k, column in enumerate(table.columns)
        if claims[k] > Claim.NOT
    }
    headed = [k for k in shared if claims[k] >= Claim.SOME_ID]
    likely = [k for k in headed if shared[k]]
    if not headed or not (likely or "".join(ids).isdecimal()):
        likely = [k for k in shared if shared[k] * 2 >= len(table.columns[k].values) > 0]
    if any(claims[k] == Claim.ANIMAL for k in likely):
        likely = [k for k in likely if claims[k] == Claim.ANIMAL or not table.numbers_rows(k)]
    likely = [k for k in likely if claims[k] >= Claim.ID] or likely
    if any((table.text(k) != table.text(likely[0])).any() for k in likely[1:]):
        raise InputError(
            f"{table.name}: the animal's ID could be in {some(map(table.title, likely))}. Head "
            "that column 'id', and rename the others."
        )
    return likely[0] if likely else max(headed, key=claims.__getitem__, default=None)

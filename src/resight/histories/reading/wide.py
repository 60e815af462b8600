"""Tables with a row for each animal: a column per occasion or day, or one of history strings."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import quoted, some
from resight._tables import spellings
from resight._tables.core import MISSING, Table, name_key
from resight._tables.findings import Findings
from resight._tables.grid import Column
from resight._tables.meanings import DEATH
from resight._tables.numbers import has_failed, to_number
from resight._tables.spellings import plain_date
from resight.histories.arrays import last_true
from resight.histories.conventions import EDIT_SEPARATOR, group_names, heading_date, occasion_labels
from resight.histories.reading import fields, names
from resight.histories.reading.dates import Dates, is_date, is_year, read_dates
from resight.histories.reading.draft import Draft
from resight.histories.reading.fields import account_for_columns
from resight.histories.reading.identity import catalogue_column, names_animal
from resight.histories.reading.layout import possible_occasions, sole_mark, without_totals
from resight.histories.reading.log import EFFORT, Log
from resight.histories.reading.options import Options
from resight.histories.reading.plausibility import judge_columns
from resight.histories.reading.records import (
    NOT_SAMPLED,
    Records,
    code_advice,
    expand,
    frequency_columns,
    parse_histories,
)
from resight.histories.reading.sites import site_codes
from resight.histories.reading.traits import by_animal, facts

OWN_COLUMNS = ("alive_until", "dead_by", "source", "edited")
_KNOWN = (*names.SEX, *names.COUNT, *names.REMOVED, *OWN_COLUMNS, "group", "age")
NEED_DAYS = ("season", "survey_days")


def read_wide(
    table: Table, columns: list[int], options: Options, found: Findings, *, by_day: bool = False
) -> Draft:
    """Read a table whose histories are in ``columns``: several of marks, or one of strings.

    Columns that are read ``by_day`` stay as they stand, to be made into occasions later.
    """
    for k in columns * (len(columns) > 1 and options.unseen != "0"):
        zeros = ("0" if cell == options.unseen else cell for cell in table.columns[k].values)
        table = table.with_column(k, Column.of(table.columns[k].codes, zeros))
    table = without_totals(table, columns, found)
    found.positions[table.name].update(columns)
    simulated = fields.is_simulated(table, found)
    animal = _id_column(table, columns, options)
    if animal is None:
        options.refuse(["drop_ids"], f"{table.name}, which has no IDs")
        found.notes.append(f"{table.name} has no ID column; animals are numbered in row order.")
    else:
        found.used(table, "id", animal)
        table = replace(table, ids=table.columns[animal])
        table = table.take(names_animal(table, animal, options, found))
        _refuse_repeats(table, animal, found)
    whole, good = table, fields.passes_thresholds(table, options, found)
    table = table.take(good)
    if not len(table):
        raise InputError(f"{table.name}: no row is left. Check the IDs and the filters.")

    labels, years, calved, sites = None, None, None, None
    if len(columns) == 1:
        found.used(table, "history", columns[0])
        cells = table.columns[columns[0]]
        strings = np.array([re.sub(r"[\s']", "", value) for value in cells.values], dtype=object)
        marks, sites = parse_histories(
            strings[cells.codes].tolist(), table.name, table.place, options, found, table.whose
        )
    else:
        ends = table.header[columns[0]], table.header[columns[-1]]
        found.columns.setdefault(table.name, {})["occasions"] = " to ".join(ends)
        if not by_day:
            columns, labels, years = _ordered(table, columns, found)
            calved = None if options.coded else _new_calves(table, columns, found)
        meaning = dict.fromkeys("sv" * (calved is not None), 1.0)
        if options.coded:
            codes = {value for k in columns for value in table.columns[k].values}
            codes = {v for v in codes if v.casefold() not in MISSING and to_number(v) != 0}
            codes = {code for code in codes if not has_failed(code)}
            sites, index = site_codes(codes, table.name)
            meaning = {code.casefold(): k + 1.0 for code, k in index.items()}
        marks = _marks(table, columns, meaning, options, found)
    others = [k for k in range(len(table.header)) if k not in columns and k != animal]
    records = Records(
        name=table.name,
        marks=marks,
        counts=np.ones((len(table), 1)),
        place=table.place,
        ids=None if animal is None else table.text(animal).tolist(),
        sites=sites,
        titles=labels or range(1, marks.shape[1] + 1),
    )
    if table.has_header or (len(columns) > 1 and not options.coded):
        records = _with_named_columns(records, table, options, found)
    else:
        records = _with_unnamed_columns(records, table, others, options, found)
    draft, record = expand(records, found, drop_unseen=False)
    draft.labels, draft.years, draft.simulated = labels or draft.labels, years, simulated
    draft.column_names = [table.header[k] for k in columns] if labels else None
    draft.removed |= fields.removals(table, found)[record]
    draft.calved = None if calved is None else calved[record]
    # Rows that were left out may still be mothers or calves.
    kept = np.flatnonzero(good)[record]
    left = np.setdiff1d(np.arange(len(whole)), kept)
    left_ids = [""] * len(left) if animal is None else whole.text(animal)[left].tolist()
    draft.rows = whole.take(np.r_[kept, left]), draft.ids + left_ids
    read_own_columns(draft, table, record, found)
    report_unused(table, records, options, found)
    known = facts(table.take(record), Column.of_cells(draft.ids), found)
    draft.traits = by_animal([known], draft.ids, found)
    return draft


def _id_column(table: Table, columns: list[int], options: Options) -> int | None:
    column = catalogue_column(table, options.id_column)
    if column in columns and options.id_column:
        raise InputError(
            f"{table.name}: --id-column names {quoted(options.id_column[0])}, which holds "
            "histories. Name another, or give --occasion-columns."
        )
    if column is None and not options.id_column:
        taken = [*columns, *names.life_columns(table), *table.find(*_KNOWN, *options.groups)]
        for k in (k for k in range(len(table.header)) if k not in taken):
            numbers = table.numbers(k)
            in_front = k == 0 and not (numbers % 1 > 0).any()
            trailing_text = not table.has_header and np.isnan(numbers).all()
            distinct = len(table.columns[k].values) / len(table)
            if (in_front and distinct > 0.5) or (trailing_text and distinct == 1):
                return k
    if column is None or column in columns or table.is_blank(column):
        return None
    return column


def _refuse_repeats(table: Table, animal: int, found: Findings) -> None:
    cells = table.columns[animal]
    first = np.zeros(len(cells.values), np.int64)
    codes, rows = np.unique(cells.codes, return_index=True)
    first[codes] = rows
    found.fault_each(
        first[cells.codes] != np.arange(len(table)),
        lambda i: (
            f"{table.place(i)}: the ID {quoted(cells.cell(i))} repeats "
            f"{table.row(first[cells.codes[i]])}. Merge them if they are one animal, or rename one"
            + f"; if {table.title(animal)} is not the ID, give --id-column" * (not table.turned)
            + "."
        ),
    )


def _ordered(
    table: Table, columns: list[int], found: Findings
) -> tuple[list[int], list[int | str], list[int] | None]:
    """The occasions in order of time, with their labels and years."""
    titles = [table.header[k] for k in columns]
    labels, years = occasion_labels(titles)
    if twice := [label for label, uses in Counter(labels).items() if uses > 1]:
        raise InputError(
            f"{table.name} has several columns for the occasion {some(map(quoted, twice))}. "
            "Correct the headings or, for surveys within a year, number them: 2004_1, 2004_2."
        )
    numbers = years or [label for label in labels if isinstance(label, int)]
    if numbers and not years and max(numbers) < 100 and {0, 99} <= set(numbers):
        numbers = [(number + 50) % 100 for number in numbers]
        labels = [f"{label:02}" for label in labels]
    order = np.argsort(numbers, kind="stable") if numbers else np.arange(len(columns))
    days = [span[0] for title in titles if len(title) > 7 and (span := plain_date(title))]
    if len(days) == len(titles):
        order = np.argsort(np.array(days, "datetime64[D]"), kind="stable")
    if (np.diff(order) < 0).any():
        found.notes.append(f"{table.name}: the occasions were put in order of time.")
    if numbers and not years and (np.diff(sorted(numbers)) != 1).any():
        found.moderate(
            "occasions_skip",
            f"{table.name}: the numbers of the occasions skip some, but they are read as one year "
            "apart unless --intervals says otherwise.",
        )
    return [columns[t] for t in order], [labels[t] for t in order], years and sorted(years)


def _new_calves(table: Table, columns: list[int], found: Findings) -> NDArray[np.bool_] | None:
    """Which cells say V, in a table whose sightings are all S or V."""
    cells = {value.casefold() for k in columns for value in table.columns[k].values}
    if "s" not in cells or any(fields.mark_value(cell) > 0 for cell in cells):
        return None
    found.notes.append(f"{table.name}: S is read as seen, and V as seen with a new calf.")
    return np.column_stack([table.columns[k].where(["v"]) for k in columns])


def _own_marks(table: Table, columns: list[int], found: Findings) -> dict[str, float]:
    """Marks whose meaning shows only from the rest of the table."""
    cells = {value.casefold() for k in columns for value in table.columns[k].values}
    if (word := sole_mark(table, columns)) and cells <= {word, "0", *MISSING}:
        found.notes.append(f"{table.name}: the only mark is {quoted(word)}, which is read as seen.")
        return {word: 1.0}
    if "x" not in cells or not any(map(fields.is_tick, cells)):
        return {}
    crossed = not cells & {"", "0"}
    found.moderate(
        "ticks_and_crosses",
        f"{table.name} has both ticks and x. An x is read as {'not ' * crossed}seen.",
    )
    return {"x": float(not crossed)}


def _marks(
    table: Table, columns: list[int], meaning: dict[str, float], options: Options, found: Findings
) -> NDArray[np.int8]:
    marks = np.empty((len(table), len(columns)), np.int8, order="F")
    blank, unread = np.int8(-2), np.int8(-3)
    meaning = meaning or _own_marks(table, columns, found)
    for t, k in enumerate(columns):
        cells = table.columns[k]
        values = np.array([meaning.get(v.casefold(), fields.mark_value(v)) for v in cells.values])
        marks[:, t] = np.select(
            [
                np.isin(cells.values, ["", "-"]),
                np.array([v.casefold() in MISSING and not has_failed(v) for v in cells.values]),
                values == 0,
                (values == 1) | ((options.counts or options.coded) & (values > 0)),
            ],
            [blank, NOT_SAMPLED, 0, np.clip(values, 1, 100)],
            unread,
        )[cells.codes]

    odd, room = np.argwhere(marks == unread), bool(((marks <= 0) & (marks != unread)).any())
    codes = sorted({table.columns[columns[t]].cell(i) for i, t in odd[:1000]})
    counts = room and all(fields.mark_value(code) > 0 for code in codes)

    def describe(cell: NDArray[np.int64]) -> str:
        value, title = table.columns[columns[cell[1]]].cell(cell[0]), table.title(columns[cell[1]])
        return (
            f"{table.place(cell[0])}: {quoted(value)} under {title} is not 0 or "
            f"1{table.whose(cell[0])}."
        )

    if (
        len(odd) > max(4, (marks == 1).sum() / 20)
        and len(set(odd[:, 1])) > 1
        and max(map(len, codes)) < 12
    ):
        raise InputError(
            f"{describe(odd[0])} In all, {len(odd):,} cells hold {some(map(quoted, codes))}. "
            f"{code_advice(room)}" + " If they count sightings, give --counts." * counts
        )
    remedy = ", or choose the occasions with --occasion-columns" * (not table.turned)
    remedy = " or, if cells count sightings, give --counts" if counts else remedy
    found.fault_each(odd, lambda cell: f"{describe(cell)} Correct it{remedy}.")
    marks[marks == unread] = 1
    if (marks == 0).any():
        marks[marks == blank] = NOT_SAMPLED
        usual = np.bincount(table.reach).argmax()
        unnamed = table.header[-1] == f"column {len(table.header)}"
        found.fault_each(
            (table.reach <= max(columns)) | (unnamed & (table.reach > usual)),
            lambda i: (
                f"{table.place(i)} has {table.reach[i]} cells{table.whose(i)}, so the histories "
                "differ in length and its marks may be under the wrong occasions. Give every row "
                "every cell."
            ),
        )
    else:
        # Only sightings are marked, so an empty cell is an animal that was not seen.
        marks[(marks == blank) | (marks == NOT_SAMPLED)] = 0
        marks[:, ~marks.any(axis=0)] = NOT_SAMPLED
    return marks


def _with_named_columns(
    records: Records, table: Table, options: Options, found: Findings
) -> Records:
    count = table.match(names.COUNT[:1] if records.ids else names.COUNT)
    if count is None and not records.ids:  # A column of counts that is all empty.
        count = next(iter(table.find(*names.COUNT[:2])), None)
    if count is not None:
        counts = table.quantities(count)
        found.fault_each(
            np.isnan(counts),
            lambda i: (
                f"{table.place(i)}: the count is {quoted(table.columns[count].cell(i))}"
                f"{table.whose(i)}. Give a whole number."
            ),
        )
        counts[np.isnan(counts)] = 1
        if len(table) > 3 and (counts == (records.marks > 0).sum(axis=1)).all():
            found.notes.append(
                f"{table.name}: {quoted(table.header[count])} is each row's total, not a count "
                "of animals."
            )
        else:
            found.used(table, "count", count)
            records = replace(records, counts=counts[:, None])
    usual = ("group", *names.SEX)
    by_sex = [name_key(name) for name in options.groups] in ([], ["sex"])
    if by_sex and not table.find(*usual) and (sexes := fields.sex_indicators(table, found)):
        return replace(records, groups=sexes)
    if (group := found.column(table, "group", usual, options.groups, "--groups")) is not None:
        return replace(records, groups=_groups(table.text(group)))
    return records


def _with_unnamed_columns(
    records: Records, table: Table, others: list[int], options: Options, found: Findings
) -> Records:
    """Without a header, numbers after the history are as in MARK, and words are groups."""
    numeric = [k for k in others if np.isfinite(table.numbers(k)).mean() > 0.5]
    if words := [k for k in others if k not in numeric]:
        group = found.column(table, "group", [table.header[words[0]]], options.groups, "--groups")
        if group is not None:
            records = replace(records, groups=_groups(table.text(group)))
    if not numeric:
        return records
    numbers = np.column_stack([table.numbers(k) for k in numeric])
    uncountable = (numbers == 0).any() or (numbers % 1 > 0).any()
    if len(numeric) == 1 and (uncountable or all(map(is_year, table.text(numeric[0])))):
        raise InputError(
            f"{table.name}: {table.header[numeric[0]]} could be a count, a group or a covariate. "
            "Add a header row that names the columns, such as ch,freq or ch,sex."
        )
    count = frequency_columns(numbers, records.marks, table.name, found)
    found.used(table, "count", *numeric[:count])
    numbered = [str(k + 1) for k in range(count)] if count > 1 else None
    return replace(records, counts=numbers[:, :count], group_names=numbered)


def _groups(cells: NDArray[np.object_]) -> list[str]:
    spelling = group_names(cells)
    return [spelling[cell] for cell in cells]


def read_own_columns(
    draft: Draft, table: Table, record: NDArray[np.int64], found: Findings
) -> None:
    """The columns in which `Histories.to_csv` keeps known fates and edits."""
    index = {str(label): t for t, label in enumerate(draft.labels)}
    for key in ("alive_until", "dead_by"):
        if (column := found.column(table, key, [key])) is None:
            continue
        cells, given = table.text(column)[record], ~table.missing(column)[record]
        occasion = np.array([index.get(cell.removesuffix(".0"), -1) for cell in cells])
        least = draft.alive_until + 1 if key == "dead_by" else last_true(draft.detections)
        found.fault_each(
            [
                f"{table.place(record[i])}: {key} is {quoted(cells[i])}{table.whose(record[i])}, "
                "which is not an occasion "
                f"{'after' if key == 'dead_by' else 'at or after'} the animal's last sighting. "
                "Correct it, or leave it blank."
                for i in np.flatnonzero(given & (occasion < least))
            ]
        )
        setattr(draft, key, np.where(given & (occasion >= least), occasion, getattr(draft, key)))
    if (column := table.match(["edited"])) is not None:
        notes = (note for note in table.columns[column].values if note.startswith("Edited"))
        draft.edits = tuple(edit for note in notes for edit in note.split(EDIT_SEPARATOR))


def report_unused(table: Table, records: Records, options: Options, found: Findings) -> None:
    """Name the columns that were ignored, and warn of those that perhaps should not be."""
    lives = names.life_columns(table)
    replaced = table.find(*DEATH) if "deaths" in options.given else []
    ignored = lives if options.given.get("animals") == "none" else replaced
    found.positions[table.name] |= {*table.find(*OWN_COLUMNS), *lives} - {*ignored}
    unused = account_for_columns(table, found)
    judge_columns(table, unused, options, found)
    uncounted = unused and not records.ids and "count" not in found.columns[table.name]
    summarised = uncounted and (
        not table.has_header or len(np.unique(records.marks, axis=0)) == len(table)
    )
    guessed = "occasions" in found.columns[table.name] and not options.occasion_columns
    marked = possible_occasions(table) if unused and guessed else []
    for k in (k for k in unused if k not in lives):
        title, numbers = quoted(table.header[k]), table.numbers(k)
        if k in marked and (numbers == 1).any():
            found.moderate(
                "occasion_ignored",
                f"{table.name}: {title} looks like an occasion, but is not read as one.",
                "If it is one, correct its heading or give `--occasion-columns`.",
            )
        elif (
            (summarised or k in table.find(*names.COUNT))
            and (numbers % 1 == 0).all()
            and numbers.max() > 1
            and (numbers != (records.marks > 0).sum(axis=1)).any()
        ):
            found.moderate(
                "counts_ignored",
                f"{table.name}: each row is read as one animal.",
                f"If {title} counts the animals with each history, head it 'freq'; if it is an "
                "occasion, give `--occasion-columns`.",
            )


def survey_dates(
    table: Table, columns: list[int], options: Options, found: Findings
) -> Dates | None:
    """The day of each column, if all have one and the occasions are to be made from them."""
    titles = [spellings.without_time(heading_date(table.header[k])) for k in columns]
    full = all(is_date(t) or (len(t) == 8 and spellings.plain_date(t)) for t in titles)
    spaced = options.pool or options.intervals or table.find("alive_until", "dead_by")
    if not full or len(columns) < 2 or spaced:
        return None
    headings = replace(
        table,
        header=("date",),
        columns=(Column.of_cells(titles),),
        rows=np.array(columns) + 1,
        turned=not table.turned,
        ids=None,
        sheets=None,
    )
    trial = Findings()
    dates = read_dates(headings, [0], options, trial)
    years = dates.earliest.astype("datetime64[Y]")
    asked = options.occasions != "year" or any(key in options.given for key in NEED_DAYS)
    # With a day in each year, or --occasions year, the columns are occasions or their surveys.
    if not asked and (len(set(years)) == len(years) or "occasions" in options.given):
        return None
    trial.raise_faults()
    found.adopt(trial)
    return dates


def as_log(draft: Draft, dates: Dates, options: Options, found: Findings) -> Log:
    """A row for each mark of a draft whose occasions are the days in ``dates``."""
    assert draft.rows is not None
    order = np.argsort(dates.earliest, kind="stable")
    seen = draft.detections[:, order]
    animal, place = np.nonzero(seen)
    column, slot = order[place], options.season.slot(dates.earliest)
    site = np.full(seen.shape, "", object)
    if visits := draft.visits:
        site[visits.seen["animal"], visits.seen["day"]] = np.array(visits.names)[
            visits.seen["site"]
        ]
    found.rows["kept"] = 0
    found.notes.append(f"{draft.name} has a column for each day. Each mark counts as a row.")
    rows = pd.DataFrame(
        {
            "id": pd.Categorical(np.array(draft.ids)[animal]),
            "row": animal,
            "slot": slot[column],
            "earliest": dates.earliest[column],
            "latest": dates.latest[column],
            "date": dates.day[column],
            "removed": draft.removed[animal] & (place == last_true(seen)[animal]),
            "good": True,
            "latitude": np.nan,
            "longitude": np.nan,
            "site": pd.Categorical(site[animal, column]),
            "encounter": pd.Categorical([""] * len(animal)),
            "group": pd.Categorical(np.array(draft.groups or [""] * len(draft.ids))[animal]),
        }
    )
    days = pd.DataFrame({"earliest": dates.earliest, "latest": dates.latest, "site": ""})
    effort = pd.concat(
        [days[draft.surveyed & (slot % 2 == 0)], rows[rows["slot"] % 2 == 0][EFFORT]]
    )
    known = facts(draft.rows[0], Column.of_cells(draft.rows[1]), found)
    return Log(
        draft.name, rows, effort, [], draft.simulated, draft.rows[0].place, known, set(), draft.rows
    )

"""Sighting logs: a row for each identification, in one file or several."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables.core import MISSING, Table
from resight._tables.findings import Findings
from resight._tables.limits import MAX_ANIMALS, require_within
from resight.histories.reading import fields, identity, names
from resight.histories.reading.dates import (
    Dates,
    date_family,
    day_codes,
    read_dates,
    sighting_dates,
    ways_of_dating,
    written,
)
from resight.histories.reading.deaths import Death, deaths_at
from resight.histories.reading.draft import Place
from resight.histories.reading.fields import account_for_columns
from resight.histories.reading.identity import find_lists, id_changes, names_animal, spread
from resight.histories.reading.options import Options
from resight.histories.reading.plausibility import judge_columns, judge_rows
from resight.histories.reading.traits import Facts, facts
from resight.histories.season import Days

# Columns are judged by this many rows from each end of a file.
_SAMPLE_ROWS = 15_000
SET_ASIDE = "set aside for its date"
EFFORT = ["earliest", "latest", "site"]


@dataclass(frozen=True)
class Log:
    """The usable rows of one file.

    ``effort`` has each date in season and site with any row, even one that is dropped or filtered.
    ``place`` words the column ``row`` for a message. A log that was made from a wide table has
    that as ``table_rows``, with an ID for each row. ``grades`` says of every row that is graded for
    distinctiveness whether it is ``marked``.
    """

    name: str
    rows: pd.DataFrame
    effort: pd.DataFrame
    deaths: list[Death]
    simulated: bool
    place: Place
    facts: Facts
    changes: set[tuple[str, str]]
    table_rows: tuple[Table, list[str]] | None = None
    grades: pd.DataFrame | None = None


def read_log(table: Table, options: Options, found: Findings, *, alone: bool) -> Log:
    """Find the columns of a log, and account for the rows that cannot be used."""
    table, animal, ways = _one_to_a_row(table, options, found, alone)
    whole = table = replace(table, ids=table.columns[animal])
    simulated = fields.is_simulated(table, found)
    named = names_animal(table, animal, options, found)
    missed = named & _not_seen(table, found)
    found.leave_out("dropped", "marked as not seen", missed.sum())
    named &= ~missed
    dates = _dates(table, ways, named, options, found)

    if (undated := named & dates.blank).any():
        found.leave_out("dropped", "no date", undated.sum())
        found.moderate(
            "undated_rows",
            f"{table.name}: dropped {counted(undated.sum(), 'row')} with an ID but no date "
            f"({table.some_rows(undated)}).",
            "If a date holds for the rows below it, fill it down.",
        )
    dead = named & ~dates.blank & _found_dead(table, found)
    found.leave_out("dropped", "found dead, and read as a recorded death", dead.sum())
    deaths = deaths_at(table, table.text(animal), ways[0], dates, dead)

    slot = options.season.slot(dates.earliest)
    dated = ~np.isnat(dates.earliest)
    placed = dated & (slot == options.season.slot(dates.latest))
    instead = ", or leave out --season" * ("season" in options.given)
    found.conflict_each(
        named & ~dead & dated & ~placed,
        lambda i: (
            f"{table.place(i)}: {written(table, ways[0], i)} does not fall within one season"
            f"{table.whose(i)}. Give the day{instead}."
        ),
        "sighting",
    )
    found.leave_out("dropped", SET_ASIDE, (named & ~dates.blank & ~dead & ~placed).sum())
    usable = named & placed & ~dead
    future = usable & (dates.earliest > np.datetime64(datetime.date.today()))
    if future.any() and not simulated:
        found.moderate(
            "future_dates",
            f"{table.name}: {counted(future.sum(), 'row')} dated in the future, such as "
            f"{written(table, ways[0], int(future.argmax()))} in {table.row(future.argmax())}.",
        )
    shown = placed & ~dead & (slot % 2 == 0)
    labels = _labels(table, options, found)
    spans = pd.DataFrame({"earliest": dates.earliest, "latest": dates.latest, **labels})
    if options.site_column and (lost := usable & shown & (labels["site"] == "")).any():
        found.leave_out("dropped", "no site", lost.sum())
        text = (
            f"{table.name}: dropped {counted(lost.sum(), 'row')} with an ID but no site "
            f"({table.some_rows(lost)})."
        )
        found.moderate("rows_without_site", text, "Fill in their sites.")
        usable &= ~lost
    grades = _grades(table, spans, named, shown & ~missed, options)
    table = table.take(usable)
    good = fields.passes_thresholds(table, options, found)
    rows = pd.DataFrame(
        {
            "id": _categories(table, animal),
            "row": np.flatnonzero(usable),
            "slot": slot[usable],
            "earliest": dates.earliest[usable],
            "latest": dates.latest[usable],
            "date": dates.day[usable],
            "removed": fields.removals(table, found),
            "good": good,
            "latitude": fields.coordinates(table, "latitude", found),
            "longitude": fields.coordinates(table, "longitude", found),
            **{purpose: cells[usable] for purpose, cells in labels.items()},
        }
    )
    changes = id_changes(table, animal, options, found)
    found.positions[table.name].update(*ways)
    unused = account_for_columns(whole, found)
    judge_columns(table, unused, options, found)
    judge_rows(table, animal, dates.earliest[usable], unused, options, found)
    # Only what messages need is kept, so that the cells can be freed.
    place = replace(whole, columns=(), ids=None).place
    effort = spans[EFFORT][shown].drop_duplicates()
    known = facts(table, table.columns[animal], found, log=True)
    return Log(table.name, rows, effort, deaths, simulated, place, known, changes, grades=grades)


def _grades(
    table: Table,
    rows: pd.DataFrame,
    named: NDArray[np.bool_],
    keep: NDArray[np.bool_],
    options: Options,
) -> pd.DataFrame | None:
    """Rows of good enough quality, with or without an ID, and whether each is distinctive."""
    margins = {threshold.what: fields.margins(table, threshold) for threshold in options.thresholds}
    if (margin := margins.get("distinctiveness")) is None or table.ids is None:
        return None
    ids = np.where(named, table.ids.values[table.ids.codes], "")
    rows = rows[["earliest", "encounter"]].assign(id=ids, marked=margin >= 0)
    return rows[keep & ~np.isnan(margin) & (margins.get("quality", 0) >= 0)]


def _one_to_a_row(
    table: Table, options: Options, found: Findings, alone: bool
) -> tuple[Table, int, list[list[int]]]:
    """The table with a row for each identification, its column of IDs and its columns of dates."""
    index = np.arange(len(table))
    sample = table.take((index < _SAMPLE_ROWS) | (index >= len(table) - _SAMPLE_ROWS))
    ways = ways_of_dating(table, options.date_column)
    taken = {k for way in ways if way.evidence or len(ways) == 1 for k in way.columns}
    taken |= {
        k for name in (*options.site_column, options.former) if name for k in table.find(name)
    }
    days = day_codes(sample, ways)
    animals = identity.log_columns(sample, days, taken, options, found, alone=alone)
    animal = animals[0]
    distinct = len(table.columns[animal].values)
    require_within(distinct, MAX_ANIMALS, "animals", table.name, "Check --id-column.")
    ways = [way for way in ways if way.columns[0] not in animals] or ways
    side_by_side, dating = animals, date_family(table, ways, animal)
    if len(animals) == 1 and dating:
        side_by_side, chosen = dating, [dating[:1]]
    else:
        chosen = sighting_dates(sample, ways, animal, options, found)
        dating = chosen[0]
    found.used(table, "id", *animals)
    found.used(table, "date", *dating)
    size = len(table)
    if len(side_by_side) > 1:
        table = table.stacked(side_by_side)
        filled = ~table.missing(side_by_side[0]).reshape(-1, size)
        filled[0] |= ~filled.any(axis=0)
        row, part = np.nonzero(filled.T)
        table = table.take(part * size + row)
    if lists := find_lists(table.columns[animal].values, options.id_separator):
        rows, ids = spread(table.columns[animal], lists)
        table = table.take(rows).with_column(animal, ids)
        cell, parts = max(lists.items(), key=lambda item: len(item[1]) > 1)
        spaced = not options.id_separator and any(v.split() == p for v, p in lists.items())
        text = f"{table.name}: cells such as {quoted(cell)} are read as {some(map(quoted, parts))}."
        if spaced:
            found.moderate("ids_split", text, "If each is one animal, give `--id-separator none`.")
        else:
            found.notes.append(f"{text} If each is one animal, give --id-separator none.")
    if len(table) > size:
        found.notes.append(
            f"{table.name}: {size:,} rows hold {len(table):,} entries, each counted as a row."
        )
    return table, animal, chosen


def _dates(
    table: Table, ways: list[list[int]], named: NDArray[np.bool_], options: Options, found: Findings
) -> Dates:
    """Dates from the best columns, and from the next best where those are blank."""
    spans = np.full((3, len(table)), np.datetime64("NaT", "D"))
    blank = np.ones(len(table), bool)
    for way in ways:
        if (blank & named).any() or way is ways[0]:
            # Rows that name no animal still show a survey, but their faults stop nothing.
            dates = read_dates(table.take(blank), way, options, found, matters=named[blank])
            spans[:, blank] = dates.earliest, dates.latest, dates.day
            blank[blank.copy()] = dates.blank
    if len(ways) > 1:
        _compare_years(table, ways, spans[0], options, found)
    return Dates(spans[0], spans[1], spans[2], blank)


def _compare_years(
    table: Table, ways: list[list[int]], days: Days, options: Options, found: Findings
) -> None:
    """Warn where two sets of columns disagree. A lone year may name a season, a year out."""
    try:
        other = read_dates(table, ways[1], options, Findings(), matters=False)
    except InputError:
        return
    apart = np.abs(days.astype("datetime64[Y]") - other.earliest.astype("datetime64[Y]"))
    clash = apart > np.timedelta64(int(len(ways[0]) < 3), "Y")
    if clash.any():
        row = int(clash.argmax())
        found.moderate(
            "dates_disagree",
            f"{table.name}: the date columns disagree in {counted(clash.sum(), 'row')}: "
            f"{table.row(row)} has {written(table, ways[0], row)} under {table.title(ways[0][0])}, "
            f"which is used, but {written(table, ways[1], row)} under {table.title(ways[1][0])}.",
            "Correct them, or choose with `--date-column`.",
        )


def _not_seen(table: Table, found: Findings) -> NDArray[np.bool_]:
    """Histories in long form have a row for every animal and year, and say whether it was seen."""
    if (column := table.match(names.SEEN + names.PRESENT_IF_BLANK)) is not None:
        marks, blank = fields.mark_values(table.columns[column]), table.missing(column)
        if (marks == 0).any() and ((marks >= 0) | blank).all():
            found.used(table, "seen", column)
            # Darwin Core takes a record for a presence unless it says otherwise.
            optional = column in table.find(*names.PRESENT_IF_BLANK)
            return (marks == 0) | (blank & (not optional))
    return np.zeros(len(table), bool)


def _found_dead(table: Table, found: Findings) -> NDArray[np.bool_]:
    if (column := found.column(table, "living status", names.LIVING)) is None:
        return np.zeros(len(table), bool)
    return table.columns[column].where(["dead"])


def _categories(table: Table, column: int | None) -> "pd.Categorical[str]":
    """A column as categories, with every way of saying "not known" made blank."""
    if column is None:
        return pd.Categorical.from_codes(np.zeros(len(table), np.int8), pd.Index([""], dtype=str))
    cells = table.columns[column]
    known = ["" if value.casefold() in MISSING else value for value in cells.values]
    codes, values = pd.factorize(np.array(known, dtype=object))
    return pd.Categorical.from_codes(codes[cells.codes], pd.Index(values, dtype=str))


def _labels(table: Table, options: Options, found: Findings) -> "dict[str, pd.Categorical[str]]":
    """Each row's encounter, known group and site."""
    group = found.column(table, "group", names.SEX, options.groups, "--groups")
    site = found.column(table, "site", (), options.site_column, "--site-column")
    given = options.encounter_column, "--encounter-column"
    encounter = found.column(table, "encounter", names.ENCOUNTER, *given, taken=(group, site))
    columns = {"encounter": encounter, "group": group, "site": site}
    return {purpose: _categories(table, column) for purpose, column in columns.items()}

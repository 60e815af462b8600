"""Recorded deaths, and placing them among the occasions.

An animal counts as alive at an occasion if it was alive when that season opened. So a death within
a season takes effect from the next one, whether or not the animal was seen first: a rule that
looked at the sightings would count only the detected as alive, and overstate detection.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables import meanings
from resight._tables.core import Table
from resight._tables.findings import Findings
from resight._tables.limits import YEARS
from resight.histories.reading import names
from resight.histories.reading.dates import Dates, Evidence, read_dates, ways_of_dating, written
from resight.histories.reading.draft import Draft
from resight.histories.reading.fields import account_for_columns
from resight.histories.reading.identity import column_naming
from resight.histories.reading.options import Options


@dataclass(frozen=True)
class Death:
    """One record of a death, some time from ``earliest`` to ``latest``."""

    id: str
    earliest: np.datetime64
    latest: np.datetime64
    written: str
    place: str


def deaths_at(
    table: Table,
    ids: Sequence[str] | np.ndarray,
    date_columns: list[int],
    dates: Dates,
    rows: np.ndarray,
) -> list[Death]:
    """The deaths that some rows of a table record."""
    return [
        Death(
            ids[i],
            dates.earliest[i],
            dates.latest[i],
            written(table, date_columns, i),
            table.place(i),
        )
        for i in np.flatnonzero(rows & ~np.isnat(dates.earliest)).tolist()
    ]


def read_deaths(table: Table, ids: Sequence[str], options: Options, found: Findings) -> list[Death]:
    """Read a table of IDs and dates. It may be a catalogue in which the living have no date."""
    animal = column_naming(table, ids, options)
    named = table.match(meanings.DEATH)
    ways = [[named]] if named is not None else _dates_of_death(table, animal)
    if animal is None and ways and len(table.header) == 2:
        animal = 1 - ways[0][0]
    if not ways and (blank := table.find(*meanings.DEATH)):
        ways = [blank[:1]]
    if animal is None or not ways:
        raise table.lacks("--deaths", "a column 'id' and a column 'date' or 'year'")
    found.used(table, "id of the dead", animal)
    found.used(table, "date of death", *ways[0])
    table = _without_the_living(replace(table, ids=table.columns[animal]), named, found)
    undated = table.missing(ways[0][0]) | table.columns[ways[0][0]].where(["0"])
    if undated.any():
        text = f"{table.name}: {counted(undated.sum(), 'row')} without a date of death, not used."
        found.moderate("undated_deaths", text) if named is None else found.notes.append(text)
    table = table.take(~undated)
    account_for_columns(table, found)
    if not len(table):
        return []
    dates = read_dates(table, ways[0], replace(options, date_column=()), found, of_deaths=True)
    return deaths_at(table, table.text(animal), ways[0], dates, ~dates.blank)


def _dates_of_death(table: Table, animal: int | None) -> list[list[int]]:
    ways = [way for way in ways_of_dating(table) if way.columns != [animal]]
    equal = [way for way in ways if way.evidence == ways[0].evidence != Evidence.DATE]
    if len(equal) > 1:
        titles = " or ".join(table.title(way.columns[0]) for way in equal)
        raise InputError(
            f"{table.name}: the date of death could be in {titles}. Head that column 'death'."
        )
    return [way.columns for way in ways]


def _without_the_living(table: Table, death: int | None, found: Findings) -> Table:
    """Leave out the rows that call an animal alive, or anything else where others say dead."""
    keep = np.ones(len(table), bool)
    dated = keep.copy() if death is None else ~table.missing(death)
    for k, (alive, dead) in meanings.fates(table).items():
        is_status = k in table.find("status", "fate", *names.LIVING)
        other = (alive | (is_status & ~dead & ~table.missing(k))) & dated & keep
        found.used(table, "status", k)
        if other.any():
            row = other.argmax()
            found.note(
                "living_not_deaths",
                f"{table.name}: not read as deaths: {counted(other.sum(), 'row')} in which "
                f"{table.title(k)} does not say dead, such as "
                f"{quoted(table.columns[k].cell(row))}{table.whose(row)} in {table.row(row)}.",
            )
        keep &= ~other
    return table.take(keep)


def place_deaths(draft: Draft, deaths: list[Death], options: Options, found: Findings) -> set[str]:
    """Fill ``draft.dead_by``, and return the IDs of animals whose deaths were set aside."""
    starts = draft.years or [label for label in draft.labels if isinstance(label, int)]
    if not deaths:
        return set()
    dated = deaths[0].earliest.astype(object).year in YEARS
    in_years = starts and (starts[0] in YEARS) == dated and len(set(starts)) == len(starts)
    if not (dated if draft.periods else in_years):
        raise InputError(
            f"{deaths[0].place}: the death in {deaths[0].written} cannot be placed among the "
            f"occasions {draft.labels[0]} to {draft.labels[-1]}. Name their years with "
            "--first-year, or give each death as the last occasion that the animal lived to."
        )
    index = {name: i for i, name in enumerate(draft.ids)}
    placed: dict[str, tuple[int, Death]] = {}
    unused: dict[str, list[str]] = {}
    faults: list[tuple[str, str]] = []
    for death in sorted(deaths, key=lambda death: (death.earliest, death.latest)):
        if (i := index.get(draft.renamed.get(death.id, death.id))) is None:
            unused.setdefault("of animals that are not in the histories", []).append(death.id)
            continue
        middle = death.earliest + (death.latest - death.earliest) // 2
        season = int((draft.periods or options.season).slot(np.array([middle]))[0]) // 2
        dead_by = season + 1 if draft.periods else bisect_right(starts, season)
        day = None if draft.last_day is None else draft.last_day[i]
        alive = draft.alive_until[i]
        if dead_by <= alive if day is None else day > death.latest:
            text = (
                f"{draft.place(i)}: {quoted(death.id)} is seen in "
                f"{draft.labels[alive] if day is None else day}, after its death on "
                f"{death.written} ({death.place}). Correct the ID or one of the dates."
            )
            faults.append((draft.ids[i], text))
            continue
        dead_by = max(dead_by, alive + 1)
        earlier, first = placed.setdefault(draft.ids[i], (dead_by, death))
        if earlier != dead_by:
            text = (
                f"{death.place}: {quoted(death.id)} dies on {death.written}, and also on "
                f"{first.written} ({first.place}). Keep one."
            )
            faults.append((draft.ids[i], text))
        elif draft.removed[i]:
            unused.setdefault("of animals that were removed", []).append(death.id)
        elif dead_by >= len(draft.labels):
            unused.setdefault("in or after the last occasion", []).append(death.id)
        else:
            draft.dead_by[i] = dead_by
    doubted = {name for name, text in faults if found.conflict(text, "death")}
    draft.dead_by[[index[name] for name in doubted]] = -1
    for reason, records in unused.items():
        ids = dict.fromkeys(records)
        found.note(
            "deaths_unused",
            f"Not used: {counted(len(ids), 'recorded death')} {reason} ({some(map(quoted, ids))}).",
        )
    return doubted

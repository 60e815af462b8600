"""From tables of animals to the biographies of those in the histories."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._tables.core import Table
from resight._tables.findings import Findings, counted, quoted, some
from resight._tables.limits import YEARS
from resight.histories.biographies import Biographies
from resight.histories.conventions import UNKNOWN_GROUP
from resight.histories.reading.columns import names
from resight.histories.reading.columns.dates import Dates
from resight.histories.reading.columns.deaths import Death
from resight.histories.reading.columns.doubts import account_for_columns
from resight.histories.reading.columns.lives import PLAIN_SEXES, Lives, animal_ids, read_lives
from resight.histories.reading.common.draft import Draft
from resight.histories.reading.common.options import Options
from resight.histories.reading.common.periods import decimal_years
from resight.histories.reading.deaths import place_deaths
from resight.histories.reading.pedigree import Calving, Life, check_lives, merged
from resight.histories.season import Season

type Years = NDArray[np.float64]


@dataclass(frozen=True)
class _Scale:
    """Each occasion's year, and those in which it opens and closes; NaN if they are not known.

    With a ``season``, years are whole, and a date takes that of the next season not yet closed.
    """

    years: Years
    opens: Years
    closes: Years
    season: Season | None

    @classmethod
    def of(cls, draft: Draft, options: Options) -> "_Scale":
        if draft.periods and draft.decimal_years is not None:
            opens, closes = map(decimal_years, (draft.periods.starts, draft.periods.ends))
            return cls(draft.decimal_years, opens, closes, None)
        closes = np.array([label if label in YEARS else np.nan for label in draft.labels])
        opens = np.array(draft.years, float) if draft.years and draft.years[0] in YEARS else closes
        closes = np.fmax(opens, closes)
        years = closes if draft.decimal_years is None else draft.decimal_years
        return cls(years, opens, closes, options.season)

    def place(self, dates: Dates) -> tuple[Years, Years]:
        """The earliest and latest year of each date."""
        known = ~np.isnat(dates.earliest)
        days = np.array([dates.earliest[known], dates.latest[known]])
        years = np.full((2, len(known)), np.nan)
        years[:, known] = exact = decimal_years(days)
        if self.season:
            whole_year = exact[1] - exact[0] > 0.99
            years[:, known] = np.where(whole_year, exact // 1, (self.season.slot(days) + 1) // 2)
        return years[0], years[1]


def add_animals(
    draft: Draft, table: Table | None, deaths: list[Death], options: Options, found: Findings
) -> None:
    """Place the recorded ``deaths``, and fill ``draft.biographies`` from all that tells of them.

    Contradictions are faults if a ``table`` was given. Columns that a wide table merely happens to
    have are set aside with a warning, since its histories are sound without them.
    """
    if table is not None:
        _add(draft, table, deaths, options, found)
        return
    place_deaths(draft, deaths, options, found)
    if draft.rows is None or "animals" in options.given:
        return
    if not names.life_columns(draft.rows[0]) and draft.calved is None:
        return
    trial, doubts = replace(draft, dead_by=draft.dead_by.copy()), Findings()
    with doubts.collecting():
        _add(trial, None, [], options, doubts)
    if doubts.faults:
        found.moderate(
            "lives_unused",
            f"{draft.name}: its births, deaths, mothers and calvings are not used. "
            f"{' '.join(doubts.faults)}",
            "Correct these, or ignore them with `--animals none`.",
        )
        return
    draft.dead_by, draft.biographies = trial.dead_by, trial.biographies
    found.concerns += doubts.concerns
    found.notes += doubts.notes
    found.columns[draft.name] |= doubts.columns.get(draft.name, {})


def _add(
    draft: Draft, table: Table | None, deaths: list[Death], options: Options, found: Findings
) -> None:
    sources = []
    if draft.rows:
        own = read_lives(*draft.rows, options, found, with_deaths="deaths" not in options.given)
        sources.append(own)
    if table is not None:
        ids = animal_ids(table, draft.ids, options, found)
        sources.insert(0, read_lives(table, ids, options, found, with_deaths=True))
        _count_missing(draft, sources[0], found)
    scale = _Scale.of(draft, options)
    rows = [life for source in sources for life in _lives(source, scale, found)]
    place_deaths(
        draft, [*deaths, *(d for source in sources for d in source.deaths)], options, found
    )
    sexes = [
        PLAIN_SEXES.get(group.casefold(), "") for group in draft.groups or [""] * len(draft.ids)
    ]
    rows += [Life(name, draft.name, sex) for name, sex in zip(draft.ids, sexes, strict=True)]
    everyone = merged(rows, found)
    by_id = {life.id: life for life in everyone}
    lives = [by_id[name] for name in draft.ids]
    if table is not None and not draft.groups and not options.groups and any(x.sex for x in lives):
        draft.groups = [life.sex or UNKNOWN_GROUP for life in lives]

    _limit_births(draft, lives, everyone, scale, found)
    calved = np.zeros_like(draft.detections) if draft.calved is None else draft.calved.copy()
    marked = [
        Calving(lives[i], scale.opens[t], scale.closes[t], draft.last_sighting(i)[1])
        for i, t in np.argwhere(calved)
    ]
    check_lives(everyone, marked, found)
    row = {name: i for i, name in enumerate(draft.ids)}
    _mark_calvings(calved, draft.detections, row, everyone, scale, found)
    draft.biographies = Biographies(
        sex=np.array([life.sex for life in lives], dtype=str),
        born_from=np.array([life.born_from for life in lives]),
        born_to=np.array([life.born_to for life in lives]),
        mother=np.array([row.get(life.mother, -1) for life in lives]),
        first_calving=np.array([life.first_calving for life in lives]),
        calved=calved,
    )


def _count_missing(draft: Draft, source: Lives, found: Findings) -> None:
    table, listed, seen = source.table, dict.fromkeys(filter(None, source.ids)), set(draft.ids)
    if not names.life_columns(table) and not any(source.sex):
        raise InputError(
            f"{table.name}: --animals needs any of the columns sex, birth, death, mother and "
            f"first_calving, but the columns are: {table.listing()}. Rename them."
        )
    if seen.isdisjoint(listed) and seen.isdisjoint(source.mother):
        raise InputError(
            f"{table.name} names none of the animals in {draft.name}. Its IDs look like "
            f"{some(map(quoted, listed), 3)}, and theirs like {some(map(quoted, draft.ids[:3]))}."
        )
    account_for_columns(table, found)
    numbered = draft.ids == [str(k + 1) for k in range(len(draft.ids))]
    if numbered and not any("id" in columns for columns in found.columns.values()):
        found.moderate(
            "ids_by_row",
            f"{draft.name} has no IDs, so those in {table.name} are taken as its row numbers.",
        )
    if unlisted := [quoted(name) for name in draft.ids if name not in listed]:
        found.note(
            "animals_unlisted",
            f"{table.name} has no row for {counted(len(unlisted), 'animal')} in the histories "
            f"({some(unlisted)}).",
        )
    if unseen := [quoted(name) for name in listed if name not in seen]:
        found.note(
            "animals_unseen",
            f"{table.name} has {counted(len(unseen), 'animal')} not in the histories "
            f"({some(unseen)}). Only their births count, as their mothers' calvings.",
        )
    if unnamed := source.ids.count(""):
        found.notes.append(
            f"{table.name}: {counted(unnamed, 'row')} without an ID, used only as calvings where "
            "they give a mother and a birth."
        )


def _lives(source: Lives, scale: _Scale, found: Findings) -> Iterator[Life]:
    """Each row, with its dates as years. Limits of birth replace a best guess between them."""
    place = source.table.place
    guess = scale.place(source.birth[0])[0], scale.place(source.birth[1])[1]
    limits = scale.place(source.limits[0])[0], scale.place(source.limits[1])[1]
    earliest, latest = np.where(np.isnan(limits), guess, limits)
    calving, died = scale.place(source.first_calving)[0], scale.place(source.death)[1]
    dated = ~np.isnan([earliest, latest, calving]).all(axis=0)
    if np.isnan(scale.years[0]) and dated.any():
        raise InputError(
            f"{place(dated.argmax())}: a birth or calving cannot be placed among occasions whose "
            "years are not known. Name them with --first-year."
        )
    found.fault_each(
        crossed := (earliest > latest) | (guess[0] > latest) | (guess[1] < earliest),
        lambda i: (
            f"{place(i)}: the earliest birth of {quoted(source.ids[i])} is after the latest, or "
            "its birth is not between them. Correct them."
        ),
    )
    earliest[crossed] = latest[crossed] = np.nan
    for i, name in enumerate(source.ids):
        sex, mother = source.sex[i], source.mother[i]
        yield Life(name, place(i), sex, earliest[i], latest[i], mother, calving[i], died[i])


def _limit_births(
    draft: Draft, lives: list[Life], everyone: list[Life], scale: _Scale, found: Findings
) -> None:
    """An animal was born by its first identification."""
    faults = []
    for life, t in zip(lives, draft.detections.argmax(axis=1), strict=True):
        if life.born_from > scale.closes[t]:
            faults.append(
                f"{life.place}: {life.name} is born in {int(life.born_from)}, but was seen before "
                f"that, in {draft.labels[t]}. Correct the birth, or the ID of the sighting."
            )
        elif not np.isnan(life.born_from):
            life.born_from = min(life.born_from, scale.years[t])
            life.born_to = np.fmin(life.born_to, scale.years[t])
    found.fault_each(faults)
    if vague := [x for x in everyone if np.isnan(x.born_from) != np.isnan(x.born_to)]:
        found.note(
            "birth_one_limit",
            f"Read as unknown: {counted(len(vague), 'birth')} with only one limit "
            f"({some(life.name for life in vague)}).",
            "Give both the earliest and the latest year.",
        )
    for life in vague:
        life.born_from = life.born_to = np.nan


def _mark_calvings(
    calved: NDArray[np.bool_],
    detections: NDArray[np.bool_],
    row: dict[str, int],
    everyone: list[Life],
    scale: _Scale,
    found: Findings,
) -> None:
    """Mark the first occasion within a year of each birth on which the mother was identified."""
    calves = [life for life in everyone if life.mother in row]
    births = {(calf.mother, calf.born_from) for calf in calves if calf.birth_is_dated}
    if vague := [calf.name for calf in calves if not calf.birth_is_dated]:
        found.notes.append(
            f"Not counted as calvings: {counted(len(vague), 'birth')} without a known year "
            f"({some(vague)})."
        )
    # First calvings alone would show each female calving once and never again.
    if births or calved.any():
        dated = {(mother, int(year)) for mother, year in births}
        firsts = (x for x in everyone if x.id in row and not np.isnan(x.first_calving))
        births |= {
            (x.id, x.first_calving) for x in firsts if (x.id, int(x.first_calving)) not in dated
        }
    missed = []
    for mother, year in sorted(births):
        within = (scale.closes >= year) & (scale.opens < year + 1)
        if (seen := within & detections[row[mother]]).any():
            calved[row[mother], seen.argmax()] |= not calved[row[mother], seen].any()
        elif within.any():
            missed.append(f"{quoted(mother)} in {int(year)}")
    if missed:
        found.note(
            "calving_unseen",
            f"Not counted as calvings: {counted(len(missed), 'birth')} in a year in which the "
            f"mother was not identified ({some(missed)}).",
            "If she was, add the sighting.",
        )

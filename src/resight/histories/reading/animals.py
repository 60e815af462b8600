"""From tables of animals to the biographies of those in the histories, and their contradictions."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables.core import Table
from resight._tables.findings import Findings
from resight._tables.grid import Column
from resight._tables.limits import YEARS
from resight.histories.biographies import PLAIN_SEXES, Biographies
from resight.histories.births import ENOUGH_BIRTHS
from resight.histories.conventions import UNKNOWN_GROUP
from resight.histories.reading import names
from resight.histories.reading.dates import Dates
from resight.histories.reading.deaths import Death, place_deaths
from resight.histories.reading.draft import Draft, decimal_years
from resight.histories.reading.fields import account_for_columns
from resight.histories.reading.lives import Lives, animal_ids, read_lives
from resight.histories.reading.options import Options
from resight.histories.reading.traits import by_animal, facts
from resight.histories.season import Season

# Ages at calving below the first are taken for errors, and below the second are doubted.
_YOUNGEST_MOTHER = 3
_YOUNG_MOTHER = 5

_FACTS = {
    "sex": "sex",
    "born_from": "birth",
    "born_to": "birth",
    "mother": "mother",
    "first_calving": "first calving",
}
_TIMES = ("born_from", "born_to", "born", "birth_day", "first_calving")
type Years = NDArray[np.float64]


@dataclass
class Life:
    """What is known of an animal, with times as years. Unknown text is empty, and numbers NaN."""

    id: str
    place: str
    sex: str = ""
    born_from: float = math.nan
    born_to: float = math.nan
    mother: str = ""
    first_calving: float = math.nan
    died: float = math.nan
    born: float = math.nan
    birth_day: float = math.nan

    @property
    def name(self) -> str:
        return quoted(self.id) if self.id else "an unnamed calf"

    @property
    def birth_is_dated(self) -> bool:
        """Whether the year of birth is known, and not only its limits."""
        return self.born_to - self.born_from < 1

    def dispute(self, fact: str, text: str, found: Findings) -> None:
        """Record a conflict, and forget the fact if conflicts are being set aside."""
        if found.conflict(text, fact):
            for key in (key for key in _FACTS if _FACTS[key] == fact):
                setattr(self, key, "" if key in ("sex", "mother") else math.nan)


@dataclass(frozen=True)
class Calving:
    """A record that ``mother`` gave birth between two years, and how to ``dispute`` it."""

    mother: Life
    earliest: float
    latest: float
    place: str
    dispute: Callable[[str, Findings], None]


def merged(rows: Iterable[Life], found: Findings) -> list[Life]:
    """One life for each ID. Rows may add to each other, but not disagree."""
    lives: dict[str | int, Life] = {}
    faults: dict[tuple[str, str], str] = {}
    for number, row in enumerate(rows):
        life = lives.setdefault(row.id or number, row)
        for key in (*_FACTS, "died", "born", "birth_day"):
            old, new = getattr(life, key), getattr(row, key)
            if not _is_known(old):
                setattr(life, key, new)
            elif _is_known(new) and new != old and key in _FACTS:
                text = f"{row.place}: the {_FACTS[key]} of {row.name} differs from that in"
                faults[row.id, _FACTS[key]] = f"{text} {life.place}. Correct one."
    for (name, fact), text in faults.items():
        lives[name].dispute(fact, text, found)
    return list(lives.values())


def _is_known(value: str | float) -> bool:
    return bool(value) if isinstance(value, str) else not math.isnan(value)


def check_lives(lives: list[Life], seen_calving: list[Calving], found: Findings) -> None:
    """Record every contradiction, and take those who calve for females."""
    by_id = {life.id: life for life in lives if life.id}
    calvings, first = list(seen_calving), dict[tuple[str, float], Life]()
    for life in lives:
        start, year = f"{life.place}: {life.name}", life.first_calving
        if life.born_from > life.died:
            life.dispute("birth", f"{start} dies before its birth. Correct either.", found)
        if _is_known(year):
            calvings.append(
                Calving(life, year, year, life.place, partial(life.dispute, "first calving"))
            )
        dispute, mother = partial(life.dispute, "mother"), quoted(life.mother)
        if not life.mother:
            continue
        key = life.mother, life.born_from // 1
        if life.mother == life.id:
            dispute(f"{start} is its own mother. Correct it.", found)
        elif life.mother not in by_id:
            text = (
                f"{life.place}: the mother of {life.name} is {mother}, who is in neither the "
                "sightings nor the table of animals. Correct the ID, or add a row for her."
            )
            dispute(text, found)
        elif life.birth_is_dated and (twin := first.setdefault(key, life)) is not life:
            text = (
                f"{life.place}: {mother} has two calves in {key[1]:.0f}, {life.name} and "
                f"{twin.name} ({twin.place}). Correct one; of true twins, leave one's mother out."
            )
            dispute(text, found)
        else:
            calvings.append(
                Calving(by_id[life.mother], life.born_from, life.born_to, life.place, dispute)
            )
    young: dict[str, None] = {}
    unsexed: dict[str, None] = {}
    for calving in calvings:
        female = calving.mother
        age = calving.latest - female.born_from
        when = f" in {int(calving.latest)}" if _is_known(calving.latest) else ""
        start = f"{calving.place}: {female.name} has a calf{when}, but"
        end = f"({female.place}). Correct one or the other."
        faults = {
            "is male": female.sex == "M",
            f"is too young, being born in {female.born_from // 1:.0f}": age < _YOUNGEST_MOTHER,
            "had died by then": calving.earliest > female.died,
        }
        for fault in compress(faults, faults.values()):
            calving.dispute(f"{start} {fault} {end}", found)
        if found.dropping and any(faults.values()):
            continue
        if calving.latest // 1 < (year := female.first_calving) // 1:
            female.dispute("first calving", f"{start} first calves in {int(year)} {end}", found)
        if age < _YOUNG_MOTHER:
            young[female.name] = None
        if not female.sex:
            female.sex, unsexed[female.name] = "F", None
    if young:
        found.note(
            "young_mothers",
            f"Mothers under {_YOUNG_MOTHER} years old, which is rare: {some(young)}.",
            "Check their births and their calves'.",
        )
    if unsexed:
        found.notes.append(f"Taken as female, having calved: {some(unsexed)}.")


@dataclass(frozen=True)
class _Scale:
    """Each occasion's year, and those in which it opens and closes; NaN if they are not known.

    With a ``season``, years are whole, and a date takes that of the next season not yet closed.
    If most dated births are so ``late`` as to take the next year, a bare year may be either.
    """

    years: Years
    opens: Years
    closes: Years
    season: Season | None
    late: bool = False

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
            years[:, known] = np.where(
                whole_year, exact // 1 + [[0], [self.late]], (self.season.slot(days) + 1) // 2
            )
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
    trial, doubts = replace(draft, dead_by=draft.dead_by.copy()), Findings(dropping=found.dropping)
    with doubts.collecting():
        _add(trial, None, [], options, doubts)
    if doubts.faults:
        found.moderate(
            "lives_unused",
            f"{draft.name}: its births, deaths, mothers and calvings are not used. "
            f"{some(doubts.faults, 20).replace('., ', '. ')}",
            "Correct these, set them aside with `--drop-conflicts`, or give `--animals none`.",
        )
        return
    draft.dead_by, draft.biographies = trial.dead_by, trial.biographies
    found.adopt(doubts)


def _add(
    draft: Draft, table: Table | None, deaths: list[Death], options: Options, found: Findings
) -> None:
    sources = []
    if draft.rows:
        own = read_lives(*draft.rows, options, found, with_deaths="deaths" not in options.given)
        sources.append(own)
    if table is not None:
        ids = animal_ids(table, [*draft.ids, *draft.renamed], options, found)
        ids = [draft.renamed.get(name, name) for name in ids]
        sources.insert(0, read_lives(table, ids, options, found, with_deaths=True))
        _count_missing(draft, sources[0], found)
        traits = by_animal([facts(table, Column.of_cells(ids), found)], draft.ids, found)
        draft.traits |= {k: v for k, v in traits.items() if k != "sex" or k not in draft.traits}
    scale = _Scale.of(draft, options)
    days = np.concatenate([source.birth[0].day for source in sources] or [np.array([], "M8[D]")])
    if scale.season and len(days := days[~np.isnat(days)]) >= ENOUGH_BIRTHS:
        later = (scale.season.slot(days) + 1) // 2 > decimal_years(days)
        scale = replace(scale, late=bool(later.mean() > 0.5))
    rows = [life for source in sources for life in _lives(source, scale, found)]
    deaths = [*deaths, *(death for source in sources for death in source.deaths)]
    dated = {life.id for life in rows if _is_known(life.born_from)} | {x.id for x in deaths}
    doubted = place_deaths(draft, deaths, options, found)
    for life in rows:
        life.mother = draft.renamed.get(life.mother, life.mother)
        life.died = math.nan if life.id in doubted else life.died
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
    _require_same_animals(len(dated.intersection(draft.ids)), found)
    calved = np.zeros_like(draft.detections) if draft.calved is None else draft.calved.copy()

    def unmark(i: int, t: int, text: str, found: Findings) -> None:
        calved[i, t] = not found.conflict(text, "calving")

    marked = [
        Calving(lives[i], scale.opens[t], scale.closes[t], draft.place(i), partial(unmark, i, t))
        for i, t in np.argwhere(calved)
    ]
    check_lives(everyone, marked, found)
    row = {name: i for i, name in enumerate(draft.ids)}
    vague = _mark_calvings(calved, draft.detections, row, everyone, scale, found)
    draft.biographies = Biographies(
        sex=np.array([life.sex for life in lives], dtype=str),
        mother=np.array([row.get(life.mother, -1) for life in lives]),
        calved=calved,
        vague_calvings=np.reshape(
            [(row[x.mother], x.born_from, x.born_to) for x in vague], (-1, 3)
        ),
        **{key: np.array([getattr(life, key) for life in lives]) for key in _TIMES},
    )


def _require_same_animals(dated: int, found: Findings) -> None:
    """Many births and deaths at odds with the sightings are no slips, and the rest no better."""
    clashes = [text for text, fact in found.conflicts if fact in ("birth", "death")]
    if len(clashes) > max(10, dated / 5):
        found.faults, found.conflicts = clashes[:3], []
        raise InputError(
            f"There are {len(clashes):,} such conflicts among {dated:,} animals with a birth or a "
            "death, too many to set aside. Check that an ID means the same animal in every table, "
            "and that the years are labelled alike."
        )


def _count_missing(draft: Draft, source: Lives, found: Findings) -> None:
    table, listed, seen = source.table, dict.fromkeys(filter(None, source.ids)), set(draft.ids)
    if len(table.header) < 2:
        raise InputError(
            f"{table.name} has only IDs. --animals needs columns such as sex, birth or mother."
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
    """Each row, with its dates as years. A birth within limits may have a best guess."""
    place = source.table.place
    guess = scale.place(source.birth[0])[0], scale.place(source.birth[1])[1]
    limits = scale.place(source.limits[0])[0], scale.place(source.limits[1])[1]
    earliest, latest = np.where(np.isnan(limits), guess, limits)
    calving, died = scale.place(source.first_calving)[scale.late], scale.place(source.death)[1]
    start, end = source.birth[0].earliest, source.birth[1].latest
    length = (end - start) / np.timedelta64(1, "D")
    born = np.where(length < 366, guess[scale.late], np.nan)
    day = (start - start.astype("datetime64[Y]")) / np.timedelta64(1, "D") + length // 2 + 1
    day[~(length < 31)] = np.nan
    dated = ~np.isnan([earliest, latest, calving]).all(axis=0)
    if np.isnan(scale.years[0]) and dated.any():
        raise InputError(
            f"{place(dated.argmax())}: a birth or calving cannot be placed among occasions whose "
            "years are not known. Name them with --first-year."
        )
    found.conflict_each(
        crossed := (earliest > latest) | (guess[0] > latest) | (guess[1] < earliest),
        lambda i: (
            f"{place(i)}: the earliest birth of {quoted(source.ids[i])} is after the latest, or "
            "its birth is not between them. Correct them."
        ),
        "birth",
    )
    earliest[crossed] = latest[crossed] = born[crossed] = day[crossed] = np.nan
    for i, name in enumerate(source.ids):
        known = earliest[i], latest[i], source.mother[i], calving[i], died[i], born[i], day[i]
        yield Life(name, place(i), source.sex[i], *known)


def _limit_births(
    draft: Draft, lives: list[Life], everyone: list[Life], scale: _Scale, found: Findings
) -> None:
    """An animal was born by its first identification."""
    for life, t in zip(lives, draft.detections.argmax(axis=1), strict=True):
        if life.born_from > scale.closes[t]:
            text = (
                f"{life.place}: {life.name} is born in {int(life.born_from)}, but was seen before "
                f"that, in {draft.labels[t]}. Correct the birth, or the ID of the sighting."
            )
            life.dispute("birth", text, found)
        elif not np.isnan(life.born_from):
            life.born_from = min(life.born_from, scale.years[t])
            life.born_to = np.fmin(life.born_to, scale.years[t])
    if vague := [x for x in everyone if np.isnan(x.born_from) != np.isnan(x.born_to)]:
        found.note(
            "birth_one_limit",
            f"Read as unknown: {counted(len(vague), 'birth')} with only one limit "
            f"({some(life.name for life in vague)}).",
            "Give both the earliest and the latest year.",
        )
    for life in vague:
        life.born_from = life.born_to = np.nan
    for life in everyone:
        guess = life.born_from if life.birth_is_dated else life.born
        life.born = np.clip(guess, life.born_from, life.born_to)
        life.birth_day = life.birth_day if _is_known(life.born) else math.nan


def _mark_calvings(
    calved: NDArray[np.bool_],
    detections: NDArray[np.bool_],
    row: dict[str, int],
    everyone: list[Life],
    scale: _Scale,
    found: Findings,
) -> list[Life]:
    """Mark the first occasion within a year of each birth on which the mother was identified.

    Return the calves whose births have only limits.
    """
    calves = [life for life in everyone if life.mother in row]
    births = {(calf.mother, calf.born) for calf in calves if _is_known(calf.born)}
    if unknown := [calf.name for calf in calves if np.isnan(calf.born_from)]:
        found.notes.append(
            f"Not counted as calvings: {counted(len(unknown), 'birth')} without a known year "
            f"({some(unknown)})."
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
    return [calf for calf in calves if _is_known(calf.born_from) and np.isnan(calf.born)]

"""One life for each animal from all the rows that tell of it, and their contradictions."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from resight._tables.findings import Findings, quoted, some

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

    @property
    def name(self) -> str:
        return quoted(self.id) if self.id else "an unnamed calf"

    @property
    def birth_is_dated(self) -> bool:
        """Whether the year of birth is known, and not only its limits."""
        return self.born_to - self.born_from < 1


@dataclass(frozen=True)
class Calving:
    """A record that ``mother`` gave birth between two years."""

    mother: Life
    earliest: float
    latest: float
    place: str


def merged(rows: Iterable[Life], found: Findings) -> list[Life]:
    """One life for each ID. Rows may add to each other, but not disagree."""
    lives: dict[str | int, Life] = {}
    faults: dict[str, None] = {}
    for number, row in enumerate(rows):
        life = lives.setdefault(row.id or number, row)
        for key in (*_FACTS, "died"):
            old, new = getattr(life, key), getattr(row, key)
            if not _is_known(old):
                setattr(life, key, new)
            elif _is_known(new) and new != old and key in _FACTS:
                fault = f"{row.place}: the {_FACTS[key]} of {row.name} differs from that in"
                faults[f"{fault} {life.place}. Correct one."] = None
    found.fault_each(list(faults))
    return list(lives.values())


def _is_known(value: str | float) -> bool:
    return bool(value) if isinstance(value, str) else not math.isnan(value)


def check_lives(lives: list[Life], seen_calving: list[Calving], found: Findings) -> None:
    """Record every contradiction, and take those who calve for females."""
    by_id = {life.id: life for life in lives if life.id}
    calves = [life for life in lives if life.mother]
    found.fault_each(
        [life for life in lives if life.born_from > life.died],
        lambda life: f"{life.place}: {life.name} dies before its birth. Correct either.",
    )
    found.fault_each(
        [calf for calf in calves if calf.mother == calf.id],
        lambda calf: f"{calf.place}: {calf.name} is its own mother. Correct it.",
    )
    found.fault_each(
        [calf for calf in calves if calf.mother not in by_id],
        lambda calf: (
            f"{calf.place}: the mother of {calf.name} is {quoted(calf.mother)}, who is in neither "
            "the sightings nor the table of animals. Correct the ID, or add a row for her."
        ),
    )
    calves = [calf for calf in calves if calf.mother in by_id and calf.mother != calf.id]
    found.fault_each(list(_twins(calves)))
    calvings = [
        *(Calving(by_id[c.mother], c.born_from, c.born_to, c.place) for c in calves),
        *(
            Calving(x, x.first_calving, x.first_calving, x.place)
            for x in lives
            if _is_known(x.first_calving)
        ),
        *seen_calving,
    ]
    _check_mothers(calvings, found)


def _twins(calves: list[Life]) -> Iterator[str]:
    first: dict[tuple[str, int], Life] = {}
    for calf in (calf for calf in calves if calf.birth_is_dated):
        year = int(calf.born_from)
        if (other := first.setdefault((calf.mother, year), calf)) is not calf:
            yield (
                f"{calf.place}: {quoted(calf.mother)} has two calves in {year}, {calf.name} and "
                f"{other.name} ({other.place}). Correct one; of true twins, leave one's mother out."
            )


def _check_mothers(calvings: list[Calving], found: Findings) -> None:
    faults: dict[str, list[str]] = {"male": [], "young": [], "dead": [], "first": []}
    young: dict[str, None] = {}
    unsexed: dict[str, None] = {}
    for calving in calvings:
        mother = calving.mother
        age = calving.latest - mother.born_from
        year = f" in {int(calving.latest)}" if _is_known(calving.latest) else ""
        start = f"{calving.place}: {mother.name} has a calf{year}, but"
        end = f"({mother.place}). Correct one or the other."
        if mother.sex == "M":
            faults["male"].append(f"{start} is male {end}")
        elif not mother.sex:
            mother.sex, unsexed[mother.name] = "F", None
        if age < _YOUNGEST_MOTHER:
            born = int(mother.born_from)
            faults["young"].append(f"{start} is too young, being born in {born} {end}")
        elif age < _YOUNG_MOTHER:
            young[mother.name] = None
        if calving.earliest > mother.died:
            faults["dead"].append(f"{start} had died by then {end}")
        if calving.latest // 1 < mother.first_calving // 1:
            faults["first"].append(f"{start} first calves in {int(mother.first_calving)} {end}")
    for kind in faults.values():
        found.fault_each(kind)
    if young:
        found.note(
            "young_mothers",
            f"Mothers under {_YOUNG_MOTHER} years old, which is rare: {some(young)}.",
            "Check their births and their calves'.",
        )
    if unsexed:
        found.notes.append(f"Taken as female, having calved: {some(unsexed)}.")

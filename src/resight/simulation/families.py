"""Following every animal of a closed population from its birth, and the catalogue of them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from resight.simulation.life_cycle import FEMALE_SHARE, LifeCycle
from resight.simulation.population import Animals, Families
from resight.simulation.settings import StudyDesign
from resight.simulation.traits import Chances, new_traits, offsets

# Steady adult survival leaves a few founders older than any record could show.
_LONGEST_MEMORY = 50


def live_by_age(design: StudyDesign, cycle: LifeCycle, rng: np.random.Generator) -> Animals:
    """Start at the stable ages. Each year brings deaths, then births to the females who lived."""
    group = np.repeat([0, 1], design.start)
    older = cycle.stable_ages()[1:]
    birth = -1 - rng.choice(len(older), len(group), p=older / older.sum())
    female, mother = rng.random(len(group)) < FEMALE_SHARE, np.full(len(group), -1)
    states = cycle.states()[-birth]
    since = (rng.random((len(group), 1)) > states.cumsum(axis=1)[:, :-1]).sum(axis=1)
    since[~female | (since == states.shape[1] - 1)] = -1  # years since her last calf; -1 for none
    last_alive = np.zeros(len(group), np.int64)
    calving = np.array(cycle.calving)
    for t in range(design.years):
        if t:
            alive = np.flatnonzero(last_alive == t - 1)
            alive = alive[rng.random(len(alive)) < cycle.survival_at(t - 1 - birth[alive])]
            last_alive[alive] = t
            cows = alive[female[alive] & (t - birth[alive] >= cycle.first_birth)]
            wait = since[cows]
            chance = np.where(wait < 0, cycle.maturing, calving[wait.clip(0, len(calving) - 1)])
            since[cows] = np.where(rng.random(len(cows)) < chance, 0, wait + (wait >= 0))
        mothers = np.flatnonzero((last_alive == t) & (since == 0))
        calves = len(mothers)
        group, mother = np.r_[group, group[mothers]], np.r_[mother, mothers]
        birth, last_alive = (np.r_[old, np.full(calves, t)] for old in (birth, last_alive))
        female = np.r_[female, rng.random(calves) < FEMALE_SHARE]
        since = np.r_[since, np.full(calves, -1)]
    (extra,) = rng.spawn(1)
    traits = new_traits(design, birth.clip(0), extra)
    for t in range(design.years):  # a calf stays in its mother's school and waters
        traits[birth == t] = traits[mother[birth == t]]
    birthday = design.opening(birth)
    if months := design.birth_months:
        days = design.opening(birth, (months[1] - months[0]) % 12 + 1) - birthday
        birthday += extra.integers(days.astype(int)).astype("timedelta64[D]")
    nobody = np.zeros(len(group), bool)
    return Animals(
        group=group,
        entry=birth.clip(0),
        last_alive=last_alive,
        removed=nobody,
        visitor=nobody,
        detections=np.zeros((len(group), design.years), bool),
        offset=offsets(design, group, rng),
        traits=traits,
        rates=Chances.drawn(design, extra),
        families=Families(birth, female, mother, birthday),
    )


def catalogue(
    population: Animals,
    ids: "pd.Series[str]",
    design: StudyDesign,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, dict[str, ArrayLike]]:
    """What the team knows of each identified animal, as its table and as biographies.

    ``ids`` is indexed by row of ``population``. A mother is known if she and her calf were both
    identified in the year of the birth, or in the later year of a vague one. Birth years are
    withheld first from the other animals, as it is theirs that a real study lacks.
    """
    families, cycle = population.families, design.life_cycle
    assert families
    assert cycle
    rows: NDArray[np.int64] = ids.index[ids.index < len(families.birth)].to_numpy()
    birth, mother, seen = families.birth[rows], families.mother[rows], population.detections

    def together(occasion: NDArray[np.int64]) -> NDArray[np.bool_]:
        year = occasion.clip(0, design.years - 1)
        return (mother >= 0) & seen[rows, year] & seen[mother, year]

    known = birth >= -_LONGEST_MEMORY
    order = np.lexsort((rng.random(len(rows)), together(birth), known))
    known[order[: round(cycle.unknown_births * len(rows))]] = False
    vague = known & (rng.random(len(rows)) < cycle.vague_births)
    earliest = birth - vague * rng.integers(2, size=len(rows))
    latest = earliest + vague
    mother = np.where(together(birth) | together(latest), mother, -1)

    def column(values: Any, given: NDArray[np.bool_]) -> pd.Series:
        if design.birth_months:
            return pd.Series(values.astype(str), rows).where(given)
        return pd.Series(values.astype("datetime64[Y]").astype(int) + 1970, rows, "Int64").where(
            given
        )

    facts = {
        "sex": np.where(families.female[rows], "F", "M"),
        "birth": column(families.birthday[rows], known & ~vague),
        "mother": ids.reindex(mother).to_numpy(),
    }
    if cycle.vague_births:
        facts["earliest birth"] = column(design.opening(earliest), vague)
        facts["latest birth"] = column(design.opening(latest + 1) - np.timedelta64(1, "D"), vague)
    table = ids.to_frame("id").join(pd.DataFrame(facts, rows)).reset_index(drop=True)

    latest = np.minimum(latest, seen[rows].argmax(axis=1))
    calved = np.zeros_like(seen)
    dated = known & (mother >= 0) & (earliest == latest)
    calved[mother[dated], birth[dated]] = True
    born_from, born_to = (
        pd.Series(design.first_year + limit, rows).where(known).reindex(ids.index).to_numpy(float)
        for limit in (earliest, latest)
    )
    mothers = pd.Index(table["id"]).get_indexer(pd.Index(table["mother"]))
    birthday = pd.to_datetime(table["birth"]) if design.birth_months else None
    return table, {
        "sex": table["sex"].fillna("").tolist(),
        "born_from": born_from,
        "born_to": born_to,
        "birth_day": np.full(len(table), np.nan) if birthday is None else birthday.dt.day_of_year,
        "mother": mothers,
        "vague_calvings": np.c_[mothers, born_from, born_to][
            (mothers >= 0) & (born_from < born_to)
        ],
        "calved": (calved & seen)[ids.index],
    }

"""Following every animal of a closed population from its birth, and the catalogue of them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from resight.simulation.life_cycle import FEMALE_SHARE, LifeCycle
from resight.simulation.population import Families, Population, detection_levels, offsets
from resight.simulation.settings import Design

# Steady adult survival leaves a few founders older than any record could show.
_LONGEST_MEMORY = 50


def live_by_age(design: Design, cycle: LifeCycle, rng: np.random.Generator) -> Population:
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
    nobody = np.zeros(len(group), bool)
    return Population(
        group=group,
        entry=birth.clip(0),
        last_alive=last_alive,
        removed=nobody,
        visitor=nobody,
        detections=np.zeros((len(group), design.years), bool),
        offset=offsets(design, group, rng),
        level=detection_levels(design),
        families=Families(birth, female, mother),
    )


def catalogue(
    population: Population,
    ids: "pd.Series[str]",
    design: Design,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """What the team knows of each identified animal. ``ids`` is indexed by row of ``population``.

    A mother is known if she was identified in the year of the birth, and her calf too. Birth years
    are withheld first from the other animals, as it is theirs that a real study lacks.
    """
    families, cycle = population.families, design.life_cycle
    assert families
    assert cycle
    rows: NDArray[np.int64] = ids.index[ids.index < len(families.birth)].to_numpy()
    birth, mother = families.birth[rows], families.mother[rows]
    seen, year = population.detections, birth.clip(0)
    newborn = (mother >= 0) & seen[rows, year] & seen[mother, year]
    known = birth >= -_LONGEST_MEMORY
    order = np.lexsort((rng.random(len(rows)), newborn, known))
    known[order[: round(cycle.unknown_births * len(rows))]] = False
    facts = {
        "sex": np.where(families.female[rows], "F", "M"),
        "birth": pd.Series(design.first_year + birth, rows, "Int64").where(known),
        "mother": ids.reindex(np.where(newborn, mother, -1)).to_numpy(),
    }
    return ids.to_frame("id").join(pd.DataFrame(facts, rows)).reset_index(drop=True)


def biographies(table: pd.DataFrame, design: Design) -> dict[str, ArrayLike]:
    """A `catalogue` in the form that `Histories.from_array` takes."""
    birth = table["birth"].to_numpy(float, na_value=np.nan)
    mother = pd.Index(table["id"]).get_indexer(pd.Index(table["mother"]))
    dated = (mother >= 0) & ~np.isnan(birth)
    calved = np.zeros((len(table), design.years), bool)
    calved[mother[dated], birth[dated].astype(int) - design.first_year] = True
    sex = table["sex"].fillna("").tolist()
    return {"sex": sex, "born_from": birth, "mother": mother, "calved": calved}

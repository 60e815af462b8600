"""Following every animal from year to year. Nothing here shares code with the fitted model."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight.simulation.differences import SCHOOL_NAMES
from resight.simulation.settings import StudyDesign
from resight.simulation.traits import Chances, Traits, new_traits, offsets

GROUPS = ("resident", "transient")
KINDS = (*GROUPS, "visitor", "false ID")


@dataclass(frozen=True)
class Families:
    """Each member's occasion of birth (negative before the study), sex, and mother's row or -1.

    ``birthday`` is the date of the birth, or of the start of its year if births have no months.
    """

    birth: NDArray[np.int64]
    female: NDArray[np.bool_]
    mother: NDArray[np.int64]
    birthday: NDArray[np.datetime64]


@dataclass(frozen=True)
class Animals:
    """Every animal that ever lived, seen or not, with occasions counted from 0."""

    group: NDArray[np.int64]
    entry: NDArray[np.int64]
    last_alive: NDArray[np.int64]
    removed: NDArray[np.bool_]
    visitor: NDArray[np.bool_]
    detections: NDArray[np.bool_]
    offset: NDArray[np.float64]
    traits: Traits
    rates: Chances
    families: Families | None = None

    def alive(self, occasion: int) -> NDArray[np.bool_]:
        return (self.entry <= occasion) & (occasion <= self.last_alive)

    def detection(self, occasion: int) -> NDArray[np.float64]:
        return self.rates.detection(occasion, self.traits, self.offset)


def live(design: StudyDesign, rng: np.random.Generator) -> Animals:
    """Let animals arrive, be identified, be injured or removed and die, occasion by occasion."""
    (chance,) = rng.spawn(1)  # a stream of their own, so that traits disturb no other draw
    rates, traits = Chances.drawn(design, chance), new_traits(design, np.empty(0, np.int64), chance)
    recruitment, growth = design.entry_by_interval, design.growth
    one_visit = design.heterogeneity == "one-visit"
    group, entry, last_alive, alive = (np.empty(0, np.int64) for _ in range(4))
    offset = np.empty(0)
    seen, taken = [], []
    arrivals = design.start
    for t in range(design.years):
        new = np.repeat([0, 1], arrivals)
        alive = np.r_[alive, len(group) + np.arange(len(new))]
        group, offset = np.r_[group, new], np.r_[offset, offsets(design, new, rng)]
        entry, last_alive = (np.r_[old, np.full(len(new), t)] for old in (entry, last_alive))
        traits = np.concatenate([traits, new_traits(design, np.full(len(new), t), chance)])
        last_alive[alive] = t

        identified = rng.random(len(alive)) < rates.detection(t, traits[alive], offset[alive])
        removed = identified & (rng.random(len(alive)) < design.removal)
        if design.injury:
            hurt = alive[identified & (chance.random(len(alive)) < design.injury.chance)]
            traits["injured"][hurt] = traits["injured"][hurt].clip(max=t)
        seen.append(alive[identified])
        taken.append(alive[removed])
        alive = alive[~removed]
        if t == design.years - 1:
            break

        expected = recruitment[t] * np.bincount(group[alive], minlength=2)
        if one_visit:
            expected[1] = design.start[1] * growth[t + 1]
            alive = alive[group[alive] == 0]
        arrivals = rng.poisson(expected)
        survival = rates.survival(t, traits[alive]) ** design.durations[t]
        alive = alive[rng.random(len(alive)) < survival]

    detections = np.zeros((len(group), design.years), bool)
    for t, rows in enumerate(seen):
        detections[rows, t] = True
    return Animals(
        group=group,
        entry=entry,
        last_alive=last_alive,
        removed=np.isin(np.arange(len(group)), np.concatenate(taken)),
        visitor=one_visit & (group == 1),
        detections=detections,
        offset=offset,
        traits=traits,
        rates=rates,
    )


def memberships(population: Animals, design: StudyDesign) -> dict[str, NDArray[np.bool_]]:
    """For each group of the truth, animals x occasions: who belongs to it, if alive."""
    members = {"all": np.ones((len(population.group), 1), bool)}
    if design.has_groups:
        members |= {name: population.group[:, None] == k for k, name in enumerate(GROUPS)}
    if design.schools:
        schools = enumerate(SCHOOL_NAMES[: design.schools.count])
        members |= {name: population.traits["school"][:, None] == k for k, name in schools}
    if design.sites:
        members |= {n: population.traits["site"] == k for k, n in enumerate(design.sites.names)}
    return {name: np.broadcast_to(m, population.detections.shape) for name, m in members.items()}


def tabulate_truth(population: Animals, design: StudyDesign) -> pd.DataFrame:
    """True numbers and rates by group and occasion; ``Study`` describes the columns."""
    members = memberships(population, design)
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in members}
    for t, label in enumerate(design.labels):
        living, detection = population.alive(t), population.detection(t)
        survival = _survival(population, t - 1) if t else None
        for name, member in members.items():
            alive = member[:, t] & living
            row = {
                "occasion": label,
                "group": name,
                "abundance": alive.sum(),
                "removals": (alive & population.removed & (population.last_alive == t)).sum(),
                "detection": _mean(detection[alive]),
            }
            if survival is not None:
                before = member[:, t - 1] & population.alive(t - 1)
                row["recruits"] = (population.entry[alive] == t).sum()
                row["deaths"] = (before & ~living & ~population.removed).sum()
                row["survival"] = _mean(survival[before])
                row["recruitment"] = _mean(population.entry[alive] == t)
            rows[name].append(row)
    counts = ["abundance", "recruits", "deaths", "removals"]
    rates = ["survival", "detection", "recruitment"]
    return pd.DataFrame([*chain(*rows.values())], columns=["occasion", "group", *counts, *rates])


def _survival(population: Animals, t: int) -> NDArray[np.float64]:
    if (cycle := population.rates.design.life_cycle) and population.families:
        return cycle.survival_at(t - population.families.birth)
    return population.rates.survival(t, population.traits) * ~population.visitor


def _mean(values: NDArray[np.float64] | NDArray[np.bool_]) -> float:
    """Exact where all the values are alike, which a sum of them is not."""
    if not len(values):
        return np.nan
    return float(values[0] if (values == values[0]).all() else values.mean())

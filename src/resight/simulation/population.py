"""Following every animal from year to year. Nothing here shares code with the fitted model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from resight.simulation.settings import Design

GROUPS = ("resident", "transient")
KINDS = (*GROUPS, "visitor", "false ID")


@dataclass(frozen=True)
class Families:
    """Each member's occasion of birth (negative before the study), sex, and mother's row or -1."""

    birth: NDArray[np.int64]
    female: NDArray[np.bool_]
    mother: NDArray[np.int64]


@dataclass(frozen=True)
class Population:
    """Every animal that ever lived, seen or not, with occasions counted from 0."""

    group: NDArray[np.int64]
    entry: NDArray[np.int64]
    last_alive: NDArray[np.int64]
    removed: NDArray[np.bool_]
    visitor: NDArray[np.bool_]
    detections: NDArray[np.bool_]
    offset: NDArray[np.float64]
    level: NDArray[np.float64]
    families: Families | None = None

    def alive(self, occasion: int) -> NDArray[np.bool_]:
        return (self.entry <= occasion) & (occasion <= self.last_alive)

    def detection(self, occasion: int) -> NDArray[np.float64]:
        return expit(self.level[occasion] + self.offset)


def live(design: Design, rng: np.random.Generator) -> Population:
    """Let animals arrive, be identified, be removed and die, one occasion after another."""
    level = detection_levels(design)
    survival = design.yearly_survival**design.durations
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
        last_alive[alive] = t

        identified = rng.random(len(alive)) < expit(level[t] + offset[alive])
        removed = identified & (rng.random(len(alive)) < design.removal)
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
        alive = alive[rng.random(len(alive)) < survival[t]]

    detections = np.zeros((len(group), design.years), bool)
    for t, rows in enumerate(seen):
        detections[rows, t] = True
    return Population(
        group=group,
        entry=entry,
        last_alive=last_alive,
        removed=np.isin(np.arange(len(group)), np.concatenate(taken)),
        visitor=one_visit & (group == 1),
        detections=detections,
        offset=offset,
        level=level,
    )


def offsets(
    design: Design, group: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.float64]:
    """How far each new animal lies from the year's level of logit detection."""
    shape = rng.standard_normal(len(group)) if design.heterogeneity == "continuous" else group == 0
    return design.logit_spread * shape


def detection_levels(design: Design) -> NDArray[np.float64]:
    """Each year's logit level at which the average animal has the detection asked for."""
    if design.heterogeneity == "continuous":
        shape = np.linspace(-8, 8, 401)
        weights = np.exp(-(shape**2) / 2)
    else:
        shape, weights = np.array([1.0, 0.0]), design.start.astype(float)
    target = design.detection_by_year
    level = np.zeros(design.years)
    for step in 64 * 0.5 ** np.arange(56):  # bisection, for all years at once
        mean = expit(level[:, None] + design.logit_spread * shape) @ weights / weights.sum()
        level += np.where(mean < target, step, -step)
    return np.select([target == 0, target == 1], [-np.inf, np.inf], level)


def tabulate_truth(population: Population, design: Design) -> pd.DataFrame:
    """True numbers and rates by group and occasion; ``Study`` describes the columns."""
    members = {"all": np.ones(len(population.group), bool)}
    if design.has_groups:
        members |= {name: population.group == k for k, name in enumerate(GROUPS)}
    survival = design.yearly_survival
    rows = []
    for name, member in members.items():
        for t, label in enumerate(design.labels):
            alive = member & population.alive(t)
            row = {
                "occasion": label,
                "group": name,
                "abundance": alive.sum(),
                "removals": (alive & population.removed & (population.last_alive == t)).sum(),
                "detection": _mean(population.detection(t)[alive]),
            }
            if t:
                before = member & population.alive(t - 1)
                row["recruits"] = (alive & ~before).sum()
                row["deaths"] = (before & ~alive & ~population.removed).sum()
                row["survival"] = survival[t - 1] * _mean(~population.visitor[before])
                if design.life_cycle and population.families:
                    ages = t - 1 - population.families.birth[before]
                    row["survival"] = _mean(design.life_cycle.survival_at(ages))
                row["recruitment"] = _mean(~before[alive])
            rows.append(row)
    counts = ["abundance", "recruits", "deaths", "removals"]
    rates = ["survival", "detection", "recruitment"]
    return pd.DataFrame(rows, columns=["occasion", "group", *counts, *rates])


def _mean(values: NDArray[np.float64] | NDArray[np.bool_]) -> float:
    return float(values.mean()) if len(values) else np.nan

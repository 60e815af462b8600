"""Identifying animals one survey at a time, with visitors, false IDs, time away and pods."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight.simulation.population import KINDS, Population
from resight.simulation.settings import Design

# The share of a pod's members who are identified when the pod is met.
_PHOTOGRAPHED = 0.5


@dataclass(frozen=True)
class Surveys:
    """What the surveys met. Rows are the members, then the visitors, then the false IDs."""

    population: Population
    identified: NDArray[np.bool_]  # rows x surveys
    present: NDArray[np.bool_]  # members x years
    pod: NDArray[np.int64]  # -1 for none


def survey(members: Population, design: Design, rng: np.random.Generator) -> Surveys:
    """Run every survey of the study, in place of the members' yearly identifications."""
    # Separate streams, so that adding one complication leaves the others as they were.
    travels, friends, luck, guests, mistakes = rng.spawn(5)
    present = _present(members, design, travels)
    pod = _pods(members, design, friends)
    year = design.year_of_survey
    identified = np.zeros((len(pod), len(year)), bool)
    for t, count in enumerate(design.surveys_by_year):
        chance = _each_survey(members.detection(t) * present[:, t], count)
        identified[:, year == t] = _identify(chance, pod, count, luck)
        if families := members.families:  # a calf spends its first year beside its mother
            calves = np.flatnonzero((families.birth == t) & (families.mother >= 0))
            identified[np.ix_(calves, year == t)] = identified[families.mother[calves]][
                :, year == t
            ]
            present[calves, t] = present[families.mother[calves], t]
    arrival, departure, visits = _visitors(design, guests)
    identified = np.r_[identified, visits]

    animal, when = np.nonzero(identified)
    wrong = mistakes.random(len(animal)) < design.false_ids
    identified[animal[wrong], when[wrong]] = False
    identified = np.r_[identified, when[wrong, None] == np.arange(len(year))]

    kind = np.repeat(
        [KINDS.index("visitor"), KINDS.index("false ID")], [len(visits), len(animal[wrong])]
    )
    others = np.ones(len(kind), bool)
    population = replace(
        members,
        group=np.r_[members.group, kind],
        entry=np.r_[members.entry, arrival, year[when[wrong]]],
        last_alive=np.r_[members.last_alive, departure, year[when[wrong]]],
        removed=np.r_[members.removed, ~others],
        visitor=np.r_[members.visitor, others],
        offset=np.r_[members.offset, np.full(len(kind), np.nan)],
        detections=np.column_stack(
            [identified[:, year == t].any(axis=1) for t in range(design.years)]
        ),
    )
    return Surveys(population, identified, present, np.r_[pod, np.full(len(kind), -1)])


def _each_survey(yearly: NDArray[np.float64], count: NDArray[np.int64]) -> NDArray[np.float64]:
    return 1 - (1 - yearly) ** (1 / count)


def _present(members: Population, design: Design, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Who is alive and in the area. The chain starts at its long-run share, so entrants do too."""
    share = design.leave / (design.leave + design.back)
    memory = np.r_[0, (1 - design.leave - design.back) ** design.durations] if share else None
    away = np.zeros(len(members.group), bool)
    columns = []
    for t in range(design.years):
        if memory is not None:
            away = rng.random(len(away)) < share + (away - share) * memory[t]
        columns.append(members.alive(t) & ~away)
    return np.column_stack(columns)


def _pods(members: Population, design: Design, rng: np.random.Generator) -> NDArray[np.int64]:
    """Equal pods within each group at the start, which recruits join at random."""
    if design.pod_size == 1:
        return np.full(len(members.group), -1)
    pod = np.zeros(len(members.group), np.int64)
    taken = 0
    for group, founders in enumerate(design.start):
        rows = np.flatnonzero(members.group == group)
        count = max(1, round(founders / design.pod_size))
        recruits = rng.integers(count, size=len(rows) - founders)
        pod[rows] = taken + np.r_[np.arange(founders) % count, recruits]
        taken += count
    return pod


def _identify(
    chance: NDArray[np.float64], pod: NDArray[np.int64], count: int, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """``count`` independent surveys, on each of which an animal is identified with ``chance``."""
    own = rng.random((len(chance), count))
    if pod.max() < 0:
        return own < chance[:, None]
    if_met = np.maximum(chance, _PHOTOGRAPHED)[:, None]
    met = rng.random((pod.max() + 1, count))[pod] < chance[:, None] / if_met
    return met & (own < if_met)


def _visitors(
    design: Design, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """Each visitor's first and last year in the study, and the surveys that identified it."""
    counts, year = design.surveys_by_year, design.year_of_survey
    # Those who came before the study began may still be there in its first years.
    arrivals = np.arange(1 - design.visit_years, design.years)
    arrival = np.repeat(arrivals, rng.poisson(design.visitors_by_year[arrivals.clip(0)]))
    first, last = arrival.clip(0), (arrival + design.visit_years - 1).clip(max=design.years - 1)
    ends = np.cumsum(counts)
    start, stop = (ends - counts)[first], ends[last]
    if design.visit_surveys:
        length = np.minimum(design.visit_surveys, counts[first])
        start = rng.integers(start, stop - length + 1)
        stop = start + length
    number = np.arange(len(year))
    here = (start[:, None] <= number) & (number < stop[:, None])
    chance = _each_survey(design.detection_by_year, counts)[year]
    return first, last, here & (rng.random(here.shape) < chance)


def extend_truth(truth: pd.DataFrame, surveys: Surveys) -> pd.DataFrame:
    """Add the members present, and to group ``all`` the visitors and false IDs of each year."""
    population = surveys.population
    group = population.group[: len(surveys.present)]
    present = [
        surveys.present[slice(None) if name == "all" else group == KINDS.index(name)].sum(axis=0)
        for name in truth["group"].unique()
    ]
    visitors, false_ids = (
        pd.Series(population.detections[population.group == KINDS.index(name)].sum(axis=0))
        for name in ("visitor", "false ID")
    )
    return truth.assign(
        present=np.concatenate(present), visitors_identified=visitors, false_ids=false_ids
    )

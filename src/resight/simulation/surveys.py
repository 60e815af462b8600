"""Identifying animals one survey at a time, with visitors, false IDs, time away and pods."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight.simulation.population import KINDS, Animals, memberships
from resight.simulation.settings import StudyDesign
from resight.simulation.traits import Chances, Traits, new_traits

# The share of a pod's members who are identified when the pod is met.
_PHOTOGRAPHED = 0.5


@dataclass(frozen=True)
class SurveyRecords:
    """What the surveys met. Rows are the members, then the visitors, then the false IDs."""

    population: Animals
    identified: NDArray[np.bool_]  # rows x surveys
    present: NDArray[np.bool_]  # members x years
    pod: NDArray[np.int64]  # -1 for none


def survey(
    members: Animals, design: StudyDesign, dates: NDArray, rng: np.random.Generator
) -> SurveyRecords:
    """Run every survey of the study, in place of the members' yearly identifications."""
    # Separate streams, so that adding one complication leaves the others as they were.
    travels, friends, luck, guests, mistakes, glances = rng.spawn(6)
    present = _present(members, design, travels)
    pod = _pods(members, design, friends)
    year = design.year_of_survey
    identified = np.zeros((len(pod), len(year)), bool)
    for t, count in enumerate(design.surveys_by_year):
        chance = _each_survey(members.detection(t) * present[:, t], count)
        identified[:, year == t] = _identify(chance, pod, count, luck)
        if (families := members.families) and design.life_cycle:
            living = _living(members, t, dates[year == t].astype("datetime64[D]"), glances)
            identified[:, year == t] &= living
            # A calf spends the rest of its first year beside its mother.
            calves = np.flatnonzero((families.birth == t) & (families.mother >= 0))
            noticed = glances.random((len(calves), 1)) >= design.life_cycle.overlooked
            beside = identified[np.ix_(families.mother[calves], year == t)]
            identified[np.ix_(calves, year == t)] = beside & living[calves] & noticed
            present[calves, t] = present[families.mother[calves], t]
    arrival, departure, traits, visits = _visitors(design, members.rates, guests)
    traits = np.concatenate([members.traits, traits])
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
        traits=np.concatenate([traits, traits[animal[wrong]]]),
        detections=np.column_stack(
            [identified[:, year == t].any(axis=1) for t in range(design.years)]
        ),
    )
    return SurveyRecords(population, identified, present, np.r_[pod, np.full(len(kind), -1)])


def _living(
    members: Animals, t: int, dates: NDArray[np.datetime64], rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Members x these days of year ``t``: born by then, and not yet dead within the year."""
    design, families = members.rates.design, members.families
    assert families
    assert design.life_cycle
    born = families.birthday[:, None] <= dates
    if not design.life_cycle.dated_deaths:
        return born
    dying = members.last_alive == t
    if t == design.years - 1:
        dying &= rng.random(len(dying)) > design.life_cycle.survival_at(t - families.birth)
    safe_until, calves = np.maximum(families.birthday, design.opening(t)), families.birth == t
    safe_until[families.mother[calves]] = families.birthday[calves]
    death = safe_until + rng.random(len(dying)) * (design.opening(t + 1) - safe_until)
    return born & ~(dying[:, None] & (dates > death[:, None]))


def _each_survey(yearly: NDArray[np.float64], count: NDArray[np.int64]) -> NDArray[np.float64]:
    return 1 - (1 - yearly) ** (1 / count)


def _present(members: Animals, design: StudyDesign, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Who is alive and in the area. The chain starts at its long-run share, so entrants do too."""
    leave, back = (np.resize(chances, design.years) for chances in (design.leave, design.back))
    share = leave / (leave + back)
    memory = np.r_[0, (1 - leave - back)[:-1] ** design.durations] if design.leave else None
    away = np.zeros(len(members.group), bool)
    columns = []
    for t, usual in enumerate(np.r_[share[0], share[:-1]]):
        if memory is not None:
            away = rng.random(len(away)) < usual + (away - usual) * memory[t]
        columns.append(members.alive(t) & ~away)
    return np.column_stack(columns)


def _pods(members: Animals, design: StudyDesign, rng: np.random.Generator) -> NDArray[np.int64]:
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
    design: StudyDesign, rates: Chances, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64], Traits, NDArray[np.bool_]]:
    """Each visitor's first and last year in the study, traits, and surveys that identified it."""
    counts, year = design.surveys_by_year, design.year_of_survey
    # Those who came before the study began may still be there in its first years.
    arrivals = np.arange(1 - design.visit_years, design.years)
    expected = design.visitors_by_year[arrivals.clip(0)].astype(float)
    expected[0] /= 1 - design.stay
    arrival = np.repeat(arrivals, rng.poisson(expected))
    years = rng.geometric(1 - design.stay, len(arrival)) if design.stay else design.visit_years
    first, last = arrival.clip(0), (arrival + years - 1).clip(max=design.years - 1)
    traits = new_traits(design, first, rng.spawn(1)[0])
    ends = np.cumsum(counts)
    start, stop = (ends - counts)[first], ends[last]
    if design.visit_surveys:
        length = np.minimum(design.visit_surveys, counts[first])
        start = rng.integers(start, stop - length + 1)
        stop = start + length
    number = np.arange(len(year))
    here = (start[:, None] <= number) & (number < stop[:, None])
    yearly = np.column_stack([rates.detection(t, traits) for t in range(design.years)])
    chance = _each_survey(yearly, counts)[:, year]
    return first, last, traits, here & (rng.random(here.shape) < chance)


def extend_truth(truth: pd.DataFrame, surveys: SurveyRecords, design: StudyDesign) -> pd.DataFrame:
    """Add the members present, and to group ``all`` the visitors and false IDs of each year."""
    population, members = surveys.population, len(surveys.present)
    groups = memberships(population, design).values()
    visitor, false = (population.group == KINDS.index(name) for name in ("visitor", "false ID"))
    columns = {
        "present": np.concatenate([(surveys.present & g[:members]).sum(axis=0) for g in groups]),
        "visitors_identified": population.detections[visitor].sum(axis=0),
        "false_ids": population.detections[false].sum(axis=0),
    }
    if design.stay:
        columns["visitors"] = [population.alive(t)[visitor].sum() for t in range(design.years)]
    if np.ndim(design.leave) or np.ndim(design.back):
        columns["leave"], columns["back"] = (np.r_[np.nan, each] for each in design.time_away)
    return truth.assign(**{name: pd.Series(values) for name, values in columns.items()})

"""Whole new studies simulated from each draw, summarised as the real one is.

Each has as many identified animals as the real study, and loses the same share of them to removal
on each occasion.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resight.inference._compile.jit import compiled, inlined, inner
from resight.inference._compile.simd import Table, lane_sum, lanes_for, table
from resight.jollyseber import hmm
from resight.jollyseber.checks.surveys import times_identified
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.records import sites_of
from resight.jollyseber.hmm import AWAY, TINY, Array, Indices, Life
from resight.jollyseber.latent import residents
from resight.jollyseber.latent.components import Components


class Summaries(NamedTuple):
    """Counts that describe a study, with draws along the first axis."""

    years_seen: Array  # animals identified on 1, 2, ... occasions
    new: Array
    m_array: Array  # released x next identified; column 0 is "never again"
    by_group: Array  # identified, as known groups x occasions
    # The next three are only counted, and have no expectations.
    moves: Array  # changes of site that another identification follows, and those that it undoes
    pairs: Array  # identifications of one animal that lie 0, 1, ... occasions apart
    runs: Array  # identifications on successive occasions, beyond those due to chance
    once: Array  # animals identified once, by kind; in expectation only

    @classmethod
    def zeros(cls, draws: int, design: Design) -> "Summaries":
        t, groups = design.histories.occasions, max(len(design.known_groups), 1)
        shapes = (t,), (t,), (t, t), (groups, t), (2,), (t,), (), (design.spec.clusters + 1,)
        return cls._make(np.zeros((draws, *shape)) for shape in shapes)


def distances(design: Design) -> tuple[str, ...]:
    """The summaries whose Freeman-Tukey distances are measured."""
    groups = design.known_groups and (design.predictors.names.group.values >= 0).all()
    more = {"by_group": groups, "surveys_seen": design.spec.surveys}
    return "years_seen", "new", "m_array", *(name for name, wanted in more.items() if wanted)


def signs(design: Design) -> tuple[str, ...]:
    """The counts that are too high with visitors, with time away, and with a home to go back to."""
    return "seen_once", "runs", *["moves"] * bool(design.sites)


def observed_summaries(design: Design) -> Summaries:
    histories, summaries = design.histories, Summaries.zeros(1, design)
    groups = design.predictors.names.group.values.ravel().clip(0) * bool(design.known_groups)
    where, removed = sites_of(histories).copy(), histories.removed.copy()
    _summarise(where, groups, removed, _Record.of(design), summaries)
    return summaries


class _Record(NamedTuple):
    """Room for one animal's identifications."""

    times: Indices
    sites: Indices
    order: Indices  # by occasion: the number of surveyed ones so far

    @classmethod
    def of(cls, design: Design) -> "_Record":
        surveyed = design.histories.surveyed
        times, sites = np.zeros((2, len(surveyed)), np.int64)
        return cls(times, sites, np.cumsum(surveyed))


def counts_of(summaries: Summaries) -> dict[str, NDArray[np.int32]]:
    """What a fit stores of each study: vectors only, since m-arrays grow as occasions squared."""
    gaps = range(summaries.new.shape[1])
    counts = {
        "years_seen": summaries.years_seen,
        "new": summaries.new,
        "seen": summaries.by_group.sum(axis=1),
        "gaps": np.array([np.trace(summaries.m_array, gap, 1, 2) for gap in gaps]).T[:, 1:],
        "pairs": summaries.pairs[:, 1:],
    }
    return {name: values.astype(np.int32) for name, values in counts.items()}


def replicate_studies(
    rates: Components, rng: np.random.Generator, cores: int = 1
) -> dict[str, NDArray[Any]]:
    """Simulate a study from each draw, and set both it and the real one against that draw.

    Besides `counts_of` each, this gives ``freeman_tukey`` as draws x (real, new) x `distances`,
    and ``signs`` as draws x (real, new) x `signs`.
    """
    design = rates.design
    real, names = observed_summaries(design), distances(design)

    def replicate(part: Components, rng: np.random.Generator) -> dict[str, NDArray[Any]]:
        part = part[:]  # a copy, whose cached arrays go when it does
        new, expected, _ = _simulate(part, rng, keep=False)
        found = np.stack([_freeman_tukey(one, expected, names) for one in (real, new)], axis=1)
        if design.spec.surveys:
            found = np.dstack([found, times_identified(part, rng)])
        counts = np.empty((len(part), 2, 3))
        counts[:, 0, 0], counts[:, 1, 0] = real.years_seen[0, 0], _seen_once(part, expected, rng)
        for k, study in enumerate((real, new)):
            counts[:, k, 1] = study.runs
            counts[:, k, 2] = study.moves[:, 1] / study.moves[:, 0].clip(1)
        return counts_of(new) | {"freeman_tukey": found, "signs": counts[..., : len(signs(design))]}

    parts = rates.parts(3 * design.histories.occasions**2)
    with ThreadPoolExecutor(cores) as pool:
        found = list(pool.map(replicate, parts, rng.spawn(len(parts))))
    return {name: np.concatenate([part[name] for part in found]) for name in found[0]}


def replicate_detections(rates: Components, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Full replicates, as draws x animals x occasions."""
    return _simulate(rates, rng, keep=True)[2] >= 0


def _freeman_tukey(study: Summaries, expected: Summaries, names: tuple[str, ...]) -> Array:
    found = []
    for name in (name for name in names if name in Summaries._fields):
        counts, usual = getattr(study, name), getattr(expected, name).clip(0)
        if name == "m_array":  # judged given the numbers released, as is usual
            usual = usual * (counts.sum(axis=2) / (usual.sum(axis=2) + TINY))[..., None]
        found.append(((np.sqrt(counts) - np.sqrt(usual)) ** 2).reshape(len(usual), -1).sum(axis=1))
    return np.column_stack(found)


def _seen_once(rates: Components, expected: Summaries, rng: np.random.Generator) -> Array:
    """How many animals a replicate identifies once, if no member lies below the floor.

    A model without visitors can imitate any number of them by a huge cluster that is almost never
    seen, and then no ordinary replicate differs from the data.
    """
    design, animals = rates.design, rates.design.histories.animals
    once = expected.once.sum(axis=1) / animals
    if design.spec.detection.floor is None and not design.has_visitors:
        level, found = residents.levels(rates), np.einsum("dtbks->dk", rates.first_seen)
        kept = level >= np.minimum(design.usual_floor, level.max(axis=1))[:, None]
        share = (found * kept).sum(axis=1) / found.sum(axis=1)
        once = (expected.once[:, :-1] * kept).sum(axis=1) / (animals * share + TINY)
    return rng.binomial(animals, once.clip(0, 1)).astype(float)


class _Study(NamedTuple):
    shares: Array  # cohorts x occasions: the share that each holds of its stratum's newcomers
    group: Indices  # by stratum
    released: Array  # by occasion: the share that is not removed
    record: _Record


def _simulate(
    rates: Components, rng: np.random.Generator, *, keep: bool
) -> tuple[Summaries, Summaries, NDArray[np.int8]]:
    design, histories = rates.design, rates.design.histories
    chances = rates.first_seen + TINY * design.surveyed[:, None, None]
    chances /= np.einsum("dtbks->d", chances)[:, None, None, None, None]
    starts = rng.multinomial(histories.animals, chances.reshape(len(rates), -1) * (1 - 1e-12))
    removals = np.bincount(histories.last[histories.removed], minlength=histories.occasions)
    released = 1 - removals / np.maximum(histories.seen, 1)
    study = _Study(
        _cohort_shares(design), design.group_of_strata.clip(0), released, _Record.of(design)
    )

    new, expected = (Summaries.zeros(len(rates), design) for _ in range(2))
    where = np.full((len(rates) * keep, histories.animals, histories.occasions), -1, np.int8)
    chances = np.ascontiguousarray(chances * histories.animals)
    starts, room = starts.reshape(chances.shape), _room_for(design)
    _follow(rates.life, starts, chances, study, rng, room, new, expected, where)
    expected.new[:] = np.einsum("dtbks->dt", chances)
    return new, expected, where


def _cohort_shares(design: Design) -> Array:
    """A replicate's newcomers are in the cohorts of the real ones, or else in their strata's."""
    cohorts, strata = design.cohorts, len(design.strata.pool)
    shares = np.zeros((len(cohorts.stratum), design.histories.occasions))
    first = design.histories.first[cohorts.animal]
    np.add.at(shares, (cohorts.cohort, first), 1 / np.bincount(cohorts.animal)[cohorts.animal])
    totals = np.zeros_like(shares[:strata])
    np.add.at(totals, cohorts.stratum, shares)
    shares[:strata] += totals == 0
    return shares / np.where(totals, totals, 1)[cohorts.stratum]


@compiled
def _summarise(
    where: NDArray[np.int8], group: Indices, removed: Any, record: _Record, summaries: Summaries
) -> None:
    for animal in range(len(where)):
        count = 0
        for t in range(where.shape[1]):
            record.times[count], record.sites[count] = t, where[animal, t]
            count += where[animal, t] >= 0
        _add(0, record, count, group[animal], removed[animal], summaries)


@inner
def _add(d: int, record: _Record, count: int, group: int, removed: bool, to: Summaries) -> None:
    """Count one animal, which was identified ``count`` times."""
    times, sites, order = record.times, record.sites, record.order
    span = order[times[count - 1]] - order[times[0]] + 1
    to.years_seen[d, count - 1] += 1
    to.new[d, times[0]] += 1
    to.m_array[d, times[count - 1], 0] += not removed
    # So many identifications would follow on from another, if those inside the span fell at random.
    runs = -(count - 1) * (count - 2) / (span - 2) if span > 2 else 1.0 - span
    for i in range(count):
        to.by_group[d, group, times[i]] += 1
        for j in range(i):
            to.pairs[d, times[i] - times[j]] += 1
        if i:
            to.m_array[d, times[i - 1], times[i]] += 1
            runs += order[times[i]] == order[times[i - 1]] + 1
        if i > 1 and sites[i - 2] != sites[i - 1]:
            to.moves[d, 0] += 1
            to.moves[d, 1] += sites[i - 2] == sites[i]
    to.runs[d] += runs


class _Room(NamedTuple):
    """Rows x kinds of animal. An identification is numbered by its occasion x sites + site."""

    p: Table  # by site, on this occasion
    first: Table  # likewise those identified for the first time
    move: Table  # by place and place: surviving to this occasion, and moving
    living: Table  # by column and place. Columns are the last identification, and then their number
    spare: Table  # by place
    caught: Table  # by identification: those released then
    returns: Table  # by the last identification and the next: its chance
    again: Table  # the same as expected numbers, over all cohorts
    reached: Table  # those that have a first, second, ... identification, over all cohorts
    left: Array  # occasions x strata: the share of the cohorts still to come
    size: int  # how many identifications there can be


def _room_for(design: Design) -> _Room:
    (occasions, sites), lanes = design.surveyed.shape, lanes_for(design.spec.clusters + 1)
    size, places = occasions * sites, 1 + sites
    living = (size + occasions) * places
    rows = sites, sites, places**2, living, places, size, size**2, size**2, occasions + 1
    tables: list[Any] = [table(count, lanes) for count in rows]
    return _Room._make([*tables, np.ones((occasions, len(design.strata.pool))), size])


@compiled
def _follow(
    life: Life,
    starts: Indices,
    expected_starts: Array,
    study: _Study,
    rng: np.random.Generator,
    room: _Room,
    new: Summaries,
    expected: Summaries,
    where: NDArray[np.int8],
) -> None:
    """Follow animals from each identification to the next, both by chance and in expectation."""
    (draws, occasions, strata, kinds, _), sites = starts.shape, hmm.places_in(life) - 1
    for d in range(draws):
        animal = 0
        for t in range(occasions):
            for stratum in range(strata):
                room.left[t, stratum] = 1.0
        for cohort in range(len(study.shares)):
            stratum, start = life.stratum[cohort], 0
            while start < occasions and study.shares[cohort, start] == 0:
                start += 1
            for t in range(start, occasions):
                _prepare(life, d, cohort, t, expected_starts, study.shares[cohort, t], room)
                seen = _expect(life, room, start, t, study.released[t])
                expected.by_group[d, study.group[stratum], t] += seen
                expected.m_array[d, t, 0] += seen * study.released[t]
            for t in range(start, occasions):
                share = study.shares[cohort, t]
                for cell in range(kinds * sites if share else 0):
                    k, site = cell // sites, cell % sites
                    for _ in range(starts[d, t, stratum, k, site]):
                        if rng.random() * room.left[t, stratum] < share + 1e-12:
                            count, removed = _walk(t * sites + site, k, sites, room, study, rng)
                            _add(d, study.record, count, study.group[stratum], removed, new)
                            for i in range(count if len(where) else 0):
                                where[d, animal, study.record.times[i]] = study.record.sites[i]
                            starts[d, t, stratum, k, site] -= 1
                            animal += 1
                room.left[t, stratum] -= share
        _collect(room, d, sites, expected)


@inlined
def _walk(last: int, k: int, sites: int, room: _Room, study: _Study, rng: Any) -> tuple[int, bool]:
    """Draw one animal's identifications. Return their number, and whether it was removed."""
    size, released, count, after = room.size, study.released, 0, last
    while after < size:
        last, t = after, after // sites
        study.record.times[count], study.record.sites[count] = t, last - t * sites
        rest, after = (released[t] - rng.random()) / max(released[t], TINY), (t + 1) * sites
        count += 1
        if rest <= 0:
            return count, True
        while after < size and rest > room.returns[last * size + after, k]:
            rest -= room.returns[last * size + after, k]
            after += 1
    return count, False


@inlined
def _prepare(
    life: Life, d: int, cohort: int, t: int, starts: Array, share: float, room: _Room
) -> None:
    """Lay out one cohort's rates on an occasion, and over the interval before it."""
    places = hmm.places_in(life)
    for k in range(starts.shape[3]):
        for a in range(places):
            for b in range(places):
                room.move[a * places + b, k] = hmm.transition(
                    life, d, cohort, k, t, AWAY + a, AWAY + b
                )
            if a:
                room.p[a - 1, k] = hmm.detection(life, d, cohort, k, t, a)
                room.first[a - 1, k] = starts[d, t, life.stratum[cohort], k, a - 1] * share


@inlined
def _advance(room: _Room, first: int, end: int, places: int) -> None:
    """Carry some columns of the living on by an occasion."""
    for column in range(first, end):
        for b in range(places):
            arriving = room.living[column * places] * room.move[b]
            for a in range(1, places):
                arriving += room.living[column * places + a] * room.move[a * places + b]
            room.spare[b] = arriving
        for b in range(places):
            room.living[column * places + b] = room.spare[b]


@inner
def _expect(life: Life, room: _Room, start: int, t: int, released: float) -> float:
    """Take a cohort on to occasion t, and return how many of it are expected to be identified."""
    size, places, most, total = room.size, hmm.places_in(life), t - start + 1, 0.0
    sites = places - 1
    _advance(room, start * sites, t * sites, places)
    _advance(room, size, size + most - 1, places)
    for a in range(places):
        room.living[(size + most - 1) * places + a] = 0.0
        for site in range(sites):
            room.living[(t * sites + site) * places + a] = 1.0 * (a == 1 + site)
    for site in range(sites):
        p, now = room.p[site], t * sites + site
        for last in range(start * sites, t * sites):
            there = room.living[last * places + 1 + site]
            room.returns[last * size + now] = there * p
            room.again[last * size + now] += there * p * room.caught[last]
            room.living[last * places + 1 + site] = there * (1.0 - p)
        seen, caught = room.first[site], 0.0
        for times in range(most):
            row = (size + times) * places + 1 + site
            there = room.living[row]
            room.living[row] = there * (1.0 - p) + seen * released
            room.reached[times] += seen
            seen, caught = there * p, caught + seen
        room.caught[now] = caught * released
        total += lane_sum(caught)
    return total


@inner
def _collect(room: _Room, d: int, sites: int, expected: Summaries) -> None:
    """Move one draw's sums over cohorts into ``expected``."""
    size = room.size
    for k in range(expected.once.shape[1]):
        expected.once[d, k] = room.reached[0, k] - room.reached[1, k]
    for times in range(size // sites):
        expected.years_seen[d, times] += lane_sum(room.reached[times] - room.reached[times + 1])
        room.reached[times] = 0.0
    for last in range(size):
        for now in range((last // sites + 1) * sites, size):
            both, room.again[last * size + now] = lane_sum(room.again[last * size + now]), 0.0
            expected.m_array[d, last // sites, now // sites] += both
            expected.m_array[d, last // sites, 0] -= both

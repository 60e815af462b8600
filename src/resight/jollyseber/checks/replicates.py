"""Whole new studies simulated from each draw, summarised as the real one is.

Each has as many identified animals as the real study, and loses the same share of them to removal
on each occasion.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resight.inference._compile.jit import compiled, inlined, inner
from resight.inference._compile.simd import WIDTH, add, lane_sum, load, spread, store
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
    _summarise(
        sites_of(histories).copy(), groups, histories.removed.copy(), _order(design), summaries
    )
    return summaries


def _order(design: Design) -> Indices:
    """The number of surveyed occasions so far."""
    return np.cumsum(design.histories.surveyed)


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
    order: Indices


def _simulate(
    rates: Components, rng: np.random.Generator, *, keep: bool
) -> tuple[Summaries, Summaries, NDArray[np.int8]]:
    design, histories = rates.design, rates.design.histories
    chances = rates.first_seen + TINY * design.surveyed[:, None, None]
    chances /= np.einsum("dtbks->d", chances)[:, None, None, None, None]
    starts = rng.multinomial(histories.animals, chances.reshape(len(rates), -1) * (1 - 1e-12))
    removals = np.bincount(histories.last[histories.removed], minlength=histories.occasions)
    released = 1 - removals / np.maximum(histories.seen, 1)
    study = _Study(_cohort_shares(design), design.group_of_strata.clip(0), released, _order(design))

    new, expected = (Summaries.zeros(len(rates), design) for _ in range(2))
    where = np.full((len(rates) * keep + 1, histories.animals, histories.occasions), -1, np.int8)
    chances = np.ascontiguousarray(chances * histories.animals)
    starts, room = starts.reshape(chances.shape), _room_for(design)
    _follow(rates.life, starts, chances, study, rng, room, new, expected, where)
    expected.new[:] = np.einsum("dtbks->dt", chances)
    return new, expected, where[:-1]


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
    where: NDArray[np.int8], group: Indices, removed: Any, order: Indices, summaries: Summaries
) -> None:
    times = np.empty(where.shape[1], np.int64)
    for animal in range(len(where)):
        count = 0
        for t in range(where.shape[1]):
            times[count] = t
            count += where[animal, t] >= 0
        _add(0, times[:count], where[animal], group[animal], removed[animal], order, summaries)


@inner
def _add(
    d: int, times: Indices, sites: Any, group: int, removed: bool, order: Indices, to: Summaries
) -> None:
    """Count one animal, which was identified on these occasions."""
    count, span = len(times), order[times[-1]] - order[times[0]] + 1
    to.years_seen[d, count - 1] += 1
    to.new[d, times[0]] += 1
    to.m_array[d, times[-1], 0] += not removed
    # So many identifications would follow on from another, if those inside the span fell at random.
    to.runs[d] -= (count - 1) * (count - 2) / (span - 2) if span > 2 else span - 1.0
    for i in range(count):
        to.by_group[d, group, times[i]] += 1
        for j in range(i):
            to.pairs[d, times[i] - times[j]] += 1
        if i:
            to.m_array[d, times[i - 1], times[i]] += 1
            to.runs[d] += order[times[i]] == order[times[i - 1]] + 1
        if i > 1 and sites[times[i - 2]] != sites[times[i - 1]]:
            to.moves[d, 0] += 1
            to.moves[d, 1] += sites[times[i - 2]] == sites[times[i]]


class _Room(NamedTuple):
    """Rows x kinds of animal. An identification is numbered by its occasion x sites + site."""

    p: Array  # by site, on this occasion
    first: Array  # likewise those identified for the first time
    move: Array  # by place and place: surviving to the next occasion, and moving
    living: Array  # by column and place. Columns are the last identification, and then their number
    spare: Array
    caught: Array  # by identification: those released then
    returns: Array  # by the last identification and the next: its chance
    again: Array  # the same as expected numbers, over all cohorts
    reached: Array  # those that have a first, second, ... identification, over all cohorts


def _room_for(design: Design) -> _Room:
    (occasions, sites), width = design.surveyed.shape, (design.spec.clusters // WIDTH + 1) * WIDTH
    size, places = occasions * sites, 1 + sites
    living = (size + occasions) * places
    rows = sites, sites, places**2, living, living, size, size**2, size**2, occasions + 1
    return _Room._make(np.zeros((count, width)) for count in rows)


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
    draws, occasions, _, kinds, sites = starts.shape
    times, row = np.zeros(occasions, np.int64), np.zeros(AWAY + 1 + sites)
    for d in range(draws):
        animal, left = 0, np.ones(starts.shape[1:3])  # the share of the cohorts still to come
        for cohort in range(len(study.shares)):
            stratum, shares, start = life.stratum[cohort], study.shares[cohort], 0
            while start < occasions and shares[start] == 0:
                start += 1
            for t in range(start, occasions):
                _prepare(life, d, cohort, t, expected_starts, shares[t], room, row)
                seen = _expect(room, start, t, sites, study.released[t])
                expected.by_group[d, study.group[stratum], t] += seen
                expected.m_array[d, t, 0] += seen * study.released[t]
            for t in range(start, occasions):
                for k, site in np.ndindex(kinds * (shares[t] > 0), sites):
                    for _ in range(starts[d, t, stratum, k, site]):
                        if rng.random() * left[t, stratum] < shares[t] + 1e-12:
                            own, group = where[min(d, len(where) - 1), animal], study.group[stratum]
                            n, removed = _walk(t * sites + site, k, room, study, rng, times, own)
                            _add(d, times[:n], own, group, removed, study.order, new)
                            starts[d, t, stratum, k, site] -= 1
                            animal += 1
                left[t, stratum] -= shares[t]
        _collect(room, d, sites, expected)


@inlined
def _walk(
    last: int, k: int, room: _Room, study: _Study, rng: Any, times: Indices, where: Any
) -> tuple[int, bool]:
    """Draw one animal's identifications. Return their number, and whether it was removed."""
    size, released = len(room.caught), study.released
    sites, count, after = size // len(released), 0, last
    while after < size:
        last, t = after, after // sites
        times[count], where[t], count = t, last - t * sites, count + 1
        rest, after = (released[t] - rng.random()) / max(released[t], TINY), (t + 1) * sites
        if rest <= 0:
            return count, True
        while after < size and rest > room.returns[last * size + after, k]:
            rest -= room.returns[last * size + after, k]
            after += 1
    return count, False


@inlined
def _prepare(
    life: Life, d: int, cohort: int, t: int, starts: Array, share: float, room: _Room, row: Array
) -> None:
    """Lay out one cohort's rates on an occasion, and over the interval before it."""
    places = 1 + len(room.p)
    for k in range(starts.shape[3]):
        for a in range(places):
            hmm.transition(life, d, cohort, k, t, AWAY + a, row)
            for b in range(places):
                room.move[a * places + b, k] = row[AWAY + b]
            if a:
                room.p[a - 1, k] = hmm.detection(life, d, cohort, k, t, a)
                room.first[a - 1, k] = starts[d, t, life.stratum[cohort], k, a - 1] * share


@inlined
def _advance(room: _Room, first: int, end: int, k: int) -> None:
    """Carry some columns of the living on by an occasion."""
    places = 1 + len(room.p)
    for b in range(places):
        for a in range(places):
            move = load(room.move, a * places + b, k)
            for column in range(first, end):
                so_far = load(room.spare, column * places + b, k) if a else spread(0.0)
                so_far += load(room.living, column * places + a, k) * move
                store(room.spare, column * places + b, k, so_far)
    for row in range(first * places, end * places):
        store(room.living, row, k, load(room.spare, row, k))


@inner
def _expect(room: _Room, start: int, t: int, sites: int, released: float) -> float:
    """Take a cohort on to occasion t, and return how many of it are expected to be identified."""
    size, places, most, total = len(room.caught), 1 + sites, t - start + 1, 0.0
    for k in range(0, room.p.shape[1], WIDTH):
        _advance(room, start * sites, t * sites, k)
        _advance(room, size, size + most - 1, k)
        for a in range(places):
            store(room.living, (size + most - 1) * places + a, k, spread(0.0))
            for site in range(sites):
                store(
                    room.living, (t * sites + site) * places + a, k, spread(1.0 * (a == 1 + site))
                )
        for site in range(sites):
            p, now = load(room.p, site, k), t * sites + site
            for last in range(start * sites, t * sites):
                there = load(room.living, last * places + 1 + site, k)
                store(room.returns, last * size + now, k, there * p)
                add(room.again, last * size + now, k, there * p * load(room.caught, last, k))
                store(room.living, last * places + 1 + site, k, there * (1.0 - p))
            seen, caught = load(room.first, site, k), spread(0.0)
            for times in range(most):
                row = (size + times) * places + 1 + site
                there = load(room.living, row, k)
                store(room.living, row, k, there * (1.0 - p) + seen * released)
                add(room.reached, times, k, seen)
                seen, caught = there * p, caught + seen
            store(room.caught, now, k, caught * released)
            total += lane_sum(caught)
    return total


@inner
def _collect(room: _Room, d: int, sites: int, expected: Summaries) -> None:
    """Move one draw's sums over cohorts into ``expected``."""
    size = len(room.caught)
    for k in range(expected.once.shape[1]):
        expected.once[d, k] = room.reached[0, k] - room.reached[1, k]
    for k in range(0, room.p.shape[1], WIDTH):
        for times in range(size // sites):
            ending = load(room.reached, times, k) - load(room.reached, times + 1, k)
            expected.years_seen[d, times] += lane_sum(ending)
            store(room.reached, times, k, spread(0.0))
        for s, origin in np.ndindex(size // sites, sites):
            for t in range(s + 1, size // sites):
                for site in range(sites):
                    row = (s * sites + origin) * size + t * sites + site
                    both = lane_sum(load(room.again, row, k))
                    store(room.again, row, k, spread(0.0))
                    expected.m_array[d, s, t] += both
                    expected.m_array[d, s, 0] -= both

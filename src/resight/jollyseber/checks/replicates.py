"""Whole new studies simulated from each draw, summarised as the real one is.

Each has as many identified animals as the real study, and loses the same share of them to removal
on each occasion.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resight.histories import Histories
from resight.inference._compile.jit import compiled, inlined, inner
from resight.jollyseber.checks.surveys import times_identified
from resight.jollyseber.latent import residents
from resight.jollyseber.latent.components import Components
from resight.jollyseber.likelihood import engine
from resight.jollyseber.likelihood.process import TINY, Array, Life
from resight.jollyseber.model.design import Design

DISTANCES = ("years_seen", "new", "m_array")
SIGNS = ("seen_once", "runs")
_CELLS_AT_ONCE = 500_000


class Summaries(NamedTuple):
    """Counts that describe a study, with draws along the first axis."""

    years_seen: NDArray[Any]  # animals identified on 1, 2, ... occasions
    new: NDArray[Any]
    m_array: NDArray[Any]  # released x next identified; column 0 is "never again"
    once: NDArray[Any]  # animals identified once, by component; it is filled in expectation only
    runs: NDArray[Any]  # identifications on successive occasions, beyond those due to chance

    @classmethod
    def zeros(cls, draws: int, occasions: int, width: int = 0) -> "Summaries":
        years_seen, new = np.zeros((2, draws, occasions))
        return cls(
            years_seen,
            new,
            np.zeros((draws, occasions, occasions)),
            np.zeros((draws, width)),
            np.zeros(draws),
        )


class Studies(NamedTuple):
    """What a fit keeps of its replicates."""

    counts: dict[str, NDArray[np.int32]]
    freeman_tukey: Array  # draws x (real, new) x names
    signs: Array  # draws x (real, new) x SIGNS

    @property
    def names(self) -> tuple[str, ...]:
        return (*DISTANCES, "surveys_seen")[: self.freeman_tukey.shape[2]]


def observed_summaries(histories: Histories) -> Summaries:
    summaries = Summaries.zeros(1, histories.occasions)
    times = histories.detections.sum(axis=1)
    summaries.years_seen[0] = np.bincount(times - 1, minlength=histories.occasions)
    summaries.new[0] = histories.new
    who, when = np.nonzero(histories.detections)
    again = np.append(who[1:] == who[:-1], False)
    released = again | ~histories.removed[who]
    np.add.at(summaries.m_array[0], (when[released], (np.roll(when, -1) * again)[released]), 1)
    surveyed = np.cumsum(histories.surveyed)
    adjacent = np.sum(again & (surveyed[np.roll(when, -1)] == surveyed[when] + 1))
    spans = surveyed[histories.last] - surveyed[histories.first] + 1
    summaries.runs[0] = adjacent - sum(map(_adjacent, times.tolist(), spans.tolist()))
    return summaries


def _adjacent(times: int, span: int) -> float:
    """How many identifications follow on from another, if those inside the span fall at random."""
    return (times - 1) * (times - 2) / (span - 2) if span > 2 else span - 1.0


def counts_of(summaries: Summaries) -> dict[str, NDArray[np.int32]]:
    """What a fit stores of each study: vectors only, since m-arrays grow as occasions squared."""
    returns = summaries.m_array.sum(axis=1)
    returns[:, 0] = 0
    gaps = range(returns.shape[1])
    counts = {
        "years_seen": summaries.years_seen,
        "new": summaries.new,
        "seen": summaries.new + returns,
        "gaps": np.array([np.trace(summaries.m_array, gap, 1, 2) for gap in gaps]).T[:, 1:],
    }
    return {name: values.astype(np.int32) for name, values in counts.items()}


def replicate_studies(rates: Components, rng: np.random.Generator, cores: int = 1) -> Studies:
    """Simulate a study from each draw, and set both it and the real one against that draw."""
    histories = rates.design.histories
    real = observed_summaries(histories)
    cohorts = len(rates.design.kernel.pooled.rows.starts)
    step = max(1, _CELLS_AT_ONCE // (histories.occasions * (histories.occasions + 30 + cohorts)))

    def replicate(start: int, rng: np.random.Generator) -> Studies:
        part = rates[start : start + step]
        new, expected, _ = _simulate(part, rng, keep=False)
        distances = np.stack([_freeman_tukey(one, expected) for one in (real, new)], axis=1)
        signs = np.empty((len(part), 2, len(SIGNS)))
        signs[:, 0] = real.years_seen[0, 0], real.runs[0]
        signs[:, 1] = np.column_stack([_seen_once(part, expected, rng), new.runs])
        if rates.design.spec.surveys:
            distances = np.dstack([distances, times_identified(part, rng)])
        return Studies(counts_of(new), distances, signs)

    starts = range(0, len(rates), step)
    with ThreadPoolExecutor(cores) as pool:
        counts, *measures = zip(*pool.map(replicate, starts, rng.spawn(len(starts))), strict=True)
    joined = {name: np.concatenate([part[name] for part in counts]) for name in counts[0]}
    return Studies(joined, *map(np.concatenate, measures))


def replicate_detections(rates: Components, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Full replicates, as draws x animals x occasions."""
    return _simulate(rates, rng, keep=True)[2]


def _freeman_tukey(study: Summaries, expected: Summaries) -> Array:
    # The m-array is judged given the numbers released, as is usual.
    scaled = expected._replace(m_array=expected.m_array * study.m_array.sum(axis=2, keepdims=True))
    squares = [(np.sqrt(getattr(study, n)) - np.sqrt(getattr(scaled, n))) ** 2 for n in DISTANCES]
    return np.column_stack([square.reshape(len(square), -1).sum(axis=1) for square in squares])


def _seen_once(rates: Components, expected: Summaries, rng: np.random.Generator) -> Array:
    """How many animals a replicate identifies once, if no member lies below the floor.

    A model without visitors can imitate any number of them by a huge cluster that is almost never
    seen, and then no ordinary replicate differs from the data.
    """
    design = rates.design
    level = np.tile(residents.levels(rates), design.groups)
    floor = design.usual_floor * (design.spec.detection.floor is None and not design.has_visitors)
    kept = np.column_stack(
        [level >= np.minimum(floor, level.max(axis=1))[:, None], level[:, 0] >= 0]
    )
    found = np.column_stack([rates.first_seen.sum(axis=1), rates.visitors.sum(axis=(1, 2))])
    share = (found * kept).sum(axis=1) / found.sum(axis=1)
    once = (expected.once * kept).sum(axis=1) / (design.histories.animals * share + TINY)
    return rng.binomial(design.histories.animals, once.clip(0, 1)).astype(float)


def _simulate(
    rates: Components, rng: np.random.Generator, *, keep: bool
) -> tuple[Summaries, Summaries, NDArray[np.bool_]]:
    histories, life = rates.design.histories, rates.life
    draws, occasions, _ = life.p.shape
    removals = np.bincount(histories.last[histories.removed], minlength=occasions)
    released = 1 - removals / np.maximum(histories.seen, 1)
    # Visitors are one more component, which is never identified again.
    chances = np.dstack([rates.first_seen, rates.visitors.sum(axis=2)])
    chances += TINY * histories.surveyed[:, None]
    chances /= chances.sum(axis=(1, 2), keepdims=True)
    life = life._replace(
        **{name: _widened(getattr(life, name)) for name in ("enter", "survive", "p")}
    )
    starts = rng.multinomial(histories.animals, chances.reshape(draws, -1) * (1 - 1e-12))
    starts, chances = starts.reshape(chances.shape), chances * histories.animals

    new, expected = (Summaries.zeros(draws, occasions, chances.shape[2]) for _ in range(2))
    detections = np.zeros((draws * keep, histories.animals, occasions), bool)
    room = np.zeros((occasions, occasions)), np.zeros((occasions + 1, 2))
    study = _cohort_shares(rates.design), released, np.cumsum(histories.surveyed)
    _follow(life, starts.copy(), chances, *study, rng, *room, new, expected, detections)
    new.new[:], expected.new[:] = starts.sum(axis=2), chances.sum(axis=2)
    expected.m_array[:] /= np.maximum(expected.m_array.sum(axis=2, keepdims=True), TINY)
    return new, expected, detections


def _cohort_shares(design: Design) -> Array:
    """Cohorts x occasions: the share that each holds of the real newcomers, as replicates do."""
    if not design.cohorts:
        return np.ones((1, design.histories.occasions))
    shares = np.zeros((len(design.kernel.pooled.rows.starts), design.histories.occasions))
    for (lowest, choices), t in zip(design.cohorts.of_animals, design.histories.first, strict=True):
        shares[lowest : lowest + choices, t] += 1 / choices
    shares[0] = design.histories.new == 0
    return shares / shares.sum(axis=0)


def _widened(array: Array) -> Array:
    return np.insert(array, array.shape[-1], 0, axis=-1)


_compiled_adjacent = inner(_adjacent)


@compiled
def _follow(
    life: Life,
    starts: NDArray[np.int64],
    expected_starts: Array,
    shares: Array,
    released: Array,
    surveyed: NDArray[np.int64],
    rng: np.random.Generator,
    returns: Array,
    alive: Array,
    new: Summaries,
    expected: Summaries,
    detections: NDArray[np.bool_],
) -> None:
    """Follow animals from each identification to the next, both by chance and in expectation."""
    draws, occasions, width = starts.shape
    for d in range(draws):
        animal = 0
        for cohort in range(len(shares)):
            start = 0
            while start < occasions and shares[cohort, start] == 0:
                start += 1
            for k in range(width if start < occasions else 0):
                engine.fill_returns(life, d, cohort, k, start, returns)
                firsts = expected_starts[d], shares[cohort], start
                _expect(life, d, cohort, k, firsts, released, returns, alive, expected)
                for first in range(start, occasions):
                    left = 0.0  # the share of this cohort and those still to come
                    for later in range(cohort, len(shares) if shares[cohort, first] else 0):
                        left += shares[later, first]
                    for _ in range(starts[d, first, k] if left else 0):
                        if (
                            left == shares[cohort, first]
                            or rng.random() * left < shares[cohort, first]
                        ):
                            study = released, surveyed, detections
                            _walk(d, animal, first, returns, study, rng, new)
                            starts[d, first, k] -= 1
                            animal += 1


@inlined
def _walk(
    d: int, animal: int, first: int, returns: Array, study: Any, rng: Any, new: Summaries
) -> None:
    """Add one animal to a replicate."""
    released, surveyed, detections = study
    occasions, s, last, times = len(returns), first, first, 0
    while s < occasions:
        last, times = s, times + 1
        if len(detections):
            detections[d, animal, s] = True
        rest = (released[s] - rng.random()) / max(released[s], TINY)
        if rest <= 0:
            break
        s += 1
        while s < occasions and rest > returns[last, s]:
            rest -= returns[last, s]
            s += 1
        new.m_array[d, last, s if s < occasions else 0] += 1
        new.runs[d] += s < occasions and surveyed[s] == surveyed[last] + 1
    new.years_seen[d, times - 1] += 1
    new.runs[d] -= _compiled_adjacent(times, surveyed[last] - surveyed[first] + 1)


@inner
def _expect(
    life: Life,
    d: int,
    cohort: int,
    k: int,
    firsts: Any,
    released: Array,
    returns: Array,
    alive: Array,
    expected: Summaries,
) -> None:
    """Add a component's expected counts. ``alive`` is those here and away, by times identified."""
    occasions, (starts, shares, start) = len(returns), firsts
    for s in range(start, occasions):
        p, caught = life.p[d, s, k], 0.0
        alive[s - start + 1, 0] = alive[s - start + 1, 1] = 0.0
        for times in range(s - start + 1, 0, -1):
            seen = alive[times - 1, 0] * p if times > 1 else starts[s, k] * shares[s]
            caught += seen
            missed, away = alive[times, 0] * (1 - p), alive[times, 1]
            later = 0.0, 0.0
            if s < occasions - 1:
                later = engine.carried(life, d, cohort, s + 1, k, missed + seen * released[s], away)
            alive[times, 0], alive[times, 1] = later
            ending = max(missed + seen + away - later[0] - later[1], 0)
            expected.years_seen[d, times - 1] += ending
            expected.once[d, k] += ending * (times == 1)
        never = 1.0
        for t in range(s + 1, occasions):
            expected.m_array[d, s, t] += caught * returns[s, t]
            never -= returns[s, t]
        expected.m_array[d, s, 0] += caught * max(never, 0.0)

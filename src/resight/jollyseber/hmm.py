"""An animal's life as a hidden Markov model, stated once.

On each occasion an animal is waiting to enter, alive at one of the sites, alive but away, or dead.
A study without sites has one. `transition` gives the chances of moving between these states, and
`emission` the chance, in each, of what the catalogue says. The rest is the forward and backward
algorithms on those two: for single animals in compiled loops, and for populations in NumPy.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from resight.inference._compile.jit import compiled, inlined, inner

type Array = NDArray[np.float64]
type Indices = NDArray[np.int64]

TINY = 1e-280

# DIED is the first occasion after a death, when that can be recorded, and GONE is every later one.
# The states from AWAY on are the *places* of the living: away, and then each site.
WAITING, DIED, GONE, AWAY, SITE = range(5)
# What the catalogue says of an animal on one occasion. An identification is SEEN plus its site.
UNKNOWN, MISSED, KNOWN_ALIVE, FOUND_DEAD, KNOWN_DEAD, REMOVED, SEEN = range(7)
# What is counted of the living at each place. Deaths stand at the last occasion alive.
ALIVE, ENTERED, DYING, IDENTIFIED = range(4)


class Life(NamedTuple):
    """The model's probabilities, for some draws.

    A *kind* of animal is a cluster of members or, after those, the visitors. A *cohort* is the
    animals whose rates are alike in each kind. The first cohorts are the strata, which hold every
    animal until it is identified. An interval stands at the occasion that ends it.
    """

    weight: Array  # draws x strata x kinds
    enter: Array  # draws x occasions x strata x kinds x places, for an animal that is waiting
    move: Array  # draws x occasions x (members, visitors) x places x places
    survive: Array  # draws x cohorts x occasions x kinds x places, or one value for all places
    p: Array  # draws x detection classes x occasions x kinds x places
    recording: Array  # by draw: the chance that a member's death is recorded
    stratum: Indices  # by cohort
    detection_class: Indices  # by cohort
    clusters: int


@inlined
def survival(life: Life, d: int, cohort: int, k: int, t: int, place: int) -> float:
    return life.survive[d, cohort, t, k, place if life.survive.shape[4] > 1 else 0]


@inlined
def detection(life: Life, d: int, cohort: int, k: int, t: int, place: int) -> float:
    return life.p[d, life.detection_class[cohort], t, k, place]


@inlined
def transition(life: Life, d: int, cohort: int, k: int, t: int, state: int, row: Array) -> None:
    """Fill ``row`` with the chance of each state on occasion t, given ``state`` on the last."""
    row[WAITING], row[DIED], row[GONE] = state == WAITING, 0.0, DIED <= state <= GONE
    if state >= AWAY:  # it survives where it is, and then moves
        lives = survival(life, d, cohort, k, t, state - AWAY)
        row[DIED] = 1 - lives
        for place in range(len(row) - AWAY):
            row[AWAY + place] = (
                lives * life.move[d, t, int(k >= life.clusters), state - AWAY, place]
            )
    else:
        for place in range(len(row) - AWAY):
            row[AWAY + place] = life.enter[d, t, life.stratum[cohort], k, place] * (
                state == WAITING
            )
            row[WAITING] = max(row[WAITING] - row[AWAY + place], 0.0)


@inlined
def emission(life: Life, d: int, cohort: int, k: int, t: int, state: int, says: int) -> float:
    """The chance, in a state, that the catalogue says this."""
    if says == REMOVED:  # nothing more can be learnt
        return 1.0
    if state >= AWAY:
        p = detection(life, d, cohort, k, t, state - AWAY)
        return 1 - p if says <= KNOWN_ALIVE else p * (says - SEEN == state - SITE)
    if says == UNKNOWN:  # not yet catalogued, so that a death cannot be recorded
        return 1.0
    recorded = life.recording[d] * (state == DIED and k < life.clusters)
    if says == FOUND_DEAD:
        return recorded
    return (state != WAITING) * (1 - recorded if says == MISSED else 1.0 * (says == KNOWN_DEAD))


@compiled
def log_probabilities(life: Life, says: NDArray[np.int8], cohorts: Indices) -> Array:
    """The forward algorithm: the log chance of each record and kind, as draws x records x kinds."""
    logs = np.empty((len(life.weight), len(says), life.weight.shape[2]))
    row = np.empty(AWAY + life.p.shape[4])
    for d, i, k in np.ndindex(logs.shape):
        cohort, chances = life.stratum[cohorts[i]], np.zeros_like(row)
        chances[WAITING], logs[d, i, k] = 1, math.log(life.weight[d, cohort, k])
        for t in range(says.shape[1]):
            before, chances = chances, np.zeros_like(row)
            for state in range(len(row)):
                transition(life, d, cohort, k, t, state, row)
                for after in range(len(row)):
                    said = emission(life, d, cohort, k, t, after, says[i, t])
                    chances[after] += before[state] * row[after] * said
            whole = chances.sum()
            logs[d, i, k] += math.log(whole)
            chances /= max(whole, TINY)
            cohort = cohorts[i] if says[i, t] >= SEEN else cohort
    return logs


class Futures(NamedTuple):
    """What is said from an occasion up to the next identification. Many records share each."""

    says: NDArray[np.int8]  # records x occasions
    cohort: Indices  # by record
    future: NDArray[np.int32]  # records x occasions: its number
    total: int

    @classmethod
    def of(cls, says: NDArray[np.int8], cohort: Indices) -> "Futures":
        future, later, count = np.empty(says.shape, np.int32), np.zeros(len(says), np.int64), 0
        for t in reversed(range(says.shape[1])):
            keys = np.where(says[:, t] >= SEEN, 0, later + 1) * (cohort.max() + 1) + cohort
            distinct, later = np.unique(keys * 128 + says[:, t], return_inverse=True)
            future[:, t], count = count + later, count + len(distinct)
        return cls(says, cohort, future, count)


@inner
def _backward(life: Life, d: int, k: int, futures: Futures, i: int, room: Any) -> None:
    """The backward algorithm: in each state, the chance of a future, up to a constant."""
    ahead, done, row = room
    says, own = futures.says[i], futures.cohort[i]
    for t in range(len(says) - 1, -1, -1):
        future = futures.future[i, t]
        if done[future, k] == d:
            continue
        done[future, k], whole = d, TINY
        cohort = life.stratum[own] if says[t] == UNKNOWN else own
        for state in range(len(row)):
            if says[t] >= SEEN:  # the state is known, so what follows has no bearing
                chance = 1.0 * (says[t] - SEEN == state - SITE)
            else:
                chance = emission(life, d, cohort, k, t, state, says[t])
                if chance and t < len(says) - 1:
                    transition(life, d, cohort, k, t + 1, state, row)
                    later = 0.0
                    for after in range(len(row)):
                        later += row[after] * ahead[futures.future[i, t + 1], k, after]
                    chance *= later
            ahead[future, k, state] = chance
            whole += chance
        for state in range(len(row)):
            ahead[future, k, state] /= whole


class Tally(NamedTuple):
    """Sums over animals. The last five axes are draws x occasions x strata x kinds x places."""

    counts: Indices  # ALIVE, ENTERED, DYING and IDENTIFIED
    chances: Array  # where there are cohorts: of living to the next occasion, and of being seen
    members: Indices  # animals x occasions: the draws in which each is a living member


@compiled
def draw_states(
    life: Life,
    futures: Futures,
    record: Indices,
    kind: Indices,
    rng: np.random.Generator,
    room: Any,
    tally: Tally,
) -> None:
    """Draw each animal's states, given its record and kind as draws x animals, and count them."""
    ahead, _, row = room
    occasions, cohorts_differ = futures.says.shape[1], len(life.stratum) > life.weight.shape[1]
    for d in range(len(record)):
        for animal in range(record.shape[1]):
            i, k, state = record[d, animal], kind[d, animal], WAITING
            cohort = stratum = life.stratum[futures.cohort[i]]
            _backward(life, d, k, futures, i, room)
            for t in range(occasions):
                says, before = futures.says[i, t], state
                if says == REMOVED:
                    break
                if says >= SEEN:
                    state = SITE + says - SEEN
                else:
                    transition(life, d, cohort, k, t, before, row)
                    whole = 0.0
                    for after in range(len(row)):
                        whole += row[after] * ahead[futures.future[i, t], k, after]
                        row[after] = whole
                    point, state = whole * rng.random(), 0
                    for after in range(len(row) - 1):
                        state += point >= row[after]
                if state == WAITING:
                    continue
                if state < AWAY:
                    tally.counts[DYING, d, t - 1, stratum, k, before - AWAY] += before >= AWAY
                    break
                place = state - AWAY
                tally.counts[ALIVE, d, t, stratum, k, place] += 1
                tally.counts[ENTERED, d, t, stratum, k, place] += before == WAITING
                if cohorts_differ:
                    chance = detection(life, d, cohort, k, t, place)
                    tally.chances[1, d, t, stratum, k, place] += chance
                tally.members[animal, t] += k < life.clusters
                if says >= SEEN:
                    cohort = futures.cohort[i]
                    tally.counts[IDENTIFIED, d, t, stratum, k, place] += 1
                if cohorts_differ and t < occasions - 1:
                    lives = survival(life, d, cohort, k, t + 1, place)
                    tally.chances[0, d, t, stratum, k, place] += lives


@inlined
def carry(life: Life, d: int, cohort: int, k: int, t: int, living: Array, room: Array) -> None:
    """Replace the expected numbers at each place by those on occasion t. ``room`` has two rows."""
    for place in range(len(living)):
        room[1, place] = 0.0
    for place in range(len(living)):
        transition(life, d, cohort, k, t, AWAY + place, room[0])
        for after in range(len(living)):
            room[1, after] += living[place] * room[0, AWAY + after]
    for place in range(len(living)):
        living[place] = room[1, place]


@compiled
def _follow_strata(life: Life, unknown: bool, expected: Array, room: Array) -> None:
    draws, occasions, strata, kinds, places = expected.shape
    for d, stratum, k in np.ndindex(draws, strata, kinds):
        waiting, living = life.weight[d, stratum, k], room[2, :places]
        for t in range(occasions):
            for place in range(places):
                missed = 1 - unknown * detection(life, d, stratum, k, t - 1, place)
                living[place] = living[place] * missed if t else 0.0
            carry(life, d, stratum, k, t, living, room)
            transition(life, d, stratum, k, t, WAITING, room[0])
            for place in range(places):
                living[place] += waiting * room[0, AWAY + place]
                expected[d, t, stratum, k, place] = living[place]
            waiting *= room[0, WAITING]


def expected_living(life: Life, *, unknown: bool = False) -> Array:
    """The chance of being alive, as draws x occasions x strata x kinds x places.

    With ``unknown``, it is the chance of that and of no identification before then.
    """
    expected = np.empty(life.enter.shape)
    _follow_strata(life, unknown, expected, np.zeros((3, AWAY + expected.shape[4])))
    return expected


@compiled
def draw_unseen(
    life: Life, never: Futures, numbers: Indices, rng: np.random.Generator, room: Any, tally: Tally
) -> None:
    """Draw and count the states of never-identified members, so many by draw, stratum and cluster.

    ``never`` has a record for each stratum. They go as counts, so any number costs the same.
    """
    ahead, _, row = room
    counts = np.zeros((2, len(row)), np.int64)
    for d, stratum, k in np.ndindex(numbers.shape):
        if not numbers[d, stratum, k]:
            continue
        _backward(life, d, k, never, stratum, room)
        for state in range(len(row)):
            counts[1, state] = numbers[d, stratum, k] * (state == WAITING)
        for t in range(never.says.shape[1]):
            for state in range(len(row)):
                counts[0, state], counts[1, state] = counts[1, state], 0
            for before in range(len(row)):
                left, whole = counts[0, before] * (not DIED <= before <= GONE), 0.0
                if not left:
                    continue
                transition(life, d, stratum, k, t, before, row)
                for state in range(len(row)):
                    whole += row[state] * ahead[never.future[stratum, t], k, state]
                    row[state] = whole
                for state in range(len(row) - 1, -1, -1):
                    rest = row[state - 1] / max(row[state], TINY) if state else 0.0
                    going = left - rng.binomial(left, min(rest, 1.0)) if left else 0
                    counts[1, state], left = counts[1, state] + going, left - going
                    if before >= AWAY and state == DIED:
                        tally.counts[DYING, d, t - 1, stratum, k, before - AWAY] += going
                    elif before == WAITING and state >= AWAY:
                        tally.counts[ENTERED, d, t, stratum, k, state - AWAY] += going
            for place in range(len(row) - AWAY):
                alive = counts[1, AWAY + place]
                tally.counts[ALIVE, d, t, stratum, k, place] += alive
                chance = detection(life, d, stratum, k, t, place)
                tally.chances[1, d, t, stratum, k, place] += alive * chance
                if t < never.says.shape[1] - 1:
                    lives = survival(life, d, stratum, k, t + 1, place)
                    tally.chances[0, d, t, stratum, k, place] += alive * lives


def room_for(life: Life, futures: Futures) -> tuple[Array, Indices, Array]:
    """Where `draw_states` and `draw_unseen` keep their backward chances."""
    shape, states = (futures.total, life.weight.shape[2]), AWAY + life.p.shape[4]
    return np.empty((*shape, states)), np.full(shape, -1), np.empty(states)


def moves_in(intervals: Array) -> Array:
    """How often an animal may leave or return: once for each year, rounded, and at least once."""
    return np.maximum(np.round(intervals), 1)


def movement(leave: Any, back: Any, moves: Any) -> tuple[Any, Any]:
    """The chances of leaving and of coming back over some moves."""
    away, mixed = leave / (leave + back), 1 - (1 - leave - back) ** moves
    return away * mixed, (1 - away) * mixed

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
    one_site: bool


@inlined
def places_in(life: Life) -> int:
    """With one site this is a constant, so that the loops over places and states are unrolled."""
    return 2 if life.one_site else life.p.shape[4]


@inlined
def survival(life: Life, d: int, cohort: int, k: int, t: int, place: int) -> float:
    by_site = not life.one_site and life.survive.shape[4] > 1
    return life.survive[d, cohort, t, k, place * by_site]


@inlined
def detection(life: Life, d: int, cohort: int, k: int, t: int, place: int) -> float:
    return life.p[d, life.detection_class[cohort], t, k, place]


@inlined
def transition(life: Life, d: int, cohort: int, k: int, t: int, before: int, after: int) -> float:
    """The chance of state ``after`` on occasion t, given the state on the one before."""
    if before >= AWAY:  # it survives where it is, and then moves
        lives = survival(life, d, cohort, k, t, before - AWAY)
        if after >= AWAY:
            return lives * life.move[d, t, int(k >= life.clusters), before - AWAY, after - AWAY]
        return 1 - lives if after == DIED else 0.0
    if before != WAITING:
        return 1.0 if after == GONE else 0.0
    if after >= AWAY:
        return life.enter[d, t, life.stratum[cohort], k, after - AWAY]
    waits = 1.0
    for place in range(places_in(life)):
        waits -= life.enter[d, t, life.stratum[cohort], k, place]
    return max(waits, 0.0) if after == WAITING else 0.0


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
    states = AWAY + places_in(life)
    for d, i, k in np.ndindex(logs.shape):
        cohort, chances = life.stratum[cohorts[i]], np.zeros(states)
        chances[WAITING], logs[d, i, k] = 1, math.log(life.weight[d, cohort, k])
        for t in range(says.shape[1]):
            before, chances = chances, np.zeros(states)
            for state, after in np.ndindex(states, states):
                moves = transition(life, d, cohort, k, t, state, after)
                said = emission(life, d, cohort, k, t, after, says[i, t])
                chances[after] += before[state] * moves * said
            whole = chances.sum()
            logs[d, i, k] += math.log(whole)
            chances /= max(whole, TINY)
            cohort = cohorts[i] if says[i, t] >= SEEN else cohort
    return logs


class Futures(NamedTuple):
    """What is said from an occasion up to the next identification. Many records share each."""

    says: NDArray[np.int8]  # records x occasions
    cohort: NDArray[np.int32]  # likewise: whose rates act up to and on that occasion
    future: NDArray[np.int32]  # likewise: its number
    total: int

    @classmethod
    def of(
        cls, says: NDArray[np.int8], stratum: Indices, own: Indices, classes: Indices
    ) -> "Futures":
        """Records have their ``own`` cohorts, and those have detection ``classes``.

        Survival has no bearing on where an animal was between identifications, unless it differs
        by site, and then each cohort is a class. So only the last futures are a cohort's own.
        """
        known = np.cumsum(says >= SEEN, axis=1) > (says >= SEEN)
        cohort = np.where(known, own[:, None], stratum[:, None]).astype(np.int32)
        future, later, count = np.empty(says.shape, np.int32), own, 0
        for t in reversed(range(says.shape[1])):
            keys = np.where(says[:, t] >= SEEN, 2 * classes[cohort[:, t]] + known[:, t], later)
            distinct, later = np.unique(keys * 128 + says[:, t], return_inverse=True)
            future[:, t], count = count + later, count + len(distinct)
        return cls(says, cohort, future, count)


class Room(NamedTuple):
    """What the backward algorithm finds, by future, kind, and state on the occasion before."""

    ahead: Array  # the chance of the future, up to a constant
    onward: NDArray[np.float32]  # given that, the running sum of the next state's chances
    done: NDArray[np.int32]  # futures x kinds: the draw that those are of
    rows: Array  # two, by state
    counts: Indices

    @classmethod
    def of(cls, life: Life, futures: Futures) -> "Room":
        shape, states = (futures.total, life.weight.shape[2]), AWAY + life.p.shape[4]
        found = np.empty((*shape, states)), np.empty((*shape, states, states), np.float32)
        rows = np.empty((2, states)), np.empty((2, states), np.int64)
        return cls(*found, np.full(shape, -1, np.int32), *rows)


@inner
def _backward(life: Life, d: int, k: int, futures: Futures, i: int, start: int, room: Room) -> None:
    """The backward algorithm, to ``start`` from the next identification or finished future."""
    states, last, end, rows = AWAY + places_in(life), futures.says.shape[1] - 1, start, room.rows
    while (
        end < last and futures.says[i, end] < SEEN and room.done[futures.future[i, end + 1], k] != d
    ):
        end += 1
    for t in range(end, start - 1, -1):
        says, cohort, future = futures.says[i, t], futures.cohort[i, t], futures.future[i, t]
        whole = TINY
        for state in range(states):
            if says >= SEEN:  # the state is known, so what follows has no bearing
                rows[0, state] = says - SEEN == state - SITE
            else:
                later = room.ahead[futures.future[i, t + 1], k, state] if t < last else 1.0
                rows[0, state] = emission(life, d, cohort, k, t, state, says) * later
            whole += rows[0, state]
        room.done[future, k], scale = d, 1 / whole
        room.ahead[future, k, DIED] = room.ahead[future, k, GONE] = rows[0, GONE] * scale
        _step(life, d, cohort, k, t, WAITING, future, scale, room)
        for place in range(places_in(life)):
            _step(life, d, cohort, k, t, AWAY + place, future, scale, room)


@inlined
def _step(
    life: Life,
    d: int,
    cohort: int,
    k: int,
    t: int,
    before: int,
    future: int,
    scale: float,
    room: Room,
) -> None:
    states, rows, whole = AWAY + places_in(life), room.rows, 0.0
    for after in range(states):
        whole += transition(life, d, cohort, k, t, before, after) * rows[0, after]
        rows[1, after] = whole
    room.ahead[future, k, before], share = whole * scale, 1 / max(whole, 1e-307)
    for after in range(states):
        room.onward[future, k, before, after] = rows[1, after] * share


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
    room: Room,
    tally: Tally,
) -> None:
    """Draw each animal's states, given its record and kind as draws x animals, and count them."""
    occasions, cohorts_differ = futures.says.shape[1], len(life.stratum) > life.weight.shape[1]
    for d in range(len(record)):
        for animal in range(record.shape[1]):
            i, k, state = record[d, animal], kind[d, animal], WAITING
            stratum = futures.cohort[i, 0]
            for t in range(occasions):
                says, future, before = futures.says[i, t], futures.future[i, t], state
                if says == REMOVED:
                    break
                if room.done[future, k] != d:
                    _backward(life, d, k, futures, i, t, room)
                point, state = rng.random(), 0
                for after in range(AWAY + places_in(life) - 1):
                    state += point >= room.onward[future, k, before, after]
                if state == WAITING:
                    continue
                if state < AWAY:
                    if before >= AWAY:
                        tally.counts[DYING, d, t - 1, stratum, k, before - AWAY] += 1
                    break
                place = state - AWAY
                tally.counts[ALIVE, d, t, stratum, k, place] += 1
                tally.counts[ENTERED, d, t, stratum, k, place] += before == WAITING
                tally.counts[IDENTIFIED, d, t, stratum, k, place] += says >= SEEN
                tally.members[animal, t] += k < life.clusters
                if cohorts_differ:
                    chance = detection(life, d, futures.cohort[i, t], k, t, place)
                    tally.chances[1, d, t, stratum, k, place] += chance
                    if t < occasions - 1:
                        lives = survival(life, d, futures.cohort[i, t + 1], k, t + 1, place)
                        tally.chances[0, d, t, stratum, k, place] += lives


@compiled
def _follow_strata(life: Life, unknown: bool, expected: Array) -> None:
    for d in range(len(expected)):
        for stratum in range(expected.shape[2]):
            for k in range(expected.shape[3]):
                waiting = life.weight[d, stratum, k]
                for t in range(expected.shape[1]):
                    for b in range(places_in(life)):
                        alive = waiting * transition(life, d, stratum, k, t, WAITING, AWAY + b)
                        for a in range(places_in(life) if t else 0):
                            missed = 1 - unknown * detection(life, d, stratum, k, t - 1, a)
                            moves = transition(life, d, stratum, k, t, AWAY + a, AWAY + b)
                            alive += expected[d, t - 1, stratum, k, a] * missed * moves
                        expected[d, t, stratum, k, b] = alive
                    waiting *= transition(life, d, stratum, k, t, WAITING, WAITING)


def expected_living(life: Life, *, unknown: bool = False) -> Array:
    """The chance of being alive, as draws x occasions x strata x kinds x places.

    With ``unknown``, it is the chance of that and of no identification before then.
    """
    expected = np.empty(life.enter.shape)
    _follow_strata(life, unknown, expected)
    return expected


@compiled
def draw_unseen(
    life: Life, never: Futures, numbers: Indices, rng: np.random.Generator, room: Room, tally: Tally
) -> None:
    """Draw and count the states of never-identified members, so many by draw, stratum and cluster.

    ``never`` has a record for each stratum. They go as counts, so any number costs the same.
    """
    counts, states = room.counts, AWAY + places_in(life)
    for d, stratum, k in np.ndindex(numbers.shape):
        if not numbers[d, stratum, k]:
            continue
        _backward(life, d, k, never, stratum, 0, room)
        for state in range(states):
            counts[1, state] = numbers[d, stratum, k] * (state == WAITING)
        for t in range(never.says.shape[1]):
            for state in range(states):
                counts[0, state], counts[1, state] = counts[1, state], 0
            for before in range(states):
                left = counts[0, before] * (not DIED <= before <= GONE)
                if not left:
                    continue
                row = room.onward[never.future[stratum, t], k, before]
                for state in range(states - 1, -1, -1):
                    rest = row[state - 1] / max(row[state], TINY) if state else 0.0
                    going = left - rng.binomial(left, min(rest, 1.0)) if left else 0
                    counts[1, state], left = counts[1, state] + going, left - going
                    if before >= AWAY and state == DIED:
                        tally.counts[DYING, d, t - 1, stratum, k, before - AWAY] += going
                    elif before == WAITING and state >= AWAY:
                        tally.counts[ENTERED, d, t, stratum, k, state - AWAY] += going
            for place in range(states - AWAY):
                alive = counts[1, AWAY + place]
                tally.counts[ALIVE, d, t, stratum, k, place] += alive
                chance = detection(life, d, stratum, k, t, place)
                tally.chances[1, d, t, stratum, k, place] += alive * chance
                if t < never.says.shape[1] - 1:
                    lives = survival(life, d, stratum, k, t + 1, place)
                    tally.chances[0, d, t, stratum, k, place] += alive * lives


def moves_in(intervals: Array) -> Array:
    """How often an animal may leave or return: once for each year, rounded, and at least once."""
    return np.maximum(np.round(intervals), 1)


def movement(leave: Any, back: Any, moves: Any) -> tuple[Any, Any]:
    """The chances of leaving and of coming back over some moves."""
    away, mixed = leave / (leave + back), 1 - (1 - leave - back) ** moves
    return away * mixed, (1 - away) * mixed

"""The plain engine: all that is asked of the life process, worked out step by step.

Populations are followed in NumPy, for many draws at once, and single animals in compiled loops.
Nothing here knows what the states mean, beyond that an identified animal is HERE.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight.inference._compile.jit import compiled, inlined, inner
from resight.jollyseber.likelihood import process
from resight.jollyseber.likelihood.process import (
    AWAY,
    GONE,
    HERE,
    REMOVED,
    SEEN,
    STATES,
    TINY,
    UNKNOWN,
    WAITING,
    Array,
    Indices,
    Life,
)


def _steps(life: Life, t: int) -> list[tuple[int, int, Any]]:
    """Each possible step into occasion t: from, to, and its chance as draws x components."""
    moving = life.leave[:, t, None], life.back[:, t, None], life.away[:, None]
    rows = process.step(life.enter[:, t], life.survive[:, 0, t], *moving)
    return [
        (a, b, chance)
        for a, row in enumerate(rows)
        for b, chance in enumerate(row)
        if np.ndim(chance) or chance
    ]


def expected_states(life: Life, *, unknown: bool = False) -> Array:
    """The chance of each state, as states x draws x occasions x components.

    With ``unknown``, it is the chance of that state and of no identification before then.
    """
    chances = np.zeros((STATES, *life.p.shape))
    before: Any = [life.weight * (state == WAITING) for state in range(STATES)]
    for t in range(life.p.shape[1]):
        for a, b, chance in _steps(life, t):
            chances[b, :, t] += before[a] * chance
        missed = process.evidence(UNKNOWN if unknown else REMOVED, life.p[:, t], 0)
        before = [chances[state, :, t] * missed[state] for state in range(STATES)]
    return chances


def count_unseen(life: Life, number: Indices, rng: np.random.Generator) -> Indices:
    """Draw the states of so many never-identified animals, laid out as `expected_states` is.

    They are drawn as counts, so the cost does not depend on their number.
    """
    occasions = life.p.shape[1]
    ahead = np.ones((STATES, *life.weight.shape))
    choices = []
    for t in reversed(range(occasions)):
        missed = process.evidence(UNKNOWN, life.p[:, t], 0)
        later, ahead = ahead, np.zeros_like(ahead)
        # Each step's chance, given that none of those before it in this list is taken.
        for a, b, chance in _steps(life, t):
            ahead[a] += (part := chance * missed[b] * later[b])
            choices.append((t, a, b, np.minimum(part / np.maximum(ahead[a], TINY), 1)))
    shares = life.weight * ahead[WAITING] + TINY
    counts = np.zeros((STATES, len(number), occasions + 1, shares.shape[1]), np.int64)
    counts[WAITING, :, 0] = rng.multinomial(number, shares / shares.sum(axis=1, keepdims=True))
    undecided = counts.copy()
    for t, a, b, chance in reversed(choices):
        going = undecided[a, :, t].copy()
        if (doubtful := (going > 0) & (chance < 1)).any():
            going[doubtful] = rng.binomial(going[doubtful], chance[doubtful])
        undecided[a, :, t] -= going
        undecided[b, :, t + 1] += going
        counts[b, :, t + 1] += going
    return counts[:, :, 1:]


_step, _evidence = inlined(process.step), inlined(process.evidence)


@inlined
def _step_into(life: Life, d: int, cohort: int, t: int, k: int) -> Any:
    moving = life.leave[d, t], life.back[d, t], life.away[d]
    return _step(life.enter[d, t, k], life.survive[d, cohort, t, k], *moving)


@inlined
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3], a[4] * b[4]


@inlined
def _dot(a: Any, b: Any) -> Any:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]) + a[4] * b[4]


@inlined
def _pick(chances: Any, uniform: float) -> int:
    """The state in whose share of the sum of ``chances`` a uniform draw falls."""
    a, b, c, d, e = chances
    point = uniform * (a + b + c + d + e)
    return (
        int(point >= a) + int(point >= a + b) + int(point >= a + b + c) + (point >= a + b + c + d)
    )


@inlined
def _look_back(life: Life, d: int, cohort: int, k: int, says: Any, ahead: Array) -> float:
    """Fill ``ahead``: in each state, the chance of all that is said up to the next identification.

    Return that chance for an animal that is waiting before the study starts.
    """
    later = 1.0, 1.0, 1.0, 1.0, 1.0
    for t in range(len(says) - 1, -1, -1):
        if says[t] == SEEN:  # the state is known, so what follows has no bearing on what precedes
            ahead[t, WAITING], later = later[HERE], (0.0, 1.0, 0.0, 0.0, 0.0)
        later = _times(_evidence(says[t], life.p[d, t, k], life.recording[d]), later)
        if says[t] != SEEN:
            ahead[t, 0], ahead[t, 1], ahead[t, 2], ahead[t, 3], ahead[t, 4] = later
        # Age acts once an animal is in the catalogue.
        a, b, c, e, f = _step_into(life, d, cohort if t and says[t - 1] != UNKNOWN else 0, t, k)
        later = _dot(a, later), _dot(b, later), _dot(c, later), _dot(e, later), _dot(f, later)
    return later[WAITING]


@compiled
def log_probabilities(life: Life, catalogue: NDArray[np.int8], cohort: Indices) -> Array:
    """The log chance of each animal's record and component, as draws x animals x components."""
    (draws, occasions, width), animals = life.p.shape, len(catalogue)
    logs, ahead = np.empty((draws, animals, width)), np.empty((occasions, STATES))
    for d, i, k in np.ndindex(logs.shape):
        start = _look_back(life, d, cohort[i], k, catalogue[i], ahead)
        logs[d, i, k] = math.log(life.weight[d, k] * start)
        for t in range(occasions):
            if catalogue[i, t] == SEEN:
                logs[d, i, k] += math.log(ahead[t, WAITING])
    return logs


@compiled
def draw_states(
    life: Life,
    catalogue: NDArray[np.int8],
    component: Indices,
    cohort: Indices,
    rng: np.random.Generator,
    ahead: Array,
    counts: Indices,
    alive: Indices,
    survivors: Array,
) -> None:
    """Draw each animal's states, given its component and cohort in each draw; -1 skips it.

    They are added to ``counts``, laid out as `expected_states` is but with the identified as one
    more state, and to ``alive``, animals x occasions. ``survivors`` gains each living animal's
    chance of reaching the next occasion. ``ahead`` is room to work in.
    """
    for d in range(len(component)):
        for i in range(len(catalogue)):
            k, says, state, own = component[d, i], catalogue[i], WAITING, 0
            if k < 0:
                continue
            _look_back(life, d, cohort[d, i], k, says, ahead)
            for t in range(len(says)):
                if says[t] == SEEN:
                    state, own = HERE, cohort[d, i]
                    counts[STATES, d, t, k] += 1
                elif says[t] == REMOVED or state > AWAY:
                    break
                else:
                    later = ahead[t, 0], ahead[t, 1], ahead[t, 2], ahead[t, 3], ahead[t, 4]
                    chances = _times(_step_into(life, d, own, t, k)[state], later)
                    state = min(_pick(chances, rng.random()), GONE)
                counts[state, d, t, k] += 1
                if HERE <= state <= AWAY:
                    alive[i, t] += 1
                    if t < survivors.shape[1]:
                        survivors[d, t, k] += life.survive[d, own, t + 1, k]


@inlined
def carried(
    life: Life, d: int, cohort: int, t: int, k: int, here: float, away: float
) -> tuple[float, float]:
    """Of so many animals here and away before occasion t, the expected numbers on it."""
    rows = _step_into(life, d, cohort, t, k)
    return (
        here * rows[HERE][HERE] + away * rows[AWAY][HERE],
        here * rows[HERE][AWAY] + away * rows[AWAY][AWAY],
    )


@inner
def fill_returns(life: Life, d: int, cohort: int, k: int, start: int, chances: Array) -> None:
    """The chance that an animal identified at s is next identified at t, from ``start`` on."""
    for s in range(start, len(chances)):
        here, away = 1.0, 0.0
        for t in range(s + 1, len(chances)):
            here, away = carried(life, d, cohort, t, k, here, away)
            chances[s, t] = here * life.p[d, t, k]
            here *= 1 - life.p[d, t, k]

"""The likelihood of the females' years, with missed births and deaths summed out.

A recorded birth reveals a female's state, so her history is a chain of *stretches*. Each runs from
an *origin* to an end, and may hide a birth in any year in which she was missed. An origin is a
birth in some year, the year before a cohort can first calve, or the end of calving. One table
holds the chance of every end from every origin, and a stretch sums over the paths through it.

Between sightings, survival and the detection of a female without a calf are the same on every
path. They are left to the graph, which gets their counts from `Kernel.counts`.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from resight.inference._compile import jit
from resight.reproduction.females import Females, Indices

type Array = NDArray[np.float64]

# The ends: her next birth; none so far; none so far, and never seen again; seen again at all.
_BIRTH, _WAITING, _VANISHED, _RETURNS = range(4)
# The table's other layers: the chance of a birth, and of never being seen again.
_CHANCE, _UNSEEN = 4, 5


class _Memory(NamedTuple):
    starts: Indices  # the year of each origin; births come last, one for each year
    classes: Indices  # origins x years: which odds of a birth apply
    ends: Indices  # for each stretch, the kind of end, its year, and how many females share it
    bounds: Indices  # of each stretch in ``origins``
    origins: Indices  # its own, and then each birth that it may hide
    table: Array  # layers x origins x years
    slopes: Array  # of the table
    paths: Array  # the chance of reaching each origin of a stretch, and its slope
    odds: int  # how many classes there are


@jit.inner
def _fill(flat: Any, memory: Any) -> None:
    starts, classes, table = memory.starts, memory.classes, memory.table
    rows, years = classes.shape
    effect, survival = memory.odds, flat[memory.odds + 3 * years]
    with_calf, without = effect + years, effect + 2 * years
    for r in range(rows - 1, -1, -1):
        waiting = table[_WAITING, r, starts[r]] = 1.0
        for t in range(starts[r] + 1, years):
            odds = flat[classes[r, t]] * flat[effect + t]
            barren = 1 / (1 + odds)
            table[_CHANCE, r, t], table[_BIRTH, r, t] = odds * barren, waiting * odds * barren
            waiting = table[_WAITING, r, t] = waiting * barren
        unseen = 1.0
        for t in range(years - 1, starts[r] - 1, -1):
            table[_UNSEEN, r, t], table[_RETURNS, r, t] = unseen, 1 - unseen
            table[_VANISHED, r, t] = table[_WAITING, r, t] * unseen
            chance = table[_CHANCE, r, t]
            calving = flat[with_calf + t] * table[_UNSEEN, rows - years + t, t]
            unseen *= survival * (1 - chance) * flat[without + t]
            unseen += 1 - survival + survival * chance * calving


@jit.inner
def _sum_stretches(flat: Any, gradient: Any, memory: Any) -> float:
    starts, origins, table, slopes = memory.starts, memory.origins, memory.table, memory.slopes
    paths, years, total = memory.paths, memory.classes.shape[1], 0.0
    with_calf, without = memory.odds + years, memory.odds + 2 * years
    for s in range(len(memory.ends)):
        kind, end, females = memory.ends[s, 0], memory.ends[s, 1], memory.ends[s, 2]
        first, count = memory.bounds[s], memory.bounds[s + 1] - memory.bounds[s]
        paths[0, 0], chance = 1.0, table[kind, origins[first], end]
        for i in range(1, count):
            t, reach = starts[origins[first + i]], 0.0
            for j in range(i):
                reach += paths[0, j] * table[_BIRTH, origins[first + j], t]
            paths[0, i] = reach * (flat[with_calf + t] / flat[without + t])
            chance += paths[0, i] * table[kind, origins[first + i], end]
        total += females * math.log(chance)
        slope = females / chance
        for i in range(count):
            paths[1, i] = slope * table[kind, origins[first + i], end]
            slopes[kind, origins[first + i], end] += slope * paths[0, i]
        for i in range(count - 1, 0, -1):
            t, share = starts[origins[first + i]], paths[1, i] * paths[0, i]
            gradient[with_calf + t] += share / flat[with_calf + t]
            gradient[without + t] -= share / flat[without + t]
            d_reach = paths[1, i] * (flat[with_calf + t] / flat[without + t])
            for j in range(i):
                paths[1, j] += d_reach * table[_BIRTH, origins[first + j], t]
                slopes[_BIRTH, origins[first + j], t] += d_reach * paths[0, j]
    return total


@jit.inner
def _pull(flat: Any, gradient: Any, memory: Any) -> None:
    """The steps of `_fill` in reverse. It leaves the slopes cleared."""
    starts, classes, table, slopes = memory.starts, memory.classes, memory.table, memory.slopes
    rows, years = classes.shape
    effect, last = memory.odds, memory.odds + 3 * years
    with_calf, without, survival = effect + years, effect + 2 * years, flat[last]
    for r in range(rows):
        d_unseen = slopes[_UNSEEN, r, starts[r]]
        for t in range(starts[r] + 1, years):
            d_unseen += slopes[_VANISHED, r, t - 1] * table[_WAITING, r, t - 1]
            d_unseen -= slopes[_RETURNS, r, t - 1]
            chance, anew = table[_CHANCE, r, t], table[_UNSEEN, rows - years + t, t]
            calving, barren = flat[with_calf + t] * anew, flat[without + t] * table[_UNSEEN, r, t]
            gradient[last] += d_unseen * (chance * calving + (1 - chance) * barren - 1)
            d_unseen *= survival
            slopes[_CHANCE, r, t] = d_unseen * (calving - barren)
            slopes[_UNSEEN, rows - years + t, t] += d_unseen * chance * flat[with_calf + t]
            gradient[with_calf + t] += d_unseen * chance * anew
            gradient[without + t] += d_unseen * (1 - chance) * table[_UNSEEN, r, t]
            d_unseen *= (1 - chance) * flat[without + t]
        d_waiting = 0.0
        for t in range(years - 1, starts[r], -1):
            d_waiting += slopes[_WAITING, r, t] + slopes[_VANISHED, r, t] * table[_UNSEEN, r, t]
            chance, d_birth = table[_CHANCE, r, t], slopes[_BIRTH, r, t]
            d_odds = slopes[_CHANCE, r, t] + (d_birth - d_waiting) * table[_WAITING, r, t - 1]
            d_odds *= (1 - chance) ** 2
            gradient[classes[r, t]] += d_odds * flat[effect + t]
            gradient[effect + t] += d_odds * flat[classes[r, t]]
            d_waiting = d_waiting * (1 - chance) + d_birth * chance
        for layer in range(len(slopes)):
            for t in range(starts[r], years):
                slopes[layer, r, t] = 0.0


def _evaluate(flat: Any, gradient: Any, address: Any) -> float:
    memory = address[0]
    for i in range(memory.odds + 3 * memory.classes.shape[1] + 1):
        gradient[i] = 0.0
    _fill(flat, memory)
    total = _sum_stretches(flat, gradient, memory)
    _pull(flat, gradient, memory)
    return total


@dataclass(frozen=True, eq=False)
class Kernel:
    """A C function of a flat array. Each thread needs its own: see `copy`.

    The array holds the odds of a birth by wait and of a first birth by age, and a 0; then by year,
    the factor on those odds, and the chances of being missed with and without a new calf; and last
    survival.
    """

    females: Females

    def copy(self) -> "Kernel":
        return replace(self)

    @cached_property
    def counts(self) -> dict[str, Array]:
        """By year, followed females known to be alive: with a new calf, without one, and missed."""
        f = self.females
        alive = (f.columns > f.start[:, None]) & (f.columns <= f.last[:, None])
        states = {"with_calf": f.calved, "without": f.seen & ~f.calved, "missed": ~f.seen}
        return {name: (alive & flags).sum(axis=0, dtype=float) for name, flags in states.items()}

    @cached_property
    def _memory(self) -> _Memory:
        f = self.females
        cohorts = np.unique(f.start[f.recruit])
        starts, births = np.r_[0, cohorts, f.columns], 1 + len(cohorts)
        elapsed, ages = f.columns - starts[:, None] - 1, len(f.first_birth_ages)
        classes = elapsed.clip(0, f.waits - 1)
        classes[:births] = f.waits + elapsed[:births].clip(0, ages - 1)
        classes[0] = f.waits + ages

        stretches: Counter[tuple[int, ...]] = Counter()
        for i in np.flatnonzero(f.recruit | f.calved.any(axis=1)):
            origin = 1 + cohorts.searchsorted(f.start[i]) if f.recruit[i] else births + f.start[i]
            if f.recruit[i]:  # she is one only because she was seen again
                stretches[_RETURNS, f.start[i], origin] -= 1
            path, end = [origin], min(f.last[i], f.final[i])
            for t in range(f.start[i] + 1, end + 1):
                if f.calved[i, t]:
                    stretches[_BIRTH, t, *path] += 1
                    path = []
                if f.calved[i, t] or not f.seen[i, t]:
                    path.append(births + t)
            # One who vanishes before her final year keeps her chance of calving unseen after it.
            # That saves a table for each cohort, and only alters her chance of staying unseen.
            stops = f.removed[i] or f.final[i] <= f.last[i]
            stretches[_WAITING if stops else _VANISHED, end, *path] += 1
            if stops and not f.removed[i]:
                stretches[_VANISHED, f.last[i], 0] += 1
        keys = sorted(stretches, key=len)  # so that the processor can predict the loops
        return _Memory(
            starts,
            classes,
            np.array([(*key[:2], stretches[key]) for key in keys]),
            np.cumsum([0, *(len(key) - 2 for key in keys)]),
            np.concatenate([key[2:] for key in keys]),
            np.zeros((6, *classes.shape)),
            np.zeros((6, *classes.shape)),
            np.zeros((2, len(f.years) + 1)),
            f.waits + ages + 1,
        )

    @cached_property
    def _packed(self) -> Indices:
        return jit.packed(self._memory)

    @cached_property
    def addresses(self) -> tuple[int, int]:
        """Of the C function, and of its last argument."""
        kinds = numba.float64, jit.DOUBLES, jit.DOUBLES, jit.pointer_to(self._memory)
        return jit.c_function(_evaluate, *kinds).address, self._packed.ctypes.data

    def __call__(self, flat: Array) -> tuple[float, Array]:
        """The stretches' part of the log likelihood, and its gradient."""
        gradient = np.empty(self._memory.odds + 3 * len(self.females.years) + 1)
        flat = np.ascontiguousarray(flat, np.float64).reshape(gradient.shape)
        return jit.call(*self.addresses, flat, gradient), gradient

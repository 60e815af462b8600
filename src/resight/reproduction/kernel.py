"""The likelihood of the females' years, with missed births and deaths summed out.

A dated birth reveals a female's state, so her history is a chain of *segments*. Each runs from an
*origin* to an end. An origin is a birth in some year, the year before a cohort can first calve, or
the end of calving. One table holds the chance of every end from every origin. A segment sums over
the paths through its *nodes*: a birth hidden in any year in which she was missed, and each year in
which a birth known only within limits may have been. Every path takes each such birth once.

Between sightings, survival and the detection of a female without a calf are the same on every
path. They are left to the graph, which gets their counts from `CalvingKernel.counts`.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from resight._core.arguments import Floats
from resight.inference import Kernel
from resight.inference._compile import jit
from resight.reproduction.females import Birth, Females, Indices

type _Node = tuple[int, int, int, int]

# The ends: her next birth; none so far; none so far, and never seen again; seen again at all.
_BIRTH, _WAITING, _VANISHED, _RETURNS = range(4)
# The table's other layers: the chance of a birth, and of never being seen again.
_CHANCE, _UNSEEN = 4, 5


class _Memory(NamedTuple):
    starts: Indices  # the year of each origin; births come last, one for each year
    classes: Indices  # origins x years: which odds of a birth apply
    ends: Indices  # of each segment: the kind, the year, its females, and its first closing node
    bounds: Indices  # of each segment in ``nodes``
    nodes: Indices  # the origin, the range of nodes that lead to it, and whether she was seen
    table: Floats  # layers x origins x years
    gradients: Floats  # of the table
    paths: Floats  # the chance of reaching each node of a segment, and its gradient
    odds: int  # how many classes there are


@jit.inner
def _forward(flat: Any, memory: Any) -> None:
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
def _sum_segments(flat: Any, gradient: Any, memory: Any) -> float:
    starts, nodes, table, gradients = memory.starts, memory.nodes, memory.table, memory.gradients
    paths, years, total = memory.paths, memory.classes.shape[1], 0.0
    with_calf, without = memory.odds + years, memory.odds + 2 * years
    for s in range(len(memory.ends)):
        kind, end, females = memory.ends[s, 0], memory.ends[s, 1], memory.ends[s, 2]
        first, closing, last = memory.bounds[s], memory.ends[s, 3], memory.bounds[s + 1]
        chance = 0.0
        for i in range(first, last):
            t, seen, reach = starts[nodes[i, 0]], nodes[i, 3], 1.0
            if nodes[i, 2] > nodes[i, 1]:
                reach = 0.0
                for j in range(nodes[i, 1], nodes[i, 2]):
                    reach += paths[0, j] * table[_BIRTH, nodes[j, 0], t]
                reach *= (flat[with_calf + t] - seen) / (flat[without + t] - seen)
            paths[0, i], paths[1, i] = reach, 0.0
            if i >= closing:
                chance += reach * table[kind, nodes[i, 0], end]
        total += females * math.log(chance)
        weight = females / chance
        for i in range(last - 1, first - 1, -1):
            if i >= closing:
                paths[1, i] += weight * table[kind, nodes[i, 0], end]
                gradients[kind, nodes[i, 0], end] += weight * paths[0, i]
            if nodes[i, 2] > nodes[i, 1]:
                t, seen, share = starts[nodes[i, 0]], nodes[i, 3], paths[1, i] * paths[0, i]
                mother, other = flat[with_calf + t] - seen, flat[without + t] - seen
                gradient[with_calf + t] += share / mother
                gradient[without + t] -= share / other
                d_reach = paths[1, i] * (mother / other)
                for j in range(nodes[i, 1], nodes[i, 2]):
                    paths[1, j] += d_reach * table[_BIRTH, nodes[j, 0], t]
                    gradients[_BIRTH, nodes[j, 0], t] += d_reach * paths[0, j]
    return total


@jit.inner
def _backward(flat: Any, gradient: Any, memory: Any) -> None:
    """The steps of `_forward` in reverse. It leaves the gradients cleared."""
    starts, classes, table = memory.starts, memory.classes, memory.table
    gradients, (rows, years) = memory.gradients, classes.shape
    effect, last = memory.odds, memory.odds + 3 * years
    with_calf, without, survival = effect + years, effect + 2 * years, flat[last]
    for r in range(rows):
        d_unseen = gradients[_UNSEEN, r, starts[r]]
        for t in range(starts[r] + 1, years):
            d_unseen += gradients[_VANISHED, r, t - 1] * table[_WAITING, r, t - 1]
            d_unseen -= gradients[_RETURNS, r, t - 1]
            chance, anew = table[_CHANCE, r, t], table[_UNSEEN, rows - years + t, t]
            calving, barren = flat[with_calf + t] * anew, flat[without + t] * table[_UNSEEN, r, t]
            gradient[last] += d_unseen * (chance * calving + (1 - chance) * barren - 1)
            d_unseen *= survival
            gradients[_CHANCE, r, t] = d_unseen * (calving - barren)
            gradients[_UNSEEN, rows - years + t, t] += d_unseen * chance * flat[with_calf + t]
            gradient[with_calf + t] += d_unseen * chance * anew
            gradient[without + t] += d_unseen * (1 - chance) * table[_UNSEEN, r, t]
            d_unseen *= (1 - chance) * flat[without + t]
        d_waiting = 0.0
        for t in range(years - 1, starts[r], -1):
            d_waiting += (
                gradients[_WAITING, r, t] + gradients[_VANISHED, r, t] * table[_UNSEEN, r, t]
            )
            chance, d_birth = table[_CHANCE, r, t], gradients[_BIRTH, r, t]
            d_odds = gradients[_CHANCE, r, t] + (d_birth - d_waiting) * table[_WAITING, r, t - 1]
            d_odds *= (1 - chance) ** 2
            gradient[classes[r, t]] += d_odds * flat[effect + t]
            gradient[effect + t] += d_odds * flat[classes[r, t]]
            d_waiting = d_waiting * (1 - chance) + d_birth * chance
        for layer in range(len(gradients)):
            for t in range(starts[r], years):
                gradients[layer, r, t] = 0.0


def _evaluate(flat: Any, gradient: Any, memory: Any) -> float:
    for i in range(memory.odds + 3 * memory.classes.shape[1] + 1):
        gradient[i] = 0.0
    _forward(flat, memory)
    total = _sum_segments(flat, gradient, memory)
    _backward(flat, gradient, memory)
    return total


@dataclass(frozen=True, eq=False)
class CalvingKernel(Kernel):
    """The segments' part of the log likelihood.

    The flat array holds the odds of a birth by wait and of a first birth by age, and a 0; then by
    year, the factor on those odds, and the chances of being missed with and without a new calf; and
    last survival.
    """

    females: Females

    function = _evaluate

    @property
    def size(self) -> int:
        return self._memory.odds + 3 * len(self.females.years) + 1

    @cached_property
    def counts(self) -> dict[str, Floats]:
        """By year, followed females known to be alive: with a new calf, without one, and missed."""
        f = self.females
        alive = (f.columns > f.start[:, None]) & (f.columns <= f.last[:, None])
        states = {"with_calf": f.exact, "without": f.seen & ~f.exact, "missed": ~f.seen}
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

        segments: Counter[tuple[int, int, int, tuple[_Node, ...]]] = Counter()
        for i in np.flatnonzero(f.recruit | f.calved.any(axis=1)):
            start, recorded, missed = f.start[i], f.births[i], np.flatnonzero(~f.seen[i])
            if f.recruit[i]:  # she is one only because she was seen again
                opening = [1 + cohorts.searchsorted(start)]
                segments[_RETURNS, start, *_nodes(opening)] -= 1
            else:
                opening, recorded = [births + t for t in recorded[0]], recorded[1:]
                if len(opening) > 1:  # she is followed given that one of these was her last calf
                    segments[_WAITING, start, *_nodes(opening)] -= 1
            # One who vanishes before her final year keeps her chance of calving unseen after it.
            # That saves a table for each cohort, and only alters her chance of staying unseen.
            stops = f.removed[i] or f.final[i] <= f.last[i]
            ends = [(_BIRTH, birth[0]) for birth in recorded if len(birth) == 1]
            ends.append((_WAITING if stops else _VANISHED, min(f.last[i], f.final[i])))
            for kind, end in ends:
                hidden = births + missed[(missed > start) & (missed <= end)]
                vague = [b for b in recorded if len(b) > 1 and start < b[-1] <= end]
                choices = [tuple(births + t for t in birth if t > start) for birth in vague]
                segments[kind, end, *_nodes(opening, hidden.tolist(), choices)] += 1
                opening, start = [births + end], end
            if stops and not f.removed[i]:
                segments[_VANISHED, f.last[i], *_nodes([0])] += 1
        keys = sorted(segments, key=lambda key: len(key[3]))  # so that loops can be predicted
        bounds = np.cumsum([0, *(len(key[3]) for key in keys)])
        placed = list(zip(keys, bounds, strict=False))
        return _Memory(
            starts,
            classes,
            np.array([(*key[:2], segments[key], at + key[2]) for key, at in placed]),
            bounds,
            np.concatenate([np.add(key[3], (0, at, at, 0)) for key, at in placed]),
            np.zeros((6, *classes.shape)),
            np.zeros((6, *classes.shape)),
            np.zeros((2, bounds[-1])),
            f.waits + ages + 1,
        )


def _nodes(
    opening: Sequence[int], hidden: Sequence[int] = (), vague: Sequence[Birth] = ()
) -> tuple[int, tuple[_Node, ...]]:
    """The first node that may close a segment, and them all. Origins rise with their years.

    There is a level of nodes for each number of the ``vague`` births that have been taken.
    """
    nodes: list[_Node] = [(origin, 0, 0, 0) for origin in opening]
    below = level = 0
    for years in [(), *vague]:
        if years:
            below, level = level, len(nodes)
        for origin in sorted({*years, *hidden}):
            seen = origin in years
            first, last = (below, level) if seen else (level, len(nodes))
            if earlier := sum(node[0] < origin for node in nodes[first:last]):
                nodes.append((origin, first, first + earlier, seen))
    return level, tuple(nodes)

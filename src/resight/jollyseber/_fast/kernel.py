"""The likelihood of one study, with kinds and states summed out, and its gradient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from resight.inference import Kernel
from resight.inference._compile.jit import inner
from resight.inference._compile.simd import WIDTH
from resight.jollyseber._fast import segments
from resight.jollyseber._fast.inclusion import augmented
from resight.jollyseber._fast.mixture import Mixture, mix
from resight.jollyseber._fast.segments import MEMBERS, VISITORS, Rates, Work
from resight.jollyseber._fast.unique import IMPOSSIBLE, Rows, Sums, Unique
from resight.jollyseber.hmm import TINY, Array, Indices, moves_in

_BLOCK = 64  # histories, whose terms then stay in the processor's nearest cache


class _Memory(NamedTuple):
    rates: Rates  # views of ``inputs``
    d_rates: Rates  # views of the start of ``gradients``
    rows: Rows
    sums: Sums
    work: Work
    inputs: Array
    gradients: Array  # all that each call adds to, and so must first clear
    slots: Indices  # where in ``inputs`` each number of the flat array goes
    identified: Array  # by survey
    animals: Array  # by pool
    augmentation: Array  # the all-zero rows, and the shape of psi's prior
    mixture: Mixture


@inner
def _never_identified(work: Work, animals: Array, augmentation: Array) -> float:
    """The part of the likelihood that sets the identified against all that there were.

    One pool of strata is augmented. Several each have a 1 / N prior on their size, which gives
    the likelihood given identification.
    """
    total, levels = 0.0, work.strata // len(animals)
    for pool in range(len(animals)):
        members, visitors = TINY, 0.0
        for stratum in range(pool * levels, (pool + 1) * levels):
            members += work.found[stratum, MEMBERS]
            visitors += work.found[stratum, VISITORS]
        if len(animals) > 1:
            total -= animals[pool] * math.log(members + visitors)
            d_members = d_visitors = -animals[pool] / (members + visitors)
        else:  # a real row is a member or an identified visitor, in the ratio of 1 to ``visitors``
            found = (members + visitors) / (1 + visitors)
            term, gradient = augmented(found, animals[0], augmentation[0], augmentation[1])
            total += term - animals[0] * math.log1p(visitors)
            d_members = gradient / (1 + visitors)
            d_visitors = (gradient * (1 - found) - animals[0]) / (1 + visitors)
        for stratum in range(pool * levels, (pool + 1) * levels):
            work.d_found[stratum, MEMBERS], work.d_found[stratum, VISITORS] = d_members, d_visitors
    return total


def _evaluate(flat: Any, gradient: Any, address: Any) -> float:
    memory = address[0]
    rates, d, rows, work = memory.rates, memory.d_rates, memory.rows, memory.work
    for i in range(len(memory.slots)):
        memory.inputs[memory.slots[i]] = flat[i]
    for i in range(len(memory.gradients)):
        memory.gradients[i] = 0.0

    segments.forward_moves(rates, work)
    segments.forward_detection(rates, rows, work)
    segments.forward_survival(rates, rows, work)
    segments.forward_heads(rates, rows, work)
    segments.forward_gaps(rows, work)
    segments.forward_tails(rates, rows, work)
    total = mix(work.table, memory.sums, memory.mixture, work.d_table)
    total += _never_identified(work, memory.animals, memory.augmentation)
    # A survey's effect is the same for every kind and cohort, so it factors out of the mix.
    for j in range(len(memory.identified)):
        total += memory.identified[j] * rates.surveys[j]
        d.surveys[j] = memory.identified[j]

    segments.backward_tails(rates, rows, work, d)
    segments.backward_gaps(rows, work)
    segments.backward_heads(rates, rows, work, d)
    segments.backward_survival(rows, work, d)
    segments.backward_detection(rates, rows, work, d)
    segments.backward_moves(rates, work, d)
    for i in range(len(memory.slots)):
        gradient[i] = memory.gradients[memory.slots[i]]
    return total


@dataclass(frozen=True, eq=False)
class HistoriesKernel(Kernel):
    """The likelihood of some unique histories. All that it needs is laid out once."""

    function = _evaluate

    unique: Unique
    shapes: Rates  # of each rate, in the order of the flat array
    intervals: Array
    survey_cells: Indices  # occasion x sites + site, for each survey
    identified: Indices  # how many animals on each survey
    animals: Indices  # how many in each pool
    clusters: int
    visitors: bool
    augmentation: float = 0
    inclusion_shape: float = math.inf
    block: int = _BLOCK

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @cached_property
    def _memory(self) -> _Memory:
        unique, kinds = self.unique, self.clusters + self.visitors
        (classes, occasions, sites), strata = self.shapes.detection_offsets, self._strata
        cohorts, _, rates_of_survival = self.shapes.survival_offsets
        width, places = -(-kinds // WIDTH) * WIDTH, sites + 1
        met, lived = (
            (1 + classes * occasions) * places,
            (1 + cohorts * occasions) * rates_of_survival,
        )
        moves = occasions * places**2

        padded: list[Any] = [(rows * strata, width) for rows, _ in self.shapes[:3]]
        padded += self.shapes[3:]
        cleared = [(rows, width) for rows in (unique.size, moves, met, met, lived)]
        inputs, rates = _views(padded)
        gradients, views = _views([*padded, *cleared, (strata, 2)])
        *d_rates, d_table, d_move, d_seen, d_missed, d_survive, found = views
        inputs[:] = np.arange(len(inputs))
        used = [rate[:, : self.clusters] for rate in rates[:3]] + rates[3:]
        slots = np.concatenate([rate.ravel() for rate in used]).astype(np.int64)
        inputs[:] = 0

        def room(rows: int, value: float = 0) -> Array:
            flat, (array,) = _views([(rows, width)])
            flat += value
            return array

        kind = np.arange(width)
        members, visitors = kind < self.clusters, (kind >= self.clusters) & (kind < kinds)
        table = room(unique.size)
        constants = unique.constants[:, 1 * visitors]
        table[1 : 1 + len(constants)] = np.where(kind < kinds, constants, IMPOSSIBLE)
        years = np.where(visitors, moves_in(self.intervals)[:, None], self.intervals[:, None])
        work = Work(
            occasions,
            strata,
            (1,) * (sites == 1),
            places,
            int(rates_of_survival > 1),
            self.clusters if self.visitors else -1,
            kinds=np.array([members, visitors], float),
            years=years,
            uneven=1 * (self.intervals != 1),
            surveys=np.searchsorted(self.survey_cells, np.arange(occasions * sites + 1)),
            table=table,
            d_table=d_table,
            **{name: room(unique.steps * places) for name in ("chance", "d_chance")},
            arriving=room(strata * occasions * places),
            move=room(moves),
            d_move=d_move,
            theta=room(classes * len(self.identified)),
            **{name: room(classes * occasions) for name in ("shrink", "shrunk")},
            **{name: room(met, 1) for name in ("logit", "seen", "unseen", "missed")},
            d_seen=d_seen,
            d_missed=d_missed,
            **{name: room(lived, 1) for name in ("survive", "die", "steepness")},
            d_survive=d_survive,
            found=found,
            d_found=np.zeros((strata, 2)),
        )
        bounds = unique.sums.bounds
        return _Memory(
            Rates(*rates),
            Rates(*d_rates),
            Rows._make(np.array(f, order="C") if np.ndim(f) else f for f in unique.rows),
            Sums._make(np.array(f, order="C") for f in unique.sums),
            work,
            inputs,
            gradients,
            slots,
            np.array(self.identified, np.float64),
            np.array(self.animals, np.float64),
            np.array([self.augmentation, self.inclusion_shape], np.float64),
            Mixture(
                self.block,
                room(np.diff(np.append(bounds[:: self.block], bounds[-1])).max()),
                *_views([(self.block, WIDTH), *[(1, self.block + WIDTH)] * 2])[1],
            ),
        )

    @property
    def _strata(self) -> int:
        return self.shapes.entry[1] // self.clusters

    def flatten(self, rates: Sequence[Any], *draws: int) -> Array:
        """One flat array for each of ``draws``, from rates that broadcast to their `shapes`."""
        parts = [
            np.broadcast_to(rate, (*draws, *shape)).reshape(*draws, math.prod(shape))
            for rate, shape in zip(rates, self.shapes, strict=True)
        ]
        return np.concatenate(parts, axis=-1, dtype=np.float64)

    def terms(self, flat: Array) -> tuple[Array, Array]:
        """For each row of ``flat``: each history's log probability, and its terms' shares of that.

        The logs leave out the surveys' effects. The shares are mixture terms x kinds.
        """
        whole, kinds = (
            replace(self, block=len(self.unique.sums.counts)),
            self.clusters + self.visitors,
        )
        logs = np.empty((len(flat), whole.block))
        shares = np.empty((len(flat), len(self.unique.option), kinds))
        mixture = whole._memory.mixture
        for d, rates in enumerate(flat):
            whole(rates)
            logs[d], shares[d] = mixture.logs[0, : whole.block], mixture.shares[:, :kinds]
        return logs, shares


def _views(shapes: Sequence[tuple[int, ...]]) -> tuple[Array, list[Array]]:
    """A flat array of zeros, and parts of it with these shapes, each aligned for SIMD."""
    sizes = [-(-math.prod(shape) // WIDTH) * WIDTH for shape in shapes]
    flat = np.zeros(sum(sizes) + WIDTH)
    flat = flat[-flat.ctypes.data // flat.itemsize % WIDTH :][: sum(sizes)]
    parts = np.split(flat, np.cumsum(sizes)[:-1])
    return flat, [part[: math.prod(s)].reshape(s) for part, s in zip(parts, shapes, strict=True)]

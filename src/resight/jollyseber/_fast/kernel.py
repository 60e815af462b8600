"""The likelihood of one study, with kinds and states summed out, and its gradient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from resight.inference import Kernel
from resight.inference._compile.jit import inner
from resight.inference._compile.simd import LEAST_LANES, Table, aligned_zeros, lanes_for, table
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


def _evaluate(flat: Any, gradient: Any, memory: Any) -> float:
    rates, d, work = memory.rates, memory.d_rates, memory.work
    for i in range(len(memory.slots)):
        memory.inputs[memory.slots[i]] = flat[i]
    for i in range(len(memory.gradients)):
        memory.gradients[i] = 0.0

    segments.forward_moves(rates, work)
    segments.forward_detection(rates, work)
    segments.forward_survival(rates, work)
    segments.forward_heads(rates, work)
    segments.forward_gaps(work)
    segments.forward_tails(rates, work)
    total = mix(work.table, memory.sums, memory.mixture, work.d_table)
    total += _never_identified(work, memory.animals, memory.augmentation)
    # A survey's effect is the same for every kind and cohort, so it factors out of the mix.
    for j in range(len(memory.identified)):
        total += memory.identified[j] * rates.surveys[j]
        d.surveys[j] = memory.identified[j]

    segments.backward_tails(rates, work, d)
    segments.backward_gaps(work)
    segments.backward_heads(rates, work, d)
    segments.backward_survival(work, d)
    segments.backward_detection(rates, work, d)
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
        lanes, places, cells = lanes_for(kinds), sites + 1, unique.rows.cells[-1] + occasions
        met, moves = (1 + classes * occasions) * places, occasions * places**2
        by_site = self.shapes.survival_offsets[2] > 1
        lived = cells * places**by_site

        shapes = [*(rows * strata for rows, _ in self.shapes[:3]), *self.shapes[3:]]
        inputs, rates = _views(shapes, lanes)
        gradients, views = _views([*shapes, unique.size, moves, met, met, lived], lanes)
        *d_rates, d_table, d_move, d_seen, d_missed, d_survive = views
        inputs[:] = np.arange(len(inputs))
        used = [rate[:, : self.clusters] for rate in rates[:3]] + rates[3:]
        slots = np.concatenate([rate.ravel() for rate in used]).astype(np.int64)
        inputs[:] = 0

        kind, room = np.arange(lanes), partial(table, lanes=lanes)
        members, visitors = kind < self.clusters, (kind >= self.clusters) & (kind < kinds)
        segment_logs, constants = room(unique.size), unique.constants[:, 1 * visitors]
        segment_logs[1 : 1 + len(constants)] = np.where(kind < kinds, constants, IMPOSSIBLE)
        years = np.where(visitors, moves_in(self.intervals)[:, None], self.intervals[:, None])
        work = Work(
            occasions,
            strata,
            bool(sites == 1),
            places,
            int(by_site),
            self.clusters if self.visitors else -1,
            Rows._make(np.array(f, order="C") if np.ndim(f) else f for f in unique.rows),
            kinds=room(2, values=[members, visitors]),
            years=room(len(years), values=years),
            uneven=1 * (self.intervals != 1),
            surveys=np.searchsorted(self.survey_cells, np.arange(occasions * sites + 1)),
            lanes=lanes,
            table=segment_logs,
            d_table=d_table,
            **{name: room(unique.steps * places) for name in ("chance", "d_chance")},
            arriving=room(strata * occasions * places),
            move=room(moves),
            d_move=d_move,
            theta=room(classes * len(self.identified)),
            **{name: room(classes * occasions) for name in ("shrink", "shrunk")},
            **{name: room(met, values=1) for name in ("logit", "seen", "unseen", "missed")},
            d_seen=d_seen,
            d_missed=d_missed,
            **{name: room(lived, values=1) for name in ("survive", "die", "steepness")},
            d_survive=d_survive,
            found=np.zeros((strata, 2)),
            d_found=np.zeros((strata, 2)),
        )
        bounds = unique.sums.bounds
        logs, wholes = (table(self.block // LEAST_LANES + 1, LEAST_LANES, 1) for _ in range(2))
        return _Memory(
            Rates(*rates),
            Rates(*d_rates),
            unique.sums,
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
                np.asarray(logs).ravel(),
                np.asarray(wholes).ravel(),
                logs,
                wholes,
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
            logs[d], shares[d] = mixture.logs[: whole.block], mixture.shares[:, :kinds]
        return logs, shares


def _views(shapes: Sequence[Any], lanes: int) -> tuple[Array, list[Any]]:
    """A flat array of zeros, and its parts: an array for each shape, a `Table` for each length."""
    full = [shape if isinstance(shape, tuple) else (shape, lanes) for shape in shapes]
    ends = np.cumsum([-(-math.prod(shape) // lanes) * lanes for shape in full])
    flat, parts = aligned_zeros(ends[-1]), []
    for given, shape, part in zip(shapes, full, np.split(flat, ends[:-1]), strict=True):
        array = part[: math.prod(shape)].reshape(shape)
        parts.append(array if isinstance(given, tuple) else array.view(Table))
    return flat, parts

"""The likelihood of one study, with clusters and states summed out, and its gradient.

It is one C function of a flat array of rates. All that it reads and writes is laid out once, by
`Kernel`, so that a call allocates nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np

from resight.inference._compile import jit
from resight.inference._compile.simd import LANES
from resight.jollyseber._fast import segments as table
from resight.jollyseber._fast.mixture import Mixture, mix
from resight.jollyseber._fast.segments import Rates, Work
from resight.jollyseber._fast.unique import IMPOSSIBLE, Pooled, Rows, Sums
from resight.jollyseber.likelihood.inclusion import augmented
from resight.jollyseber.likelihood.process import Array, Indices

_BLOCK = 64  # histories, whose terms then stay in the processor's nearest cache


class _Memory(NamedTuple):
    rates: Rates  # views of ``inputs``
    d_rates: Rates  # views of the start of ``slopes``
    rows: Rows
    sums: Sums
    work: Work
    inputs: Array
    slopes: Array  # all that each call adds to, and so must first clear
    places: Indices  # where in ``inputs`` each number of the flat array goes
    identified: Array  # by survey
    totals: Array  # animals, all-zero rows, and the shape of psi's prior
    mixture: Mixture


def _evaluate(flat: Any, gradient: Any, address: Any) -> float:
    rates, d, rows, sums, work, inputs, slopes, places, by_survey, totals, mixture = address[0]
    for i in range(len(places)):
        inputs[places[i]] = flat[i]
    for i in range(len(slopes)):
        slopes[i] = 0.0

    table.fill_detection(rates, rows, work)
    table.fill_survival(rates, rows, work)
    identified, visitors = table.fill_heads(rates, rows, work)
    table.fill_gaps(rates, rows, work)
    table.fill_tails(rates, rows, work)
    total = mix(work.table, sums, mixture, work.d_table)
    # A survey's effect is the same in every component and reading, so it factors out of the mix.
    for j in range(len(by_survey)):
        total += by_survey[j] * rates.surveys[j]
        d.surveys[j] = by_survey[j]

    # A real row is a member or an identified visitor, in the ratio of 1 to ``visitors``.
    animals, everyone = totals[0], 1 + visitors
    found = (identified + visitors) / everyone
    term, slope = augmented(found, animals, totals[1], totals[2])
    d_visitors = (slope * (1 - found) - animals) / everyone

    table.pull_tails(rates, rows, work, d)
    table.pull_gaps(rates, rows, work)
    table.pull_heads(rates, rows, work, slope / everyone, d_visitors, d)
    table.pull_survival(rows, work, d)
    table.pull_detection(rows, work, d)
    for i in range(len(places)):
        gradient[i] = slopes[places[i]]
    return total + term - animals * math.log(everyone)


@dataclass(frozen=True, eq=False)
class Kernel:
    """The likelihood of some pooled histories. Each thread needs its own: see `copy`."""

    pooled: Pooled
    intervals: Array
    survey_occasions: Indices
    identified: Indices  # how many animals on each survey
    components: int
    augmentation: float = 0
    inclusion_shape: float = math.inf
    block: int = _BLOCK

    def copy(self) -> "Kernel":
        return replace(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.copy())  # without the addresses of this process

    @cached_property
    def shapes(self) -> Rates:
        """The shape of each rate, in the order of the flat array."""
        occasions, rows = len(self.intervals) + 1, self.pooled.rows
        shapes: dict[str, Any] = {
            "entry": (occasions, self.components),
            "detection": (occasions, self.components),
            "survival": (occasions - 1, self.components),
            "surveys": (len(self.identified),),
            "ages": (len(rows.starts), occasions - 1),
            "leave": (occasions - 1,),
            "back": (occasions - 1,),
            "away": (1,),
            "recording": (1,),
            "visitors": (occasions,),
            "orders": (len(rows.sightings),),
        }
        return Rates(**shapes)

    @cached_property
    def _memory(self) -> _Memory:
        pooled, occasions = self.pooled, len(self.intervals) + 1
        width = -(-self.components // LANES) * LANES
        padded: list[Any] = [(shape[0], width) for shape in self.shapes[:3]] + list(self.shapes[3:])
        cleared = [(pooled.size, width), *[(occasions, width)] * 3]
        inputs, rates = _views(padded)
        slopes, (*d_rates, d_table, d_missed, d_leave, d_back) = _views(padded + cleared)
        inputs[:] = np.arange(len(inputs))
        places = [
            rate[..., : shape[-1]].ravel() for rate, shape in zip(rates, self.shapes, strict=True)
        ]
        order = np.concatenate(places).astype(np.int64)
        inputs[:] = 0

        def room(rows: int, arrays: int) -> list[Array]:
            return _views([(rows, width)] * arrays)[1]

        (logs,) = room(pooled.size, 1)
        clusters = self.components // pooled.constants.shape[1]
        logs[: len(pooled.constants), : self.components] = pooled.constants.repeat(clusters, axis=1)
        work = Work._make(
            [
                np.array(self.intervals, np.float64),
                np.searchsorted(self.survey_occasions, np.arange(occasions + 1)),
                np.where(np.arange(width) < self.components, 0, IMPOSSIBLE)[None],
                logs,
                d_table,
                *room(pooled.size - len(pooled.sums.pairs), 2),
                *room(len(self.identified), 1),
                *room(occasions, 5),
                d_missed,
                d_leave,
                d_back,
                *room(len(pooled.rows.starts) * occasions, 4),
            ]
        )
        bounds = pooled.sums.bounds
        return _Memory(
            Rates(*rates),
            Rates(*d_rates),
            Rows._make(np.array(f, order="C") if np.ndim(f) else f for f in pooled.rows),
            Sums._make(np.array(f, order="C") for f in pooled.sums),
            work,
            inputs,
            slopes,
            order,
            np.array(self.identified, np.float64),
            np.array([len(pooled.history), self.augmentation, self.inclusion_shape], np.float64),
            Mixture(
                self.block,
                room(np.diff(np.append(bounds[:: self.block], bounds[-1])).max(), 1)[0],
                *_views([(self.block, LANES), *[(1, self.block + LANES)] * 2])[1],
            ),
        )

    @cached_property
    def _packed(self) -> Indices:
        return jit.packed(self._memory)

    @cached_property
    def addresses(self) -> tuple[int, int]:
        """Of the C function, and of its last argument. The first two are the rates and gradient."""
        kinds = jit.DOUBLES, jit.DOUBLES, jit.pointer_to(self._memory)
        return jit.c_function(_evaluate, numba.float64, *kinds).address, self._packed.ctypes.data

    def flatten(self, rates: Sequence[Any], *draws: int) -> Array:
        """One flat array for each of ``draws``, from rates that broadcast to their `shapes`."""
        parts = [
            np.broadcast_to(rate, (*draws, *shape)).reshape(*draws, math.prod(shape))
            for rate, shape in zip(rates, self.shapes, strict=True)
        ]
        return np.concatenate(parts, axis=-1, dtype=np.float64)

    def __call__(self, flat: Array) -> tuple[float, Array]:
        """The log likelihood and its gradient."""
        flat = np.ascontiguousarray(flat, np.float64).reshape(len(self._memory.places))
        gradient = np.empty_like(flat)
        return jit.call(*self.addresses, flat, gradient), gradient

    def terms(self, flat: Array) -> tuple[Array, Array]:
        """For each row of ``flat``: each history's log probability, and its terms' shares of that.

        The logs leave out the surveys' effects. The terms are readings x components.
        """
        whole = replace(self, block=len(self.pooled.sums.counts))
        logs = np.empty((len(flat), whole.block))
        terms = np.empty((len(flat), len(self.pooled.cohort), self.components))
        mixture = whole._memory.mixture
        for d, rates in enumerate(flat):
            whole(rates)
            logs[d], terms[d] = mixture.logs[0, : whole.block], mixture.shares[:, : self.components]
        return logs, terms


def _views(shapes: Sequence[tuple[int, ...]]) -> tuple[Array, list[Array]]:
    """A flat array of zeros, and parts of it with these shapes, each aligned for the lanes."""
    sizes = [-(-math.prod(shape) // LANES) * LANES for shape in shapes]
    flat = np.zeros(sum(sizes) + LANES)
    flat = flat[-flat.ctypes.data // flat.itemsize % LANES :][: sum(sizes)]
    parts = np.split(flat, np.cumsum(sizes)[:-1])
    return flat, [part[: math.prod(s)].reshape(s) for part, s in zip(parts, shapes, strict=True)]

"""Running nutpie's NUTS on a compiled density, one chain to a thread."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numba
import numpy as np
from numpy.typing import NDArray

from resight.inference._compile import jit
from resight.inference._compile.density import Density, Point

_POLL_MILLISECONDS = 10  # a chain overshoots by about this before it is paused
# nutpie's name for each statistic that a fit keeps, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


class Diverged(Exception):
    """The chains were given up."""


@dataclass(frozen=True)
class Chains:
    """Points of the unconstrained space as chains x draws x parameters, with sampler statistics.

    Chains that grow are doubled and thinned by half, so their first half has been seen before.
    """

    points: NDArray[np.float64]
    statistics: dict[str, NDArray[Any]]
    diverging: NDArray[np.bool_]  # of every transition, thinned away or not

    @property
    def thinning(self) -> int:
        return self.diverging.shape[1] // self.points.shape[1]

    @property
    def flat(self) -> NDArray[np.float64]:
        """The points, with the chains joined end to end."""
        return self.points.reshape(-1, self.points.shape[2])

    @property
    def new(self) -> NDArray[np.float64]:
        """Those of `flat` that the chains did not hold when they were last examined."""
        seen = self.points.shape[1] // 2 if self.thinning > 1 else 0
        return self.points[:, seen:].reshape(-1, self.points.shape[2])

    def combined(self, earlier: NDArray[Any] | None, new: NDArray[Any]) -> NDArray[Any]:
        """A row for each of `flat`, from one for each of `new` and what this last returned."""
        if earlier is None:
            return new
        old, later = (a.reshape(len(self.points), -1, *a.shape[1:]) for a in (earlier, new))
        return np.concatenate([old[:, 1::2], later], axis=1).reshape(earlier.shape)

    @property
    def ends(self) -> list[Point]:
        return list(self.points[:, -1])


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Run:
    """A chain from each start, or from a random point where that is None.

    The chains wait, tuned, between calls of `until`. Each has its own seed, so the draws depend
    neither on ``cores`` nor on where they waited.
    """

    def __init__(
        self,
        density: Density,
        starts: Sequence[Point | None],
        seeds: np.random.SeedSequence,
        *,
        tune: int,
        most: int,
        cores: int,
        **settings: Any,  # nutpie's
    ) -> None:
        settings |= {"num_chains": 1, "num_tune": tune, "num_draws": most}
        self._cores = cores
        self._chains = [
            _Chain(density, start, int(seed.generate_state(1)[0]), settings)
            for start, seed in zip(starts, seeds.spawn(len(starts)), strict=True)
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for chain in self._chains:
            chain.close()

    def steps_to(self, draws: int) -> int:
        return sum(chain.tune + draws - chain.reported for chain in self._chains)

    def until(
        self,
        draws: int,
        advance: Callable[[int], None],
        thinning: int = 1,
        tolerated: float = math.inf,
    ) -> Chains:
        """The first ``draws`` of each chain. `Diverged` as soon as over ``tolerated`` diverge."""
        stop = threading.Event()

        def check() -> None:
            if stop.is_set() or sum(c.divergences(draws) for c in self._chains) > tolerated:
                raise Diverged

        def run(chain: _Chain) -> tuple[Any, ...]:
            return _unpack(chain.trace(draws, advance, check), chain.tune, draws, thinning)

        with ThreadPoolExecutor(self._cores) as pool:
            try:
                points, statistics, diverging = zip(*pool.map(run, self._chains), strict=True)
            finally:
                stop.set()
        if np.sum(diverging) > tolerated:
            raise Diverged
        stacked = {name: np.stack([found[name] for found in statistics]) for name in statistics[0]}
        return Chains(np.stack(points), stacked, np.stack(diverging))


class _Chain:
    def __init__(
        self, density: Density, start: Point | None, seed: int, settings: dict[str, Any]
    ) -> None:
        from nutpie import _lib  # the layer that takes a C function

        self.tune, self.reported = settings["num_tune"], 0
        self._model = _for_nutpie(_lib, density.copy(), start)
        self._settings = _lib.PyNutsSettings.Diag(seed)
        self._settings.update(settings)
        self._sampler: Any = None
        self._whole: Any = None  # the trace, once the chain has ended
        self._progress: list[Any] = []

    def divergences(self, draws: int) -> int:
        """How many of the first ``draws`` are so far known to have diverged."""
        found = (k for progress in self._progress for k in progress.divergent_draws)
        return sum(self.tune <= k < self.tune + draws for k in found)

    def trace(self, draws: int, advance: Callable[[int], None], check: Callable[[], None]) -> Any:
        """nutpie's record of at least this many draws."""
        wanted = self.tune + draws
        check()
        self._resume()
        while True:
            if self._whole is None:
                with suppress(TimeoutError):
                    self._sampler.wait(_POLL_MILLISECONDS / 1000)
                    self._whole = self._sampler.take_results().get_arrow_trace()
            done = sum(progress.finished_draws for progress in self._progress)
            done = wanted if self._whole else min(done, wanted)
            advance(done - self.reported)
            self.reported = done
            if self._whole:
                return self._whole
            if done == wanted:
                self._sampler.pause()
                trace = self._sampler.inspect().get_arrow_trace()
                if trace[0][0].num_rows >= wanted:  # a draw is counted just before it is stored
                    return trace
                self._resume()
            check()

    def _resume(self) -> None:
        from nutpie import _lib

        if self._sampler is None:
            latest = self._progress  # not self, which the sampler would keep alive

            def report(progress: Sequence[Any]) -> None:
                latest[:] = progress

            silent, storage = _lib.ProgressType.none(), _lib.PyStorage.arrow()
            self._sampler = _lib.PySampler.from_pymc(
                self._settings, 1, self._model, silent, report, _POLL_MILLISECONDS, storage
            )
        elif self._whole is None:
            self._sampler.resume()

    def close(self) -> None:
        if self._sampler is not None and not self._sampler.is_empty(ignore_error=True):
            self._sampler.abort()
        self._sampler = self._whole = None


def _unpack(trace: Any, tune: int, draws: int, thinning: int) -> tuple[Any, ...]:
    """The kept points and statistics of one chain, and which of all its transitions diverged."""
    import pyarrow

    (points,), (statistics,) = trace
    kept = slice(tune + thinning - 1, tune + draws, thinning)
    columns = {
        ours: pyarrow.array(statistics.column(theirs)).to_numpy(False)
        for theirs, ours in _STATISTICS.items()
    }
    found = {name: column[kept].copy() for name, column in columns.items()}
    # A kept draw is marked if any transition since the one before it diverged.
    diverging = columns["diverging"][tune : tune + draws]
    found["diverging"] = diverging.reshape(-1, thinning).any(axis=1)
    flat = pyarrow.array(points.column("point")).flatten().to_numpy()
    return flat.reshape(points.num_rows, -1)[kept].copy(), found, diverging


def _for_nutpie(library: Any, density: Density, start: Point | None) -> Any:
    size, (function, data) = density.size, density.code

    def initial_point(seed: int) -> Point:
        return density.start(seed) if start is None else start.copy()

    sizes: dict[str, int] = {}
    return library.PyMcModel(
        library.LogpFunc(function.address, data.address, density),
        library.ExpandFunc(size, size, _keeper().address, data.address, density),
        library.PyVariable.new_variables(["point"], ["float64"], [(size,)], sizes, {}),
        size,
        sizes,
        {},
        initial_point,
        None,
    )


def _keep_point(size: Any, expanded: Any, point: Any, out: Any, address: Any) -> int:
    for i in range(size):
        out[i] = point[i]
    return 0


def _keeper() -> Any:
    """What nutpie calls to store a draw. Rates are derived later, for the kept draws only."""
    arguments = numba.uint64, numba.uint64, jit.DOUBLES, jit.DOUBLES, numba.types.voidptr
    return jit.c_function(_keep_point, numba.int64, *arguments)

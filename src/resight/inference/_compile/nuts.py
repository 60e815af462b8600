"""Running nutpie's NUTS on a compiled density, one chain to a thread."""

import importlib.machinery
import importlib.util
import math
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pyarrow
from numpy.typing import NDArray

from resight.inference import idle as _idle
from resight.inference._compile import jit
from resight.inference._compile.density import Density

_REPORT_MILLISECONDS = 200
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
    """Points of the unconstrained space as chains x draws x parameters, with sampler statistics."""

    points: NDArray[np.float64]
    statistics: dict[str, NDArray[Any]]
    diverging: NDArray[np.bool_]  # of every transition, thinned away or not

    def thinned(self, step: int) -> "Chains":
        kept = slice(step - 1, None, step)
        statistics = {name: values[:, kept] for name, values in self.statistics.items()}
        # A kept draw is marked if any transition since the one before it diverged.
        marks = self.statistics["diverging"]
        statistics["diverging"] = marks.reshape(len(marks), -1, step).any(axis=2)
        return Chains(np.ascontiguousarray(self.points[:, kept]), statistics, self.diverging)

    def followed_by(self, later: "Chains") -> "Chains":
        return Chains(
            np.concatenate([self.points, later.points], axis=1),
            {name: np.hstack([a, later.statistics[name]]) for name, a in self.statistics.items()},
            np.hstack([self.diverging, later.diverging]),
        )


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_chains(
    density: Density,
    starts: Sequence[NDArray[np.float64] | None],
    seed: np.random.SeedSequence,
    *,
    tune: int,
    draws: int,
    target_accept: float,
    cores: int,
    advance: Callable[[int], None],
    depth: int = 10,
    tolerated: float = math.inf,
) -> Chains:
    """Run a chain from each start, or from a random point where that is None.

    Each chain has its own seed, so the draws do not depend on ``cores``. A transition takes under
    2^``depth`` steps. `Diverged` is raised as soon as more than ``tolerated`` diverge after tuning.
    """
    library, stop = _nutpie(), threading.Event()
    diverged = [0] * len(starts)
    _keeper()

    def run(chain: int, chain_seed: np.random.SeedSequence) -> Any:
        done = 0

        def report(progress: Sequence[Any]) -> None:
            nonlocal done
            advance(progress[0].finished_draws - done)
            done, diverged[chain] = progress[0].finished_draws, progress[0].divergences

        settings = library.PyNutsSettings.Diag(int(chain_seed.generate_state(1)[0]))
        settings.update({"num_chains": 1, "num_tune": tune, "num_draws": draws})
        settings.update({"target_accept": target_accept, "maxdepth": depth})
        model, silent = _for_nutpie(density.copy(), starts[chain]), library.ProgressType.none()
        sampler = library.PySampler.from_pymc(
            settings, 1, model, silent, report, _REPORT_MILLISECONDS, library.PyStorage.arrow()
        )
        while not stop.is_set() and sum(diverged) <= tolerated:
            with suppress(TimeoutError):
                sampler.wait(0.05)
                return _unpack(sampler.take_results(), tune)
        sampler.abort()
        raise Diverged

    with ThreadPoolExecutor(cores) as pool:
        try:
            running = pool.map(run, range(len(starts)), seed.spawn(len(starts)))
            _idle.import_wanted()
            results = list(running)
        finally:
            stop.set()
    statistics = {name: np.stack([found[name] for _, found in results]) for name in results[0][1]}
    if statistics["diverging"].sum() > tolerated:
        raise Diverged
    return Chains(np.stack([points for points, _ in results]), statistics, statistics["diverging"])


def _unpack(trace: Any, tune: int) -> tuple[NDArray[np.float64], dict[str, NDArray[Any]]]:
    (points,), (statistics,) = trace.get_arrow_trace()
    flat = pyarrow.array(points.column("point")).flatten().to_numpy()
    kept = {
        ours: np.array(pyarrow.array(statistics.column(theirs)).to_numpy(False)[tune:])
        for theirs, ours in _STATISTICS.items()
    }
    return flat.reshape(points.num_rows, -1)[tune:].copy(), kept


def _nutpie() -> Any:
    """nutpie's compiled core. Its package imports all of ArviZ, for which no chain need wait."""
    if (name := "nutpie._lib") not in sys.modules:
        package: Any = importlib.util.find_spec("nutpie")
        spec: Any = importlib.machinery.PathFinder.find_spec(
            name, package.submodule_search_locations
        )
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def _for_nutpie(density: Density, start: NDArray[np.float64] | None) -> Any:
    library, size, (function, data) = _nutpie(), density.size, density.code

    def initial_point(seed: int) -> NDArray[np.float64]:
        return np.random.default_rng(seed).uniform(-1, 1, size) if start is None else start.copy()

    sizes: dict[str, int] = {}
    return library.PyMcModel(
        library.LogpFunc(function.address, data.ctypes.data, density),
        library.ExpandFunc(size, size, _keeper().address, data.ctypes.data, density),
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

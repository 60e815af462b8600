"""A model's log density for one study, ready for the sampler."""

import ctypes
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight.inference._compile.fields import Packed
from resight.inference._compile.graph import Graph
from resight.inference._compile.recorder import Recorder
from resight.inference._compile.tape import Tape, runner
from resight.inference._compile.tracing import trace

type Shapes = Mapping[str, tuple[int, ...]]
type Values = dict[str, NDArray[np.float32]]
type Point = NDArray[np.float64]

_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_JITTERS = np.repeat([1, 0.3, 0.1, 0.01, 0.001], 20)


@dataclass(frozen=True, eq=False)
class Density:
    """A tape, and any kernel that it calls. Each thread needs its own: see `copy`."""

    tape: Tape
    kernel: Any
    parameters: Shapes  # unconstrained, in the order of a point
    dims: Mapping[str, list[str]]  # of the named variables that have them
    expand: Callable[[NDArray[np.float64]], Values]  # the named variables at each of some points
    rebuild: Callable[[Mapping[str, Any]], "Density"]
    centre: Point | float = 0.0  # of the chains' random starts
    slow_because: str | None = None  # what the tape cannot hold, if PyTensor runs the model

    @cached_property
    def size(self) -> int:
        return sum(map(math.prod, self.parameters.values()))

    def copy(self) -> "Density":
        return replace(self, tape=self.tape.copy(), kernel=self.kernel and self.kernel.copy())

    def given(self, **data: Any) -> "Density":
        """The same model with other values for some of its data."""
        return replace(self.rebuild(data), centre=self.centre)

    @cached_property
    def code(self) -> tuple[Any, Packed]:
        """The C function of the density, and its last argument."""
        self.tape.callee[:] = self.kernel.addresses if self.kernel else 0
        return runner(packed := Packed(self.tape)), packed

    def evaluate(self, point: Point) -> tuple[float, Point]:
        """The log density and its gradient at a point of the unconstrained space."""
        arrays = np.array(point, np.float64).reshape(self.size), np.empty(self.size), np.empty(1)
        function, data = self.code
        _RUN(function.address)(self.size, *(a.ctypes.data for a in arrays), data.address)
        return float(arrays[2][0]), arrays[1]

    def start(self, seed: int) -> Point:
        """A random point at which the density and its gradient are finite."""
        rng = np.random.default_rng(seed)
        for jitter in _JITTERS:
            point = self.centre + rng.uniform(-jitter, jitter, self.size)
            value, gradient = self.evaluate(point)
            if np.isfinite(value) and np.isfinite(gradient).all():
                return point
        raise InputError(
            "The model gives no chance to any point near its initial values. Give each variable "
            "that you added an initval that the data allow; model.debug() shows which term fails."
        )


def unflattened(points: Any, shapes: Shapes) -> dict[str, Any]:
    """Arrays by name, from the last axis of ``points``."""
    parts = np.split(points, np.cumsum([math.prod(s) for s in shapes.values()])[:-1], axis=-1)
    return {
        name: part.reshape(points.shape[:-1] + shape)
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


def record(graph: Graph, data: Mapping[str, Any], kernel: Any) -> Density:
    """The density of a serialised graph with these data."""
    recorder = Recorder()
    values = trace(graph["steps"], data, recorder)
    outputs = {name: values[k] for name, k in graph["outputs"].items()}
    derived, slots = recorder.tape([x for array in outputs.values() for x in array.flat])
    wanted, shapes = np.array(slots, int), {name: array.shape for name, array in outputs.items()}

    def expand(points: NDArray[np.float64]) -> Values:
        own = replace(density, tape=derived).copy()
        function, packed = own.code
        points = np.ascontiguousarray(points, np.float64).reshape(-1, own.size)
        found = np.empty((len(points), len(wanted)), np.float32)
        run, first, address = _RUN(function.address), points.ctypes.data, packed.address
        with np.errstate(over="ignore"):
            for k in range(len(points)):
                run(own.size, first + 8 * own.size * k, None, None, address)
                found[k] = own.tape.values[wanted]
        return {name: array.copy() for name, array in unflattened(found, shapes).items()}

    density = Density(
        tape=recorder.density(values[graph["logp"]].item()),
        kernel=kernel,
        parameters={name: values[k].shape for name, k in graph["parameters"].items()},
        dims=graph["dims"],
        expand=expand,
        rebuild=lambda changes: record(graph, {**data, **changes}, kernel),
    )
    return density

"""A model's log density for one study, ready for the sampler."""

import ctypes
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight.inference._compile import jit
from resight.inference._compile.graph import Recipe
from resight.inference._compile.tape import Recorder, Tape, runner
from resight.inference._compile.tracing import Traced, trace

type Shapes = Mapping[str, tuple[int, ...]]
type Values = dict[str, NDArray[np.float32]]

_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@dataclass(frozen=True, eq=False)
class Density:
    """A tape, and the likelihood that it calls. Each thread needs its own: see `copy`."""

    tape: Tape
    likelihood: Any  # has ``addresses`` and ``copy``, as a Kernel does
    parameters: Shapes  # unconstrained, in the order of a point
    dims: Mapping[str, list[str]]  # of the named variables that have them
    expand: Callable[[NDArray[np.float64]], Values]  # the named variables at each of some points
    _bind: Callable[[Mapping[str, Any]], "Density"] | None = None
    slow_because: str | None = None  # what the tape cannot hold, if PyTensor runs the model

    def given(self, **data: Any) -> "Density":
        """The same model with other values for some of its data."""
        return self._bind(data)

    @cached_property
    def size(self) -> int:
        return sum(map(math.prod, self.parameters.values()))

    def copy(self) -> "Density":
        tape = Tape._make(array.copy() for array in self.tape)
        return replace(self, tape=tape, likelihood=self.likelihood and self.likelihood.copy())

    @cached_property
    def code(self) -> tuple[Any, NDArray[np.int64]]:
        """The C function of the density, and the array whose address is its last argument."""
        self.tape.callee[:] = self.likelihood.addresses if self.likelihood else 1
        return runner(self.tape), jit.packed(self.tape)

    def evaluate(self, point: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        """The log density and its gradient at a point of the unconstrained space."""
        arrays = np.array(point, np.float64).reshape(self.size), np.empty(self.size), np.empty(1)
        function, data = self.code
        _RUN(function.address)(self.size, *(a.ctypes.data for a in (*arrays, data)))
        return float(arrays[2][0]), arrays[1]


def unflattened(points: Any, shapes: Shapes) -> dict[str, Any]:
    """Arrays by name, from the last axis of ``points``."""
    parts = np.split(points, np.cumsum([math.prod(s) for s in shapes.values()])[:-1], axis=-1)
    return {
        name: part.reshape(points.shape[:-1] + shape)
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


def bind(recipe: Recipe, shapes: Shapes, data: Mapping[str, Any], likelihood: Any) -> Density:
    """Follow a recipe with these data and these shapes of the parameters."""
    size = sum(map(math.prod, shapes.values()))
    recorder = Recorder(size)
    slots = unflattened(np.arange(size), shapes)
    inputs = {name: np.asarray(value) for name, value in data.items()}
    values = trace(
        recipe["steps"], inputs | {name: Traced(recorder, slots[name]) for name in slots}
    )
    outputs = {
        name: values[k].plain if isinstance(values[k], Traced) else recorder.constants(values[k])
        for name, k in recipe["outputs"].items()
    }
    slot, scale, shift = values[recipe["logp"]].parts
    recorder.sums(slot[None], scale[None], shift)
    tape = recorder.tape()

    def expand(points: NDArray[np.float64]) -> Values:
        own = Tape._make(array.copy() for array in tape)
        own.callee[:] = 0
        run, packed = _RUN(runner(own).address), jit.packed(own)
        points = np.ascontiguousarray(points, np.float64)
        wanted = np.concatenate([np.ravel(slots) for slots in outputs.values()])
        found = np.empty((len(points), len(wanted)), np.float32)
        first, address = points.ctypes.data, packed.ctypes.data
        for k in range(len(points)):
            run(size, first + 8 * size * k, None, None, address)
            found[k] = own.values[wanted]
        named = unflattened(found, {name: np.shape(slots) for name, slots in outputs.items()})
        return {name: array.copy() for name, array in named.items()}

    def again(changes):
        return bind(recipe, shapes, {**data, **changes}, likelihood)

    return _verified(Density(tape, likelihood, shapes, recipe["dims"], expand, again))


def _verified(density: Density) -> Density:
    """Check the gradient against a finite difference, since this machine compiled the code."""
    point, direction = np.random.default_rng(0).uniform(-0.5, 0.5, (2, density.size))
    value, gradient = density.evaluate(point)
    above, below = (density.evaluate(point + step * direction)[0] for step in (1e-5, -1e-5))
    error = abs((above - below) / 2e-5 - gradient @ direction)
    if np.isfinite(value) and not error <= 1e-5 * np.abs(gradient).sum() + 1e-8 * abs(value):
        raise RuntimeError(
            f"The compiled model's gradient is wrong by {error:.3g}. Delete resight's cache folder "
            "and try again; if that fails, install the library versions in constraints.txt."
        )
    return density

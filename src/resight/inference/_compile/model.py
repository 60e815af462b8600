"""A PyMC model as PyTensor itself evaluates it: the judge of a new tape, and the slow way round."""

import math
import pickle
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from resight._core.errors import InputError
from resight.inference._compile import jit, tape
from resight.inference._compile.density import Density, Point, Shapes, Values, record, unflattened
from resight.inference._compile.graph import Graph, dims_of, outputs_of, serialise
from resight.inference._compile.recorder import Recorder
from resight.inference.op import Likelihood

_CHECKED_POINTS = 5  # one may not take every branch


class Model:
    """A PyMC model, with values ``given`` for some of its data, and a ``kernel`` for its Op's."""

    def __init__(self, model: Any, given: Mapping[str, Any], kernel: Any) -> None:
        self.model, self.given = model, given
        self.terms, self.outputs = model.logp(sum=False), outputs_of(model)
        behind = list(ancestors([*self.terms, *self.outputs.values(), *model.free_RVs]))
        self._calls = [v.owner for v in behind if isinstance(getattr(v.owner, "op", 0), Likelihood)]
        self._kernels = {call.op.study.kernel for call in self._calls}
        self.kernel = kernel or next(iter(self._kernels), None)
        shared = [v for v in behind if isinstance(v, TensorSharedVariable)]
        # Of two shared variables with one name, that name means the one that the model registered.
        self.data = {
            v: v.name
            for v in shared
            if v.name in given
            if not isinstance(own := model.named_vars.get(v.name), TensorSharedVariable) or own is v
        }
        self.only_given_data = len(self.data) == len(shared)

    @cached_property
    def graph(self) -> Graph:
        if len(self._kernels) > 1:
            raise NotImplementedError("the likelihoods of two studies")
        return serialise(self.model, self.terms, self.outputs, self.data)

    @pytensor.config.change_flags(cxx="")  # or PyTensor compiles parts of what it runs once
    def on_a_tape(self) -> Density:
        """NotImplementedError says why not."""
        density = replace(record(self.graph, self.given, self.kernel), centre=self.centre)
        try:
            points = list(map(density.start, range(_CHECKED_POINTS)))
        except InputError:
            if not np.isfinite(self._terms_at(np.zeros(density.size) + self.centre, density).sum()):
                raise
        else:
            if all(self._agrees(point, density) for point in points):
                return density
        raise NotImplementedError("a log density on which it and PyMC disagree")

    def _agrees(self, point: Point, density: Density) -> bool:
        terms = self._terms_at(point, density)
        error = abs(density.evaluate(point)[0] - terms.sum())
        # PyTensor takes some functions of whole numbers in single precision.
        return np.isfinite(error) and error <= 1e-6 * (1 + np.abs(terms).sum())

    @cached_property
    def _plain_terms(self) -> Any:
        """By PyTensor's Python code for each operation, which needs no compiling."""
        return self._function(self.terms, Mode("py", RewriteDatabaseQuery(include=[])))

    def _terms_at(self, point: Point, density: Density) -> Point:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            terms = self._plain_terms(*unflattened(point, density.parameters).values())
        return np.concatenate(list(map(np.ravel, terms)))

    @cached_property
    def centre(self) -> Point:
        """PyMC's initial point. What a kernel takes starts about 0, unless it has an initval."""
        model = self.model
        behind = set(ancestors([call.inputs[0] for call in self._calls]))
        own = {
            value.name
            for rv, value in model.rvs_to_values.items()
            if rv in model.rvs_to_initial_values
            if value not in behind or model.rvs_to_initial_values[rv] is not None
        }
        if not own:
            return np.zeros(())
        point = model.initial_point(random_seed=0)
        parts = [np.ravel(values) * (name in own) for name, values in point.items()]
        return np.nan_to_num(np.concatenate(parts), posinf=0, neginf=0)

    def _function(self, outputs: Sequence[Any], mode: Any = None) -> Any:
        given = {v: v.type.filter_variable(self.given[name]) for v, name in self.data.items()}
        with self.model:  # which says whether bounds are checked
            return pm.pytensorf.compile(
                self.model.value_vars,
                clone_replace(list(outputs), given),
                mode=mode,
                on_unused_input="ignore",
            )

    def _compiled(self, outputs: Sequence[Any], start: Sequence[Any]) -> Any:
        """Compiled by a first call, and without PyTensor's cache if that is damaged or full."""
        with np.errstate(all="ignore"):
            try:
                (function := self._function(outputs))(*start)
            except (EOFError, OSError, pickle.UnpicklingError):
                with pytensor.config.change_flags(numba__cache=False):
                    (function := self._function(outputs))(*start)
        return function

    def through_pytensor(self, reason: str) -> Density:
        model, names = self.model, list(self.outputs)
        found = model.eval_rv_shapes()
        shapes = {v.name: tuple(map(int, found[v.name])) for v in model.value_vars}
        logp = pm.pytensorf.rewrite_pregrad(pt.sum([term.sum() for term in self.terms]))
        gradient = pytensor.grad(logp, model.value_vars, disconnected_inputs="ignore")
        size = sum(map(math.prod, shapes.values()))
        start = list(unflattened(np.zeros(size) + self.centre, shapes).values())
        kernel = _Callback(self._compiled([logp, *gradient], start), shapes, size)
        derive = self._compiled(list(self.outputs.values()), start)

        def expand(points: Any) -> Values:
            rows = [derive(*unflattened(point, shapes).values()) for point in points]
            columns = zip(names, zip(*rows, strict=True), strict=True)
            return {name: np.array(column, np.float32) for name, column in columns}

        def rebuild(changes: Mapping[str, Any]) -> Density:
            return Model(model, {**self.given, **changes}, self.kernel).through_pytensor(reason)

        recorder = Recorder()
        call = recorder.density(recorder.apply(tape.CALL, *recorder.parameters([size])))
        return Density(call, kernel, shapes, dims_of(model), expand, rebuild, self.centre, reason)


@dataclass(frozen=True, eq=False)
class _Callback:
    """A log density in Python, where a tape expects a kernel in C."""

    function: Any
    shapes: Shapes
    size: int
    lock: threading.Lock = field(default_factory=threading.Lock)

    def copy(self) -> "_Callback":
        return self  # a copy would be compiled again, and Python runs one chain at a time anyway

    @cached_property
    def _code(self) -> Callable[..., float]:
        function, shapes, size, lock = self.function, self.shapes, self.size, self.lock

        def call(point: int, gradient: int, _: Any) -> float:
            try:
                with lock, np.errstate(all="ignore"):
                    named = unflattened(jit.array_at(point, size).copy(), shapes)
                    value, *parts = function(*named.values())
            except Exception:  # C cannot take it, so the sampler rejects the point
                return math.nan
            jit.array_at(gradient, size)[:] = np.concatenate(list(map(np.ravel, parts)))
            return float(value)

        return jit.LIKELIHOOD(call)

    @property
    def addresses(self) -> tuple[int, int]:
        return jit.address_of(self._code), 0

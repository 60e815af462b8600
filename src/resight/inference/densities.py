"""From a PyMC model to a density, with the slow part, its recipe, kept on disk."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from resight.inference._compile import disk, jit
from resight.inference._compile.density import Density, Shapes, Values, bind, unflattened
from resight.inference._compile.graph import Recipe, dims_of, outputs_of, write_recipe
from resight.inference.progress import SILENT, Reporter

_BUILDING = "Building this kind of model (only once)"


@cache
def _fingerprint() -> tuple[str, ...]:
    """All that a recipe comes from."""
    sources = b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))
    return hashlib.sha256(sources).hexdigest(), version("pymc"), version("pytensor")


def recipe_for(structure: str, build: Callable[[], Any], reporter: Reporter) -> Recipe:
    """The recipe of the model that ``build`` makes, which is called only for a new structure."""
    path = disk.entry("graph", _fingerprint(), structure)
    if stored := disk.read(path):
        return json.loads(stored)
    reporter.stage(_BUILDING)
    recipe = write_recipe(build())
    disk.write(path, json.dumps(recipe).encode())
    return recipe


def density_for(
    structure: str,
    build: Callable[[], Any],
    sizes: Mapping[str, int],
    data: Mapping[str, Any],
    likelihood: Any,
    reporter: Reporter = SILENT,
) -> Density:
    """The density of a built-in model, whose dimensions have these ``sizes``."""
    recipe = recipe_for(structure, build, reporter)
    reporter.stage("Preparing the likelihood (the first use compiles it)")
    shapes = {name: tuple(map(sizes.__getitem__, d)) for name, d in recipe["parameters"].items()}
    return bind(recipe, shapes, {**sizes, **data}, likelihood)


def density_of_model(
    model: Any, given: Mapping[str, Any] = {}, likelihood: Any = None, reporter: Reporter = SILENT
) -> Density:
    """The density of any PyMC model, with the values ``given`` for some of its data."""
    from pytensor.compile.sharedvalue import SharedVariable
    from pytensor.graph.traversal import graph_inputs

    reporter.stage("Building your model")
    found = model.eval_rv_shapes()
    shapes = {v.name: tuple(map(int, found[v.name])) for v in model.value_vars}
    inputs = graph_inputs([model.logp(), *outputs_of(model).values()])
    data = {v.name: v.get_value() for v in inputs if isinstance(v, SharedVariable)}
    try:
        return bind(write_recipe(model), shapes, {**data, **given}, likelihood)
    except NotImplementedError as error:
        return replace(_through_pytensor(model, shapes, given["c_hat"]), slow_because=str(error))


class _Callback:
    """A log density in Python, where a tape expects a likelihood in C."""

    def __init__(self, function: Callable[..., Any], shapes: Shapes, size: int) -> None:
        self._arguments = function, shapes, size

        def call(point: int, gradient: int, _: Any) -> float:
            point_, gradient_ = (jit.array_at(at, size) for at in (point, gradient))
            value, *slopes = function(*unflattened(point_.copy(), shapes).values())
            gradient_[:] = np.concatenate([np.ravel(slope) for slope in slopes])
            return float(value)

        self._call = jit.LIKELIHOOD(call)
        self.addresses = jit.address_of(self._call), 0

    def copy(self) -> "_Callback":
        function, shapes, size = self._arguments
        return _Callback(function.copy(), shapes, size)  # type: ignore[attr-defined]


def _through_pytensor(model: Any, shapes: Shapes, c_hat: float) -> Density:
    """The slow way, for a model with an operation that no tape holds."""
    import pymc as pm
    import pytensor
    from pytensor.graph.replace import clone_replace

    def compiled(outputs: list[Any]) -> Any:
        with model:
            return pm.pytensorf.compile(model.value_vars, outputs, on_unused_input="ignore")

    given = {model["c_hat"]: pytensor.tensor.constant(c_hat, dtype="float64")}
    logp, outputs = clone_replace(model.logp(), given), outputs_of(model)
    evaluate = compiled([logp, *pytensor.grad(logp, model.value_vars)])
    derive = compiled(list(outputs.values()))

    def expand(points: Any) -> Values:
        rows = [derive(*unflattened(point, shapes).values()) for point in points]
        return {
            name: np.array([row[k] for row in rows], np.float32) for k, name in enumerate(outputs)
        }

    size = sum(int(np.prod(shape)) for shape in shapes.values())
    steps: list[Any] = [["input", ["point"], []], ["Likelihood", [], [0]]]
    recipe = Recipe(steps=steps, logp=1, outputs={}, parameters={}, dims=dims_of(model))
    density = bind(recipe, {"point": (size,)}, {}, _Callback(evaluate, shapes, size))
    return replace(
        density,
        parameters=shapes,
        expand=expand,
        _bind=lambda data: _through_pytensor(model, shapes, data["c_hat"]),
    )

"""A PyMC model's log density as a list of array operations, in plain data that JSON can hold.

Sizes and data stay symbolic, so one recipe serves every study with the same structure, and a
process that finds it on disk never imports PyMC.
"""

import json
from typing import Any, TypedDict

from resight.inference._compile.tracing import ELEMENTWISE

_UNCHANGED = (
    *("CheckAndRaise", "CheckParameterValue", "Assert", "ViewOp", "DeepCopyOp", "SpecifyShape"),
    *("ScalarFromTensor", "TensorFromScalar"),
)
# The attributes that each operation needs, besides its inputs.
_SETTINGS = {
    "Alloc": (),
    "CumOp": ("axis", "mode"),
    "DimShuffle": ("new_order",),
    "Dot": (),
    "Join": ("axis",),
    "Likelihood": (),
    "MakeVector": (),
    "Reshape": (),
    "Shape": (),
    "Shape_i": ("i",),
    "Sum": ("axis",),
}


class Recipe(TypedDict):
    steps: list[list[Any]]  # the operation, its settings, and the steps that are its inputs
    logp: int
    outputs: dict[str, int]
    parameters: dict[str, list[str]]  # the dimensions of each
    dims: dict[str, list[str]]  # of the outputs that have them


def outputs_of(model: Any) -> dict[str, Any]:
    """Each named variable, as a function of the unconstrained parameters."""
    named = model.free_RVs + model.deterministics
    return dict(zip([v.name for v in named], model.replace_rvs_by_values(named), strict=True))


def dims_of(model: Any) -> dict[str, list[str]]:
    return {name: list(dims) for name, dims in model.named_vars_to_dims.items() if all(dims)}


def write_recipe(model: Any) -> Recipe:
    """NotImplementedError means that the model uses an operation which a recipe cannot hold."""
    from pytensor.graph.basic import Constant, Variable
    from pytensor.tensor.subtensor import indices_from_subtensor

    steps: dict[str, int] = {}
    numbers: dict[Any, int] = {}

    def step(*content: Any) -> int:
        return steps.setdefault(json.dumps(content), len(steps))

    def index(part: Any) -> int:
        if isinstance(part, slice):
            return step("slice", [], [index(end) for end in (part.start, part.stop, part.step)])
        return number(part) if isinstance(part, Variable) else step("literal", [part], [])

    def number(variable: Any) -> int:
        if variable not in numbers:
            numbers[variable] = translate(variable)
        return numbers[variable]

    def translate(variable: Any) -> int:
        if isinstance(variable, Constant) and hasattr(variable, "dtype"):
            data = variable.data
            return step("constant", [data.tolist(), variable.dtype, data.shape], [])
        if variable.owner is None and variable.name:
            return step("input", [variable.name], [])
        if variable.owner is None:
            raise NotImplementedError(str(variable))
        op, inputs = variable.owner.op, variable.owner.inputs
        kind, scalar = type(op).__name__, type(getattr(op, "scalar_op", op)).__name__
        if kind in _UNCHANGED:
            return number(inputs[0])
        if kind in ("Elemwise", scalar) and scalar in ELEMENTWISE:
            return step("elementwise", [scalar, variable.dtype], list(map(number, inputs)))
        if kind in ("Subtensor", "AdvancedSubtensor"):
            parts = indices_from_subtensor(inputs[1:], op.idx_list)
            return step("index", [], [number(inputs[0]), *map(index, parts)])
        if kind not in _SETTINGS or getattr(op, "mode", "add") != "add":
            raise NotImplementedError(str(op))
        settings = [getattr(op, name) for name in _SETTINGS[kind]]
        return step(kind, settings, list(map(number, inputs)))

    dims = dims_of(model)
    logp = number(model.logp())
    outputs = {name: number(variable) for name, variable in outputs_of(model).items()}
    parameters = {v.name: dims.get(model.values_to_rvs[v].name, []) for v in model.value_vars}
    return Recipe(
        steps=list(map(json.loads, steps)),
        logp=logp,
        outputs=outputs,
        parameters=parameters,
        dims=dims,
    )

"""A PyMC model's log density as a list of array operations, in plain data that JSON can hold.

Sizes and data stay symbolic, so one serialised graph serves every study with the same structure,
and a process that finds it on disk never imports PyMC.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

_UNCHANGED = "ViewOp", "DeepCopyOp", "SpecifyShape", "ScalarFromTensor", "TensorFromScalar"
_REDUCTIONS = "Sum", "Prod", "Max", "Min", "All", "Any"
# The attributes that each operation needs, besides its inputs.
_SETTINGS = {
    **dict.fromkeys(("Alloc", "AllocEmpty", "ARange", "Dot", "MakeVector", "Reshape", "Shape"), ()),
    "CumOp": ("axis", "mode"),
    "DimShuffle": ("new_order",),
    "Join": ("axis",),
    "Likelihood": (),
    "Shape_i": ("i",),
}


class Graph(TypedDict):
    steps: list[list[Any]]  # the operation, its settings, and the steps that are its inputs
    parameters: dict[str, int]  # the step of each
    logp: int
    outputs: dict[str, int]
    dims: dict[str, list[str]]  # of the outputs that have them


def outputs_of(model: Any) -> dict[str, Any]:
    """Each named variable, as a function of the unconstrained parameters."""
    named = model.free_RVs + model.deterministics
    return dict(zip([v.name for v in named], model.replace_rvs_by_values(named), strict=True))


def dims_of(model: Any) -> dict[str, list[str]]:
    return {name: list(dims) for name, dims in model.named_vars_to_dims.items() if all(dims)}


def serialise(
    model: Any, terms: Sequence[Any], outputs: Mapping[str, Any], data: Mapping[Any, str]
) -> Graph:
    """The sum of the log density's ``terms``, and ``outputs``.

    The shared variables in ``data`` are left to be given by name, and any other is a constant.
    NotImplementedError names an operation that a serialised graph cannot hold.
    """
    import pytensor.tensor as pt
    from pymc.pytensorf import resolve_shapes

    def shape(rv: Any) -> Any:
        transform = model.rvs_to_transforms[rv]
        return pt.as_tensor((transform.forward(rv, *rv.owner.inputs) if transform else rv).shape)

    writer, parameters = _Writer(model.check_bounds, {}, {}), {}
    writer.numbers |= {variable: writer.step("data", [name]) for variable, name in data.items()}
    shapes = resolve_shapes(list(map(shape, model.free_RVs)))
    for rv, lengths in zip(model.free_RVs, shapes, strict=True):
        value = model.rvs_to_values[rv]
        step = writer.step("parameter", [value.name], writer.number(lengths))
        writer.numbers[value] = parameters[value.name] = step
    logp = writer.number(pt.add(*(term.sum() for term in terms)))
    named = {name: writer.number(variable) for name, variable in outputs.items()}
    steps = list(map(json.loads, writer.steps))
    return Graph(steps=steps, parameters=parameters, logp=logp, outputs=named, dims=dims_of(model))


class _Writer:
    def __init__(self, check_bounds: bool, steps: dict[str, int], numbers: dict[Any, int]) -> None:
        self.check_bounds, self.steps, self.numbers = check_bounds, steps, numbers

    def step(self, name: str, settings: Sequence[Any], *inputs: int) -> int:
        content = json.dumps([name, settings, inputs], default=np.generic.item)
        return self.steps.setdefault(content, len(self.steps))

    def number(self, variable: Any) -> int:
        """The step that gives a variable."""
        from pytensor.graph.traversal import toposort

        if variable not in self.numbers and variable.owner is None:
            self.numbers[variable] = self._constant(variable)
        if variable not in self.numbers:
            for node in toposort([variable], blockers=self.numbers):
                for output in node.outputs:
                    self.numbers[output] = self._output(node, output.index)
        return self.numbers[variable]

    def _constant(self, variable: Any) -> int:
        if not hasattr(variable, "dtype") or hasattr(variable.type, "format"):
            raise NotImplementedError(str(variable.type))
        value = variable.get_value() if hasattr(variable, "get_value") else variable.data
        kind = {"f": "float64", "b": "bool"}.get(value.dtype.kind, "int64")
        return self.step("constant", [value.tolist(), kind, value.shape])

    def _index(self, op: Any, inputs: Sequence[Any]) -> list[int]:
        from pytensor.tensor.subtensor import indices_from_subtensor

        def part(p: Any) -> int:
            if isinstance(p, slice):
                return self.step("slice", [], *map(part, (p.start, p.stop, p.step)))
            return self.number(p) if hasattr(p, "owner") else self.step("literal", [p])

        return list(map(part, indices_from_subtensor(inputs, op.idx_list)))

    def _output(self, node: Any, k: int) -> int:
        from pytensor.compile.builders import OpFromGraph

        op, kind = node.op, type(node.op).__name__
        if kind == "Blockwise" and type(op.core_op).__name__ == "Dot":
            kind = "Dot"
        if kind in _UNCHANGED or (kind == "CheckParameterValue" and not self.check_bounds):
            return self.number(node.inputs[0])
        if kind in ("Subtensor", "AdvancedSubtensor"):
            parts = self._index(op, node.inputs[1:])
            return self.step("index", [], self.number(node.inputs[0]), *parts)
        if kind.endswith("IncSubtensor") and not getattr(op, "ignore_duplicates", False):
            arrays, parts = map(self.number, node.inputs[:2]), self._index(op, node.inputs[2:])
            return self.step("update", [op.set_instead_of_inc], *arrays, *parts)

        inputs = list(map(self.number, node.inputs))
        if isinstance(op, OpFromGraph):
            bound = dict(zip(op.inner_inputs, inputs, strict=True))
            return _Writer(self.check_bounds, self.steps, bound).number(op.inner_outputs[k])
        if kind in ("CheckAndRaise", "Assert", "CheckParameterValue"):
            bounds = getattr(op, "can_be_replaced_by_ninf", False)
            return self.step("check", [None if bounds else op.msg], *inputs)
        if kind in _REDUCTIONS:
            if kind in ("All", "Any"):
                inputs = [self._cast(node.inputs[0], "bool")]
            return self.step("reduce", [kind, op.axis], *inputs)
        if kind == "Split":
            return self.step("split", [op.axis, k], *inputs)
        if kind in _SETTINGS:
            return self.step(kind, [getattr(op, name) for name in _SETTINGS[kind]], *inputs)
        return self._elementwise(node, inputs)

    def _elementwise(self, node: Any, inputs: list[int]) -> int:
        from pytensor.scalar.basic import ScalarOp

        op = node.op.scalar_op if type(node.op).__name__ == "Elemwise" else node.op
        name, dtype = type(op).__name__, getattr(node.outputs[0], "dtype", None)
        if not isinstance(op, ScalarOp) or len(node.outputs) > 1:
            raise NotImplementedError(type(getattr(op, "core_op", op)).__name__)
        if name == "Cast":
            return self._cast(node.inputs[0], dtype)
        function, arity, _ = getattr(op, "nfunc_spec", None) or (None, 0, 0)
        settings = [name, function if arity == len(inputs) else None, dtype]
        return self.step("elementwise", settings, *inputs)

    def _cast(self, variable: Any, dtype: Any) -> int:
        given, wanted = (np.dtype(d).kind for d in (variable.dtype, dtype))
        x = self.number(variable)
        if wanted == "b" and given != "b":
            zero = self.step("constant", [0, "int64", []])
            return self.step("elementwise", ["NEQ", "not_equal", dtype], x, zero)
        if given == "f" and wanted != "f":
            return self.step("elementwise", ["Rounding", "trunc", dtype], x)
        return self.step("elementwise", ["Identity", None, dtype], x)

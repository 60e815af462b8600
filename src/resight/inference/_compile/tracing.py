"""Following a recipe with one study's data, and recording on a tape what the parameters reach.

All that depends on the data alone is worked out here, once. So are indexing, broadcasting and
arithmetic with constants, which only change how slots are read.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import special

from resight.inference._compile import tape
from resight.inference._compile.tape import Recorder


@dataclass(frozen=True, eq=False)
class Traced:
    """An array that depends on the parameters: ``scale`` times a slot's value, plus ``shift``."""

    recorder: Recorder
    slot: Any
    scale: Any = 1.0
    shift: Any = 0.0

    __array_ufunc__ = None  # so that NumPy leaves mixed arithmetic to this class

    @cached_property
    def parts(self) -> Sequence[Any]:
        return np.broadcast_arrays(self.slot, self.scale, self.shift)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape

    @cached_property
    def plain(self) -> Any:
        """Slots that hold this array as it is."""
        slot, scale, shift = self.parts
        fixed = scale == 0
        changed, plain = ~fixed & ((scale != 1) | (shift != 0)), np.array(slot)
        plain[fixed] = self.recorder.constants(shift[fixed])
        terms = slot[changed][:, None], scale[changed][:, None]
        plain[changed] = self.recorder.sums(*terms, shift[changed])
        return plain

    def __add__(self, other: Any) -> "Traced":
        if not isinstance(other, Traced):
            return Traced(self.recorder, self.slot, self.scale, self.shift + other)
        return _sum(_rearranged(lambda *both: np.stack(np.broadcast_arrays(*both)), self, other), 0)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Traced):
            if not np.any(other):
                return np.zeros(np.broadcast_shapes(self.shape, np.shape(other)))
            return Traced(self.recorder, self.slot, self.scale * other, self.shift * other)
        a, b = (Traced(x.recorder, x.plain) if np.any(x.shift) else x for x in (self, other))
        bare = (Traced(x.recorder, x.slot) for x in (a, b))
        return _applied(tape.MULTIPLY, *bare) * (a.scale * b.scale)

    def __pow__(self, exponent: Any) -> "Traced":
        if isinstance(exponent, Traced):
            return _applied(tape.EXP, _applied(tape.LOG, self) * exponent)
        if np.ndim(exponent) <= len(self.shape) and np.size(exponent) == 1 and exponent == 2:
            return _applied(tape.SQUARE, self)
        return _applied(tape.POWER, self, exponent)

    def __rpow__(self, base: Any) -> "Traced":
        return _applied(tape.EXP, self * np.log(base))

    __radd__, __rmul__ = __add__, __mul__


def _recorder(values: Sequence[Any]) -> Any:
    return next((value.recorder for value in values if isinstance(value, Traced)), None)


def _applied(operation: int, *values: Any) -> Traced:
    recorder = _recorder(values)
    slots = [v.plain if isinstance(v, Traced) else recorder.constants(1.0 * v) for v in values]
    return Traced(recorder, recorder.apply(operation, np.stack(np.broadcast_arrays(*slots), -1)))


def _rearranged(function: Callable[..., Any], *values: Any) -> Any:
    """The result of a function that only moves elements about."""
    if (recorder := _recorder(values)) is None:
        return function(*values)
    traced = [v if isinstance(v, Traced) else Traced(recorder, 0, 0.0, 1.0 * v) for v in values]
    return Traced(recorder, *map(function, *(value.parts for value in traced)))


def _sum(x: Any, axis: Any) -> Any:
    axes = tuple(range(len(x.shape))) if axis is None else tuple(np.atleast_1d(axis).astype(int))
    if not isinstance(x, Traced):
        return np.sum(x, axes)
    kept = [k for k in range(len(x.shape)) if k not in axes]
    shape = *(x.shape[k] for k in kept), int(np.prod([x.shape[k] for k in axes]))
    slot, scale, shift = (part.transpose(*kept, *axes).reshape(shape) for part in x.parts)
    return Traced(x.recorder, x.recorder.sums(slot, scale, shift.sum(axis=-1)))


def _cumulated(x: Any, axis: int) -> Any:
    if not isinstance(x, Traced):
        return np.cumsum(x, axis)
    totals = [_rearranged(lambda a, k=k: a.take([k], axis), x) for k in range(x.shape[axis])]
    for k in range(1, len(totals)):
        totals[k] += totals[k - 1]
    return _rearranged(lambda *parts: np.concatenate(parts, axis), *totals)


def _unary(operation: int, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: _applied(operation, x) if isinstance(x, Traced) else function(1.0 * x)


def _switch(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, Traced):
        return _applied(tape.CHOOSE, condition, yes, no)
    return _rearranged(lambda a, b: np.where(condition, a, b), yes, no)


def _above(a: Any, b: Any) -> Any:
    return _applied(tape.POSITIVE, a + -1.0 * b) if _recorder((a, b)) else np.greater(a, b)


def _not(x: Any) -> Any:
    return -1.0 * x + 1 if isinstance(x, Traced) else np.logical_not(x)


def _or(*values: Any) -> Any:
    return _not(reduce(operator.mul, map(_not, values)))


def _of_constants(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        if _recorder(values):
            raise NotImplementedError(function.__name__)
        return function(*values)

    return apply


# By PyTensor's names.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "Add": lambda *values: reduce(operator.add, values),
    "Mul": lambda *values: reduce(operator.mul, values),
    "Sub": lambda a, b: a + -1 * b,
    "Neg": lambda x: -1 * x,
    "TrueDiv": lambda a, b: a * (1.0 * b) ** -1.0,
    "Pow": lambda a, b: (1.0 * a) ** b,
    "Reciprocal": lambda x: (1.0 * x) ** -1.0,
    "Sqr": lambda x: x**2,
    "Sqrt": lambda x: x**0.5,
    "Exp": _unary(tape.EXP, np.exp),
    "Expm1": _unary(tape.EXPM1, np.expm1),
    "Log": _unary(tape.LOG, np.log),
    "Log1p": _unary(tape.LOG1P, np.log1p),
    "Sigmoid": _unary(tape.SIGMOID, special.expit),
    "Softplus": _unary(tape.SOFTPLUS, lambda x: np.logaddexp(0, x)),
    "Abs": lambda x: _switch(_above(x, 0), x, -1 * x),
    "Maximum": lambda a, b: _switch(_above(a, b), a, b),
    "Minimum": lambda a, b: _switch(_above(a, b), b, a),
    "Switch": _switch,
    "GT": _above,
    "LT": lambda a, b: _above(b, a),
    "GE": lambda a, b: _not(_above(b, a)),
    "LE": lambda a, b: _not(_above(a, b)),
    "NEQ": lambda a, b: _or(_above(a, b), _above(b, a)),
    "EQ": lambda a, b: _not(_or(_above(a, b), _above(b, a))),
    "AND": lambda *values: reduce(operator.mul, values),
    "OR": _or,
    "Invert": _not,
    "Identity": lambda x: x,
    "Cast": lambda x: x,
    "Second": lambda a, b: b + np.zeros(a.shape, bool),
    "GammaLn": _of_constants(lambda x: special.gammaln(1.0 * x)),
    "IntDiv": _of_constants(np.floor_divide),
}


def _elementwise(name: str, dtype: str, *values: Any) -> Any:
    rounds = name == "Cast" and _recorder(values) and not dtype.startswith("float")
    if rounds or (name in ("AND", "OR", "Invert") and dtype != "bool"):
        raise NotImplementedError(name)
    result = ELEMENTWISE[name](*values)
    wide = {"f": float, "b": bool}.get(np.dtype(dtype).kind, int)
    return result if isinstance(result, Traced) else np.asarray(result).astype(wide)


def _shuffled(order: Sequence[Any], x: Any) -> Any:
    kept = [k for k in order if k != "x"]
    axes = kept + [k for k in range(len(x.shape)) if k not in kept]
    shape = [1 if k == "x" else x.shape[k] for k in order]
    return _rearranged(lambda a: np.transpose(a, axes).reshape(shape), x)


# Each takes the settings of its step, and then its inputs.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "elementwise": _elementwise,
    "constant": lambda data, dtype, shape: _elementwise("Cast", dtype, np.reshape(data, shape)),
    "literal": lambda value: value,
    "slice": lambda *ends: slice(*(end if end is None else int(end) for end in ends)),
    "index": lambda x, *parts: _rearranged(lambda a: a[parts], x),
    "Alloc": lambda x, *shape: _rearranged(lambda a: np.broadcast_to(a, [*map(int, shape)]), x),
    "CumOp": lambda axis, _, x: _cumulated(x, axis),
    "DimShuffle": _shuffled,
    "Dot": lambda a, b: _sum(_shuffled([0, 1, "x"], a) * b, 1),
    "Join": lambda axis, *values: _rearranged(lambda *a: np.concatenate(a, axis), *values),
    "Likelihood": lambda x: Traced(x.recorder, x.recorder.apply(tape.CALL, x.plain)),
    "MakeVector": lambda *values: _rearranged(lambda *a: np.array(a), *values),
    "Reshape": lambda x, shape: _rearranged(lambda a: a.reshape(shape.astype(int)), x),
    "Shape": lambda x: np.array(x.shape, int),
    "Shape_i": lambda i, x: np.array(x.shape[i]),
    "Sum": lambda axis, x: _sum(x, axis),
}


def trace(steps: Sequence[Sequence[Any]], inputs: Mapping[str, Any]) -> list[Any]:
    """Each step's value. NotImplementedError means that a tape cannot hold one of them."""
    values: list[Any] = []
    with np.errstate(all="ignore"):  # as in the branch that a switch does not choose
        for name, settings, earlier in steps:
            operation = inputs.__getitem__ if name == "input" else _OPERATIONS[name]
            values.append(operation(*settings, *(values[k] for k in earlier)))
    return values

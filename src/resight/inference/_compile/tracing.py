"""Following a serialised graph with one study's data, so that a recorder sees its arithmetic.

An array that the parameters reach holds objects. Any other is an ordinary array of numbers.
"""

import operator
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from resight._core.errors import InputError
from resight.inference._compile import tape
from resight.inference._compile.recorder import FUNCTIONS, Recorder, Traced, scalar


def _traced(*arrays: Any) -> bool:
    return any(np.asarray(array).dtype == object for array in arrays)


def _applied(operation: int, *arrays: Any) -> Any:
    if not _traced(*arrays):
        return FUNCTIONS[operation](*(np.asarray(array, float) for array in arrays))
    return np.frompyfunc(partial(scalar, operation), len(arrays), 1)(*arrays)


def _switch(condition: Any, yes: Any, no: Any) -> Any:
    if _traced(condition):
        return _applied(tape.CHOOSE, condition, yes, no)
    return np.where(condition, yes, no)


def _above(a: Any, b: Any) -> Any:
    return _applied(tape.POSITIVE, a + -1.0 * b)


def _not(x: Any) -> Any:
    return -1.0 * x + 1


def _or(*values: Any) -> Any:
    return _not(reduce(operator.mul, map(_not, values)))


def _maximum(a: Any, b: Any) -> Any:
    return _switch(_above(b, a), b, a)


def _log1mexp(x: Any) -> Any:
    near = _applied(tape.LOG, -1 * _applied(tape.EXPM1, x))
    return _switch(_above(x, -np.log(2)), near, _applied(tape.LOG1P, -1 * _applied(tape.EXP, x)))


_UNARY = {
    **{"Sqr": tape.SQUARE, "Sqrt": tape.SQRT, "Reciprocal": tape.RECIPROCAL, "Exp": tape.EXP},
    **{"Expm1": tape.EXPM1, "Log": tape.LOG, "Log1p": tape.LOG1P, "Sigmoid": tape.SIGMOID},
    **{"Softplus": tape.SOFTPLUS, "GammaLn": tape.GAMMALN, "IsNan": tape.IS_NAN},
    **{"Erf": tape.ERF, "Erfc": tape.ERFC, "Erfcx": tape.ERFCX},
}
# By PyTensor's names.
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: partial(_applied, operation) for name, operation in _UNARY.items()},
    "Add": lambda *values: reduce(operator.add, values),
    "Mul": lambda *values: reduce(operator.mul, values),
    "Sub": lambda a, b: a + -1 * b,
    "Neg": lambda x: -1 * x,
    "TrueDiv": lambda a, b: a * _applied(tape.RECIPROCAL, b),
    "Pow": partial(_applied, tape.POWER),
    "Log1mexp": _log1mexp,
    "Tanh": lambda x: 2 * _applied(tape.SIGMOID, 2 * x) + -1,
    "Abs": lambda x: _maximum(x, -1 * x),
    "Sign": lambda x: _above(x, 0) + -1 * _above(0, x),
    "Maximum": _maximum,
    "Minimum": lambda a, b: _switch(_above(a, b), b, a),
    "Clip": lambda x, low, high: _switch(_above(low, x), low, _switch(_above(x, high), high, x)),
    "Switch": _switch,
    "GT": _above,
    "LT": lambda a, b: _above(b, a),
    "GE": lambda a, b: _not(_above(b, a)),
    "LE": lambda a, b: _not(_above(a, b)),
    "NEQ": lambda a, b: _above(a, b) + _above(b, a),
    "EQ": lambda a, b: _not(_above(a, b) + _above(b, a)),
    "IsInf": lambda x: _above(x, sys.float_info.max) + _above(-sys.float_info.max, x),
    "AND": lambda *values: reduce(operator.mul, values),
    "OR": _or,
    "Invert": _not,
    "Identity": lambda x: x,
    "Second": lambda a, b: np.broadcast_arrays(a, b)[1],
}


def _elementwise(name: str, function: str | None, dtype: str, *values: Any) -> Any:
    """``function`` is NumPy's or SciPy's name for it, by which data can take any operation."""
    wide = {"f": float, "b": bool}.get(np.dtype(dtype).kind, int)
    if name == "Add" and wide is bool:  # as in NumPy, True + True is True
        name = "OR"
    if function and not _traced(*values):
        library = special if function.startswith("scipy.special.") else np
        result = getattr(library, function.rpartition(".")[2])(*values)
    elif name in _ELEMENTWISE and (wide is bool or name not in ("AND", "OR", "Invert")):
        result = _ELEMENTWISE[name](*values)
    else:
        raise NotImplementedError(name.lower())
    return _settled(result, wide)


def _settled(x: Any, kind: type = float) -> Any:
    """An ordinary array, if the parameters turn out not to reach it."""
    x = np.asarray(x)
    return x if _traced(x) and any(isinstance(e, Traced) for e in x.flat) else x.astype(kind)


def _reduced(name: str, axis: Sequence[int] | None, x: Any) -> Any:
    axes = None if axis is None else tuple(axis)
    if not _traced(x) or name in ("Sum", "Prod"):
        return getattr(np, name.lower())(x, axes)
    if name in ("Max", "Min"):
        choose = _ELEMENTWISE["Maximum" if name == "Max" else "Minimum"]
        pairwise = np.frompyfunc(lambda a, b: np.asarray(choose(a, b)).item(), 2, 1, identity=None)
        return pairwise.reduce(x, axes)
    return _settled(np.prod(x, axes) if name == "All" else _not(np.prod(_not(x), axes)), bool)


def _checked(message: str | None, x: Any, *conditions: Any) -> Any:
    """With a ``message`` it is an assertion. Otherwise it bounds a distribution's parameters."""
    holds = _settled(reduce(operator.mul, conditions), bool)
    if message is not None and _traced(holds):
        raise NotImplementedError("an assertion")
    if message is not None and not holds:
        raise InputError(f"The model fails one of its own assertions: {message}")
    return x if message is not None else _switch(holds, x, -np.inf)


def _key(parts: Sequence[Any]) -> tuple[Any, ...]:
    if any(isinstance(part, np.ndarray) and _traced(part) for part in parts):
        raise NotImplementedError("an index that depends on the parameters")
    return tuple(parts)


def _whole(*values: Any) -> list[Any]:
    return [value if value is None else int(value) for value in _key(values)]


def _updated(replace: bool, x: Any, y: Any, *parts: Any) -> Any:
    x = x.astype(np.result_type(x, y))
    if replace:
        x[_key(parts)] = y if y.ndim else y.item()
    else:
        np.add.at(x, _key(parts), y)
    return x


def _shuffled(order: Sequence[Any], x: Any) -> Any:
    kept = [k for k in order if k != "x"]
    axes = kept + [k for k in range(x.ndim) if k not in kept]
    return x.transpose(axes).reshape([1 if k == "x" else x.shape[k] for k in order])


# Each takes the settings of its step, and then its inputs.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "elementwise": _elementwise,
    "reduce": _reduced,
    "check": _checked,
    "constant": lambda data, kind, shape: np.array(data, kind).reshape(shape),
    "slice": lambda *ends: slice(*_whole(*ends)),
    "literal": lambda value: value,
    "index": lambda x, *parts: x[_key(parts)],
    "update": _updated,
    "split": lambda axis, k, x, sizes: np.split(x, np.cumsum(_whole(*sizes)), axis)[k],
    "Alloc": lambda x, *shape: np.broadcast_to(x, _whole(*shape)),
    "AllocEmpty": lambda *shape: np.zeros(_whole(*shape)),
    "ARange": lambda *ends: np.arange(*(end.item() for end in _key(ends))),
    "CumOp": lambda axis, mode, x: (np.cumsum if mode == "add" else np.cumprod)(x, axis),
    "DimShuffle": _shuffled,
    "Dot": np.matmul,
    "Join": lambda axis, *values: np.concatenate(values, axis),
    "MakeVector": lambda *values: np.array([value.item() for value in values]),
    "Reshape": lambda x, shape: x.reshape(_whole(*shape)),
    "Shape": lambda x: np.array(x.shape, int),
    "Shape_i": lambda i, x: x.shape[i],
}


def trace(steps: Sequence[Sequence[Any]], data: Mapping[str, Any], recorder: Recorder) -> list[Any]:
    """Each step's value. NotImplementedError names one that a tape cannot hold."""
    operations: dict[str, Callable[..., Any]] = {
        **_OPERATIONS,
        "data": lambda name: data[name],
        "parameter": lambda _, shape: recorder.parameters(_whole(*shape)),
        "Likelihood": lambda rates: recorder.apply(tape.CALL, *rates),
    }
    values: list[Any] = []
    with np.errstate(all="ignore"):  # as in the branch that a switch does not choose
        for name, settings, earlier in steps:
            value = operations[name](*settings, *(values[k] for k in earlier))
            values.append(value if name in ("slice", "literal") else np.asarray(value))
    return values

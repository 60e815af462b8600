"""A log density as a tape of single numbers, and the one compiled function that runs any tape.

Each number has a slot, and an edge from each number that it depends on. The forward pass fills the
slots and each edge's derivative; one pass back over the edges then gives the gradient. So a new
model needs no compiling.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from resight.inference._compile import jit
from resight.inference._compile.fields import Packed

PARAMETER, CONSTANT, SUM, MULTIPLY, POWER, CHOOSE, CALL = range(7)
# These take one number: an edge's weight times its source, plus the slot's offset.
SQUARE, SQRT, RECIPROCAL, EXP, EXPM1, LOG, LOG1P, SIGMOID, SOFTPLUS = range(7, 16)
GAMMALN, ERF, ERFC, ERFCX, POSITIVE, IS_NAN = range(16, 22)

_ERF_SLOPE = 2 / math.sqrt(math.pi)


class Tape(NamedTuple):
    """The parameters take the first slots, and the log density the last."""

    runs: NDArray[np.uint64]  # of like slots: operation, first, end, first edge, edges to a slot
    values: NDArray[np.float64]  # by slot
    offsets: NDArray[np.float64]
    adjoints: NDArray[np.float64]  # the log density's derivative
    sources: NDArray[np.uint32]  # by edge
    weights: NDArray[np.float64]
    partials: NDArray[np.float64]  # those of a SUM are its weights
    arguments: NDArray[np.float64]  # room for those of a CALL
    callee: NDArray[np.int64]  # the addresses of a kernel and its memory

    def copy(self) -> "Tape":
        return Tape._make(array.copy() for array in self)


@intrinsic
def _call(_: Any, function: Any, point: Any, gradient: Any, data: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 3)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(*[types.int64] * 4), generate


@jit.inner
def _digamma(x: float) -> float:
    total = 0.0
    if x <= 0:
        total, x = -math.pi / math.tan(math.pi * x), 1 - x
    while x < 12:
        total, x = total - 1 / x, x + 1
    s = 1 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return total + math.log(x) - 0.5 / x - series


@jit.inner
def _erfcx(x: float) -> float:
    if x < 25:
        return math.exp(x * x) * math.erfc(x)
    s = 0.5 / (x * x)
    return _ERF_SLOPE / (2 * x) * (1 - s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s * (1 - 9 * s)))))


@jit.inlined
def _unary(operation: int, x: float) -> tuple[float, float]:
    """The value and its derivative."""
    if operation == SQUARE:
        return x * x, 2 * x
    if operation == SQRT:
        y = math.sqrt(x)
        return y, 0.5 / y
    if operation == RECIPROCAL:
        y = 1 / x
        return y, -y * y
    if operation == EXP:
        y = math.exp(x)
        return y, y
    if operation == EXPM1:
        y = math.expm1(x)
        return y, y + 1
    if operation == LOG:
        return math.log(x), 1 / x
    if operation == LOG1P:
        return math.log1p(x), 1 / (1 + x)
    if SIGMOID <= operation <= SOFTPLUS:
        odds = math.exp(-abs(x))
        chance = (1.0 if x > 0 else odds) / (1 + odds)
        if operation == SIGMOID:
            return chance, odds / (1 + odds) ** 2
        return max(x, 0.0) + math.log1p(odds), chance
    if operation == GAMMALN:
        return math.lgamma(x), _digamma(x)
    if operation == ERF:
        return math.erf(x), _ERF_SLOPE * math.exp(-x * x)
    if operation == ERFC:
        return math.erfc(x), -_ERF_SLOPE * math.exp(-x * x)
    if operation == ERFCX:
        y = _erfcx(x)
        return y, 2 * x * y - _ERF_SLOPE
    return 1.0 if (x > 0 if operation == POSITIVE else x != x) else 0.0, 0.0


@jit.inlined
def _forward(tape: Any) -> None:
    runs, values, offsets, sources = tape.runs, tape.values, tape.offsets, tape.sources
    weights, partials, arguments, callee = tape.weights, tape.partials, tape.arguments, tape.callee
    one, two = np.uint64(1), np.uint64(2)  # unsigned indices need no check
    for r in range(len(runs)):
        operation, first, end, e, arity = runs[r, 0], runs[r, 1], runs[r, 2], runs[r, 3], runs[r, 4]
        if operation == SUM and arity == 2:
            for i in range(first, end):
                a, b = values[sources[e]], values[sources[e + one]]
                values[i] = offsets[i] + partials[e] * a + partials[e + one] * b
                e += two
        elif operation == SUM:
            for i in range(first, end):
                a, b, last = offsets[i], 0.0, e + arity  # two halves need not wait for each other
                while e + one < last:
                    a += partials[e] * values[sources[e]]
                    b += partials[e + one] * values[sources[e + one]]
                    e += two
                if e < last:
                    a += partials[e] * values[sources[e]]
                values[i], e = a + b, last
        elif operation == MULTIPLY:
            for i in range(first, end):
                a, b = values[sources[e]], values[sources[e + one]]
                values[i], partials[e], partials[e + one] = a * b, b, a
                e += two
        elif operation == POWER:
            for i in range(first, end):
                a, b = values[sources[e]], values[sources[e + one]]
                values[i], partials[e] = a**b, b * a ** (b - 1)
                partials[e + one] = values[i] * math.log(a) if a != 0 else 0.0
                e += two
        elif operation == CHOOSE:
            for i in range(first, end):
                yes = values[sources[e]] != 0
                values[i] = values[sources[e + (one if yes else two)]]
                partials[e], partials[e + one], partials[e + two] = 0.0, yes, not yes
                e += arity
        elif operation == CALL:
            for i in range(first, end):
                for k in range(arity):
                    arguments[k] = values[sources[e + k]]
                place = partials.ctypes.data + np.uint64(8) * e
                values[i] = _call(callee[0], arguments.ctypes.data, place, callee[1])
                e += arity
        else:
            for i in range(first, end):
                values[i], slope = _unary(operation, offsets[i] + weights[e] * values[sources[e]])
                partials[e] = slope * weights[e]
                e += one


@jit.inlined
def _backward(tape: Any) -> None:
    """A branch not chosen may have no finite derivative, so a factor of 0 ends a path."""
    runs, adjoints, sources, partials = tape.runs, tape.adjoints, tape.sources, tape.partials
    one = np.uint64(1)
    for i in range(len(adjoints)):
        adjoints[i] = 0.0
    adjoints[len(adjoints) - 1] = 1.0
    for r in range(len(runs) - 1, -1, -1):
        operation, first, end, e, arity = runs[r, 0], runs[r, 1], runs[r, 2], runs[r, 3], runs[r, 4]
        if arity == 1:
            for i in range(first, end):
                if adjoints[i] != 0:
                    adjoints[sources[e]] += partials[e] * adjoints[i]
                e += one
        elif arity == 2:
            for i in range(first, end):
                adjoint = adjoints[i]
                if adjoint != 0:
                    adjoints[sources[e]] += partials[e] * adjoint
                    adjoints[sources[e + one]] += partials[e + one] * adjoint
                e += arity
        elif operation == CHOOSE:
            for i in range(first, end):
                adjoints[sources[e + one + np.uint64(partials[e + one] == 0)]] += adjoints[i]
                e += arity
        else:
            for i in range(first, end):
                adjoint = adjoints[i]
                if adjoint != 0:
                    for k in range(e, e + arity):
                        adjoints[sources[k]] += partials[k] * adjoint
                e += arity


def _run(size: Any, point: Any, gradient: Any, logp: Any, tape: Any) -> int:
    for i in range(size):
        tape.values[i] = point[i]
    _forward(tape)
    if len(tape.adjoints) == 0:  # the tape is not that of a density
        return 0
    _backward(tape)
    check = logp[0] = tape.values[len(tape.values) - 1]
    for i in range(size):
        gradient[i] = tape.adjoints[i]
        check += 0.0 * gradient[i]
    return 0 if math.isfinite(check) else 3  # nutpie's code for a point to reject


def runner(tape: Packed) -> Any:
    """The C function that nutpie calls. Its last argument is the packed tape."""
    arguments = numba.uint64, *[jit.DOUBLES] * 3, numba.typeof(tape)
    return jit.c_function(_run, numba.int64, *arguments)

"""A log density as a tape of single numbers, and the small machine that runs it.

Each number has a slot, and an edge from each number that it depends on. Running forward fills the
slots and each edge's slope; one pass back over the edges then gives the gradient. The machine is
compiled once, so a new model needs no compiling.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from resight.inference._compile import jit

(
    SUM,
    ADD,  # a SUM of two
    MULTIPLY,
    SQUARE,
    POWER,
    EXP,
    EXPM1,
    LOG,
    LOG1P,
    SIGMOID,
    SOFTPLUS,
    POSITIVE,
    CHOOSE,
    CALL,
) = range(14)


class Tape(NamedTuple):
    """The parameters take the first slots, and the log density the last."""

    runs: NDArray[np.uint64]  # of slots with one operation: which, first slot, end, first edge
    values: NDArray[np.float64]
    offsets: NDArray[np.float64]  # what each SUM starts from
    ends: NDArray[np.uint32]  # of each slot's edges
    sources: NDArray[np.uint32]  # by edge
    slopes: NDArray[np.float64]  # those of a SUM are its weights
    adjoints: NDArray[np.float64]  # by slot: the slope of the log density
    arguments: NDArray[np.float64]  # room for those of a CALL
    callee: NDArray[np.int64]  # the addresses of a likelihood and its data; zeros leave it out


@intrinsic
def _call(_: Any, function: Any, point: Any, gradient: Any, data: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 3)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(*[types.int64] * 4), generate


@jit.inlined
def _unary(operation: int, x: float) -> tuple[float, float]:
    """The value and its slope."""
    if operation == SQUARE:
        return x * x, 2 * x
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
    if operation == POSITIVE:
        return 1.0 if x > 0 else 0.0, 0.0
    odds = math.exp(-abs(x))
    chance = (1.0 if x > 0 else odds) / (1 + odds)
    if operation == SIGMOID:
        return chance, odds / (1 + odds) ** 2
    return max(x, 0.0) + math.log1p(odds), chance


def _run(size: Any, point: Any, gradient: Any, logp: Any, address: Any) -> int:
    runs, values, offsets, ends, sources, slopes, adjoints, arguments, callee = address[0]
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)  # unsigned indices need no check
    for i in range(size):
        values[i] = point[i]
    for r in range(len(runs)):
        operation, first, end, e = runs[r, 0], runs[r, 1], runs[r, 2], runs[r, 3]
        if operation == ADD:
            for i in range(first, end):
                a, b = values[sources[e]], values[sources[e + one]]
                values[i] = offsets[i] + slopes[e] * a + slopes[e + one] * b
                e += two
        elif operation == SUM:
            for i in range(first, end):
                a, b = offsets[i], 0.0  # two halves, which need not wait for each other
                while e + one < ends[i]:
                    a += slopes[e] * values[sources[e]]
                    b += slopes[e + one] * values[sources[e + one]]
                    e += two
                if e < ends[i]:
                    a += slopes[e] * values[sources[e]]
                    e += one
                values[i] = a + b
        elif operation == MULTIPLY:
            for i in range(first, end):
                a, b = values[sources[e]], values[sources[e + one]]
                values[i], slopes[e], slopes[e + one] = a * b, b, a
                e += two
        elif operation == POWER:  # the exponent is a constant
            for i in range(first, end):
                a, b = values[sources[e]], values[sources[e + one]]
                if b == -1 or b == 0.5 or b == 1:  # the usual ones, without the slow general power
                    below = 1 / (a * a) if b == -1 else 1 / math.sqrt(a) if b == 0.5 else 1.0
                else:
                    below = a ** (b - 1)
                values[i], slopes[e] = below * a, b * below
                e += two
        elif operation == CHOOSE:
            for i in range(first, end):
                yes = values[sources[e]] != 0
                values[i] = values[sources[e + (one if yes else two)]]
                slopes[e + one], slopes[e + two] = yes, not yes
                e += three
        elif operation != CALL:
            for i in range(first, end):
                values[i], slopes[e] = _unary(operation, values[sources[e]])
                e += one
        elif callee[0]:
            for i in range(ends[first] - e):
                arguments[i] = values[sources[e + i]]
            place = slopes.ctypes.data + np.uint64(8) * e
            values[first] = _call(callee[0], arguments.ctypes.data, place, callee[1])
    if not callee[0]:
        return 0

    for i in range(len(adjoints)):
        adjoints[i] = 0.0
    adjoints[len(adjoints) - 1] = 1.0
    for r in range(len(runs) - 1, -1, -1):
        operation, first, end, e = runs[r, 0], runs[r, 1], runs[r, 2], runs[r, 3]
        if ADD <= operation <= MULTIPLY:
            for i in range(first, end):
                slope = adjoints[i]
                if slope != 0:  # a branch not chosen may have no finite slope
                    adjoints[sources[e]] += slopes[e] * slope
                    adjoints[sources[e + one]] += slopes[e + one] * slope
                e += two
            continue
        for i in range(first, end):
            slope, last = adjoints[i], np.uint64(ends[i])
            while e < last and slope != 0:
                adjoints[sources[e]] += slopes[e] * slope
                e += one
            e = last
    check = logp[0] = values[len(values) - 1]
    for i in range(size):
        gradient[i] = adjoints[i]
        check += 0.0 * adjoints[i]
    return 0 if math.isfinite(check) else 3  # nutpie's code for a point to reject


def runner(tape: Tape) -> Any:
    """The machine, as the C function that nutpie calls. Its last argument is the packed tape."""
    arguments = numba.uint64, *[jit.DOUBLES] * 3, jit.pointer_to(tape)
    return jit.c_function(_run, numba.int64, *arguments)


class Recorder:
    """Builds a tape, an array of slots at a time."""

    def __init__(self, parameters: int) -> None:
        self._runs: list[tuple[int, int, int, int]] = []
        self._offsets, self._counts = [np.zeros(parameters)], [np.zeros(parameters, int)]
        self._sources, self._slopes = [np.zeros(0, int)], [np.zeros(0)]
        self._slots, self._edges = parameters, 0

    def constants(self, values: Any) -> NDArray[np.int64]:
        return self._add(None, np.asarray(values), 0, np.zeros(0, int), np.zeros(0))

    def sums(self, slots: Any, weights: Any, offsets: Any) -> NDArray[np.int64]:
        """``offsets`` plus the weighted sum along the last axis."""
        used = weights != 0
        counts = used.sum(axis=-1)
        operation = ADD if np.all(counts == 2) else SUM
        return self._add(operation, np.asarray(offsets), counts, slots[used], weights[used])

    def apply(self, operation: int, slots: Any) -> NDArray[np.int64]:
        """The operation on the inputs that lie along the last axis."""
        shape, arity = slots.shape[:-1], slots.shape[-1]
        return self._add(operation, np.zeros(shape), arity, slots.ravel(), np.zeros(slots.size))

    def _add(
        self, operation: int | None, offsets: Any, counts: Any, sources: Any, slopes: Any
    ) -> Any:
        first, self._slots = self._slots, self._slots + offsets.size
        if operation is not None and offsets.size:
            self._runs.append((operation, first, self._slots, self._edges))
        self._edges += len(sources)
        self._offsets.append(offsets.ravel())
        self._counts.append(np.broadcast_to(counts, offsets.shape).ravel())
        self._sources.append(sources)
        self._slopes.append(slopes)
        return np.arange(first, self._slots).reshape(offsets.shape)

    def tape(self) -> Tape:
        offsets, counts = np.concatenate(self._offsets), np.concatenate(self._counts)
        return Tape(
            runs=np.array(self._runs, np.uint64),
            values=offsets.copy(),
            offsets=offsets,
            ends=np.cumsum(counts, dtype=np.uint32),
            sources=np.concatenate(self._sources).astype(np.uint32),
            slopes=np.concatenate(self._slopes),
            adjoints=np.zeros(self._slots),
            arguments=np.zeros(counts.max()),
            callee=np.zeros(2, np.int64),
        )

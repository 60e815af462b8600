"""Arithmetic on single numbers that records a tape, and keeps it short.

NumPy holds these numbers in arrays of objects, so indexing and broadcasting never reach the tape.
Nor does arithmetic on data alone, a result that is there already, or one that nothing uses.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from resight.inference._compile import tape as t

type Number = Traced | float

# What each operation makes of constants.
FUNCTIONS: dict[int, Callable[..., Any]] = {
    t.POWER: np.power,
    t.CHOOSE: np.where,
    t.SQUARE: np.square,
    t.SQRT: np.sqrt,
    t.RECIPROCAL: np.reciprocal,
    t.EXP: np.exp,
    t.EXPM1: np.expm1,
    t.LOG: np.log,
    t.LOG1P: np.log1p,
    t.SIGMOID: special.expit,
    t.SOFTPLUS: lambda x: np.logaddexp(0, x),
    t.GAMMALN: special.gammaln,
    t.ERF: special.erf,
    t.ERFC: special.erfc,
    t.ERFCX: special.erfcx,
    t.POSITIVE: lambda x: 1.0 * (x > 0),
    t.IS_NAN: lambda x: 1.0 * np.isnan(x),
}
_POWERS = {2: t.SQUARE, 0.5: t.SQRT, -1: t.RECIPROCAL}
_ANY, _ABOVE_0 = (-math.inf, math.inf), (0.0, math.inf)
_RANGES = {t.EXP: _ABOVE_0, t.SOFTPLUS: _ABOVE_0, t.SQUARE: _ABOVE_0, t.SIGMOID: (0.0, 1.0)}


class _Node(NamedTuple):
    operation: int
    sources: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()
    offset: float = 0.0


class Traced:
    """A number that depends on the parameters: ``scale`` times a node's value, plus ``shift``."""

    __slots__ = "node", "recorder", "scale", "shift"

    def __init__(self, recorder: "Recorder", node: int, scale: float = 1, shift: float = 0) -> None:
        self.recorder, self.node, self.scale, self.shift = recorder, node, scale, shift

    def _with(self, scale: float, shift: float) -> Number:
        if scale == 0 or not math.isfinite(shift):
            return shift
        return Traced(self.recorder, self.node, scale, shift)

    def __add__(self, other: Number) -> Number:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, Traced):
            return self._with(self.scale, self.shift + other)
        shift = self.shift + other.shift
        if other.node == self.node:
            return self._with(self.scale + other.scale, shift)
        node = self.recorder.node(t.SUM, (self.node, other.node), (self.scale, other.scale))
        return Traced(self.recorder, node, 1, shift)

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, Traced):
            if not math.isfinite(other):  # the result then depends on this number's sign
                return self.recorder.apply(t.MULTIPLY, self, other)
            return self._with(self.scale * other, self.shift * other)
        (a, first), (b, second) = sorted((self._factors(), other._factors()))
        return Traced(self.recorder, self.recorder.node(t.MULTIPLY, (a, b), (1, 1)), first * second)

    def _factors(self) -> tuple[int, float]:
        return (self.recorder.plain(self), 1) if self.shift else (self.node, self.scale)

    __radd__, __rmul__ = __add__, __mul__


def scalar(operation: int, *inputs: Number) -> Number:
    """The operation on single numbers, in the simplest form that is as exact."""
    x, last = inputs[0], inputs[-1]
    if operation == t.CHOOSE and not isinstance(x, Traced):
        return inputs[1] if x else last
    traced = next((number for number in inputs if isinstance(number, Traced)), None)
    if traced is None:
        return float(FUNCTIONS[operation](*np.array(inputs, float)))
    if operation == t.POWER:
        if last in (0, 1):
            return x if last else 1.0
        if not isinstance(last, Traced) and last in _POWERS:
            return traced.recorder.unary(_POWERS[last], traced)
        if not isinstance(x, Traced) and x > 0:
            return scalar(t.EXP, last * math.log(x))
    if len(inputs) == 1:
        return traced.recorder.unary(operation, traced)
    return traced.recorder.apply(operation, *inputs)


class Recorder:
    def __init__(self) -> None:
        self._nodes: list[_Node] = []
        self._numbers: dict[_Node, int] = {}
        # The open interval that holds each node's value, or None if it may rest on an end.
        self._ranges: list[tuple[float, float] | None] = []

    def parameters(self, shape: Sequence[int]) -> Any:
        first = len(self._nodes)  # which makes each one's node distinct
        nodes = [self.node(t.PARAMETER, (), (), first + k) for k in range(math.prod(shape))]
        return np.array([Traced(self, node) for node in nodes], object).reshape(shape)

    def node(self, *fields: Any) -> int:
        node = _Node(*fields)
        number = self._numbers.setdefault(node, len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append(node)
            self._ranges.append(self._range(node))
        return number

    def plain(self, x: Number) -> int:
        """A node that holds ``x`` as it is."""
        if not isinstance(x, Traced):
            return self.node(t.CONSTANT, (), (), float(x))
        if x.scale == 1 and x.shift == 0:
            return x.node
        return self.node(t.SUM, (x.node,), (x.scale,), x.shift)

    def apply(self, operation: int, *inputs: Number) -> Traced:
        return Traced(
            self, self.node(operation, tuple(map(self.plain, inputs)), (1,) * len(inputs))
        )

    def unary(self, operation: int, x: Traced) -> Number:
        if operation in (t.LOG, t.LOG1P):
            simpler = self._log(x.node, x.scale, x.shift + (operation == t.LOG1P))
            if simpler is not None:
                return simpler
        if operation == t.POSITIVE:
            low, high = self._ends((x.node,), (x.scale,), x.shift) or _ANY
            if low >= 0 or high <= 0:
                return float(low >= 0)
        return Traced(self, self.node(operation, (x.node,), (x.scale,), x.shift))

    def _log(self, node: int, scale: float, shift: float) -> Number | None:
        """The forms that PyTensor too rewrites, so that they stay finite."""
        operation, sources, weights, offset = self._nodes[node]
        if operation not in (t.EXP, t.SIGMOID):
            return None
        x = Traced(self, sources[0], weights[0], offset)
        if scale > 0 and shift == 0:
            return (x if operation == t.EXP else -1 * scalar(t.SOFTPLUS, -1 * x)) + math.log(scale)
        if shift > 0 and shift == (scale if operation == t.EXP else -scale):
            return scale / shift * scalar(t.SOFTPLUS, x) + math.log(shift)
        return None

    def _ends(self, sources: Any, weights: Any, offset: float) -> tuple[float, float] | None:
        """The range of a weighted sum."""
        low = high = offset
        for source, weight in zip(sources, weights, strict=True):
            if (ends := self._ranges[source]) is None:
                return None
            low, high = low + weight * ends[weight < 0], high + weight * ends[weight > 0]
        return low, high

    def _range(self, node: _Node) -> tuple[float, float] | None:
        operation, sources, weights, offset = node
        ends = self._ends(sources, weights, offset)
        if ends is None or operation in (t.CONSTANT, t.CHOOSE, t.POSITIVE, t.IS_NAN, t.CALL):
            return None
        if operation == t.SUM:
            return ends
        if operation == t.MULTIPLY:
            a, b = (self._ranges[source] or _ANY for source in sources)
            return (a[0] * b[0], a[1] * b[1]) if min(a[0], b[0]) >= 0 else _ANY
        if operation in (t.SQRT, t.RECIPROCAL, t.LOG, t.LOG1P):  # NaN lies in no range
            if ends[0] < -(operation == t.LOG1P):
                return None
            return _ABOVE_0 if operation in (t.SQRT, t.RECIPROCAL) else _ANY
        return _RANGES.get(operation, _ANY)

    def density(self, logp: Number) -> t.Tape:
        tape, _ = self.tape([self.apply(t.SUM, logp)])  # all else leads to this, so it comes last
        return tape._replace(adjoints=np.zeros_like(tape.values))

    def tape(self, wanted: Sequence[Number]) -> tuple[t.Tape, list[int]]:
        """A tape of all that some numbers need, and their slots on it."""
        roots = list(map(self.plain, wanted))
        nodes = self._needed(roots)
        depths: dict[int, int] = {}
        for k in sorted(nodes):
            depths[k] = 1 + max((depths[source] for source in nodes[k].sources), default=0)

        def kind(k: int) -> tuple[int, int, int]:
            return depths[k], nodes[k].operation, len(nodes[k].sources)

        order, runs, slot, edge = sorted(sorted(nodes), key=kind), [], 0, 0
        for (_, operation, arity), alike in groupby(order, kind):
            count = len(list(alike))
            if arity:
                runs.append((operation, slot, slot + count, edge, arity))
            slot, edge = slot + count, edge + count * arity
        slots = {k: slot for slot, k in enumerate(order)}
        offsets = np.array([nodes[k].offset for k in order], float)
        weights = np.array([weight for k in order for weight in nodes[k].weights], float)
        return t.Tape(
            runs=np.array(runs, np.uint64).reshape(-1, 5),
            values=offsets.copy(),
            offsets=offsets,
            adjoints=np.zeros(0),
            sources=np.array([slots[s] for k in order for s in nodes[k].sources], np.uint32),
            weights=weights,
            partials=weights.copy(),
            arguments=np.zeros(max((run[-1] for run in runs), default=0)),
            callee=np.zeros(2, np.int64),
        ), [slots[root] for root in roots]

    def _needed(self, roots: list[int]) -> dict[int, _Node]:
        """The parameters and all behind ``roots``. A sum that only a sum uses is merged into it."""
        nodes, uses = self._nodes, Counter(roots)
        for k in reversed(range(len(nodes))):
            if k in uses:
                uses.update(nodes[k].sources)

        needed, wanted = {}, set(roots)
        for k in reversed(range(len(nodes))):
            if k in wanted or nodes[k].operation == t.PARAMETER:
                needed[k] = self._merged(k, uses) if nodes[k].operation == t.SUM else nodes[k]
                wanted.update(needed[k].sources)
        return needed

    def _merged(self, root: int, uses: Counter[int]) -> _Node:
        terms: dict[int, float] = {}
        offset, pending = 0.0, [(root, 1.0)]
        while pending:
            k, weight = pending.pop()
            node = self._nodes[k]
            if k == root or (node.operation == t.SUM and uses[k] == 1):
                offset += weight * node.offset
                pending += zip(node.sources, (weight * w for w in node.weights), strict=True)
            else:
                terms[k] = terms.get(k, 0.0) + weight
        return _Node(t.SUM, tuple(terms), tuple(terms.values()), offset)

"""A row of a table as one value, for numba code.

A likelihood's loops run over some ten clusters, which is too few for the compiler to vectorise by
itself, and the C library's exp and log take one number at a time. A row of a `Table` is a SIMD
vector, with a *lane* for each cluster. Rows take ``+ - * /``, and a float stands for a row of it.

Rows are as long on every processor, which takes them in as many pieces as it must. So sums are made
in one order everywhere.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

LEAST_LANES = 8

_INDEX = ir.IntType(32)
# ln 2 in two parts, so that whole multiples of the first are exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


class Table(np.ndarray):
    """Doubles as rows x lanes, in a `Packed` tuple. Code is compiled for each number of lanes.

    It reads and writes ``table[row]`` and ``table[row, lane]``, and nothing checks the bounds.
    """


def lanes_for(kinds: int) -> int:
    """Powers of two, so that few lengths of row are ever compiled."""
    return max(LEAST_LANES, 1 << (kinds - 1).bit_length())


def aligned_zeros(size: int) -> np.ndarray:
    flat = np.zeros(size + LEAST_LANES)
    return flat[-flat.ctypes.data // flat.itemsize % LEAST_LANES :][:size]


def table(rows: int, lanes: int, values: Any = 0.0) -> Table:
    made = aligned_zeros(rows * lanes).reshape(rows, lanes).view(Table)
    made[:] = values
    return made


class TableType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.row = _RowType(lanes)
        super().__init__(f"Table{lanes}")


class _RowType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Row{lanes}")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None


@register_model(TableType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.lanes))


def _shuffled(builder: Any, x: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(x, x, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


@lower_cast(types.Float, _RowType)
def _spread(context: Any, builder: Any, _: Any, row: _RowType, value: Any) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INDEX(0))
    return _shuffled(builder, one, [0] * row.lanes)


def _widest(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _RowType)), types.float64)


def _on_rows(build: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's lowering, from a function of the builder and of inputs that are all alike."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs, widest = zip(arguments, signature.args, strict=True), _widest(*signature.args)
        return build(builder, *(context.cast(builder, *pair, widest) for pair in pairs))

    return lower


def _define(symbols: Sequence[Any], instruction: str) -> None:
    def result(a: Any, b: Any) -> Any:
        row = _widest(a, b)
        return row if isinstance(row, _RowType) and {a, b} <= {row, types.float64} else None

    lower = _on_rows(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for symbol in symbols:
        type_callable(symbol)(lambda _: result)
        for mix in (_RowType, _RowType), (_RowType, types.float64), (types.float64, _RowType):
            lower_builtin(symbol, *mix)(lower)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")


@type_callable(operator.getitem)
def _type_reading(_: Any) -> Any:
    def result(kind: Any, index: Any) -> Any:
        if isinstance(kind, TableType):
            return kind.row if isinstance(index, types.Integer) else types.float64
        return None

    return result


@type_callable(operator.setitem)
def _type_writing(_: Any) -> Any:
    return lambda kind, index, value: types.none if isinstance(kind, TableType) else None


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The address and type of a row, or of one lane of it."""
    (kind, indexing), (data, index) = signature.args[:2], arguments[:2]
    whole = isinstance(indexing, types.Integer)
    parts = (
        [(index, indexing)]
        if whole
        else zip(cgutils.unpack_tuple(builder, index), indexing, strict=True)
    )
    row, *lane = (context.cast(builder, *part, types.intp) for part in parts)
    first = builder.gep(data, [builder.mul(row, row.type(kind.row.lanes))])
    if whole:
        return builder.bitcast(first, context.get_value_type(kind.row).as_pointer()), kind.row
    return builder.gep(first, lane), types.float64


@lower_builtin(operator.getitem, TableType, types.Any)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_place(context, builder, signature, arguments)[0], align=8)


@lower_builtin(operator.setitem, TableType, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    address, kind = _place(context, builder, signature, arguments)
    builder.store(context.cast(builder, arguments[2], signature.args[2], kind), address, align=8)


def _like(x: Any, value: float) -> Any:
    """A constant in every lane: a double, or the bits of a whole number."""
    lanes = x.type.count
    kind = ir.IntType(64) if isinstance(value, int) else ir.DoubleType()
    return ir.Constant(ir.VectorType(kind, lanes), [value] * lanes)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), b, a)


def _folded(row: Any, combine: Callable[..., Any]) -> Any:
    """The signature and code that combine the halves of a row until one lane is left."""

    def build(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            parts = (_shuffled(builder, x, list(range(k, k + half))) for k in (0, half))
            x = combine(builder, *parts)
        return builder.extract_element(x, _INDEX(0))

    # numba may first ask about a float, before it finds that a sum has become a row.
    return types.float64(row), _on_rows(build)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind, name = ir.FunctionType(a.type, [a.type] * 3), f"llvm.fmuladd.v{a.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b, c])


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme, whose steps do not wait for each other as Horner's do."""
    terms = [_like(x, coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        joined = [_fused(builder, high, x, low) for low, high in pairs]
        terms, x = joined + terms[2 * len(joined) :], builder.fmul(x, x)
    return terms[0]


def _exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^n exp(r), r small. Adding 1.5 * 2^52 rounds to n, and leaves n in the low bits."""
    rounder = _like(x, 1.5 * 2**52 + 1023)  # which also adds the exponent's bias
    shifted = _fused(builder, x, _like(x, 1 / math.log(2)), rounder)
    n = builder.fsub(shifted, rounder)
    r = _fused(builder, n, _like(x, -_LN2_LOW), _fused(builder, n, _like(x, -_LN2_HIGH), x))
    power = builder.shl(builder.bitcast(shifted, _like(x, 0).type), _like(x, 52))
    series = _polynomial(builder, r, [1 / math.factorial(k) for k in range(13)])
    result = builder.fmul(series, builder.bitcast(power, x.type))
    return builder.select(builder.fcmp_ordered("<", x, _like(x, -600.0)), _like(x, 0.0), result)


def _log(builder: Any, x: Any) -> Any:
    """log(x) = n ln 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^n m and m is near 1."""
    root_half, one = _like(x, 0x3FE6A09E667F3BCD), _like(x, 1.0)
    bits = builder.bitcast(x, root_half.type)
    power = builder.ashr(builder.sub(bits, root_half), _like(x, 52))
    m = builder.bitcast(builder.sub(bits, builder.shl(power, _like(x, 52))), x.type)
    n = builder.sitofp(builder.trunc(power, ir.VectorType(_INDEX, x.type.count)), x.type)
    s = builder.fdiv(builder.fsub(m, one), builder.fadd(m, one))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * k + 1) for k in range(10)])
    # x - x carries NaN and infinity through, which the work on bits would lose.
    whole = _fused(builder, n, _like(x, math.log(2)), builder.fsub(x, x))
    return _fused(builder, s, series, whole)


def _if_negative(builder: Any, x: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, ir.Constant(x.type, None)), then, otherwise)


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """Of a row, up to 700. Results under exp(-600) become 0, as subnormal numbers are slow."""
    return x(x), _on_rows(_exp)


@intrinsic
def log(_: Any, x: Any) -> Any:
    """Of a row, from 1e-300 up."""
    return x(x), _on_rows(_log)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _widest(a, b)(a, b), _on_rows(_larger)


@intrinsic
def if_negative(_: Any, x: Any, then: Any, otherwise: Any) -> Any:
    return _widest(x, then, otherwise)(x, then, otherwise), _on_rows(_if_negative)


@intrinsic
def lane_sum(_: Any, x: Any) -> Any:
    return _folded(x, lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def lane_max(_: Any, x: Any) -> Any:
    return _folded(x, _larger)

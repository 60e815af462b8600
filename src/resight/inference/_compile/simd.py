"""Four doubles, or eight if the processor takes them, as one value, for numba code.

The kernel's loops run over some ten clusters, which is too few for the compiler to vectorise by
itself, and the C library's exp and log take one number at a time. With these SIMD vectors it does
that many clusters in each instruction. They take ``+ - * /``, among themselves or with a float.
"""

import math
import operator
import os
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from resight._core.errors import InputError


def _width() -> int:
    """Either width runs on any processor, so the tests can try both. They round differently."""
    if (asked := os.environ.get("RESIGHT_SIMD_WIDTH")) in ("4", "8"):
        return int(asked)
    if asked:
        raise InputError(f"RESIGHT_SIMD_WIDTH is {asked!r}. Set it to 4 or 8, or leave it unset.")
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return 8 if "+avx512f" in features.split(",") else 4


WIDTH = _width()

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
# ln 2 in two parts, so that whole multiples of the first are exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _all(value: float) -> Any:
    return ir.Constant(_BITS if isinstance(value, int) else _DOUBLES, [value] * WIDTH)


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    wide = _all(0.0)
    for lane in range(WIDTH):
        wide = builder.insert_element(wide, value, _INDEX(lane))
    return wide


def _define_operator(symbols: Sequence[Any], instruction: str) -> None:
    mixes = [(_vector, _vector), (_vector, types.float64), (types.float64, _vector)]

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_widened(builder, value) for value in arguments))

    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _vector if (a, b) in mixes else None)
        for mix in mixes:
            lower_builtin(symbol, *mix)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, kind, array, arguments[1:3])
    return builder.bitcast(first, _DOUBLES.as_pointer())


def _is_table(array: Any) -> bool:
    return array.layout == "C" and array.ndim == 2 and array.dtype == types.float64


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """``array[row, column : column + WIDTH]``. Nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_vector(array, types.intp, types.intp), generate) if _is_table(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """``array[row, column : column + WIDTH] = value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    signature = types.none(array, types.intp, types.intp, _vector)
    return (signature, generate) if _is_table(array) else None


@intrinsic
def add(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """``array[row, column : column + WIDTH] += value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(builder.fadd(builder.load(address, align=8), arguments[3]), address, align=8)

    signature = types.none(array, types.intp, types.intp, _vector)
    return (signature, generate) if _is_table(array) else None


def _lowered(build: Callable[..., Any], result: Any, *kinds: Any) -> Any:
    """An intrinsic's signature and code, from a function of the builder and its widened inputs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return build(builder, *(_widened(builder, value) for value in arguments))

    return result(*(kind if kind == _vector else types.float64 for kind in kinds)), generate


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), b, a)


def _folded(combine: Callable[..., Any]) -> Callable[..., Any]:
    def build(builder: Any, x: Any) -> Any:
        for half in (4, 2, 1)[WIDTH == 4 :]:
            order = ir.Constant(ir.VectorType(_INDEX, WIDTH), [k ^ half for k in range(WIDTH)])
            x = combine(builder, x, builder.shuffle_vector(x, x, order))
        return builder.extract_element(x, _INDEX(0))

    return build


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme, whose steps do not wait for each other as Horner's do."""
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
    terms = [_all(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        joined = [builder.call(fused, [high, x, low]) for low, high in pairs]
        terms, x = joined + terms[2 * len(joined) :], builder.fmul(x, x)
    return terms[0]


def _exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^n exp(r), r small. Adding 1.5 * 2^52 rounds to n, and leaves n in the low bits."""
    shifted = builder.fadd(builder.fmul(x, _all(1 / math.log(2))), _all(1.5 * 2**52))
    n = builder.fsub(shifted, _all(1.5 * 2**52))
    r = builder.fsub(x, builder.fmul(n, _all(_LN2_HIGH)))
    r = builder.fsub(r, builder.fmul(n, _all(_LN2_LOW)))
    power = builder.shl(builder.add(builder.bitcast(shifted, _BITS), _all(1023)), _all(52))
    series = _polynomial(builder, r, [1 / math.factorial(k) for k in range(13)])
    result = builder.fmul(series, builder.bitcast(power, _DOUBLES))
    return builder.select(builder.fcmp_ordered("<", x, _all(-600.0)), _all(0.0), result)


def _log(builder: Any, x: Any) -> Any:
    """log(x) = n ln 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^n m and m is near 1."""
    bits = builder.bitcast(x, _BITS)
    root_half = 0x3FE6A09E667F3BCD
    power = builder.ashr(builder.sub(bits, _all(root_half)), _all(52))
    m = builder.bitcast(builder.sub(bits, builder.shl(power, _all(52))), _DOUBLES)
    n = builder.sitofp(builder.trunc(power, ir.VectorType(_INDEX, WIDTH)), _DOUBLES)
    s = builder.fdiv(builder.fsub(m, _all(1.0)), builder.fadd(m, _all(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * k + 1) for k in range(10)])
    result = builder.fadd(builder.fmul(n, _all(math.log(2))), builder.fmul(s, series))
    # x - x carries NaN and infinity through, which the work on bits would lose.
    return builder.fadd(result, builder.fsub(x, x))


@intrinsic
def spread(_: Any, x: Any) -> Any:
    """A float in every lane."""
    return _lowered(lambda builder, value: value, _vector, x)


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """For x up to 700. Results under exp(-600) become 0, as subnormal numbers are slow."""
    return _lowered(_exp, _vector, x)


@intrinsic
def log(_: Any, x: Any) -> Any:
    """For x from 1e-300 up."""
    return _lowered(_log, _vector, x)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _lowered(_larger, _vector, a, b)


@intrinsic
def if_negative(_: Any, x: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, x: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, _all(0.0)), then, otherwise)

    return _lowered(build, _vector, x, then, otherwise)


@intrinsic
def lane_sum(_: Any, x: Any) -> Any:
    return _lowered(_folded(lambda builder, a, b: builder.fadd(a, b)), types.float64, x)


@intrinsic
def lane_max(_: Any, x: Any) -> Any:
    return _lowered(_folded(_larger), types.float64, x)

"""Named tuples that compiled code takes by address.

numba hands a tuple from function to function field by field, and each array in it as seven numbers
or more. With the dozens of arrays that a likelihood needs, that is most of what it compiles. Here
the fields are written once into one array of words, and each is read where it is used.
"""

import hashlib
import operator
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import default_manager
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from resight.inference._compile.simd import Table, TableType

_WORD = ir.IntType(64)
_ARRAY = "meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides"


class Packed:
    """A named tuple of integers, C-ordered arrays, and such tuples. Compiled code reads its fields.

    A field that is True or False is a constant there, so each value is compiled separately. An
    index into one of these arrays must not be negative: it does not count from the end.
    """

    def __init__(self, fields: tuple[Any, ...]) -> None:
        _require_layout()
        self._fields, words = fields, list[int]()  # the words hold only the arrays' addresses
        self._numba_type_ = _pack(fields, words)
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data


class FieldsType(types.Type):
    """``layout`` gives each field's name, first word and type."""

    def __init__(self, layout: tuple[tuple[str, int, Any], ...], words: int) -> None:
        self.layout, self.words = layout, words
        super().__init__(f"Fields({', '.join(f'{name}: {kind}' for name, _, kind in layout)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        """A short name for the linker, which is the same in every process."""
        return f"Fields{hashlib.sha256(self.name.encode()).hexdigest()[:16]}", ()

    def find(self, name: str) -> tuple[int, Any]:
        return next(((word, kind) for own, word, kind in self.layout if own == name), (0, None))


class _ArrayType(types.Array):
    """An array in a packed tuple."""

    def __init__(self, dtype: Any, ndim: int, layout: str) -> None:
        super().__init__(dtype, ndim, layout, name=f"Packed({dtype}, {ndim})")


def _pack(fields: Any, words: list[int]) -> FieldsType:
    layout, start = [], len(words)
    for name, field in zip(fields._fields, fields, strict=True):
        word, kind = len(words) - start, numba.int64
        if isinstance(field, tuple):
            kind = _pack(field, words)
        elif isinstance(field, Table):
            kind = TableType(field.shape[1])
            words.append(field.ctypes.data)
        elif isinstance(field, np.ndarray):
            if not field.flags.c_contiguous:
                raise ValueError(f"{name} is not in C order")
            kind = _ArrayType(numba.from_dtype(field.dtype), field.ndim, "C")
            words += [field.size, field.ctypes.data, *field.shape, *field.strides]
        elif isinstance(field, bool):
            kind = types.literal(field)
        else:
            words.append(field.__index__())
        layout.append((name, word, kind))
    return FieldsType(tuple(layout), len(words) - start)


@cache
def _require_layout() -> None:
    """If numba laid arrays out otherwise than `_read` does, compiled code would corrupt memory."""
    if default_manager[numba.float64[:, ::1]]._fields != _ARRAY or numba.intp.bitwidth != 64:
        raise RuntimeError(
            f"resight needs 64-bit Python and another version of numba than {numba.__version__}. "
            "Install the library versions in constraints.txt."
        )


@register_model(FieldsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Tell the compiler that every field may be read ahead of need, and so outside a loop."""
        if isinstance(value, ir.Argument):
            value.attributes.dereferenceable, value.attributes.align = 8 * self.fe_type.words, 8
        return value


register_model(_ArrayType)(models.ArrayModel)


@unbox(FieldsType)
def _unbox(kind: Any, packed: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(packed, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = FieldsType

    def generic_resolve(self, fields: FieldsType, name: str) -> Any:
        return types.unliteral(fields.find(name)[1])


@lower_getattr_generic(FieldsType)
def _read(context: Any, builder: Any, fields: FieldsType, pointer: Any, name: str) -> Any:
    first, kind = fields.find(name)

    def word(k: int) -> Any:
        value = builder.load(builder.gep(pointer, [_WORD(first + k)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, FieldsType):
        return builder.gep(pointer, [_WORD(first)])
    if isinstance(kind, types.Literal):
        return context.get_constant(numba.boolean, kind.literal_value)
    if isinstance(kind, TableType):
        return builder.inttoptr(word(0), context.get_value_type(kind))
    if not isinstance(kind, types.Array):
        return word(0)
    array = ir.Constant(context.get_value_type(kind), None)  # it has no owner, and no counts
    item = context.get_data_type(kind.dtype)
    parts: list[Any] = [(word(0), 2), (_WORD(context.get_abi_sizeof(item)), 3)]
    parts += [(builder.inttoptr(word(1), item.as_pointer()), 4)]
    for axis in range(kind.ndim):
        parts += [(word(2 + axis), [5, axis]), (word(2 + kind.ndim + axis), [6, axis])]
    for value, place in parts:
        array = builder.insert_value(array, value, place)
    return array


def _index(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Read or write one number without numba's tests for negative indices, which cost the most."""
    (kind, indexing, *written), (array, index, *value) = signature.args, arguments
    single = isinstance(indexing, types.Integer)
    kinds = [indexing] if single else list(indexing)
    if (
        context.enable_boundscheck
        or [isinstance(k, types.Integer) for k in kinds] != [True] * kind.ndim
    ):
        plain = signature.replace(args=(kind.copy(), indexing, *written))
        usual = context.get_function(operator.setitem if written else operator.getitem, plain)
        return usual(builder, arguments)
    parts, address = (
        [index] if single else cgutils.unpack_tuple(builder, index),
        builder.extract_value(array, 4),
    )
    for axis, part in enumerate(parts):
        part = context.cast(builder, part, kinds[axis], types.intp)
        if axis == kind.ndim - 1:
            address = builder.gep(address, [part])
        else:
            offset = builder.mul(part, builder.extract_value(array, [6, axis]))
            address = builder.bitcast(
                builder.gep(builder.bitcast(address, cgutils.voidptr_t), [offset]), address.type
            )
    if not written:
        return context.unpack_value(builder, kind.dtype, address)
    number = context.cast(builder, *value, *written, kind.dtype)
    return context.pack_value(builder, kind.dtype, number, address)


for _indexing in types.Integer, types.BaseTuple:
    lower_builtin(operator.getitem, _ArrayType, _indexing)(_index)
    lower_builtin(operator.setitem, _ArrayType, _indexing, types.Any)(_index)

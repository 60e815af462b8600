"""Machine code from numba, kept in the cache folder under a key of all that it was made from.

numba's own cache watches only the file that defines a function, although the machine code also
holds every function and constant that it reaches, and it trusts a file that has been cut short.
"""

import ctypes
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumType
from functools import cache, wraps
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.types import unliteral
from numpy.typing import NDArray

from resight.inference._compile import disk, fields, simd

DOUBLES = numba.types.CPointer(numba.float64)
# No fastmath: it would let fresh and cached code round differently, and one seed give two fits.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_TOOLS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_SETTINGS = numba.config.BOUNDSCHECK, numba.config.OPT


def _reached(thing: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """All that decides what ``thing`` means to compiled code that uses these ``names``."""
    inside: list[Any] = []
    if isinstance(thing, Dispatcher):
        yield sorted(thing.targetoptions.items())
        inside = [thing.py_func]
    elif isinstance(thing, FunctionType) and thing not in seen:
        seen.add(thing)
        yield thing.__module__, thing.__qualname__
        names, scope = tuple(_names(thing.__code__)), thing.__globals__
        inside = [thing.__code__, thing.__defaults__, *(scope[n] for n in names if n in scope)]
        inside += [cell.cell_contents for cell in thing.__closure__ or ()]
    elif isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names, thing.co_varnames
        inside = list(thing.co_consts)
    elif isinstance(thing, ModuleType) and (thing, names) not in seen:
        seen.add((thing, names))
        yield thing.__name__
        if thing.__name__.partition(".")[0] not in ("numpy", "numba"):
            inside = [vars(thing)[name] for name in names if name in vars(thing)]
    elif hasattr(thing, "_defn"):  # an intrinsic, whose code is written by the rest of its file
        yield thing.__name__, Path(inspect.getfile(thing._defn)).read_bytes()
    elif isinstance(thing, numba.types.Type):
        yield str(thing)
        if isinstance(thing, fields.FieldsType):
            yield [Path(inspect.getfile(module)).read_bytes() for module in (fields, simd)]
    elif isinstance(thing, tuple):
        yield len(thing)
        inside = [type(thing), *thing]
    else:
        yield _constant(thing)
    for part in inside:
        yield from _reached(part, seen, names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _constant(thing: Any) -> Any:
    if isinstance(thing, np.ndarray):
        return thing.dtype.str, thing.shape, thing.tobytes()
    if isinstance(thing, EnumType | frozenset):
        return sorted(map(repr, thing))
    if isinstance(thing, Number | str | bytes | np.generic | np.dtype):
        return repr(thing)
    return [getattr(thing, name, None) for name in ("__module__", "__name__", "_fields")]


class _Cache(NullCache):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def _entry(self, signature: Any, codegen: Any) -> Path:
        kinds = numba.core.sigutils.normalize_signature(signature)
        source = list(_reached((self._function, *kinds), set()))
        name = self._function.__name__.strip("_<>")
        return disk.entry(name, source, self._options, codegen.magic_tuple(), _TOOLS, _SETTINGS)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if stored := disk.read(self._entry(sig, target_context.codegen())):
            with suppress(ImportError, AttributeError):  # it names a class that has moved
                return CompileResult._rebuild(target_context, *pickle.loads(stored))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses, which hold in this process only
            disk.write(self._entry(sig, cres.codegen), serialize.dumps(cres._reduce()))


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It takes named tuples `Packed`."""
    code = numba.njit(function, nogil=True, **_OPTIONS)
    code._cache = _Cache(function, _OPTIONS)

    @wraps(function)
    def packing(*arguments: Any) -> Any:
        return code(*(fields.Packed(a) if isinstance(a, tuple) else a for a in arguments))

    vars(packing)["dispatcher"] = code
    return packing


def inner(function: Callable[..., Any], *, inline: bool = False) -> Any:
    """Compile a function that only compiled code calls. It cannot make or return arrays."""
    options = {"forceinline": inline, "no_cpython_wrapper": True, "_nrt": False}
    code = numba.njit(function, **options, **_OPTIONS)
    typed = code.get_call_template
    # numba would compile it again for each constant that it is given.
    code.get_call_template = lambda kinds, named: typed(tuple(map(unliteral, kinds)), named)
    return code


def inlined(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a small function in a hot loop."""
    return inner(function, inline=True)


@cache
def c_function(function: Callable[..., Any], result: Any, *arguments: Any) -> Any:
    """Compile a function with C's conventions, which the sampler can call without Python."""
    options = {"error_model": "numpy", "_nrt": False}
    code = CFunc(function, (arguments, result), {}, options)
    code._cache = _Cache(function, options)
    code.compile()
    return code


LIKELIHOOD = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 3)


def call(function: int, data: int, point: NDArray[Any], gradient: NDArray[Any]) -> float:
    """Call a likelihood in C, given its address and that of its data."""
    return LIKELIHOOD(function)(point.ctypes.data, gradient.ctypes.data, data)


def address_of(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def array_at(address: int, size: int) -> NDArray[np.float64]:
    return np.frombuffer((ctypes.c_double * size).from_address(address))

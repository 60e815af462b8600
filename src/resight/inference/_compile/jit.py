"""Machine code from numba, kept on disk for as long as its source stays the same.

numba's own cache watches only the file that defines a function, although the machine code also
holds every function that it calls. Ours watches this whole folder as well. Compiled code elsewhere
may therefore call compiled code in its own file or in this folder, and no other.
"""

import ctypes
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numpy.typing import NDArray

DOUBLES = numba.types.CPointer(numba.float64)
# No fastmath: it would let fresh and cached code round differently, and one seed give two fits.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:24]


@cache
def _room() -> str:
    return digest(
        *(
            f
            for f in sorted(Path(__file__).parents[2].rglob("*.py"))
            if b"_compile" in f.read_bytes()
        )
    )


class _Cache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), _room()


def _cached(code: Any, function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError):  # if no folder can be written, each process compiles
        code._cache = _Cache(function)
    return code


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return _cached(numba.njit(function, nogil=True, **_OPTIONS), function)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It cannot make or return arrays."""
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a small function in a hot loop."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(function, **options, **_OPTIONS)


@cache
def c_function(function: Callable[..., Any], result: Any, *arguments: Any) -> Any:
    """Compile a function with C's conventions, which the sampler can call without Python."""
    options = {"error_model": "numpy", "_nrt": False}
    code = _cached(CFunc(function, (arguments, result), {}, options), function)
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


def pointer_to(fields: tuple[Any, ...]) -> Any:
    """The type by which a C function takes a named tuple like this one; ``pointer[0]`` reads it."""
    return numba.types.CPointer(numba.typeof(fields))


def packed(fields: tuple[Any, ...]) -> NDArray[np.int64]:
    """A named tuple of arrays, integers and such tuples, laid out as numba holds it in memory.

    It holds the arrays' addresses, so the caller must keep ``fields`` alive.
    """
    words: list[int] = []
    for field in fields:
        if isinstance(field, tuple):
            words += packed(field).tolist()
        elif isinstance(field, np.ndarray):
            words += [0, 0, field.size, field.itemsize, field.ctypes.data]
            words += [*field.shape, *field.strides]
        else:
            words.append(field)
    return np.array(words, np.int64)

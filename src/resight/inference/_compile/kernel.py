"""A likelihood that the tape can call without Python."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numba
import numpy as np
from numpy.typing import NDArray

from resight.inference._compile import jit
from resight.inference._compile.fields import Packed


@dataclass(frozen=True, eq=False)
class Kernel(ABC):
    """A C function of one flat array of rates. Each thread needs its own: see `copy`.

    ``function(flat, gradient, memory)`` returns the log likelihood and writes every element of its
    gradient. It allocates nothing: all else that it reads and writes is in `_memory`.
    """

    function: ClassVar[Callable[..., float]]

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of the flat array."""

    @cached_property
    @abstractmethod
    def _memory(self) -> Any:
        """A named tuple that can be `Packed`."""

    def copy(self) -> Self:
        return replace(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.copy())  # without the addresses of this process

    @cached_property
    def _packed(self) -> Packed:
        return Packed(self._memory)

    @cached_property
    def addresses(self) -> tuple[int, int]:
        """Of the C function, and of its last argument."""
        kinds = numba.float64, jit.DOUBLES, jit.DOUBLES, numba.typeof(self._packed)
        return jit.c_function(type(self).function, *kinds).address, self._packed.address

    def __call__(self, flat: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        """The log likelihood and its gradient."""
        flat, gradient = (
            np.ascontiguousarray(flat, np.float64).reshape(self.size),
            np.empty(self.size),
        )
        return jit.call(*self.addresses, flat, gradient), gradient

"""Arrays by animal and occasion, and dataclasses in which they cannot be changed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


class ReadOnly:
    """Locks the arrays of a frozen dataclass, when it is made and when it is unpickled."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


class Traits(Mapping[str, NDArray[Any]]):
    """Named arrays by animal, none of which can be changed or replaced."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._arrays = dict(arrays)

    def __getitem__(self, name: str) -> NDArray[Any]:
        self._arrays[name].setflags(write=False)
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"Traits: {', '.join(self) or 'none'}"


def last_true(flags: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The index of the last True in each row."""
    return flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1)

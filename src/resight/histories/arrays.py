"""Arrays by animal and occasion, and dataclasses in which they cannot be changed."""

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


def last_true(flags: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The index of the last True in each row."""
    return flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1)

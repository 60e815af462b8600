from typing import NamedTuple

import numpy as np
import pytest

from resight.inference._compile import jit


class Inside(NamedTuple):
    row: np.ndarray
    last: int
    doubled: bool


class Fields(NamedTuple):
    count: int
    cube: np.ndarray
    inside: Inside
    flags: np.ndarray


@jit.compiled
def read_and_write(fields):
    row, cube = fields.inside.row, fields.cube
    cube[1, 0, 2] += row[len(row) - 1]
    fields.flags[1] = not fields.flags[0]
    total = fields.count + cube[1, 2, 3] + cube[1][2, 0] + cube.shape[1] + fields.inside.last
    return total * (2 if fields.inside.doubled else 1)


@pytest.mark.parametrize("doubled", [False, True])
def test_compiled_code_reads_and_writes_what_was_packed(doubled):
    inside = Inside(np.array([5, 100], np.uint32), 7000, doubled)
    ours, pythons = (
        Fields(1, np.arange(24.0).reshape(2, 3, 4), inside, np.zeros(2, bool)) for _ in range(2)
    )
    assert read_and_write(ours) == read_and_write.__wrapped__(pythons) == 7047 * (1 + doubled)
    assert np.array_equal(ours.cube, pythons.cube)
    assert ours.flags.tolist() == [False, True]


def test_an_array_in_another_order_is_refused():
    inside = Inside(np.zeros(2), 0, False)
    with pytest.raises(ValueError, match="cube"):
        read_and_write(Fields(1, np.zeros((4, 3, 2)).T, inside, np.zeros(2, bool)))

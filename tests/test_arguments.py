import numpy as np
import pytest

from resight import InputError
from resight._core import formats
from resight._core.arguments import MOST_SEED, number, probability, whole, whole_numbers


@pytest.mark.parametrize("value", [3, 3.0, np.float32(3), np.int8(3)])
def test_a_whole_number_may_be_of_any_type(value):
    found = whole("chains", value, 2, 64)
    assert (found, type(found)) == (3, int)


def test_a_long_seed_loses_no_digit():
    assert whole("seed", 2**100 + 1, 0, MOST_SEED) == 2**100 + 1


@pytest.mark.parametrize("value", [True, "3", None, [3], np.nan, np.inf, -1, 10**400])
@pytest.mark.parametrize("check", [whole, number])
def test_a_refusal_names_the_argument_and_its_limits(check, value):
    with pytest.raises(InputError, match=r"chains is .* from 0 to 64"):
        check("chains", value, 0, 64)


def test_a_refusal_names_the_element():
    with pytest.raises(InputError, match=r"ages\[1\] is 2.5. Give whole numbers"):
        whole_numbers("ages", [1, 2.5], 0)
    with pytest.raises(InputError, match="target is 1"):
        probability("target", 1)


def test_formats_claim_no_certainty_and_no_negative_zero():
    assert [formats.percent(p) for p in (0, 1e-5, 0.25, 0.9999)] == ["0%", "<0.1%", "25%", ">99.9%"]
    assert [formats.chance(p) for p in (0, 0.25, 1)] == ["under 1%", "25%", "over 99%"]
    row = {"median": -0.001, "lower95": -0.2, "upper95": np.inf}
    assert formats.interval(row, "+.0%") == "+0% (-20% to no limit)"
    assert formats.interval(row | {"median": np.nan}) == "undefined"

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from resight import InputError
from resight.demography import Siler, SilerDraws
from tests.demography.published import AGES, plain_lx, printed_column, printed_curve, vital_rates

curves = st.builds(
    Siler,
    a1=st.floats(0, 1),
    a2=st.floats(0, 0.2),
    a3=st.floats(0, 0.02),
    b1=st.floats(0.01, 3),
    b3=st.floats(0.01, 0.15),
)


@pytest.mark.parametrize("r", [0, 0.046])
@pytest.mark.parametrize(("sex", "tolerance"), [("female", 0.004), ("male", 0.001)])
def test_stolen_barlow_table_4_gives_their_smoothed_mortality(sex, tolerance, r):
    expected = printed_column(sex, "qx_siler", r)
    assert printed_curve(sex, r).qx(AGES) == pytest.approx(expected, abs=tolerance)


@given(curves)
def test_survivorship_mortality_and_hazard_agree(curve):
    lx = plain_lx(curve, np.arange(41))
    assert curve.lx(AGES) == pytest.approx(lx[:-1])
    assert curve.qx(AGES) == pytest.approx(1 - lx[1:] / lx[:-1], abs=1e-9)
    met, _ = quad(lambda x: curve.hazard(x)[0], 0, 12.5)
    assert curve.lx(12.5) == pytest.approx(np.exp(-met))


def test_rates_of_zero_leave_a_constant_hazard():
    assert Siler(0.1, 0.02, 0.03, 0, 0).lx([2]) == pytest.approx(np.exp(-0.3))


def test_extreme_senescence_stays_finite():
    assert Siler(0, 0, 1, 1, 5).qx([200]) == 1


@pytest.mark.parametrize("age", [0, 10])
def test_life_expectancy_is_the_area_under_survivorship(age):
    curve = printed_curve("female", 0)
    area, _ = quad(lambda x: plain_lx(curve, x) / plain_lx(curve, age), age, 40)
    assert SilerDraws(parameters=[curve]).life_expectancy(age) == pytest.approx(area, abs=0.005)


def test_an_open_class_lives_on():
    draws = SilerDraws(parameters=[Siler(0, 0.02, 0, 1, 1)], open_ended=True)
    assert draws.life_expectancy() == pytest.approx(50)


def test_draws_are_checked_and_cannot_be_changed():
    curve = printed_curve("female", 0)
    with pytest.raises(InputError, match=r"is -0\.1\. Give numbers of at least 0"):
        SilerDraws(parameters=[curve._replace(a2=-0.1)])
    with pytest.raises(InputError, match="cannot be paired"):
        SilerDraws(parameters=[curve], rates=vital_rates([0.9, 0.9], 1.0))
    with pytest.raises(ValueError, match="read-only"):
        SilerDraws(parameters=[curve]).parameters[0, 0] = 1


def test_no_public_name_imports_pymc():
    code = "import sys; from resight.demography import *; sys.exit('pymc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

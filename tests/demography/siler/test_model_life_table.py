import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resight import InputError, ModelWarning
from resight.demography import borrow_siler, fit_siler
from resight.demography.siler.model_life_table import INDIAN_RIVER_FEMALES
from tests.demography.published import AGES, FILES, printed_curve, vital_rates


def marked_survival(lx, qx, growth, marked_from=3):
    weights = growth**-AGES * lx
    weights[-1] /= 1 - (1 - qx[-1]) / growth
    return np.average(1 - qx[marked_from:], weights=weights[marked_from:])


def test_the_default_reference_is_the_fit_to_the_females():
    assert fit_siler(FILES["female"]).curve == pytest.approx(INDIAN_RIVER_FEMALES, abs=1e-5)


def test_known_answer():
    curve = INDIAN_RIVER_FEMALES
    assert marked_survival(curve.lx(AGES), curve.qx(AGES), 0.96) == pytest.approx(
        0.918356, abs=1e-6
    )
    draws = borrow_siler(vital_rates([0.918356, 0.94], 0.96))
    powers = np.log(draws.lx[:, 20]) / np.log(curve.lx(20))
    assert powers[0] == pytest.approx(1, abs=1e-4)
    assert powers[1] == pytest.approx(0.284537, abs=1e-6)


@given(st.floats(0.7, 0.99), st.floats(0.002, 0.15), st.integers(0, 8))
def test_each_draw_recovers_its_survival(survival, recruitment, marked_from):
    growth = survival + recruitment
    draws = borrow_siler(
        vital_rates(survival, growth), reference=printed_curve("male", 0), marked_from=marked_from
    )
    found = marked_survival(draws.lx[0], draws.qx[0], growth, marked_from)
    assert found == pytest.approx(survival)
    assert draws.open_ended


def test_a_draw_without_a_solution_is_kept_and_counted():
    with pytest.warns(ModelWarning):
        draws = borrow_siler(vital_rates([0.95, 1.0], 1.05))
    assert (draws.out_of_range, draws.concerns[0].code) == (0.5, "curve_out_of_range")
    assert 0 < draws.qx[1].max() < 0.002


def test_the_caveats_travel_with_the_curve():
    rates = vital_rates(0.94, 0.96, converged=False, warnings=("R-hat is 2.",), simulated=True)
    draws = borrow_siler(rates)
    assert not draws.converged
    for caveat in ("NOT CONVERGED", "R-hat is 2.", "SIMULATED", "apparent", "borrowed"):
        assert caveat in repr(draws)


def test_only_vital_rates_are_accepted():
    with pytest.raises(InputError, match=r"fit\.vital_rates\(\)"):
        borrow_siler("fit.nc")

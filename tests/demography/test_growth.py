import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resight import InputError, ModelWarning
from resight.demography import check_growth, growth_grid
from tests.demography.published import leslie_growth, vital_rates


def growth(first_birth=9, calving_interval=2, survival=0.97, calf_survival=0.94):
    return growth_grid(**locals(), limit_calves=False).growth.item()


def test_reilly_barlow_grid():
    table = growth_grid().table()
    assert len(table) == 6375
    highest = table.pivot_table("growth", "first_birth", "calving_interval", "max").to_numpy()
    expected = [
        [1.08754, 1.06010, 1.04293],
        [1.07318, 1.05009, 1.03526],
        [1.06224, 1.04213, 1.02898],
        [1.05348, 1.03553, 1.02363],
        [1.04618, 1.02989, 1.01896],
    ]
    assert highest == pytest.approx(np.array(expected), abs=1e-5)
    lowest = table.groupby("first_birth")["growth"].min().tolist()
    assert lowest == pytest.approx([0.89119, 0.88702, 0.88341, 0.88020, 0.87728], abs=1e-5)
    assert "6375 combinations" in repr(growth_grid())


def test_reilly_barlow_rules_of_thumb():
    assert growth() - growth(calving_interval=3) == pytest.approx(0.023, abs=5e-4)
    assert growth() - growth(survival=0.96) == pytest.approx(0.010, abs=5e-4)
    assert 0.0065 < growth() - growth(calf_survival=0.84) < 0.0095
    assert growth(11) - growth(13) == pytest.approx(0.009, abs=5e-4)
    assert growth(7) - growth(9) == pytest.approx(0.014, abs=5e-4)


@given(st.integers(2, 30), st.floats(1, 8), st.floats(0.5, 1), st.floats(0.05, 1))
def test_growth_is_the_dominant_eigenvalue(first_birth, interval, survival, calf):
    first_row = np.where(np.arange(1, 51) >= first_birth, 0.5 * survival / interval, 0)
    expected = leslie_growth(first_row, np.r_[calf, np.full(49, survival)])
    assert growth(first_birth, interval, survival, calf) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survival": 97}, "survival is 97. .* 0 to 1"),
        ({"survival": 0.9, "calf_survival": 0.9}, "limit_calves=False"),
        ({"first_birth": 7.5}, "whole number"),
        ({"calving_interval": []}, "at least one value"),
    ],
)
def test_bad_grids_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        growth_grid(**options)


def test_each_draw_meets_the_ceiling_of_its_own_survival():
    check = check_growth(vital_rates([0.97, 0.97, 0.90], [1.08, 1.0, 1.08]))
    assert check.ceiling[0] == pytest.approx(1.08754 + 0.00007, abs=1e-5)
    assert check.p_exceeds == pytest.approx(1 / 3)
    assert check.verdict.startswith("Births alone could")


def test_growth_beyond_births_warns_and_keeps_the_diagnosis():
    rates = vital_rates(0.97, 1.06, converged=False, warnings=("R-hat is 2.",))
    with pytest.warns(ModelWarning, match="cannot give this growth"):
        check = check_growth(rates, first_birth=9, calving_interval=3)
    for caveat in ("NOT CONVERGED", "immigration", "apparent", "R-hat is 2."):
        assert caveat in repr(check)

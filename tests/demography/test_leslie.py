import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resight import InputError
from resight.demography import fecundities, solve_birth_probability
from tests.demography.published import AGES, leslie_growth, printed_column, printed_curve

QX = printed_curve("female", 0).qx(AGES)


@pytest.mark.parametrize(
    ("r", "printed_b", "growth", "exact_b", "late_tolerance"),
    [(0, 0.37, 1.00125, 0.3575, 0.007), (0.046, 0.56, 1.04614, 0.5750, 0.001)],
)
def test_stolen_barlow_table_3(r, printed_b, growth, exact_b, late_tolerance):
    qx = printed_curve("female", r).qx(AGES)
    mx, expected = fecundities(qx, printed_b), printed_column("female", "mx", r)
    assert leslie_growth(mx, 1 - qx) == pytest.approx(growth, abs=1e-4)
    assert solve_birth_probability(qx, np.exp(r)).probability == pytest.approx(exact_b, abs=1e-4)
    assert mx[:19] == pytest.approx(expected[:19], abs=0.001)
    assert mx[19:] == pytest.approx(expected[19:], abs=late_tolerance)


@given(st.floats(0, 1), st.integers(1, 20))
def test_fecundities_follow_the_recursion(b, first_birth):
    calving = np.zeros(41)
    calving[first_birth] = 1
    for age in range(first_birth + 1, 40):
        calving[age] = b * (1 - calving[age - 1])
    expected = 0.5 * (1 - QX) * calving[1:]
    assert fecundities(QX, b, first_birth=first_birth) == pytest.approx(expected)


@pytest.mark.parametrize("open_ended", [False, True])
def test_each_draw_gets_its_own_growth(open_ended):
    qx, growth = np.outer([1, 0.5, 0.2], QX), [0.99, 1.03, 1.0]
    solution = solve_birth_probability(qx, growth, open_ended=open_ended)
    rows = fecundities(qx, solution.probability, open_ended=open_ended)
    found = [leslie_growth(m, p, p[-1] * open_ended) for m, p in zip(rows, 1 - qx, strict=True)]
    assert found == pytest.approx(growth)
    assert solution.out_of_range == 0


def test_impossible_draws_take_the_nearest_bound_and_are_counted():
    solution = solve_birth_probability(QX, [0.5, 1.0, 1.2, 1.3])
    assert solution.probability[[0, 2, 3]].tolist() == [0, 1, 1]
    assert solution.too_slow.tolist() == [True, False, False, False]
    assert solution.out_of_range == 0.75
    assert "50.0% of draws held at 1" in repr(solution)


def test_an_open_class_can_outlast_the_wanted_decline():
    assert solve_birth_probability(np.full(40, 0.01), 0.95, open_ended=True).too_slow


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((QX, 1.2), {}, "birth_probability is 1.2. .* 0 to 1"),
        ((QX, 0.4), {"first_birth": 60}, "first_birth is 60. .* 1 to 39"),
        (([QX, QX], [0.1, 0.2, 0.3]), {}, "one for each draw"),
        ((0.1, 0.4), {}, "at least two ages"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(InputError, match=message):
        fecundities(*arguments, **options)

import numpy as np
import pytest

from resight._core.intervals import estimate, hdi, summarise


@pytest.mark.parametrize("prob", [0.75, 0.95])
@pytest.mark.parametrize("size", [10, 101, 4000])
def test_hdi_is_that_of_arviz(size, prob):
    from arviz_stats.base import array_stats

    draws = np.random.default_rng(size).gamma(2, size=(size, 3, 2))
    expected = array_stats.hdi(draws, prob, axis=0)
    np.testing.assert_array_equal(np.stack(hdi(draws, prob), axis=-1), expected)


def test_tied_intervals_of_counts_do_not_lean_low():
    assert hdi(np.arange(101), 0.5) == (25, 75)


def test_missing_draws_are_left_out():
    draws = np.random.default_rng(1).normal(size=(200, 3))
    draws[100:, 1] = draws[:, 2] = np.nan
    found = summarise(draws)
    assert {name: values[1] for name, values in found.items()} == estimate(draws[:100, 1])
    assert all(np.isnan(values[2]) for values in found.values())


def test_one_draw_and_infinite_draws():
    assert set(estimate([3]).values()) == {3}
    found = estimate([*range(90), *[np.inf] * 10])
    assert (found["median"], found["upper95"]) == (49.5, np.inf)
    assert found["upper75"] < 90

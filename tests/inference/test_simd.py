import numpy as np
import pytest
from numba import njit

from resight.inference._compile import simd


@njit
def apply(values):
    out = np.empty((6, values.shape[1]))
    for k in range(0, values.shape[1], simd.WIDTH):
        x = simd.load(values, 0, k)
        simd.store(out, 0, k, simd.exp(x))
        simd.store(out, 1, k, simd.log(x))
        simd.store(out, 2, k, simd.if_negative(x, 2.0 - x, x * x / 3.0))
        simd.store(out, 3, k, simd.larger(x, 0.5))
        simd.store(out, 4, k, simd.spread(simd.lane_sum(x)))
        simd.store(out, 5, k, simd.spread(simd.lane_max(x)))
    return out


def results(x):
    """Each row of `apply`, for any number of values."""
    return apply(np.pad(x, (0, -len(x) % simd.WIDTH), "edge")[None])[:, : len(x)]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_exp_matches_numpy(rng):
    x = np.concatenate([rng.uniform(-600, 700, 4000), rng.normal(0, 1, 4000), [0, -600, 1e-300, 1]])
    assert results(x)[0] == pytest.approx(np.exp(x), rel=1e-15, abs=0)


def test_exp_of_the_impossible_is_zero():
    assert not results([-601, -1e4, -1e100, -np.inf])[0].any()


def test_log_matches_numpy(rng):
    x = np.concatenate([10 ** rng.uniform(-300, 300, 4000), 1 + rng.normal(0, 1e-9, 4000)])
    x = np.append(x, [1, 0.5, 2**0.5, 2**-0.5])
    assert results(x)[1] == pytest.approx(np.log(x), rel=1e-15, abs=0)


def test_nan_is_not_lost():
    assert np.isnan(results([np.nan])[:4]).all()


def test_arithmetic_and_folds_match_numpy(rng):
    x = rng.normal(size=400)
    _, _, chosen, floored, sums, tops = results(x)
    assert np.array_equal(chosen, np.where(x < 0, 2 - x, x * x / 3))
    assert np.array_equal(floored, np.maximum(x, 0.5))
    assert sums[:: simd.WIDTH] == pytest.approx(x.reshape(-1, simd.WIDTH).sum(axis=1))
    assert np.array_equal(tops[:: simd.WIDTH], x.reshape(-1, simd.WIDTH).max(axis=1))

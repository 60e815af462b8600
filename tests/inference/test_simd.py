import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numba.core.codegen import get_host_cpu_features

from resight.inference._compile import jit, simd

LANES = 16


class Tables(NamedTuple):
    given: simd.Table
    found: simd.Table
    rows: int


@jit.compiled
def apply(tables):
    found, rows = tables.found, tables.rows
    for row in range(rows):
        x = tables.given[row]
        found[row], found[rows + row] = simd.exp(x), simd.log(x)
        found[2 * rows + row] = simd.if_negative(x, 2.0 - x, x * x / 3.0)
        found[3 * rows + row] = simd.larger(x, 0.5)
        found[4 * rows + row], found[5 * rows + row] = simd.lane_sum(x), simd.lane_max(x)


def results(x):
    """Each part of `apply`, for any number of values."""
    given = np.pad(x, (0, -len(x) % LANES), "edge").reshape(-1, LANES)
    rows = len(given)
    apply(tables := Tables(simd.table(rows, LANES, given), simd.table(6 * rows, LANES), rows))
    return np.asarray(tables.found).reshape(6, -1)[:, : len(x)]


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
    assert sums[::LANES] == pytest.approx(x.reshape(-1, LANES).sum(axis=1))
    assert np.array_equal(tops[::LANES], x.reshape(-1, LANES).max(axis=1))


def test_a_processor_with_narrower_registers_gives_the_same_bits(rng, tmp_path):
    features = get_host_cpu_features().split(",")
    narrow = [f.replace("+", "-") if "avx512" in f or "evex" in f else f for f in features]
    np.save(file := tmp_path / "x.npy", x := rng.normal(0, 3, 800))
    script = f"from {__name__} import *; np.save(sys.argv[1], results(np.load(sys.argv[1])))"
    settings = os.environ | {
        "NUMBA_CPU_FEATURES": ",".join(narrow),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    subprocess.run([sys.executable, "-c", script, file], env=settings, check=True)
    assert np.array_equal(np.load(file), results(x), equal_nan=True)

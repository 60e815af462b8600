import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resight.inference import measure


@given(
    seed=st.integers(0, 10**6),
    chains=st.integers(2, 5),
    draws=st.integers(10, 101),
    decimals=st.integers(0, 8),
)
def test_rhat_and_effective_size_are_arvizs(seed, chains, draws, decimals):
    rng = np.random.default_rng(seed)
    walks = rng.normal(size=(chains, draws)).cumsum(axis=1) * rng.random()
    values = (walks + rng.normal(0, rng.uniform(1, 5, (chains, 1)), walks.shape)).round(decimals)
    found = measure({"x": values.ravel()}, np.zeros(values.shape, bool))
    assert found.rhat == pytest.approx(az.rhat(values), rel=1e-9)
    assert found.ess == pytest.approx(az.ess(values, method="bulk"), rel=1e-9)

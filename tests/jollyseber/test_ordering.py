import numpy as np
import pymc as pm
import pytest

import resight as rs
from resight.inference._compile.density import unflattened
from resight.jollyseber.density import density_of
from resight.jollyseber.design.design import make_design
from resight.jollyseber.ordering import largest_first
from tests.jollyseber.cases import plain_study, quiet_fit


def with_gaps(density, seed):
    """A random point, whose first two clusters are empty."""
    point = np.random.default_rng(seed).uniform(-1, 1, density.size)
    unflattened(point, density.parameters)["stick_raw"][:2] = 9
    return point


@pytest.mark.parametrize("model", ["field", "clustered"])
def test_ordering_keeps_each_cluster_and_its_weight(model):
    density = density_of(make_design(plain_study().histories, model))
    for seed in range(5):
        point = with_gaps(density, seed)
        both = density.expand(np.stack([point, largest_first(point, density)]))
        old, new = both["entry"].sum(axis=1)
        order = np.argsort(-old)
        assert (order != np.arange(len(order))).any()
        np.testing.assert_allclose(new, old[order], rtol=1e-4)
        for name in ("entry", "logit_detection", "logit_survival"):
            before, after = both[name]
            np.testing.assert_allclose(after, before[:, order], rtol=1e-4, atol=1e-6)


def test_an_order_that_a_user_insists_on_is_kept():
    histories = plain_study().histories
    model = rs.build_model(histories)
    with model:
        pm.Potential("first_is_empty", -100 * (model["stick_raw"][0] - 9) ** 2)
    density = density_of(make_design(histories, "field"), model)
    point = with_gaps(density, 1)
    assert (largest_first(point, density) == point).all()


def test_every_chain_puts_a_census_in_the_first_cluster():
    rng = np.random.default_rng(1)
    born, years = rng.integers(-10, 15, (200, 1)), np.arange(15)
    alive = (born <= years) & (years < born + rng.geometric(0.05, born.shape))
    census = rs.Histories.from_array(alive[alive.any(axis=1)])
    fit = quiet_fit(census, seed=1, chains=8, draws=50, tune=200)
    # Clusters that are alike can share the animals in any way, but none may be left empty ahead.
    weights = fit.idata["components"]["entry"].sum("occasion").mean("draw")
    assert weights.isel(component=0).min() > 0.3

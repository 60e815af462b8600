import numpy as np
import pytest
from scipy.special import expit

from resight.jollyseber.latent.components import expected_rates
from tests.jollyseber.cases import random_case
from tests.jollyseber.reference import alive_by_occasion


@pytest.mark.parametrize("features", [(), ("intervals", "unsurveyed"), ("intervals", "away")])
@pytest.mark.parametrize("members", [[True, True, True], [True, False, True], [False, True, False]])
def test_expected_rates_follow_the_expected_numbers(features, members):
    case = random_case(1, features, occasions=7, clusters=3)
    world, years = case.world, case.world.intervals
    lives = np.exp(world.unobserved.lives(world.unseen()))[members]
    alive = alive_by_occasion(lives).sum(axis=1)
    survivors = alive[:-1] - lives.sum(axis=(0, 1))[:-1]

    survival, recruitment = expected_rates(case.rates(1).flows(), np.array([members]), years)
    assert survival[0] == pytest.approx((survivors / alive[:-1]) ** (1 / years))
    assert (survival + recruitment)[0] == pytest.approx((alive[1:] / alive[:-1]) ** (1 / years))


def test_yearly_survival_does_not_depend_on_the_interval():
    case = random_case(2, ("intervals",), clusters=1)
    rates = case.changed(logit_survival=np.full((4, 1), 2.0)).rates(1)
    survival, _ = expected_rates(rates.flows(), np.ones((1, 1), bool), case.world.intervals)
    assert survival == pytest.approx(expit(2))


def test_at_one_site_leaving_counts_as_loss_and_arriving_as_recruitment():
    case = random_case(1, ("sites",), clusters=1)
    world = case.world
    alive = world.unobserved.at(world.unseen())[:, 2, 0]
    chosen = np.array([[False, False, True]])  # the component, and then sites A and B
    survival, recruitment = expected_rates(case.rates(1).flows(), chosen, world.intervals)
    assert survival[0] == pytest.approx(expit(world.logit_survival[:, 0]) * world.sites.moves[1, 1])
    assert (survival + recruitment)[0] == pytest.approx(alive[1:] / alive[:-1])

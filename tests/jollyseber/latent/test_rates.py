from dataclasses import replace

import numpy as np
import pytest
from resight.jollyseber.latent.rates import expected_rates
from scipy.special import expit

from tests.jollyseber.cases import random_case
from tests.jollyseber.reference import alive_by_occasion


@pytest.mark.parametrize("features", [(), ("intervals", "unsurveyed"), ("intervals", "away")])
@pytest.mark.parametrize("members", [[True, True, True], [True, False, True], [False, True, False]])
def test_expected_rates_follow_the_expected_numbers(features, members):
    case = random_case(1, features, occasions=7, clusters=3)
    world, years = case.world, case.world.intervals
    # With no surveys nobody is identified, so the unseen lives are all lives.
    unobserved = replace(world, surveyed=np.zeros(7, bool))
    lives = np.exp(unobserved.lives(world.unseen()))[members]
    alive = alive_by_occasion(lives).sum(axis=1)
    survivors = alive[:-1] - lives.sum(axis=(0, 1))[:-1]

    rates = case.rates(1)
    survival, recruitment = expected_rates(rates, rates.alive, np.array([members]))
    assert survival[0] == pytest.approx((survivors / alive[:-1]) ** (1 / years))
    assert (survival + recruitment)[0] == pytest.approx((alive[1:] / alive[:-1]) ** (1 / years))


def test_yearly_survival_does_not_depend_on_the_interval():
    case = random_case(2, ("intervals",), clusters=1)
    rates = case.changed(logit_survival=np.full((4, 1), 2.0)).rates(1)
    survival, _ = expected_rates(rates, rates.alive, np.ones((1, 1), bool))
    assert survival == pytest.approx(expit(2))

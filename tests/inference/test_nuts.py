import numpy as np
import pytest

from resight.inference._compile.nuts import Diverged, run_chains
from resight.jollyseber.density import density_of
from resight.jollyseber.model.design import make_design
from tests.jollyseber.cases import plain_study


def reckless(**options):
    density = density_of(make_design(plain_study().histories, "time"))
    usual = {"tune": 100, "draws": 200, "target_accept": 0.2, "cores": 2, "advance": lambda _: None}
    return run_chains(density, [None] * 2, np.random.SeedSequence(1), **usual | options)


def test_chains_are_given_up_exactly_when_too_many_draws_diverge():
    count = reckless().diverging.sum()
    assert count > 0
    assert reckless(tolerated=count).diverging.sum() == count
    with pytest.raises(Diverged):
        reckless(tolerated=count - 1)


def test_diverging_chains_are_not_run_to_their_end():
    done = []
    with pytest.raises(Diverged):
        reckless(tolerated=0, draws=500_000, advance=done.append)
    assert sum(done) < 500_000

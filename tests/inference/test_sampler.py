"""The sampler on plain PyMC models whose posteriors are known."""

import math
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

from resight.inference import (
    Convergence,
    Reporter,
    density_of_model,
    measure,
    sample,
    sampler_settings,
)
from resight.inference._compile.nuts import Diverged, Run
from resight.inference.sampler import PILOT

NEVER_CLEAN = Convergence(1.03, 500, "x", "x", 0, 1000)


@pytest.fixture(scope="module")
def normal():
    with pm.Model() as model:
        pm.Normal("x", pm.Data("centre", 0.0), [1.0, 10.0, 0.1])
    return density_of_model(model)


@pytest.fixture(scope="module")
def funnel():
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("width", 0, 1.5)), shape=3)
    return density_of_model(model)


def settings(**changes):
    return replace(sampler_settings(1, 4, None, None, None, 2, values_per_draw=1), **changes)


def watch(chains, earlier):
    return None, measure(dict(enumerate(chains.flat.T)), chains.diverging)


class Stages(Reporter):
    def __init__(self):
        super().__init__(None)
        self.left = []

    def stage(self, title, steps=None):
        self.left.append(steps)

    def advance(self, steps):
        self.left[-1] -= steps


def test_draws_have_the_known_mean_and_spread(normal):
    sampled = sample(normal, settings(), watch)
    assert sampled.convergence.clean
    assert sampled.settings["draws"] == 1000
    standard = sampled.chains.flat / [1, 10, 0.1]
    assert standard.mean(axis=0) == pytest.approx(0, abs=0.1)
    assert standard.std(axis=0) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("draws", [20, 21])
def test_growing_chains_are_one_long_run_of_which_only_new_draws_are_examined(normal, draws):
    examined = []

    def examine(chains, earlier):
        examined.append(len(chains.new))
        return chains.combined(earlier, 2 * chains.new), NEVER_CLEAN

    stages = Stages()
    grown = sample(normal, settings(draws=draws), examine, stages)
    whole = sample(normal, settings(draws=4 * draws, longest=1, cores=1), watch)
    assert np.array_equal(grown.chains.points, whole.chains.points[:, 3::4])
    assert np.array_equal(grown.found, 2 * grown.chains.flat)
    assert examined == [4 * draws, *[4 * math.ceil(draws / 2)] * 2]
    assert (grown.settings["draws"], grown.settings["thinning"]) == (4 * draws, 4)
    assert stages.left == [0, 0, 0]


def test_a_pilot_that_changes_nothing_costs_nothing(normal):
    seen = []
    piloted = sample(normal, settings(), watch, pilot=seen.append)
    assert np.array_equal(piloted.chains.points, sample(normal, settings(), watch).chains.points)
    assert np.array_equal(seen[0].points, piloted.chains.points[:, :PILOT])


def test_after_a_pilot_the_chains_go_on_from_where_they_were_with_the_new_datum(normal):
    tidied, seen = [], []

    def tidy(point):
        tidied.append(point)
        return point

    def pilot(chains):
        seen.append(chains)
        return normal.given(centre=3.0)

    sampled = sample(normal, settings(), watch, tidy=tidy, pilot=pilot)
    assert sampled.chains.flat[:, 2].mean() == pytest.approx(3, abs=0.01)
    assert len(seen) == 1
    assert np.array_equal(tidied[4:], seen[0].ends)


@pytest.mark.parametrize(("lower", "restarted"), [(30, 1), (1, 0)])
def test_a_chain_in_a_mode_of_no_weight_starts_again_from_the_others(lower, restarted):
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("modes", pm.math.logaddexp(-((x - 50) ** 2), -((x + 50) ** 2) - lower))
    starts = [np.array([x]) for x in (50.5, -50.5, 49.5, 50.2)]
    sampled = sample(
        density_of_model(model), settings(), watch, pilot=lambda _: None, starts=starts
    )
    assert sampled.settings["restarted"] == restarted
    assert sampled.convergence.converged == bool(restarted)


def test_the_offset_changes_the_draws_but_not_the_seed(normal, monkeypatch):
    found = []
    for offset in "0", "1", "0":
        monkeypatch.setenv("RESIGHT_SEED_OFFSET", offset)
        plan = settings(draws=10, longest=1)
        found.append((plan.seed, sample(normal, plan, watch).chains.flat.sum()))
    assert found[0] == found[2] != found[1]
    assert found[1][0] == 1


def test_divergences_bring_smaller_steps_unless_the_length_is_fixed(funnel):
    fixed = sample(funnel, settings(target_accept=0.2, longest=1), watch)
    assert fixed.convergence.divergences > 2
    assert fixed.settings["target_accept"] == 0.2
    assert sample(funnel, settings(target_accept=0.2), watch).settings["target_accept"] >= 0.95


def reckless(density, draws=300, advance=lambda _: None, **options):
    usual = {"tune": 100, "most": 4 * draws, "target_accept": 0.2, "cores": 2}
    with Run(density, [None] * 2, np.random.SeedSequence(1), **usual) as run:
        return run.until(draws, advance, **options)


def test_chains_are_given_up_exactly_when_too_many_draws_diverge(funnel):
    count = reckless(funnel).diverging.sum()
    assert count > 0
    assert reckless(funnel, tolerated=count).diverging.sum() == count
    with pytest.raises(Diverged):
        reckless(funnel, tolerated=count - 1)


def test_diverging_chains_are_not_run_to_their_end(funnel):
    done = []
    with pytest.raises(Diverged):
        reckless(funnel, 500_000, done.append, tolerated=0)
    assert sum(done) < 500_000


def test_thinning_keeps_a_mark_of_every_divergence(funnel):
    thinned = reckless(funnel, thinning=4)
    assert np.array_equal(thinned.diverging, reckless(funnel).statistics["diverging"])
    chain, transition = np.nonzero(thinned.diverging)
    marked = set(zip(*np.nonzero(thinned.statistics["diverging"]), strict=True))
    assert marked == set(zip(chain, transition // 4, strict=True))

"""A growing catalogue is not taken for a growing population."""

import numpy as np
import pytest

import resight as rs
from resight.jollyseber.results.influx import runs_beyond
from tests.jollyseber.cases import quiet_fit


@pytest.mark.parametrize(
    ("recruits", "runs"),
    [
        ([90, 5, 5, 5, 5, 5, 5, 90], []),  # the two ends lean on the prior
        ([5, 5, 13, 5, 5, 5, 5, 5], []),  # a lucky year for births
        ([5, 5, 40, 5, 5, 5, 5, 5], [(2, 3)]),
        ([5, 15, 15, 15, 15, 5, 5, 5], [(1, 5)]),  # no one year would show it
        ([5, 30, 0, 0, 0, 0, 40, 5], [(1, 2), (6, 7)]),
    ],
)
def test_runs_are_those_that_chance_in_births_cannot_explain(recruits, runs):
    assert runs_beyond(np.array([recruits]), np.full((1, 8), 10.0), 1, 7) == runs


def test_surveys_that_spread_out_are_named_with_the_trend_without_them():
    options = {"residents": 150, "transients": 0, "heterogeneity": "none", "first_year": 2001}
    study = rs.simulate(seed=1, years=15, survival=0.95, recruitment=0.05, detection=0.6, **options)
    seen = study.histories.detections.copy()
    seen[np.random.default_rng(1).random(len(seen)) < 0.35, :7] = False
    histories = rs.Histories.from_array(seen[seen.any(axis=1)], labels=study.histories.labels)
    fit = quiet_fit(histories, model="time", seed=1, chains=2, draws=300)

    concern = {c.code: c for c in fit.concerns}["growing_catalogue"]
    assert (concern.severity, fit.verdict) == ("serious", "unreliable")
    assert {"trend", "projection"} <= set(concern.affects)
    found = fit.summary()["influx"]
    (run,), change = found["runs"], found["trend"]
    assert run["first"] <= 2008 <= run["last"]
    assert change["last"] < run["first"] or change["first"] >= run["last"]
    assert abs(change["change"]["median"]) < 0.2 < fit.trend().change["median"]
    assert fit._with_settings(max_birth_rate=0.8).summary()["influx"] is None


def test_steady_populations_raise_nothing(example_fit, constant_fit):
    for fit in (example_fit, constant_fit):
        assert fit.summary()["influx"] is None

"""Removals, ceilings, catastrophes, and the limits on what can be taken."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from resight import ConvergenceWarning, InputError, ModelWarning, project
from resight.viability import bycatch_limit, pbr
from resight.viability.models.dynamics import Chance
from tests.viability.builders import (
    CURVE,
    NO_CHANCE,
    PATOS,
    YOUNG,
    codes,
    posterior,
    raises_concern,
    rates_of,
    rise_and_fall,
)

LEVEL = rates_of(1, 0)
FROZEN = PATOS | {"calf_survival": 0, "juvenile_survival": 0, "adult_survival": 1, "fecundity": 0}


def path(rates=LEVEL, **settings):
    scenario = {"variation": NO_CHANCE, "years": 4, "runs": 1} | settings
    return project(rates, scenario=scenario).trajectories[0].tolist()


def test_removals_by_number_rate_and_year():
    assert path(removals={"number": 30}) == [100, 70, 40, 10, 0]
    assert path(removals={"rate": 0.5, "from_year": 2, "to_year": 3}) == [100, 100, 50, 25, 25]


def test_removals_fall_on_the_stage_and_sex_named():
    def females(**removal):
        return path(None, stages=FROZEN, removals=removal)[2] / 2

    assert females(number=4, stages="adult") == pytest.approx(28 - 2 * 2)
    assert females(number=4, stages="adult", female_share=1) == pytest.approx(28 - 2 * 4)
    assert females(number=4, stages=["calf", "juvenile"]) == pytest.approx(28)


def test_taking_animals_is_multivariate_hypergeometric():
    chance = Chance(np.random.default_rng(1), on=True)
    taken = chance.take(np.tile([[3], [0], [5], [4]], 20_000), np.full(20_000, 6))
    assert (taken.sum(axis=0) == 6).all()
    exact = stats.multivariate_hypergeom([3, 0, 5, 4], 6)
    assert taken.mean(axis=1) == pytest.approx(exact.mean(), abs=0.03)
    assert np.cov(taken) == pytest.approx(exact.cov(), abs=0.03)


def test_ceiling_holds_animals_of_both_sexes():
    assert path(rates_of(1, 0.1), ceiling=125) == pytest.approx([100, 110, 121, 125, 125])
    settings = {"stages": PATOS | {"fecundity": 0.5}, "ceiling": 120}
    assert project(scenario=settings, runs=100, seed=1).trajectories.max() == 120


def test_catastrophes_strike_as_often_and_as_hard_as_stated():
    event = {"probability": 0.2, "survival": 0.5, "births": 0.1}
    settings = {"catastrophes": event, "variation": NO_CHANCE, "years": 1}
    after = project(rates_of(0.9, 0.1), scenario=settings, seed=1).trajectories[:, 1].round(6)
    assert set(after) == {100, 46}
    assert np.mean(after == 46) == pytest.approx(0.2, abs=0.015)


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
@pytest.mark.parametrize("model", [{"stages": YOUNG}, {"ages": {}}])
def test_catastrophes_reach_structured_models(model):
    rates = rates_of(0.94, 0.05)
    usual = path(rates, **model)[1]
    halved = path(rates, **model, catastrophes={"probability": 1, "survival": 0.5})[1]
    barren = path(rates, **model, catastrophes={"probability": 1, "births": 0})[1]
    assert halved == pytest.approx(usual / 2)
    assert 0.9 * usual < barren < 0.97 * usual


@pytest.mark.parametrize("demographic", [True, False])
def test_runaway_growth_is_held_and_reported(demographic):
    settings = {"removals": {"number": 5}, "variation": {"demographic": demographic}}
    with raises_concern("runaway_growth"):
        result = project(rates_of(0.9, 1e4), scenario=settings, years=400, runs=20, seed=1)
    assert 0 < result.trajectories.min() < result.trajectories.max() <= 5e8
    assert result.summary()["p_decline"] == 0


UNIT = st.floats(0, 1)


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
@given(UNIT, UNIT, st.floats(0.001, 2), st.integers(0, 500), st.floats(0, 50), st.integers(0, 2))
@example(s2=0, s3=0, f=0.0078, animals=100, number=0, model=2)
@example(s2=0, s3=0, f=0.0078, animals=100, number=0, model=1)
def test_any_rates_give_whole_counts_and_probabilities(s2, s3, f, animals, number, model):
    stages = {"calf_survival": 0.8, "juvenile_survival": s2, "marked": ["calf", "adult"]}
    settings = [{}, {"stages": stages}, {"ages": {}}][model]
    settings |= {"removals": {"number": number}, "ceiling": 800, "years": 6}
    try:
        result = project(rates_of(s3, f, animals, draws=3), scenario=settings, runs=9, seed=1)
    except InputError as error:
        # The one refusal allowed, and only where hardly an animal lives to be marked.
        if "marked classes hold almost none" in str(error) and min(s2, s3) < 0.1:
            return
        raise
    assert (result.trajectories >= 0).all()
    assert (result.trajectories % 1 == 0).all()
    assert result.trajectories[:, 1:].max() <= 800
    summary = result.summary()
    assert 0 <= summary["p_decline_80"] <= summary["p_decline_30"] <= summary["p_decline"] <= 1
    assert np.isfinite(summary["r_mean"])


def test_a_collapse_too_fast_for_any_birth_rate_is_held_at_the_bound():
    with raises_concern("births_at_minimum"):
        result = project(rates_of(0, 0.0078), scenario={"ages": {"siler": CURVE}}, runs=9, seed=1)
    assert result.summary()["adjusted"]["birth_probability_at_zero"] == 1


def test_a_start_cannot_be_scaled_from_marked_stages_that_nobody_reaches():
    stages = {"calf_survival": 0.8, "juvenile_survival": 0, "marked": ["calf", "adult"]}
    with pytest.raises(InputError, match="marked classes hold almost none"):
        project(rates_of(0, 0.0078), scenario={"stages": stages}, runs=9, seed=1)


def test_pbr_of_wade_1998():
    result = pbr(1000, cv=0.3, recovery_factor=0.5)
    assert result.minimum_abundance == pytest.approx(781.0, abs=0.1)
    assert result.limit == pytest.approx(7.81, abs=0.005)
    draws = np.random.default_rng(0).lognormal(np.log(1000), np.sqrt(np.log(1.09)), 100_000)
    assert pbr(draws).limit == pytest.approx(7.81, abs=0.05)


@pytest.mark.parametrize(
    ("group", "share", "unmarked"),
    [("resident", 1, "not counted"), ("all", 0.8, "counted"), ("total", 1, "counted")],
)
def test_pbr_says_whose_abundance_it_rests_on(group, share, unmarked):
    rates = posterior(group=group)
    result = project(rates, scenario={"pbr": {}, "marked_share": share}, runs=5, seed=1)
    words = f"Nmin is of the group '{group}' in 2010, with unmarked animals {unmarked}"
    assert words in " ".join(str(result).split())
    assert (words in str(pbr(rates))) == (share == 1)
    assert "Nmin is of" not in str(pbr(rates.abundance))


def test_the_bycatch_limit_warns_as_the_projection_does():
    rates = rise_and_fall(warnings=("The fit has a doubt.",))
    options = {"scenario": {"quasi_extinction": 100}, "years": 10, "runs": 100, "seed": 1}
    raised = []
    for function in (project, bycatch_limit):
        with pytest.warns(ModelWarning) as caught:
            result = function(rates, **options)
        raised.append(
            ([str(each.message) for each in caught], codes(result) - {"generation_unknown"})
        )
    assert raised[0] == raised[1]
    assert raised[0][1] == {"stated_1", "growth_changed", "starts_quasi_extinct"}
    assert all(warning in str(result) for warning in result.warnings)


def test_takes_at_pbr_exceed_the_true_limit_with_a_chance_of_a_fifth():
    draws = np.random.default_rng(0).lognormal(np.log(1000), np.sqrt(np.log(1.09)), 100_000)
    for takes, wanted in ((0, 0), (7.81, 0.2), (10, 0.5)):
        assert pbr(1000, cv=0.3, takes=takes).p_takes_exceed == pytest.approx(wanted, abs=0.001)
        assert pbr(draws, takes=takes).p_takes_exceed == pytest.approx(wanted, abs=0.005)
    assert "10 a year, above PBR" in str(pbr(draws, takes=10))
    assert pbr(draws).p_takes_exceed is None


def test_pbr_from_rates_carries_their_marks_and_matches_the_scenario():
    rates = posterior(simulated=True)
    assert "SIMULATED" in str(pbr(rates))
    settings = {"pbr": {"recovery_factor": 0.1}, "marked_share": 0.5}
    found = project(rates, scenario=settings, runs=10).summary()["pbr"]
    assert found["limit"] == pytest.approx(np.percentile(rates.abundance, 20) * 2 * 0.02 * 0.1)


@pytest.mark.parametrize(
    ("abundance", "options", "message"),
    [
        (1000, {}, "needs the uncertainty"),
        ([900, 1000], {"cv": 0.3}, "Leave out cv"),
        (1000, {"cv": 0.3, "recovery_factor": 2}, "'recovery_factor' is 2"),
        (np.ones((5, 4)), {}, "one year"),
    ],
)
def test_pbr_refuses_what_would_mislead(abundance, options, message):
    with pytest.raises(InputError, match=message):
        pbr(abundance, **options)


def test_bycatch_limit_of_a_certain_population_is_its_surplus():
    settings = {"variation": NO_CHANCE, "goal": {"ratio": 1}}
    found = bycatch_limit(rates_of(0.95, 0.0875), scenario=settings, runs=1)
    assert found.limit == 3.7
    assert found.table()["p_goal"].tolist() == (found.table()["bycatch"] <= 3.75).tolist()


def test_bycatch_limit_holds_in_an_independent_projection():
    rates = rates_of(0.95, np.random.default_rng(0).normal(0.08, 0.005, (2000, 1)), 300, draws=2000)
    settings = {"goal": {"ratio": 1, "probability": 0.8}, "years": 20}
    limit = bycatch_limit(rates, scenario=settings, runs=4000, seed=1).limit
    below, at, above = (
        project(rates, scenario=settings | {"removals": {"number": n * limit}}, seed=2).summary()
        for n in (0.85, 1, 1.15)
    )
    assert at["p_goal"] == pytest.approx(0.8, abs=0.025)
    assert below["goal"]["met"]
    assert not above["goal"]["met"]


def test_the_error_of_the_limit_is_its_scatter_between_seeds():
    settings = {"goal": {"ratio": 1, "probability": 0.8}, "years": 5, "runs": 200}
    settings["max_birth_rate"] = 0.2
    found = [
        bycatch_limit(rates_of(0.9, 0.135, 200), scenario=settings, seed=seed).summary()
        for seed in range(25)
    ]
    scatter = np.std([each["limit"] for each in found], ddof=1)
    assert np.mean([each["mc_error"] for each in found]) == pytest.approx(scatter, rel=0.5)


def test_no_limit_is_given_when_the_goal_is_already_missed():
    with pytest.warns(ConvergenceWarning):
        found = bycatch_limit(posterior(converged=False), runs=200, seed=1)
    assert found.limit is None
    assert str(found).startswith("NOT CONVERGED")
    assert "Bycatch limit: none" in str(found)


def test_a_goal_that_no_bycatch_can_break_is_refused():
    settings = {"stages": PATOS, "bycatch_limit": {"stages": "calf"}, "goal": {"ratio": 0.1}}
    with pytest.raises(InputError, match="however many"):
        bycatch_limit(scenario=settings, years=2, runs=10, seed=1)

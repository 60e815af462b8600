"""The three population models against matrix powers, moments and their hand-offs."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from resight import InputError, demography, project
from resight.demography import analyse_matrix, leslie_matrix, stage_matrix
from resight.viability import read_scenarios
from tests.viability.builders import (
    CURVE,
    NO_CHANCE,
    PATOS,
    YOUNG,
    posterior,
    raises_concern,
    rates_of,
)

# These test arithmetic, on rates that need not be plausible.
pytestmark = pytest.mark.filterwarnings("ignore::resight.ModelWarning")
MODELS = {"unstructured": {}, "stages": {"stages": YOUNG}, "ages": {"ages": {}}}
GIVEN_AGES = {"siler": CURVE, "birth_probability": 0.56, "initial_females": 100}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def by_powers(matrix, start, years):
    return [(np.linalg.matrix_power(matrix, t) @ start).sum() for t in range(years + 1)]


def patos_matrix():
    return stage_matrix(**{key: PATOS[key] for key in PATOS if key != "initial_females"})


def leslie(qx, birth_probability, open_ended=False):
    row = demography.fecundities(qx, birth_probability, open_ended=open_ended)
    return leslie_matrix(survival=1 - qx, fecundity=row, open_last=open_ended)


def test_unstructured_without_chance_is_the_power_of_lambda():
    rates = rates_of([0.9, 0.8], [0.15, 0.1], intervals=[1, 3])
    result = project(rates, scenario={"variation": NO_CHANCE}, runs=2)
    multiplier = (1.05 * 0.9**3) ** (1 / 4)
    assert result.trajectories[0] == pytest.approx(100 * multiplier ** np.arange(61))


def test_stages_without_chance_are_the_matrix_power():
    table = project(scenario={"stages": PATOS, "variation": NO_CHANCE}, runs=2).table()
    females = by_powers(patos_matrix(), [4, 12, 28], 60)
    assert table["females_median"].tolist() == pytest.approx(females)
    assert (table["median"] / 2).tolist() == pytest.approx(females)


def test_ages_without_chance_are_the_matrix_power():
    result = project(scenario={"ages": GIVEN_AGES, "variation": NO_CHANCE}, runs=2)
    matrix = leslie(demography.Siler(**CURVE).qx(np.arange(40)), 0.56)
    start = 100 * analyse_matrix(matrix).stable_structure
    assert result.trajectories[0] / 2 == pytest.approx(by_powers(matrix, start, 60))
    assert np.exp(result.r[0]) == pytest.approx(1.04614, abs=1e-4)


def test_ages_with_an_open_class_and_removals_are_the_matrix_power():
    curve = demography.borrow_siler(rates_of(0.94, 0.05))
    removal = {"rate": 0.1, "ages": [9, 99]}
    settings = {"ages": {"birth_probability": 0.4}, "removals": [removal], "variation": NO_CHANCE}
    result = project(curve, scenario=settings, runs=2)
    matrix = leslie(curve.qx[0], 0.4, open_ended=True)
    analysis = analyse_matrix(matrix)
    start = 100 * analysis.stable_structure / analysis.stable_structure[3:].sum()
    spared = np.diag(np.where(np.arange(40) >= 9, 0.9, 1))
    assert result.trajectories[0] == pytest.approx(by_powers(spared @ matrix, start, 60))

    columns = analysis.elasticity.sum(axis=0)
    expected = [columns[0], columns[1:8].sum(), columns[8:].sum(), analysis.elasticity[0].sum()]
    # Column 8 holds the last year of survival before the first birth at 9.
    expected[1:3] = expected[1] + columns[8], expected[2] - columns[8]
    assert [row["median"] for row in result.summary()["elasticities"]] == pytest.approx(expected)


def test_stage_elasticities_and_rounded_start_of_fruet_2021():
    stages = PATOS | {"initial_females": 44}
    adults = [{"rate": 1, "stages": "adult"}]
    rows = project(scenario={"stages": stages}, runs=2).summary()["elasticities"]
    assert [row["median"] for row in rows] == pytest.approx([0.03, 0.1194, 0.8506, 0.03], abs=0.001)
    rounded, listed = (
        project(scenario={"stages": each, "removals": adults}, runs=20, seed=1)
        for each in (stages, PATOS)
    )
    assert np.array_equal(rounded.trajectories, listed.trajectories)


@each_model
def test_joint_draws_give_flat_trajectories_until_one_rate_is_shuffled(model):
    rng = np.random.default_rng(0)
    # Below 0.932, replacing the dead would take more than a calf every other year.
    survival = rng.uniform(0.935, 0.96, (200, 1))
    joint = rates_of(survival, 1 - survival)
    shuffled = replace(joint, recruitment=rng.permutation(joint.recruitment))
    flat, spread = (
        project(rates, scenario=model | {"variation": NO_CHANCE}, runs=200, seed=1)
        for rates in (joint, shuffled)
    )
    assert flat.trajectories / flat.trajectories[:, :1] == pytest.approx(1, abs=1e-9)
    assert flat.summary()["p_decline"] == 0
    assert np.std(spread.trajectories[:, -1] / spread.trajectories[:, 0]) > 0.3


@each_model
def test_each_run_starts_from_the_abundance_of_its_own_draw(model):
    recruitment = np.linspace(0.04, 0.06, 200)
    rates = rates_of(0.94, recruitment[:, None], 10_000 * recruitment**2 * 10)
    result = project(rates, scenario=model | {"variation": NO_CHANCE}, runs=400, seed=1)
    assert np.sort(result.r) == pytest.approx(np.repeat(np.log(rates.growth), 2))
    assert np.corrcoef(result.r, result.trajectories[:, 0])[0, 1] > 0.99


@each_model
def test_demographic_chance_leaves_the_expectation_alone(model):
    rates = rates_of(0.94, 0.05, 31)
    settings = model | {"years": 20, "removals": [{"number": 0.3}, {"rate": 0.01}]}
    settings["quasi_extinction"] = 0
    expected = project(rates, scenario=settings | {"variation": NO_CHANCE}, runs=1).trajectories[0]
    runs = project(rates, scenario=settings, runs=10_000, seed=1).trajectories
    assert np.all(np.abs(runs.mean(axis=0) - expected) <= 4 * runs.std(axis=0) / 100 + 1e-9)
    assert runs[:, -1].std() > 3


def test_unstructured_year_is_binomial_plus_poisson():
    after = project(rates_of(0.8, 0.3), years=1, runs=40_000, seed=1).trajectories[:, 1]
    assert after.var() == pytest.approx(100 * 0.8 * 0.2 + 30, rel=0.03)


def test_study_years_are_resampled_in_pairs_by_their_length():
    rates = rates_of([0.9, 0.5], [0.1, 0.3], intervals=[1, 3])
    settings = {"variation": {"demographic": False}, "years": 1}
    after = project(rates, scenario=settings, seed=1).trajectories[:, 1].round(6)
    assert set(after) == {100, 80}
    assert np.mean(after == 80) == pytest.approx(0.75, abs=0.02)


def test_adult_survival_takes_the_draws_yearly_spread():
    stages = YOUNG | {"fecundity": 0, "initial_females": [0, 0, 500]}
    settings = {"stages": stages, "variation": {"demographic": False}, "years": 1}
    runs = project(rates_of([0.86, 0.94], 0.1), scenario=settings, seed=1).trajectories
    assert (runs[:, 1].mean(), runs[:, 1].std()) == pytest.approx((900, 40), abs=2)


@each_model
def test_without_any_variation_all_runs_agree(model):
    settings = model | {"variation": NO_CHANCE | {"parameter": False}}
    result = project(posterior(), scenario=settings, runs=5)
    assert np.ptp(result.trajectories, axis=0).max() == 0
    assert result.r[0] == pytest.approx(np.log(posterior().growth).mean(), abs=0.001)


@pytest.mark.parametrize("model", ["stages", "ages"])
def test_unmarked_animals_are_added_to_those_the_fit_counts(model):
    settings = MODELS[model] | {"variation": NO_CHANCE, "marked_share": 0.8}
    first = project(rates_of(0.94, 0.05), scenario=settings, runs=2).table().iloc[0]
    assert first["marked_median"] == pytest.approx(100)
    assert 125 < first["median"] < 160
    assert first["females_median"] == pytest.approx(first["median"] / 2)


@pytest.mark.parametrize(
    ("model", "too_fast", "too_slow"),
    [
        ({"stages": YOUNG}, "fecundity_at_maximum", "fecundity_at_zero"),
        ({"ages": {"siler": CURVE}}, "birth_probability_at_one", "birth_probability_at_zero"),
    ],
)
def test_draws_out_of_range_are_kept_at_the_bound_and_counted(model, too_fast, too_slow):
    survival = np.repeat([[0.94, 0.94], [0.94, 0.94], [0.99, 0.5]], [100, 60, 40], axis=0)
    rates = rates_of(survival, np.repeat([0.06, 0.3, 0], [100, 60, 40])[:, None])
    with raises_concern("births_at_maximum", "births_at_minimum"):
        result = project(rates, scenario=model, runs=200, seed=1)
    adjusted = result.summary()["adjusted"]
    assert (adjusted[too_fast], adjusted[too_slow]) == (0.3, 0.2)
    assert len(result.r) == 200
    assert result.r.max() < np.log(1.1)


def test_a_projection_by_age_has_the_good_and_bad_years_of_the_fit():
    rates = rates_of([0.98, 0.88], [0.08, 0.06])
    settings = {"ages": {}, "variation": {"demographic": False}, "years": 1}
    runs = project(rates, scenario=settings, runs=400, seed=1).trajectories
    growth = np.unique((runs[:, 1] / runs[:, 0]).round(9))
    assert growth == pytest.approx([0.94, 1.06], abs=0.015)
    assert growth.mean() == pytest.approx(rates.growth[0], abs=0.002)


def test_siler_draws_are_one_call_and_match_the_scenario_setting():
    rates = posterior()
    direct = project(demography.borrow_siler(rates), runs=100, seed=1)
    named = project(rates, scenario="ages-borrowed", runs=100, seed=1)
    assert np.array_equal(direct.trajectories, named.trajectories)
    assert "borrowed" in str(direct)


def test_a_scenario_cannot_contradict_siler_draws():
    curve = demography.borrow_siler(posterior())
    with pytest.raises(InputError, match="own mortality"):
        project(curve, scenario={"stages": YOUNG})
    with pytest.raises(InputError, match="other years"):
        project(curve, scenario={"window": [2000, 2005]})


def test_ages_at_death_are_one_setting_and_keep_the_fits_growth():
    rates, (scenario,) = posterior(), read_scenarios("ages-at-death")
    result = project(rates, scenario=scenario, runs=400, seed=1)
    summary = result.summary()
    assert summary["converged"]
    assert max(summary["adjusted"].values()) < 0.2
    assert np.median(result.r) == pytest.approx(np.median(np.log(rates.growth)), abs=0.001)
    assert any("stolen2003_table3_females.csv" in text for text in summary["assumptions"])


def test_projecting_never_imports_pymc():
    code = (
        "import sys, resight; resight.viability.read_scenarios('ages-at-death');"
        "resight.project(scenario='ages-from-curve', runs=5); sys.exit('pymc' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

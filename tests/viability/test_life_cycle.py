"""The matrix of a life cycle, against the simulator's truth and a matrix written out in full."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from resight import InputError, plots, project
from resight.demography.cycle import LifeCycleDraws
from resight.simulation.life_cycle import LifeCycle
from resight.viability import read_scenarios
from tests.viability.builders import NO_CHANCE, raises_concern, rates_of

TRUE, AGES, DRAWS = LifeCycle(), np.arange(101), 100
STEADY = {"variation": NO_CHANCE, "runs": DRAWS, "years": 10}
pytestmark = pytest.mark.filterwarnings("ignore::resight.ModelWarning")


def cycle_of(survival=0.95, recruitment=TRUE.growth - 0.95, **changes):
    """The simulator's default life cycle, as draws without uncertainty."""
    rates = rates_of(survival, recruitment, 1000, draws=DRAWS, simulated=True)
    rows = {
        "survival": TRUE.survival_at(AGES),
        "male_survival": TRUE.survival_at(AGES),
        "chance": TRUE.calving,
        "first_birth": (AGES[:28] >= TRUE.first_birth) * TRUE.maturing,
        "_births_by_year": np.ones(len(rates.labels)),
    }
    draws = {name: np.tile(row, (DRAWS, 1)) for name, row in rows.items()}
    evidence = {"_unseen": AGES < 0, "_guessed": AGES < 0, "_sources": {}}
    return LifeCycleDraws(rates=rates, _births_cv=np.zeros(DRAWS), **draws | evidence | changes)


def medians(cycle):
    return cycle.table().set_index("quantity")["median"]


def growth_in_full(survival, last_age):
    """Lambda with a class for every age and every wait since the last calf; wait 0 is no calf."""
    matrix = np.zeros((len(survival), 5, len(survival), 5))
    for age, wait in np.ndindex(len(survival) - 1, 5):
        first = TRUE.maturing * (age + 1 >= TRUE.first_birth)
        birth = (TRUE.calving[wait - 1] if wait else first) * (age + 1 <= last_age)
        matrix[age + 1, 1, age, wait] += survival[age] * birth
        matrix[age + 1, wait and min(wait + 1, 4), age, wait] += survival[age] * (1 - birth)
        matrix[0, 0, age, wait] += survival[age] * birth / 2
    return np.linalg.eigvals(matrix.reshape(5 * len(survival), -1)).real.max()


def test_the_matrix_has_the_simulators_true_values():
    found, truth = medians(cycle_of()), TRUE.truth().set_index("quantity")["value"]
    for name in ("growth", "interval", "first_birth"):
        assert found[name] == pytest.approx(truth[name], abs=1e-4)
    stable = TRUE.stable_ages()
    juveniles = np.average(TRUE.survival_at(AGES[1:9]), weights=stable[1:9])
    assert found["juvenile_survival"] == pytest.approx(juveniles, abs=1e-5)
    assert found["births"] == pytest.approx(2 * stable[0] / stable[9:].sum(), rel=1e-3)


@pytest.mark.parametrize(("ageing", "last_age"), [(0.1, None), (0, 25)])
def test_old_age_and_the_end_of_calving(ageing, last_age):
    survival = TRUE.survival_at(AGES) * np.exp(-0.002 * np.expm1(ageing * AGES))
    cycle = cycle_of(last_age=last_age)
    cycle = replace(cycle, survival=np.tile(survival, (DRAWS, 1)))
    expected = growth_in_full(survival[:70], last_age or 70)
    assert medians(cycle)["growth"] == pytest.approx(expected, abs=1e-5)


def test_females_past_the_last_age_are_not_mature():
    summary = project(cycle_of(last_age=25), scenario=STEADY).summary()
    weights = np.cumprod(np.r_[1, TRUE.survival_at(AGES[:-1]) / np.exp(summary["r_mean"])])
    breeding = 1000 * weights[9:26].sum() / weights.sum()
    assert summary["iucn"]["d"]["mature"]["median"] == pytest.approx(breeding)


def test_a_steady_projection_grows_at_lambda_and_its_elasticities_are_slopes():
    cycle = cycle_of()
    result = project(cycle, scenario=STEADY | {"variation": NO_CHANCE | {"parameter": False}})
    assert result.trajectories[0] == pytest.approx(1000 * TRUE.growth ** np.arange(11), rel=1e-4)
    stages = {"calf": AGES < 1, "juvenile": (AGES >= 1) & (AGES < 9), "adult": AGES >= 9}
    nudged = {
        f"{name}_survival": replace(cycle, survival=cycle.survival * (1 + 1e-6 * ages))
        for name, ages in stages.items()
    } | {"fecundity": replace(cycle, female_share=0.5 * (1 + 1e-6))}
    for row in result.summary()["elasticities"]:
        slope = (medians(nudged[row["rate"]])["growth"] / medians(cycle)["growth"] - 1) / 1e-6
        assert row["median"] == pytest.approx(slope, rel=1e-3)
    assert result.summary()["iucn"]["generation_time"] == pytest.approx(1 / slope, rel=1e-3)


@pytest.mark.parametrize(
    ("stage", "ages"), [("calf", slice(1)), ("juvenile", slice(1, 9)), ("adult", slice(9, None))]
)
def test_a_removal_falls_on_its_stage(stage, ages):
    result = project(cycle_of(), scenario=STEADY | {"removals": {"rate": 1, "stages": stage}})
    left = 1000 * TRUE.growth * (1 - TRUE.stable_ages()[ages].sum())
    assert result.trajectories[0, 1] == pytest.approx(left, rel=1e-3)


def test_good_and_bad_years_keep_the_mean_rates():
    cycle = replace(cycle_of([0.7, 0.97, 0.98, 0.99]), _births_cv=np.full(DRAWS, 0.4))
    scenario = {"years": 1, "runs": 20_000, "variation": {"demographic": False}}
    after = project(cycle, scenario=scenario | {"generation_time": 1}, seed=1).trajectories[:, 1]
    assert after.std() > 50
    assert abs(after.mean() - 1000 * TRUE.growth) < 4 * after.std() / np.sqrt(len(after))


def test_a_window_takes_its_own_years_survival_and_births():
    births = np.tile([0.3, 0.3, 0.1, 0.1], (DRAWS, 1))
    cycle = cycle_of([0.97, 0.97, 0.93, 0.93], _births_by_year=births)
    summary = project(cycle, scenario=STEADY | {"window": (2007, 2009)}).summary()
    found = {row["quantity"]: row["median"] for row in summary["life_cycle"]["rates"]}
    assert found["adult_survival"] == pytest.approx(0.93, abs=1e-5)
    assert found["interval"] == pytest.approx(2 * medians(cycle)["interval"])
    with pytest.raises(InputError, match="does not cover"):
        project(replace(cycle, _births_by_year=None), scenario={"window": (2007, 2009)})


def test_males_that_die_sooner_leave_more_females():
    males = np.tile(np.where(AGES < 5, TRUE.survival_at(AGES), 0.9), (DRAWS, 1))
    table = project(cycle_of(male_survival=males), scenario=STEADY).table()
    stable = TRUE.stable_ages()
    per_female = (stable * (0.9 / 0.95) ** (np.arange(len(stable)) - 5).clip(0)).sum()
    assert table["females_median"][0] == pytest.approx(1000 / (1 + per_female), rel=1e-3)


def test_lacking_rates_are_named_until_they_are_stated():
    cycle = cycle_of(first_birth=None, _no_first_birth="No sexes.", _unseen=AGES < 5)
    assert "Calf survival: no animal" in str(cycle)
    stated = {"first_birth": 9, "calf_survival": 0.8, "juvenile_survival": 0.9}
    for key in stated:
        others = {name: value for name, value in stated.items() if name != key}
        with pytest.raises(InputError, match=f"state {key}") as refusal:
            project(cycle, scenario={"life_cycle": others})
        assert not any(name in str(refusal.value) for name in others)
    result = project(cycle, scenario=STEADY | {"life_cycle": stated})
    same = LifeCycle(ages=(0, 1, 9), survival=(0.8, 0.9, 0.95), first_birth=9, maturing=1)
    assert np.exp(result.r) == pytest.approx(same.growth, abs=1e-4)
    assert str(result).count("stated in the scenario") == 3
    assert sum("\N{DAGGER}" in text.get_text() for text in plots.life_cycle(result).texts) == 4


def test_priors_and_a_gap_in_growth_are_warned_of():
    with raises_concern("growth_gap", "ages_from_prior"):
        result = project(cycle_of(recruitment=0.1, _guessed=AGES == 0), scenario=STEADY)
    sources = [row["source"] for row in result.summary()["life_cycle"]["rates"]]
    assert sources[:3] == ["prior", "data", "data"]


@pytest.mark.parametrize(
    ("source", "scenario", "message"),
    [
        (rates_of(0.95, 0.05), "life-cycle", "needs a fit with survival by age and a calving fit"),
        (cycle_of(), {"ages": {}}, "would go unused"),
        (cycle_of(), {"ages": {}, "life_cycle": {}}, "different models"),
        (cycle_of(last_age=20), {"life_cycle": {"first_birth": 21}}, "calving ends at 20"),
        (cycle_of(), {"life_cycle": {"calf_survival": {"mean": 0.8, "annual_sd": 0.1}}}, "Remove"),
    ],
    ids=range(5),
)
def test_refusals(source, scenario, message):
    with pytest.raises(InputError, match=message):
        project(source, scenario=scenario)


def test_scenario_format_2_stays_readable():
    (scenario,) = read_scenarios(Path(__file__).with_name("scenario-format-2.toml"))
    summary = project(cycle_of(), scenario=scenario, seed=1).summary()
    assert summary["life_cycle"]["adult_age"] == 7
    young = TRUE.stable_ages()[:2].sum()
    assert 1000 < summary["initial"]["median"] < 1000 / (1 - 2 * young)

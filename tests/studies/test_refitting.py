import numpy as np
import pandas as pd
import pytest

import resight
from resight import InputError
from resight._core.bundled import DATA
from resight.studies import Refits

# Small and edited studies raise concerns that are not the subject here.
pytestmark = pytest.mark.filterwarnings(
    "ignore::resight.ModelWarning", "ignore::resight.DataWarning"
)

SAMPLING = {"chains": 2, "draws": 500}


@pytest.fixture(scope="module")
def histories():
    design = {"years": 6, "survival": 0.8, "recruitment": 0.2, "detection": 0.8, "scale": 2}
    return resight.simulate(seed=1, heterogeneity="none", **design).histories


@pytest.mark.filterwarnings("ignore::resight.ConvergenceWarning")
def test_animals_that_had_lived_raise_survival(histories, tmp_path):
    lost = [name for name, last in zip(histories.ids, histories.last, strict=True) if last < 4]
    scenarios = {"observed": histories, "lived": histories.edit(survived=lost)}
    fits = resight.refit(scenarios, seed=1, workers=1, directory=tmp_path, **SAMPLING)
    assert list(fits) == list(scenarios)
    assert fits["lived"].histories.edits
    survival = fits.summary.query("quantity == 'survival'").set_index("scenario")
    assert survival.loc["observed", "median"] == pytest.approx(0.8, abs=0.05)
    assert survival.loc["lived", "median"] > survival.loc["observed", "upper95"]
    assert "simulated" in repr(fits)

    alone = resight.fit(histories, seed=fits["observed"].seed, **SAMPLING)
    assert alone.abundance().equals(fits["observed"].abundance())
    assert resight.refit(scenarios, directory=tmp_path, **SAMPLING).summary.equals(fits.summary)
    with pytest.raises(InputError, match="'lived' made with other data"):
        resight.refit({"lived": histories.edit(survived=lost[0])}, directory=tmp_path, **SAMPLING)


def test_covariates_reach_the_worker_and_a_short_run_warns(histories, tmp_path):
    effort = pd.DataFrame({"year": histories.labels, "effort": [3, 1, 4, 1, 5, 9]})
    effort.to_csv(file := tmp_path / "effort.csv", index=False)
    options = SAMPLING | {"draws": 10, "tune": 20, "detection_covariates": file}
    with pytest.warns(resight.ConvergenceWarning, match="Scenario 'short'"):
        fits = resight.refit({"short": histories}, seed=1, directory=tmp_path / "fits", **options)
    assert {c.code for c in fits.concerns} == {c.code for c in fits["short"].concerns}
    assert fits.status == {"short": "unconverged"}
    with pytest.warns(resight.ConvergenceWarning):
        alone = resight.fit(histories, seed=fits["short"].seed, **options)
    assert alone.parameters().equals(fits["short"].parameters())
    effort.assign(effort=[3, 1, 4, 1, 5, 8]).to_csv(file, index=False)
    with pytest.raises(InputError, match="made with other data"):
        resight.refit({"short": histories}, directory=tmp_path / "fits", **options)


@pytest.mark.filterwarnings("ignore::resight.ConvergenceWarning")
def test_ages_at_death_reach_the_worker():
    aged = resight.simulate(seed=1, years=6, detection=0.8, scale=0.3, life_cycle=True).histories
    model = resight.ModelSpec.read("ages").replace(survival={"age": "siler"})
    ages = DATA / "tables" / "stolen2003_table3_females.csv"
    options = {"draws": 10, "tune": 20, "chains": 2, "model": model, "ages_at_death": ages}
    fit = resight.refit({"a": aged}, seed=1, **options)["a"]
    assert (
        resight.fit(aged, seed=fit.seed, **options).survival_by_age().equals(fit.survival_by_age())
    )


@pytest.mark.filterwarnings("ignore::resight.ConvergenceWarning")
def test_a_two_year_robust_design_takes_covariates_by_survey():
    short = resight.simulate(seed=1, years=2, surveys=3, detection=0.8, scale=0.4).histories
    hours = {"hours": [3, 1, 4, 1, 5, 9], "date": short.surveys.labels}
    options = {"draws": 10, "tune": 20, "chains": 2, "detection_covariates": hours}
    fit = resight.refit({"a": short}, model="robust-constant", seed=1, **options)["a"]
    assert fit._design.covariates["detection"][0].labels == short.surveys.labels


def test_a_scenario_without_a_fit_stays_in_view():
    fits = Refits(_fits={}, status={"a": "crashed"}, errors={"a": "Its worker died."}, seed=1)
    assert np.isnan(fits.summary["median"]).all()
    assert "'a': Its worker died." in repr(fits)
    assert fits.verdict == "unreliable"
    with pytest.raises(KeyError, match="worker died"):
        fits["a"]


def test_bad_scenarios_are_refused_at_once(histories):
    for unnamed in (histories, [histories], {}, {1: histories}):
        with pytest.raises(InputError, match="Give each scenario a name"):
            resight.refit(unnamed)
    with pytest.raises(InputError, match="Scenario 'b': Expected Histories"):
        resight.refit({"a": histories, "b": "sightings.csv"})
    with pytest.raises(InputError, match="Scenario 'a': No recaptures"):
        resight.refit({"a": resight.Histories.from_array(np.eye(3, dtype=int))})

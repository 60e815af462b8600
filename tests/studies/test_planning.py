import numpy as np
import pytest
from scipy import stats

import resight
from resight import InputError
from resight._core.seeds import derive_seed
from resight.studies import Power
from resight.studies.batch.runner import Batch, Outcome
from resight.studies.performance import tabulate
from resight.studies.planning import declining_design
from tests.jollyseber.cases import quiet_fit


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"survival": 0.9},
        {"survival": [0.9, 0.7, 0.95, 0.9], "intervals": [1, 2, 0.5, 1]},
        {"recruitment": 0.2, "heterogeneity": "one-visit"},
        {"life_cycle": {"calving": [0.5]}, "surveys": 1},
    ],
)
def test_the_solved_rate_makes_the_decline(options):
    design = declining_design(0.3, options | {"years": 5, "scale": 300, "detection": 0.01})
    assert design.growth[-1] == pytest.approx(0.7)
    truth = resight.simulate(seed=1, **dict(design)).truth.query("group == 'all'")["abundance"]
    assert truth.iloc[-1] / truth.iloc[0] == pytest.approx(0.7, abs=0.015)


def outcome(status, p_decline, change):
    result = {
        "p_decline": p_decline,
        "true_change": -0.3,
        "change": change,
        "change_lower95": change - 0.15,
        "change_upper95": change + 0.15,
        "abundance_bias": change,
        "abundance_coverage": p_decline,
        "survival_bias": 0.01,
    }
    return Outcome(0, status, result, None, False)


def power_of(*outcomes):
    return Power(
        studies=tabulate(Batch(1, dict(enumerate(outcomes))), 0.95),
        decline=0.3,
        window=(1993, 2000),
        expected_change=-0.24,
        certainty=0.95,
        group="all",
        model="time",
        design={"years": 10},
        seed=1,
    )


FAILED = Outcome(0, "failed", None, "InputError: No recaptures.", False)


def test_every_study_counts_and_errors_match_scipy():
    result = power_of(
        outcome("converged", 0.99, -0.4),
        outcome("converged", 0.95, -0.3),
        outcome("converged", 0.5, 0.0),
        outcome("unconverged", 1.0, -0.2),
        FAILED,
    )
    summary = result.summary
    wilson = stats.binomtest(2, 5).proportion_ci(method="wilson")
    np.testing.assert_allclose(summary.loc["power"], [0.4, np.sqrt(0.24 / 5), *wilson, 5])
    errors = [-0.1, 0, 0.3, 0.1]
    interval = stats.ttest_1samp(errors, 0).confidence_interval()
    np.testing.assert_allclose(summary.loc["change_bias"], [0.075, stats.sem(errors), *interval, 4])
    assert summary.loc["change_coverage", "estimate"] == 0.75
    assert result.counts == {"converged": 3, "unconverged": 1, "failed": 1, "crashed": 0}
    assert not result.converged
    assert "1 of 5 fits did not converge" in repr(result)
    assert "No recaptures" in repr(result)


def test_overconfidence_is_not_passed_off_as_power():
    result = power_of(*[outcome("converged", 1.0, -0.6)] * 10)
    assert result.summary.loc["power", "lower95"] < result.summary.loc["power", "estimate"] == 1
    assert result.summary.loc["abundance_coverage", "lower95"] < 0.9
    assert ([c.code for c in result.concerns], result.verdict) == (["overconfident"], "unreliable")
    assert result.warnings == (str(result.concerns[0]),)


def test_a_study_without_any_fit_still_reports():
    result = power_of(FAILED, FAILED)
    assert result.summary["studies"].tolist() == [2, 0, 0, 0, 0, 0]
    (concern,) = result.concerns
    assert (concern.code, concern.severity) == ("no_result", "serious")
    assert str(concern) in repr(result)


@pytest.mark.filterwarnings("ignore::resight.ConvergenceWarning")
def test_a_plain_decline_is_found_and_any_study_can_be_repeated(tmp_path):
    sampling = {"chains": 2, "draws": 500}
    options = {"decline": 0.6, "years": 6, "detection": 0.8, "heterogeneity": "none", **sampling}
    result = resight.power(studies=2, seed=1, workers=1, directory=tmp_path, **options)
    assert (result.studies["p_decline"] > 0.99).all()
    assert result.window == (1993, 1996)
    assert result.expected_change == pytest.approx(0.4 ** (3 / 5) - 1)
    assert abs(result.summary.loc["change_bias", "estimate"]) < 0.1
    assert abs(result.summary.loc["abundance_bias", "estimate"]) < 0.1
    assert abs(result.summary.loc["survival_bias", "estimate"]) < 0.05

    row = result.studies.iloc[1]
    study = resight.simulate(seed=row["seed"], **result.design)
    truth = study.truth.set_index("occasion")["abundance"]
    assert row["true_change"] == truth[1996] / truth[1993] - 1
    fit = quiet_fit(study.histories, seed=derive_seed(row["seed"], "fit"), **sampling)
    assert row["change"] == fit.trend().change["median"]

    assert resight.power(studies=2, directory=tmp_path, **options).studies.equals(result.studies)
    with pytest.raises(InputError, match="other settings"):
        resight.power(studies=2, directory=tmp_path, **options | {"detection": 0.7})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decline": 30}, "'decline' is 30"),
        ({"studies": 10**9}, "'studies'"),
        ({"survival": 0.99}, "cannot fall by 30% in 10 years"),
        ({"survival": 0.9, "recruitment": 0.1}, "not both"),
        ({"years": 3}, "at least 4 surveyed years"),
        ({"window": (1995, 2005)}, "from 1992 to 2001"),
        ({"group": "resident", "model": "time"}, "needs two groups"),
        ({"model": "unknown"}, "no model 'unknown'"),
        ({"years": 1, "model": "robust"}, "'years' is 1"),
        ({"detection": 0.3, "survey_detection": 0.1}, "not both"),
        ({"model": "ages"}, "Add 'life_cycle'"),
        ({"life_cycle": {"calving": [0.01]}, "decline": 0}, "survival is over 0.99"),
        ({"chains": 1}, "'chains' is 1"),
        ({"resident": 10}, "Did you mean 'residents'"),
    ],
)
def test_bad_questions_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        resight.power(directory=tmp_path / "study", **options)
    assert not list(tmp_path.iterdir())

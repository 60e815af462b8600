import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import resight as rs
from resight._core.files import to_json
from tests.jollyseber.cases import TINY_FIT, assert_frequencies, quiet_fit


def codes(result):
    return {concern.code for concern in result.concerns}


TABLES = ("abundance", "rates", "averages", "animals", "parameters", "checks")


def draws(fit, name, **where):
    return fit.idata["posterior"][name].sel(**where).values.ravel()


@pytest.mark.filterwarnings("ignore")
def test_a_failed_diagnosis_follows_the_numbers(plain, constant_fit, tmp_path):
    with pytest.warns(rs.ConvergenceWarning, match="effective draws"):
        rs.fit(plain, model="time", **TINY_FIT, progress=False).save(tmp_path / "fit.nc")
    for fit, converged in ((rs.load(tmp_path), False), (constant_fit, True)):
        for name in TABLES:
            assert (getattr(fit, name)()["converged"] == converged).all()
        rates = fit.vital_rates()
        projection = rs.project(rates, years=5, seed=1)
        assert (projection.table()["converged"] == converged).all()
        assert fit.summary()["converged"] is converged
        for result in (fit, fit.diagnose(), fit.trend(), rates, projection):
            assert ("NOT CONVERGED" not in str(result)) is converged


def test_the_diagnosis_is_that_of_arviz(example_fit):
    import arviz as az

    names, diagnosis = ["abundance", "survival", "detection"], example_fit.diagnose()
    posterior = example_fit.idata["posterior"].to_dataset()[names].astype(float)
    # The stored draws are rounded, which ties a few ranks.
    rhat, ess = az.rhat(posterior), az.ess(posterior, method="bulk")
    assert diagnosis.rhat_max == pytest.approx(max(float(rhat[n].max()) for n in names), 1e-4)
    assert diagnosis.ess_min == pytest.approx(min(float(ess[n].min()) for n in names), 1e-3)


def test_a_rate_over_an_interval_is_labelled_by_its_end(rich_fit):
    rates = rich_fit.rates("all").set_index(["quantity", "to"])
    survival = rates.loc["survival"]
    storms = ["2003/04", "2006/07", "2010/11"]
    assert sorted(survival["median"].nsmallest(3).index) == storms
    assert (survival.loc[storms, "p_below_average"] > 0.95).all()
    assert survival.loc["2003/04", "from"] == "2002/03"
    for quantity in ("survival", "recruitment", "recruits", "deaths"):
        stored = draws(rich_fit, quantity, group="all", interval="2004/05")
        assert rates.loc[(quantity, "2004/05"), "median"] == pytest.approx(np.median(stored))
    vital = rich_fit.vital_rates()
    assert [vital.labels[t] for t in sorted(vital.survival.mean(axis=0).argsort()[:3])] == storms


def test_ends_and_years_without_a_survey_are_flagged(rich_fit):
    notes = rich_fit.abundance("all").set_index("occasion")["note"]
    assert list(notes.index[notes.str.contains("prior")]) == ["2001/02", "2012/13"]
    assert list(notes.index[notes.str.contains("interpolated")]) == ["2007/08"]
    assert "2007/08" not in set(rich_fit.rates().query("quantity == 'detection'")["to"])


def test_averages_leave_out_the_ends_and_weigh_by_the_interval(rich_fit):
    posterior, summary = rich_fit.idata["posterior"].sel(group="male"), rich_fit.summary()
    years, found = rich_fit.histories.intervals[1:-1], summary["groups"]["male"]
    for name in ("survival", "recruitment"):
        mean = posterior[name].values[..., 1:-1] @ years / years.sum()
        assert found[name]["median"] == pytest.approx(np.median(mean))
    mean = np.nanmean(posterior["detection"].values[..., 1:-1], axis=-1)
    assert found["detection"]["median"] == pytest.approx(np.median(mean))
    assert found["animals"] == rich_fit.histories.groups.count("male")

    # Over any span, yearly growth compounds to the ratio of the expected numbers.
    parts = rich_fit.idata["components"].sel(component=[2, 3])
    entry, stay = parts["entry"].values, expit(parts["logit_survival"].values)
    expected = [entry[:, :, 0]]
    for t, length in enumerate(rich_fit.histories.intervals):
        expected.append(expected[-1] * stay[:, :, t] ** length + entry[:, :, t + 1])
    growth = (expected[-2].sum(axis=-1) / expected[1].sum(axis=-1)) ** (1 / years.sum())
    assert found["growth"]["median"] == pytest.approx(np.median(growth), rel=1e-5)


def test_trend_and_vital_rates_take_the_occasions_asked_for(example_fit):
    before, after, last = (
        draws(example_fit, "abundance", group="resident", occasion=year)
        for year in (1996, 2009, 2010)
    )
    trend = example_fit.trend(1996, 2009, group="resident")
    assert trend.p_decline == np.mean(after < before)
    with np.errstate(divide="ignore", invalid="ignore"):  # a draw may leave the group empty
        change = np.where(after == before, 0, after / before - 1)
    assert trend.change["median"] == pytest.approx(np.median(change))
    assert trend.difference["median"] == np.median(after - before)
    assert (example_fit.trend().first, example_fit.trend().last) == (1993, 2009)

    whole = example_fit.vital_rates(group="resident")
    part = example_fit.vital_rates(group="resident", window=(1996, 1999))
    assert (whole.labels, part.labels) == (tuple(range(1994, 2010)), (1997, 1998, 1999))
    np.testing.assert_array_equal(part.survival, whole.survival[:, 3:6])
    np.testing.assert_array_equal(part.abundance, last)
    assert part.simulated


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.trend(1990, 2005), "no occasion 1990"),
        (lambda fit: fit.trend(2005, 2003), "2005 is not before 2003"),
        (lambda fit: fit.vital_rates(window=2003), "two occasions"),
        (lambda fit: fit.abundance("males"), "no group 'males'; it has: all"),
        (lambda fit: fit.abundance("total"), "marked share first"),
        (lambda fit: fit.alive(draws=10**6), "from 1 to 200"),
        (lambda fit: fit.replicate(seed=-1), "seed is -1"),
        (lambda fit: fit.with_marked_share(marked=10), "you gave: marked"),
        (lambda fit: fit.with_marked_share(marked=0, unmarked=4), "at least 1"),
        (lambda fit: fit.with_marked_share(estimate=70, se=3), "above 0 and below 1"),
        (lambda fit: fit.with_marked_share(estimate=0.7, se=0.4), "no finite mean"),
    ],
)
def test_bad_requests_are_refused(short_fit, call, message):
    with pytest.raises(rs.InputError, match=message):
        call(short_fit)


def test_constant_survival_is_never_below_its_average(constant_fit):
    assert (constant_fit.rates().query("quantity == 'survival'")["p_below_average"] == 0).all()


def test_fresh_states_agree_with_the_stored_probabilities(rich_fit):
    alive = rich_fit.alive(draws=600, seed=1)
    stored = rich_fit.animals().filter(like="p_alive").to_numpy()
    assert alive.values[:, rich_fit.histories.detections].all()
    assert np.abs(alive.mean("draw").values - stored).max() < 5 * np.sqrt(2 * 0.25 / 600)
    assert alive.identical(rich_fit.alive(draws=600, seed=1))


def test_replicates_are_studies_like_the_real_one(rich_fit):
    new, histories = rich_fit.replicate(draws=1, seed=1), rich_fit.histories
    assert new.any("occasion").all()
    assert_frequencies(new.values[0].sum(axis=0), histories.seen / new.shape[1], new.shape[1])


@pytest.mark.parametrize(
    ("share", "mean", "sd"),
    [
        ({"marked": np.int64(59), "unmarked": np.int64(39)}, 0.6, stats.beta(60, 40).std()),
        ({"estimate": np.float32(0.75), "se": 0.05}, 0.75, 0.05),
    ],
)
def test_the_marked_share_carries_its_uncertainty_on(constant_fit, share, mean, sd, tmp_path):
    constant_fit.with_marked_share(marked=1, unmarked=9).with_marked_share(**share).save(
        tmp_path / "fit.nc"
    )
    fit = rs.load(tmp_path)
    assert (fit.groups, constant_fit.groups) == (("all", "total"), ("all",))
    assert "total" not in constant_fit.idata["posterior"]["group"]
    drawn = draws(fit, "marked_share")
    assert (drawn.mean(), drawn.std()) == pytest.approx((mean, sd), abs=0.003)
    marked, total = fit.vital_rates(), fit.vital_rates(group="total")
    np.testing.assert_allclose(total.abundance, marked.abundance / drawn, atol=0.5)
    np.testing.assert_array_equal(total.growth, marked.growth)
    assert fit.abundance("all").equals(constant_fit.abundance("all"))
    assert fit.summary()["marked_share"]["median"] == pytest.approx(mean, abs=0.01)
    assert "total" in str(fit)


def test_a_threshold_gives_residents_where_no_cluster_is_found(plain):
    fit = quiet_fit(plain, model="time", resident_threshold=0.05, **TINY_FIT)
    summary = json.loads(to_json(fit.summary()))
    assert summary["groups"]["resident"] == summary["groups"]["all"]
    assert summary["groups"]["transient"]["abundance"]["median"] == 0
    assert summary["groups"]["transient"]["survival"]["median"] is None
    assert "nan" not in str(fit)
    with pytest.raises(rs.InputError, match=r"'transient' is empty in 100\.0%"):
        fit.vital_rates(group="transient")


def test_a_group_that_is_sometimes_empty_has_no_made_up_rates(plain):
    fit = quiet_fit(plain, model="constant", resident_threshold=0.48, **TINY_FIT)
    assert 0.1 < np.isnan(draws(fit, "survival", group="resident")).mean() < 0.9
    assert "empty_group" in codes(fit)
    assert fit.averages("resident").set_index("quantity").loc["survival", "lower95"] > 0.7


def test_a_whole_study_check_rejects_one_cluster_for_the_example():
    fit = quiet_fit(rs.example().histories, model="time", **TINY_FIT)
    assert fit.checks().set_index("check").loc["years seen per animal", "misfit"]
    assert {c.code: c.severity for c in fit.diagnose().concerns}["misfit"] == "serious"
    assert "UNRELIABLE" in replace(fit.diagnose(), converged=True).verdict


def test_estimates_that_the_prior_drives_are_flagged(plain, constant_fit):
    tight = rs.ModelSpec.read("constant").replace(survival={"logit_mean": "Normal(2, 0.02)"})
    fit = quiet_fit(plain, model=tight, **TINY_FIT)
    for result, driven in ((fit, True), (constant_fit, False)):
        assert ("survival_prior_driven" in codes(result)) is driven


def test_an_estimate_that_the_data_moved_far_is_not_blamed_on_the_prior():
    fit = quiet_fit(rs.Histories.from_array(np.ones((20, 5))), model="constant", **TINY_FIT)
    assert fit.summary()["detection"]["lower95"] > 0.9
    assert "detection_prior_driven" not in codes(fit)


def test_unbounded_recruitment_in_some_draws_does_not_lose_the_fit(plain):
    # Nobody is seen at first, so that the group may be all but empty when a month's recruits come.
    late = np.pad(plain.detections, ((0, 0), (2, 0)))
    histories = rs.Histories.from_array(late, intervals=np.full(8, 1 / 12))
    fit = quiet_fit(histories, model="paper-time", **TINY_FIT)
    assert "Growth" in str(fit)
    assert "recruitment_capped" in codes(fit.vital_rates())

from dataclasses import replace

import numpy as np
import pytest

import resight as rs
from resight.inference import sampler as plan
from tests.jollyseber.cases import (
    RICH_TRUTH,
    TINY_FIT,
    assert_books_are_kept,
    codes,
    plain_study,
    quiet_fit,
    rich_study,
)


def said(fit):
    return " ".join(fit.summary()["warnings"])


def sparse_study():
    return plain_study(animals=600, years=5, detection=0.025).histories


def test_the_bundled_example_converges_and_finds_the_residents(example_fit):
    diagnosis, study = example_fit.diagnose(), rs.example()
    assert diagnosis.converged
    assert diagnosis.rhat_max <= 1.01
    assert diagnosis.ess_min >= 400
    assert not diagnosis.weakly_identified
    assert not diagnosis.passing_through
    assert example_fit.groups == ("all", "resident", "transient")
    animals = example_fit.animals().merge(study.animals.astype({"id": str}), on="id")
    assert len(animals) == study.histories.animals
    assert (animals["group_x"] == animals["group_y"]).mean() > 0.8
    assert animals.groupby("cluster")["years_seen"].mean().is_monotonic_decreasing


def test_homogeneous_data_give_one_cluster():
    fit = quiet_fit(plain_study(years=10).histories, seed=1, chains=2, draws=300, tune=300)
    assert fit.summary()["clusters"] == 1
    assert fit.groups == ("all",)
    assert "No separate group" in str(fit)
    with pytest.raises(rs.InputError, match="No separate group"):
        fit.vital_rates(group="resident")


def test_dippers_with_constant_rates_agree_with_mark(real_data):
    fit = quiet_fit(rs.read(real_data / "dipper" / "dipper.csv"), model="constant", seed=1)
    summary = fit.summary()
    assert summary["converged"]
    assert summary["survival"]["median"] == pytest.approx(0.560, abs=0.02)
    assert summary["detection"]["median"] == pytest.approx(0.903, abs=0.03)


@pytest.mark.parametrize("name", ["example_fit", "rich_fit"])
def test_every_draw_keeps_the_books(name, request):
    assert_books_are_kept(request.getfixturevalue(name))


def test_effects_and_abundance_recover_the_simulated_truth(rich_fit):
    estimates = rich_fit.parameters().set_index(["parameter", "term"])
    for key, truth in RICH_TRUTH.items():
        row = estimates.loc[key]
        assert row["median"] == pytest.approx(truth, rel=0.5), key
        assert not row["prior_driven"]
    truth = rich_study()[2]
    table = rich_fit.abundance()
    alive = np.concatenate([truth[group] for group in rich_fit.groups])
    assert ((table["lower95"] <= alive) & (alive <= table["upper95"])).mean() >= 0.85
    assert "Removals ended" in said(rich_fit)
    assert not rich_fit.checks().query("whole_study")["misfit"].any()


@pytest.mark.parametrize("model", ["paper", "paper-time"])
def test_the_papers_models_run_and_give_their_warnings(model):
    study = plain_study(animals=200, detection=0.25, out_of_season=0.2, death_recording=0.3)
    histories = study.histories
    fit = quiet_fit(histories, model=model, **TINY_FIT)
    text, posterior = said(fit), fit.idata["posterior"]
    assert fit.diagnose().augmentation_reached
    assert posterior["superpopulation"].max() <= histories.animals + 50
    assert "as_published" in codes(fit)
    assert f"season changed {(histories.alive_until > histories.last).sum()} histories" in text
    assert f"deaths changed {(histories.dead_by >= 0).sum()} histories" in text

    assert fit.abundance("all")["occasion"].tolist() == list(range(2002, 2007))
    assert fit.vital_rates().start == 2006
    with pytest.raises(rs.InputError, match="no occasion 2007"):
        fit.trend(2002, 2007)
    alive = fit.animals().filter(like="p_alive").to_numpy()
    everyone, dead = np.arange(histories.animals), histories.dead_by >= 0
    assert (alive[everyone, histories.alive_until] == 1).all()
    assert (alive[everyone, histories.dead_by][dead] == 0).all()


def test_sightings_out_of_season_are_used_only_on_request_and_with_a_warning(constant_fit):
    histories = plain_study(out_of_season=0.3).histories
    np.testing.assert_array_equal(histories.detections, constant_fit.histories.detections)
    ignored = quiet_fit(histories, model="constant", seed=1)
    assert ignored.averages().equals(constant_fit.averages())
    used = quiet_fit(replace(histories, use_out_of_season=True), model="constant", seed=1)
    assert "known_alive" in codes(used) - codes(ignored)
    assert used.summary()["survival"]["median"] > ignored.summary()["survival"]["median"]


def test_a_sparse_study_is_called_weakly_identified():
    with pytest.warns(UserWarning, match=".") as raised:
        fit = rs.fit(sparse_study(), model="constant", seed=1, progress=False)
    assert [w.message.concern for w in raised] == [c for c in fit.concerns if c.severity != "note"]
    assert fit.summary()["weakly_identified"]
    assert fit.abundance()["note"].str.contains("weakly identified").all()
    assert ", weak" in str(fit)
    assert "weakly identified" in " ".join(fit.vital_rates().warnings)


def test_animals_that_pass_through_are_flagged_and_residents_still_counted():
    study = rs.simulate(seed=1, heterogeneity="one-visit")
    fit = quiet_fit(study.histories, model="clustered", seed=1, chains=2, draws=300)
    assert fit.diagnose().passing_through
    true = study.truth.query("group == 'resident'")["abundance"].to_numpy()
    assert np.median(fit.abundance("resident")["median"] / true) == pytest.approx(1, abs=0.15)


def test_the_augmentation_rises_as_needed_unless_it_was_given():
    histories = sparse_study()
    start = 4 * histories.animals
    raised = quiet_fit(histories, model="constant", **TINY_FIT)
    assert start < raised.summary()["augmentation"] <= 64 * histories.animals
    assert raised.idata["posterior"]["superpopulation"].max() > histories.animals + start

    in_file = rs.ModelSpec.read("constant").replace(augmentation=start)
    for options in ({"model": "constant", "augmentation": start}, {"model": in_file}):
        held = quiet_fit(histories, **options, **TINY_FIT)
        assert held.summary()["augmentation"] == start
        assert held.diagnose().augmentation_reached
        assert "held down" in said(held)


def test_more_augmentation_than_needed_changes_nothing(plain, constant_fit):
    ample = quiet_fit(plain, model="constant", seed=2, augmentation=10**6)
    np.testing.assert_allclose(
        ample.abundance()["median"], constant_fit.abundance()["median"], atol=1.5
    )


def test_sampling_goes_on_until_the_diagnosis_is_clean(plain, monkeypatch):
    monkeypatch.setattr(plan, "DRAWS", 20)
    fit = quiet_fit(plain, model="constant", seed=1)
    sampler = fit.summary()["sampler"]
    assert (sampler["draws"], sampler["thinning"]) == (20 * plan.LONGEST, plan.LONGEST)
    assert fit.idata["posterior"].sizes["draw"] == fit.idata["sample_stats"].sizes["draw"] == 20
    assert not fit.diagnose().converged


def test_divergences_bring_smaller_steps(plain):
    options = {"model": "time", "seed": 1, "chains": 2, "target_accept": 0.02}
    fixed = quiet_fit(plain, **options, draws=100)
    assert fixed.diagnose().divergences > 2
    assert "may be biased" in said(fixed)
    assert quiet_fit(plain, **options).summary()["sampler"]["target_accept"] > 0.9


def test_the_seed_decides_the_result_on_any_number_of_cores(plain):
    first = quiet_fit(plain, **TINY_FIT | {"seed": None}, model="time", cores=1)
    again = quiet_fit(plain, **TINY_FIT | {"seed": first.seed}, model="time", cores=2)
    other = quiet_fit(plain, **TINY_FIT | {"seed": first.seed + 1}, model="time")
    assert first.idata.identical(again.idata)
    assert not first.idata["posterior"].equals(other.idata["posterior"])


@pytest.mark.parametrize("model", ["clustered", "time", "constant", "paper", "paper-time"])
@pytest.mark.parametrize("surveyed", ["111", "01011", "101010"])
def test_three_surveys_with_text_labels(model, surveyed, tmp_path):
    surveyed = np.array(list(surveyed)) == "1"
    seen = np.zeros((30, len(surveyed)), bool)
    seen[:, surveyed] = plain_study(years=3).histories.detections[:30]
    labels = list("abcdef")[: len(surveyed)]
    histories = rs.Histories.from_array(seen, surveyed=surveyed, labels=labels)
    quiet_fit(histories, model=model, **TINY_FIT | {"draws": 20}).save(tmp_path / "fit.nc")
    fit = rs.load(tmp_path)
    first, _, last = np.array(labels)[surveyed]
    assert "three surveyed occasions" in str(fit)
    assert (fit.trend().first, fit.trend().last, fit.vital_rates().start) == (first, last, last)
    assert fit.rates()["median"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 1}, "chains is 1"),
        ({"draws": 99.5}, "draws is 99.5"),
        ({"seed": -1}, "seed is -1"),
        ({"cores": 0}, "cores is 0"),
        ({"augmentation": -5}, "augmentation is -5"),
        ({"target_accept": 1}, "target_accept is 1"),
        ({"resident_threshold": 30}, "resident_threshold is 30"),
        ({"by_group": True}, "needs 2 to 12 known groups"),
        ({"model": None}, "one of: field"),
        ({"draws": 10**6, "chains": 64}, "GB"),
    ],
)
def test_bad_options_are_refused(plain, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.fit(plain, **options)


def test_data_that_cannot_be_fitted_are_refused():
    with pytest.raises(rs.InputError, match=r"resight\.read"):
        rs.fit("sightings.csv")
    with pytest.raises(rs.InputError, match="No recaptures"):
        rs.fit(rs.Histories.from_array(np.eye(4)))
    named = rs.Histories.from_array(np.ones((2, 3)), groups=["resident", "other"])
    with pytest.raises(rs.InputError, match=r"called 'resident'.*Rename"):
        rs.fit(named, by_group=True)


def test_numpy_numbers_serve_as_options(plain):
    options = {key: np.int64(value) for key, value in TINY_FIT.items()}
    chances = {"target_accept": np.float32(0.875), "resident_threshold": np.float32(0.25)}
    fit = quiet_fit(plain, model="time", by_group=np.False_, **options, **chances)
    assert fit.summary()["sampler"]["target_accept"] == 0.875

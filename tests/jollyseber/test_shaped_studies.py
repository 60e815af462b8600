"""Terms, visitors who stay and sites, from simulated studies to what a user reads."""

from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
import pytest

import resight as rs
from tests.jollyseber.cases import TINY_FIT, codes, plain_study, quiet_fit
from tests.jollyseber.test_untidy_studies import SHORT, assert_near, assert_saved_whole, preset


def truth(study, group="all"):
    return study.truth.query("group == @group")["abundance"].to_numpy()


def effect(fit, rate, term):
    return fit.parameters().set_index(["parameter", "term"]).loc[f"{rate}_effect", term]


def test_abundance_stays_right_when_size_affects_detection(tmp_path):
    size = {"detection": 1.2, "survival": 0}
    study = plain_study(animals=1500, years=5, detection=0.35, size=size)
    alike, fit = (
        quiet_fit(study.histories, model="constant", detection=terms, **SHORT)
        for terms in (None, "size")
    )
    assert_near(fit.abundance("all"), truth(study), share=0.12)
    assert np.median(alike.abundance("all")["median"] / truth(study)) < 0.9
    assert "binned" in codes(fit)
    curve = assert_saved_whole(fit, tmp_path, "effects").effects()
    assert curve["median"].is_monotonic_increasing
    assert fit.summary()["terms"]["detection"] == ["size"]


def test_survival_by_sex_stays_right_when_most_animals_are_unsexed():
    study = plain_study(animals=2500, years=9, sex={"learned": 0.15, "survival": -0.8})
    assert (study.histories.biographies.sex == "").mean() > 0.5
    fit = quiet_fit(study.histories, model="constant", survival="sex", **SHORT)
    assert_near(effect(fit, "survival", "sex[M]"), -0.8, within=0.35)
    assert_near(fit.parameters().query("parameter == 'learning'"), 0.15, within=0.04)
    assert_near(fit.summary()["survival"], study.truth["survival"].mean(), within=0.015)
    assert "unknown_group" not in codes(fit)


def test_the_column_behind_shared_luck_is_named_and_its_term_ends_the_need_for_c_hat():
    histories = plain_study(animals=400, years=10, schools={"count": 4, "luck": 1.5}).histories
    model = rs.ModelSpec.read("time").replace(c_hat="auto")
    fit = quiet_fit(histories, model=model.replace(c_hat=1.5), **TINY_FIT)
    (luck,) = (concern for concern in fit.concerns if concern.code == "luck_of_groups")
    assert "(1|school:year)" in luck.remedy
    assert fit.checks().set_index("check").loc["animals seen by group and year", "misfit"]
    mended = quiet_fit(histories, model=model, detection="(1|school:year)", **SHORT)
    assert mended.diagnose().c_hat == 1
    assert not mended.checks().set_index("check").loc["animals seen by group and year", "misfit"]


def test_visitors_who_stay_are_not_counted_as_members():
    study = plain_study(animals=500, years=10, detection=0.6, visitors=120, stay=0.45)
    fit = quiet_fit(study.histories, model=preset("field"), **SHORT)
    assert np.median(fit.abundance("all")["median"] / truth(study)) == pytest.approx(1, abs=0.15)
    assert_near(fit.summary()["visitors"]["mean_stay"], 1 / 0.55, within=0.5)
    assert_near(fit.summary()["survival"], 0.9, within=0.03)
    assert fit.abundance("all")["note"].str.contains("run high").tolist() == [0] * 7 + [1] * 3

    table, seen = fit.lagged_identification(), study.histories.detections
    same = (seen[:, 2:] & seen[:, :-2]).sum() / (seen[:, 2:].sum(0) @ seen[:, :-2].sum(0))
    assert table.set_index("lag").loc[2, "observed"] == pytest.approx(same)
    assert_near(table[:5], table["observed"][:5].to_numpy(), share=0.15)


MOVES = np.array([[0.8, 0.2], [0.3, 0.7]])


@cache
def two_sites():
    sites = {"detection": (0.5, -0.5), "shares": (0.6, 0.4), "moves": MOVES.tolist()}
    study = plain_study(animals=900, years=8, detection=0.6, sites=sites)
    return study, quiet_fit(study.histories, model="time", **SHORT)


def test_moves_and_abundance_by_site_are_recovered(tmp_path):
    study, fit = two_sites()
    table = assert_saved_whole(fit, tmp_path, "movement").movement()
    assert (table["from_site"] + table["to_site"]).tolist() == ["AA", "AB", "BA", "BB"]
    assert_near(table, MOVES.ravel(), within=0.06)
    for site in "AB":
        assert_near(fit.abundance(site), truth(study, site), share=0.25)
    abundance = fit.idata["posterior"]["abundance"]
    assert (abundance.sel(group=["A", "B"]).sum("group") == abundance.sel(group="all")).all()
    assert not fit.checks().set_index("check").loc["moves between sites", "misfit"]
    assert "one_site" in codes(fit.vital_rates(group="A")) - codes(fit.vital_rates())


def test_animals_that_go_back_to_a_home_fail_the_check_of_moves():
    histories, rng = two_sites()[0].histories, np.random.default_rng(1)
    home = rng.random((histories.animals, 1)) < 0.5
    where = np.where(
        histories.detections, home ^ (rng.random(histories.detections.shape) < 0.15), -1
    )
    homing = replace(histories, sites=replace(histories.sites, where=where.astype(np.int8)))
    checks = quiet_fit(homing, model="time", **TINY_FIT).checks().set_index("check")
    assert checks.loc["moves between sites", "misfit"]


@pytest.mark.parametrize("model", ["robust", "paper"])
def test_models_that_cannot_have_sites_say_so(model):
    histories = plain_study(sites=True, surveys=3).histories
    with pytest.raises(rs.InputError, match="cannot have sites"):
        rs.fit(histories, model=model)


def test_a_function_adds_any_expression_to_a_logit():
    chances = 1 / (1 + np.exp(-1.2 * np.sin(np.arange(2001, 2011))))
    histories = plain_study(animals=600, years=10, detection=chances).histories

    def cycle(values):
        return pm.Normal("swing", 0, 2) * np.sin(values("trend"))

    fit = quiet_fit(histories, model="constant", detection=cycle, **SHORT)
    assert_near(fit.parameters().query("parameter == 'swing'"), 1.2, within=0.2)
    with pytest.raises(rs.InputError, match=r"gave the shape \(3,\)"):
        rs.build_model(histories, survival=lambda values: np.ones(3))


def test_results_leave_out_a_parameter_that_was_replaced(plain):
    fixed = pm.do(rs.build_model(plain, model="time"), {"survival_year_sd": 0.1})
    names = set(quiet_fit(plain, model=fixed, **TINY_FIT).parameters()["parameter"])
    assert "detection_year_sd" in names
    assert "survival_year_sd" not in names

"""Visitors, time away, surveys and ages, as a user meets them."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import resight as rs
from resight._core.files import to_json
from tests.jollyseber.cases import TINY_FIT, assert_books_are_kept, plain_study, quiet_fit, rebuilt
from tests.jollyseber.reference import Siler
from tests.jollyseber.structures import study_for

SHORT = {"seed": 1, "chains": 2, "tune": 150, "draws": 150, "target_accept": 0.8}
BRIEF = {"seed": 1, "chains": 2, "tune": 20, "draws": 10}
TABLES = ("abundance", "rates", "averages", "animals", "parameters", "checks")
YEARS, INTERVALS = range(2001, 2011), [1, 1, 2, 1, 1, 1, 1, 2, 1]


def preset(name, **changes):
    return rs.ModelSpec.read(name).replace(name=name, clusters=2, **changes)


@cache
def untidy_study():
    options = {"surveys": 4, "visitors": 45, "leave": 0.25, "back": 0.3, "death_recording": 0.4}
    return plain_study(animals=360, years=10, detection=0.8, intervals=INTERVALS, **options)


@cache
def family_study():
    options = {"residents": 150, "transients": 0, "heterogeneity": "none", "detection": 0.7}
    lives = {"survival": (0.65, 0.88, 0.96), "unknown_births": 0.2}
    return rs.simulate(seed=1, years=12, surveys=2, life_cycle=lives, **options)


@cache
def fit_of(name):
    """A fit with deaths, unequal intervals, groups and covariates that have no true effect."""
    if name == "family":
        return quiet_fit(family_study().histories, model=preset("ages"), **SHORT)
    if name == "curve":
        model = preset("ages", survival={"age": "siler", "least_age": 2})
        return quiet_fit(family_study().histories, model=model, **SHORT)
    histories, rng = untidy_study().histories, np.random.default_rng(1)
    unknown = (histories.detections.sum(axis=1) == 1) | (rng.random(histories.animals) < 0.5)
    born = np.where(unknown, np.nan, 2001 + histories.first)
    sex = rng.choice(["F", "M"], histories.animals)
    lives = {"born_from": born - rng.integers(0, 3, len(born)), "born_to": born, "sex": sex}
    effort = {"occasion": YEARS, "effort": rng.normal(size=10)}
    if name == "robust":
        effort = {"date": histories.surveys.labels, "effort": rng.normal(size=40)}
    model = preset(name.removesuffix(" alike"), c_hat="none")
    return quiet_fit(
        rebuilt(histories, groups=sex, biographies=lives),
        model=model.replace(survival={"age_effect": 0}) if name == "ages alike" else model,
        by_group=True,
        detection_covariates=effort,
        survival_covariates={"occasion": YEARS, "prey": rng.normal(size=10)},
        **SHORT,
    )


def assert_near(row, truth, *, within=0, share=0):
    """The median is ``within`` so much of the truth, or ``share`` of it, whatever the interval."""
    assert (np.abs(np.asarray(row["median"]) - truth) <= within + share * np.abs(truth)).all()


def true(column):
    return untidy_study().truth.query("group == 'all'")[column].to_numpy()


def assert_saved_whole(fit, folder, *tables):
    fit.save(folder / "fit.nc")
    loaded = rs.load(folder)
    assert loaded.idata.identical(fit.idata)
    assert (loaded.model, to_json(loaded.summary())) == (fit.model, to_json(fit.summary()))
    for name in (*TABLES, *tables):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(fit, name)())
    assert "nan" not in str(loaded)
    return loaded


@pytest.mark.parametrize("name", ["field", "robust"])
def test_members_visitors_and_time_away_are_recovered(name):
    fit = fit_of(name)
    summary, visitors = fit.summary(), fit.visitors()
    assert_near(fit.abundance("all"), true("abundance"), share=0.25)
    assert np.median(fit.abundance("all")["median"] / true("abundance")) == pytest.approx(
        1, abs=0.15
    )
    assert_near(summary["survival"], 0.9, within=0.05)
    assert_near(summary["time_away"]["leave"], 0.25, within=0.1)
    assert_near(summary["time_away"]["gamma_prime"], 0.7, within=0.15)
    assert summary["time_away"]["leave"]["lower95"] > 0.1
    assert_near(summary["visitors"]["total"], true("visitors_identified").sum(), share=0.3)
    assert summary["visitors"]["total"]["lower95"] > true("visitors_identified").sum() / 2
    assert_near(visitors, true("visitors_identified"), within=20)
    assert visitors[["occasion", "identified"]].to_numpy().T.tolist() == [
        list(YEARS),
        fit.histories.seen.tolist(),
    ]
    rows = fit.parameters().set_index(["parameter", "term"])
    for key in (("detection_effect", "effort"), ("survival_effect", "prey")):
        assert_near(rows.loc[key], 0, within=0.4)
    assert_near(rows.loc["recording", ""], 0.4, within=0.12)
    assert "were visitors" in " ".join(str(fit).split())


def test_those_present_are_counted_with_surveys_only():
    fit = fit_of("robust")
    assert_near(fit.abundance("present"), true("present"), share=0.15)
    abundance = fit.idata["posterior"]["abundance"]
    assert (abundance.sel(group="present") <= abundance.sel(group="all")).all()
    assert_near(fit.summary()["survey_detection"], 1 - 0.2**0.25, within=0.03)
    assert "gamma''" in str(fit)
    with pytest.raises(rs.InputError, match=r"no group 'present'.*--model robust"):
        fit_of("field").abundance("present")


@pytest.mark.parametrize("name", ["field", "robust", "ages"])
def test_animals_seen_once_may_be_visitors_and_those_known_to_be_members_may_not(name):
    fit = fit_of(name)
    histories, chance = fit.histories, fit.animals()["p_visitor"].to_numpy()
    once = (histories.detections.sum(axis=1) == 1) & (histories.dead_by < 0)
    assert (chance[once] > 1e-6).all()
    assert not chance[histories.dead_by >= 0].any()
    assert chance[histories.last - histories.first > 5].max() < 0.1
    counts = fit.idata["posterior"]["visitors"].values.reshape(-1, 10)
    error = np.sqrt(chance * (1 - chance) @ histories.detections / len(counts))
    assert (np.abs(counts.mean(axis=0) - chance @ histories.detections) <= 5 * error).all()
    assert_books_are_kept(fit)


@pytest.mark.parametrize("name", ["field", "robust", "ages"])
def test_the_marked_share_the_checks_and_the_file(name, tmp_path):
    fit = fit_of(name).with_marked_share(estimate=0.5, se=0.001)
    assert {"all", "F", "M", "total"} <= set(fit.groups)
    ratio = fit.abundance("total")["median"] / fit.abundance("all")["median"]
    assert ratio.to_numpy() == pytest.approx(2, abs=0.02)
    checks = fit.checks().query("whole_study")
    assert {"animals seen once", "runs of identifications", "m-array"} <= set(checks["check"])
    assert ("surveys seen per occasion" in set(checks["check"])) == (name == "robust")
    assert not checks["misfit"].any()
    loaded = assert_saved_whole(fit, tmp_path, "visitors", *["survival_by_age"] * (name == "ages"))
    for method in ("alive", "replicate"):
        assert getattr(loaded, method)(draws=2, seed=1).equals(
            getattr(fit, method)(draws=2, seed=1)
        )
    np.testing.assert_array_equal(loaded.vital_rates().growth, fit.vital_rates().growth)


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
def test_clustered_is_told_that_it_has_met_visitors_and_absences():
    fit = quiet_fit(untidy_study().histories, model=preset("clustered"), **SHORT)
    checks = fit.checks().set_index("check")
    assert checks.loc[["animals seen once", "runs of identifications"], "misfit"].all()
    (misfit,) = (concern for concern in fit.concerns if concern.code == "misfit")
    assert misfit.severity == "serious"
    assert all(text in str(misfit) for text in ("visitors or missed", "go away", 'model="field"'))
    table = rs.compare([fit, fit_of("field")])
    assert table["name"].tolist() == ["field", "clustered"]
    assert table["elpd_diff"][1] > 2 * table["dse"][1]


@pytest.mark.filterwarnings("ignore")
def test_robust_fits_are_compared_survey_by_survey_and_only_with_each_other():
    import arviz as az

    robust, histories = fit_of("robust"), untidy_study().histories
    other = quiet_fit(histories, model="robust-constant", **TINY_FIT)
    loos = {fit.model.name: az.loo(fit.idata, pointwise=True) for fit in (robust, other)}
    table = rs.compare([other, robust]).set_index("name")
    for name, loo in loos.items():
        assert tuple(table.loc[name, ["elpd", "se"]]) == pytest.approx((loo.elpd, loo.se), abs=0.1)
    with pytest.raises(rs.InputError, match="robust uses each survey, and field only whole"):
        rs.compare([fit_of("field"), robust])

    found, occasion = histories.surveys.detections, histories.surveys.occasion
    for surveys, when, message in (
        (found[:, [1, 0, *range(2, 40)]], occasion, "capture histories differ"),
        (found[:, [0, *range(40)]], np.append(0, occasion), "surveys differ"),
    ):
        changed = rebuilt(histories, surveys=surveys, survey_occasions=when)
        with pytest.raises(rs.InputError, match=message):
            rs.compare([other, quiet_fit(changed, model="robust-constant", **BRIEF)])


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
def test_a_lead_that_known_births_may_give_is_not_put_down_to_age():
    """Births are known only of members here, so they help even where age has no effect."""
    ahead, behind = rs.compare([fit_of("field"), fit_of("ages alike")]).itertuples()
    assert behind.elpd_diff > 2 * behind.dse
    assert "known births to tell members from visitors" in ahead.warning
    assert "births" not in behind.warning
    advised = rs.compare([fit_of("ages alike"), fit_of("ages")])
    assert not advised["warning"].str.contains("births").any()


def test_terms_that_are_taken_out_or_fixed(plain):
    off = preset("field", visitors="none", away="none", detection={"floor": "none"})
    fit = quiet_fit(plain, model=off, **BRIEF)
    summary = fit.summary()
    assert (summary["visitors"], summary["time_away"], summary["detection_floor"]) == (
        None,
        None,
        0,
    )
    assert "p_visitor" not in fit.animals()
    for call, message in (
        (fit.visitors, "no visitors"),
        (fit.survival_by_age, "--model ages"),
        (fit.mortality_curve, 'age = "siler"'),
    ):
        with pytest.raises(rs.InputError, match=message):
            call()

    fixed = {"visitors": {"ratio": 0.1, "year_sd": "none"}, "away": {"leave": 0.2, "back": 0.6}}
    fit = quiet_fit(plain, model=preset("field", detection={"floor": 0.7}, **fixed), **BRIEF)
    assert fit.summary()["time_away"]["share"]["upper95"] == pytest.approx(0.25)
    assert (fit.idata["components"]["visitor_ratio"] == np.float32(0.1)).all()
    assert fit.summary()["detection_floor"] == 0.7
    assert "a chance of at least 70%" in " ".join(str(fit).split())
    assert not {"visitors_ratio", "away_leave"} & set(fit.parameters()["parameter"])


def test_survival_by_age_class_is_recovered():
    fit = fit_of("family")
    table = fit.survival_by_age()
    assert table["from_age"].tolist() == [0, 1, 5]
    assert_near(table, [0.65, 0.88, 0.96], within=[0.15, 0.07, 0.025])
    assert (table["upper95"][:-1].to_numpy() < table["lower95"][1:].to_numpy()).all()
    assert [row["median"] for row in fit.summary()["survival_by_age"]] == table["median"].tolist()
    assert "Survival from age 5" in str(fit)

    truth = family_study().truth.query("group == 'all'")
    assert_near(fit.summary()["survival"], truth["survival"][2:-1].mean(), within=0.02)
    abundance = truth["abundance"].to_numpy()
    assert_near(fit.summary()["growth"], (abundance[-2] / abundance[1]) ** (1 / 9), within=0.02)


def test_a_siler_curve_follows_the_classes_and_goes_into_a_life_table(tmp_path):
    fit = assert_saved_whole(fit_of("curve"), tmp_path, "survival_by_age")
    table, curve = fit.survival_by_age().set_index("from_age"), fit.mortality_curve()
    assert_near(table.loc[[0, 10]], [0.65, 0.96], within=[0.15, 0.03])
    assert table.loc[0, "upper95"] < table.loc[10, "lower95"]
    assert isinstance(curve, rs.demography.SilerDraws)
    curves = [Siler(tuple(parameters)) for parameters in curve.parameters]
    with np.errstate(over="ignore"):
        by_age = [[expit(one.known(age) + one.centre) for age in (0, 10)] for one in curves]
    assert np.median(by_age, axis=0) == pytest.approx(table.loc[[0, 10], "median"], abs=0.015)
    np.testing.assert_array_equal(curve.rates.growth, fit.vital_rates().growth)


def test_the_sexes_may_differ_when_the_youngest_animal_is_a_female():
    histories = study_for("ages")[0]
    born = np.where(np.arange(24) < 12, 1.0, np.nan)
    born[histories.first.argmax()] = 2
    lives = {"born_from": born, "sex": np.where(born == 1, "M", "F")}
    model = preset("ages", survival={"sex_effect": "Normal(0, 0.5)"})
    fit = quiet_fit(rebuilt(histories, biographies=lives), model=model, **BRIEF)
    assert "Effect of male vs female on logit survival" in str(fit)


def test_models_that_need_more_than_the_data_hold_say_what_to_give(plain):
    sexes = preset("field", survival={"sex_effect": "Normal(0, 1)"})
    deaths = rs.demography.Ages([1, 5, 20])
    for options, message in (
        ({"model": "ages"}, "birth.*--animals"),
        ({"model": sexes}, "sex.*--animals"),
        ({"model": "robust"}, "surveys within each occasion.*--pool"),
        ({"ages_at_death": deaths}, 'age = "siler"'),
    ):
        with pytest.raises(rs.InputError, match=message):
            rs.fit(plain, **options)


@pytest.mark.parametrize("years", [1, 2])
def test_one_and_two_occasions_give_what_they_can(years, tmp_path):
    study = plain_study(animals=120, years=years, detection=0.8, surveys=6)
    with pytest.raises(rs.InputError, match="give --model robust"):
        rs.fit(study.histories)
    # One occasion cannot rule out elusive animals, so the far tail is too long for a short run.
    fit = quiet_fit(study.histories, model=preset("robust"), seed=1)
    fit = assert_saved_whole(fit.with_marked_share(marked=9, unmarked=3), tmp_path)
    summary = json.loads(to_json(fit.summary()))
    assert_near(fit.abundance("all"), study.truth["abundance"].to_numpy(), share=0.2)
    assert (fit.abundance("all")["upper75"] < 180).all()
    assert not fit.diagnose().weakly_identified
    assert (summary["visitors"], summary["time_away"]) == (None, None)
    with pytest.raises(rs.InputError, match="nothing to project from"):
        fit.vital_rates()
    if years == 1:
        assert "closed population" in " ".join(summary["warnings"])
        assert (summary["trend"], summary["survival"]["median"]) == (None, None)
        assert set(fit.rates()["quantity"]) == {"detection"}
        with pytest.raises(rs.InputError, match="One occasion"):
            fit.trend()
    else:
        assert "cannot tell a death from an absence" in " ".join(summary["warnings"])
        assert_near(summary["survival"], 0.9, within=0.05)
        assert (fit.trend().first, fit.trend().last) == (2001, 2002)

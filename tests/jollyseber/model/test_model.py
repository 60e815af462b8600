"""The PyMC model against its formulas, and its density against enumeration."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import expit, logit, softmax

import resight as rs
from resight.inference._compile.graph import outputs_of
from resight.jollyseber.density import density_of
from resight.jollyseber.design.terms import walk_basis
from resight.jollyseber.spec import PRESETS
from resight.jollyseber.variables import Softplus
from tests.jollyseber.cases import quiet_fit
from tests.jollyseber.reference import Classes, Siler, World, records_of, unaged_shares
from tests.jollyseber.structures import by_pytensor, design_for, random_point, study_for

COMMON = {
    "detection_mean": stats.beta(2, 2),
    "detection_cluster_mean": stats.beta(2, 2),
    "survival_logit_mean": stats.norm(2, 1.5),
    "entry_first": stats.norm(0, 1.5),
    "recording": stats.uniform(),
    "group_share": stats.norm(0, 1.5),
}


@cache
def at_a_point(name):
    """A design, and at a random point its log density, its parameters and its named variables."""
    (histories, options), design = study_for(name), design_for(name)
    density, model = density_of(design), rs.build_model(histories, **options)
    (point, named), outputs = random_point(density), outputs_of(model)
    found = dict(zip(outputs, by_pytensor(model, list(outputs.values()), named), strict=True))
    return design, density.evaluate(point)[0], named, found


@pytest.mark.parametrize("times", [[0, 1], [0, 1, 2, 3, 4], [1, 1.5, 4, 5, 9, 9.25]])
def test_the_basis_gives_the_covariance_of_centred_year_effects_plus_a_walk(times):
    times = np.array(times, float)
    basis, walk = walk_basis(times)
    centre = np.eye(len(times)) - 1 / len(times)
    uncentred = 0.7**2 * np.eye(len(times)) + 0.3**2 * np.minimum.outer(times, times)
    found = basis * (0.7**2 + 0.3**2 * walk) @ basis.T
    np.testing.assert_allclose(found, centre @ uncentred @ centre, atol=1e-12)


def stick_weights(named, alpha):
    sticks = 1 - expit(named["stick_raw"]) ** (1 / alpha)
    sticks[-1] = 1
    return np.array([stick * np.prod(1 - sticks[:c]) for c, stick in enumerate(sticks)])


def year_effects(design, part, named, sd):
    matrix, row = design.terms[part][0].cells["stratum"]
    return matrix[row[:, 0]] @ (sd * named[f"{part}_year_raw"])


def test_clustered_rates_follow_their_formulas():
    design, _, named, found = at_a_point("rich")
    histories = design.histories
    _, options = study_for("rich")

    def effects(name):
        return found[f"{name}_sd"] * named[f"{name}_raw"]

    def both_sexes(logits, part):
        return np.hstack([logits, logits + found[f"{part}_group_effect"]])

    effort = np.array(list(options["detection_covariates"]["effort"].values()))
    used = effort[histories.surveyed]
    by_year = year_effects(design, "detection", named, found["detection_year_sd"])
    assert by_year[histories.surveyed].sum() == pytest.approx(0, abs=1e-9)
    by_year += found["detection_effect"] * (effort - used.mean()) / used.std()
    detection = (
        logit(found["detection_cluster_mean"])
        + by_year[:, None]
        + effects("detection_cluster_year")
    )
    np.testing.assert_allclose(
        found["logit_detection"][histories.surveyed],
        both_sexes(detection, "detection")[histories.surveyed],
        atol=1e-5,
    )

    storm = np.array(list(options["survival_covariates"]["storm"].values()))[1:]
    by_year = year_effects(design, "survival", named, found["survival_year_sd"])
    by_year += found["survival_logit_mean"] + found["survival_effect"] * (storm - storm.mean())
    survival = by_year[:, None] + effects("survival_cluster") + effects("survival_cluster_year")
    np.testing.assert_allclose(found["logit_survival"], both_sexes(survival, "survival"), atol=1e-5)

    walk = found["entry_walk_sd"] ** 2 * design.data["entry_year_walk"]
    by_year = year_effects(design, "entry", named, np.sqrt(found["entry_year_sd"] ** 2 + walk))
    logs = (by_year[:, None] + effects("entry_cluster_year"))[1:]
    later = np.tile(softmax(logs + np.log(histories.intervals)[:, None], axis=0), 2)
    first = expit(both_sexes(found["entry_first"] + effects("entry_first_cluster"), "entry"))
    weights = np.outer(softmax([0, *found["group_share"]]), stick_weights(named, 0.5)).ravel()
    entry = weights * np.vstack([first, (1 - first) * later])
    np.testing.assert_allclose(found["entry"], entry, rtol=1e-4)
    assert found["entry"].sum() == pytest.approx(1)


def test_the_papers_rates_follow_their_formulas():
    design, _, named, found = at_a_point("paper")
    histories = design.histories

    def logits(part):
        effects = found[f"{part}_cluster_year_sd"] * named[f"{part}_cluster_year_raw"]
        return logit(found[f"{part}_mean"]) + effects

    surveyed = np.flatnonzero(histories.surveyed)
    tied = [surveyed[1], *surveyed[1:-1], surveyed[-2]]
    close = {"rtol": 1e-4, "atol": 1e-5}
    np.testing.assert_allclose(
        found["logit_detection"][surveyed], logits("detection")[tied], **close
    )
    np.testing.assert_allclose(found["logit_survival"], logits("survival"), **close)
    gamma = 1 - expit(-logits("entry")) ** np.append(1, histories.intervals)[:, None]
    beta = np.array([gamma[t] * np.prod(1 - gamma[:t], axis=0) for t in range(len(gamma))])
    np.testing.assert_allclose(
        found["entry"], stick_weights(named, found["concentration"]) * beta, **close
    )


def spreads(design, found):
    """The SDs of the effects that are sampled on a scale that follows the data."""
    return {
        f"{name}_raw": np.sqrt(1 + design.data[f"{name}_information"] * found[f"{name}_sd"] ** 2)
        for name in ("detection_year", "detection_group_year", "surveys")
        if f"{name}_sd" in found
    }


def inner_sightings(histories):
    """For each surveyed occasion between an animal's first and last: which, and if it was seen."""
    spans = zip(histories.detections, histories.first, histories.last, strict=True)
    inner = [(t, seen[t]) for seen, first, last in spans for t in range(first + 1, last)]
    return np.array([pair for pair in inner if histories.surveyed[pair[0]]]).T


@pytest.mark.parametrize("name", ["field", "robust"])
def test_detection_and_visitors_follow_their_formulas(name):
    design, _, named, found = at_a_point(name)
    histories, surveyed = design.histories, design.histories.surveyed
    when, seen = inner_sightings(histories)
    assert len(seen) >= 20
    level = seen.mean() / 5 + (1 - seen.mean() / 5) * found["detection_cluster_mean"]
    weights, each = np.bincount(when, minlength=7), 1
    if name == "robust":
        each = len(histories.surveys.labels) / surveyed.sum()
        times = histories.surveys.detections @ np.eye(7)[histories.surveys.occasion]
        weights += np.sum(times > 1, axis=0)

    def on_one_survey(chance):
        return logit(1 - (1 - chance) ** (1 / each))

    units = {key: named[key] / spread for key, spread in spreads(design, found).items()}
    # Whatever their basis, the effects are the draws rotated, and then centred on a weighted mean.
    years = found["logit_detection"][surveyed, 0] - on_one_survey(level)[0]
    draws = found["detection_year_sd"] * units["detection_year_raw"]
    assert len(draws) == len(years) - 1
    assert np.linalg.norm(years - years.mean()) == pytest.approx(np.linalg.norm(draws))
    assert np.average(years, weights=weights[surveyed]) == pytest.approx(0, abs=1e-8)
    expected = on_one_survey(level) + years[:, None]
    np.testing.assert_allclose(found["logit_detection"][surveyed], expected, atol=1e-8)
    ratio = found["visitors_ratio"] * np.exp(found["visitors_year_sd"] * named["visitors_year_raw"])
    np.testing.assert_allclose(found["visitor_ratio"], ratio)
    expected = on_one_survey(found["visitors_detection"]) + years
    np.testing.assert_allclose(found["visitor_detection"][surveyed], expected, atol=1e-8)
    clusters = found["survival_cluster_sd"] * named["survival_cluster_raw"]
    survival = expit(found["survival_logit_mean"] + clusters @ stick_weights(named, 0.5))
    assert found["visitor_stay"] == pytest.approx(0.7 * survival * found["visitors_stay"])
    if name == "robust":
        expected = found["surveys_sd"] * units["surveys_raw"]
        np.testing.assert_allclose(found["survey_effects"], expected)


def test_the_floor_is_zero_where_too_few_cases_show_it():
    for animals, floor in ((9, 0), (10, 0.1)):
        histories = rs.Histories.from_array([[1, 1, 0, 1]] * animals)
        assert replace(design_for("field"), histories=histories).floor == floor


def test_a_covariate_of_surveys_acts_survey_by_survey():
    design, _, named, found = at_a_point("robust-ages")
    hours = study_for("robust-ages")[1]["detection_covariates"]["hours"]
    expected = found["surveys_sd"] * named["surveys_raw"] / spreads(design, found)["surveys_raw"]
    expected += found["detection_effect"] * (hours - hours.mean()) / hours.std()
    np.testing.assert_allclose(found["survey_effects"], expected)


def test_absence_at_random_forgets_where_an_animal_was():
    found = at_a_point("random-absence")[3]
    assert found["away_back"] == pytest.approx(1 - found["away_leave"])


def test_a_siler_curve_is_the_centre_of_survival():
    design, _, named, found = at_a_point("siler")
    years = year_effects(design, "survival", named, found["survival_year_sd"])
    centre = found["logit_survival"] @ stick_weights(named, 0.5) - years
    np.testing.assert_allclose(centre, Siler(tuple(found["siler"]), 3).centre)


def halves(scales):
    return {f"{key}_sd": stats.halfnorm(0, scale) for key, scale in scales.items()}


def stated_priors(name):
    """Written out again here, so that a slip in a preset's file is caught."""
    if name.startswith("paper"):
        priors = {"concentration": stats.uniform(0.3, 9.7)}
        for part in ("detection", "survival", "entry"):
            priors[f"{part}_mean"] = stats.uniform()
            priors[f"{part}_cluster_year_sd"] = stats.uniform(0, 10)
        return priors
    scales = {
        "detection_year": 1.5,
        "detection_cluster_year": 0.3,
        "survival_year": 0.5,
        "survival_cluster": 0.5,
        "survival_cluster_year": 0.3,
        "entry_year": 1,
        "entry_walk": 0.3,
        "entry_cluster_year": 0.5,
    }
    if name in ("clustered", "time", "constant", "rich"):
        return halves(scales) | COMMON
    scales |= {"entry_first_cluster": 1, "visitors_year": 0.5, "surveys": 1}
    scales |= {"detection_group_year": 0.5}
    robust = bool(design_for(name).spec.surveys)
    away = {"away_leave": stats.beta(1, 5), "away_back": stats.beta(4, 6)}
    if name == "robust-constant":
        away = {"away_leave": stats.uniform(), "away_back": stats.beta(2, 1)}
    elif robust:
        away["away_back"] = stats.beta(3, 3)
    return (
        halves(scales)
        | COMMON
        | away
        | {
            "visitors_ratio": stats.gamma(0.1, scale=2) if robust else stats.gamma(0.5),
            "visitors_detection": stats.beta(1, 2),
            "visitors_stay": stats.beta(1, 2),
            "survival_age_effect": stats.norm(0, 1.5),
            "siler_raw": stats.norm(0, [1, 1, 1.5, 1, 1]),
        }
    )


def world_of(design, found, records):
    histories, spec, ages = design.histories, design.spec, None
    if spec.survival.age == "siler":
        ages = Siler(tuple(found["siler"]), 3)
    elif spec.survival.age:
        ages = Classes(spec.survival.age, (*found["survival_age_effect"], 0))
    return World(
        *(found[rate] for rate in ("entry", "logit_detection", "logit_survival")),
        histories.intervals,
        histories.surveyed,
        recording=found.get("recording", 0),
        groups=len(set(histories.groups)) if design.by_group else 1,
        paper="paper" in spec.name,
        leave=found.get("away_leave", 0),
        back=found.get("away_back", 1),
        entrants_here=spec.name == "robust-constant",
        survey_occasions=histories.surveys.occasion if spec.surveys else None,
        survey_effects=found.get("survey_effects"),
        visitor_ratio=found.get("visitor_ratio"),
        visitor_detection=found.get("visitor_detection"),
        unaged=unaged_shares(records),
        ages=ages,
        stay=found.get("visitor_stay", 0),
        years=np.floor(1 + np.append(0, histories.intervals.cumsum())).astype(int),
    )


@pytest.mark.parametrize(
    "name",
    [*PRESETS, "rich", "robust-ages", "siler", "random-absence", "one-occasion", "two-occasions"],
)
def test_density_is_the_stated_priors_times_the_enumerated_likelihood(name):
    design, density, named, found = at_a_point(name)
    histories, spec = design.histories, design.spec
    priors = stated_priors(name) | {"stick_raw": stats.logistic()}
    priors |= {key: stats.norm(0, spread) for key, spread in spreads(design, found).items()}
    expected = np.log(1.5) * (name == "siler")  # a potential, which has no constant, widens one
    for key, value in named.items():
        variable, _, link = key[:-2].rpartition("_") if key.endswith("__") else (key, "", "")
        if key == "survival_logit_mean_raw":  # a shift of the centre, whose Jacobian is 1
            variable, value = "survival_logit_mean", found["survival_logit_mean"]
        prior = priors.get(variable, stats.norm())
        if link == "log":
            value, expected = np.exp(value), expected + value.sum()
        elif link == "softplus":  # with its Jacobian from a complex step
            power = 2 if variable == "visitors_ratio" else 1
            moved = (np.log(1 + np.exp(3.5 * (1 + value + 1e-30j))) / 7) ** power
            value, expected = moved.real, expected + np.log(1e30 * moved.imag).sum()
        elif link:
            low, high = prior.support()
            expected += np.log((high - low) * expit(value) * expit(-value)).sum()
            value = low + (high - low) * expit(value)
        expected += prior.logpdf(value).sum()

    options = {"surveys": bool(spec.surveys), "ages": bool(spec.survival.age)}
    records = records_of(histories, by_group=design.by_group, **options)
    rows, shape = (50, np.inf) if "paper" in name else (4 * histories.animals, 1)
    expected += world_of(design, found, records).log_likelihood(records, rows, shape)
    assert density == pytest.approx(expected, rel=0, abs=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        rs.ModelSpec.read("constant"),
        rs.ModelSpec.read("paper"),
        rs.ModelSpec.read(Path(__file__).parents[1] / "model-format-1.toml"),
        rs.ModelSpec.read("time").replace(
            detection={"cluster_mean": 0.4, "effect": 0.1}, entry={"first": 0}, recording=0.5
        ),
    ],
    ids=lambda model: model.name,
)
def test_other_structures_take_groups_and_covariates(model):
    histories, options = study_for("rich")
    fit = quiet_fit(histories, **options | {"model": model}, seed=1, chains=2, tune=20, draws=10)
    entry = fit.idata["components"]["entry"].values.reshape(20, 12, 2 * model.clusters)
    entering = entry.sum(axis=(1, 2), dtype=float)
    assert entering.max() <= 1 + 2**-12  # a fit keeps 12 bits of each share
    assert model.tie_ends or entering.min() >= 1 - 2**-12
    assert "Effect of storm on logit survival" in str(fit)


@pytest.mark.parametrize("power", [1, 2])
def test_an_initial_value_survives_the_way_to_the_samplers_scale_and_back(power):
    transform, values = Softplus(power), np.array([1e-9, 0.01, 0.5, 3, 5000])
    there = transform.forward(pt.as_tensor(values))
    assert transform.backward(there).eval(mode="FAST_COMPILE") == pytest.approx(values, rel=1e-9)

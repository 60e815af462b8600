"""A PyMC user's calls: on the built model, on a copy of it, and on a fit's data."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import resight as rs
from resight.jollyseber.density import density_of
from resight.jollyseber.design.design import make_design
from tests.jollyseber.cases import TINY_FIT, plain_study, quiet_fit
from tests.jollyseber.structures import random_point, study_for

BRIEF = {"seed": 1, "chains": 2, "tune": 20, "draws": 10}


@pytest.fixture(autouse=True)
def uncompiled():
    """PyTensor's Python code is slower to run, and much quicker to make."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def test_an_extended_model_is_sampled_with_what_was_added(plain, constant_fit):
    with rs.build_model(plain, model="constant") as model:
        # Radio tags: 600 of 1,000 animals survived, against 0.9 in the histories.
        survival = pm.math.sigmoid(model["survival_logit_mean"])
        pm.Binomial("tagged", n=1000, p=survival, observed=600)
        pm.Normal("extra", pm.Data("centres", np.array([-5.0, 5.0])), 0.1, shape=2)
    fit = quiet_fit(plain, model=model, **TINY_FIT)
    assert 0.6 < fit.summary()["survival"]["median"] < 0.7
    assert constant_fit.summary()["survival"]["median"] > 0.8
    extra = fit.idata["posterior"]["extra"].mean(("chain", "draw")).values
    assert extra == pytest.approx([-5, 5], abs=0.05)


def test_extended_models_that_cannot_work_are_refused(plain):
    with rs.build_model(plain, model="constant") as model:
        pm.Deterministic("survival", pm.math.sigmoid(model["survival_logit_mean"]))
    with pytest.raises(rs.InputError, match="not built for these histories"):
        rs.fit(plain_study(2).histories, model=model)
    with pytest.raises(rs.InputError, match="Give them to build_model"):
        rs.fit(plain, model=model, augmentation=10)
    with pytest.raises(rs.InputError, match=r"'survival'.*Rename"):
        rs.fit(plain, model=model)
    with model:
        pm.Poisson("calves", 3)
    with pytest.raises(rs.InputError, match="'calves' is discrete"):
        rs.fit(plain, model=model)


def test_a_copy_of_the_default_model_is_the_default_model(plain):
    copy, design = rs.build_model(plain).copy(), make_design(plain, "field")
    usual, copied = density_of(design), density_of(design, copy)
    point, named = random_point(usual)
    reordered = np.concatenate([np.ravel(named[name]) for name in copied.parameters])
    assert copied.evaluate(reordered)[0] == pytest.approx(usual.evaluate(point)[0], abs=1e-9)
    fit, expected = quiet_fit(plain, model=copy, **BRIEF), quiet_fit(plain, **BRIEF)
    assert fit.model == expected.model
    found, wanted = (
        {name: values.dims for name, values in one.idata["posterior"].items()}
        for one in (fit, expected)
    )
    assert found == wanted


def test_a_copy_takes_a_prior_and_a_potential_and_leaves_the_original(plain, constant_fit):
    original = rs.build_model(plain, model="constant")
    with original.copy() as model:
        pm.Gamma("extra", 400, 100)
        pm.Potential("tags", -(((model["survival_logit_mean"] - 0.5) / 0.02) ** 2) / 2)
    posterior = quiet_fit(plain, model=model, **TINY_FIT).idata["posterior"]
    assert posterior["extra"].mean() == pytest.approx(4, abs=0.1)
    assert posterior["survival_logit_mean"].mean() == pytest.approx(0.5, abs=0.05)
    assert constant_fit.idata["posterior"]["survival_logit_mean"].mean() > 1.5
    assert not {"extra", "tags"} & set(original.named_vars)


@pytest.mark.parametrize("name", ["field", "robust-ages", "carcasses", "one-occasion"])
def test_pymc_works_on_a_saved_fit_with_the_built_model(name, tmp_path):
    histories, options = study_for(name)
    quiet_fit(histories, **options, **BRIEF).save(tmp_path / "fit.nc")
    idata, model = rs.load(tmp_path).idata, rs.build_model(histories, **options)
    posterior = idata["posterior"].to_dataset()
    assert {variable.name for variable in model.free_RVs} <= set(posterior)

    found = pm.compute_deterministics(posterior, model=model, progressbar=False)
    for rate in ("entry", "logit_detection", "logit_survival"):
        assert found[rate].dims == idata["components"][rate].dims
        # A fit keeps standardised effects to within 2^-9, and a rate adds up some ten of them.
        close = {"rtol": 0.02} if rate == "entry" else {"atol": 0.02}
        np.testing.assert_allclose(found[rate], idata["components"][rate], **close)

    logs = pm.stats.compute_log_prior(idata, model=model, progressbar=False)["log_prior"]
    assert set(logs.data_vars) == {variable.name for variable in model.free_RVs}
    assert all(np.isfinite(values).all() for values in logs.data_vars.values())
    expected = stats.beta(2, 2).logpdf(posterior["detection_cluster_mean"])
    np.testing.assert_allclose(logs["detection_cluster_mean"], expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_arviz_plots_a_fit_with_covariates(rich_fit):
    import arviz as az
    import matplotlib.pyplot as plt

    names = ["detection_effect", "survival_effect_raw"]
    figure = az.plot_trace(rich_fit.idata, var_names=names).viz["figure"].item()
    drawn = [line.get_ydata() for axes in figure.axes for line in axes.lines]
    for name in names:
        chain = rich_fit.idata["posterior"][name].values[0, :, 0]
        assert any(np.array_equal(chain, line) for line in drawn)
    plt.close(figure)


@pytest.mark.filterwarnings("ignore")
def test_pymcs_own_sampler_runs_on_the_built_model(plain, constant_fit):
    with rs.build_model(plain, model="constant"):
        options = {"chains": 1, "random_seed": 1, "progressbar": False, "nuts_sampler": "pymc"}
        drawn = pm.sample(10, tune=30, compute_convergence_checks=False, **options)
    found, expected = (data["posterior"]["detection_mean"] for data in (drawn, constant_fit.idata))
    assert np.ptp(found.values) > 0
    assert abs(found.mean() - expected.mean()) < 4 * expected.std()

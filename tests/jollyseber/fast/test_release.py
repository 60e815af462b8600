"""The kernel and the whole density against those of the first release; see `frozen`."""

from dataclasses import replace

import numpy as np
import pytest

import resight as rs
from resight.inference._compile.density import unflattened
from resight.jollyseber.density import density_of
from resight.jollyseber.design.design import Design, make_design
from resight.jollyseber.latent.components import Components
from tests.jollyseber.frozen import FOLDER, RELEASE, histories_of

EXACT = {"rel": 0, "abs": 1e-9}


@pytest.mark.parametrize("name", RELEASE["kernel"])
def test_the_kernel_gives_the_released_value_and_gradient(name):
    stored = RELEASE["kernel"][name]
    spec = rs.ModelSpec.read("paper" if stored["paper"] else "clustered").replace(clusters=2)
    design = Design(histories_of(stored), spec, 30, stored["groups"] > 1)
    names = "entry", "logit_detection", "logit_survival", "recording"
    values = {n: np.array([rate]) for n, rate in zip(names, stored["rates"], strict=True)}
    kernel = replace(design.kernel, inclusion_shape=stored["shape"])
    value, gradient = kernel(Components(values, design).flat[0])
    assert value == pytest.approx(stored["value"], **EXACT)
    slopes = unflattened(gradient, kernel.shapes._asdict())
    # The paper's model has no chance of recording a death.
    rates = "entry", "detection", "survival", *["recording"] * (not stored["paper"])
    for rate, expected in zip(rates, stored["gradient"], strict=False):
        assert slopes[rate].ravel() == pytest.approx(np.ravel(expected), **EXACT), rate


@pytest.mark.parametrize("name", RELEASE["density"])
def test_released_models_have_the_released_density_and_gradient(name):
    stored = RELEASE["density"][name]
    model, options = stored["model"], stored["options"]
    design = make_design(
        histories_of(stored),
        FOLDER / model if model.endswith(".toml") else model,
        by_group="by_group" in options,
        **{name: value for name, value in options.items() if name.endswith("_covariates")},
    )
    density = density_of(design)
    # The release sampled a covariate's effect under the name that results give it, and SDs as logs.
    shapes = {
        key.replace("_effect_raw", "_effect").replace("_softplus__", "_log__"): shape
        for key, shape in density.parameters.items()
    }
    assert shapes == {key: np.shape(value) for key, value in stored["point"].items()}
    point, expected = (
        np.concatenate([np.ravel(stored[part][key]) for key in shapes])
        for part in ("point", "gradient")
    )
    sds = np.concatenate(
        [np.full(s, "_softplus__" in k).ravel() for k, s in density.parameters.items()]
    )
    scaled = 7 * np.exp(point[sds])
    point[sds], slopes = 2 / 7 * np.log(np.expm1(scaled)) - 1, 2 / 7 * scaled / -np.expm1(-scaled)
    value, gradient = density.evaluate(point)
    gradient[sds] = gradient[sds] * slopes + 1 - scaled / np.expm1(scaled)
    assert value + np.log(slopes).sum() == pytest.approx(stored["value"], **EXACT)
    assert gradient == pytest.approx(expected, **EXACT)

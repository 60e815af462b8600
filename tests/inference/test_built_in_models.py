"""The tape of each kind of Jolly-Seber model against PyTensor's own value and gradient."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import resight as rs
from resight.jollyseber import priors
from resight.jollyseber.density import density_of
from resight.jollyseber.design.design import make_design
from resight.jollyseber.spec import PRESETS
from tests.inference.test_tape import assert_equals_pytensor
from tests.jollyseber.cases import quiet_fit
from tests.jollyseber.structures import OTHERS, design_for, study_for


@pytest.mark.parametrize("name", [*PRESETS, *OTHERS])
def test_the_tape_of_every_structure_equals_pytensor(name):
    histories, options = study_for(name)
    density = density_of(design_for(name))
    assert density.slow_because is None
    assert_equals_pytensor(density, rs.build_model(histories, **options))


def test_those_structures_hold_every_family_of_priors():
    used = {prior.family for prior in design_for("families").priors.values()}
    assert used | {"Normal"} == {*priors._FAMILIES, "Fixed"}


def test_one_graph_serves_other_sizes_data_and_priors(monkeypatch):
    density_of(design_for("constant"))
    histories = rs.Histories.from_array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], intervals=[2, 0.5])
    spec = rs.ModelSpec.read("constant").replace(survival={"logit_mean": "Normal(-1, 0.2)"})
    model = rs.build_model(histories, model=spec)
    with monkeypatch.context() as patch:
        patch.delattr(pm, "Model")  # so the graph must come from the cache
        density = density_of(make_design(histories, spec))
    assert_equals_pytensor(density, model)


def test_a_whole_model_with_an_operation_that_no_tape_holds():
    histories, options = study_for("constant")
    with rs.build_model(histories, **options) as model:
        pm.Deterministic("wave", pt.sin(model["survival_logit_mean"]))
        pm.StudentT("tags", nu=pm.Gamma("nu", 2, 0.1), mu=model["wave"], observed=[0.3, 0.9])
    short = {"seed": 1, "chains": 2, "tune": 20, "draws": 10, "target_accept": 0.5}
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        density = density_of(design_for("constant"), model)
        posterior = quiet_fit(histories, model=model, **short).idata["posterior"]
    assert density.slow_because == "sin"
    assert_equals_pytensor(density, model)
    np.testing.assert_allclose(
        posterior["wave"], np.sin(posterior["survival_logit_mean"]), atol=1e-6
    )
    assert np.ptp(posterior["nu"].values) > 0

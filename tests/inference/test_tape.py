"""The tape against PyTensor's own value and gradient of the same graph."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import resight as rs
from resight.inference._compile import cache as compiling
from resight.inference._compile.graph import outputs_of
from resight.jollyseber import priors
from resight.jollyseber.model.design import make_design
from resight.jollyseber.spec import PRESETS
from tests.jollyseber.cases import quiet_fit
from tests.jollyseber.structures import OTHERS, by_pytensor, design_for, random_point, study_for


def assert_equals_pytensor(density, model):
    point, named = random_point(density)
    # Added in pairs, since PyTensor's Python code cannot add more than 32 terms at once.
    logp, outputs = sum(term.sum() for term in model.logp(sum=False)), outputs_of(model)
    inputs = [next(v for v in model.value_vars if v.name == key) for key in named]
    wanted = [logp, *pytensor.grad(logp, inputs), *outputs.values()]
    expected, *rest = by_pytensor(model, wanted, named)
    value, gradient = density.evaluate(point)
    assert np.isfinite(value)
    assert value == pytest.approx(expected, abs=1e-9, rel=0)
    slopes = np.concatenate(list(map(np.ravel, rest[: len(inputs)])))
    assert gradient == pytest.approx(slopes, abs=1e-9, rel=1e-11)
    expanded = density.expand(point[None])
    assert set(expanded) == set(outputs)
    for name, values in zip(outputs, rest[len(inputs) :], strict=True):
        assert expanded[name].shape == (1, *values.shape), name
        np.testing.assert_allclose(expanded[name][0], values, rtol=1e-6, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("name", [*PRESETS, *OTHERS])
def test_the_tape_of_every_structure_equals_pytensor(name):
    histories, options = study_for(name)
    density = compiling.density_of(design_for(name))
    assert_equals_pytensor(density, rs.build_model(histories, **options))


def test_those_structures_hold_every_family_of_priors():
    used = {prior.family for prior in design_for("families").priors.values()}
    assert used | {"Normal"} == {*priors._FAMILIES, "Fixed"}


def test_a_recipe_serves_other_sizes_data_and_priors(tmp_path, monkeypatch):
    monkeypatch.setenv("RESIGHT_CACHE", str(tmp_path))
    compiling.density_of(design_for("constant"))
    (recipe,) = tmp_path.iterdir()
    written = recipe.read_bytes()
    histories = rs.Histories.from_array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], intervals=[2, 0.5])
    spec = rs.ModelSpec.read("constant").replace(survival={"logit_mean": "Normal(-1, 0.2)"})
    density = compiling.density_of(make_design(histories, spec))
    assert list(tmp_path.iterdir()) == [recipe]
    assert_equals_pytensor(density, rs.build_model(histories, model=spec))

    recipe.write_bytes(written[: len(written) // 2])
    point = random_point(density)[0]
    again = compiling.density_of(make_design(histories, spec))
    assert again.evaluate(point)[0] == density.evaluate(point)[0]


TABLE = np.array([[0.5, -1, 2], [3, 0, -0.25]])
# Terms that a user may add, as functions of a 2 x 3 parameter.
ON_A_TAPE = {
    "powers": lambda x: (x**2 + x**3 + abs(x) ** 0.3 + 2**x + pt.exp(x) ** x[0] + x**-2).sum(),
    "quotients": lambda x: (pt.reciprocal(x) + TABLE / x + x / x[::-1] + x / 3).sum(),
    "limits": lambda x: (pt.maximum(x, TABLE) * pt.minimum(x, x[0, 0] + 0.1)).sum(),
    "comparisons": lambda x: (
        x * pt.switch((x > 0) & (x <= 1) | ~(x >= -1), x, 2.0) + x * pt.neq(x, 0) + pt.eq(x, x)
    ).sum(),
    "impossible branch": lambda x: pt.switch(x > -9, pt.sqr(x), -np.inf).sum(),
    "products": lambda x: (x @ TABLE.T @ x).sum() + x[0] @ x[1] + (TABLE @ x[0]) @ x[:, 2],
    "dot products": lambda x: pt.dot(pt.dot(x, TABLE.T), x).sum() + pt.dot(x[0], x[1]),
    "indices": lambda x: (x[[0, 0, 1], [2, 2, 1]] * x[-1, ::-1]).sum() + x[TABLE > 0].sum() ** 2,
    "shapes": lambda x: (pt.concatenate([x.T.ravel(), x[0] * 2]).reshape((3, -1)) ** 3)[1].sum(),
    "running sums": lambda x: (pt.cumsum(x, axis=1) * pt.cumsum(x + 1, axis=0)).sum(axis=-1)[1],
    "means": lambda x: x.mean() ** 2 + x.var(axis=0).sum(),
    "observations": lambda x: (
        pm.logp(pm.Binomial.dist(10, pt.sigmoid(x)), [0, 4, 10])
        + pm.logp(pm.Poisson.dist(pt.exp(x)), [0, 1, 7])
        + pm.logp(pm.Normal.dist(x, pt.softplus(x[0])), TABLE)
    ).sum(),
    "truth values": lambda x: (x * x.astype("bool")).sum(),
    "whole numbers": lambda x: (x * (~pt.constant([0, 1, 2]) + (pt.constant([1, 2, 3]) & 2))).sum(),
    "unnamed data": lambda x: (x * pytensor.shared(TABLE) + x**2 * pytensor.shared(-TABLE)).sum(),
}
OFF_A_TAPE = {
    "sine": lambda x: pt.sin(x).sum(),
    "gamma function": lambda x: pt.gammaln(pt.exp(x)).sum(),
    "running product": lambda x: pt.cumprod(x, axis=1).sum(),
    "rounding": lambda x: (x * (3 * x).astype("int64")).sum(),
}
EITHER_WAY = ("products", "truth values", "whole numbers", "unnamed data")


@pytest.fixture
def slow_ways(monkeypatch):
    """The models that PyTensor was left to run, which it does without compiling."""
    models, through_pytensor = [], compiling._through_pytensor

    def noted(model, *arguments):
        models.append(model)
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            return through_pytensor(model, *arguments)

    monkeypatch.setattr(compiling, "_through_pytensor", noted)
    return models


@pytest.mark.parametrize("name", [*ON_A_TAPE, *OFF_A_TAPE])
def test_what_a_user_adds_equals_pytensor(name, slow_ways):
    with pm.Model() as model:
        pm.Data("c_hat", 1.0)  # which every built model has
        pm.Potential("added", (ON_A_TAPE | OFF_A_TAPE)[name](pm.Normal("x", shape=(2, 3))))
    assert_equals_pytensor(compiling.density_of(design_for("constant"), model), model)
    assert name in EITHER_WAY or bool(slow_ways) == (name in OFF_A_TAPE)


def test_a_whole_model_with_an_operation_that_no_tape_holds(slow_ways):
    histories, options = study_for("constant")
    with rs.build_model(histories, **options) as model:
        pm.Deterministic("wave", pt.sin(model["survival_logit_mean"]))
        pm.StudentT("tags", nu=pm.Gamma("nu", 2, 0.1), mu=model["wave"], observed=[0.3, 0.9])
    density = compiling.density_of(design_for("constant"), model)
    assert slow_ways == [model]
    assert_equals_pytensor(density, model)
    point = random_point(density)[0]
    assert density.copy().evaluate(point)[0] == density.evaluate(point)[0]

    fit = quiet_fit(histories, model=model, seed=1, chains=2, tune=20, draws=10, target_accept=0.5)
    posterior = fit.idata["posterior"]
    np.testing.assert_allclose(
        posterior["wave"], np.sin(posterior["survival_logit_mean"]), atol=1e-6
    )
    assert np.ptp(posterior["nu"].values) > 0

"""The tape against PyTensor's own value and gradient, on plain PyMC models."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.compile.mode import Mode
from scipy import special, stats

from resight import InputError
from resight.inference import (
    Reporter,
    density_for,
    density_of_model,
    measure,
    sample,
    sampler_settings,
    unflattened,
)
from resight.inference._compile import tape, tracing
from resight.inference._compile.graph import outputs_of

PLAIN = Mode("py", None)


@pytest.fixture(autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def assert_equals_pytensor(density, model):
    point = density.start(1)
    # Added in pairs, since PyTensor's Python code cannot add more than 32 terms at once.
    logp, outputs = sum(term.sum() for term in model.logp(sum=False)), outputs_of(model)
    inputs = model.value_vars
    wanted = [logp, *pytensor.grad(logp, inputs, disconnected_inputs="ignore"), *outputs.values()]
    function = pytensor.function(inputs, wanted, mode=PLAIN, on_unused_input="ignore")
    with np.errstate(all="ignore"):  # as in the branch that a switch does not choose
        expected, *rest = function(**unflattened(point, density.parameters))
    value, gradient = density.evaluate(point)
    assert value == pytest.approx(expected, abs=1e-6, rel=1e-9)  # PyTensor's log(5) is single
    slopes = np.concatenate(list(map(np.ravel, rest[: len(inputs)])))
    assert gradient == pytest.approx(slopes, abs=1e-9, rel=1e-9)
    expanded = density.expand(point[None])
    assert set(expanded) == set(outputs)
    for name, values in zip(outputs, rest[len(inputs) :], strict=True):
        assert expanded[name].shape == (1, *values.shape), name
        np.testing.assert_allclose(expanded[name][0], values, rtol=1e-6, atol=1e-12, err_msg=name)


def with_term(term):
    with pm.Model() as model:
        pm.Potential("added", term(pm.Normal("x", shape=(2, 3))))
    return model


def draws_of(model):
    def watch(chains, _):
        return None, measure(dict(enumerate(chains.flat.T)), chains.diverging)

    density, plan = (
        density_of_model(model),
        sampler_settings(1, 4, 4000, 400, 0.9, 1, values_per_draw=1),
    )
    return density.expand(sample(density, plan, watch).chains.flat)


TABLE = np.array([[0.5, -1, 2], [3, 0, -0.25]])
# Terms that a user may add, as functions of a 2 x 3 parameter.
ON_A_TAPE = {
    "powers": lambda x: x**2 + x**3 + abs(x) ** 0.3 + 2.0**x + pt.exp(x) ** x[0] + x**-2 + x**0,
    "quotients": lambda x: pt.reciprocal(x) + TABLE / x + x / x[::-1] + x / 3,
    "limits": lambda x: pt.maximum(x, TABLE) * pt.minimum(x, x[0, 0] + 0.1) * pt.clip(x, -0.3, 0.4),
    "comparisons": lambda x: (
        x * pt.switch((x > 0) & (x <= 1) | ~(x >= -1), x, 2.0) + x * pt.neq(x, 0) + pt.eq(x, x)
    ),
    "impossible branch": lambda x: pt.switch(x > -9, pt.sqr(x), -np.inf),
    "products": lambda x: (x @ TABLE.T @ x).sum() + x[0] @ x[1] + (TABLE @ x[0]) @ x[:, 2],
    "dot products": lambda x: pt.dot(pt.dot(x, TABLE.T), x).sum() + pt.einsum("ij,ij", x, x**3),
    "indices": lambda x: (x[[0, 0, 1], [2, 2, 1]] * x[-1, ::-1]).sum() + x[TABLE > 0].sum() ** 2,
    "updates": lambda x: x[0, 1].set(x[1, 1]) ** 3 + x[[0, 0]].inc(x[1]) ** 2 + x[1:].inc(2.0) * x,
    "shapes": lambda x: (pt.concatenate([x.T.ravel(), x[0] * 2]).reshape((3, -1)) ** 3)[1],
    "repeats": lambda x: pt.tile(x[0], 2) * pt.repeat(x[1], 2) * pt.arange(x.size),
    "running totals": lambda x: pt.cumsum(x, axis=1) * pt.cumprod(x + 1, axis=0),
    "reductions": lambda x: (
        x.mean() ** 2 + x.var(axis=0) + x.prod(axis=0) * x.max() + x.min(axis=0)
    ),
    "softmax": lambda x: pt.special.softmax(x, axis=1) * pt.logsumexp(x) + pt.logaddexp(x, TABLE),
    "logs": lambda x: (
        pt.log(3 * pt.exp(x)) * pt.log(2 - 2 * pt.sigmoid(x)) * pt.log(pt.sigmoid(2 * x + 1))
        + pt.log1p(pt.exp(x)) * pt.log1p(pt.sigmoid(x)) * pt.log1mexp(-abs(2 * x))
    ),
    "special": lambda x: (
        pt.gammaln(20 * x) + pt.erf(x) * pt.erfc(x) * pt.tanh(x) + pt.erfcx(x + 12 * TABLE.clip(0))
    ),
    "truth values": lambda x: x * x.astype("bool") + x * (x > 0).sum() + x * pt.any(x > 0.5),
    "sums of truth values": lambda x: x * ((x > -9) + (x > 0)),
    "any function of data": lambda x: x * (~pt.constant([0, 1, 2]) + pt.sin(TABLE) + TABLE // 2),
    "unnamed data": lambda x: x * pytensor.shared(TABLE) + x**2 * pytensor.shared(-TABLE),
    "data of one name": lambda x: x * pm.Data("d", TABLE) + x**2 * pytensor.shared(-TABLE, "d"),
}
OFF_A_TAPE = {
    "sin": lambda x: pt.sin(x),
    "rounding": lambda x: x * (3 * x).astype("int64"),
    "an index that depends on the parameters": lambda x: x[x > 0] ** 2,
}


@pytest.mark.parametrize("name", [*ON_A_TAPE, *OFF_A_TAPE])
def test_what_a_user_adds_equals_pytensor(name):
    model = with_term((ON_A_TAPE | OFF_A_TAPE)[name])
    density = density_of_model(model)
    assert density.slow_because == (name if name in OFF_A_TAPE else None)
    assert_equals_pytensor(density, model)


DISTRIBUTIONS = {
    "StudentT": lambda m, s: pm.StudentT("y", nu=1 + s, mu=m, sigma=s),
    "ZeroSumNormal": lambda m, s: pm.ZeroSumNormal("y", s, shape=(3, 4), n_zerosum_axes=2),
    "Dirichlet": lambda m, s: pm.Multinomial(
        "n", 3, pm.Dirichlet("y", s * np.ones(3)), observed=[2, 0, 1]
    ),
    "TruncatedNormal": lambda m, s: [
        pm.TruncatedNormal("y", m, s, lower=0.0, upper=2.0),
        pm.TruncatedNormal("z", m, s, lower=3.0, observed=3.5),
    ],
    "counts": lambda m, s: [
        pm.Binomial("a", 10, pt.sigmoid(m), observed=[0, 4, 10]),
        pm.Poisson("b", s, observed=[0, 1, 7]),
        pm.NegativeBinomial("c", s, pt.exp(m), observed=[0, 5]),
        pm.BetaBinomial("d", s, pt.exp(m), 5, observed=[0, 5]),
    ],
    "bounded": lambda m, s: [pm.Uniform("y", m, m + s), pm.Beta("z", s, 2.0), pm.Gamma("w", s, s)],
    "ordered mixture": lambda m, s: pm.NormalMixture(
        "y",
        [0.3, 0.7],
        pm.Normal("z", m, transform=pm.distributions.transforms.ordered, shape=2, initval=[0, 1]),
        s,
        observed=[1.0, 2.0],
    ),
    "random walk": lambda m, s: pm.GaussianRandomWalk(
        "y", m, s, init_dist=pm.Normal.dist(), steps=3
    ),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_common_distributions_are_on_the_tape(name):
    with pm.Model() as model:
        DISTRIBUTIONS[name](pm.Normal("m"), pm.HalfNormal("s"))
    density = density_of_model(model)
    assert density.slow_because is None
    assert_equals_pytensor(density, model)


STEPS = [
    *(lambda a, b: a + b, lambda a, b: a - 2 * b, lambda a, b: a * b, lambda a, b: a * TABLE + 1),
    *(lambda a, b: a / (1 + b**2), lambda a, b: pt.sigmoid(a), lambda a, b: pt.exp(pt.tanh(a))),
    *(lambda a, b: pt.log(pt.sigmoid(a) * 3), lambda a, b: pt.log1p(-pt.sigmoid(pt.tanh(a)))),
    *(lambda a, b: pt.sqrt(pt.softplus(a)), lambda a, b: pt.switch(a > 0.01, a, b)),
    *(lambda a, b: pt.switch(pt.maximum(a - 0.01, 0) ** 2 > 0, 1.0, b), lambda a, b: a[::-1]),
    *(lambda a, b: a.sum(axis=0) + b, lambda a, b: a[:, [0, 0, 2]], lambda a, b: a.cumsum(axis=1)),
]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0, 9)), min_size=3, max_size=8))
def test_any_chain_of_operations_equals_pytensor(steps):
    def term(x):
        results = [x]
        for step, other in steps:
            results.append(step(results[-1], results[other % len(results)]))
        return results[-1]

    model = with_term(term)
    density = density_of_model(model)
    assert density.slow_because is None
    assert_equals_pytensor(density, model)


def test_a_parameter_outside_its_bounds_has_no_chance():
    with pm.Model() as model:
        pm.Binomial("y", n=20, p=pm.Normal("b", 0.9, 0.1), observed=20)
    b, grid = draws_of(model)["b"], np.linspace(0, 1, 20_001)
    exact = np.average(grid, weights=stats.norm.pdf(grid, 0.9, 0.1) * grid**20)
    assert b.max() <= 1
    assert b.mean() == pytest.approx(exact, abs=0.005)


def test_checks_that_cannot_fail_add_nothing_to_the_tape():
    def edges(check_bounds):
        with pm.Model(check_bounds=check_bounds) as model:
            sd = pm.HalfNormal("sd", pm.Data("scale", 2.0))
            effects = pm.Normal("effects", 0, pt.sqrt(1 + 3 * sd**2), shape=5)
            pm.Binomial("y", 9, pm.Beta("p", 2, 2) * pt.sigmoid(effects), observed=range(5))
        return density_of_model(model).tape

    assert len(edges(True).sources) == len(edges(False).sources)
    assert tape.CHOOSE not in edges(True).runs[:, 0]


def test_powers_and_roots_of_data_that_are_zero():
    effort = np.array([0.0, 1.0, 4.0])
    with pm.Model() as model:
        b = pm.Flat("b", initval=2.0)
        pm.Potential("added", effort**b + pt.sqrt(b * effort) + (b * effort) ** b)
    density = density_of_model(model)
    value, gradient = density.evaluate(np.array([1.0]))
    assert density.slow_because is None
    assert value == pytest.approx(5 + 3 + 5)
    assert gradient[0] == pytest.approx(4 * np.log(4) + 1.5 + 1 + 4 * (np.log(4) + 1))


def test_a_large_logit_stays_finite():
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=pm.Flat("b"), observed=[0, 1])
    assert density_of_model(model).evaluate(np.array([60.0]))[0] == pytest.approx(-60)


def test_chains_start_at_the_initval():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 100, initval=-50)
        pm.Normal("y", abs(x), 0.1, observed=50)
    assert draws_of(model)["x"].max() < -49


def test_a_start_is_found_in_a_narrow_support_and_its_lack_is_explained():
    def model(initval):
        with pm.Model() as model:
            pm.Uniform(
                "y", (x := pm.Flat("x", shape=4, initval=initval)), x + 0.1, observed=[7.0] * 4
            )
        return model

    assert abs(density_of_model(model([6.95] * 4)).start(5) - 6.95).max() < 0.05
    with pytest.raises(InputError, match="initval"):
        density_of_model(model(None))


@pytest.mark.parametrize("rows", [3, 12])
def test_gathers_broadcasts_and_unused_results_add_no_slots(rows):
    with pm.Model() as model:
        effects, levels = pm.Normal("effects", shape=3), pm.Normal("levels", shape=4)
        logit = effects[np.arange(rows) % 3][:, None, None] + levels + pt.zeros((5, 1))
        pm.Deterministic("unused", pt.exp(logit))
        pm.Potential("added", pt.sigmoid(logit))
    runs = density_of_model(model).tape.runs
    assert tape.EXP not in runs[:, 0]
    assert [end - first for kind, first, end, *_ in runs if kind == tape.SIGMOID] == [3 * 4]


class Notes(Reporter):
    def __init__(self):
        super().__init__(None)
        self.notes = []

    def note(self, text):
        self.notes.append(text)


def test_a_wrong_tape_is_caught_when_it_is_recorded(monkeypatch):
    monkeypatch.setitem(tracing._ELEMENTWISE, "Tanh", lambda x: x)
    model, reporter = with_term(pt.tanh), Notes()
    density = density_of_model(model, reporter=reporter)
    assert density.slow_because in reporter.notes[0]
    assert_equals_pytensor(density, model)


@pytest.mark.parametrize("function", [pt.erf, pt.sin])
def test_a_built_in_model_serves_other_sizes_and_data(function, tmp_path, monkeypatch):
    monkeypatch.setenv("RESIGHT_CACHE", str(tmp_path))
    built = []

    def density(y):
        def build():
            with pm.Model(coords={"row": range(len(y))}) as model:
                x = pm.ZeroSumNormal("x", dims="row")
                pm.Potential("added", function(x) * pm.Data("y", y))
            built.append(model)
            return model

        return density_for("test", build, {"row": len(y)}, {"y": y}), build

    first, _ = density(np.arange(3.0))
    other, build = density(np.arange(5.0))
    assert len(built) == (1 if function is pt.erf else 2)
    assert (first.slow_because is None) == (function is pt.erf)
    assert_equals_pytensor(other.copy(), build())
    assert_equals_pytensor(first.given(y=np.ones(3)), density(np.ones(3))[1]())

    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert_equals_pytensor(density(np.arange(5.0))[0], build())


def test_digamma_and_erfcx_hold_far_from_zero():
    with pm.Model() as model:
        x = pm.Flat("x", shape=2, initval=[2, 2])
        pm.Potential("added", pt.gammaln(x[0]) + pt.log(pt.erfcx(x[1])))
    density = density_of_model(model)
    for a, b in (1e-6, -20), (-2.5, 24.9), (11.9, 25.1), (1e6, 1e4):
        value, gradient = density.evaluate(np.array([a, b]))
        assert value == pytest.approx(special.gammaln(a) + np.log(special.erfcx(b)), rel=1e-12)
        assert gradient[0] == pytest.approx(special.digamma(a), rel=1e-12)

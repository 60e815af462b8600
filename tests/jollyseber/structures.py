"""A small study for each shape that the PyMC graph can take."""

import numpy as np

import resight as rs
from resight.demography import Ages
from resight.jollyseber.design.design import make_design
from tests.jollyseber.cases import random_case, rich_study

GAPS = ("intervals", "unsurveyed", "removals")
_EVERYTHING = (*GAPS, "deaths", "groups", "surveys", "classes", "sex")
_READ = rs.ModelSpec.read
_CURVE = _READ("ages").replace(clusters=2, survival={"age": "siler", "least_age": 3})
_CHANGED = {
    "robust-ages": _READ("robust").replace(clusters=2, survival={"age": [0, 1, 4]}),
    "siler": _CURVE,
    "carcasses": _CURVE,
    "followed": _CURVE,
    "random-absence": _READ("robust").replace(clusters=2, away={"back": "random"}),
    "families": _READ("field").replace(
        clusters=3,
        concentration="Gamma(2, 4)",
        detection={"cluster_mean": "Uniform(0.1, 0.9)", "year_sd": "Exponential(2)", "floor": 0.1},
        survival={"logit_mean": "Logistic(2, 1)", "year_sd": "LogNormal(-1, 0.5)"},
        entry={"first": "Logistic(0, 1)", "walk_sd": 0.2, "year_sd": "Beta(2, 3)"},
        visitors={"ratio": "HalfNormal(1)", "year_sd": "none", "stay": 0.3},
        away={"leave": 0.2},
    ),
}
_AGES_AT_DEATH = {
    "carcasses": Ages([0, 1, 2, 5, 9, 20, 31], count=[9, 4, 2, 1, 2, 3, 1]),
    "followed": Ages([0.5, 3, 12, 25, 30], died=[1, 1, 0, 1, 0], entry=[0, 0, 2, 10, 0]),
}
_OCCASIONS = {"one-occasion": 1, "two-occasions": 2}
OTHERS = ("rich", *_CHANGED, *_OCCASIONS)


def study_for(name):
    """Histories, and the options of `build_model`."""
    if name == "rich":
        return rich_study(animals=25)[:2]
    if name in _OCCASIONS:
        case = random_case(0, ("surveys", "groups"), occasions=_OCCASIONS[name])
        return case.histories, {"model": "robust", "by_group": True}
    if name in ("clustered", "time", "constant", "paper", "paper-time"):
        features = (*GAPS, "paper") if name.startswith("paper") else GAPS
        return random_case(0, features, occasions=7).histories, {"model": name}
    histories = random_case(0, _EVERYTHING, occasions=7, animals=24).histories
    options = {"model": _CHANGED.get(name, name), "ages_at_death": _AGES_AT_DEATH.get(name)}
    if name == "robust-ages":
        rng, surveys = np.random.default_rng(0), histories.surveys.labels
        options |= {
            "by_group": True,
            "detection_covariates": {"survey": surveys, "hours": rng.uniform(1, 8, len(surveys))},
            "survival_covariates": {"occasion": range(2, 8), "prey": rng.normal(size=6)},
        }
    return histories, options


def design_for(name):
    histories, options = study_for(name)
    return make_design(histories, **options)


def random_point(density):
    """A point of the unconstrained space, both flat and by name."""
    rng = np.random.default_rng(1)
    named = {name: rng.uniform(-1.5, 1.5, shape) for name, shape in density.parameters.items()}
    return np.concatenate([np.ravel(values) for values in named.values()]), named


def by_pytensor(model, outputs, named):
    """Some outputs at a point, by PyTensor's own Python code for each operation."""
    import pytensor
    from pytensor.compile.mode import Mode

    assert {value.name for value in model.value_vars} == set(named)
    mode = Mode("py", None)
    function = pytensor.function(model.value_vars, outputs, mode=mode, on_unused_input="ignore")
    with np.errstate(all="ignore"):  # as in the branch that a switch does not choose
        return function(*(named[value.name] for value in model.value_vars))

"""The PyMC model in a user's hands: building it, and taking it back once it is extended."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from resight._core.errors import InputError
from resight._core.files import PathLike
from resight.histories import Histories
from resight.jollyseber.design.covariates import CovariateSource
from resight.jollyseber.design.design import Design, make_design
from resight.jollyseber.design.inputs import RATE_DIMS
from resight.jollyseber.results import assembly
from resight.jollyseber.spec import DEFAULT, ModelSpec

if TYPE_CHECKING:
    import pymc as pm

type Terms = str | Callable[[Callable[[str], Any]], Any] | Sequence[Terms]
type Files = CovariateSource | Sequence[CovariateSource]


def build_model(
    histories: Histories,
    *,
    model: ModelSpec | PathLike = DEFAULT,
    augmentation: int | None = None,
    by_group: bool = False,
    detection: Terms | None = None,
    survival: Terms | None = None,
    away: str | None = None,
    detection_covariates: Files | None = None,
    survival_covariates: Files | None = None,
    ages_at_death: Any = None,
) -> pm.Model:
    """The PyMC model that `fit` samples, to inspect or extend.

    The options are those of `fit`. Its deterministics ``entry``, ``logit_detection`` and
    ``logit_survival`` hold the rates by occasion and component. Add variables or potentials, and
    pass the result, or a copy of it, to `fit` as ``model``.
    """
    from resight.jollyseber.model import build

    terms = {"detection": split(detection), "survival": split(survival)}
    design = make_design(
        histories,
        model,
        augmentation=augmentation,
        by_group=by_group,
        detection=terms["detection"][0],
        survival=terms["survival"][0],
        away=away,
        detection_covariates=detection_covariates,
        survival_covariates=survival_covariates,
        ages_at_death=ages_at_death,
    )
    added = {rate: [partial(_added, f, design, rate) for f in terms[rate][1]] for rate in terms}
    return build(design, added)


def split(terms: Any) -> tuple[Any, list[Any]]:
    """The formula, and the functions."""
    parts = list(terms) if isinstance(terms, list | tuple) else [terms]
    written = [part for part in parts if part is not None and not callable(part)]
    formula = " + ".join(written) if all(isinstance(part, str) for part in written) else written[0]
    return formula if written else None, list(filter(callable, parts))


def _added(function: Callable[..., Any], design: Design, rate: str) -> Any:
    import pytensor.tensor as pt

    expression = pt.as_tensor(function(partial(design.predictors.values, rate)))
    rows, strata = design.histories.occasions - (rate == "survival"), len(design.strata.pool)
    shape = tuple(map(int, expression.shape.eval(mode="FAST_COMPILE")))
    if shape not in ((), (rows,), (rows, 1), (1, strata), (rows, strata)):
        raise InputError(
            f"A function among the terms of {rate} gave the shape {shape}. Give a number, "
            f"({rows},) by {'interval' if rate == 'survival' else 'occasion'}, or "
            f"({rows}, {strata})."
        )
    return expression.reshape((*shape, 1, 1)[:2])


def design_behind(model: Any, histories: Histories) -> Design:
    from pytensor.graph.traversal import ancestors

    from resight.inference.op import Likelihood

    observed = [rv for rv in model.observed_RVs if rv.name == "histories"]
    ops = (getattr(v.owner, "op", None) for v in ancestors(model.logp(observed, sum=False)))
    design = (
        next((op.study for op in ops if isinstance(op, Likelihood)), None) if observed else None
    )
    if (
        design is None
        or design.histories is not histories
        or not np.array_equal(model.rvs_to_values[observed[0]].eval(), histories.detections)
    ):
        raise InputError(
            "This PyMC model was not built for these histories. Make it with "
            "resight.build_model(histories), and pass the same histories to fit."
        )
    if discrete := [variable.name for variable in model.discrete_value_vars]:
        raise InputError(
            f"The variable '{discrete[0]}' is discrete, and the sampler needs gradients. Sum it "
            "out, or make it continuous."
        )
    for variable in (*model.free_RVs, *model.deterministics):
        if variable.name in assembly.RESERVED_NAMES:
            raise InputError(
                f"The model has a variable '{variable.name}', a name that results use for another "
                "purpose. Rename it."
            )
    return replace(design, chosen_augmentation=False)


def changes(model: Any, design: Design) -> dict[str, list[str]]:
    """The variables that a user has added, and the model file's that no longer reach the data."""
    from pytensor.graph.traversal import ancestors

    from resight.jollyseber.model import build

    usual = build(design).named_vars
    reaching = {v.name for v in ancestors([*model.observed_RVs, *model.potentials])}
    free = {v.name for v in model.free_RVs}
    replaced = [n for n in design.priors if n in usual and not {n, f"{n}_raw"} & reaching & free]
    return {
        "added": [v.name for v in model.free_RVs if v.name not in {*usual, *RATE_DIMS}],
        "replaced": [name for name in replaced if design.priors[name].family != "Fixed"],
    }

"""The PyMC model in a user's hands: building it, and taking it back once it is extended."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from resight._core.errors import InputError
from resight._core.files import PathLike
from resight.histories import Histories
from resight.jollyseber.model.covariates import CovariateSource
from resight.jollyseber.model.design import Design, make_design
from resight.jollyseber.results import assembly
from resight.jollyseber.spec import DEFAULT, ModelSpec

if TYPE_CHECKING:
    import pymc as pm


def build_model(
    histories: Histories,
    *,
    model: ModelSpec | PathLike = DEFAULT,
    augmentation: int | None = None,
    by_group: bool = False,
    detection_covariates: CovariateSource | None = None,
    survival_covariates: CovariateSource | None = None,
    ages_at_death: Any = None,
) -> pm.Model:
    """The PyMC model that `fit` samples, to inspect or extend.

    The options are those of `fit`. Its deterministics ``entry``, ``logit_detection`` and
    ``logit_survival`` hold the rates by occasion and component. Add variables or potentials, and
    pass the result, or a copy of it, to `fit` as ``model``.
    """
    from resight.jollyseber.model.graph import build

    covariates = {"detection": detection_covariates, "survival": survival_covariates}
    return build(make_design(histories, model, augmentation, by_group, covariates, ages_at_death))


def design_behind(model: Any, histories: Histories, options_given: bool) -> Design:
    from resight.inference.op import study_behind

    design = study_behind(model)
    if design is None or design.histories is not histories:
        raise InputError(
            "This PyMC model was not built for these histories. Make it with "
            "resight.build_model(histories), and pass the same histories to fit."
        )
    if options_given:
        raise InputError(
            "A built model already holds its augmentation, groups and covariates. Give them to "
            "build_model, not to fit."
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
    return design

"""The model's log density for one study, and how carefully to sample it."""

from typing import Any

from resight.inference import (
    SILENT,
    TARGET_ACCEPT,
    Density,
    Reporter,
    density_for,
    density_of_model,
)
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.inputs import coords_of

_BOLD_ACCEPT = 0.85
_MANY_ANIMALS = 1000


def density_of(design: Design, extended: Any = None, reporter: Reporter = SILENT) -> Density:
    """The density of the model that ``design`` describes, or of a user's ``extended`` one."""
    if extended is not None:
        return density_of_model(extended, {"c_hat": design.c_hat}, design.kernel, reporter)

    def graph() -> Any:
        from resight.jollyseber.model import build

        model = build(design)
        model.check_bounds = False  # a model file's priors cannot leave them
        return model

    sizes = {name: len(labels) for name, labels in coords_of(design).items()}
    return density_for(design.structure, graph, sizes, design.data, design.kernel, reporter)


def usual_accept(design: Design) -> float:
    """Long steps save work, but diverge where many animals or surveys pin a cluster's rates down.

    With one cluster they lose as many effective draws as they save time.
    """
    pinned = design.spec.surveys or design.histories.animals >= _MANY_ANIMALS
    return TARGET_ACCEPT if pinned or design.spec.clusters == 1 else _BOLD_ACCEPT

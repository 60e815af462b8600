"""The model's log density for one study, and how carefully to sample it."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from resight.inference import (
    SILENT,
    TARGET_ACCEPT,
    Density,
    Reporter,
    density_for,
    density_of_model,
    unflattened,
)
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.inputs import coords_of
from resight.jollyseber.ordering import untransformed

_BOLD_ACCEPT = 0.9  # at 0.85, half the fits of some 800 animals diverge and start again
_MANY_ANIMALS = 1000
# Chains start about these values, on the unconstrained scale: near the model without stays, time
# away or short-lived clusters. Each can imitate the others, and a chain that begins with all three
# may keep the wrong one for good, although the posterior gives it next to no weight.
_STARTS = {"visitors_stay": -4, "away_leave": -4, "survival_cluster_sd": -2}
_STARTS |= dict.fromkeys(("survival_logit_mean", "survival_logit_mean_raw"), 2)


def density_of(design: Design, extended: Any = None, reporter: Reporter = SILENT) -> Density:
    """The density of the model that ``design`` describes, or of a user's ``extended`` one."""
    if extended is not None:
        density = density_of_model(extended, {"c_hat": design.c_hat}, design.kernel, reporter)
        given = extended.rvs_to_initial_values
        return _started(density, [rv.name for rv in given if given[rv] is not None])

    def graph() -> Any:
        from resight.jollyseber.model import build

        model = build(design)
        model.check_bounds = False  # a model file's priors cannot leave them
        return model

    sizes = {name: len(labels) for name, labels in coords_of(design).items()}
    return _started(
        density_for(design.structure, graph, sizes, design.data, design.kernel, reporter)
    )


def _started(density: Density, initialised: Collection[str] = ()) -> Density:
    centre = density.centre + np.zeros(density.size)
    for name, values in unflattened(centre, density.parameters).items():
        if (variable := untransformed(name)) in _STARTS and variable not in initialised:
            values[...] = _STARTS[variable]
    return replace(density, centre=centre)


def usual_accept(design: Design) -> float:
    """Long steps save work, but diverge where many animals or surveys pin a cluster's rates down.

    With one cluster they lose as many effective draws as they save time.
    """
    pinned = design.spec.surveys or design.histories.animals >= _MANY_ANIMALS
    return TARGET_ACCEPT if pinned or design.spec.clusters == 1 else _BOLD_ACCEPT

"""Survival by age, from a fit that has it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from resight._core.errors import InputError
from resight._core.intervals import summarise
from resight.jollyseber import windows
from resight.jollyseber.design.names import OLDEST
from resight.jollyseber.hmm import TINY, Array

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

_SHOWN = 41  # ages of a Siler curve


def has_ages(fit: Fit) -> bool:
    return "age_effects" in fit._node("components")


def has_sexes(fit: Fit) -> bool:
    """Whether survival differs between the sexes."""
    predictors = fit._design.predictors
    return any(v.levels == ("F", "M") for v in predictors.variables("survival"))


def _by_age(fit: Fit, sex: str | None) -> Array:
    """Yearly survival at each age up to `OLDEST`, as draws x ages, averaged over the years.

    Clusters are mixed as they are among recruits at first, and then by who survives. Mixed as among
    the living, calves that die young would hide in a short-lived cluster.
    """
    if not has_ages(fit):
        raise InputError("This fit has no survival by age. Refit with --model ages and --animals.")
    classes, effects = fit.model.survival.age, fit._draws("age_effects")
    levels = np.arange(OLDEST)
    if isinstance(classes, tuple):
        levels = np.searchsorted(classes, levels, "right") - 1
    design, weights = fit._design, fit._flows.joining.sum(axis=1)[:, : fit._design.shapes.entry[1]]
    sexes = design.predictors.names.sex
    if sex and design.before_format_3 and "survival_sex_effect" in design.priors:
        effects = effects + {"F": -0.5, "M": 0.5}[sex] * fit._draws("survival_sex_effect")[:, None]
    elif sex and has_sexes(fit):
        own = design.strata.values(sexes) == sexes.levels.index(sex)
        weights = weights * own.repeat(fit.model.clusters)

    first, last = windows.default_span(fit.histories, fit.model)
    logits, years = fit._draws("logit_survival")[:, first:last], fit.histories.intervals[first:last]
    by_level = [
        np.average(expit(logits + effects[:, level, None, None]), 1, years)
        for level in range(levels[-1] + 1)
    ]
    survival = []
    for level in levels:
        weights = (weights + TINY) / (weights + TINY).sum(axis=1, keepdims=True) * by_level[level]
        survival.append(weights.sum(axis=1))
    return np.column_stack(survival).clip(0, 1)


def survival_at(fit: Fit, ages: Sequence[int], sex: str | None = None) -> Array:
    """Yearly survival at these ages, as draws x ages.

    ``sex`` is ``"F"`` or ``"M"``. Without it, or in a model without sexes, it is between the two.
    """
    return _by_age(fit, sex)[:, np.minimum(ages, OLDEST - 1)]


def survival_by_age(fit: Fit, sex: str | None = None) -> pd.DataFrame:
    """A class's survival is the mean over its ages, by how many animals reach each."""
    classes, survival = fit.model.survival.age, _by_age(fit, sex)
    starts = list(classes if isinstance(classes, tuple) else range(_SHOWN))
    if isinstance(classes, tuple):
        reach = np.cumprod(np.insert(survival, 0, 1, axis=1), axis=1) + TINY
        later, earlier = (np.add.reduceat(r, starts, axis=1) for r in (reach[:, 1:], reach[:, :-1]))
        survival = later / earlier
    return pd.DataFrame({"from_age": starts, **summarise(survival[:, : len(starts)])})

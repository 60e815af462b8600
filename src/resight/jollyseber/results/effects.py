"""What a fit says of its terms: which there are, and each rate against each covariate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from resight._core.intervals import summarise
from resight.jollyseber.hmm import Array
from resight.jollyseber.results import tables

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

_MOST_VALUES = 25


def terms(fit: Fit) -> dict[str, list[str]]:
    """Each rate's terms besides its years and clusters, as a formula would have them."""
    return fit._design.predictors.formulas(fit._settings.get("replaced", ()))


def survey_detection(fit: Fit) -> Array:
    """MARK's p: the chance that a member who is here is identified on one survey, on average."""
    logits, effects = fit._draws("logit_detection"), fit._draws("survey_effects")
    chances = [
        np.average(expit(logits[:, t] + effects[:, j, None]), 1, fit._flows.alive[:, t] + 1e-30)
        for j, t in enumerate(fit._design.survey_occasions)
    ]
    return np.mean(chances, axis=0)


def effects(fit: Fit) -> pd.DataFrame:
    """Each curve is set so that its mean over the study is the average rate of all members."""
    parts = [pd.DataFrame(columns=["rate", "covariate", "value", *summarise(np.zeros((1, 1)))])]
    for rate, found in fit._design.terms.items():
        for term in (term for term in found if term.curves and rate != "start"):
            if term.name in fit._settings.get("replaced", ()) or term.variable not in fit._node(
                "posterior"
            ):
                continue
            coefficients = fit._draws(term.variable).reshape(len(fit._components), -1)
            for name, (values, weights, matrix) in term.curves.items():
                shown = np.unique(np.linspace(0, len(values) - 1, _MOST_VALUES).round().astype(int))
                nearest = np.abs(np.arange(len(values))[:, None] - shown).argmin(axis=1)
                logits, mean = coefficients @ matrix[shown].T, _average(fit, rate)
                draws = _with_mean(logits, np.bincount(nearest, weights) / weights.sum(), mean)
                labels = {
                    "rate": rate.removeprefix("away_"),
                    "covariate": name,
                    "value": values[shown],
                }
                parts.append(pd.DataFrame(labels | summarise(draws)))
    return pd.concat(parts[1:] or parts, ignore_index=True)


def _average(fit: Fit, rate: str) -> Any:
    if rate.startswith("away"):
        return fit._draws(rate.replace("away", "yearly"))[:, 1:].mean(axis=1)
    if rate == "detection" and fit.model.surveys:
        return survey_detection(fit)
    return tables.mean_of(fit, rate, "all")


def _with_mean(logits: Array, weights: Array, mean: Array) -> Array:
    shift = logit(mean.clip(1e-9, 1 - 1e-9)) - logits @ weights
    for _ in range(12):
        chances = expit(logits + shift[:, None])
        shift += ((mean - chances @ weights) / ((chances * (1 - chances)) @ weights + 1e-12)).clip(
            -1, 1
        )
    return expit(logits + shift[:, None])

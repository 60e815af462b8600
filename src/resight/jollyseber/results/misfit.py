"""The posterior predictive checks of a fit, and what a failed one points to."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from resight._core.concerns import Concern
from resight.jollyseber.checks.diagnosis import EVERYTHING
from resight.jollyseber.results.tables import marked

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

FALSE_ALARMS = 0.05  # shared among the whole-study checks
_NAMES = {
    "years_seen": "years seen per animal",
    "new": "new animals by year",
    "m_array": "m-array",
    "surveys_seen": "surveys seen per occasion",
    "seen_once": "animals seen once",
    "runs": "runs of identifications",
}
# The checks that a study of so many occasions gives something to judge.
_NEEDS = {"years_seen": 2, "new": 2, "m_array": 2, "seen_once": 3, "runs": 5}


def checks(fit: Fit, c_hat: float = 1) -> pd.DataFrame:
    """With ``c_hat``, the replicates are first made as variable as it says that the data are."""
    rows, node = [], fit._node("discrepancy")
    for name, dim in (("freeman_tukey", "summary"), ("signs", "sign"), ("absolute", "group")):
        # A fit of format 1 has no signs. With surveys, the states rest on more than who was seen.
        if name not in node or (dim == "group" and fit.model.surveys):
            continue
        distances = node[name].values.reshape(-1, *node[name].shape[2:])
        for k, label in enumerate(map(str, node[dim].values)):
            if dim != "group" and fit.histories.surveyed.sum() < _NEEDS.get(label, 1):
                continue
            observed, replicated = distances[:, :, k].T
            if dim == "summary":
                replicated = replicated * c_hat
            elif c_hat > 1:
                replicated = replicated + (c_hat**0.5 - 1) * (replicated - np.median(replicated))
            rows.append(
                {
                    "check": "identifications given states" if dim == "group" else _NAMES[label],
                    "group": label if dim == "group" else "all",
                    "whole_study": dim != "group",
                    "observed": np.median(observed),
                    "replicated": np.median(replicated),
                    "p_value": np.mean(replicated > observed) + np.mean(replicated == observed) / 2,
                }
            )
    table = pd.DataFrame(rows)
    return marked(table.assign(misfit=table["p_value"] < threshold(table)), fit)


def threshold(table: pd.DataFrame) -> float:
    return FALSE_ALARMS / table["whole_study"].sum()


def concerns(fit: Fit) -> Iterator[Concern]:
    """The misfit that c-hat does not allow for. It is serious where it is a sign of known bias."""
    table = checks(fit, fit._c_hat)
    failed: Any = table[table["misfit"] & table["whole_study"]]
    if not len(failed):
        return
    design, names, causes = fit._design, set(failed["check"]), []
    if _NAMES["seen_once"] in names and not design.has_visitors:
        causes.append("visitors or missed matches would make abundance far too high")
    if _NAMES["runs"] in names and "away_leave" not in design.priors:
        causes.append("animals that go away for a time would make abundance too low")
    if fit.model.clusters == 1 and names - {_NAMES["new"], _NAMES["m_array"]}:
        causes.append("animals that differ in detection would make abundance too low")
    listing = ", ".join(
        f"{row.check}: p {'< 0.001' if row.p_value < 0.001 else f'= {row.p_value:.3f}'}"
        for row in failed.itertuples()
    )
    yield Concern(
        "misfit",
        "serious" if causes else "moderate",
        EVERYTHING,
        f"The model does not reproduce the data ({listing})"
        + (f"; {', and '.join(causes)}." if causes else ", so intervals may be too narrow."),
        f"Refit with `--model {'robust' if fit.model.surveys else 'field'}`."
        if causes
        else "Look for visitors who stay several years, a change of study area, or lost marks.",
    )

"""The posterior predictive checks of a fit, and what a failed one points to."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight._core.intervals import summarise
from resight.jollyseber.checks.diagnosis import EVERYTHING
from resight.jollyseber.checks.overdispersion import shared_luck
from resight.jollyseber.results.tables import marked

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

FALSE_ALARMS = 0.05  # shared among the whole-study checks
_NAMES = {
    "years_seen": "years seen per animal",
    "new": "new animals by year",
    "m_array": "m-array",
    "surveys_seen": "surveys seen per occasion",
    "moves": "moves between sites",
    "by_group": "animals seen by group and year",
    "lagged": "lagged identification rate",
    "seen_once": "animals seen once",
    "runs": "runs of identifications",
}
# The checks that a study of so many occasions gives something to judge.
_NEEDS = {"years_seen": 2, "new": 2, "m_array": 2, "by_group": 2}
_NEEDS |= {"seen_once": 3, "moves": 3, "runs": 5}


def _lagged(fit: Fit) -> tuple[Any, Any, Any]:
    """The rate by lag, observed and as draws x lags, and the pairs of identifications compared."""
    found = []
    for name in ("observed_data", "posterior_predictive"):
        seen, same = (np.atleast_2d(fit._node(name)[n].values) for n in ("seen", "pairs"))
        seen, same = (
            seen.reshape(-1, seen.shape[-1]).astype(float),
            same.reshape(-1, same.shape[-1]),
        )
        lags = range(1, seen.shape[1])
        pairs = np.column_stack([(seen[:, lag:] * seen[:, :-lag]).sum(axis=1) for lag in lags])
        found.append((same / pairs.clip(1), pairs))
    return found[0][0][0], found[1][0], found[0][1][0]


def lagged_identification(fit: Fit) -> pd.DataFrame:
    if "pairs" not in fit._node("observed_data") or fit._design.closed:
        raise InputError("This fit has no lags. It needs two occasions, and to be fitted afresh.")
    observed, replicated, pairs = _lagged(fit)
    table = {"lag": range(1, len(pairs) + 1), "observed": observed, **summarise(replicated)}
    return marked(pd.DataFrame(table)[pairs > 0].reset_index(drop=True), fit)


def measures(fit: Fit) -> Iterator[tuple[str, str, Any, Any]]:
    """Each check's kind and label, and its draws for the real study and for replicates."""
    node, design = fit._node("discrepancy"), fit._design
    for name, dim in (("freeman_tukey", "summary"), ("signs", "sign"), ("absolute", "group")):
        if dim == "group" and not design.before_format_3:
            yield from _later_measures(fit)
        # A fit of format 1 has no signs. With surveys, the states rest on more than who was seen.
        if name in node and not (dim == "group" and fit.model.surveys):
            distances = node[name].values.reshape(-1, *node[name].shape[2:])
            for k, label in enumerate(map(str, node[dim].values)):
                yield dim, label, distances[:, 0, k], distances[:, 1, k]


def _later_measures(fit: Fit) -> Iterator[tuple[str, str, Any, Any]]:
    design, group = fit._design, fit._design.predictors.names.group
    if fit.histories.surveyed.sum() < _NEEDS["runs"]:
        return
    observed, replicated, pairs = _lagged(fit)
    usual = np.sqrt(replicated.mean(axis=0) * pairs)
    real, new = (((np.sqrt(r * pairs) - usual) ** 2).sum(axis=-1) for r in (observed, replicated))
    yield "summary", "lagged", real, new
    if len(group.levels) > 1 and not design.known_groups:  # so the model has them all alike
        yield "summary", "by_group", *shared_luck(fit.histories, group.values.ravel())


def checks(fit: Fit, c_hat: float = 1) -> pd.DataFrame:
    """With ``c_hat``, the replicates are first made as variable as it says that the data are."""
    rows = []
    for dim, label, observed, replicated in fit._measures:
        if dim != "group" and fit.histories.surveyed.sum() < _NEEDS.get(label, 1):
            continue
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
    # A poor fit to the new animals spoils the counts of years seen too.
    uneven = ["surveys_seen", *("years_seen", "seen_once", "runs") * (_NAMES["new"] not in names)]
    if fit.model.clusters == 1 and names & {_NAMES[name] for name in uneven}:
        causes.append("animals that differ in detection would make abundance too low")
    listing = ", ".join(
        f"{row.check}: p {'< 0.001' if row.p_value < 0.001 else f'= {row.p_value:.3f}'}"
        for row in failed.itertuples()
    )
    remedy = "Look for visitors who stay many years, a change of study area, or lost marks."
    if causes:
        remedy = f"Refit with `--model {'robust' if fit.model.surveys else 'field'}`."
    elif _NAMES["moves"] in names:
        remedy = "Animals go back to sites that they know: quote the moves as averages only."
    elif _NAMES["by_group"] in names:
        remedy = f'Refit with `--detection "(1|{design.predictors.names.group.name}:year)"`.'
    yield Concern(
        "misfit",
        "serious" if causes else "moderate",
        EVERYTHING,
        f"The model does not reproduce the data ({listing})"
        + (f"; {', and '.join(causes)}." if causes else ", so intervals may be too narrow."),
        remedy,
    )

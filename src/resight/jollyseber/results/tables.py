"""A fit's tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logit

from resight._core.concerns import verdict_of
from resight._core.errors import InputError
from resight._core.intervals import estimate, summarise
from resight.jollyseber import windows
from resight.jollyseber.checks.diagnosis import WEAK_RATIO, spread
from resight.jollyseber.results import vital

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

_END = "end of study: leans on the prior"
_GAP = "interpolated: no survey"
_WEAK = "weakly identified"
_LATE = "may run high: some newcomers may be visitors who have not yet left"
_MANY_STAYING, _LATE_OCCASIONS = 0.03, 3
_SUBJECTS = {
    **dict.fromkeys(("abundance", "detection"), "abundance"),
    **dict.fromkeys(("survival", "deaths"), "survival"),
    **dict.fromkeys(("recruitment", "recruits"), "recruitment"),
    "growth": "trend",
}


def marked(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """A failed diagnosis and simulated data stay visible wherever a table goes."""
    return table.assign(converged=fit._convergence.converged, simulated=fit.histories.simulated)


def judged(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """With the verdict on each row's quantity."""
    subjects = (
        table["quantity"].map(_SUBJECTS) if "quantity" in table else ["abundance"] * len(table)
    )
    return table.assign(verdict=[verdict_of(fit.concerns, subject) for subject in subjects])


def _surveyed(fit: Fit, group: str) -> Any:
    sites = fit._design.sites
    return fit._design.surveyed[:, sites.index(group)] if group in sites else fit.histories.surveyed


def _notes(**flags: Any) -> list[str]:
    words = {"end": _END, "gap": _GAP, "weak": _WEAK, "late": _LATE}
    rows = zip(*np.broadcast_arrays(*flags.values()), strict=True)
    return [
        "; ".join(words[name] for name, on in zip(flags, row, strict=True) if on) for row in rows
    ]


def _ends(fit: Fit) -> Any:
    first, last = windows.inner_span(fit.histories, fit.model)
    t = np.arange(fit.histories.occasions)
    return (t < first) | (t > last)


def _late(fit: Fit) -> Any:
    """The last occasions, if visitors who stay on are more than a few of those identified."""
    late = np.cumsum(fit.histories.surveyed[::-1])[::-1] <= _LATE_OCCASIONS
    if not fit._design.has_stays:
        return late & False
    staying = fit._draws("visitors").sum(axis=1) * fit._draws("visitor_stay")
    return late & (np.median(staying) > _MANY_STAYING * fit.histories.seen.sum())


def abundance(fit: Fit, groups: Sequence[str]) -> pd.DataFrame:
    histories = fit.histories
    shown = windows.reported(histories, fit.model)
    ends, late, parts = _ends(fit)[shown], _late(fit)[shown], []
    for group in groups:
        draws = fit._draws("abundance", group)[:, shown]
        weak = spread(draws) > WEAK_RATIO
        if fit.diagnose().weakly_identified:
            weak |= group != "resident"
        else:
            weak &= group in ("all", "total")
        note = _notes(end=ends, gap=~_surveyed(fit, group)[shown], weak=weak, late=late)
        labels = [histories.labels[t] for t in shown]
        parts.append(
            pd.DataFrame({"occasion": labels, "group": group, **summarise(draws), "note": note})
        )
    return marked(pd.concat(parts, ignore_index=True), fit)


def rates(fit: Fit, groups: Sequence[str]) -> pd.DataFrame:
    histories, ends = fit.histories, _ends(fit)
    shown = windows.reported(histories, fit.model)
    parts = []
    for group in groups:
        searched = _surveyed(fit, group)
        surveyed = shown[searched[shown]]
        for quantity in ("survival", "detection", "recruitment", "recruits", "deaths"):
            if len(shown) == 1 and quantity != "detection":
                continue
            starts, stops = (
                (surveyed, surveyed) if quantity == "detection" else (shown[:-1], shown[1:])
            )
            draws = fit._draws(quantity, group)[:, starts]
            below: Any = np.nan
            if quantity == "survival":
                # A margin, so that rounding cannot decide it when survival is constant.
                average = mean_of(fit, quantity, group)[:, None] - 1e-9
                with np.errstate(invalid="ignore"):  # draws in which the group is empty are NaN
                    below = (draws < average).sum(axis=0) / np.isfinite(average).sum()
            gap = ~(searched[starts] & searched[stops])
            columns = {
                "from": [histories.labels[t] for t in starts],
                "to": [histories.labels[t] for t in stops],
                "group": group,
                "quantity": quantity,
                **summarise(draws),
                "p_below_average": below,
                "note": _notes(end=ends[starts] | ends[stops], gap=gap),
            }
            parts.append(pd.DataFrame(columns))
    return marked(pd.concat(parts, ignore_index=True), fit)


def mean_of(fit: Fit, quantity: str, group: str) -> Any:
    """Each draw's mean over the default span; rates over intervals weigh by their length."""
    histories = fit.histories
    first, last = windows.default_span(histories, fit.model)
    if first == last and quantity not in ("abundance", "detection"):
        return np.nan
    if quantity == "growth":
        if vital.emptiness(fit, group) > vital.MOST_EMPTY:
            return np.nan
        logs = np.log(np.add(*vital.yearly_rates(fit, group))[:, first:last])
        return np.exp(np.average(logs, axis=1, weights=histories.intervals[first:last]))
    draws = fit._draws(quantity, group)
    if quantity in ("abundance", "detection"):
        within = first + np.flatnonzero(_surveyed(fit, group)[first : last + 1])
        return draws[:, within].mean(axis=1) if len(within) else np.nan
    return np.average(draws[:, first:last], axis=1, weights=histories.intervals[first:last])


def averages(fit: Fit, groups: Sequence[str]) -> pd.DataFrame:
    assigned = dict.fromkeys(("all", "present", "total"), fit.histories.animals)
    if "resident" in fit.groups:
        assigned |= {name: int(np.sum(kinds(fit) == name)) for name in ("resident", "transient")}
    if sites := fit.histories.sites:
        assigned |= {
            n: int((sites.where == k).any(axis=1).sum()) for k, n in enumerate(sites.names)
        }
    rows = [
        {
            "group": group,
            "quantity": quantity,
            **estimate(mean_of(fit, quantity, group)),
            "animals": assigned.get(group, (fit.histories.groups or ()).count(group)),
        }
        for group in groups
        for quantity in ("abundance", "survival", "detection", "recruitment", "growth")
    ]
    return marked(pd.DataFrame(rows), fit)


def kinds(fit: Fit) -> Any:
    """What each animal most likely is: a visitor, or else a resident, a transient or a member."""
    stored = fit._node("animals")
    visitor = (
        stored["p_visitor"].values if "p_visitor" in stored else np.zeros(len(stored["animal"]))
    )
    member: Any = "member"
    if "p_resident" in stored:
        member = np.where(stored["p_resident"] >= (1 - visitor) / 2, "resident", "transient")
    return np.where(visitor > 0.5, "visitor", member)


def visitors(fit: Fit) -> pd.DataFrame:
    if "visitors" not in fit._node("posterior"):
        raise InputError(
            "This fit has no visitors. They need three occasions, and a model such as the default."
        )
    histories = fit.histories
    columns = {"occasion": histories.labels, "identified": histories.seen}
    table = pd.DataFrame(columns | summarise(fit._draws("visitors")))
    return marked(table[histories.surveyed].reset_index(drop=True), fit)


def movement(fit: Fit) -> pd.DataFrame:
    if not (sites := fit._design.sites):
        raise InputError("This fit has no sites. Read the data with `--site-column`, and refit.")
    columns = {"from_site": np.repeat(sites, len(sites)), "to_site": np.tile(sites, len(sites))}
    draws = fit._draws("site_moves").reshape(-1, len(sites) ** 2)
    return marked(pd.DataFrame(columns | summarise(draws)), fit)


def animals(fit: Fit) -> pd.DataFrame:
    histories, stored = fit.histories, fit._node("animals")
    cluster, membership = stored["assigned"].values, stored["membership"].values
    columns: dict[str, Any] = {
        "id": histories.ids,
        "years_seen": histories.detections.sum(axis=1),
        "cluster": cluster,
        "p_cluster": membership[np.arange(histories.animals), cluster - 1],
    }
    if chances := {
        name: stored[name].values for name in ("p_resident", "p_visitor") if name in stored
    }:
        columns |= {"group": kinds(fit), **chances}
    if histories.groups is not None:
        columns["known_group"] = histories.groups
    alive = stored["p_alive"].values
    columns |= {f"p_alive_{label}": alive[:, t] for t, label in enumerate(histories.labels)}
    return marked(pd.DataFrame(columns), fit)


def parameters(fit: Fit) -> pd.DataFrame:
    design, posterior = fit._design, fit._node("posterior")
    rows, replaced = [], fit._settings.get("replaced", ())
    scales = {term.name: term.scales for terms in design.terms.values() for term in terms}
    for name, prior in design.priors.items():
        if name in replaced:
            continue
        # Cluster numbers swap between draws.
        if name not in posterior or prior.family == "Fixed" or "cluster" in posterior[name].dims:
            continue
        part, variable = name.partition("_")[0], posterior[name]
        terms = variable[variable.dims[2]].values if variable.ndim > 2 else [""]
        terms = [f"age class {age}" for age in terms] if "age_class" in variable.dims else terms
        terms = ["male vs female"] if name == "survival_sex_effect" else terms
        draws = fit._draws(name).reshape(-1, len(terms))
        link: Any = logit if name in (f"{part}_mean", "recording", "learning") else np.asarray
        low, high = link(prior.quantiles([0.1, 0.9]))
        for term, values, scale in zip(
            terms, draws.T, scales.get(name, 1) * np.ones(len(terms)), strict=True
        ):
            lower, median, upper = link(np.quantile(values * scale, [0.1, 0.5, 0.9]))
            # Under 0.71 of the prior's width is under half of its variance.
            driven = upper - lower > 0.71 * (high - low) and low < median < high
            rows.append(
                {
                    "parameter": name,
                    "term": str(term),
                    **estimate(values),
                    "p_positive": np.mean(values > 0) if name.endswith("_effect") else np.nan,
                    "prior_driven": bool(driven),
                }
            )
    zero = {"term": "", **estimate([0]), "p_positive": np.nan, "prior_driven": False}
    for name in fit._settings.get("added", ()):
        draws = fit._draws(name).reshape(len(fit._components), -1).T
        rows += [
            zero | {"parameter": name, "term": str(k) * (len(draws) > 1), **estimate(values)}
            for k, values in enumerate(draws)
        ]
    rows += [{"parameter": name, **zero} for name in design.zero_sds]
    columns = ["parameter", "term", *estimate([0]), "p_positive", "prior_driven"]
    return marked(pd.DataFrame(rows, columns=columns), fit)

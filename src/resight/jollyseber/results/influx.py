"""Runs of years in which more animals joined than births can supply.

When surveys spread out, animals that were always there enter the catalogue, and a Jolly-Seber model
can only read them as recruits. So a growing catalogue looks like a growing population.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from resight._core.concerns import Concern
from resight._core.formats import interval, when
from resight.jollyseber import windows
from resight.jollyseber.results import summaries

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

# Recruits a year for each animal, at the limit that Reilly & Barlow (1986) set for dolphins: a
# first calf at 7, one every second year, and survival of 0.98.
MAX_BIRTH_RATE = 0.12
_SHORT_LIVED = 1.5  # a species that loses more must be able to bear this many times its losses
# Real births run at about half the limit, so steady populations stay far above this chance.
_CHANCE = 0.15


def max_birth_rate(fit: Fit) -> float:
    first, last = windows.default_span(fit.histories, fit.model)
    losses = 1 - float(np.median(fit._draws("survival", "all")[:, first:last]))
    return fit._settings.get("max_birth_rate") or max(MAX_BIRTH_RATE, _SHORT_LIVED * losses)


def find(fit: Fit) -> dict[str, Any] | None:
    """The runs, and the trend over the longest stretch without them; None if there are none."""
    if fit._design.closed:
        return None
    histories, (first, last) = fit.histories, windows.default_span(fit.histories, fit.model)
    recruits, abundance = fit._draws("recruits", "all"), fit._draws("abundance", "all")
    exposure = abundance[:, :-1] * histories.intervals
    most = max_birth_rate(fit)
    runs = runs_beyond(recruits, most * exposure, first, last)
    if not runs:
        return None
    days, labels = _survey_days(fit), histories.labels
    edges = np.reshape([first, *np.ravel(runs), last], (-1, 2))
    start, stop = max(edges, key=lambda ends: (ends[1] - ends[0], ends[0]))
    return {
        "max_birth_rate": most,
        "runs": [
            {
                "first": labels[a + 1],
                "last": labels[b],
                "recruits": float(np.median(recruits[:, a:b].sum(axis=1))),
                "births": float(np.median(most * exposure[:, a:b].sum(axis=1))),
                "survey_days": None if days is None else float(days[a + 1 : b + 1].mean()),
                "survey_days_before": None if days is None else float(days[: a + 1][-3:].mean()),
            }
            for a, b in runs
        ],
        "trend": summaries.trend_record(fit, labels[start], labels[stop])
        if stop - start > 1
        else None,
    }


def runs_beyond(
    recruits: NDArray[Any], births: NDArray[Any], first: int, last: int
) -> list[tuple[int, int]]:
    """Spans of intervals whose recruits are too many for Poisson births, both as draws x intervals.

    The span with the greatest excess comes out first, and then either side of it is searched.
    """
    excess = np.r_[0, np.median(recruits - births, axis=0).cumsum()]
    spans = [(a, b) for a in range(first, last) for b in range(a + 1, last + 1)]
    for a, b in sorted(spans, key=lambda span: excess[span[0]] - excess[span[1]]):
        if excess[b] <= excess[a]:
            break
        came, born = recruits[:, a:b].sum(axis=1), births[:, a:b].sum(axis=1)
        if np.where(came > 0, gammainc(np.maximum(came, 1), born), 1).mean() < _CHANCE:
            before, after = (runs_beyond(recruits, births, *s) for s in ((first, a), (b, last)))
            return [*before, (a, b), *after]
    return []


def _survey_days(fit: Fit) -> NDArray[Any] | None:
    """Days with an identification on each occasion, where the data are dated."""
    log = fit.histories.sightings
    if log is None or log["date"].isna().all():
        return None
    days = log[log["in_season"]].groupby("occasion")["date"].nunique()
    return days.reindex(fit.histories.labels, fill_value=0).to_numpy()


def concerns(fit: Fit) -> Iterator[Concern]:
    if not (found := fit._influx):
        return

    def named(run: Mapping[str, Any]) -> str:
        years = f"from {run['first']} to {run['last']}"
        text = f"{run['recruits']:,.0f} against at most {run['births']:,.0f} "
        text += years if run["first"] != run["last"] else when(run["last"])
        if run["survey_days"] is not None:
            days = run["survey_days_before"], run["survey_days"]
            text += " (survey days per occasion went from {:.0f} to {:.0f})".format(*days)
        return text

    remedy = "Check whether the surveys spread out"
    if change := found["trend"]:
        remedy = (
            f"Quote the longest stretch without them, {change['first']} to {change['last']}, when "
            f"the change was {interval(change['change'], '+.0%')}"
        )
    yield Concern(
        "growing_catalogue",
        "serious",
        ("trend", "recruitment", "projection"),
        "The catalogue may have grown rather than the population, as more animals joined than "
        f"births can supply: {', and '.join(map(named, found['runs']))}.",
        remedy
        + "; name any new sites with `--site-column`" * (not fit._design.sites)
        + "; for a faster breeder, give `--max-birth-rate`.",
    )

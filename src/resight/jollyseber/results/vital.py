"""The vital rates that a fit hands on to life tables and projections."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight.demography.vital_rates import LARGEST, VitalRates
from resight.histories.core import MIN_OCCASIONS
from resight.jollyseber import windows
from resight.jollyseber.hmm import Array
from resight.jollyseber.latent.components import expected_rates
from resight.jollyseber.windows import Label

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

MOST_EMPTY = 0.5


def emptiness(fit: Fit, group: str) -> float:
    """The share of draws in which no cluster belongs to a group."""
    members = fit._draws("member", "all" if fit._chosen(group) == ("total",) else group)
    return float(np.mean(~members.any(axis=1)))


def yearly_rates(fit: Fit, group: str) -> tuple[Array, Array]:
    """Expected survival and recruitment, as draws x intervals."""
    members = fit._draws("member", "all" if group == "total" else group)
    # A draw without the group has none of its animals to project, so any rates will do there.
    members, sites = members | ~members.any(axis=1, keepdims=True), fit._design.sites
    own = np.broadcast_to(np.array(sites, str) == group, (len(members), len(sites)))
    chosen = np.hstack([members & (group not in sites), own])
    survival, recruitment = expected_rates(fit._flows, chosen, fit.histories.intervals)
    return survival, np.minimum(recruitment, LARGEST["recruitment"])


def vital_rates(
    fit: Fit, group: str, window: tuple[Label, Label] | None, most_births: Callable[[Fit], float]
) -> VitalRates:
    histories = fit.histories
    if histories.surveyed.sum() < MIN_OCCASIONS:
        raise InputError(
            f"There is nothing to project from: rates need {MIN_OCCASIONS} occasions, and this "
            f"fit has {histories.surveyed.sum()}. With fewer, an absence looks like a death."
        )
    if window is not None and np.shape(window) != (2,):
        raise InputError(f"window is {window!r}. Give two occasions, such as (1996, 2009).")
    first, last = windows.span_between(histories, fit.model, *(window or (None, None)))
    if (empty := emptiness(fit, group)) > MOST_EMPTY:
        raise InputError(
            f"The group '{group}' is empty in {empty:.1%} of the draws, so it has no rates. "
            "Refit with another resident threshold, or without one."
        )
    survival, recruitment = (rate[:, first:last] for rate in yearly_rates(fit, group))
    shown = windows.reported(histories, fit.model)
    start = shown[histories.surveyed[shown]][-1]
    concerns = list(fit.concerns)
    if capped := np.mean((recruitment >= LARGEST["recruitment"]).any(axis=1)):
        text = f"In {capped:.2%} of the draws a year's recruitment is unbounded, and was capped."
        remedy = "Choose a window that starts later or leaves out very short intervals."
        concerns.append(Concern("recruitment_capped", "moderate", ("projection",), text, remedy))
    mean = np.average(recruitment, 1, histories.intervals[first:last])
    if group in fit._design.sites:
        text = f"For {group} alone, leaving it counts as loss, and arriving as recruitment."
        concerns.append(Concern("one_site", "moderate", ("survival", "projection"), text))
    elif not fit._influx and (share := np.mean(mean > most_births(fit))) > 0.5:
        text = (
            f"In {share:.0%} of draws more animals joined each year than births can supply, and a "
            "projection would compound them."
        )
        remedy = "For a species that breeds faster, give `--max-birth-rate`."
        concerns.append(Concern("beyond_births", "serious", ("projection",), text, remedy))
    return VitalRates(
        _from_fit=True,
        survival=survival,
        recruitment=recruitment,
        abundance=fit._draws("abundance", group)[:, start],
        intervals=histories.intervals[first:last],
        labels=histories.labels[first + 1 : last + 1],
        start=histories.labels[start],
        group=group,
        converged=fit._convergence.converged,
        concerns=tuple(concerns),
        simulated=histories.simulated,
    )

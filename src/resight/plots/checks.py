"""Predictive checks: the real study against studies simulated from the priors or from a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from resight._core.errors import InputError
from resight._core.intervals import summarise
from resight.plots import style
from resight.plots.arguments import require_intervals
from resight.plots.occasions import Occasions

if TYPE_CHECKING:
    from resight import Fit

_STATISTICS = {
    "years_seen": ("Number of {unit}s identified", "Animals"),
    "new": (None, "New animals"),
    "seen": (None, "Animals identified"),
    "gaps": ("{Unit}s until the next identification", "Resightings"),
}
_TOTALS = {
    "seen_once": "Animals identified in one {unit} only",
    "runs": "Identifications in successive {unit}s, beyond chance",
}


def predictive_check(
    source: Fit | xr.DataTree, *, statistic: str = "years_seen", ax: Axes | None = None
) -> Axes:
    """Counts from the real study, over their 75% and 95% intervals in simulated studies.

    Parameters
    ----------
    source
        A fit, for a posterior check, or the result of `resight.prior_predictive`.
    statistic
        ``years_seen`` (animals by how often they were identified), ``new`` or ``seen`` (animals by
        year), or ``gaps`` (resightings by the wait before them: the m-array's diagonals). A fit
        also has two totals, drawn over a histogram of the simulated studies: ``seen_once``, which
        visitors raise, and ``runs``, which time away raises.
    ax
        Where to draw; new axes by default.
    """
    if statistic in _TOTALS:
        return _total(source, statistic, ax)
    if statistic not in _STATISTICS:
        listing = ", ".join([*_STATISTICS, *_TOTALS])
        raise InputError(f"statistic is {statistic!r}. Choose among: {listing}.")
    if isinstance(source, xr.DataTree) and "prior_predictive" in source:
        tree, kind = source, "prior"
        marks = {"simulated": bool(tree.attrs.get("simulated"))}
    else:
        require_intervals(cast("Fit", source), "resightings between occasions")
        tree, kind = source.idata, "posterior"
        marks = {"simulated": source.histories.simulated, "converged": source.diagnose().converged}
    real, replicated = (
        tree.children[name].dataset for name in ("observed_data", f"{kind}_predictive")
    )
    observed = real[statistic].values
    table = summarise(replicated[statistic].values.reshape(-1, len(observed)))
    ax, occasions = style.axes(ax), Occasions(real["occasion"].values.tolist())
    xlabel, ylabel = _STATISTICS[statistic]
    axis = occasions if xlabel is None else Occasions(range(1, len(observed) + 1))
    style.observed_over(ax, axis.x, observed, table, f"{kind.capitalize()} prediction")
    axis.draw(ax)
    if xlabel:
        ax.set_xlabel(xlabel.format(unit=occasions.unit, Unit=occasions.unit.capitalize()))
    style.count_axis(ax, ylabel)
    if statistic == "gaps":  # the long waits tell most, and would vanish beside the short
        ax.set_yscale("symlog", linthresh=1)
        ax.set_ylim(0, 3 * ax.get_ylim()[1])
        ax.yaxis.set_major_formatter("{x:,.0f}")
    style.legend_below(ax, style.band_keys(style.BLUE))
    style.stamp(ax, **marks)
    return ax


def lagged_identification(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The lagged identification rate, over its 75% and 95% intervals in simulated studies.

    Visitors make it fall steeply at first, and deaths slowly throughout.
    """
    require_intervals(fit, "resightings between occasions")
    table, ax = fit.lagged_identification(), style.axes(ax)
    style.observed_over(ax, table["lag"].values, table["observed"], table, "Posterior prediction")
    unit = Occasions(fit.histories.labels).unit
    ax.set(xlabel=f"Lag ({unit}s)", ylabel="Lagged identification rate")
    ax.set_ylim(0, 1.15 * ax.dataLim.y1)
    style.whole_ticks(ax)
    style.legend_below(ax, style.band_keys(style.BLUE))
    style.stamp_result(ax, fit, None)
    return ax


def _total(fit: Any, statistic: str, ax: Axes | None) -> Axes:
    require_intervals(fit, "resightings between occasions")
    if "signs" not in (node := fit._node("discrepancy")):
        raise InputError(f"This fit was saved without the check {statistic!r}. Refit to draw it.")
    observed, replicated = node["signs"].sel(sign=statistic).values.reshape(-1, 2).T
    # Bins of a whole width, or counts would fall into them unevenly.
    width = np.ceil((np.ptp(replicated) + 1) / 25)
    edges = np.arange(np.floor(replicated.min()) - 0.5, replicated.max() + width, width)
    ax = style.axes(ax)
    ax.hist(replicated, list(edges), color=style.BLUE, alpha=0.5, label="Posterior prediction")
    ax.axvline(observed[0], color=style.BLACK, label="Observed")
    ax.set_xlabel(_TOTALS[statistic].format(unit=Occasions(fit.histories.labels).unit))
    style.count_axis(ax, "Simulated studies")
    style.legend_below(ax)
    style.stamp_result(ax, fit, None)
    return ax

"""Figures of a calving fit."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resight._core.errors import InputError
from resight._core.intervals import summarise
from resight.plots import style

if TYPE_CHECKING:
    from resight import CalvingFit

_RATES = {
    "wait": ("Years since the last birth (the last: or more)", "Chance of a birth"),
    "year": ("Year", "Births per adult female"),
    "age": ("Age (years)", "Chance of a first birth"),
}
_STATISTICS = {
    "intervals": ("Years between recorded calves", "Intervals"),
    "calves": ("Recorded calves", "Females"),
    "years_missed": ("Years missed before the last sighting", "Females"),
    "mother_ages": ("Mother's age (start of a five-year class)", "Calves after the first"),
    "first_calf_ages": ("Age at the first recorded calf", "Females"),
}


def calving_rates(fit: CalvingFit, *, by: str = "wait", ax: Axes | None = None) -> Axes:
    """The chance of a birth by ``wait``, ``year`` or ``age``, as in `CalvingFit.rates`.

    By year, dots show the share of the adults seen that had a new calf. They run low in the first
    years, when every known adult has just calved, and high if mothers are easier to find.
    """
    _require_calving(fit)
    table, ax = fit.rates(by), style.axes(ax)
    style.bands(ax, table[by], table, label="Median")
    if by == "year":
        share = table["calves_seen"] / table["adults_seen"]
        ax.plot(table[by], share, "o", color=style.BLACK, ms=3, label="Among adults seen")
    ax.set_ylim(0, 1.1 * ax.dataLim.y1)
    return _finish(ax, fit, *_RATES[by])


def calving_check(fit: CalvingFit, *, statistic: str = "intervals", ax: Axes | None = None) -> Axes:
    """Counts from the real study, over their intervals in studies simulated from a calving fit.

    ``statistic`` is ``intervals``, ``calves`` or ``years_missed`` (for each female), and where
    ages are known ``mother_ages`` or ``first_calf_ages``.
    """
    _require_calving(fit)
    real = fit.idata["observed_data"].dataset
    if statistic not in real.data_vars:
        raise InputError(f"statistic is {statistic!r}. This fit has: {', '.join(map(str, real))}.")
    x, ax = real[f"{statistic}_value"].values, style.axes(ax)
    table = summarise(fit.idata["posterior_predictive"].dataset[statistic].values[0])
    style.observed_over(ax, x, real[statistic].values, table, "Posterior prediction")
    style.count_axis(ax, "")
    return _finish(ax, fit, *_STATISTICS[statistic])


def overview(fit: CalvingFit) -> Figure:
    """Every rate and check that a fit has, on one page that needs no screen."""
    panels = [partial(calving_rates, by=by) for by in _RATES if by in fit.idata["posterior"].dims]
    real = fit.idata["observed_data"].data_vars
    panels += [partial(calving_check, statistic=str(name)) for name in real]
    rows = (len(panels) + 1) // 2
    figure = Figure((12, 3.4 * rows), layout="constrained")
    for k, draw in enumerate(panels, 1):
        draw(fit, ax=style.restyle(figure.add_subplot(rows, 2, k)))
    return figure


def _require_calving(fit: object) -> None:
    from resight import CalvingFit

    if not isinstance(fit, CalvingFit):
        raise InputError(
            f"This figure needs a calving fit, not {type(fit).__name__}. Pass what "
            "resight.calving returns."
        )


def _finish(ax: Axes, fit: CalvingFit, xlabel: str, ylabel: str) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    style.whole_ticks(ax)
    style.legend_below(ax, style.band_keys(style.BLUE))
    style.stamp(ax, simulated=fit._facts["simulated"], converged=fit.diagnose().converged)
    return ax

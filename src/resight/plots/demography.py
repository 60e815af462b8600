"""Figures of life tables, age at first birth and the limits of growth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.intervals import summarise
from resight.demography import (
    FirstBirth,
    GrowthGrid,
    LifeTable,
    Removals,
    SilerBootstrap,
    SilerDraws,
    SilerFit,
    SilerPosterior,
    StrandingTrend,
)
from resight.demography.ages import sex_label
from resight.plots import style

type Curve = LifeTable | SilerFit | SilerDraws

_AGE = "Age (years)"
_MARKERS = ("o", "s", "^", "D")


def survivorship(curves: Curve | Mapping[str, Curve], *, ax: Axes | None = None) -> Axes:
    """The share of animals that reach each age.

    Parameters
    ----------
    curves
        One result, or several by their labels. A life table is drawn as points, a fit as a line,
        and draws as their median with 75% and 95% bands.
    ax
        Where to draw; new axes by default.
    """
    ax = _curves(curves, "lx", ax)
    ax.set(ylabel="Share still alive, l(x)", ylim=(0, 1.02))
    return ax


def mortality(curves: Curve | Mapping[str, Curve], *, ax: Axes | None = None) -> Axes:
    """The probability of dying within the year at each age. Arguments as in `survivorship`."""
    ax = _curves(curves, "qx", ax)
    ax.set(ylabel="Yearly mortality, q(x)", ylim=(0, min(ax.dataLim.ymax * 1.05, 1.02)))
    return ax


def _curves(curves: Curve | Mapping[str, Curve], name: str, ax: Axes | None) -> Axes:
    labelled = list(curves.items()) if isinstance(curves, Mapping) else [("", curves)]
    if not labelled or not all(
        isinstance(c, LifeTable | SilerFit | SilerDraws) for _, c in labelled
    ):
        raise InputError(
            "Give a life table, a Siler fit or Siler draws, or a dict of them by label."
        )
    ax = style.axes(ax)
    tables = lines = 0
    for label, curve in labelled:
        values = getattr(curve, name)
        if isinstance(curve, LifeTable):
            ax.plot(
                curve.age,
                values,
                _MARKERS[tables % 4],
                color=style.BLACK,
                markersize=3.5,
                markerfacecolor="none" if tables else None,
                label=style.literal(label or ("Kaplan-Meier" if curve.followed else "Life table")),
                zorder=3,
                clip_on=False,
            )
            tables += 1
            continue
        ages = np.arange(curve.last_age + 1)
        colour, dashes = style.PALETTE[lines % 7], style.DASHES[lines % 4]
        lines += 1
        if isinstance(curve, SilerFit):
            label = style.literal(label or "Siler curve")
            ax.plot(ages, values, dashes, color=colour, linewidth=1.8, label=label)
        else:
            notes = "shape borrowed; " * curve.borrowed + "75% and 95% bands"
            label = f"{label or 'Siler curve'} ({notes})"
            style.bands(ax, ages, summarise(values), colour=colour, label=label, linestyle=dashes)
        simulated = isinstance(curve, SilerDraws) and curve.simulated
        style.stamp(ax, simulated=simulated, converged=curve.converged)
    return _finish(ax, _AGE)


def ages_check(posterior: SilerPosterior, *, ax: Axes | None = None) -> Axes:
    """The deaths at each age, against those simulated from the Bayesian Siler fit."""
    ax, check = style.axes(ax), posterior.check
    style.observed_over(ax, check.age, check.observed, check.table(), "Predicted, 75% and 95%")
    ax.use_sticky_edges = False
    style.count_axis(ax, "Deaths (animals)")
    style.stamp(ax, simulated=posterior.simulated, converged=posterior.converged)
    p = "< 0.001" if check.p_value < 0.001 else f"= {check.p_value:.3f}"
    return _finish(ax, _AGE, title=f"Predictive p {p}")


def bootstrap_mortality(
    bootstraps: SilerBootstrap | Mapping[str, SilerBootstrap], *, sex: str, ax: Axes | None = None
) -> Axes:
    """Mean refitted mortality with its 90% limits; runs with removals are drawn as dots.

    Parameters
    ----------
    bootstraps
        One result of ``bootstrap_siler``, or several by their labels. Those with the same r share
        a colour.
    sex
        ``"female"`` or ``"male"``.
    ax
        Where to draw; new axes by default.
    """
    if (sex := sex_label(sex)) not in ("female", "male"):
        raise InputError(f"sex must be 'female' or 'male', not {sex!r}.")
    labelled = list(bootstraps.items()) if isinstance(bootstraps, Mapping) else [("", bootstraps)]
    growths = list(dict.fromkeys(result.r for _, result in labelled))
    ax = style.axes(ax)
    for label, result in labelled:
        table = result.table().query(f"sex == '{sex}'")
        k, name = growths.index(result.r), style.literal(label or f"r = {result.r:g}")
        look: dict[str, Any] = {"color": style.PALETTE[k % 7]}
        if result.removals is None:
            limits = table["qx_lower90"], table["qx_upper90"]
            ax.fill_between(table["age"], *limits, alpha=0.15, linewidth=0, **look)
            look |= {"linestyle": style.DASHES[k % 4], "label": f"{name} (mean, 90% limits)"}
        else:
            look |= {"linestyle": "", "marker": _MARKERS[k % 4], "markersize": 3}
            look["label"] = name if label else f"{name}, with removals"
        ax.plot(table["age"], table["qx_mean"], **look)
    ax.set(ylabel=f"Yearly {sex} mortality, q(x)", ylim=(0, None))
    return _finish(ax, _AGE)


def removals_by_year(removals: Removals, *, ax: Axes | None = None) -> Axes:
    """Live captures in each year, by sex."""
    ax, years = style.axes(ax), removals.start + np.arange(len(removals.females))
    ax.bar(years, removals.females, color=style.BLUE, label="Females")
    ax.bar(years, removals.males, bottom=removals.females, color=style.ORANGE, label="Males")
    ax.use_sticky_edges = False
    style.count_axis(ax, "Live captures (animals)")
    return _finish(ax, "Year")


def removals_by_age(removals: Removals, *, ax: Axes | None = None) -> Axes:
    """The known ages at capture."""
    ax = style.axes(ax)
    ax.bar(*np.unique(removals.ages, return_counts=True), color=style.BLUE)
    style.count_axis(ax, "Live captures (animals)")
    return _finish(ax, "Age at capture (years)")


def strandings(trend: StrandingTrend, *, ax: Axes | None = None) -> Axes:
    """Strandings in each year, with the fitted exponential."""
    ax = style.axes(ax)
    for rows, face, label in ((trend.used, None, "Strandings"), (~trend.used, "none", "Excluded")):
        if rows.any():
            points = trend.years[rows], trend.counts[rows]
            ax.plot(*points, "o", color=style.BLACK, markerfacecolor=face, ms=4, label=label)
    order = np.argsort(trend.years)
    label = f"r = {trend.r:.3f} (95% interval {trend.lower95:.3f} to {trend.upper95:.3f})"
    ax.plot(trend.years[order], trend.fitted[order], color=style.BLUE, label=label)
    style.count_axis(ax, "Strandings (animals a year)")
    return _finish(ax, "Year")


def first_birth(result: FirstBirth, *, ax: Axes | None = None) -> Axes:
    """The shares of females that first give birth at each age and that have by then."""
    ax, table = style.axes(ax), result.table()
    mean = f"Mean {result.mean:.2f} (95% interval {result.lower95:.2f} to {result.upper95:.2f})"
    ax.bar(table["age"], table["f"], color=style.SKY, label="First birth at this age")
    ax.plot(table["age"], table["z"], "o-", color=style.BLACK, ms=4, label="Has given birth")
    ax.axvspan(result.lower95, result.upper95, color=style.VERMILION, alpha=0.2, linewidth=0)
    ax.axvline(result.mean, color=style.VERMILION, label=mean)
    ax.set(ylabel="Share of females", ylim=(0, 1.03))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(ax, _AGE)


def growth_contours(grid: GrowthGrid, *, first_birth: int, ax: Any = None) -> NDArray[np.object_]:
    """Contours of yearly growth in percent over calf and later survival, by calving interval.

    Parameters
    ----------
    grid
        A result of ``growth_grid``, with at least two values of each survival.
    first_birth
        One of the grid's ages at first birth.
    ax
        Axes for each of the grid's calving intervals; by default a new stack of them.

    Returns
    -------
    numpy.ndarray
        The axes, one for each calving interval.
    """
    if first_birth not in grid.first_birth:
        ages = ", ".join(f"{age:g}" for age in grid.first_birth)
        raise InputError(f"The grid has no first birth at {first_birth!r}. Choose from {ages}.")
    if min(grid.growth.shape[2:]) < 2:
        raise InputError("Contours need at least two values of survival and of calf_survival.")
    count = len(grid.calving_interval)
    if ax is None:
        stack = style.new_figure((5.4, 0.4 + 2.5 * count)).subplots(count, squeeze=False)
        ax = [style.restyle(panel) for panel in stack.flat]
    panels = np.ravel(np.asarray(ax, dtype=object))
    if len(panels) != count:
        raise InputError(f"ax must hold {count} axes, one for each interval, not {len(panels)}.")
    surfaces = 100 * (grid.growth[grid.first_birth == first_birth][0] - 1)
    for panel, interval, surface in zip(panels, grid.calving_interval, surfaces, strict=True):
        ticks = MaxNLocator(10, steps=[1, 2, 5, 10])
        levels = np.asarray(ticks.tick_values(np.nanmin(surface), np.nanmax(surface)))
        contours = panel.contour(
            grid.calf_survival,
            grid.survival,
            surface,
            levels=levels,
            colors=np.select([levels < 0, levels > 0], [style.VERMILION, style.BLUE], style.BLACK),
            linestyles=["dashed" if level < 0 else "solid" for level in levels],
            linewidths=np.where(levels == 0, 1.8, 1),
        )
        panel.clabel(contours, fmt=lambda level: f"{level:g}%", fontsize=8)
        panel.grid(visible=False)
        panel.set(xlabel="Calf survival (first year)", ylabel="Yearly survival after that")
        title = f"Yearly growth: first birth at {first_birth:g}, a calf every {interval:g} years"
        panel.set_title(title, fontsize=10, loc="left")
    return panels


def _finish(ax: Axes, xlabel: str, title: str | None = None) -> Axes:
    ax.set_xlabel(xlabel)
    style.whole_ticks(ax)
    if ax.get_legend_handles_labels()[0]:
        # The top strip stays clear for the stamp.
        room = (0, 0, 1, 0.95)
        ax.legend(
            frameon=False,
            fontsize=9,
            title=title,
            alignment="left",
            bbox_to_anchor=room,
            loc="best",
        )
    return ax

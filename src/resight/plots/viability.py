"""Figures of projections: abundance, growth, quasi-extinction, bycatch and elasticities."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from resight._core.arguments import whole
from resight._core.errors import InputError
from resight.plots import style
from resight.viability import Scenario
from resight.viability.display import asked
from resight.viability.limits import BycatchLimit
from resight.viability.projection import Projection

type Projections = Projection | Sequence[Projection]

# Yellow, the last of the palette, is too faint for a thin line.
_LINE_COLOURS = style.PALETTE[:-1]


def fan_chart(
    projections: Projections, *, years: int | None = None, ax: Axes | None = None
) -> Axes:
    """Projected abundance by year: the median, with its 75% and 95% intervals.

    Several projections are drawn as their medians and 75% limits, which stay legible together.
    ``years`` stops the chart that many years ahead.
    """
    chosen, ax = _listed(projections), style.axes(ax)
    for k, projection in enumerate(chosen):
        table = projection.table()
        table = table if years is None else table.head(whole("years", years, 1) + 1)
        if len(chosen) == 1:
            colour = style.GROUP_COLOURS.get(projection.summary()["group"], style.BLUE)
            style.bands(ax, table["year"], table, colour=colour)
            if asked(projection.summary(), "years"):
                ax.set_title(style.literal(projection.name), loc="left", fontsize=10)
        else:
            line = _line(k, projection)
            limits = table["lower75"], table["upper75"]
            ax.fill_between(table["year"], *limits, color=line["color"], alpha=0.12, linewidth=0)
            ax.plot(table["year"], table["median"], **line)
    intervals = "75% and 95%" if len(chosen) == 1 else "75%"
    style.count_axis(ax, f"Animals\n(median, {intervals} interval)")
    return _over_years(ax, chosen)


def quasi_extinction(projections: Projections, *, ax: Axes | None = None) -> Axes:
    """The chance of having fallen to the quasi-extinction threshold, by year."""
    chosen, ax = _listed(projections), style.axes(ax)
    thresholds = [f"{projection.summary()['quasi_extinction']:g}" for projection in chosen]
    shared = len(set(thresholds)) == 1
    for k, (projection, threshold) in enumerate(zip(chosen, thresholds, strict=True)):
        table, line = projection.table(), _line(k, projection)
        line["label"] += f" ({threshold} or fewer)" * (not shared)
        ax.plot(table["year"], table["p_quasi_extinction"], clip_on=False, **line)
    ax.set_ylabel(
        f"Chance of falling to\n{thresholds[0]} animals or fewer"
        if shared
        else "Chance of quasi-extinction"
    )
    ax.set_ylim(0, min(max(1.1 * ax.get_ylim()[1], 0.05), 1))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _over_years(ax, chosen)


def sample_trajectories(
    projections: Projections, *, ax: Axes | Sequence[Axes] | None = None
) -> Any:
    """Fifty runs, with a dotted line at the starting size, as in Fruet et al. (2021), Figure 3.

    Returns the axes: for a sequence of projections, an array with one panel each.
    """

    def draw(projection: Projection, panel: Axes) -> None:
        table, runs = projection.table(), projection.trajectories[:50]
        panel.plot(table["year"], runs.T, color=style.BLUE, alpha=0.35, linewidth=0.7)
        panel.axhline(table["median"].iloc[0], color=style.BLACK, linestyle=":", linewidth=1.3)
        style.count_axis(panel, "Animals")
        _over_years(panel, [projection])

    return _panels(projections, ax, draw)


def growth_rates(projections: Projections, *, ax: Axes | Sequence[Axes] | None = None) -> Any:
    """The distribution of the growth rate r, as in Fruet et al. (2021), Figure 2.

    Runs below zero are hatched. Returns the axes: for a sequence of projections, an array with one
    panel each, on a common scale.
    """
    ends = [np.percentile(projection.r, [0.1, 99.9]) for projection in _listed(projections)]
    lowest, highest = min(np.min(ends), -0.005), max(np.max(ends), 0.005)
    width = (highest - lowest) / 40
    edges = width * np.arange(math.floor(lowest / width), math.floor(highest / width) + 2)

    def draw(projection: Projection, panel: Axes) -> None:
        shares = np.histogram(projection.r, edges)[0] / len(projection.r)
        falling = edges[:-1] < 0
        panel.stairs(shares * ~falling, edges, fill=True, color=style.BLUE)
        hatched: dict[str, Any] = {
            "facecolor": "white",
            "edgecolor": style.VERMILION,
            "hatch": "//////",
        }
        panel.stairs(shares * falling, edges, fill=True, linewidth=0.8, **hatched)
        panel.axvline(0, color=style.BLACK, linewidth=0.8)
        panel.set(xlabel="Growth rate r (per year)", ylabel="Share of runs")
        panel.set_ylim(0, 1.15 * shares.max())
        panel.locator_params(nbins=5, steps=[1, 2, 5, 10])
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        _stamp(panel, [projection])

    return _panels(projections, ax, draw)


def bycatch_risk(result: BycatchLimit | Projection, *, ax: Axes | None = None) -> Axes:
    """Risk against additional yearly bycatch, marking the largest that meets the goal.

    Takes the result of ``viability.bycatch_limit``, or a projection whose scenario asked for one.
    """
    limit = result.bycatch_limit if isinstance(result, Projection) else result
    if not isinstance(limit, BycatchLimit):
        raise InputError(
            "There is no bycatch limit to draw. Pass the result of viability.bycatch_limit, or add "
            "a [bycatch_limit] table to the scenario."
        )
    ax, table, goal = style.axes(ax), limit.table(), limit.summary()["goal"]
    curves = {
        f"Ending below {goal['ratio']:g} \N{MULTIPLICATION SIGN} the start": 1 - table["p_goal"],
        "Any decline": table["p_decline"],
        "Quasi-extinction": table["p_quasi_extinction"],
    }
    if goal["ratio"] == 1:
        del curves["Any decline"]
    for (label, risk), colour, dash in zip(
        curves.items(), style.PALETTE, style.DASHES, strict=False
    ):
        ax.plot(table["bycatch"], risk, dash, color=colour, marker=".", label=label, clip_on=False)
    accepted = 1 - goal["probability"]
    ax.axhline(accepted, color=style.GREY, linestyle=":", label="Risk that the goal accepts")
    if limit.limit is None:
        verdict = "missed even with no more bycatch"
    else:
        verdict = f"met up to {limit.limit:g} a year"
        ax.axvline(limit.limit, color=style.BLACK, linewidth=0.8)
    ax.set_title(style.literal(f"{limit.name}: the goal is {verdict}"), loc="left", fontsize=10)
    ax.set(xlabel="Additional bycatch (animals a year)", ylabel=f"Risk over {goal['years']} years")
    ax.set(xlim=(0, table["bycatch"].max()), ylim=(0, 1.1), yticks=np.linspace(0, 1, 6))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend_below(ax)
    style.stamp_result(ax, limit, "projection")
    return ax


def elasticities(projection: Projection, *, ax: Axes | None = None) -> Axes:
    """How strongly growth responds to each rate, with 75% and 95% intervals over the runs."""
    rows = projection.summary()["elasticities"] if isinstance(projection, Projection) else None
    if not rows:
        raise InputError(
            "Elasticities need one projection by stage or age. Add [stages] or [ages] to the "
            "scenario."
        )
    ax, table = style.axes(ax, size=(6.4, 2.8)), pd.DataFrame(rows).set_index("rate").astype(float)
    style.dots(ax, [rate.replace("_", " ").capitalize() for rate in table.index], table)
    ax.set_xlim(0, 1)
    ax.set_xlabel("Elasticity (% change in lambda for a 1% change in the rate)")
    undefined = table["undefined"].max()
    title = projection.name + f" (undefined in {undefined:.1%} of runs)" * bool(undefined)
    ax.set_title(style.literal(title), loc="left", fontsize=10)
    _stamp(ax, [projection])
    return ax


def heading(summary: dict[str, Any]) -> str:
    """A scenario's name. An outlook that nobody named goes by the years behind its rates."""
    if summary["name"].partition(",")[0] != Scenario().name or asked(summary, "years"):
        return summary["name"]
    window = summary["scenario"].get("window")
    return "At the rates of {} to {}".format(*window) if window else "At the study's rates"


def _listed(projections: Projections) -> list[Projection]:
    chosen = list(projections) if isinstance(projections, Sequence) else [projections]
    if not chosen or not all(isinstance(each, Projection) for each in chosen):
        raise InputError("Give a Projection, or a list of them, as resight.project returns.")
    return chosen


def _line(k: int, projection: Projection) -> dict[str, Any]:
    return {
        "color": _LINE_COLOURS[k % len(_LINE_COLOURS)],
        "linestyle": style.DASHES[k % len(style.DASHES)],
        "linewidth": 1.8,
        "label": style.literal(heading(projection.summary())),
    }


def _stamp(ax: Axes, projections: Sequence[Projection]) -> None:
    for projection in projections:
        style.stamp_result(ax, projection, "projection")


def _over_years(ax: Axes, projections: Sequence[Projection]) -> Axes:
    dated = {projection.summary()["dated"] for projection in projections}
    if len(dated) > 1:
        raise InputError(
            "Some of these projections count calendar years and others years from the start. "
            "Draw them apart."
        )
    ax.set_xlabel("Year" if dated.pop() else "Years from the start")
    ax.margins(x=0)
    style.whole_ticks(ax)
    if len(projections) > 1:
        style.legend_below(ax)
    _stamp(ax, projections)
    return ax


def _panels(
    projections: Projections,
    ax: Axes | Sequence[Axes] | None,
    draw: Callable[[Projection, Axes], None],
) -> Any:
    chosen = _listed(projections)
    if ax is not None:
        panels = list(np.ravel(np.array(ax, dtype=object)))
    elif len(chosen) == 1:
        panels = [style.axes()]
    else:
        columns = 2 if len(chosen) in (2, 4) else 3
        rows = math.ceil(len(chosen) / columns)
        figure = style.new_figure((3.1 * columns, 2.4 * rows))
        panels = [
            style.restyle(figure.add_subplot(rows, columns, k + 1)) for k in range(len(chosen))
        ]
    if len(panels) < len(chosen):
        raise InputError(f"{len(chosen)} projections need as many axes, not {len(panels)}.")
    for projection, panel in zip(chosen, panels, strict=False):
        panel.set_title(style.literal(textwrap.fill(projection.name, 36)), loc="left", fontsize=10)
        draw(projection, panel)
    return np.array(panels[: len(chosen)]) if isinstance(projections, Sequence) else panels[0]

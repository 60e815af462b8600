"""Figures of the sightings themselves, which need no model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from resight._core.errors import InputError
from resight.histories import Histories
from resight.plots import style
from resight.plots.arguments import histories_of
from resight.plots.occasions import Occasions

if TYPE_CHECKING:
    from resight import Fit

_MOST_VECTOR_POINTS = 1500


def years_seen(histories: Histories | Fit, *, ax: Axes | None = None) -> Axes:
    """How many animals were identified in one year, in two, and so on."""
    histories = histories_of(histories)
    ax, counts = style.axes(ax), histories.years_seen()
    ax.bar(counts.index, counts, color=style.BLUE)
    ax.set_xlabel(f"Number of {Occasions(histories.labels).unit}s identified")
    ax.set_xlim(0.4, len(counts) + 0.6)
    style.whole_ticks(ax)
    style.count_axis(ax, "Animals")
    style.stamp(ax, simulated=histories.simulated)
    return ax


def discovery_curve(histories: Histories | Fit, *, ax: Axes | None = None) -> Axes:
    """The growth of the catalogue, over the numbers of new and known animals in each year."""
    histories = histories_of(histories)
    ax, occasions = style.axes(ax), Occasions(histories.labels)
    x, new, gaps = occasions.x, histories.new, ~histories.surveyed
    ax.plot(x, new.cumsum(), "o-", color=style.BLACK, markersize=3, label="Catalogue so far")
    ax.bar(x, new, color=style.BLUE, label="New animals")
    ax.bar(x, histories.seen - new, bottom=new, color=style.SKY, alpha=0.6, label="Seen before")
    if gaps.any():
        ax.plot(x[gaps], 0 * x[gaps], "x", color=style.GREY, clip_on=False, label="No survey")
    occasions.draw(ax)
    style.count_axis(ax, "Animals identified")
    style.legend_below(ax)
    style.stamp(ax, simulated=histories.simulated)
    return ax


def encounter_positions(histories: Histories | Fit, *, ax: Axes | None = None) -> Axes:
    """Where the encounters were, to scale and without a coastline."""
    histories = histories_of(histories)
    places = positions_of(histories)
    if places.empty:
        raise InputError(
            "There are no positions to draw. Read a log that has latitude and longitude columns."
        )
    ax, longitude = style.axes(ax, size=(5.2, 4.4)), places["longitude"]
    if np.ptp(longitude % 360) < np.ptp(longitude) - 1e-6:  # the study spans the date line
        longitude = longitude % 360
    for in_season, marker, colour, label in (
        (True, "o", style.BLUE, "In season"),
        (False, "^", style.ORANGE, "Out of season"),
    ):
        if (rows := places["in_season"] == in_season).any():
            ax.plot(
                longitude[rows],
                places["latitude"][rows],
                marker,
                color=colour,
                markersize=4,
                markeredgewidth=0,
                alpha=0.5,
                label=label,
                rasterized=len(places) > _MOST_VECTOR_POINTS,
            )
    ax.set_aspect(1 / max(np.cos(np.radians(places["latitude"].median())), 0.05), "datalim")
    ax.set(xlabel="Longitude (\N{DEGREE SIGN}E)", ylabel="Latitude (\N{DEGREE SIGN}N)")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=5)
    ax.margins(0.1)
    ax.grid(visible=False)
    if not places["in_season"].all():
        style.legend_below(ax)
    style.stamp(ax, simulated=histories.simulated)
    return ax


def positions_of(histories: Histories) -> pd.DataFrame:
    """A row for each encounter that has a position."""
    if histories.sightings is None:
        return pd.DataFrame()
    placed = histories.sightings.dropna(subset=["latitude", "longitude"])
    return placed.drop(columns="id").drop_duplicates()


def encounter_rates(
    histories: Histories | Fit,
    km: Mapping[int, float] | pd.Series | pd.DataFrame,
    *,
    months: int | Iterable[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Encounters per km of survey by year. Arguments as in `Histories.encounter_rates`."""
    histories = histories_of(histories)
    table, ax = histories.encounter_rates(km, months=months), style.axes(ax)
    bars = ax.bar(table["year"], table["encounters_per_km"], color=style.BLUE)
    ax.bar_label(bars, [f"{count:,}" for count in table["encounters"]], fontsize=8, padding=2)
    ax.margins(y=0.18)
    ax.set_ylabel("Encounters per km (count above each bar)")
    Occasions(table["year"].tolist()).draw(ax)
    style.stamp(ax, simulated=histories.simulated)
    return ax

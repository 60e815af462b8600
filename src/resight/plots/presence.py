"""Figures of who comes and goes: visitors, members that are away for a time, and moves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from resight._core.errors import InputError
from resight.plots import style
from resight.plots.arguments import require_fit
from resight.plots.estimates import finish, mark_truth
from resight.plots.occasions import Occasions, shortened

if TYPE_CHECKING:
    from resight import Fit

_OUTSIDERS = ["visitors_identified", "false_ids"]
_CHANCES = (
    ("gamma_double_prime", "Goes away", "gamma''", "away_leave"),
    ("gamma_prime", "Stays away", "gamma'", "away_back"),
)


def visitors(fit: Fit, *, truth: pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
    """How many of each year's identified animals were visitors, with 75% and 95% intervals.

    An ID made by a missed match looks like a visitor, so the ``truth`` drawn counts both.
    """
    require_fit(fit)
    rows, occasions = fit.visitors(), Occasions(fit.histories.labels)
    if isinstance(truth, pd.DataFrame) and set(_OUTSIDERS) <= set(truth):
        truth = truth.assign(visitors_identified=truth[_OUTSIDERS].sum(axis=1))
    ax, x = style.axes(ax), occasions.at(rows["occasion"])
    ax.bar(x, rows["identified"], color="#DDDDDD", label="All identified")
    ax.bar(x, rows["median"], color=style.VISITOR, label="Visitors")
    style.whiskers(ax.vlines, x, rows)
    keys = mark_truth(ax, occasions, truth, _OUTSIDERS[0], "all", linestyle="")
    occasions.draw(ax)
    style.count_axis(ax, "Animals identified")
    return finish(ax, fit, keys, truth, of_members=False)


def time_away(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """A member's chances of going away and of staying away, and the share that is away.

    In a robust design the first two are MARK's gamma'' and gamma'. Where they vary by year, it
    shows going away and coming back, at the year that ends each interval.
    """
    require_fit(fit)
    if not (away := fit.summary()["time_away"]):
        raise InputError(
            "This fit has no time away. It needs three occasions, and a model such as the default."
        )
    ax = style.axes(ax, size=(6.4, 3))
    if yearly := away.get("by_occasion"):
        occasions = Occasions(fit.histories.labels)
        for k, (key, label) in enumerate({"leave": "Goes away", "back": "Comes back"}.items()):
            rows, x = pd.DataFrame([year[key] for year in yearly]), occasions.x[1:]
            style.bands(ax, x, rows, colour=style.PALETTE[k], label=label, ls=style.DASHES[k])
        occasions.draw(ax, ending=True)
        ax.set(ylabel="Probability", ylim=(0, 1.1))
        return finish(ax, fit, style.band_keys(style.GREY), of_members=False)
    robust = bool(fit.model.surveys)
    guessed = set(fit.parameters().query("prior_driven")["parameter"])
    names = {
        key: text + f" ({gamma})" * robust + ": mostly the prior" * (parameter in guessed)
        for key, text, gamma, parameter in _CHANCES
    } | {"share": "Share away in the long run"}
    style.dots(ax, list(names.values()), pd.DataFrame([away[key] for key in names]))
    ax.set(xlabel="Probability", xlim=(0, 1))
    return finish(ax, fit, [], of_members=False)


def movement(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The median chance of being at each site on the next occasion, for an animal at each now."""
    require_fit(fit)
    table, ax = fit.movement(), style.axes(ax, size=(5, 4))
    names = [style.literal(shortened(site, 14)) for site in table["to_site"].unique()]
    chances, few = table["median"].to_numpy().reshape(len(names), -1), len(names) <= 4
    ax.pcolormesh(chances, cmap="Blues", vmin=0, vmax=1, edgecolors="white")
    for (row, column), chance in np.ndenumerate(chances):
        look: dict[str, Any] = {"color": "white" if chance > 0.6 else style.BLACK, "va": "center"}
        ax.text(
            column + 0.5, row + 0.5, f"{chance:.0%}", ha="center", size=10 if few else 7, **look
        )
    middles = np.arange(len(names)) + 0.5
    ax.set_xticks(middles, names, rotation=0 if few else 90)
    ax.set_yticks(middles, names)
    ax.set(xlabel="To site", ylabel="From site", ylim=(len(names), -0.1 * len(names)))
    ax.spines[:].set_visible(False)
    ax.grid(visible=False)
    style.stamp_result(ax, fit, "abundance")
    return ax

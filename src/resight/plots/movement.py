"""Figures of who comes and goes: visitors, and members that are away for a time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from resight._core.errors import InputError
from resight.plots import style
from resight.plots.arguments import require_fit
from resight.plots.estimates import finish, mark_truth, whiskers
from resight.plots.occasions import Occasions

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
    whiskers(ax.vlines, x, rows)
    keys = mark_truth(ax, occasions, truth, _OUTSIDERS[0], "all", linestyle="")
    occasions.draw(ax)
    style.count_axis(ax, "Animals identified")
    return finish(ax, fit, keys, truth, of_members=False)


def time_away(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """A member's chances of going away and of staying away, and the share that is away.

    In a robust design the first two are MARK's gamma'' and gamma'.
    """
    require_fit(fit)
    if not (away := fit.summary()["time_away"]):
        raise InputError(
            "This fit has no time away. It needs three occasions, and a model such as the default."
        )
    robust = bool(fit.model.surveys)
    guessed = set(fit.parameters().query("prior_driven")["parameter"])
    names = {
        key: text + f" ({gamma})" * robust + ": mostly the prior" * (parameter in guessed)
        for key, text, gamma, parameter in _CHANCES
    } | {"share": "Share away in the long run"}
    rows, y = pd.DataFrame([away[key] for key in names]), np.arange(len(names))
    ax = style.axes(ax, size=(6.4, 3))
    ax.plot(rows["median"], y, "o", color=style.BLUE, label="Median", zorder=3, clip_on=False)
    whiskers(ax.hlines, y, rows)
    for place, name in enumerate(names.values()):
        ax.text(0.01, place - 0.2, name, fontsize=9)
    ax.set(xlabel="Probability", ylabel="Members", xlim=(0, 1), ylim=(2.4, -0.8), yticks=[])
    return finish(ax, fit, [], of_members=False)

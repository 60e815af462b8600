"""Figures of a fit's yearly estimates, after Fearnbach et al. (2012)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from resight._core.errors import InputError
from resight.jollyseber.results import words
from resight.plots import style
from resight.plots.arguments import groups_of, one_group, require_fit, require_intervals
from resight.plots.occasions import Occasions

if TYPE_CHECKING:
    from resight import Fit

type Groups = str | Sequence[str] | None

_NAMES = {
    "all": "All animals",
    "present": "Present in the area",
    "resident": "Residents",
    "transient": "Seldom-seen members",
    "total": "Total, with unmarked",
}
# A phrase of a table's note: its marker, and its entry in the legend.
_FLAGS = {
    "weakly identified": ("^", "Weakly identified"),
    "may run high": ("v", "Newcomers may be visitors"),
    "end of study": ("o", "End: leans on the prior"),
    "no survey": ("X", "No survey: interpolated"),
}
_RATE_LABELS = {
    "detection": "Detection probability",
    "survival": "Apparent survival (per year)",
    "leave": "Chance of going away",
    "back": "Chance of coming back",
}
_KNOWN_COLOURS = (style.ORANGE, style.SKY, style.PURPLE, style.GREEN, style.VERMILION, style.GREY)


def abundance(
    fit: Fit, *, group: Groups = None, truth: pd.DataFrame | None = None, ax: Axes | None = None
) -> Axes:
    """Abundance by year: the median, with 75% and 95% highest-density intervals.

    Open markers flag the ends of the study, years without a survey and weakly identified years.

    Parameters
    ----------
    fit
        What `resight.fit` returns.
    group
        One or several of ``fit.groups``. By default all animals, with the residents and the total
        if the fit has them, and those present if it lets animals be away.
    truth
        The ``truth`` of a simulated study, to draw over the estimates.
    ax
        Where to draw; new axes by default.
    """
    require_fit(fit)
    away = bool(fit.model.surveys) and "away_leave" in fit._design.priors
    groups = groups_of(fit, group, ("total", "all", *["present"] * away, "resident"))
    ax = _series(fit, "abundance", groups, truth, ax)
    style.count_axis(ax, "Animals" if "total" in groups else "Identifiable animals")
    return ax


def detection(
    fit: Fit, *, group: Groups = None, truth: pd.DataFrame | None = None, ax: Axes | None = None
) -> Axes:
    """The chance that a living animal is identified, in each surveyed year.

    The arguments are those of `abundance`. By default it shows residents and seldom-seen members if
    the fit found them, and otherwise all animals.
    """
    groups = groups_of(fit, group, ("resident", "transient")) or ["all"]
    ax = _series(fit, "detection", groups, truth, ax)
    ax.set(ylabel=_RATE_LABELS["detection"], ylim=(0, 1.1), yticks=np.linspace(0, 1, 6))
    return ax


def survival(
    fit: Fit, *, group: Groups = None, truth: pd.DataFrame | None = None, ax: Axes | None = None
) -> Axes:
    """Yearly apparent survival, drawn at the year that ends each interval.

    The arguments are those of `abundance`. By default it shows all animals.
    """
    require_intervals(fit, "survival")
    ax = _series(fit, "survival", groups_of(fit, group, ["all"]), truth, ax)
    survival_axis(ax)
    return ax


def survival_axis(ax: Axes) -> None:
    span = max(1 - ax.dataLim.y0, 0.02)
    lowest = max(1 - 1.1 * span, 0)
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(lowest, 1))
    ax.set_yticks(ticks[ticks < 1 + 1e-9])
    ax.set(ylabel=_RATE_LABELS["survival"], ylim=(lowest, 1 + 0.1 * span))


def recruits_and_deaths(
    fit: Fit, *, group: str = "all", truth: pd.DataFrame | None = None, ax: Axes | None = None
) -> Axes:
    """Animals gained above the axis and lost below it, with 75% and 95% intervals.

    Recruits include immigrants, and deaths include animals that left for good. The arguments are
    those of `abundance`, for one group.
    """
    one_group(fit, group)
    require_intervals(fit, "recruits and deaths")
    rates, occasions = fit.rates(group), Occasions(fit.histories.labels)
    ax, keys = style.axes(ax), []
    for quantity, sign, colour, label in (
        ("recruits", 1, style.BLUE, "Recruits"),
        ("deaths", -1, style.ORANGE, "Deaths and departures"),
    ):
        rows = rates[rates["quantity"] == quantity]
        x, medians = occasions.at(rows["to"]), sign * rows["median"].to_numpy()
        ax.bar(x, medians, color=colour, alpha=0.6, label=label)
        style.whiskers(ax.vlines, x, sign * rows.filter(regex="^lower|^upper"))
        keys += _flag(ax, x, medians, rows["note"], style.BLACK)
        keys += mark_truth(ax, occasions, truth, quantity, group, sign=sign, linestyle="")
    ax.axhline(0, color=style.BLACK, linewidth=0.8)
    ax.margins(y=0.1)
    ax.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):,.0f}")
    ax.set_ylabel(f"{style.literal(_name(fit, group))}: lost and gained")
    occasions.draw(ax, ending=True)
    return finish(ax, fit, keys, truth, subject="recruitment")


def effect(fit: Fit, covariate: str, *, rate: str | None = None, ax: Axes | None = None) -> Axes:
    """A rate against one covariate of `Fit.effects`, with all else as on average.

    Numbers give a line with 75% and 95% bands, and levels a dot each. ``rate`` is needed where the
    covariate acts on several.
    """
    require_fit(fit)
    table = fit.effects()
    rows = table[(table["covariate"] == covariate) & (table["rate"] == (rate or table["rate"]))]
    if rows["rate"].nunique() != 1:
        have = dict.fromkeys(table["covariate"] + " with rate " + table["rate"])
        raise InputError(f"Choose one of this fit's effects: {'; '.join(have) or 'it has none'}.")
    rate, values, ax = rows["rate"].iloc[0], rows["value"].tolist(), style.axes(ax)
    label, keys = _RATE_LABELS[rate], []
    if isinstance(values[0], str) or len(values) <= 2:
        style.dots(ax, [words.value_in_words(covariate, value) for value in values], rows)
        ax.set(xlabel=label, xlim=(None if rate == "survival" else 0, 1))
    else:
        style.bands(ax, values, rows, label="Median")
        ax.set(xlabel=style.literal(covariate), ylabel=label, ylim=(0, 1.1))
        keys = style.band_keys(style.BLUE)
        if rate == "survival":
            survival_axis(ax)
        if covariate == "trend":
            ax.set_xlabel("Year")
            style.whole_ticks(ax)
    return finish(ax, fit, keys, subject="survival" if rate == "survival" else "abundance")


def _name(fit: Fit, group: str) -> str:
    return _NAMES.get(group) or words.group_heading(fit, group)


def _series(
    fit: Fit, quantity: str, groups: list[str], truth: pd.DataFrame | None, ax: Axes | None
) -> Axes:
    occasions = Occasions(fit.histories.labels)
    ax, keys = style.axes(ax), []
    known = dict(zip(words.named_groups(fit), cycle(_KNOWN_COLOURS)))
    colours = {"present": style.PRESENT} | known | style.GROUP_COLOURS
    for k, group in enumerate(groups):
        if quantity == "abundance":
            rows = fit.abundance(group).set_index("occasion")
        else:
            rows = fit.rates(group).query(f"quantity == '{quantity}'").set_index("to")
        # Occasions without an estimate become breaks in the line.
        rows = rows.reindex(occasions.labels).fillna({"note": ""})
        colour, x, medians = colours[group], occasions.x, rows["median"].to_numpy()
        if rows["median"].count() == 1:  # side by side, as bars would hide one another
            x = x + 0.1 * (k - (len(groups) - 1) / 2)
        look: dict[str, Any] = {"linestyle": style.DASHES[k % 4], "marker": "o", "markersize": 3}
        style.bands(ax, x, rows, colour=colour, label=_name(fit, group), **look)
        _lone_intervals(ax, x, rows, colour)
        keys += _flag(ax, x, medians, rows["note"], colour)
        keys += mark_truth(ax, occasions, truth, quantity, group)
    occasions.draw(ax, ending=quantity == "survival")
    shade = colours[groups[0]] if len(groups) == 1 else style.GREY
    subject = "survival" if quantity == "survival" else "abundance"
    if quantity == "abundance" and fit._influx:  # each year may be right, but not the line's rise
        subject = "trend"
    return finish(ax, fit, [*style.band_keys(shade), *keys], truth, subject=subject)


def _lone_intervals(ax: Axes, x: Any, rows: pd.DataFrame, colour: str) -> None:
    """A band has no width at an estimate without neighbours, so draw bars there."""
    present = np.pad(rows["median"].notna().to_numpy(), 1)
    lone = present[1:-1] & ~present[:-2] & ~present[2:]
    for percent, alpha in style.BAND_ALPHAS.items() if lone.any() else ():
        limits = rows[f"lower{percent}"][lone], rows[f"upper{percent}"][lone]
        ax.vlines(x[lone], *limits, color=colour, alpha=alpha, linewidth=8)


def _flag(ax: Axes, x: Any, y: Any, notes: pd.Series, colour: str) -> list[Artist]:
    keys: list[Artist] = []
    for phrase, (marker, label) in _FLAGS.items():
        if (flagged := notes.str.contains(phrase).to_numpy()).any():
            size = 5 if marker == "o" else 8
            look: dict[str, Any] = {"marker": marker, "ms": size, "mfc": "white", "linestyle": ""}
            ax.plot(x[flagged], y[flagged], color=colour, gid=phrase, zorder=3, **look)
            keys.append(Line2D([], [], color=style.GREY, label=label, **look))
    return keys


def mark_truth(
    ax: Axes,
    occasions: Occasions,
    truth: pd.DataFrame | None,
    quantity: str,
    group: str,
    *,
    sign: int = 1,
    linestyle: str = ":",
) -> list[Artist]:
    if truth is None:
        return []
    if (
        group == "present"
        and quantity == "abundance"
        and "present" in getattr(truth, "columns", ())
    ):
        group, quantity = "all", "present"
    if not isinstance(truth, pd.DataFrame) or not {"occasion", "group", quantity} <= set(truth):
        raise InputError(
            f"truth must be a table with the columns occasion, group and {quantity}, such as "
            "resight.example().truth."
        )
    rows = truth[truth["group"] == group]
    x = occasions.at(rows["occasion"])
    if np.isnan(x).all():
        return []
    look: dict[str, Any] = {"color": style.BLACK, "linestyle": linestyle, "linewidth": 1}
    look |= {"marker": "D", "markersize": 2.5 if linestyle else 4}
    if not linestyle:
        look |= {"markerfacecolor": style.YELLOW, "markeredgewidth": 0.7}
    ax.plot(x, sign * rows[quantity].to_numpy(float), gid="truth", zorder=4, **look)
    return [Line2D([], [], label="Simulated truth", **look)]


def finish(
    ax: Axes,
    fit: Fit,
    keys: list[Artist],
    truth: pd.DataFrame | None = None,
    *,
    subject: str = "abundance",
    of_members: bool = True,
) -> Axes:
    """Add the key, with what the estimates leave out or allow for, and the stamp."""
    if truth is not None and not any(line.get_gid() == "truth" for line in ax.lines):
        raise InputError(
            "truth has no row for these groups and occasions. Pass the truth of the study that "
            "was fitted, and a group that it has."
        )
    notes = ["Visitors are left out."] * (of_members and words.has_visitors(fit._summary))
    if (c_hat := fit.diagnose().c_hat) > 1:
        notes.append(f"Widened for c-hat {c_hat:.2f}.")
    style.legend_below(ax, keys, " ".join(notes))
    style.stamp_result(ax, fit, subject)
    return ax

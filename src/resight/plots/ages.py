"""Survival by age, as a fit to sightings estimates it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from resight.plots import style
from resight.plots.arguments import require_fit
from resight.plots.estimates import finish, survival_axis

if TYPE_CHECKING:
    from resight import Fit

_SEXES = {"F": ("Females", style.VERMILION), "M": ("Males", style.BLUE)}


def survival_by_age(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Yearly apparent survival by age: a step for each class, or a Siler curve.

    Sexes that the model lets differ are drawn apart. A curve is shaded beyond the oldest age at
    which an animal of known birth was identified.
    """
    from resight.jollyseber.results.ages import has_sexes
    from resight.jollyseber.results.ages import survival_by_age as by_age

    require_fit(fit)
    ages, curve = fit.survival_by_age()["from_age"].tolist(), fit.model.survival.age == "siler"
    ax, end = style.axes(ax), ages[-1] if curve else ages[-1] + max(ages[-1] // 2, 2)
    x = ages if curve else np.column_stack([ages, *[[*ages[1:], end]] * 2]).ravel()
    lines = _SEXES if has_sexes(fit) else {"": ("Median", style.BLUE)}
    for dash, (sex, (label, colour)) in zip(style.DASHES, lines.items(), strict=False):
        table = {str(name): each.to_numpy() for name, each in by_age(fit, sex).items()}
        if not curve:
            table = {name: np.outer(each, [1, 1, np.nan]).ravel() for name, each in table.items()}
        style.bands(ax, x, table, colour=colour, label=label, linestyle=dash)
    survival_axis(ax)
    ax.set(xlabel="Age (years)", xlim=(0, end))
    if not curve:
        ax.set_xticks(ages, [*map(str, ages[:-1]), f"{ages[-1]}+"])
    elif (oldest := oldest_known_age(fit)) < end:
        label = "No sightings at a known age"
        ax.axvspan(oldest, end, fill=False, color="#BBBBBB", hatch="//", linewidth=0, label=label)
    return finish(
        ax, fit, style.band_keys(style.GREY if len(lines) > 1 else style.BLUE), subject="survival"
    )


def oldest_known_age(fit: Fit) -> int:
    """The greatest age that an identified animal is known to have reached."""
    histories = fit.histories
    assert histories.biographies is not None
    return int(np.nanmax(histories._years()[histories.last] - histories.biographies.born_to))

"""Numbers and names as the report writes them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from resight._core import formats
from resight.histories.core import MIN_OCCASIONS, Histories
from resight.jollyseber.results.words import RATE_NAMES, group_heading, is_weak

if TYPE_CHECKING:
    from resight.jollyseber import Fit

number = partial(formats.number, typeset=True)
bounds = partial(formats.bounds, typeset=True)
interval = partial(formats.interval, typeset=True)
p_value = partial(formats.p_value, typeset=True)
DAGGER = "\N{DAGGER}"  # follows a number that a serious concern affects


def count(fit: Fit, row: Mapping[Any, Any]) -> str:
    """A row of abundance. One that is weakly identified gets its interval alone."""
    return bounds(row) if is_weak(fit, row) else interval(row)


def group_name(fit: Fit, group: str | None) -> str:
    """A group as it reads within a sentence."""
    names = {
        "all": "all identifiable animals",
        "present": "the animals in the area",
        "resident": "residents",
        "transient": "seldom-seen members",
        "total": "all animals, marked or not",
        None: "the population that the scenario states",
    }
    return names.get(group) or group_heading(fit, str(group))


def rate_name(rate: str) -> str:
    """A ``rate`` of `Fit.effects`."""
    return RATE_NAMES.get(f"away_{rate}", rate)


def why_not_projected(histories: Histories) -> str | None:
    """The reason that a study is too short to project, if it is."""
    if (occasions := histories.surveyed.sum()) >= MIN_OCCASIONS:
        return None
    return f"There is no projection, which needs at least {MIN_OCCASIONS} occasions. " + (
        "One shows nothing of survival or recruitment."
        if occasions == 1
        else "Two cannot tell a death from an absence, or a recruit from a return."
    )

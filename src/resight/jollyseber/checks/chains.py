"""The quantities on which the chains must agree: those that no numbering of clusters changes."""

from typing import Any

from resight.jollyseber import windows
from resight.jollyseber.design.design import Design
from resight.jollyseber.latent.census import Census


def watched(census: Census, design: Design) -> dict[str, Any]:
    histories = design.histories
    shown = windows.reported(histories, design.spec)
    groups = ["seldom-seen" if group == "transient" else group for group in census.groups]
    covered = {
        "abundance": (shown, 0),
        "detection": (shown[histories.surveyed[shown]], 0),
        "survival": (shown[1:], 1),
    }
    return {
        f"{quantity} of {group} animals {windows.when(histories.labels[t])}": (
            census.by_group[quantity][:, g, t - lag]
        )
        for quantity, (occasions, lag) in covered.items()
        for g, group in enumerate(groups)
        for t in occasions
    }

"""Placing recorded deaths among the occasions.

An animal counts as alive at an occasion if it was alive when that season opened. So a death within
a season takes effect from the next one, whether or not the animal was seen first: a rule that
looked at the sightings would count only the detected as alive, and overstate detection.
"""

from bisect import bisect_right

import numpy as np

from resight._core.errors import InputError
from resight._tables.findings import Findings, counted, quoted, some
from resight._tables.limits import YEARS
from resight.histories.reading.columns.deaths import Death
from resight.histories.reading.common.draft import Draft
from resight.histories.reading.common.options import Options


def place_deaths(draft: Draft, deaths: list[Death], options: Options, found: Findings) -> None:
    """Fill ``draft.dead_by``, and report the deaths that contradict or cannot be used."""
    starts = draft.years or [label for label in draft.labels if isinstance(label, int)]
    if not deaths:
        return
    dated = deaths[0].earliest.astype(object).year in YEARS
    in_years = starts and (starts[0] in YEARS) == dated and len(set(starts)) == len(starts)
    if not (dated if draft.periods else in_years):
        raise InputError(
            f"{deaths[0].place}: the death in {deaths[0].written} cannot be placed among the "
            f"occasions {draft.labels[0]} to {draft.labels[-1]}. Name their years with "
            "--first-year, or give each death as the last occasion that the animal lived to."
        )
    index = {name: i for i, name in enumerate(draft.ids)}
    placed: dict[str, tuple[int, Death]] = {}
    unused: dict[str, list[str]] = {}
    faults = []
    for death in sorted(deaths, key=lambda death: (death.earliest, death.latest)):
        if (i := index.get(death.id)) is None:
            unused.setdefault("of animals that are not in the histories", []).append(death.id)
            continue
        middle = death.earliest + (death.latest - death.earliest) // 2
        season = int((draft.periods or options.season).slot(np.array([middle]))[0]) // 2
        dead_by = season + 1 if draft.periods else bisect_right(starts, season)
        day, place = draft.last_sighting(i)
        alive = draft.alive_until[i]
        if dead_by <= alive if day is None else day > death.latest:
            faults.append(
                f"{place}: {quoted(death.id)} is seen in "
                f"{draft.labels[alive] if day is None else day}, after its death on "
                f"{death.written} ({death.place}). Correct the ID or one of the dates."
            )
            continue
        dead_by = max(dead_by, alive + 1)
        earlier, first = placed.setdefault(death.id, (dead_by, death))
        if earlier != dead_by:
            faults.append(
                f"{death.place}: {quoted(death.id)} dies on {death.written}, and also on "
                f"{first.written} ({first.place}). Keep one."
            )
        elif draft.removed[i]:
            unused.setdefault("of animals that were removed", []).append(death.id)
        elif dead_by >= len(draft.labels):
            unused.setdefault("in or after the last occasion", []).append(death.id)
        else:
            draft.dead_by[i] = dead_by
    found.fault_each(faults)
    for reason, records in unused.items():
        ids = dict.fromkeys(records)
        found.note(
            "deaths_unused",
            f"Not used: {counted(len(ids), 'recorded death')} {reason} ({some(map(quoted, ids))}).",
        )

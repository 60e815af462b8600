"""Subsets of histories, and edits that turn them into scenarios."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight.histories.arrays import last_true
from resight.histories.surveys import matched, subset
from resight.histories.validation import checked_fields, with_biographies

if TYPE_CHECKING:
    from resight.histories.core import Histories

type Label = int | str
type Occasions = Mapping[str, Label | Iterable[Label]]


def select(
    histories: Histories,
    ids: str | Iterable[str] | None,
    group: str | Iterable[str] | None,
    start: Label | None,
    end: Label | None,
) -> Histories:
    """See `Histories.select`."""
    first = 0 if start is None else _occasion(histories, start)
    last = histories.occasions - 1 if end is None else _occasion(histories, end)
    window = slice(first, last + 1)
    keep = histories.detections[:, window].any(axis=1)
    terms = [f"occasions {histories.labels[first]} to {histories.labels[last]}"]
    if ids is not None:
        keep &= np.isin(np.arange(histories.animals), list(_animals(histories, ids).values()))
        terms.append("chosen by ID")
    if group is not None:
        wanted, known = list(map(str, _listed(group))), sorted(set(histories.groups or ()))
        if unknown := [name for name in wanted if name not in known]:
            remedy = f"Use one of: {some(known)}." if known else "No groups were read."
            raise InputError(f"There is no group {quoted(unknown[0])}. {remedy}")
        keep &= np.isin(histories.groups or (), wanted)
        terms.append(f"group {some(wanted)}")
    if not keep.any():
        raise InputError(f"No animal is left with {', '.join(terms)}. Widen the selection.")

    rows = np.flatnonzero(keep)
    within = np.isin(np.arange(histories.occasions), range(first, last + 1))
    dead_by = histories.dead_by[rows]
    chosen = tuple(histories.ids[i] for i in rows)
    log = histories.sightings
    if log is not None:
        log = log[log["id"].isin(chosen) & log["occasion"].isin(histories.labels[window])]
    note = (
        f"Selected {len(rows):,} of {counted(histories.animals, 'animal')}: {', '.join(terms)}. "
        "The counts of rows are from before that."
    )
    return replace(
        histories,
        detections=histories.detections[rows, window],
        ids=chosen,
        labels=histories.labels[window],
        intervals=histories.intervals[first:last],
        surveyed=histories.surveyed[window],
        alive_until=np.minimum(histories.alive_until[rows], last) - first,
        dead_by=np.where((dead_by < 0) | (dead_by > last), -1, dead_by - first),
        removed=(histories.removed & (histories.last <= last))[rows],
        groups=histories.groups and tuple(histories.groups[i] for i in rows),
        surveys=histories.surveys and subset(histories.surveys, keep, within),
        biographies=histories.biographies and histories.biographies._subset(keep, within),
        traits={name: values[rows] for name, values in histories.traits.items()},
        sites=histories.sites and histories.sites._subset(keep, within),
        photographed_otherwise=histories.photographed_otherwise[rows],
        _stated_years=histories._years()[window],
        sightings=None if log is None else log.reset_index(drop=True),
        provenance=replace(histories.provenance, notes=(*histories.provenance.notes, note)),
    )


def edit(
    histories: Histories,
    survived: str | Iterable[str],
    died: Mapping[str, Label],
    seen: Occasions,
    not_seen: Occasions,
) -> Histories:
    """See `Histories.edit`."""
    if not all(isinstance(changes, Mapping) for changes in (died, seen, not_seen)):
        raise InputError("died, seen and not_seen map IDs to occasions, as in {'A12': 2008}.")
    detections, dead_by = histories.detections.copy(), histories.dead_by.copy()
    removed, last = histories.removed.copy(), histories.last
    proof = np.where(histories.alive_until > last, histories.alive_until, 0)
    changes = []
    living = _animals(histories, survived)
    for name, i in living.items():
        detections[i, last[i] :] = histories.surveyed[last[i] :]
        dead_by[i], removed[i] = -1, False
        changes.append((i, f"{quoted(name)} is seen in every survey to the end"))
    for (name, i), label in zip(_animals(histories, died).items(), died.values(), strict=True):
        t = _occasion(histories, label)
        if name in living:
            raise InputError(f"{quoted(name)} is in both survived and died. Choose one.")
        detections[i, t + 1 :], proof[i] = False, min(proof[i], t)
        removed[i] &= last[i] <= t
        dead_by[i] = min(dead_by[i], t + 1)
        changes.append((i, f"{quoted(name)} dies in {label}"))
    for value, cells in ((True, seen), (False, not_seen)):
        for (name, i), given in zip(
            _animals(histories, cells).items(), cells.values(), strict=True
        ):
            labels = _listed(given)
            detections[i, [_occasion(histories, label) for label in labels]] = value
            changes.append(
                (i, f"{quoted(name)} is {'' if value else 'not '}seen in {some(labels)}")
            )
    if not changes:
        raise InputError("There is nothing to edit. Give survived, died, seen or not_seen.")

    alive_until = np.maximum(last_true(detections), proof)
    for i, change in changes:
        fates = (alive_until[i], dead_by[i], removed[i])
        if not detections[i].any():
            raise InputError(f"If {change}, it is never identified. Leave it out with select.")
        if removed[i] and alive_until[i] != last[i]:
            raise InputError(f"If {change}, it is not last seen when removed. Add it to survived.")
        if (detections[i] == histories.detections[i]).all() and fates == (
            histories.alive_until[i],
            histories.dead_by[i],
            histories.removed[i],
        ):
            raise InputError(
                f"If {change}, its history is unchanged: it was last identified in "
                f"{histories.labels[last[i]]}. Choose another animal or occasion."
            )
    design = (histories.ids, histories.labels, histories.intervals, histories.surveyed)
    fields = checked_fields(detections, *design, alive_until, dead_by, removed, histories.groups)
    record = f"Edited histories, not field data: {'; '.join(change for _, change in changes)}."
    scenario = replace(
        histories,
        **fields,
        edits=(*histories.edits, record),
        concerns=(*histories.concerns, edited(record)),
        sightings=None,
        sites=histories.sites and histories.sites._matched(detections),
        surveys=histories.surveys and matched(histories.surveys, detections),
    )
    lives = histories.biographies
    return with_biographies(scenario, lives and lives._matched(detections, histories._years()))


def edited(record: str) -> Concern:
    """The concern that goes with one of ``edits``."""
    return Concern("edited", "moderate", ("data",), record)


def _listed(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _animals(histories: Histories, ids: str | Iterable[str]) -> dict[str, int]:
    index = {name: i for i, name in enumerate(histories.ids)}
    wanted = list(map(str, _listed(ids)))
    if unknown := [quoted(name) for name in wanted if name not in index]:
        raise InputError(
            f"There is no animal {some(unknown)}. IDs look like {some(histories.ids[:3])}."
        )
    return {name: index[name] for name in wanted}


def _occasion(histories: Histories, label: Label) -> int:
    labels = list(map(str, histories.labels))
    if str(label) not in labels:
        raise InputError(
            f"There is no occasion {quoted(label)}. Give one from {labels[0]} to {labels[-1]}."
        )
    return labels.index(str(label))

"""Writing histories for MARK and for spreadsheets, and naming what each cannot hold."""

from __future__ import annotations

import json
import re
import textwrap
import warnings
from collections.abc import Iterable
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import DataWarning, InputError
from resight._core.files import PathLike, write_csv, write_text
from resight._tables.grid import trim
from resight._tables.limits import YEARS
from resight.histories.conventions import (
    DESIGN_TAG,
    EDIT_SEPARATOR,
    group_names,
    is_placeholder,
    occasion_labels,
)

if TYPE_CHECKING:
    from resight.histories.core import Histories

# MARK reads this many characters of a line.
_MARK_LINE = 240
_WRAP = 200


def to_inp(histories: Histories, path: PathLike, by_survey: bool | None) -> tuple[str, ...]:
    """See `Histories.to_inp`."""
    groups = sorted(set(histories.groups or ()))
    if by_survey is None:
        by_survey = histories.surveys is not None and histories.provenance.layout != "log"
    detections, columns = _by_survey(histories) if by_survey else (histories.detections, {})
    design = {
        "format": 2 if by_survey else 1,
        **({"source": "simulated"} if histories.simulated else {}),
        "edits": histories.edits,
        "labels": histories.labels,
        "intervals": histories.intervals.tolist(),
        "unsurveyed": list(compress(histories.labels, ~histories.surveyed)),
        "groups": groups,
        **columns,
    }
    entries = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in design.items())
    comment = ",\n".join(_wrapped_json(entry.replace("*", r"\u002a")) for entry in entries)
    lines = [
        f"/* occasions={detections.shape[1]}, groups={max(len(groups), 1)} */",
        f"/* {DESIGN_TAG} {{\n{comment}\n}} */",
    ]
    if by_survey:
        gaps = " ".join(f"{gap:g}" for gap in columns["intervals"])
        lines.insert(1, textwrap.fill(f"/* Robust design, time intervals = {gaps} */", _WRAP))
    ids = [re.sub(r"\*/|/\*|[\r\n\0\ufeff]", "_", name).strip() for name in histories.ids]
    marks = detections.view(np.uint8) + np.uint8(ord("0"))
    for i, name in enumerate(ids):
        count = "-1" if histories.removed[i] else "1"
        counts = [count if histories.groups and histories.groups[i] == g else "0" for g in groups]
        history, numbers = marks[i].tobytes().decode(), " ".join(counts) or count
        lines.append(f"/* {name} */ {history} {numbers};")
        if len(lines[-1].encode()) > _MARK_LINE:
            lines[-1:] = [history, *textwrap.wrap(numbers, _WRAP), f"/* {name} */;"]
    text = "\n".join(lines) + "\n"
    write_text(text, path)
    if (longest := max(map(len, text.encode().splitlines()))) > _MARK_LINE:
        warnings.warn(
            f"{path} has a history or an ID of {longest} characters, and MARK reads {_MARK_LINE} "
            "to a line. Write fewer occasions or surveys, or shorten the ID.",
            DataWarning,
            stacklevel=3,
        )
    return _report(
        histories,
        path,
        {
            "recorded deaths": (histories.dead_by >= 0).any(),
            "proof of life from sightings out of season": (
                histories.alive_until > histories.last
            ).any(),
            "the spelling of some IDs": tuple(ids) != histories.ids or not all(ids),
            "the surveys within each occasion, unless surveys=True": histories.surveys
            and not by_survey,
        },
    )


def _wrapped_json(entry: str) -> str:
    """Break lines between the items of a list, and with a backslash within a long item."""
    lines = ["  "]
    for item in re.findall(r'(?:"(?:[^"\\]|\\.)*"|[^ "])+', entry):
        if len(lines[-1]) + len(item) >= _WRAP:
            lines.append("    ")
        lines[-1] += f" {item}"
    return "\n".join(
        "\\\n".join(line[k : k + _WRAP] for k in range(0, len(line), _WRAP)) for line in lines
    )


def _by_survey(histories: Histories) -> tuple[NDArray[np.bool_], dict[str, list[Any]]]:
    """A column for each survey and each occasion without one, with their names and intervals."""
    if (surveys := histories.surveys) is None:
        raise InputError(
            "These histories hold no surveys within their occasions. Read a log with full dates, "
            "or a table with pool."
        )
    missed = np.flatnonzero(~histories.surveyed)
    places = np.searchsorted(surveys.occasion, missed)
    occasion = np.insert(surveys.occasion, places, missed)
    gaps = np.zeros(len(occasion) - 1)
    gaps[np.diff(occasion) > 0] = histories.intervals
    names = np.insert(np.array(surveys.labels, dtype=object), places, "no survey")
    columns = {"intervals": gaps.tolist(), "surveys": names.tolist()}
    return np.insert(surveys.detections, places, False, axis=1), columns


def to_csv(histories: Histories, path: PathLike) -> tuple[str, ...]:
    """See `Histories.to_csv`."""
    numbers = [label for label in histories.labels if isinstance(label, int)]
    years = bool(numbers) and all(number in YEARS for number in numbers)
    titles = [
        f"occasion{label}" if numbers and not years else str(label) for label in histories.labels
    ]
    table = pd.DataFrame(histories.detections.view(np.uint8), columns=titles)
    table[list(compress(titles, ~histories.surveyed))] = "NA"
    labels = np.array(histories.labels, dtype=object)
    later, dead = histories.alive_until > histories.last, histories.dead_by >= 0
    optional: dict[str, tuple[Any, Any]] = {
        "group": (histories.groups, histories.groups),
        "removed": (histories.removed.any(), histories.removed.astype(int)),
        "alive_until": (later.any(), np.where(later, labels[histories.alive_until], "")),
        "dead_by": (dead.any(), np.where(dead, labels[histories.dead_by], "")),
        "source": (histories.simulated, "simulated"),
        "edited": (histories.edits, EDIT_SEPARATOR.join(histories.edits)),
    }
    extra = {name: values for name, (needed, values) in optional.items() if needed}
    ids = pd.DataFrame({"id": histories.ids})
    write_csv(pd.concat([ids, table, pd.DataFrame(extra, table.index)], axis=1), path)
    groups = group_names(histories.groups or ())
    skipped = years and (np.diff(numbers) != 1).any()
    return _report(
        histories,
        path,
        {
            "the intervals between occasions": (histories.intervals != 1).any() or skipped,
            "the labels of the occasions": tuple(occasion_labels(titles)[0]) != histories.labels
            or numbers != sorted(numbers),
            "the spelling of some IDs": _respelled(histories.ids)
            or any(map(is_placeholder, histories.ids)),
            "the surveys within each occasion": histories.surveys,
            "the spelling of some groups": _respelled(groups) or [*groups] != [*groups.values()],
        },
    )


def _respelled(names: Iterable[str]) -> bool:
    return any(trim(name) != name or "\r" in name or "\0" in name for name in names)


def _report(histories: Histories, path: PathLike, losses: dict[str, Any]) -> tuple[str, ...]:
    losses["the request to use sightings out of season"] = histories.use_out_of_season
    losses["the dates, encounters and positions of the log"] = histories.sightings is not None
    losses["the births, mothers and calvings"] = histories.biographies
    losses["the sites"] = histories.sites
    losses["the traits of the animals"] = set(histories.traits) - {"sex", histories.group_column}
    lost = tuple(what for what, applies in losses.items() if applies)
    if lost:
        warnings.warn(f"{path} cannot hold: {'; '.join(lost)}.", DataWarning, stacklevel=4)
    return lost

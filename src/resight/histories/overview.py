"""All that is known of histories before a fit, as plain values."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from resight._core.concerns import summarised
from resight.histories.describing.advice import suggested_model
from resight.histories.describing.closure import closure_test
from resight.histories.describing.goodness import goodness_of_fit
from resight.histories.describing.summaries import effort, m_array, years_seen

if TYPE_CHECKING:
    from resight.histories.core import Histories

_MAX_TESTED_GROUPS = 10


def overview(histories: Histories) -> dict[str, Any]:
    """See `Histories.summary`."""
    source, log = histories.provenance, histories.sightings
    detections, surveyed, removed = histories.detections, histories.surveyed, histories.removed
    groups = dict(sorted(Counter(histories.groups or ()).items()))
    tested = groups if 1 < len(groups) <= _MAX_TESTED_GROUPS else {}
    releases = m_array(detections, removed, histories.labels).to_numpy()
    surveys = histories.surveys
    counts = np.bincount(surveys.occasion, minlength=len(surveyed)) if surveys else surveyed * 1
    known = histories.biographies._counts() if histories.biographies else {}
    years, births = float(histories.intervals.sum()), known.get("births", 0)
    better = histories._birth_season()

    def tests(rows: Any) -> list[dict[Any, Any]]:
        return _records(goodness_of_fit(detections[rows][:, surveyed], removed[rows]))

    return {
        "animals": histories.animals,
        "occasions": histories.occasions,
        "detections": int(histories.seen.sum()),
        "labels": list(histories.labels),
        "seen": histories.seen.tolist(),
        "new": histories.new.tolist(),
        "surveyed": histories.surveyed.tolist(),
        "intervals": histories.intervals.tolist(),
        "surveys": counts.tolist() if surveys else None,
        "years_seen": years_seen(detections, surveyed).tolist(),
        "groups": groups,
        "biographies": known or None,
        "traits": list(histories.traits),
        "sites": histories.sites and histories.sites._summary(),
        "crossed_threshold": source.crossed_threshold,
        "marked_share_estimate": source.marked_share and list(source.marked_share),
        "birth_season": better and better._asdict(),
        "deaths": int((histories.dead_by >= 0).sum()),
        "removed": int(histories.removed.sum()),
        "extended_out_of_season": int((histories.alive_until > histories.last).sum()),
        "use_out_of_season": histories.use_out_of_season,
        "simulated": histories.simulated,
        "edits": list(histories.edits),
        "layout": source.layout,
        "columns": {file: dict(used) for file, used in source.columns.items()},
        "ignored": {file: list(titles) for file, titles in source.ignored.items()},
        "checksums": dict(source.checksums),
        "options": dict(source.options),
        "rows": {"read": sum(source.rows.values()), **source.rows},
        "reasons": {fate: dict(reasons) for fate, reasons in source.reasons.items()},
        "effort": None
        if log is None
        else _records(effort(log, detections, histories.ids, histories.labels)),
        "m_array": {
            "released": releases[:, 0].tolist(),
            "recaptured": releases[:, 1:-1].tolist(),
            "never": releases[:, -1].tolist(),
        },
        "goodness_of_fit": tests(slice(None)),
        "goodness_of_fit_by_group": {
            group: tests(np.array(histories.groups) == group) for group in tested
        },
        "closure": _closure(histories),
        "suggested_model": suggested_model(counts[surveyed], years, histories.animals, births),
        "notes": list(source.notes),
        **summarised(histories.concerns),
    }


def _closure(histories: Histories) -> list[dict[Any, Any]] | None:
    if (surveys := histories.surveys) is None or len(surveys.labels) == histories.surveyed.sum():
        return None
    # An animal that was removed could not be identified for the rest of that occasion.
    animal, survey = surveys.identifications.T
    taken = histories.removed[animal] & (surveys.occasion[survey] == histories.last[animal])
    pairs = surveys.identifications[~taken]
    return _records(closure_test(pairs, surveys.occasion, histories.labels))


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    rows = table.to_dict("records")
    return [{key: None if pd.isna(value) else value for key, value in row.items()} for row in rows]

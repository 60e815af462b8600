"""The study's design: pooling, labelling and spacing the occasions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from resight._core.errors import InputError
from resight._core.formats import quoted, some
from resight._tables.findings import Findings
from resight._tables.limits import MAX_OCCASIONS, YEARS, require_study, require_within
from resight.histories.reading.draft import Draft
from resight.histories.reading.options import Options
from resight.histories.surveys import subset

_LONG_GAP = 10


def apply_design(draft: Draft, options: Options, found: Findings) -> None:
    """Pool, label and space the occasions, and mark those without a survey."""
    by_year = [len(list(same)) for _, same in groupby(draft.years or ())]
    if options.pool:
        if not draft.is_pooled:
            _pool(draft, options.pool, "pool" in options.given)
    elif max(by_year, default=1) > 1 and "occasions" in options.given:
        _pool(draft, by_year, True)
    elif max(by_year, default=1) > 1 and not options.intervals:
        raise InputError(
            f"{draft.name} has several occasions in one year. Pool them into years with --pool "
            f"{','.join(map(str, by_year))}, or keep them and give the years between them with "
            "--intervals."
        )
    require_within(
        len(draft.labels), MAX_OCCASIONS, "occasions", draft.name, "Pool them with --pool."
    )
    if options.intervals:
        _set_intervals(draft, options.intervals)
    if options.first_year is not None:
        _name_years(draft, options.first_year)
    if draft.years and draft.intervals is None:
        _fill_years(draft, draft.years)
    elif draft.intervals is None and len(draft.labels) > 1:
        found.notes.append("Occasions are taken to be a year apart. If not, give --intervals.")
    if draft.years and draft.intervals and len(set(draft.years)) < len(draft.years):
        elapsed = np.cumsum([0, *draft.intervals])
        within = elapsed - elapsed[np.searchsorted(draft.years, draft.years)]
        draft.decimal_years = np.array(draft.years) + within
    _mark_unsurveyed(draft, options.unsurveyed, found)
    if draft.surveys and not draft.surveyed[draft.surveys.occasion].all():
        kept = subset(draft.surveys, np.ones(len(draft.ids), bool), draft.surveyed)
        draft.surveys = replace(kept, occasion=np.flatnonzero(draft.surveyed)[kept.occasion])

    labels = np.array(draft.labels, dtype=object)
    if (empty := draft.surveyed & ~draft.detections.any(axis=0)).any():
        found.moderate(
            "empty_occasion",
            f"No animal was identified in occasion {some(labels[empty])}, which counts as "
            "surveyed.",
            "If there was no survey, give `--unsurveyed`.",
        )
    if not draft.surveyed.all():
        found.notes.append(f"No survey in {some(labels[~draft.surveyed], 20)}.")
    for before, after in pairwise(np.flatnonzero(draft.surveyed)):
        if after - before > _LONG_GAP and str(labels[before + 1]) not in options.unsurveyed:
            found.moderate(
                "long_gap",
                f"There is no survey between {labels[before]} and {labels[after]}.",
                "Check that neither is a mistyped year.",
            )


def _pool(draft: Draft, sizes: Sequence[int], as_sizes: bool) -> None:
    if sum(sizes) != len(draft.labels) and not as_sizes:
        raise InputError(
            f"--intervals has {sum(sizes) - 1} values, but the {len(draft.labels)} columns of "
            f"{draft.name} need {len(draft.labels) - 1}, with 0 between surveys of one occasion."
        )
    if sum(sizes) != len(draft.labels):
        raise InputError(
            f"--pool {','.join(map(str, sizes))} covers {sum(sizes)} occasions, but {draft.name} "
            f"has {len(draft.labels)}. Give sizes that add up to {len(draft.labels)}."
        )
    ends = np.cumsum(sizes)
    labels: Sequence[int] = range(1, len(sizes) + 1)
    years, draft.years, draft.intervals = np.array(draft.years or []), None, None
    if years.size and years[0] in YEARS and (np.diff(years[ends - 1]) > 0).all():
        last = years[ends - 1]
        # Surveys within years can straddle New Year; only whole years make longer occasions.
        first = years[ends - sizes] if (np.diff(years) > 0).all() else last
        labels, draft.years = last.tolist(), first.tolist()
        if (first != last).any():
            draft.intervals = np.diff((first + last) / 2).tolist()
    draft.pool(sizes, labels)


def _set_intervals(draft: Draft, intervals: tuple[float, ...]) -> None:
    if len(intervals) == draft.surveyed.sum() - 1 and draft.surveyed[0]:
        kept = np.flatnonzero(draft.surveyed)
        draft.years = draft.years and [draft.years[t] for t in kept]
        draft.regroup(np.cumsum(draft.surveyed) - 1, [draft.labels[t] for t in kept])
    if len(intervals) != len(draft.labels) - 1:
        raise InputError(
            f"--intervals has {len(intervals)} values, but {len(draft.labels)} occasions need "
            f"{len(draft.labels) - 1}: the years from each to the next."
        )
    draft.intervals = list(intervals)


def _name_years(draft: Draft, first_year: int) -> None:
    if draft.years and draft.years[0] in YEARS:
        raise InputError(f"{draft.name} gives its own years. Leave out --first-year.")
    steps = np.cumsum([0, *(draft.intervals or [1] * (len(draft.labels) - 1))])
    if not np.allclose(steps, steps.round()) or (np.diff(steps) < 0.5).any():
        raise InputError("--first-year needs --intervals in whole years. Leave it out.")
    draft.years = [first_year + round(step) for step in steps]
    draft.regroup(np.arange(len(steps)), draft.years)


def _fill_years(draft: Draft, years: list[int]) -> None:
    labels = range(years[0], years[-1] + 1)
    where = f"{draft.name}, {years[0]} to {years[-1]}"
    require_within(len(labels), MAX_OCCASIONS, "occasions", where, "Correct the mistyped year.")
    require_study(len(draft.ids), len(labels), where)
    if list(labels) != draft.labels:
        draft.regroup(np.array(years) - years[0], labels)
    draft.years = list(labels)


def _mark_unsurveyed(draft: Draft, wanted: tuple[str, ...], found: Findings) -> None:
    index = {str(label): t for t, label in enumerate(draft.labels)}
    for label in wanted:
        if label not in index:
            found.faults.append(
                f"--unsurveyed names {quoted(label)}, but the occasions run from "
                f"{draft.labels[0]} to {draft.labels[-1]}. Give occasions among them."
            )
        elif (seen := np.flatnonzero(draft.detections[:, index[label]])).size:
            found.faults.append(
                f"--unsurveyed names {label}, but {draft.name} has identifications then, of "
                f"{some((quoted(draft.ids[i]) for i in seen), 3)}. Correct one or the other."
            )
        else:
            draft.surveyed[index[label]] = False

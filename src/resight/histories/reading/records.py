"""What all files of ready-made histories share: strings of marks, counts, and their checks."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables.findings import Findings
from resight._tables.grid import Column
from resight._tables.limits import MAX_COLUMNS, require_study, require_within
from resight.histories.arrays import last_true
from resight.histories.reading.draft import Draft, Place, Visits
from resight.histories.reading.identity import made_distinct
from resight.histories.reading.options import Options
from resight.histories.reading.plausibility import judge_codes
from resight.histories.reading.sites import site_codes
from resight.histories.reading.traits import by_animal, by_id

NOT_SAMPLED = -1
ONLY_LIVE = "resight reads sightings of living animals."

# Live recaptures fall into live-dead pairs by chance only when there are very few histories.
_PAIRS_EVIDENCE = 10


@dataclass(frozen=True, kw_only=True)
class Records:
    """One history to a record: ``marks`` are 0, NOT_SAMPLED, a count, or a site's number from 1.

    ``counts`` has a column for each group of ``group_names``, and is negative for removals.
    ``groups``, by record, is for files that name each record's group instead.
    """

    name: str
    marks: NDArray[np.int8]
    counts: NDArray[np.float64]
    place: Place
    ids: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    group_names: Sequence[str] | None = None
    sites: list[str] | None = None
    titles: Sequence[int | str] = range(1, MAX_COLUMNS + 1)
    covariates: dict[str, Sequence[str]] = field(default_factory=dict)


def parse_histories(
    cells: Sequence[str],
    name: str,
    place: Place,
    options: Options,
    found: Findings,
    whose: Place = lambda i: "",
) -> tuple[NDArray[np.int8], list[str] | None]:
    """Strings such as ``0110`` as marks, with any sites. A dot is an occasion not sampled."""
    codes, values = pd.factorize(np.array(cells, dtype=object))
    values = np.array([value.replace(options.unseen, "0") for value in values], dtype=object)
    form = re.compile(r"(?!\d\.\d+[eE]\d+$)[0-9A-Za-z.]+" if options.coded else r"[01.]+")
    odd = np.array([not form.fullmatch(value) for value in values])
    if not options.coded:
        _refuse_states(values[odd], (odd[codes]).mean(), place(int(odd[codes].argmax())))
    lengths = np.array([len(value) for value in values])
    common = Counter(lengths[codes][~odd[codes]].tolist()).most_common()
    # Lost zeros shorten most histories, and leave those that start with 1.
    zeros_lost = all(value[0] != "0" or value == "0" for value in values[~odd])
    length = max(common, key=lambda pair: pair[0] if zeros_lost else pair[1], default=(1, 0))[0]
    require_within(length, MAX_COLUMNS, "occasions", name, "Check that these are histories.")
    require_study(len(cells), length, name)
    found.fault_each(
        odd[codes],
        lambda i: (
            f"{place(i)}: the history {quoted(cells[i])} is not a string of 0 and 1{whose(i)}. "
            + (
                "A spreadsheet has turned it into a number; export the column again as text."
                if re.search(r"[eE]\+?\d", cells[i])
                else "Correct it."
            )
        ),
    )
    found.fault_each(
        (~odd & (lengths != length))[codes],
        lambda i: (
            f"{place(i)}: the history {quoted(cells[i])} has length {len(cells[i])}, where others "
            f"have {length}{whose(i) and ','}{whose(i)}. "
            + (
                "Leading zeros were probably lost in a spreadsheet; keep the column as text."
                if len(cells[i]) < length
                else "Correct it."
            )
        ),
    )
    # Faulty histories get a stand-in, so that the other checks can still run.
    padded = (
        "1" * length if bad or len(value) > length else value.zfill(length)
        for value, bad in zip(values, odd, strict=True)
    )
    symbols = np.frombuffer("".join(padded).encode(), np.uint8).reshape(-1, length)
    sites, index = site_codes(set("".join(values[~odd])) - set("0."), name)
    meaning = np.ones(128, np.int8)
    meaning[list(map(ord, ["0", ".", *index]))] = [0, NOT_SAMPLED, *(k + 1 for k in index.values())]
    if not options.coded:
        _check_pairs(meaning[symbols], name, found)
    return meaning[symbols][codes], sites if options.coded else None


def _refuse_states(odd: NDArray[np.object_], share: float, place: str) -> None:
    """Many symbols besides 0 and 1 are another kind of data; a few are slips."""
    if len(odd) < 2 or share < 0.1 or not all(re.fullmatch(r"[\w.]+", value) for value in odd):
        return
    symbols = sorted(set("".join(odd)) - set("01."))
    if any("." in value for value in odd):
        raise InputError(
            f"{place}: the history {quoted(odd[0])} and others use {some(symbols)} and dots, so "
            f"these look like multi-state occupancy data. {ONLY_LIVE}"
        )
    raise InputError(
        f"{place}: the history {quoted(odd[0])} and others use {some(symbols)}, so these look like "
        f"multi-state data. {code_advice('0' in ''.join(odd))}"
    )


def code_advice(has_zeros: bool) -> str:
    """How to read histories that hold other codes than 0 and 1."""
    if has_zeros:
        return "If the codes are sites or states of living animals, give --site-column history."
    return "None is 0, so give --unseen the code for an animal that was not seen."


def _check_pairs(marks: NDArray[np.int8], name: str, found: Findings) -> None:
    """Recognise MARK's LDLD coding: nothing follows a death, and nothing starts with one."""
    seen = np.unique(marks[marks.any(axis=1)] == 1, axis=0) if len(marks) < 100_000 else marks == 1
    if marks.shape[1] % 2 or len(seen) < _PAIRS_EVIDENCE:
        return
    live, dead = seen[:, ::2], seen[:, 1::2]
    died = dead.any(axis=1)
    ends_at_death = 2 * dead.argmax(axis=1)[died] + 1 == last_true(seen[died])
    if not (died.any() and ends_at_death.all() and (seen.argmax(axis=1) % 2 == 0).all()):
        return
    if (live.sum(axis=1) == 1).all():
        raise InputError(
            f"{name} holds dead recoveries: each history is in live-dead pairs, with one release "
            f"and at most one recovery. {ONLY_LIVE} Analyse recoveries in MARK."
        )
    found.serious(
        "other_kind_of_data",
        f"{name}: the histories look like {live.shape[1]} live-dead pairs (known-fate, or live and "
        "dead encounters), since nothing follows a 1 in an even position. They are read as "
        f"{marks.shape[1]} live occasions, which is wrong for such data.",
    )


def frequency_columns(
    numbers: NDArray[np.float64], marks: NDArray[np.int8], name: str, found: Findings
) -> int:
    """How many of the numbers after each history count animals. The rest are covariates."""
    total = numbers.shape[1]
    whole = int(np.r_[(numbers == numbers.round()).all(axis=0), False].argmin())
    if whole <= 1:
        return 1
    counts = numbers[:, :whole]
    one_animal = np.flatnonzero((np.abs(counts).cumsum(axis=1) == 1).all(axis=0))
    if ((counts != 0).sum(axis=1) <= 1).all():
        return whole
    if one_animal.size:
        groups = int(one_animal[-1]) + 1
        found.note(
            "counts_or_covariates",
            f"{name}: of the {total} numbers after each history, the first {groups} always count "
            "one animal, so the others are read as covariates.",
            "If they count animals too, give the number of groups with `--groups`.",
        )
        return groups
    signed = np.c_[marks, (counts < 0).any(axis=1)]
    repeats = len(signed) - len(np.unique(signed, axis=0))
    if whole == total and repeats * 10 <= len(signed):
        return whole
    raise InputError(
        f"{name}: the {total} numbers after each history could be counts for up to {whole} groups, "
        "or include covariates. Give the number of groups, or their names, with --groups."
    )


def expand(
    records: Records, found: Findings, *, drop_unseen: bool
) -> tuple[Draft, NDArray[np.int64]]:
    """One row per animal, and the record that each came from.

    All-zero records are faults, unless ``drop_unseen``.
    """
    name, marks, place = records.name, records.marks, records.place
    counts = records.counts
    unread = ~(np.isfinite(counts) & (counts == counts.round()))
    found.fault_each(
        unread.any(axis=1),
        lambda i: (
            f"{place(i)}: the count of animals is {counts[i][unread[i]][0]:g}. Give a whole number."
        ),
    )
    counts = np.where(unread, 1, counts)
    sizes = np.abs(counts)
    largest = place(int(sizes.max(axis=1).argmax()))
    remedy = (
        f"Split the study up, or check the counts: the largest is {sizes.max():,.0f} ({largest})."
    )
    require_study(sizes.sum(), marks.shape[1], name, remedy)

    judge_codes(marks, records.sites, name, found)
    seen = marks > 0
    unseen, nobody = ~seen.any(axis=1), ~counts.any(axis=1)
    if not drop_unseen:
        found.fault_each(
            unseen & ~nobody,
            lambda i: (
                f"{place(i)}: the history{f' of {quoted(records.ids[i])}' if records.ids else ''} "
                + (
                    f"has no sighting, and a missing value in occasion {records.titles[t[0]]}. "
                    "Fill it in, or remove the row."
                    if (t := np.flatnonzero((marks[i] == NOT_SAMPLED) & seen.any(axis=0))).size
                    else "is all zeros. Remove animals that were never identified."
                )
            ),
        )
    elif (unseen & ~nobody).any():
        found.moderate(
            "all_zero_records",
            f"{name}: dropped {counted((unseen & ~nobody).sum(), 'all-zero record')}, the first at "
            f"{place(int((unseen & ~nobody).argmax()))}. Sighting histories have none; site "
            "occupancy data do, and cannot be analysed here.",
        )
    found.leave_out("dropped", "all-zero history", (unseen & ~nobody).sum())
    found.leave_out("dropped", "count of 0", nobody.sum())
    found.rows["kept"] += int((~unseen & ~nobody).sum())
    sizes[unseen] = 0
    if not sizes.any():
        found.faults.append(f"{name} has no animal that was identified. Is it the right file?")
        found.raise_faults()

    record, group = np.divmod(
        np.repeat(np.arange(sizes.size), sizes.ravel().astype(int)), sizes.shape[1]
    )
    groups = None if records.groups is None else [records.groups[k] for k in record]
    if records.group_names:
        groups = [records.group_names[k] for k in group]
    labels = [records.ids[k] for k in record] if records.ids else None
    draft = Draft(
        name=name,
        detections=seen[record],
        ids=made_distinct(labels) if labels else [str(k + 1) for k in range(len(record))],
        labels=list(range(1, marks.shape[1] + 1)),
        years=None,
        surveyed=_surveyed(records, found),
        alive_until=last_true(seen)[record],
        dead_by=np.full(len(record), -1),
        removed=counts[record, group] < 0,
        place=lambda i: place(record[i]),
        groups=groups,
    )
    if records.sites:
        animal, t = np.nonzero(draft.detections)
        site = marks[record[animal], t] - 1
        visits = pd.DataFrame({"animal": animal, "occasion": t, "site": site, "day": t})
        draft.visits = Visits("history", records.sites, visits, visits.drop(columns="animal"))
    ids = Column.of_cells(draft.ids if records.covariates else ())
    known = {k: by_id(Column.of_cells(v).take(record), ids) for k, v in records.covariates.items()}
    draft.traits = by_animal([known], draft.ids, found)
    return draft, record


def _surveyed(records: Records, found: Findings) -> NDArray[np.bool_]:
    missing = records.marks == NOT_SAMPLED
    surveyed = (records.marks > 0).any(axis=0) | (missing.mean(axis=0) <= 0.5)
    if (partly := missing[:, surveyed]).any():
        found.moderate(
            "missing_marks",
            f"{records.name}: {counted(partly.sum(), 'missing value')} (dots, blanks or NA) in "
            f"surveyed occasions, the first at {records.place(int(partly.any(axis=1).argmax()))}. "
            "They are read as not seen, which lowers detection if the animal could not have been.",
        )
    return surveyed

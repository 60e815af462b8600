"""Whether what was read is a believable study. A misread file seldom is."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables.findings import Findings
from resight.histories.core import MIN_OCCASIONS, fitting_faults, has_recaptures
from resight.histories.reading.dates import is_date, is_year
from resight.histories.reading.draft import Draft
from resight.histories.reading.identity import shape
from resight.histories.reading.options import Options

_MANY_ANIMALS = 50
_RUN = re.compile(r"[^\W\d_]+|\d+")
_BETWEEN_IDS = re.compile(r"[\s,;|&+/()?]+")
_DIGIT, _UNSURE = re.compile(r"\d"), re.compile(r"[?,;&+/]")
_TEMPORARY = re.compile(r"(?i)(unk(nown)?|unid\w*|calf|te?mp|new)(\b|\d|_)")


def require_estimable(draft: Draft, found: Findings) -> None:
    """Refuse a study from which nothing can be estimated, and advise on a very short one."""
    if draft.surveyed.sum() >= MIN_OCCASIONS or not has_recaptures(draft.surveys):
        faults = fitting_faults(draft.detections, draft.surveyed, draft.surveys)
        found.faults += [f"{draft.name}: {fault}" for fault in faults]
    elif draft.sightings is not None and draft.surveys and not draft.periods:
        days = draft.surveys.labels
        finer = {"survey": len(days), "month": len({day[:7] for day in days})}
        ways = [f"--occasions {kind} gives {n}" for kind, n in finer.items() if n >= MIN_OCCASIONS]
        found.notes.append(
            f"The study spans {counted(len(draft.labels), 'year')}, and a yearly fit needs surveys "
            f"in {MIN_OCCASIONS}. Use --model robust"
            + (f", or shorter occasions: {' and '.join(ways)}." if ways else ".")
        )
    again = int((draft.detections.sum(axis=1) > 1).sum())
    if 0 < again * _MANY_ANIMALS < len(draft.ids):
        found.serious(
            "few_recaptures",
            f"Only {again:,} of {len(draft.ids):,} animals were identified on two occasions.",
            "Check that the IDs name animals, and are written alike in every year.",
        )


def question_ids(draft: Draft, options: Options, found: Findings, *, from_log: bool) -> None:
    """Refuse IDs that are no animals, and warn of those that may be one, several or none."""
    ids = draft.ids
    if not options.id_column and len(ids) >= MIN_OCCASIONS and _are_times(ids, draft):
        found.serious(
            "ids_are_times",
            f"The IDs look like years or dates: {some(map(quoted, ids), 3)}.",
            "If they do name animals, `--id-column` says so.",
        )
    known = set(ids)
    parts = {name: _BETWEEN_IDS.split(name) for name in ids if _BETWEEN_IDS.search(name)}
    forms = {form for name in ids[:2000] if name not in parts and "9" in (form := shape(name))}
    lists = [
        name
        for name, words in parts.items()
        if known.issuperset(words)
        or forms.issuperset(map(shape, words))
        or (len(parts) < len(ids) and re.search("[,;]", name))
    ]
    if from_log and not options.id_separator and len(lists) >= max(3, len(ids) / 5):
        mark = _BETWEEN_IDS.findall(lists[0])[0].strip() or "space"
        raise InputError(
            f"{draft.name}: many IDs seem to be made of several, such as {quoted(lists[0])}. If "
            f"they list animals, give --id-separator {quoted(mark)}; if each is one animal, "
            "give --id-separator none."
        )
    _warn_of_twins(ids, found)
    wordy = [name for name in ids if not _DIGIT.search(name)]
    marked = [name for name in ids if _UNSURE.search(name)]
    temporary = [name for name in ids if _TEMPORARY.match(name)]
    odd = {name for few in (wordy, marked) if len(few) * 10 <= len(ids) for name in few}
    odd |= {name for name in marked if "?" in name} | set(temporary * (len(temporary) < len(ids)))
    odd |= {n for n, words in parts.items() if any(w in known and not w.isdecimal() for w in words)}
    if options.id_separator != "none":
        odd |= {*lists, *(name for name in marked if re.search("[,;]", name))}
    if odd:
        found.moderate(
            "odd_ids",
            "Some IDs are unlike the rest, or contain others: "
            f"{some(map(quoted, sorted(odd)), 20)}. Each is read as an animal of its own.",
            "Correct them, or give them to `--drop-ids`.",
        )
    dropped = {reason.casefold() for reason in found.reasons.get("dropped", ())}
    if unused := [v for v in options.drop_ids if f"id is {quoted(v)}".casefold() not in dropped]:
        found.moderate("idle_option", f"--drop-ids matches no row: {some(map(quoted, unused))}.")


def _are_times(ids: Sequence[str], draft: Draft) -> bool:
    if all(map(is_date, ids)):
        return True
    if draft.years or not all(name.isdecimal() and is_year(name) for name in ids):
        return False
    return bool(np.median(np.diff(sorted(map(int, ids)))) == 1)


def _warn_of_twins(ids: Sequence[str], found: Findings) -> None:
    spellings, sides = defaultdict(list), defaultdict(list)
    for name in ids:
        runs = [run.lstrip("0") for run in _RUN.findall(name.casefold().removesuffix(".0"))]
        key = "".join(run + " " * run.isdigit() for run in runs)
        spellings[key or name].append(name)
        if len(runs) > 1 and runs[-1] in ("l", "r"):
            sides[key[:-1]].append(name)
    if twins := [" / ".join(map(quoted, same)) for same in spellings.values() if len(same) > 1]:
        found.moderate(
            "lookalike_ids",
            "IDs that differ only in case, spaces, punctuation or zeros are read as different "
            f"animals: {some(twins, 20)}.",
            "If they are the same animal, spell them alike.",
        )
    if pairs := [" / ".join(map(quoted, same)) for same in sides.values() if len(same) > 1]:
        found.moderate(
            "sides_as_animals",
            f"IDs that may be the left and right sides of one animal count twice: {some(pairs)}.",
            "Give each animal one ID.",
        )

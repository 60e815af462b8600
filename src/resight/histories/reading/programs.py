"""The files of other programs: MARK's .inp, and the headed format of E-SURGE."""

import json
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.formats import counted, quoted, some
from resight._tables.core import is_none
from resight._tables.findings import Findings
from resight._tables.limits import MAX_ANIMALS, MAX_CELLS, require_within
from resight._tables.numbers import to_number
from resight._tables.spellings import in_order, numeric_parts, plain_date
from resight._tables.text import Text
from resight.histories.conventions import DESIGN_TAG, INP_FORMATS
from resight.histories.reading.draft import Draft
from resight.histories.reading.options import Options
from resight.histories.reading.records import (
    ONLY_LIVE,
    Records,
    expand,
    frequency_columns,
    parse_histories,
)
from resight.histories.surveys import pool_sizes

_DESIGN_LISTS: dict[str, tuple[type, ...]] = {
    "labels": (int, str),
    "intervals": (int, float),
    "unsurveyed": (int, str),
    "groups": (str,),
    "edits": (str,),
    "surveys": (str,),
}
_TOKEN = re.compile(r"/\*.*?(?:\*/|\Z)|;|\n|(?:[^\s;/]|/(?!\*))+", re.DOTALL)
_GROUP_LABEL = re.compile(r"glabel ?\( ?(\d{1,4}) ?\) ?= ?(.+)", re.IGNORECASE)
_OTHER_KINDS = {
    r"recovery\s+matrix": "a dead-recovery matrix",
    r"nest\s+survival": "nest survival data",
    r"known\s+fate": "a known-fate summary",
}
_DATE = re.compile(r"(?<![\d.])(?:\d\d?[-/.]\d\d?[-/.])?(?:19|20)\d\d(?:[-/]\d\d[-/]\d\d)?(?!\d)")
_ONE_SIGN = {"10": "x", "11": "y", "12": "z"}
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)


@dataclass
class _Record:
    line: int
    words: list[str]
    label: str = ""


def is_inp(text: Text) -> bool:
    """Whether a text is made of records that end in semicolons, whatever the file is called."""
    head = text.content[:200_000].decode(errors="ignore")
    bare = re.sub(r"/\*.*?(\*/|\Z)", " ", head, flags=re.DOTALL).lstrip()
    if text.name.lower().endswith(".inp"):
        return ";" in bare or "/*" in head
    return bool(re.match(r"(?i)[01.]{2,}(\s+-?[\d.]+)+\s*;|glabel\s*\(", bare)) or (
        head.lstrip().startswith("/*") and ";" in bare
    )


def read_inp(text: Text, options: Options, found: Findings) -> Draft:
    """Read live-recapture histories, and refuse MARK's other kinds of data by name."""
    name = text.name
    require_within(text.content.count(b";"), 2 * MAX_ANIMALS, "records", name, "Split it up.")
    records, comments = _split(text, found)
    statements = [_GROUP_LABEL.fullmatch(" ".join(record.words)) for record in records]
    labelled = {int(match[1]): match[2] for match in statements if match}
    records = [record for record, match in zip(records, statements, strict=True) if not match]
    if not records:
        raise InputError(f"{name} has no histories. Write each as in: 0110 1;")
    for pattern, kind in _OTHER_KINDS.items():
        if re.match(pattern, opening := " ".join(records[0].words), re.IGNORECASE):
            raise InputError(
                f"{name}, line {records[0].line}: {quoted(opening)} announces {kind}. {ONLY_LIVE} "
                "Analyse this file in MARK."
            )

    def place(i: int) -> str:
        return f"{name}, line {records[i].line}"

    marks, sites = parse_histories([r.words[0] for r in records], name, place, options, found)
    numbers = _numbers(records, name, found)
    design = _design(comments, name)
    remarks = " ".join(text for text in comments if not text.startswith(DESIGN_TAG))
    if sorted(labelled) != list(range(1, len(labelled) + 1)):
        raise InputError(
            f"{name}: glabel names the groups {some(sorted(labelled))}. Name each, from 1."
        )
    stated = design.get("groups") or [labelled[k] for k in sorted(labelled)]
    group_names = _group_names(numbers, marks, stated, remarks, name, options, found)
    groups = len(group_names)
    found.notes.append(
        f"{name}: after each history, {counted(groups, 'column')} of counts and "
        f"{counted(numbers.shape[1] - groups, 'covariate')}."
    )
    named = groups > 1 or bool(stated)
    draft, _ = expand(
        Records(
            name=name,
            marks=marks,
            counts=numbers[:, :groups],
            place=place,
            ids=_labels(records, name, found),
            group_names=group_names if named and not is_none(options.groups) else None,
            sites=sites,
            covariates={
                f"cov{k}": ["" if np.isnan(x) else repr(x) for x in column]
                for k, column in enumerate(numbers[:, groups:].T.tolist(), 1)
            },
        ),
        found,
        drop_unseen=True,
    )
    _heed_remarks(remarks, marks.shape[1], name, found)
    if design:
        _restore(draft, design, options)
    elif not options.intervals:
        _heed_intervals(remarks, marks.shape[1], name, options.pool, found)
    return draft


def _split(text: Text, found: Findings) -> tuple[list[_Record], list[str]]:
    """The records, each labelled by a comment on its own line, and the other comments."""
    records: list[_Record] = []
    comments: list[str] = []
    current: _Record | None = None
    line, ended, label = 1, 0, ""
    for match in _TOKEN.finditer(text.content.decode()):
        token = match[0]
        if token == "\n":
            comments += [label] * bool(label)
            line, label = line + 1, ""
        elif token.startswith("/*"):
            if len(token) < 4 or not token.endswith("*/"):
                raise InputError(f"{text.name}, line {line}: a comment is never closed. Add */.")
            remark = token[2:-2].strip()
            owner = current or (records[-1] if ended == line else None)
            if "\n" in token:
                comments.append(remark)
                line += token.count("\n")
            elif owner and not owner.label:
                owner.label = remark
            elif not current:
                label = remark
        elif token == ";":
            if current:
                records.append(current)
                current, ended = None, line
        elif current:
            current.words.append(token)
        else:
            current, label = _Record(line, [token], label), ""
    if current:
        records.append(current)
        found.moderate(
            "cut_short",
            f"{text.name}, line {current.line}: the last record has no semicolon.",
            "Check that the file is not cut short.",
        )
    return records, comments


def _numbers(records: list[_Record], name: str, found: Findings) -> NDArray[np.float64]:
    """The numbers after each history. A faulty record stands in as one animal."""
    lengths = Counter(len(record.words) - 1 for record in records)
    width = min(lengths, key=lambda length: (-lengths[length], length))
    require_within(width * len(records), MAX_CELLS // 8, "numbers", name, "Remove the covariates.")
    numbers = np.zeros((len(records), max(width, 1)))
    numbers[:, 0] = 1
    faults = []
    for i, record in enumerate(records):
        words = record.words[1:]
        values = [to_number(word) for word in words]
        run_on = [
            word for word in words if len(word) == len(record.words[0]) > 2 and not word.strip("01")
        ]
        shown = f"{name}, line {record.line}: {quoted(' '.join(record.words))}"
        if len(words) != width or (run_on and len(records) == 1):
            faults.append(
                f"{shown} has {counted(len(words), 'number')} after the history, unlike other "
                "records. Look for a missing semicolon or count."
            )
        elif any(np.isnan(v) and word != "." for v, word in zip(values, words, strict=True)):
            faults.append(f"{shown} has text after the history. Put it in a /* comment */.")
        elif words:
            numbers[i] = values
    found.fault_each(faults)
    return numbers


def _group_names(
    numbers: NDArray[np.float64],
    marks: NDArray[np.int8],
    labels: list[str],
    remarks: str,
    name: str,
    options: Options,
    found: Findings,
) -> list[str]:
    """A name for each column of counts: as asked, as the comments say, or from the numbers."""
    asked = [] if is_none(options.groups) else list(options.groups)
    names = asked or labels
    stated = re.search(r"groups\s*=\s*(\d{1,4})\b|\b(\d{1,4})\s+groups?\b(?!\s*\d)", remarks, re.I)
    if len(asked) == 1 and re.fullmatch(r"\d{1,6}", asked[0]):
        count, names = int(asked[0]), []
    elif names:
        count = len(names)
    elif stated and 0 < int(stated[1] or stated[2]) <= numbers.shape[1]:
        count = int(stated[1] or stated[2])
    else:
        count = 1 if found.faults else frequency_columns(numbers, marks, name, found)
    if not 0 < count <= numbers.shape[1]:
        raise InputError(
            f"{name} has {counted(numbers.shape[1], 'number')} after each history, so it cannot "
            f"have {count} groups. Correct --groups."
        )
    uncounted = ~numbers[:, :count].any(axis=1) & numbers[:, count:].any(axis=1)
    if uncounted.any():
        raise InputError(
            f"{name}: with {counted(count, 'group')}, {counted(uncounted.sum(), 'record')} would "
            "count no animal. Give --groups the number of count columns, or a name for each."
        )
    told = dict(re.findall(r"group\s*(\d+)\s*=\s*([^\W\d]\w*)", remarks, re.IGNORECASE))
    numbered = [str(k + 1) for k in range(count)]
    if not names and set(told) == set(numbered) and len(set(told.values())) == count:
        names = [told[k] for k in numbered]
    return names or numbered


def _labels(records: list[_Record], name: str, found: Findings) -> list[str] | None:
    labels = [record.label for record in records]
    if sum(map(bool, labels)) * 2 <= len(labels):
        return None
    if repeats := [label for label, uses in Counter(labels).items() if label and uses > 1]:
        found.note(
            "repeated_labels",
            f"{name}: labels in comments repeat: {some(map(quoted, repeats))}. Each record is read "
            "as a different animal, and later ones are numbered #2, #3.",
        )
    return [record.label or f"line {record.line}" for record in records]


def _heed_remarks(remarks: str, length: int, name: str, found: Findings) -> None:
    """Warn where the comments describe other data than those that are read."""
    stated = re.search(r"occasions\s*=\s*(\d{1,4})\b|\b(\d{1,4})\s+occasions", remarks, re.I)
    if stated and (occasions := int(stated[1] or stated[2])) != length:
        hint = "as known-fate and live-dead data have" if 2 * occasions == length else "so check it"
        found.serious(
            "other_kind_of_data",
            f"{name}: a comment says {occasions} occasions, but the histories have {length} "
            f"characters, {hint}.",
        )
    if kind := re.search(r"known.fate|occupancy|dead.recover\w+|closed.capture", remarks, re.I):
        found.moderate(
            "other_kind_of_data",
            f"{name}: a comment mentions {quoted(kind[0])}. The file is read as live sightings "
            "from an open population.",
        )


def _heed_intervals(
    remarks: str, length: int, name: str, pool: tuple[int, ...], found: Findings
) -> None:
    """Warn where the comments pool or space the occasions otherwise than the options do."""
    listed = re.search(r"intervals\s*[=:]((?:[\s,]*\d*\.?\d+)+)", remarks, re.IGNORECASE)
    gaps = np.array(re.findall(r"\d*\.?\d+", listed[1])[: length - 1] if listed else [], float)
    gaps = gaps if listed or pool else _dated_gaps(remarks, length)
    sizes = pool_sizes(gaps.tolist())
    if len(gaps) == length - 1 and not np.isin(gaps, (0, 1)).all():
        advice = f"--intervals {','.join(f'{gap:g}' for gap in gaps)}"
    elif len(gaps) == length - 1 and 0 in gaps and sizes != pool:
        advice = f"--pool {','.join(map(str, sizes))}"
    elif not pool and re.search(r"robust.design", remarks, re.IGNORECASE):
        advice = "--pool"
    else:
        return
    (found.serious if "intervals" in advice else found.moderate)(
        "design_ignored",
        f"{name}: the comments describe a robust design or unequal intervals, which is not how the "
        "file is read.",
        f"Give `{advice}`.",
    )


def _dated_gaps(remarks: str, length: int) -> NDArray[np.float64]:
    """The years between sessions that comments date, as Wildbook's do, by a day or by two."""
    days = []
    for text in _DATE.findall(remarks):
        parts = numeric_parts(text)
        if span := in_order(parts, "dmy") or in_order(parts, "mdy") if parts else plain_date(text):
            days.append(span[0].toordinal())
    if len(days) % length == 1:
        days.remove(max(days))  # The day of the export.
    if length < 3 or len(days) not in (length, 2 * length) or days != sorted(days):
        return np.array([])
    gaps = np.diff(np.reshape(days, (length, -1)).mean(axis=1)) / 365.25
    whole = np.abs(gaps / np.fmax(gaps.round(), 1) - 1) < 0.1
    return np.where(whole, gaps.round(), gaps.round(3))[gaps > 0]


def _design(comments: list[str], name: str) -> dict:
    """What `Histories.to_inp` keeps in a comment, because the format has no place for it."""
    text = next((text for text in comments if text.startswith(DESIGN_TAG)), None)
    if text is None:
        return {}
    try:
        design = {"surveys": []} | json.loads(text.removeprefix(DESIGN_TAG).replace("\\\n", ""))
        if design["format"] in INP_FORMATS and all(
            isinstance(item, kind) for key, kind in _DESIGN_LISTS.items() for item in design[key]
        ):
            return design
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"{name}: the comment '{DESIGN_TAG}' is damaged, or from a later version of resight. "
        "Delete it, and give the design with --first-year, --intervals and --unsurveyed."
    )


def _restore(draft: Draft, design: dict, options: Options) -> None:
    labels, gaps, surveys = design["labels"], design["intervals"], design["surveys"]
    sizes = pool_sizes(gaps)
    columns = len(surveys or labels)
    if len(labels) != len(sizes) or not columns == len(draft.labels) == len(gaps) + 1:
        raise InputError(
            f"{draft.name}: the comment '{DESIGN_TAG}' describes {columns} occasions, but the "
            f"histories have {len(draft.labels)}. Correct or delete the comment."
        )
    draft.surveyed &= np.repeat([label not in design["unsurveyed"] for label in labels], sizes)
    draft.simulated, draft.edits = design.get("source") == "simulated", tuple(design["edits"])
    if surveys:
        draft.column_names = surveys
        if options.pool not in ((), sizes):
            return
        draft.pool(sizes, labels)
    draft.labels, draft.intervals = list(labels), list(filter(None, gaps))


def is_esurge(text: Text) -> bool:
    """Whether the first line, comments aside, has headings that start with H: and S:."""
    head = _COMMENT.sub("", text.content[:100_000].decode(errors="ignore")).lstrip()
    titles = _cells(head.partition("\n")[0])
    return all(any(title.startswith(kind) for title in titles) for kind in ("H:", "S:"))


def _cells(line: str) -> list[str]:
    return re.findall(r'[^\s,;"]+', line)


def read_esurge(text: Text, options: Options, found: Findings) -> Draft:
    """Read the histories. A count that is negative, or censored, means removals."""
    bare = _COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text.content.decode())
    lines = [(k, cells) for k, line in enumerate(bare.split("\n"), 1) if (cells := _cells(line))]
    (_, titles), *records = lines
    if not records:
        raise InputError(f"{text.name} has a header but no rows. Is it the right file?")

    def place(i: int) -> str:
        return f"{text.name}, line {records[i][0]}"

    found.fault_each(
        [i for i, (_, cells) in enumerate(records) if len(cells) != len(titles)],
        lambda i: (
            f"{place(i)}: {quoted(' '.join(records[i][1]))} does not have a value for each of the "
            f"{len(titles)} headings. Correct it."
        ),
    )
    found.raise_faults()
    grid = np.array([row for _, row in records], dtype=object)
    history, size, censored = (
        [k for k, title in enumerate(titles) if title.startswith(kind)]
        for kind in ("H:", "S:", "RC:")
    )
    strings = ["".join(_ONE_SIGN.get(cell, cell) for cell in row) for row in grid[:, history]]
    strings = strings if len(history) > 1 else grid[:, history[0]].tolist()
    marks, sites = parse_histories(strings, text.name, place, options, found)
    if sites and len(history) > 1:
        sites = [{sign: code for code, sign in _ONE_SIGN.items()}.get(s, s) for s in sites]
    counts = np.vectorize(to_number)(grid[:, size])
    removed = (grid[:, censored] != "0").any(axis=1)
    counts[removed] = -np.abs(counts[removed])
    named = {
        title.split(":")[-1].casefold(): k for k, title in enumerate(titles) if "COV:" in title
    }
    wanted = "" if is_none(options.groups) else ",".join(options.groups).casefold() or "sex"
    if options.groups and wanted and wanted not in named:
        raise InputError(
            f"{text.name} has no covariate {quoted(wanted)}. Give --groups one of: "
            f"{', '.join([*named, 'none'])}."
        )
    group = [named[wanted]] if wanted in named else []
    roles = {"history": history, "count": size, "removed": censored, "group": group}
    found.columns[text.name] = {
        purpose: ", ".join(titles[k] for k in columns)
        for purpose, columns in roles.items()
        if columns
    }
    used = history + size + censored + group
    found.ignored[text.name] = [title for k, title in enumerate(titles) if k not in used]
    found.notes.append(f"{text.name} is in the headed format of E-SURGE.")
    several = len(size) > 1 and not group and bool(wanted)
    data = Records(
        name=text.name,
        marks=marks,
        counts=counts,
        place=place,
        groups=grid[:, group[0]].tolist() if group else None,
        group_names=[titles[k][2:] or str(n) for n, k in enumerate(size, 1)] if several else None,
        sites=sites,
        covariates={titles[k].split(":")[-1]: grid[:, k].tolist() for k in named.values()},
    )
    return expand(data, found, drop_unseen=True)[0]

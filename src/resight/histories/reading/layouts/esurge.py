"""E-SURGE's headed format: columns marked H: for the history, S: for counts, RC: and $COV:."""

import re

import numpy as np

from resight._core.errors import InputError
from resight._tables.findings import Findings, quoted
from resight._tables.numbers import to_number
from resight._tables.text import Text
from resight.histories.reading.common.draft import Draft
from resight.histories.reading.common.options import Options, is_none
from resight.histories.reading.layouts.records import Records, expand, parse_histories

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)


def is_esurge(text: Text) -> bool:
    """Whether the first line, comments aside, has headings that start with H: and S:."""
    head = _COMMENT.sub("", text.content[:100_000].decode(errors="ignore")).lstrip()
    titles = _cells(head.partition("\n")[0])
    return all(any(title.startswith(kind) for title in titles) for kind in ("H:", "S:"))


def _cells(line: str) -> list[str]:
    return re.findall(r'[^\s,;"]+', line)


def read_esurge(text: Text, options: Options, found: Findings) -> Draft:
    """Read histories in one state. A count that is negative, or censored, means removals."""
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
    marks = parse_histories(list(map("".join, grid[:, history])), text.name, place, found)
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
    for purpose, columns in roles.items():
        if columns:
            found.used(text.name, purpose, ", ".join(titles[k] for k in columns))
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
    )
    return expand(data, found, drop_unseen=True)[0]

"""The summary of a set of histories, as text for a terminal."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from resight._core.formats import counted, p_value, some

_WIDTH = 100
_MAX_PRINTED_M_ARRAY = 50
_LAYOUTS = {
    "log": "a sighting log",
    "wide": "a wide table",
    "ch": "a table of history strings",
    "inp": "a MARK file",
}
_FATES = {
    "kept": "kept",
    "repeat": "merged as a repeat within an occasion",
    "out_of_season": "out of season",
    "filtered": "filtered",
    "dropped": "dropped",
}


def describe(title: str, summary: dict[str, Any]) -> str:
    """What ``resight check`` prints, given the result of `Histories.summary`."""
    banner = ["SIMULATED DATA: these records describe no real animals."] * summary["simulated"]
    banner += ["EDITED DATA: a scenario, not what was observed."] * bool(summary["edits"])
    sections = [
        [*banner, title, *_facts(summary)],
        _source(summary),
        _accounting(summary),
        _by_occasion(summary),
        _years_seen(summary["years_seen"]),
        _m_array(summary),
        _moves(summary["sites"]),
        _tests(summary),
        _closure(summary["closure"]),
        _bullets("Notes", [*summary["notes"], *_concerns(summary, "note")]),
        _bullets("Warnings", _concerns(summary, "moderate")),
        _bullets("Serious warnings: mend these before fitting", _concerns(summary, "serious")),
        _suggestion(summary["suggested_model"]),
    ]
    text = "\n\n".join("\n".join(lines) for lines in sections if lines)
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _concerns(summary: dict[str, Any], severity: str) -> list[str]:
    return [f"{c['text']} {c['remedy']}" for c in summary["concerns"] if c["severity"] == severity]


def _facts(summary: dict[str, Any]) -> list[str]:
    groups = some(f"{name} {count:,}" for name, count in summary["groups"].items())
    use = "used" if summary["use_out_of_season"] else "used only by the paper's presets"
    extended = summary["extended_out_of_season"]
    share = summary["marked_share_estimate"]
    facts = {
        "Known groups": groups,
        "Known of their lives": ", ".join(
            f"{count:,} {what.replace('_', ' ')}"
            for what, count in (summary["biographies"] or {}).items()
        ),
        "Traits of the animals, for use in terms": some(summary["traits"], 12),
        "Animals that cross the threshold of distinctiveness": summary["crossed_threshold"],
        "Marked share of the graded rows": share and f"{share[0]:.2f} (SE {share[1]:.2f})",
        "Recorded deaths": summary["deaths"],
        "Removed at capture": summary["removed"],
        "Known alive for longer from sightings out of season": extended and f"{extended} ({use})",
    }
    return [f"{name}: {value}" for name, value in facts.items() if value]


def _source(summary: dict[str, Any]) -> list[str]:
    files: dict[str, list[str]] = {}
    for file, used in summary["columns"].items():
        columns = "; ".join(f"{purpose} = {title}" for purpose, title in used.items())
        if ignored := summary["ignored"].get(file):
            columns += f". Ignored: {some(ignored, 40)}"
        files.setdefault(columns, []).append(file)
    lines = (some(names, 2) + (columns and f": {columns}") for columns, names in files.items())
    return _bullets(f"Read as {_LAYOUTS.get(summary['layout'])}", lines)


def _accounting(summary: dict[str, Any]) -> list[str]:
    rows = summary["rows"]
    lines = [f"{counted(rows['read'], 'record' if summary['layout'] == 'inp' else 'row')} read"]
    for fate, wording in _FATES.items():
        if rows.get(fate):
            reasons = summary["reasons"].get(fate) or {"": rows[fate]}
            lines += [f"{n:>10,}  {wording}{why and ': '}{why}" for why, n in reasons.items()]
    return lines


def _by_occasion(summary: dict[str, Any]) -> list[str]:
    seen = zip(summary["seen"], summary["surveyed"], strict=True)
    columns = {
        "occasion": summary["labels"],
        "seen": [count if surveyed else "no survey" for count, surveyed in seen],
        "new": summary["new"],
    }
    if sites := summary["sites"]:
        cells = np.where(sites["surveyed"], np.array(sites["seen"], str), "-")
        columns |= {f"at {name}": cells[:, s] for s, name in enumerate(sites["names"])}
    if summary["surveys"]:
        columns["surveys"] = summary["surveys"]
    if any(gap != 1 for gap in summary["intervals"]):
        columns["years since last"] = ["", *(f"{gap:.4g}" for gap in summary["intervals"])]
    for key, title in (
        ("encounters", "encounters"),
        ("encounters_out_of_season", "encounters out of season"),
        ("individuals_out_of_season", "extra animals out of season"),
    ):
        if any(values := [row[key] for row in summary["effort"] or ()]):
            columns[title] = values
    lines = _table([list(columns), *zip(*columns.values(), strict=True)])
    if "encounters" in columns and not all(
        "encounter" in used for used in summary["columns"].values() if "id" in used
    ):
        lines.append("Where the log names no encounters, each day counts as one.")
    return lines


def _years_seen(counts: list[int]) -> list[str]:
    most = max(k for k, count in enumerate(counts, 1) if count)
    lines = []
    for start in range(0, most, 18):
        block = counts[start : min(start + 18, most)]
        numbers = range(start + 1, start + len(block) + 1)
        lines += _table([["occasions seen", *numbers], ["animals", *block]])
    return lines


def _m_array(summary: dict[str, Any]) -> list[str]:
    labels, m = summary["labels"], summary["m_array"]
    if len(labels) == 1:
        return []
    if len(labels) > _MAX_PRINTED_M_ARRAY:
        return ["The m-array is too wide to print; --json gives it."]
    lines = ["m-array: animals released in each occasion, by when they were next seen"]
    step = max(1, (_WIDTH - 26) // (max(len(str(x)) for x in [*labels, *m["released"]]) + 2))
    for start in range(0, len(labels) - 1, step):
        block = range(start, min(start + step, len(labels) - 1))
        rows: list[list[Any]] = [["", "released", *(labels[k + 1] for k in block), "never"]]
        for t in range(block[-1] + 1):
            cells = (m["recaptured"][t][k] if k >= t else "" for k in block)
            rows.append([labels[t], m["released"][t], *cells, m["never"][t]])
        lines += [""] * bool(start)
        lines += _table(rows if block[-1] == len(labels) - 2 else [row[:-1] for row in rows])
    return lines


def _moves(sites: dict[str, Any] | None) -> list[str]:
    if not sites:
        return []
    rows = [[name, *row] for name, row in zip(sites["names"], sites["moves"], strict=True)]
    heading = "Resightings from site to site: each identification, by where the next one was"
    return [heading, *_table([["from", *(f"to {name}" for name in sites["names"])], *rows])]


def _tests(summary: dict[str, Any]) -> list[str]:
    if sum(summary["surveyed"]) < 3:
        return []
    rows: list[list[Any]] = [["animals", "test", "chi-square", "df", "P", "z"]]
    everyone = summary["goodness_of_fit"]
    for group, tests in [("all", everyone), *summary["goodness_of_fit_by_group"].items()]:
        for k, test in enumerate(tests):
            z = "" if test["z"] is None else f"{test['z']:.2f}"
            result = [f"{test['statistic']:.3f}", test["df"], _chance(test["p_value"]), z]
            rows.append(["" if k else group, test["test"], *result])
    findings: dict[str, list[str]] = {}
    for test in everyone:
        findings.setdefault(test["suggests"], []).append(test["test"])
    advice = (f"{', '.join(names)}: {text}" for text, names in findings.items())
    heading = "Goodness of fit of a model in which all animals are alike"
    return [heading, *_table(rows), *_bullets("For all animals together", advice)]


def _closure(tests: list[dict[str, Any]] | None) -> list[str]:
    if not tests:
        return []
    rows = [
        [
            test["occasion"],
            test["animals"],
            f"{test['z']:.2f}",
            _chance(test["p_value"]),
            _chance(test["p_shuffled"]),
        ]
        for test in tests
        if test["z"] is not None
    ]
    table = _table([["occasion", "animals", "z", "P", "P shuffled"], *rows]) if rows else []
    heading = "Closure within occasions (Otis et al. 1978), which only the robust design needs"
    return [heading, *table, *_bullets("", [tests[-1]["suggests"]])[1:]]


def _suggestion(model: dict[str, Any]) -> list[str]:
    lines = _bullets(f"Suggested model: {model['name'] or 'none'}", [model["reason"]])
    return [*lines, f"  {model['command']}"] if "command" in model else lines


def _chance(p: float | None) -> str:
    return "" if p is None else p_value(p)


def _table(rows: Sequence[Sequence[Any]]) -> list[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, map(str, row), widths)).rstrip() for row in rows]


def _bullets(heading: str, items: Iterable[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, "- ", "  ", break_long_words=False, break_on_hyphens=False
    )
    lines = [line for item in items for line in wrapper.wrap(item)]
    return [heading, *lines] if lines else []

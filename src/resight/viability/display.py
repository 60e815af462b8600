"""Projections as text for the screen, written from their summaries."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

from resight._core.formats import percent
from resight.demography.cycle import in_words
from resight.viability.limits import counted_in_words, limit_in_words

type Summary = Mapping[str, Any]

_RISKS = (
    "p_decline",
    "p_decline_80",
    "p_decline_50",
    "p_decline_30",
    "p_goal",
    "p_quasi_extinction",
)
_IUCN_CODES = {"Critically Endangered": "CR", "Endangered": "EN", "Vulnerable": "VU"}
_WIDTH = 100
_OR_WORSE = " or worse"
NOT_AN_ASSESSMENT = "The IUCN criteria here inform a Red List assessment, and are not one."


def with_later_years(summaries: Sequence[Summary]) -> list[Summary]:
    """Each summary, followed by that of its later years if growth changed."""
    return [each for s in summaries for each in (s, s.get("later_years")) if each]


def criteria(summary: Summary) -> dict[str, tuple[str, str]]:
    """Each IUCN criterion's category, and the chances behind it in words."""
    if "iucn" not in summary:  # format 1, which judged A3 over the years projected
        stored = summary["iucn_a3"]
        category = stored if stored in _IUCN_CODES else "A3 not met"
        span = f"as saved, over the {summary['years']} years projected"
        return {"A3": (category, span), "D": ("D not judged", ""), "E": ("E not judged", "")}
    found = {}
    for key in ("a3", "d", "e"):
        criterion, detail = summary["iucn"][key], ""
        category, all_ages = criterion["category"], criterion.get("counts_all_ages")
        if all_ages and category in ("Endangered", "Vulnerable"):
            category += _OR_WORSE
        if rows := criterion["thresholds"]:
            limit = {"a3": "fall", "d": "fewer_than", "e": "years"}[key]
            chances = dict(sorted((row[limit], percent(row["probability"])) for row in rows))
            limits = ", ".join(map(str, chances))
            event = {
                "a3": f"fall of 30, 50, 80% in {rows[0].get('years')} years",
                "d": f"under {limits} {'of any age' if all_ages else 'mature'}",
                "e": f"extinct in {limits} years",
            }[key]
            detail = f"{event}: {', '.join(chances.values())}"
        found[key.upper()] = category, detail
    return found


def _rows(s: Summary) -> dict[str, str]:
    goal = s["goal"]

    def risk(key: str) -> str:
        return f"{percent(s[key])} (+/- {100 * s['mc_error'][key]:.1f})"

    def animals(key: str) -> str:
        return "{median:,.0f} (95%: {lower95:,.0f} to {upper95:,.0f})".format(**s[key])

    return {
        **dict(in_words(s["life_cycle"]["rates"]) if "life_cycle" in s else ()),
        "Growth rate r": "{r_mean:.4f} (95%: {r_lower95:.4f} to {r_upper95:.4f})".format(**s)
        + ", before the scenario's losses" * _has_losses(s),
        "Animals": f"{animals('initial')} -> {animals('final')}",
        "Any decline": risk("p_decline"),
        "Fall of 30, 50, 80%": ", ".join(percent(s[f"p_decline_{k}"]) for k in (30, 50, 80)),
        f"{s['quasi_extinction']:g} animals or fewer": risk("p_quasi_extinction"),
        f"Goal of {goal['ratio']:g} x the start": f"{risk('p_goal')}, "
        f"{'meeting' if goal['met'] else 'short of'} the {percent(goal['probability'])} wanted",
        **{
            f"IUCN {name}": f"{category}; {detail}" if detail else category
            for name, (category, detail) in criteria(s).items()
        },
        **_limits(s),
    }


def _one_scenario(s: Summary, said: Sequence[str]) -> str:
    """A column of results, with a second for the later years if growth changed."""
    summaries = with_later_years([s])
    columns = [_rows(each) for each in summaries]
    rows = [(label, *(column[label] for column in columns)) for label in columns[0]]
    if later := s.get("later_years"):
        window = "Rates of {} to {}".format(*later["scenario"]["window"])
        rows.insert(0, ("", "Rates of all years", window))
    indent = max(map(len, columns[0])) + 2
    width = (_WIDTH - 2 - indent) // len(columns)
    lines = [
        f"  {label:<{indent}}{''.join(cell.ljust(width) for cell in cells)}".rstrip()
        for row in rows
        for label, *cells in zip_longest(
            row[:1], *(_wrapped(cell, width - 2) for cell in row[1:]), fillvalue=""
        )
    ]
    span = "{first_year} to {last_year}".format(**s) if s["dated"] else f"{s['years']} years"
    group = f", {s['group']} animals" * (s["group"] not in (None, "all"))
    title = f"Projection: {s['name']} ({span}, {s['runs']:,} runs{group})"
    return "\n".join(
        [*_marks([s]), title, *lines, *_notes(summaries, "+/- is Monte Carlo error.", said)]
    )


def _wrapped(cell: str, width: int) -> list[str]:
    """A cell that is too wide breaks first after an arrow or a semicolon."""
    if len(cell) > width:
        cell = cell.replace(" -> ", " ->\n").replace("; ", ";\n")
    return [line for part in cell.split("\n") for line in textwrap.wrap(part, width)]


def side_by_side(scenarios: Sequence[Summary], said: Sequence[str] = ()) -> str:
    """Scenarios laid out like Table 2 of Fruet et al. (2021), without warnings already ``said``."""
    if len(scenarios) == 1:
        return _one_scenario(scenarios[0], said)
    summaries = with_later_years(scenarios)
    rows: list[tuple[str, ...]] = [
        ("", "Mean", "95% limits", "Any", "Fall", "Fall", "Fall", "Goal", "Quasi-", "IUCN"),
        ("Scenario", "r", "of r", "fall", "80%", "50%", "30%", "reached", "extinct", "A3 D   E "),
    ]
    rows += [
        (
            s["name"] if any(s is each for each in scenarios) else "  later years",
            f"{s['r_mean']:.4f}",
            "{r_lower95:.3f}, {r_upper95:6.3f}".format(**s),
            *(f"{100 * s[key]:.1f}" + " *"[s["goal"]["met"]] * (key == "p_goal") for key in _RISKS),
            "{:.2} {} {:.2}".format(*(_code(category) for category, _ in criteria(s).values())),
        )
        for s in summaries
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in rows
    ]
    lines += [
        textwrap.fill(f"{s['name']}: {label}: {value}", _WIDTH, subsequent_indent="  ")
        for s in summaries
        for label, value in _limits(s).items()
    ]

    def distinct(template: str) -> str:
        return " or ".join(dict.fromkeys(template.format(**s) for s in summaries))

    error = max(s["mc_error"][key] for s in summaries for key in _RISKS)
    key = (
        f"Risks are % of {distinct('{runs:,} runs of {years} years')}, with Monte Carlo errors up "
        f"to {100 * error:.1f} points. The goal is {distinct('{goal[ratio]:g}')} x the start; * "
        f"marks it met in {distinct('{goal[probability]:.0%}')} of runs. Quasi-extinction is "
        f"{distinct('{quasi_extinction:g}')} animals or fewer. Under IUCN, - is not met, ? not "
        "judged, and + or worse."
    ) + " r is before the scenario's losses." * any(map(_has_losses, summaries))
    return "\n".join([*_marks(summaries), *lines, "", *_notes(summaries, key, said)])


def _code(category: str) -> str:
    unmet = "?" if category.endswith("not judged") else "-"
    code = _IUCN_CODES.get(category.removesuffix(_OR_WORSE), unmet)
    return (code + "+" * category.endswith(_OR_WORSE)).ljust(3)


def _has_losses(summary: Summary) -> bool:
    return any(summary["scenario"].get(key) for key in ("removals", "catastrophes", "ceiling"))


def _limits(summary: Summary) -> dict[str, str]:
    rows = {}
    if pbr := summary["pbr"]:
        rows["PBR"] = (
            "{limit:.3g} animals a year in all (Nmin {minimum_abundance:,.0f}, "
            "Rmax {max_growth:g}, Fr {recovery_factor:g})"
        ).format(**pbr) + counted_in_words(pbr)
    if limit := summary["bycatch_limit"]:
        rows["Bycatch limit"] = limit_in_words(limit)
    return rows


def _marks(summaries: Sequence[Summary]) -> list[str]:
    marks = {
        "NOT CONVERGED: the fit behind these numbers cannot be trusted.": any(
            not s["converged"] for s in summaries
        ),
        "SIMULATED DATA: this is not a real population.": any(s["simulated"] for s in summaries),
    }
    return [mark for mark, applies in marks.items() if applies]


def _notes(summaries: Sequence[Summary], key: str, said: Sequence[str]) -> list[str]:
    """The key, the caveats, and each warning once, naming its scenarios unless all share it."""
    if any(summary["apparent_survival"] for summary in summaries):
        key += " Survival is apparent: leaving for good counts as death."
    if any(summary["scenario"].get("removals") for summary in summaries):
        key += " Removals are additional to the deaths that survival already includes."
    assumed = dict.fromkeys(t for s in summaries for t in s.get("iucn", {}).get("assumptions", ()))
    notes = [key, " ".join([NOT_AN_ASSESSMENT, *assumed])]
    for warning in dict.fromkeys(
        text for s in summaries for text in s["warnings"] if text not in said
    ):
        names = [s["name"] for s in summaries if warning in s["warnings"]]
        notes.append(
            f"Warning{f' ({"; ".join(names)})' * (len(names) < len(summaries))}: {warning}"
        )
    return [textwrap.fill(note, _WIDTH) for note in notes]

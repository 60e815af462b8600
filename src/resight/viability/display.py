"""Projections as text for the screen, written from their summaries."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, Literal

from resight._core.concerns import Concern, from_sentences, ranked
from resight._core.formats import banners, chance, interval, percent
from resight.demography.cycle import in_words
from resight.demography.vital_rates import UNCONVERGED
from resight.viability.iucn import lacking
from resight.viability.limits import limit_in_words, pbr_in_words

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


def concerns_of(summary: Summary) -> tuple[Concern, ...]:
    if "concerns" in summary:
        names = "code", "severity", "affects", "text", "remedy"
        return tuple(Concern(*(each[name] for name in names)) for each in summary["concerns"])
    stated = from_sentences(summary["warnings"], "projection")  # before format 4
    return ranked([UNCONVERGED] * (not summary["converged"]), stated)


def asked(summary: Summary, what: Literal["years", "goal", "red_list"]) -> bool:
    """Whether to show the scenario's last year, its goal or the Red List. Old files show all."""
    return summary.get("asked", {}).get(what, True)


def outlook_in_words(summary: Summary) -> str:
    near = summary["outlook"]
    year = f" in {summary['first_year'] + near['years']}" * summary["dated"]
    return (
        f"{interval(near['animals'], named=True)} animals{year}, from "
        f"{summary['initial']['median']:,.0f}; chance of a decline {chance(near['p_decline'])}"
    )


def criteria(summary: Summary) -> dict[str, tuple[str, str]]:
    """Each IUCN criterion's category, if it may be shown, and the chances behind it in words."""
    if lacking(summary):
        return {key: (f"{key} not judged", "") for key in ("A3", "D", "E")}
    found = {}
    for key in ("a3", "d", "e"):
        criterion, detail = summary["iucn"][key], ""
        category, all_ages = criterion["category"], criterion.get("counts_all_ages")
        shortened = key != "d" and summary["iucn"].get("generation_shortened")
        if (all_ages or shortened) and category in ("Endangered", "Vulnerable"):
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

    rows = dict(in_words(s["life_cycle"]["rates"]) if "life_cycle" in s else ())
    if not asked(s, "red_list"):
        rows[f"In {s['outlook']['years']} years"] = outlook_in_words(s)
        rows["Change by then"] = interval(s["outlook"]["change"], "+.0%", named=True)
    growth = {"median": s["r_mean"], "lower95": s["r_lower95"], "upper95": s["r_upper95"]}
    before = ", before the scenario's losses" * _has_losses(s)
    rows["Growth rate r"] = interval(growth, ".4f", named=True) + before
    if asked(s, "years"):
        rows |= {
            "Animals": " -> ".join(interval(s[key], named=True) for key in ("initial", "final")),
            "Any decline": risk("p_decline"),
            "Fall of 30, 50, 80%": ", ".join(percent(s[f"p_decline_{k}"]) for k in (30, 50, 80)),
            f"{s['quasi_extinction']:g} animals or fewer": risk("p_quasi_extinction"),
        }
    if asked(s, "goal"):
        rows[f"Goal of {goal['ratio']:g} x the start"] = (
            f"{risk('p_goal')}, {'meeting' if goal['met'] else 'short of'} the "
            f"{percent(goal['probability'])} wanted"
        )
    if asked(s, "red_list") and not lacking(s):
        rows |= {f"IUCN {k}": "; ".join(filter(None, found)) for k, found in criteria(s).items()}
    return rows | _limits(s)


def _one_scenario(s: Summary, said: Sequence[str]) -> str:
    """A column of results, with a second for the later years if growth changed."""
    summaries = with_later_years([s])
    columns = [_rows(each) for each in summaries]
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = [(label, *(column.get(label, "") for column in columns)) for label in labels]
    if later := s.get("later_years"):
        window = "Rates of {} to {}".format(*later["scenario"]["window"])
        rows.insert(0, ("", "Rates of all years", window))
    indent = max(map(len, labels)) + 2
    width = (_WIDTH - 2 - indent) // len(columns)
    lines = [
        f"  {label:<{indent}}{''.join(cell.ljust(width) for cell in cells)}".rstrip()
        for row in rows
        for label, *cells in zip_longest(
            row[:1], *(_wrapped(cell, width - 2) for cell in row[1:]), fillvalue=""
        )
    ]
    years = s["years"] if asked(s, "years") else s["outlook"]["years"]
    span = f"{s['first_year']} to {s['first_year'] + years}" if s["dated"] else f"{years} years"
    group = f", {s['group']} animals" * (s["group"] not in (None, "all"))
    title = f"Projection: {s['name']} ({span}, {s['runs']:,} runs{group})"
    key = "+/- is Monte Carlo error." * asked(s, "years")
    return "\n".join([*_marks([s]), title, *lines, *_notes(summaries, key, said)])


def _wrapped(cell: str, width: int) -> list[str]:
    """A cell that is too wide breaks first after an arrow or a semicolon."""
    if len(cell) > width:
        cell = cell.replace(" -> ", " ->\n").replace("; ", ";\n")
    return [line for part in cell.split("\n") for line in textwrap.wrap(part, width)]


def side_by_side(scenarios: Sequence[Summary], said: Sequence[str] = ()) -> str:
    """Scenarios laid out like Table 2 of Fruet et al. (2021), without warnings already ``said``."""
    if len(scenarios) == 1 or not any(asked(s, "years") for s in scenarios):
        return "\n\n".join(_one_scenario(s, said) for s in scenarios)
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
    goal = any(asked(s, "goal") for s in summaries)
    red_list = any(asked(s, "red_list") and not lacking(s) for s in summaries)
    rows = [(*row[:7], *row[7:8] * goal, row[8], *row[9:] * red_list) for row in rows]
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
    keys = {
        f"Risks are % of {distinct('{runs:,} runs of {years} years')}, with Monte Carlo errors up "
        f"to {100 * error:.1f} points.": True,
        f"The goal is {distinct('{goal[ratio]:g}')} x the start; * marks it met in "
        f"{distinct('{goal[probability]:.0%}')} of runs.": goal,
        f"Quasi-extinction is {distinct('{quasi_extinction:g}')} animals or fewer.": True,
        "Under IUCN, - is not met, ? not judged, and + or worse.": red_list,
        "r is before the scenario's losses.": any(map(_has_losses, summaries)),
    }
    key = " ".join(text for text, applies in keys.items() if applies)
    return "\n".join([*_marks(summaries), *lines, "", *_notes(summaries, key, said)])


def _code(category: str) -> str:
    unmet = "?" if category.endswith("not judged") else "-"
    code = _IUCN_CODES.get(category.removesuffix(_OR_WORSE), unmet)
    return (code + "+" * category.endswith(_OR_WORSE)).ljust(3)


def _has_losses(summary: Summary) -> bool:
    return any(summary["scenario"].get(key) for key in ("removals", "catastrophes", "ceiling"))


def _limits(summary: Summary) -> dict[str, str]:
    rows = pbr_in_words(summary["pbr"]) if summary["pbr"] else {}
    if limit := summary["bycatch_limit"]:
        rows["Bycatch limit"] = limit_in_words(limit)
    return rows


def _marks(summaries: Sequence[Summary]) -> list[str]:
    converged = all(s["converged"] for s in summaries)
    marks = banners(converged=converged, simulated=any(s["simulated"] for s in summaries))
    unreliable = converged and any(s.get("verdict") == "unreliable" for s in summaries)
    return marks + ["UNRELIABLE: read the warnings before using these numbers."] * unreliable


def _notes(summaries: Sequence[Summary], key: str, said: Sequence[str]) -> list[str]:
    """The key, the caveats, and each warning once, naming its scenarios unless all share it."""
    if any(summary["apparent_survival"] for summary in summaries):
        key += " Survival is apparent: leaving for good counts as death."
    if any(summary["scenario"].get("removals") for summary in summaries):
        key += " Removals are additional to the deaths that survival already includes."
    notes, wanted = [key.strip()], [s for s in summaries if asked(s, "red_list")]
    if assumed := [t for s in wanted if not lacking(s) for t in s["iucn"]["assumptions"]]:
        notes.append(" ".join([NOT_AN_ASSESSMENT, *dict.fromkeys(assumed)]))
    if reasons := dict.fromkeys(filter(None, map(lacking, wanted))):
        notes.append(f"No Red List category is given: {'; '.join(reasons)}.")
    # Of the notes, those of the fit stand beside the fit, and the Red List's is just above.
    for concern in dict.fromkeys(each for s in summaries for each in concerns_of(s)):
        aside = "projection" not in concern.affects or concern.code.startswith("generation")
        if str(concern) not in said and not (concern.severity == "note" and aside):
            names = [s["name"] for s in summaries if concern in concerns_of(s)]
            whose = f" ({'; '.join(names)})" * (len(names) < len(summaries))
            notes.append(f"{'Note' if concern.severity == 'note' else 'Warning'}{whose}: {concern}")
    return [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in notes if note]

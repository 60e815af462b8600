"""A fit in words, for the terminal and the report alike."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from resight._core.concerns import verdict_of
from resight._core.formats import banners, bounds, interval, is_year, listed, when
from resight.inference import convergence
from resight.jollyseber.checks.diagnosis import WEAK_RATIO, bulleted

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

NO_SEPARATE_GROUP = "No separate group of residents was found; a resident threshold would set one."
BOUNDS = ("median", "lower95", "upper95", "lower75", "upper75")
CONVERGED_WITHIN = {
    "clean_rhat": convergence.CLEAN_RHAT,
    "worst_rhat": convergence.WORST_RHAT,
    "least_ess": convergence.LEAST_ESS,
    "most_divergent": convergence.MOST_DIVERGENT,
}
# Each rate's key and style, and the subject whose concerns bear on it.
_RATES = {
    "Apparent survival": ("survival", ".3f", "survival"),
    "Detection": ("detection", ".2f", "abundance"),
    "Recruits per animal": ("recruitment", ".3f", "recruitment"),
    "Growth (lambda)": ("growth", ".3f", "trend"),
}
_LEAST_TURN, _CLEAR_TURN = 3, 0.05  # occasions, and relative change
_FEW_AWAY = 0.05
_OWN_GROUPS = ("all", "present", "resident", "transient", "total")
_PLAIN = ("group", "sex", "site")  # whose levels, as words, need no heading
RATE_NAMES = {
    "detection": "detection",
    "survival": "survival",
    "away_leave": "going away",
    "away_back": "coming back",
}
_LANDMARK_AGES = (0, 1, 5, 10, 20, 30)


def probability(value: float) -> str:
    """Draws cannot show that something is certain."""
    return ">0.99" if value > 0.99 else "<0.01" if value < 0.01 else f"{value:.2f}"


def named_groups(fit: Fit) -> tuple[str, ...]:
    """The known groups and the sites, which the user's data name."""
    return tuple(group for group in fit.groups if group not in _OWN_GROUPS)


def group_heading(fit: Fit, group: str) -> str:
    """``school 2`` for a known group. In this field a transient passes through; ours do not."""
    if group in _OWN_GROUPS:
        return "seldom-seen" if group == "transient" else group
    at_site = group in fit._design.sites
    return _headed("site" if at_site else fit.histories.group_column or "group", group)


def _headed(name: str, level: str) -> str:
    """A level with the name of its factor, unless it speaks for itself."""
    if name == "sex":
        level = {"F": "female", "M": "male"}.get(level, level)
    speaks = level.lower().startswith(name.lower()) or (name in _PLAIN and len(level) > 3)
    return level if speaks else f"{name} {level}"


def term_in_words(term: str) -> str:
    """``school by year (at random)`` for ``(1|school:year)``."""
    term = re.sub(r"^\(1\|(.*)\)$", r"\1 (at random)", term)
    term = re.sub(r"since\(([^()]*)\)", r"\1 (before or after)", term)
    term = re.sub(r"factor\(([^()]*)\)", r"\1", term)
    term = re.sub(r"(?<![^:])trend(?![^:])", "time (as a trend)", term)
    return term.replace(":", " by ").replace("`", "")


def value_in_words(covariate: str, value: Any) -> str:
    """A value of a covariate in `Fit.effects`."""
    if covariate.startswith("since("):
        return f"{'once' if value else 'not'} {covariate[6:-1]}"
    if isinstance(value, str):
        return _headed(term_in_words(covariate), value)
    shown = f"{value:,.0f}" if value >= 10_000 else f"{value:.4g}"
    return f"{'year' if covariate == 'trend' else covariate} {shown}"


def effects_in_words(fit: Fit, *, typeset: bool = False) -> list[dict[str, Any]]:
    """The effects to quote, with their ``rate``, ``label``, ``size`` and ``subject`` of concerns.

    Those of years and ages are told by the rates that they give. Those of entry are a nuisance:
    they only let the animals there at the start differ from later recruits.
    """
    found = []
    for row in fit._summary["parameters"]:
        name, term = row["parameter"], row["term"]
        rate = next((rate for rate in RATE_NAMES if name.startswith(rate)), None)
        by_rates = name == "survival_age_effect" or re.search(r"(^|:)year\[", term)
        if rate and name.endswith("_effect") and not by_rates:
            label, unit = effect_label(fit, rate, name, term)
            width = max(row["upper95"] - row["lower95"], 1e-9)
            style = f"+.{max(0, 1 - math.floor(math.log10(width / 2)))}f"
            size = interval(row, style, typeset=typeset) + unit
            size += ", mostly the prior" * row["prior_driven"]
            subject = "survival" if rate == "survival" else "abundance"
            said = {"rate": RATE_NAMES[rate], "label": label, "size": size, "subject": subject}
            found.append(row | said)
    return found


def effect_label(fit: Fit, rate: str, parameter: str, term: str) -> tuple[str, str]:
    """With the unit that a slope is in."""
    if parameter.endswith(("_group_effect", "_site_effect")):
        levels = fit._design.sites if "site" in parameter else fit._design.known_groups
        level = term.removesuffix(f" vs {levels[0]}")
        return f"{group_heading(fit, level)} vs {group_heading(fit, levels[0])}", ""
    for variable in fit._design.predictors.variables(rate):
        name, levels = variable.name, variable.levels
        if term == name and name.startswith("since("):
            return f"{value_in_words(name, 1)} vs not", ""
        if term == name and not levels:
            return ("time", " per year") if name == "trend" else (name, " per unit")
        for level in levels:
            base = _headed(name, levels[variable.reference])
            term = term.replace(f"{name}[{level}]", f"{_headed(name, level)} vs {base}")
    return term_in_words(term), ""


def shown_groups(fit: Fit) -> list[str]:
    """Without time away, those present are simply all."""
    return [group for group in fit.groups if group != "present" or fit._summary["time_away"]]


def is_weak(fit: Fit, row: Mapping[Any, Any]) -> bool:
    """Whether a row of abundance should be given as its interval alone."""
    return fit.diagnose().weakly_identified and "weakly identified" in row.get("note", "")


def trend_group(fit: Fit) -> str:
    """MARK's conventions miss the animals that were away at the start, so 'all' drifts upward."""
    return "present" if fit._design.as_in_mark else "all"


def trend_in_words(trend: Mapping[str, Any], since: Mapping[str, Any] | None = None) -> str:
    change = trend["change"]
    if since:
        rose = since["change"]["median"] < 0
        return "Numbers rose, and then fell" if rose else "Numbers fell, and then rose"
    said = {
        "Numbers fell": trend["p_decline"] >= 0.95 and change["upper95"] < 0,
        "Numbers rose": change["lower95"] > 0,
        "Numbers probably fell": change["upper75"] < 0,
        "Numbers probably rose": change["lower75"] > 0,
    }
    return next((text for text, holds in said.items() if holds), "No clear trend")


def influx_in_words(trend: Mapping[str, Any]) -> str:
    """What stands for the trend where more animals joined than births can supply."""
    if trend["change"]["median"] > 0:
        return "The catalogue grew, and perhaps not the population"
    return "A wave of newcomers clouds the trend"


def unreliable_for(fit: Fit) -> str:
    """The verdict on a fit with a serious concern, naming what that spoils unless it is all."""
    subjects = ("abundance", "trend", "survival", "recruitment", "projection")
    spoilt = [subject for subject in subjects if verdict_of(fit.concerns, subject) == "unreliable"]
    return f"Unreliable for {listed(spoilt)}" if 0 < len(spoilt) < len(subjects) else "Unreliable"


def change_in_words(trend: Mapping[str, Any], *, typeset: bool = False) -> str:
    """``-36% (-50% to -18%) from 1993 to 2009``."""
    name = "" if is_year(trend["first"]) else "occasion "
    change = interval(trend["change"], "+.0%", typeset=typeset)
    return f"{change} from {name}{trend['first']} to {trend['last']}"


def turn(fit: Fit) -> dict[str, Any] | None:
    """The change since a peak or a trough, where it clearly runs against the whole study's."""
    group = trend_group(fit)
    whole = fit._summary["groups"][group]["trend"]
    medians = fit.abundance(group).set_index("occasion")["median"]
    within = medians.loc[whole["first"] : whole["last"]].iloc[1:-_LEAST_TURN]
    if within.empty:
        return None
    rose = whole["change"]["median"] > 0
    start: Any = within.idxmax() if rose else within.idxmin()
    since = asdict(fit.trend(start, whole["last"], group=group))
    # The extreme was picked for being one, so the interval must do more than exclude zero.
    clear = -since["change"]["upper95"] if rose else since["change"]["lower95"]
    return since if clear > _CLEAR_TURN else None


def moves(fit: Fit) -> dict[str, dict[str, Mapping[str, Any]]]:
    """The chance of each move, by the headings of the sites at its start and its end."""
    found: dict[str, dict[str, Mapping[str, Any]]] = {}
    for row in fit._summary.get("movement", ()):
        start, end = (group_heading(fit, row[key]) for key in ("from_site", "to_site"))
        found.setdefault(start, {})[end] = row
    return found


def has_residents(summary: Mapping[str, Any]) -> bool:
    """Whether residents are well enough known, and few enough, for their figures to say more."""
    residents = summary["groups"].get("resident")
    if not residents or not summary["trend"]:
        return False
    latest = residents["abundance"]
    known = latest["upper95"] < WEAK_RATIO * latest["lower95"]
    return known and latest["median"] < 0.9 * summary["abundance"]["median"]


def has_visitors(summary: Mapping[str, Any]) -> bool:
    """Whether the data show any."""
    return bool(summary["visitors"]) and summary["visitors"]["total"]["lower95"] > 0


def explanations(summary: Mapping[str, Any], yearly: bool) -> dict[str, str]:
    """A paragraph for each subject that the fit has, given `Fit.summary`."""
    occasion, found = "year" if yearly else "occasion", {}
    visitors = summary["visitors"]
    guessed = {row["parameter"] for row in summary["parameters"] if row["prior_driven"]}
    if has_visitors(summary):
        found["Visitors"] = (
            f"On average {interval(visitors['per_occasion'], ',.1f')} of the animals identified in "
            f"each {occasion} were visitors, or IDs made by a missed match. Abundance, rates and "
            "projections leave them out."
        )
        if visitors["stay"]["upper95"] > 0:
            found["Visitors"] += (
                f" Their mean stay is {interval(visitors['mean_stay'], '.1f')} {occasion}s"
                + ", which is mostly the prior" * ("visitors_stay" in guessed)
                + "."
            )
    elif visitors and (most := visitors["per_occasion"]["upper95"]) >= 2:
        found["Visitors"] = (
            f"There is no clear sign of any, but they could be up to {most:,.0f} of the animals "
            f"identified in each {occasion}. Abundance, rates and projections leave them out."
        )
    if floor := summary["detection_floor"]:
        found["Members"] = (
            f"A member, when in the area, has a chance of at least {floor:.0%} of being identified "
            f"in a typical {occasion}."
            + " Animals that are found less often count as visitors."
            * bool(visitors)
        )
    if "resident" in summary["groups"]:
        threshold = summary["resident_threshold"]  # a fit of format 1 may have none
        odds = f"a chance of at least {threshold:.0%}" if threshold else "a far higher chance"
        found["Residents"] = (
            f"A resident is a member with {odds} of being identified "
            f"in a typical {occasion}. The others are seldom-seen members, which Fearnbach et al. "
            "and the saved tables call transients."
        )
    if chance := summary.get("survey_detection"):
        found["Surveys"] = (
            f"A member in the area is identified on an average survey with chance "
            f"{interval(chance, '.3f')}, which is MARK's p."
        )
    if (away := summary["time_away"]) and away["share"]["upper95"] < _FEW_AWAY:
        most = max(away["share"]["upper95"], 0.01)
        found["Time away"] = f"At most {most:.0%} of members are away. Abundance includes them."
    elif away:
        step = "each year" if yearly else "between occasions"
        step = f"in a typical {occasion}" if "by_occasion" in away else step
        robust, leave = "present" in summary["groups"], interval(away["leave"], ".2f")
        gamma = " (MARK's gamma'')" * robust
        chances = {
            "away_leave": f"goes away{gamma} with chance {leave} {step}",
            "away_back": f"stays away (gamma') with chance {interval(away['gamma_prime'], '.2f')}"
            if robust
            else f"comes back with chance {interval(away['back'], '.2f')}",
        }
        said = [
            f"Abundance includes the {interval(away['share'], '.0%')} of members that are away."
        ]
        if guessed >= set(chances) and not robust:
            said.append("How often they go and come back is little more than the prior.")
        else:
            parts = (text + " (mostly the prior)" * (k in guessed) for k, text in chances.items())
            said.append("A member {}, and once away {}.".format(*parts))
        if not robust:
            said.append(f"Only absences of several {occasion}s show; others just lower detection.")
        found["Time away"] = " ".join(said)
    return found


def explain(fit: Fit, result: Mapping[str, Any]) -> dict[str, str]:
    return explanations(result, yearly=bool((fit.histories.intervals >= 0.75).all()))


def describe(fit: Fit) -> str:
    """A fit in full. `!` follows each number that a serious concern affects."""
    result, diagnosis = fit._summary, fit.diagnose()
    lines = [
        *banners(simulated=result["simulated"]),
        repr(fit.histories).splitlines()[0],
        f"Model {result['model']}, seed {fit.seed}. {diagnosis.verdict}",
        "",
        *_table(fit),
    ]
    lines += [
        f"Effect of {row['label']} on logit {row['rate']}: {row['size']}"
        + _mark(fit, row["subject"])
        for row in effects_in_words(fit)
    ]
    lines += [
        f"From {start} to: " + ", ".join(f"{end} {interval(row, '.2f')}" for end, row in to.items())
        for start, to in moves(fit).items()
    ]
    curve = fit.model.survival.age == "siler"
    lines += [
        f"Survival {'at' if curve else 'from'} age {row['from_age']}: {interval(row, '.3f')}"
        + _mark(fit, "survival")
        for row in result.get("survival_by_age", ())
        if not curve or row["from_age"] in _LANDMARK_AGES
    ]
    lines += [textwrap.fill(text, 100) for text in explain(fit, result).values()]
    if fit.model.clusters > 1 and "resident" not in fit.groups:
        lines.append("No separate group of residents was found: there is one detection cluster.")
    if not fit.model.surveys:
        lines.append(
            "Rates are yearly means. The first and last occasions lean on the prior and are left "
            + ("out." if fit.model.tie_ends else "out of them.")
        )
    elif result["time_away"]:
        lines.append("Rates are yearly means. 'present' counts the members that are in the area.")
    if "total" not in fit.groups:
        lines.append("Abundance counts identifiable animals only.")
    if fit.verdict == "unreliable":
        lines.append("! marks a number that a serious concern makes unreliable.")
    if fit.concerns:
        lines += ["", "Concerns", *(bulleted(f"({c.severity}) {c}") for c in fit.concerns)]
    return "\n".join(lines)


def _mark(fit: Fit, subject: str) -> str:
    return " !" * (verdict_of(fit.concerns, subject) == "unreliable")


def _table(fit: Fit) -> list[str]:
    """The groups side by side, three at a time."""
    result, groups = fit._summary, shown_groups(fit)

    def column(group: str) -> dict[str, str]:
        values = result["groups"][group]
        row = values["abundance"]
        count = f"{bounds(row)}, weak" if is_weak(fit, row) else interval(row)
        cells = {
            "Median (95% interval)": group_heading(fit, group),
            "Animals identified": f"{values['animals']:,}" * (group not in ("total", "present")),
            f"Abundance {when(row['occasion'])}": count + _mark(fit, "abundance"),
        }
        if group == "total":  # its rates are those of all
            return cells
        if trend := values["trend"]:
            change, mark = interval(trend["change"], "+.0%"), _mark(fit, "trend")
            cells[f"Change {trend['first']} to {trend['last']}"] = change + mark
            cells["P(decline)"] = probability(trend["p_decline"]) + mark
        for title, (key, style, subject) in _RATES.items():
            if trend or key == "detection":
                cells[title] = interval(values[key], style) + _mark(fit, subject)
        return cells

    lines, columns = [], [column(group) for group in groups]
    for start in range(0, len(columns), 3):
        rows = [[t, *(c.get(t, "") for c in columns[start : start + 3])] for t in columns[0]]
        widths = np.char.str_len(np.array(rows)).max(axis=0)
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows if any(row[1:])]
        lines.append("")
    return lines

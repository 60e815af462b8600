"""A fit in words, for the terminal and the report alike."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from resight._core.concerns import verdict_of
from resight._core.formats import banners, bounds, interval, is_year, listed, when
from resight.inference import convergence
from resight.jollyseber.checks.diagnosis import bulleted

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
_OWN_GROUPS = ("all", "present", "resident", "transient", "total")
_LANDMARK_AGES = (0, 1, 5, 10, 20, 30)


def probability(value: float) -> str:
    """Draws cannot show that something is certain."""
    return ">0.99" if value > 0.99 else "<0.01" if value < 0.01 else f"{value:.2f}"


def named_groups(fit: Fit) -> tuple[str, ...]:
    """The groups that the user's data name."""
    return tuple(group for group in fit.groups if group not in _OWN_GROUPS)


def group_heading(fit: Fit, group: str) -> str:
    """``school 2`` for a known group. In this field a transient passes through; ours do not."""
    if group in _OWN_GROUPS:
        return "seldom-seen" if group == "transient" else group
    column = getattr(fit.histories, "group_column", None) or "group"
    speaks = group.lower().startswith(column.lower()) or (column == "group" and len(group) > 2)
    return group if speaks else f"{column} {group}"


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


def has_residents(summary: Mapping[str, Any]) -> bool:
    """Whether residents are few enough for their figures to add to those of all."""
    residents = summary["groups"].get("resident")
    if not residents or not summary["trend"]:
        return False
    return residents["abundance"]["median"] < 0.9 * summary["abundance"]["median"]


def has_visitors(summary: Mapping[str, Any]) -> bool:
    """Whether the data show any."""
    return bool(summary["visitors"]) and summary["visitors"]["total"]["lower95"] > 0


def explanations(summary: Mapping[str, Any], yearly: bool) -> dict[str, str]:
    """A paragraph for each subject that the fit has, given `Fit.summary`."""
    occasion, found = "year" if yearly else "occasion", {}
    visitors = summary["visitors"]
    if has_visitors(summary):
        found["Visitors"] = (
            f"On average {interval(visitors['per_occasion'], ',.1f')} of the animals identified in "
            f"each {occasion} were visitors, or IDs made by a missed match. Abundance, rates and "
            "projections leave them out."
        )
    elif visitors and (most := visitors["per_occasion"]["upper95"]) >= 1:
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
    if away := summary["time_away"]:
        guessed = {row["parameter"] for row in summary["parameters"] if row["prior_driven"]}
        step = "each year" if yearly else "between occasions"
        chances = {
            "away_leave": f"goes away with chance {interval(away['leave'], '.2f')} {step}",
            "away_back": f"comes back with chance {interval(away['back'], '.2f')}",
        }
        said = [
            f"Abundance includes the {interval(away['share'], '.0%')} of members that are away."
        ]
        if guessed >= set(chances):
            said.append("How often they go and come back is little more than the prior.")
        else:
            parts = (text + " (mostly the prior)" * (k in guessed) for k, text in chances.items())
            said.append("A member {}, and once away {}.".format(*parts))
        said.append(
            f"In MARK's terms, gamma'' is {interval(away['gamma_double_prime'], '.3f')} and gamma' "
            f"(staying away) is {interval(away['gamma_prime'], '.3f')}."
            if "present" in summary["groups"]
            else f"Only absences of several {occasion}s show; shorter ones just lower detection."
        )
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
        f"Effect of {row['term']} on logit {rate}: {interval(row, '+.3g')}"
        + _mark(fit, "survival" if rate == "survival" else "abundance")
        for row in result["parameters"]
        if row["parameter"].endswith("_effect") and row["parameter"] != "survival_age_effect"
        for rate in [row["parameter"].partition("_")[0]]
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

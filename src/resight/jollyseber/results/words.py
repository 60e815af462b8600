"""A fit in words, for the terminal and the report alike."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from resight._core.formats import interval, when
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
_RATES = {
    "Apparent survival": ("survival", ".3f"),
    "Detection": ("detection", ".2f"),
    "Recruits per animal": ("recruitment", ".3f"),
    "Growth (lambda)": ("growth", ".3f"),
}
_LANDMARK_AGES = (0, 1, 5, 10, 20, 30)


def probability(value: float) -> str:
    """Draws cannot show that something is certain."""
    return ">0.99" if value > 0.99 else "<0.01" if value < 0.01 else f"{value:.2f}"


def explanations(summary: Mapping[str, Any], yearly: bool) -> dict[str, str]:
    """A paragraph for each subject that the fit has, given `Fit.summary`."""
    occasion, found = "year" if yearly else "occasion", {}
    if visitors := summary["visitors"]:
        found["Visitors"] = (
            f"On average {interval(visitors['per_occasion'], ',.1f')} of the animals identified in "
            f"each {occasion} were visitors, or IDs made by a missed match. Abundance, rates and "
            "projections leave them out."
        )
    if floor := summary["detection_floor"]:
        found["Members"] = (
            f"A member, when in the area, has a chance of at least {floor:.0%} of being identified "
            f"in a typical {occasion}."
            + " Animals that are found less often count as visitors."
            * bool(visitors)
        )
    elif visitors or summary["time_away"] or "present" in summary["groups"]:
        found["Members"] = "A member is any animal that belongs to the population being estimated."
    if threshold := summary["resident_threshold"]:
        found["Residents"] = (
            f"A resident is a member with a chance of at least {threshold:.0%} of being identified "
            f"in a typical {occasion}. Other members are transients."
        )
    if chance := summary.get("survey_detection"):
        found["Surveys"] = (
            f"A member in the area is identified on an average survey with chance "
            f"{interval(chance, '.3f')}, which is MARK's p."
        )
    if away := summary["time_away"]:
        step = "each year" if yearly else "between occasions"
        found["Time away"] = (
            f"A member in the area goes away with chance {interval(away['leave'], '.2f')} {step}, "
            f"and one that is away comes back with chance {interval(away['back'], '.2f')}. "
            f"Abundance includes the {interval(away['share'], '.0%')} that are away. "
        ) + (
            f"In MARK's terms, gamma'' is {interval(away['gamma_double_prime'], '.3f')} and gamma' "
            f"(staying away) is {interval(away['gamma_prime'], '.3f')}."
            if "present" in summary["groups"]
            else f"Only absences of several {occasion}s show; shorter ones just lower detection."
        )
    return found


def explain(fit: Fit, result: Mapping[str, Any]) -> dict[str, str]:
    return explanations(result, yearly=bool((fit.histories.intervals >= 0.75).all()))


def describe(fit: Fit) -> str:
    result = fit._summary
    diagnosis, groups, change = fit.diagnose(), result["groups"].values(), result["trend"]
    latest = result["abundance"]["occasion"]
    lines = ["SIMULATED DATA: this is not a real population."] * result["simulated"]
    lines += [
        repr(fit.histories),
        f"Model {result['model']}, seed {fit.seed}. {diagnosis.verdict}",
        "",
    ]

    def count(values: Mapping[str, Any]) -> str:
        if "weakly" in values["note"] and diagnosis.weakly_identified:
            return f"{values['lower95']:,.0f} to {values['upper95']:,.0f}, weak"
        return interval(values, ",.0f")

    rows = {
        "Median (95% interval)": list(result["groups"]),
        "Animals identified": [f"{group['animals']:,}" for group in groups],
        f"Abundance {when(latest)}": [count(g["abundance"]) for g in groups],
    }
    if change:
        rows[f"Change {change['first']} to {change['last']}"] = [
            interval(group["trend"]["change"], "+.0%") for group in groups
        ]
        rows["P(decline)"] = [probability(group["trend"]["p_decline"]) for group in groups]
    for title, (key, style) in _RATES.items():
        if change or key == "detection":
            rows[title] = [interval(group[key], style) for group in groups]
    cells = np.array([[name, *values] for name, values in rows.items()])
    widths = np.char.str_len(cells).max(axis=0)
    for start in range(1, cells.shape[1], 3):
        shown = [0, *range(start, min(start + 3, cells.shape[1]))]
        lines += ["  ".join(row[k].ljust(widths[k]) for k in shown).rstrip() for row in cells]
        lines.append("")

    lines += [
        f"Effect of {row['term']} on logit {row['parameter'].partition('_')[0]}: "
        + interval(row, "+.3g")
        for row in result["parameters"]
        if row["parameter"].endswith("_effect") and row["parameter"] != "survival_age_effect"
    ]
    curve = fit.model.survival.age == "siler"
    lines += [
        f"Survival {'at' if curve else 'from'} age {row['from_age']}: {interval(row, '.3f')}"
        for row in result.get("survival_by_age", ())
        if not curve or row["from_age"] in _LANDMARK_AGES
    ]
    lines += [textwrap.fill(text, 100) for text in explain(fit, result).values()]
    if fit.model.clusters > 1 and "resident" not in fit.groups:
        lines.append("No separate group of residents was found: the animals form one cluster.")
    if not fit.model.surveys:
        lines.append(
            "Rates are yearly means. The first and last occasions lean on the prior and are left "
            + ("out." if fit.model.tie_ends else "out of them.")
        )
    elif result["time_away"]:
        lines.append("Rates are yearly means. 'present' counts the members that are in the area.")
    if "total" not in fit.groups:
        lines.append("Abundance counts identifiable animals only.")
    if result["warnings"]:
        lines += ["", "Warnings", *map(bulleted, result["warnings"])]
    return "\n".join(lines)

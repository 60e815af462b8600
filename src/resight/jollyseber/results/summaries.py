"""A fit in brief: as plain values for programs, and as one screen for people."""

import textwrap
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from resight._core.intervals import estimate
from resight.jollyseber import windows
from resight.jollyseber.checks.diagnosis import bulleted
from resight.jollyseber.results import ages, misfit, tables
from resight.jollyseber.results.stored import Stored
from resight.jollyseber.results.words import BOUNDS, explanations, interval, probability
from resight.jollyseber.windows import Label, when

_RATES = {
    "Apparent survival": ("survival", ".3f"),
    "Detection": ("detection", ".2f"),
    "Recruits per animal": ("recruitment", ".3f"),
    "Growth (lambda)": ("growth", ".3f"),
}
_LANDMARK_AGES = (0, 1, 5, 10, 20, 30)
# The quantities whose value, and not just whose variation, a user would quote.
_QUOTED = {
    "survival_logit_mean": "Mean survival",
    "survival_mean": "Mean survival",
    "detection_mean": "Mean detection",
    "detection_logit_mean": "Mean detection",
    "recording": "The chance of recording a death",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Trend:
    """The change in a group's abundance between two occasions.

    Attributes
    ----------
    change, difference
        The relative change (-0.3 is a fall of 30%) and the change in animals, each with
        ``median``, ``lower95``, ``upper95``, ``lower75`` and ``upper75``. The intervals of
        the relative change are the shortest on the log scale.
    p_decline
        The probability that there were fewer animals at ``last`` than at ``first``.
    """

    group: str
    first: Label
    last: Label
    change: dict[str, float]
    difference: dict[str, float]
    p_decline: float
    converged: bool

    def __repr__(self) -> str:
        return (
            f"{self.group} animals, {self.first} to {self.last}: "
            f"{interval(self.change, '+.0%')}, "
            f"P(decline) {probability(self.p_decline)}"
            + ("" if self.converged else " [NOT CONVERGED]")
        )


def trend(fit: Stored, first: Label | None, last: Label | None, group: str) -> Trend:
    a, b = windows.span_between(fit.histories, fit.model, first, last)
    before, after = fit._draws("abundance", group)[:, [a, b]].T
    # The shortest interval of the ratio itself would favour falls, which cannot pass -100%.
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = estimate(np.where(after == before, 0, np.log(after / before)))
    return Trend(
        group=group,
        first=fit.histories.labels[a],
        last=fit.histories.labels[b],
        change={name: float(np.expm1(value)) for name, value in logs.items()},
        difference=estimate(after - before),
        p_decline=float(np.mean(after < before)),
        converged=fit.diagnose().converged,
    )


def doubts(fit: Stored) -> tuple[str, ...]:
    """The diagnosis's warnings, then any misfit, then estimates that the prior drives."""
    found, parameters = [*fit.diagnose().warnings, *misfit.doubts(fit)], tables.parameters(fit)
    for row in parameters[parameters["prior_driven"].astype(bool)].itertuples():
        name = str(row.parameter)
        if name in _QUOTED or name.endswith("_effect"):
            what = _QUOTED.get(name, f"The effect of {row.term} on {name.partition('_')[0]}")
            found.append(f"{what} rests mostly on its prior. Do not quote it as an estimate.")
    return tuple(found)


def summary(fit: Stored, warnings: tuple[str, ...]) -> dict[str, Any]:
    histories, settings = fit.histories, fit._settings
    averages = tables.averages(fit, fit.groups).set_index(["group", "quantity"])
    groups = {}
    for group in fit.groups:
        means: Any = averages.loc[group]
        latest = tables.abundance(fit, [group])
        latest = latest[~latest["note"].str.contains("no survey")].tail(1)
        change = None if fit._design.closed else asdict(trend(fit, None, None, group))
        groups[group] = {
            "animals": int(means["animals"].iloc[0]),
            "abundance": latest[["occasion", *BOUNDS, "note"]].to_dict("records")[0],
            **means[list(BOUNDS)].rename({"abundance": "mean_abundance"}).to_dict("index"),
            "trend": change
            and {k: v for k, v in change.items() if k not in ("group", "converged")},
        }
    marks = ["converged", "simulated"]
    result = asdict(fit.diagnose()) | {
        "warnings": list(dict.fromkeys([*warnings, *histories.warnings])),
        "simulated": histories.simulated,
        "model": fit.model.name,
        "occasions": histories.occasions,
        "detections": int(histories.seen.sum()),
        "clusters": int(fit._node("animals").sizes["cluster"]),
        **groups["all"],
        "groups": groups,
        "visitors": _visitors(fit),
        "time_away": _time_away(fit),
        "detection_floor": fit._design.floor,
        "resident_threshold": settings.get("resident_threshold"),
        "predictive_error": estimate(fit._node("discrepancy")["predictive_error"].values),
        "checks": misfit.checks(fit).drop(columns=marks).to_dict("records"),
        "parameters": tables.parameters(fit).drop(columns=marks).to_dict("records"),
        **{key: settings[key] for key in ("seed", "augmentation", "sampler", "versions")},
    }
    if "total" in fit.groups:
        result["marked_share"] = estimate(fit._draws("marked_share"))
    if fit.model.surveys:
        result["survey_detection"] = estimate(_survey_detection(fit))
    if ages.has_ages(fit):
        result["survival_by_age"] = ages.survival_by_age(fit).to_dict("records")
    return result


def _survey_detection(fit: Stored) -> Any:
    """MARK's p: the chance that a member who is here is identified on one survey, on average."""
    logits, effects = fit._draws("logit_detection"), fit._draws("survey_effects")
    chances = [
        np.average(expit(logits[:, t] + effects[:, j, None]), 1, fit._expected_alive[:, t] + 1e-30)
        for j, t in enumerate(fit._design.survey_occasions)
    ]
    return np.mean(chances, axis=0)


def _visitors(fit: Stored) -> dict[str, Any] | None:
    if "visitors" not in fit._node("posterior"):
        return None
    counts = fit._draws("visitors")[:, fit.histories.surveyed]
    return {
        "per_occasion": estimate(counts.mean(axis=1)),
        "total": estimate(counts.sum(axis=1)),
        "animals": int(np.sum(tables.kinds(fit) == "visitor")),
    }


def _time_away(fit: Stored) -> dict[str, Any] | None:
    if "away_leave" not in fit._node("posterior"):
        return None
    leave, back = fit._draws("away_leave"), fit._draws("away_back")
    chances = {"leave": leave, "back": back, "share": leave / (leave + back)}
    chances |= {"gamma_double_prime": leave, "gamma_prime": 1 - back}
    return {name: estimate(draws) for name, draws in chances.items()}


def explain(fit: Stored, result: Mapping[str, Any]) -> dict[str, str]:
    return explanations(result, yearly=bool((fit.histories.intervals >= 0.75).all()))


def describe(fit: Stored, result: Mapping[str, Any]) -> str:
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

"""A fit in brief, as plain values for programs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from resight._core.concerns import Concern, summarised
from resight._core.formats import interval
from resight._core.intervals import estimate
from resight.jollyseber import windows
from resight.jollyseber.results import ages, effects, misfit, tables
from resight.jollyseber.results.words import BOUNDS, RATE_NAMES, effect_label, probability
from resight.jollyseber.windows import Label

if TYPE_CHECKING:
    from resight.jollyseber.results.fitted import Fit

# The quantities whose value, and not just whose variation, a user would quote.
_QUOTED = {
    "survival_logit_mean": "survival",
    "survival_mean": "survival",
    "detection_mean": "detection",
    "detection_logit_mean": "detection",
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
    verdict
        That of the fit, from the concerns that affect its trend.
    """

    group: str
    first: Label
    last: Label
    change: dict[str, float]
    difference: dict[str, float]
    p_decline: float
    converged: bool
    verdict: str = "sound"

    def __repr__(self) -> str:
        return (
            f"{self.group} animals, {self.first} to {self.last}: "
            f"{interval(self.change, '+.0%')}, "
            f"P(decline) {probability(self.p_decline)}"
            + (
                " [UNRELIABLE]" * (self.verdict == "unreliable")
                if self.converged
                else " [NOT CONVERGED]"
            )
        )


def trend(fit: Fit, first: Label | None, last: Label | None, group: str) -> Trend:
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
        converged=fit._convergence.converged,
    )


def trend_record(
    fit: Fit, first: Label | None = None, last: Label | None = None, group: str = "all"
) -> dict[str, Any]:
    found = asdict(trend(fit, first, last, group))
    return {name: found[name] for name in ("first", "last", "change", "difference", "p_decline")}


def prior_driven(fit: Fit) -> Iterator[Concern]:
    """Estimates that a user would quote, though the data barely moved them from their priors."""
    table, terms = tables.parameters(fit), []
    for row in table[table["prior_driven"].astype(bool)].itertuples():
        name = str(row.parameter)
        if rate := _QUOTED.get(name):
            yield Concern(
                f"{rate}_prior_driven",
                "moderate",
                ("survival" if rate == "survival" else "abundance", "projection"),
                f"Mean {rate} rests mostly on its prior.",
                "Do not quote it as an estimate.",
            )
        elif name.endswith("_effect") and not name.startswith("entry"):
            rate = next(rate for rate in RATE_NAMES if name.startswith(rate))
            label = effect_label(fit, rate, name, str(row.term))[0]
            terms.append(f"the effect of {label} on {RATE_NAMES[rate]}")
        elif name == "recording":
            terms.append("the chance of recording a death")
    if terms:
        text = f"The prior mostly decides {'; '.join(terms)}."
        remedy = f"Do not quote {'these' if len(terms) > 1 else 'it'}."
        yield Concern("effects_prior_driven", "note", (), text, remedy)


def summary(fit: Fit) -> dict[str, Any]:
    histories, settings = fit.histories, fit._settings
    averages = tables.averages(fit, fit.groups).set_index(["group", "quantity"])
    groups = {}
    for group in fit.groups:
        means: Any = averages.loc[group]
        latest = tables.abundance(fit, [group])
        latest = latest[~latest["note"].str.contains("no survey")].tail(1)
        groups[group] = {
            "animals": int(means["animals"].iloc[0]),
            "abundance": latest[["occasion", *BOUNDS, "note"]].to_dict("records")[0],
            **means[list(BOUNDS)].rename({"abundance": "mean_abundance"}).to_dict("index"),
            "trend": None if fit._design.closed else trend_record(fit, group=group),
        }
    marks = ["converged", "simulated"]
    result = fit.diagnose()._flags() | {
        **summarised(fit.concerns),
        "simulated": histories.simulated,
        "model": fit.model.name,
        "terms": effects.terms(fit),
        "occasions": histories.occasions,
        "detections": int(histories.seen.sum()),
        "clusters": int(fit._node("animals").sizes["cluster"]),
        **groups["all"],
        "groups": groups,
        "influx": fit._influx,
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
        result["survey_detection"] = estimate(effects.survey_detection(fit))
    if fit._design.sites:
        result["movement"] = tables.movement(fit).drop(columns=marks).to_dict("records")
    if ages.has_ages(fit):
        result["survival_by_age"] = ages.survival_by_age(fit).to_dict("records")
    return result


def _visitors(fit: Fit) -> dict[str, Any] | None:
    if "visitors" not in fit._node("posterior"):
        return None
    counts = fit._draws("visitors")[:, fit.histories.surveyed]
    stay = fit._draws("visitor_stay") if fit._design.has_stays else np.zeros(1)
    return {
        "per_occasion": estimate(counts.mean(axis=1)),
        "total": estimate(fit._visitors_ever),
        "stay": estimate(stay),
        "mean_stay": estimate(1 / (1 - stay)),  # in occasions
        "animals": int(np.sum(tables.kinds(fit) == "visitor")),
    }


def _time_away(fit: Fit) -> dict[str, Any] | None:
    if "away_leave" not in fit._node("posterior"):
        return None
    leave, back = fit._draws("away_leave"), fit._draws("away_back")
    chances = {"leave": leave, "back": back, "share": leave / (leave + back)}
    chances |= {"gamma_double_prime": leave, "gamma_prime": 1 - back}
    found: dict[str, Any] = {name: estimate(draws) for name, draws in chances.items()}
    if "yearly_leave" in fit._node("components"):
        leave, back = fit._draws("yearly_leave"), fit._draws("yearly_back")
        found["by_occasion"] = [
            {"occasion": label, "leave": estimate(leave[:, t]), "back": estimate(back[:, t])}
            for t, label in enumerate(fit.histories.labels)
            if t
        ]
    return found

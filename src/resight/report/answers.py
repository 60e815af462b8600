"""The answers that open the report, in plain words. Their tone comes from the concerns alone."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from resight._core.concerns import Concern, ranked, verdict_of
from resight._core.formats import chance, listed, when
from resight.jollyseber.results.words import (
    change_in_words,
    has_residents,
    influx_in_words,
    is_weak,
    trend_group,
    trend_in_words,
    turn,
    unreliable_for,
)
from resight.report.words import bounds, count, group_name, interval, number, why_not_projected
from resight.viability.display import asked

if TYPE_CHECKING:
    from resight.jollyseber import Fit
    from resight.viability import Projection
    from resight.viability.limits import PotentialRemoval

type Summary = Mapping[str, Any]
type Said = tuple[str, str]  # a headline and its detail

NO_ANSWER = "No reliable answer"
TONES = {"sound": "plain", "caution": "caution", "unreliable": "failed"}


@dataclass(frozen=True)
class Answer:
    """A question and its answer. ``tone`` is ``plain``, ``caution`` or ``failed``."""

    key: str
    question: str
    headline: str
    detail: str
    tone: str = "plain"


def answers(
    fit: Fit,
    summary: Summary,
    projections: Sequence[Projection],
    pbr: PotentialRemoval | None = None,
) -> list[Answer]:
    def answer(key: str, question: str, said: Said, verdict: str) -> Answer:
        if not summary["converged"]:
            said = NO_ANSWER, "The figures further down are for diagnosis only."
        return Answer(key, question, *said, TONES[verdict])

    def of(subject: str) -> str:
        return verdict_of(fit.concerns, subject)

    risk = projections[0].summary() if projections else None
    ahead = verdict_of(projections[0].concerns, "projection") if projections else "sound"
    if risk and risk["group"] is None and ahead == "sound":
        ahead = "caution"
    found = [
        answer("abundance", "How many animals?", _abundance(fit, summary), of("abundance")),
        answer("trend", "What is the trend?", _trend(fit, summary), of("trend")),
        answer("risk", "What lies ahead?", _risk(fit, projections), ahead),
        Answer("trust", "Can the fit be trusted?", *_trust(fit), TONES[fit.verdict]),
    ]
    if summary["trend"]:
        said = _survival(fit, summary)
        found.append(answer("survival", "How well do they survive?", said, of("survival")))
    if limit := limit_of(projections, pbr):
        found.append(answer("pbr", "How many may be taken?", _pbr(fit, limit), of("abundance")))
    return found


def all_concerns(fit: Fit, projections: Iterable[Projection]) -> tuple[Concern, ...]:
    """Those of the fit, and those that its projections add.

    Of a projection that is not shown, they are only the reasons why.
    """
    known = {concern.code for concern in fit.concerns}
    added = (
        concern
        for projection in projections
        for concern in projection.concerns
        if concern.code not in known and (concern.severity == "serious" or is_shown(projection))
        if not concern.code.startswith("generation") or asked(projection.summary(), "red_list")
    )
    return ranked(fit.concerns, added)


def is_shown(projection: Projection) -> bool:
    """An outlook that nobody asked for is left out, and not just marked, if it is unreliable."""
    unreliable = verdict_of(projection.concerns, "projection") == "unreliable"
    return asked(projection.summary(), "years") or not unreliable


def limit_of(projections: Sequence[Projection], pbr: PotentialRemoval | None) -> Summary | None:
    """The PBR to open with: that which was given, or else the first scenario's."""
    if pbr:
        return {name: value for name, value in vars(pbr).items() if name != "concerns"}
    return projections[0].summary()["pbr"] if projections else None


def end_of(risk: Summary) -> Summary:
    """A projection's last year if that was asked for, and otherwise its outlook."""
    return {**risk, "animals": risk["final"]} if asked(risk, "years") else risk["outlook"]


def remedy_in_prose(concern: Concern) -> str:
    """The remedy, unless it is an option or a setting that only the analyst can use."""
    return (
        ""
        if any(sign in concern._remedy for sign in ("--", "_", " = ", "scenario"))
        else concern.remedy
    )


def _trust(fit: Fit) -> Said:
    if fit.verdict == "sound":
        return "Sound: it passed its checks", (
            "The computation converged, and studies simulated from the model resemble this one. "
            "No check can rule out misidentified animals, or a range that shifted away from the "
            "surveys."
        )
    worst = fit.concerns[0]
    detail = f"{worst.text} {remedy_in_prose(worst)}".strip()
    if not fit.diagnose().converged:
        return "Unreliable: it did not converge", detail
    return ("Only with caution" if fit.verdict == "caution" else unreliable_for(fit)), detail


def _abundance(fit: Fit, summary: Summary) -> Said:
    groups = summary["groups"]
    group = "total" if "total" in groups else "all"
    latest = groups[group]["abundance"]
    then = when(latest["occasion"])
    if weak := is_weak(fit, latest):
        headline = f"Roughly {bounds(latest)} {then}"
        detail = ["That is a 95% interval: the sightings say too little for a single number."]
    else:
        headline = f"About {number(latest['median'])} {then}"
        detail = [f"The 95% interval is {bounds(latest)}."]
    headline += ", or far fewer" * summary["passing_through"]
    headline += ", or more" * summary["augmentation_reached"]
    if group == "total":
        identifiable = count(fit, summary["abundance"])
        detail.append(f"It includes unmarked animals; identifiable ones number {identifiable}.")
    else:
        detail.append("Only identifiable animals are counted.")
    detail += _who_counts(fit, summary)
    if "may run high" in latest["note"]:
        detail.append("The last years may run high, since some newcomers may yet leave.")
    table = fit.abundance(group)
    firm = table[~table["note"].str.contains("end of study|no survey")].to_dict("records")
    if firm and not weak and _width(latest) > 1.25 * _width(firm[-1]):
        detail.append(
            f"The last survey is the least certain; {when(firm[-1]['occasion'])} there were "
            f"{count(fit, firm[-1])}."
        )
    if has_residents(summary):
        residents = count(fit, groups["resident"]["abundance"])
        detail.append(f"Residents, the animals seen most often, numbered {residents} {then}.")
    return headline, " ".join(detail)


def _width(row: Mapping[Any, Any]) -> float:
    return row["upper95"] - row["lower95"]


def _who_counts(fit: Fit, summary: Summary) -> list[str]:
    if why_not_projected(fit.histories):
        return ["They are those that were in the area, visitors included."]
    if not summary["time_away"]:
        return ["Visitors are left out."] * bool(summary["visitors"])
    but = ", but visitors are left out" * bool(summary["visitors"])
    sentences = [f"Members that are away for a time are included{but}."]
    if fit.model.surveys:
        present = count(fit, summary["groups"]["present"]["abundance"])
        sentences.append(f"Those in the area numbered {present}.")
    return sentences


def _trend(fit: Fit, summary: Summary) -> Said:
    group = trend_group(fit)
    if not (trend := (summary if group == "all" else summary["groups"][group])["trend"]):
        return "None can be estimated", "One occasion shows abundance, but no change in it."
    change, since = partial(change_in_words, typeset=True), turn(fit)
    if influx := summary["influx"]:
        headline = influx_in_words(trend)
        detail = f"The change was {change(trend)}, but more animals joined than births can supply."
        if steady := influx["trend"]:
            detail += f" The longest stretch without that is a safer guide: {change(steady)}."
    else:
        headline = trend_in_words(trend, since)
        decline = f", and the chance that it was a decline is {chance(trend['p_decline'])}"
        detail = f"The change was {change(trend)}{decline * (not since)}."
        detail += " This does not show that numbers are stable." * (headline == "No clear trend")
        if group == "present" or why_not_projected(fit.histories):
            headline += " in the area"
            detail += " It is of the animals in the area, and may show only that some moved."
        headline += ", on weak evidence" * summary["weakly_identified"]
        if has_residents(summary):
            theirs = summary["groups"]["resident"]["trend"]["change"]
            detail += f" For residents it was {interval(theirs, '+.0%')}."
    if since:
        detail += f" In the later years the change was {change(since)}."
    return headline, detail


def _survival(fit: Fit, summary: Summary) -> Said:
    survival = summary["survival"]
    meaning = (
        "It is the chance of being in the area again, as an absence looks like a death."
        if why_not_projected(fit.histories)
        else "An animal that leaves for good counts as dead, so true survival may be higher."
    )
    style = ".1%" if survival["upper95"] - survival["lower95"] < 0.1 else ".0%"
    return (
        f"About {number(survival['median'], style)} a year",
        f"The 95% interval is {bounds(survival, style)}. {meaning}",
    )


def _own(fit: Fit, projections: Sequence[Projection]) -> list[Concern]:
    """What is raised against the first projection, and not against the fit."""
    added = (c for c in all_concerns(fit, projections[:1]) if c not in fit.concerns)
    return [concern for concern in added if concern.severity != "note"]


def told_in_answers(fit: Fit, projections: Sequence[Projection]) -> set[str]:
    """The codes of the concerns that the opening answers state."""
    told = [*fit.concerns[: fit.verdict != "sound"], *_own(fit, projections)[:1]]
    return {concern.code for concern in told[: None if fit.diagnose().converged else 1]}


def _risk(fit: Fit, projections: Sequence[Projection]) -> Said:
    if not projections:
        reason = why_not_projected(fit.histories)
        return "Not projected", reason or "This report covers the years of the study only."
    first, own = projections[0], _own(fit, projections)
    if verdict_of(first.concerns, "projection") == "unreliable":
        serious = [c.text for c in own if c.severity == "serious"]
        return NO_ANSWER, serious[0] if serious else "A projection would compound the fault above."

    risk = first.summary()
    end = end_of(risk)
    headline = f"{chance(end['p_decline']).capitalize()} chance of decline in {end['years']} years"
    numbers = bounds if fit.diagnose().weakly_identified and risk["group"] else interval
    detail = (
        ("Under the first scenario below" if asked(risk, "years") else "If the study's rates go on")
        + f", {group_name(fit, risk['group'])} would number {numbers(end['animals'])}"
        + (f" in {risk['first_year'] + end['years']}." if risk["dated"] else " by then.")
    )
    if asked(risk, "years"):
        detail += (
            f" The chance of losing at least half is {chance(risk['p_decline_50'])}, and of "
            f"falling to {risk['quasi_extinction']:,g} animals or fewer "
            f"{chance(risk['p_quasi_extinction'])}."
        )
    if later := risk.get("later_years"):
        window = "{} to {}".format(*later["scenario"]["window"])
        headline += f", or {chance(end_of(later)['p_decline'])} at the rates of {window}"
        detail += f" The later rates give {numbers(end_of(later)['animals'])}."
    if risk["group"] is None:
        headline += ", on assumed rates"
        detail += " The scenario states its own rates, and uses no estimate from this study."
    return headline, " ".join([detail, *[c.text for c in own[:1]]])


def _pbr(fit: Fit, pbr: Summary) -> Said:
    headline = f"PBR is {number(pbr['limit'], '.2g' if pbr['limit'] < 10 else ',.0f')} a year"
    whose = group_name(fit, pbr.get("group") or "all")
    rule = [
        f"a minimum abundance of {number(pbr['minimum_abundance'])} ({whose})",
        f"a greatest growth rate of {pbr['max_growth']:g}",
        f"a recovery factor of {pbr['recovery_factor']:g}",
    ]
    detail = f"Potential Biological Removal covers all human causes. It rests on {listed(rule)}."
    if (takes := pbr.get("takes")) is not None:
        headline += (
            f", and takes of {takes:,g} are {'above' if takes > pbr['limit'] else 'within'} it"
        )
        detail += (
            " The chance that the takes exceed the limit at the true abundance is "
            f"{chance(pbr['p_takes_exceed'])}."
        )
    return headline, detail

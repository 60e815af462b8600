"""The answer on one screen: what ``run``, ``fit`` and ``report`` print unless asked for more."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from resight._core.concerns import NOT_CONVERGED, Concern, verdict_of
from resight._core.formats import banners, bounds, chance, counted, interval, span, when
from resight.jollyseber.results import words
from resight.report.answers import NO_ANSWER, all_concerns, end_of, is_shown, limit_of
from resight.report.words import group_name, why_not_projected
from resight.viability import Projection
from resight.viability.display import asked, criteria
from resight.viability.iucn import lacking
from resight.viability.limits import PotentialRemoval, limit_in_words, pbr_in_words

if TYPE_CHECKING:
    from resight import Fit

type Row = tuple[str, str, bool]  # a label, its answer, and whether a serious concern affects that

_WIDTH, _MOST_CONCERNS, _MOST_EFFECTS = 100, 3, 3
_TIE = "\N{NO-BREAK SPACE}"
_LINES = 23  # and two more say where the files are


def in_brief(
    fit: Fit, projections: Sequence[Projection] = (), pbr: PotentialRemoval | None = None
) -> str:
    histories, concerns = fit.histories, all_concerns(fit, projections)
    lines = banners(converged=fit.diagnose().converged, simulated=histories.simulated)
    dates = f" ({span(histories.labels)})" * (histories.labels[0] != 1)
    study = f"{histories.animals:,} animals on {counted(histories.occasions, 'occasion')}{dates}"
    lines += [f"{study}. Model {fit.model.name}, seed {fit.seed}. Ranges are 95% intervals.", ""]
    rows = [("Verdict", _verdict(fit, concerns), False)]
    if fit.diagnose().converged:
        rows += [*_estimates(fit), *_asked_of_the_model(fit), *_ahead(fit, projections)]
        if limit := limit_of(projections, pbr):
            rows += [(*row, _spoilt(fit, "abundance")) for row in pbr_in_words(limit).items()]
    indent = min(max(len(label) for label, *_ in rows), 30) + 2
    for label, text, spoilt in rows:
        lines.append(_wrapped(f"{label}  ".ljust(indent), text + " [unreliable]" * spoilt))
    room = _LINES - len("\n".join(lines).splitlines())
    return "\n".join([*lines, *_worst(concerns, room, fit.diagnose().converged)])


def _spoilt(result: Fit | Projection, subject: str) -> bool:
    return verdict_of(result.concerns, subject) == "unreliable"


def _wrapped(start: str, text: str) -> str:
    """An estimate stays on one line with its interval."""
    text = re.sub(r" \(\S+ to \S+\)", lambda found: found[0].replace(" ", _TIE), text)
    indents: dict[str, Any] = {"initial_indent": start, "subsequent_indent": " " * len(start)}
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, **indents).replace(_TIE, " ")


def _verdict(fit: Fit, concerns: Sequence[Concern]) -> str:
    if fit.verdict == "unreliable":
        return f"{words.unreliable_for(fit)}."
    if fit.verdict == "caution":
        return "Caution: quote these numbers only with the concerns below."
    but = ", but the projection has concerns of its own" * (verdict_of(concerns) != "sound")
    return f"Sound: the fit passed its checks{but}."


def _estimates(fit: Fit) -> Iterator[Row]:
    summary = fit.summary()
    groups = summary["groups"]

    def count(group: str) -> str:
        row = groups[group]["abundance"]
        return f"roughly {bounds(row)}" if words.is_weak(fit, row) else interval(row)

    then = when(summary["abundance"]["occasion"])
    yield "Abundance", f"{count('all')} identifiable animals {then}", _spoilt(fit, "abundance")
    parts = {
        "total": "with the unmarked" * ("total" in groups),
        "resident": "residents" * words.has_residents(summary),
        "present": "in the area" * ("present" in words.shown_groups(fit)),
    } | {group: words.group_heading(fit, group) for group in words.named_groups(fit)}
    if others := [
        f"{name}: {count(group)}".replace(" ", _TIE) for group, name in parts.items() if name
    ]:
        yield "", "; ".join(others), _spoilt(fit, "abundance")
    if words.has_visitors(summary):
        visitors = summary["visitors"]
        unit = "year" if (fit.histories.intervals == 1).all() else "occasion"
        said = f"left out: {interval(visitors['per_occasion'])} visitors seen each {unit}"
        stay = f", who stay {interval(visitors['mean_stay'], '.1f')} {unit}s"
        yield "", said + stay * (visitors["stay"]["upper95"] > 0), _spoilt(fit, "abundance")
    if not summary["trend"]:
        return

    group, since, spoilt = words.trend_group(fit), words.turn(fit), _spoilt(fit, "trend")
    trend = groups[group]["trend"]
    change = words.change_in_words(trend)
    if summary["influx"]:
        yield "Trend", f"{words.influx_in_words(trend)}: {change}", spoilt
    else:
        said = words.trend_in_words(trend, since) + " in the area" * (group == "present")
        said += ", on weak evidence" * summary["weakly_identified"]
        decline = f"; chance of a decline {chance(trend['p_decline'])}" * (not since)
        yield "Trend", f"{said}: {change}{decline}", spoilt
    if since:
        rest = (concern for concern in fit.concerns if concern.code != "growing_catalogue")
        spoilt = verdict_of(rest, "trend") == "unreliable"
        yield ("", f"in the later years: {words.change_in_words(since)}", spoilt)
    lost = "an absence" if why_not_projected(fit.histories) else "leaving for good"
    survival = interval(summary["survival"], ".3f")
    yield "Survival", f"{survival} a year; {lost} counts as death", _spoilt(fit, "survival")


def _asked_of_the_model(fit: Fit) -> Iterator[Row]:
    if moves := words.moves(fit):
        stays = "; ".join(f"{site} {interval(to[site], '.2f')}" for site, to in moves.items())
        yield "Staying", stays, _spoilt(fit, "abundance")
    # The clearest, in the order of the model.
    effects = words.effects_in_words(fit)
    clearest = sorted(effects, key=lambda row: -abs(row["p_positive"] - 0.5))[:_MOST_EFFECTS]
    for k, row in enumerate((row for row in effects if row in clearest), 1):
        said = f"{row['label']}, on logit {row['rate']}: {row['size']}"
        rest = f"; {len(effects) - k} more in the report" * (k == len(clearest) < len(effects))
        yield "Effects" * (k == 1), said + rest, _spoilt(fit, row["subject"])


def _ahead(fit: Fit, projections: Sequence[Projection]) -> Iterator[Row]:
    for projection in projections:
        risk = projection.summary()
        spoilt = _spoilt(projection, "projection")
        label = risk["name"] if asked(risk, "years") or len(projections) > 1 else "Outlook"
        if not is_shown(projection):
            yield label, NO_ANSWER, False
            continue
        yield label, _outlook(fit, risk), spoilt
        if later := risk.get("later_years"):
            window = "{} to {}".format(*later["scenario"]["window"])
            yield "", f"at the rates of {window}: {_outlook(fit, later)}", spoilt
        if asked(risk, "red_list") and not lacking(risk):
            met = (f"{k} {name.removeprefix(k).strip()}" for k, (name, _) in criteria(risk).items())
            yield "", f"Red List criteria: {'; '.join(met)}", False
        if limit := risk["bycatch_limit"]:
            yield "Bycatch limit", limit_in_words(limit), spoilt
    reasons = (lacking(s) for s in map(Projection.summary, projections) if asked(s, "red_list"))
    for reason in dict.fromkeys(filter(None, reasons)):
        yield "Red List", f"No category, as {reason}", False


def _outlook(fit: Fit, risk: Mapping[str, Any]) -> str:
    end = end_of(risk)
    weak = fit.diagnose().weakly_identified and risk["group"]
    whose = "animals" if risk["group"] in (None, "all") else group_name(fit, risk["group"])
    return (
        (f"roughly {bounds(end['animals'])}" if weak else interval(end["animals"]))
        + f" {whose.removeprefix('all ').removeprefix('the ')} in "
        + (f"{risk['first_year'] + end['years']}" if risk["dated"] else f"{end['years']} years")
        + f"; chance of a decline {chance(end['p_decline'])}"
        + f"; goal {'met' if risk['goal']['met'] else 'missed'}" * asked(risk, "goal")
    )


def _worst(concerns: Sequence[Concern], room: int, converged: bool) -> list[str]:
    """Lesser faults of the data are what ``check`` shows, so they are listed only if alone."""
    raised = [concern for concern in concerns if concern.severity != "note"]
    fresh = [c for c in raised if c.severity == "serious" or "data" not in c.affects]
    # Without convergence, the other concerns rest on bad draws.
    failed = [c for c in raised if c.code == NOT_CONVERGED and not converged]
    shown = (failed or fresh or raised)[:_MOST_CONCERNS]
    lines = [_wrapped("- ", f"{'Serious: ' * (c.severity == 'serious')}{c}") for c in shown]
    while lines[1:] and len("\n".join(lines).splitlines()) + (len(lines) < len(raised)) >= room:
        lines.pop()
    if rest := len(raised) - len(lines):
        lines.append(f"- And {counted(rest, 'more concern')}, in the report and summary.json.")
    return ["", *lines] if lines else []

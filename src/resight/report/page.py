"""Filling the report's templates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jinja2
from markupsafe import escape

from resight._core.errors import InputError
from resight._core.files import PathLike, write_text
from resight.demography.cycle import QUANTITIES, SOURCES
from resight.jollyseber import Fit
from resight.jollyseber.results import misfit, tables
from resight.jollyseber.results.words import CONVERGED_WITHIN, explain
from resight.plots.ages import oldest_known_age
from resight.plots.occasions import Occasions
from resight.report import figures, methods, words
from resight.report.answers import allowed_for, answers
from resight.viability import Projection
from resight.viability.display import NOT_AN_ASSESSMENT, criteria
from resight.viability.limits import counted_in_words, limit_in_words

_MOST_LISTED_ANIMALS = 1000


def write_report(
    fit: Fit, path: PathLike, *, projections: Projection | Iterable[Projection] = ()
) -> None:
    """Write one HTML file that works offline, on a phone and in print.

    It opens with abundance, trend, risk and the diagnosis in plain words, and goes on to the data,
    estimates, checks, projections, assumptions and methods.

    Parameters
    ----------
    fit
        What `resight.fit` or `resight.load` returns.
    path
        The file to write. An earlier one is replaced only once the new one is whole.
    projections
        Results of `resight.project`. The first gives the risk that the report opens with.
    """
    chosen = list(projections) if isinstance(projections, Iterable) else [projections]
    if not isinstance(fit, Fit):
        raise InputError(f"A report needs a fit, not {type(fit).__name__}. See resight.load.")
    if not all(isinstance(projection, Projection) for projection in chosen):
        raise InputError("projections must hold results of resight.project.")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("resight.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("number", "interval", "bounds", "count", "chance", "p_value"):
        environment.filters[name] = partial(_unbroken, getattr(words, name))
    page = environment.get_template("report.html").render(_context(fit, chosen))
    write_text(_without_folders(page, fit), path)


def _without_folders(page: str, fit: Fit) -> str:
    """The report is sent to others, so name each data file without the folders above it."""
    for source in sorted(fit.histories.provenance.columns, key=len, reverse=True):
        page = page.replace(escape(source), escape(re.split(r"[/\\]", source)[-1]))
    return page


def _unbroken(write: Callable[..., str], *arguments: Any) -> str:
    """Let a narrow table wrap before an interval, but not within it."""
    return write(*arguments).replace(" to ", "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}")


def _context(fit: Fit, projections: list[Projection]) -> dict[str, Any]:
    summary, histories = fit.summary(), fit.histories
    occasions = Occasions(histories.labels)
    shown = [each for chosen in projections for each in (chosen, chosen.later_years) if each]
    scenarios = [_scenario(each.summary()) for each in shown]
    paragraph = methods.paragraph(fit, summary, projections)
    animals = fit.animals().sort_values("years_seen", ascending=False, kind="stable")
    animals = animals.head(_MOST_LISTED_ANIMALS)
    rates = fit.rates("all").set_index(["quantity", "to"]).to_dict("index")
    return {
        "fit": summary,
        "data": histories.summary(),
        "unit": occasions.unit,
        "labels": words.span(histories.labels),
        "on": words.preposition(occasions),
        "clustered": fit.model.clusters > 1,
        "model": fit.model,
        "short": bool(words.why_not_projected(histories)),
        "meanings": explain(fit, summary),
        "kinds": Counter(tables.kinds(fit).tolist()),
        "visitors": fit.visitors().set_index("occasion").to_dict("index")
        if summary["visitors"]
        else {},
        "oldest": oldest_known_age(fit) if "survival_by_age" in summary else None,
        "allowed_for": allowed_for(fit),
        "answers": answers(fit, summary, projections),
        "warnings": _once(summary["warnings"], scenarios, "warnings"),
        "abundance": {
            group: fit.abundance(group).set_index("occasion").to_dict("index")
            for group in fit.groups
        },
        "rates": rates,
        "animals": animals.assign(p_alive=animals[f"p_alive_{histories.labels[-1]}"])
        .filter(regex="^(?!p_alive_)")
        .to_dict("records"),
        "limits": {
            **CONVERGED_WITHIN,
            "misfit": misfit.threshold(fit.checks()),
        },
        "scenarios": scenarios,
        "projection_assumptions": _once([], scenarios, "assumptions"),
        "iucn_assumptions": _once([], scenarios, "iucn_assumptions"),
        "cycles": _cycles(shown),
        "quantities": QUANTITIES,
        "sources": SOURCES,
        "not_an_assessment": NOT_AN_ASSESSMENT,
        "figures": {
            "data": figures.of_data(fit),
            "estimates": figures.of_estimates(fit, summary),
            "checks": figures.of_checks(fit, summary),
            "groups": figures.of_groups(fit, summary),
            "ages": figures.of_ages(fit, summary),
            "projections": figures.of_projections(shown),
        },
        "methods": paragraph,
        "priors": methods.priors(fit),
        "references": methods.references(paragraph),
    }


def _scenario(summary: dict[str, Any]) -> dict[str, Any]:
    """A projection's summary, with the words that the templates cannot make."""
    limit = summary["bycatch_limit"]
    return summary | {
        "bycatch_limit": limit and limit_in_words(limit),
        "pbr_counts": counted_in_words(summary["pbr"] or {}),
        "criteria": criteria(summary),
        "iucn_assumptions": summary.get("iucn", {}).get("assumptions", []),
    }


def _cycles(projections: list[Projection]) -> list[dict[str, Any]]:
    """Each different life cycle, with its diagram and the scenarios that share it."""
    found: dict[str, dict[str, Any]] = {}
    for projection in projections:
        if cycle := projection.summary().get("life_cycle"):
            if (key := repr(cycle)) not in found:
                rates = {row["quantity"]: row for row in cycle["rates"]}
                picture = figures.of_life_cycle(projection)
                found[key] = {"rates": rates, "picture": picture, "names": []}
            found[key]["names"].append(projection.name)
    return list(found.values())


def _once(general: list[str], scenarios: list[dict[str, Any]], key: str) -> list[str]:
    """Each statement once, with the names of its scenarios unless it holds for them all."""
    statements = dict.fromkeys(general, "")
    for text in (text for scenario in scenarios for text in scenario[key]):
        names = [scenario["name"] for scenario in scenarios if text in scenario[key]]
        statements.setdefault(text, f" ({'; '.join(names)})" * (len(names) < len(scenarios)))
    return [text + names for text, names in statements.items()]

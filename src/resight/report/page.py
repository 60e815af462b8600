"""Filling the report's templates."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import batched
from typing import Any

import jinja2
import numpy as np
from markupsafe import escape

from resight._core import formats
from resight._core.concerns import SUBJECTS, Concern, verdict_of
from resight._core.errors import InputError
from resight._core.files import PathLike, write_text
from resight.demography.cycle import QUANTITIES, SOURCES
from resight.jollyseber import Fit, compare
from resight.jollyseber.results import ages, misfit, tables
from resight.jollyseber.results import words as of_fit
from resight.plots.ages import oldest_known_age
from resight.plots.occasions import Occasions
from resight.plots.viability import heading
from resight.report import figures, methods, words
from resight.report.answers import (
    NO_ANSWER,
    all_concerns,
    answers,
    end_of,
    is_shown,
    remedy_in_prose,
    told_in_answers,
)
from resight.viability import Projection
from resight.viability.display import NOT_AN_ASSESSMENT, asked, criteria
from resight.viability.iucn import lacking
from resight.viability.limits import PotentialRemoval, limit_in_words, pbr_in_words

_MOST_LISTED_ANIMALS, _VALUES_OF_A_CURVE = 1000, 5


def write_report(
    fit: Fit | Iterable[Fit],
    path: PathLike,
    *,
    projections: Projection | Iterable[Projection] = (),
    pbr: PotentialRemoval | None = None,
) -> None:
    """Write one HTML file that works offline, on a phone and in print.

    It opens with the verdict, abundance, trend, survival and outlook in plain words, and goes on to
    the data, estimates, checks, projections, assumptions and methods.

    Parameters
    ----------
    fit
        What `resight.fit` or `resight.load` returns. Given several fits of the same data, the
        report is of the first, and compares it with the others.
    path
        The file to write. An earlier one is replaced only once the new one is whole.
    projections
        Results of `resight.project`. The first gives the risk that the report opens with.
    pbr
        A result of `resight.viability.pbr` to open with, in place of any in the first projection.
    """
    chosen = list(projections) if isinstance(projections, Iterable) else [projections]
    fits = list(fit) if isinstance(fit, Iterable) and not isinstance(fit, str) else [fit]
    given: Sequence[object] = fits or [None]
    for each in given:
        if not isinstance(each, Fit):
            raise InputError(f"A report needs a fit, not {type(each).__name__}. See resight.load.")
    if not all(isinstance(projection, Projection) for projection in chosen):
        raise InputError("projections must hold results of resight.project.")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("resight.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    writers = {name: getattr(words, name) for name in ("number", "interval", "bounds", "p_value")}
    writers |= {"count": partial(words.count, fits[0]), "chance": formats.chance}
    environment.filters |= {name: partial(_unbroken, write) for name, write in writers.items()}
    environment.filters |= {"when": formats.when, "listed": formats.listed}
    environment.filters["of"] = lambda key, mapping: mapping[key]
    context = _context(fits[0], chosen, pbr) | {
        "comparison": _comparison(fits) if fits[1:] else None
    }
    page = environment.get_template("report.html").render(context)
    write_text(_without_folders(page, fits[0]), path)


def _without_folders(page: str, fit: Fit) -> str:
    """The report is sent to others, so name each data file without the folders above it."""
    for source in sorted(fit.histories.provenance.columns, key=len, reverse=True):
        page = page.replace(escape(source), escape(re.split(r"[/\\]", source)[-1]))
    return page


def _unbroken(write: Callable[..., str], *arguments: Any) -> str:
    """Let a narrow table wrap before an interval, but not within it."""
    return write(*arguments).replace(" to ", "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}")


def _context(
    fit: Fit, projections: list[Projection], pbr: PotentialRemoval | None
) -> dict[str, Any]:
    summary, histories = fit.summary(), fit.histories
    occasions = Occasions(histories.labels)
    chosen = list(filter(is_shown, projections))
    shown = [each for one in chosen for each in (one, one.later_years) if each]
    scenarios = [_scenario(each) for each in shown]
    paragraph = methods.paragraph(fit, summary, chosen)
    animals = fit.animals().sort_values("years_seen", ascending=False, kind="stable")
    animals = animals.head(_MOST_LISTED_ANIMALS)
    rates = fit.rates("all").set_index(["quantity", "to"]).to_dict("index")
    return {
        "fit": summary,
        "data": histories.summary(),
        "unit": occasions.unit,
        "labels": formats.span(histories.labels),
        "marks": _marks(fit.concerns),
        "headings": {group: of_fit.group_heading(fit, group) for group in of_fit.shown_groups(fit)},
        "abreast": _abreast(fit),
        "effects": of_fit.effects_in_words(fit, typeset=True),
        "curves": _curves(fit),
        "added": [r for r in summary["parameters"] if r["parameter"] in methods.added(fit)],
        "moves": of_fit.moves(fit),
        "residents": of_fit.has_residents(summary),
        "by_sex": ages.has_sexes(fit),
        "clustered": fit.model.clusters > 1,
        "model": fit.model,
        "short": bool(words.why_not_projected(histories)),
        "meanings": of_fit.explain(fit, summary),
        "kinds": Counter(tables.kinds(fit).tolist()),
        "visitors": fit.visitors().set_index("occasion").to_dict("index")
        if of_fit.has_visitors(summary)
        else {},
        "oldest": oldest_known_age(fit) if "survival_by_age" in summary else None,
        "allowed_for": _allowed_for(fit),
        "no_answer": NO_ANSWER,
        "answers": answers(fit, summary, projections, pbr),
        "concerns": [
            {"prose": remedy_in_prose(concern), "remedy": concern.remedy, **vars(concern)}
            | {"opens": concern.code in told_in_answers(fit, projections)}
            for concern in all_concerns(fit, projections)
        ],
        "abundance": {
            group: fit.abundance(group).set_index("occasion").to_dict("index")
            for group in fit.groups
        },
        "rates": rates,
        "animals": animals.assign(p_alive=animals[f"p_alive_{histories.labels[-1]}"])
        .filter(regex="^(?!p_alive_)")
        .to_dict("records"),
        "limits": {
            **of_fit.CONVERGED_WITHIN,
            "misfit": misfit.threshold(fit.checks()),
        },
        "scenarios": scenarios,
        "projection_assumptions": [
            text for text in _once(scenarios, "assumptions") if "Survival is apparent" not in text
        ],
        "iucn_assumptions": _once(scenarios, "iucn_assumptions"),
        "cycles": _cycles(shown),
        "quantities": QUANTITIES,
        "sources": SOURCES,
        "not_an_assessment": NOT_AN_ASSESSMENT,
        "figures": {
            "data": figures.of_data(fit),
            "estimates": figures.of_estimates(fit, summary),
            "checks": figures.of_checks(fit, summary),
            "groups": figures.of_groups(fit, summary),
            "moves": [figures.of_moves(fit)] if "movement" in summary else [],
            "ages": figures.of_ages(fit, summary),
            "projections": figures.of_projections(shown),
        },
        "methods": paragraph,
        "settings": methods.settings(fit, summary, projections),
        "priors": methods.priors(fit),
        "references": methods.references(paragraph),
        "citation": methods.citation(summary),
    }


def _abreast(fit: Fit) -> list[tuple[str, ...]]:
    """The groups of each table of estimates."""
    own = [group for group in ("all", "resident", "transient") if group in fit.groups]
    known, sites = fit._design.known_groups, fit._design.sites
    together = len(own) + len(known) <= figures.MOST_ABREAST
    kinds = ([*own, *known], sites) if together else (own, known, sites)
    return [some for kind in kinds for some in batched(kind, figures.MOST_ABREAST)]


def _curves(fit: Fit) -> list[dict[str, Any]]:
    """Each rate against each covariate: its figure, and every level or a few of its numbers."""
    found = []
    for _, table in fit.effects().groupby(["rate", "covariate"], sort=False):
        rows = table.to_dict("records")
        rate, covariate = rows[0]["rate"], rows[0]["covariate"]
        levels = len(rows) * (isinstance(rows[0]["value"], str) or len(rows) <= 2)
        shown = np.linspace(0, len(rows) - 1, levels or _VALUES_OF_A_CURVE).round().astype(int)
        found.append(
            {
                "rate": words.rate_name(rate),
                "rows": {
                    of_fit.value_in_words(covariate, rows[k]["value"]): rows[k] for k in shown
                },
                "picture": figures.of_effect(fit, rate, covariate, levels),
            }
        )
    return found


def _marks(concerns: Iterable[Concern]) -> dict[str, str]:
    """What follows each subject's numbers."""
    concerns = list(concerns)
    return {s: words.DAGGER * (verdict_of(concerns, s) == "unreliable") for s in SUBJECTS}


def _allowed_for(fit: Fit) -> set[str]:
    """The whole-study checks that fail, but pass once c-hat is taken into account."""
    plain, widened = fit.checks(), misfit.checks(fit, fit.diagnose().c_hat)
    return set(plain["check"][plain["whole_study"] & plain["misfit"] & ~widened["misfit"]])


def _comparison(fits: list[Fit]) -> list[dict[str, Any]]:
    """The fits, best first, each with its main estimates."""
    named = {f"Fit {k}": fit for k, fit in enumerate(fits, 1)}
    with warnings.catch_warnings(action="ignore"):  # the table holds them
        rows: list[Any] = compare(named).to_dict("records")
    return [
        row
        | {"own": (fit := named[row["name"]]) is fits[0], "summary": fit.summary()}
        | {"marks": _marks(fit.concerns), "outline": methods.outline(fit)}
        | {"abundance": words.count(fit, fit.summary()["abundance"])}
        for row in rows
    ]


def _scenario(projection: Projection) -> dict[str, Any]:
    """A projection's summary, with the words that the templates cannot make."""
    summary = projection.summary()
    limit, red_list = summary["bycatch_limit"], asked(summary, "red_list") and not lacking(summary)
    return summary | {
        "asked": {what: asked(summary, what) for what in ("years", "goal", "red_list")},
        "heading": heading(summary),
        "end": end_of(summary),
        "marks": _marks(projection.concerns),
        "bycatch_limit": limit and limit_in_words(limit),
        "pbr": summary["pbr"] and pbr_in_words(summary["pbr"]),
        "criteria": criteria(summary) if red_list else None,
        "lacking": asked(summary, "red_list") and lacking(summary),
        "iucn_assumptions": summary["iucn"]["assumptions"] if red_list else [],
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


def _once(scenarios: list[dict[str, Any]], key: str) -> list[str]:
    """Each statement once, with the names of its scenarios unless it holds for them all."""
    statements: dict[str, str] = {}
    for text in (text for scenario in scenarios for text in scenario[key]):
        names = [scenario["heading"] for scenario in scenarios if text in scenario[key]]
        statements.setdefault(text, f" ({'; '.join(names)})" * (len(names) < len(scenarios)))
    return [text + names for text, names in statements.items()]

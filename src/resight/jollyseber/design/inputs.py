"""The dimensions and data of the PyMC graph, and the likelihood's inputs from its variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from resight.jollyseber._fast.segments import Rates
from resight.jollyseber.design.predictors import own_rows
from resight.jollyseber.design.terms import Term
from resight.jollyseber.hmm import movement, moves_in

if TYPE_CHECKING:
    from resight.jollyseber.design.design import Design

# The model's rates, which a fit keeps apart from its parameters. Every model has the first three.
RATE_DIMS = {
    "entry": ("occasion", "component"),
    "logit_detection": ("occasion", "component"),
    "logit_survival": ("interval", "component"),
    "survey_effects": ("survey",),
    "age_effects": ("age_level",),
    "visitor_ratio": ("occasion",),
    "visitor_detection": ("occasion",),
    "yearly_leave": ("occasion",),
    "yearly_back": ("occasion",),
    "site_moves": ("site", "to_site"),
    "site_shares": ("arrival", "site"),
}
NUMBERS = ("recording", "away_leave", "away_back", "visitor_stay", "learning")
_SURVEY_INFORMATION = 0.7  # roughly the precision that one animal gives to a survey's logit
_NEVER: Any = -60.0  # as a logit


def effects_of(term: Term, level: str, coefficients: Any, data: Callable[[str], Any]) -> Any:
    """What a term adds to the cells of one level."""
    matrix, row = data(f"{term.name}_{level}_matrix"), data(f"{term.name}_{level}_row")
    return (coefficients if term.dim else coefficients[..., None]).dot(matrix.T)[..., row]


def kernel_rates(
    design: Design, named: Mapping[str, Any], data: Callable[[str], Any], log: Any = np.log
) -> Rates:
    """The likelihood's inputs, from the model's variables by name: tensors, or arrays of draws."""

    def number(name: str, otherwise: Any = 0.0) -> Any:
        return named[name][..., None] if name in named else otherwise

    def offsets(rate: str) -> Any:
        terms = (t for t in design.terms[rate] if "cohort" in t.cells and t.variable in named)
        parts = [effects_of(term, "cohort", named[term.variable], data) for term in terms]
        return sum(parts[1:], parts[0]) if parts else 0.0

    moving: Any = 0.0, 1.0
    away: Any = 0.0
    learning: Any = 0.0
    if "away_leave" in named:
        leave, back = (
            named.get(f"yearly_{way}", number(f"away_{way}")) for way in ("leave", "back")
        )
        away = leave / (leave + back) * data("entrants_away")
        if "yearly_leave" in named:
            leave, back = leave[..., 1:], back[..., 1:]
        moving = movement(leave, back, data("moves"))
    stay = number("visitor_stay", None)
    if "learning" in named:
        level, times, known = (data("learning_facts")[:, k] for k in range(3))
        learning = known + (1 - 2 * known) * (1 - named["learning"][..., level]) ** times
    return Rates(
        entry=named["entry"],
        detection=named["logit_detection"],
        survival=named["logit_survival"],
        detection_offsets=offsets("detection"),
        survival_offsets=offsets("survival"),
        surveys=named.get("survey_effects", 0.0),
        leave=moving[0],
        back=moving[1],
        away=away,
        site_moves=named.get("site_moves", 1.0),
        site_shares=named.get("site_shares", 1.0),
        recording=number("recording"),
        visitor_ratio=named.get("visitor_ratio", 0.0),
        visitor_detection=named.get("visitor_detection", 0.0),
        visitor_stay=_NEVER if stay is None else log(stay / (1 - stay) + 1e-26),
        learning=learning,
    )


def coords_of(design: Design) -> dict[str, list[Any]]:
    histories, spec, factor = design.histories, design.spec, design.strata.factor
    strata, levels, sites = (
        len(design.strata.pool),
        factor.levels if factor else ("",),
        design.sites,
    )
    coords: dict[str, Any] = {
        "animal": histories.ids,
        "occasion": histories.labels,
        "interval": histories.labels[1:],
        "survey": range(1, len(design.survey_occasions) + 1),
        "cluster": range(spec.clusters),
        "stratum": range(strata),
        "component": range(spec.clusters * strata),
        "level": levels,
        design.share_dim: [f"{level} vs {levels[0]}" for level in levels[1:]],
        **dict.fromkeys(("site", "to_site"), sites),
        "site_contrast": [f"{site} vs {sites[0]}" for site in sites[1:]],
        "move": [f"{a} to {b}" for a in sites for b in sites if a != b],
        "arrival": ("start", "later"),
        "age_class": spec.survival.age[:-1] if isinstance(spec.survival.age, tuple) else (),
        "siler_term": range(5),
    }
    coords |= {t.dim: t.labels for terms in design.terms.values() for t in terms if t.dim}
    return {name: list(labels) for name, labels in coords.items()}


def data_of(design: Design) -> dict[str, Any]:
    histories, clusters, sites = design.histories, design.spec.clusters, len(design.sites)
    occasions, own = np.arange(histories.occasions), own_rows(histories, design.spec, "detection")
    moves = ~np.eye(sites, dtype=bool)
    data: dict[str, Any] = {
        "sizes": [math.prod(shape) for shape in design.shapes],
        "floor": design.floor,
        "c_hat": design.c_hat,
        "tied_to": np.clip(occasions, own[0], own[-1]),
        "first_occasion": (occasions == 0).astype(float),
        "entry_years": np.append(0.0, histories.intervals),
        "last_cluster": np.arange(clusters) == clusters - 1,
        "stratum_level": design.strata.level,
        "learning_facts": design.cohorts.learning,
        "moves": moves_in(histories.intervals),
        "entrants_away": 1.0 - design.as_in_mark,
        "move_number": moves * moves.cumsum().reshape(moves.shape),
        "other_sites": max(sites - 1.0, 1),
        "surveys_each": len(design.survey_occasions) / histories.surveyed.sum(),
        "surveys_information": _SURVEY_INFORMATION * design.kernel.identified,
        "least_age": design.spec.survival.least_age or 1,
        **(design.strandings.data if design.strandings else {}),
    }
    for name, prior in design.priors.items():
        for key, value in zip(prior.argument_names, prior.arguments, strict=True):
            data[f"{name}_{key}"] = value
    for rate, terms in design.terms.items():
        for term in terms:
            data |= {f"{term.name}_{key}": getattr(term, key) for key in ("information", "walk")}
            for level, (matrix, row) in term.cells.items():
                if level == "cohort":
                    row = np.broadcast_to(row, getattr(design.shapes, f"{rate}_offsets"))
                data |= {f"{term.name}_{level}_matrix": matrix, f"{term.name}_{level}_row": row}
    return {name: np.array(value, order="C") for name, value in data.items() if value is not None}

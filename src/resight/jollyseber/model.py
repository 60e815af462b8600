"""The Jolly-Seber model in PyMC. Read this first: every fit samples this graph.

A rate's logit is a centre for each cluster plus a list of terms, such as years, known groups, sites
and covariates, which `design` makes from the model file and the data. Rates are occasions x strata
x clusters, a stratum being the animals that share their covariates. `hmm` gives the chance of a
history from those rates. ``name in v`` asks whether the model file gives that name a prior.
"""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

import pymc as pm
import pytensor.tensor as pt

from resight.jollyseber.design.design import Design
from resight.jollyseber.variables import Tensor, Variables, shares

type Added = Mapping[str, Sequence[Callable[[], Tensor]]]

_LONGEST_STAY = 0.7  # of the members' survival, which keeps visitors apart from short-lived members


def build(design: Design, added: Added = MappingProxyType({})) -> pm.Model:
    """``added`` holds functions that give more to add to the logit of detection or survival."""
    with pm.Model() as model:
        v = Variables(model, design)
        weights = v.stick_breaking()
        if "survival_age_effect" in v:
            younger = v.prior("survival_age_effect", "age_class")
            v.rate("age_effects", pt.concatenate([younger, pt.zeros(1)]))

        level = {rate: centre(v, rate, weights) for rate in ("detection", "survival")}
        terms = {rate: v.terms(rate) + sum(f() for f in added.get(rate, ())) for rate in level}
        detection = predictor(v, "detection", level["detection"], terms["detection"])
        if design.spec.tie_ends:
            detection = detection[v.data("tied_to")]
        v.rate("logit_detection", detection)
        v.rate("logit_survival", predictor(v, "survival", level["survival"], terms["survival"]))
        v.rate("entry", entry(v, weights) * stratum_shares(v)[:, None] * weights)

        if design.spec.surveys:
            surveys(v)
        if "visitors_ratio" in v:
            visitors(v, terms["detection"], pt.sigmoid((weights * level["survival"]).sum()))
        if "away_leave" in v:
            time_away(v)
        if "sites_move" in v:
            sites(v)
        if "recording" in v:  # the chance that a death is recorded
            v.prior("recording")
        for name in design.zero_sds:
            pm.Deterministic(name, pt.zeros(()))

        v.jolly_seber("histories", observed=design.histories.detections.astype("int8"))
    return model


def predictor(v: Variables, rate: str, level: Tensor, terms: Tensor) -> Tensor:
    """The logit of a rate, as occasions or intervals x strata x clusters."""
    own = v.effects(
        f"{rate}_cluster_year", "interval" if rate == "survival" else "occasion", "cluster"
    )
    return terms[:, :, None] + pt.atleast_2d(level + own)[:, None, :]


def centre(v: Variables, rate: str, weights: Tensor) -> Tensor:
    """Each cluster's logit of a rate, in a typical year."""

    def logit(chance: Tensor) -> Tensor:
        if rate != "detection":
            return pm.math.logit(chance)
        if v.design.spec.detection.floor is not None:
            chance = v.data("floor") + (1 - v.data("floor")) * chance
        return v.on_one_survey(chance)

    level = v.effects(f"{rate}_cluster", "cluster") + pt.zeros(v.size("cluster"))
    mean = (weights * level).sum()
    if f"{rate}_mean" in v:
        return level + logit(v.prior(f"{rate}_mean"))
    if f"{rate}_cluster_mean" in v:
        return level + logit(v.prior(f"{rate}_cluster_mean", "cluster"))
    if f"{rate}_logit_mean" in v:
        return level + v.centre(f"{rate}_logit_mean", mean if f"{rate}_cluster_sd" in v else None)
    if rate == "survival" and v.design.spec.survival.age == "siler" and not v.design.closed:
        return level + v.siler_curve() - mean
    return level


def entry(v: Variables, weights: Tensor) -> Tensor:
    """beta: the share of each stratum and cluster that enters on each occasion."""
    years, first = (v.data(name)[:, None, None] for name in ("entry_years", "first_occasion"))
    if v.design.closed:
        return first
    logit = predictor(v, "entry", centre(v, "entry", weights), v.terms("entry")[:, 0, None])
    start = v.terms("start")[0, :, None]
    if "entry_first" not in v:  # the paper's form: a chance for each animal that is still waiting
        log_waits = -pt.softplus(logit + start) * (years + first)
        return -pt.expm1(log_waits) * pt.exp(pt.cumsum(log_waits, axis=0) - log_waits)
    later = pt.exp(logit) * years
    at_start = pt.sigmoid(
        v.prior("entry_first") + v.effects("entry_first_cluster", "cluster") + start
    )
    return first * at_start + (1 - at_start) * (later / later.sum(axis=0))


def stratum_shares(v: Variables) -> Tensor:
    """The shares of known groups, or of the levels of a factor that is learnt by chance."""
    if "learning" in v:  # at each identification
        v.prior("learning", "level")
    if "group_share" not in v:
        return pt.ones(v.size("stratum"))
    return shares(v.prior("group_share", v.design.share_dim))[v.data("stratum_level")]


def surveys(v: Variables) -> None:
    """Pollock's robust design: each survey adds to the logit of detection."""
    effects = v.terms("detection", "survey")
    if "surveys_sd" in v:
        effects += v.partly_centred("surveys", v.prior("surveys_sd"), "survey")
    v.rate("survey_effects", effects)


def visitors(v: Variables, detection_terms: Tensor, members_survival: Tensor) -> None:
    """One more kind of animal, which is never away and has its chance of staying for survival."""
    effects = v.effects("visitors_year", "occasion") + pt.zeros(v.size("occasion"))
    v.rate("visitor_ratio", v.prior("visitors_ratio") * pt.exp(effects))
    if "visitors_detection" in v:
        years = detection_terms.sum(axis=1) / v.size("stratum")
        v.rate("visitor_detection", v.on_one_survey(v.prior("visitors_detection")) + years)
    if "visitors_stay" in v:
        fixed = v.priors["visitors_stay"].family == "Fixed"
        cap = 1.0 if fixed else _LONGEST_STAY * members_survival
        v.rate("visitor_stay", cap * v.prior("visitors_stay"))


def time_away(v: Variables) -> None:
    """Members leave the area and come back. Away at random, the two chances add up to 1."""
    leave = v.prior("away_leave")
    back = v.prior("away_back") if "away_back" in v else v.rate("away_back", 1 - leave)
    if v.design.terms["away_leave"]:
        leave = v.rate(
            "yearly_leave", pt.sigmoid(pm.math.logit(leave) + v.terms("away_leave")[:, 0])
        )
        back = pt.sigmoid(pm.math.logit(back) + v.terms("away_back")[:, 0])
        v.rate("yearly_back", back if "away_back" in v else 1 - leave)


def sites(v: Variables) -> None:
    """Arnason and Schwarz's moves, and where animals are when they enter."""
    log_odds = v.prior("sites_move", "move") - pt.log(v.data("other_sites"))  # against staying
    odds = pt.exp(pt.concatenate([pt.zeros(1), log_odds]))[v.data("move_number")]
    v.rate("site_moves", odds / odds.sum(axis=1, keepdims=True))
    later = v.prior("sites_share", "site_contrast")
    start = later + v.effects("sites_start", "site_contrast")
    v.rate("site_shares", pt.stack([shares(start), shares(later)]))

"""The methods paragraph, its priors and its references, from what a run recorded."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from resight._core.formats import counted, listed, span
from resight.histories.reading.options import flag
from resight.jollyseber.results.words import RATE_NAMES, term_in_words
from resight.jollyseber.spec import PRESETS, priors_of
from resight.plots.occasions import Occasions
from resight.report.words import interval
from resight.viability.display import asked
from resight.viability.iucn import lacking

if TYPE_CHECKING:
    from resight.jollyseber import Fit
    from resight.jollyseber.priors import Prior
    from resight.viability import Projection

_REFERENCES = {
    "Abril-Pla et al. 2023": "Abril-Pla, O. et al. (2023). PyMC: a modern, and comprehensive "
    "probabilistic programming framework in Python. PeerJ Computer Science 9:e1516.",
    "Fearnbach et al. 2012": "Fearnbach, H., Durban, J., Parsons, K. and Claridge, D. (2012). "
    "Photographic mark-recapture analysis of local dynamics within an open population of "
    "dolphins. Ecological Applications, doi:10.1890/12-0021.1.",
    "Fruet et al. 2021": "Fruet, P. F., Möller, L. M. and Secchi, E. R. (2021). Dynamics and "
    "viability of a small, estuarine-resident population of Lahille's bottlenose dolphins from "
    "southern Brazil. Frontiers in Marine Science 7:593474.",
    "Hoffman and Gelman 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler. "
    "Journal of Machine Learning Research 15:1593-1623.",
    "Huggins 1989": "Huggins, R. M. (1989). On the statistical analysis of capture experiments. "
    "Biometrika 76:133-140.",
    "IUCN 2001": "IUCN (2001). IUCN Red List Categories and Criteria, version 3.1.",
    "Kendall et al. 1997": "Kendall, W. L., Nichols, J. D. and Hines, J. E. (1997). Estimating "
    "temporary emigration using capture-recapture data with Pollock's robust design. Ecology "
    "78:563-578.",
    "Pollock 1982": "Pollock, K. H. (1982). A capture-recapture design robust to unequal "
    "probability of capture. Journal of Wildlife Management 46:752-757.",
    "Schwarz et al. 1993": "Schwarz, C. J., Schweigert, J. F. and Arnason, A. N. (1993). "
    "Estimating migration rates using tag-recovery data. Biometrics 49:177-193.",
    "Stolen and Barlow 2003": "Stolen, M. K. and Barlow, J. (2003). A model life table for "
    "bottlenose dolphins (Tursiops truncatus) from the Indian River Lagoon system, Florida, "
    "U.S.A. Marine Mammal Science 19:630-649.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. "
    "(2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis 16:667-718.",
    "Wade 1998": "Wade, P. R. (1998). Calculating limits to the allowable human-caused mortality "
    "of cetaceans and pinnipeds. Marine Mammal Science 14:1-37.",
}
_MEANINGS = {
    "concentration": "Concentration of the Dirichlet process",
    "recording": "Chance that a death is recorded",
    "group_share": "Log size of a group, against the first",
    "learning": "Chance that an identification reveals an animal's group, if that is unknown",
    "sites_move": "Log odds of moving against staying, shared among the other sites",
    "sites_share": "Log share of recruits at a site, against the first",
    "sites_start_sd": "SD by which those log shares differ at the start",
    "entry_effect": "Effect of an animal's covariate on the share present at the start",
    "entry_group_effect": "Effect of a known group on the share present at the start",
    "entry_first": "Logit of the share present at the start",
    "entry_first_cluster_sd": "SD of that logit among detection clusters",
    "visitors_ratio": "Identified visitors for each identified member",
    "visitors_year_sd": "SD of the log of that ratio among occasions",
    "visitors_detection": "A visitor's chance of being identified over an occasion",
    "visitors_stay": "A visitor's chance of staying on, as a share of 0.7 of members' survival",
    "away_leave": "Chance that a member in the area goes away",
    "away_back": "Chance that one who is away comes back",
    "surveys_sd": "SD of detection among the surveys of an occasion",
    "survival_age_effect": "Effect of a younger age class on survival",
    "survival_sex_effect": "Effect on survival of being male, against female",
    "survival_growth": "Growth rate r of the population behind the ages at death",
    "mean": "Typical {part}",
    "logit_mean": "Mean logit of {part}",
    "cluster_mean": "Typical {part} of each detection cluster",
    "cluster_sd": "SD of {part} among detection clusters",
    "year_sd": "SD of {part} among occasions",
    "cluster_year_sd": "SD of {part} among occasions within a detection cluster",
    "walk_sd": "SD of the yearly step of a random walk in {part}",
    "effect": "Effect of a level, or of one SD of a covariate, on {part}",
    "group_effect": "Effect of a known group on {part}",
    "group_year_sd": "SD of {part} among known groups within an occasion",
    "site_effect": "Effect of a site on {part}",
    "site_year_sd": "SD of {part} among sites within an occasion",
}
_PROJECTIONS = {
    "unstructured": "by resampling the study's yearly pairs of survival and recruitment",
    "stages": "with a matrix of calves, juveniles and adults (Fruet et al. 2021)",
    "ages": "by age, with Siler mortality (Stolen and Barlow 2003)",
    "life_cycle": "with a Leslie matrix of survival by age and of births, the latter from a hidden "
    "Markov model of each female's years since her last calf",
}
_SELECTIONS = {
    "season": "within the season {}",
    "min_quality": "of photo quality {} or better",
    "min_distinctiveness": "of distinctiveness {} or better",
}
_INCLUSION = {
    "uniform": "with a uniform prior on the share that are real animals",
    "scale": "with a prior on their number proportional to 1/N",
    "all": "all of which may enter",
}


def paragraph(fit: Fit, summary: dict[str, Any], projections: Sequence[Projection]) -> str:
    parts = [_data(fit), _model(fit, summary), _sampling(summary), _projecting(projections)]
    return " ".join(sentence for part in parts for sentence in part)


def citation(summary: dict[str, Any]) -> str:
    return (
        "The resight developers. resight: from photo-identification records to abundance, survival "
        f"and population viability. Python package, version {summary['versions']['resight']}."
    )


def settings(
    fit: Fit, summary: dict[str, Any], projections: Sequence[Projection]
) -> dict[str, str]:
    """What it takes to run the analysis again, in the analyst's words."""
    options = [
        flag(key)
        + ("" if value is True else f" {','.join(value) if isinstance(value, list) else value}")
        for key, value in fit.histories.provenance.options.items()
    ]
    seeds = dict.fromkeys(str(projection.summary()["seed"]) for projection in projections)
    rows = {
        "Reading options": " ".join(options),
        "Model": fit.model.name,
        "Seed of the fit": str(fit.seed),
        "Seed of the projection": ", ".join(seeds) * (list(seeds) != [str(fit.seed)]),
        "Target acceptance": f"{summary['sampler']['target_accept']:g}",
        "Versions": ", ".join(f"{name} {v}" for name, v in summary["versions"].items()),
    }
    return {name: value for name, value in rows.items() if value}


def outline(fit: Fit) -> str:
    """What sets a model apart, in a few words."""
    summary = fit.summary()
    terms = [f"{rate} by {term_in_words(t)}" for rate, of in summary["terms"].items() for t in of]
    parts = {
        "detection clusters" if fit.model.clusters > 1 else "animals alike": True,
        "constant detection": "detection_year_sd" not in fit._design.priors,
        "visitors": summary["visitors"],
        "time away": summary["time_away"],
        "the analyst's settings": fit.model.name not in PRESETS,
        "extended by the analyst": fit._settings["extended"],
        f"c-hat {summary['c_hat']:.2f}": summary["c_hat"] > 1,
    }
    return ", ".join([*(part for part, holds in parts.items() if holds), *terms])


def references(text: str) -> list[str]:
    """The works that ``text`` cites."""
    return [entry for citation, entry in _REFERENCES.items() if citation in text]


def added(fit: Fit) -> list[str]:
    """The parameters that the analyst added to the PyMC model."""
    return fit._settings.get("added", [])


def _in_use(fit: Fit) -> dict[str, Prior]:
    replaced = fit._settings.get("replaced", ())
    return {name: prior for name, prior in fit._design.priors.items() if name not in replaced}


def priors(fit: Fit) -> list[tuple[str, str, str]]:
    """Each prior in use: what it is on, its name in the model, and its distribution."""
    rows, used = [], _in_use(fit)
    if "survival_growth" in fit._node("posterior"):
        used["survival_growth"] = priors_of(fit.model)["survival_growth"]
    for name, prior in used.items():
        rate = next((rate for rate in RATE_NAMES if name.startswith(rate)), name.partition("_")[0])
        part, term = RATE_NAMES.get(rate, rate), name.removeprefix(f"{rate}_")
        meaning = _MEANINGS.get(name) or _MEANINGS.get(term, "").format(part=part)
        meaning = meaning or f"SD of {part} " + re.sub("_sd$", "", term).replace("_", " ")
        if name == "visitors_stay" and prior.family == "Fixed":
            meaning = meaning.partition(",")[0]
        if name in ("detection_mean", "detection_cluster_mean") and fit._design.floor:
            meaning += ", as a share of the way from the floor to 1"
        arguments = ", ".join(f"{value:g}" for value in prior.arguments)
        fixed = prior.family == "Fixed"
        rows.append(
            (meaning, name, f"fixed at {arguments}" if fixed else f"{prior.family}({arguments})")
        )
    return rows


def _data(fit: Fit) -> list[str]:
    histories = fit.histories
    labels, gaps = histories.labels, int((~histories.surveyed).sum())
    surveys = histories.surveys if fit.model.surveys else None
    identifications = len(surveys.identifications) if surveys else histories.seen.sum()
    on = f"on {len(surveys.labels):,} surveys " if surveys else ""
    sentences = [
        f"We analysed {identifications:,} identifications of {histories.animals:,} "
        f"{'simulated ' * histories.simulated}animals {on}over "
        f"{counted(histories.occasions, Occasions(labels).unit)}"
        + f" ({span(labels)})" * (labels[0] != 1)
        + f", {gaps} of them without a survey" * bool(gaps)
        + "."
    ]
    options = histories.provenance.options
    if rules := [rule.format(options[key]) for key, rule in _SELECTIONS.items() if key in options]:
        sentences.append(f"We kept the records {listed(rules)}.")
    if histories.edits:
        sentences.append(f"They were edited to make a scenario: {'; '.join(histories.edits)}.")
    return sentences


def _model(fit: Fit, summary: dict[str, Any]) -> list[str]:
    spec, design, histories = fit.model, fit._design, fit.histories
    threshold, trend = fit._settings["resident_threshold"], summary["trend"]
    kind = "closed-population form of a Jolly-Seber model" if design.closed else "Jolly-Seber model"
    clusters = (
        f", in which a Dirichlet process sorts animals into at most {spec.clusters} detection"
    )
    sentences = [
        f"We fitted a Bayesian {kind} (Fearnbach et al. 2012)"
        + f"{clusters} clusters" * (spec.clusters > 1)
        + ".",
        *_rates(fit, summary),
        *_movement(fit, summary),
        *_ages(fit, summary),
        *_strata(fit),
        "Latent states were summed out of the likelihood, and then drawn exactly for each "
        "posterior draw.",
    ]
    out_of_season = (histories.alive_until > histories.last).any()
    used = spec.fix_known_states or histories.use_out_of_season
    conditional = {
        "Detection on the first and last occasions was tied to that of their neighbours.": (
            spec.tie_ends
        ),
        "Recorded deaths were modelled with a constant chance of recording.": design.records_deaths,
        "Known deaths fixed the latent states.": (
            spec.fix_known_states and (histories.dead_by >= 0).any()
        ),
        f"Sightings out of season were {'taken as proof of life' if used else 'not used'}.": (
            out_of_season
        ),
        "Animals removed at capture left the count without counting as deaths.": (
            histories.removed.any()
        ),
    }
    sentences += [sentence for sentence, holds in conditional.items() if holds]
    if "resident" in fit.groups:
        sentences.append(
            "In each draw the detection clusters were divided into residents and seldom-seen "
            "members where their mean logit detection differed most."
            if threshold is None
            else f"Members were called resident from a detection probability of {threshold:g} on "
            "a typical occasion, and seldom-seen below it."
        )
    if (c_hat := summary["c_hat"]) > 1:
        source = "Posterior predictive checks gave" if spec.c_hat == "auto" else "We assumed"
        sentences.append(
            f"{source} an overdispersion (c-hat) of {c_hat:.2f}, and the likelihood was raised to "
            "the power of its inverse."
        )
    elif spec.c_hat == "auto":
        sentences.append("No clear overdispersion was found, so c-hat was left at 1.")
    if "total" in fit.groups:
        share = interval(summary["marked_share"], ".2f")
        source = ", from the log's grades, with its error between encounters"
        source *= fit._settings.get("marked_share_from_log", False)
        sentences.append(f"Total abundance allows for a constant marked share of {share}{source}.")
    if trend:
        unit = Occasions(histories.labels).unit
        sentences.append(f"Averages and trends cover {unit}s {trend['first']} to {trend['last']}.")
    return [*sentences, "Estimates are posterior medians with highest-density intervals."]


def _rates(fit: Fit, summary: dict[str, Any]) -> list[str]:
    """What detection and survival varied with."""
    used, unit, sentences = _in_use(fit), Occasions(fit.histories.labels).unit, []
    for rate in ("detection", "survival")[: 2 - fit._design.closed]:
        own = {
            "detection cluster": (f"{rate}_cluster_mean", f"{rate}_cluster_sd"),
            f"{unit} (at random)": (f"{rate}_year_sd", f"{rate}_walk_sd"),
            f"detection cluster by {unit} (at random)": (f"{rate}_cluster_year_sd",),
            "survey (at random)": ("surveys_sd",) * (rate == "detection"),
        }
        terms = [text for text, names in own.items() if used.keys() & names]
        terms = [term for term in terms if fit.model.clusters > 1 or "cluster" not in term]
        if terms := terms + list(map(term_in_words, summary["terms"][rate])):
            sentences.append(f"Logit {rate} varied with {listed(terms)}.")
        elif not fit._settings["extended"]:
            sentences.append(f"{rate.capitalize()} was constant.")
    if fit._settings["extended"]:
        new = f" who added {listed(added(fit))}," if added(fit) else ""
        instead = " in place of some of its parameters," * bool(fit._settings.get("replaced"))
        sentences.append(
            f"The model was extended by the analyst,{new}{instead} in PyMC code that this report "
            "does not hold."
        )
    return sentences


def _strata(fit: Fit) -> list[str]:
    """How animals that were never identified, or whose group is unknown, are allowed for."""
    design, strata = fit._design, fit._design.strata
    sentences = [
        f"The histories were augmented with {design.augmentation:,} all-zero rows, "
        f"{_INCLUSION[fit.model.inclusion]}."
        if design.augmented
        else "As animals never identified have no covariates, the rates follow the likelihood "
        "given identification (Huggins 1989), and the unseen animals in each of "
        f"{strata.pool[-1] + 1} strata were added draw by draw (Horvitz-Thompson)."
    ]
    if strata.binned:
        sentences.append(f"Each stratum stood at its mean {listed(strata.binned)}.")
    if strata.factor and strata.learnt:
        sentences.append(
            f"An animal's {strata.factor.name} had a constant chance of being learnt at each "
            f"identification, and was summed out for the {(strata.level_of < 0).sum():,} animals "
            "in which it was unknown."
        )
    if design.by_group:
        sentences.append("Each known group had its own size, and its own share at the start.")
    return sentences + [c.text for c in fit.concerns if c.code == "carried_forward"]


def _movement(fit: Fit, summary: dict[str, Any]) -> list[str]:
    """The terms for who is in the area. A short study leaves out some that its model file has."""
    spec, floor, away = fit.model, summary["detection_floor"], summary["time_away"]
    at_random = bool(spec.away and spec.away.back == "random")
    stay = "who stayed for each further occasion with a constant chance"
    stay = stay if fit._design.has_stays else "present on one occasion only"
    terms, sites = list(map(term_in_words, summary["terms"]["away"])), fit._design.sites
    rates = f"rates that varied with {listed(terms)}," if terms else "constant rates"
    conditional = {
        f"Animals survived and then moved among {len(sites)} sites, with a constant chance for "
        "each pair (the Arnason-Schwarz model; Schwarz et al. 1993), and could not be identified "
        "at a site that was not surveyed.": sites,
        "Detection was modelled survey by survey, with the population closed within an occasion "
        "(the robust design; Pollock 1982).": spec.surveys,
        f"Visitors, {stay}, were Poisson with a mean proportional to the "
        "members identified, and are left out of abundance and rates.": summary["visitors"],
        f"A member's chance of identification on a typical occasion was at least {floor:.2g} while "
        "it was in the area.": floor,
        f"Temporary emigration was {'random' if at_random else 'Markovian'} (Kendall et al. 1997), "
        f"with {rates} and the same survival in and out of the area.": away,
        "As in MARK, no animal was away before its first capture, and the number present came from "
        "each occasion's own surveys.": fit._design.as_in_mark and away,
        "There were too few occasions to model visitors or temporary emigration.": (
            (spec.visitors and not summary["visitors"]) or (spec.away and not away)
        ),
    }
    return [sentence for sentence, holds in conditional.items() if holds]


def _ages(fit: Fit, summary: dict[str, Any]) -> list[str]:
    survival, sentences = fit.model.survival, []
    if "survival_by_age" in summary:
        if isinstance(survival.age, tuple):
            form = f"classes that start at ages {listed(survival.age)}"
            unknown = "were in the last class"
        else:
            form = "a Siler curve (Stolen and Barlow 2003) with resight's standard priors"
            unknown = "had the average survival of the ages that they could be"
        sentences.append(
            f"From an animal's first identification on, survival depended on age, by {form}. "
            f"Animals of unknown age {unknown}."
        )
    if "survival_sex_effect" in fit._design.priors and fit._design.before_format_3:
        sentences.append("Animals of unknown sex had a survival midway between the sexes.")
    if deaths := fit._settings.get("ages_at_death"):
        sentences.append(f"Ages at death informed the same curve: {deaths.rstrip('.')}.")
    return sentences


def _sampling(summary: dict[str, Any]) -> list[str]:
    sampler, versions = summary["sampler"], summary["versions"]
    thinning = f", keeping one in {sampler['thinning']}" * (sampler["thinning"] > 1)
    divergences = summary["divergences"]
    return [
        f"We ran {sampler['chains']} chains of the No-U-Turn sampler (Hoffman and Gelman 2014) for "
        f"{sampler['tune']:,} tuning steps and {sampler['draws']:,} draws each{thinning}.",
        f"The chains {'converged' if summary['converged'] else 'did not converge'}: over "
        f"abundance, survival and detection, the largest R-hat (Vehtari et al. 2021) was "
        f"{summary['rhat_max']:.3f} and the smallest effective sample size "
        f"{summary['ess_min']:,.0f}, with {divergences:,} divergent "
        f"transition{'s' * (divergences != 1)}.",
        f"The software was resight {versions['resight']} on PyMC {versions['pymc']} (Abril-Pla et "
        f"al. 2023).",
    ]


def _projecting(projections: Sequence[Projection]) -> list[str]:
    summaries = [projection.summary() for projection in projections]
    sentences = [
        f"We projected {s['runs']:,} trajectories over "
        f"{(s if asked(s, 'years') else s['outlook'])['years']} years {_PROJECTIONS[s['model']]}."
        for s in summaries
    ]
    sentences += ["Projected intervals are percentiles."] * any("outlook" in s for s in summaries)
    sentences += [
        "Because growth differed between the halves of the study, we also projected the rates of "
        "{} to {} alone.".format(*later["scenario"]["window"])
        for s in summaries
        if (later := s.get("later_years"))
    ]
    if any(asked(s, "red_list") and not lacking(s) for s in summaries):
        sentences.append("The runs were set against Red List criteria A3, D and E (IUCN 2001).")
    if any(s["pbr"] for s in summaries):
        sentences.append("Potential Biological Removal follows Wade 1998.")
    return list(dict.fromkeys(sentences))

"""Small random studies for enumeration, and simulated ones for fitting."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.special import expit

import resight as rs
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.names import OLDEST
from resight.jollyseber.latent.components import Components
from tests.jollyseber.reference import Classes, Siler, Sites, World, records_of, unaged_shares

SPECIAL = ("intervals", "unsurveyed", "deaths", "removals", "out_of_season", "paper", "groups")
TERMS = ("away", "visitors", "surveys", "classes", "siler", "sex", "injury", "sites")
FEATURES = (*SPECIAL, *TERMS, "mark", "stays", "learning", "site_survival")
_MODELLED = tuple(name for name in SPECIAL if name != "paper")
# None, each alone, and all together both with and without the paper's fixed states.
MIXES = {
    "plain": (),
    **{name: (name,) for name in (*SPECIAL, *TERMS)},
    "special": SPECIAL,
    "special-modelled": _MODELLED,
    "stays": ("visitors", "stays"),
    "learning": ("groups", "learning"),
    "field": (*_MODELLED, "away", "visitors", "stays"),
    "field-sites": (*_MODELLED, "away", "visitors", "stays", "sites", "learning", "injury"),
    "site-survival": (*_MODELLED, "away", "visitors", "stays", "sites", "site_survival", "classes"),
    "robust": (*_MODELLED, "away", "visitors", "stays", "surveys", "learning", "injury", "classes"),
    "mark": (*_MODELLED, "away", "surveys", "mark"),
    "all": (*SPECIAL, "away", "visitors", "surveys", "classes", "sex"),
    "all-modelled": (*_MODELLED, "away", "visitors", "surveys", "siler", "sex"),
}
TINY_FIT = {"draws": 100, "tune": 100, "chains": 2, "seed": 1}


@dataclass(frozen=True)
class Case:
    world: World
    design: Design

    @property
    def histories(self):
        return self.design.histories

    @property
    def records(self):
        spec = self.design.spec
        options = {"surveys": bool(spec.surveys), "ages": bool(spec.survival.age)}
        return records_of(self.histories, by_group=self.design.by_group, **options)

    def changed(self, **rates):
        return Case(replace(self.world, **rates), self.design)

    def rates(self, draws):
        """The same rates in every draw, under the names that the model gives them."""
        world = self.world
        names = "entry", "logit_detection", "logit_survival", "recording", "survey_effects"
        names += "visitor_ratio", "visitor_detection"
        values = {name: getattr(world, name) for name in names if getattr(world, name) is not None}
        if world.leave:
            values |= {"away_leave": world.leave, "away_back": world.back}
        if world.sex_effect:
            values["survival_sex_effect"] = world.sex_effect
        if isinstance(world.ages, Classes):
            values["age_effects"] = world.ages.effects
        elif world.ages:
            known = map(world.ages.known, range(OLDEST))
            values["age_effects"] = [*known, *map(world.ages.unknown, range(OLDEST // 2 + 1))]
        if world.stay:
            values["visitor_stay"] = world.stay
        if world.learning is not None:
            values["learning"] = world.learning
        effects = {"detection": [], "survival": []}
        if any(world.injury):
            effects = {"detection": [world.injury[0]], "survival": [world.injury[1]]}
        if sites := world.sites:
            values |= {"site_moves": sites.moves, "site_shares": sites.shares}
            values["detection_site_effect"] = sites.detection[1:] - sites.detection[0]
            effects["survival"] += list(sites.survival[1:] - sites.survival[0]) * any(
                sites.survival
            )
        values |= {f"{rate}_effect_raw": own for rate, own in effects.items() if own}
        repeated = {name: np.repeat([value], draws, axis=0) for name, value in values.items()}
        return Components(repeated, self.design)


def random_case(seed, features=(), *, occasions=5, clusters=2, animals=14, spread=1.0):
    rng = np.random.default_rng(seed)
    paper, groups = "paper" in features, 3 if "groups" in features else 1
    surveyed = np.ones(occasions, bool)
    if "unsurveyed" in features:
        surveyed[rng.integers(occasions)] = False
    seen = (rng.random((animals, occasions)) < 0.35) & surveyed
    seen[np.arange(animals), rng.choice(np.flatnonzero(surveyed), animals)] = True
    seen[:3] = np.arange(occasions) == surveyed.argmax()  # equal histories with different fates
    last = np.array([np.flatnonzero(row)[-1] for row in seen])
    kind = np.arange(animals) % 3
    removed = (kind == 0) & ("removals" in features)
    # Sightings out of season are always there, to show that they are ignored unless asked for.
    alive_until = np.minimum(last + rng.integers(0, 3, animals) * ~removed, occasions - 1)
    dead_by = alive_until + rng.integers(1, 4, animals)
    dead = (kind == 1) & (dead_by < occasions) & (paper or "deaths" in features)
    histories = rs.Histories.from_array(
        seen,
        intervals=rng.choice([0.25, 1, 2.5], occasions - 1) if "intervals" in features else None,
        surveyed=surveyed,
        alive_until=alive_until,
        dead_by=np.where(dead, dead_by, -1),
        removed=removed,
        groups=rng.permutation(np.arange(animals) % groups),
        use_out_of_season="out_of_season" in features,
    )
    width = clusters * groups
    world = World(
        entry=rng.dirichlet(np.ones(occasions * width)).reshape(-1, width) * (0.8 if paper else 1),
        logit_detection=rng.normal(-0.5, spread, (occasions, width)),
        logit_survival=rng.normal(1, spread, (occasions - 1, width)),
        intervals=histories.intervals,
        surveyed=surveyed,
        recording=rng.uniform(0.1, 0.9) if "deaths" in features and not paper else 0.0,
        groups=groups,
        paper=paper,
        out_of_season=histories.use_out_of_season,
    )
    spec = rs.ModelSpec.read("paper" if paper else "clustered").replace(clusters=clusters)
    # Only fits of earlier formats have a sex that acts from the first identification on.
    design = Design(histories, spec, 2 * animals, groups > 1, before_format_3="sex" in features)
    case = Case(world, design)
    for add in (_with_surveys, _with_ages, _with_traits, _with_comings_and_goings, _with_sites):
        case = add(case, features, rng)
    return case


def _extended(case, rates, histories=None, **terms):
    design = case.design
    spec, histories = design.spec.replace(**terms), histories or design.histories
    return Case(replace(case.world, **rates), replace(design, histories=histories, spec=spec))


def rebuilt(histories, **changes):
    """Histories with more arguments to ``from_array``."""
    names = "labels", "intervals", "surveyed", "alive_until", "dead_by", "removed", "groups"
    names += "use_out_of_season", "surveys", "biographies", "simulated", "traits", "sites"
    kept = {name: getattr(histories, name) for name in names}
    return rs.Histories.from_array(histories.detections, **kept | changes)


def _with_surveys(case, features, rng):
    if "surveys" not in features:
        return case
    histories = case.histories
    counts = rng.integers(1, 5, histories.occasions) * histories.surveyed
    occasion = np.repeat(np.arange(histories.occasions), counts)
    found = rng.random((histories.animals, len(occasion))) < 0.3
    for t in np.flatnonzero(histories.surveyed):
        found[range(len(found)), rng.choice(np.flatnonzero(occasion == t), len(found))] = True
    found &= histories.detections[:, occasion]
    return _extended(
        case,
        {
            "survey_occasions": occasion,
            "survey_effects": rng.normal(0, 1, len(occasion)),
            "entrants_here": "mark" in features,
        },
        rebuilt(histories, surveys=found, survey_occasions=occasion),
        surveys={"conventions": "mark" if "mark" in features else "none"},
        tie_ends=False,
        inclusion="uniform",
        entry={"first": 0, "mean": "none"},
    )


def _with_ages(case, features, rng):
    if not {"classes", "siler", "sex"} & set(features):
        return case
    histories, animals = case.histories, case.histories.animals
    years = np.floor(1 + np.append(0, histories.intervals.cumsum())).astype(int)
    latest = years[histories.first] - rng.choice([0, 0, 1, 2, 4, 9], animals)
    latest = np.where(rng.permutation(animals) % 2, latest, np.nan)
    lives = {
        "born_from": latest - rng.choice([0, 0, 1, 3], animals),
        "born_to": latest,
        "sex": rng.permutation(np.resize(["F", "M", ""], animals)),
    }
    rates, survival = {"years": years}, {}
    if "siler" in features:
        curve = [0.3, 0.02, 0.01, 0.8, 0.04] * rng.uniform(0.7, 1, 5)
        rates["ages"] = Siler(tuple(curve), int(rng.integers(1, 6)))
        survival = {"age": "siler", "least_age": rates["ages"].least_age}
    elif "classes" in features:
        rates["ages"] = Classes((0, 1, 4), (*rng.normal(0, 1, 2), 0.0))
        survival = {"age": [0, 1, 4]}
    if "sex" in features:
        rates["sex_effect"], survival["sex_effect"] = rng.normal(0, 2), "Normal(0, 1)"
    return _extended(case, rates, rebuilt(histories, biographies=lives), survival=survival)


def _with_comings_and_goings(case, features, rng):
    world, occasions = case.world, case.histories.occasions
    if "away" in features:
        rates = {"leave": rng.uniform(0.05, 0.8), "back": rng.uniform(0.1, 0.9)}
        case = _extended(case, rates, away={})
    if "visitors" in features and world.surveyed.sum() >= 3 and not world.entrants_here:
        rates = {"visitor_ratio": rng.gamma(2, 0.2, occasions)}
        if {"surveys", "stays"} & set(features):
            rates["visitor_detection"] = rng.normal(-1, 1, occasions)
        rates["stay"] = rng.uniform(0.1, 0.7) * ("stays" in features)
        if world.ages:
            rates["unaged"] = unaged_shares(case.records)
        case = _extended(case, rates, visitors={"stay": "Beta(1, 2)"} if rates["stay"] else {})
    return case


def _with_traits(case, features, rng):
    histories, animals = case.histories, case.histories.animals
    if {"groups", "learning"} <= set(features) and "sex" not in features:
        groups = np.array(histories.groups, object)
        for name in sorted(set(groups)):
            groups[np.flatnonzero(groups == name)[: animals // 6]] = "unknown"
        rates = {"learning": rng.uniform(0.1, 0.6, 3)}
        case = _extended(case, rates, histories := rebuilt(histories, groups=groups))
    if "injury" in features and "paper" not in features:
        injured = np.where(np.arange(animals) % 2, rng.integers(1, 4, animals), np.nan)
        injured[0] = 1
        terms = {rate: {"terms": "since(injured)"} for rate in ("detection", "survival")}
        histories = rebuilt(histories, traits={"injured": injured})
        case = _extended(case, {"injury": tuple(rng.normal(0, 1, 2))}, histories, **terms)
    return case


def _with_sites(case, features, rng):
    if "sites" not in features or {"surveys", "paper"} & set(features):
        return case
    histories, count = case.histories, 2 + (case.histories.occasions < 5)
    surveyed = np.tile(histories.surveyed[:, None], count)
    surveyed[histories.surveyed.argmax(), 1] = False
    where = (rng.random((*histories.detections.shape, count)) * surveyed).argmax(axis=2)
    places = {"names": list("ABC")[:count], "surveyed": surveyed}
    histories = rebuilt(
        histories, sites=places | {"where": np.where(histories.detections, where, -1)}
    )
    effects = rng.normal(0, 1, (2, count)) * [[1], ["site_survival" in features]]
    sites = Sites(surveyed, *(rng.dirichlet([2] * count, rows) for rows in (count, 2)), *effects)
    terms = [case.design.spec.survival.terms, "site" * ("site_survival" in features)]
    survival = {"terms": " + ".join(filter(None, terms)) or "none"}
    case = _extended(case, {"sites": sites}, histories, survival=survival)
    # The model centres these effects. That is tested with the terms, so take its word here.
    rates, t = case.rates(1).rates, np.flatnonzero(histories.surveyed)[-1]
    first = rates.detection_offsets[0, 0, t, 0], rates.survival_offsets[0, 0, 0, -count:][0]
    effects += (first - effects[:, 0])[:, None]
    return case


def each_mix(*names):
    """Run a test with the ``features`` of these mixes, or of all."""
    names = names or tuple(MIXES)
    return pytest.mark.parametrize("features", [MIXES[name] for name in names], ids=names)


def assert_frequencies(counts, probabilities, trials):
    """Counts agree with their probabilities, and impossible things never happen."""
    expected = trials * probabilities
    assert not np.asarray(counts)[probabilities == 0].any()
    error = np.sqrt(np.maximum(expected * (1 - probabilities), 0))
    assert (np.abs(counts - expected) <= 5 * error + 2).all()


def assert_mean(draws, expected):
    """The mean along axis 0 is within five standard errors."""
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    assert (np.abs(np.mean(draws, axis=0) - expected) <= 5 * error + 2 / len(draws)).all()


def assert_books_are_kept(fit):
    """In every draw, counts add up over groups and years, and hold those known to be alive."""
    histories, posterior = fit.histories, fit.idata["posterior"].to_dataset()
    t = np.arange(histories.occasions)
    until = np.maximum(histories.last, histories.dead_by - 1)
    known = (histories.first[:, None] <= t) & (t <= until[:, None])
    removed = (histories.last[:, None] == t) & histories.removed[:, None]
    if "visitors" in posterior:
        everyone = posterior["abundance"].sel(group="all") + posterior["visitors"]
        assert (everyone >= histories.seen).all()
        known &= (fit.animals()["p_visitor"] == 0).to_numpy()[:, None]
    counts = posterior[["abundance", "recruits", "deaths"]]
    for group in set(fit.groups) - {"present"}:
        alive, recruits, deaths = (values.values for values in counts.sel(group=group).values())
        own = np.array(histories.groups or ["all"] * histories.animals) == group
        own |= group == "all"
        assert (alive >= known[own].sum(axis=0)).all()
        assert min(recruits.min(), deaths.min()) >= 0
        assert (np.diff(alive) == recruits - deaths - removed[own].sum(axis=0)[:-1]).all()
    whole = counts.sel(group="all", drop=True)
    splits = [["resident", "transient"], sorted(set(histories.groups or ["all"]))]
    splits = [parts for parts in splits if parts[0] in fit.groups]
    assert splits
    for parts in splits:
        assert (counts.sel(group=parts).sum("group") == whole).all().to_dataarray().all()
    ever = whole["abundance"][..., 0].values + whole["recruits"].sum("interval").values
    assert (ever == posterior["superpopulation"]).all()


def quiet_fit(histories, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.ConvergenceWarning)
        warnings.simplefilter("ignore", rs.ModelWarning)
        return rs.fit(histories, progress=False, **{"cores": 1} | options)


def codes(result):
    return {concern.code for concern in result.concerns}


def plain_study(seed=1, *, animals=80, years=7, detection=0.5, **options):
    """Simulated animals that are all alike."""
    return rs.simulate(
        seed=seed,
        years=years,
        first_year=2001,
        residents=animals,
        transients=0,
        heterogeneity="none",
        survival=0.9,
        recruitment=0.1,
        detection=detection,
        **options,
    )


RICH_TRUTH = {
    ("detection_effect", "effort"): 0.03,
    ("survival_effect", "storm"): -1.2,
    ("detection_group_effect", "male vs female"): -0.8,
    ("survival_group_effect", "male vs female"): -0.7,
    ("recording", ""): 0.4,
}


def rich_study(seed=1, animals=700):
    """A simulated study with every feature of design: its histories, options and true abundance."""
    rng = np.random.default_rng(seed)
    labels = [f"{year}/{year % 100 + 1:02}" for year in range(2001, 2013)]
    intervals = np.array([1, 1, 2, 1, 0.5, 1, 1, 1, 1.5, 1, 1])
    surveyed = np.arange(12) != 6
    effort = rng.uniform(20, 80, 12).round()
    storm = np.isin(np.arange(12), (2, 5, 9)).astype(float)
    male = rng.random(animals) < 0.4
    weights = np.append(intervals.sum(), intervals)
    entered = rng.choice(12, animals, p=weights / weights.sum())

    seen, alive = np.zeros((2, animals, 12), bool)
    removed, dead_by = np.zeros(animals, bool), np.full(animals, -1)
    for t in range(12):
        if t:
            yearly = expit(2.4 - 1.2 * storm[t] - 0.7 * male)
            at_risk = alive[:, t - 1] & ~removed
            alive[:, t] = at_risk & (rng.random(animals) < yearly ** intervals[t - 1])
            dead_by[at_risk & ~alive[:, t] & (rng.random(animals) < 0.4)] = t
        alive[:, t] |= entered == t
        chance = expit(0.5 + 0.03 * (effort[t] - 50) - 0.8 * male) * surveyed[t]
        seen[:, t] = alive[:, t] & (rng.random(animals) < chance)
        removed |= seen[:, t] & (rng.random(animals) < 0.02)
    found = seen.any(axis=1)
    histories = rs.Histories.from_array(
        seen[found],
        labels=labels,
        intervals=intervals,
        surveyed=surveyed,
        dead_by=dead_by[found],
        removed=removed[found],
        groups=np.where(male, "male", "female")[found],
        simulated=True,
    )
    options = {
        "model": rs.ModelSpec.read("clustered").replace(clusters=2),
        "by_group": True,
        "detection_covariates": {"effort": dict(zip(labels, effort, strict=True))},
        "survival_covariates": {"storm": dict(zip(labels, storm, strict=True))},
    }
    truth = {"all": alive, "male": alive[male], "female": alive[~male]}
    return histories, options, {group: rows.sum(axis=0) for group, rows in truth.items()}

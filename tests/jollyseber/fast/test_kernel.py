"""The forward algorithm and the table kernel, against enumeration and against each other."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import optimize
from scipy.special import expit, logit, logsumexp

import resight as rs
from resight.jollyseber import hmm
from resight.jollyseber._fast import inclusion
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.records import catalogue
from tests.jollyseber.cases import FEATURES, Case, each_mix, random_case, rebuilt
from tests.jollyseber.reference import World, every_history, log_augmented

KNOWN = World(
    entry=np.array([[0.6, 0.2, 0.1, 0.1], [0.4, 0.3, 0.2, 0.1]]).T.copy() * [0.3, 0.7],
    logit_detection=logit([[0.8, 0.7, 0.9, 0.6], [0.2, 0.1, 0.3, 0.25]]).T.copy(),
    logit_survival=logit([[0.9, 0.8, 0.95], [0.7, 0.85, 0.6]]).T.copy(),
    intervals=np.ones(3),
    surveyed=np.ones(4, bool),
)
CLUSTERED = rs.ModelSpec.read("clustered")
CHANCES = ("entry", "leave", "back", "away", "recording", "site_moves", "site_shares", "learning")
EXACT = {"rel": 0, "abs": 1e-9}


def case_of(world, histories, **terms):
    spec = CLUSTERED.replace(clusters=world.entry.shape[1], fix_known_states=world.paper, **terms)
    return Case(world, Design(histories, spec, 0))


def kernel_of(case, rows=0, shape=np.inf):
    return replace(case.design.kernel, augmentation=rows, inclusion_shape=shape)


def evaluate(case, rows=0, shape=np.inf):
    """With no all-zero rows, no visitors and psi = 1, the value is the histories' summed logs."""
    return kernel_of(case, rows, shape)(case.rates(1).flat[0])


def identified(case):
    """p*, from what one all-zero row adds."""
    return -np.expm1(evaluate(case, 1)[0] - evaluate(case)[0])


def by_forward(case):
    """The log chance of each animal's record, as animals x strata x kinds."""
    design, rates = case.design, case.rates(1)
    cohorts, says = design.cohorts, catalogue(case.histories, design.fates)
    found = hmm.log_probabilities(rates.life, says[cohorts.animal], cohorts.cohort)[0]
    found += cohorts.log_weight[:, None]
    if design.strata.learnt:
        found += np.log(rates.rates.learning[0, cohorts.learnt, None])
    logs = np.full((len(says), len(design.strata.pool), found.shape[1]), -np.inf)
    np.logaddexp.at(logs, (cohorts.animal, cohorts.stratum[cohorts.cohort]), found)
    return logs


def members_by_occasion(case):
    """The same of members by enumeration, leaving aside on which surveys they were seen."""
    world, logs = replace(case.world, learning=None), []
    for record in case.records:
        lives = world.lives(replace(record, surveys=None))
        logs.append(np.logaddexp.reduce(lives, axis=(1, 2)) + case.world._in_group(record))
    return np.reshape(logs, (len(logs), world.groups, -1))


def assert_answer(case, answer, ever, **close):
    (record,), world = case.records, case.world
    logs = [world.log_probability(record), evaluate(case)[0]]
    logs += [logsumexp(by_forward(case))] * (record.surveys is None)
    assert np.exp(logs) == pytest.approx([answer] * len(logs), **close)
    everywhere = world.identified(), case.rates(1).first_seen.sum(), identified(case)
    assert everywhere == pytest.approx([ever] * 3, abs=1e-9)


@pytest.mark.parametrize(
    ("history", "fate", "world", "answer"),
    [
        ("1011", {}, {}, 0.017305812),
        ("0100", {}, {}, 0.039213902),
        ("0100", {"alive_until": [2]}, {}, 0.039213902),
        ("0100", {"alive_until": [2]}, {"out_of_season": True}, 0.020775902),
        ("0100", {"alive_until": [2]}, {"paper": True}, 0.020775902),
        ("0100", {"dead_by": [3]}, {"paper": True}, 0.027426560),
        ("0100", {"removed": [True]}, {}, 0.10136),
        ("0100", {}, {"recording": 0.3}, 0.030985934),
        ("0100", {"dead_by": [2]}, {"recording": 0.3}, 0.0055314),
        ("0100", {"dead_by": [3]}, {"recording": 0.3}, 0.00269657),
    ],
)
def test_known_answers(history, fate, world, answer):
    world = replace(KNOWN, **world)
    histories = rs.Histories.from_array(
        [list(map(int, history))], **fate, use_out_of_season=world.out_of_season
    )
    assert_answer(case_of(world, histories), answer, 0.557136242, abs=5e-9)


@pytest.mark.parametrize(
    ("history", "answer"), [("1011", 0.006891338), ("1001", 0.004038258), ("0100", 0.034697386)]
)
def test_known_answers_with_time_away(history, answer):
    histories = rs.Histories.from_array([list(map(int, history))])
    case = case_of(replace(KNOWN, leave=0.2, back=0.3), histories, away={})
    assert_answer(case, answer, 0.378468271, abs=1e-9)


@pytest.mark.parametrize("order", ["110 00 1000 111", "011 00 0010 111"])
def test_the_known_answer_with_surveys(order):
    counts = np.array([3, 2, 4, 3])
    occasion = np.repeat(range(4), counts)
    found = [list(map(int, order.replace(" ", "")))]
    histories = rs.Histories.from_array([[1, 0, 1, 1]], surveys=found, survey_occasions=occasion)
    world = replace(
        KNOWN,
        logit_detection=logit(1 - expit(-KNOWN.logit_detection) ** (1 / counts[:, None])),
        leave=0.2,
        back=0.3,
        survey_occasions=occasion,
        survey_effects=np.zeros(12),
    )
    case = case_of(world, histories, away={}, surveys={})
    assert_answer(case, 2.137609141e-06, 0.378468271, rel=0, abs=1e-15)


@pytest.mark.parametrize(
    ("history", "answer"),
    [("A0B", 0.01977696), ("0BA", 0.00911232), ("AA0", 0.0340956), ("00B", 0.08117024)],
)
def test_known_answers_at_two_sites(history, answer):
    where = np.array([["0AB".index(code) - 1 for code in history]])
    surveyed = np.array([[1, 0], [1, 1], [1, 1]], bool)
    sites = {"names": ["A", "B"], "where": where, "surveyed": surveyed}
    histories = rs.Histories.from_array(where >= 0, sites=sites)
    spec = CLUSTERED.replace(clusters=1, survival={"terms": "site"})
    kernel = replace(Design(histories, spec, 0).kernel, inclusion_shape=np.inf)
    # The model shares later entrants among sites in one way, so each occasion's are given alone.
    entry, found = np.array([[0.4, 0.2], [0.1, 0.1], [0.15, 0.05]]), np.zeros(2)
    for t, entering in enumerate(entry):
        flat = flat_rates(
            kernel,
            entry=np.eye(3)[t, :, None] * entering.sum(),
            site_shares=entering / entering.sum(),
            site_moves=[[0.7, 0.3], [0.2, 0.8]],
            survival_offsets=logit([0.5, 0.9, 0.8]),
            detection_offsets=logit([[0.6, 0.5], [0.5, 0.3], [0.7, 0.4]]),
        )
        alone, with_a_row = kernel(flat)[0], replace(kernel, augmentation=1)(flat)[0]
        found += np.exp(alone), -np.expm1(with_a_row - alone)
    assert found == pytest.approx([answer, 0.69652472], abs=1e-9)


def flat_rates(kernel, **rates):
    usual = dict.fromkeys(kernel.shapes._fields, 0.0) | {"back": 1, "site_moves": 1}
    return kernel.flatten((usual | {"site_shares": 1} | rates).values())


def test_known_answers_for_visitors_who_stay():
    answers = {"100": 4.064, "110": 0.456, "101": 0.336, "011": 0.576, "001": 6.144}
    histories = rs.Histories.from_array([list(map(int, history)) for history in answers])
    arrivals, p = np.array([10, 6, 8]), np.array([0.5, 0.3, 0.6])
    # There is one member, who is identified with chance 1/2 on every occasion.
    world = World(
        np.eye(3, 1), np.zeros((3, 1)), np.full((2, 1), 50.0), np.ones(2), np.ones(3, bool)
    )
    ratio = arrivals / [1, 0.6, 0.6] * p / 0.5
    world = replace(world, visitor_ratio=ratio, visitor_detection=logit(p), stay=0.4)
    case = case_of(world, histories, visitors={"stay": 0.4})
    logs = case.design.kernel.terms(case.rates(1).flat)[0][0, case.design.unique.history]
    by_hand = [world.log_visit(record)[0] for record in case.records]
    for found in (np.exp(logs) - 1 / 8, np.exp(by_forward(case)[:, 0, 1]), np.exp(by_hand)):
        assert found == pytest.approx(list(answers.values()), abs=1e-9)


def assert_all_agree(case, shape):
    world, records, rates, design = case.world, case.records, case.rates(1), case.design
    plain, clusters = by_forward(case), design.spec.clusters
    assert plain[..., :clusters] == pytest.approx(members_by_occasion(case), **EXACT)
    assert rates.identified[0, :, clusters:].sum(axis=1) == pytest.approx(world.visitors, **EXACT)
    assert rates.first_seen.sum() == pytest.approx(world.identified(), **EXACT)

    logs = design.kernel.terms(rates.flat)[0][0, design.unique.history]
    if world.survey_effects is not None:
        logs += case.histories.surveys.detections @ world.survey_effects
    assert logs == pytest.approx(list(map(world.log_probability, records)), **EXACT)
    expected = world.log_likelihood(records, 30, shape)
    assert evaluate(case, 30, shape)[0] == pytest.approx(expected, **EXACT)


@given(
    seed=st.integers(0, 10**6),
    features=st.sets(st.sampled_from(FEATURES)),
    occasions=st.integers(3, 7),
    clusters=st.integers(1, 3),
    shape=st.sampled_from([1, 0.001, np.inf]),
)
def test_the_forward_algorithm_and_the_kernel_agree_with_enumeration(
    seed, features, occasions, clusters, shape
):
    occasions -= occasions == 7 and any("site" in name for name in features)  # too many to list
    case = random_case(seed, features, occasions=occasions, clusters=clusters, spread=2)
    assert_all_agree(case, shape)


@each_mix()
def test_every_feature_agrees_with_enumeration(features):
    for seed in range(5):
        assert_all_agree(random_case(seed, features), 1)


@pytest.mark.parametrize("occasions", [1, 2])
def test_one_and_two_occasions_agree_with_enumeration(occasions):
    features = (
        "surveys",
        "groups",
        "removals",
        "deaths",
        "intervals",
        *["classes"] * (occasions > 1),
    )
    for seed in range(5):
        assert_all_agree(random_case(seed, features, occasions=occasions), 1)


@each_mix("field-sites", "site-survival", "siler")
def test_a_large_study_agrees_with_the_forward_algorithm(features):
    """Too long to enumerate, with more histories than a block and more clusters than lanes."""
    case = random_case(1, set(features) - {"visitors"}, occasions=40, clusters=9, animals=300)
    expected = logsumexp(by_forward(case), axis=(1, 2)).sum()
    assert evaluate(case)[0] == pytest.approx(expected, **EXACT)


@each_mix("plain", "field", "siler")
def test_with_one_survey_an_occasion_the_robust_likelihood_is_the_yearly_one(features):
    yearly = random_case(1, features)
    histories, surveyed = yearly.histories, np.flatnonzero(yearly.world.surveyed)
    found = histories.detections[:, surveyed]
    design = replace(
        yearly.design,
        histories=rebuilt(histories, surveys=found, survey_occasions=surveyed),
        spec=yearly.design.spec.replace(surveys={}),
    )
    world = replace(yearly.world, survey_occasions=surveyed, survey_effects=0.0 * surveyed)
    (value, gradient), expected = evaluate(Case(world, design), 30, 1), evaluate(yearly, 30, 1)
    assert value == pytest.approx(expected[0], **EXACT)
    assert gradient == pytest.approx(expected[1], **EXACT)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "features",
    [
        (),
        ("deaths",),
        ("deaths", "intervals", "unsurveyed"),
        ("deaths", "intervals", "unsurveyed", "away"),
    ],
)
def test_all_records_have_probabilities_that_sum_to_one(features, seed):
    case = random_case(seed, features)
    world, total = case.world, 0.0
    for seen in every_history(world.surveyed):
        after = range(np.flatnonzero(seen)[-1] + 1, len(seen)) if features else ()
        for dead_by in (-1, *after):
            histories = rs.Histories.from_array(
                [seen], dead_by=[dead_by], intervals=world.intervals, surveyed=world.surveyed
            )
            total += np.exp(evaluate(Case(world, replace(case.design, histories=histories)))[0])
    assert total + np.exp(world.log_probability(world.unseen())) == pytest.approx(1, abs=1e-10)
    assert total == pytest.approx(identified(case), abs=1e-10)


def test_all_orders_of_surveys_sum_to_the_members_and_visitors_identified():
    case = random_case(1, ("surveys", "visitors", "stays", "away", "intervals"), occasions=3)
    occasion = case.world.survey_occasions
    found = np.array(list(itertools.product((0, 1), repeat=len(occasion))))[1:]
    seen = found @ (occasion[:, None] == range(3)) > 0
    histories = rs.Histories.from_array(
        seen, intervals=case.world.intervals, surveys=found, survey_occasions=occasion
    )
    every = Case(case.world, replace(case.design, histories=histories))
    kernel = every.design.kernel
    logs = kernel.terms(every.rates(1).flat)[0][0, every.design.unique.history]
    total = np.exp(logs + found @ case.world.survey_effects).sum()
    assert total == pytest.approx(case.world.identified(), abs=1e-10)


def named_steps(kernel, flat):
    """The rate that each of the kernel's inputs belongs to, and a step that keeps it in range."""
    names = np.repeat(kernel.shapes._fields, [np.prod(shape) for shape in kernel.shapes])
    steps = np.where(names == "visitor_ratio", flat, 1)
    return names, np.where(np.isin(names, CHANCES), flat * (1 - flat), steps)


def slope_by_differences(kernel, flat, direction, step):
    """Central differences, with an error of the sixth order in the step."""
    ends = [kernel(flat + k * step * direction)[0] for k in (-3, -2, -1, 1, 2, 3)]
    return np.dot(np.subtract(ends, ends[0]), [-1, 9, -45, 45, -9, 1]) / (60 * step)


@each_mix()
def test_gradient_matches_finite_differences(features):
    for seed in range(3):
        case = random_case(seed, features, spread=2)
        kernel, flat = kernel_of(case, 30, 1), case.rates(1).flat[0]
        directions = np.diag(named_steps(kernel, flat)[1])
        found = [slope_by_differences(kernel, flat, one, 3e-3) for one in directions]
        assert directions @ kernel(flat)[1] == pytest.approx(found, **EXACT)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize(("detection", "survival"), [(-14, 25), (25, -25), (25, 25), (-14, -25)])
def test_two_hundred_occasions_with_extreme_probabilities(detection, survival, paper):
    features = {"intervals", "unsurveyed", "deaths", "removals", *["paper"] * paper}
    case = random_case(1, features, occasions=200, animals=8, spread=3)
    case = case.changed(
        entry=0.99 * case.world.entry,  # so that the differences below keep its sum under 1
        logit_detection=case.world.logit_detection + detection,
        logit_survival=case.world.logit_survival + survival,
    )
    kernel, flat = kernel_of(case, 30, 1), case.rates(1).flat[0]
    value, gradient = kernel(flat)
    assert value == pytest.approx(case.world.log_likelihood(case.records, 30, 1), rel=1e-9)
    rng, (names, steps) = np.random.default_rng(0), named_steps(kernel, flat)
    for name in ("entry", "detection", "survival", "recording"):
        direction = rng.normal(size=len(flat)) * steps * (names == name)
        found = slope_by_differences(kernel, flat, direction, 1e-4)
        assert gradient @ direction == pytest.approx(found, rel=1e-5, abs=1e-4), name


@each_mix("special", "special-modelled", "field", "field-sites", "site-survival", "mark", "all")
def test_stays_finite_where_probabilities_round_to_zero_and_one(features):
    case = random_case(2, features, occasions=200, spread=60)
    case = case.changed(entry=case.world.entry * (np.arange(200) % 2)[:, None])
    for result in evaluate(case, 30, 1):
        assert np.isfinite(result).all()


@njit
def augmented(identified, animals, rows, shape):
    return inclusion.augmented(identified, animals, rows, shape)


@pytest.mark.parametrize("shape", [1.0, 0.001, np.inf])
@pytest.mark.parametrize(("animals", "rows"), [(3, 0), (5, 20), (230, 920), (5000, 320_000)])
def test_psi_is_integrated_out(animals, rows, shape):
    switch = (animals + 2) / (animals + rows + 4)  # near here the kernel changes its series
    for chance in (1e-4, 0.01, 0.97 * switch, switch, 1.03 * switch, 0.5, 0.999):
        value, slope = augmented(chance, float(animals), float(rows), shape)
        assert value == pytest.approx(log_augmented(chance, animals, rows, shape), abs=1e-7)
        step = 1e-5 * min(chance, 1 - chance)
        up, down = (log_augmented(chance + s, animals, rows, shape) for s in (step, -step))
        assert slope == pytest.approx((up - down) / (2 * step), rel=1e-4, abs=1e-4)


def test_dippers_give_the_maximum_likelihood_of_mark(real_data):
    histories = rs.read(real_data / "dipper" / "dipper.csv")
    # Removing an animal at its first capture leaves the chance of that capture alone.
    firsts = np.arange(7) == histories.first[:, None]
    captures = rs.Histories.from_array(firsts, removed=np.ones(histories.animals))

    def deviance(logits):
        rates = np.full((7, 1), 1 / 7), np.full((7, 1), logits[1]), np.full((6, 1), logits[0])
        world = World(*rates, histories.intervals, histories.surveyed)
        whole, first = (evaluate(case_of(world, data))[0] for data in (histories, captures))
        return -2 * (whole - first)

    best = optimize.minimize(deviance, [0, 0])
    assert best.fun == pytest.approx(666.8377, abs=1e-4)
    assert expit(best.x) == pytest.approx([0.560243, 0.90258], abs=2e-5)


def test_with_covariates_of_animals_each_history_is_given_its_identification():
    case = random_case(1, ("groups", "away", "visitors", "stays", "deaths"))
    entry = case.world.entry.reshape(5, 3, 2)
    world = replace(case.world, entry=(entry / entry.sum(axis=(0, 2))[:, None]).reshape(5, 6))
    histories = rebuilt(case.histories, traits={"size": np.array(case.histories.groups, float)})
    spec = case.design.spec.replace(detection={"terms": "size"})
    value = evaluate(Case(world, Design(histories, spec, 0)))[0]
    given = [world.log_probability(r) - np.log(world.identified(r.group)) for r in case.records]
    assert value == pytest.approx(sum(given), **EXACT)


def test_geese_give_the_maximum_likelihood_of_arnason_and_schwarzs_model(real_data):
    with warnings.catch_warnings(action="ignore"):
        histories = rs.read(real_data / "geese/geese.inp", site_column="history")
    firsts = np.arange(6) == histories.first[:, None]
    sites = replace(histories.sites, where=np.where(firsts, histories.sites.where, -1))
    captures = rs.Histories.from_array(firsts, sites=sites, removed=np.ones(histories.animals))
    spec = CLUSTERED.replace(clusters=1, survival={"terms": "site"})
    whole, first = (
        replace(Design(data, spec, 0).kernel, inclusion_shape=np.inf)
        for data in (histories, captures)
    )

    def deviance(logits):
        rates = {"entry": 1 / 6, "site_shares": 1 / 3, "detection_offsets": logits[3:6]}
        odds = np.exp(np.insert(logits[6:].reshape(3, 2), 0, 0, axis=1))
        rates["site_moves"] = odds / odds.sum(axis=1, keepdims=True)
        flat = flat_rates(whole, survival_offsets=[0, *logits[:3]], **rates)
        return -2 * (whole(flat)[0] - first(flat)[0])

    best = optimize.minimize(deviance, np.zeros(12), jac="3-point")
    assert best.fun == pytest.approx(73693.267, abs=1e-3)
    published = [0.6539, 0.6849, 0.6711, 0.4715, 0.4081, 0.3380]
    assert expit(best.x[:6]) == pytest.approx(published, abs=1e-4)

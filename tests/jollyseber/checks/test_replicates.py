import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import resight as rs
from resight.jollyseber.checks import replicates
from resight.jollyseber.checks.surveys import times_identified
from resight.jollyseber.design.design import make_design
from tests.jollyseber.cases import assert_frequencies, assert_mean, random_case
from tests.jollyseber.reference import Record, every_history

GAPS = ("intervals", "unsurveyed", "groups", "removals")
MIXES = [
    (),
    ("removals",),
    GAPS,
    ("paper",),
    ("away",),
    ("visitors",),
    (*GAPS, "away", "surveys", "mark"),
    (*GAPS, "away", "visitors", "surveys", "classes", "sex"),
    ("siler", "removals"),
    ("visitors", "stays", "removals"),
    (*GAPS, "away", "visitors", "stays", "sites", "site_survival"),
]
every_mix = pytest.mark.parametrize("features", MIXES, ids="+".join)


def possible_records(case):
    """Each history and removal, with its probability among identified animals.

    A newcomer has the birth and sex of any of that occasion's real newcomers of its group.
    """
    histories, world = case.histories, replace(case.world, unaged=None)
    taken = np.bincount(histories.last[histories.removed], minlength=histories.occasions)
    removal, ever = taken / np.maximum(histories.seen, 1), world.identified()
    found, real = {}, case.records
    for seen, removed in itertools.product(every_history(case.design.surveyed), (False, True)):
        *earlier, last = np.flatnonzero(seen)
        chance = np.prod(1 - removal[earlier]) * (removal[last] if removed else 1 - removal[last])
        record = Record(seen, removed=removed)
        member = 0.0
        for group in {r.group for r in real}:
            alike = [r for r in real if (r.first, r.group) == (record.first, group)]
            kinds = [replace(record, births=r.births, sex=r.sex, group=group) for r in alike]
            kinds = kinds or [replace(record, group=group)]
            member += np.mean([np.exp(world.lives(kind)).sum() for kind in kinds])
        found[record] = chance * (member + np.exp(world.log_visit(record)).sum()) / ever
    assert sum(found.values()) == pytest.approx(1)
    return found


def runs_by_hand(weights, surveyed):
    """Identifications that follow on from another, less their mean over every inner order."""

    def adjacent(seen):
        return sum(a and b for a, b in itertools.pairwise(seen))

    total = 0.0
    for record, weight in weights.items():
        span = np.trim_zeros(np.array(record.seen, bool)[surveyed])
        if len(span) > 2:
            orders = [adjacent((1, *inner, 1)) for inner in itertools.permutations(span[1:-1])]
            total += weight * (adjacent(span) - np.mean(orders))
    return total


def summaries_by_hand(weights, occasions):
    years_seen, new = np.zeros((2, occasions))
    m_array = np.zeros((occasions, occasions))
    for record, weight in weights.items():
        times = list(np.flatnonzero(record.seen))
        years_seen[len(times) - 1] += weight
        new[times[0]] += weight
        for released, found in itertools.pairwise(times + [0] * (not record.removed)):
            m_array[released, found] += weight
    return years_seen, new, m_array


def observed_records(histories):
    rows = zip(histories.detections, histories.removed, strict=True)
    return Counter(Record(tuple(seen), removed=removed) for seen, removed in rows)


@every_mix
def test_simulated_and_expected_summaries_agree_with_enumeration(features):
    case = random_case(1, features)
    possible = possible_records(case)
    truth = [14 * part for part in summaries_by_hand(possible, 5)]
    new, expected, _ = replicates._simulate(case.rates(8000), np.random.default_rng(1), keep=False)
    for draws, mean in zip(new[:3], truth, strict=True):
        assert_mean(draws, mean)
    assert_mean(new.runs, 14 * runs_by_hand(possible, case.world.surveyed))
    moves = np.zeros(2)
    for record, chance in possible.items():
        sites = list(filter(None, record.seen))
        for a, b, c in zip(sites, sites[1:], sites[2:], strict=False):
            moves += 14 * chance * np.array([a != b, a != b and a == c])
    assert_mean(new.moves, moves)
    seen = np.array([record.seen for record in possible]) > 0
    pairs = [(seen[:, lag:] & seen[:, :-lag]).sum(axis=1) for lag in range(1, 5)]
    assert_mean(new.pairs[:, 1:], 14 * np.dot(pairs, list(possible.values())))
    assert expected.by_group[0].sum(axis=0) == pytest.approx(14 * (list(possible.values()) @ seen))
    assert expected.once[0].sum() == pytest.approx(truth[0][0])
    assert expected.years_seen[0] == pytest.approx(truth[0])
    assert expected.new[0] == pytest.approx(truth[1])
    assert expected.m_array[0] == pytest.approx(truth[2], abs=1e-9)


@every_mix
def test_full_replicates_hold_each_history_as_often_as_they_should(features):
    case = random_case(2, features)
    rows = replicates.replicate_detections(case.rates(3000), np.random.default_rng(1))
    powers = 2 ** np.arange(5)
    expected = np.zeros(32)
    for record, chance in possible_records(case).items():
        expected[np.array(record.seen, bool) @ powers] += chance
    assert_frequencies(np.bincount((rows @ powers).ravel(), minlength=32), expected, 3000 * 14)


@every_mix
def test_the_real_study_is_summarised_and_measured_as_by_hand(features):
    case = random_case(3, features, animals=40)
    real = summaries_by_hand(observed_records(case.histories), 5)
    for found, counted in zip(replicates.observed_summaries(case.design)[:3], real, strict=True):
        np.testing.assert_array_equal(found[0], counted)

    years_seen, new, m_array = summaries_by_hand(possible_records(case), 5)
    given_releases = m_array * (real[2].sum(axis=1) / (m_array.sum(axis=1) + 1e-300))[:, None]
    expected = 40 * years_seen, 40 * new, given_releases
    by_hand = [((a**0.5 - b**0.5) ** 2).sum() for a, b in zip(real, expected, strict=True)]
    studies = replicates.replicate_studies(case.rates(2), np.random.default_rng(1))
    assert studies["freeman_tukey"][0, 0, :3] == pytest.approx(by_hand)
    runs = runs_by_hand(observed_records(case.histories), case.world.surveyed)
    assert studies["signs"][0, 0, :2] == pytest.approx([real[0][0], runs])


@pytest.mark.parametrize("features", [(), ("visitors", "stays", "away", *GAPS)], ids="+".join)
def test_identifications_within_an_occasion_are_measured_as_by_hand(features):
    case = random_case(3, ("surveys", *features), animals=40)
    world, histories = case.world, case.histories
    weights, logits = world.unobserved.here(world.unseen()) * world.p, world.logit_detection
    if features:
        visitors = world.visiting.unobserved.here(world.unseen()) * world.visiting.p
        weights = np.column_stack([weights, visitors.sum(axis=1)])
        logits = np.column_stack([logits, world.visitor_detection])
    expected, real = np.zeros((2, 5))
    for t in np.flatnonzero(world.surveyed):
        theta = expit(world.survey_logits(t, logits[t]))
        orders = np.array(every_history([True] * len(theta)))
        chances = np.where(orders[..., None], theta, 1 - theta).prod(axis=1)
        shares = chances / chances.sum(axis=0) @ weights[t] / weights[t].sum()
        expected += histories.seen[t] * np.bincount(orders.sum(axis=1), shares, 5)
        times = histories.surveys.detections[:, world.survey_occasions == t].sum(axis=1)
        real += np.bincount(times[times > 0], minlength=5)
    found = times_identified(case.rates(1), np.random.default_rng(1))
    assert found[0, 0] == pytest.approx(((real**0.5 - expected**0.5) ** 2).sum())


def test_stored_counts():
    histories = rs.Histories.from_array([[1, 1, 0, 1], [1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 1]])
    counts = replicates.counts_of(replicates.observed_summaries(make_design(histories, "time")))
    assert {name: values[0].tolist() for name, values in counts.items()} == {
        "years_seen": [1, 2, 1, 0],
        "new": [2, 1, 1, 0],
        "seen": [2, 2, 1, 3],
        "gaps": [2, 1, 1],
        "pairs": [2, 1, 2],
    }

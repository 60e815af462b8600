from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit

from resight.jollyseber import hmm
from resight.jollyseber._fast.inclusion import draw_inclusion
from resight.jollyseber.design.design import Design
from resight.jollyseber.hmm import ALIVE, ENTERED
from resight.jollyseber.latent import states
from resight.jollyseber.latent.census import take_census
from resight.jollyseber.latent.residents import Clustering
from tests.jollyseber.cases import (
    Case,
    assert_frequencies,
    assert_mean,
    each_mix,
    random_case,
    rebuilt,
)
from tests.jollyseber.reference import alive_by_occasion

DRAWS, AT_ONCE = 20_000, 2000


def census_of(case, draws, threshold):
    clustering = Clustering(None, None, threshold)
    return take_census(case.rates(draws), clustering, np.random.default_rng(1))


def lives_as_numbers(world, record):
    """The chance of each life given the record, by its digits, and then its component.

    An occasion's digit is 1 plus the animal's place, or 0 if it is not alive. A visit is 0.
    """
    occasions, places, width = world.p_at.shape
    chances, whole = np.zeros(((1 + places) ** occasions, width)), world.log_probability(record)
    for entered, left, where, logs in world.every_life(record):
        numbers = (1 + where) @ (1 + places) ** np.arange(entered, left + 1)
        chances[numbers] += np.exp(logs - whole)
    chances[0, 0] = np.exp(world.log_visit(record) - whole).sum()
    return chances


@each_mix()
@pytest.mark.parametrize("seed", range(2))
def test_lives_of_identified_animals_follow_their_joint_distribution(features, seed, monkeypatch):
    case, together = random_case(seed, features), hmm.draw_states
    expected = np.array([lives_as_numbers(case.world, record) for record in case.records])
    found, rates, rng = np.zeros_like(expected), case.rates(AT_ONCE), np.random.default_rng(0)

    def one_at_a_time(life, futures, record, kind, rng, room, tally):
        """Only totals come back, so each animal's life is read from totals of its own."""
        for i in range(record.shape[1]):
            tally.counts[:], room.done[:] = 0, -1
            together(life, futures, record[:, [i]].copy(), kind[:, [i]].copy(), rng, room, tally)
            alive = rates.by_component(tally.counts[ALIVE])
            _, occasions, _, places = alive.shape
            digits = alive.sum(axis=2) @ np.arange(1, 1 + places)
            numbers = digits @ (1 + places) ** np.arange(occasions)
            np.add.at(found[i], (numbers, alive.sum(axis=(1, 3)).argmax(axis=1)), 1)

    monkeypatch.setattr(hmm, "draw_states", one_at_a_time)
    mixtures = states.mixtures_of(rates)
    for _ in range(DRAWS // AT_ONCE):
        states.draw_lives(rates, mixtures, rng)
    assert_frequencies(found, expected, DRAWS)


def unseen_counts(rates, rng):
    """What is counted of members never identified, as draws x occasions x components x places."""
    shape = rates.life.enter.shape
    tally = hmm.Tally(np.zeros((4, *shape), int), np.zeros((2, *shape)), np.zeros((0, 0), int))
    states.add_unseen(rates, tally, rng)
    return rates.by_component(tally.counts)


def unseen_per_row(world, psi):
    """What turns a member's chance of some unseen life into that of an all-zero row."""
    return psi / (1 + world.visitors.sum() - psi * world.identified())


@each_mix()
def test_unseen_animals_follow_their_distribution(features, monkeypatch):
    case, psi, rows = random_case(3, features), 0.7, 40
    world, case = case.world, Case(case.world, replace(case.design, augmentation=rows))
    monkeypatch.setattr(states, "draw_inclusion", lambda *_: np.full(AT_ONCE, psi))
    rates, rng = case.rates(AT_ONCE), np.random.default_rng(1)
    counts = np.hstack([unseen_counts(rates, rng) for _ in range(DRAWS // AT_ONCE)])
    alive, entering = counts[[ALIVE, ENTERED]].sum(axis=-1)
    per_row = unseen_per_row(world, psi) * np.exp(world.lives(world.unseen()))
    assert_frequencies(entering.sum(axis=0), per_row.sum(axis=2).T, DRAWS * rows)
    assert_frequencies(alive.sum(axis=0), alive_by_occasion(per_row), DRAWS * rows)
    at = unseen_per_row(world, psi) * world.at(world.unseen())
    assert_frequencies(counts[ALIVE].sum(axis=0).swapaxes(1, 2), at, DRAWS * rows)
    number = np.bincount(entering.sum(axis=(1, 2)), minlength=rows + 1)
    assert_frequencies(number, stats.binom.pmf(range(rows + 1), rows, per_row.sum()), DRAWS)


def test_each_value_of_a_covariate_has_horvitz_and_thompsons_number_of_unseen_members():
    case = random_case(1, ("groups", "away", "visitors", "stays"), animals=30)
    entry = case.world.entry.reshape(5, 3, 2)
    world = replace(case.world, entry=(entry / entry.sum(axis=(0, 2))[:, None]).reshape(5, 6))
    histories = rebuilt(case.histories, traits={"size": np.array(case.histories.groups, float)})
    design = Design(histories, case.design.spec.replace(detection={"terms": "size"}), 0)
    counts = unseen_counts(Case(world, design).rates(DRAWS), np.random.default_rng(1))
    unseen = counts[ENTERED].reshape(DRAWS, 5, 3, -1).sum(axis=(1, 3))
    for size in range(3):
        chance = world.identified(size) / (1 + world.visitors[size])
        expected = stats.nbinom.pmf(range(400), 10, chance)
        assert_frequencies(np.bincount(unseen[:, size], minlength=400), expected, DRAWS)


def inclusion_density(identified, animals, rows, shape):
    psi = np.linspace(1e-9, 1, 400_001)
    logs = (animals + shape - 1) * np.log(psi) + rows * np.log1p(-psi * identified)
    density = np.exp(logs - logs.max())
    return psi, density / integrate.trapezoid(density, psi)


@pytest.mark.parametrize("shape", [1.0, 0.001])
@pytest.mark.parametrize(
    ("identified", "animals", "rows"),
    [
        (0.6, 5, 20),
        (0.2, 230, 920),
        (0.05, 230, 920),
        (0.01, 230, 920),
        (0.001, 230, 920),
        (0.05, 2000, 8000),
        (0.5, 9, 0),
    ],
)
def test_inclusion_follows_its_density(identified, animals, rows, shape):
    rng = np.random.default_rng(1)
    draws = draw_inclusion(np.full(4000, identified), animals, rows, shape, rng)
    psi, density = inclusion_density(identified, animals, rows, shape)
    cumulative = integrate.cumulative_trapezoid(density, psi, initial=0)
    assert stats.kstest(draws, lambda x: np.interp(x, psi, cumulative)).pvalue > 1e-3


def test_inclusion_survives_a_chance_rounded_above_one():
    draws = draw_inclusion(np.full(4000, 1 + 1e-7), 50, 200, 1.0, np.random.default_rng(1))
    assert_mean(draws, 51 / 252)


def expected_unseen(case):
    """What turns a member's chance of some unseen life into the expected number of them."""
    world, rows = case.world, case.design.augmentation
    if case.design.spec.inclusion == "all":
        return rows * unseen_per_row(world, 1)
    identified = world.identified() / (1 + world.visitors.sum())
    psi, density = inclusion_density(identified, case.histories.animals, rows, 1)
    return rows * integrate.trapezoid(density * unseen_per_row(world, psi), psi)


def members_of(case, threshold):
    """Each group's components."""
    world, design = case.world, case.design
    living = world.unobserved.at(world.unseen())
    searched = (living * (world.p_at > 0))[world.surveyed]
    p = (searched * world.p_at[world.surveyed]).sum(axis=1) / searched.sum(axis=1)
    level = logit(p).reshape(-1, design.spec.clusters).mean(axis=0)
    share_here = np.mean(1 - living[:, 0] / living.sum(axis=1))
    resident = np.tile(expit(level) * share_here >= threshold, world.groups)
    members = dict.fromkeys(["all", "present"] if design.spec.surveys else ["all"], resident | True)
    members |= {"resident": resident, "transient": ~resident}
    for g, name in enumerate(design.known_groups):
        members[name] = np.arange(len(resident)) // design.spec.clusters == g
    return members


@each_mix()
def test_census_counts_what_enumeration_expects(features):
    case = random_case(4, features)
    world, histories, records = case.world, case.histories, case.records
    census = census_of(case, 6000, 0.4)

    number, members = expected_unseen(case), members_of(case, 0.4)
    unseen = number * np.exp(world.lives(world.unseen()))
    each = np.array([world.conditional(record) for record in records])
    lives, dying = each.sum(axis=0) + unseen, each[~histories.removed].sum(axis=0) + unseen
    # Animal x occasion x place x component:
    at = np.array([world.at(r) / np.exp(world.log_probability(r)) for r in records])
    here = at[:, :, 1:].sum(axis=2)
    alive, seen = (
        np.array([alive_by_occasion(one) for one in each]),
        histories.detections[..., None],
    )
    present = here.sum(axis=0) + number * world.here(world.unseen())
    away = alive_by_occasion(lives) - present
    if world.entrants_here:  # MARK's estimate: those identified, over their chance of that
        counted = (here * seen).sum(axis=0) / np.where(world.p > 0, world.p, 1)
        present = np.where(world.surveyed[:, None], counted, present)

    assert census.groups == (*members, *case.design.sites)
    at_sites = (at.sum(axis=0) + number * world.at(world.unseen()))[:, 1:].sum(axis=2).T
    assert_mean(census.by_group["abundance"][:, len(members) :], at_sites[: len(case.design.sites)])
    for g, (group, own) in enumerate(members.items()):
        found = {name: values[:, g] for name, values in census.by_group.items()}
        assert_mean(found["abundance"], (present + away * (group != "present"))[:, own].sum(axis=1))
        assert_mean(found["recruits"], lives[own].sum(axis=(0, 2))[1:])
        assert_mean(found["deaths"], dying[own].sum(axis=(0, 1))[:-1])
    assert_mean(census.by_draw["superpopulation"], lives.sum())
    assert_mean(census.by_draw["never_seen"], unseen.sum())

    visits = 1 - each.sum(axis=(1, 2, 3))
    assert_mean(census.by_draw["visitors"], visits @ histories.detections)
    assert census.chances.get("p_visitor", 0 * visits) == pytest.approx(visits, abs=1e-9)
    assert_frequencies(6000 * census.chances["p_alive"], alive.sum(axis=2).clip(0, 1), 6000)
    resident = each[:, members["resident"]].sum(axis=(1, 2, 3))
    assert census.chances["p_resident"] == pytest.approx(resident, abs=1e-11)
    if world.learning is None:
        given = [world.log_probability(r) - np.log(world.identified(r.group)) for r in records]
        assert census.by_draw["log_likelihood"][0] == pytest.approx(given, abs=1e-5)

    if not any(world.injury):  # with which animals of one component differ in detection
        p = world.p_at
        distance = (at * np.abs(seen[..., None] - p)).sum()
        assert_mean(census.by_group["distance_observed"][:, 0], distance)
        assert_mean(census.by_group["distance_replicated"][:, 0], (at * 2 * p * (1 - p)).sum())
        assert_mean(census.by_draw["predictive_error"], distance)  # E (h_new - h)^2 = |h - p|


def test_group_rates_weigh_clusters_by_the_numbers_alive():
    case = random_case(5, ("intervals", "unsurveyed"), animals=60)
    world = case.world
    level = world.logit_detection[world.surveyed].mean(axis=0)
    census = census_of(case, 50, expit(level.mean()))
    found, order = census.by_group, np.argsort(-level)
    alive = found["abundance"][:, 1:].transpose(0, 2, 1)  # with two clusters, one in each group
    shares = alive / alive.sum(axis=2, keepdims=True)
    detection = (shares * expit(world.logit_detection[:, order])).sum(axis=2)
    detection[:, ~world.surveyed] = np.nan
    survival = (shares[:, :-1] * expit(world.logit_survival[:, order])).sum(axis=2)
    np.testing.assert_allclose(found["detection"][:, 0], detection, atol=1e-7)
    np.testing.assert_allclose(found["survival"][:, 0], survival, atol=1e-7)
    per_capita = found["recruits"][:, 0] / found["abundance"][:, 0, 1:]
    np.testing.assert_allclose(found["recruitment"][:, 0], per_capita / world.intervals)


def test_members_that_are_away_lower_detection_but_not_that_of_those_present():
    case = random_case(5, ("away", "surveys"), clusters=1)
    world, found = case.world, census_of(case, 5, None).by_group
    share = world.back / (world.leave + world.back)
    np.testing.assert_allclose(found["detection"][0], [share * world.p[:, 0], world.p[:, 0]])


@each_mix("classes", "siler", "sex")
def test_survival_with_ages_is_the_mean_over_the_animals_alive(features):
    case = random_case(6, (*features, "intervals"), clusters=1)
    world, years = case.world, case.world.intervals
    found = census_of(case, 6000, None).by_group
    expected = np.zeros(4)
    weights = Counter(case.records)
    for record, weight in [*weights.items(), (world.unseen(), None)]:
        weight = weight / np.exp(world.log_probability(record)) if weight else expected_unseen(case)
        for birth in record.births:
            lives = np.exp(world.lives(replace(record, births=(birth,)))) / len(record.births)
            survive = expit(world.yearly_logits(record, birth)[:, 0]) ** years
            expected += weight * alive_by_occasion(lives)[:-1, 0] * survive
    assert_mean(found["survival"][:, 0] ** years * found["abundance"][:, 0, :-1], expected)

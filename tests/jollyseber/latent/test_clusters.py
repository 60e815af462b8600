from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit, softmax

import resight as rs
from resight.jollyseber.latent import clusters, residents, states
from resight.jollyseber.latent.census import take_census
from tests.jollyseber.cases import Case, random_case
from tests.jollyseber.reference import every_partition


def best_cut(level, sizes):
    def between(high):
        mean = np.average(level, weights=sizes)
        return sum(
            sizes[part].sum() * (np.average(level[part], weights=sizes[part]) - mean) ** 2
            for part in (high, ~high)
        )

    return max((level > cut for cut in np.sort(level)[:-1]), key=between)


@pytest.mark.parametrize("width", [2, 3, 10])
def test_residents_are_cut_where_the_variance_between_parts_is_largest(width):
    rng = np.random.default_rng(width)
    level, sizes = rng.normal(size=(100, width)), rng.gamma(0.5, 40, (100, width)) + 0.01
    expected = [best_cut(*draw) for draw in zip(level, sizes, strict=True)]
    middles = [
        sum(np.average(own[part], weights=weights[part]) for part in (high, ~high)) / 2
        for own, weights, high in zip(level, sizes, expected, strict=True)
    ]
    cut = clusters.best_cut(level, sizes)
    np.testing.assert_allclose(cut, middles, atol=1e-6)
    np.testing.assert_array_equal(level >= cut[:, None], expected)


def test_empty_clusters_do_not_move_the_cut():
    level, sizes = np.array([[9.0, 1, -1, -9, -1.2]]), np.array([[0.0, 5e5, 3e5, 0, 2e5]])
    assert clusters.best_cut(level, sizes) == pytest.approx([(1 - 1.08) / 2])


def two_kinds(*chances):
    """Rates with two clusters, and animals of which 20 are always seen and 30 seldom."""
    case = random_case(1, occasions=12)
    seen = np.vstack([np.ones((20, 12)), np.tile(np.eye(6), (5, 2))])
    case = Case(case.world, replace(case.design, histories=rs.Histories.from_array(seen)))
    rates = {"logit_detection": np.tile(logit(chances), (12, 1)), "entry": np.full((12, 2), 1 / 24)}
    return case.changed(**rates, logit_survival=np.full((11, 2), 3.0)).rates(4)


def test_a_threshold_replaces_the_cut():
    case = random_case(1, clusters=4).changed(
        logit_detection=np.tile(logit([0.1, 0.29, 0.31, 0.9]), (5, 1))
    )
    clustering = residents.find_clusters(case.rates(2), 0.3)
    census = take_census(case.rates(2), clustering, np.random.default_rng(1))
    assert clustering.threshold == 0.3
    assert census.by_group["member"][0, 1].tolist() == [False, False, True, True]


@pytest.mark.parametrize(("chances", "threshold"), [((0.1, 0.7), 0.34), ((0.3, 0.99), 0.5)])
def test_the_threshold_is_midway_but_never_above_a_half(chances, threshold):
    found = residents.find_clusters(two_kinds(*chances), None)
    assert found.threshold == threshold


def noisy_shares(rng, kinds, strength, draws=60, width=4):
    """Histories lean to the cluster of their kind, whose number changes from draw to draw."""
    logits = strength * np.eye(width)[kinds] + rng.normal(size=(draws, len(kinds), width))
    return np.array([draw[:, rng.permutation(width)] for draw in softmax(logits, axis=2)], "f4")


@pytest.mark.parametrize("seed", range(40))
def test_partition_has_the_least_binder_loss(seed):
    rng = np.random.default_rng(seed)
    shares = noisy_shares(rng, rng.integers(0, 3, 7), rng.uniform(1.5, 5, (7, 1)))
    counts = rng.integers(4, 10, 7).astype(float)  # every history is over 5% of the animals
    similarity = np.einsum("dik,djk->ij", shares, shares) / len(shares)

    def loss(labels):
        return counts @ np.abs((labels[:, None] == labels) - similarity) @ counts

    least = min(map(loss, every_partition(7)))
    assert loss(clusters.partition(shares, counts)) == pytest.approx(least)


def test_groups_under_five_percent_join_their_nearest():
    shares = np.array([[[1, 0, 0], [0, 1, 0], [0.05, 0.25, 0.7]]] * 3, np.float32)
    merged = clusters.partition(shares, np.array([60.0, 36, 4]))
    assert merged[0] != merged[1] == merged[2]
    assert len(set(clusters.partition(shares, np.array([60.0, 34, 6])))) == 3


def test_membership_ignores_how_draws_number_their_clusters():
    one = np.array([[0.9, 0.1, 0], [0.8, 0.1, 0.1], [0.1, 0.6, 0.3], [0, 0.7, 0.3]], np.float32)
    shares = np.array([one, one[:, ::-1], one[:, [1, 2, 0]]])
    found = clusters.membership(shares, np.ones(4), np.array([0, 0, 1, 1]))
    np.testing.assert_allclose(found, [[0.9, 0.1], [0.8, 0.2], [0.1, 0.9], [0, 1]], atol=1e-6)


def test_compressing_many_histories_keeps_their_similarity(example_fit):
    rates = example_fit._some(200)
    shares = states.mixtures_of(rates).kinds[..., : example_fit.model.clusters].astype("f4")
    shares /= shares.sum(axis=2, keepdims=True)
    whole = np.hstack(shares) / np.float32(np.sqrt(len(shares)))
    few = clusters._compressed(whole)
    assert few.shape[1] < len(few) / 3
    np.testing.assert_allclose(few @ few.T, whole @ whole.T, atol=0.01)

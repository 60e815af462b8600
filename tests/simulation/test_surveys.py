"""Studies made survey by survey, against probabilities worked out by hand."""

import itertools
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import resight
from resight import InputError, simulate
from tests.simulation.judging import assert_counts_fit, truth_of

CLOSED = {"heterogeneity": "none", "residents": 0, "survival": 1, "recruitment": 0}


def by_survey(study):
    return study.secondary.set_index("id").drop(columns="source")


def patterns(study, group):
    rows = by_survey(study)[(study.animals["group"] == group).to_numpy()]
    return Counter(rows.itertuples(index=False, name=None))


def expected_patterns(stays):
    """From (number of animals, chance on each survey) for each way of being in the area."""
    expected = defaultdict(float)
    for count, chances in stays:
        for row in itertools.product((0, 1), repeat=len(chances)):
            if any(row):
                expected[row] += count * np.where(row, chances, 1 - np.array(chances)).prod()
    return expected


@pytest.mark.parametrize("intervals", [[1, 1], [2, 3]])
def test_members_come_and_go_as_a_markov_chain(intervals):
    options = {"years": 3, "surveys": [2, 1, 2], "detection": [0.75, 0.4, 0.36]}
    study = simulate(
        seed=1, **CLOSED, **options, transients=20000, leave=0.2, back=0.3, intervals=intervals
    )
    first, second = (np.linalg.matrix_power([[0.7, 0.3], [0.2, 0.8]], n) for n in intervals)
    stays = [
        (20000 * (0.4, 0.6)[a] * first[a, b] * second[b, c], [a / 2, a / 2, 0.4 * b, c / 5, c / 5])
        for a, b, c in itertools.product((0, 1), repeat=3)
    ]
    assert_counts_fit(patterns(study, "all"), expected_patterns(stays))
    np.testing.assert_allclose(truth_of(study)["present"], 12000, atol=4 * np.sqrt(20000 * 0.24))


def test_recruits_are_away_at_the_long_run_share():
    study = simulate(seed=1, years=2, scale=100, survival=0, recruitment=1, leave=0.2, back=0.3)
    last = truth_of(study).iloc[-1]
    assert last["present"] / last["abundance"] == pytest.approx(0.6, abs=0.015)


@pytest.mark.parametrize(
    ("visit", "stays"),
    [
        ({}, {"111000": 1, "000111": 1}),
        ({"visit_years": 2}, {"111000": 1, "111111": 1, "000111": 1}),
        ({"visit_surveys": 2}, dict.fromkeys(["110000", "011000", "000110", "000011"], 0.5)),
    ],
)
def test_visitors_stay_as_long_as_asked(visit, stays):
    study = simulate(seed=1, years=2, surveys=3, detection=0.875, visitors=5000, **visit)
    stays = [(5000 * n, [int(here) / 2 for here in stay]) for stay, n in stays.items()]
    assert_counts_fit(patterns(study, "visitor"), expected_patterns(stays))


def test_a_false_id_takes_one_identification_from_its_animal():
    options = {"seed": 1, "years": 3, "scale": 50, "detection": 0.5, "surveys": 4}
    true, flawed = simulate(**options), simulate(**options, false_ids=0.1)
    assert by_survey(true).sum().equals(by_survey(flawed).sum())
    false = patterns(flawed, "false ID")
    assert {sum(row) for row in false} == {1}
    assert false.total() == truth_of(flawed)["false_ids"].sum()
    assert false.total() / len(true.sightings) == pytest.approx(0.1, abs=0.009)


def test_pods_share_their_luck_and_keep_each_animals_chance():
    options = {"years": 1, "surveys": 2, "detection": 0.36, "transients": 40000}
    study = simulate(seed=1, **CLOSED, **options, pod_size=2)
    together = by_survey(study).groupby(study.animals["pod"].to_numpy()).sum()
    # Met with 0.4, so that each of the two is identified with 0.4 x 0.5 = 0.2 a survey.
    one = {0: 0.7, 1: 0.2, 2: 0.1}
    expected = {(a, b): 20000 * one[a] * one[b] for a in one for b in one if a or b}
    assert_counts_fit(Counter(together.itertuples(index=False, name=None)), expected)


@given(
    seed=st.integers(0, 1000),
    years=st.integers(1, 4),
    surveys=st.integers(1, 5),
    visitors=st.sampled_from([None, 20]),
    false_ids=st.sampled_from([0, 0.2, 1]),
    leave=st.sampled_from([0, 0.3]),
    pod_size=st.sampled_from([1, 5]),
    death_recording=st.sampled_from([0, 1]),
    heterogeneity=st.sampled_from(["groups", "continuous"]),
)
def test_the_log_the_table_and_the_truth_agree(**options):
    study = simulate(**options, scale=0.3, detection=1)
    table, log = by_survey(study), study.sightings
    dated = pd.crosstab(log["id"], log["date"]).reindex(columns=study.effort["date"], fill_value=0)
    np.testing.assert_array_equal(dated, table)
    pooled = table.T.groupby(lambda name: name[:4]).max().T
    np.testing.assert_array_equal(pooled, study.histories.detections)
    truth = truth_of(study)
    outsiders = study.animals["group"].isin(["visitor", "false ID"]).to_numpy()
    np.testing.assert_array_equal(
        pooled[outsiders].sum(), truth["visitors_identified"] + truth["false_ids"]
    )
    assert (study.histories.dead_by[outsiders] == -1).all()
    assert (truth["present"] <= truth["abundance"]).all()
    if not options["false_ids"]:
        np.testing.assert_array_equal(pooled[~outsiders].sum(), truth["present"])


def test_the_saved_log_reads_back_as_the_histories(tmp_path):
    options = {"visitors": 10, "false_ids": 0.05, "leave": 0.2, "pod_size": 8, "unsurveyed": [1994]}
    study = simulate(seed=1, years=5, detection=0.5, out_of_season=0.2, **options)
    study.save(tmp_path)
    found = resight.read(tmp_path / "sightings.csv", season="01-01:10-31")
    for name in ("detections", "ids", "surveyed", "alive_until"):
        np.testing.assert_array_equal(getattr(found, name), getattr(study.histories, name))
    assert len(pd.read_csv(tmp_path / "effort.csv")) == 4 * 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"visit_surveys": 3}, "without 'visitors'"),
        ({"visitors": 5, "visit_surveys": 3, "visit_years": 2}, "not both"),
        ({"back": 0.3}, "Give 'leave' too"),
        ({"leave": 0.8, "intervals": 0.5}, "add up to 1.3"),
        ({"surveys": 4, "secondary": 4}, "Use 'surveys'"),
        ({"pod_size": 4, "removal": 0.1}, "'removal' cannot"),
        ({"surveys": [4, 5]}, "has 2 values. Give one, or 19"),
        ({"visitors": 1e5}, "the limit is"),
        ({"years": 1, "unsurveyed": [1992]}, "add years"),
    ],
)
def test_options_that_contradict_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)

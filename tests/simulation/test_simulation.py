import itertools
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit, logit

import resight
from resight import InputError, simulate
from resight._core.bundled import DATA
from resight.simulation.bundled import EXAMPLE_LOG
from tests.simulation.judging import assert_counts_fit, truth_of

SMALL = {
    "years": 4,
    "residents": 8000,
    "transients": 12000,
    "survival": [0.9, 0.6, 0.75],
    "recruitment": [0.3, 0.1, 0.4],
    "detection": [0.5, 0.3, 0.6, 0.4],
}


def enumerate_records(entry, p, phi, options, *, visitor):
    """The probability of each (history, alive_until, dead_by, removed), by listing every life."""
    years = len(p)
    rho, removal = options.get("death_recording", 0), options.get("removal", 0)
    records = defaultdict(float)

    def visit(t, history, until, chance):
        def finish(history, until, dead_by, removed, chance):
            if any(history):
                records[history + (0,) * (years - 1 - t), until, dead_by, removed] += chance

        finish((*history, 1), t, -1, True, chance * p[t] * removal)
        for h, late in itertools.product((0, 1), repeat=2):
            now = (*history, h)
            winter = options.get("out_of_season", 0) * (any(now) and p[t] > 0)
            weight = chance * (p[t] * (1 - removal) if h else 1 - p[t])
            weight *= winter if late else 1 - winter
            known = t if h or late else until
            if t == years - 1 or visitor:
                finish(now, known, -1, False, weight)
            else:
                finish(now, known, t + 1, False, weight * (1 - phi[t]) * rho)
                finish(now, known, -1, False, weight * (1 - phi[t]) * (1 - rho))
                visit(t + 1, now, known, weight * phi[t])

    visit(entry, (0,) * entry, -1, 1.0)
    return records


def kinds_of_animal(heterogeneity, detection):
    """(group, share of that group, detection by year), with the levels solved afresh."""
    if heterogeneity == "continuous":
        offsets, weights = np.polynomial.hermite_e.hermegauss(15)
    else:
        offsets, weights = np.array([0 if heterogeneity == "none" else 2, 0]), np.array([2, 3])
    weights = weights / weights.sum()
    levels = np.array(
        [
            brentq(lambda x, p=p: expit(x + offsets) @ weights - p, -30, 30) if p else -np.inf
            for p in detection
        ]
    )
    if heterogeneity in ("none", "continuous"):
        return [("all", w, expit(levels + o)) for o, w in zip(offsets, weights, strict=True)]
    return [("resident", 1, expit(levels + 2)), ("transient", 1, expit(levels))]


EVERYTHING = {
    "unsurveyed": [1994],
    "intervals": [0.5, 2, 1],
    "death_recording": 0.3,
    "removal": 0.1,
    "out_of_season": 0.25,
}


@pytest.mark.parametrize(
    "options",
    [{"heterogeneity": kind} for kind in ("groups", "none", "continuous", "one-visit")]
    + [{name: value} for name, value in EVERYTHING.items()]
    + [EVERYTHING, EVERYTHING | {"heterogeneity": "one-visit"}],
    ids="+".join,
)
def test_records_occur_as_often_as_enumeration_says(options):
    study = simulate(seed=1, **SMALL, **options)
    heterogeneity = options.get("heterogeneity", "groups")
    detection = np.where(np.isin(range(1992, 1996), options.get("unsurveyed", [])), 0, 1)
    phi = np.array(SMALL["survival"]) ** np.array(options.get("intervals", 1))
    expected = defaultdict(float)
    for group, share, p in kinds_of_animal(heterogeneity, detection * SMALL["detection"]):
        truth = truth_of(study, group)
        visitor = heterogeneity == "one-visit" and group == "transient"
        for entry, count in enumerate(truth["recruits"].fillna(truth["abundance"])):
            for record, chance in enumerate_records(
                entry, p, phi, options, visitor=visitor
            ).items():
                expected[group, *record] += count * share * chance
    h = study.histories
    rows = map(tuple, h.detections.astype(int).tolist())
    records = zip(study.animals["group"], rows, h.alive_until, h.dead_by, h.removed, strict=True)
    assert_counts_fit(Counter(records), expected)


@pytest.mark.parametrize("heterogeneity", ["groups", "one-visit"])
def test_each_group_grows_at_survival_plus_recruitment_a_year(heterogeneity):
    study = simulate(seed=1, **SMALL, intervals=[0.5, 2, 1], heterogeneity=heterogeneity)
    growth = np.cumprod([1, 1.2**0.5, 0.7**2, 1.15])
    for group, start in (("resident", 8000), ("transient", 12000)):
        abundance = truth_of(study, group)["abundance"]
        assert (abs(abundance - start * growth) < 4 * np.sqrt(start * growth)).all()
    np.testing.assert_allclose(truth_of(study, "resident")["survival"], [np.nan, 0.9, 0.6, 0.75])


def test_secondary_occasions_are_independent_surveys_that_pool_to_the_year():
    study = simulate(seed=1, **SMALL, heterogeneity="none", secondary=[3, 1, 2, 2])
    surveys = study.secondary.set_index("id").drop(columns="source")
    np.testing.assert_array_equal(study.histories.surveys.detections, surveys)
    assert study.histories.surveys.labels == tuple(surveys)
    pooled = surveys.T.groupby(lambda name: name[:4]).max().T
    np.testing.assert_array_equal(pooled, study.histories.detections)
    each = 1 - 0.5 ** (1 / 3)
    patterns = [row for row in itertools.product((0, 1), repeat=3) if any(row)]
    expected = {row: 20000 * each ** sum(row) * (1 - each) ** (3 - sum(row)) for row in patterns}
    rows = surveys.iloc[:, :3].itertuples(index=False, name=None)
    assert_counts_fit(Counter(row for row in rows if any(row)), expected)


@given(
    seed=st.integers(0, 1000),
    years=st.integers(3, 8),
    heterogeneity=st.sampled_from(["groups", "none", "continuous", "one-visit"]),
    rates=st.fixed_dictionaries(
        dict.fromkeys(
            ["survival", "recruitment", "death_recording", "removal", "out_of_season"],
            st.sampled_from([0, 0.3, 1]),
        )
    ),
    detection=st.sampled_from([0.3, 1]),
)
def test_the_truth_balances_and_agrees_with_the_records(seed, rates, **options):
    study = simulate(seed=seed, scale=0.3, **rates, **options)
    for _, truth in study.truth.groupby("group"):
        change = truth["recruits"] - truth["deaths"] - truth["removals"].shift()
        np.testing.assert_array_equal(truth["abundance"].diff(), change)
        np.testing.assert_allclose(truth["recruitment"], truth["recruits"] / truth["abundance"])
    h, animals = study.histories, study.animals
    alive = np.array(
        [(animals["first_alive"] <= year) & (year <= animals["last_alive"]) for year in h.labels]
    ).T
    assert not (h.detections & ~alive).any()
    assert (alive.sum(axis=0) <= truth_of(study)["abundance"]).all()
    assert h.removed.sum() == truth_of(study)["removals"].sum()
    assert tuple(animals["id"]) == h.ids
    assume(options["detection"] == 1)
    np.testing.assert_array_equal(h.detections.sum(axis=0), truth_of(study)["abundance"])


def test_default_studies_resemble_the_paper_on_average():
    table1 = pd.read_csv(DATA / "tables" / "fearnbach2012_table1_effort.csv")
    study = simulate(seed=1, scale=100)
    np.testing.assert_allclose(study.histories.detections.sum(0), 100 * table1["individuals"], 0.15)
    assert len(study.animals) / 100 == pytest.approx(237, rel=0.1)
    resident, transient = (truth_of(study, group) for group in ("resident", "transient"))
    np.testing.assert_allclose(logit(resident["detection"]) - logit(transient["detection"]), 2)
    assert resident.loc[[1998, 1999, 2000], "survival"].tolist() == [0.945, 0.88, 0.945]


def test_a_seed_repeats_a_study_and_further_records_leave_it_alone():
    study = simulate()
    again = simulate(seed=study.seed, death_recording=0.5, out_of_season=0.1, secondary=2)
    np.testing.assert_array_equal(study.histories.detections, again.histories.detections)
    assert study.truth.equals(again.truth)
    assert not study.truth.equals(simulate(seed=study.seed + 1).truth)
    assert study.histories.simulated
    assert "Simulated" in repr(study)


def test_the_example_has_the_papers_encounters():
    log = pd.read_csv(EXAMPLE_LOG, parse_dates=["date"])
    assert set(log["source"]) == {"simulated"}
    dates = log.drop_duplicates("encounter")["date"].dt
    table1, table4 = (
        pd.read_csv(DATA / "tables" / f"fearnbach2012_{name}.csv", index_col="year")["encounters"]
        for name in ("table1_effort", "table4_october")
    )
    assert dates.month.max() == 10
    assert dates.year.value_counts().to_dict() == table1.to_dict()
    october = dates.year[dates.month == 10].value_counts()[table4.index]
    assert october.to_dict() == table4.to_dict() | {2007: table1[2007]}


def test_the_example_is_the_study_of_its_seed():
    shipped = resight.example()
    fresh = simulate(seed=shipped.seed)
    for name in ("detections", "ids", "labels", "surveyed", "alive_until", "simulated"):
        np.testing.assert_array_equal(*(getattr(s.histories, name) for s in (shipped, fresh)))
    pd.testing.assert_frame_equal(shipped.truth, fresh.truth, atol=1e-6)
    pd.testing.assert_frame_equal(shipped.animals, fresh.animals)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 1e5}, "animals, and the limit is 1,000,000"),
        ({"years": 500, "recruitment": 10, "intervals": 100}, "animals, and the limit"),
        ({"years": 10**9}, "'years' is 1000000000"),
        ({"years": 400, "scale": 2000}, "cells"),
        ({"scale": 3000}, "identifications"),
        ({"secondary": 100}, "secondary occasions"),
        ({"survival": 94.5}, "'survival.0' is 94.5"),
        ({"survival": [0.9] * 19}, "has 19 values. Give one, or 18"),
        ({"detection": float("nan")}, "finite"),
        ({"detection": 0}, "ever identified"),
        ({"unsurveyed": [1992]}, "from 1993 to 2009"),
        ({"heterogeneity": "two"}, "'groups', 'none'"),
        ({"heterogeneity": "none", "spread": 1}, "no effect"),
        ({"residents": 0, "transients": 0}, "no animal is alive"),
        ({"seed": 1.5}, "whole number"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)

"""Traits, sites, stays and dated births, against probabilities worked out by hand."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import resight
from resight import InputError, simulate
from tests.simulation.judging import assert_counts_fit, truth_of

ALIKE = {"heterogeneity": "none", "residents": 0, "first_year": 2001, "recruitment": 0}
AGED = {"heterogeneity": "none", "years": 12, "first_year": 2001, "detection": 0.7, "scale": 3}


def assert_happens(events, chances):
    """The count of independent events is within four standard errors of what is due."""
    chances = np.broadcast_to(chances, np.shape(events))
    assert np.size(events) > 50
    assert abs(np.sum(events) - chances.sum()) < 4 * np.sqrt((chances * (1 - chances)).sum())


def test_visitors_stay_on_with_the_same_chance_each_year():
    # Arrivals of 10, 6 and 8 are these, as the first year also holds those who came before it.
    options = {"visitors": [6000, 6000, 8000], "stay": 0.4, "detection": [0.5, 0.3, 0.6]}
    study = simulate(seed=1, years=3, surveys=2, **options)
    rows = study.histories.detections[study.animals["group"] == "visitor"].astype(int)
    found = Counter("".join(map(str, row)) for row in rows)
    due = {"100": 4064, "110": 456, "101": 336, "011": 576, "001": 6144, "111": 144, "010": 1824}
    assert_counts_fit(found, due)
    np.testing.assert_allclose(truth_of(study)["visitors"], [10_000, 10_000, 12_000], rtol=0.04)


@pytest.mark.parametrize("surveys", [None, 3])
def test_size_shifts_both_logits(surveys):
    options = {"years": 3, "detection": [1, 0.3, 0.3], "survival": 0.7, "surveys": surveys}
    study = simulate(seed=1, transients=8000, size=True, **ALIKE, **options)
    size, lived = study.catalogue["size"] - 10, study.animals["last_alive"] > 2001
    assert size.std() == pytest.approx(2, rel=0.05)
    for half in (size < -1, size > 1):
        assert_happens(lived[half], expit(logit(0.7) + 0.25 * size[half]))
        seen = study.histories.detections[half & lived, 1]
        assert_happens(seen, expit(logit(0.3) + 0.4 * size[half & lived]))
    assert study.effects.to_numpy().tolist() == [
        ["detection_effect", "size", 0.4],
        ["survival_effect", "size", 0.25],
    ]


def test_sex_affects_survival_and_is_learned_by_chance():
    study = simulate(seed=1, transients=8000, years=4, detection=1, survival=0.8, sex=True, **ALIKE)
    true, learned = study.animals["sex"], study.catalogue["sex"]
    for sex, effect in (("F", 0), ("M", -0.7)):
        assert_happens(study.animals["last_alive"][true == sex] > 2001, expit(logit(0.8) + effect))
    times = study.histories.detections.sum(axis=1)
    for k in (1, 4):
        assert_happens(learned[times == k].notna(), 1 - 0.75**k)
    assert (learned.dropna() == true[learned.notna()]).all()
    assert study.histories.biographies.sex.tolist() == learned.fillna("").tolist()


def test_an_injury_is_seen_and_lowers_survival_from_that_year():
    options = {"years": 4, "detection": 0.5, "survival": 0.9, "injury": {"chance": 0.3}}
    study = simulate(seed=1, transients=8000, **ALIKE, **options)
    injured, last = study.catalogue["injured"].fillna(9999), study.animals["last_alive"]
    seen = study.histories.detections
    hurt = np.flatnonzero(injured < 9999)
    assert seen[hurt, injured[hurt].astype(int) - 2001].all()
    assert_happens(injured[seen[:, 0]] == 2001, 0.3)
    for year in (2001, 2002):
        assert_happens(last[(injured == year) & (last >= 2002)] > 2002, expit(logit(0.9) - 1.5))
    assert_happens(last[seen[:, 1] & (injured > 2002)] > 2002, 0.9)


def test_each_school_has_its_own_luck():
    options = {"years": 60, "detection": 0.5, "survival": 1, "schools": True, "surveys": 2}
    study = simulate(seed=1, transients=1500, **ALIKE, **options)
    luck = []
    for school in ("S1", "S2", "S3"):
        truth = truth_of(study, school)
        seen = study.histories.detections[np.array(study.histories.groups) == school]
        for column in (0, 1):
            assert_happens(seen[:, column], truth["detection"].iloc[column])
        luck.append(logit(truth["detection"]))
    assert np.std(luck) == pytest.approx(0.8, abs=0.15)
    assert abs(np.corrcoef(luck)[np.triu_indices(3, 1)]).max() < 0.45


@pytest.mark.parametrize("surveys", [None, 2])
def test_sites_follow_the_arnason_schwarz_model(surveys):
    moves, shares = np.array([[0.7, 0.3], [0.2, 0.8]]), np.array([0.6, 0.4])
    sites = {"detection": (0, -1), "survival": (0, -1), "first_survey": (2001, 2002)}
    sites |= {"moves": moves.tolist(), "shares": shares.tolist()}
    options = {"years": 3, "detection": 0.6, "survival": 0.9, "surveys": surveys}
    study = simulate(seed=1, transients=5000, sites=sites, **ALIKE, **options)
    log = study.sightings.assign(year=study.sightings["date"].str[:4])
    table = log.pivot_table(index="id", columns="year", values="site", aggfunc="first")
    phi = expit(logit(0.9) + np.array([0, -1]))
    step = np.block([[phi[:, None] * moves, 1 - phi[:, None]], [np.array([0, 0, 1])]])
    paths = {"": 5000 * np.r_[shares, 0]}
    for t in range(3):
        p = np.array([0.6, expit(logit(0.6) - 1) * (t > 0), 0])
        outcomes = {"0": 1 - p, "A": p * [1, 0, 0], "B": p * [0, 1, 0]}
        paths = {h + o: (n * q) @ step for h, n in paths.items() for o, q in outcomes.items()}
    due = {history: n.sum() for history, n in paths.items() if history != "000"}
    assert_counts_fit(Counter(table.fillna("0").sum(axis=1)), due)
    at_a, at_b, both = (truth_of(study, name)["abundance"] for name in ("A", "B", "all"))
    assert (at_a + at_b).equals(both)
    assert at_b[2002] == pytest.approx(5000 * (shares * phi) @ moves[:, 1], rel=0.07)
    assert study.movement["value"].tolist() == [0.7, 0.3, 0.2, 0.8]
    assert log.groupby("encounter")["site"].nunique().max() == 1


def test_the_files_read_back_with_the_traits_and_sites_of_the_histories(tmp_path):
    sites = {"first_survey": (1992, 1992, 1994)}
    kinds = dict.fromkeys(("size", "sex", "injury", "schools"), True)
    study = simulate(seed=1, years=5, detection=0.6, sites=sites, **kinds)
    study.save(tmp_path)
    columns = {"groups": "school", "site_column": "site"}
    found = resight.read(tmp_path / "sightings.csv", animals=tmp_path / "catalogue.csv", **columns)
    made = study.histories
    assert (found.ids, found.groups, found.group_column) == (made.ids, made.groups, "school")
    for name in ("size", "sex", "injured"):
        np.testing.assert_array_equal(found.traits[name], made.traits[name])
    for name in ("names", "where", "surveyed"):
        np.testing.assert_array_equal(getattr(found.sites, name), getattr(made.sites, name))


def test_animals_out_of_reach_are_never_identified():
    options = {"years": 3, "detection": 1, "survival": 1, "reach": [0.65, 0.65, 1]}
    study = simulate(seed=1, transients=2000, out_of_season=0.5, **ALIKE, **options)
    seen = study.histories.detections
    assert_happens(seen[:, 0], 0.65)
    assert (seen[:, 0] == seen[:, 1]).all()
    assert seen[:, 2].sum() == 2000


def test_time_away_may_vary_by_year():
    options = {"years": 3, "detection": 1, "survival": 1, "leave": [0.1, 0.5], "back": [0.3, 0.8]}
    study = simulate(seed=1, transients=5000, surveys=1, **ALIKE, **options)
    due = {}
    for a, b, c in np.ndindex(2, 2, 2):  # 1 is here
        first, second = [[0.7, 0.3], [0.1, 0.9]], [[0.2, 0.8], [0.5, 0.5]]
        due[a, b, c] = 5000 * [0.25, 0.75][a] * first[a][b] * second[b][c]
    del due[0, 0, 0]
    assert_counts_fit(Counter(map(tuple, study.histories.detections.astype(int).tolist())), due)
    assert truth_of(study)["leave"].tolist()[1:] == [0.1, 0.5]


def test_late_births_have_dates_and_some_are_vague(tmp_path):
    cycle = {"birth_months": (10, 12), "vague_births": 1 / 3}
    study = simulate(seed=1, life_cycle=cycle, death_recording=0.3, **AGED)
    table = study.catalogue.set_index("id").assign(true=study.animals["birth"].to_numpy())
    born, early, late = (pd.to_datetime(table[c]) for c in table.filter(like="birth"))
    assert set(born.dropna().dt.month) == {10, 11, 12}
    assert (born.dt.year + 1 == table["true"])[born.notna()].all()
    assert_happens(early.notna()[table["true"] > 1960], 1 / 3)
    vague = early.notna()
    assert set((late - early)[vague].dt.days) <= {729, 730}
    assert_happens((late.dt.year == table["true"])[vague], 0.5)
    assert set((late.dt.year - table["true"])[vague]) == {0, 1}
    dates = pd.to_datetime(study.sightings["date"])
    assert dates.dt.month.nunique() == 12
    assert not (dates.groupby(study.sightings["id"]).min() < born).any()

    study.save(tmp_path)
    files = {"animals": tmp_path / "catalogue.csv", "deaths": tmp_path / "deaths.csv"}
    found = resight.read(tmp_path / "sightings.csv", season="10-01:09-30", **files)
    order = pd.Index(found.ids).get_indexer(study.histories.ids)
    for name in ("detections", "dead_by"):
        np.testing.assert_array_equal(getattr(found, name)[order], getattr(study.histories, name))
    for name in ("born_from", "born_to", "birth_day", "calved"):
        ours, theirs = (getattr(h.biographies, name) for h in (study.histories, found))
        np.testing.assert_array_equal(theirs[order], ours)
    assert len(found.biographies.vague_calvings) == len(study.histories.biographies.vague_calvings)


def test_overlooked_calves_are_missed_in_their_first_year():
    options = AGED | {"detection": 1, "scale": 6}
    animals = simulate(seed=1, life_cycle={"overlooked": 0.3}, **options).catalogue
    calves = animals[animals["birth"].between(2001, 2011)]
    # An overlooked calf is found only if it lives to the next year.
    assert_happens(calves["mother"].isna(), 0.3 * 0.8 / (0.7 + 0.3 * 0.8))


def test_dated_deaths_fall_evenly_through_the_year():
    cycle = {"birth_months": (10, 12), "dated_deaths": True}
    study = simulate(seed=1, life_cycle=cycle, surveys=100, **AGED | {"detection": 1})
    males = (study.catalogue["sex"] == "M") & (study.animals["birth"] < 2001)
    dead = study.animals["id"][males & (study.animals["last_alive"] < 2012)]
    months = pd.to_datetime(study.sightings.groupby("id")["date"].max()[dead]).dt.month
    assert_happens(months.between(4, 9), 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stay": 0.5}, "no effect without 'visitors'"),
        ({"stay": 0.5, "visitors": 5, "visit_years": 2}, "not both"),
        ({"leave": [0.1, 0.2]}, "'leave' has 2 values"),
        ({"injury": True, "surveys": 4}, "Use 'secondary'"),
        ({"sites": True, "life_cycle": True}, "'sites' cannot be combined"),
        ({"sites": {"shares": (0.5, 0.5)}}, "'shares' has 2 values"),
        ({"sites": {"detection": (0, 0), "moves": [[1, 0], [0.5, 0.6]]}}, "row 2 of 'moves' adds"),
        ({"sites": {"first_survey": (2000, 2000, 2000)}}, "no site is surveyed in 1992"),
        ({"size": {"detecton": 1}}, "Did you mean 'detection'"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)


def test_saving_removes_an_earlier_simulated_table_but_no_real_one(tmp_path):
    simulate(seed=1, years=4, life_cycle=True).save(tmp_path)
    (tmp_path / "deaths.csv").write_text("id,date\nFlipper,2001-02-03\n")
    simulate(seed=2, years=4).save(tmp_path)
    left = {file.stem for file in tmp_path.iterdir()}
    assert left == {"sightings", "truth", "animals", "deaths"}

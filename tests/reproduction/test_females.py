import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import resight
from resight import demography
from resight.reproduction.checks import concerns, why_no_first_birth
from resight.reproduction.females import follow, observed_intervals
from resight.reproduction.fit import demaster
from tests.reproduction.cases import written

MOTHER = "V00V000S00"
YOUNG = ["S00000V0SS", "S0000S0V00", "S000000SSV", "SS00000V0S", "S00000V00V", "S000000SSS"]
SETTLED = {"never_calving": np.zeros(1)}


@pytest.mark.parametrize(
    ("histories", "last_age", "words"),
    [
        ("log.csv", None, "needs histories, not str"),
        (resight.Histories.from_array([[1, 0, 1, 1]]), None, "no calvings. Give --animals"),
        (written(["SSSS"], lives={"first_calving": [2001]}), None, "first calving alone"),
        (written(["V0SS", "0V0S"]), None, "2 calvings, but no female has two"),
        (written(["V0V"]), None, "Only 3 years"),
        (written(["V0VS"], intervals=[1, 0.5, 1]), None, "2001 and 2002 are 0.50 years apart"),
        (written([MOTHER], [1970]), 30, "last_age is 30, but '1' calved at 33, in 2003"),
        (written([MOTHER]), 2.5, "last_age is 2.5"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(histories, last_age, words):
    with pytest.raises(resight.InputError, match=words):
        resight.calving(histories, last_age=last_age)


def test_a_skipped_year_is_a_year_without_a_survey():
    females = follow(written(["V0VS"], labels=[2000, 2001, 2004, 2005], intervals=[1, 3, 1]), None)
    assert observed_intervals(females.calved).tolist() == [4]
    assert females.surveyed.tolist() == [1, 1, 0, 0, 1, 1]


def test_recruits_are_females_of_known_age_seen_both_young_and_grown():
    rows = [MOTHER, "S00000S000", "SS00000000", "000000S0V0", "S00000S000", "S00000S000"]
    born = [np.nan, 2000, 2000, 2000, 1998, 2000]
    lives = {"born_to": [np.nan, *[2000] * 5]}
    females = follow(written(rows, born, [*"FFFFF", "M"], lives=lives), None)
    assert females.recruit.tolist() == [0, 1, 0, 0, 0]
    assert females.start.tolist() == [0, 4, 9, 8, 9]


@pytest.mark.parametrize(
    ("histories", "draws", "words"),
    [
        (written(YOUNG), SETTLED, "a column 'birth'"),
        (written(YOUNG, [2000] * 6, [*"FFFFF", ""]), SETTLED, "a column 'sex'"),
        (written(YOUNG[1:], [2000] * 5), SETTLED, "and there are 4"),
        (written(YOUNG, [2000] * 6), {"never_calving": [0.3]}, "age of 9, when 30% had yet"),
    ],
)
def test_what_the_age_at_first_birth_lacks_is_named(histories, draws, words):
    assert words in why_no_first_birth(follow(histories, None), draws)
    assert why_no_first_birth(follow(written(YOUNG, [2000] * 6), None), SETTLED) is None


def test_demaster_counts_the_females_seen_that_are_not_nursing():
    rows = ["SSSSSSVSSS", "SSSSSSSVSS", "SSSSSSSSVS", "SSSSSS0SSV", "SSSSSSVSSV"]
    with pytest.warns(resight.ModelWarning, match="too low"):
        by_hand = demography.age_at_first_birth(
            [5, 6, 7, 8, 9], females=[5, 4, 3, 2, 3], with_young=[0, 2, 1, 1, 2]
        )
    found = demaster(follow(written(rows, [2000] * 5), None))
    assert (found["mean"], found["warnings"]) == (by_hand.mean, by_hand.warnings)


def test_gaps_in_the_table_of_animals_are_warned_of():
    rows, born = [*YOUNG, MOTHER, "00S0000000", *YOUNG[-1:] * 2], [2000] * 10
    born[6:8] = np.nan, np.nan
    lives = {"mother": [*[-1] * 7, 6, -1, -1]}
    females = follow(written(rows, born, [*"FFFFFFFM", "", ""], lives=lives), 40)
    draws = {"interval": np.random.default_rng(0).normal(4, 0.1, 4000)}
    draws |= {"chance": np.full((4000, 9), 0.1), "first_birth": None}
    assert {c.code for c in concerns(females, draws, {"calves": 0.001, "intervals": 0.5})} == {
        "weak_interval",
        "intervals_beyond_study",
        "ageless_mothers",
        "undated_calves",
        "unsexed_young",
        "misfit_calves",
        "overlooked_unchecked",
    }


@pytest.mark.parametrize(
    ("row", "limits", "births"),
    [
        ("V0S0SS0000", [(2, 3), (4, 6)], [(0,), (2,), (4, 5)]),
        ("VSSSSSSSSS", [(3, 4), (3, 4), (3, 4)], [(0,), (3,), (4,)]),
        ("SSSVSSSSSS", [(2, 6)], [(3,), (4, 5, 6)]),
        ("SSV00SSSSV", [(-1, 0), (3, 4), (1, 8)], [(2,), (9,)]),
    ],
    ids=["years missed", "no room", "around a dated birth", "too early, unseen or too wide"],
)
def test_births_within_limits_are_placed_where_they_can_have_been(row, limits, births):
    lives = {"vague_calvings": [(0, 2000 + a, 2000 + b) for a, b in limits]}
    females = follow(written([row], lives=lives), None)
    assert females.births == [births]
    assert all(t in birth for t, birth in zip(females.calved[0].nonzero()[0], births, strict=True))


@pytest.mark.parametrize(("mothered", "raised"), [(180, False), (170, False), (140, True)])
def test_too_few_known_mothers_point_to_overlooked_calves(mothered, raised):
    females = replace(follow(written(YOUNG), None), natives=300, mothered=mothered)
    rng = np.random.default_rng(0)
    draws = {f"detection_{state}": rng.normal(0.6, 0.02, 400) for state in ("with_calf", "without")}
    draws |= {"interval": np.full(400, 4), "chance": np.full((400, 9), 0.25)}
    assert ("overlooked_calves" in {c.code for c in concerns(females, draws, {})}) == raised


def test_a_female_seen_only_before_the_births_counts_as_missed():
    days = {"2000-03-01", "2003-03-01", "2001-01-05", "2002-01-05", "2002-08-01", "2004-08-01"}
    mothers = [f"M{k}" for k in range(6)]
    log = pd.DataFrame([(name, day) for name in mothers for day in days], columns=["id", "date"])
    calves = [(f"{name}-{y}", name, f"{y}-02-01") for name in mothers for y in (2000, 2003)]
    table = pd.DataFrame(calves, columns=["id", "mother", "birth"])
    log = pd.concat([log, pd.DataFrame({"id": table["id"], "date": table["birth"]})])
    with warnings.catch_warnings(action="ignore"):
        histories = resight.read(log, animals=table)
    assert histories.select(ids=mothers).detections.all()
    assert follow(histories, None).seen.tolist() == [[True, False, True, True, True]] * 6

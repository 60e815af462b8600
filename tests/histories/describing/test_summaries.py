import numpy as np
import pandas as pd
import pytest
from scipy import stats

from resight import DataWarning, Histories, InputError
from resight._core.bundled import DATA
from resight.histories.describing.goodness import independence, pool
from tests.histories.helpers import lines, log, quietly


def simulated(seed, *, animals=1500, transients=0.0, after_sighting=0.5, away=0.0):
    """Animals that enter evenly over 8 years, survive at 0.85 and are seen at 0.5."""
    rng = np.random.default_rng(seed)
    entry, passing = rng.integers(8, size=animals), rng.random(animals) < transients
    seen = np.zeros((animals, 8), bool)
    alive, absent = np.zeros((2, animals), bool)
    for t in range(8):
        alive = (alive & ~passing & (rng.random(animals) < 0.85)) | (entry == t)
        absent = rng.random(animals) < np.where(absent, 0.8, away)
        chance = np.where(seen[:, t - 1], after_sighting, 0.5)
        seen[:, t] = alive & ~absent & (rng.random(animals) < chance)
    return seen[seen.any(axis=1)]


def verdicts(seen):
    return Histories.from_array(seen).goodness_of_fit().set_index("test")


def test_m_array_against_a_loop():
    seen = simulated(1, animals=200)
    removed = np.arange(len(seen)) % 5 == 0
    expected = np.zeros((8, 9), int)
    for row, gone in zip(seen, removed, strict=True):
        times = [*np.flatnonzero(row), *[8] * (not gone)]
        for k in range(len(times) - 1):
            expected[times[k], times[k + 1]] += 1
    table = Histories.from_array(seen, removed=removed).m_array()
    assert np.array_equal(table.drop(columns="released"), expected[:-1, 1:])
    assert table["released"].tolist() == expected[:-1].sum(axis=1).tolist()


def test_years_seen():
    histories = Histories.from_array([[1, 0, 1], [0, 1, 0], [1, 1, 0]])
    assert histories.years_seen().to_dict() == {1: 1, 2: 2, 3: 0}


def test_tables_against_scipy():
    for table in ([[0, 3], [6, 1]], [[2, 2], [1, 1]], [[0, 9], [3, 40]]):
        p_value = stats.fisher_exact(table).pvalue
        assert independence(np.array(table))[0] == pytest.approx(stats.chi2.isf(p_value, 1))
    table = np.array([[10, 20, 30], [25, 20, 9]])
    assert independence(table)[:2] == (pytest.approx(stats.chi2_contingency(table).statistic), 2)


def test_sparse_columns_merge_from_the_ends():
    assert pool(np.array([[9, 8, 7, 1, 0], [9, 8, 7, 0, 1]])).tolist() == [[9, 8, 8]] * 2
    assert pool(np.array([[1, 8, 7, 6], [0, 9, 7, 6]])).tolist() == [[9, 13]] * 2


def test_tests_hold_their_level():
    p_values = np.array([verdicts(simulated(seed))["p_value"] for seed in range(600)])
    assert ((p_values < 0.05).mean(axis=0) < 0.08).all()
    assert (np.abs(p_values.mean(axis=0) - 0.5) < 0.05).all()


def test_each_test_finds_its_own_departure():
    assert "Transients" in verdicts(simulated(1, transients=0.4))["suggests"]["3.SR"]
    assert "more likely" in verdicts(simulated(1, after_sighting=0.8))["suggests"]["2.CT"]
    assert "less likely" in verdicts(simulated(1, after_sighting=0.2))["suggests"]["2.CT"]
    absences = verdicts(simulated(1, animals=100_000, away=0.2))
    assert "temporary emigration" in absences["suggests"]["2.CL"]


def test_years_without_a_survey_do_not_enter_the_tests():
    seen = simulated(2)
    gapped = Histories.from_array(np.insert(seen, 3, False, axis=1), surveyed=np.arange(9) != 3)
    pd.testing.assert_frame_equal(gapped.goodness_of_fit().set_index("test"), verdicts(seen))


ENCOUNTERS = lines(
    "id,date,encounter",
    *("a,2001-10-01,1", "b,2001-10-01,1", "a,2001-10-01,2", "a,2001-09-02,1"),
    *("a,2001-12-01,1", "c,2001-12-01,1", "c,2002-01-15,1", "a,2003-10-05,1"),
)


def test_effort_counts_extra_animals_out_of_season(read):
    effort = read(ENCOUNTERS, season="01-01:10-31").effort()
    assert effort.to_numpy().tolist() == [
        [2001, 3, 2, 1, 1],
        [2002, 1, 1, 0, 0],
        [2003, 1, 1, 0, 0],
    ]


def test_encounter_rates(read):
    histories = read(ENCOUNTERS, season="01-01:10-31")
    km = {2001: 100, 2002: 50}
    assert histories.encounter_rates(km, months=10)["encounters_per_km"].tolist() == [0.02, 0]
    assert histories.encounter_rates(km)["encounters"].tolist() == [3, 1]
    assert histories.encounter_rates(km, months=[12, 1])["encounters"].tolist() == [0, 2]
    with pytest.warns(DataWarning, match="one day"):
        read(log()).encounter_rates(km)


def test_encounter_rates_refuse_what_they_cannot_count(read):
    ambiguous = read("id,date\na,01/02/2001\na,01/02/2002\nb,01/02/2003\n")
    for histories, km, months, message in [
        (read(ENCOUNTERS), {2001: 0}, 10, "above 0"),
        (read(ENCOUNTERS), {2001: 1}, 13, "from 1 to 12"),
        (read(ENCOUNTERS + "a,2001,1\n"), {2001: 1}, 10, "no full date"),
        (ambiguous, {2001: 1}, 1, "date_format"),
        (Histories.from_array([[1, 1]]), {1: 1}, 1, "sighting log"),
    ]:
        with pytest.raises(InputError, match=message):
            histories.encounter_rates(km, months=months)


def test_the_example_gives_tables_laid_out_like_the_papers():
    path = DATA / "example" / "sightings.csv"
    histories, rows = quietly(path, season="01-01:10-31"), pd.read_csv(path, parse_dates=["date"])
    one, four = (
        pd.read_csv(DATA / "tables" / f"fearnbach2012_{name}.csv")
        for name in ("table1_effort", "table4_october")
    )
    assert list(histories.effort())[1:] == list(one)[1:]
    rates = histories.encounter_rates(four, months=10)
    assert list(rates) == list(four)
    october = rows[rows["date"].dt.month == 10]
    counted = october.groupby(october["date"].dt.year)["encounter"].nunique()
    assert rates["encounters"].tolist() == counted[four["year"]].tolist()

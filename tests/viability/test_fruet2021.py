"""The shipped scenarios against an independent recomputation, and against the printed table."""

import numpy as np
import pandas as pd
import pytest

from resight import project
from resight._core.bundled import DATA
from resight.viability import read_scenarios
from tests.viability.builders import raises_concern

RISKS = ["p_decline", "p_decline_80", "p_decline_50", "p_decline_30", "p_goal"]
RECOMPUTED = [
    (0.0088, (-0.028, 0.039), (28.6, 2.8, 11.5, 18.5, 65.1)),
    (0.0088, (-0.028, 0.039), (31.3, 4.5, 15.1, 21.6, 62.5)),
    (0.0088, (-0.028, 0.039), (29.4, 3.9, 13.2, 20.1, 64.5)),
    (-0.0295, (-0.080, 0.013), (89.5, 54.0, 77.5, 83.6, 8.1)),
    (-0.0108, (-0.054, 0.025), (69.4, 24.6, 49.3, 58.6, 25.3)),
    (0.0312, (-0.002, 0.057), (4.5, 0.4, 1.6, 2.6, 94.0)),
    (0.0379, (0.006, 0.062), (2.0, 0.1, 0.6, 1.1, 97.3)),
]


def summaries(name):
    return [project(scenario=each, seed=1).summary() for each in read_scenarios(name)]


def percentages(summary):
    return [100 * summary[key] for key in RISKS]


@pytest.fixture(scope="module")
def described():
    return summaries("fruet2021")


@pytest.fixture(scope="module")
def near_printed():
    with raises_concern("redrawn_yearly"):
        return summaries("fruet2021-printed")


@pytest.mark.parametrize("row", range(7))
def test_the_method_as_described(described, row):
    summary, (mean, limits, risks) = described[row], RECOMPUTED[row]
    assert summary["r_mean"] == pytest.approx(mean, abs=0.001)
    assert (summary["r_lower95"], summary["r_upper95"]) == pytest.approx(limits, abs=0.002)
    assert percentages(summary) == pytest.approx(risks, abs=1.5)


def test_capped_variances_are_reported(described):
    shares = [each["adjusted"]["juvenile_survival_variance_capped"] for each in described[5:]]
    assert shares[0] == pytest.approx(0.006, abs=0.002)
    assert shares[1] == pytest.approx(0.056, abs=0.006)
    assert any("capped" in text for text in described[6]["assumptions"])


def test_the_inferred_reading_comes_near_table_2(near_printed):
    printed = pd.read_csv(DATA / "tables/fruet2021_table2_results.csv")
    printed = printed.rename(columns={"p_increase_20": "p_goal"})[RISKS].to_numpy()
    errors = np.array([percentages(each) for each in near_printed]) - printed
    assert np.sqrt(np.mean(errors**2)) < 3
    second = near_printed[1]
    assert second["r_mean"] == pytest.approx(0.012, abs=0.001)
    assert (second["p_decline"], second["p_goal"]) == pytest.approx((0.084, 0.838), abs=0.015)


def test_the_papers_conclusions_hold_either_way(described, near_printed):
    for reading in (described, near_printed):
        classes = [each["iucn_a3"] for each in reading]
        assert classes[:4] == ["A3 not met"] * 3 + ["Critically Endangered"]
        assert classes[4:] == ["Vulnerable" if reading is described else "Endangered", *classes[:2]]
        assert reading[4]["p_decline_30"] > 0.5 > reading[4]["p_decline_80"]
        assert [each["goal"]["met"] for each in reading] == [False] * 5 + [True] * 2


def test_the_rates_are_those_of_table_1():
    table = pd.read_csv(DATA / "tables/fruet2021_table1_inputs.csv", index_col=[0, 1])
    for name in ("fruet2021", "fruet2021-printed"):
        for number, scenario in enumerate(read_scenarios(name), start=1):
            stages, printed = scenario.stages, table.loc[number]
            assert sum(stages.initial_females) == printed.loc["initial_females", "estimate"]
            for key in ("calf_survival", "juvenile_survival", "adult_survival"):
                expected = printed.loc[key, ["estimate", "se", "annual_sd"]].tolist()
                rate = getattr(stages, key)
                assert [rate.mean, rate.se, rate.annual_sd] == expected

"""Each Red List criterion, on both sides of each threshold."""

import numpy as np
import pytest

from resight import InputError, project
from resight._core.concerns import Concern
from resight.demography import analyse_matrix, stage_matrix
from tests.viability.builders import CURVE, NO_CHANCE, PATOS, codes, raises_concern, rates_of

pytestmark = pytest.mark.filterwarnings("ignore::resight.ModelWarning")
CR, EN, VU = "Critically Endangered", "Endangered", "Vulnerable"


def criteria(rates, runs=1, **scenario):
    return project(rates, scenario=scenario, runs=runs, seed=1).summary()["iucn"]


@pytest.mark.parametrize(
    ("left", "category"),
    [(0.2, CR), (0.201, EN), (0.5, EN), (0.501, VU), (0.7, VU), (0.701, "A3 not met")],
)
@pytest.mark.parametrize("years", [1, 45, 300])
def test_a3_is_the_fall_over_three_generations_whatever_is_projected(left, category, years):
    settings = {"generation_time": 15, "variation": NO_CHANCE, "years": years}
    summary = project(rates_of(left ** (1 / 45), 0), scenario=settings, runs=1).summary()
    assert summary["iucn_a3"] == summary["iucn"]["a3"]["category"] == category


@pytest.mark.parametrize(("falling", "category"), [(100, "A3 not met"), (101, CR)])
def test_a3_needs_more_than_half_the_runs(falling, category):
    survival = np.where(np.arange(200) < falling, 0.9, 1)[:, None]
    assert criteria(rates_of(survival, 0), 200, variation=NO_CHANCE)["a3"]["category"] == category


@pytest.mark.parametrize(
    ("generation", "a3", "e"),
    [
        (2, 10, [10, 20, 100]),
        (7, 21, [21, 35, 100]),
        (25, 75, [75, 100, 100]),
        (40, 100, [100] * 3),
    ],
)
def test_spans_are_the_longer_of_years_and_generations_up_to_100(generation, a3, e):
    found = criteria(rates_of(0.95, 0.05), generation_time=generation)
    assert [row["years"] for row in found["a3"]["thresholds"]] == [a3] * 3
    assert [row["years"] for row in found["e"]["thresholds"]] == e


@pytest.mark.parametrize(
    ("years", "category"),
    [(9, "A3 not judged"), (10, "A3 not met"), (100, EN), (101, "A3 not judged")],
)
def test_without_a_generation_time_years_must_lie_within_the_limits(years, category):
    found = criteria(rates_of(0.99, 0), years=years, variation=NO_CHANCE)
    assert found["a3"]["category"] == category
    said = "needs a generation_time" if "judged" in category else "assumed to be three generations"
    assert said in found["assumptions"][0]


def test_a_matrix_gives_the_generation_time_unless_one_is_stated_or_there_are_no_births():
    matrix = stage_matrix(**{k: v for k, v in PATOS.items() if k != "initial_females"})
    found = criteria(None, stages=PATOS)
    assert found["generation_time"] == pytest.approx(analyse_matrix(matrix).generation_time)
    assert criteria(None, stages=PATOS, generation_time=21)["generation_time"] == 21
    assert criteria(None, stages=PATOS | {"fecundity": 0})["generation_source"] == "years"


@pytest.mark.parametrize(
    ("mature", "category"),
    [(49, CR), (50, EN), (249, EN), (250, VU), (999, VU), (1000, "D not met")],
)
def test_d_counts_mature_animals(mature, category):
    stages = PATOS | {"initial_females": [500, 500, mature], "female_share": 1}
    for found in (
        criteria(rates_of(0.95, 0.05, mature)),
        criteria(rates_of(0.95, 0.05, mature * 5), mature_share=0.1, marked_share=0.5),
        criteria(None, stages=stages),
    ):
        assert (found["d"]["category"], found["d"]["mature"]["median"]) == (category, mature)


def test_d_gives_the_chance_of_each_threshold():
    found = criteria(rates_of(0.95, 0.05, np.arange(200) * 2), 200)["d"]
    assert [row["probability"] for row in found["thresholds"]] == [0.125, 0.625, 1]
    assert found["category"] == EN


def test_by_ages_the_mature_are_those_that_a_fit_counting_from_first_birth_sees():
    ages = {"siler": CURVE, "first_birth": 9, "marked_from": 9}
    found = criteria(rates_of(0.95, 0.05, 300), ages=ages, variation=NO_CHANCE)
    assert found["d"]["mature"]["median"] == pytest.approx(300)
    with pytest.raises(InputError, match="Remove 'mature_share'"):
        criteria(None, ages=ages, mature_share=0.5)


@pytest.mark.parametrize(
    ("doomed", "year", "category"),
    [
        (100, 30, CR),
        (99, 30, EN),
        (100, 31, EN),
        (40, 50, EN),
        (39, 50, VU),
        (40, 51, VU),
        (20, 100, VU),
        (19, 100, "E not met"),
        (200, 101, "E not met"),
    ],
)
def test_e_is_the_chance_of_extinction_within_each_span(doomed, year, category):
    # Nobody dies or is born, and one is taken a year: a run ends in the year of its number.
    animals = np.where(np.arange(200) < doomed, year, 500)
    settings = {"removals": {"number": 1}, "generation_time": 10, "years": 5}
    assert criteria(rates_of(1, 0, animals), 200, **settings)["e"]["category"] == category


def test_e_follows_the_binomial_law_within_and_beyond_the_years_projected():
    found = criteria(rates_of(0.96, 0, 5), 20_000, generation_time=15, years=50)["e"]
    for row in found["thresholds"]:
        assert (
            abs(row["probability"] - (1 - 0.96 ** row["years"]) ** 5) < 4 * row["mc_error"] < 0.04
        )
    assert criteria(rates_of(0.5, 0), variation=NO_CHANCE)["e"]["category"] == "E not judged"


def test_a_small_stable_population_is_not_called_safe():
    result = project(rates_of(0.95, 0.055, 39), scenario={"generation_time": 20}, runs=500, seed=1)
    text = " ".join(str(result).split())
    assert "IUCN A3 A3 not met" in text
    assert "IUCN D Critically Endangered" in text
    assert "inform a Red List assessment, and are not one" in text


def test_a_count_of_all_ages_is_not_passed_off_as_the_mature():
    texts = [
        " ".join(str(project(rates_of(0.95, 0.05, 400), scenario=known, runs=9, seed=1)).split())
        for known in ({"generation_time": 20}, {"generation_time": 20, "mature_share": 0.5})
    ]
    assert "Vulnerable or worse; under 50, 250, 1000 of any age: 0%, 0%, 100%" in texts[0]
    assert "Endangered; under 50, 250, 1000 mature: 0%, 100%, 100%" in texts[1]


def test_no_category_is_shown_without_a_generation_time_or_beside_a_serious_concern():
    grave = Concern("visitors", "serious", ("abundance",), "Most were visitors.")
    unknown = project(rates_of(0.9, 0.05), scenario={"mature_share": 0.5}, runs=9, seed=1)
    rates = rates_of(0.9, 0.05, concerns=(grave,))
    unreliable = project(rates, scenario={"generation_time": 20}, runs=9, seed=1)
    assert "generation_unknown" in codes(unknown)
    for result in (unknown, unreliable):
        assert result.summary()["iucn_a3"] == CR
        assert "Endangered" not in str(result)
        assert "No Red List category" in str(result)


def test_removals_leave_the_generation_time_alone():
    taken = criteria(None, stages=PATOS, removals={"rate": 0.08, "stages": "adult"})
    assert taken["generation_time"] == criteria(None, stages=PATOS)["generation_time"]


def test_the_generation_of_a_declining_matrix_gives_only_the_mildest_category():
    with raises_concern("generation_shortened"):
        result = project(scenario={"stages": PATOS | {"adult_survival": 0.95}}, runs=200, seed=1)
    assert f"IUCN A3 {result.summary()['iucn_a3']} or worse" in " ".join(str(result).split())


def test_an_implausible_generation_gives_no_category():
    stages = PATOS | {"adult_survival": 0.995, "fecundity": 0.05}
    with raises_concern("generation_implausible"):
        result = project(scenario={"stages": stages}, runs=9, seed=1)
    assert "IUCN D" not in str(result)

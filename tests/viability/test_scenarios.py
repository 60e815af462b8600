from pathlib import Path

import pytest

from resight import InputError, Scenario, project
from resight.viability import read_scenarios
from tests.viability.builders import posterior

STAGES = "[stages]\ncalf_survival = 0.8\njuvenile_survival = 0.9\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "plan.toml").write_text(text, encoding=encoding)
        return read_scenarios(tmp_path / "plan.toml")

    return read


def test_format_3_stays_readable():
    (scenario,) = read_scenarios(Path(__file__).parent / "scenario-format-3.toml")
    assert (scenario.pbr.recovery_factor, scenario.pbr.takes) == (0.1, 2.5)


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
def test_format_1_stays_readable():
    by_stage, by_age = read_scenarios(Path(__file__).parent / "scenario-format-1.toml")
    assert (by_stage.goal.ratio, by_stage.goal.probability, by_age.goal.ratio) == (0.5, 0.6, 0.9)
    for scenario, model in ((by_stage, "stages"), (by_age, "ages")):
        summary = project(posterior(), scenario=scenario, seed=1).summary()
        assert summary["model"] == model
        assert Scenario(**summary["scenario"]) == scenario


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
@pytest.mark.parametrize("name", ["bycatch", "stages-from-fit", "ages-from-curve"])
def test_worked_scenarios_run(name):
    for scenario in read_scenarios(name):
        assert 0 <= project(posterior(), scenario=scenario, runs=50).summary()["p_decline"] <= 1


def test_shipped_files_are_found_from_any_folder_unless_one_is_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read_scenarios("models/fruet2021.toml") == read_scenarios("fruet2021")
    Path("fruet2021.toml").write_text("years = 3")
    assert [each.years for each in read_scenarios("fruet2021.toml")] == [3]
    with pytest.raises(InputError, match=r"no scenario file elsewhere/fruet2021\.toml.*bycatch"):
        read_scenarios("elsewhere/fruet2021.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_without_scenario_tables_is_one_scenario(read, encoding):
    (scenario,) = read("# Baía\nyears = 20\n[[removals]]\nnumber = 2", encoding)
    assert (scenario.name, scenario.years, scenario.removals[0].number) == ("plan", 20, 2)


def test_a_replaced_rate_keeps_nothing_of_the_shared_one(read):
    shared = STAGES + "adult_survival = { mean = 0.97, se = 0.01 }\n"
    (scenario,) = read(shared + "[[scenario]]\nstages.adult_survival = { mean = 0.9 }")
    assert (scenario.stages.adult_survival.se, scenario.stages.calf_survival.mean) == (0, 0.8)


def test_an_ages_file_is_found_beside_the_scenario_and_checked_at_once(read, tmp_path):
    (tmp_path / "ages.csv").write_text("age,deaths\n0,3\n12,5\n")
    assert read("ages.file = 'ages.csv'")[0].ages.file == tmp_path / "ages.csv"
    with pytest.raises(InputError, match="no sexes"):
        read("ages = { file = 'ages.csv', sex = 'F' }")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no settings"),
        ("yeras = 5", "unknown key 'yeras'. Did you mean 'years'"),
        ("years = true", "'years' is True: give a number"),
        ("years = 0", "'years' is 0"),
        ("years = ", "not valid TOML"),
        ("ceiling = nan", "'ceiling' is nan"),
        ("format = 4", "format 4"),
        ("scenario = 3", "not a table"),
        ("[[scenarios]]", r"Did you mean \[\[scenario\]\]"),
        ("name = 'a'\n[[scenario]]\n[[scenario]]", "2 scenarios are called 'a'"),
        (
            "[[scenario]]\nname = 'b'\ngoal.probability = 90",
            "scenario 'b': 'goal.probability' is 90",
        ),
        ("[stages]\ncalf_survival = 0.8", "'stages.juvenile_survival' is missing"),
        (STAGES + "adult_survival = 97", "'stages.adult_survival' is 97"),
        (STAGES + "adult_survivl = 0.9", "Did you mean 'adult_survival'"),
        (STAGES + "fecundity = { mean = 0.1, sd = 0.1 }", "unknown key 'stages.fecundity.sd'"),
        (STAGES + "adult_survival = { mean = 0.97, se = 0.2 }", "se is 0.2.*below 0.171"),
        (STAGES + "adult_survival = { mean = 1, annual_sd = 0.1 }", "annual_sd is 0.1"),
        (STAGES + "fecundity = { lower = 0.2, upper = 0.1 }", "above upper"),
        (STAGES + "fecundity = { mean = 0.2, upper = 0.3 }", "either mean"),
        (STAGES + "initial_females = [1, 2]", r"\[calves, juveniles, adults\]"),
        (STAGES + "maturation = 'fixed'", "'stages.maturation' is 'fixed'"),
        (STAGES + "maturation = 0.1\njuvenile_variance = 2", "juvenile_variance needs"),
        (STAGES + "marked = ['adults']", "'calf', 'juvenile' or 'adult'"),
        (STAGES + "[ages]", "different models"),
        ("variation.redraw_yearly = true\n" + STAGES, "one draw to each run"),
        ("[[removals]]\nnumber = 1\nrate = 0.1", "either number"),
        ("[[removals]]\nnumber = -1", "'removals.0.number' is -1"),
        ("[[removals]]\nnumber = 1\nstages = ['adult']", r"needs a table \[stages\]"),
        ("[[removals]]\nnumber = 1\nfrom_year = 2030", "first projected year as 1"),
        ("[[removals]]\nnumber = 1\nto_year = 2030", "first projected year as 1"),
        ("[[catastrophes]]\nprobability = 0.1", "changes nothing"),
        ("ages.file = 'absent.csv'", "no file .*absent.csv"),
        ("ages.r = 0.04", "applies to a file"),
    ],
)
def test_a_fault_names_itself(read, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text)
    assert "plan.toml" in str(caught.value)


def test_python_gets_the_same_checks_and_a_short_repr():
    with pytest.raises(InputError, match="Did you mean 'ceiling'"):
        Scenario(celing=3)
    assert repr(Scenario(years=5)) == "Scenario(years=5)"

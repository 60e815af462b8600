"""The life cycle's stated truth, against a matrix and against the animals that it makes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resight import InputError, read, simulate
from resight.simulation.life_cycle import LifeCycle
from tests.simulation.judging import truth_of

ALIKE = {"heterogeneity": "none", "residents": 0, "surveys": 1}
CHANCE = st.floats(0.2, 0.95)


@given(st.tuples(CHANCE, CHANCE), CHANCE, CHANCE, CHANCE)
def test_growth_is_the_eigenvalue_of_the_life_cycle_written_out(survival, maturing, soon, later):
    young, old = survival
    # Calves, females without a calf so far, new mothers, and mothers of earlier years.
    births = old * np.array([0, maturing, soon, later])
    rest = [
        [young, old * (1 - maturing), 0, 0],
        births,
        [0, 0, old * (1 - soon), old * (1 - later)],
    ]
    cycle = LifeCycle(
        ages=(0, 1), survival=survival, first_birth=2, maturing=maturing, calving=(soon, later)
    )
    assert cycle.growth == pytest.approx(np.linalg.eigvals([births / 2, *rest]).real.max())


def test_a_census_shows_the_stated_truth():
    study = simulate(seed=1, **ALIKE, transients=10000, years=45, detection=1, life_cycle=True)
    true = study.life_cycle.set_index("quantity")["value"]
    assert true[["interval", "first_birth"]].tolist() == pytest.approx([2.9 + 0.63 / 0.4, 9])
    animals = study.catalogue.assign(last=study.animals["last_alive"]).set_index("id")

    for name, age in {"survival_0": 0, "survival_1": 4, "survival_5": 5}.items():
        born = animals.dropna(subset="birth").query("1992 <= birth <= 2025")
        reached = born["last"] - born["birth"] - age
        lived = reached[reached >= 0] > 0
        assert abs(lived.mean() - true[name]) < 4 * lived.sem()

    calves = animals.dropna(subset="mother").sort_values("birth")
    mothers = animals.loc[calves["mother"]].set_axis(calves.index)
    assert set(mothers["sex"]) == {"F"}
    # Only mothers who live 20 more years, so that deaths do not cut off the long waits.
    waits = calves.groupby("mother")["birth"].shift(-1) - calves["birth"]
    waits = waits[mothers["last"] >= calves["birth"] + 20].dropna()
    first = (calves["birth"] - mothers["birth"])[~calves["mother"].duplicated()]
    first = first[(mothers["birth"] >= 1992) & (mothers["last"] >= mothers["birth"] + 20)]
    for name, values in {"interval": waits, "first_birth": first}.items():
        assert abs(values.mean() - true[name]) < 4 * values.sem()

    abundance = truth_of(study)["abundance"].to_numpy()
    np.testing.assert_allclose(abundance, abundance[0] * true["growth"] ** np.arange(45), 0.05)


def test_a_birth_is_recorded_when_the_mother_is_seen():
    options = {"transients": 5000, "years": 10, "detection": 0.6, "surveys": 3}
    study = simulate(seed=1, **ALIKE | options, life_cycle={"unknown_births": 0.5})
    calves = study.catalogue.dropna(subset="mother")
    births = truth_of(study)["recruits"].sum()
    assert (calves["birth"] > 1992).sum() / births == pytest.approx(0.6, abs=4 * 0.49 / births**0.5)
    log = study.sightings.assign(birth=study.sightings["date"].str[:4].astype(int))
    own = calves.merge(log, on=["id", "birth"])
    hers = calves.merge(log.rename(columns={"id": "mother"}), on=["mother", "birth"])
    assert set(zip(own["id"], own["date"], strict=True)) == set(
        zip(hers["id"], hers["date"], strict=True)
    )
    known = study.catalogue["birth"].notna()
    assert known.mean() == pytest.approx(0.5, abs=0.001)
    assert study.catalogue["birth"][known].equals(study.animals["birth"][known])


@pytest.mark.filterwarnings("ignore::resight.DataWarning")
def test_the_histories_hold_what_reading_the_files_gives(tmp_path):
    troubles = {"visitors": 5, "false_ids": 0.05, "unsurveyed": [1995], "detection": 0.3}
    study = simulate(seed=1, years=12, life_cycle={"unknown_births": 0.9}, **troubles)
    study.save(tmp_path)
    files = {"animals": tmp_path / "catalogue.csv", "survey_days": tmp_path / "effort.csv"}
    own, found = study.histories, read(tmp_path / "sightings.csv", **files)
    order = [found.ids.index(name) for name in own.ids]
    assert own.surveys.labels == found.surveys.labels
    np.testing.assert_array_equal(own.surveys.occasion, found.surveys.occasion)
    np.testing.assert_array_equal(own.surveys.detections, found.surveys.detections[order])
    for name in ("sex", "born_from", "born_to", "calved"):
        expected = getattr(found.biographies, name)[order]
        np.testing.assert_array_equal(getattr(own.biographies, name), expected)
    mothers = np.r_[order, -1][own.biographies.mother]
    np.testing.assert_array_equal(mothers, found.biographies.mother[order])


def test_the_command_writes_the_catalogue_with_outsiders_left_blank(cli, tmp_path):
    flags = "--life-cycle", "--visitors=9", "--false-ids=0.1", "--leave=0.2", "--pod-size=5"
    assert cli("simulate", *flags, "--years=6", "--seed=1", "--out", tmp_path).returncode == 0
    catalogue, animals = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("catalogue", "animals"))
    assert list(catalogue) == ["id", "sex", "birth", "mother"]
    assert catalogue["id"].equals(animals["id"])
    assert catalogue["sex"].isna().equals(animals["group"].isin(["visitor", "false ID"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"life_cycle": True, "survival": 0.9}, "'survival' cannot be combined"),
        ({"life_cycle": {"ages": [1, 5, 9]}}, "starting with 0"),
        ({"life_cycle": {"survival": [0.9]}}, "one for each of the 3"),
        ({"life_cycle": {"survival": [0, 0.9, 0.9]}}, "hardly a female"),
        ({"life_cycle": {"survival": [1, 1, 1]}}, "at most 0.99"),
        ({"life_cycle": {"calving": [0.5, 0]}}, "never calve again"),
        ({"life_cycle": {"calfing": [0.5]}}, "Did you mean 'calving'"),
    ],
)
def test_an_impossible_life_cycle_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)

"""From a simulated log to a projection and its report, with one short fit of each model."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import resight
from resight import InputError
from resight.cli import main
from resight.reproduction.joining import _marked_from, _mismatches

SCENARIO = "runs = 200\nyears = 20\npbr = {}\nbycatch_limit = {stages = 'adult'}\n[life_cycle]\n"
AGES = '[survival]\nage = [0, 1, 5]\nage_effect = "Normal(0, 1.5)"\n'
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cycle")
    study.save(folder / "data")
    (folder / "plan.toml").write_text(SCENARIO)
    (folder / "model.toml").write_text('base = "constant"\nformat = 2\n' + AGES)
    data = folder / "data" / "sightings.csv", "--animals", folder / "data" / "catalogue.csv"
    files = "--model", folder / "model.toml", "--scenario", folder / "plan.toml", "--out", folder
    short = "--chains", 2, "--cores", 1, "--draws", 150, "--tune", 200, "--seed", 1
    assert run("run", *data, *files, *short) == 3  # too few draws to converge
    return folder


def test_a_run_recovers_the_life_cycle(folder, study):
    summary = json.loads((folder / "summary.json").read_text())
    (projection,) = summary["projections"]
    found = {row["quantity"]: row for row in projection["life_cycle"]["rates"]}
    truth = study.life_cycle.set_index("quantity")["value"].rename(
        {"survival_0": "calf_survival", "survival_5": "adult_survival"}
    )
    # A few hundred calves can fare well by luck, so their survival is set against their own fates.
    calves = study.animals.set_index("id").loc[list(study.histories.ids)]
    first_seen = np.array(study.histories.labels)[study.histories.first]
    calves = calves[(calves["birth"] == first_seen) & (first_seen < study.histories.labels[-1])]
    truth["calf_survival"] = (calves["last_alive"] > calves["birth"]).mean()
    assert found["calf_survival"]["median"] == pytest.approx(truth["calf_survival"], abs=0.04)
    for name, value in truth.drop("survival_1").items():
        sd = (found[name]["upper95"] - found[name]["lower95"]) / 4
        assert abs(found[name]["median"] - value) < 3 * sd < 0.3 * value
    assert found["interval"]["median"] == pytest.approx(summary["calving"]["interval"]["median"])
    assert projection["pbr"]["limit"] > 0 < len(projection["bycatch_limit"]["curve"])
    table = pd.read_csv(folder / "projection.csv")
    assert table["median"][0] == pytest.approx(
        resight.load(folder).abundance("all")["median"].iloc[-1], rel=0.02
    )


def test_the_folder_is_projected_and_reported_again(folder):
    saved = (folder / "projection.csv").read_text()
    (folder / "report.html").unlink()
    assert (
        run("project", folder, "--scenario", folder / "plan.toml", "--seed", 1, "--out", folder)
        == 3
    )
    assert (folder / "projection.csv").read_text() == saved
    assert run("report", folder) == 3
    page = (folder / "report.html").read_text()
    assert all(words in page for words in ("The life cycle of a female", "Growth of the fit"))


def test_what_is_missing_is_refused_before_any_fit(folder, tmp_path, capsys):
    shutil.copy(folder / "fit.nc", tmp_path)
    other = Path(__file__).with_name("calving-format-2.nc")
    log, cycle = folder / "data" / "sightings.csv", ("--scenario", "life-cycle")
    for arguments, message in {
        ("run", log, *cycle): "Fit with --model ages",
        ("run", log, *cycle, "--model", "ages"): "record no calvings",
        ("run", log, "--last-age", 40): "Add --scenario life-cycle",
        ("project", folder / "fit.nc", "--calving", folder): "Add --scenario life-cycle",
        ("project", folder, *cycle, "--calving", tmp_path): "calving.nc does not exist",
        ("project", folder, *cycle, "--calving", other): "of different studies",
        ("project", tmp_path, *cycle): "has no calving.nc",
        ("project", folder, *cycle, "--group", "resident"): "has no life cycle",
    }.items():
        assert run(*arguments, "--out", tmp_path / "out") == 2
        assert message in " ".join(capsys.readouterr().err.split())
    with pytest.raises(InputError, match="needs a fit and a calving fit"):
        resight.life_cycle(resight.CalvingFit.load(folder), resight.load(folder))


def test_calves_that_are_identified_late_leave_no_calf_survival(folder, histories):
    lives, calving = histories.biographies, resight.CalvingFit.load(folder)
    assert (_marked_from(histories), _mismatches(histories, calving)) == (0, [])
    seen = histories.detections & ~(np.array(histories.labels) - lives.born_from[:, None] < 2)
    kept = seen.any(axis=1)
    known = {name: getattr(lives, name)[kept] for name in ("sex", "born_from", "calved")}
    ids = np.array(histories.ids)[kept]
    late = resight.Histories.from_array(
        seen[kept], ids=ids, labels=histories.labels, biographies=known
    )
    short = {"chains": 2, "cores": 1, "draws": 100, "tune": 100, "progress": False}
    cycle = resight.life_cycle(
        resight.fit(late, model=folder / "model.toml", seed=1, **short), calving
    )
    assert cycle.marked_from == 2
    assert "calves_not_followed" in {concern.code for concern in cycle.concerns}
    with pytest.raises(InputError, match="Calf survival: no animal was identified"):
        resight.project(cycle)

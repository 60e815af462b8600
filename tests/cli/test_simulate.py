import json

import numpy as np
import pandas as pd
import pytest

import resight
from resight.simulation.bundled import EXAMPLE_LOG, EXAMPLE_SEED


def test_the_command_makes_the_bundled_example(cli, tmp_path):
    run = cli("simulate", "--seed", EXAMPLE_SEED, "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    assert "Simulated study (seed 1)" in run.stdout
    made, shipped = (
        {file.name: file.read_text() for file in folder.iterdir()}
        for folder in (tmp_path, EXAMPLE_LOG.parent)
    )
    assert made == shipped


def test_files_read_back_as_the_simulated_histories(cli, tmp_path):
    design = {
        "years": 6,
        "detection": 0.4,
        "unsurveyed": [1994],
        "intervals": [1, 0.5, 2, 1, 1],
        "secondary": [2, 3, 1, 2, 2, 4],
        "death_recording": 0.5,
        "removal": 0.05,
        "out_of_season": 0.2,
    }
    flags = [f"--{k.replace('_', '-')}={str(v).strip('[]')}" for k, v in design.items()]
    result = json.loads(cli("simulate", *flags, "--seed=2", "--out", tmp_path, "--json").stdout)
    expected = resight.simulate(seed=2, **design).histories
    assert (result["animals"], result["simulated"]) == (expected.animals, True)
    checked = json.loads(cli("check", *result["read_arguments"], "--json").stdout)
    assert checked["seen"] == expected.seen.tolist()

    found = resight.read(
        tmp_path / "sightings.csv",
        deaths=tmp_path / "deaths.csv",
        season="01-01:10-31",
        intervals=design["intervals"],
    )
    assert found.simulated
    fields = ("detections", "ids", "labels", "intervals", "surveyed")
    for name in (*fields, "alive_until", "dead_by", "removed"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
    pd.testing.assert_frame_equal(found.sightings, expected.sightings)
    pooled = resight.read(tmp_path / "secondary.csv", pool=design["secondary"], unsurveyed=[1994])
    np.testing.assert_array_equal(pooled.detections, expected.detections)


def test_a_survey_that_finds_nothing_is_pointed_out(cli, tmp_path):
    run = cli("simulate", "--years=3", "--detection=0.5,0,0.5", "--out", tmp_path)
    assert "No animal was identified in 1993" in run.stdout


@pytest.mark.parametrize(
    ("flag", "message"), [("--survival=high", "Give numbers"), ("--scale=1e6", "the limit is")]
)
def test_bad_input_writes_nothing(cli, tmp_path, flag, message):
    run = cli("simulate", flag, cwd=tmp_path)
    assert run.returncode == 2
    assert message in run.stderr
    assert "Traceback" not in run.stderr
    assert not list(tmp_path.iterdir())

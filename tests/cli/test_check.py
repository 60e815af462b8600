import inspect
import json
import shlex
import subprocess
import sys

import pytest

import resight as rs
from resight._core.bundled import DATA
from resight.cli import check
from tests.histories.helpers import lines, log

EXAMPLE = DATA / "example" / "sightings.csv"


def test_json_is_alone_and_options_reach_the_reader(cli, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(log("UIS,2002-05-05", "NA,2002-05-05", "A12,2002-12-01"), encoding="utf-8")
    done = cli("check", path, "--json", "--season", "01-01:10-31", "--drop-ids", "UIS")
    assert (done.returncode, done.stderr) == (0, "")
    result = json.loads(done.stdout)
    assert (result["animals"], result["occasions"], result["detections"]) == (3, 4, 6)
    assert (result["labels"], result["seen"]) == ([2001, 2002, 2003, 2004], [2, 2, 0, 2])
    assert result["rows"]["out_of_season"] == 1
    assert len(result["warnings"]) == 1
    assert result["suggested_model"]["name"] == "robust"


def test_the_screen_says_simulated_first_and_loads_nothing_heavy():
    script = (
        "import sys\nfrom resight.cli import main\n"
        "try:\n    main(['check', sys.argv[1]])\n"
        "finally:\n    print({'pymc', 'numba', 'xarray', 'scipy.stats'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, EXAMPLE], capture_output=True, text=True)
    assert done.returncode == 0
    assert done.stdout.startswith("SIMULATED DATA")
    assert done.stdout.endswith("set()\n")
    for part in ("id = id", "rows read", "occasions seen", "m-array", "3.SR", "2.CL"):
        assert part in done.stdout


def test_bad_input_is_one_message(cli, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(log("A12,2002-02-30"), encoding="utf-8")
    done = cli("check", path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("\n") == 1
    assert "row 9" in done.stderr


def test_the_command_has_every_option_of_read():
    options = set(inspect.signature(check.command).parameters) - {"data", "as_json"}
    assert options == set(inspect.signature(rs.read).parameters) - {"source"}


@pytest.mark.parametrize("years", [1, 2, 3])
def test_a_short_study_is_described_and_given_a_command(cli, tmp_path, years):
    path = tmp_path / "my log.csv"
    rows = (f"{name},{2001 + t}-05-0{day}" for name in "ab" for t in range(years) for day in (1, 2))
    path.write_text(lines("id,date", *rows), encoding="utf-8")
    done = cli("check", path, "--season", "01-01:10-31")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Closure within occasions" in done.stdout
    assert shlex.split(done.stdout.splitlines()[-1]) == [
        *("resight", "run", str(path), "--season", "01-01:10-31"),
        *("--model", "robust", "--out", "results"),
    ]


def test_where_may_be_repeated_and_ignored_columns_are_shown(cli, tmp_path):
    path = tmp_path / "log.csv"
    rows = (f"a,{2001 + t}-05-13,{side},calm" for t, side in enumerate(["L", "Both", "L", "R"]))
    path.write_text(lines("id,date,side,sea", *rows), encoding="utf-8")
    done = cli("check", path, "--where", "side=L", "--where", "side=Both")
    assert "log.csv: filter = side; id = id; date = date. Ignored: sea" in done.stdout
    assert "1  filtered: not side=L, side=Both" in done.stdout
    assert "--where side=L --where side=Both --out" in done.stdout

import json

import numpy as np
import pandas as pd
import pytest

import resight
from resight.cli import main
from resight.cli.project import project_scenarios
from tests.viability.builders import posterior


class RecordingFit:
    """Stands in for a fit, of which a projection uses one method."""

    def __init__(self, **marks):
        self.marks, self.calls = marks, []

    def vital_rates(self, *, group, window):
        self.calls.append((group, window))
        return posterior(group=group, **self.marks)


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["project", *map(str, arguments)])
    return stopped.value.code, *capsys.readouterr()


def test_fruet_2021_needs_no_fit_and_lists_its_scenarios(cli, tmp_path):
    arguments = ("--scenario", "models/fruet2021.toml", "--runs", 1000, "--seed", 1, "--json")
    done = cli("project", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    found = json.loads(done.stdout)
    assert [each["name"][0] for each in found] == list("1234567")
    declines = [0.286, 0.313, 0.294, 0.895, 0.694, 0.045, 0.02]
    assert [each["p_decline"] for each in found] == pytest.approx(declines, abs=0.05)


def test_the_printed_table_has_a_row_for_each_scenario(capsys):
    status, out, _ = run(capsys, "--scenario", "fruet2021", "--runs", 300, "--seed", 1)
    rows = out.splitlines()[2:9]
    assert status == 0
    assert ["*" in row for row in rows] == [False] * 5 + [True] * 2
    assert max(map(len, out.splitlines())) <= 100


def test_a_table_of_draws_gives_files_in_which_names_stay_text(capsys, tmp_path):
    survival = np.linspace(0.9, 0.95, 200)
    pd.DataFrame({"phi": survival, "f": 0.05, "N[2020]": 80}).to_csv(tmp_path / "draws.csv")
    (tmp_path / "plan.toml").write_text("name = '=1+1'\nyears = 2")
    arguments = ("--scenario", tmp_path / "plan.toml", "--out", tmp_path / "out")
    assert run(capsys, tmp_path / "draws.csv", *arguments)[0] == 0
    table = pd.read_csv(tmp_path / "out/projection.csv")
    assert table[["scenario", "year", "median"]].iloc[0].tolist() == ["'=1+1", 2020, 80]
    (saved,) = json.loads((tmp_path / "out/projection.json").read_text())
    assert resight.Projection.from_dict(saved).name == "=1+1"


def test_pbr_and_takes_need_no_scenario(capsys, tmp_path):
    draws = pd.DataFrame({"phi": 0.95, "f": 0.05, "N[2020]": np.arange(500, 1501)})
    draws.to_csv(tmp_path / "draws.csv")
    arguments = (tmp_path / "draws.csv", "--runs", 50, "--pbr", 0.1, "--takes", 2.5)
    (found,) = json.loads(run(capsys, *arguments, "--json")[1])
    assert found["pbr"]["limit"] == pytest.approx(700 * 0.02 * 0.1)
    assert found["pbr"]["p_takes_exceed"] == pytest.approx(0.75, abs=0.002)
    text = run(capsys, *arguments)[1]
    assert "above PBR" in text
    assert "2080" not in text


def test_a_fit_that_did_not_converge_exits_3_with_its_results(capsys, tmp_path, monkeypatch):
    fits = {tmp_path: RecordingFit(converged=False)}
    monkeypatch.setitem(vars(resight), "load", fits.__getitem__)
    status, out, _ = run(capsys, tmp_path, "--runs", 50, "--out", tmp_path)
    assert status == 3
    assert out.startswith("NOT CONVERGED")
    assert not pd.read_csv(tmp_path / "projection.csv")["converged"].any()


def test_scenarios_ask_the_fit_for_their_group_and_window_and_share_a_seed(tmp_path):
    plan, fit = tmp_path / "plan.toml", RecordingFit()
    plan.write_text(
        "runs = 20\n[[scenario]]\n[[scenario]]\n"
        "[[scenario]]\ngroup = 'resident'\nwindow = [2000, 2005]"
    )
    first, second, _ = project_scenarios(fit, plan, seed=None)
    assert fit.calls == [("all", None), ("resident", (2000, 2005))]
    assert np.array_equal(first.trajectories, second.trajectories)
    assert (
        project_scenarios(fit, plan, seed=1, group="transient")[2].summary()["group"] == "transient"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "nothing to project"),
        (("--scenario", "bycatch"), "takes rates from a fit"),
        (("--scenario", "absent.toml"), "no scenario file absent.toml"),
        (("plan.toml",), "Use --scenario plan.toml"),
        (("--scenario", "fruet2021", "--pbr", 5), "--pbr is 5"),
        (("absent.csv",), "absent.csv"),
        (("--scenario", "fruet2021", "--years", 0), "'years' is 0"),
    ],
)
def test_bad_input_exits_2_with_one_message(capsys, arguments, message):
    status, out, err = run(capsys, *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err

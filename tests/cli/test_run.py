import json
import os
import re
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest
import typer

import resight as rs
from resight import report
from resight._core.bundled import DATA
from resight._core.concerns import Concern
from resight.cli import _build_app, main
from resight.cli.brief import in_brief
from tests.plots.fits import short_study, with_concerns

QUICK = ("--model", "time", "--draws", "100", "--tune", "100", "--chains", "2", "--seed", "1")
FILES = {"fit.nc", "report.html", "summary.json", "tables.xlsx"}
FILES |= {f"{name}.csv" for name in ("abundance", "rates", "animals", "projection")}
FILES.add("lagged_identification.csv")


@pytest.fixture
def earlier(tmp_path):
    """A folder of earlier results."""
    for name in FILES:
        (tmp_path / name).write_text("earlier")
    return tmp_path


def assert_untouched(folder):
    assert {path.name: path.read_text() for path in folder.iterdir()} == dict.fromkeys(
        FILES, "earlier"
    )


def test_the_main_job_on_the_bundled_example(cli, earlier):
    result = cli("run", "--out", earlier, "--seed", 1, "--json")
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary == json.loads((earlier / "summary.json").read_text())
    assert summary["converged"] is summary["simulated"] is True
    assert {"rhat_max", "ess_min", "divergences", "clusters", "warnings"} <= set(summary)
    for name in ("survival", "detection", "recruitment", "growth"):
        assert 0 < summary[name]["lower95"] < summary[name]["median"] < summary[name]["upper95"]

    assert not any((earlier / name).read_bytes() == b"earlier" for name in FILES)
    abundance = pd.read_csv(earlier / "abundance.csv")
    assert list(abundance)[:5] == ["occasion", "group", "median", "lower95", "upper95"]
    assert list(abundance["group"].unique()) == ["all", "resident", "transient"]
    assert abundance["median"].tolist() == rs.load(earlier).abundance()["median"].tolist()
    pd.testing.assert_frame_equal(
        pd.read_excel(earlier / "tables.xlsx", "abundance"), abundance, check_dtype=False
    )
    assert len(pd.read_excel(earlier / "tables.xlsx", "projection")) > 10
    assert {"from", "to"} <= set(pd.read_csv(earlier / "rates.csv"))
    assert len(pd.read_csv(earlier / "animals.csv")) == summary["animals"]
    assert (summary["model"], summary["not_projected"]) == ("field", None)
    assert len(pd.read_csv(earlier / "visitors.csv")) == summary["occasions"]


@pytest.mark.parametrize("verbose", [False, True])
def test_the_answer_fits_a_screen(example_fit, tmp_path, capsys, monkeypatch, verbose):
    long = "A sentence that goes on for some time. " * 7
    concerns = [
        Concern(f"c{k}", "moderate", ("trend",), long, "Try `--model time`.") for k in "abcde"
    ]
    monkeypatch.setattr(rs, "fit", lambda *_, **__: with_concerns(example_fit, *concerns))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main(["run", "--pbr", "0.5", "--takes", "2", *["--verbose"] * verbose])
    output = capsys.readouterr().out
    assert (len(output.splitlines()) > 25) == ("Recruits per animal" in output) == verbose
    assert verbose or max(map(len, output.splitlines())) <= 100
    assert all(word in output for word in ("PBR", "Takes", "--model time"))
    assert ("2 more concerns" in output) != verbose


def test_concerns_that_would_overrun_the_screen_are_only_counted(example_fit):
    long = "A sentence that goes on for some time. " * 15
    concerns = [Concern(f"c{k}", "moderate", ("trend",), long) for k in "abc"]
    lines = in_brief(with_concerns(example_fit, *concerns)).splitlines()
    assert len(lines) <= 23
    assert lines[-1].startswith("- And 1 more concern")


def test_help_lists_every_option_once_and_everyday_ones_first(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["run", "--help"])
    listed = re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, flags=re.M)
    command = typer.main.get_command(_build_app()).commands["run"]
    options = [p.opts[0] for p in command.params if p.param_type_name == "option"]
    assert sorted(listed) == sorted([*options, "--help"])
    assert listed[:2] == ["--out", "--model"]


@pytest.mark.parametrize(("years", "reason"), [(1, "One shows nothing"), (2, "Two cannot tell")])
def test_a_short_study_gets_tables_and_a_report_but_no_projection(tmp_path, capsys, years, reason):
    short_study(years).save(tmp_path)
    out = tmp_path / "out"
    out.mkdir()
    (out / "projection.csv").write_text("earlier")
    run = ["run", tmp_path / "sightings.csv", "--out", out, *QUICK, "--model", "robust"]
    for command in ([*run, "--scenario", "bycatch", "--pbr", 0.5], ["report", out]):
        with pytest.raises(SystemExit, match="3"):
            main(list(map(str, command)))
        output, errors = capsys.readouterr()
        assert reason in output
        assert "resight project" not in output
        assert ("scenario was not" in output) == ("projection.csv" in errors) == ("run" in command)
    assert FILES - {path.name for path in out.iterdir()} == set(
        ["lagged_identification.csv"] * (years == 1)
    )
    summary = json.loads((out / "summary.json").read_text())
    assert summary["projections"] == []
    draws = rs.load(out).idata["posterior"]["abundance"].sel(group="all")[..., -1]
    assert summary["pbr"]["limit"] == pytest.approx(float(draws.quantile(0.2)) * 0.04 / 2 * 0.5)
    with pytest.raises(SystemExit, match="3"):
        main(["report", str(out), "--json"])
    assert "pbr" in [answer["key"] for answer in json.loads(capsys.readouterr().out)["answers"]]
    assert reason in summary["not_projected"]
    assert "present" in set(pd.read_csv(out / "abundance.csv")["group"])


def test_a_run_that_did_not_converge_says_so_everywhere(cli, tmp_path):
    result = cli("run", "--out", tmp_path, *QUICK)
    assert result.returncode == 3, result.stderr
    assert "NOT CONVERGED" in result.stdout
    assert "SIMULATED" in result.stdout
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is False
    for name in FILES:
        if name.endswith(".csv"):
            assert not pd.read_csv(tmp_path / name)["converged"].any()
    assert "not converge" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send SIGINT to one process")
def test_an_interrupted_run_leaves_earlier_results_whole(earlier):
    command = [sys.executable, "-m", "resight", "run", "--out", earlier, "--tune", "100000"]
    with subprocess.Popen(
        [*command, "--model", "time"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any("Sampling" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert_untouched(earlier)


def test_a_failure_at_the_last_file_keeps_the_fit_and_earlier_results(earlier, monkeypatch):
    def fail(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(report, "write_report", fail)
    with pytest.raises(MemoryError):
        main(["run", "--out", str(earlier), *QUICK])
    (kept,) = earlier.glob("kept-*")
    assert rs.load(kept).seed == 1
    shutil.rmtree(kept)
    assert_untouched(earlier)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv"),
        (["--model", "tim"], "There is no model 'tim'"),
        (["--scenario", "missing.toml"], "missing.toml"),
        (["--pbr", "5"], "--pbr is 5"),
        (["--marked", "10"], "give both counts"),
        (["--marked-share", "most"], "such as 0.7, or auto"),
        (["--marked-share", "auto"], "--min-distinctiveness"),
        (["--marked-share", "auto", "--marked-share-se", "0.1"], "finds its own error"),
        (["--detection", "yeer"], "Did you mean 'year'?"),
        (["--away", "year", "--model", "time"], "has no time away"),
        (["--ages-at-death", "ages.csv"], "this model has none"),
        (["--detection-covariates", "missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_is_refused_before_sampling(earlier, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "--out", str(earlier), "--json", *arguments])
    output, errors = capsys.readouterr()
    assert output == ""
    assert errors.startswith("Error: ")
    assert message in errors
    assert_untouched(earlier)


def test_a_scenario_that_does_not_suit_the_fit_keeps_the_fit(tmp_path, capsys):
    (tmp_path / "residents.toml").write_text('format = 1\ngroup = "resident"\n')
    out = tmp_path / "out"
    with pytest.raises(SystemExit, match="2"):
        main(["run", "--out", str(out), "--scenario", str(tmp_path / "residents.toml"), *QUICK])
    (kept,) = out.iterdir()
    assert str(kept) in capsys.readouterr().err
    assert rs.load(kept).seed == 1


@pytest.mark.parametrize("arguments", [["--help"], ["check", DATA / "example" / "sightings.csv"]])
def test_help_and_check_never_import_pymc(cli, arguments):
    result = cli(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "typer" in imported
    assert not {name.partition(".")[0] for name in imported} & {"pymc", "pytensor", "numba"}

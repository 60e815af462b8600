"""The commands, when a file is open in Excel, the disk is full or the job is ended."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import platformdirs
import pytest

import resight
from resight._core.bundled import DATA
from resight.cli import main
from tests.test_files import contents, held_open, kept  # noqa: F401

LOG = DATA / "example" / "sightings.csv"
EARLIER = dict.fromkeys(["fit.nc", "rates.csv", "report.html", "calving_by_year.csv"], "earlier")


@pytest.fixture
def out(tmp_path):
    (folder := tmp_path / "results").mkdir()
    for name, text in EARLIER.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def refusal(out, capsys):
    """Run a command that must fail, and return the one line of its error."""

    def run(command):
        with pytest.raises(SystemExit, match="2"):
            main([command, str(LOG), "--out", str(out)])
        *progress, error = capsys.readouterr().err.splitlines()
        assert all(line.endswith("...") for line in progress)
        assert error.startswith("Error: ")
        return error

    return run


@pytest.fixture
def while_sampling(example_fit, monkeypatch):
    """Have something happen in place of the sampling, which gives the example's fit."""

    def arrange(event):
        monkeypatch.setattr(resight, "fit", lambda *_, **__: (event(), example_fit)[1])

    return arrange


@pytest.mark.parametrize(
    ("command", "name"),
    [("run", "report.html"), ("fit", "rates.csv"), ("calving", "calving_by_year.csv")],
)
def test_an_open_file_is_refused_before_sampling(command, name, out, refusal, held_open):  # noqa: F811
    with held_open(out / name):
        error = refusal(command)
    assert str(out / name) in error
    assert contents(out) == EARLIER


def test_a_file_opened_meanwhile_costs_no_result(out, refusal, while_sampling, held_open):  # noqa: F811
    with ExitStack() as excel:
        while_sampling(lambda: excel.enter_context(held_open(out / "rates.csv")))
        folder = kept(refusal("run"))
    folder = folder.rename(out.with_name("kept"))
    assert contents(out) == EARLIER
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(folder)])


def test_a_full_disk_costs_no_result(out, refusal, while_sampling, example_fit, monkeypatch):
    open_file = Path.open

    def no_room(self, mode="r", *arguments, **options):
        if "w" in mode and self.is_relative_to(out):
            raise OSError(errno.ENOSPC, "No space left on device")
        return open_file(self, mode, *arguments, **options)

    monkeypatch.setattr(platformdirs, "user_data_path", lambda name: out.with_name("home"))
    while_sampling(lambda: monkeypatch.setattr(Path, "open", no_room))
    folder = kept(refusal("fit"))
    assert contents(out) == EARLIER
    pd.testing.assert_frame_equal(resight.load(folder).abundance(), example_fit.abundance())
    assert "kept" not in refusal("fit").replace(str(out), "")  # still full, so nothing is sampled


def test_the_workbook_holds_the_tables(out, while_sampling):
    while_sampling(lambda: None)
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(LOG), "--out", str(out)])
    sheets = pd.read_excel(out / "tables.xlsx", sheet_name=None)
    for name in "abundance", "rates", "animals", "visitors":
        table = pd.read_csv(out / f"{name}.csv")
        pd.testing.assert_frame_equal(sheets[name], table, check_dtype=False)


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without telling it")
def test_termination_while_sampling_leaves_the_folder_as_it_was(out):
    command = [sys.executable, "-m", "resight", "run", "--out", out, "--model", "time"]
    with subprocess.Popen([*command, "--tune", "100000"], stderr=subprocess.PIPE, text=True) as job:
        try:
            assert any("Sampling" in line for line in job.stderr)
            job.terminate()
            errors = job.communicate(timeout=120)[1]
        finally:
            job.kill()
    assert (job.returncode, errors) == (-signal.SIGTERM, "")
    assert contents(out) == EARLIER

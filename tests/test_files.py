import errno
import json
import os
import re
import signal
import stat
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import platformdirs
import pytest

from resight import InputError
from resight._core.files import staged_directory, to_json, write_csv, write_text, write_workbook


def contents(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}


def write_two(folder, failure=None):
    with staged_directory(folder) as stage:
        write_text("new", stage / "a")
        write_text("new", stage / "b")
        if failure:
            raise failure


def test_staged_files_replace_only_their_namesakes(tmp_path):
    write_text("old", tmp_path / "a")
    write_text("mine", tmp_path / "notes")
    write_two(tmp_path)
    assert contents(tmp_path) == {"a": "new", "b": "new", "notes": "mine"}


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_everything_as_it_was(failure, tmp_path):
    write_text("old", tmp_path / "a")
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(failure):
            write_two(folder, failure)
    assert contents(tmp_path) == {"a": "old"}


def test_an_interrupt_while_files_move_waits_for_the_last(tmp_path, monkeypatch):
    move = Path.replace

    def interrupted(self, target):
        move(self, target)
        if target == tmp_path / "a":
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, "replace", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_two(tmp_path)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert contents(tmp_path) == {"a": "new", "b": "new"}


def test_places_that_cannot_be_written_are_refused(tmp_path):
    write_text("old", tmp_path / "a")
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="Cannot write into"):
        write_two(tmp_path / "a")
    with pytest.raises(InputError, match="a folder has that name"):
        write_two(tmp_path)
    assert (tmp_path / "a").read_text() == "old"


@pytest.fixture
def held_open(monkeypatch):
    """Hold a file open. Only Windows then refuses to move it; elsewhere that is acted."""

    @contextmanager
    def hold(path):
        move = Path.replace

        def refusing(self, target):
            if path in (self, target):
                raise PermissionError(errno.EACCES, "Permission denied", str(self))
            return move(self, target)

        with path.open(), monkeypatch.context() as patch:
            if os.name != "nt":
                patch.setattr(Path, "replace", refusing)
            yield

    return hold


@pytest.fixture
def earlier(tmp_path):
    folder = tmp_path / "out"
    for name in "abc":
        write_text("old", folder / name)
    return folder


OLD = dict.fromkeys("abc", "old")


@pytest.mark.parametrize("names", [{"replacing": ["[ab]"]}, {"replacing": "a", "removing": "b"}])
def test_an_open_file_is_refused_before_the_work(names, earlier, held_open):
    with (
        held_open(earlier / "b"),
        pytest.raises(InputError, match=re.escape(f"Cannot replace {earlier / 'b'}:")),
        staged_directory(earlier, **names),
    ):
        pytest.fail("the work began")
    assert contents(earlier) == OLD


def test_a_file_opened_during_the_work_stops_every_replacement(earlier, held_open):
    with held_open(earlier / "b"), pytest.raises(InputError, match="such as Excel"):
        write_two(earlier)
    assert contents(earlier) == OLD


def test_an_open_file_that_is_not_replaced_is_no_obstacle(earlier, held_open):
    with held_open(earlier / "c"), staged_directory(earlier, replacing="a", removing="bz") as stage:
        assert (earlier / "a").exists()
        write_text("new", stage / "a")
    assert contents(earlier) == {"a": "new", "c": "old"}


@pytest.mark.parametrize("failing", range(6))
def test_any_move_that_fails_is_undone(failing, earlier, monkeypatch):
    move, count = Path.replace, iter(range(99))

    def faulty(self, target):
        if next(count) == failing:
            raise OSError(errno.EIO, "Input/output error")
        return move(self, target)

    def write():
        with staged_directory(earlier, removing="c") as stage:
            for name in "abd":
                (stage / name).write_text("new")

    monkeypatch.setattr(Path, "replace", faulty)
    with pytest.raises(InputError, match="Input/output error"):
        write()
    assert contents(earlier) == OLD


def test_earlier_files_that_cannot_be_put_back_are_not_deleted(earlier, monkeypatch):
    move = Path.replace

    def faulty(self, target):
        if target.parent == earlier:
            raise OSError(errno.EIO, "Input/output error")
        return move(self, target)

    monkeypatch.setattr(Path, "replace", faulty)
    with pytest.raises(InputError) as refusal:
        write_two(earlier)
    aside = Path(re.search(r"missing are in (.*)\.$", str(refusal.value))[1])
    assert contents(aside) == {"a": "old", "b": "old"}


def test_a_file_marked_read_only_leaves_nothing_behind(earlier):
    (earlier / "a").chmod(stat.S_IREAD)
    write_two(earlier)
    assert contents(earlier) == {"a": "new", "b": "new", "c": "old"}


def test_the_stage_is_as_open_to_colleagues_as_any_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with staged_directory(tmp_path) as stage:
        assert stage.stat().st_mode == (tmp_path / "plain").stat().st_mode


class Saving:
    """Stands for a fit, and finds no room below ``full``."""

    def __init__(self, full=None):
        self.full = full

    def save(self, path):
        if self.full and path.is_relative_to(self.full):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_text("draws", path)


def fit_and_fail(folder, fit, failure=None):
    finished = {}
    with staged_directory(folder, finished=finished) as stage:
        finished["fit.nc"] = fit
        fit.save(stage / "fit.nc")
        raise failure


def kept(message):
    return Path(re.search(r"The fit is kept in (.*), which", message)[1])


@pytest.mark.parametrize("failure", [InputError("Bad."), KeyboardInterrupt(), ZeroDivisionError()])
def test_a_finished_fit_outlives_any_failure(failure, earlier, capsys):
    with pytest.raises(type(failure)) as raised:
        fit_and_fail(earlier, Saving(), failure)
    folder = kept(f"{raised.value}{capsys.readouterr().err}")
    assert contents(folder) == {"fit.nc": "draws"}
    assert set(earlier.iterdir()) == {folder, *(earlier / name for name in OLD)}


def test_a_full_folder_gives_one_line_and_the_fit_goes_elsewhere(earlier, tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_data_path", lambda name: tmp_path / "home")
    with pytest.raises(InputError, match="No space left") as raised:
        fit_and_fail(earlier, Saving(full=earlier))
    message = str(raised.value)
    assert "\n" not in message
    assert ".resight-" not in message
    assert kept(message).parent == tmp_path / "home"
    assert contents(kept(message)) == {"fit.nc": "draws"}
    assert contents(earlier) == OLD


@pytest.mark.parametrize("fitted", [False, True])
def test_termination_leaves_no_stage_and_loses_no_fit(fitted, earlier):
    script = f"""
import signal, sys, types
from resight._core.files import staged_directory, write_text
fit = types.SimpleNamespace(save=lambda path: write_text("draws", path))
with staged_directory(sys.argv[1], finished={{"fit.nc": fit}} if {fitted} else {{}}) as stage:
    write_text("new", stage / "a")
    signal.raise_signal(signal.SIGTERM)
"""
    done = subprocess.run([sys.executable, "-c", script, earlier], capture_output=True, text=True)
    assert done.returncode == (3 if os.name == "nt" else -signal.SIGTERM)
    assert len(done.stderr.splitlines()) == fitted
    if fitted:
        folder = kept(done.stderr).rename(earlier.with_name("kept"))
        assert contents(folder) == {"fit.nc": "draws"}
    assert contents(earlier) == OLD


def test_text_in_a_workbook_stays_text(tmp_path):
    ids = [
        "=1+1",
        "007",
        "#N/A",
        "Zoë 白",
        "1-2",
        "bell\x07",
        "_x0041_",
        "<r><b</r>",
        "http://a.b",
        None,
    ]
    numbers = [1.5, -2, np.nan, np.inf, *[0] * 6]
    table = pd.DataFrame({"=id": ids, "x": numbers, "n": pd.array([1, None] * 5), "ok": True})
    write_workbook({"animals": table, "empty": table[:0]}, tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book.sheetnames == ["animals", "empty"]
    text, x, n, ok = book["animals"].columns
    # The format's own escapes: openpyxl leaves that of a control character, and undoes the other.
    ids[ids.index("bell\x07")] = "bell_x0007_"
    assert [cell.value for cell in text] == ["=id", *ids]
    with zipfile.ZipFile(tmp_path / "t.xlsx") as parts:
        assert b">_x005F_x0041_<" in parts.read("xl/sharedStrings.xml")
    assert {cell.data_type for cell in text[:-1]} == {"s"}
    assert [cell.value for cell in x[1:5]] == [1.5, -2, None, "inf"]
    assert [cell.value for cell in n[1:3]] == [1, None]
    assert ok[1].value is True


def test_text_in_csv_cannot_become_a_formula(tmp_path):
    table = pd.DataFrame({"id": ["=1+1", "007", "-é"], "@x": [-1.5, 0, 2]})
    write_csv(table, tmp_path / "t.csv")
    assert contents(tmp_path)["t.csv"] == "id,'@x\n'=1+1,-1.5\n007,0.0\n'-é,2.0\n"
    assert table["id"][0] == "=1+1"


def test_json_is_strict_and_plain():
    value = {1: np.array([np.nan, 2]), "b": (np.True_, np.int32(3), -np.inf), "c": Path("d")}
    assert json.loads(to_json(value)) == {"1": [None, 2], "b": [True, 3, None], "c": "d"}

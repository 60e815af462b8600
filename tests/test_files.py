import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from resight import InputError
from resight._core.files import staged_directory, to_json, write_csv, write_text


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


def test_text_in_csv_cannot_become_a_formula(tmp_path):
    table = pd.DataFrame({"id": ["=1+1", "007", "-é"], "@x": [-1.5, 0, 2]})
    write_csv(table, tmp_path / "t.csv")
    assert contents(tmp_path)["t.csv"] == "id,'@x\n'=1+1,-1.5\n007,0.0\n'-é,2.0\n"
    assert table["id"][0] == "=1+1"


def test_json_is_strict_and_plain():
    value = {1: np.array([np.nan, 2]), "b": (np.True_, np.int32(3), -np.inf), "c": Path("d")}
    assert json.loads(to_json(value)) == {"1": [None, 2], "b": [True, 3, None], "c": "d"}

"""Compiled code never outlives its source, and a bad cache costs only time."""

import errno
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pymc as pm
import pytest

import resight
from resight.inference import density_of_model
from resight.inference._compile import jit

CALLED = """
from resight.inference._compile import jit

FACTOR, UNUSED = 2.0, 5.0

@jit.inlined
def scaled(x):
    return FACTOR * x
"""
CALLER = """
from typing import NamedTuple
import called
from resight.inference._compile import jit

class Pair(NamedTuple):
    a: int; b: int

@jit.compiled
def for_python(pair):
    return called.scaled(pair.a)

def for_c(x):
    return called.scaled(x)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import two modules afresh. Gives what their functions return, and how many were cached."""
    monkeypatch.setenv("RESIGHT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    folders = (tmp_path / f"checkout{k}" for k in range(99))

    def run(called=CALLED, caller=CALLER):
        folder = next(folders)
        folder.mkdir()
        monkeypatch.syspath_prepend(folder)
        for name, source in ("called", called), ("caller", caller):
            (folder / f"{name}.py").write_text(source, encoding="utf-8")
            sys.modules.pop(name, None)
        module = importlib.import_module("caller")
        code = jit.c_function(module.for_c, numba.float64, numba.float64)
        values = module.for_python(module.Pair(1, 10)), code.ctypes(1.0)
        return *values, len(module.for_python.dispatcher.stats.cache_hits) + code.cache_hits

    return run


def test_the_key_is_what_the_code_reaches(run):
    assert run() == (2, 2, 0)
    assert run() == (2, 2, 2)
    assert run("\n\n" + CALLED.replace("5.0", "6.0")) == (2, 2, 2)
    assert run(CALLED.replace("2.0", "3.0")) == (3, 3, 0)
    assert run(CALLED.replace("* x", "* x + x")) == (3, 3, 0)
    assert run(caller=CALLER.replace("a: int; b: int", "b: int; a: int")) == (20, 2, 1)


def test_the_processor_is_in_the_key(run, monkeypatch):
    run()
    monkeypatch.setattr(numba.core.codegen.CPUCodegen, "magic_tuple", lambda _: ("another",))
    assert run() == (2, 2, 0)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(500) + b[1400:]],
    ids=["empty", "cut", "overwritten"],
)
def test_damaged_files_are_made_again(run, tmp_path, damage):
    run()
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert run() == (2, 2, 0)
    assert run() == (2, 2, 2)


def test_a_folder_that_cannot_be_made_costs_only_time(run, tmp_path):
    (tmp_path / "cache").touch()
    assert run() == run() == (2, 2, 0)


def test_a_full_folder_costs_only_time_and_is_left_clean(run, tmp_path, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert run() == (2, 2, 0)
    assert not list((tmp_path / "cache").iterdir())


def test_all_compiling_goes_through_jit():
    compiling = re.compile(r"\b(njit|cfunc|guvectorize|numba\.jit|numba\.vectorize)\b")
    files = Path(resight.__file__).parent.rglob("*.py")
    assert [f.name for f in files if compiling.search(f.read_text(encoding="utf-8"))] == ["jit.py"]


@pytest.mark.parametrize("cache", ["cache, with a space", "file/cache"])
def test_pytensor_gets_a_folder_when_home_cannot_be_written(tmp_path, cache):
    (tmp_path / "file").touch()
    homes = dict.fromkeys(("HOME", "USERPROFILE", "LOCALAPPDATA"), str(tmp_path / "file/home"))
    settings = os.environ | homes | {"RESIGHT_CACHE": str(tmp_path / cache), "PYTENSOR_FLAGS": ""}
    script = "import resight.inference, pymc, pytensor; print(pytensor.config.base_compiledir)"
    found = subprocess.check_output([sys.executable, "-c", script], env=settings, text=True).strip()
    kept = not cache.startswith("file")
    assert Path(found).is_relative_to(tmp_path / cache) == kept


def test_a_model_off_the_tape_outlives_damage_to_pytensors_own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("pytensor.link.numba.cache.NUMBA_CACHE_PATH", tmp_path)
    with pm.Model() as model:
        pm.Potential("added", pm.math.sin(pm.Flat("x")))
    density_of_model(model)
    files = list(tmp_path.glob("*.nbi"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:100])
    density = density_of_model(model).copy()
    assert np.hstack(density.evaluate(np.ones(1))) == pytest.approx([np.sin(1), np.cos(1)])
    assert density.expand(np.ones((1, 1)))["x"] == 1

"""Compiled code never outlives the source that it came from."""

import ast
import json
import os
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import resight

PACKAGE = Path(resight.__file__).parent
WATCHED = "resight.jollyseber.likelihood"
COMPILERS = {"compiled", "inner", "inlined", "c_function", "intrinsic"}

CALLER = """
import numba
from resight.inference._compile import jit
from resight.jollyseber.likelihood import process

evidence = jit.inlined(process.evidence)

@jit.compiled
def for_python(p):
    return evidence(process.SEEN, p, 0.0)[process.HERE]

def for_c(p):
    return evidence(process.SEEN, p, 0.0)[process.HERE]

code = jit.c_function(for_c, numba.float64, numba.float64)
print([for_python(0.25), code.ctypes(0.25), len(for_python.stats.cache_hits), code.cache_hits])
"""


@pytest.fixture
def copy(tmp_path):
    """A copy of the package, and a way to run Python on it."""
    shutil.copytree(PACKAGE, tmp_path / "resight", ignore=shutil.ignore_patterns("__pycache__"))
    settings = os.environ | {"PYTHONPATH": str(tmp_path), "RESIGHT_CACHE": str(tmp_path / "cache")}
    settings.pop("NUMBA_CACHE_DIR", None)

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, env=settings, cwd=tmp_path, text=True)

    return tmp_path / "resight", run


def replace_in(file, old, new):
    source = file.read_text(encoding="utf-8")
    assert source.count(old) == 1
    file.write_text(source.replace(old, new), encoding="utf-8")


def test_a_change_to_a_called_module_reaches_cached_machine_code(copy):
    package, run = copy
    (package / "caller.py").write_text(CALLER, encoding="utf-8")
    command = "-c", "import resight.caller"
    assert json.loads(run(*command)) == [0.25, 0.25, 0, 0]
    assert json.loads(run(*command)) == [0.25, 0.25, 1, 1]
    replace_in(package / "jollyseber/likelihood/process.py", "return 0.0, p,", "return 0.0, 2 * p,")
    assert json.loads(run(*command)) == [0.5, 0.5, 0, 0]


def test_a_change_to_any_module_that_builds_the_graph_gives_a_new_recipe(copy):
    package, run = copy
    script = """
import pathlib, sys
from resight.inference._compile import cache as compiling

for name in sys.argv[1:]:
    with pathlib.Path(name).open("a") as file:
        file.write("\\n")
    compiling._fingerprint.cache_clear()
    print(compiling._path("a structure").name)
"""
    names = "py.typed", "py.typed", "jollyseber/model/graph.py", "demography/siler/graph.py"
    first, same, *others = run("-c", script, *(package / name for name in names)).split()
    assert first == same
    assert len({first, *others}) == 3


def last_name(node):
    node = node.func if isinstance(node, ast.Call) else node
    return getattr(node, "attr", None) or getattr(node, "id", None)


def unwatched(source, package):
    """The names that compiled code in ``source`` takes from other files outside the folder."""
    nodes, outside = list(ast.walk(ast.parse(source))), set()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = ""
            if isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), package) + "."
            outside |= {
                alias.asname or alias.name.partition(".")[0]
                for alias in node.names
                if (origin + alias.name).startswith("resight")
                and not (origin + alias.name).startswith(WATCHED)
            }
    calls = [node for node in nodes if isinstance(node, ast.Call) and last_name(node) in COMPILERS]
    code = [call.args[0] for call in calls]
    passed = set(map(last_name, code))
    for node in nodes:
        if isinstance(node, ast.FunctionDef) and (
            node.name in passed or COMPILERS & set(map(last_name, node.decorator_list))
        ):
            code += node.body
    used = {name.id for part in code for name in ast.walk(part) if isinstance(name, ast.Name)}
    return sorted(used & outside)


def test_compiled_code_uses_only_its_own_file_and_the_watched_folder():
    for file in PACKAGE.rglob("*.py"):
        source = file.read_text(encoding="utf-8")
        package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
        assert unwatched(source, package) == [], file
        if "numba" in source and file.name != "jit.py":
            named = set(map(last_name, ast.walk(ast.parse(source))))
            assert not named & {"jit", "njit", "cfunc", "vectorize", "guvectorize"}, file


@pytest.mark.parametrize(
    "source",
    [
        "from resight.demography.vital_rates import LARGEST\n@compiled\ndef f(x):\n    return x * LARGEST",
        "from ..model import ages\n@jit.inner\ndef f(x):\n    return ages.OLDEST",
        "from resight.demography.vital_rates import g as h\nf = inlined(h)",
        "from resight.demography.vital_rates import g\ndef f(x):\n    return g(x)\nmachine.c_function(f, kind)",
    ],
)
def test_a_use_of_an_unwatched_file_is_caught(source):
    assert len(unwatched(source, "resight.jollyseber.checks")) == 1

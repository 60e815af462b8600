"""Imports run one way. They are read from the source, so those inside functions count too."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import resight

PACKAGE = Path(resight.__file__).parent
SHARED = {"_core"}
ANALYSES = {"histories", "jollyseber", "reproduction", "simulation", "studies", "demography"}
ANALYSES |= {"viability"}
# What each part may import, besides itself and the shared modules.
MAY_IMPORT = {
    "_core": set(),
    "_tables": set(),
    "histories": {"_tables"},
    "inference": set(),
    "demography": {"_tables", "inference"},
    "jollyseber": {"_tables", "histories", "inference", "demography"},
    "reproduction": {"_tables", "histories", "inference", "demography", "jollyseber"},
    "viability": {"demography"},
    "simulation": {"histories", "demography"},
    "studies": {"histories", "inference", "demography", "jollyseber", "simulation"},
    "plots": ANALYSES,
    "report": ANALYSES | {"_tables", "plots"},
    "cli": ANALYSES | {"inference", "plots", "report"},
    "__main__": {"cli"},
}
SAMPLERS = {"pymc", "pytensor", "nutpie"}
MAY_SAMPLE = tuple(
    f"resight.{room}." for room in ("inference", "demography.siler", "jollyseber", "reproduction")
)


def named_imports(source, package):
    """The full name of all that ``source`` imports, or reaches as ``resight.name``."""
    nodes = list(ast.walk(ast.parse(source)))
    aliases = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name != "resight")
            aliases |= {a.asname or a.name for a in node.names if a.name == "resight"}
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{origin}.{alias.name}" for alias in node.names)
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in aliases:
            yield f"resight.{node.attr}"


def module_of(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)


SOURCES = {module_of(file): file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py")}
STUBS = {module_of(file): file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.pyi")}
# Where each name that a package loads lazily comes from: resight.Fit is resight.jollyseber.Fit.
HOMES = {
    f"{stub.removesuffix('__init__')}{name.rpartition('.')[2]}": name
    for stub, source in STUBS.items()
    for name in named_imports(source, stub.rpartition(".")[0])
}


def imports(source, module):
    """The modules that ``source`` imports, past any package that only hands a name on."""
    found = set()
    for name in named_imports(source, module.rpartition(".")[0]):
        while HOMES.get(name, name) != name:
            name = HOMES[name]
        while name.startswith("resight") and name not in SOURCES:
            name = f"{name}.__init__" if f"{name}.__init__" in SOURCES else name.rpartition(".")[0]
        found.add(name)
    return found - {module, "resight.__init__"}


def room(module):
    return module.split(".")[1]


def forbidden(source, module):
    """The imports in ``source`` that ``module`` may not make."""

    def allowed(name):
        if not name.startswith("resight."):
            return name.partition(".")[0] not in SAMPLERS or module.startswith(MAY_SAMPLE)
        return room(name) in {room(module), *SHARED, *MAY_IMPORT[room(module)]}

    return sorted(name for name in imports(source, module) if not allowed(name))


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_imports_run_one_way():
    sources = {module: text for module, text in SOURCES.items() if module != "resight.__init__"}
    assert set(map(room, sources)) == set(MAY_IMPORT)
    assert circle(MAY_IMPORT) == []
    assert [
        f"{module} imports {name}"
        for module, source in sources.items()
        for name in forbidden(source, module)
    ] == []


def test_a_package_hands_on_only_its_own_names():
    assert [
        name for name, home in HOMES.items() if not home.startswith(name.rpartition(".")[0])
    ] == []


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("viability.run", "from resight.jollyseber.results.fitted import Fit"),
        ("viability.run", "from resight import Fit"),
        ("viability.run", "from ..jollyseber import fit"),
        ("viability.run", "import resight as rs\nrs.fit()"),
        ("viability.run", "def late():\n    import pymc"),
        ("viability.run", "from resight import plots"),
        ("inference.sampler", "if TYPE_CHECKING:\n    from resight.jollyseber import Fit"),
        ("simulation.simulation", "from resight.jollyseber import spec"),
    ],
)
def test_a_wrong_import_is_caught_however_it_is_written(module, source):
    assert len(forbidden(source, f"resight.{module}")) == 1


def at_run_time(source):
    """The source without what only a type checker reads."""
    tree = ast.parse(source)
    tree.body = [n for n in tree.body if ast.unparse(getattr(n, "test", n)) != "TYPE_CHECKING"]
    return ast.unparse(tree)


def test_no_files_import_each_other_in_a_circle():
    graph = {module: imports(at_run_time(source), module) for module, source in SOURCES.items()}
    assert circle(graph) == []
    low, high = "resight.jollyseber.spec", "resight.jollyseber.fit"
    graph[low] |= imports(at_run_time("def late():\n    from resight import fit"), low)
    assert high in graph[low]
    assert circle(graph)


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("resight.read, resight.project, resight.VitalRates", SAMPLERS | {"matplotlib"}),
        ("import resight.cli; resight.cli._build_app()", {"numpy", "pandas"}),
    ],
    ids=["reading and projecting", "help"],
)
def test_light_work_loads_no_heavy_library(code, unwanted):
    script = f"import sys, resight; {code}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not unwanted.intersection(loaded)

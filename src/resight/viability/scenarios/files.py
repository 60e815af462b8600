"""Reading scenario files."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from resight import demography
from resight._core.bundled import MODELS
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.toml import file_format, read_toml, validate
from resight.viability.scenarios.settings import AgeClasses, Scenario

_FORMAT = 3  # 2 added [life_cycle], and 3 pbr.takes

# A scenario's own table adds to the shared one, key by key. Anything deeper is replaced whole, so
# that a new mean never keeps the old standard error.
_MERGED = ("variation", "goal", "stages", "ages", "life_cycle", "pbr", "bycatch_limit")


def read_scenarios(source: PathLike) -> list[Scenario]:
    """Read and check every scenario in a TOML file.

    Settings at the top of the file are shared. Each ``[[scenario]]`` table changes some of them;
    a file without such tables is one scenario.

    Parameters
    ----------
    source
        A path, or the name of a shipped file such as ``"fruet2021"``.

    Raises
    ------
    InputError
        Naming the scenario and key that is misspelt, missing or impossible.
    """
    path = _locate(source)
    shared = read_toml(path)
    file_format(shared, _FORMAT, source)
    shared.pop("format", None)
    if not shared:
        raise InputError(f"{source} holds no settings. Add at least one, such as years = 60.")
    if "scenarios" in shared:
        raise InputError(f"{source}: unknown key 'scenarios'. Did you mean [[scenario]]?")
    tables = shared.pop("scenario", None)
    if tables is None:
        return [_build({"name": path.stem, **shared}, path, str(source))]
    tables = tables if isinstance(tables, list) else [tables]
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{source}: 'scenario' is not a table. Start each with [[scenario]].")
    scenarios = []
    for number, table in enumerate(tables, start=1):
        settings = {"name": f"Scenario {number}", **shared, **table}
        for key in _MERGED:
            if isinstance(shared.get(key), dict) and isinstance(table.get(key), dict):
                settings[key] = shared[key] | table[key]
        scenarios.append(_build(settings, path, f"{source}, scenario {settings['name']!r}"))
    name, count = Counter(scenario.name for scenario in scenarios).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{source}: {count} scenarios are called {name!r}. Give each its own name."
        )
    return scenarios


def _build(settings: dict[str, Any], path: Path, where: str) -> Scenario:
    """Validate, with an ages file found from the scenario file's own folder."""
    ages = settings.get("ages")
    if isinstance(ages, dict) and isinstance(ages.get("file"), str):
        file = os.path.abspath(path.parent / ages["file"])  # noqa: PTH100 (links stay unresolved)
        if not os.path.isfile(file):  # noqa: PTH113
            raise InputError(
                f"{where}: 'ages.file' is {ages['file']!r}, and there is no file {file}. "
                "Give its path from the folder of the scenario file."
            )
        settings = {**settings, "ages": {**ages, "file": file}}
    scenario = validate(Scenario, settings, where)
    if scenario.ages and scenario.ages.file:
        # A fault in the ages should show now, and not after a long fit.
        ages_in_file(scenario.ages)
    return scenario


def _locate(source: PathLike) -> Path:
    path = Path(source)
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an over-long name in 3.12)
        return path
    shipped = {file.stem: file for file in MODELS.glob("*.toml") if "scenario" in read_toml(file)}
    name = path.as_posix().removeprefix("models/").removesuffix(".toml")
    if name in shipped:
        return shipped[name]
    raise InputError(
        f"There is no scenario file {source}. Check the path, or name a shipped one: "
        f"{', '.join(sorted(shipped))}."
    )


def ages_in_file(ages: AgeClasses) -> "demography.Ages":
    """The animals that the settings pick from their file."""
    assert ages.file
    found = demography.read_ages(ages.file)
    return found if ages.sex is None else found.select(sex=ages.sex)

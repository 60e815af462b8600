"""Check that resight works once installed: ``python scripts/dist_check.py [wheel] [git]``.

A wheel built from the working tree, and the last commit through a git URL, each go into a new
virtual environment. Outside the checkout, with empty caches, each must then run the first tutorial
as it is written, and fit, project and report on the simulated example.
``contents`` only lists the wheel, which takes seconds.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TUTORIAL = ROOT / "docs" / "tutorial.md"
PLACES = {
    "src/resight": "resight",
    "models": "resight/_shipped/models",
    "data": "resight/_shipped/data",
}
RESULTS = (
    "fit.nc",
    "abundance.csv",
    "rates.csv",
    "animals.csv",
    "projection.csv",
    "summary.json",
    "report.html",
)
READ_SHIPPED = """
import sys, tomllib
import resight
from resight._core.bundled import MODELS
assert resight.__file__.startswith(sys.prefix), resight.__file__
for name in sys.argv[1:]:
    if "scenario" in tomllib.loads((MODELS / f"{name}.toml").read_text("utf-8")):
        resight.viability.read_scenarios(name)
    else:
        resight.ModelSpec.read(name)
"""


def run(*command: object, **options) -> str:
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, check=False, **options)
    if done.returncode:
        sys.exit(f"FAILED with {done.returncode}: {' '.join(words)}\n{done.stdout}{done.stderr}")
    return done.stdout


def build_wheel(folder: Path, project: Path = ROOT) -> Path:
    """Build a wheel, and check that it has every file of the package, models and data."""
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, project)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        held = set(archive.namelist())
    wanted = {
        f"{place}/{file.relative_to(ROOT / source).as_posix()}"
        for source, place in PLACES.items()
        for file in (ROOT / source).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    about = "-".join(wheel.name.split("-")[:2]) + ".dist-info/"
    wanted |= {"resight/py.typed", f"{about}licenses/LICENSE", f"{about}entry_points.txt"}
    stray = {name for name in held - wanted if not name.startswith(about)}
    if wanted - held or stray:
        sys.exit(f"FAILED: the wheel lacks {sorted(wanted - held)}, and adds {sorted(stray)}")
    print(f"pass  {wheel.name}: {len(held)} files, {wheel.stat().st_size / 1e6:.1f} MB")
    return wheel


def follow_tutorial(python: object, resight: list[object], **options) -> str:
    """Run the tutorial's commands and Python in the page's order, and return what they print."""
    printed = ""
    page = TUTORIAL.read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", page, flags=re.M | re.S):
        if language == "python":
            printed += run(python, "-c", code, **options)
            continue
        for program, *arguments in map(shlex.split, code.splitlines()):
            if program != "resight":
                sys.exit(f"FAILED: the tutorial runs {program}, which installing does not give")
            printed += run(*resight, *arguments, **options)
    for name in ("azores/report.html", "abundance.png"):
        if not (options["cwd"] / name).is_file():
            sys.exit(f"FAILED: the tutorial did not write {name}")
    return printed


def check_install(requirement: object, folder: Path) -> None:
    """Install as a user would, without the project's constraints, and do the main job."""
    print(f"      installing {requirement}", flush=True)
    venv.create(folder / "venv", with_pip=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    python, resight = programs / "python", programs / "resight"
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"} | {
        "RESIGHT_CACHE": str(folder / "cache"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }
    outside = {"cwd": folder, "env": environment}
    run(python, "-m", "pip", "install", "--quiet", requirement, **outside)

    shipped = sorted(file.stem for file in (ROOT / "models").glob("*.toml"))
    run(python, "-c", READ_SHIPPED, *shipped, **outside)
    print(f"pass  reads {len(shipped)} presets and scenario files by name")

    follow_tutorial(python, [resight], **outside)
    print("pass  the first tutorial runs as written", flush=True)

    run(resight, "run", "--out", "results", "--seed", 1, **outside)
    if missing := [name for name in RESULTS if not (folder / "results" / name).is_file()]:
        sys.exit(f"FAILED: resight run did not write {', '.join(missing)}")
    print("pass  resight run converges on the example, and writes its results")

    for arguments in (["--scenario", "fruet2021"], ["results", "--scenario", "ages-at-death"]):
        if not json.loads(run(resight, "project", *arguments, "--seed", 1, "--json", **outside)):
            sys.exit(f"FAILED: resight project {' '.join(arguments)} gave no projection")
        print(f"pass  resight project {' '.join(arguments)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", choices=["contents", "wheel", "git"])
    for check in parser.parse_args().checks or ["wheel", "git"]:
        with tempfile.TemporaryDirectory(prefix="resight-dist-") as scratch:
            folder = Path(scratch)
            requirement = f"git+{ROOT.as_uri()}" if check == "git" else build_wheel(folder / "dist")
            if check != "contents":
                check_install(requirement, folder)


if __name__ == "__main__":
    main()

"""Try resight on a Windows Python under Wine: ``python -m scripts.windows_check [PYTEST OPTIONS]``.

It installs a wheel of the working tree, runs the main job, then the tests of files and commands.
Options go to pytest in place of all that. It needs micromamba, and Debian's packages wine, wine64
and gcc-mingw-w64-x86-64-win32. What it builds stays in build/windows for the next time.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.dist_check import RESULTS, ROOT, build_wheel, run

HOME = ROOT / "build" / "windows"
PYTHON = HOME / "python"
VERSION = "3.12"
TESTS = (
    "tests/test_files.py",
    "tests/test_bad_days.py",
    "tests/inference/test_cache.py",
    "tests/cli",
)
COMPILER = "x86_64-w64-mingw32-gcc"
WINE = {
    "WINEPREFIX": str(HOME / "wine"),
    "WINEDEBUG": "-all",
    "WINEPATH": f"Z:{PYTHON / 'Library' / 'bin'}",
    "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d",  # Microsoft's C library, and no crash dialog
}
# Libraries written in Rust take their random bytes from a function that Wine 8 lacks.
RANDOM_BYTES = """
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(void *out, SIZE_T n) { return RtlGenRandom(out, n); }
"""


def wine(*command: object, cwd: Path = ROOT) -> int:
    """Run a Windows program, show its output and return its status."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")} | WINE
    with (
        subprocess.Popen(  # through pipes, since Python under Wine cannot open a Unix file's handle
            ["wine", *map(str, command)],
            cwd=cwd,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as process
    ):
        for line in process.stdout:
            print(line, end="", flush=True)
    return process.returncode


def install(*requirements: object) -> None:
    windows = ["--platform", "win_amd64", "--python-version", VERSION, "--only-binary", ":all:"]
    place = ["--target", PYTHON / "Lib" / "site-packages", "--upgrade", "--no-compile"]
    run(sys.executable, "-m", "pip", "install", *windows, *place, *requirements)


def build(wheel: Path) -> None:
    """Make the Windows Python, unless it is there with today's versions of the libraries."""
    # pip judges markers by this system, so it sees neither Windows' own pins nor its colorama.
    pins = (ROOT / "constraints.txt").read_text("utf-8").replace('"win32"', f'"{sys.platform}"')
    constraints, stamp = wheel.with_name("constraints.txt"), HOME / "constraints.txt"
    constraints.write_text(pins, "utf-8")
    if stamp.exists() and stamp.read_bytes() == constraints.read_bytes():
        shutil.rmtree(PYTHON / "Lib" / "site-packages" / "resight", ignore_errors=True)
        install("--no-deps", wheel)
        return
    print(f"      building a Windows Python in {HOME}", flush=True)
    shutil.rmtree(PYTHON, ignore_errors=True)
    HOME.mkdir(parents=True, exist_ok=True)
    where = ["--root-prefix", HOME / "packages", "--prefix", PYTHON, "--platform", "win-64"]
    run("micromamba", "create", "--yes", *where, "-c", "conda-forge", f"python={VERSION}")
    install("-c", constraints, wheel, "pytest", "hypothesis", "colorama")
    (PYTHON / "DLLs" / "_wmi.pyd").unlink()  # optional, and Wine 8 cannot answer its queries
    library = PYTHON / "bcryptprimitives.dll"
    run(COMPILER, "-shared", "-xc", "-", "-o", library, "-ladvapi32", input=RANDOM_BYTES)
    if wine("winecfg", "-v", "win10"):
        sys.exit("FAILED: Wine does not start")
    shutil.copy(constraints, stamp)


def main(options: list[str]) -> int:
    if missing := [tool for tool in ("micromamba", "wine", COMPILER) if not shutil.which(tool)]:
        sys.exit(f"FAILED: {', '.join(missing)} not found.\n\n{__doc__}")
    python = PYTHON / "python.exe"
    with tempfile.TemporaryDirectory(prefix="resight-windows-") as scratch:
        folder = Path(scratch)
        build(build_wheel(folder))
        if not options:
            out = folder / "résultats 2"
            status = wine(python, "-m", "resight", "run", "azores-fkw", "--out", out, cwd=folder)
            if status or not all((out / name).is_file() for name in RESULTS):
                sys.exit(f"FAILED: the main job ended with {status}, or left out a file")
            print("pass  the main job", flush=True)
    return wine(python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *(options or TESTS))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

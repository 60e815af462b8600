"""The R package passes R's own check, with its tests, and its page of the manual runs."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import resight
from scripts.dist_check import build_wheel

ROOT = Path(__file__).resolve().parents[1]
NEEDS = 'library(posterior); library(testthat); stopifnot(packageVersion("reticulate") >= "1.41")'
MARK = {"survival": 0.560243, "detection": 0.90258}  # its Phi(~1)p(~1) for the dippers


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("r")


@pytest.fixture(scope="module")
def r(folder):
    """Run R or Rscript with this Python, and with the package installed from the checkout."""
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", NEEDS]).returncode:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("needs R with posterior, testthat and reticulate 1.41; .ci/run installs them")

    # An empty repository, or the check would ask CRAN about circular dependencies.
    (folder / "src" / "contrib").mkdir(parents=True)
    (folder / "src" / "contrib" / "PACKAGES").touch()
    (folder / "profile").write_text(f'options(repos = c(CRAN = "{folder.as_uri()}"))\n')
    (library := folder / "library").mkdir()
    environment = os.environ | {
        "RETICULATE_PYTHON": sys.executable,
        "R_LIBS": os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")])),
        "R_PROFILE_USER": str(folder / "profile"),
    }

    def run(*command, **variables):
        options = {"cwd": folder, "env": environment | variables, "timeout": 900}
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("R", "CMD", "INSTALL", "--library", library, ROOT / "r")
    return run


def test_the_two_packages_have_one_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"Version: {version}" in (ROOT / "r" / "DESCRIPTION").read_text("utf-8").splitlines()


def test_r_cmd_check_finds_nothing(r, folder):
    r("R", "CMD", "build", ROOT / "r")
    (built,) = folder.glob("resight_*.tar.gz")
    log = r("R", "CMD", "check", "--no-manual", built, _R_CHECK_TESTS_NLINES_="0")
    assert "Status: OK" in log, log
    tests = (folder / "resight.Rcheck" / "tests" / "testthat.Rout").read_text("utf-8")
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP 0 \| PASS [1-9]", tests), tests


def test_an_install_from_the_checkout_brings_what_python_needs(r, folder):
    source = folder / "library" / "resight" / "source"
    asked = r("Rscript", "-e", "library(resight); writeLines(reticulate::py_require()$packages)")
    assert f"resight @ {source.as_uri()}" in asked.splitlines()
    build_wheel(folder / "wheel", source)


def test_a_python_without_resight_is_named(r, folder):
    (folder / "other" / "resight").mkdir(parents=True)
    (folder / "other" / "resight" / "__init__.py").touch()
    code = "tryCatch(resight::rs_example(), resight_setup_error = function(e) cat(e$message))"
    said = r("Rscript", "-e", code, PYTHONPATH=str(folder / "other"))
    assert "set RETICULATE_PYTHON" in said
    assert "Traceback" not in said


def test_the_page_takes_the_dippers_to_a_report(r, folder, real_data):
    page = (ROOT / "docs" / "r.md").read_text("utf-8")
    _, *blocks = re.findall(r"^```r\n(.*?)^```", page, flags=re.M | re.S)  # the first installs
    dipper = (real_data / "dipper" / "dipper.csv").as_posix()
    code = "".join(blocks).replace(
        'data(dipper, package = "RMark")',
        f'dipper <- read.csv("{dipper}", colClasses = c("character", "factor"))',
    )
    code += "rs_save(constant, 'constant.nc'); write.csv(abundance(flood), 'before.csv')\n"
    code += "write.csv(parameters(flood), 'flood.csv'); write.csv(parameters(by_sex), 'sex.csv')\n"
    (folder / "page.R").write_text(code, encoding="utf-8")
    r("Rscript", "page.R")
    r("Rscript", "-e", "write.csv(resight::abundance(readRDS('flood.rds')), 'after.csv')")

    summary = resight.load(folder / "constant.nc").summary()
    assert summary["converged"]
    assert summary["survival"]["median"] == pytest.approx(MARK["survival"], abs=0.02)
    assert summary["detection"]["median"] == pytest.approx(MARK["detection"], abs=0.03)
    assert pd.read_csv(folder / "flood.csv").set_index("term")["upper95"]["flood"] < 0
    assert "Male" in (folder / "sex.csv").read_text()
    assert (folder / "after.csv").read_text() == (folder / "before.csv").read_text()
    assert "294" in (folder / "dippers.html").read_text("utf-8")

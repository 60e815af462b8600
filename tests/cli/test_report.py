import json

import pytest

import resight as rs
from resight.cli import main
from resight.cli.project import write_projections
from tests.plots.fits import altered
from tests.viability.builders import YOUNG


@pytest.fixture
def folder(example_fit, tmp_path):
    example_fit.save(tmp_path / "fit.nc")
    return tmp_path


@pytest.fixture
def report(capsys):
    """The command in this process, which spares each test the imports."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["report", *map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return run


def project(fit, folder, scenario=None, **options):
    rates = fit.vital_rates(**options)
    write_projections([rs.project(rates, scenario=scenario, runs=300, seed=1)], folder)


def test_reports_a_fit_and_its_projection_as_json(cli, example_fit, folder):
    project(example_fit, folder, group="resident")
    result = cli("report", folder, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    found = json.loads(result.stdout)
    assert found["report"] == str(folder / "report.html")
    assert (found["converged"], found["simulated"]) == (True, True)
    assert found["scenarios"] == ["Current rates"]
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert [answer["headline"] in page for answer in found["answers"]] == [True] * 5


def test_a_failed_fit_is_reported_with_status_3(report, example_fit, tmp_path):
    altered(example_fit, diagnosis={"converged": False}).save(tmp_path / "fit.nc")
    status, out, _ = report(tmp_path)
    assert status == 3
    assert "NOT CONVERGED" in out
    assert "resight project" in out
    assert "NOT CONVERGED" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
@pytest.mark.parametrize("scenario", [None, {"stages": YOUNG}, {"variation": {"parameter": False}}])
def test_a_projection_left_by_another_fit_is_refused(report, example_fit, folder, scenario):
    tree = example_fit.idata.copy(deep=True)
    tree["components"]["logit_survival"].values[...] += 0.05
    project(rs.Fit(tree), folder, scenario)
    status, _, error = report(folder)
    assert status == 2
    assert "projected from another fit" in error
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[{"form', "Cannot read"),
        ("{}", "not a list"),
        ('[{"format": 99}]', "format 99"),
        ('[{"format": 1}]', "damaged"),
    ],
)
def test_a_damaged_projection_is_named(report, folder, content, message):
    (folder / "projection.json").write_text(content)
    status, out, error = report(folder)
    assert (status, out) == (2, "")
    assert message in error
    assert "projection.json" in error


def test_needs_a_folder_with_a_fit(report, tmp_path):
    for path, message in ((tmp_path, "There is no fit"), (tmp_path / "none", "is not a folder")):
        status, _, error = report(path)
        assert status == 2
        assert message in error

"""The report as a reader meets it, in headless Chromium."""

import base64
import csv
import warnings
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import resight as rs
from resight.report import write_report
from tests.plots.fits import NAMES, SEASONS, aged, awkward, robust, shaped

OVERFLOW = "document.documentElement.scrollWidth - innerWidth"


@pytest.fixture(scope="module")
def report(example_fit, tmp_path_factory):
    scenarios = [rs.viability.read_scenarios(name)[0] for name in ("bycatch", "stages-from-fit")]
    with warnings.catch_warnings(action="ignore"):
        projections = [
            rs.project(example_fit.vital_rates(), scenario=each, runs=500, seed=1)
            for each in scenarios
        ]
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(example_fit, path, projections=projections)
    return path


def shown_figures(page):
    """The words within each figure, having checked that it is shown and described."""
    words = []
    for image in page.locator("figure img").all():
        assert image.evaluate("image => image.complete && image.naturalWidth > 0")
        assert image.bounding_box()["width"] > 250
        assert len(image.get_attribute("alt")) > 30
        svg = ElementTree.fromstring(base64.b64decode(image.get_attribute("src").split(",")[1]))
        words.append([text.text for text in svg.iterfind(".//{*}text")])
    return words


@pytest.mark.parametrize("width", [1100, 320])
def test_every_figure_is_shown_and_nothing_overflows(visit, report, width):
    page = visit(report, width)
    figures = shown_figures(page)
    assert len(figures) == 17
    assert all("Simulated data" in words for words in figures)
    assert page.evaluate(OVERFLOW) <= 0
    assert report.stat().st_size < 2e6


@pytest.mark.parametrize(
    ("fit", "figures"),
    [(lambda: robust(1), 4), (lambda: robust(3), 11), (lambda: aged(True), 15), (shaped, 18)],
    ids=["one occasion", "robust", "siler", "terms and sites"],
)
def test_other_models_fit_a_phone(visit, tmp_path, fit, figures):
    write_report(fit(), tmp_path / "report.html")
    page = visit(tmp_path / "report.html", 320)
    assert len(shown_figures(page)) == figures
    assert page.evaluate(OVERFLOW) <= 0


def test_answers_come_first_and_links_lead_to_the_sections(visit, report, example_fit):
    page = visit(report)
    sections = page.locator("section").evaluate_all("all => all.map(each => each.id)")
    later = ["data", "estimates", "checks", "projection", "assumptions", "methods"]
    assert [name for name in sections if name != "warnings"] == ["answers", *later]
    assert [link.get_attribute("href")[1:] for link in page.locator("a").all()] == later
    draws = example_fit.idata["posterior"]["abundance"].sel(group="all", occasion=2010)
    assert f"About {np.median(draws):.0f} in 2010" in page.inner_text("#answer-abundance")
    assert page.locator("#answer-trust .headline").bounding_box()["y"] < 800
    assert "Potential Biological Removal" in page.inner_text("#answer-pbr")


def test_the_mark_of_simulated_data_stays_in_view(visit, report):
    page = visit(report, 375)
    page.locator("#methods").scroll_into_view_if_needed()
    assert page.evaluate("scrollY") > 5000
    assert page.locator(".ribbon").bounding_box()["y"] == 0
    assert page.inner_text(".ribbon") == "SIMULATED DATA"


def test_print_loses_no_figure_and_no_column(visit, report):
    page = visit(report, 680)  # A4 within its margins
    page.emulate_media(media="print")
    assert len(shown_figures(page)) == 17
    assert page.evaluate(OVERFLOW) <= 0
    assert page.locator(".banner").is_visible()
    assert page.pdf(format="A4").count(b"/Type /Page\n") in range(5, 15)


def test_a_failed_fit_gives_no_answer_and_labels_stay_text(visit, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        risk = rs.project(
            awkward().vital_rates(), scenario={"name": NAMES[0]}, years=5, runs=200, seed=1
        )
    write_report(awkward(), tmp_path / "report.html", projections=risk)
    page = visit(tmp_path / "report.html", 375)
    assert page.title().startswith("NOT CONVERGED")
    assert "did not converge" in page.get_by_role("alert").inner_text()
    assert page.locator(".headline").all_inner_texts() == ["Unreliable: it did not converge"]
    assert SEASONS[0] in page.inner_text("h1")
    assert NAMES[0] in page.inner_text("#projection")
    assert page.locator("b, i, script").count() == 0
    assert any(SEASONS[0] in words for words in shown_figures(page))


def test_hostile_names_stay_text_from_the_log_to_the_page(visit, cli, tmp_path):
    names = [*NAMES[:3], '"><script>alert(1)</script>', *(f"A{k}" for k in range(16))]
    seen = np.random.default_rng(1).random((len(names), 6)) < 0.7
    rows = [(names[i], f"{2001 + t}-06-15") for i, t in zip(*np.nonzero(seen), strict=True)]
    pd.DataFrame(rows, columns=["id", "date"]).to_csv(tmp_path / "log.csv", index=False)
    quick = ["--draws", 100, "--tune", 100, "--chains", 2, "--seed", 1]
    result = cli("run", tmp_path / "log.csv", "--out", tmp_path, *quick)
    assert result.returncode == 3, result.stderr

    page = visit(tmp_path / "report.html")
    page.click("#animals summary")
    assert set(page.locator("#animals tbody th").all_inner_texts()) == set(names)
    assert page.locator("b, script").count() == 0
    assert any(set(NAMES[:3]) <= set(words) for words in shown_figures(page))
    with (tmp_path / "animals.csv").open(encoding="utf-8", newline="") as file:
        assert {"<b>Nick</b>", "'=1+1", "$x_1$"} <= {row["id"] for row in csv.DictReader(file)}

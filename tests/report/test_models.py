"""The report describes the model that was fitted, and no other."""

import html
import re

import pytest

import resight as rs
from resight._core.formats import interval
from resight.cli.brief import in_brief
from resight.jollyseber.results.words import effects_in_words, explain
from resight.report import methods, write_report
from tests.plots.fits import aged, altered, away_by_year, busy, of_format_1, robust, shaped
from tests.report.test_words import opening


def settled(fit, **diagnosis):
    return altered(fit, diagnosis={"converged": True, **diagnosis})


@pytest.fixture
def text_of(tmp_path, no_figures):
    """The words of a fit's report."""

    def read(fit):
        write_report(fit, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
        text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
        assert not re.search(r"\b(nan|None(?! can))\b", text)
        return text

    return read


def test_visitors_and_residents_are_told_as_in_the_summary_and_the_table(text_of):
    fit, text = busy(), text_of(settled(busy()))
    paragraphs = explain(fit, fit.summary())
    assert list(paragraphs) == ["Visitors", "Members", "Residents", "Time away"]
    assert all(paragraph in text for paragraph in paragraphs.values())
    counts = fit.animals()["group"].value_counts()
    assert f"likely residents number {counts['resident']} and" in text
    assert f"{counts['visitor']} of the animals are each more likely" in text
    assert f"mean stay is {interval(fit.summary()['visitors']['mean_stay'], '.1f')} years" in text
    assert "Chance visitor" in text
    assert "visitors are left out" in opening(settled(fit))["abundance"].detail


@pytest.mark.parametrize(
    ("fit", "said", "unsaid"),
    [
        (busy, ["were Poisson", "was Markovian"], ["Pollock 1982", "Closure", "by age"]),
        (of_format_1, ["No animal merely passes through"], ["Poisson", "c-hat", "Markovian"]),
        (
            lambda: robust(3),
            ["gamma''", "on 24 surveys", "Those in the area numbered"],
            ["too few occ"],
        ),
        (lambda: robust(2), ["in the area again", "too few occasions"], ["Markovian", "3.SR"]),
        (lambda: robust(1), ["closed-population", "None can be"], ["Apparent survival", "trends"]),
        (lambda: robust(3, "robust-constant"), ["judge the trend by"], ["Poisson"]),
        (aged, ["start at ages 0, 1 and 5", "1 to 4", "never visitors"], ["Siler", "by sex"]),
        (lambda: aged(True), ["Siler curve", "age and sex", "male vs female"], ["last class"]),
        (
            shaped,
            ["Huggins, R. M.", "Schwarz, C. J.", "sex had a constant chance of being learnt"],
            ["all-zero", "sex[M]", "on entry", "Visitors,"],
        ),
        (away_by_year, ["rates that varied with year", "Comes back"], ["year[", "constant rates"]),
    ],
    ids=["field", "format 1", "robust", "two", "one", "mark", "classes", "siler", "terms", "away"],
)
def test_each_model_has_its_own_words(text_of, fit, said, unsaid):
    text = text_of(settled(fit()))
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text.partition("For the analyst")[0]] == []
    assert [name for meaning, name, _ in methods.priors(fit()) if "_" in meaning] == []


def test_effects_and_moves_are_told_alike_on_the_screen_and_the_page(text_of):
    fit = settled(shaped())
    text, brief = text_of(fit).replace("\N{MINUS SIGN}", "-"), " ".join(in_brief(fit).split())
    stays = interval(fit.movement().iloc[0], ".2f")
    assert f"site A {stays}" in text
    assert f"Staying site A {stays}" in brief
    effects = {row["label"]: row for row in effects_in_words(fit)}
    assert set(effects) == {"size", "male vs female", "site B vs site A", "site C vs site A"}
    assert f"size detection {effects['size']['size']}" in text
    assert "1 more in the report" in brief
    males = fit.effects().query("value == 'M'").iloc[0]
    assert f"male survival {interval(males, '.3f')}" in text


def test_an_extended_model_is_described_without_what_was_replaced(text_of):
    changes = {"added": ["visitors_year_sd"], "replaced": ["detection_year_sd"]}
    usual, text = text_of(settled(busy())), text_of(altered(busy(), extended=True, **changes))
    for phrase in ("detection varied with detection cluster and year", "SD of detection among occ"):
        assert (phrase in usual, phrase in text) == (True, False)
    assert "who added visitors_year_sd, in place of some of its parameters" in text
    assert "The parameters that the analyst added" in text


def test_a_fit_of_format_1_has_its_figures(tmp_path):
    write_report(of_format_1(), tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<figure>") >= 9


def test_the_trend_under_the_conventions_of_mark_is_of_those_present():
    fit = settled(robust(3, "robust-constant"))
    answer, change = opening(fit)["trend"], fit.trend(group="present").change["median"]
    assert "in the area" in answer.headline
    assert f"was {change:+z.0%} (".replace("-", "\N{MINUS SIGN}") in answer.detail


def test_misfit_that_c_hat_allows_for_is_named_and_not_held_against_the_fit(text_of):
    tree = settled(busy()).idata.copy(deep=True)
    distances = tree["discrepancy"]["freeman_tukey"]
    distances.values[:, :, 0, 2] = 3 * distances.values[:, :, 1, 2].mean()
    plain, widened = (settled(rs.Fit(tree), c_hat=c_hat) for c_hat in (1, 3))
    assert "misfit" in {concern.code for concern in plain.concerns}
    assert {"misfit", "overdispersed"} & {c.code for c in widened.concerns} == {"overdispersed"}
    text = text_of(widened)
    assert "m-array <0.001 allowed for by c-hat" in text
    assert "overdispersion (c-hat) of 3.00" in text
    assert text.count("Widened for c-hat 3.00") == 2

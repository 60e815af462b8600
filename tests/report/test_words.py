"""What the report says, and that it says only what the run bears out."""

import html
import json
import math
import re
import warnings
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

import resight as rs
from resight._core.concerns import Concern
from resight._core.formats import chance
from resight.cli.brief import in_brief
from resight.report import methods, words, write_report
from resight.report.answers import answers
from tests.plots.fits import altered, quick_fit, sparse, with_concerns
from tests.viability.builders import rise_and_fall


def opening(fit, projections=(), **changes):
    return {each.key: each for each in answers(fit, fit.summary() | changes, projections)}


def test_animals_that_may_pass_through_put_the_lower_limit_in_doubt():
    fit = altered(sparse(), diagnosis={"converged": True})
    assert "or far fewer" in opening(fit, passing_through=True)["abundance"].headline


def test_weak_abundance_opens_with_a_range_and_no_single_number():
    fit = altered(sparse(), diagnosis={"converged": True})
    with warnings.catch_warnings(action="ignore"):
        found = opening(fit, [rs.project(fit.vital_rates(), runs=200, seed=1)])
    latest = fit.abundance("all").iloc[-1]
    assert found["abundance"].headline.startswith(
        f"Roughly {latest['lower95']:,.0f} to {latest['upper95']:,.0f} at occasion 6"
    )
    assert f"{latest['median']:,.0f}" not in str(found["abundance"])
    assert fit.concerns[0].text in found["trust"].detail
    assert "plain" not in {found[key].tone for key in ("trust", "abundance", "trend", "risk")}


@pytest.mark.parametrize(
    ("limits", "p_decline", "headline"),
    [
        ((-0.5, -0.4, -0.2, -0.1), 0.99, "Numbers fell"),
        ((-0.5, -0.4, -0.05, 0.1), 0.9, "Numbers probably fell"),
        ((-0.3, -0.2, 0.1, 0.2), 0.6, "No clear trend"),
        ((0, 0, 0, 0), 0, "No clear trend"),
        ((-0.1, 0.05, 0.4, 0.5), 0.1, "Numbers probably rose"),
        ((0.1, 0.2, 0.4, 0.5), 0, "Numbers rose"),
    ],
)
def test_the_trend_is_only_as_firm_as_its_interval(example_fit, limits, p_decline, headline):
    change = dict(zip(("lower95", "lower75", "upper75", "upper95"), limits, strict=True))
    trend = {"first": 1, "last": 2, "change": change | {"median": 0}, "p_decline": p_decline}
    assert opening(example_fit, trend=trend)["trend"].headline == headline


@pytest.mark.parametrize(("median", "headline"), [(0.5, "The catalogue grew"), (-0.2, "A wave of")])
def test_an_influx_is_called_growth_only_if_numbers_rose(example_fit, median, headline):
    trend = example_fit.summary()["trend"]
    trend["change"]["median"] = median
    answer = opening(example_fit, trend=trend, influx={"trend": None})["trend"]
    assert answer.headline.startswith(headline)


def page_of(fit, tmp_path, **options):
    write_report(fit, tmp_path / "report.html", **options)
    page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    return html.unescape(re.sub(r'src="[^"]*"', "", page))


@pytest.mark.parametrize(
    ("severity", "headline", "tone"),
    [
        ("note", "Sound: it passed its checks", "plain"),
        ("moderate", "Only with caution", "caution"),
        ("serious", "Unreliable for survival", "failed"),
    ],
)
def test_every_view_gives_the_verdict_of_the_concerns(example_fit, severity, headline, tone):
    fit = with_concerns(example_fit, Concern("any", severity, ("survival",), "Something is up."))
    found, brief = opening(fit), in_brief(fit)
    assert (found["trust"].headline, found["trust"].tone) == (headline, tone)
    assert (found["survival"].tone, found["abundance"].tone) == (tone, "plain")
    assert f"Verdict    {fit.summary()['verdict'].capitalize()}" in brief
    for text in (found["trust"].detail, brief):
        assert ("Something is up." in text) == (severity != "note")
    for text, mark in ((brief, "[unreliable]"), (str(fit), ") !")):
        marked = [line for line in text.splitlines() if mark in line]
        assert ["urvival" in line for line in marked] == [True] * (severity == "serious")


@pytest.mark.usefixtures("no_figures")
def test_a_serious_concern_marks_its_numbers_and_keeps_options_out_of_the_prose(
    example_fit, tmp_path
):
    concern = Concern("any", "serious", ("survival",), "Something is up.", "Try `--model time`.")
    page = page_of(with_concerns(example_fit, concern), tmp_path)
    mean = words.interval(example_fit.summary()["survival"], ".3f")
    assert f"{mean}\N{DAGGER}" in page.replace("\N{NO-BREAK SPACE}", " ")
    yearly = example_fit.histories.occasions - 1
    assert page.count("\N{DAGGER}</td>") == len(example_fit.groups) + yearly
    prose, _, rest = page.partition('<details id="analyst">')
    assert ["model=" in part for part in (prose, rest)] == [False, True]
    assert "passed its checks" not in page


@pytest.mark.usefixtures("no_figures")
def test_nothing_is_said_of_what_was_not_asked_for(example_fit, tmp_path):
    risk = rs.project(example_fit.vital_rates(), runs=300, seed=1)
    for text in (page_of(example_fit, tmp_path, projections=risk), in_brief(example_fit, [risk])):
        assert "in 2020" in text
        assert not re.search("IUCN|Red List|Endangered|[Gg]oal|60 years|2070|Current rates", text)


@pytest.mark.usefixtures("no_figures")
def test_an_unreliable_outlook_is_withheld(example_fit, tmp_path):
    fit = with_concerns(example_fit, Concern("any", "serious", ("projection",), "It is off."))
    with warnings.catch_warnings(action="ignore"):
        risk = rs.project(fit.vital_rates(), runs=300, seed=1)
    for text in (page_of(fit, tmp_path, projections=risk), in_brief(fit, [risk])):
        assert "No reliable answer" in text
        assert "in 2020" not in text


def test_a_turn_is_told_beside_the_whole_trend(example_fit):
    assert opening(example_fit)["trend"].headline == "Numbers fell"
    tree = example_fit.idata.copy(deep=True)
    tree["posterior"]["abundance"].values[:] = [*range(100, 200, 10), *range(200, 155, -5)]
    answer = opening(rs.Fit(tree), influx=None)["trend"]
    assert answer.headline == "Numbers rose, and then fell"
    assert re.search(r"\+50%.*\N{MINUS SIGN}1[78]% .* from 2002 to 2009", answer.detail)


@pytest.mark.usefixtures("no_figures")
def test_several_fits_are_compared(example_fit, tmp_path):
    other = quick_fit(example_fit.histories, "time")
    page = page_of([other, example_fit], tmp_path).partition('id="comparison"')[2]
    with warnings.catch_warnings(action="ignore"):
        behind = rs.compare([other, example_fit]).iloc[1]
    assert "Fit 2 predicts best" in page
    assert "this report is of another" in page
    assert f"{behind['elpd_diff']:.1f} ({behind['dse']:.1f})" in page


def test_risk_is_that_of_the_first_scenario(example_fit):
    assert opening(example_fit)["risk"].headline == "Not projected"
    # No share of 999 runs lies halfway between two percents, where it could be rounded either way.
    risk = rs.project(example_fit.vital_rates(group="resident"), years=5, runs=999, seed=1)
    falls = (risk.trajectories[:, -1] < risk.trajectories[:, 0]).mean()
    answer = opening(example_fit, [risk])["risk"]
    assert answer.headline == f"{falls:.0%} chance of decline in 5 years"
    assert "residents would number" in answer.detail


def test_a_scenario_with_its_own_rates_is_not_passed_off_as_the_studys(example_fit):
    scenario = rs.viability.read_scenarios("fruet2021")[0]
    answer = opening(example_fit, [rs.project(scenario=scenario, runs=200, seed=1)])["risk"]
    assert answer.headline.endswith("on assumed rates")
    assert answer.tone == "caution"


def test_a_warning_about_the_projection_stands_beside_its_risk(example_fit):
    scenario = {"quasi_extinction": 1000, "years": 20}
    with pytest.warns(rs.ModelWarning):
        risk = rs.project(example_fit.vital_rates(), scenario=scenario, runs=200, seed=1)
    worst = risk.concerns[0]
    assert worst not in example_fit.concerns
    assert worst.text in opening(example_fit, [risk])["risk"].detail


def test_the_total_leads_when_the_marked_share_is_known(example_fit):
    fit = example_fit.with_marked_share(marked=50, unmarked=50)
    total = fit.abundance("total").iloc[-1]["median"]
    assert opening(fit)["abundance"].headline == f"About {total:.0f} in 2010"
    assert "marked share of 0.50" in methods.paragraph(fit, fit.summary(), [])


def test_methods_follow_the_run(example_fit):
    fit = altered(
        example_fit,
        seed=77,
        extended=True,
        resident_threshold=0.4,
        sampler={"tune": 1234, "thinning": 2},
        versions={"pymc": "9.9"},
        model={"name": "own", "survival": {"logit_mean": "Normal(3, 0.25)"}},
    )
    text = methods.paragraph(fit, fit.summary(), [])
    for phrase in (
        "229 simulated animals",
        f"at most {example_fit.idata['components'].sizes['component']} detection clusters",
        "detection probability of 0.4",
        "extended by the analyst",
        "1,234 tuning steps",
        "keeping one in 2",
        "PyMC 9.9",
    ):
        assert phrase in text
    assert ("Mean logit of survival", "Normal(3, 0.25)") in [
        row[::2] for row in methods.priors(fit)
    ]
    assert {"own", "77"} <= set(methods.settings(fit, fit.summary(), []).values())
    for unused in ("Normal", "--", "survival_year_sd", "recording", "_effect", "projected", "Wade"):
        assert unused not in text
    cited = [entry.split(",")[0] for entry in methods.references(text)]
    assert cited == ["Abril-Pla", "Fearnbach", "Hoffman", "Kendall", "Vehtari"]


def test_reading_options_reach_the_methods():
    options = {"season": "01-01:10-31", "min_quality": 3}
    with warnings.catch_warnings(action="ignore"):
        histories = rs.read(rs.example().sightings, **options).select(end=1996)
    fit = quick_fit(histories)
    text = methods.paragraph(fit, fit.summary(), [])
    assert "within the season 01-01:10-31 and of photo quality 3 or better" in text
    assert "--min-quality 3" in methods.settings(fit, fit.summary(), [])["Reading options"]


def test_the_page_names_no_species_and_no_year_that_it_does_not_know(tmp_path):
    write_report(sparse(), tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    body = re.sub(r'src="[^"]*"', "", page).partition("References")[0]
    assert "occasions 1 to 6" in body
    assert not re.search(
        r"dolphin|whale|\bin [1-6]\b(?! occasion| cluster)|\b(nan|None)\b|SIMULATED", body
    )


def test_the_page_ignores_the_users_plot_settings_and_leaves_them_alone(example_fit, tmp_path):
    fit, open_figures = altered(example_fit, model={"tie_ends": True}), plt.get_fignums()
    write_report(fit, tmp_path / "plain.html")
    with plt.style.context("dark_background"):
        write_report(fit, tmp_path / "dark.html")
        assert mpl.rcParams["figure.facecolor"] == "black"
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "dark.html").read_bytes()
    assert plt.get_fignums() == open_figures


def test_bad_arguments_leave_an_earlier_report_whole(example_fit, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(rs.InputError, match="needs a fit"):
        write_report("fit.nc", path)
    with pytest.raises(rs.InputError, match="projections must hold"):
        write_report(example_fit, path, projections=["bycatch"])
    assert path.read_text() == "earlier"


def test_numbers_never_show_nan():
    assert words.number(-0.001, "+.0%") == "+0%"
    assert words.number(math.inf) == "no limit"
    assert words.interval({"median": math.nan}) == words.number(None) == "\N{EN DASH}"


def test_changed_growth_shows_both_projections_beside_one_saved_in_format_1(example_fit, tmp_path):
    with pytest.warns(rs.ModelWarning):
        risk = rs.project(
            rise_and_fall(abundance=range(100, 300)),
            scenario={"pbr": {}},
            years=60,
            runs=500,
            seed=1,
        )
    early, late = (chance(each.summary()["p_decline"]) for each in (risk, risk.later_years))
    assert opening(example_fit, [risk])["risk"].headline.lower() == (
        f"{early} chance of decline in 60 years, or {late} at the rates of 2003 to 2009"
    )
    saved = (Path(__file__).parents[1] / "viability" / "projection-format-1.json").read_text()
    old = rs.Projection.from_dict(json.loads(saved))
    write_report(example_fit, tmp_path / "report.html", projections=[risk, old])
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert f"Any decline</th><td>{early}</td><td>{late}</td>" in page
    for text in ("No Red List category is given", "PBR is"):
        assert text in page
    assert "Not threatened" not in page

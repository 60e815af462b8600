import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from resight import ConvergenceWarning, InputError, Projection, project
from resight._core.files import to_json
from tests.viability.builders import (
    NO_CHANCE,
    PATOS,
    YOUNG,
    codes,
    posterior,
    raises_concern,
    rates_of,
    rise_and_fall,
)


def test_risks_match_the_binomial_law_of_a_population_without_recruits():
    result = project(rates_of(0.95, 0, 20), years=10, runs=40_000, seed=1)
    summary, law = result.summary(), stats.binom(20, 0.95**10)
    for key, most in {"p_decline": 19, "p_decline_30": 14, "p_decline_50": 10}.items():
        assert abs(summary[key] - law.cdf(most)) < 4 * summary["mc_error"][key] < 0.02
    by_year = stats.binom(20, 0.95 ** np.arange(11)).cdf(10)
    assert result.table()["p_quasi_extinction"].tolist() == pytest.approx(by_year, abs=0.01)


def test_quasi_extinction_counts_runs_that_later_recover():
    settings = {"removals": {"rate": 0.95, "to_year": 1}, "variation": NO_CHANCE}
    summary = project(rates_of(1, 0.1), scenario=settings, runs=1).summary()
    assert (summary["p_quasi_extinction"], summary["p_decline"]) == (1, 0)


def test_monte_carlo_error_matches_the_scatter_between_autocorrelated_chains():
    rng, found = np.random.default_rng(0), []
    for seed in range(60):
        chain = np.repeat(rng.normal(0.06, 0.01, 200), 5)[:, None]
        result = project(rates_of(0.94, chain, 5000, draws=1000), years=5, runs=4000, seed=seed)
        found.append((result.summary()["p_decline"], result.summary()["mc_error"]["p_decline"]))
    risks, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(risks.std(), rel=0.25)
    assert errors.mean() > 3 * np.sqrt(0.25 / 4000)


def test_the_recorded_seed_repeats_the_result():
    first = project(posterior(), runs=50)
    again = project(posterior(), runs=50, seed=first.summary()["seed"])
    other = project(posterior(), runs=50, seed=first.summary()["seed"] + 1)
    assert first.to_dict() == again.to_dict()
    assert not np.array_equal(first.trajectories, other.trajectories)


@pytest.mark.parametrize(("start", "first"), [(2010, 2010), ("2010", 2010), (7, 0), ("May", 0)])
def test_years_continue_from_a_start_that_is_a_year(start, first):
    table = project(posterior(start=start), years=3, runs=5).table()
    assert table["year"].tolist() == list(range(first, first + 4))


def test_caveats_follow_the_numbers():
    rates = posterior(converged=False, simulated=True, warnings=("R-hat is 1.4.",))
    with pytest.warns(ConvergenceWarning):
        result = project(rates, scenario={"removals": {"number": 1}}, runs=50)
    text = " ".join(str(result).split())
    for words in ("NOT CONVERGED", "SIMULATED", "R-hat is 1.4", "is apparent", "are additional"):
        assert words in text
    summary, row = result.summary(), result.table().iloc[0]
    assert not summary["converged"]
    assert summary["simulated"]
    assert codes(result) >= codes(rates)
    assert summary["verdict"] == result.verdict == "unreliable"
    assert "apparent" in summary["assumptions"][0]
    assert (row["converged"], row["simulated"], row["survival_type"]) == (False, True, "apparent")


def test_a_scenario_that_ignores_the_fit_says_so():
    result = project(posterior(simulated=True), scenario={"stages": PATOS}, runs=5)
    assert "fit_unused" in codes(result)
    assert not result.simulated


def test_unmarked_animals_are_not_silently_added_twice():
    rates = posterior(group="total")
    with pytest.raises(InputError, match="already includes the unmarked"):
        project(rates, scenario={"marked_share": 0.8})
    with raises_concern("young_counted_twice"):
        project(rates, scenario={"ages": {"birth_probability": 0.4}}, runs=5)


def test_an_empty_start_counts_as_lost():
    with raises_concern("empty_start"):
        result = project(rates_of(0.9, 0.05, 0), runs=5)
    assert result.summary()["p_decline_80"] == 1


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
def test_a_window_uses_the_intervals_between_its_occasions():
    rates = rates_of([0.5, 0.9, 0.9, 0.6], 0.1)
    assert rates.labels == (2006, 2007, 2008, 2009)
    for window, multiplier in (([2006, 2008], 1), ([2005, 2006], 0.6)):
        result = project(rates, scenario={"window": window}, runs=1)
        assert np.exp(result.r[0]) == pytest.approx(multiplier)


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
@pytest.mark.parametrize(("first", "multiplier"), [("April", 0.6**0.5), ("May", 1)])
def test_a_window_of_named_occasions_may_open_before_the_first_label(first, multiplier):
    rates = rates_of([0.5, 0.9], 0.1, labels=("May", "June"))
    result = project(rates, scenario={"window": [first, "June"]}, runs=1)
    assert np.exp(result.r[0]) == pytest.approx(multiplier)


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        (None, {}, "takes rates from a fit"),
        ("fit.nc", {}, r"fit\.vital_rates\(\)"),
        (posterior(), {"scenario": "fruet2021"}, "holds 7 scenarios"),
        (posterior(), {"scenario": {"group": "resident"}}, "rates are of 'all'"),
        (posterior(), {"scenario": {"window": [1990, 2005]}}, "1998 to 2009"),
        (posterior(), {"scenario": {"window": [2005, 2000]}}, "window 2005 to 2000"),
        (posterior(), {"years": 10**9}, "'years' is 1000000000"),
        (posterior(), {"years": 1000, "runs": 200_000}, "too much memory"),
        (posterior(), {"seed": -1}, "seed is -1"),
        (rates_of(0.9, 0.1, 1e11), {}, r"1e\+11 animals"),
        (posterior(), {"scenario": {"ages": {"first_birth": 50}}}, "beyond the last age"),
        (posterior(), {"scenario": {"ages": {}, "removals": {"rate": 1, "ages": [50, 60]}}}, "50"),
    ],
)
def test_bad_calls_name_the_fault(rates, options, message):
    with pytest.raises(InputError, match=message):
        project(rates, **options)


def test_results_cannot_be_changed():
    result = project(posterior(), runs=5)
    result.summary()["goal"]["met"] = "edited"
    assert result.summary()["goal"]["met"] != "edited"
    with pytest.raises(ValueError, match="read-only"):
        result.trajectories[0, 0] = 0


def test_saved_form_survives_strict_json():
    settings = {"stages": PATOS | {"fecundity": 0}, "bycatch_limit": {}, "pbr": {}, "years": 5}
    result = project(posterior(), scenario=settings, runs=100, seed=1)
    loaded = Projection.from_dict(json.loads(to_json(result.to_dict())))
    assert loaded.summary() == result.summary()
    assert str(loaded) == str(result)
    pd.testing.assert_frame_equal(loaded.table(), result.table())
    assert np.array_equal(loaded.trajectories, result.trajectories[:50])


def frozen(version):
    return json.loads((Path(__file__).parent / f"projection-format-{version}.json").read_text())


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_format_opens_with_what_it_stored(version):
    opened = Projection.from_dict(frozen(version))
    assert opened.table()["year"].tolist() == [2010, 2011]
    assert opened.to_dict() == frozen(version)
    assert opened.summary()["verdict"] == opened.verdict
    assert (opened.later_years is not None) == (version == 2)


def test_format_1_keeps_its_old_word_for_a3_but_does_not_show_it():
    opened = Projection.from_dict(frozen(1))
    assert opened.summary()["iucn_a3"] == "Not threatened"
    assert "Not threatened" not in str(opened)
    assert "No Red List category" in str(opened)


def test_other_formats_are_refused():
    with pytest.raises(InputError, match="format 5"):
        Projection.from_dict(frozen(1) | {"format": 5})
    with pytest.raises(InputError, match="damaged"):
        Projection.from_dict(frozen(1) | {"summary": {}})


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
@pytest.mark.parametrize("model", [{}, {"stages": YOUNG}, {"ages": {}}])
def test_changed_growth_brings_the_projection_of_the_later_years(model):
    both = project(rise_and_fall(), scenario=model, years=20, runs=200, seed=1)
    alone = project(
        rise_and_fall(), scenario=model | {"window": [2003, 2009]}, years=20, runs=200, seed=1
    )
    np.testing.assert_array_equal(both.later_years.trajectories, alone.trajectories)
    assert alone.later_years is None
    risks = both.summary()["p_decline"], both.summary()["later_years"]["p_decline"]
    assert risks[0] < 0.5 < risks[1]
    row = next(line for line in str(both).splitlines() if "Any decline" in line)
    assert [float(x) for x in re.findall(r"([\d.]+)%", row)] == pytest.approx(100 * np.array(risks))
    assert str(Projection.from_dict(json.loads(to_json(both.to_dict())))) == str(both)


def test_intervals_are_percentiles_and_so_agree_with_the_risks_beside_them():
    growth = np.random.default_rng(0).normal(0.06, 0.02, (200, 1)).clip(0)
    result = project(rates_of(0.94, growth), runs=2000, seed=1)
    summary, runs = result.summary(), result.trajectories
    for found, year in ((summary["final"], 60), (summary["outlook"]["animals"], 10)):
        wanted = np.percentile(runs[:, year], [2.5, 50, 97.5])
        assert [found[key] for key in ("lower95", "median", "upper95")] == pytest.approx(wanted)
    assert summary["outlook"]["p_decline"] == np.mean(runs[:, 10] < runs[:, 0])


@pytest.mark.parametrize(
    ("scenario", "shown"),
    [
        (None, {"in 2020"}),
        ({"pbr": {}, "runs": 20}, {"in 2020"}),
        ({"years": 60}, {"in 2020", "2070"}),
        ({"goal": {"ratio": 1}}, {"2070", "Goal", "No Red List"}),
        ({"generation_time": 20}, {"2070", "IUCN A3", "D2"}),
    ],
)
def test_only_what_was_asked_for_is_printed_and_the_summary_keeps_it_all(scenario, shown):
    result = project(posterior(), scenario=scenario, runs=50, seed=1)
    parts = {"in 2020", "2070", "Goal", "No Red List", "IUCN A3", "D2"}
    assert {part for part in parts if part in str(result)} == shown
    assert (result.summary()["years"], result.summary()["iucn"]["d"]["category"]) == (
        60,
        "Endangered",
    )

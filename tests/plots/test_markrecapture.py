import subprocess
import sys
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb

import resight as rs
from resight import InputError, plots
from resight._core.concerns import Concern
from resight.plots import style
from resight.plots.membership import _blended
from resight.plots.occasions import Occasions
from tests.plots.fits import NAMES, SEASONS, altered, awkward, quick_fit, sparse, with_concerns

OF_FITS = [
    plots.abundance,
    plots.survival,
    plots.detection,
    plots.recruits_and_deaths,
    plots.capture_histories,
    plots.predictive_check,
    plots.visitors,
]
OF_DATA = [plots.years_seen, plots.discovery_curve]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def line(ax, name):
    return next(each for each in ax.lines if name in (each.get_label(), each.get_gid()))


def stamps(ax):
    return " ".join(text.get_text() for text in ax.texts)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", OF_FITS + OF_DATA + [plots.encounter_positions])
def test_draws_on_the_axes_given_with_labels_and_a_stamp(plot, example_fit):
    figure, ax = plt.subplots()
    assert plot(example_fit, ax=ax) is ax
    assert plt.get_fignums() == [figure.number]
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert stamps(ax) == "Simulated data"


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("plot", OF_FITS + OF_DATA)
def test_awkward_data_render_and_a_failed_fit_is_marked(plot):
    ax = plot(awkward())
    ax.figure.canvas.draw()
    assert "ccasion" in ax.get_xlabel()
    assert stamps(ax) == "Not converged" * (plot in OF_FITS)


def test_abundance_shows_the_draws_and_the_truth(example_fit):
    truth = rs.example().truth
    ax = plots.abundance(example_fit, group="resident", truth=truth)
    draws = example_fit.idata["posterior"]["abundance"].sel(group="resident")
    np.testing.assert_array_equal(line(ax, "Residents").get_xdata(), np.arange(1992, 2011))
    np.testing.assert_allclose(line(ax, "Residents").get_ydata(), draws.median(["chain", "draw"]))
    assert line(ax, "truth").get_ydata()[0] == 44
    assert list(line(ax, "end of study").get_xdata()) == [1992, 2010]
    for band, share in zip(ax.collections, (0.95, 0.75), strict=True):
        corners = band.get_paths()[0].vertices
        limits, values = corners[corners[:, 0] == 2000, 1], draws.sel(occasion=2000).values
        assert np.mean((limits.min() <= values) & (values <= limits.max())) >= share
        assert np.mean((limits.min() < values) & (values < limits.max())) <= share


def test_survival_stands_at_the_year_that_ends_its_interval(example_fit):
    ax = plots.survival(example_fit, truth=rs.example().truth)
    estimate, truth = (dict(line(ax, name).get_xydata()) for name in ("All animals", "truth"))
    draws = example_fit.idata["posterior"]["survival"].sel(group="all", interval=1999)
    assert estimate[1999] == pytest.approx(float(draws.median()))
    assert np.isnan(estimate[1992])
    assert truth[1999] == pytest.approx(0.88)


def test_recruits_go_up_and_deaths_down(example_fit):
    bars = plots.recruits_and_deaths(example_fit).containers
    medians = example_fit.idata["posterior"].to_dataset().sel(group="all").median(["chain", "draw"])
    np.testing.assert_allclose(bars[0].datavalues, medians["recruits"])
    np.testing.assert_allclose(bars[1].datavalues, -medians["deaths"])


def test_unsurveyed_and_weak_years_are_flagged():
    assert list(line(plots.abundance(awkward()), "no survey").get_xdata()) == [2, 4]
    ax = plots.detection(awkward())
    assert list(np.flatnonzero(np.isnan(line(ax, "All animals").get_ydata()))) == [2, 4]
    assert ax.collections[-1].get_segments()[0][0, 0] == 3, "a lone estimate keeps its interval"
    ax = plots.abundance(sparse())
    assert len(line(ax, "weakly identified").get_xdata()) == 6
    assert "Weakly identified" in legend(ax)


def test_tied_ends_are_not_drawn(example_fit):
    ax = plots.abundance(altered(example_fit, model={"tie_ends": True}))
    x, y = line(ax, "All animals").get_data()
    assert list(x[np.isnan(y)]) == [1992, 2010]


def test_the_total_joins_the_default_groups(example_fit):
    ax = plots.abundance(example_fit.with_marked_share(marked=600, unmarked=400))
    total, marked = (line(ax, name).get_ydata() for name in ("Total, with unmarked", "All animals"))
    np.testing.assert_allclose(total, marked / 0.6, rtol=0.05)
    assert ax.get_ylabel() == "Animals"


def test_histories_are_in_the_groups_of_the_table_of_animals():
    fit = quick_fit(rs.simulate(seed=1, years=12, visitors=20, detection=0.5).histories)
    ax, animals = plots.capture_histories(fit), fit.animals()
    cells, strip = (np.asarray(each.images[0].get_array()) for each in (ax, ax.child_axes[0]))
    animals["p_transient"] = 1 - animals["p_resident"] - animals["p_visitor"]
    colours, start = {"resident": style.VERMILION, "transient": style.GREEN}, 0
    for group, colour in (colours | {"visitor": style.VISITOR}).items():
        own = animals[animals["group"] == group]
        rows, start = slice(start, start + len(own)), start + len(own)
        seen, share = (np.isclose(each, to_rgb(colour)).all(axis=2) for each in (cells, strip))
        assert seen[rows].sum() == seen.sum() == own["years_seen"].sum() > 0
        shares = np.sort(share[rows].mean(axis=1))
        np.testing.assert_allclose(shares, np.sort(own[f"p_{group}"]), atol=0.011)
        name = "seldom-seen" if group == "transient" else f"{group}s"
        assert f"Likely {name} ({len(own)})" in legend(ax)


@pytest.mark.parametrize("animals", [500, 20_000])
def test_blended_rows_stay_where_their_animals_are(animals):
    blended = _blended(np.linspace(0, 1, animals))
    np.testing.assert_allclose(blended, np.linspace(0, 1, 400), atol=0.003)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_are_shown_as_written(tmp_path):
    with plt.rc_context({"svg.fonttype": "none"}):
        plots.capture_histories(awkward()).figure.savefig(tmp_path / "histories.svg")
    texts = ElementTree.parse(tmp_path / "histories.svg").iterfind(".//{*}text")
    assert {*NAMES, SEASONS[0]} <= {(t.text or "").lstrip("\N{ZERO WIDTH SPACE}") for t in texts}


def test_counts_of_a_small_log():
    log = pd.DataFrame(
        {
            "id": list("abcabac"),
            "date": ["2001-05-13"] * 3 + ["2002-05-13", "2002-06-13", "2004-05-13", "2004-05-13"],
            "latitude": -17.0,
            "longitude": [179.9] * 4 + [-179.9] * 3,
        }
    ).assign(encounter=lambda rows: rows["date"])
    with warnings.catch_warnings(action="ignore"):
        histories = rs.read(log)
    assert list(plots.years_seen(histories).containers[0].datavalues) == [0, 2, 1]
    ax = plots.discovery_curve(histories)
    assert list(line(ax, "Catalogue so far").get_ydata()) == [3, 3, 3, 3]
    assert list(line(ax, "No survey").get_xdata()) == [2003]
    ax = plots.encounter_rates(histories, {2001: 10, 2002: 50})
    assert list(ax.containers[0].datavalues) == [0.1, 0.04]
    across_the_date_line = plots.encounter_positions(histories).lines[0].get_xdata()
    np.testing.assert_allclose(across_the_date_line, [179.9, 179.9, 180.1, 180.1])
    with pytest.raises(InputError, match="no positions"):
        plots.encounter_positions(replace(histories, sightings=None))


@pytest.mark.parametrize(
    ("labels", "x", "unit"),
    [
        ((2001, 2002, 2003), [2001, 2002, 2003], "year"),
        ((1990, 1995, 2005), [1990, 1995, 2005], "occasion"),
        ((1, 2, 3), [1, 2, 3], "occasion"),
        ((99, 0, 1), [0, 1, 2], "occasion"),
        (("wet", "dry", "late"), [0, 1, 2], "occasion"),
    ],
)
def test_occasions_are_placed_and_named(labels, x, unit):
    occasions = Occasions(labels)
    assert (list(occasions.at(labels)), occasions.unit) == (x, unit)


def test_predictive_checks_set_the_data_against_either_kind_of_draw(example_fit):
    histories = example_fit.histories
    prior = rs.prior_predictive(histories, draws=40, seed=1)
    for source, tree, kind in (
        (example_fit, example_fit.idata, "Posterior"),
        (prior, prior, "Prior"),
    ):
        ax = plots.predictive_check(source, statistic="new")
        np.testing.assert_array_equal(line(ax, "Observed").get_ydata(), histories.new)
        medians = tree[f"{kind.lower()}_predictive"]["new"].median(["chain", "draw"])
        np.testing.assert_allclose(line(ax, f"{kind} prediction").get_ydata()[::3], medians)


def test_a_shared_axis_keeps_the_taller_panel_in_view(example_fit):
    _, (left, right) = plt.subplots(1, 2, sharey=True)
    plots.abundance(example_fit, ax=left)
    plots.abundance(example_fit, group="resident", ax=right)
    assert left.get_ylim()[1] > example_fit.abundance("all")["upper95"].max()


def test_traces_show_each_chain(example_fit):
    panels = plots.traces(example_fit, occasions=[1992, 2000])
    titles = [panel.get_title("left") for panel in panels]
    assert titles[1:3] == ["Abundance, 2000", "Survival, 2000"]
    assert len(titles) == 5, "no interval ends in 1992"
    draws = example_fit.idata["posterior"]["abundance"].sel(group="all", occasion=2000)
    np.testing.assert_array_equal([each.get_ydata() for each in panels[1].lines], draws)


def test_ranks_find_a_stray_chain(example_fit):
    tree = example_fit.idata.copy(deep=True)
    tree["posterior"]["abundance"].loc[{"chain": 0, "group": "all", "occasion": 2003}] += 8
    _, given = plt.subplots(3)
    panels = plots.ranks(rs.Fit(tree), ax=given)
    assert list(panels) == list(given)
    assert panels[0].get_title("left") == "Abundance, 2003"
    assert np.abs(panels[0].lines[0].get_ydata()).max() > 0.15


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: plots.abundance(fit.histories), "needs a fit, not Histories"),
        (lambda fit: plots.years_seen("log.csv"), "needs histories, not str"),
        (lambda fit: plots.survival(fit, group="calves"), "no group 'calves'"),
        (lambda fit: plots.survival(fit, group=[]), "group is empty"),
        (lambda fit: plots.recruits_and_deaths(fit, group=["all"]), "one group"),
        (lambda fit: plots.abundance(fit, truth=rs.example()), "truth must be a table"),
        (lambda fit: plots.abundance(sparse(), truth=rs.example().truth), "truth has no row"),
        (lambda fit: plots.predictive_check(fit, statistic="m"), "Choose among: years_seen"),
        (lambda fit: plots.survival_by_age(fit), "no survival by age"),
        (lambda fit: plots.traces(fit, occasions=[1066]), "Choose among: 1992"),
        (lambda fit: plots.traces(fit, ax=plt.gca()), "must hold 3 axes"),
    ],
)
def test_bad_arguments_get_one_clear_error(call, message, example_fit):
    with pytest.raises(InputError, match=message):
        call(example_fit)


def test_figures_of_data_load_no_model():
    code = (
        "import sys, resight; resight.plots.years_seen(resight.example().histories);"
        "print({'pymc', 'arviz', 'resight.jollyseber.results.fitted'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_serious_concern_is_stamped_on_the_figures_that_it_affects(example_fit):
    fit = with_concerns(example_fit, Concern("any", "serious", ("survival",), "It is off."))
    for draw, stamped in ((rs.plots.survival, True), (rs.plots.abundance, False)):
        assert any("Unreliable" in text.get_text() for text in draw(fit).texts) == stamped


def test_a_name_that_the_usual_font_lacks_is_drawn_in_one_that_has_it():
    """matplotlib's own STIX fonts have this kana, and its usual font has not."""
    seen = np.random.default_rng(1).random((9, 3)) < 0.9
    labels = [f"\N{HIRAGANA LETTER NO}{k}" for k in range(3)]
    ax = rs.plots.discovery_curve(rs.Histories.from_array(seen, labels=labels))
    with warnings.catch_warnings(action="error"):  # a box in place of a glyph is a warning
        ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_xticklabels()] == labels

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest

from resight import ConvergenceWarning, InputError, ModelWarning, Projection, project
from resight._core.files import to_json
from resight.plots import style
from resight.plots import viability as plots
from tests.viability.builders import PATOS, YOUNG, posterior

NAME = r"_$\nonsense$ <b>"
FIGURES = [
    plots.fan_chart,
    plots.quasi_extinction,
    plots.sample_trajectories,
    plots.growth_rates,
    plots.bycatch_risk,
    plots.elasticities,
]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def doubtful():
    settings = {"name": NAME, "stages": YOUNG, "bycatch_limit": {}, "goal": {"ratio": 0.3}}
    rates = posterior(converged=False, simulated=True)
    with pytest.warns((ConvergenceWarning, ModelWarning)):
        result = project(rates, scenario=settings, years=20, runs=200, seed=1)
    return Projection.from_dict(json.loads(to_json(result.to_dict())))


@pytest.fixture(scope="module")
def plain():
    return project(posterior(), runs=200, seed=1)


@pytest.mark.parametrize("figure", FIGURES)
def test_each_figure_redraws_a_saved_projection_with_its_caveats(figure, doubtful):
    settings, ax = dict(plt.rcParams), plt.subplots()[1]
    assert figure(doubtful, ax=ax) is ax
    ax.figure.canvas.draw()
    assert ax.get_xlabel()
    assert [text.get_text() for text in ax.texts] == ["Not converged \N{MIDDLE DOT} Simulated data"]
    assert dict(plt.rcParams) == settings


def test_the_lines_are_the_numbers_of_the_table(plain):
    table = plain.table()
    for figure, column in ((plots.fan_chart, "median"), (FIGURES[1], "p_quasi_extinction")):
        ax = figure(plain)
        assert np.array_equal(ax.lines[0].get_xydata(), table[["year", column]])
        assert (ax.get_xlabel(), list(ax.texts)) == ("Year", [])
    outer, inner = (band.get_datalim(band.axes.transData) for band in FIGURES[0](plain).collections)
    assert (outer.y1, inner.y1) == pytest.approx((table["upper95"].max(), table["upper75"].max()))


def test_the_limit_and_the_elasticities_are_drawn_where_they_lie(doubtful):
    assert plots.bycatch_risk(doubtful).lines[-1].get_xdata()[0] == doubtful.bycatch_limit.limit > 0
    medians = [row["median"] for row in doubtful.summary()["elasticities"]]
    assert list(plots.elasticities(doubtful).lines[0].get_xdata()) == medians


def test_growth_rates_split_at_zero(plain):
    rising, falling = (patch.get_data().values.sum() for patch in plots.growth_rates(plain).patches)
    assert (rising, falling) == pytest.approx(
        (np.mean(plain.r >= 0), np.mean(plain.r < 0)), abs=0.01
    )


def test_several_scenarios_share_axes_or_get_a_panel_each(plain, doubtful):
    ax = plots.fan_chart([plain, doubtful])
    ax.figure.canvas.draw()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["At the study's rates", style.literal(NAME)]
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    panels = plots.sample_trajectories([plain, doubtful, plain])
    assert [(len(panel.lines), len(panel.texts)) for panel in panels] == [(51, 0), (51, 1), (51, 0)]


def test_what_cannot_be_drawn_is_refused(plain):
    undated = project(scenario={"stages": PATOS}, runs=5)
    for call, message in (
        (lambda: plots.elasticities(plain), "by stage or age"),
        (lambda: plots.bycatch_risk(plain), "no bycatch limit"),
        (lambda: plots.fan_chart([]), "Give a Projection"),
        (lambda: plots.fan_chart([plain, undated]), "calendar years"),
        (lambda: plots.growth_rates([plain, plain], ax=plt.gca()), "as many axes"),
    ):
        with pytest.raises(InputError, match=message):
            call()

import matplotlib.pyplot as plt
import numpy as np
import pytest

from resight import InputError, demography
from resight.plots import demography as plots
from tests.demography.published import FILES, printed_curve, vital_rates

REMOVALS = demography.Removals(start=1968, females=[1, 0, 3], males=[2, 1, 0], ages=[3, 3.5, 8])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def legend(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(("plot", "name"), [(plots.survivorship, "lx"), (plots.mortality, "qx")])
def test_tables_and_fits_share_the_given_axes(plot, name):
    table, fit = demography.life_table(FILES["female"]), demography.fit_siler(FILES["female"])
    ax = plt.figure().add_subplot()
    assert plot({"Counted": table, "$x_1$": fit}, ax=ax) is ax
    for line, result in zip(ax.lines, (table, fit), strict=True):
        assert np.array_equal(line.get_ydata(), getattr(result, name))
    assert legend(ax) == ["Counted", r"\$x_1\$"]
    assert ax.get_xlabel() == "Age (years)"


def test_draws_have_bands_and_carry_their_caveats():
    rates = vital_rates(np.linspace(0.9, 0.95, 50), 1.0, converged=False, simulated=True)
    draws = demography.borrow_siler(rates)
    ax = plots.mortality(draws)
    assert ax.lines[0].get_ydata() == pytest.approx(np.median(draws.qx, axis=0))
    assert len(ax.collections) == 2
    assert "borrowed" in legend(ax)[0]
    assert ax.texts[0].get_text() == "Not converged \N{MIDDLE DOT} Simulated data"


def test_the_check_shows_the_deaths_and_their_intervals():
    posterior = demography.sample_siler(FILES["female"], seed=1)
    ax = plots.ages_check(posterior)
    assert ax.lines[-1].get_ydata().sum() == 78
    lowest = [block.vertices[:, 1].min() for block in ax.collections[0].get_paths()]
    assert lowest == posterior.check.table()["lower95"].tolist()
    assert f"{posterior.check.p_value:.3f}" in ax.get_legend().get_title().get_text()


def test_bootstraps_with_removals_are_dots():
    curves = printed_curve("female", 0), printed_curve("male", 0)
    runs = {
        label: demography.bootstrap_siler(
            *curves, animals=400, carcasses=(78, 125), removals=removals, replicates=5, seed=1
        )
        for label, removals in (("None", None), ("Captures", REMOVALS))
    }
    ax = plots.bootstrap_mortality(runs, sex="M")
    assert [line.get_linestyle() for line in ax.lines] == ["-", "None"]
    assert np.array(ax.lines[1].get_ydata()) == pytest.approx(
        runs["Captures"].qx[:, 1].mean(axis=0)
    )


def test_removals():
    females, males = plots.removals_by_year(REMOVALS).containers
    assert [bar.get_center()[0] for bar in females] == pytest.approx([1968, 1969, 1970])
    assert [(bar.get_y(), bar.get_height()) for bar in males] == [(1, 2), (0, 1), (3, 0)]
    assert [bar.get_height() for bar in plots.removals_by_age(REMOVALS).patches] == [2, 1]


def test_strandings_mark_the_years_left_out():
    trend = demography.stranding_trend([1990, 1991, 1992, 1993], [5, 10, 99, 40], exclude=[1992])
    _, excluded, line = plots.strandings(trend).lines
    assert list(excluded.get_xdata()) == [1992]
    assert line.get_ydata() == pytest.approx([5, 10, 20, 40])


def test_first_birth():
    result = demography.age_at_first_birth([1, 2, 3], females=[8, 8, 8], with_young=[0, 4, 8])
    ax = plots.first_birth(result)
    assert [bar.get_height() for bar in ax.containers[0]] == [0, 0.5, 0.5]
    assert any("Mean 2.50" in text for text in legend(ax))


def test_the_zero_contour_lies_where_growth_is_one():
    panels = plots.growth_contours(demography.growth_grid(), first_birth=9)
    assert len(panels) == 3
    contours = panels[1].collections[0]
    calf, survival = contours.get_paths()[list(contours.levels).index(0)].vertices[0]
    point = demography.growth_grid(
        first_birth=9, calving_interval=3, survival=survival, calf_survival=calf, limit_calves=False
    )
    assert point.growth.item() == pytest.approx(1, abs=1e-4)


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(InputError, match="Choose from 7, 9"):
        plots.growth_contours(demography.growth_grid(), first_birth=8)
    with pytest.raises(InputError, match="must hold 3 axes"):
        plots.growth_contours(
            demography.growth_grid(), first_birth=9, ax=plt.figure().add_subplot()
        )
    with pytest.raises(InputError, match="Give a life table"):
        plots.mortality([0.1, 0.2])

"""The figures of visitors, time away, the robust design and ages."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from resight import InputError, plots
from tests.plots.fits import (
    aged,
    altered,
    away_by_year,
    busy,
    busy_study,
    of_format_1,
    robust,
    shaped,
    short_study,
)
from tests.plots.test_markrecapture import legend, line


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_visitors_stand_within_those_identified():
    truth = busy_study().truth.query("group == 'all'")
    ax = plots.visitors(busy(), truth=truth.assign(false_ids=1))
    everyone, visitors = (bars.datavalues for bars in ax.containers)
    np.testing.assert_array_equal(everyone, busy().histories.seen)
    np.testing.assert_allclose(visitors, np.median(busy().idata["posterior"]["visitors"], (0, 1)))
    np.testing.assert_array_equal(line(ax, "truth").get_ydata(), truth["visitors_identified"] + 1)


def test_time_away_has_the_names_of_mark_in_a_robust_fit_only():
    ax, posterior = plots.time_away(robust(3)), robust(3).idata["posterior"]
    leave, back = posterior["away_leave"], posterior["away_back"]
    expected = [np.median(draws) for draws in (leave, 1 - back, leave / (leave + back))]
    np.testing.assert_allclose(line(ax, "Median").get_xdata(), expected, atol=0.005)
    assert "(gamma'')" in ax.get_yticklabels()[0].get_text()
    assert plots.time_away(busy()).get_yticklabels()[0].get_text() == "Goes away"


def test_time_away_by_year_stands_at_the_end_of_each_interval():
    x, y = line(plots.time_away(away_by_year()), "Goes away").get_data()
    assert list(x) == [1993, 1994, 1995]
    np.testing.assert_allclose(y, np.median(away_by_year()._draws("yearly_leave"), axis=0)[1:])


def test_a_number_has_a_curve_and_a_factor_a_dot_for_each_level():
    table = shaped().effects().set_index("covariate")
    x, y = line(plots.effect(shaped(), "size"), "Median").get_data()
    assert (list(x), list(y)) == tuple(
        table.loc["size", name].tolist() for name in ("value", "median")
    )
    ax = plots.effect(shaped(), "sex", rate="survival")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["female", "male"]
    assert list(line(ax, "Median").get_xdata()) == table.loc["sex", "median"].tolist()
    with pytest.raises(InputError, match="size with rate detection"):
        plots.effect(shaped(), "size", rate="survival")


def test_moves_run_from_rows_to_columns():
    ax, moves = plots.movement(shaped()), shaped().movement().set_index(["from_site", "to_site"])
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert cells[2.5, 0.5] == f"{moves.loc[('A', 'C'), 'median']:.0%}"
    assert (ax.get_yticklabels()[0].get_text(), ax.get_xticklabels()[2].get_text()) == ("A", "C")


def test_the_lagged_identification_rate_is_drawn_as_whitehead_defines_it():
    seen = busy().histories.detections
    lags, rates = line(plots.lagged_identification(busy()), "Observed").get_data()
    pairs = seen.sum(axis=0)[2:] @ seen.sum(axis=0)[:-2]
    assert (lags[1], rates[1]) == (2, pytest.approx((seen[:, 2:] & seen[:, :-2]).sum() / pairs))


def test_the_key_says_what_is_left_out_and_what_is_widened():
    def note(plot, fit):
        return plot(fit).get_legend().get_title().get_text()

    pods = altered(busy(), diagnosis={"c_hat": 2.5})
    assert note(plots.abundance, pods) == "Visitors are left out. Widened for c-hat 2.50."
    assert note(plots.visitors, pods) == "Widened for c-hat 2.50."
    assert note(plots.abundance, of_format_1()) == ""


def test_those_present_are_drawn_where_animals_can_be_away():
    truth = short_study(3).truth.query("group == 'all'")
    ax = plots.abundance(robust(3), group="present", truth=truth)
    np.testing.assert_array_equal(line(ax, "truth").get_ydata(), truth["present"])
    assert "Present in the area" in legend(plots.abundance(robust(3)))
    assert "Present in the area" not in legend(plots.abundance(robust(2)))


def test_a_robust_fit_shows_each_survey():
    images = [np.asarray(each.get_array()) for each in plots.capture_histories(robust(2)).images]
    coloured = np.ptp(np.hstack(images), axis=2) > 0
    np.testing.assert_array_equal(coloured.sum(0), robust(2).histories.surveys.detections.sum(0))


def test_one_occasion_draws_what_it_has_and_refuses_the_rest():
    ax = plots.abundance(robust(1), group=["all", "present"])
    assert len({bars.get_segments()[0][0, 0] for bars in ax.collections[2::4]}) == 2
    titles = [panel.get_title("left") for panel in plots.traces(robust(1))]
    assert titles == ["Abundance, 1992", "Detection, 1992"]
    for plot in (plots.survival, plots.recruits_and_deaths, plots.predictive_check):
        with pytest.raises(InputError, match="One occasion shows nothing"):
            plot(robust(1))
    for plot in (plots.visitors, plots.time_away):
        with pytest.raises(InputError, match="three occasions"):
            plot(robust(1))


def test_each_age_class_is_a_step():
    x, y = line(plots.survival_by_age(aged()), "Median").get_data()
    assert (list(x[::3]), list(x[1:-3:3])) == ([0, 1, 5], [1, 5])
    np.testing.assert_allclose(y[::3], aged().survival_by_age()["median"])


def test_a_curve_parts_the_sexes_and_marks_ages_never_seen():
    ax, between = plots.survival_by_age(aged(True)), aged(True).survival_by_age()["median"]
    females, males = (line(ax, name).get_ydata() for name in ("Females", "Males"))
    np.testing.assert_allclose((females + males) / 2, between, atol=0.02)
    assert (females != males).all()
    histories = aged(True).histories
    oldest = np.nanmax(1992 + histories.last - histories.biographies.born_from)
    assert [patch.get_x() for patch in ax.patches] == [oldest] * int(oldest < 40)


def test_totals_are_set_against_every_replicate():
    ax = plots.predictive_check(busy(), statistic="seen_once")
    assert line(ax, "Observed").get_xdata()[0] == busy().histories.years_seen()[1]
    assert ax.containers[0].datavalues.sum() == 200
    with pytest.raises(InputError, match="saved without the check 'runs'"):
        plots.predictive_check(of_format_1(), statistic="runs")

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import resight as rs
from tests.jollyseber.cases import TINY_FIT, quiet_fit
from tests.jollyseber.frozen import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::resight.ModelWarning")


def test_agrees_with_arviz_and_prefers_clusters_for_the_example(example_fit):
    import arviz as az

    one = quiet_fit(example_fit.histories, model="time", seed=1, draws=300)
    table = rs.compare([one, example_fit])
    assert table["name"].tolist() == ["field", "time"]
    loos = [az.loo(fit.idata, pointwise=True) for fit in (example_fit, one)]
    for row, loo in zip(table.itertuples(), loos, strict=True):
        assert (row.elpd, row.se, row.p_loo) == pytest.approx((loo.elpd, loo.se, loo.p), abs=0.1)
    behind = (loos[0].elpd_i - loos[1].elpd_i).values
    assert table["elpd_diff"].tolist() == pytest.approx([0, behind.sum()], abs=0.1)
    assert table["dse"].tolist() == pytest.approx([0, np.sqrt(len(behind)) * behind.std()], abs=0.1)
    assert table["elpd_diff"][1] > 2 * table["dse"][1]
    assert table["pe"][0] < table["pe"][1]


def test_the_order_of_animals_does_not_matter(plain, constant_fit):
    order = np.random.default_rng(1).permutation(plain.animals)
    shuffled = rs.Histories.from_array(plain.detections[order])
    table = rs.compare([constant_fit, quiet_fit(shuffled, model="constant", seed=1)])
    assert set(table["name"]) == {"constant", "constant (2)"}
    assert table[["elpd_diff", "dse"]].to_numpy().max() < 0.1


def test_a_fit_that_did_not_converge_is_named(short_fit, constant_fit):
    with pytest.warns(rs.ModelWarning, match="short: The fit did not converge"):
        table = rs.compare({"short": short_fit, "long": constant_fit}).set_index("name")
    assert table["converged"].to_dict() == {"short": False, "long": True}


def test_different_data_are_refused(plain, constant_fit):
    last_seen = plain.last == plain.last.min()
    for other, message in (
        (plain.select(start=2002), "animals on 7 occasions against"),
        (replace(plain, detections=plain.detections[:, ::-1]), "capture histories differ"),
        (replace(plain, intervals=2 * plain.intervals), "intervals differ"),
        (replace(plain, removed=last_seen), "removals"),
    ):
        other = replace(other, alive_until=other.last)
        fit = quiet_fit(other, model="constant", **TINY_FIT)
        with pytest.raises(rs.InputError, match=f"different data.*{message}"):
            rs.compare([constant_fit, fit])
    with pytest.raises(rs.InputError, match="at least two fits, and got 1"):
        rs.compare(constant_fit)


def test_tempered_fits_are_scored_as_exact_leave_one_out_scores_them():
    """A normal mean has a closed form, which stands in for the fit's log likelihood here."""
    fit, c_hat = rs.load(FOLDER / "fit-format-1.nc"), 3.0
    records = np.column_stack([fit._design.unique.history, fit.histories.detections])
    kind, rng = np.unique(records, return_inverse=True, axis=0)[1], np.random.default_rng(1)
    y, n = rng.normal(size=kind.max() + 1)[kind], len(kind)
    means = rng.normal(y.mean(), np.sqrt(c_hat / n), (2, 4000, 1))
    fit = fit._with_settings(diagnosis=fit._settings["diagnosis"] | {"c_hat": c_hat})
    logs = stats.norm.logpdf(y, means)
    fit.idata["log_likelihood"] = xr.Dataset({"history": (("chain", "draw", "animal"), logs)})
    exact = stats.norm.logpdf(y, (y.sum() - y) / (n - 1), np.sqrt(1 + c_hat / (n - 1))).sum()
    assert rs.compare([fit, fit])["elpd"][0] == pytest.approx(exact, abs=0.15)  # untempered: 2 less

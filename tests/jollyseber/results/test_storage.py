import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import resight as rs
from resight._core.files import to_json
from resight.jollyseber.results.fitted import finished
from tests.jollyseber.frozen import FOLDER, RELEASE


@pytest.fixture(scope="module")
def saved(rich_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    rich_fit.save(path)
    return path


def test_a_loaded_fit_gives_the_same_results_and_saves_again(rich_fit, saved, tmp_path):
    rs.load(saved.parent).save(tmp_path / "again.nc")
    loaded = rs.load(tmp_path / "again.nc")
    assert loaded.idata.identical(rich_fit.idata)
    assert (loaded.model, loaded.seed, str(loaded)) == (rich_fit.model, 1, str(rich_fit))
    assert to_json(loaded.summary()) == to_json(rich_fit.summary())
    for name in ("abundance", "rates", "averages", "animals", "parameters", "checks"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(rich_fit, name)())
    assert loaded.alive(draws=3, seed=1).identical(rich_fit.alive(draws=3, seed=1))


def test_plain_xarray_finds_data_priors_seed_and_versions(rich_fit, saved):
    with xr.open_datatree(saved) as tree:
        settings = json.loads(tree.attrs["resight"])
        assert tree.attrs["resight_format"] == 3
        assert tree["posterior"]["abundance"].dims == ("chain", "draw", "group", "occasion")
        np.testing.assert_array_equal(
            tree["histories"]["detections"], rich_fit.histories.detections
        )
        for node in tree.subtree:
            for variable in node.dataset.values():
                assert not {"draw", "animal", "occasion"} <= set(variable.dims)
    assert settings["seed"] == 1
    assert settings["model"]["survival"]["logit_mean"] == "Normal(2, 1.5)"
    assert settings["versions"]["numpy"] == np.__version__


@pytest.mark.filterwarnings("ignore")
def test_arviz_works_on_the_file(rich_fit, saved):
    import arviz as az
    import matplotlib.pyplot as plt

    tree = az.from_netcdf(saved)
    table = az.summary(tree, round_to="none")
    expected = rich_fit.idata["posterior"]["recording"].values.mean()
    assert table.loc["recording", "mean"] == pytest.approx(expected, rel=1e-5)
    total = rich_fit.idata["log_likelihood"]["history"].sum("animal").values.mean()
    assert total - 30 < az.loo(tree).elpd < total
    figure = az.plot_ppc_interval(tree, var_names="years_seen").viz["figure"].item()
    assert figure.axes[0].has_data()
    plt.close(figure)
    tree.close()


def test_damaged_files_are_refused(saved, tmp_path):
    whole = saved.read_bytes()
    with h5py.File(saved) as file:
        start = file["posterior/abundance"].id.get_chunk_info(0).byte_offset + 100
    changed = whole[:start] + bytes([whole[start] ^ 64]) + whole[start + 1 :]
    for content in (b"", b"id,date\n", whole[: len(whole) // 2], whole[:-100], changed):
        (tmp_path / "fit.nc").write_bytes(content)
        with pytest.raises(rs.InputError, match="not a whole netCDF file"):
            rs.load(tmp_path)


def test_foreign_partial_newer_and_missing_files_are_refused(short_fit, tmp_path):
    newer = short_fit.idata.copy()
    newer.attrs = newer.attrs | {"resight_format": 4}
    for tree, message in (
        (xr.DataTree(xr.Dataset({"x": [1]})), "not a resight fit"),
        (short_fit.idata.drop_nodes("components"), "lacks components"),
        (newer, "format 4.*Upgrade"),
    ):
        tree.to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
        with pytest.raises(rs.InputError, match=message):
            rs.load(tmp_path / "other.nc")
    with pytest.raises(rs.InputError, match="There is no fit at"):
        rs.load(tmp_path)


def test_a_fit_saved_in_format_1_opens_whole(tmp_path):
    """The file is frozen: simulated data with groups, covariates, deaths and a marked share."""
    path = Path(__file__).parents[1] / "fit-format-1.nc"
    fit = rs.load(path)
    expected = pd.read_csv(path.with_suffix(".csv"), keep_default_na=False)
    found = fit.abundance()[["occasion", "group", "median", "lower95", "upper95"]]
    pd.testing.assert_frame_equal(found, expected)
    assert {"all", "resident", "female", "male", "total"} <= set(fit.groups)
    assert (fit.seed, fit.model.clusters, fit.diagnose().converged) == (1, 2, False)
    assert fit.histories.simulated
    assert (fit.histories.dead_by >= 0).any()
    assert {"effort", "storm", "male vs female"} <= set(fit.parameters()["term"])
    for table in (fit.rates(), fit.averages(), fit.animals(), fit.checks()):
        assert not table.empty
    assert fit.alive(draws=2, seed=1).shape == (2, *fit.histories.detections.shape)
    assert fit.vital_rates(group="total").abundance.shape == (20,)
    rs.report.write_report(fit, tmp_path / "report.html")
    assert "male" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_fit_saved_in_format_1_gives_the_numbers_that_it_gave():
    fit, expected = rs.load(FOLDER / "fit-format-1.nc"), RELEASE["fit-format-1.nc"]
    for name in ("averages", "parameters"):
        found = getattr(fit, name)()[["median", "lower95", "upper95"]].to_numpy()
        then = np.array(expected[name])
        given = np.isfinite(then)  # it gave no growth for a group that any draw left empty
        np.testing.assert_allclose(found[given], then[given], rtol=1e-6, atol=1e-9)
    assert fit.checks()["p_value"].tolist() == expected["p_value"]
    assert fit.averages()["animals"].tolist() == expected["animals"]
    assert fit.animals()["group"].tolist() == expected["group"]
    assert fit.vital_rates().growth.mean(axis=0) == pytest.approx(expected["growth"])
    summary = fit.summary()
    assert (summary["visitors"], summary["time_away"], summary["c_hat"]) == (None, None, 1)


def test_a_fit_saved_in_format_2_opens_whole():
    """The file is frozen: ``model-format-2.toml`` on made-up data, with groups and covariates."""
    fit = rs.load(FOLDER / "fit-format-2.nc")
    expected = pd.read_csv(FOLDER / "fit-format-2.csv")
    assert set(expected["table"]) == {"abundance", "averages", "visitors", "survival_by_age"}
    for name, rows in expected.groupby("table"):
        columns = ["median", "lower95", "upper95"]
        np.testing.assert_allclose(getattr(fit, name)()[columns], rows[columns], atol=1e-6)
    assert {"all", "present", "0", "1", "2", "total"} <= set(fit.groups)
    assert (fit.seed, fit.model.survival.age, fit.diagnose().c_hat) == (1, (0, 1, 4), 1.5)
    assert {"hours", "prey", "age class 0", "male vs female"} <= set(fit.parameters()["term"])
    assert "surveys seen per occasion" in set(fit.checks()["check"])
    assert fit.summary()["time_away"]["gamma_prime"] == pytest.approx(
        fit.summary()["time_away"]["leave"], abs=1e-6
    )
    assert fit.alive(draws=2, seed=1).shape == (2, *fit.histories.detections.shape)
    assert fit.replicate(draws=2, seed=1).any("occasion").all()


def test_a_fit_saved_in_format_3_opens_whole():
    """The file is frozen: a simulated study with sites, visitors who stay, and terms."""
    fit = rs.load(FOLDER / "fit-format-3.nc")
    for name, rows in pd.read_csv(FOLDER / "fit-format-3.csv").groupby("table"):
        columns = ["median", "lower95", "upper95"]
        np.testing.assert_allclose(getattr(fit, name)()[columns], rows[columns], atol=1e-6)
    summary = fit.summary()
    assert summary["terms"]["survival"] == ["sex", "site", "since(injured)"]
    assert summary["visitors"]["mean_stay"]["median"] > 1
    assert fit.groups[-2:] == ("A", "B")
    assert fit.replicate(draws=2, seed=1).any("occasion").all()


@pytest.mark.parametrize(
    ("version", "codes"),
    [
        (1, {"not_converged", "empty_group", "all_clusters_used", "removals_left_out"}),
        (2, {"not_converged", "overdispersed", "seen_together", "removals_left_out"}),
    ],
)
def test_fits_that_stored_prose_are_judged_afresh(version, codes):
    fit = rs.load(FOLDER / f"fit-format-{version}.nc")
    assert codes <= {concern.code for concern in fit.concerns}
    assert (fit.verdict, fit.concerns[0].code) == ("unreliable", "not_converged")


def test_rounding_for_the_file_moves_no_estimate(tmp_path):
    whole = rs.load(FOLDER / "fit-format-2.nc")
    fit = finished(whole.idata.copy(deep=True))
    assert not fit.idata["components"].equals(whole.idata["components"])
    for name in ("rates", "averages"):
        found, exact = (getattr(one, name)()["median"] for one in (fit, whole))
        np.testing.assert_allclose(found, exact, atol=1e-4, rtol=1e-3)
    fit.save(tmp_path / "fit.nc")
    assert rs.load(tmp_path).idata.identical(fit.idata)
    assert json.loads(fit.idata.attrs["resight"])["diagnosis"]["verdict"] == "unreliable"


def keys_of(value, prefix=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from keys_of(inner, f"{prefix}{key}.")
    elif isinstance(value, list):
        for inner in value:
            yield from keys_of(inner, prefix)


def test_the_default_fit_keeps_every_released_name(example_fit):
    fit, names = example_fit.with_marked_share(marked=9, unmarked=3), RELEASE["names"]
    assert list(fit.groups) == names["groups"]
    assert set(names["summary"]) - set(keys_of(fit.summary())) == set()
    assert set(names["checks"]) <= set(fit.checks()["check"])
    for table, columns in names["columns"].items():
        assert [name for name in getattr(fit, table)() if name in columns] == columns
    for node, variables in names["variables"].items():
        for name in variables:
            assert list(fit.idata[node][name].dims) == variables[name], name

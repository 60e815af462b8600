"""Folders that ``power`` and ``refit`` began in formats 1 and 2, with the default of their day."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import resight
from resight import InputError
from resight.studies.batch.store import encode, fingerprint

# The digests are those that release 0.1.0 gives for the calls below.
POWER = {"years": 6, "scale": 0.4, "studies": 2}
FITS = Path(__file__).parents[1] / "jollyseber"

# The kept fits are short runs of small studies, which raise concerns of their own.
pytestmark = pytest.mark.filterwarnings(
    "ignore::resight.ModelWarning",
    "ignore::resight.ConvergenceWarning",
    "ignore::resight.DataWarning",
)


def folder(path, settings, task, results, version=1):
    manifest = {"format_version": version, "resight_version": "0.1.0", "seed": 1}
    (path / "study.json").write_text(json.dumps(manifest | {"settings": settings}))
    (path / "finished").mkdir()
    for name, result in results.items():
        (path / "finished" / f"{fingerprint(name)}-{task}.npz").write_bytes(encode(result))
    return path


def test_power_resumes_with_the_model_that_it_began_with(tmp_path):
    results = {"study 1": {"p_decline": 0.99}, "study 2": {"p_decline": 0.2}}
    begun = folder(tmp_path, "3bcd0b596bad57defa6d", "74234e98afe7498fb5da", results)
    for model in (None, "clustered"):
        found = resight.power(directory=begun, model=model, **POWER)
        assert (found.model, found.studies["detected"].tolist()) == ("clustered", [True, False])
    for change in ({"model": "field"}, {"visitors": 5}):
        with pytest.raises(InputError, match="other settings"):
            resight.power(directory=begun, **POWER | change)


def test_power_resumes_a_folder_of_format_2(tmp_path, monkeypatch):
    begun = shutil.copytree(Path(__file__).with_name("power-format-2"), tmp_path / "power")
    monkeypatch.setattr(resight, "__version__", "9.0.0")
    options = POWER | {"chains": 2, "draws": 20, "tune": 30, "leave": 0.2, "life_cycle": True}
    with pytest.warns(resight.ConvergenceWarning):
        found = resight.power(directory=begun, **options)
    assert found.summary["estimate"]["abundance_bias"] == pytest.approx(-0.367, abs=5e-4)
    for change in ({"leave": 0.1}, {"life_cycle": {"overlooked": 0.1}}, {"model": "clustered"}):
        with pytest.raises(InputError, match="other settings"):
            resight.power(directory=begun, **options | change)


def test_refit_resumes_a_folder_of_format_2(tmp_path):
    kept = resight.load(saved := FITS / "fit-format-2.nc")
    results = {"a": {"netcdf": np.fromfile(saved, np.uint8)}}
    begun = folder(tmp_path, "1642171a8b1895e0cbc0", "0" * 20, results, version=2)
    options = {"directory": begun, "model": kept.model, **covariates_of(kept)}
    options["by_group"] = kept._design.by_group
    assert resight.refit({"a": kept.histories}, **options)["a"].rates().equals(kept.rates())
    with pytest.raises(InputError, match="'a' made with other data"):
        resight.refit({"a": kept.histories.select(ids=kept.histories.ids[1:])}, **options)


def covariates_of(fit):
    return {
        f"{part}_covariates": {
            used.keys[0]: used.labels,
            used.names[0]: used.values[:, 0],
        }
        for part, (used,) in fit._design.covariates.items()
    }


def test_refit_resumes_if_the_kept_fit_has_the_same_data(tmp_path):
    saved = FITS / "fit-format-1.nc"
    results = {"a": {"netcdf": np.fromfile(saved, np.uint8)}}
    begun = folder(tmp_path, "943dabd2fdafc80ff885", "b21917ec4326dfbd0076", results)
    kept = resight.load(saved)
    options = {"directory": begun, "by_group": True, **covariates_of(kept)}
    assert resight.refit({"a": kept.histories}, **options)["a"].rates().equals(kept.rates())
    for histories, change in (
        (kept.histories.select(ids=kept.histories.ids[1:]), {}),
        (kept.histories, {"detection_covariates": None}),
        (kept.histories, {"by_group": False}),
        (kept.histories, {"augmentation": 7}),
    ):
        with pytest.raises(InputError, match="'a' made with other data"):
            resight.refit({"a": histories}, **options | change)

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import resight as rs
from resight.cli import main
from resight.report import methods
from tests.jollyseber.cases import TINY_FIT, plain_study, quiet_fit, rich_study

pytestmark = pytest.mark.filterwarnings("ignore::resight.DataWarning")


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["fit", *map(str, arguments)])
    return stopped.value.code


def test_writes_the_fit_alone_and_names_what_is_now_stale(tmp_path, capsys):
    plain_study().histories.to_csv(tmp_path / "data.csv")
    out = tmp_path / "out"
    out.mkdir()
    (out / "report.html").write_text("earlier")
    (out / "visitors.csv").write_text("earlier")
    (out / "calving.nc").write_text("earlier")
    share = "--marked", 60, "--unmarked", 40
    assert run(tmp_path / "data.csv", "--out", out, "--model", "constant", "--seed", 1, *share) == 0
    output, errors = capsys.readouterr()
    assert "Sound" in output
    assert "report.html" in errors
    assert "visitors.csv and calving.nc" in errors
    written = {"fit.nc", "abundance.csv", "rates.csv", "animals.csv", "summary.json", "tables.xlsx"}
    written.add("lagged_identification.csv")
    assert {path.name for path in out.iterdir()} == {
        *written,
        "report.html",
        "visitors.csv",
        "calving.nc",
    }
    medians = pd.read_csv(out / "abundance.csv").groupby("group")["median"].mean()
    assert medians["all"] / medians["total"] == pytest.approx(0.6, abs=0.02)


def test_terms_sites_and_the_marked_share_reach_the_fit_and_its_files(tmp_path, capsys):
    study = rs.simulate(seed=1, years=6, scale=0.5, detection=0.7, sites=True)
    log = study.sightings.assign(distinctiveness=3)
    unmarked = log.iloc[::2].assign(id="", distinctiveness=1)
    pd.concat([log, unmarked]).to_csv(tmp_path / "log.csv", index=False)
    flags = [f"--{key}={value}" for key, value in TINY_FIT.items()]
    for name, values in {"wind": [3, 1, 4, 1, 5, 9], "swell": [2, 7, 1, 8, 2, 8]}.items():
        pd.DataFrame({"year": range(1992, 1998), name: values}).to_csv(tmp_path / name, index=False)
        flags += ["--detection-covariates", tmp_path / name]
    flags += ["--site-column=site", "--survival=trend", "--model=constant", "--max-birth-rate=0.3"]
    flags += ["--min-distinctiveness=2", "--marked-share=auto", "--out", tmp_path / "out"]
    assert run(tmp_path / "log.csv", *flags) == 3
    fit = rs.load(tmp_path / "out")
    summary, sheets = fit.summary(), pd.read_excel(tmp_path / "out" / "tables.xlsx", None)
    assert summary["terms"]["detection"] == ["site", "wind", "swell"]
    assert (summary["terms"]["survival"], fit._settings["max_birth_rate"]) == (["trend"], 0.3)
    assert summary["marked_share"]["median"] == pytest.approx(2 / 3, abs=0.03)
    assert "from the log's grades" in methods.paragraph(fit, summary, [])
    for name in ("movement", "effects", "lagged_identification"):
        for table in (pd.read_csv(tmp_path / "out" / f"{name}.csv"), sheets[name]):
            np.testing.assert_allclose(table["median"], getattr(fit, name)()["median"], atol=1e-6)


def test_ages_at_death_join_a_siler_fit(tmp_path, capsys):
    rs.simulate(seed=1, years=6, scale=0.4, detection=0.7, life_cycle=True).save(tmp_path)
    (tmp_path / "siler.toml").write_text('format = 2\nbase = "ages"\n[survival]\nage = "siler"\n')
    pd.DataFrame({"age": [0, 0, 1, *range(40)]}).to_csv(tmp_path / "dead.csv", index=False)
    files = {"animals": "catalogue.csv", "model": "siler.toml", "ages-at-death": "dead.csv"}
    flags = [f"--{key}={tmp_path / name}" for key, name in (files | {"out": "out"}).items()]
    flags += [f"--{key}={value}" for key, value in TINY_FIT.items()]
    assert run(tmp_path / "sightings.csv", *flags) == 3
    assert "survival_by_age.csv" in capsys.readouterr().out
    fit, table = rs.load(tmp_path / "out"), pd.read_csv(tmp_path / "out" / "survival_by_age.csv")
    pd.testing.assert_frame_equal(table, fit.survival_by_age(), atol=1e-6, check_dtype=False)
    text = methods.paragraph(fit, fit.summary(), [])
    assert "Ages at death informed the same curve: 43" in text
    assert "survival_growth" in [name for _, name, _ in methods.priors(fit)]


def test_options_give_the_same_fit_as_in_python(tmp_path, capsys):
    histories, options, _ = rich_study(animals=150)
    years = range(2001, 2013)
    names = [f"D{k:03}" for k in range(histories.animals)]
    table = pd.DataFrame(histories.detections.astype(int), names, years).rename_axis("id")
    table.assign(sex=histories.groups).to_csv(tmp_path / "data.csv")
    dead = histories.dead_by >= 0
    deaths = pd.Series(2000 + histories.dead_by, table.index, name="year")[dead]
    deaths.to_csv(tmp_path / "deaths.csv")
    options["model"].save(tmp_path / "model.toml")
    options["model"] = tmp_path / "model.toml"
    for name in ("detection_covariates", "survival_covariates"):
        values = pd.DataFrame(options[name]).assign(year=years)
        options[name] = tmp_path / f"{name}.csv"
        values.to_csv(options[name], index=False)
    del options["by_group"]
    options |= TINY_FIT | {"augmentation": 400, "target_accept": 0.85, "resident_threshold": 0.5}
    reading = {"groups": "sex", "deaths": tmp_path / "deaths.csv", "unsurveyed": "2007"}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in (options | reading).items()]

    assert (
        run(tmp_path / "data.csv", "--out", tmp_path / "out", "--by-group", "--json", *flags) == 3
    )
    summary = json.loads(capsys.readouterr().out)
    assert list(summary["groups"]) == ["all", "resident", "transient", "female", "male"]
    expected = quiet_fit(rs.read(tmp_path / "data.csv", **reading), by_group=True, **options)
    assert rs.load(tmp_path / "out").idata["posterior"].identical(expected.idata["posterior"])


_SAVING = """
import sys, threading, resight
from pathlib import Path
from resight.cli.modelling import saving

def watch(event, details):
    if event == "import" and threading.current_thread() is not threading.main_thread():
        asked.add(details[0])

fit, asked = resight.fit(resight.example().histories, draws=10, tune=20, progress=False), set()
sys.addaudithook(watch)
with saving(fit, Path(sys.argv[1])):
    pass
print(*asked & sys.modules.keys())
"""


def test_the_thread_that_saves_imports_nothing_that_another_could_find_half_made(tmp_path):
    command = [sys.executable, "-W", "ignore", "-c", _SAVING, tmp_path]
    assert subprocess.check_output(command, text=True).split() == []
    assert rs.load(tmp_path).histories.animals == 229

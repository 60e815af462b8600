import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import resight
from resight import CalvingFit, plots
from resight.cli import main
from validation.calving import direct_counts, fitted, killer_whales
from validation.populations import LIFE_CYCLES

FROZEN = Path(__file__).with_name("calving-format-1.nc")


def test_a_simulated_population_is_recovered(study, fit):
    summary, truth = fit.summary(), study.life_cycle.set_index("quantity")["value"]
    assert summary["converged"]
    for ours, value in {
        "interval": truth["interval"],
        "age_at_first_birth": truth["first_birth"],
        "survival": truth["survival_5"],
        "detection_with_calf": 0.6,
        "detection_without": 0.6,
    }.items():
        draws = fit.idata["posterior"][ours].values
        assert abs(draws.mean() - value) < 3 * draws.std() < 0.3 * value
    assert "SIMULATED" in str(fit)


def test_the_reported_means_follow_from_the_chances(fit):
    chance, ages = fit._values("chance"), fit.rates("age")["age"].to_numpy()
    waiting = np.cumprod(1 - chance[:, np.arange(400).clip(max=9)], axis=1)
    assert 1 + waiting.sum(axis=1) == pytest.approx(fit._values("interval"), rel=1e-3)
    starting = -np.diff(np.cumprod(1 - fit._values("first_birth"), axis=1), prepend=1)
    mean = starting @ ages / starting.sum(axis=1)
    assert np.median(mean) == pytest.approx(fit.summary()["age_at_first_birth"]["median"], rel=1e-4)


def test_a_fit_knows_its_own_study_from_another(fit, histories):
    other = resight.simulate(seed=2, **LIFE_CYCLES["known births"] | {"years": 20}).histories
    assert fit._is_of(histories)
    assert fit._is_of(histories.select(start=histories.labels[12]))
    assert fit._is_of(other) is False
    assert CalvingFit.load(FROZEN)._is_of(other) is None


def test_a_saved_fit_is_the_same_fit(fit, tmp_path):
    fit.save(tmp_path / "calving.nc")
    assert CalvingFit.load(tmp_path).summary() == fit.summary()


def test_the_first_format_still_loads():
    old = CalvingFit.load(FROZEN)
    assert old.summary()["interval"]["median"] == pytest.approx(4.607, abs=1e-3)
    assert old._values("chance").shape == (20, 10)
    assert str(old).startswith("NOT CONVERGED")
    assert old.summary()["warnings"] == old._facts["warnings"]
    assert old.verdict == "unreliable"


def test_the_second_format_still_loads(histories):
    old = CalvingFit.load(FROZEN.with_name("calving-format-2.nc"))
    assert (old.concerns[0].code, old.summary()["calvings_within_limits"]) == ("not_converged", 1)
    assert old._is_of(histories) is False


def test_other_files_are_refused(tmp_path):
    tree, path = CalvingFit.load(FROZEN).idata, tmp_path / "calving.nc"
    newer = tree.copy()
    newer.attrs["resight_calving_format"] = 3
    for words, write in {
        "does not exist": lambda: None,
        "is damaged": lambda: path.write_bytes(FROZEN.read_bytes()[:9000]),
        "Upgrade": lambda: CalvingFit(newer).save(path),
        "not a whole calving fit": lambda: CalvingFit(tree.drop_nodes("posterior")).save(path),
    }.items():
        write()
        with pytest.raises(resight.InputError, match=words):
            CalvingFit.load(path)


def test_figures_show_the_fit(fit):
    for by in ("wait", "year", "age"):
        ax, table = plots.calving_rates(fit, by=by), fit.rates(by)
        assert ax.lines[0].get_xydata() == pytest.approx(table[[by, "median"]].to_numpy())
        assert [text.get_text() for text in ax.texts] == ["Simulated data"]
    x, counts = plots.calving_check(fit).lines[-1].get_data()
    assert np.average(x, weights=counts) == pytest.approx(fit.summary()["plain_average"])
    plt.close("all")
    for words, draw in {
        "Choose among: wait": lambda: plots.calving_rates(fit, by="month"),
        "This fit has: intervals": lambda: plots.calving_check(fit, statistic="gaps"),
        "needs a calving fit": lambda: plots.calving_check(None),
    }.items():
        with pytest.raises(resight.InputError, match=words):
            draw()


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["calving", *map(str, arguments), "--cores", "1", "--seed", "1"])
    return stop.value.code, capsys.readouterr()


def test_the_command_on_right_whales(real_data, tmp_path, capsys):
    states = real_data / "narw-calving" / "yearly_states.csv"
    status, printed = run(capsys, states, "--out", tmp_path, "--json")
    found = json.loads(printed.out)
    assert status == 0
    assert (found["mothers"], found["calvings"], found["observed_intervals"]) == (138, 336, 198)
    assert found["interval"]["lower95"] < found["plain_average"] < found["interval"]["upper95"]
    assert found["age_at_first_birth"] is CalvingFit.load(tmp_path)._values("first_birth") is None
    assert "'birth'" in found["no_first_birth"]
    assert found == json.loads((tmp_path / "calving.json").read_text())
    years = pd.read_csv(tmp_path / "calving_by_year.csv").set_index("year")["median"]
    assert years.idxmin() == 2000  # one calf was counted that year
    assert (tmp_path / "calving.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_tells_of_bad_input_and_of_short_chains(study, histories, tmp_path, capsys):
    study.save(tmp_path)
    log, out = tmp_path / "sightings.csv", tmp_path / "out"
    status, printed = run(capsys, log, "--out", out)
    assert (status, out.exists(), "--animals" in printed.err) == (2, False, True)
    options = "--animals", tmp_path / "catalogue.csv", "--draws", 20, "--out", out
    status, printed = run(capsys, log, *options)
    assert (status, printed.out[:13]) == (3, "NOT CONVERGED")
    with pytest.warns(resight.ConvergenceWarning):
        again = resight.calving(histories, seed=1, draws=20, cores=1, progress=False)
    assert again.summary()["interval"] == CalvingFit.load(out).summary()["interval"]


def test_a_census_agrees_with_direct_counts_and_shows_that_old_females_stop(real_data):
    census = killer_whales(real_data)
    found = fitted(census).summary()
    assert (found["observed_intervals"], round(found["plain_average"], 2)) == (92, 5.51)
    for name, value in direct_counts(census, np.inf).items():
        assert found[name]["lower95"] < value < found[name]["upper95"]
    assert "stopped_calving" in {concern["code"] for concern in found["concerns"]}

"""The arithmetic and the book-keeping of ``validation.simulated``, on records made by hand."""

import json
from argparse import Namespace

import pytest

from validation import figures, simulated
from validation.marks import Marks
from validation.populations import FITS, POPULATIONS


def beside(truth, medians, reach):
    bounds = {"lower95": -reach, "upper95": reach, "lower75": -reach / 2, "upper75": reach / 2}
    found = {name: [median + step for median in medians] for name, step in bounds.items()}
    return {"truth": truth, "median": medians} | found


def fit(medians, verdict="sound", reach=10):
    return {
        "groups": {"all": beside([100, 100, 200], medians, reach)},
        "survival": beside([0.95], [0.96], 0.02),
        "trend": [2.2, 2],
        "verdict": verdict,
        "concerns": {} if verdict == "sound" else {"misfit": "moderate", "seed": "note"},
        "objections": [],
        **{"converged": True, "decline": False, "split": False, "rejected": False},
        **{"c_hat": 1, "cpu_seconds": 1},
    }


RIGHT, WRONG = [102, 104, 206], [130, 120, 205]


def test_figures_are_those_worked_out_by_hand():
    fits = [fit(RIGHT), fit(WRONG, "caution")]
    found = figures.figures(fits, own=[fit(RIGHT, reach=12)] * 2)
    due = {"error": 0.035, "coverage": 4 / 6, "coverage if sound": 1, "width": 0.2, "sound": 0.5}
    due |= {"survival error": 0.01, "trend error": 0.1, "width of own over this": 1.2}
    assert {name: found[name] for name in due} == pytest.approx(due)
    assert [name for name in found if name.startswith("raised")] == ["raised: misfit"]


@pytest.mark.parametrize(("verdict", "misses"), [("unreliable", 0), ("sound", 1)])
def test_a_sound_verdict_on_a_missed_truth_misses_the_mark(verdict, misses):
    rows = {"plain": {"own": {0: fit(RIGHT)}}, "sparse": {"own": {0: fit(WRONG, verdict)}}}
    simulated.judge_verdicts(rows, marks := Marks())
    assert marks.missed == misses


def test_only_fits_that_are_lacking_or_failed_are_made(tmp_path):
    key = {"population": "plain", "study": 0, "seed": 1}
    rows = [key | {"fit": "own"} | fit(RIGHT), key | {"fit": "clustered", "error": "It broke."}]
    (path := tmp_path / "kept").write_text("\n".join(map(json.dumps, rows)) + '\n{"cut sh')
    options = Namespace(sets=2, seed=1, fits=["own", "clustered"])
    jobs = simulated.jobs_wanted(["plain"], options, simulated.read(path, 1))
    made = [(job.task["study"], *job.task["fits"]) for job in jobs]
    assert made == [(0, "clustered"), (1, "own"), (1, "clustered")]
    assert jobs[0].seed != jobs[1].seed == jobs[2].seed


def test_every_mark_is_of_a_fit_that_is_made():
    for population in POPULATIONS.values():
        assert {mark.of for mark in population.marks} <= {"own", *population.beside} <= set(FITS)

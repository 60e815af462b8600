"""Survival by age, calving and the matrix that joins them, against simulated truth and real data.

Each simulated population is fitted once by each model. Those that break an assumption of calving
have no pass marks, and get only that model. A set that fails, or lacks a rate, counts as a miss.
Studies with late births are read and fitted as ``resight check`` suggests.
The real data are ``srkw`` and ``sharkbay-mcentee`` under RESIGHT_DATA.
"""

import json
import os
import shlex
import sys
import tempfile
import warnings
from contextlib import redirect_stdout, suppress
from functools import partial
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

import resight
from resight import cli
from resight.studies.batch.runner import run_tasks
from validation.calving import catalogued, fitted, killer_whales
from validation.marks import Marks, runner_options, study_parser
from validation.populations import LIFE_CYCLES

LEAST_COVERAGE, LEAST_CONVERGED = 0.85, 0.9
# Of the mean error over the sets, as a share of the truth.
MOST_BIAS = {
    "survival_0": 0.02,
    "survival_1": 0.01,
    "survival_5": 0.005,
    "interval": 0.03,
    "first_birth": 0.03,
    "growth": 0.005,
}
OF_CALVING = ("interval", "first_birth")
KAPLAN_MEIER = {1: 0.801, 3: 0.673, 10: 0.567, 20: 0.456, 30: 0.314, 40: 0.109}  # of Shark Bay
MOST_DISTANCE = 0.05  # between those and the Siler curve
STOPPING_AGE = 25


def _with(histories, detections, calved):
    lives = histories.biographies
    return resight.Histories.from_array(
        detections,
        labels=histories.labels,
        biographies={"sex": lives.sex, "born_from": lives.born_from, "calved": calved},
    )


def old_females_stop(histories, rng):
    lives = histories.biographies
    young = histories.labels - lives.born_from[:, None] <= STOPPING_AGE
    return _with(histories, histories.detections, lives.calved & young)


def others_seldom_seen(histories, rng):
    calved = histories.biographies.calved
    kept = calved | (rng.random(calved.shape) < 0.3)
    kept[np.arange(histories.animals), histories.first] = True
    return _with(histories, histories.detections & kept, calved)


KNOWN = LIFE_CYCLES["known births"]
# The options of the simulator, what is then done to its data, and the options of the fit.
STRAINS = {
    "a fifth of calves missed": (KNOWN | {"life_cycle": {"overlooked": 0.2}}, None, {}),
    f"none calves after {STOPPING_AGE}": (KNOWN, old_females_stop, {}),
    "the same, with last_age": (KNOWN, old_females_stop, {"last_age": STOPPING_AGE}),
    "seen in 18% of years without a calf": (KNOWN, others_seldom_seen, {}),
    "some seen in 80% of years, most in 30%": (
        KNOWN
        | {"residents": 70, "transients": 130, "heterogeneity": "groups"}
        | {"detection": 0.475, "spread": 2.23},
        None,
        {},
    ),
}
LATE = {"birth_months": (10, 12), "vague_births": 1 / 3}
LATE_BIRTHS = {
    "late births": KNOWN | {"life_cycle": LATE},
    "late births, and deaths on any day": KNOWN | {"life_cycle": LATE | {"dated_deaths": True}},
}
KINDS = LIFE_CYCLES | LATE_BIRTHS


def as_suggested(study):
    """The histories and the model of the command that ``resight check`` suggests."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        study.save(folder)
        log, table = (str(Path(folder, name)) for name in ("sightings.csv", "catalogue.csv"))
        with redirect_stdout(StringIO()) as printed, suppress(SystemExit):
            cli.main(["check", log, "--animals", table, "--json"])
        words = shlex.split(json.loads(printed.getvalue())["suggested_model"]["command"])[3:]
        options = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
        model, _ = options.pop("model"), options.pop("out")
        return resight.read(log, **options), model


def with_ages(histories, seed, model="ages", **sampling):
    with warnings.catch_warnings(action="ignore"):
        return resight.fit(histories, model=model, seed=seed, cores=1, progress=False, **sampling)


def one_set(task, _, no_ages=False, **sampling):
    """Score one study. The task has its own seed, so that all kinds share their populations."""
    kind, seed = task
    population, change, options = STRAINS.get(kind) or (KINDS[kind], None, {})
    study = resight.simulate(seed=seed, **population)
    histories, model = as_suggested(study) if kind in LATE_BIRTHS else (catalogued(study), "ages")
    truth = study.life_cycle.set_index("quantity")["value"]
    if change:
        histories = change(histories, np.random.default_rng(seed))
    calving = fitted(histories, seed, **options, **sampling)
    found, said = calving.summary(), calving.diagnose().concerns
    ours = {"interval": found["interval"], "first_birth": found["age_at_first_birth"]}
    row = {
        "converged": found["converged"],
        "calving warned": any(c.severity != "note" for c in said),
    }
    row["overlooked warned"] = any(c.code == "overlooked_calves" for c in said)
    if kind in KINDS and not no_ages:
        fit = with_ages(histories, seed, model, **sampling)
        cycle = resight.life_cycle(fit, calving)
        rates = cycle.table().set_index("quantity").to_dict("index")
        ours |= {f"survival_{r['from_age']}": r for r in fit.summary()["survival_by_age"]}
        ours["growth"], gap = rates["growth"], rates["growth_gap"]
        row["converged"] = cycle.rates.converged
        row["sound"] = cycle.verdict == "sound"
        row["gap warned"] = not gap["lower95"] <= 0 <= gap["upper95"]
    for name, estimate in ours.items():
        if estimate:
            row[f"{name} bias"] = estimate["median"] / truth[name] - 1
            row[f"{name} covered"] = bool(estimate["lower95"] <= truth[name] <= estimate["upper95"])
    row["plain average bias"] = found["plain_average"] / truth["interval"] - 1
    if found["demaster"]:
        row["DeMaster bias"] = found["demaster"]["mean"] / truth["first_birth"] - 1
    return row


def simulated_populations(options, sampling, marks):
    counts = dict.fromkeys(KINDS, options.sets) | dict.fromkeys(STRAINS, options.strained)
    counts = {kind: count for kind, count in counts.items() if kind in (options.only or counts)}
    tasks = {
        f"{kind}, set {k + 1}": (kind, options.seed + k)
        for kind, count in counts.items()
        for k in range(count)
    }
    if not tasks:
        return
    work = partial(one_set, no_ages=options.no_ages, **sampling)
    batch = run_tasks(work, tasks, **runner_options(options, "life-cycle"))
    judged = OF_CALVING if options.no_ages else MOST_BIAS
    for name, error in batch.errors.items():
        print(f"{name} failed: {error}")
    for kind, count in counts.items():
        rows = pd.DataFrame(r for name, r in batch.results.items() if tasks[name][0] == kind)
        means, totals = rows.astype(float).mean(), rows.astype(float).sum()
        if count:
            scores = (
                f"{what} {mean:+.1%}" if "bias" in what else f"{what} {totals[what]:.0f}"
                for what, mean in means.items()
            )
            print(f"\n{kind}, {count} simulated sets: {', '.join(scores)}")
        if count and kind in LATE_BIRTHS:
            for name in (name for name in judged if name in ("survival_0", "interval")):
                covered = totals.get(f"{name} covered", 0) / count
                marks.judge(f"{name}, covered", covered, least=LEAST_COVERAGE, style=".0%")
        if count and kind in LIFE_CYCLES:
            converged = totals.get("converged", 0) / count
            marks.judge("both fits converged", converged, least=LEAST_CONVERGED, style=".0%")
            for name in judged:
                most = MOST_BIAS[name]
                covered, bias = totals.get(f"{name} covered", 0), means.get(f"{name} bias", np.nan)
                marks.judge(f"{name}, covered", covered / count, least=LEAST_COVERAGE, style=".0%")
                marks.judge(f"{name}, bias", bias, least=-most, most=most, style="+.1%")


def counted_survival(census, classes):
    """The share of each age class that was alive a year later."""
    ages = np.array(census.labels[:-1]) - census.biographies.born_from[:, None]
    alive, later = census.detections[:, :-1], census.detections[:, 1:]
    level = np.searchsorted(classes, ages[alive], "right") - 1
    return np.bincount(level, later[alive]) / np.bincount(level)


def real_populations(sampling, marks):
    folder = Path(os.environ.get("RESIGHT_DATA", ""))
    if not (folder / "srkw").is_dir():
        marks.lacking("the real populations, as RESIGHT_DATA lacks srkw")
        return
    lifespans = folder / "sharkbay-mcentee" / "lifespan_data.csv"
    with warnings.catch_warnings(action="ignore"):
        curve = resight.demography.sample_siler(lifespans, seed=1)
    print("\nShark Bay: the Siler curve's share alive, about the Kaplan-Meier value")
    marks.judge("converged", curve.converged, least=1, style="d")
    for age, alive in KAPLAN_MEIER.items():
        least, most = alive - MOST_DISTANCE, alive + MOST_DISTANCE
        marks.judge(f"age {age}, {alive}", np.median(curve.lx[:, age]), least=least, most=most)

    fit = with_ages(census := killer_whales(folder), 1, **sampling)
    print("\nKiller whales: counted survival, within the model's 95% interval")
    marks.judge("converged", fit.diagnose().converged, least=1, style="d")
    rows = fit.survival_by_age()
    for row, count in zip(rows.itertuples(), counted_survival(census, rows.from_age), strict=True):
        what = f"from age {row.from_age}, where the model has {row.median:.3f}"
        marks.judge(what, count, least=row.lower95, most=row.upper95)


def main() -> int:
    parser = study_parser(__doc__)
    parser.add_argument("--sets", type=int, default=20, help="for each kind of population")
    parser.add_argument("--strained", type=int, default=5, help="sets for each broken assumption")
    parser.add_argument("--only", action="append", choices=[*KINDS, *STRAINS], help="one kind")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--draws", type=int, help="per chain; by default as many as are needed")
    parser.add_argument("--no-ages", action="store_true", help="fit calving alone")
    parser.add_argument("--no-real", action="store_true", help="leave out the real data")
    options, marks = parser.parse_args(), Marks()
    sampling = {"chains": options.chains, "draws": options.draws}
    simulated_populations(options, sampling, marks)
    if not options.no_real:
        real_populations(sampling, marks)
    return marks.status


if __name__ == "__main__":
    sys.exit(main())

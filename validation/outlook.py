"""The outlook, against years that were held back from the fit.

Each study loses its last five years, and the default projection of the rest is set against the
number that there then were: the simulated truth, the killer whales' census, and the right whales'
published estimates. A set that fails counts as a miss. The real data are ``srkw`` and ``narw``
under RESIGHT_DATA; each is one future, so it is shown and not marked.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import resight
from resight.studies.batch.runner import run_tasks
from validation.calving import killer_whales
from validation.marks import Marks, runner_options, study_parser
from validation.populations import PLAIN, SURVIVAL, YEARS

LEAST_COVERAGE, MOST_BIAS = 0.85, 0.05
KINDS = ("steady", "falling", "rising", "good and bad years")


def simulated(kind, held_back, seed):
    rng, intervals = np.random.default_rng(seed), YEARS + held_back - 1
    rates = {
        "steady": {},
        "falling": {"survival": 0.92},
        "rising": {"recruitment": 0.075},
        "good and bad years": {
            "survival": expit(rng.normal(logit(SURVIVAL), 0.6, intervals)).tolist(),
            "recruitment": rng.gamma(3, (1 - SURVIVAL) / 3, intervals).tolist(),
        },
    }[kind]
    return resight.simulate(seed=seed, **PLAIN | rates | {"years": intervals + 1})


def hindcast(histories, actual, held_back, seed, **sampling):
    """The projection of each year that was held back, beside the ``actual`` number."""
    earlier = histories.select(end=histories.labels[-1 - held_back])
    with warnings.catch_warnings(action="ignore"):
        fit = resight.fit(earlier, seed=seed, cores=1, progress=False, **sampling)
        projection = resight.project(fit.vital_rates(), years=held_back, seed=seed)
    table = projection.table().set_index("year").iloc[1:].assign(actual=actual)
    for level in (95, 75):
        table[f"in{level}"] = table["actual"].between(
            table[f"lower{level}"], table[f"upper{level}"]
        )
    return table.dropna(subset="actual"), projection


def one_set(kind, seed, held_back, **sampling):
    study = simulated(kind, held_back, seed)
    truth = study.truth.query("group == 'all'").set_index("occasion")["abundance"]
    table, projection = hindcast(study.histories, truth, held_back, seed, **sampling)
    last = table.iloc[-1]
    return {
        "converged": projection.converged,
        "last in 95%": bool(last["in95"]),
        "last in 75%": bool(last["in75"]),
        "all years in 95%": table["in95"].mean(),
        "all years in 75%": table["in75"].mean(),
        "error": last["median"] / last["actual"] - 1,
        "width": (last["upper95"] - last["lower95"]) / last["actual"],
    }


def simulated_studies(options, sampling, marks):
    tasks = {f"set {k + 1}": KINDS[k % len(KINDS)] for k in range(options.sets)}
    work = partial(one_set, held_back=options.held_back, **sampling)
    batch = run_tasks(work, tasks, **runner_options(options, "outlook"))
    for name, error in batch.errors.items():
        print(f"{name} failed: {error}")
    rows = pd.DataFrame(batch.results).T.astype(float)
    print(f"\n{options.sets} simulated studies, {options.held_back} years held back; means")
    print(
        pd.concat([rows.groupby(tasks).mean(), rows.mean().to_frame("all").T]).round(3).to_string()
    )
    covered = rows["last in 95%"].sum() / options.sets
    marks.judge("last year, covered", covered, least=LEAST_COVERAGE, style=".0%")
    bias = rows["error"].mean()
    marks.judge("last year, bias", bias, least=-MOST_BIAS, most=MOST_BIAS, style="+.1%")


def real_studies(options, sampling, marks):
    folder = Path(os.environ.get("RESIGHT_DATA", ""))
    if not (folder / "narw").is_dir():
        marks.lacking("the real studies, as RESIGHT_DATA lacks narw")
        return
    census = killer_whales(folder)
    published = pd.read_csv(folder / "narw" / "published_abundance.csv")
    with warnings.catch_warnings(action="ignore"):
        whales = resight.read(folder / "narw" / "whales_2024.csv")
    for name, (histories, actual) in {
        "Killer whales": (census, pd.Series(census.seen, census.labels)),
        "Right whales": (whales, published.sort_values("data_through").groupby("year")["N"].last()),
    }.items():
        table, projection = hindcast(histories, actual, options.held_back, options.seed, **sampling)
        said = ", ".join(c.code for c in projection.concerns if c.severity != "note")
        print(f"\n{name}: {projection.verdict} ({said or 'no concerns'})")
        print(table[["median", "lower95", "upper95", "actual", "in95", "in75"]].to_string())


def main() -> int:
    parser = study_parser(__doc__)
    parser.add_argument("--sets", type=int, default=40, help="simulated studies, of all kinds")
    parser.add_argument("--held-back", type=int, default=5, help="years")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--draws", type=int, help="per chain; by default as many as are needed")
    parser.add_argument("--no-real", action="store_true", help="leave out the real data")
    options, marks = parser.parse_args(), Marks()
    sampling = {"chains": options.chains, "draws": options.draws}
    if options.sets:
        simulated_studies(options, sampling, marks)
    if not options.no_real:
        real_studies(options, sampling, marks)
    return marks.status


if __name__ == "__main__":
    sys.exit(main())

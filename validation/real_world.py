"""The default and robust models on simulated populations that are not tidy.

Each set is fitted with no options, as a user would. Figures are of members' yearly abundance: its
median error over all years and sets, the coverage of its 95% interval, and that interval's width
as a share of the truth.
"""

import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import resight
from resight.simulation import surveys
from resight.studies.batch.runner import run_tasks
from validation.marks import Marks, runner_options, study_parser
from validation.populations import POPULATIONS

ASSUMED = (
    *("plain", "few visitors", "many visitors", "short visits", "false IDs", "time away"),
    *("pods", "tight pods"),
)
# What the model does not assume, and the words by which a fit would warn of the cause.
UNASSUMED = {
    "two-year visitors": "visitors who stay",
    "doubled effort": "effort",
    "sparse": "weakly identified",
    "30 animals": "weakly identified",
    "three years in pods": "pods also pull",
}
SHORT = ("three years", "two years", "three years in pods")
# The models that each population gets besides its own, for comparison.
BESIDE = {
    "plain": "clustered",
    "decline": "clustered",
    "few visitors": "clustered",
    "time away": "clustered",
    "three years": "field",
}
OBJECTS = {"few visitors": "animals seen once", "time away": "runs of identifications"}
NAMES = (*ASSUMED, "decline", *list(UNASSUMED)[:-1], *SHORT)
SURE = 0.95
# Twenty two-year studies hold 40 intervals, too few to tell a coverage of 95% from one of 87%.
MORE_SETS = {"two years": 5}


def simulate(name, seed):
    """In tight pods, a survey that meets a pod identifies all of it."""
    options = POPULATIONS[name.removeprefix("tight ").removesuffix(" in pods")]
    share = 1.0 if name == "tight pods" else surveys._PHOTOGRAPHED
    with mock.patch.object(surveys, "_PHOTOGRAPHED", share):
        return resight.simulate(seed=seed, **options | ({"pod_size": 10} if "pods" in name else {}))


def one_set(task, seed):
    name = task["population"]
    study, result = simulate(name, seed), {}
    for model in ("robust" if name in SHORT else "field", *filter(None, [BESIDE.get(name)])):
        # Where a model is there only to be objected to, a short run shows that.
        brief = {"chains": 2, "draws": 300} if result and name in OBJECTS else {}
        with warnings.catch_warnings(action="ignore"):
            fit = resight.fit(
                study.histories, model=model, seed=seed + 1, cores=1, progress=False, **brief
            )
        result["beside" if result else "own"] = describe(fit, study, name)
    return result


def describe(fit, study, name):
    truth, table, summary = study.truth.query("group == 'all'"), fit.abundance("all"), fit.summary()
    true = truth["abundance"].to_numpy()
    return {
        "error": (table["median"] / true - 1).tolist(),
        "covered": ((table["lower95"] <= true) & (true <= table["upper95"])).tolist(),
        "width": ((table["upper95"] - table["lower95"]) / true).tolist(),
        "survival": float(summary["survival"]["median"] - truth["survival"].mean()),
        "decline": summary["trend"]["p_decline"] > SURE,
        "converged": summary["converged"],
        "c_hat": summary["c_hat"],
        "warned": name in UNASSUMED and UNASSUMED[name] in " ".join(summary["warnings"]),
        "objected": any(c["misfit"] for c in summary["checks"] if c["check"] == OBJECTS.get(name)),
    }


def summarise(fits, sets):
    """Shares are of all sets, so a failed fit counts against them."""
    error, covered, width = (np.array([f[k] for f in fits]) for k in ("error", "covered", "width"))
    warned = np.array([fit["warned"] for fit in fits])
    shares = ("converged", "decline", "warned", "objected")
    return {
        "error": np.median(error),
        "last year": np.median(error[:, -1]),
        "coverage": covered.mean(),
        "unwarned coverage": covered[~warned].mean() if not warned.all() else 1.0,
        "width": np.median(width),
        "survival": np.mean([fit["survival"] for fit in fits]),
        "c-hat": np.median([fit["c_hat"] for fit in fits]),
        **{key: sum(fit[key] for fit in fits) / sets for key in shares},
    }


def judge(marks, name, own, beside=None):
    def percent(what, value, **bounds):
        marks.judge(f"{name}: {what}", value, **bounds, style=".1%")

    if name in ASSUMED:
        percent("median error", own["error"], least=-0.05, most=0.05)
        percent("coverage", own["coverage"], least=0.9)
        percent("converged", own["converged"], least=0.95)
        marks.judge(f"{name}: error of mean survival", own["survival"], least=-0.01, most=0.01)
    if name in UNASSUMED:
        percent("coverage where no warning names the cause", own["unwarned coverage"], least=0.8)
    if name in OBJECTS:
        percent(f"'{OBJECTS[name]}' objects to clustered", beside["objected"], least=0.8)
    if name == "plain":
        percent("width over that of clustered", own["width"] / beside["width"], most=1.25)
    if name == "decline":
        percent("decline found", own["decline"], least=beside["decline"])
    if name in ("three years", "two years"):
        percent("coverage", own["coverage"], least=0.9)
    if name == "three years":
        percent("median error", own["error"], least=-0.08, most=0.08)
        percent("converged", own["converged"], least=1)
        percent("width over that of the yearly model", own["width"] / beside["width"], most=0.8)


def main() -> int:
    parser = study_parser(__doc__)
    parser.add_argument("populations", nargs="*", choices=NAMES, help="by default, all")
    parser.add_argument("--sets", type=int, default=20)
    options, marks = parser.parse_args(), Marks()
    for name in options.populations or NAMES:
        sets = options.sets * MORE_SETS.get(name, 1)
        tasks = {f"{name} {k}": {"population": name} for k in range(sets)}
        batch = run_tasks(one_set, tasks, **runner_options(options, f"real-world-{name}"))
        results = list(batch.results.values())
        rows = {key: summarise([r[key] for r in results], sets) for key in results[0]}
        print(f"\n{name}: {batch.counts}; beside it: {BESIDE.get(name)}")
        print(pd.DataFrame(rows).T.to_string(float_format="{:.3f}".format))
        marks.judge(f"{name}: sets without a result", len(batch.errors), most=0, style="d")
        judge(marks, name, **rows)
        sys.stdout.flush()
    return marks.status


if __name__ == "__main__":
    sys.exit(main())

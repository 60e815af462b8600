"""Fit the populations of ``validation.populations``, and hold the results to their marks.

Each fit is made once, on one core, and adds a line to simulated.jsonl as it ends. A later run makes
only the fits that are not there, so parts may be run at different times. Studies are taken in turn
from each population, so that a run cut short has sampled them all.
"""

import json
import subprocess
import sys
import time
from collections import Counter, defaultdict
from contextlib import closing
from pathlib import Path

import pandas as pd

import resight
from resight._core.seeds import derive_seed
from resight.studies.batch.store import decode
from resight.studies.batch.workers import Job, run_locally, run_on_dask
from validation.figures import figures, record, verdicts
from validation.marks import Marks, study_parser
from validation.populations import FITS, KINDS, POPULATIONS

LEAST_SOUND, LEAST_CAUGHT = 0.85, 0.9
_BRIEF = ("studies", "converged", "error", "last years' error", "coverage", "width")
_BRIEF += ("survival error", "trend error", "c-hat", "sound", "CPU seconds")


def one_study(task: dict, seed: int) -> dict:
    """Simulate a study, and make each of the named fits to it."""
    population = POPULATIONS[task["population"]]
    study, fits, records = population.simulate(seed), {}, {}
    for name in task["fits"]:
        started = time.process_time()
        options = population.fitting(name) | {"seed": seed + 1, "cores": 1, "progress": False}
        fits[name] = resight.fit(study.histories, **options)
        records[name] = record(fits[name], study, population.window)
        records[name]["cpu_seconds"] = time.process_time() - started
    if "time" in fits:
        ranking = resight.compare({name: fits[name] for name in ("own", "time")}).set_index("name")
        records["time"]["own_preferred"] = ranking["elpd_diff"]["time"] > 2 * ranking["dse"]["time"]
    return records


def read(path: Path, seed: int) -> dict[tuple[str, str, int], dict]:
    """The latest record of each population, fit and study."""
    kept = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            row = json.loads(line)
        except ValueError:  # cut short as a run was killed
            continue
        if row["seed"] == seed:
            kept[row["population"], row["fit"], row["study"]] = row
    return kept


def jobs_wanted(names, options, kept) -> list[Job]:
    jobs = []
    for name in names:
        population = POPULATIONS[name]
        asked = [fit for fit in ("own", *population.beside) if fit in options.fits]
        for k in range(options.sets or population.sets):
            done = {fit for fit in asked if "verdict" in kept.get((name, fit, k), ())}
            fits = [fit for fit in asked if fit not in done]
            # The comparison needs both fits in one process. Others go singly, and fail singly.
            batches = [["own", "time"]] if "time" in fits else []
            batches += [[fit] for fit in fits if not batches or fit not in batches[0]]
            seed = derive_seed(options.seed, f"{name} {k}")
            for batch in batches:
                task = {"population": name, "study": k, "fits": batch}
                jobs.append(Job(f"{name} {k}, {' and '.join(batch)}", one_study, task, seed))
    return sorted(jobs, key=lambda job: job.task["study"])


def run(jobs: list[Job], options, path: Path) -> None:
    described = ["git", "describe", "--always", "--dirty"]
    source = Path(resight.__file__).parent
    code = subprocess.run(described, cwd=source, capture_output=True, text=True, check=False)
    tasks, deadline = {job.name: job.task for job in jobs}, time.time() + 60 * options.minutes
    if options.scheduler:
        replies = run_on_dask(jobs, options.scheduler)
    else:
        replies = run_locally(jobs, options.workers)
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(replies), path.open("a") as file:
        for count, reply in enumerate(replies, 1):
            task = tasks[reply.name]
            failure = {fit: {"error": reply.error} for fit in task["fits"]}
            key = {"population": task["population"], "study": task["study"], "seed": options.seed}
            for fit, found in (decode(reply.payload) if reply.payload else failure).items():
                row = key | {"fit": fit, "code": code.stdout.strip()} | found
                print("\n" + json.dumps(row), end="", file=file, flush=True)
                place = f"{count}/{len(jobs)} {task['population']} {task['study']}, {fit}"
                print(f"{place}: {reply.error or _glance(found)}", flush=True)
            if time.time() > deadline:
                break


def _glance(fit: dict) -> str:
    found = figures([fit])
    return (
        f"error {found['error']:+.0%}, coverage {found['coverage']:.0%}, survival "
        f"{found['survival error']:+.3f}, {fit['verdict']}, {fit['cpu_seconds']:.0f} s"
    )


def judge(name: str, rows: dict[str, dict[int, dict]], marks: Marks, detail: bool) -> None:
    """Print one population's figures and marks. ``rows`` are by fit and then by study."""
    population, columns = POPULATIONS[name], {}
    errors = Counter(
        row["error"] for fit in rows.values() for row in fit.values() if "error" in row
    )
    fits = {fit: {k: r for k, r in made.items() if "error" not in r} for fit, made in rows.items()}
    own = fits.pop("own", {})
    if own:
        columns["own"] = figures(list(own.values()))
    for fit, made in fits.items():
        if both := sorted(made.keys() & own.keys()):
            columns[fit] = figures([made[k] for k in both], [own[k] for k in both])
    print(f"\n{name}")
    if columns:
        table = pd.DataFrame(columns)
        shown = table if detail else table.loc[list(_BRIEF)].T
        print(shown.to_string(float_format="{:.3f}".format, na_rep="-"))
    for error, count in errors.items():
        marks.judge(f"{name}: fits that ended in {error}", count, most=0, style="d")
    for figure, least, most, of in population.marks:
        what = f"{name}: {figure}" + f" ({of})" * (of != "own")
        if of not in columns:
            marks.lacking(what)
            continue
        counted = figure.startswith(("objected:", "raised:"))
        value = columns[of].get(figure, 0 if counted else float("nan"))
        marks.judge(f"{what}, in {columns[of]['studies']} studies", value, least=least, most=most)


def judge_verdicts(found: dict[str, dict[str, dict[int, dict]]], marks: Marks) -> None:
    """The verdict as a test. Populations weigh alike in its rate of false alarms."""
    rows = {
        name: {"assumed": POPULATIONS[name].assumed} | verdicts(made)
        for name, fits in found.items()
        if (made := [row for row in fits.get("own", {}).values() if "error" not in row])
    }
    if not rows:
        return
    table = pd.DataFrame.from_dict(rows, "index")
    print(f"\nVerdicts\n{table.to_string()}")
    if len(assumed := table[table["assumed"]]):
        sound = (assumed["sound"] / assumed["studies"]).mean()
        marks.judge("sound, of studies that meet the assumptions", sound, least=LEAST_SOUND)
    if wrong := table["missed"].sum():
        caught = 1 - table["missed, yet sound"].sum() / wrong
        marks.judge(f"not sound, of the {wrong} that were missed", caught, least=LEAST_CAUGHT)


def main() -> int:
    parser = study_parser(__doc__)
    listing = "; ".join(f"{kind} ({', '.join(names)})" for kind, names in KINDS.items())
    choices = {name: [name] for name in POPULATIONS} | KINDS
    add = parser.add_argument
    add("names", nargs="*", choices=choices, metavar="NAME", help=f"by default all of: {listing}")
    add("--sets", type=int, help="studies of each population; by default those that its marks need")
    add("--fits", nargs="+", choices=FITS, default=list(FITS), help="make only these")
    add("--minutes", type=float, default=float("inf"), help="stop at the next fit after so long")
    add("--again", action="store_true", help="forget these populations' earlier fits")
    add("--summary", action="store_true", help="fit nothing, and judge what is kept")
    add("--detail", action="store_true", help="print every figure")
    options, marks = parser.parse_args(), Marks()
    names = list(dict.fromkeys(name for word in options.names or KINDS for name in choices[word]))
    path = options.out / "simulated.jsonl"
    if options.again and path.exists():
        forgotten = tuple(json.dumps({"population": name})[:-1] for name in names)
        lines = path.read_text().splitlines()
        path.write_text("\n".join(line for line in lines if not line.startswith(forgotten)))
    if not options.summary and (jobs := jobs_wanted(names, options, read(path, options.seed))):
        run(jobs, options, path)

    found, codes = {name: defaultdict(dict) for name in names}, Counter()
    for (name, fit, k), row in read(path, options.seed).items():
        if name in found:
            found[name][fit][k] = row
            codes[row["code"]] += 1
    for name, rows in found.items():
        judge(name, rows, marks, options.detail)
    judge_verdicts(found, marks)
    print(f"\nFits by the commit that made them: {dict(codes)}")
    return marks.status


if __name__ == "__main__":
    sys.exit(main())

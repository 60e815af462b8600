"""Measure speed and memory against their targets: ``python -m benchmarks [ROW...]``.

Every measurement is a fresh process, timed from its start. Caches are warm except in the rows
``cold`` and ``covariate``. Raw figures are saved as ROW.json, and the exit status is 1 if a
target is missed.
"""

import argparse
import json
import os
import platform
import sys
import tempfile
import time
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from benchmarks import fits, peers, waits
from benchmarks.bench import Bench
from benchmarks.measuring import ROOT, Figure, ProcessFailed

ROWS = {
    row.__name__: row
    for row in (
        waits.commands,
        fits.cold,
        fits.example,
        fits.covariate,
        fits.whales,
        fits.whales_by_age,
        fits.seen_once,
        fits.long,
        fits.large,
        fits.short,
        fits.shape,
        waits.session,
        waits.default,
        waits.robust,
        waits.ages,
        waits.trait,
        waits.sites,
        waits.animals,
        waits.augmentation,
        peers.stan,
        peers.stan_whales,
        peers.stan_time,
        peers.pymc,
        peers.jags,
        waits.reading,
        waits.projection,
        waits.bootstrap,
    )
}
LIBRARIES = ("resight", "pymc", "pytensor", "nutpie", "numba", "numpy")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="rows:\n" + "\n".join(f"  {name:15}{row.__doc__}" for name, row in ROWS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="by default all")
    parser.add_argument(
        "--against", type=Path, metavar="TREE", help="another checkout, to compare whole fits with"
    )
    parser.add_argument("--cores", type=int, default=2, help="to run on; the targets are for 2")
    parser.add_argument("--repeats", type=int, default=3, help="of short runs; the best counts")
    parser.add_argument("--long-repeats", type=int, default=2, help="of the longer runs")
    parser.add_argument("--seed", type=int, default=1, help="of the samplers; the data are fixed")
    parser.add_argument("--jags-seconds", type=float, default=180, help="the time that JAGS gets")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "benchmarks")
    options = parser.parse_args()
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}; choose among {', '.join(ROWS)}")
    if min(options.cores, options.repeats, options.long_repeats, options.jags_seconds) <= 0:
        parser.error("--cores, the repeats and --jags-seconds must be above 0")
    if options.against:
        options.against = options.against.resolve()
        if not (options.against / "src" / "resight").is_dir():
            parser.error(f"{options.against} is not a checkout: it has no src/resight")
    return options


def machine(cores: int) -> dict:
    """Hold this process and its children to ``cores`` if the system can, and describe it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.machine(),
        "cores": cores,
        "python": platform.python_version(),
        **{name: version(name) for name in LIBRARIES},
    }


def run_row(name: str, bench: Bench) -> dict:
    """Print a row's figures as they come, and return them with the processes behind them."""
    print(f"\n{name}: {ROWS[name].__doc__}", flush=True)
    record = {"started": time.strftime("%Y-%m-%d %H:%M"), "load_before": os.getloadavg()[0]}
    figures, earlier = [], len(bench.processes)
    try:
        for figure in ROWS[name](bench):
            figures.append(figure)
            print(figure, flush=True)
    except ProcessFailed as failure:
        figures.append(Figure(str(failure), met=False))
        print(figures[-1], flush=True)
    return record | {
        "figures": [asdict(figure) for figure in figures],
        "processes": [asdict(process) for process in bench.processes[earlier:]],
    }


def main() -> int:
    options = parse()
    hardware = machine(options.cores)
    print(", ".join(f"{key} {value}" for key, value in hardware.items()))
    options.out.mkdir(parents=True, exist_ok=True)
    outcomes = {"Met": [], "MISSED": [], "NOT MEASURED": []}
    with tempfile.TemporaryDirectory(prefix="resight-benchmark-") as folder:
        repeats = options.repeats, options.long_repeats
        others = options.jags_seconds, options.against, options.out.resolve()
        bench = Bench(Path(folder), options.seed, *repeats, *others)
        for name in options.rows or ROWS:
            record = {"machine": hardware, **run_row(name, bench)}
            (options.out / f"{name}.json").write_text(json.dumps(record, indent=2) + "\n")
            met = {figure["met"] for figure in record["figures"]}
            outcome = "MISSED" if False in met else "Met" if True in met else "NOT MEASURED"
            outcomes[outcome].append(name)
    print(f"\nRaw figures are in {options.out}.")
    for outcome, names in outcomes.items():
        if names:
            print(f"{outcome}: {', '.join(names)}")
    return int(bool(outcomes["MISSED"]))


if __name__ == "__main__":
    sys.exit(main())

"""Whole fits of real-sized studies. Each function is a row of the benchmark.

With ``--against``, another source tree does the same job in turns with this one, and the targets
are ratios to it. Each uses its own default model. The best of the repeats counts.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.bench import Bench, converges, described
from benchmarks.measuring import ROOT, Figure, Process, at_least, at_most, best

NO_SLOWER = 1.15
GIGABYTES = 1.5
BRIEFLY = ("--draws", 20, "--tune", 20)
NO_WHALES = Figure("NOT MEASURED: RESIGHT_DATA does not name a folder with the right whales")


def _trees(bench: Bench) -> dict[str, Path]:
    return ({"other": bench.against} if bench.against else {}) | {"today": ROOT}


def _run(bench: Bench, side: str, *job: object, caches: int | None = None) -> Process:
    """With the usual caches, or with a numbered set that starts empty."""
    environment = {"PYTHONPATH": str(_trees(bench)[side] / "src")}
    if caches is not None:
        environment |= bench.caches(f"{side}-{caches}")
    return bench.resight(*job, out=side, environment=environment)


def first_run(bench: Bench, side: str = "today", caches: int = 0) -> Process:
    """The ``resight run`` that filled these caches."""
    if (side, caches) not in bench.first_runs:
        bench.first_runs[side, caches] = _run(bench, side, "run", caches=caches)
    return bench.first_runs[side, caches]


def _in_turns(bench: Bench, run: Callable[[str, int], Process], repeats: int) -> dict[str, Process]:
    runs = [[run(side, k) for side in _trees(bench)] for k in range(repeats)]
    return dict(zip(_trees(bench), map(best, zip(*runs, strict=True)), strict=True))


def _compared(runs: dict[str, Process], share: float) -> Iterator[Figure]:
    yield from (described(side, process) for side, process in runs.items())
    new = runs["today"]
    if old := runs.get("other"):
        yield at_most("time", new.seconds / old.seconds, share, "of the other's")
        yield Figure(f"CPU time: {new.cpu_seconds / old.cpu_seconds:.2f} of the other's")
        yield at_least("effective size", new.result["ess_min"] / old.result["ess_min"], 1, "times")
    yield at_most("memory", new.gigabytes, GIGABYTES, "GB")
    yield converges(new)


def _warm(
    bench: Bench, share: float, *job: object, repeats: int = 0, warming: tuple = ()
) -> Iterator[Figure]:
    """The job with warm caches. ``warming`` is a smaller job with the same kind of model."""
    for side in _trees(bench):
        _run(bench, side, *warming or job, *BRIEFLY)
    runs = _in_turns(bench, lambda side, _: _run(bench, side, *job), repeats or bench.long_repeats)
    return _compared(runs, share)


def _saved(bench: Bench) -> Iterator[Figure]:
    sizes = {side: (bench.folder / side / "fit.nc").stat().st_size / 1e6 for side in _trees(bench)}
    yield Figure("fit.nc: " + ", ".join(f"{side} {size:.1f} MB" for side, size in sizes.items()))
    if bench.against:
        yield at_most("fit.nc", sizes["today"] / sizes["other"], 1 / 3, "of the other's")


def cold(bench: Bench) -> Iterator[Figure]:
    """resight run on the example, the first time after install."""
    runs = _in_turns(bench, lambda side, k: first_run(bench, side, k), bench.long_repeats)
    return _compared(runs, NO_SLOWER)


def example(bench: Bench) -> Iterator[Figure]:
    """resight run on the example."""
    yield from _warm(bench, 0.6, "run", repeats=bench.repeats)
    yield from _saved(bench)


def covariate(bench: Bench) -> Iterator[Figure]:
    """The first run with a covariate, which is a new kind of model to build."""
    effort = bench.folder / "effort.csv"
    table = (ROOT / "data" / "tables" / "fearnbach2012_table1_effort.csv").read_text().splitlines()
    effort.write_text("".join(",".join(line.split(",")[:2]) + "\n" for line in table))

    def run(side: str, caches: int) -> Process:
        first_run(bench, side, caches)
        return _run(bench, side, "run", "--detection-covariates", effort, caches=caches)

    runs = _in_turns(bench, run, bench.long_repeats)
    yield from _compared(runs, NO_SLOWER)
    yield at_most("building the model", runs["today"].seconds - run("today", 0).seconds, 10, "s")


def whales_file(name: str = "sightings_NARW_1990-2024.csv") -> Path | None:
    folder = os.environ.get("RESIGHT_DATA")
    table = Path(folder or "", "narw", name).resolve()
    return table if folder and table.is_file() else None


def whales(bench: Bench) -> Iterator[Figure]:
    """resight run on North Atlantic right whales."""
    if (table := whales_file()) is None:
        return iter([NO_WHALES])
    return _warm(bench, NO_SLOWER, "run", table, warming=("run",))


def whales_by_age(bench: Bench) -> Iterator[Figure]:
    """resight fit of right whales, with survival by age."""
    if (table := whales_file("whales_2024.csv")) is None:
        return iter([NO_WHALES])
    return _warm(bench, 0.6, "fit", table, "--model", "ages")


def seen_once(bench: Bench) -> Iterator[Figure]:
    """resight fit of about 835 animals over 22 years, half of them seen once."""
    return _warm(bench, 0.6, "fit", bench.simulate("seen once"))


def long(bench: Bench) -> Iterator[Figure]:
    """resight fit by age of about 1,584 animals over 36 years, in pods, as the catalogue grows."""
    log = bench.simulate("long")
    tables = "--animals", log.with_name("catalogue.csv"), "--deaths", log.with_name("deaths.csv")
    yield from _warm(bench, 0.35, "fit", log, *tables, "--model", "ages")
    yield from _saved(bench)


def large(bench: Bench) -> Iterator[Figure]:
    """resight fit of about 20,000 identified animals over 30 years."""
    return _warm(bench, 0.4, "fit", bench.simulate("large"), warming=("run",))


def short(bench: Bench) -> Iterator[Figure]:
    """resight fit of a three-year robust design."""
    return _warm(bench, NO_SLOWER, "fit", bench.simulate("short"), "--model", "robust")


def shape(bench: Bench) -> Iterator[Figure]:
    """Data of a new shape, against a repeat with the same data and seed."""
    log = bench.simulate("shape")
    first_run(bench)
    new, repeat = (_run(bench, "today", "run", log, caches=0) for _ in range(2))
    yield described("new shape", new)
    yield described("repeat", repeat)
    yield at_most("time", new.seconds / repeat.seconds, 1.2, "times the repeat")

"""How long a user waits, and in how much memory. Each function is a row of the benchmark."""

from collections.abc import Iterator

from benchmarks.bench import EXAMPLE, Bench, converges, described
from benchmarks.fits import BRIEFLY, GIGABYTES, NO_WHALES, whales_file
from benchmarks.measuring import Figure, at_most, best


def commands(bench: Bench) -> Iterator[Figure]:
    """The commands that fit nothing."""
    for name, arguments, target in (("--help", (), 0.5), ("check", (EXAMPLE,), 2)):
        process = best([bench.run("resight", name, *arguments) for _ in range(bench.repeats)])
        yield Figure(f"resight {name}: {process}")
        yield at_most(f"resight {name}", process.seconds, target, "s")


def session(bench: Bench) -> Iterator[Figure]:
    """A second fit of the example in one Python session."""
    bench.warm()
    process = bench.run("benchmarks.jobs", "session", bench.seed)
    yield Figure(f"both fits: {process}")
    yield at_most("second fit", process.result["seconds"][1], 8, "s")
    yield converges(process)


def _beside(bench: Bench, usual: tuple, other: tuple, most: float) -> Iterator[Figure]:
    """Two fits in turns, once both kinds of model are built."""
    for job in (usual, other):
        bench.resight("fit", *job, *BRIEFLY)
    runs = [
        [bench.resight("fit", *job) for job in (usual, other)] for _ in range(bench.long_repeats)
    ]
    one, two = map(best, zip(*runs, strict=True))
    yield described("without", one)
    yield described("with", two)
    yield at_most("time", two.seconds / one.seconds, most, "times that without")
    yield Figure(f"CPU time: {two.cpu_seconds / one.cpu_seconds:.2f} times that without")
    yield at_most("memory", two.gigabytes, GIGABYTES, "GB")
    yield converges(one, two)


def default(bench: Bench) -> Iterator[Figure]:
    """The default model against clustered, on the example."""
    return _beside(bench, (EXAMPLE, "--model", "clustered"), (EXAMPLE,), 1.3)


def robust(bench: Bench) -> Iterator[Figure]:
    """A robust fit of 300 animals and 200 surveys, against the yearly one."""
    log = bench.simulate("robust")
    return _beside(bench, (log,), (log, "--model", "robust"), 3)


def ages(bench: Bench) -> Iterator[Figure]:
    """Right whales with survival by age, against the default."""
    if (table := whales_file("whales_2024.csv")) is None:
        return iter([NO_WHALES])
    return _beside(bench, (table,), (table, "--model", "ages"), 2)


def trait(bench: Bench) -> Iterator[Figure]:
    """A continuous covariate of about 1,000 animals, against the fit without it."""
    log = bench.simulate("trait")
    terms = "--animals", log.with_name("catalogue.csv"), "--detection", "size", "--survival", "size"
    return _beside(bench, (log,), (log, *terms), 3)


def sites(bench: Bench) -> Iterator[Figure]:
    """About 400 animals at three sites over 15 years, against the same study pooled."""
    log = bench.simulate("sites")
    return _beside(bench, (log,), (log, "--site-column", "site"), 4)


def animals(bench: Bench) -> Iterator[Figure]:
    """resight fit with ten times the animals of the example."""
    bench.warm()
    usual = bench.resight("fit", EXAMPLE)
    more = bench.resight("fit", bench.simulate("tenfold"))
    yield described("the example", usual)
    yield described("ten times the population", more)
    yield at_most("time", more.seconds / usual.seconds, 10, "times the example")
    yield at_most("memory", more.gigabytes, 2, "GB")
    yield converges(usual, more)


def augmentation(bench: Bench) -> Iterator[Figure]:
    """resight fit of the example with ten times the all-zero rows, in chains of equal length."""
    bench.warm()
    runs = {1000: [], 10_000: []}
    for _ in range(bench.repeats):  # in turns, so that a busy spell slows both
        for rows, repeats in runs.items():
            repeats.append(bench.resight("fit", EXAMPLE, "--augmentation", rows, "--draws", 1000))
    usual, more = map(best, runs.values())
    for rows, fit in zip(runs, (usual, more), strict=True):
        yield described(f"M = {rows:,}", fit)
    yield at_most("time", more.seconds / usual.seconds, 1.1, "times the smaller")
    yield at_most("memory", more.gigabytes, 2, "GB")


def reading(bench: Bench) -> Iterator[Figure]:
    """Reading a log of a million rows."""
    return _script(bench, "reading")


def projection(bench: Bench) -> Iterator[Figure]:
    """The seven scenarios of Fruet et al. (2021)."""
    return _script(bench, "projection")


def bootstrap(bench: Bench) -> Iterator[Figure]:
    """The individual-based bootstrap of a Siler curve."""
    return _script(bench, "bootstrap")


def _script(bench: Bench, name: str) -> Iterator[Figure]:
    """A benchmark that holds its own targets, and exits with 1 on a miss."""
    process = bench.run(f"benchmarks.{name}", allowed=(0, 1))
    yield from map(Figure, process.output.splitlines())
    yield Figure(f"its targets; the whole process took {process}", process.status == 0)

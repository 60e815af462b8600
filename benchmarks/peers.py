"""resight beside other ways of fitting the same model, on the same data and cores.

The measure is the smallest bulk effective size of yearly abundance, per second of the whole
process. Ours is ``resight fit``, which also diagnoses, checks and tabulates; the peers do not.
"""

import math
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.bench import EXAMPLE, Bench
from benchmarks.fits import NO_WHALES, whales_file
from benchmarks.measuring import Figure, Process, at_least, at_most, best

WORST_RHAT = 1.05
# Some 40 means and SDs are compared; by chance alone the largest passes 4 one time in 400.
MOST_Z = 4


def jags(bench: Bench) -> Iterator[Figure]:
    """The paper preset against the paper's model in JAGS, on the example."""
    if shutil.which("jags") is None:
        yield Figure("NOT MEASURED: JAGS is not installed (apt-get install jags)", met=False)
        return
    bench.warm("paper")
    fit = bench.resight("fit", EXAMPLE, "--model", "paper", out="paper")
    job = bench.run(
        "benchmarks.jobs", "jags", bench.seed, bench.jags_seconds, bench.folder / "jags.nc"
    )
    run = job.result
    peer = replace(job, **run["cost"])  # JAGS alone, without the Python that drives it
    ours, theirs = _score(bench, "paper/fit.nc", "jags.nc", ends=False)

    yield from _described("resight", fit, ours)
    yield from _described(f"JAGS, after {run['tune']:,} to tune", peer, theirs)
    ratio = _rate(fit, ours) / _rate(peer, theirs)
    yield at_least("effective draws per second", ratio, 300, "times JAGS")
    yield Figure(
        f"EXTRAPOLATED to a JAGS run so long that starting and tuning cost nothing: "
        f"{ratio * run['sampling_seconds'] / peer.seconds:,.1f} times"
    )
    within = _rate(fit, ours, "ess_within") / _rate(peer, theirs, "ess_within")
    yield Figure(f"judging each chain alone, as if the chains agreed: {within:,.1f} times")


def pymc(bench: Bench) -> Iterator[Figure]:
    """The clustered preset against the same in plain PyMC, on the example, with warm caches."""
    bench.warm("clustered")
    fit = bench.resight("fit", EXAMPLE, "--model", "clustered", "--draws", 1000, out="default")
    (ours,) = _score(bench, "default/fit.nc")
    same = [f"--{name.replace('_', '-')}={value}" for name, value in ours["settings"].items()]
    command = "benchmarks.plain_pymc", EXAMPLE, bench.folder / "plain.nc", "--seed", bench.seed
    bench.run(*command, *same, "--draws=20", "--tune=20")  # fills its compile cache
    peer = bench.run(*command, *same)
    (theirs,) = _score(bench, "plain.nc")

    yield from _described("resight", fit, ours)
    yield from _described("plain PyMC", peer, theirs)
    yield Figure(f"plain PyMC's seconds: {peer.result}")
    ratio = _rate(fit, ours) / _rate(peer, theirs)
    yield at_least("effective draws per second", ratio, 3, "times plain PyMC")
    yield _agreement(ours, theirs)


def stan(bench: Bench) -> Iterator[Figure]:
    """The default model against the same in Stan, on the example."""
    return _stan(bench, "field", EXAMPLE, 5)


def stan_whales(bench: Bench) -> Iterator[Figure]:
    """The default model against the same in Stan, on right whales."""
    return _stan(bench, "field", table, 5) if (table := whales_file()) else iter([NO_WHALES])


def stan_time(bench: Bench) -> Iterator[Figure]:
    """The one-cluster preset time against Stan, which there needs only sufficient statistics."""
    return _stan(bench, "time", EXAMPLE, None)


def _stan(bench: Bench, model: str, data: Path, target: float | None) -> Iterator[Figure]:
    """Stan tunes as long as we do and aims at the same acceptance, and is told M and c-hat."""
    if "CMDSTAN" not in os.environ:
        yield Figure("NOT MEASURED: CmdStan is not installed (see benchmarks/stan.py)", met=False)
        return
    folder = bench.kept / "stan"
    yield Figure(f"building, if need be: {bench.run('benchmarks.stan', 'build', model, folder)}")
    bench.warm(model)
    runs = []
    for _ in range(bench.long_repeats):
        fit = bench.resight("fit", data, "--model", model, out=model)
        (ours,) = _score(bench, f"{model}/fit.nc")
        bench.run("benchmarks.jobs", "stan-data", bench.folder / model / "fit.nc", folder)
        same = bench.seed, ours["settings"]["tune"], ours["settings"]["target_accept"]
        runs.append((fit, bench.run("benchmarks.stan", "sample", model, folder, *same)))
    fit, peer = map(best, zip(*runs, strict=True))
    bench.run("benchmarks.jobs", "gather-stan", folder)
    (theirs,) = _score(bench, folder / "stan.nc")

    yield from _described("resight", fit, ours)
    yield from _described("Stan", peer, theirs)
    yield _agreement(ours, theirs)
    ratio, name = _rate(fit, ours) / _rate(peer, theirs), "effective draws per second"
    yield at_least(name, ratio, target, "times Stan") if target else Figure(f"{name}: {ratio:.2f}")
    on_cpu = ours["ess"] / fit.cpu_seconds / (theirs["ess"] / peer.cpu_seconds)
    yield Figure(f"per second of CPU: {on_cpu:.2f} times Stan")


def _agreement(ours: dict, theirs: dict) -> Figure:
    z = max(
        abs(a - b) / math.hypot(a_error, b_error)
        for (a, a_error), (b, b_error) in zip(ours["moments"], theirs["moments"], strict=True)
    )
    return at_most("largest gap in a year's mean or SD", z, MOST_Z, "Monte Carlo errors")


def _score(bench: Bench, *files: str | Path, ends: bool = True) -> list[dict]:
    job = "score" if ends else "score-inner"
    return bench.run("benchmarks.jobs", job, *(bench.folder / file for file in files)).result


def _rate(process: Process, score: dict, size: str = "ess") -> float:
    return score[size] / process.seconds


def _described(name: str, process: Process, score: dict) -> Iterator[Figure]:
    yield Figure(
        f"{name}: {score['chains']} chains of {score['draws']:,} draws kept, {process}; R-hat "
        f"{score['rhat']:.3f}, effective size {score['ess']:,.1f}, "
        f"{_rate(process, score):.3g} a second"
    )
    if not score["rhat"] <= WORST_RHAT:
        yield Figure(
            "  DID NOT CONVERGE: its effective size, and any ratio made from it, reflects how far "
            "the chains disagree more than how fast they move"
        )

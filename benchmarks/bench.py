"""What the rows of one benchmark run share: a scratch folder, caches and a log of processes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.measuring import ROOT, Figure, Process, measure

EXAMPLE = ROOT / "data" / "example" / "sightings.csv"
NOT_CONVERGED = 3  # the exit status of resight


@dataclass
class Bench:
    """Runs processes, and keeps each for the raw figures."""

    folder: Path
    seed: int
    repeats: int
    long_repeats: int
    jags_seconds: float
    against: Path | None  # another source tree
    kept: Path  # for what outlasts the run
    processes: list[Process] = field(default_factory=list)
    first_runs: dict[tuple[str, int], Process] = field(default_factory=dict)
    _warm: set[str] = field(default_factory=set)

    def run(self, module: str, *arguments: object, **options: Any) -> Process:
        self.processes.append(measure(module, *arguments, **options))
        return self.processes[-1]

    def resight(self, *arguments: object, out: str = "fit", **options: Any) -> Process:
        """A seeded command that writes into the scratch folder ``out`` and prints JSON."""
        common = "--out", self.folder / out, "--seed", self.seed, "--json"
        return self.run("resight", *arguments, *common, allowed=(0, NOT_CONVERGED), **options)

    def simulate(self, name: str) -> Path:
        """The log of one of `benchmarks.studies`, which is the same whatever the samplers' seed."""
        self.run("benchmarks.jobs", "simulate", name, self.folder / name)
        return self.folder / name / "sightings.csv"

    def warm(self, model: str = "field") -> None:
        """Fill the usual caches, by a short run that no figure counts."""
        if model not in self._warm:
            self.resight("run", "--model", model, "--draws", 50, "--tune", 50)
            self._warm.add(model)

    def caches(self, name: str) -> dict[str, str]:
        """Caches that start empty, and then hold only what this run compiled."""
        cache = self.folder / f"cache-{name}"
        return {
            "RESIGHT_CACHE": str(cache / "resight"),
            "NUMBA_CACHE_DIR": str(cache / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={cache / 'pytensor'}",
            "MPLCONFIGDIR": str(cache / "matplotlib"),
        }


def described(name: str, fit: Process) -> Figure:
    """The size, cost and diagnosis of a ``resight fit`` or ``resight run``."""
    return Figure(
        "{name}: {animals:,} animals x {occasions}, {fit}; R-hat {rhat_max:.3f}, effective size "
        "{ess_min:,.0f}, c-hat {c_hat:g}".format(name=name, fit=fit, **fit.result)
        + ("" if fit.result["converged"] else "; DID NOT CONVERGE")
    )


def converges(*fits: Process) -> Figure:
    """A fast answer counts only if it can be used."""
    return Figure("converges", all(fit.result["converged"] for fit in fits))

"""Run ``models/jstc.bug`` on capture histories, through the command line of JAGS."""

import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from resight import Histories
from resight._core.bundled import MODELS

QUANTITIES = ("abundance", "survival", "detection")
# A child's peak memory starts at its parent's, so a bare interpreter starts JAGS and measures it.
_LAUNCHER = """
import resource, subprocess
subprocess.run(["jags", "script"])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


@dataclass(frozen=True)
class JagsRun:
    """Draws from JAGS, and what they cost.

    ``posterior`` holds ``abundance`` and ``detection`` by chain, draw and occasion, and
    ``survival`` by chain, draw and interval, labelled by the occasion that ends it. Rates are
    averages over the animals alive. ``seconds`` is wall time, compiling and tuning included.
    ``peak_bytes`` adds up the peaks of as many chains as ran at once.
    """

    posterior: xr.Dataset
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def run_jags(
    histories: Histories,
    *,
    seed: int,
    draws: int,
    tune: int,
    chains: int = 2,
    cores: int = 2,
    augmentation: int = 50,
    clusters: int = 10,
) -> JagsRun:
    """Sample the paper's model, with each chain in a process of its own."""
    if shutil.which("jags") is None:
        raise SystemExit("JAGS is not installed. On Debian or Ubuntu: apt-get install jags")
    if histories.removed.any() or not histories.surveyed.all() or (histories.intervals != 1).any():
        raise ValueError("The JAGS model needs a survey in every year, and no removals.")
    data = _data(histories, augmentation, clusters)
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(cores) as pool:
        folders = [Path(scratch, f"chain{k}") for k in range(chains)]
        for folder, rng in zip(folders, np.random.default_rng(seed).spawn(chains), strict=True):
            folder.mkdir()
            shutil.copy(MODELS / "jstc.bug", folder / "model.bug")
            (folder / "data.R").write_text(_r_dump(data))
            (folder / "start.R").write_text(_r_dump(_start(data, rng)))
            (folder / "script").write_text(_script(draws, tune))
        cpu, peaks = zip(*pool.map(_run_chain, folders), strict=True)
        seconds = time.perf_counter() - started
        results = [_read_coda(folder, draws) for folder in folders]

    along = {"abundance": "occasion", "survival": "interval", "detection": "occasion"}
    posterior = xr.Dataset(
        {name: (("chain", "draw", along[name]), [r[name] for r in results]) for name in QUANTITIES},
        coords={"occasion": list(histories.labels), "interval": list(histories.labels[1:])},
    )
    return JagsRun(posterior, seconds, sum(cpu), sum(sorted(peaks)[-cores:]))


def _data(histories: Histories, augmentation: int, clusters: int) -> dict:
    """The variables that the head of the model file lists, with occasions counted from 1."""
    seen, years = histories.detections.shape
    return {
        "n": seen,
        "M": augmentation,
        "T": years,
        "C": clusters,
        "B": max(1, (seen + augmentation) // 7),
        "h": np.pad(histories.detections.astype(int), ((0, augmentation), (0, 0))),
        "first": histories.first + 1,
        "last": histories.alive_until + 1,
        "latest": np.where(histories.dead_by < 0, years, histories.dead_by),
    }


def _start(data: dict, rng: np.random.Generator) -> dict:
    """Scattered starting values, with often-seen and rarely seen animals in different clusters."""
    score = data["h"].sum(axis=1) + rng.normal(0, 1, len(data["h"]))
    return {
        ".RNG.name": "base::Mersenne-Twister",
        ".RNG.seed": int(rng.integers(1, 2**31 - 1)),
        "centre": rng.normal([0, 2, -1], 0.7),
        "spread": rng.uniform(0.3, 2, 3),
        "shift": np.zeros(3),
        "stretch": np.ones(3),
        "cluster": np.minimum(1 + (score > np.median(score)), data["C"]),
        "entry": np.r_[data["first"], np.full(data["M"], data["T"] + 1)],
    }


def _r_dump(values: dict) -> str:
    lines = []
    for name, value in values.items():
        if isinstance(value, str):
            text = f'"{value}"'
        else:
            text = f"c({', '.join(map(str, np.ravel(value, order='F')))})"
            if np.ndim(value) > 1:
                text = f"structure({text}, .Dim = c{np.shape(value)})"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def _script(draws: int, tune: int) -> str:
    commands = [
        'model in "model.bug"',
        'data in "data.R"',
        "compile, nchains(1)",
        'parameters in "start.R"',
        "initialize",
        f"update {tune}",  # JAGS adapts during the first half
        *(f"monitor {name}" for name in QUANTITIES),
        f"update {draws}",
        "coda *",
        "exit",
    ]
    return "\n".join(commands) + "\n"


def _run_chain(folder: Path) -> tuple[float, int]:
    """Run JAGS in ``folder``, and return its CPU seconds and peak bytes."""
    run = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER],
        cwd=folder,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    if not (folder / "CODAindex.txt").exists():
        raise RuntimeError(f"JAGS failed:\n{run.stdout}")
    seconds, peak = run.stdout.split()[-2:]
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024)


def _read_coda(folder: Path, draws: int) -> dict[str, np.ndarray]:
    nodes = pd.read_csv(folder / "CODAindex.txt", sep=r"\s+", header=None)[0]
    values = pd.read_csv(folder / "CODAchain1.txt", sep=r"\s+", header=None)[1]
    columns = values.to_numpy().reshape(len(nodes), draws).T
    return {name: columns[:, nodes.str.startswith(f"{name}[")] for name in QUANTITIES}

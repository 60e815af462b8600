"""Building and running a Stan peer: ``python -m benchmarks.stan build|sample NAME FOLDER ...``.

CMDSTAN names CmdStan's folder. To install it from conda-forge, and put its compiler on the path:

    micromamba create -y -p ./stan -c conda-forge cmdstan
    micromamba run -p ./stan make benchmark

This module imports only the standard library, so that it adds nothing to Stan's time.
"""

import os
import subprocess
import sys
from pathlib import Path

CHAINS, DRAWS = 4, 1000


def build(name: str, folder: Path) -> None:
    """A program that is built already, from the same source, is kept."""
    source, copy = Path(__file__).with_name(f"{name}.stan").read_text(), folder / f"{name}.stan"
    folder.mkdir(parents=True, exist_ok=True)
    if not copy.exists() or copy.read_text() != source:
        copy.write_text(source)
    command = ["make", "STAN_NO_RANGE_CHECKS=true", "STANCFLAGS=--O1", folder / name]
    subprocess.run(command, cwd=os.environ["CMDSTAN"], check=True, stdout=sys.stderr)


def sample(name: str, folder: Path, seed: str, tune: str, target_accept: str) -> None:
    """The chains start near the middle of each prior's range, where no path is needlessly long."""
    settings = (
        f"sample num_warmup={tune} num_samples={DRAWS} adapt delta={target_accept} init=0.5 "
        f"random seed={seed} data file=data.json"
    )
    chains = [
        subprocess.Popen(
            [f"./{name}", f"id={k}", *settings.split(), "output", f"file=chain-{k}.csv"],
            cwd=folder,
            stdout=subprocess.DEVNULL,
        )
        for k in range(1, CHAINS + 1)
    ]
    if any([chain.wait() for chain in chains]):  # noqa: C419 (wait for them all)
        sys.exit("A Stan chain failed.")


if __name__ == "__main__":
    job, name, folder, *rest = sys.argv[1:]
    {"build": build, "sample": sample}[job](name, Path(folder).resolve(), *rest)
    print("{}")

"""Figures beside their pass marks, and the options that the long studies share."""

import argparse
import math
from pathlib import Path

RESULTS = Path("results/validation")


class Marks:
    """Prints each figure as it is judged, and remembers whether all passed."""

    def __init__(self) -> None:
        self.missed = 0

    def judge(self, what, value, *, least=-math.inf, most=math.inf, style=".3f") -> None:
        passed = least <= value <= most
        self.missed += not passed
        bounds = {"at least": least, "at most": most}
        mark = ", ".join(f"{w} {b:{style}}" for w, b in bounds.items() if math.isfinite(b))
        print(f"{'pass' if passed else 'MISS'}  {what}: {value:{style}} ({mark})")

    def lacking(self, what) -> None:
        """A mark that was not measured has not passed."""
        self.missed += 1
        print(f"----  {what}: not run")

    @property
    def status(self) -> int:
        return int(self.missed > 0)


def study_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, help="local processes; by default one a core")
    parser.add_argument("--scheduler", help="address of a Dask scheduler")
    parser.add_argument(
        "--out",
        type=Path,
        default=RESULTS,
        help="finished fits are kept here and reused, so empty it after changing the model",
    )
    return parser


def runner_options(options: argparse.Namespace, name: str) -> dict:
    return {
        "seed": options.seed,
        "workers": options.workers,
        "scheduler": options.scheduler,
        "directory": options.out / name,
    }

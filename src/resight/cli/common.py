"""Options and output that the commands share."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from resight._core.files import to_json
from resight._core.formats import listed

Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Print every estimate and concern, not just the answer.")
]
Seed = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=0, max=2**63 - 1, help="Seed; the same seed gives the same result."
    ),
]
_RENEW = "To renew a projection use 'resight project --out', and for the report 'resight report'."


def finish(text: str, result: Any, *, as_json: bool, converged: bool = True) -> None:
    """Print ``text``, or ``result`` as JSON, and exit with status 3 if a fit did not converge."""
    encoding = sys.stdout.encoding or "utf-8"
    output = to_json(result) if as_json else text
    print(output.encode(encoding, "backslashreplace").decode(encoding))
    if not converged:
        raise typer.Exit(3)


def warn_of_stale(directory: Path, names: tuple[str, ...], remedy: str = _RENEW) -> None:
    """Name the files that a single step left describing an earlier run."""
    if left := [name for name in names if (directory / name).exists()]:
        listing = f"{directory} still holds {listed(left)} of an earlier run"
        print(f"Warning: {listing}. {remedy}", file=sys.stderr)

"""Options and output that the commands share."""

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from resight._core.files import to_json
from resight._core.formats import listed

type Command = Callable[..., None]
type Options = Mapping[str, tuple[Any, str | None, str]]  # by keyword: type, metavar and help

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


def with_options(name: str, options: Options) -> Callable[[Command], Command]:
    """Replace a command's parameter ``name`` by these options, and pass it those given."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            values = {key: arguments.pop(key) for key in options}
            command(**arguments, **{name: {k: v for k, v in values.items() if v not in (None, [])}})

        added = []
        for key, (kind, metavar, text) in options.items():
            option = typer.Option(f"--{key.replace('_', '-')}", metavar=metavar, help=text)
            typed: dict[str, Any] = {"default": None, "annotation": Annotated[kind | None, option]}
            added.append(inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, **typed))
        parameters = inspect.signature(command).parameters.values()
        own = [each for p in parameters for each in (added if p.name == name else [p])]
        vars(wrapper)["__signature__"] = inspect.Signature(own)
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return wrapper

    return decorate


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

"""The command line. Commands import the library inside their bodies, so that help is instant."""

import atexit
import gc
import sys
import warnings
from importlib import import_module

import typer

from resight._core.concerns import CALLER
from resight._core.errors import ConvergenceWarning, DataWarning, InputError, ModelWarning
from resight.cli.help import BySubject

_COMMANDS = (
    "run",
    "check",
    "fit",
    "project",
    "report",
    "compare",
    "calving",
    "siler",
    "simulate",
    "power",
)


def _build_app() -> typer.Typer:
    app = typer.Typer(
        help="From photo-identification records to abundance, survival and the risk of decline.\n\n"
        "Exit status: 0 done; 2 bad input; 3 results written, but the fit did not converge.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in _COMMANDS:
        app.command(name, cls=BySubject)(import_module(f"resight.cli.{name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit with its status."""
    if arguments is None:
        # Importing the libraries makes millions of lasting objects, and the default collector
        # spends a second searching them for garbage, and half of that again on the way out.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    with warnings.catch_warnings():
        # Results carry these warnings, and each command prints them with its output.
        for category in (DataWarning, ModelWarning, ConvergenceWarning):
            warnings.simplefilter("ignore", category)
        caller = CALLER.set("shell")
        try:
            _build_app()(args=arguments, prog_name="resight")
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        finally:
            CALLER.reset(caller)

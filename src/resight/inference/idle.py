"""Work for a core that would otherwise be idle."""

from contextlib import suppress
from importlib import import_module

_wanted: list[str] = []


def import_later(*modules: str) -> None:
    """Name modules to import while the main thread only waits for the sampler."""
    _wanted.extend(modules)


def import_wanted() -> None:
    while _wanted:
        with suppress(ImportError):  # whoever needs it will say so
            import_module(_wanted.pop(0))

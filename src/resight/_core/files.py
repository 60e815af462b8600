"""Writing files so that a failure leaves the earlier ones whole, and text stays text."""

from __future__ import annotations

import json
import math
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from resight._core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

type PathLike = str | os.PathLike[str]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def staged_directory(directory: PathLike) -> Iterator[Path]:
    """Yield an empty folder whose files move into ``directory`` together if the block succeeds."""
    target = Path(directory)
    made = [folder for folder in (target, *target.parents) if not os.path.lexists(folder)]
    try:
        target.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".resight-", dir=target))
    except OSError as error:
        raise InputError(
            f"Cannot write into {target}: {error.strerror}. Choose a folder that you can write to."
        ) from error
    try:
        yield stage
        files = sorted(stage.iterdir())
        for file in files:
            if (target / file.name).is_dir():
                raise InputError(f"Cannot write {target / file.name}: a folder has that name.")
        with _signals_deferred():
            for file in files:
                file.replace(target / file.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for folder in made:  # a failure leaves no empty folder behind
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` if the block succeeds."""
    target = Path(path)
    with staged_directory(target.parent) as stage:
        yield stage / target.name


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C and termination back until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)


def write_text(text: str, path: PathLike) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def guard_cell(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of ``table`` atomically, with text guarded against spreadsheets."""
    guarded = table.rename(columns=guard_cell)
    for column in guarded.select_dtypes(exclude=["number", "bool", "datetime"]):
        guarded[column] = guarded[column].map(guard_cell)
    with atomic_path(path) as temporary:
        guarded.to_csv(temporary, index=False, lineterminator="\n")


def to_json(value: Any) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN and infinities become null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value

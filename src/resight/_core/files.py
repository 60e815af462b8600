"""Writing files so that a failure leaves the earlier ones whole, and text stays text."""

from __future__ import annotations

import errno
import io
import json
import math
import os
import secrets
import shutil
import signal
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from resight._core.errors import InputError, WriteError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

type PathLike = str | os.PathLike[str]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_CHUNK = 2**20  # numbers that are compressed together
_STAGE = ".resight-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ENDINGS = [s for s in signal.Signals if s.name in ("SIGTERM", "SIGHUP", "SIGBREAK")]


class Saveable(Protocol):
    def save(self, path: PathLike) -> object: ...


@contextmanager
def staged_directory(
    directory: PathLike,
    *,
    replacing: Iterable[str] = (),
    removing: Iterable[str] = (),
    finished: Mapping[str, Saveable] | None = None,
) -> Iterator[Path]:
    """Yield an empty folder whose files all move into ``directory`` if the block succeeds, or none.

    ``replacing`` has the names, or patterns, of the files to come: one that cannot be replaced is
    refused before the block begins. The files named in ``removing`` go when the new ones come.
    The block puts each fit that it makes into ``finished``, by its file's name; whatever fails
    afterwards, those are saved somewhere, and the message says where.
    """
    with _unwinding_when_ended():
        try:
            with _staged(Path(directory), list(replacing), list(removing)) as stage:
                yield stage
        except BaseException as error:
            if not finished:
                raise
            fate = _rescue(finished, Path(directory))
            if isinstance(error, InputError):
                raise InputError(f"{error} {fate}") from error
            print(fate, file=sys.stderr, flush=True)
            raise


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` if the block succeeds."""
    target = Path(path)
    with staged_directory(target.parent) as stage:
        yield stage / target.name


@contextmanager
def _staged(target: Path, replacing: list[str], removing: list[str]) -> Iterator[Path]:
    made = [folder for folder in (target, *target.parents) if not os.path.lexists(folder)]
    # Not mkdtemp: on Windows its folder is private, and files stay so when they move out of it.
    stage = target / f"{_STAGE}{secrets.token_hex(4)}"
    try:
        try:
            target.mkdir(parents=True, exist_ok=True)
            stage.mkdir()
        except OSError as error:
            raise _unwritable(target, error) from error
        if replacing:
            (stage / "room").write_bytes(bytes(4096))  # a full disk may still take a folder
            (stage / "room").unlink()
            earlier = [file for name in replacing + removing for file in target.glob(name)]
            _exchange(stage, earlier, trial=True)
        yield stage
        _exchange(stage, [target / name for name in removing])
    except OSError as error:
        ours = error.errno in _NO_ROOM or stage.name in str(error.filename)
        if isinstance(error, WriteError) or not ours:
            raise
        raise _unwritable(target, error) from error
    finally:
        _remove(stage)
        for folder in made:  # a failure leaves no empty folder behind
            with suppress(OSError):
                folder.rmdir()


def _exchange(stage: Path, leaving: list[Path], *, trial: bool = False) -> None:
    """Move the old files aside and the new ones in. Undo it if any move fails, or as a trial."""
    moves = [(file, stage.parent / file.name) for file in sorted(stage.iterdir())]
    old = sorted(filter(os.path.lexists, {*leaving, *(place for _, place in moves)}))
    for file in old:
        if file.is_dir():
            raise WriteError(f"Cannot write {_shown(file)}: a folder has that name.")
    if len(moves) <= 1 and not leaving:  # one step, so that a reader never finds the file missing
        for source, place in moves:
            _move(source, place)
        return

    aside = stage.with_name(f"{stage.name}-earlier")
    done = []
    with _signals_deferred():
        aside.mkdir()
        undo = True
        try:
            for source, place in [(file, aside / file.name) for file in old] + moves:
                _move(source, place)
                done.append((source, place))
            undo = trial
        finally:
            try:
                for source, place in reversed(done if undo else []):
                    _move(place, source)
            except WriteError as error:
                raise WriteError(
                    f"{error} Earlier files that are missing are in {aside}."
                ) from None
            _remove(aside)


def _move(source: Path, place: Path) -> None:
    for wait in (0.05, 0.2, 0.5, None):  # a virus scanner may hold a new file for a moment
        try:
            source.replace(place)
            return
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise _unwritable(place.parent, error) from error
            if wait is None or not isinstance(error, PermissionError):
                raise WriteError(
                    f"Cannot replace {_shown(place)}: {_reason(error)}. If it is open in another "
                    "program, such as Excel, close it; or choose another folder."
                ) from error
            time.sleep(wait)


def _remove(folder: Path) -> None:
    def again(remove: Callable[..., Any], path: str, _: BaseException) -> None:
        if os.name == "nt":  # which deletes no file that is marked read-only
            with suppress(OSError):
                Path(path).chmod(stat.S_IWRITE)
                remove(path)

    shutil.rmtree(folder, onexc=again)


def _shown(path: Path) -> Path:
    """The path that the user knows."""
    return Path(*(part for part in path.parts if not part.startswith(_STAGE)))


def _reason(error: OSError) -> str:
    return (error.strerror or str(error)).rstrip(".")


def _unwritable(folder: Path, error: OSError) -> WriteError:
    room = error.errno in _NO_ROOM
    remedy = "Make room, or choose another folder" if room else "Choose one that you can write to"
    return WriteError(f"Cannot write into the folder {_shown(folder)}: {_reason(error)}. {remedy}.")


def _rescue(finished: Mapping[str, Saveable], directory: Path) -> str:
    """Save fits in the first place that has room, and say where."""
    from platformdirs import user_data_path

    name = f"kept-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    places = (lambda: directory, lambda: user_data_path("resight"), tempfile.gettempdir)
    for place in places:
        with suppress(OSError, RuntimeError):  # the latter, if there is no home folder
            folder = Path(place(), name)
            with staged_directory(folder) as stage:
                for file, fit in finished.items():
                    fit.save(stage / file)
            return (
                f"The fit is kept in {folder}, which 'resight project' and 'resight report' take."
            )
    return "The fit could not be kept, in your home folder or the temporary one either."


class _Ended(KeyboardInterrupt):
    """The process was told to end."""


@contextmanager
def _handling(numbers: Iterable[int], *, interrupt: bool) -> Iterator[None]:
    """Catch these signals during the block, and let them take their course after it."""
    received: list[int] = []

    def catch(number: int, _: object) -> None:
        received.append(number)
        if interrupt and len(received) == 1:
            raise _Ended

    main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, catch) for number in numbers if main}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)


def _unwinding_when_ended() -> Any:
    """Clean up as after Ctrl-C, before a signal that would end the process at once does so."""
    return _handling([s for s in _ENDINGS if signal.getsignal(s) is signal.SIG_DFL], interrupt=True)


def _signals_deferred() -> Any:
    """Hold Ctrl-C and termination back. A handler of None is a host program's, such as R's."""
    ours = [s for s in (signal.SIGINT, *_ENDINGS) if signal.getsignal(s) is not None]
    return _handling(ours, interrupt=False)


def write_bytes(data: bytes | memoryview, path: PathLike) -> None:
    """Write atomically. Libraries that write to memory first cannot trip over a full disk."""
    # Python 3.12 can crash when it collects a traceback that holds an open view of a BytesIO.
    view = data if isinstance(data, memoryview) else memoryview(data)
    with view, atomic_path(path) as temporary, temporary.open("wb") as file:
        file.write(view)  # Path.write_bytes would open another


def write_text(text: str, path: PathLike) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    """Write a tree of draws atomically, as one compressed netCDF file."""

    def packing(variable: xr.Variable) -> dict[str, object]:
        chunks = list(variable.shape)
        if variable.dims[:2] == ("chain", "draw"):
            chunks[:2] = 1, min(max(_CHUNK // math.prod(chunks[2:]), 1), chunks[1])
        # Without checksums, a damaged stretch of numbers would be read as other numbers.
        return {
            "fletcher32": True,
            "zlib": True,
            "shuffle": True,
            "complevel": 1,
            "chunksizes": tuple(chunks),
        }

    encoding = {
        node.path: {
            name: packing(variable)
            for name, variable in node.dataset.variables.items()
            if variable.dtype.kind in "biuf" and variable.ndim and variable.size
        }
        for node in tree.subtree
    }
    write_bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding), path)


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


def write_workbook(tables: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """Write an Excel workbook atomically, with a sheet for each table. Text stays text."""
    from xlsxwriter import Workbook

    with Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        text = book.add_format({"quote_prefix": True})  # no formula or number, even once edited
        for name, table in tables.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for k, (title, column) in enumerate(table.items()):
                values = [str(title), *column.astype(object).where(column.notna(), "")]
                for row, value in enumerate(values):
                    if isinstance(value, Real) and math.isfinite(value):
                        sheet.write(row, k, value)
                    elif value != "":
                        sheet.write_string(row, k, str(value), text)
                sheet.set_column(k, k, min(max(len(str(value)) for value in values) + 2, 40))
    write_bytes(content.getvalue(), path)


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

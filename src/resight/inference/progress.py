"""One progress bar on standard error, for all the stages of a fit."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn


class Reporter:
    """Shows the current stage. In a log file, where no bar can move, it prints a line for each."""

    def __init__(self, bar: Progress | None) -> None:
        self._bar, self._lock = bar, threading.Lock()

    def stage(self, title: str, steps: int | None = None) -> None:
        if self._bar is None:
            return
        if self._bar.disable:
            self._bar.console.print(f"{title}...", markup=False, highlight=False)
        with self._lock:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(title, total=steps)

    def note(self, text: str) -> None:
        if self._bar is not None:
            self._bar.console.print(f"{text}.", markup=False, highlight=False)

    def advance(self, steps: int) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.advance(self._bar.task_ids[0], steps)


SILENT = Reporter(None)


@contextmanager
def reporting(show: bool) -> Iterator[Reporter]:
    if not show:
        yield SILENT
        return
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    live = console.is_terminal or console.is_jupyter
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        yield Reporter(bar)

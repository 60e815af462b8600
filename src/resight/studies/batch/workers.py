"""Where tasks run: in local processes, or on the workers of a Dask scheduler."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any

from resight._core.errors import ConvergenceWarning, DataWarning, InputError, ModelWarning
from resight.studies.batch.store import encode

_ATTEMPTS = 2
_CONNECT_SECONDS = 10
_WATCH_SECONDS = 5
_NO_WORKERS = "has no workers. Waiting: start one with 'dask worker', or stop with Ctrl-C."
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# PyTensor cannot compile in two threads at once, and a Dask worker may have many.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    name: str
    function: Callable[[Any, int], Mapping[str, Any]]
    task: Any
    seed: int


@dataclass(frozen=True)
class Reply:
    name: str
    payload: bytes | None = None
    error: str | None = None
    crashed: bool = False


def execute(job: Job) -> Reply:
    """Run one job, in a worker."""
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        for category in (DataWarning, ModelWarning, ConvergenceWarning):
            warnings.simplefilter("ignore", category)  # results carry these
        try:
            return Reply(job.name, encode(job.function(job.task, job.seed)))
        except Exception as error:
            return _failure(job.name, error)


def _failure(name: str, error: BaseException, *, crashed: bool = False) -> Reply:
    return Reply(name, error=f"{type(error).__name__}: {error}", crashed=crashed)


def run_locally(jobs: Sequence[Job], workers: int | None) -> Generator[Reply]:
    """Yield replies as they come.

    ``concurrent.futures`` gives up its whole pool when one process dies, and cannot say whose task
    did it. Here each worker has its own pipe, so only that task is affected.
    """
    waiting, attempts = deque(jobs), Counter[str]()
    idle = [_Worker(jobs[0]) for _ in range(min(workers or _cores(), len(jobs)))]
    started = list(idle)
    busy: dict[Any, tuple[_Worker, Job]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                worker, job = idle.pop(), waiting.popleft()
                attempts[job.name] += 1
                busy[worker.pipe] = worker, job
                with suppress(ConnectionError):  # a dead worker shows below, as a closed pipe
                    worker.pipe.send(job)
            for pipe in wait(list(busy)):
                worker, job = busy.pop(pipe)
                try:
                    reply = worker.pipe.recv()
                except (EOFError, OSError):
                    reply = Reply(job.name, error=_obituary(worker.stop()), crashed=True)
                    started.append(worker := _Worker(job))
                idle.append(worker)
                if reply.crashed and attempts[job.name] < _ATTEMPTS:
                    waiting.append(job)
                else:
                    yield reply
    finally:
        for worker, _ in busy.values():
            worker.process.kill()
        for worker in started:
            worker.stop()


def _obituary(code: int | None) -> str:
    return f"Its worker died {_ATTEMPTS} times (exit code {code}), perhaps for lack of memory."


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    def __init__(self, sample: Job) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,))
        with _worker_environment(needs_main=b"__main__" in pickle.dumps(sample)):
            self.process.start()
        far_end.close()

    def stop(self) -> int | None:
        self.pipe.close()
        self.process.join(timeout=10)
        self.process.kill()
        self.process.join()
        return self.process.exitcode


@contextmanager
def _worker_environment(*, needs_main: bool) -> Iterator[None]:
    """What a new process inherits: one thread each, and the caller's script only if it must.

    A spawned process runs the main script again, which is fatal to any script that lacks an
    ``if __name__ == "__main__"`` guard, as most analysis scripts do.
    """
    main = sys.modules["__main__"]
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    if not needs_main:
        sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in unset:
            del os.environ[name]


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    os.dup2(2, 1)  # standard output belongs to the parent's result
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(execute(pipe.recv()))


def run_on_dask(jobs: Sequence[Job], scheduler: str) -> Generator[Reply]:
    """Yield replies as they come. Dask itself moves the tasks of a lost worker to another.

    It also holds each death against every task that was assigned to the worker, running or not. So
    a task that Dask gives up on is run again alone, and has crashed only if it is given up again.
    """
    try:
        from distributed import Client, KilledWorker, as_completed
        from distributed.protocol.pickle import dumps
    except ImportError:
        raise InputError(
            "Using a scheduler needs Dask. In resight's folder, run: pip install '.[dask]'"
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler}: {str(error).rstrip('.')}. "
            "Check that it is running, and give the address that it printed (tcp://HOST:PORT)."
        ) from None

    def replies(batch: Sequence[Job]) -> Iterator[tuple[Job, Reply]]:
        # Dask takes dataclasses apart in search of its own objects; bytes it leaves alone.
        sent = {client.submit(_execute_pickled, dumps(job), pure=False): job for job in batch}
        for future in as_completed(list(sent), loop=client.loop):
            job = sent.pop(future)
            try:
                reply = future.result()
            except Exception as error:
                reply = _failure(job.name, error, crashed=isinstance(error, KilledWorker))
            future.release()
            yield job, reply

    with client, _watching_workers(client, scheduler):
        suspects = []
        for job, reply in replies(jobs):
            if reply.crashed and len(jobs) > 1:
                suspects.append(job)
            else:
                yield reply
        for job in suspects:
            yield from (reply for _, reply in replies([job]))


@contextmanager
def _watching_workers(client: Any, scheduler: str) -> Iterator[None]:
    """Say on standard error when the scheduler has no workers, and when it has some again."""
    finished = threading.Event()

    def watch() -> None:
        had_workers = True
        # A scheduler that has gone shows in the replies.
        with suppress(Exception):
            while not finished.wait(_WATCH_SECONDS):
                if (has_workers := bool(client.nthreads())) != had_workers:
                    news = "has workers again." if has_workers else _NO_WORKERS
                    print(f"The Dask scheduler at {scheduler} {news}", file=sys.stderr, flush=True)
                had_workers = has_workers

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _execute_pickled(job: bytes) -> Reply:
    return execute(pickle.loads(job))

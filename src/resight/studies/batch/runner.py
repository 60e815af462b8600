"""The one way of running many fits: power studies, calibration and refits all come through here."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from resight._core.arguments import whole
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.seeds import derive_seed, resolve_seed
from resight.studies.batch.store import Recogniser, Store, decode
from resight.studies.batch.workers import Job, Reply, run_locally, run_on_dask

STATUSES = ("converged", "unconverged", "failed", "crashed")


@dataclass(frozen=True)
class Outcome:
    """What became of one task. ``result`` is None, and ``error`` says why, if it gave nothing."""

    seed: int
    status: str
    result: dict[str, Any] | None
    error: str | None
    resumed: bool


@dataclass(frozen=True)
class Batch:
    """The outcome of every task, by name and in the order given."""

    seed: int
    outcomes: dict[str, Outcome]

    @property
    def results(self) -> dict[str, dict[str, Any]]:
        """The results of the tasks that finished, converged or not."""
        return {name: o.result for name, o in self.outcomes.items() if o.result is not None}

    @property
    def errors(self) -> dict[str, str]:
        return {name: o.error for name, o in self.outcomes.items() if o.error is not None}

    @property
    def counts(self) -> dict[str, int]:
        counted = Counter(outcome.status for outcome in self.outcomes.values())
        return {status: counted[status] for status in STATUSES}


def run_tasks[T](
    function: Callable[[T, int], Mapping[str, Any]],
    tasks: Mapping[str, T],
    *,
    seed: int | None = None,
    directory: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    recognise: Recogniser | None = None,
) -> Batch:
    """Call ``function(task, task_seed)`` for every task, in other processes.

    Workers last for the whole batch, so each imports and compiles once. No task is dropped: one
    that raises is ``failed``, one that takes down its worker repeatedly is ``crashed``, and one
    whose result has a false ``"converged"`` is ``unconverged``.

    Parameters
    ----------
    function
        A module-level function, or a ``functools.partial`` of one. It should use one core, and
        return a dictionary whose values are NumPy arrays or plain JSON values (NaN is allowed).
    tasks
        Picklable arguments by name. Put every setting in them or in the partial: those are what a
        resumed study compares. It cannot see that the function's code has changed.
    seed
        With a task's name, this alone sets ``task_seed``. By default the seed of ``directory``, or
        a new one.
    directory
        Keeps each result as it arrives. A later call runs only the tasks without one, new tasks
        included, and refuses the folder if the function, the seed or a kept task differs. Only
        this process touches it, so workers need no shared disk.
    workers
        The number of local processes; by default one for each core.
    scheduler
        The address of a Dask scheduler, to use its workers instead.
    progress
        Show a progress bar on standard error, if that is a terminal or a notebook.
    recognise
        Given a name and a result kept in a folder of an earlier format, says whether it is that
        task's. It serves for tasks whose digest has changed since.

    Examples
    --------
    ::

        def one_fit(options, seed):
            study = resight.simulate(seed=seed, **options)
            fit = resight.fit(study.histories, seed=seed + 1, cores=1, progress=False)
            return {"converged": fit.diagnose().converged, "n": fit.abundance()["median"].values}

        tasks = {f"set {k}": {"years": 10} for k in range(50)}
        batch = run_tasks(one_fit, tasks, seed=1, directory="results/coverage")
        batch.counts, batch.results["set 0"]["n"], batch.errors
    """
    workers = None if workers is None else whole("'workers'", workers, 1)
    if workers is not None and scheduler is not None:
        raise InputError("Give 'workers' or 'scheduler', not both: a cluster has its own workers.")
    store = None if directory is None else Store(directory, function, tasks, seed)
    seed = resolve_seed(seed) if store is None else store.seed
    jobs = [Job(name, function, task, derive_seed(seed, name)) for name, task in tasks.items()]
    seeds = {job.name: job.seed for job in jobs}

    kept = {} if store is None else store.read(recognise)
    outcomes = {name: _outcome(Reply(name, kept[name]), seeds[name], True) for name in kept}
    if waiting := [job for job in jobs if job.name not in kept]:
        local = scheduler is None
        replies = run_locally(waiting, workers) if local else run_on_dask(waiting, str(scheduler))
        with closing(replies), _progress_bar(progress) as bar:
            row = bar.add_task("Fitting", total=len(jobs), completed=len(kept))
            for reply in replies:
                if store is not None and reply.payload is not None:
                    store.write(reply.name, reply.payload)
                outcomes[reply.name] = _outcome(reply, seeds[reply.name], False)
                bar.advance(row)
    return Batch(seed, {name: outcomes[name] for name in tasks})


def _outcome(reply: Reply, seed: int, resumed: bool) -> Outcome:
    if reply.payload is None:
        return Outcome(seed, "crashed" if reply.crashed else "failed", None, reply.error, resumed)
    result = decode(reply.payload)
    status = "converged" if result.get("converged", True) else "unconverged"
    return Outcome(seed, status, result, None, resumed)


def _progress_bar(wanted: bool) -> Progress:
    console = Console(stderr=True)
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        speed_estimate_period=3600,
        disable=not (wanted and (console.is_terminal or console.is_jupyter)),
    )

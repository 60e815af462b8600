import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import resight
from resight import InputError
from resight._core.seeds import derive_seed
from resight.studies.batch import workers
from resight.studies.batch.runner import run_tasks
from resight.studies.batch.store import fingerprint
from tests.studies.tasks import die_once, draw, hang_once

ROOT = Path(__file__).parents[3]
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])}
TASKS = {f"set {k}": k for k in range(6)}


def assert_follow_the_seed(batch, names, seed):
    assert list(batch.results) == list(names)
    for name, result in batch.results.items():
        expected = np.random.default_rng(derive_seed(seed, name)).random(3)
        np.testing.assert_array_equal(result["values"], expected)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("count", [1, 2])
def test_results_depend_on_the_seed_alone_and_workers_are_reused(count):
    batch = run_tasks(draw, TASKS, seed=3, workers=count)
    assert_follow_the_seed(batch, TASKS, 3)
    assert len({result["values"][0] for result in batch.results.values()}) == len(TASKS)
    pids = {result["pid"] for result in batch.results.values()}
    assert len(pids) == count
    assert os.getpid() not in pids


def test_every_task_is_accounted_for_and_only_finished_ones_are_kept(tmp_path):
    tasks = {name: name for name in ("fine", "raise", "die", "stuck", "after")}
    batch = run_tasks(draw, tasks, seed=1, workers=1, directory=tmp_path)
    assert batch.counts == {"converged": 2, "unconverged": 1, "failed": 1, "crashed": 1}
    assert batch.errors["raise"] == "ValueError: no good"
    assert "exit code 7" in batch.errors["die"]
    assert_follow_the_seed(batch, ["fine", "stuck", "after"], 1)
    assert np.isnan(batch.results["fine"]["nested"]["missing"])
    assert len(list((tmp_path / "finished").iterdir())) == 3


def test_a_task_gets_a_second_worker(tmp_path):
    assert_follow_the_seed(run_tasks(die_once, {"a": tmp_path / "marker"}, seed=1), ["a"], 1)


def test_a_study_grows_keeps_its_seed_and_mends_a_damaged_result(tmp_path):
    first = run_tasks(draw, {"set 0": 0, "set 1": 1}, directory=tmp_path, workers=1)
    next((tmp_path / "finished").glob(f"{fingerprint('set 1')}-*")).write_bytes(b"PK")
    second = run_tasks(draw, TASKS, directory=tmp_path, workers=1)
    assert [name for name, outcome in second.outcomes.items() if outcome.resumed] == ["set 0"]
    assert second.results["set 0"]["pid"] == first.results["set 0"]["pid"]
    assert_follow_the_seed(second, TASKS, first.seed)


def test_an_interrupted_script_without_a_main_guard_resumes(tmp_path):
    marker, folder = tmp_path / "marker", tmp_path / "study"
    tasks = {"a": None, "b": str(marker), "c": None}
    script = tmp_path / "script.py"
    script.write_text(
        "import signal\n"
        "from resight.studies.batch.runner import run_tasks\n"
        "from tests.studies.tasks import hang_once\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"run_tasks(hang_once, {tasks!r}, seed=5, workers=1, directory={str(folder)!r})\n"
    )
    with subprocess.Popen([sys.executable, script], env=ENVIRONMENT, stderr=subprocess.PIPE) as run:
        wait_for(marker.exists)
        run.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in run.communicate(timeout=60)[1]
    assert not Path("/proc", marker.read_text()).exists()

    batch = run_tasks(hang_once, tasks, directory=folder, workers=1)
    assert [outcome.resumed for outcome in batch.outcomes.values()] == [True, False, False]
    assert_follow_the_seed(batch, tasks, 5)


@pytest.fixture
def frozen(tmp_path, monkeypatch):
    """A folder of format version 1, from run_tasks(draw, {"set 0": 0}, seed=1)."""
    monkeypatch.setattr(resight, "__version__", "9.0.0")
    return shutil.copytree(Path(__file__).parents[1] / "study-v1", tmp_path / "study")


def test_format_version_3_resumes_in_the_version_that_made_it(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parents[1] / "study-v3", tmp_path / "study")
    monkeypatch.setattr(resight, "__version__", "0.2.0")
    assert run_tasks(draw, {"set 0": 0}, directory=folder).outcomes["set 0"].resumed
    monkeypatch.setattr(resight, "__version__", "9.0.0")
    with pytest.raises(InputError, match=r"version 0\.2\.0, not 9"):
        run_tasks(draw, {"set 0": 0}, directory=folder)


def test_format_version_1_resumes(frozen):
    batch = run_tasks(draw, {"set 0": 0}, directory=frozen)
    assert batch.outcomes["set 0"].resumed
    assert_follow_the_seed(batch, ["set 0"], 1)


@pytest.mark.parametrize(
    ("function", "task", "seed", "message"),
    [
        (draw, 0, 2, "seed 1, not 2"),
        (draw, 1, 1, "result for 'set 0' made with other data or settings"),
        (die_once, 0, 1, "other settings"),
        (partial(draw, option=1), 0, 1, "other settings"),
    ],
)
def test_a_folder_of_other_settings_is_refused(frozen, function, task, seed, message):
    with pytest.raises(InputError, match=message):
        run_tasks(function, {"set 0": task}, seed=seed, directory=frozen)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 4}, "format version 4"), ({"resight_version": "0"}, "resight version 0,")],
)
def test_a_folder_of_another_version_is_refused(frozen, change, message):
    manifest = frozen / "study.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(InputError, match=message):
        run_tasks(draw, {"set 0": 0}, directory=frozen)


def test_someone_elses_file_is_left_alone(tmp_path):
    (tmp_path / "study.json").write_text("[1]")
    with pytest.raises(InputError, match="does not describe a resight study"):
        run_tasks(draw, TASKS, directory=tmp_path)
    assert (tmp_path / "study.json").read_text() == "[1]"


def test_fingerprints_follow_contents():
    first, again, other = (resight.simulate(seed=seed).histories for seed in (1, 1, 2))
    assert fingerprint(first) == fingerprint(again) != fingerprint(other)


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"workers": 1, "scheduler": "unused"}, {"seed": -1}]
)
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        run_tasks(draw, TASKS, **options)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            run_tasks(draw, TASKS, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.fixture
def cluster(tmp_path):
    """The address of a real scheduler on loopback, and a function that starts a worker for it."""
    file = tmp_path / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path]
    processes = []

    def start(role=worker):
        command = [sys.executable, "-m", "dask", *role, *common, "--scheduler-file", file]
        processes.append(subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        start(["scheduler", "--port", "0"])
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"], start
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_on_dask_only_the_task_that_kills_its_workers_is_counted_as_crashed(
    cluster, monkeypatch, capsys
):
    address, start_worker = cluster
    monkeypatch.setattr(workers, "_WATCH_SECONDS", 0.1)
    tasks = TASKS | {"set 0": "die"}
    with ThreadPoolExecutor() as background:
        running = background.submit(run_tasks, draw, tasks, seed=3, scheduler=address)
        wait_for(lambda: "has no workers" in capsys.readouterr().err)
        while not running.done():
            worker = start_worker()
            wait_for(lambda worker=worker: worker.poll() is not None or running.done())
    batch = running.result()
    assert batch.counts == {"converged": 5, "unconverged": 0, "failed": 0, "crashed": 1}
    assert_follow_the_seed(batch, [name for name in TASKS if name != "set 0"], 3)


def test_dask_finishes_when_a_worker_is_stopped_part_way(cluster, tmp_path):
    address, start_worker = cluster
    by_id = {worker.pid: worker for worker in (start_worker(), start_worker())}
    marker = tmp_path / "marker"
    tasks = dict.fromkeys(TASKS) | {"set 3": str(marker)}
    with ThreadPoolExecutor() as background:
        running = background.submit(
            run_tasks, hang_once, tasks, seed=3, scheduler=address, directory=tmp_path / "study"
        )
        wait_for(lambda: marker.exists() or running.done())
        by_id.pop(int(marker.read_text())).kill()
        batch = running.result(timeout=120)
    assert_follow_the_seed(batch, tasks, 3)
    assert [batch.results["set 3"]["pid"]] == list(by_id)

    resumed = run_tasks(hang_once, tasks, directory=tmp_path / "study", workers=1)
    assert all(outcome.resumed for outcome in resumed.outcomes.values())
    failing = run_tasks(draw, {"a": "raise", "b": "stuck"}, seed=1, scheduler=address)
    assert failing.counts == {"converged": 0, "unconverged": 1, "failed": 1, "crashed": 0}

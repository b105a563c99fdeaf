"""Studies survive killed workers and drivers, resume only their own work, and run on Dask."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import dask
import pandas as pd
import psutil
import pytest
from conftest import sends_signals
from distributed import Client, LocalCluster

import tagbayes as tb
from tagbayes.data.dates import ONE_DAY
from tagbayes.studies.checkpoints import digest
from tagbayes.studies.workers import Failure, Task, seed_for

pytestmark = pytest.mark.slow


def square(number, folder=None):
    """Kill the worker: the first time for 3, and every time for 5."""
    if folder and (number == 5 or (number == 3 and not Path(folder, "died").exists())):
        Path(folder, "died" * (number == 3) or "poison").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2 / (number != 4)


def squares(*more):
    return [Task(f"task {k}", square, (k, *more)) for k in range(7)]


@sends_signals
def test_a_killed_worker_loses_nothing_and_failures_are_named(tmp_path):
    results = tb.Workers(2, progress=False).run("", squares(str(tmp_path)))
    assert (tmp_path / "died").exists()
    assert [r for r in results if not isinstance(r, Failure)] == [0, 1, 4, 9, 36]
    assert str(results[4]) == "task 4: ZeroDivisionError: division by zero"
    assert "its worker died" in results[5].reason


def test_a_damaged_checkpoint_is_done_again(tmp_path):
    workers = tb.Workers(1, checkpoints=tmp_path, progress=False)
    first = workers.run("", squares())
    assert len(list(tmp_path.iterdir())) == 6
    next(tmp_path.iterdir()).write_text('{"half')
    assert workers.run("", squares()) == first


def test_any_change_of_data_or_settings_changes_the_digest(small_model):
    tags = small_model.data
    later = tags.returns.copy()
    later.loc[0, ["first_day", "last_day"]] += pd.Timedelta(days=1)
    others = [
        small_model.replace(horizon=7),
        small_model.replace(priors={"K": 0.81}),
        small_model.replace(data=replace(tags, returns=later)),
        small_model.replace(data=replace(tags, study_end=tags.study_end - ONE_DAY)),
        small_model.replace(data=replace(tags, adjusted=True)),
        small_model.replace(data=tags.split(A="2000-04")),
    ]
    assert len({digest(model) for model in [small_model, *others]}) == len(others) + 1
    assert digest(small_model.replace()) == digest(small_model)


ANALYSIS = """
[data]
file = "fish.csv"
[model]
horizon = 6
mixing = 0
[priors]
reporting = { mean = 0.7, sd = 0.05 }
[simulate]
M = 0.8
F = 0.7
overdispersion = 0.5
event_sd = 0.1
event_period_sd = 0.1
[power]
replicates = 3
change = 1.5
"""


def command(folder, out, *flags):
    return [
        sys.executable,
        "-m",
        "tagbayes",
        "power",
        folder / "a.toml",
        "--out",
        folder / out,
        *flags,
    ]


def children(process):
    listed = subprocess.run(["ps", "-e", "-o", "pid=,ppid=,args="], capture_output=True, text=True)
    rows = [line.split(None, 2) for line in listed.stdout.splitlines()]
    return [
        int(pid)
        for pid, parent, args in rows
        if int(parent) == process.pid and "popen_loky" in args
    ]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@sends_signals
def test_a_study_gives_the_same_results_however_it_is_run(fish, tmp_path):
    """Once with a worker and then the driver killed, with no seed given; once on a cluster.

    The study chooses its own seed, so nothing here may rest on what its replicates find.
    """
    fish.to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "a.toml").write_text(ANALYSIS)
    kept = tmp_path / "killed/.checkpoints"
    with subprocess.Popen(command(tmp_path, "killed", "--workers", "2")) as driver:
        wait_for(lambda: len(list(kept.glob("*.json"))) >= 2)
        os.kill(children(driver)[0], signal.SIGKILL)
        wait_for(lambda: len(list(kept.glob("*.json"))) >= 3)
        driver.kill()
    assert not (tmp_path / "killed/power.csv").exists()
    resumed = subprocess.run(
        command(tmp_path, "killed", "--workers", "1"), capture_output=True, text=True
    )
    assert resumed.returncode in (0, 3), resumed.stderr
    assert "of 6 are already done" in resumed.stderr

    seed = (kept / "seed.json").read_text()
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster) as client,
    ):
        flags = "--scheduler", cluster.scheduler_address, "--seed", seed
        done = subprocess.run(command(tmp_path, "cluster", *flags), capture_output=True, text=True)
        assert done.returncode == resumed.returncode, done.stderr
        results = tb.Workers(client=client, progress=False).run("", squares())
        assert results[:4] == [0, 1, 4, 9] and isinstance(results[4], Failure)
    for name in ("replicates.csv", "precision.csv", "power.csv"):
        ours, theirs = (pd.read_csv(tmp_path / out / name) for out in ("killed", "cluster"))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert (ours["replicates"] + ours["failed"]).tolist() == [3, 3]
    changes = pd.read_csv(tmp_path / "cluster/replicates.csv")["estimated_change"].dropna()
    assert len(changes) == ours["replicates"].sum() and changes.is_unique


@sends_signals
def test_a_cluster_blames_only_the_task_that_was_running(tmp_path):
    def work(number, folder):
        if number in (0, 1):
            with Path(folder, str(number)).open("a") as deaths:
                deaths.write("x")
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    tasks = [Task(f"task {k}", work, (k, str(tmp_path))) for k in range(6)]
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with (
        # Or the cluster would give up on a worker that is down again 15 s after its first death.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=1, threads_per_worker=4, **local) as cluster,
        Client(cluster) as client,
    ):
        results = tb.Workers(client=client, progress=False).run("", tasks)
    assert results[2:] == [2, 3, 4, 5]
    assert all("its worker died" in failure.reason for failure in results[:2])
    assert [(tmp_path / name).read_text() for name in "01"] == ["xx", "xx"]


def test_a_cluster_without_workers_says_that_it_is_waiting(monkeypatch):
    monkeypatch.setattr("tagbayes.studies.cluster._CONNECT_SECONDS", 0.1)
    said, local = [], {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=0, protocol="tcp", **local) as cluster, Client(cluster) as client:

        def say(_, line):
            said.append(line)
            cluster.scale(int(any("no workers" in each for each in said)))

        monkeypatch.setattr("tagbayes.inference.progress.Reporter.say", say)
        assert tb.Workers(client=client).run("", [Task("one", seed_for, (1,))]) == [seed_for(1)]
    assert sum("no workers" in line for line in said) == 1


@sends_signals
def test_a_comparison_shows_its_progress_and_stops_quietly(tmp_path):
    analysis = Path(__file__).parents[1] / "cases/compare-no-progress/analysis.toml"
    words = [sys.executable, "-m", "tagbayes", "compare", analysis, "--out", tmp_path]
    with subprocess.Popen([*words, "--workers", "2"], stderr=subprocess.PIPE, text=True) as driver:
        first = next(line for line in driver.stderr if ": Compiling" in line)
        driver.terminate()
        rest = driver.stderr.read()
    assert first.startswith(("  shared: ", "  varying: "))
    assert "Stopped" in rest and "leaked" not in rest and "Traceback" not in rest


SCRIPT = """
import signal, sys, time
from pathlib import Path
import tagbayes as tb
from tagbayes.studies.workers import Task

def stay(path):
    Path(path).touch()
    time.sleep(600)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
try:
    tb.Workers(2).run("", [Task(name, stay, (f"{sys.argv[1]}/{name}",)) for name in "ab"])
except KeyboardInterrupt:
    print("interrupted", flush=True)
    sys.stdin.read()  # as a notebook lives on
"""


@sends_signals
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_its_study(tmp_path, name):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCRIPT, tmp_path], **pipes) as driver:
        wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
        workers = [psutil.Process(pid) for pid in children(driver)]
        driver.send_signal(getattr(signal, name))
        if name == "SIGINT":
            assert driver.stdout.readline() == "interrupted\n"
        wait_for(lambda: all(map(has_ended, workers)))
    assert len(workers) == 2


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@sends_signals
def test_any_executor_takes_code_that_only_its_script_has(tmp_path):
    class Local:
        value = 3

    tasks = [Task("class", lambda: Local(), ()), Task("closure", lambda k: k * Local.value, (2,))]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        workers = tb.Workers(client=pool, progress=False)
        made, product = workers.run("", tasks)
        assert isinstance(made, Local) and product == 6
        with pytest.raises(tb.FitError, match="has lost its workers, so the study has stopped"):
            workers.run("", [Task("poison", lambda: os.kill(os.getpid(), signal.SIGKILL), ())])


def test_a_task_that_cannot_travel_is_explained():
    lock = threading.Lock()
    with ThreadPoolExecutor(1) as pool, pytest.raises(tb.InputError, match=r"held .*workers=1"):
        tb.Workers(client=pool, progress=False).run("", [Task("held", lambda: lock, ())])


def test_a_worker_with_other_code_refuses(monkeypatch):
    monkeypatch.setattr("tagbayes.studies.tasks.code_digest", lambda: "older")
    with ThreadPoolExecutor(1) as pool:
        (result,) = tb.Workers(client=pool, progress=False).run("", squares()[:1])
    assert str(result) == "task 0: the worker has other versions of tagbayes or its libraries."


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "Give one of"),
        ({"worker": 2}, "Did you mean 'workers'"),
    ],
)
def test_bad_choices_are_explained(where, message):
    with pytest.raises(tb.InputError, match=message):
        tb.Workers.read(where)

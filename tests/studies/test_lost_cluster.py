"""A study whose cluster is lost says so and stops, and resumes from its checkpoints."""

import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from distributed import LocalCluster

import tagbayes as tb
from tagbayes.errors import FitError
from tagbayes.studies.workers import Task

pytestmark = pytest.mark.slow
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0, "threads_per_worker": 1}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def squares(folder):
    def square(number, folder):
        """Finish two tasks, and then none until told to go on."""
        began = Path(folder, "began")
        with began.open("a") as file:
            file.write("x")
        while len(began.read_text()) > 2 and not Path(folder, "go on").exists():
            time.sleep(0.05)
        return number**2

    return [Task(f"task {k}", square, (k, str(folder))) for k in range(5)]


def assert_it_stops_and_resumes(folder, capsys, scheduler, end, message):
    tasks, kept = squares(folder), folder / "kept"

    def end_after_two():
        wait_for(lambda: len(list(kept.glob("*.json"))) == 2)
        end()

    (ending := threading.Thread(target=end_after_two)).start()
    with pytest.raises(FitError, match=f"{message}.*the study has stopped"):
        tb.Workers(scheduler=scheduler, checkpoints=kept).run("Squares", tasks)
    ending.join()
    (folder / "go on").touch()
    assert tb.Workers(1, checkpoints=kept).run("Squares", tasks) == [0, 1, 4, 9, 16]
    assert "2 of 5 are already done" in capsys.readouterr().err


def test_every_worker_is_lost(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("tagbayes.studies.cluster._LOST_SECONDS", 2)
    with LocalCluster(n_workers=1, **LOCAL) as cluster:
        address, end = cluster.scheduler_address, lambda: cluster.scale(0)
        assert_it_stops_and_resumes(tmp_path, capsys, address, end, "lost every worker")


CLUSTER = f"""
import sys, distributed
cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **{LOCAL})
print(cluster.scheduler_address, flush=True)
sys.stdin.read()
"""


def test_the_scheduler_is_lost(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("tagbayes.studies.cluster._CONNECT_SECONDS", 5)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], **pipes) as cluster:
        address = cluster.stdout.readline().strip()
        assert_it_stops_and_resumes(tmp_path, capsys, address, cluster.kill, "lost its scheduler")

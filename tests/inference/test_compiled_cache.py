"""Compiled code is kept in one folder, and is compiled again if it is stale or damaged."""

import ast
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import tagbayes
from tagbayes.kernels.compiled import cache

# One whitened coordinate, at z = 1, with a bend of 0.5 and a tape that does nothing.
STRETCH = """
import ctypes
import numpy as np
from tagbayes.inference.compiler import trajectories as t
nothing = ctypes.CFUNCTYPE(None)(lambda: None)
handle = np.array([ctypes.cast(nothing, ctypes.c_void_p).value, 0, 0, 0, 1, 2, 3])
guide, rows = np.zeros((t.SCALE + 1, 1)), np.zeros((1, 3 + t.STATISTICS))
guide[[t.SD, t.BEND, t.SCALE], 0], rows[0, 0] = (1, 0.5, 1), 1
t.follower()(np.zeros(4), handle, guide, np.zeros((0, 5)), rows)
print(rows[0, 3 + t.STRETCH], len(t.follower().stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(tagbayes.__file__).parent, tmp_path / "tagbayes", ignore=ignored)


def started(package, home):
    where = {"PYTHONPATH": str(package.parent), "PYTENSOR_FLAGS": f"base_compiledir={home}"}
    command, env = [sys.executable, "-B", "-c", STRETCH], os.environ | where
    return subprocess.Popen(command, env=env, cwd=package.parent, stdout=subprocess.PIPE)


def was_loaded(process, reach=2):
    """Check a process's answer, and tell whether its code came from the cache."""
    stretch, hits = map(float, process.communicate()[0].split())
    assert stretch == pytest.approx(math.log(1 + 0.5 / math.hypot(1, reach)))
    return hits == 1


@pytest.mark.parametrize(
    ("source", "matters"),
    [
        ("inference/skewed.py", True),
        ("inference/compiler/machine.py", True),
        ("kernels/compiled/lanes.py", True),
        ("kernels/removal.py", True),
        ("inference/nuts.py", False),
    ],
)
def test_the_folders_name_follows_the_sources(package, source, matters):
    before = cache.digest(package)
    with (package / source).open("a", encoding="utf-8") as file:
        file.write("CHANGED = 1\n")
    assert (cache.digest(package) != before) == matters


def test_the_sources_hold_every_file_that_compiled_code_imports():
    root = Path(tagbayes.__file__).parents[1]
    sources = {path for each in cache.SOURCES for path in (root / "tagbayes").glob(each)}
    compiled = [p for p in root.glob("tagbayes/**/*.py") if b"import kept" in p.read_bytes()]
    assert len(compiled) >= 3
    for path in {*compiled, *root.glob("tagbayes/kernels/compiled/*.py")}:
        assert path in sources
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tagbayes"):
                module = root.joinpath(*node.module.split("."))
                assert {module.with_suffix(".py"), module / "__init__.py"} & sources


def test_old_folders_go_and_those_in_use_stay(tmp_path, monkeypatch):
    def left(hours_since_use):
        home = tmp_path / str(len(hours_since_use))
        for hours in hours_since_use:
            (old := home / "tagbayes" / str(hours)).mkdir(parents=True)
            os.utime(old, (time.time() - 3600 * hours,) * 2)
        monkeypatch.setattr(cache.pytensor, "config", SimpleNamespace(base_compiledir=home))
        own = cache.folder.__wrapped__()
        return sorted(int(path.name) for path in own.parent.iterdir() if path != own)

    assert left([1, 2, 3, 4, 5, 30, 900]) == [1, 2, 3, 4, 5]
    assert left([30, 900, 901, 902]) == [30, 900, 901]


@pytest.mark.slow
def test_code_is_shared_by_processes_and_is_never_stale_or_damaged(package, tmp_path):
    home, installed = tmp_path / "home", set(package.rglob("*"))
    (theirs := home / "numba" / "damaged.nbi").parent.mkdir(parents=True)
    theirs.touch()
    for process in [started(package, home) for _ in range(2)]:
        was_loaded(process)
    assert was_loaded(started(package, home))

    (folder,) = (home / "tagbayes").iterdir()
    (folder / "another.nbc").touch()
    os.truncate(next(folder.glob("traj*.nbc")), 1000)
    assert not was_loaded(started(package, home))
    assert was_loaded(started(package, home))
    assert theirs.exists() and not (folder / "another.nbc").exists()
    assert set(package.rglob("*")) == installed  # so the package's folder may be read-only

    skewed = package / "inference" / "skewed.py"
    skewed.write_bytes(skewed.read_bytes().replace(b"REACH = 2.0", b"REACH = 3.25"))
    assert not was_loaded(started(package, home), reach=3.25)


@pytest.mark.slow
def test_code_is_compiled_where_no_folder_can_be_made(package, tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "tagbayes").touch()
    assert not was_loaded(started(package, home))
    assert not list(tmp_path.rglob("*.nb[ic]"))

"""Compiled code is kept on disk, and is compiled again when any of its sources changes."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tagbayes
from tagbayes.kernels import sources

# One whitened coordinate, at z = 1, with a bend of 0.5 and a tape that does nothing.
STRETCH = """
import ctypes
import numpy as np
from tagbayes.inference.compiler import trajectories as t
nothing = ctypes.CFUNCTYPE(None)(lambda: None)
handle = np.array([ctypes.cast(nothing, ctypes.c_void_p).value, 0, 0, 0, 1, 2, 3])
guide, rows = np.zeros((t.SCALE + 1, 1)), np.zeros((1, 3 + t.STATISTICS))
guide[[t.SD, t.BEND, t.SCALE], 0], rows[0, 0] = (1, 0.5, 1), 1
t.follower()(np.zeros(4), handle, guide, 1, np.zeros((1, 3)), rows)
print(rows[0, 3 + t.STRETCH], len(t.follower().stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(tagbayes.__file__).parent, tmp_path / "tagbayes", ignore=ignored)


@pytest.mark.parametrize(
    ("module", "source", "matters"),
    [
        ("inference.compiler.trajectories", "inference/skewed.py", True),
        ("inference.compiler.machine", "kernels/rows.py", True),
        ("inference.compiler.machine", "kernels/lanes.py", True),
        ("kernels.flow", "kernels/series.py", True),
        ("kernels.flow", "inference/skewed.py", False),
    ],
)
def test_the_key_follows_the_sources(package, monkeypatch, module, source, matters):
    monkeypatch.setattr(sources, "_PACKAGE", package)
    before = sources.digest(f"tagbayes.{module}")
    with (package / source).open("a", encoding="utf-8") as file:
        file.write("CHANGED = 1\n")
    sources._read.cache_clear()
    assert (sources.digest(f"tagbayes.{module}") != before) == matters


@pytest.mark.slow
def test_a_constant_changed_in_another_file_reaches_the_compiled_code(package):
    def stretch_and_hits():
        where = {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(package / "cache")}
        command = [sys.executable, "-c", STRETCH]
        printed = subprocess.check_output(command, env=os.environ | where, cwd=package.parent)
        return [float(each) for each in printed.split()]

    assert stretch_and_hits() == pytest.approx([math.log(1 + 0.5 / math.hypot(1, 2)), 0])
    assert stretch_and_hits()[1] == 1
    skewed = package / "inference" / "skewed.py"
    skewed.write_bytes(skewed.read_bytes().replace(b"REACH = 2.0", b"REACH = 3.25"))
    assert stretch_and_hits() == pytest.approx([math.log(1 + 0.5 / math.hypot(1, 3.25)), 0])

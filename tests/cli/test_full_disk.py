"""A full disk gives one message, and harms no file. A child's limit on file size stands for it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="it has no such limit")]
TESTS = Path(__file__).parents[1]
SAVED = TESTS / "saved" / "kinds"
LIMIT = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))\n"
COMMAND = "from tagbayes.cli.app import main\nmain()"


def limited(size, program, *arguments, folder, **environment):
    words = [sys.executable, "-c", LIMIT.format(size) + program, *map(str, arguments)]
    return subprocess.run(
        words, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(done, name):
    assert done.returncode == 2, done.stderr
    assert done.stderr.splitlines()[-1].startswith(f"Error: Cannot write to {Path(name)} (")
    assert "Traceback" not in done.stderr and ".part" not in done.stderr


def test_a_fit_that_cannot_be_saved_leaves_the_earlier_one(tmp_path):
    shutil.copytree(TESTS / "cases/full-disk-segfault", tmp_path, dirs_exist_ok=True)
    (out := tmp_path / "out").mkdir()
    shutil.copyfile(SAVED / "attrition.nc", out / "fit.nc")
    (out / "estimates.csv").write_text("earlier")
    before = contents(out)
    words = "fit analysis.toml --out out --method laplace --seed 1".split()
    assert_refused(limited(100_000, COMMAND, *words, folder=tmp_path), "out/fit.nc")
    assert contents(out) == before


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("page.html", ["report", SAVED / "shedding.nc"]),
        ("M.csv", ["export", SAVED / "catch-curve.nc", "--to", "csv"]),
    ],
)
def test_reports_and_exports(tmp_path, name, words):
    (tmp_path / name).write_text("earlier")
    assert_refused(limited(20, COMMAND, *words, "--out", name, folder=tmp_path), name)
    assert contents(tmp_path) == {name: b"earlier"}


WRITERS = """
import sys
from pathlib import Path
from types import SimpleNamespace
import tagbayes as tb
from tagbayes.cli.outputs import write_page
from tagbayes.studies.checkpoints import Checkpoints
from tagbayes.studies.sensitivity import Sensitivity

def load(kind):
    return tb.load(Path(sys.argv[1]) / f"{kind}.nc")

fit, assessment = load("shedding"), load("integrated").data
for write in (
    lambda: fit.save("fit.nc"),
    lambda: Checkpoints(Path()).put("task", fit),
    lambda: Checkpoints(Path()).put("task", list(range(1000))),
    lambda: Sensitivity.save(SimpleNamespace(dataset=fit.idata["posterior"].dataset), "study.nc"),
    lambda: write_page(Path(), fit),
    lambda: assessment.tags.to_csv("tags.csv"),
    lambda: assessment.to_csv("."),  # whose first table has room
):
    try:
        write()
    except tb.InputError as error:
        print(error)
"""


def test_every_other_kind_of_file(tmp_path):
    names = ["fit.nc", "task.nc", "task.json", "study.nc", "report.html", "tags.csv", "catch.csv"]
    for name in [*names, "fisheries.csv"]:
        (tmp_path / name).write_text("earlier")
    before = contents(tmp_path)
    done = limited(500, WRITERS, SAVED, folder=tmp_path)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    said = [line.partition(" (")[0] for line in done.stdout.splitlines()]
    assert said == [f"Cannot write to {name}" for name in names]
    assert "without their report; any there is from an earlier run" in done.stdout
    assert contents(tmp_path) == before


def test_code_is_compiled_though_it_cannot_be_kept(tmp_path):
    program = "from tagbayes.inference.compiler.trajectories import follower\n"
    program += "print(len(follower().signatures))"
    done = limited(500, program, folder=tmp_path, PYTENSOR_FLAGS=f"base_compiledir={tmp_path}")
    assert done.stdout == "1\n", done.stderr
    assert not contents(tmp_path)

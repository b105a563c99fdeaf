"""The libraries that the package imports are declared, and are called as they now ask to be."""

import ast
import re
import sys
import tomllib
import warnings
from importlib.metadata import packages_distributions
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tagbayes.data.tables import sources
from tagbayes.results.storage import read_tree, write_tree

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
ALLOWED = {each.name: each.specifier for each in map(Requirement, PROJECT["dependencies"])}


def test_every_import_is_declared():
    imported = set()
    for path in (ROOT / "tagbayes").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {each.name.split(".")[0] for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    # The extra "dask" brings the second, and the third is imported only inside a notebook.
    imported -= {"tagbayes", "distributed", "IPython", *sys.stdlib_module_names}
    homes = packages_distributions()
    needed = {canonicalize_name(homes[name][0]) for name in imported}
    assert "llvmlite" in needed and needed - set(ALLOWED) == set()


@pytest.mark.parametrize(("name", "version"), [("typer", "0.17.5"), ("python-calamine", "0.11")])
def test_releases_below_the_floors_are_excluded(name, version):
    assert version not in ALLOWED[name]


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "rds", "RData", "csv"])
def test_no_reader_uses_what_its_library_will_remove(tmp_path, monkeypatch, kind):
    path = tmp_path / f"fish.{kind}"
    table = pd.DataFrame({"место": ["залив", "озеро"], "n": [1, 2]})
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in [list(table), *table.to_numpy().tolist()]:
            book.active.append(row)
        book.save(path)
    elif kind == "parquet":
        table.to_parquet(path)
    elif kind == "csv":
        table.to_csv(path, index=False, encoding="cp1251")
    else:
        path = ROOT / "tests" / "samples" / path.name
    monkeypatch.setattr(sources, "_unpack", lambda reader: reader())  # which hides warnings
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", DeprecationWarning)
        warnings.simplefilter("error", PendingDeprecationWarning)
        warnings.simplefilter("error", FutureWarning)
        read = sources.read_table(path, lambda headings: len(headings))
    if kind in ("rds", "RData"):
        assert len(read.cells) == len(pd.read_csv(path.with_suffix(".csv")))
    else:
        assert list(read.cells["место"]) == ["залив", "озеро"]


@pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")
def test_nor_does_the_file_of_a_fit(tmp_path):
    tree = read_tree(ROOT / "tests/saved/kinds/attrition.nc")
    write_tree(tree, tmp_path / "fit.nc")
    assert read_tree(tmp_path / "fit.nc").identical(tree)


def test_every_test_that_sends_a_signal_is_skipped_on_windows():
    for path in set((ROOT / "tests").rglob("test_*.py")) - {Path(__file__)}:
        for node in ast.parse(path.read_bytes()).body:
            if getattr(node, "name", "").startswith("test_"):
                text = ast.unparse(node)
                sends = re.search(r"SIGKILL|\.terminate\(|send_signal", text)
                assert not sends or "@sends_signals" in text, node.name


def test_the_readme_names_the_systems_that_lack_wheels():
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert "Intel Macs and Windows on Arm lack wheels" in readme

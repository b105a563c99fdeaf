"""Listing the examples, and writing one."""

import shlex
from pathlib import Path

import pytest
from conftest import run

import tagbayes as tb
from tagbayes.examples import catalogue

FOLDER = Path(__file__).parents[2] / "examples"
SIMULATED = [name for name, entry in catalogue().items() if "needs" not in entry]


def test_every_file_is_in_the_catalogue():
    """All of the folder goes into the wheel, so nothing else may lie in it."""
    listed = {
        FOLDER / entry.get("folder", name) / file
        for name, entry in catalogue().items()
        for file in entry["files"]
    }
    found = {path for path in FOLDER.rglob("*.*") if "__pycache__" not in path.parts}
    assert found == listed | {FOLDER / "index.toml"}


def test_with_no_name_they_are_listed():
    printed = run("example")
    assert all(f"{name} {entry['about']}" in printed for name, entry in catalogue().items())


@pytest.mark.parametrize("name", SIMULATED)
def test_a_simulated_example_is_ready_and_says_what_it_is(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "SIMULATED" in run("example", name)
    analysis = shlex.split(catalogue()[name]["run"])[2]
    assert "(SIMULATED)" in run("check", tmp_path / name / analysis)


def test_an_example_for_public_data_says_where_they_are(tmp_path):
    assert "skj.tag, from PacificCommunity" in run("example", "skipjack", "--out", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["skipjack.toml"]


def test_no_file_is_replaced_and_nothing_is_half_written(tmp_path):
    (tmp_path / "tags.xlsx").write_text("mine")
    message = run("example", "lake-walleye", "--out", tmp_path, status=2)
    assert "tags.xlsx already exists" in message and "Choose another folder" in message
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"tags.xlsx": "mine"}


def test_writing_it_again_restores_only_what_is_missing(tmp_path):
    folder = tb.example("lake-walleye", tmp_path / "a folder/lake")
    (folder / "tags.xlsx").unlink()
    assert tb.example("lake-walleye", folder) == folder
    assert (folder / "tags.xlsx").read_bytes() == (FOLDER / "lake-walleye/tags.xlsx").read_bytes()


def test_bad_requests_are_explained(tmp_path):
    assert "Did you mean 'lake-walleye'?" in run("example", "lake-waleye", status=2)
    assert "Name the example" in run("example", "--out", tmp_path, status=2)
    (tmp_path / "file").touch()
    assert "Cannot write" in run("example", "lake-walleye", "--out", tmp_path / "file", status=2)

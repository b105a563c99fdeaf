"""What Windows does differently, imitated so that it is tested on every system."""

import platform
from pathlib import Path

import pytest
from conftest import run

import tagbayes as tb
from tagbayes import atomic
from tagbayes.cli.remedies import _quoted


def refuse(*_, **__):
    raise PermissionError(13, "The process cannot access the file")


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(atomic, "LOCKS_OPEN_FILES", True)
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    return monkeypatch


def test_a_table_left_open_is_refused_before_the_fit(windows, tmp_path):
    analysis = tb.example("recovery-matrices", tmp_path) / "analysis.toml"
    held, opens = tmp_path / "estimates.csv", Path.open
    held.write_text("earlier")
    windows.setattr(Path, "open", lambda p, *a, **k: (refuse if p == held else opens)(p, *a, **k))
    windows.setattr(tb.Attrition, "solve", lambda *_, **__: pytest.fail("the fit began"))
    message = run("fit", analysis, "--out", tmp_path, status=2)
    assert "estimates.csv, which is read-only or open in another program. Close it" in message


def test_a_file_that_stays_held_is_left_whole(windows, tmp_path):
    (tmp_path / "M.csv").write_text("earlier")
    windows.setattr(Path, "replace", refuse)
    with pytest.raises(tb.InputError, match="Close it"), atomic.replacing(tmp_path / "M.csv") as f:
        f.write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"M.csv": "earlier"}


def test_ctrl_c_gets_past_a_scratch_file_that_is_still_open(windows, tmp_path):
    tried = []
    windows.setattr(atomic, "_unfinished", {tmp_path / "a", tmp_path / "b"})
    windows.setattr(Path, "unlink", lambda path: refuse(tried.append(path.name)))
    atomic.discard_unfinished()
    assert sorted(tried) == ["a", "b"]


def test_a_variant_cannot_have_the_name_of_a_device(windows, tmp_path):
    analysis = tb.example("recovery-matrices", tmp_path) / "analysis.toml"
    text = analysis.read_text()
    analysis.write_text(f"{text}[variants.Aux]\n")
    assert "Windows allows no folder 'Aux'" in run("check", analysis, status=2)
    analysis.write_text(f"{text}[variants.constant]\n")
    assert "Variant constant" in run("check", analysis)


def test_a_suggested_flag_has_double_quotes(windows):
    assert _quoted("columns.reward=Reward ($)") == '"columns.reward=Reward ($)"'

"""A file is written whole, with ordinary permissions, or else is left as it was."""

import pytest

import tagbayes as tb
from tagbayes.atomic import replace_together, replacing, write_text


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_file_has_the_permissions_of_any_other(tmp_path):
    (tmp_path / "plain").write_text("x")
    write_text("x", tmp_path / "new/ours")
    assert (tmp_path / "new/ours").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "M.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "M.csv") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"M.csv": "earlier"}


def test_files_that_belong_together_are_all_replaced_or_none(tmp_path):
    def no_room(path):
        with replacing(path):
            raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text("earlier")
    with pytest.raises(tb.InputError, match=r"Cannot write to .*b \(No space.*Make room"):
        replace_together(tmp_path, {"a": lambda path: write_text("new", path), "b": no_room})
    assert contents(tmp_path) == {"a": "earlier"}

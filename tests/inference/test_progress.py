"""Long work shows itself on a terminal, in a log and in a notebook, but not on standard output."""

import logging
import re
import time

import pytest

from tagbayes.inference import progress
from tagbayes.inference.progress import Reporter, show, speaking_as, working


def heard(capsys, pattern, text=""):
    deadline = time.monotonic() + 60
    while not re.search(pattern, text) and time.monotonic() < deadline:
        time.sleep(0.05)
        out, err = capsys.readouterr()
        assert not out
        text += err
    assert re.search(pattern, text), text
    return text


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")


@pytest.fixture
def impatient(monkeypatch):
    for name in ("_SECONDS_BETWEEN_LINES", "_SECONDS_BETWEEN_BARS", "_SLOW_SECONDS"):
        monkeypatch.setattr(progress, name, 0.01)


def test_a_terminal_has_a_bar_for_the_innermost_work(terminal, capsys):
    with working("Outer work"):
        with Reporter(True).bar("Counting [b]") as reach:
            capsys.readouterr()
            time.sleep(0.2)
            reach(0.01)
            assert "Outer" not in heard(capsys, r"Counting \[b\] .*0:00:\d\d.* 1%.*\d:\d\d:\d\d")
        heard(capsys, r"Outer work .*0:00:\d\d")
        show("The answer")
        assert capsys.readouterr().out == "The answer\n"


def test_a_log_has_plain_lines(impatient, capsys):
    with Reporter(True).bar("Counting") as reach:
        time.sleep(0.1)
        reach(0.01)
    out, err = capsys.readouterr()
    left = r"Counting \.\.\.\n  Counting: 1% done after 0:00:\d\d, about \d:\d\d:\d\d left\n"
    assert re.fullmatch(left, err) and not out


def test_a_log_names_other_work_only_if_it_is_slow(monkeypatch, capsys):
    with working("Quick work"):
        pass
    monkeypatch.setattr(progress, "_SLOW_SECONDS", 0.01)
    with working("Slow work"):
        assert heard(capsys, "\n") == "Slow work ...\n"


def test_a_program_can_take_the_lines_from_their_logger(caplog):
    (logger := logging.getLogger("tagbayes.progress")).addHandler(caplog.handler)
    with speaking_as("shared"):
        Reporter(False).say("100% done")
    logger.removeHandler(caplog.handler)
    assert caplog.messages == ["  shared: 100% done"]


def test_a_notebook_has_a_bar_that_is_updated_in_place(impatient, monkeypatch, capsys):
    display = pytest.importorskip("IPython.display")
    pages = []

    class Handle:
        def update(self, page, raw):
            pages.append(page["text/html"])

    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr(display, "display", lambda *_, **__: Handle())
    with Reporter(True).bar("Sampling") as reach:
        time.sleep(0.05)
        reach(0.5)
    assert '<progress value="0.500">' in pages[0] and pages[1:] == [""]
    assert capsys.readouterr() == ("", "Sampling ...\n")


def test_work_within_silent_work_is_silent(impatient, capsys):
    for silent in (working("Fitting", shown=False), speaking_as("")):
        with silent, working("Checking"):
            time.sleep(0.2)
    assert not capsys.readouterr().err

"""Long work is never silent: on a terminal, in a log or in a notebook."""

import re
import time

import pytest

from tagbayes.inference import progress
from tagbayes.inference.progress import Reporter, speaking_as, working


def heard(capsys, pattern, text=""):
    deadline = time.monotonic() + 60
    while not re.search(pattern, text) and time.monotonic() < deadline:
        time.sleep(0.05)
        text += capsys.readouterr().err
    assert re.search(pattern, text), text
    return text


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")


def test_a_terminal_has_a_moving_bar_with_the_time_left(terminal, capsys):
    with working("Outer work"):
        with Reporter(True).bar("Counting") as show:
            time.sleep(0.2)
            show(0.01)
            assert "Outer" not in heard(capsys, r"Counting .* 1% done after \d+ s, about .* left")
        heard(capsys, r"Outer work .* \d+ s")


def test_a_log_has_plain_lines(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    with Reporter(True).stage("Compiling"):
        assert "\x1b" not in heard(capsys, r"Compiling \.\.\.\n  Compiling: \d+ s\n")


def test_a_notebook_has_a_bar_that_is_updated_in_place(monkeypatch, capsys):
    display = pytest.importorskip("IPython.display")
    pages = []

    class Handle:
        def update(self, page, raw):
            pages.append(page["text/html"])

    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr(display, "display", lambda *_, **__: Handle())
    with Reporter(True).bar("Sampling") as show:
        show(0.5)
        while not pages:
            time.sleep(0.05)
    assert '<progress value="0.500">' in pages[0] and pages[-1] == ""
    assert capsys.readouterr().out == "Sampling ...\n"


def test_work_within_silent_work_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    for silent in (working("Fitting", shown=False), speaking_as("")):
        with silent, working("Checking"):
            time.sleep(0.6)
    assert not capsys.readouterr().err


def test_a_time_just_short_of_a_minute_is_rounded_up_to_it():
    assert [progress._span(seconds) for seconds in (99.4, 119.7)] == ["99 s", "2 min 0 s"]

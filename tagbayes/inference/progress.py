"""Telling the user what long work is doing, on standard error."""

import html
import logging
import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import Any, TextIO

from rich.console import Console
from rich.progress import Progress, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_BARS, _SLOW_SECONDS = 15, 0.5, 5
_speaker = ContextVar[str | None]("speaker", default=None)
# The stages in hand, of which only the innermost is shown.
_open: list["_Stage"] = []
_lock = threading.RLock()


class _StandardError(logging.StreamHandler[TextIO]):
    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr  # which Rich replaces, to keep lines above its bar
        super().emit(record)


_log = logging.getLogger("tagbayes.progress")
_log.addHandler(_StandardError())
_log.setLevel(logging.INFO)
_log.propagate = False


@contextmanager
def speaking_as(name: str) -> Iterator[None]:
    """Have a study's task announce its stages under a name; or keep silent, if that is empty."""
    token = _speaker.set(name)
    try:
        yield
    finally:
        _speaker.reset(token)


def working(label: str, shown: bool = True) -> AbstractContextManager[object]:
    """Show that some work is in hand, if it turns out to be slow and is not part of silent work."""
    if shown and _speaker.get() is None:
        return _Stage(Reporter(True), label, announced=False)
    return speaking_as(_speaker.get() or "")


def show(result: object, end: str = "\n") -> None:
    """Print a result on standard output, clear of any bar."""
    with _cleared():
        print(result, end=end, flush=True)


@contextmanager
def _cleared() -> Iterator[None]:
    """Take the bar away, and afterwards show whichever stage is then the innermost."""
    with _lock:
        if _open:
            _open[-1].hide()
        yield
        if _open:
            _open[-1].bar.start()


class Reporter:
    """Shows progress: as a bar on a terminal or in a notebook, and as plain lines in a log."""

    def __init__(self, shown: bool) -> None:
        self.speaker = _speaker.get()
        self.shown = shown or bool(self.speaker)

    def say(self, message: str) -> None:
        """Print a line."""
        if self.shown:
            _log.info(f"  {self.speaker}: {message.strip()}" if self.speaker else message)

    def stage(self, label: str) -> AbstractContextManager[object]:
        """Announce some work whose length is not known."""
        return _Stage(self, label)

    @contextmanager
    def bar(self, label: str, plain: bool = False) -> Iterator[Callable[[float], None]]:
        """Announce some work, and yield a function that takes the share of it that is done.

        It is shown in `plain` lines where others are writing too.
        """
        with _Stage(self, label, total=1, plain=plain) as stage:
            yield stage.reach


class _Stage:
    """Some work. Rich times it, and draws it if it has a terminal to itself."""

    def __init__(
        self,
        reporter: Reporter,
        label: str,
        total: float | None = None,
        plain: bool = False,
        announced: bool = True,
    ) -> None:
        self.reporter, self.label, self.announced = reporter, label, announced
        console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False)
        alone = not (plain or reporter.speaker)
        self.in_notebook = alone and console.is_jupyter  # where Rich would need ipywidgets
        self.bar = Progress(
            TextColumn("{task.description}", markup=False),
            TimeElapsedColumn(),
            *Progress.get_default_columns()[1:],
            console=console,
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=math.inf,  # one step may take minutes
            disable=self.in_notebook or not (alone and console.is_interactive),
        )
        self.bar.advance(self.bar.add_task(label, total=total), 0)  # the speed counts from now
        self.reminder = threading.Timer(_SLOW_SECONDS, reporter.say, [f"{label} ..."])
        self.spoke = 0.0
        self.cell: Any = None

    def __enter__(self) -> "_Stage":
        if self.reporter.shown:
            with _cleared():
                _open.append(self)
                if self.announced:
                    self.reporter.say(f"{self.label} ...")
                elif self.bar.disable:
                    self.reminder.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.reporter.shown:
            with _cleared():
                _open.remove(self)

    def hide(self) -> None:
        """Take the bar away."""
        self.reminder.cancel()
        self.bar.live.stop()
        if self.cell:
            self.cell.update({"text/html": ""}, raw=True)
        self.cell = None

    def reach(self, done: float) -> None:
        """Take the share of the work that is done."""
        task = self.bar.tasks[0]
        self.bar.update(task.id, completed=done)
        taken = task.elapsed or 0
        pause = max(_SECONDS_BETWEEN_LINES, taken / 10)  # so that a log grows slowly
        if self.in_notebook:
            pause = _SECONDS_BETWEEN_BARS
        if not (self.reporter.shown and self.bar.disable) or taken - self.spoke < pause:
            return
        self.spoke, state = taken, f"{done:.0%} done after {timedelta(seconds=round(taken))}"
        if left := task.time_remaining:
            state += f", about {timedelta(seconds=left)} left"
        if self.in_notebook:
            from IPython.display import display

            bar = f'<progress value="{done:.3f}"></progress>'
            page = {"text/html": f"{html.escape(self.label)} {bar} {state}"}
            self.cell = self.cell or display(page, raw=True, display_id=True)
            self.cell.update(page, raw=True)
        else:
            self.reporter.say(f"  {self.label}: {state}")

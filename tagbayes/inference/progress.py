"""Telling the user what long work is doing, on standard error."""

import html
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

# A log grows slowly. On a terminal that others write to, lines take the place of a bar.
_SECONDS_BETWEEN_LINES, _SECONDS_ON_A_TERMINAL, _TICK = 15, 5, 0.25
_speaker = ContextVar[str | None]("speaker", default=None)
# The stages in hand, of which the innermost is shown.
_open: list["_Stage"] = []
_lock = threading.RLock()


@contextmanager
def speaking_as(name: str) -> Iterator[None]:
    """Have a study's task announce its stages under a name; or keep silent, if that is empty."""
    token = _speaker.set(name)
    try:
        yield
    finally:
        _speaker.reset(token)


@contextmanager
def working(label: str, shown: bool = True) -> Iterator[None]:
    """Show that some work is in hand, if it turns out to be slow and is not part of silent work."""
    with _Stage(Reporter(shown and _speaker.get() is None and all(s.shown for s in _open)), label):
        yield


def show(result: object, end: str = "\n") -> None:
    """Print a result on standard output, clear of any bar."""
    with _cleared():
        print(result, end=end, flush=True)


@contextmanager
def _cleared() -> Iterator[None]:
    with _lock:
        for stage in _open:
            stage.hide()
        yield


class Reporter:
    """Shows progress: as a bar on a terminal or in a notebook, and as plain lines in a log."""

    def __init__(self, shown: bool) -> None:
        self.prefix = f"  {name}: " if (name := _speaker.get()) else ""
        self.console = Console(
            stderr=True, quiet=not (shown or name), markup=False, highlight=False
        )

    def say(self, message: str) -> None:
        """Print a line."""
        with _cleared():
            text = self.prefix + message.strip() if self.prefix else message
            if self.console.is_jupyter and not self.console.quiet:
                print(text, flush=True)  # a notebook would set each of Rich's lines apart
            else:
                self.console.print(text, soft_wrap=True)

    def stage(self, label: str) -> AbstractContextManager[object]:
        """Announce some work whose length is not known, and show the time that it is taking."""
        self.say(f"{label} ...")
        return _Stage(self, label)

    @contextmanager
    def bar(self, label: str, plain: bool = False) -> Iterator[Callable[[float], None]]:
        """Announce some work, and yield a function that takes the share of it that is done.

        It is shown in `plain` lines where others are writing too.
        """
        self.say(f"{label} ...")
        with _Stage(self, label, True, plain) as stage:
            yield stage.reach


class _Stage:
    """Some work, which a thread shows by the clock, since one step of it may take minutes."""

    def __init__(
        self, reporter: Reporter, label: str, measured: bool = False, plain: bool = False
    ) -> None:
        self.reporter, self.label, console = reporter, label, reporter.console
        self.shown, self.watched = not console.quiet, console.is_terminal or console.is_jupyter
        self.plain = plain or bool(reporter.prefix) or not self.watched or console.is_dumb_terminal
        self.began = self.spoke = time.monotonic()
        self.done, self.ends, self.over = 0.0, 0.0, threading.Event()
        self.display: Any = None
        self.measured = measured

    def __enter__(self) -> "_Stage":
        with _cleared():
            _open.append(self)
        if self.shown:
            threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with _lock:
            self.over.set()
            self.hide()
            _open.remove(self)

    def reach(self, done: float) -> None:
        """Take the share of the work that is done."""
        if done > self.done:
            self.done, self.ends = done, self.began + (time.monotonic() - self.began) / done

    def hide(self) -> None:
        """Take the bar away, until the next tick."""
        if isinstance(self.display, Live):
            self.display.stop()
        elif self.display:
            self.display.update({"text/html": ""}, raw=True)
        self.display = None

    def _watch(self) -> None:
        while not self.over.wait(_TICK):
            with _lock:
                if not self.over.is_set() and [s for s in _open if s.shown][-1] is self:
                    self._show(time.monotonic())

    def _show(self, now: float) -> None:
        taken, console = now - self.began, self.reporter.console
        state = f"{self.done:.0%} done after {_span(taken)}" if self.measured else _span(taken)
        state += f", about {_span(self.ends - now)} left" * (self.ends > now + 1)
        if self.plain:
            usual = max(_SECONDS_BETWEEN_LINES, taken / 10)
            if now - self.spoke > (_SECONDS_ON_A_TERMINAL if self.watched else usual):
                self.spoke = now
                self.reporter.say(f"  {self.label}: {state}")
        elif taken > 1 and console.is_jupyter:
            from IPython.display import display

            value = f' value="{self.done:.3f}"' * bool(self.done)
            page = {"text/html": f"{html.escape(self.label)} <progress{value}></progress> {state}"}
            self.display = self.display or display(page, raw=True, display_id=True)
            self.display.update(page, raw=True)
        elif taken > 1:
            row = Table.grid(padding=(0, 1))
            row.add_row(self.label, ProgressBar(1 if self.done else None, self.done, 20), state)
            quiet: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False}
            self.display = self.display or Live(
                console=console, auto_refresh=False, transient=True, **quiet
            )
            self.display.start()
            self.display.update(row, refresh=True)


def _span(seconds: float) -> str:
    whole = round(seconds)
    return f"{whole} s" if whole < 100 else f"{whole // 60} min {whole % 60} s"

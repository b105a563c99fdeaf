"""Telling the user what a fit is doing, on standard error."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

_SECONDS_BETWEEN_LINES = 15
_speaker = ContextVar("speaker", default="")


@contextmanager
def speaking_as(name: str) -> Iterator[None]:
    """Have a study's fit announce its stages under a name, unless that is empty."""
    token = _speaker.set(name)
    try:
        yield
    finally:
        _speaker.reset(token)


class Reporter:
    """Shows progress: as a bar on a terminal or in a notebook, and as plain lines in a log."""

    def __init__(self, shown: bool) -> None:
        self._prefix = f"  {name}: " if (name := _speaker.get()) else ""
        self.console = Console(
            stderr=True, quiet=not (shown or name), markup=False, highlight=False
        )

    def say(self, message: str) -> None:
        """Announce a stage."""
        self.console.print(
            self._prefix + message.strip() if self._prefix else message, soft_wrap=True
        )

    @contextmanager
    def bar(self, label: str, plain: bool = False) -> Iterator[Callable[[float], None]]:
        """Yield a function that takes the share of the work that is done.

        It is shown in `plain` lines where others are writing too.
        """
        self.say(f"{label} ...")
        if not (plain or self._prefix) and (self.console.is_terminal or self.console.is_jupyter):
            share = TextColumn("{task.percentage:.0f}%")
            columns = BarColumn(), share, TimeElapsedColumn(), TimeRemainingColumn()
            with Progress(*columns, console=self.console, transient=True) as progress:
                task = progress.add_task(label, total=1)
                yield lambda done: progress.update(task, completed=done)
            return
        start, shares, over = time.monotonic(), [0.0], threading.Event()

        def log() -> None:  # by the clock, since one step of the work may take minutes
            while not over.wait(max(_SECONDS_BETWEEN_LINES, (time.monotonic() - start) / 10)):
                self.say(f"  {shares[0]:.0%} done after {time.monotonic() - start:.0f} s")

        threading.Thread(target=log, daemon=True).start()
        try:
            yield lambda done: shares.__setitem__(0, done)
        finally:
            over.set()

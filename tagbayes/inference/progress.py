"""Telling the user what a fit is doing, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

_SECONDS_BETWEEN_LINES = 15


class Reporter:
    """Shows progress: as a bar on a terminal or in a notebook, and as plain lines in a log."""

    def __init__(self, shown: bool) -> None:
        self.console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)

    def say(self, message: str) -> None:
        """Announce a stage."""
        self.console.print(message, soft_wrap=True)

    @contextmanager
    def bar(self, label: str) -> Iterator[Callable[[float], None]]:
        """Yield a function that takes the share of the work that is done."""
        self.say(f"{label} ...")
        if self.console.is_terminal or self.console.is_jupyter:
            columns = BarColumn(), TextColumn("{task.percentage:.0f}%"), TimeRemainingColumn()
            with Progress(*columns, console=self.console, transient=True) as progress:
                task = progress.add_task(label, total=1)
                yield lambda done: progress.update(task, completed=done)
            return
        last = time.monotonic()

        def log(done: float) -> None:
            nonlocal last
            if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                self.say(f"  {done:.0%} done")

        yield log

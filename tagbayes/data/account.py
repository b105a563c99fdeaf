"""The account of every fish: read = used + set aside."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Treatment = Literal["set aside", "kept", "added"]


@dataclass(frozen=True, eq=False)
class Entry:
    """Fish and returns that were treated specially for one reason.

    Attributes
    ----------
    treatment : {"set aside", "kept", "added"}
        Whether they are left out, used despite the reason, or added to what was read.
    source : str
        The file whose `rows` these are.
    """

    treatment: Treatment
    reason: str
    fish: float
    returns: float
    source: str
    rows: NDArray[np.int64]


@dataclass(frozen=True, eq=False, repr=False)
class Account:
    """What was read, and what became of it. It prints as a list."""

    fish_read: float
    returns_read: float
    entries: tuple[Entry, ...] = ()

    def plus(self, entry: Entry) -> "Account":
        """Return the account with one more entry, if that concerns any fish or return."""
        if not (entry.fish or entry.returns):
            return self
        return replace(self, entries=(*self.entries, replace(entry, rows=np.unique(entry.rows))))

    def total(self, treatment: Treatment) -> NDArray[np.float64]:
        """Return the fish and the returns that had a treatment."""
        counts = [(e.fish, e.returns) for e in self.entries if e.treatment == treatment]
        return np.sum([(0.0, 0.0), *counts], axis=0)

    @property
    def used(self) -> NDArray[np.float64]:
        """The fish and the returns that are used."""
        read = np.array([self.fish_read, self.returns_read])
        return read - self.total("set aside") + self.total("added")

    def to_frame(self) -> pd.DataFrame:
        """Return the entries as a table, with every row number."""
        columns = ["treatment", "reason", "fish", "returns", "source", "rows"]
        return pd.DataFrame([vars(entry) for entry in self.entries], columns=columns)

    def lines(self) -> list[str]:
        """Put the account in words, with the first few row numbers of each entry."""
        totals = f"Read: {_counted(self.fish_read, self.returns_read)}."
        several = len({entry.source for entry in self.entries}) > 1
        details = [
            f"{e.treatment.capitalize()}: {_counted(e.fish, e.returns, True)}: {e.reason}"
            + f" ({f'{e.source}, ' * several}{spell_rows(e.rows, 5)})" * bool(len(e.rows))
            + "."
            for e in self.entries
        ]
        aside = self.total("set aside")
        gone = f" Set aside in all: {_counted(*aside)}." if aside.any() else ""
        return [totals, *details, f"Used: {_counted(*self.used)}.{gone}"]

    def __repr__(self) -> str:
        return "\n".join(self.lines())


def spell_rows(rows: NDArray[np.int64], most: int | None = None) -> str:
    """Write sorted row numbers as runs, such as ``rows 2-5, 9``."""
    starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
    ends = np.append(starts[1:], len(rows))[:most]
    runs = [
        f"{rows[a]}-{rows[b - 1]}" if b - a > 1 else str(rows[a])
        for a, b in zip(starts, ends, strict=False)
    ]
    rest = f" and {len(rows) - ends[-1]:,} more" if len(rows) and ends[-1] < len(rows) else ""
    return f"row{'s' * (len(rows) != 1)} {', '.join(runs)}{rest}"


def _counted(fish: Any, returns: Any, brief: bool = False) -> str:
    fish_text, returns_text = (f"{n:,.1f}".removesuffix(".0") for n in (fish, returns))
    parts = [
        (fish, f"{fish_text} fish"),
        (returns, f"{returns_text} return{'s' * int(returns != 1)}"),
    ]
    return " and ".join(text for count, text in parts if count or not brief)

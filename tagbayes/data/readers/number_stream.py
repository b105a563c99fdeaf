"""Assessment files as one run of numbers, each knowing its line."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.limits import check_size
from tagbayes.data.tables.text import read_noted_text
from tagbayes.errors import InputError

_REMEDY = "Check the file against its source."


class NumberStream:
    """The numbers of a file in which white space separates and # starts a comment.

    Attributes
    ----------
    numbers : ndarray
        The numbers, with NaN for any other word.
    lines : ndarray
        The line of each.
    at : int
        The position of the next one to be taken.
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path, self.at = path, 0
        self._words: list[str] = []
        self._comments: list[tuple[int, int, str]] = []
        lines: list[int] = []
        text, self.notes = read_noted_text(path, encoding)
        for line, content in enumerate(text.split("\n"), start=1):
            data, _, comment = content.partition("#")
            start = len(self._words)
            self._words += data.split()
            lines += [line] * (len(self._words) - start)
            if comment:
                self._comments.append((start, len(self._words), comment))
        self.numbers = np.array([_number(word) for word in self._words])
        self.lines = np.array(lines, dtype=np.int64)

    def comments(self, pattern: str) -> list[tuple[int, int, re.Match[str]]]:
        """Find comments, each with the positions at which its line's numbers start and end."""
        matches = ((a, b, re.search(pattern, text, re.IGNORECASE)) for a, b, text in self._comments)
        return [(start, end, match) for start, end, match in matches if match]

    def take(self, count: float, what: str) -> NDArray[np.int64]:
        """Advance over `count` numbers, returning their positions."""
        left = len(self.numbers) - self.at
        if count > left:
            raise InputError(
                f"{self.path}, line {self.lines[-1] if len(self.lines) else 1}: the file ends in "
                f"{what}, which needs {count:.0f} numbers and has {left}. It looks truncated: "
                "copy it again from its source."
            )
        self.at += int(count)
        where = np.arange(self.at - int(count), self.at)
        if (words := np.isnan(self.numbers[where])).any():
            raise self.fault(where, words, "is not a number")
        return where

    def read(
        self, where: Any, what: str, low: float, high: float = 1e12, whole: bool = True
    ) -> NDArray[Any]:
        """Return the numbers at the positions `where`, refusing any outside their range."""
        values = self.numbers[where]
        bad = ~((values >= low) & (values <= high)) | (whole & (values % 1 != 0))
        if bad.any():
            limits = f"from {low:g} to {high:g}" if high < 1e12 else f"of {low:g} or more"
            kind = "a whole number" if whole else "a number"
            raise self.fault(where, bad, f"cannot be {what}, which must be {kind} {limits}")
        return values.astype(np.int64) if whole else values

    def size(self, where: Any, of: str, least: int = 1) -> int:
        """Return a count of something, refusing one that is past its limit."""
        check_size(f"{self.path}, line {self.lines[where]}", self.numbers[where], of)
        return int(self.read(where, f"the number of {of}", least))

    def fault(self, where: Any, bad: Any, problem: str) -> InputError:
        """Make the error for the first of the positions marked `bad`."""
        position = np.ravel(where)[np.argmax(bad)]
        word = self._words[position][:40]
        said = repr(word) if np.isnan(self.numbers[position]) else word
        return InputError(f"{self.path}, line {self.lines[position]}: {said} {problem}. {_REMEDY}")


def _number(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        return np.nan
    return number if abs(number) < np.inf else np.nan

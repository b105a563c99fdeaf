"""Reading MULTIFAN-CL .tag files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.dates import EARLIEST_YEAR, LATEST_YEAR, month_span
from tagbayes.data.tags import ONLY_PROGRAMME, TagData, tag_data
from tagbayes.data.text import read_text
from tagbayes.errors import InputError

_PROGRAMME = re.compile(r"Tag_program(?:me)?\s+(\S.*)", re.IGNORECASE)
_REMEDY = "Check the file against its source."


class _Stream:
    """A MULTIFAN-CL file as one run of numbers, each knowing its line."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.at = 0
        #: Each programme name, under the position of the first number after it.
        self.programmes: dict[int, str] = {}
        numbers: list[float] = []
        self.lines: list[int] = []
        for line, content in enumerate(text.split("\n"), start=1):
            data, _, comment = content.partition("#")
            for word in data.split():
                numbers.append(self._number(word, line))
                self.lines.append(line)
            if match := _PROGRAMME.search(comment):
                self.programmes[len(numbers)] = " ".join(match[1].split())
        self.numbers = np.array(numbers)

    def take(self, count: float, what: str) -> NDArray[np.int64]:
        """Advance over `count` numbers, returning their positions."""
        left = len(self.numbers) - self.at
        if count > left:
            raise InputError(
                f"{self.path}, line {self.lines[-1] if self.lines else 1}: the file ends in "
                f"{what}, which needs {count:.0f} numbers and has {left}. It looks truncated: "
                "copy it again from its source."
            )
        self.at += int(count)
        return np.arange(self.at - int(count), self.at)

    def read(
        self, where: Any, what: str, low: float, high: float = 1e12, whole: bool = True
    ) -> NDArray[Any]:
        """Return the numbers at the positions `where`, refusing any outside their range."""
        values = self.numbers[where]
        bad = (values < low) | (values > high) | (whole & (values % 1 != 0))
        if bad.any():
            limits = f"from {low:g} to {high:g}" if high < 1e12 else f"of {low:g} or more"
            kind = "a whole number" if whole else "a number"
            raise self.fault(where, bad, f"cannot be {what}, which must be {kind} {limits}")
        return values.astype(np.int64) if whole else values

    def fault(self, where: Any, bad: Any, problem: str) -> InputError:
        """Make the error for the first of the positions marked `bad`."""
        position = np.ravel(where)[np.argmax(bad)]
        place = f"{self.path}, line {self.lines[position]}"
        return InputError(f"{place}: {self.numbers[position]:g} {problem}. {_REMEDY}")

    def _number(self, word: str, line: int) -> float:
        try:
            if np.isfinite(number := float(word)):
                return number
        except ValueError:
            pass
        raise InputError(f"{self.path}, line {line}: {word[:40]!r} is not a number. {_REMEDY}")


def read_mfcl_tags(path: Path, encoding: str | None = None) -> TagData:
    """Read a .tag file, whose releases are already reduced for initial tag loss."""
    stream = _Stream(path, read_text(path, encoding))
    header = stream.take(4, "the header")
    n_groups = int(stream.read(header[0], "the number of release groups", 1))
    shortest = float(stream.read(header[1], "the first length", 0, whole=False))
    n_bins = int(stream.read(header[2], "the number of length bins", 1))
    width = float(stream.read(header[3], "the bin width", 1e-6, whole=False))
    n_rows = stream.read(stream.take(n_groups, "the list of recapture rows"), "a row count", 0)

    heads, bins, rows = [], [], []
    for number, count in enumerate(n_rows, start=1):
        group = f"release group {number} of {n_groups}"
        heads.append(stream.take(3, f"the region and date of {group}"))
        bins.append(stream.take(n_bins, f"the releases of {group}"))
        rows.append(stream.take(5 * count, f"the recaptures of {group}").reshape(-1, 5))
    head, row = np.array(heads), np.concatenate(rows)
    row_group = np.repeat(np.arange(n_groups), n_rows)

    release_month = _months(stream, head[:, 1], head[:, 2])
    recapture_month = _months(stream, row[:, 2], row[:, 3])
    if (early := recapture_month < release_month[row_group]).any():
        raise stream.fault(row[:, 2], early, "dates a recapture before its release")
    longest = shortest + n_bins * width - 1e-6
    length = stream.read(row[:, 0], "a release length", shortest, longest, whole=False)
    cell = row_group * n_bins + np.floor((length - shortest) / width + 1e-9).astype(np.int64)
    released = stream.read(np.concatenate(bins), "a number released", 0, whole=False)
    returned = stream.read(row[:, 4], "a number recaptured", 0, whole=False)
    if stream.at < len(stream.numbers):
        raise stream.fault(stream.at, True, f"follows the last of the {n_groups} release groups")
    if not released.sum() > 0:
        raise InputError(f"{path}: no fish are released in any group. {_REMEDY}")

    # Months three apart throughout are labels of quarters, not real months.
    months = 3 if len(np.unique(np.append(release_month, recapture_month) % 3)) == 1 else 1
    first, last = month_span(release_month // months * months, months)
    caught_first, caught_last = month_span(recapture_month // months * months, months)
    used = np.union1d(np.flatnonzero(released), cell)
    group_of, bin_of = np.divmod(used, n_bins)
    programme = np.array([stream.programmes.get(start, ONLY_PROGRAMME) for start in head[:, 0]])
    releases = {
        "programme": programme[group_of],
        "region": stream.read(head[:, 0], "a region", 1).astype(str)[group_of],
        "first_day": first[group_of],
        "last_day": last[group_of],
        "length": shortest + (bin_of + 0.5) * width,
        "count": released[used],
    }
    returns = {
        "release": np.searchsorted(used, cell),
        "first_day": caught_first,
        "last_day": caught_last,
        "fleet": stream.read(row[:, 1], "a fishery", 1).astype(str),
        "count": returned,
    }
    return tag_data(releases, returns, adjusted=True, source=path.name)


def _months(stream: _Stream, years: Any, months: Any) -> NDArray[np.int64]:
    year = stream.read(years, "a year", EARLIEST_YEAR, LATEST_YEAR)
    return 12 * year + stream.read(months, "a month", 1, 12) - 1

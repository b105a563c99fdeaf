"""Reading the tag section of a Stock Synthesis 3.30 data file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import EARLIEST_YEAR, LATEST_YEAR, Days, month_number, month_span
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.number_stream import NumberStream
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.data.tables.table import Table
from tagbayes.data.tags import TagData, tag_data
from tagbayes.errors import InputError, listing, located


def read_ss3_tags(path: Path, options: ReadOptions) -> TagData:
    """Read the tags of a data file. Releases have an ``age`` and a ``sex`` to select on.

    Their ``release_age`` is in years, on the first day of the season of release. As in Stock
    Synthesis, the file's age is truncated, and fish grow a class older as each model year begins.
    """
    stream = NumberStream(path, options.encoding)
    seasons = _Seasons(stream, options.model_year)
    stream.at = _find_section(stream)
    switch = int(stream.read(stream.take(1, "the tag switch")[0], "the tag switch", 0, 2))
    if switch == 0:
        raise stream.fault(stream.at - 1, True, "is the tag switch, so this model has no tags")
    header = stream.take(3 + switch, "the head of the tag section")
    n_groups, n_rows = stream.size(header[0], "release groups"), stream.size(header[1], "rows", 0)
    mixing, longest = stream.read(header[2:4], "a number of periods", 0)
    out = stream.take(8 * n_groups, "the tag releases").reshape(-1, 8)
    back = stream.take(5 * n_rows, "the tag recaptures").reshape(-1, 5)
    after = stream.take(2, "the lines after the tags")[0]
    if not _ends_file(stream.numbers[after:]):
        raise stream.fault(after, True, "follows the tags, so their counts of rows must be wrong")

    first, last = seasons.days(out[:, 2], out[:, 3])
    caught_first, caught_last = seasons.days(back[:, 1], back[:, 2])
    release = stream.read(back[:, 0], "a release group", 1, n_groups) - 1
    if (early := caught_first < first[release]).any():
        raise stream.fault(back[:, 1], early, "dates a recapture before its release")
    age = stream.read(out[:, 6], "an age", 0, whole=False).astype(int)
    releases = {
        "region": stream.read(out[:, 1], "an area", 1).astype(str),
        "first_day": first,
        "last_day": last,
        "length": np.nan,
        "release_age": seasons.elapsed(age, out[:, 3]) / 12,
        "count": stream.read(out[:, 7], "a number released", 0, whole=False),
        "group": np.arange(1, n_groups + 1),
        "row": stream.lines[out[:, 0]],
    }
    returns = {
        "release": release,
        "first_day": caught_first,
        "last_day": caught_last,
        "fleet": stream.read(back[:, 3], "a fleet", 1).astype(str),
        "count": stream.read(back[:, 4], "a number returned", 0, whole=False),
        "row": stream.lines[back[:, 0]],
    }
    others = {"sex": stream.read(out[:, 5], "a sex", 0, 2), "age": age}
    table = Table(pd.DataFrame(others, index=releases["row"]), str(path))
    note = (
        f'Stock Synthesis would fit these tags as release_at = "start" with mixing = {mixing}, '
        f"adding returns after period {longest} into it."
    )
    columns = Columns(table, "releases", {})
    details: dict[str, Any] = {"notes": (*seasons.notes, note), "warnings": (*seasons.warnings,)}
    latest = np.append(last, caught_last).max()
    if options.model_year and latest < seasons.last_day <= np.datetime64("today"):
        details["study_end"] = seasons.last_day  # absent rows are zeros, up to the model's end
    return tag_data(releases, returns, source=path.name, columns=columns, **details)


def _find_section(stream: NumberStream) -> int:
    """Find the tag switch by the numbers that follow it, or failing that by its label."""
    numbers = np.append(stream.numbers, [np.nan] * 6)
    labelled = [start for start, _, _ in stream.comments(r"^[\s_]*do[\s_]*tags")]
    switches = np.flatnonzero(np.isin(stream.numbers, (1, 2)))
    for at in [*labelled, *([] if labelled else switches[switches >= stream.at][::-1])]:
        if _fits(numbers, at):
            return int(at)
    if labelled:
        return labelled[-1]  # reading it will say what is wrong
    raise InputError(
        f"{stream.path}: no tag section was found. Give a Stock Synthesis 3.30 data file with "
        "tags; if this is a table, rename it to end in .csv."
    )


def _ends_file(rest: NDArray[np.float64]) -> bool:
    """Tell whether these are the morph compositions and the closing 999, as follow the tags."""
    switch, observations, morphs = np.append(rest[:3], [np.nan] * 3)[:3]
    closing = 1 if switch == 0 else 4 + observations * (5 + morphs) if switch == 1 else np.nan
    return bool(0 < closing < len(rest) and 999 in rest[int(closing) : int(closing) + 2])


def _fits(numbers: NDArray[np.float64], at: int) -> bool:
    switch, groups, rows = numbers[at : at + 3]
    start = at + 4 + switch
    end = start + 8 * groups + 5 * rows
    if not (switch in (1, 2) and groups >= 1 and rows >= 0 and end < len(numbers)):
        return False
    if groups % 1 or rows % 1 or not _ends_file(numbers[int(end) :]):
        return False
    out = numbers[int(start) : int(start + 8 * groups)].reshape(-1, 8)
    back = numbers[int(end - 5 * rows) : int(end)].reshape(-1, 5)
    years = np.append(out[:, 2], back[:, 1])
    return bool(
        np.isin(back[:, 0], np.arange(1, groups + 1)).all()
        and np.isin(out[:, 5], (0, 1, 2)).all()
        and (out[:, [1, 3]] >= 1).all()
        and ((years >= numbers[0]) & (years <= numbers[1] + 50)).all()
    )


class _Seasons:
    """The model's years and seasons, from the head of the file, and their calendar dates."""

    def __init__(self, stream: NumberStream, model_year: dict[int, Any] | None) -> None:
        self.stream = stream
        count = int(stream.read(stream.take(3, "the years")[2], "the number of seasons", 1, 12))
        where = stream.take(count, "the months in each season")
        self.months = np.round(stream.read(where, "a season's months", 0.95, 12, False)).astype(int)
        if (broken := np.abs(stream.numbers[where] - self.months) > 0.05).any():
            raise stream.fault(where, broken, "is not a whole number of months, as seasons must be")
        self.year, self.month = 0, 0
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if model_year:
            with located("model_year"):
                self._date(model_year)
        elif self.months.sum() != 12 or not EARLIEST_YEAR <= stream.numbers[1] <= LATEST_YEAR:
            start = int(stream.numbers[0])
            raise InputError(
                f"{stream.path}: its years ({start} to {stream.numbers[1]:g}, of "
                f"{self.months.sum()} months) are not calendar years, and it does not say when "
                f"they began. Date two of them, as in {self._setting(start, 1950 * 12)}."
            )

    def _date(self, model_year: dict[int, Any]) -> None:
        """Place the model's years in the calendar. Two dates also give their true length."""
        spans = {year: read_date(date) for year, date in sorted(model_year.items())}
        starts = {year: int(month_number(np.array(span[0]))) for year, span in spans.items()}
        (self.year, self.month), *others = starts.items()
        lengths = {(month - self.month) / (year - self.year) for year, month in others}
        declared = int(self.months.sum())
        if not others:
            return self._check_one_date(model_year[self.year], *spans[self.year])
        if len(lengths) > 1:
            raise InputError(
                f"the dates of years {listing(starts)} are not evenly spaced. Check them."
            )
        if (length := lengths.pop()) == declared:
            return None
        months = self.months * length / declared
        if declared != 12 or not 0 < length < 12 or (months % 1).any():
            raise InputError(
                f"these dates make a year {length:.3g} months long, which contradicts the "
                f"{declared} months of {self.stream.path}. Check them."
            )
        self.months = months.astype(int)
        self.notes.append(
            f"The file declares years of 12 months. By model_year, each is {length:g} months long, "
            "and so is each class of age."
        )
        return None

    def _check_one_date(self, given: Any, first: Any, last: Any) -> None:
        """Make sure that one date is enough: a season of 12 months may stand for a quarter."""
        months = int(month_number(np.array(last))) - self.month + 1
        if self.months.tolist() != [12] or months == 12 or abs(self.month // 12 - self.year) <= 1:
            return
        either = (
            f"If its years are quarters, set {self._setting(self.year, self.month, 3)}. If they "
            f"are whole years, set {self._setting(self.year, self.month, 12)}."
        )
        if months == 3:
            raise InputError(
                f"year {self.year} is dated to a quarter, {given}, which contradicts the one "
                f"season of 12 months of {self.stream.path}. {either}"
            )
        self.warnings.append(
            f"The file's years are taken to be 12 months long, as it says. {either}"
        )

    def _setting(self, year: int, month: int, length: int | None = None) -> str:
        """Spell a model_year that dates two successive years of some `length` (months)."""
        months = month, month + (length or int(self.months.sum()))
        dates = (f'{year + k} = "{m // 12}-{m % 12 + 1:02d}"' for k, m in enumerate(months))
        return f"model_year = {{ {', '.join(dates)} }}"

    def elapsed(self, years: Any, seasons: Any) -> NDArray[np.int64]:
        """Return the months in so many model years, and on to the seasons at some positions."""
        season = self.stream.read(seasons, "a season", 1, len(self.months)) - 1
        return np.asarray(years * self.months.sum() + (self.months.cumsum() - self.months)[season])

    def days(self, years: Any, seasons: Any) -> tuple[Days, Days]:
        """Return the first and last day of the years and seasons at some positions."""
        count = self.stream.read(years, "a year", -1e6, 1e6) - self.year
        month = self.month + self.elapsed(count, seasons)
        if (bad := (month // 12 < EARLIEST_YEAR) | (month // 12 > LATEST_YEAR)).any():
            problem = f"cannot be a year, as it falls outside {EARLIEST_YEAR} to {LATEST_YEAR}"
            raise self.stream.fault(years, bad, problem)
        return month_span(month, self.months[self.stream.numbers[seasons].astype(int) - 1])

    @property
    def last_day(self) -> np.datetime64:
        """The end of the model's last year."""
        after = self.month + (int(self.stream.numbers[1]) + 1 - self.year) * self.months.sum()
        return np.datetime64(month_span(after - 1, 1)[1], "D")

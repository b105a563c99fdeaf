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
from tagbayes.errors import InputError, located


def read_ss3_tags(path: Path, options: ReadOptions) -> TagData:
    """Read the tags of a data file. Releases have an ``age`` and a ``sex`` to select on."""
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
    releases = {
        "region": stream.read(out[:, 1], "an area", 1).astype(str),
        "first_day": first,
        "last_day": last,
        "length": np.nan,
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
    others = {
        "sex": stream.read(out[:, 5], "a sex", 0, 2),
        "age": stream.read(out[:, 6], "an age", 0),
    }
    table = Table(pd.DataFrame(others, index=releases["row"]), str(path))
    note = (
        f'Stock Synthesis would fit these tags as release_at = "start" with mixing = {mixing}, '
        f"adding returns after period {longest} into it."
    )
    columns = Columns(table, "releases", {})
    return tag_data(releases, returns, source=path.name, notes=(note,), columns=columns)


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
        if model_year:
            [(self.year, date), *_] = model_year.items()
            with located("model_year"):
                self.month = int(month_number(np.array(read_date(date)[0])))
        elif self.months.sum() != 12 or not EARLIEST_YEAR <= stream.numbers[1] <= LATEST_YEAR:
            raise InputError(
                f"{stream.path}: its years ({stream.numbers[0]:g} to {stream.numbers[1]:g}, of "
                f"{self.months.sum()} months) are not calendar years, and it does not say when "
                'they began. Date one of them, as in model_year = { 13 = "1950-Q1" }.'
            )

    def days(self, years: Any, seasons: Any) -> tuple[Days, Days]:
        season = self.stream.read(seasons, "a season", 1, len(self.months)) - 1
        elapsed = (self.stream.read(years, "a year", -1e6, 1e6) - self.year) * self.months.sum()
        month = self.month + elapsed + (np.cumsum(self.months) - self.months)[season]
        if (bad := (month // 12 < EARLIEST_YEAR) | (month // 12 > LATEST_YEAR)).any():
            problem = f"cannot be a year, as it falls outside {EARLIEST_YEAR} to {LATEST_YEAR}"
            raise self.stream.fault(years, bad, problem)
        return month_span(month, self.months[season])

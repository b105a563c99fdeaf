"""The span of time to which each row of covariates applies.

A table is read before its model is known, and what 2008 or 2008/09 means depends on the month in
which the tags' fishing year begins. So it is read once for calendar years and once for fishing
years. Each row then has an ISO span, such as 2008-03-01/2008-03-31, or a part of a fishing year:
FY2008, FY2008-Q1, or FY2008-M03 for its March.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.dates import Days, month_number, month_span
from tagbayes.data.readers.columns import assemble_dates
from tagbayes.data.tables.date_words import season_year
from tagbayes.data.tables.parsed import Column, ParsedTable
from tagbayes.data.tables.table import Table
from tagbayes.errors import InputError

_PARTS = ("time", "year", "quarter", "month")
# No quarter of a fishing year that begins in this month is also one of the calendar.
_FEBRUARY = 2


def read_periods(table: Table, found: Mapping[str, str]) -> dict[str, Column]:
    """Read each row's period in both ways, if any of the columns that were `found` gives one."""
    if not any(name in found for name in _PARTS):
        return {}
    return {
        "calendar_period": Column.read(table, partial(_iso_spans, found)),
        "fishing_period": Column.read(table, partial(_fishing_periods, found)),
    }


def days_of(table: ParsedTable, year_starts: int) -> tuple[Days, Days] | None:
    """Return each row's first and last day, if years begin in the month `year_starts`."""
    name = "calendar_period" if year_starts == 1 else "fishing_period"
    if name not in table.keys:
        return None
    periods, codes = np.unique(table.use(table.keys[name]), return_inverse=True)
    first, last = np.array([_span(period, year_starts) for period in periods], "M8[D]")[codes].T
    return first, last


def _span(period: str, year_starts: int) -> Any:
    if not period.startswith("FY"):
        return period.split("/")
    year, _, part = period.removeprefix("FY").partition("-")
    begins = 12 * int(year) + year_starts - 1
    if part.startswith("Q"):
        return month_span(begins + 3 * (int(part[1:]) - 1), 3)
    if part.startswith("M"):
        return month_span(begins + (int(part[1:]) - year_starts) % 12, 1)
    return month_span(begins, 12)


def _days(found: Mapping[str, str], table: Table) -> tuple[Days, Days]:
    time, year, quarter, month = map(found.get, _PARTS)
    if not (time or year):
        raise InputError(f"{table.name} has a column {quarter or month!r}. Add 'year' too.")
    first, last = table.dates([time])[0][0] if time else assemble_dates(table, year, quarter, month)
    table.refuse(time or year, np.isnat(first), "Give every row a date.")
    return first.astype("M8[D]"), last.astype("M8[D]")


def _iso_spans(found: Mapping[str, str], table: Table) -> NDArray[Any]:
    spans = zip(*_days(found, table), strict=True)
    return np.array([f"{first}/{last}" for first, last in spans], dtype=object)


def _fishing_periods(found: Mapping[str, str], table: Table) -> NDArray[Any]:
    first, last = _days(found, replace(table, year_starts=_FEBRUARY))
    month = month_number(first)
    months = month_number(last) - month + 1
    year, into = np.divmod(month - (_FEBRUARY - 1), 12)
    of_season = np.zeros(len(month), dtype=bool)
    if "time" not in found:
        of_season = table.where(found["year"], lambda words: words.map(season_year))
    periods = np.empty(len(month), dtype=object)
    for k in range(len(periods)):
        if months[k] == 12:
            periods[k] = f"FY{year[k]}"
        elif months[k] == 3 and into[k] % 3 == 0:
            periods[k] = f"FY{year[k]}-Q{into[k] // 3 + 1}"
        elif of_season[k]:
            periods[k] = f"FY{year[k]}-M{month[k] % 12 + 1:02d}"
        else:
            periods[k] = f"{first[k]}/{last[k]}"
    return periods

"""Dates known to the day, month, quarter or year, each held as its first and last day."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Days = NDArray[np.datetime64]

EARLIEST_YEAR, LATEST_YEAR = 1800, 2200
NO_DAY = np.datetime64("NaT", "D")
ONE_DAY = np.timedelta64(1, "D")


def month_span(month: Any, months: Any) -> tuple[Any, Any]:
    """Return the first and last day of `months` months from `month` (12 x year + month - 1)."""
    start = (np.asarray(month) - 1970 * 12).astype("datetime64[M]")
    after = start + np.asarray(months).astype("timedelta64[M]")
    return start.astype("datetime64[D]"), after.astype("datetime64[D]") - ONE_DAY


def month_number(days: Days) -> NDArray[np.int64]:
    """Return 12 x year + month - 1 for each day."""
    return days.astype("datetime64[M]").astype(np.int64) + 1970 * 12


def as_days(column: pd.Series) -> Days:
    """Return a column of timestamps as whole days."""
    return np.asarray(column.to_numpy(), dtype="datetime64[D]")


def year_name(year: int, year_starts: int) -> str:
    """Name the fishing year that begins in a calendar year and month: 2008, or 2008/09."""
    return str(year) if year_starts == 1 else f"{year}/{(year + 1) % 100:02d}"


def write_dates(first: Days, last: Days, year_starts: int = 1) -> NDArray[np.str_]:
    """Spell each span of days year first, with '' for an unknown date."""
    text, month = np.datetime_as_string(first), month_number(first)
    months = month_number(last) - month + 1
    year = text.astype("U4")
    quarter = np.char.add(np.char.add(year, "-Q"), (month % 12 // 3 + 1).astype(str))
    if year_starts > 1:
        codes, years = pd.factorize((month - year_starts + 1) // 12)
        year = np.array([year_name(int(each), year_starts) for each in years], "U7")[codes]
        number = ((month - year_starts + 1) % 12 // 3 + 1).astype(str)
        quarter = np.where(month % 3, np.char.add(np.char.add(year, "-Q"), number), quarter)
    return np.select(
        [np.isnat(first), first == last, months == 1, months == 3],
        ["", text, text.astype("U7"), quarter],
        year,
    )


def stands_for_months(first: Days, last: Days) -> int:
    """Return the months (1, 3 or 12) that these dates seem to label, or 0 if they are real days.

    Spreadsheets turn 2008-03 into 1 March 2008, so one day of the month throughout is a label.
    """
    days = first[~np.isnat(first)]
    if not len(days) or not np.array_equal(days, last[~np.isnat(first)]):
        return 0
    month = month_number(days)
    start, end = month_span(month, 1)
    if len(np.unique(days - start)) > 1 and (days != end).any():
        return 0
    return next(months for months in (12, 3, 1) if len(np.unique(month % months)) == 1)


def widened(days: Days, months: int, year_starts: int = 1) -> tuple[Days, Days]:
    """Return the first and last day of the month, quarter or fishing year that holds each day."""
    known, shift = ~np.isnat(days), year_starts - 1
    month = (np.where(known, month_number(days), 0) - shift) // months * months + shift
    spans = month_span(month, months)
    return np.where(known, spans[0], NO_DAY), np.where(known, spans[1], NO_DAY)

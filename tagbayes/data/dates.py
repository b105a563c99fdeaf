"""Dates known to the day, month, quarter or year, each held as its first and last day."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.errors import InputError

Days = NDArray[np.datetime64]

EARLIEST_YEAR, LATEST_YEAR = 1800, 2200
NO_DAY = np.datetime64("NaT", "D")
ONE_DAY = np.timedelta64(1, "D")

_DAY = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)(?:[T ]\d\d?:\d\d.*)?")
_MONTH = re.compile(r"(\d{4})[-/](\d\d?)")
_QUARTER = re.compile(r"(\d{4})[- ]?[Qq]([1-4])")
_YEAR = re.compile(r"(\d{4})(?:\.0+)?")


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


def read_date(value: object) -> tuple[np.datetime64, np.datetime64]:
    """Return the first and last day that a date may stand for.

    Parameters
    ----------
    value : str, int, date or pandas.Period
        A day (2008-03-17), month (2008-03), quarter (2008-Q1) or year (2008).
    """
    if isinstance(value, pd.Period):
        return np.datetime64(value.start_time.date()), np.datetime64(value.end_time.date())
    text = str(value).strip()
    try:
        if match := _DAY.fullmatch(text):
            day = datetime.date(_year(match[1]), int(match[3]), int(match[4]))
            return np.datetime64(day), np.datetime64(day)
        if (match := _MONTH.fullmatch(text)) and 1 <= int(match[2]) <= 12:
            return month_span(_year(match[1]) * 12 + int(match[2]) - 1, 1)
        if match := _QUARTER.fullmatch(text):
            return month_span(_year(match[1]) * 12 + 3 * (int(match[2]) - 1), 3)
        if match := _YEAR.fullmatch(text):
            return month_span(_year(match[1]) * 12, 12)
    except ValueError:
        pass
    raise InputError(
        f"{text!r} is not a date that can be read. Write the year ({EARLIEST_YEAR} to "
        f"{LATEST_YEAR}) first: 2008-03-17, or 2008-03, 2008-Q1 or 2008 if the day is not known."
    )


def write_dates(first: Days, last: Days) -> NDArray[np.str_]:
    """Spell each span of days as `read_date` reads it, with '' for an unknown date."""
    text = np.datetime_as_string(first)
    months = month_number(last) - month_number(first) + 1
    year = text.astype("U4")
    quarter = np.char.add(np.char.add(year, "-Q"), (month_number(first) % 12 // 3 + 1).astype(str))
    return np.select(
        [np.isnat(first), first == last, months == 1, months == 3],
        ["", text, text.astype("U7"), quarter],
        year,
    )


def _year(text: str) -> int:
    if not EARLIEST_YEAR <= int(text) <= LATEST_YEAR:
        raise ValueError(text)
    return int(text)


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


def widened(days: Days, months: int) -> tuple[Days, Days]:
    """Return the first and last day of the month, quarter or year that holds each day."""
    known = ~np.isnat(days)
    spans = month_span(np.where(known, month_number(days), 0) // months * months, months)
    return np.where(known, spans[0], NO_DAY), np.where(known, spans[1], NO_DAY)

"""Periods: months, quarters or years, numbered from the start of fishing year 0."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.dates import Days, month_number, month_span, year_name

StepName = Literal["month", "quarter", "year"]
DAYS_A_YEAR = 365.25


def decimal_years(days: Days, part_of_day: float) -> NDArray[np.float64]:
    """Return times in years, on a scale where every month is a twelfth of a year."""
    month = month_number(days)
    first, last = month_span(month, 1)
    elapsed = (days - first).astype(np.int64) + part_of_day
    return (month + elapsed / ((last - first).astype(np.int64) + 1)) / 12


@dataclass(frozen=True)
class Step:
    """The time step of a model.

    Attributes
    ----------
    name : {"month", "quarter", "year"}
        The length of a period.
    year_starts : int
        The month (1 to 12) in which a fishing year begins. Periods are counted from it, and a
        fishing year is numbered by the calendar year in which it begins.
    """

    name: StepName
    year_starts: int = 1

    @property
    def months(self) -> int:
        """Length of a period, in months."""
        return {"month": 1, "quarter": 3, "year": 12}[self.name]

    @property
    def years(self) -> float:
        """Length of a period, in years."""
        return self.months / 12

    def period(self, days: Days) -> NDArray[np.int64]:
        """Return the number of the period that holds each day."""
        return (month_number(days) - (self.year_starts - 1)) // self.months

    def resolves(self, first: Days, last: Days) -> NDArray[np.bool_]:
        """Tell which spans of days are known and lie inside one period."""
        return ~np.isnat(first) & (self.period(first) == self.period(last))

    def span(self, period: NDArray[np.int64]) -> tuple[Days, Days]:
        """Return the first and last day of each period."""
        return month_span(self._first_month(period), self.months)

    def begins(self, period: Any) -> Any:
        """Return the time at which a period, or a fraction of one, begins, in decimal years."""
        return period * self.years + (self.year_starts - 1) / 12

    def year_of(self, period: Any) -> Any:
        """Return the fishing year that holds each period."""
        return period * self.months // 12

    def year_label(self, year: int | np.integer) -> str:
        """Name a fishing year: 2008, or 2008/09 if it does not begin in January."""
        return year_name(int(year), self.year_starts)

    def label(self, period: int) -> str:
        """Name a period: 2008-03, 2008-Q1 or 2008; or 2008/09-Q1 or 2008/09 by fishing year.

        A quarter that is also one of the calendar has the calendar's name.
        """
        year, month = divmod(int(self._first_month(period)), 12)
        if self.name == "month":
            return f"{year}-{month + 1:02d}"
        if self.name == "quarter" and month % 3 == 0:
            return f"{year}-Q{month // 3 + 1}"
        quarter = f"-Q{int(period) % 4 + 1}" * (self.name == "quarter")
        return self.year_label(self.year_of(period)) + quarter

    def _first_month(self, period: Any) -> Any:
        return period * self.months + self.year_starts - 1

"""Calendar periods: months, quarters or years, numbered from the start of year 0."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.dates import Days, month_number, month_span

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
    """The time step of a model."""

    name: StepName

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
        return month_number(days) // self.months

    def resolves(self, first: Days, last: Days) -> NDArray[np.bool_]:
        """Tell which spans of days are known and lie inside one period."""
        return ~np.isnat(first) & (self.period(first) == self.period(last))

    def span(self, period: NDArray[np.int64]) -> tuple[Days, Days]:
        """Return the first and last day of each period."""
        return month_span(period * self.months, self.months)

    def label(self, period: int) -> str:
        """Name a period: 2008-03, 2008-Q1 or 2008."""
        year, month = divmod(int(period) * self.months, 12)
        within = {"month": f"-{month + 1:02d}", "quarter": f"-Q{month // 3 + 1}", "year": ""}
        return f"{year}{within[self.name]}"

"""Tables of effort, catch and other covariates of the rates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import EARLIEST_YEAR, LATEST_YEAR, month_span
from tagbayes.data.periods import Step
from tagbayes.data.table import Table
from tagbayes.errors import InputError, listing

_LABEL_KEYS = ("programme", "fleet")
_KEYS = ("time", "date", "year", "quarter", "month", "size_from", *_LABEL_KEYS)


@dataclass(frozen=True, eq=False)
class Covariates:
    """A covariate table, matched to a model's periods, programmes, fleets and sizes.

    Attributes
    ----------
    table : Table
        The table as it was given.
    keys : pandas.DataFrame
        The dimensions that the table distinguishes (``time`` or ``year``, ``programme``,
        ``fleet``, ``size``), indexed by position in `table`.
    """

    table: Table
    keys: pd.DataFrame

    @property
    def names(self) -> list[str]:
        """The columns that a formula can use."""
        keys = [self.table.find(key) for key in _KEYS]
        return [str(column) for column in self.table.cells if column not in keys]

    def values(self, name: str, cells: pd.DataFrame) -> NDArray[Any]:
        """Look up a covariate for each row of `cells`: numbers or labels, else NaN or ''."""
        column = self.table.find(name)
        labels = self.table.labels(column)
        # One number makes the column numeric, so that a typing slip is refused, not a category.
        numeric = pd.to_numeric(pd.Series(labels).str.replace(",", "."), errors="coerce").notna()
        values = self.table.numbers(column) if numeric.any() else labels
        position = pd.MultiIndex.from_frame(self.keys).get_indexer(
            pd.MultiIndex.from_frame(cells[list(self.keys)])
        )
        found = np.append(values[self.keys.index], np.nan if numeric.any() else "")
        return found[position]


def read_covariates(table: Table, step: Step) -> Covariates:
    """Read a covariate table. A row that spans several periods applies to each of them."""
    keys = pd.DataFrame(index=pd.RangeIndex(len(table.cells)))
    for name in _LABEL_KEYS:
        if (column := table.find(name)) is not None:
            keys[name] = table.labels(column)
    if (column := table.find("size_from")) is not None:
        keys["size"] = table.numbers(column)
    if span := _days(table):
        year = Step("year").period(span[0])
        if np.array_equal(Step("year").span(year), span):
            keys["year"] = year
        else:
            periods = zip(step.period(span[0]), step.period(span[1]), strict=True)
            keys["time"] = [range(start, stop + 1) for start, stop in periods]
            keys = keys.explode("time").astype({"time": np.int64})
    if keys.columns.empty:
        raise InputError(
            f"{table.name} has no column that says where its values apply. Its headings are: "
            f"{table.headings()}. Add any of: {listing(_KEYS)}."
        )
    if keys.duplicated().any():
        row = table.cells.index[keys.index[keys.duplicated()][0]]
        raise InputError(
            f"{table.name}, row {row}: an earlier row has the same {' and '.join(keys)} (the "
            f"model's step is a {step.name}). Combine them into one row."
        )
    return Covariates(table, keys)


def _days(table: Table) -> tuple[Any, Any] | None:
    for name in ("time", "date"):
        if (column := table.find(name)) is not None:
            first, last = table.dates(column)
            table.refuse(column, np.isnat(first), "Give every row a date.")
            return first, last
    if table.find("year") is None:
        for name in ("quarter", "month"):
            if table.find(name) is not None:
                raise InputError(f"{table.name} has a column {name!r}. Add a column 'year' too.")
        return None
    start = 12 * _whole_numbers(table, "year", EARLIEST_YEAR, LATEST_YEAR)
    for name, months in (("month", 1), ("quarter", 3)):
        if table.find(name) is not None:
            within = _whole_numbers(table, name, 1, 12 // months)
            return month_span(start + months * (within - 1), months)
    return month_span(start, 12)


def _whole_numbers(table: Table, name: str, low: int, high: int) -> NDArray[np.int64]:
    column = table.find(name)
    values = table.numbers(column)
    bad = ~np.isin(values, np.arange(low, high + 1))
    table.refuse(column, bad, f"Give a {name} from {low} to {high}.")
    return values.astype(np.int64)

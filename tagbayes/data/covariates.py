"""Tables of effort, catch and other covariates of the rates."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.covariate_periods import days_of, read_periods
from tagbayes.data.periods import Step
from tagbayes.data.reading import describe_columns
from tagbayes.data.tables.parsed import Column, ParsedTable
from tagbayes.data.tables.sources import TableSource, read_table
from tagbayes.data.tables.table import SHEET, Table, heading_key, label_key
from tagbayes.errors import InputError, listing

# Each key column, and its other headings.
_KEYS = {
    "time": ("date", "fecha", "日付", "年月", "年月日"),
    "year": ("yr", "año", "ano", "année", "annee", "年", "年度"),
    "quarter": ("qtr", "season", "trimestre", "四半期"),
    "month": ("mes", "mois", "月"),
    "size_from": (),
    "programme": ("program", "programa", "調査名"),
    "fleet": ("fishery", "flota", "pesquería", "flottille", "pêcherie", "漁業", "漁業種類"),
    "region": ("area", "zone", "zona", "región", "région", "海域", "海区"),
}
LABEL_KEYS = ("programme", "fleet", "region")
_MARKED_NUMBER = "[-+\u2212]?[0-9]+([ ,.'\u2019][0-9]{3})*([.,][0-9]+)?"
_CODES = (-9, -99, 99, 999, 9999)


def _key(table: Table, name: str) -> Any:
    column = next(filter(None, map(table.find, (name, *_KEYS[name]))), None)
    if name == "quarter" and column == _key(table, "year"):  # fishing seasons
        return None
    if column is None and name == "year" and SHEET in table.cells:
        return SHEET if table.words(SHEET)[1].str.fullmatch(r"\d{4}|").all() else None
    return column


def open_covariates(source: TableSource | Table) -> ParsedTable:
    """Open a covariate table of any format, and read all of its columns.

    One that cannot be read is refused only when a model uses it.
    """
    if isinstance(source, ParsedTable):
        return source.reopened("covariates")
    known = {heading_key(word) for name, others in _KEYS.items() for word in (name, *others)}

    def recognise(headings: Any) -> int:
        # One key is enough to mark the headings, if there is a covariate beside it.
        count = sum(heading_key(heading) in known for heading in headings)
        return count and count + (sum(map(bool, headings)) > 1)

    table = read_table(source, recognise, settable=False)
    # A formula calls "Effort (hooks)" effort.
    short = {c: re.sub(r"\s*[(\[\uff08].*", "", c) for c in table.cells}
    alone = {s: c for c, s in short.items() if s != c and list(short.values()).count(s) == 1}
    table = replace(table, aliases={**alone, **table.aliases})
    found = {name: column for name in _KEYS if (column := _key(table, name))}
    columns = {c: Column.read(table, partial(_read_values, c)) for c in table.cells if c}
    return ParsedTable.of(table, "covariates", columns, read_keys(table, found), found=found)


def read_keys(table: Table, found: Mapping[str, str]) -> dict[str, Column]:
    """Read where each row applies, given the table's column for each key that it has."""
    keys = {
        name: Column.read(table, partial(_read_key_labels, found[name]))
        for name in LABEL_KEYS
        if name in found
    }
    if "size_from" in found:
        keys["size"] = Column.read(table, lambda table: table.numbers(found["size_from"]))
    return keys | read_periods(table, found)


def _read_key_labels(column: str, table: Table) -> NDArray[Any]:
    labels = pd.Series(table.labels(column, frozenset({""})))
    return np.asarray(labels.map(label_key), dtype=object)


def _read_values(column: str, table: Table) -> NDArray[Any]:
    """Read a covariate as numbers, or else as labels."""
    labels = np.asarray(table.labels(column), dtype=object)
    texts = pd.Series(labels[labels != ""], dtype="str").drop_duplicates()
    # One number makes the column numeric, so that a typing slip is refused, not a category.
    numeric = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").notna()
    texts = texts.str.normalize("NFKC").str.lower()
    units = set(texts.str.extract(r"\d ([^\W\d]+)$")[0].dropna())
    suffix = units.pop() if len(units) == 1 else "%"
    if not (numeric | texts.str.fullmatch(f"{_MARKED_NUMBER} ?({suffix})?")).any():
        return labels
    values = table.numbers(column, suffix=suffix)
    rest = values[~np.isin(values, _CODES) & ~np.isnan(values)]
    if len(rest) > 1:
        far = (values > 5 * np.abs(rest).max()) | ((values < 0) & (rest.min() >= 0))
        if (coded := far & np.isin(values, _CODES)).any():
            table.warn(
                f"'{column}' is {values[coded][0]:g} in {spell_rows(table.rows[coded], 5)}, "
                "far from its other values. If that is a code for a missing value, clear it."
            )
    return values


@dataclass(frozen=True, eq=False)
class Covariates:
    """A covariate table, matched to a model's periods, programmes, fleets and sizes.

    Attributes
    ----------
    table : ParsedTable
        The values of the table that was given.
    keys : pandas.DataFrame
        The dimensions that the table distinguishes (``time`` or ``year``, ``programme``,
        ``fleet``, ``region``, ``size``), indexed by position in `table`.
    """

    table: ParsedTable
    keys: pd.DataFrame

    @property
    def _key_columns(self) -> dict[str, str]:
        found = self.table.about["found"]
        return {name: found[name] for name in found if name != "region" or name in self.keys}

    @property
    def names(self) -> list[str]:
        """The columns that a formula can use."""
        keys = self._key_columns.values()
        return [str(column) for column in self.table.cells if column and column not in keys]

    def reading(self, used: Iterable[str]) -> dict[str, str]:
        """Say which columns are keys, and which the formulas' variables `used` leave unread."""
        found = self._key_columns
        return describe_columns(self.table, found, map(self.table.find, used), "covariates")

    def values(self, name: str, cells: pd.DataFrame) -> NDArray[Any]:
        """Look up a covariate for each row of `cells`: numbers or labels, else NaN or ''."""
        values = self.table.use(self.table.columns[self.table.find(name)])
        cells = cells.assign(**{k: cells[k].map(label_key) for k in LABEL_KEYS if k in cells})
        position = pd.MultiIndex.from_frame(self.keys).get_indexer(
            pd.MultiIndex.from_frame(cells[list(self.keys)])
        )
        found = np.append(values[self.keys.index], np.nan if values.dtype == float else "")
        return found[position]


def read_covariates(table: ParsedTable, step: Step, by_region: bool = False) -> Covariates:
    """Read a covariate table. A row that spans several periods applies to each of them.

    A column of regions is a key only `by_region`, and otherwise one more covariate.
    """
    keys = pd.DataFrame(index=pd.RangeIndex(len(table.cells)))
    for name in (*LABEL_KEYS, "size"):
        if name in table.keys and (name != "region" or by_region):
            keys[name] = table.use(table.keys[name])
    if span := days_of(table, step.year_starts):
        yearly = Step("year", step.year_starts)
        year = yearly.period(span[0])
        if np.array_equal(yearly.span(year), span):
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

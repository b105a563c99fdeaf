"""Data that are a plain table, such as seeded tags, and not releases and returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from tagbayes.data.account import Account, Entry
from tagbayes.data.reading import Reading
from tagbayes.data.selection import label_keys, within
from tagbayes.data.tables.csv_writer import write_csv
from tagbayes.data.tables.headings import missing_column, split_unit
from tagbayes.data.tables.sources import TableSource, read_table
from tagbayes.data.tables.table import Table, heading_key, label_key
from tagbayes.errors import InputError, listing, located, unknown
from tagbayes.settings import respell

#: Each standard name of a table's columns, and its other headings.
type Vocabulary = Mapping[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """A validated table, with the account of its rows.

    Attributes
    ----------
    frame : pandas.DataFrame
        Numbers, or labels with '' where missing. ``count`` is the fish in each row, ``returned``
        (if present) those that came back, and ``row`` its number in the file.
    account, source, notes, warnings, simulated, truth, reading
        As in `TagData`.
    """

    frame: pd.DataFrame
    account: Account
    source: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    truth: Any = None
    reading: Reading = field(default_factory=dict)

    @classmethod
    def of(cls, frame: pd.DataFrame, table: Table) -> "Records":
        """Make records from the columns read from a table."""
        marks = table.find("simulated")
        return cls(
            frame.assign(row=table.rows),
            Account(float(frame["count"].sum()), float(np.sum(frame.get("returned", 0)))),
            Path(table.name).name,
            tuple(table.notes),
            simulated=marks is not None and bool((table.flags(marks) == 1).any()),
        )

    def column(self, name: str) -> str:
        """Return the column that a name means, whatever its case, spacing and unit."""
        names = [column for column in self.frame if column != "row"]
        for key in (heading_key, lambda heading: split_unit(heading)[0]):
            for column in names:
                if key(respell(name, names)) == key(column):
                    return str(column)
        raise unknown(f"column of {self.source}:", name, names)

    def select(self, where: Mapping[str, Any] | None = None, **columns: Any) -> "Records":
        """Keep the rows that have some labels, or lie within limits such as ``{"min": 40}``."""
        records = self
        for name, condition in (columns | {**(where or {})}).items():
            if condition is None:
                continue
            with located(f"Selecting {name} = {condition}"):
                values = records.frame[records.column(name)]
                if isinstance(condition, Mapping):
                    met = within(pd.to_numeric(values, errors="coerce"), condition)
                else:
                    met = values.map(label_key).isin(label_keys(condition)).to_numpy()
                if not met.any():
                    held = listing(sorted(set(values)))
                    raise InputError(f"no row of {self.source} matches. It has {held}.")
            records = records.set_aside(~met, f"not selected by {name} = {condition}")
        return records

    def set_aside(self, marked: Any, reason: str) -> "Records":
        """Drop the marked rows, and enter them in the account."""
        gone = self.frame[np.asarray(marked)]
        counts = float(gone["count"].sum()), float(np.sum(gone.get("returned", 0)))
        entry = Entry("set aside", reason, *counts, self.source, gone["row"].to_numpy())
        kept = self.frame[~np.asarray(marked)].reset_index(drop=True)
        return replace(self, frame=kept, account=self.account.plus(entry))

    def to_frame(self) -> pd.DataFrame:
        """Return a table that reads back as these records."""
        return self.frame.drop(columns="row").assign(**{"simulated": 1} if self.simulated else {})

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame` to a CSV file."""
        write_csv(self.to_frame(), path, float_format="%.12g")

    def __repr__(self) -> str:
        return (
            f"<Records{' (simulated)' * self.simulated}: {len(self.frame):,} rows, "
            f"{self.frame['count'].sum():,.0f} fish>"
        )


def open_table(
    source: TableSource | Table,
    vocabulary: Vocabulary,
    needed: Sequence[str],
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    has_columns: bool = True,
) -> tuple[Table, dict[str, str]]:
    """Open a table of any format, and find its column for each standard name that it has.

    `columns` holds the user's own choices, where '' says that there is no such column. Where
    the user has no such setting, `has_columns` is false, and errors ask for a new heading.
    """
    given = {respell(name, vocabulary): heading for name, heading in (columns or {}).items()}
    for name in given:
        if name not in vocabulary:
            with located("columns"):
                raise unknown("column name", name, vocabulary)
    words = {
        name: [given[name]] if name in given else [name, *others.split()]
        for name, others in vocabulary.items()
    }
    known = {_key(word) for each in words.values() for word in each if word}
    recognise = partial(_count_known, known)
    table = read_table(source, recognise, sheet=sheet, encoding=encoding, decimal=decimal)
    found: dict[str, str] = {}
    for name, each in words.items():
        rename = f"Give the right one the heading {name!r}."
        for word in filter(None, each):
            matches = [c for c in table.cells if _key(c) == _key(word) and c not in found.values()]
            if len(matches) > 1 and word not in matches:
                doubt = f"{table.name}: {' or '.join(map(repr, matches))} could be {name}."
                setting = f'Say which, with columns = {{ {name} = "{matches[0]}" }}.'
                raise InputError(f"{doubt} {setting if has_columns else rename}")
            if matches:
                found[name] = word if word in matches else matches[0]
                break
        if name not in found and (name in needed or given.get(name)):
            raise missing_column(table, name, given.get(name), remedy="" if has_columns else rename)
    return table, found


def whole_numbers(table: Table, column: str) -> Any:
    """Read a column of counts."""
    values = table.numbers(column)
    bad = ~((values >= 0) & (values <= 1e9) & (values == np.rint(values)))
    table.refuse(column, bad, "Give a whole number of fish, 0 or more.")
    return values


def other_columns(table: Table, taken: Sequence[str]) -> dict[str, Any]:
    """Read the remaining columns: as numbers if all their entries are, or else as labels."""
    columns = {}
    for column in table.cells:
        if column and column not in taken and heading_key(column) not in ("simulated", "row"):
            try:
                columns[column] = table.numbers(column)
            except InputError:  # a model that needs numbers here refuses the cell that is not one
                columns[column] = table.labels(column)
    return columns


def _key(heading: str) -> str:
    return split_unit(str(heading).partition("(")[0])[0]


def _count_known(known: set[str], headings: Sequence[str]) -> int:
    # One known heading is enough to mark the row, if there is another beside it.
    count = sum(_key(heading) in known for heading in headings)
    return count and count + (sum(map(bool, headings)) > 1)

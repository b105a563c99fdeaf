"""A table whose cells have become values, as a model keeps it and a fit saves it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.tables.table import Table
from tagbayes.errors import InputError


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one column, with what there is to say if a model uses them.

    Attributes
    ----------
    values : numpy.ndarray
        Numbers, with NaN where one is missing; or labels, with ''.
    heading : str
        Its heading in the user's table, if it is kept under another name.
    notes, warnings : tuple of str
        How anything doubtful in it was read.
    refusal : str
        Why it could not be read, which is an error only for a model that uses it.
    """

    values: NDArray[Any]
    heading: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    refusal: str = ""

    @classmethod
    def read(cls, table: Table, reader: Callable[[Table], Any], heading: str = "") -> Self:
        """Call a reader on a table, and keep its values and remarks, or else its error."""
        table = replace(table, notes=[], warnings=[])
        try:
            values = reader(table)
        except InputError as error:
            return cls(np.full(len(table.cells), np.nan), heading, refusal=str(error))
        return cls(values, heading, tuple(table.notes), tuple(table.warnings))

    def remarks(self) -> dict[str, Any]:
        """Return all but the values as plain data, leaving out what is empty."""
        said = {"heading": self.heading, "notes": list(self.notes), "warnings": list(self.warnings)}
        return {key: each for key, each in (said | {"refusal": self.refusal}).items() if each}

    def describe(self) -> dict[str, Any]:
        """Return the column as plain data, for `restore`."""
        if self.values.dtype != float:
            return {"labels": self.values.tolist()} | self.remarks()
        # JSON has neither NaN nor infinity.
        numbers, endless = self.values.astype(object), np.isinf(self.values)
        numbers[np.isnan(self.values)] = None
        numbers[endless] = [str(number) for number in numbers[endless]]
        return {"numbers": numbers.tolist()} | self.remarks()

    @classmethod
    def restore(cls, described: Mapping[str, Any]) -> Self:
        """Make a column from what `describe` returned."""
        if "labels" in described:
            return cls.with_remarks(np.asarray(described["labels"], dtype=object), described)
        return cls.with_remarks(np.asarray(described["numbers"], dtype=float), described)

    @classmethod
    def with_remarks(cls, values: Any, remarks: Mapping[str, Any]) -> Self:
        """Make a column from its values and what `remarks` returned."""
        notes, warnings = (tuple(remarks.get(key, ())) for key in ("notes", "warnings"))
        return cls(values, remarks.get("heading", ""), notes, warnings, remarks.get("refusal", ""))


@dataclass(frozen=True, eq=False)
class ParsedTable(Table):
    """A table of values, in which no heading, date, decimal mark or unit is left to guess.

    Its `cells` are the values of its `columns`. Its `notes` and `warnings` begin as those of the
    whole table, and gain those of each column that is used.

    Attributes
    ----------
    holds : str
        What it is a table of, such as "otoliths".
    columns : mapping of str to Column
        Its columns by their standard names or, where they have none, by their headings.
    keys : mapping of str to Column
        In a table of covariates, the columns that say where each row applies.
    about : mapping
        Plain data on how it was read: its ``notes`` and ``warnings``, and what its reader keeps.
    """

    holds: str = ""
    columns: Mapping[str, Column] = field(default_factory=dict)
    keys: Mapping[str, Column] = field(default_factory=dict)
    about: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        table: Table,
        holds: str,
        columns: Mapping[str, Column],
        keys: Mapping[str, Column] | None = None,
        **about: Any,
    ) -> Self:
        """Gather the columns that were read from a table, under its name and row numbers."""
        cells = {column.heading or name: column.values for name, column in columns.items()}
        return cls(
            pd.DataFrame(cells, table.cells.index),
            table.name,
            notes=list(table.notes),
            warnings=list(table.warnings),
            aliases=table.aliases,
            unread_sheets=table.unread_sheets,
            settable=table.settable,
            holds=holds,
            columns=columns,
            keys=keys or {},
            about={"notes": list(table.notes), "warnings": list(table.warnings)} | about,
        )

    def reopened(self, holds: str) -> Self:
        """Return the table for another model, without the remarks on what the last one used."""
        if holds != self.holds:
            raise InputError(f"{self.name} is a table of {self.holds}. Give one of {holds}.")
        return replace(self, notes=list(self.about["notes"]), warnings=list(self.about["warnings"]))

    def use(self, column: Column) -> NDArray[Any]:
        """Return the values of one of its columns, and take up the remarks on them."""
        if column.refusal:
            raise InputError(column.refusal)
        for note in column.notes:
            self.note(note)
        for warning in column.warnings:
            self.warn(warning)
        return column.values

    def frame(self) -> pd.DataFrame:
        """Return all the values, under their standard names."""
        return pd.DataFrame({name: self.use(column) for name, column in self.columns.items()})

    def describe(self) -> dict[str, Any]:
        """Return the table as plain data, for `restore`."""
        return {
            "name": self.name,
            "holds": self.holds,
            "rows": self.rows.tolist(),
            "columns": {name: column.describe() for name, column in self.columns.items()},
            "keys": {name: column.describe() for name, column in self.keys.items()},
            "aliases": dict(self.aliases),
            "unread_sheets": list(self.unread_sheets),
            "about": dict(self.about),
        }

    @classmethod
    def restore(cls, described: Mapping[str, Any]) -> Self:
        """Make a table from what `describe` returned."""
        columns, keys = (
            {name: Column.restore(column) for name, column in described[part].items()}
            for part in ("columns", "keys")
        )
        outline = Table(
            pd.DataFrame(index=described["rows"]),
            described["name"],
            notes=described["about"]["notes"],
            warnings=described["about"]["warnings"],
            aliases=described["aliases"],
            unread_sheets=tuple(described["unread_sheets"]),
            settable=False,
        )
        return cls.of(outline, described["holds"], columns, keys, **described["about"])

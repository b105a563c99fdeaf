"""Data that are a plain table, such as seeded tags, and not releases and returns."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import Account, Entry, spell_rows
from tagbayes.data.reading import Reading, describe_columns
from tagbayes.data.selection import label_keys, within
from tagbayes.data.tables.counts import PERCENTAGE, SERIAL, heading_words, not_a_count
from tagbayes.data.tables.csv_writer import write_csv
from tagbayes.data.tables.date_words import without_accents
from tagbayes.data.tables.headings import missing_column, split_unit
from tagbayes.data.tables.sources import TableSource, read_table
from tagbayes.data.tables.table import Table, heading_key, label_key, pruned
from tagbayes.document import displayed
from tagbayes.errors import InputError, listing, located, unknown
from tagbayes.settings import respell

#: Each standard name of a table's columns, and its other headings.
type Vocabulary = Mapping[str, str]
#: The settings of `read_table` that apply to tables without dates.
RECORD_SETTINGS = ("sheet", "heading_row", "missing", "fill_down", "encoding", "decimal")

_SMALL_WORDS = r"(?i)(?<=[\s_])(?:(?:de|del|du|des|la|en|in)[\s_]|[dl]['\u2019])"
_OF_TOTALS = r"\b(?:sub-?)?(?:totals?|totaux|sum)\b|^(?:all|overall|combined|todos|tous)\b|計$"
_UNIT_COLUMN = r"\b(units?|unidad(es)?|unites?|uom)\b|単位"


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
    def of(
        cls,
        frame: pd.DataFrame,
        table: Table,
        found: Mapping[str, str],
        also_used: Sequence[str] = (),
        of: str = "",
        others: str = "",
    ) -> "Records":
        """Make records from the columns read from a table.

        The next three arguments are those of `describe_columns`. `others` is a label for the
        remaining columns, where a model may yet use them.
        """
        marks, reading = table.find("simulated"), columns_read(table, found, also_used, of)
        if others:
            reading = {others if k == "Unused columns" else k: text for k, text in reading.items()}
        return cls(
            frame if "row" in frame else frame.assign(row=table.rows),
            Account(float(frame["count"].sum()), float(np.sum(frame.get("returned", 0)))),
            cls.source_of(table),
            tuple(table.notes),
            tuple(table.warnings),
            simulated=marks is not None and bool((table.flags(marks) == 1).any()),
            reading=reading,
        )

    @staticmethod
    def source_of(table: Table) -> str:
        """Return a table's name without its folder."""
        return Path(table.name).name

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

    def _repr_html_(self) -> str:
        return displayed(self, self.frame)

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
    has_columns: bool = True,
    counts: Sequence[str] = (),
    **settings: Any,
) -> tuple[Table, dict[str, str]]:
    """Open a table of any format, and find its column for each standard name that it has.

    `columns` holds the user's own choices, where '' says that there is no such column. Where
    the user has no such setting, `has_columns` is false, and errors ask for a new heading.
    The names in `counts` are numbers of fish, and a guess at one is checked against its values.
    `settings` are those of `read_table`.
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
    table = read_table(source, recognise, settable=has_columns, **settings)
    found = {name: c for name, heading in given.items() if heading and (c := table.find(heading))}
    for name, each in words.items():
        if name in found:
            continue
        keys = {c: _key(c) for c in table.cells if c and c not in found.values()}
        wanted = dict.fromkeys(_key(word) for word in each if word)
        ranked = [[c for c, key in keys.items() if key == word] for word in wanted]
        matches = next(filter(None, ranked), [])
        if name in counts and name not in given:
            matches = _true_counts(table, list(dict.fromkeys(c for cs in ranked for c in cs)), name)
        elif exact := [word for word in each if word in matches]:
            matches = exact[:1]
        rename = f"Give the right one the heading {name!r}."
        if len(matches) > 1:
            choices = " or ".join(f'columns = {{ {name} = "{c}" }}' for c in matches)
            doubt = f"{table.name}: {' or '.join(map(repr, matches))} could be {name}."
            raise InputError(f"{doubt} {f'Say which, with {choices}.' if has_columns else rename}")
        if matches:
            found[name] = matches[0]
        elif name in needed or given.get(name):
            raise missing_column(table, name, given.get(name), remedy="" if has_columns else rename)
    if counts and counts[0] in found:
        table = _without_totals(table, found[counts[0]])
    return table, {name: found[name] for name in words if name in found}


def _without_totals(table: Table, column: str) -> Table:
    """Drop the rows that are labelled as totals, if their counts do add up the others."""
    marked = np.zeros(len(table.cells), dtype=bool)
    for other in filter(None, table.cells):
        marked |= table.where(other, lambda words: words.str.contains(_OF_TOTALS))
    if marked.all() or not marked.any():
        return table
    count, rows = np.nan_to_num(table.numbers(column)), spell_rows(table.rows[marked], 5)
    # Subtotals, and totals of those, each count every fish once more.
    if not np.isclose(count[marked].sum(), np.arange(1, 4) * count[~marked].sum(), 1e-3).any():
        table.warn(f"Totals may be counted as fish in {rows}. If so, remove them.")
        return table
    table.note(f"Totals are not data: {rows}.")
    return replace(table, cells=pruned(table.cells[~marked]))


def _true_counts(table: Table, columns: list[str], name: str) -> list[str]:
    """Narrow the columns whose headings suggest a count to those whose values agree."""
    kinds = {column: not_a_count(table, column) for column in columns}
    for column in (c for c in columns if kinds[c] == SERIAL):
        table.note(f"'{column}' holds serial numbers, and is not read as a number of fish.")
    columns = [c for c in columns if kinds[c] != SERIAL]
    columns = [c for c in columns if kinds[c] != PERCENTAGE] or columns
    if name in columns:
        return [name]
    if len(columns) < 2:
        return columns
    read = other_columns(table, [c for c in table.cells if c not in columns])
    numeric = {values.tobytes(): c for c, values in read.items() if values.dtype == float}
    # Columns of several years, such as "Catch (2015)", are for the caller to read.
    yearly = all(re.search(r"(19|20)\d\d", column) for column in columns)
    return columns[:1] if yearly else list(numeric.values()) or columns


def unread(table: Table, found: Mapping[str, str]) -> list[str]:
    """Return the headed columns that have not been given a meaning."""
    taken = {*found.values(), table.find("simulated"), ""}
    return [column for column in table.cells if column not in taken]


def stated_units(table: Table, spellings: Mapping[str, str], of: str) -> Any:
    """Return each row's unit, or '', if a column gives units among `spellings`; or else None."""
    for column in table.cells:
        if re.search(_UNIT_COLUMN, heading_words(column)):
            codes, words = table.words(column)
            units = words.map(heading_words).map({**spellings, "": ""})
            if (units.fillna("") != "").any():
                table.refuse(column, units.isna().to_numpy()[codes], f"Give a unit of {of}.")
                table.note(f"'{column}' gives the unit of {of}.")
                return units.to_numpy(dtype=object)[codes]
    return None


def columns_read(
    table: Table, found: Mapping[str, str], also_used: Sequence[str] = (), of: str = ""
) -> dict[str, str]:
    """Do as `describe_columns`, counting as used any columns of units or of simulated rows."""
    used = [*also_used, *_units_used(table), table.find("simulated")]
    return describe_columns(table, found, used, of)


def _units_used(table: Table) -> list[str]:
    """Return the columns that `stated_units` has read."""
    return [
        c for c in table.cells if any(n.startswith(f"'{c}' gives the unit") for n in table.notes)
    ]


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


@lru_cache(4096)
def _key(heading: str) -> str:
    plain = re.sub(r"(?<=.)[(\[].*", "", without_accents(str(heading)))
    return split_unit(re.sub(_SMALL_WORDS, "", plain))[0]


def _count_known(known: set[str], headings: Sequence[str]) -> int:
    # One known heading is enough to mark the row, if there is another beside it.
    count = sum(_key(heading) in known for heading in headings)
    return count and count + (sum(map(bool, headings)) > 1)

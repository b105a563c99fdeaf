"""Reading the standard columns of one tag table."""

import re
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import NO_DAY, Days, month_span
from tagbayes.data.limits import LIMITS, check_size
from tagbayes.data.tables.date_spellings import date_of_parts
from tagbayes.data.tables.headings import (
    CM_PER_UNIT,
    UNIT,
    UNITS,
    Role,
    is_about_recapture,
    locate_columns,
    split_unit,
)
from tagbayes.data.tables.table import MISSING, NOTHING, UNKNOWN, Table, heading_key
from tagbayes.errors import InputError, listing

# Few tagged fish are typically longer than this (cm), and few are typically shorter (mm).
_DOUBTFUL_LENGTH = 200
_COUNT_LIKE = r"^(n|no|num|number|total|fish|released|tagged|qty|quantity)\b|\b(counts?|fish)$"
#: Labels of releases in which "NA" may be a name, as of the North Atlantic.
RELEASE_LABELS = ("programme", "region", "event", "tag_type")


class Columns:
    """A table, with the column that it has for each standard name.

    Parameters
    ----------
    table : Table
        The table.
    role : {"fish", "releases", "recaptures"}
        What its rows are.
    given : mapping
        The user's own choice of columns.
    """

    def __init__(self, table: Table, role: Role, given: Mapping[str, str]) -> None:
        self.table, self.found = table, locate_columns(table, role, given)
        self.size = len(table.cells)
        #: The unit for lengths that state none: that of the last ones read.
        self.usual_unit: str | None = None
        #: The order for dates that leave it in doubt: that of the last ones read.
        self.usual_order = ""
        #: Columns that differ among rows that were added up, and so cannot be selected on.
        self.merged: frozenset[str] = frozenset()
        self._uncounted = "count" not in self.found and given.get("count") != ""

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def is_dated(self, side: str) -> bool:
        """Tell whether the table dates "release" or "recapture"."""
        return f"{side}_date" in self or f"{side}_year" in self

    @property
    def unread(self) -> list[str]:
        """The headed columns that have no standard meaning."""
        return [
            column for column in self.table.cells if column and column not in self.found.values()
        ]

    def explain(self) -> list[str]:
        """Return the table's notes, with how its own headings were understood."""
        renamed = [
            f"'{c}' as {n}" for n, c in self.found.items() if heading_key(c) != heading_key(n)
        ]
        said = [f"Columns are read thus: {listing(renamed, 30)}."] if renamed else []
        return said + self.table.notes

    def dates(self, side: str) -> tuple[Days, Days]:
        """Return the first and last day of each release or recapture; NaT where missing."""
        if f"{side}_date" in self:
            return self._written_dates[f"{side}_date"]
        return self._assembled_dates(side)

    def counts(self) -> NDArray[np.float64]:
        """Return the number of fish in each row."""
        if "count" not in self:
            if self._uncounted and "tag_id" not in self:
                self._refuse_possible_counts()
            return np.ones(self.size)
        column = self.found["count"]
        count = self.table.numbers(column)
        remedy = f"Give a number of fish, from 0 to the limit of {LIMITS['fish']:,}."
        self.table.refuse(column, ~((count >= 0) & (count <= LIMITS["fish"])), remedy)
        check_size(f"{self.table.name}, column '{column}'", count.sum(), "fish")
        return count

    def labels(self, name: str) -> Any:
        """Return a column of labels, with '' where one is missing."""
        missing = frozenset({""}) if name in RELEASE_LABELS else MISSING
        missing -= UNKNOWN if name == "recapture_species" else set()
        return self.table.labels(self.found[name], missing)

    def lengths(self, name: str, unit: str | None, bin_width: float) -> NDArray[np.float64]:
        """Return lengths in cm, at the midpoints of any bins; NaN where missing."""
        if name not in self:
            return np.broadcast_to(np.nan, self.size)
        column = self.found[name]
        values = self.table.numbers(column, suffix=UNIT)
        stated = self._units_stated(column, unit)
        positive = thinned(values[values > 0])
        typical = np.median(positive) if len(positive) else 0
        unit = min(stated, default=self.usual_unit)
        if unit is None and name == "release_length" and typical > _DOUBTFUL_LENGTH:
            raise InputError(
                f"{self.table.name}, column '{column}': a typical length is {typical:g}, which "
                'could be in mm. Say which, with length_unit = "mm" or length_unit = "cm".'
            )
        self.usual_unit = unit = unit or "cm"
        if unit != "cm":
            self.table.note(f"Lengths in '{column}' are converted from {unit} to cm.")
            values = np.round(values * CM_PER_UNIT[unit], 9)
        return values + bin_width / 2 if bin_width else values

    def tags(self) -> Any:
        """Return the number of tags on each fish."""
        if "tags" in self:
            tags = np.nan_to_num(self.table.numbers(self.found["tags"]), nan=1)
            remedy = 'Give the tags on the fish, 1 or 2, or say columns = { tags = "" }.'
            self.table.refuse(self.found["tags"], ~np.isin(tags, (1, 2)), remedy)
            return tags.astype(np.int64)
        if "tag_id" in self and "second_tag_id" in self:
            first, second = (self.identifiers(name) != "" for name in ("tag_id", "second_tag_id"))
            return 1 + (first & second).to_numpy()
        return 1

    def tags_left(self) -> dict[str, Any]:
        """Return the ``tags`` on each fish at recapture, if a column of 0, 1 and 2 gives them."""
        if "recapture_tags" not in self:
            return {}
        column = self.found["recapture_tags"]
        plain = self.table.where(
            column, lambda w: w.isin(MISSING) | w.str.fullmatch(r"[012]([.,]0+)?")
        )
        if not plain.all():
            row = self.table.rows[np.argmin(plain)]
            self.table.note(f"'{column}' is not read as tags left: row {row} is not 0, 1 or 2.")
            return {}
        return {"tags": self.table.numbers(column)}

    def identifiers(self, name: str) -> pd.Series:
        """Return a column of tag numbers."""
        return self.table.identifiers(self.found[name])

    def recovered(self, dated: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Tell which rows of a table of fish were returned, with or without a date."""
        table, found = self.table, self.found
        if "recovered" in self:
            flag = table.flags(found["recovered"])
            remedy = "This fish has a recapture date: mark it as recovered, or clear the date."
            table.refuse(found["recovered"], dated & (flag == 0), remedy)
            if not np.isnan(flag[~dated]).any():
                return dated | (flag == 1)
        else:
            flag = np.array(np.nan)
        evident = dated | (flag == 1)
        blank = ~evident & (flag != 0)
        # Anything said of a recapture shows that there was one.
        named = {c: n for n, c in found.items() if n.startswith("recapture") or n == "fleet"}
        for column in [*named, *filter(is_about_recapture, self.unread)]:
            silent = (
                NOTHING - UNKNOWN if named.get(column, "").endswith(("date", "year")) else NOTHING
            )
            shown = blank & ~table.where(column, partial(pd.Series.isin, values=silent))
            # Where most undated rows have it, it cannot be such a sign.
            n_shown, n_blank, n_dated = map(np.count_nonzero, (shown, blank, dated))
            if not (n_shown > n_blank / 2 and n_blank > n_dated / 2):
                evident |= shown
            elif column in named:
                raise InputError(
                    f"{table.name}, column '{column}': most fish without a recapture date have an "
                    "entry here, as if they were returned. Add a column 'recovered' of 1 and 0, "
                    "or clear those cells."
                )
        return np.asarray(evident)

    def whole_table_marks(self) -> dict[str, Any]:
        """Read the columns that describe the whole table, as `TagData.to_frame` writes them."""
        marks: dict[str, Any] = {}
        for name in ("adjusted", "simulated", "study_end"):
            if name in self:
                column, dated = self.found[name], name == "study_end"
                values = self._written_dates[name][1] if dated else self.table.flags(column)
                remedy = f"Give one value of {name}, the same in every row."
                self.table.refuse(column, values != values[0], remedy)
                marks[name] = values[0] if dated else bool(values[0])
        return marks

    def _units_stated(self, column: str, setting: str | None) -> set[str]:
        """Return the one unit, if any, that the setting, heading or cells give for some lengths."""
        words = self.table.words(column)[1].str.lower()
        marks = words[words.str.contains(r"\d") & ~words.isin(MISSING)].str.extract(f"({UNIT})$")[0]
        stated = set(filter(None, (setting, split_unit(column)[1])))
        if "length_unit" in self:
            named = self.table.words(self.found["length_unit"])[1].str.lower()
            stated |= {UNITS[word] for word in named if word in UNITS}
        if not stated and marks.isna().any() and marks.notna().any():
            stated = {self.usual_unit or "cm"}  # as the cells that name none would be read
        stated |= {UNITS[mark] for mark in marks.dropna()}
        if len(stated) > 1:
            raise InputError(
                f"{self.table.name}, column '{column}': its heading, its cells and the setting "
                f"length_unit give different units ({listing(sorted(stated))}). Use one."
            )
        return stated

    def _refuse_possible_counts(self) -> None:
        """Refuse to count rows as single fish while a column may say how many they are."""
        for column in self.unread:
            if not re.search(
                _COUNT_LIKE, re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", column).lower()
            ):
                continue
            whole = self.table.where(column, lambda words: words.str.fullmatch(r"\d+(\.0)?"))
            # A count is a whole number in every row; a serial number is too, but it rises by one.
            values = self.table.numbers(column) if whole.all() else np.zeros(1)
            if values.max() > 1 and not (self.size > 2 and (np.diff(values) == 1).all()):
                raise InputError(
                    f"{self.table.name}, column '{column}' may be a number of fish in each row. If "
                    f'it is, say columns = {{ count = "{column}" }}; if each row is one fish, say '
                    'columns = { count = "" }.'
                )

    @cached_property
    def _written_dates(self) -> dict[str, tuple[Days, Days]]:
        names = [name for name in ("release_date", "recapture_date", "study_end") if name in self]
        spans, self.usual_order = self.table.dates([self.found[n] for n in names], self.usual_order)
        return dict(zip(names, spans, strict=True))

    def _assembled_dates(self, side: str) -> tuple[Days, Days]:
        columns = {part: self.found.get(f"{side}_{part}") for part in ("quarter", "month", "day")}
        return assemble_dates(self.table, self.found[f"{side}_year"], **columns)


def thinned(values: Any) -> Any:
    """Return a sample of values that is plenty for a median."""
    return values[:: len(values) // 100_000 + 1]


def assemble_dates(
    table: Table, year: Any, quarter: Any = None, month: Any = None, day: Any = None
) -> tuple[Days, Days]:
    """Return first and last days from separate columns; each is as exact as its parts allow."""
    parts = {}
    for name, column, most in (("quarter", quarter, 4), ("month", month, 12), ("day", day, 31)):
        parts[name] = np.zeros(len(table.cells)) if column is None else _part(table, column, name)
        bad = ~np.isin(parts[name], np.arange(most + 1))
        table.refuse(column, bad, f"Give a {name} from 1 to {most}.")
    if quarter is not None and "season" in heading_key(quarter):
        table.note(f"Seasons in '{quarter}' are read as quarters.")
    years = np.nan_to_num(table.numbers(year))
    keys = pd.MultiIndex.from_arrays([years, parts["quarter"], parts["month"], parts["day"]])
    codes, distinct = keys.factorize()
    spans = np.full((len(distinct), 2), NO_DAY)
    for k, (y, q, m, d) in enumerate(distinct):
        span = date_of_parts(int(y), int(m), int(d) if m else 0) if y % 1 == 0 else None
        if span is None and y:
            column = day if date_of_parts(int(y)) and y % 1 == 0 else year
            table.refuse(column, codes == k, "It gives no date from 1800 to 2200. Correct it.")
        if span is not None:
            spans[k] = month_span(int(12 * y + 3 * q - 3), 3) if q and not m else span
    return spans[codes, 0], spans[codes, 1]


def _part(table: Table, column: Any, name: str) -> NDArray[np.float64]:
    codes, words = table.words(column)
    if name == "day" or not words.str.contains("^[A-Za-z]{3}|^[Qq]").any():
        return np.nan_to_num(table.numbers(column))
    months = "jan feb mar apr may jun jul aug sep oct nov dec".split()

    def number(word: str) -> float:
        digits = re.fullmatch(r"q?(\d+)", word)
        named = months.index(word[:3]) + 1 if word[:3] in months and name == "month" else -1
        return 0 if word in MISSING else int(digits[1]) if digits else named

    return np.asarray(words.str.lower().map(number).to_numpy(dtype=float)[codes])

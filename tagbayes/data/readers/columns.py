"""Reading the standard columns of one tag table."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import NO_DAY, Days, month_span
from tagbayes.data.limits import LIMITS, check_size
from tagbayes.data.readers.guesses import (
    batch_sizes,
    holds_dates,
    locate_columns,
    note_lookalikes,
    unread_counts,
)
from tagbayes.data.readers.units import LENGTH_SUFFIX, units_stated, unknown_remark
from tagbayes.data.reading import describe_columns
from tagbayes.data.tables.counts import count_in_doubt
from tagbayes.data.tables.date_spellings import UNKNOWN_PART, date_of_parts, in_fishing_year
from tagbayes.data.tables.date_words import month_named, season_year
from tagbayes.data.tables.glossary import CM_PER_UNIT
from tagbayes.data.tables.headings import (
    PLACES,
    Role,
    is_about_recapture,
    missing_column,
    setting_for,
)
from tagbayes.data.tables.table import MISSING, NOTHING, UNKNOWN, Table, heading_key, pruned, spread
from tagbayes.errors import InputError, listing

# Few tagged fish are typically longer than this (cm), and few are typically shorter (mm).
_DOUBTFUL_LENGTH = 200
# In any study, a larger share of the fish than this is never returned.
_FEW_GAPS = 0.1
# What a column of quarters, months or days has for one that is not known.
_UNKNOWN_PART = rf"(?:{UNKNOWN_PART}|9999?|-1|-9+)(?:\.0+)?"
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
    found : mapping, optional
        The columns, if they are already known.
    """

    def __init__(
        self,
        table: Table,
        role: Role,
        given: Mapping[str, str],
        found: Mapping[str, str] | None = None,
    ) -> None:
        self.table, self.role, self.given = table, role, given
        self.found = locate_columns(table, role, given) if found is None else dict(found)
        if role == "recaptures" and given.get("recapture_count") and found is None:
            self.given = {**given, "count": given["recapture_count"]}
        self.size = len(table.cells)
        #: The unit for lengths that state none: that of the last ones read.
        self.usual_unit: str | None = None
        #: The order for dates that leave it in doubt: that of the last ones read.
        self.usual_order = ""
        #: Columns that differ among rows that were added up, and so cannot be selected on.
        self.merged: frozenset[str] = frozenset()
        #: The headings of a matrix that are periods of recapture.
        self.periods: tuple[str, ...] = ()
        #: The unit of each column of lengths that has been read, and what showed it.
        self.units: dict[str, str] = {}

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

    def part(self, marked: NDArray[np.bool_], role: Role, found: Mapping[str, str]) -> "Columns":
        """Return some of the rows, as a table of their own."""
        cells = pruned(self.table.cells[marked])
        part = Columns(replace(self.table, cells=cells), role, self.given, found)
        part.usual_order, part.periods = self.usual_order, self.periods
        return part

    def describe(self, of: str = "") -> dict[str, str]:
        """Say which column became what, and note any that looks as if it should be read."""
        note_lookalikes(self.table, self.role, self.found)
        return describe_columns(self.table, self.found, self.periods, of)

    def missing_date(self, side: str, also: str) -> InputError:
        """Make the error for a date that has no column, naming any that could be it."""
        dated = [column for column in self.unread if holds_dates(self.table, column)]
        if self.role == "fish":  # only the recapture's date has gaps
            dated = [column for column in dated if self._has_gaps(column) == (side == "recapture")]
        each = (f'{setting_for(self.role)} = {{ {side}_date = "{c}" }}' for c in dated or ["..."])
        remedy = f"Name the right one with {' or '.join(each)}."
        return missing_column(self.table, f"{side}_date", also=also, remedy=remedy)

    def _has_gaps(self, column: str) -> bool:
        """Tell whether a column of dates leaves out more fish than a few slips would."""
        # "Unknown" says that there was such a day.
        gaps = self.table.where(column, lambda words: words.isin(NOTHING - UNKNOWN))
        if dated := self.found.get("release_date", self.found.get("release_year")):
            gaps = gaps[~self.table.where(dated, lambda words: words.isin(NOTHING))]
        grouped = "count" in self or "recapture_count" in self
        return bool(gaps.sum() > (0 if grouped else _FEW_GAPS * len(gaps)))

    def dates(self, side: str) -> tuple[Days, Days]:
        """Return the first and last day of each release or recapture; NaT where missing."""
        if f"{side}_date" in self:
            return self._written_dates[f"{side}_date"]
        return self._assembled_dates(side)

    def counts(self) -> NDArray[np.float64]:
        """Return the number of fish in each row; NaN where it only adds returns to a batch."""
        if "count" not in self:
            if self.given.get("count") != "" and ("tag_id" not in self or self._of_batches()):
                doubtful = unread_counts(self.table, self.unread)
                if dated := self.found.get("recapture_date", self.found.get("recapture_year")):
                    doubtful += batch_sizes(self.table, self.unread, dated)
                for column in doubtful:
                    raise count_in_doubt(self.table, column, setting=setting_for(self.role))
            return np.ones(self.size)
        column = self.found["count"]
        count = self.table.numbers(column)
        remedy = f"Give a number of fish, from 0 to the limit of {LIMITS['fish']:,}."
        bad = (count < 0) | (count > LIMITS["fish"])
        self.table.refuse(column, bad | (np.isnan(count) & ("recapture_count" not in self)), remedy)
        check_size(f"{self.table.name}, column '{column}'", np.nansum(count), "fish")
        return count

    def _of_batches(self) -> bool:
        """Tell whether most recaptures share their tag numbers, as the codes of batches do."""
        return self.role == "recaptures" and self.identifiers("tag_id").duplicated().mean() > 0.5

    def labels(self, name: str) -> Any:
        """Return a column of labels, with '' where one is missing."""
        if name in (*RELEASE_LABELS, "recapture_region"):
            return merged_labels(self.table, self.found[name], frozenset({""}))
        missing = MISSING - (UNKNOWN if name == "recapture_species" else set())
        return self.table.labels(self.found[name], missing)

    def lengths(self, name: str, unit: str | None, bin_width: float) -> NDArray[np.float64]:
        """Return lengths in cm, at the midpoints of any bins; NaN where missing."""
        if name not in self:
            return np.broadcast_to(np.nan, self.size)
        column = self.found[name]
        values = self.table.numbers(column, suffix=LENGTH_SUFFIX)
        units = self.found.get(f"{name}_unit", self.found.get("length_unit"))
        stated, shown_by = units_stated(self.table, column, units, unit, self.usual_unit)
        if isinstance(stated, np.ndarray):
            self.units[column] = f"each row's own, from {shown_by}; converted to cm"
            values, stated = np.round(values * stated, 9), "cm"
        elif not stated and self.usual_unit:
            stated, shown_by = self.usual_unit, "the lengths at release"
        positive = thinned(values[values > 0])
        typical = np.median(positive) if len(positive) else 0
        if not stated and name == "release_length" and typical > _DOUBTFUL_LENGTH:
            raise InputError(
                f"{self.table.name}, column '{column}': a typical length is {typical:g}, which "
                'could be in mm. Say which, with length_unit = "mm" or length_unit = "cm".'
            )
        if not stated and (remark := unknown_remark(column)):
            self.table.warnings.append(
                f"Lengths in '{column}' are taken to be in cm. If {remark!r} is another unit, name "
                'it with length_unit, as in length_unit = "mm" or length_unit = "in".'
            )
        self.usual_unit = unit = stated or "cm"
        why = (
            f"from {shown_by}"
            if stated
            else "assumed, since neither the table nor length_unit states one"
        )
        self.units.setdefault(column, f"{unit}, {why}" + "; converted to cm" * (unit != "cm"))
        if unit != "cm":
            values = np.round(values * CM_PER_UNIT[unit], 9)
        return values + bin_width / 2 if bin_width else values

    def tags(self) -> Any:
        """Return the number of tags on each fish, which is 0 if it was not tagged."""
        if "tags" in self:
            tags = np.nan_to_num(self.table.numbers(self.found["tags"]), nan=1)
            remedy = 'Give the tags on the fish, 1 or 2, or say columns = { tags = "" }.'
            self.table.refuse(self.found["tags"], ~np.isin(tags, (0, 1, 2)), remedy)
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
        if "recapture_tags" in self.given:
            self.table.refuse(column, ~plain, "Give the tags left on the fish: 0, 1 or 2.")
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
            if named.get(column, "").endswith(("quarter", "month", "day")):
                coded = table.where(column, lambda words: words.str.fullmatch(_UNKNOWN_PART))
                # Unless others are left empty, the code is what marks a fish never returned.
                if not (blank & ~shown & ~coded).any():
                    shown &= ~coded
            # Where most undated rows have it, it cannot be such a sign.
            n_shown, n_blank, n_dated = map(np.count_nonzero, (shown, blank, dated))
            if not (n_shown > n_blank / 2 and n_blank > n_dated / 2):
                evident |= shown
            elif column in named and not named[column].endswith(PLACES):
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
        if "release_at" in self:
            column = self.found["release_at"]
            start = self.table.where(column, lambda words: words == "start")
            other = ~self.table.where(column, lambda words: words.isin(["start", "middle"]))
            remedy = 'Give "start" or "middle", the same in every row.'
            self.table.refuse(column, other | (start != start[0]), remedy)
            marks["release_at"] = "start" if start[0] else "middle"
        return marks

    @cached_property
    def _written_dates(self) -> dict[str, tuple[Days, Days]]:
        names = [name for name in ("release_date", "recapture_date", "study_end") if name in self]
        spans, self.usual_order = self.table.dates([self.found[n] for n in names], self.usual_order)
        return dict(zip(names, spans, strict=True))

    def _assembled_dates(self, side: str) -> tuple[Days, Days]:
        columns = {part: self.found.get(f"{side}_{part}") for part in ("quarter", "month", "day")}
        return assemble_dates(self.table, self.found[f"{side}_year"], **columns)


def merged_labels(table: Table, column: str, missing: frozenset[str]) -> Any:
    """Read labels, of which those that differ only in case, spaces or dashes are one."""
    labels = table.labels(column, missing)
    if not _unspaced(table.words(column)[1].str.lower().drop_duplicates()).duplicated().any():
        return labels
    spelt = pd.Series(labels).value_counts().sort_index().sort_values(kind="stable").index
    chosen = spelt.to_series().groupby(_unspaced(spelt.to_series())).transform("last")
    if pairs := [f"{text!r} as {usual!r}" for text, usual in chosen.items() if text != usual]:
        table.note(f"In column '{column}', spacing is ignored: {listing(pairs, 4)}.")
    return pd.Series(labels).map(chosen).astype("str").array


def _unspaced(labels: pd.Series) -> pd.Series:
    """Drop from labels the spaces and dashes that do not part two numbers."""
    return labels.map(lambda text: re.sub(r"(?<=[^\d\s_-])[\s_-]+|[\s_-]+(?=\D)", "", text.lower()))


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
        if bad.any():
            codes, words = table.words(column)
            listed = ", ".join(f'"{word}"' for word in words.iloc[np.unique(codes[bad])][:12])
            coded = f'If that is not known, say missing = {{ "{column}" = [{listed}] }}.'
            remedy = f"Give a {name} from 1 to {most}."
            table.refuse(column, bad, f"{remedy} {coded}" if table.settable else remedy)
    if quarter is not None and "season" in heading_key(quarter):
        table.note(f"Seasons in '{quarter}' are read as quarters.")
    years = np.nan_to_num(table.years(year))
    # The months and quarters beside 2005/06 are those of that fishing year.
    starts = np.ones(len(years), dtype=np.int64)
    if table.year_starts > 1:
        starts[table.where(year, lambda words: words.map(season_year))] = table.year_starts
    keys = pd.MultiIndex.from_arrays([years, *parts.values(), starts])
    codes, distinct = keys.factorize()
    spans = np.full((len(distinct), 2), NO_DAY)
    for k, (y, q, m, d, start) in enumerate(distinct):
        calendar = int(y) + int(0 < m < start)
        span = date_of_parts(calendar, int(m), int(d) if m else 0) if y % 1 == 0 else None
        if span is None and y:
            column = day if date_of_parts(int(y)) and y % 1 == 0 else year
            table.refuse(column, codes == k, "It gives no date from 1800 to 2200. Correct it.")
        if span is not None and q and not m:
            spans[k] = month_span(int(12 * y + 3 * q + start - 4), 3)
        elif span is not None:
            spans[k] = in_fishing_year(span, table.year_starts)
    return spans[codes, 0], spans[codes, 1]


def _part(table: Table, column: Any, name: str) -> NDArray[np.float64]:
    """Read quarters, months or days, with 0 where one is not known."""
    codes, words = table.words(column)
    coded = words.str.lower().str.fullmatch(_UNKNOWN_PART)
    if name == "quarter":
        coded |= words == "9"
    if coded.any():
        table.note(f"In '{column}', {listing(map(repr, words[coded]), 4)} is an unknown {name}.")
        words = words.mask(coded, "")
        cells = pd.DataFrame({column: spread(words.tolist(), codes)}, table.cells.index)
        table = replace(table, cells=cells)
    if name == "day" or not words.str.contains(r"^[^\W\d]{3}|^[QqTt]\d|月").any():
        return np.nan_to_num(table.numbers(column))

    def number(word: str) -> float:
        digits = re.fullmatch(r"[qt]?(\d+)月?", word)
        named = month_named(word) or -1 if name == "month" else -1
        return 0 if word in MISSING else int(digits[1]) if digits else named

    return np.asarray(words.str.lower().map(number).to_numpy(dtype=float)[codes])

"""The columns of the releases that have no standard meaning, such as sex, for use in formulas."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tagbayes.data.faults import Fault, accepting
from tagbayes.data.readers.columns import Columns, merged_labels
from tagbayes.data.readers.guesses import entries, holds_dates, written_as_numbers
from tagbayes.data.reading import mark_used
from tagbayes.data.tables.age_headings import says_age
from tagbayes.data.tables.headings import PLACES, is_about_recapture
from tagbayes.data.tables.parsed import Column, ParsedTable
from tagbayes.data.tables.table import MISSING, Table, heading_key
from tagbayes.errors import InputError, unknown

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData

_LABELS = ("region", "event", "tag_type", "species")
_STANDARD = {*_LABELS, "programme", "parent_programme", "tags", "group", "first_day", "last_day"}
_STANDARD |= {"length", "count", "row", "release_age", "since_birthday", "reward"}
# The standard columns that a formula may also call by the table's own headings.
_DESCRIPTIVE = {*_LABELS, "programme", "group", "tag_colour", "latitude", "longitude"}
_DESCRIPTIVE |= {"release_age"}
# A fin clip or an injury may well be "none".
_MISSING = MISSING - {"none", "nil", "なし"}
_MOST_LEVELS = 500
_OF_RECAPTURE = "describes the recapture, so the fish that were never returned have no value for it"
_MERGED = "differs among releases that the recaptures cannot tell apart. Add it to the recaptures"


@dataclass(frozen=True, eq=False)
class OtherColumns:
    """The cells that `TagData.with_columns` can copy.

    Attributes
    ----------
    table : Table
        The usable columns, by row of the file. Those of a saved fit are a `ParsedTable`.
    refused : mapping of str to str
        Why each of some other columns cannot be used.
    """

    table: Table
    refused: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, tags: "TagData", source: Columns) -> "OtherColumns":
        """Sort the columns of the table from which some releases were read."""
        table, refused, usable = source.table, {}, []
        named = [c for n, c in source.found.items() if n in _DESCRIPTIVE]
        named = [c for c in named if heading_key(c) not in map(heading_key, _STANDARD)]
        headings = list(table.cells)
        for column in dict.fromkeys([*source.unread, *named]):
            # A matrix's totals count its returns.
            total = bool(source.periods) and "total" in heading_key(column)
            if total or column in source.periods or headings.count(column) > 1:
                continue
            sample = entries(table, column)
            if len(sample) > _MOST_LEVELS and not written_as_numbers(sample).mean() > 0.8:
                refused[column] = f"has over {_MOST_LEVELS} different labels"
            elif column in source.merged:
                refused[column] = _MERGED
            elif holds_dates(table, column):
                refused[column] = "holds dates, and a formula takes labels or numbers"
            elif column not in named and describes_recapture(tags, table, column):
                refused[column] = _OF_RECAPTURE
            elif not table.words(column)[1].str.lower().isin(_MISSING).all():
                usable.append(column)
        of_recapture = ("fleet", "fate", "tag_removed", *(f"recapture_{p}" for p in PLACES))
        refused |= {c: _OF_RECAPTURE for n, c in source.found.items() if n in of_recapture}
        aliases = {old: new for old, new in table.aliases.items() if new in usable}
        aliases |= {n: c for n, c in source.found.items() if c in usable}
        # In a formula "age" means the classes that fish grow through, so this needs another name.
        if len(ages := [column for column in usable if says_age(column)]) == 1:
            aliases.setdefault("release_age", ages[0])
        cells = table.cells[usable]
        return cls(replace(table, cells=cells, aliases=aliases, notes=[], warnings=[]), refused)

    @cached_property
    def _parsed(self) -> Mapping[str, Column]:
        if isinstance(self.table, ParsedTable):
            return self.table.columns
        return {column: Column.read(self.table, partial(_read_values, column)) for column in self}

    def to_parts(self, rows: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the values of some rows under numbered headings, and the rest as plain data."""
        table, columns = self.table, self._parsed
        rows = np.intersect1d(rows, table.rows) if len(self.names) else table.rows[:1]
        place = np.searchsorted(table.rows, rows)
        values = {f"column_{k}": each.values[place] for k, each in enumerate(columns.values())}
        about = {"name": table.name, "aliases": table.aliases, "refused": self.refused}
        remarks = {heading: column.remarks() for heading, column in columns.items()}
        return pd.DataFrame(values | {"row": rows}), about | {"columns": remarks}

    @classmethod
    def from_parts(cls, values: pd.DataFrame, about: Mapping[str, Any]) -> "OtherColumns":
        """Make the columns again from what `to_parts` returned."""
        columns = {
            heading: Column.with_remarks(values[f"column_{k}"].values, remarks)
            for k, (heading, remarks) in enumerate(about["columns"].items())
        }
        outline = Table(pd.DataFrame(index=values["row"]), about["name"], aliases=about["aliases"])
        return cls(ParsedTable.of(outline, "further columns", columns), about["refused"])

    @property
    def names(self) -> dict[str, str]:
        """The column behind each name, which is its heading as a formula would spell it."""
        short = {column: _spelt(re.sub(r"(?<=.)[(\[\uff08].*", "", column)) for column in self}
        shared = [*short.values()]
        return {s if shared.count(s) == 1 else _spelt(c): c for c, s in short.items()}

    def __iter__(self) -> Iterator[str]:
        return iter(map(str, self.table.cells))

    def find(self, name: str) -> str:
        """Return the column that a name means, or ''."""
        short = {heading_key(each): column for each, column in self.names.items()}
        return str(self.table.find(name) or short.get(heading_key(name), ""))

    def values(self, column: str, rows: Any) -> Any:
        """Return a column in some rows of the file: as numbers if it has them, or as labels."""
        table = self.table
        if isinstance(table, ParsedTable):
            values = table.use(table.columns[column])
        else:
            values = _read_values(column, table)
        return values[np.searchsorted(table.rows, rows)]


def _read_values(column: str, table: Table) -> Any:
    words = table.words(column)[1].str.lower()
    words = words[~words.isin(MISSING)]
    numeric = written_as_numbers(words)
    # A few slips among many numbers are refused, and a code such as 007 is a label.
    if (numeric.all() or (numeric.sum() > 10 and numeric.mean() > 0.8)) and not (
        words.empty or words.str.match(r"0\d").any()
    ):
        return table.numbers(column, suffix="%")
    return merged_labels(table, column, _MISSING)


def _spelt(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_") or heading


def describes_recapture(tags: "TagData", table: Table, column: str) -> bool:
    """Tell whether a column is about the recapture, by its heading or by where it is filled."""
    filled = ~table.where(column, lambda words: words.isin(MISSING))
    if filled.all():
        return is_about_recapture(column)
    filled, never = (
        filled[np.searchsorted(table.rows, tags.releases["row"])],
        tags.recaptured() == 0,
    )
    return is_about_recapture(column) or (never.any() and filled.any() and not filled[never].any())


def copied_columns(releases: pd.DataFrame) -> list[str]:
    """Return the columns that some releases have beyond the standard ones."""
    return [str(column) for column in releases if column not in _STANDARD]


def usable_names(tags: "TagData") -> list[str]:
    """Return the names that a formula could use for columns of the releases."""
    releases = tags.releases
    own = [name for name in _LABELS if (releases[name] != "").any()]
    own += [name for name in ("reward", "release_age") if name in releases]
    own += copied_columns(releases)
    names = [*own, *(tags.others.names if tags.others else ())]
    return list({heading_key(name): name for name in names[::-1]}.values())[::-1]


def copy_columns(tags: "TagData", names: Iterable[str]) -> "TagData":
    """Copy some columns of the table that was read into the releases."""
    for name in names:
        if name not in tags.releases:
            tags = _copy(tags, name)
    return tags


def _copy(tags: "TagData", name: str) -> "TagData":
    others, key = tags.others, heading_key(name)
    held = [each for each in usable_names(tags) if each in tags.releases]
    others = others and replace(others, table=replace(others.table, notes=[]))
    column = others.find(name) if others else ""
    twin = next((each for each in ("programme", *held) if heading_key(each) == key), None)
    twin = "length" if key == heading_key("release_length") else twin
    if not (twin or column):
        for heading, why in others.refused.items() if others else ():
            if heading_key(heading) == key:
                raise InputError(f"{tags.source}: the column '{heading}' {why}.")
        raise unknown(f"column of {tags.source}:", name, usable_names(tags))

    def extended(releases: pd.DataFrame) -> pd.DataFrame:
        values = others.values(column, releases["row"]) if others and not twin else releases[twin]
        return releases.assign(**{name: values})

    if (repeats := tags.repeats) and "row" in repeats.releases:
        repeats = replace(repeats, releases=extended(repeats.releases))
    tags = replace(tags, releases=extended(tags.releases), repeats=repeats)
    if twin or not others:
        return tags
    notes = [note for note in tags.notes if not note.startswith(f"'{column}' may be the ")]
    return replace(
        tags,
        notes=tuple(dict.fromkeys([*notes, *others.table.notes])),
        faults=(*tags.faults, *_known_on_return(tags, name, column)),
        reading=mark_used(tags.reading, column, name),
    )


def _known_on_return(tags: "TagData", name: str, column: str) -> Iterator[Fault]:
    """Find whether fish have a value far more often when they came back, as if sexed then."""
    values, count = tags.releases[name], tags.releases["count"]
    known, back = values.notna() & (values != ""), np.minimum(tags.recaptured(), count)
    if min(back.sum(), (count - back).sum()) >= 20:
        returned, never = (np.average(known, weights=fish) for fish in (back, count - back))
        if never < 0.9 and 1 - returned < (1 - never) / 2:
            yield Fault(
                "known at recapture",
                f"'{column}' is known for {returned:.0%} of the fish that were returned, and for "
                f"{never:.0%} of the rest. If it was filled in at recapture, rates that depend on "
                "it are biased.",
                "Give only what was known at release, or take it out of the formulas. If all of it "
                f"was known then, say {accepting('known at recapture')}.",
            )

"""Reading a table with one row per fish, or per batch of like fish."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import NO_DAY, stands_for_months, widened
from tagbayes.data.table import Table
from tagbayes.data.tags import TagData, tag_data
from tagbayes.errors import InputError, listing, located, unknown

REQUIRED = ("release_date", "recapture_date")
OPTIONAL = (
    "release_length",
    "programme",
    "region",
    "event",
    "tag_id",
    "tag_type",
    "tags",
    "recovered",
    "fleet",
    "recapture_length",
    "count",
    "adjusted",
    "simulated",
    "study_end",
)
_SPANS = {1: "month", 3: "quarter", 12: "year"}


def read_fish_table(table: Table, columns: Mapping[str, str], length_bin: float) -> TagData:
    """Turn a table of fish into tag data.

    Parameters
    ----------
    table : Table
        The user's table.
    columns : mapping
        The table's own heading for any of the standard columns.
    length_bin : float
        Width (cm) of the bins whose lower edges the lengths are; 0 for measured lengths.
    """
    reader = _Reader(table, _locate(table, columns))
    found = reader.found
    first, last = table.dates(found["release_date"])
    caught_first, caught_last = table.dates(found["recapture_date"])
    count = reader.counts()
    recovered = reader.recovered(dated=~np.isnat(caught_first))

    dated = ~np.isnat(caught_first)
    # Fewer dates than this could share a day of the month by chance.
    enough = count[dated].sum() >= 10 and len(np.unique(caught_first[dated])) >= 3
    if months := enough and stands_for_months(caught_first, caught_last):
        caught_first, caught_last = widened(caught_first, months)
        if release_months := min(months, stands_for_months(first, last)):
            first, last = widened(first, release_months)
        reader.notes.append(
            f"Every recapture is dated on the same day of the {_SPANS[months]}, so those dates "
            f"are read as whole {_SPANS[months]}s"
            + (
                f", and release dates as whole {_SPANS[release_months]}s."
                if release_months
                else "."
            )
        )

    usable = ~np.isnat(first)
    if not (usable & (count > 0)).any():
        raise InputError(
            f"{table.name}, column '{found['release_date']}': no fish has a release date. "
            "Check that this is the right column."
        )
    reader.note(~usable, count, "have no release date, and are set aside")
    impossible = caught_last < first
    reader.note(impossible, count, "were recaptured before release, and count as undated returns")
    caught_first, caught_last = (
        np.where(impossible, NO_DAY, days) for days in (caught_first, caught_last)
    )
    reader.note_repeated_tags(count)

    releases = {
        "first_day": first,
        "last_day": last,
        "length": reader.lengths("release_length", count) + length_bin / 2,
        "count": count,
        **reader.release_labels(),
    }
    returns = {
        "release": np.cumsum(usable) - 1,
        "first_day": caught_first,
        "last_day": caught_last,
        "length": reader.lengths("recapture_length", count) + length_bin / 2,
        "count": count,
    }
    if "fleet" in found:
        returns["fleet"] = table.labels(found["fleet"])
    return tag_data(
        {name: values[usable] for name, values in releases.items()},
        {name: values[usable & recovered & (count > 0)] for name, values in returns.items()},
        source=Path(table.name).name,
        **reader.whole_table_marks(),
        notes=tuple(reader.notes),
    )


def _locate(table: Table, columns: Mapping[str, str]) -> dict[str, Any]:
    for name in columns:
        if name not in REQUIRED + OPTIONAL:
            with located("columns"):
                raise unknown("column name", name, REQUIRED + OPTIONAL)
    found = {name: table.find(columns.get(name, name)) for name in REQUIRED + OPTIONAL}
    if found["programme"] is None and "programme" not in columns:
        found["programme"] = table.find("program")
    for name in (*columns, *REQUIRED):
        if found[name] is None:
            raise InputError(
                f"{table.name} has no column {columns.get(name, name)!r}. Its headings are: "
                f'{table.headings()}. Name the right one with columns = {{ {name} = "..." }}.'
            )
    return {name: column for name, column in found.items() if column is not None}


class _Reader:
    """Reads the optional columns, keeping notes of what it changes."""

    def __init__(self, table: Table, found: dict[str, Any]) -> None:
        self.table, self.found = table, found
        self.size = len(table.cells)
        self.notes: list[str] = []

    def note(self, marked: NDArray[np.bool_], count: NDArray[np.float64], what: str) -> None:
        if marked.any():
            rows = listing(self.table.cells.index[marked], 5)
            self.notes.append(f"{count[marked].sum():,.0f} fish {what} (rows {rows}).")

    def counts(self) -> NDArray[np.float64]:
        if "count" not in self.found:
            return np.ones(self.size)
        count = self.table.numbers(self.found["count"])
        self.table.refuse(self.found["count"], ~(count >= 0), "Give a count of 0 or more.")
        return count

    def recovered(self, dated: NDArray[np.bool_]) -> NDArray[np.bool_]:
        # A fleet or a recapture length shows that an undated fish did come back.
        evident = dated.copy()
        if "fleet" in self.found:
            evident |= self.table.labels(self.found["fleet"]) != ""
        if "recapture_length" in self.found:
            evident |= self.table.numbers(self.found["recapture_length"]) > 0
        if "recovered" not in self.found:
            if (evident & ~dated).any() and evident.all():
                raise InputError(
                    f"{self.table.name}: every fish without a recapture date has a fleet or a "
                    "recapture length, as if all were returned. Leave those cells empty for fish "
                    "that were not returned, or add a column 'recovered' of 1 and 0."
                )
            self.note(
                evident & ~dated,
                self.counts(),
                "have a fleet or recapture length but no date, and count as undated returns",
            )
            return evident
        flag = self.table.flags(self.found["recovered"])
        self.table.refuse(
            self.found["recovered"],
            dated & (flag == 0),
            "This fish has a recapture date: mark it as recovered, or clear the date.",
        )
        return np.where(np.isnan(flag), dated, flag == 1)

    def lengths(self, name: str, count: NDArray[np.float64]) -> NDArray[np.float64]:
        if name not in self.found:
            return np.full(self.size, np.nan)
        length = self.table.numbers(self.found[name])
        self.note(length <= 0, count, f"have a {name} of 0 or less, which counts as missing")
        return np.where(length > 0, length, np.nan)

    def release_labels(self) -> dict[str, NDArray[Any]]:
        names = [n for n in ("programme", "region", "event", "tag_type") if n in self.found]
        labels: dict[str, NDArray[Any]] = {
            name: self.table.labels(self.found[name]) for name in names
        }
        if "programme" in labels:
            blank = labels["programme"] == ""
            self.table.refuse(self.found["programme"], blank, "Give every fish a programme.")
        if "tags" in self.found:
            tags = np.nan_to_num(self.table.numbers(self.found["tags"]), nan=1)
            self.table.refuse(
                self.found["tags"], ~np.isin(tags, (1, 2)), "Give the tags on the fish: 1 or 2."
            )
            labels["tags"] = tags.astype(np.int64)
        return labels

    def note_repeated_tags(self, count: NDArray[np.float64]) -> None:
        if "tag_id" in self.found:
            tag = pd.Series(self.table.labels(self.found["tag_id"]))
            repeated = (tag.duplicated() & (tag != "")).to_numpy()
            self.note(repeated, count, "repeat an earlier tag_id, and count as separate fish")

    def whole_table_marks(self) -> dict[str, Any]:
        """Read the columns that describe the whole table, as `TagData.to_frame` writes them."""
        marks: dict[str, Any] = {}
        for name in ("adjusted", "simulated", "study_end"):
            if name in self.found:
                column = self.found[name]
                dated = name == "study_end"
                values = self.table.dates(column)[1] if dated else self.table.flags(column)
                remedy = f"Give one value of {name}, the same in every row."
                self.table.refuse(column, values != values[0], remedy)
                marks[name] = values[0] if dated else bool(values[0])
        return marks

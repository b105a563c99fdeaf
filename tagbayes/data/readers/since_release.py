"""Recovery matrices whose columns are numbered, as Year 1, Year 2 and so on."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import EARLIEST_YEAR, month_number, month_span, write_dates
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.matrix import matrix_columns
from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.table import Table
from tagbayes.data.tags import TagData
from tagbayes.data.timing import FOLLOWED
from tagbayes.errors import InputError, listing

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_UNITS = dict.fromkeys(("year", "years", "yr", "yrs", "y"), "year")
_UNITS |= dict.fromkeys(("quarter", "quarters", "qtr", "q"), "quarter")
_UNITS |= dict.fromkeys(("month", "months"), "month")
_SINCE = {"since", "after", "post", "liberty", "out", "later"}
_IDLE = {"st", "nd", "rd", "th", "x", "v", "r", "in", "release", "tagging", "目"}
_IDLE |= {"rec", "recap", "recaps", "recapture", "recaptures", "recaptured", "recovered"}
_IDLE |= {"recovery", "recoveries", "return", "returns", "returned"}
# Zeros at the end are padding if other releases show that so many returns were due.
_DUE = 5


def numbered_periods(table: Table) -> dict[str, tuple[int, str]]:
    """Return the number and the unit, or '', of each heading such as "Year 2", if they are many."""
    found = {}
    for heading in table.cells:
        if match := re.fullmatch(r"([^\d+<>]*)(\d{1,3})([^\d+<>]*)", heading):
            words = set(english_words(f"{match[1]} {match[3]}")) - _IDLE - _SINCE
            if len(words) <= 1 and words <= set(_UNITS):
                found[heading] = int(match[2]), _UNITS[words.pop()] if words else ""
    if len(found) < 2 or len({unit for _, unit in found.values()}) > 1:
        return {}
    # Year 1 and Year 2 may as well hold the years of release and of recapture.
    first, second = (pd.to_numeric(table.cells[h], errors="coerce") for h in list(found)[:2])
    dates = first.between(EARLIEST_YEAR, 2100).all() and not (second < first).any()
    worded = not table.words(next(iter(found)))[1].str.match(r"\d").any()
    return {} if dates or worded else found


def by_calendar(
    table: Table, numbered: Mapping[str, tuple[int, str]], given: Mapping[str, str]
) -> Table:
    """Put the returns of a matrix with `numbered` columns under their calendar periods."""
    headings, unit = _in_order(table, numbered)
    rest, months = table.cells.drop(columns=headings), _MONTHS[unit]
    out = matrix_columns(replace(table, cells=rest), {}, given)
    start, row_start = _release_periods(out, unit)
    counts = np.column_stack([table.numbers(heading) for heading in headings])
    if not (counts > 0).any():
        raise InputError(f"{table.name} has no returns. Check that this is the right table.")
    used = np.flatnonzero((counts >= 0).any(axis=0))
    headings, counts = headings[: used[-1] + 1], counts[:, : used[-1] + 1]
    lag = np.broadcast_to(np.arange(len(headings)), counts.shape)

    # Columns that number the study's own periods have nothing before each release.
    before = lag < row_start[:, None]
    said_since = _SINCE & set(english_words(re.sub(r"\d+", " ", headings[0])))
    of_study = before.any() and not (counts[before] > 0).any() and not said_since
    period = lag if of_study else lag + row_start[:, None]
    size = _periods_watched(table, counts, period)
    # A bare year is read as the fishing year that begins in it.
    names = write_dates(*month_span(start + months * np.arange(size), months))
    table.note(
        f"'{headings[0]}' is read as {names[0]}, the study's first {unit}, since no release has "
        "returns in the columns before its own."
        if of_study
        else f"The columns count {unit}s since release: '{headings[0]}' is the {unit} of release."
    )
    # A period in which no release was followed lacks no data.
    text = np.full((len(rest), period.max() + 1), "0", dtype=object)
    text[:, np.unique(period)] = ""
    written = table.cells[headings].astype("str").fillna("").to_numpy()
    np.put_along_axis(text, period, np.where(np.isin(lag, used), written, "NA"), axis=1)
    dated = pd.DataFrame(text[:, :size], rest.index, names.tolist(), dtype="str")
    if not of_study and len(headings) < size:
        rest = rest.assign(**{FOLLOWED: len(headings) * months / 12})
        table.note(f"Each release is followed for the {len(headings)} {unit}s that have columns.")
    # The periods keep their place, since what stands after them is read by that.
    place = min(map(list(table.cells).index, headings))
    cells = pd.concat([rest.iloc[:, :place], dated, rest.iloc[:, place:]], axis=1)
    return replace(table, cells=cells)


def _in_order(table: Table, numbered: Mapping[str, tuple[int, str]]) -> tuple[list[str], str]:
    headings = sorted(numbered, key=numbered.__getitem__)
    first, unit = numbered[headings[0]]
    if not unit:
        raise InputError(
            f"{table.name}: the headings {listing(headings, 4)} could be ages, or periods of "
            "recapture. If they are periods, head them with their calendar years, or as Year 1, "
            "Year 2 and so on (or Quarter 1, or Month 1)."
        )
    if first > 1 or [numbered[h][0] for h in headings] != [*range(first, first + len(headings))]:
        raise InputError(
            f"{table.name}: the headings {listing(headings)} should count {unit}s from 0 or 1, "
            "each once. Add any that is missing, with NA if its returns were not recorded."
        )
    return headings, unit


def _release_periods(out: Columns, unit: str) -> tuple[int, NDArray[np.int64]]:
    """Return the first month of the first release, and each row's period counted from that."""
    if not out.is_dated("release"):
        raise out.missing_date("release", "")
    first, last = out.dates("release")
    month, months = month_number(first), _MONTHS[unit]
    out.table.refuse(
        out.found.get("release_date", out.found.get("release_year")),
        np.isnat(first)
        | (month_span(month, months)[0] != first)
        | (month_span(month, months)[1] != last),
        f"The columns count {unit}s, so give the {unit} of each release, or head the columns with "
        "their calendar periods.",
    )
    return int(month.min()), (month - month.min()) // months


def _periods_watched(table: Table, counts: NDArray[np.float64], period: Any) -> int:
    """Count the periods of the study, which cells that were only filled in do not extend."""
    filled, last = counts >= 0, period[counts > 0].max()
    real = filled & (period <= last)
    usual = np.where(real, counts, 0).sum(axis=0) / np.maximum(real.sum(axis=0), 1)
    if (usual * (filled & ~real)).sum() < _DUE:
        return int(period[filled].max()) + 1
    table.note(
        "The last periods hold only zeros, where earlier releases had many returns. They are "
        "taken to lie after the study's end."
    )
    return int(last) + 1


def with_follow_up(tags: TagData) -> TagData:
    """Copy into the releases any column that says for how many years each was followed."""
    if tags.columns is None or not (column := tags.columns.table.find(FOLLOWED)):
        return tags
    table = tags.columns.table
    table.refuse(column, table.numbers(column) <= 0, "Give a number of years, above 0.")
    tags = tags.with_columns(FOLLOWED)
    back = tags.returns[tags.returns["count"] > 0]
    of = tags.releases.iloc[back["release"]]
    days = back["first_day"].to_numpy("M8[D]") - of["first_day"].to_numpy("M8[D]")
    # A few days' grace allows for months and years of unequal length.
    late = days / np.timedelta64(1, "D") > 365.25 * of[FOLLOWED].to_numpy() - 4
    remedy = "This release has a later return. Lengthen the time, or remove that return."
    table.refuse(column, np.isin(table.rows, of["row"][late]), remedy)
    return tags

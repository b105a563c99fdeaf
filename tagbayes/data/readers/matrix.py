"""Recovery matrices: a row for each release, and a column for each period of recapture."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import spell_rows
from tagbayes.data.dates import NO_DAY, ONE_DAY, as_days
from tagbayes.data.faults import Fault
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.matrix_counts import with_releases
from tagbayes.data.tables.date_spellings import is_date, read_date
from tagbayes.data.tables.date_words import seasons_among
from tagbayes.data.tables.table import MISSING, UNKNOWN, Table, heading_key
from tagbayes.data.unrecorded import empty_period, name_span
from tagbayes.errors import InputError, listing

type Spans = dict[str, tuple[Any, Any]]

_LEAD = r"(?i)^(?:[xyr]|fy|yr|year|ret|rec[a-z]*|returns?|returned)[ _.]*(?=\d{4})|^[XYxy]"
# Marks that people put for no returns, as against no data.
_NONE = {"", "-", "--", "---", "\u2013", "\u2014", ".", "nil", "none"}


def matrix_periods(table: Table) -> Spans:
    """Return the first and last day of each heading that is a period."""
    dates = {heading: re.sub(_LEAD, "", heading).removesuffix("年") for heading in table.cells}
    # Alone, 2005/06 could be June.
    seasons = seasons_among(dates.values())
    return {
        heading: read_date(seasons.get(date, date), table.year_starts)
        for heading, date in dates.items()
        if is_date(date)
    }


def matrix_columns(table: Table, spans: Spans, given: Mapping[str, str]) -> Columns:
    """Return the columns that describe a matrix's releases."""
    out = Columns(table, "releases", given)
    out.periods, first = tuple(spans), table.cells.columns[0]
    if not out.is_dated("release") and first not in (*spans, *out.found.values()):
        out.found["release_date"] = first
    return out


def matrix_releases(table: Table, spans: Spans, given: Mapping[str, str], alone: bool) -> Columns:
    """Return the columns of a matrix's releases, without any rows in which none were made.

    Unless it is `alone`, another matrix holds more of these fish's returns.
    """
    out = with_releases(matrix_columns(table, spans, given), spans, alone)
    table = out.table
    unused = ~np.any([table.numbers(c) > 0 for c in (out.found["count"], *spans)], axis=0)
    if not unused.any() or unused.all():
        return out
    table.note(f"No fish are released in {spell_rows(table.rows[unused], 5)}.")
    return out.part(~unused, "releases", out.found)


def matrix_returns(table: Table, spans: Spans, released: Any) -> tuple[dict[str, Any], list[Fault]]:
    """Return the cells of a matrix as returns, with a fault for each period that has no data."""
    headings, undated = list(table.cells), {}
    for heading in set(headings[headings.index(next(iter(spans))) :]) - {"", *spans}:
        if heading_key(heading) in UNKNOWN:
            undated[heading] = NO_DAY, NO_DAY
        elif re.search(r"\d", heading) or heading_key(heading) in ("later", "other"):
            raise InputError(
                f"{table.name}, column '{heading}' lies among the periods of recapture, but is not "
                "one more of them. Head it with its own year, quarter or month, or remove it."
            )
    periods = sorted(spans, key=lambda heading: spans[heading][0])
    empty = [heading for heading in periods if not (table.numbers(heading) >= 0).any()]
    ended = []
    while len(periods) > 1 and periods[-1] in empty:
        ended.append(periods.pop())
    if ended:
        table.note(f"There are no data under {listing(ended[::-1])}, so the study ends before.")
    parts = []
    for heading, (first, last) in ({h: spans[h] for h in periods} | undated).items():
        count, before = np.nan_to_num(table.numbers(heading)), last < released
        if heading in empty:
            count = np.zeros(len(count))
        table.refuse(heading, (count < 0) & ~before, "Give a number of returns, 0 or more.")
        table.refuse(
            heading,
            (count > 0) & before,
            "These returns come before their release. Put each under its period of recapture.",
        )
        columns = {"release": np.arange(len(count)), "count": count.clip(0), "row": table.rows}
        parts.append(pd.DataFrame(columns | {"first_day": first, "last_day": last}))
    cells = pd.concat(parts)
    returns = {c: as_days(v) if c.endswith("day") else v.to_numpy() for c, v in cells.items()}
    return returns, list(_gaps(table, {h: spans[h] for h in periods}, empty, released))


def _gaps(table: Table, spans: Spans, empty: list[str], released: Any) -> Iterator[Fault]:
    expected = min(first for first, _ in spans.values())
    if (start := np.nanmin(released).astype("M8[D]")) < expected:
        expected = start
    for heading, (first, last) in spans.items():
        if first > expected:
            gap = expected, first - ONE_DAY, table.year_starts
            yield empty_period(f"The matrix has no column for {name_span(*gap)}.", *gap)
        expected = max(expected, last + ONE_DAY)
        unknown = table.where(heading, lambda words: words.isin(MISSING - _NONE))
        unknown = (unknown | (heading in empty)) & (last >= released)
        if unknown.any():
            rows = table.rows[unknown]
            found = f"The matrix has no data for {heading} in {spell_rows(rows, 5)}."
            yield empty_period(found, first, last, table.year_starts, rows)

"""The numbers released in a recovery matrix: a column of their own, or an m-array's row sums."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.readers.columns import Columns
from tagbayes.data.tables.counts import heading_words, not_a_count, says_measure
from tagbayes.data.tables.headings import is_about_recapture, missing_column
from tagbayes.data.tables.table import UNKNOWN, Table, heading_key
from tagbayes.errors import InputError

_NEVER = re.compile(
    r"\b(never|nunca|jamais)|\b(not|non|sin|pas|un) ?(re(cov|cap|cup|turn|pris)|seen|found|caught)"
    r"|^(still )?at (large|liberty)$|未(再捕|回収)"
)
_ROW_SUM = "sum of the row"


def with_releases(out: Columns, spans: dict[str, tuple[Any, Any]], alone: bool) -> Columns:
    """Return a matrix's columns with a ``count`` of the fish released, or refuse it.

    Unless it is `alone`, another matrix holds more of these fish's returns.
    """
    table, found = out.table, out.found
    if found.get("count") in spans:
        raise InputError(
            f"{table.name}: '{found['count']}' is a period of recapture, and not the number "
            "released. Add a column 'released', and remove that setting."
        )
    returned = [c for c in table.cells if c in spans or (c and heading_key(c) in UNKNOWN)]
    back = np.sum([np.nan_to_num(table.numbers(column)).clip(0) for column in returned], axis=0)
    if never := _never_column(out):
        found["never_returned"] = never
    if "count" in found:
        totals = "count" not in out.given and np.array_equal(table.numbers(found["count"]), back)
        if totals or found["count"] == never:
            del found["count"]
    if not (never and alone):
        if "count" not in found:
            raise _no_releases(out, back, alone)
        return out
    left = table.numbers(never)
    if "count" in found:
        if (differs := np.abs(table.numbers(found["count"]) - left - back) > 0.5).any():
            table.warn(
                f"In {spell_rows(table.rows[differs], 5)} of the matrix, the returns and '{never}' "
                f"do not add up to '{found['count']}', which is used. Check those numbers."
            )
        return out
    table.refuse(never, (left < 0) | (np.isnan(left) & (back > 0)), "Give a number, 0 or more.")
    _refuse_live_recaptures(out, spans)
    table.note(f"This is an m-array: the number released is each row's returns plus '{never}'.")
    cells = table.cells.assign(**{_ROW_SUM: back + np.nan_to_num(left)})
    summed = Columns(replace(table, cells=cells), out.role, out.given, found | {"count": _ROW_SUM})
    summed.periods = out.periods
    return summed


def _never_column(out: Columns) -> str:
    """Return the column of the fish that never came back, or ''."""
    if "never_returned" in out.given:
        return out.found.get("never_returned", "")
    headed = [c for c in out.table.cells if _NEVER.search(heading_words(c))]
    headed = [c for c in headed if _holds_counts(out.table, c)]
    return str(headed[0]) if len(headed) == 1 else ""


def _holds_counts(table: Table, column: str) -> bool:
    try:
        values = np.nan_to_num(table.numbers(column))
    except InputError:
        return False
    return bool(values.max() >= 1 and not (says_measure(column) or not_a_count(table, column)))


def _no_releases(out: Columns, back: NDArray[np.float64], alone: bool) -> InputError:
    """Make the error for a matrix without releases, naming any column that could give them."""
    table, headings = out.table, list(out.table.cells)

    def readings(column: str) -> Iterator[str]:
        values = np.nan_to_num(table.numbers(column))
        if np.array_equal(values, back):
            return
        if (values >= back).all() and not is_about_recapture(column):
            yield (
                f"If '{column}' is the number released, say columns = {{ count = \"{column}\" }}."
            )
        last = headings.index(column) > headings.index(out.periods[-1])
        if alone and last and not (values % 1).any():
            yield (
                f"If '{column}' is the number never returned, as in an m-array, say "
                f'columns = {{ never_returned = "{column}" }}.'
            )

    others = [c for c in out.unread if c not in out.periods and heading_key(c) not in UNKNOWN]
    offers = [text for c in others if _holds_counts(table, c) for text in readings(c)]
    remedy = " ".join(offers) or "Add a column 'released'."
    return missing_column(
        table, "count", remedy=f"A recovery matrix needs the number released. {remedy}"
    )


def _refuse_live_recaptures(out: Columns, spans: dict[str, tuple[Any, Any]]) -> None:
    """Refuse an m-array in which nothing comes back until the period after its release."""
    if not out.is_dated("release"):
        return
    released = out.dates("release")[0]
    for heading, (_, last) in spans.items():
        period_of_release = (spans[heading][0] <= released) & (released <= last)
        if (out.table.numbers(heading)[period_of_release] > 0).any():
            return
    raise InputError(
        f"{out.table.name}: this m-array has no returns in any period of release, as when it holds "
        "live recaptures, which cannot tell M from F. If they are dead recoveries, head each "
        "column with the period in which its tags were caught, and add a column 'released'."
    )

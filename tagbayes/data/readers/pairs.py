"""Returns that come in two tables: one of the fish that were kept, and one of those let go."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.fates import KEPT, RELEASED, RELEASED_TAGGED, fate_named
from tagbayes.data.faults import Fault
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.guesses import unread_counts
from tagbayes.data.readers.matrix import Spans, matrix_columns, matrix_periods, matrix_returns
from tagbayes.data.tables.headings import missing_column
from tagbayes.data.tables.sheets import stacked
from tagbayes.data.tables.table import SHEET, Table, label_key, pruned
from tagbayes.errors import InputError, listing

#: Tables of returns by their fate, beginning with the fish that were kept.
type Pair = dict[str, Table]


def short_name(table: Table) -> str:
    """Return the name of a table's sheet, or else of its file."""
    return table.sheets[0] if len(table.sheets) == 1 else Path(table.name).name


def paired(first: Table, second: Table, own: Mapping[str, str], stated: bool) -> Pair:
    """Give two tables their fates. Unless the order is `stated`, their names can reverse it."""
    fates = [fate_named(short_name(table), codes=False) for table in (first, second)]
    if not stated and fates[0] in (RELEASED, RELEASED_TAGGED) and fates[1] != fates[0]:
        first, second, fates = second, first, fates[::-1]
    freed = RELEASED_TAGGED if fates[1] == RELEASED_TAGGED else RELEASED
    return {KEPT: first, own.get(RELEASED) or freed: second}


def split_by_fate(table: Table, spans: Spans, own: Mapping[str, str]) -> Pair:
    """Divide a matrix that has a row for each release and fate; or else return nothing."""
    for column in (c for c in table.cells if c and c not in spans):
        codes, words = table.words(column)
        fate = np.array([own.get(label_key(w)) or fate_named(w) or "" for w in words])[codes]
        if KEPT in fate and len(set(fate)) > 1 and "" not in fate:
            cells = table.cells.drop(columns=column)
            return {str(f): replace(table, cells=pruned(cells[fate == f])) for f in np.unique(fate)}
    return {}


def describe_pair(pair: Pair) -> str:
    """Say which table has which fate."""
    names = [short_name(table) for table in pair.values()]
    if len(set(names)) < len(names):
        names = [f"the {'second' if k else 'first'} table" for k in range(len(names))]
    if len({id(table.notes) for table in pair.values()}) == 1:  # parts of one table
        names = ["some rows", *["others"] * len(names)]
    said = listing(f"{fate} in {name}" for fate, name in zip(pair, names, strict=False))
    removed = (
        ". A released fish is taken to have had its tag removed. If tags were left on, say "
        f'fates = {{ released = "{RELEASED_TAGGED}" }}'
    )
    return said + removed * (RELEASED_TAGGED not in pair)


def joined_recaptures(pair: Pair, given: Mapping[str, str]) -> Table:
    """Put tables of recaptures end to end, with the same headings and a column of their fates."""
    found = [
        Columns(table, "recaptures", {n: h for n, h in given.items() if not h or table.find(h)})
        for table in pair.values()
    ]
    ours, theirs = found
    if "count" in ours and "count" not in theirs:  # it may well be headed "released"
        theirs.found |= dict(
            zip(["count"], unread_counts(theirs.table, theirs.unread), strict=False)
        )
    for one, other in (found, found[::-1]):
        for name in ("count", "tag_id", "group", "release_year", "release_date", "recapture_year"):
            if name in one and name not in other:
                also = f" {one.table.name} has it, as '{one.found[name]}'."
                raise missing_column(other.table, name, remedy="Add it.", also=also)
    headings = {column: ours.found[n] for n, column in theirs.found.items() if n in ours}
    names = [short_name(table) for table in pair.values()]
    tables = {}
    for fate, name, each in zip(pair, names if len(set(names)) > 1 else pair, found, strict=True):
        cells = each.table.cells.rename(columns=headings if each is theirs else {})
        cells = cells.drop(columns=each.table.find("fate") or []).assign(fate=fate)
        tables[name] = replace(each.table, cells=cells)
    table = stacked(tables)
    table.notes[-1] = f"Row {2 * table.sheet_rows + 5} means row 5 of {[*tables][1]!r}."
    cells, name = table.cells.drop(columns=SHEET), f"recaptures [{listing(tables)}]"
    return replace(table, cells=cells, name=name, sheets=tuple(tables), unread_sheets=())


def further_returns(out: Columns, spans: Spans, other: Table) -> tuple[dict[str, Any], list[Fault]]:
    """Read a second matrix of returns from the releases `out`, with its faults."""
    its_spans = matrix_periods(other)
    if sorted(its_spans.values()) != sorted(spans.values()):
        raise InputError(
            f"{other.name} should be a matrix with the same periods as {out.table.name}: "
            f"{listing(spans)}. Its headings are: {other.headings()}."
        )
    given = {n: h for n, h in out.given.items() if not h or other.find(h)}
    theirs = matrix_columns(other, its_spans, given)
    if not theirs.is_dated("release"):
        raise theirs.missing_date("release", "")
    release = _same_releases(out, theirs)
    returns, faults = matrix_returns(other, its_spans, theirs.dates("release")[0])
    back = np.bincount(returns["release"], returns["count"], theirs.size)
    column = theirs.found.get("release_date", theirs.found.get("release_year"))
    other.refuse(column, (release < 0) & (back > 0), f"{out.table.name} has no such release.")
    if "count" in theirs:
        count = other.numbers(theirs.found["count"])
        differs = (release >= 0) & (count > 0) & (count != out.counts()[release])
        remedy = "Give the whole number tagged in both matrices, or leave it out of this one."
        other.refuse(theirs.found["count"], differs, remedy)
    of = release[returns["release"]]
    returns |= {"release": of, "row": out.table.rows[of]}
    for warning in list(other.warnings):
        out.table.warn(f"{short_name(other)}: {warning}")
    faults = [replace(f, found=f"{short_name(other)}: {f.found}", rows=None) for f in faults]
    return {name: values[of >= 0] for name, values in returns.items()}, faults


def _same_releases(out: Columns, theirs: Columns) -> Any:
    """Return the row of one matrix for each row of another, or -1."""
    shared = [(out.found[n], theirs.found[n]) for n in out.found if n in theirs and n != "count"]
    shared = [(a, b) for a, b in shared if a not in _dating(out)]
    shared += [(c, theirs.table.find(c)) for c in out.unread if c not in out.periods]
    # Totals and remarks differ between the matrices, so only what tells rows apart is matched.
    keys = [pd.DataFrame({"day": side.dates("release")[0]}) for side in (out, theirs)]
    for k, columns in enumerate(pair for pair in shared if pair[1]):
        labels = [
            pd.Series(side.table.labels(column)).map(label_key)
            for side, column in zip((out, theirs), columns, strict=True)
        ]
        if keys[0].duplicated().any() and set(labels[1]) <= set(labels[0]):
            keys[0][k], keys[1][k] = labels
    if keys[0].equals(keys[1]):
        return np.arange(out.size)
    if keys[0].duplicated().any():
        raise InputError(
            f"The rows of {theirs.table.name} cannot be matched to those of {out.table.name}. "
            "Give both matrices the same rows, with the same labels."
        )
    return pd.MultiIndex.from_frame(keys[0]).get_indexer(pd.MultiIndex.from_frame(keys[1]))


def _dating(out: Columns) -> list[str]:
    parts = ("date", "year", "quarter", "month", "day")
    return [out.found[f"release_{part}"] for part in parts if f"release_{part}" in out]

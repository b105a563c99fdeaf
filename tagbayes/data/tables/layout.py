"""Telling a table's data from what people write around them, and filling in what they imply."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.tables.date_spellings import is_date
from tagbayes.data.tables.heading_rows import (
    REMARK,
    Grid,
    Recogniser,
    is_numeric,
    join_headings,
    numbered,
    numeric_columns,
    row_text,
)
from tagbayes.data.tables.options import TableOptions, as_list
from tagbayes.data.tables.sections import empty_rows, with_sections
from tagbayes.data.tables.table import (
    NOTHING,
    Table,
    distinct_words,
    heading_key,
    label_key,
    pruned,
)
from tagbayes.errors import listing, located, unknown

#: The label of a row or column of totals.
TOTAL = re.compile(
    r"(?i)((grand |sub-?)?(totals?|totaux|totales|sum|suma|somme)( g[eé]n[eé]ral)?|all (years|ages)"
    r"|[合総小]?計|mean|average|promedio|moyenne|平均)\W*|```"
)
_COUNTED = re.compile(
    r"(?i)total (number of |no\.? )?(fish|tag|release|return|recapture|recover)(g?e?d|i?e?s)?\W*"
)
# The start of the line that a program or a person puts at the foot of a listing.
_STAMP = re.compile(
    r"(?i)(((last|date|report|data) )?(printed|exported|extracted|downloaded|generated|created"
    r"|updated|revised|prepared|compiled|checked|run date|as of|impreso|exportado|actualizado"
    r"|elaborado|imprim[eé]|export[eé]|[eé]dit[eé]|mise? [aà] jour)( (on|by|at|le|el|por|par)\b.*)?"
    r"|p[aá]g(e|ina)( \d.*)?|(作成|出力|印刷|更新)(日時?|者)?)\W*"
)
_DITTO = {'"', "''", "\u3003", "\u2033", "\u201c", "\u201d", "\u00bb", '-"-', "ditto", "do."}
_DITTO |= {"idem", "ídem", "id.", "same as above", "as above", "同上", "同", "\u2191"}
# Ditto marks are looked for among this many rows of a column whose values seldom repeat.
_SAMPLE = 20_000
_FOOT_ROWS = 40
_SPARE_COLUMNS = 20


def arrange(grid: Grid, name: str, recognise: Recogniser) -> Table:
    """Make a table of a grid's rows of data, under their whole headings."""
    grid = _without_empty(grid)
    headings, heading_rows, taken = join_headings(grid, recognise)
    names = numbered(headings)
    # A setting may name a column by any one row of its heading.
    aliases = {
        old: new
        for row in heading_rows
        for old, new in zip(numbered(row), names, strict=True)
        if old and old not in names
    }
    cells = grid.cells[taken:].set_axis(names, axis=1)
    table = Table(
        pruned(cells) if taken else cells,
        name,
        notes=grid.notes,
        warnings=grid.warnings,
        aliases=aliases,
        heading_row=grid.heading_row,
        from_1904=grid.from_1904,
    )
    return _with_dittos(with_sections(_data_only(table, heading_rows)))


def with_settings(table: Table, options: TableOptions, shared: bool) -> Table:
    """Fill the columns in `fill_down`, and empty the cells that hold a `missing` code.

    Settings that are `shared` with another table may name columns that this one lacks.
    """

    def column_of(heading: str, setting: str) -> Any:
        if (column := table.find(heading)) is None and not shared:
            with located(setting):
                raise unknown(f"column of {table.name}:", heading, filter(None, table.cells))
        return column

    cells = table.cells.copy(deep=False)
    for column in filter(None, (column_of(h, "fill_down") for h in as_list(options.fill_down))):
        cells[column] = _from_above(cells[column], _holds(cells[column], {""}))
        table.note(f"An empty cell in '{column}' takes the value above it.")
    if isinstance(options.missing, dict):
        codes = {column_of(h, "missing"): as_list(each) for h, each in options.missing.items()}
    else:
        codes = dict.fromkeys(cells, as_list(options.missing)) if options.missing else {}
    emptied = []
    for column in filter(None, codes):
        coded = _holds(cells[column], {label_key(code) for code in codes[column]}, exact=True)
        if coded.any():
            cells[column] = cells[column].mask(coded)
            emptied.append(f"{np.count_nonzero(coded):,} in '{column}'")
    if emptied:
        table.note(f"Cells with a code for a missing value are read as empty: {listing(emptied)}.")
    return replace(table, cells=pruned(cells) if emptied else cells)


def _holds(cells: pd.Series, texts: Collection[str], exact: bool = False) -> NDArray[np.bool_]:
    """Mark the cells that hold one of some lower-case texts; if `exact`, 99.0 is 99 too."""
    codes, words = distinct_words(cells)
    words = words.str.lower()
    if exact:
        words = words.str.normalize("NFKC").str.replace(r"(\.0+| 00:00:00)$", "", regex=True)
    found = words.isin(texts).to_numpy()
    return found[codes] if found.any() else np.zeros(len(cells), dtype=bool)


def _from_above(cells: pd.Series, marked: NDArray[np.bool_]) -> pd.Series:
    source = np.maximum.accumulate(np.where(marked, 0, np.arange(len(cells))))
    return pruned(cells.iloc[source].set_axis(cells.index).to_frame()).iloc[:, 0]


def _quickest_first(cells: pd.DataFrame) -> NDArray[np.intp]:
    """Order the columns with the coded ones, which are quick to search, first."""
    return np.argsort([dtype != "category" for dtype in cells.dtypes], kind="stable")


def _without_empty(grid: Grid) -> Grid:
    """Drop the empty rows, and the empty columns that have no heading."""
    cells = grid.cells
    above = [*grid.above, *[""] * len(grid.headings)]
    unheaded = [k for k, heading in enumerate(grid.headings) if not (heading or above[k])]
    if len(unheaded) > _SPARE_COLUMNS:
        blank = (cells.iloc[:, unheaded].to_numpy(dtype=object, na_value="") == "").all(axis=0)
        kept = np.delete(np.arange(cells.shape[1]), np.array(unheaded)[blank])
        headings, cells = [grid.headings[k] for k in kept], cells.iloc[:, kept]
        grid = replace(grid, headings=headings, above=[above[k] for k in kept])
    empty = empty_rows(cells, range(cells.shape[1]))
    return replace(grid, cells=cells.drop(cells.index[empty]) if len(empty) else cells)


def _data_only(table: Table, heading_rows: list[list[str]]) -> Table:
    """Drop repeated headings, and the totals and notes that end the table or precede those."""
    cells = table.cells
    if len(cells) < 2:
        return table
    again = sorted({k for row in heading_rows for k in _repeats(cells, row)})
    numeric = numeric_columns(cells)
    feet: list[int] = []
    for start, end in zip([0, *(k + 1 for k in again)], [*again, len(cells)], strict=True):
        feet += range(_foot(cells, start, end, numeric), end)
    if again:
        table.note(f"The headings come again in {spell_rows(table.rows[again], 5)}.")
    if feet:
        said = listing((repr(next(filter(None, row_text(cells, k)))[:40]) for k in feet), 3)
        table.note(f"Totals and notes are not data: {spell_rows(table.rows[feet], 5)} ({said}).")
    if not (again or feet):
        return table
    kept = np.ones(len(cells), dtype=bool)
    kept[[*again, *feet]] = False
    return replace(table, cells=pruned(cells[kept]))


def _repeats(cells: pd.DataFrame, headings: list[str]) -> list[int]:
    """Return the positions of the rows that repeat a row of headings."""
    worded = [k for k in _quickest_first(cells) if re.search(r"[^\W\d]", headings[k])]
    if not worded or cells.dtypes.iloc[worded[0]].kind != "O":
        return []
    keys = [heading_key(heading) for heading in headings]
    suspects = np.flatnonzero(_holds(cells.iloc[:, worded[0]], {headings[worded[0]].lower()}))

    def repeats(position: int) -> bool:
        row = [heading_key(cell) for cell in row_text(cells, position)]
        odd = [cell for cell, key in zip(row, keys, strict=True) if cell not in (key, "")]
        # Headings in another order would put the rows beneath them in the wrong columns.
        return len(odd) <= len(keys) // 5 and not set(odd) & set(keys)

    return list(filter(repeats, suspects[:2000]))


def _foot(cells: pd.DataFrame, start: int, end: int, numeric: list[bool]) -> int:
    """Return where the totals and notes begin, among the rows from `start` to before `end`."""
    first = max(end - _FOOT_ROWS, start + 1)
    gaps = np.flatnonzero(np.diff(cells.index[first - 1 : end]) > 1)
    foot = end
    while foot > first:
        apart = bool(len(gaps)) and foot - 1 >= first + gaps[0]
        if not _is_aside(row_text(cells, foot - 1), numeric, apart):
            break
        foot -= 1
    return foot


def _is_aside(row: list[str], numeric: list[bool], apart: bool) -> bool:
    """Tell whether a row is of totals or a note. `apart` says that an empty row is above it."""
    filled = [k for k, cell in enumerate(row) if cell]
    text = row[filled[0]]
    footnote = apart and REMARK.match(" ".join(row[k] for k in filled))
    if TOTAL.fullmatch(text) or REMARK.match(text) or (footnote and len(filled) == 2):
        return True
    if (_STAMP.fullmatch(text) or _COUNTED.fullmatch(text)) and len(filled) <= 4:
        return True
    if (is_numeric(text) and len(text.split()) < 5) or is_date(text) or text.lower() in NOTHING:
        return False
    prose = re.search(r"[^\W\d]{2}\W*\s.*[^\W\d]{2}|[^\W\d]{2}:|[\u3040-\u9fff]{4}", text)
    if len(filled) == 1:
        return bool(prose) or (apart and numeric[filled[0]] and not re.search(r"\d", text))
    data = any(numeric[k] and re.search(r"\d", row[k]) for k in filled[1:])
    misplaced = any(numeric[k] and row[k].lower() not in NOTHING for k in filled)
    return apart and misplaced and (not data or (numeric[filled[0]] and len(text.split()) > 3))


def _with_dittos(table: Table) -> Table:
    """Give each ditto mark the value above it."""
    cells, named = table.cells.copy(deep=False), []
    for k, (heading, column) in enumerate(table.cells.items()):
        coded = column.dtype == "category"
        seen = pd.Series(column.cat.categories) if coded else column[:_SAMPLE]
        if not pd.api.types.is_string_dtype(seen.dtype) or not _holds(seen, _DITTO).any():
            continue
        marked = _holds(column, _DITTO)
        if heading:
            table.refuse(heading, marked[:1], "There is no value above it to repeat.")
        cells.isetitem(k, _from_above(column, marked))
        named.append(f"'{heading}'")
    if named:
        table.note(f"A ditto mark in {listing(named)} takes the value above it.")
    return replace(table, cells=cells)

"""Rows that only label the rows beneath them, such as "Upper river" in a column of ages."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.tables.date_spellings import is_date
from tagbayes.data.tables.table import NOTHING, Table, distinct_words, pruned, spread
from tagbayes.errors import listing

#: The column that holds the label above each row.
SECTION = "section"
_PERIOD = re.compile(r"([^\W\d]+\.? )?(19|20)\d\d(年度?)?")
_MOST_LABELS, _SAMPLE = 2000, 50


def empty_rows(cells: pd.DataFrame, columns: Iterable[int]) -> NDArray[np.intp]:
    """Return the positions of the rows that have nothing in some columns, given by position."""
    empty = np.arange(len(cells))
    # A column that is full near the top soon leaves few rows to look at, if it is quick to search.
    head = cells[:_SAMPLE]
    gaps = (head.isna() | (head.astype(object) == "")).any().to_numpy()
    for k in sorted(columns, key=lambda k: (gaps[k], cells.dtypes.iloc[k] != "category")):
        column = cells.iloc[slice(None) if len(empty) == len(cells) else empty, k]
        if column.dtype.kind == "O":
            codes, words = distinct_words(column)
            empty = empty[(words == "").to_numpy()[codes]]
        else:
            empty = empty[column.isna().to_numpy()]
        if not len(empty):
            break
    return empty


def section_labels(cells: pd.DataFrame) -> dict[int, str]:
    """Return, by position, each text that is alone in its row and unlike the rest of its column."""
    if cells.shape[1] < 2 or cells.dtypes.iloc[0].kind != "O":
        return {}
    lone = empty_rows(cells, range(1, cells.shape[1]))
    if not 0 < len(lone) <= min(len(cells) / 2, _MOST_LABELS):
        return {}
    full = np.setdiff1d(np.arange(min(len(cells), len(lone) + _SAMPLE)), lone)
    usual = [text for text in _texts(cells, full) if text.lower() not in NOTHING]
    numbers = sum(map(_is_value, usual)) > 0.8 * len(usual)
    codes = all(re.fullmatch(r"\S*\d\S*", text) for text in usual)
    periods = lone[0] == 0 and not any(re.fullmatch(r"(\D+ )?\d{4}", text) for text in usual)

    def is_label(text: str) -> bool:
        if _PERIOD.fullmatch(text) and periods:
            return numbers or codes
        if text.lower() in NOTHING or _is_value(text) or not re.search(r"[^\W\d]{2}", text):
            return False
        return numbers or (codes and not re.fullmatch(r"\S*\d\S*", text))

    texts = zip(lone.tolist(), _texts(cells, lone), strict=True)
    labels = {k: text for k, text in texts if is_label(text)}
    # Where data also stand alone in a row, an odd one may be a slip in them.
    if not usual or (len(labels) < len(lone) and cells.shape[1] < 4):
        return {}
    return {k: text for k, text in labels.items() if k < len(cells) - np.sum(lone >= k)}


def with_sections(table: Table) -> Table:
    """Take labels out of the rows; if one stands above every row, they become a column."""
    if not (labels := section_labels(table.cells)):
        return table
    at = np.array(list(labels))
    said = f"{spell_rows(table.rows[at], 5)} ({listing(map(repr, labels.values()), 3)})"
    cells, kept = table.cells, ~np.isin(np.arange(len(table.cells)), at)
    if at[0] == 0 and len(at) > 1 and table.find(SECTION) is None:
        above = np.searchsorted(at, np.arange(len(cells)), "right") - 1
        cells = cells.assign(**{SECTION: spread(list(labels.values()), above)})
        table.note(f"The labels in {said} are read as a column '{SECTION}' of the rows beneath.")
    else:
        table.note(f"Labels and remarks are not data: {said}.")
    return replace(table, cells=pruned(cells[kept]))


def _texts(cells: pd.DataFrame, positions: NDArray[np.intp]) -> list[str]:
    return ["" if pd.isna(cell) else str(cell).strip() for cell in cells.iloc[positions, 0]]


def _is_value(text: str) -> bool:
    return bool(re.match(r"[-+<>≥≤$]? ?\.?\d", text)) or is_date(text)

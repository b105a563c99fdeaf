"""The columns of a table of encounter histories, as R's packages and spreadsheets keep them."""

import json
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.limits import LIMITS
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.guesses import entries
from tagbayes.data.readers.histories import LIVE_DEAD, NOT_LIVE_DEAD, are_tallies
from tagbayes.data.tables.counts import (
    COUNT_HEADINGS,
    count_in_doubt,
    heading_words,
    not_a_count,
    says_count,
    says_measure,
)
from tagbayes.data.tables.headings import missing_column
from tagbayes.data.tables.table import Table, heading_key
from tagbayes.errors import InputError, listing

_HEADING = re.compile(r"^(ch|eh|ld(ld)?)$|hist(or|oire|$)|履歴")
# What R, pandas and spreadsheets put around the digits.
_WRAPPING = r"""^['"]|['"]$|\.0$| """
# A spreadsheet keeps only so many digits of a number.
_DIGITS_KEPT = 15
_AS_TEXT = "Import the original file again with this column as text."
_COUNT_KEYS = set(map(heading_key, COUNT_HEADINGS.split()))


def history_column(fish: Columns) -> str:
    """Return the column that holds encounter histories, or ''."""
    if "history" in fish.given:
        return fish.found.get("history", "")
    unheaded = []
    for column in fish.unread:
        words = entries(fish.table, column).str.replace(_WRAPPING, "", regex=True)
        binary = words.str.fullmatch("[01]{2,}")
        if _HEADING.search(heading_words(column)) and binary.mean() > 0.5:
            return column
        if binary.all() and len(words) > 2 and words.str.len().max() >= 4:
            unheaded.append(column)
    # Beside dates, 1000, 1010 and 1100 may be any numbers.
    return unheaded[0] if len(unheaded) == 1 and not fish.is_dated("release") else ""


def read_histories(table: Table, column: str) -> list[str]:
    """Return each row's live-dead history, with any leading zeros that it has lost."""
    codes, words = table.words(column)
    text = pd.Series(words.str.replace(_WRAPPING, "", regex=True).array.take(codes))
    table.refuse(
        column,
        text.str.fullmatch(r"\d([.,]\d+)?[eE]\+?\d+").to_numpy(),
        f"It was saved as a number, which loses digits. {_AS_TEXT}",
    )
    if not (valid := text.str.fullmatch(LIVE_DEAD.pattern).to_numpy()).all():
        position = int(np.argmin(valid))
        raise table.fault(column, position, f"{text[position]!r} {NOT_LIVE_DEAD}")
    width = int(text.str.len().max())
    if (short := (text.str.len() < width).to_numpy()).any():
        if text.str.startswith("0").any():
            table.refuse(column, short, f"Give every history {width} digits, as the longest has.")
        if width > _DIGITS_KEPT and not text.str[_DIGITS_KEPT:].str.contains("1").any():
            raise InputError(
                f"{table.name}, column '{column}': these histories were saved as numbers, of "
                f"which a spreadsheet keeps only {_DIGITS_KEPT} digits, so late recoveries may be "
                f"lost. {_AS_TEXT}"
            )
        table.note(
            f"The histories in '{column}' have lost their leading zeros, and are filled to {width} "
            "digits. The first occasion is therefore the first on which fish were released."
        )
    return list(text.str.zfill(width))


def count_columns(fish: Columns, histories: list[str], groups: list[str]) -> list[str]:
    """Return the column of frequencies, or one for each group; or none if each row is a fish."""
    table = fish.table
    for heading in groups:
        if table.find(heading) is None:
            raise missing_column(table, heading, remedy="Correct group_counts.")
    if groups:
        return [table.find(heading) for heading in groups]
    if fish.given.get("count") == "":
        return []
    if "count" in fish:
        return [fish.found["count"]]
    whole = [column for column in fish.unread if _may_count(table, column)]
    if len(named := [column for column in whole if heading_key(column) in _COUNT_KEYS]) == 1:
        return named
    # With a row for each fish, the history of those never seen again fills many rows.
    by_fish = pd.Series(histories).value_counts().iloc[0] >= 10
    doubtful = [
        column
        for column in whole
        if says_count(column)
        or are_tallies(histories, np.nan_to_num(table.numbers(column))[:, None])[0]
        or not (by_fish or says_measure(column))
    ]
    if len(doubtful) > 1:
        raise InputError(
            f"{table.name}: {listing(map(repr, doubtful))} may be numbers of fish with each "
            "history. If each counts a group, say group_counts = "
            f"{json.dumps(doubtful, ensure_ascii=False)}, leaving out any that is a covariate; if "
            'each row is one fish, say columns = { count = "" }.'
        )
    if doubtful:
        raise count_in_doubt(table, doubtful[0])
    if len(set(histories)) == len(histories) >= 10:
        raise InputError(
            f"{table.name}: no history comes twice, so each row seems to stand for several fish. "
            'Add a column freq; or if each row is one fish, say columns = { count = "" }.'
        )
    return []


def _may_count(table: Table, column: str) -> bool:
    try:
        values = np.nan_to_num(table.numbers(column))
    except InputError:
        return False
    several = values.max() > 1 or values.min() < 0
    return bool(several and not (values % 1).any() and not not_a_count(table, column))


def frequencies(table: Table, columns: list[str]) -> NDArray[np.float64]:
    """Return the fish in each row and group, which are negative if they were lost on capture."""
    if not columns:
        return np.ones((len(table.cells), 1))
    counts = np.column_stack([table.numbers(column) for column in columns])
    if len(columns) > 1:  # a group that has no fish with some history may be left empty
        counts = np.nan_to_num(counts)
    for column, count in zip(columns, counts.T, strict=True):
        table.refuse(column, ~(np.abs(count) <= LIMITS["fish"]), "Give a number of fish.")
    return counts

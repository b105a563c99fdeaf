"""Refusing parts that would count the same observations twice.

One fish may serve several parts, if each scores something else about it: whether it came back,
how much it had grown, and how many tags it had left.
"""

from collections.abc import Mapping
from itertools import combinations
from pathlib import PurePath
from typing import Any

import pandas as pd

from tagbayes.data.records import Records
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError

# Two studies can agree by chance in a few rows, and in a few of their totals by date and length.
_MOST_ROWS, _MOST_TOTALS, _FEW = 0.25, 0.8, 5


def refuse_repeats(parts: Mapping[str, Any]) -> None:
    """Refuse two parts that are one function, or that score the same thing about the same fish."""
    for (one, first), (other, second) in combinations(parts.items(), 2):
        if first is second:
            raise InputError(
                f"{one} and {other} are the same part, so its data would count twice. Remove one."
            )
        if callable(first) or callable(second):
            continue
        ours, theirs = first.observations(), second.observations()
        for what in ours.keys() & theirs.keys():
            if _overlap(ours[what], theirs[what]):
                raise InputError(
                    f"{one} and {other} both fit the {what} of the same fish, which would count "
                    "them twice and make the intervals too narrow. Remove one, or select other "
                    "fish for each."
                )


def _overlap(one: TagData | Records, other: TagData | Records) -> bool:
    ours, theirs = _rows(one), _rows(other)
    columns = [column for column in ours if column in theirs]
    ours, theirs = ours[columns], theirs[columns]
    same_file = one.source == other.source and bool(PurePath(one.source).suffix)
    if _share_alike(ours, theirs) > (0 if same_file else _MOST_ROWS):
        return True
    # A copy may have been sorted or cut, which changes the numbers of its rows.
    keys = [column for column in columns if column not in ("row", "count")]
    totals = [
        each.groupby(keys, dropna=False)["count"].sum().reset_index() for each in (ours, theirs)
    ]
    return min(map(len, totals)) >= _FEW and _share_alike(*totals) > _MOST_TOTALS


def _share_alike(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """Return the share of the shorter table's distinct rows that the other has too."""
    one, other = one.drop_duplicates(), other.drop_duplicates()
    return len(one.merge(other)) / max(min(len(one), len(other)), 1)


def _rows(data: TagData | Records) -> pd.DataFrame:
    """Return what tells each observation from others. For tags, those are the returned fish."""
    if isinstance(data, Records):
        return data.frame.assign(count=data.frame.get("count", 1.0))
    released = data.releases.iloc[data.returns["release"]].reset_index(drop=True)
    own = [
        c for c in ("row", "count", "first_day", "length", "years_at_liberty") if c in data.returns
    ]
    rows = data.returns[own].reset_index(drop=True)
    return rows.assign(released=released["first_day"], release_length=released["length"])

"""Refusing parts that would count the same observations twice.

One fish may serve several parts, if each scores something else about it: whether it came back,
how much it had grown, and how many tags it had left. Tables need not number their fish, so the
same fish are known by agreeing more closely than two studies could by chance.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.records import Records
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError

type Data = TagData | Records

_OF_RETURNS = ("row", "count", "first_day", "length", "years_at_liberty", "tags")
_LEAST_CHANCE = 1e-6
# Like pairs of fish from two tables must be this many times what chance gives, and this many more.
_TIMES, _MORE = 2, 10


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


def _overlap(one: Data, other: Data) -> bool:
    ours, theirs = _rows(one), _rows(other)
    columns = [column for column in ours if column in theirs]
    ours, theirs = ours[columns], theirs[columns]
    if _read_alike(one, other) and _same_rows(ours, theirs):
        return True
    # A copy may have been sorted or cut, which changes the numbers of its rows.
    keys = [column for column in columns if column not in ("row", "count")]
    totals = [
        each.groupby(keys, dropna=False)["count"].sum().reset_index() for each in (ours, theirs)
    ]
    cells = totals[0].merge(totals[1], "outer", on=keys).fillna({"count_x": 0, "count_y": 0})
    return _same_group(cells) or (isinstance(one, TagData) and _too_many_alike(cells))


def _read_alike(one: Data, other: Data) -> bool:
    """Tell whether two selections may be from one table, by the totals that were read."""
    totals = [(each.account.fish_read, each.account.returns_read) for each in (one, other)]
    return totals[0] == totals[1]


def _same_rows(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell whether two tables have rows of the same number, and all of those are the same."""
    if "row" not in one:
        return one.equals(other)
    one, other = one[one["row"].isin(other["row"])], other[other["row"].isin(one["row"])]
    one, other = one.drop_duplicates(), other.drop_duplicates()
    return 0 < len(one.merge(other)) == min(len(one), len(other))


def _same_group(cells: pd.DataFrame) -> bool:
    """Tell whether every count of one release, or one curve, is the same in both tables."""
    group = next((cells[name] for name in ("released", "curve") if name in cells), None)
    # Two Poisson counts of about n are equal with about this chance.
    log_chance = -0.5 * np.log(4 * np.pi * np.maximum(cells["count_x"], 1 / (4 * np.pi)))
    log_chance = log_chance.where(np.isclose(cells["count_x"], cells["count_y"]), np.inf)
    by_group = log_chance.groupby(np.zeros(len(cells)) if group is None else group, dropna=False)
    return bool((by_group.sum() < np.log(_LEAST_CHANCE)).any())


def _too_many_alike(cells: pd.DataFrame) -> bool:
    """Tell whether fish are far more often alike across two tables than within either."""
    counts = cells["count_x"].to_numpy(), cells["count_y"].to_numpy()
    within = (np.maximum(n * (n - 1), 0).sum() + 1 for n in counts)
    by_chance = np.sqrt(np.prod([*within]))
    return bool(counts[0] @ counts[1] > _TIMES * by_chance + _MORE)


def _rows(data: Data) -> pd.DataFrame:
    """Return what tells each observation from others. For tags, those are the returned fish."""
    if isinstance(data, Records):
        return data.frame.assign(count=data.frame.get("count", 1.0))
    released = data.releases.iloc[data.returns["release"]].reset_index(drop=True)
    rows = data.returns.filter(_OF_RETURNS).reset_index(drop=True)
    return rows.assign(released=released["first_day"], release_length=released["length"])

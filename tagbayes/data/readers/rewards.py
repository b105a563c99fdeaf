"""Finding the rewards in a table of releases."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import spell_rows
from tagbayes.data.readers.columns import Columns
from tagbayes.data.rewards import (
    CURRENCY,
    HIGH,
    STANDARD,
    reward_amounts,
    reward_level,
    says_reward,
)
from tagbayes.data.tables.table import MISSING
from tagbayes.data.tags import TagData
from tagbayes.errors import listing

# If so many fish have one reward and every one came back, it was written down on their return.
_ALL_BACK = 10
_MOST_LEVELS = 6


def reward_columns(source: Columns) -> list[str]:
    """Return the columns that may give each tag's reward."""
    if "reward" in source.given:
        return [source.found["reward"]] if "reward" in source else []
    columns = [column for column in source.unread if says_reward(column)]
    if column := source.found.get("tag_type"):
        priced = source.table.words(column)[1].str.contains(CURRENCY).any()
        columns += [column] * bool(priced or says_reward(column))
    return columns


def read_rewards(tags: TagData, source: Columns) -> TagData:
    """Give the releases their rewards: amounts as ``reward``, and levels as the ``tag_type``."""
    table = source.table
    place = np.searchsorted(table.rows, tags.releases["row"])
    for column in reward_columns(source):
        if column in source.merged:
            table.warn(
                f"'{column}' is not read, since the recaptures do not say which reward they had. "
                "Add that column to them."
            )
            continue
        labels = pd.Series(table.labels(column, MISSING - {"none"})[place])
        if labels.nunique() < 2 or _written_on_return(tags, source, column, labels):
            continue
        amount = reward_amounts(table, column)[place]
        levels = {label: reward_level(label or STANDARD) for label in labels.unique()}
        worded = np.isnan(amount) & (labels != "").to_numpy()
        if not worded.any() and np.isnan([*levels.values()]).any():
            tags = _with_amounts(tags, source, column, amount)
        elif column == source.found.get("tag_type"):
            continue
        elif 0 < worded.mean() < 0.05 or len(levels) > _MOST_LEVELS:
            table.warn(
                f"'{column}' is not read, since {labels[worded].iloc[0]!r} is not an amount "
                f"({spell_rows(table.rows[place][worded], 3)}). Give an amount in every row."
                if worded.any()
                else f"'{column}' is not read. Give an amount, or high or standard, in every row."
            )
        elif "tag_type" in source or "tag_type" in source.given:
            table.note(
                f"'{column}' holds levels of reward, and is not read. To use them as the types of "
                f'tag, say columns = {{ tag_type = "{column}" }}.'
            )
        else:
            tags = _with_levels(tags, source, column, labels, levels)
    return tags


def _written_on_return(tags: TagData, source: Columns, column: str, labels: pd.Series) -> bool:
    """Tell whether a column holds what was paid, which fish that never came back cannot have."""
    fish = pd.DataFrame({"out": tags.releases["count"], "back": tags.recaptured()})
    totals = fish.groupby(labels).sum().drop("", errors="ignore")
    whole = totals["back"] >= totals["out"]
    paid = fish["back"].sum() < fish["out"].sum() and (
        whole.all() or (whole & (totals["out"] >= _ALL_BACK)).any()
    )
    if paid:
        source.table.note(
            f"'{column}' is not read as the reward on each tag, since every fish with "
            f"{listing(map(repr, totals.index[whole]), 4)} was returned. Give the reward that was "
            "offered, for every fish released."
        )
    return bool(paid)


def _with_amounts(tags: TagData, source: Columns, column: str, amount: Any) -> TagData:
    if "reward" in tags.releases:
        return tags
    if (blank := np.isnan(amount)).any():
        rows = spell_rows(tags.releases["row"].to_numpy()[blank], 3)
        # Beside a written 0, an empty cell may mean something else.
        say = source.table.warn if (amount == 0).any() else source.table.note
        say(f"'{column}' gives no amount in {rows}, which is read as no reward.")
    amount = np.nan_to_num(amount)
    if column != source.found.get("tag_type"):
        source.found["reward"] = column
    said = f"amounts of {listing(f'{each:g}' for each in np.unique(amount))}, from '{column}'"
    releases = tags.releases.assign(reward=amount)
    return replace(tags, releases=releases, reading={**tags.reading, "Rewards": said})


def _with_levels(
    tags: TagData, source: Columns, column: str, labels: pd.Series, levels: dict[str, float]
) -> TagData:
    names = {label: label or STANDARD for label in levels}
    if sorted(level for label, level in levels.items() if label or len(levels) == 2) == [0, 1]:
        names = {label: HIGH if level else STANDARD for label, level in levels.items()}
    source.found["tag_type"] = column
    meant = (f"{repr(label) if label else 'an empty cell'} is {to}" for label, to in names.items())
    said = {"Rewards": f"the tag_type, from '{column}': {listing(meant)}"}
    releases = tags.releases.assign(tag_type=labels.map(names).astype("str"))
    return replace(tags, releases=releases, reading={**tags.reading, **said})

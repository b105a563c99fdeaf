"""Finding the rewards in a table of releases."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.reward_slips import without_slips
from tagbayes.data.remarks import about_rows
from tagbayes.data.rewards import (
    CURRENCY,
    HIGH,
    STANDARD,
    is_no_reward,
    is_token,
    mentions_reward,
    reward_amounts,
    reward_level,
    says_reward,
    says_which_tag,
)
from tagbayes.data.tables.table import MISSING, UNKNOWN, label_key
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing, located, unknown

# If so many fish have one reward and every one came back, it was written down on their return.
_ALL_BACK = 10
# A hat may be worth more to an angler than a smaller amount than this, in dollars or euros.
_ABOVE_A_GIFT = 20
_MOST_LEVELS = 12
_BLANK = MISSING - {"none", "nil", "なし"}


def reward_columns(source: Columns) -> list[str]:
    """Return the columns that may give each tag's reward."""
    if "reward" in source.given:
        return [source.found["reward"]] if "reward" in source else []
    columns = [column for column in source.unread if says_reward(column)]
    if column := source.found.get("tag_type"):
        types = source.table.words(column)[1]
        # The models know a type that is called "high reward", but not one that is just "reward".
        worded = len(types) <= _MOST_LEVELS and types.map(mentions_reward).any()
        worded = worded and not (types.map(reward_level) == 1).any()
        if worded or types.str.contains(CURRENCY).any() or says_reward(column):
            columns.append(column)
    return columns


def read_rewards(
    tags: TagData, source: Columns, values: Mapping[str, float] | None = None
) -> TagData:
    """Give the releases their rewards: amounts as ``reward``, and levels as the ``tag_type``.

    `values` holds the amounts that the user has given to some entries.
    """
    own = {label_key(label): float(amount) for label, amount in (values or {}).items()}
    place = np.searchsorted(source.table.rows, tags.releases["row"])
    columns = [c for c in reward_columns(source) if _is_of_release(tags, source, c, place)]
    if len(per_tag := [column for column in columns if says_which_tag(column)]) > 1:
        amounts = _amounts(source, per_tag, place, own)
        return _with_amounts(tags, source, per_tag, amounts, own)
    if own and not columns:
        raise InputError(
            f"{source.table.name} has no column of rewards, for reward_values to describe. Name "
            "it as columns.reward, or remove that setting."
        )
    doubts = []
    for column in columns:
        labels = _labels(source, column, place)
        levels = {label: reward_level(label or STANDARD) for label in labels.unique()}
        if (len(levels) < 2 and not own) or "reward" in tags.releases:
            continue
        if not (own or np.isnan([*levels.values()]).any()):
            tags = _with_levels(tags, source, column, labels, levels)
            continue
        try:
            amounts = _amounts(source, [column], place, own)
        except InputError as doubt:
            # Whoever names it as the type of tag means to give each type its own reporting.
            if own or not (source.given.get("tag_type") and column == source.found["tag_type"]):
                doubts.append(doubt)
        else:
            tags = _with_amounts(tags, source, [column], amounts, own)
    if doubts and "Rewards" not in tags.reading:
        raise doubts[0]
    if not (columns or reward_columns(source) or "reward" in source.given):
        _refuse_lookalikes(tags, source, place)
    return tags


def _labels(source: Columns, column: str, place: Any) -> pd.Series:
    return pd.Series(source.table.labels(column, _BLANK)[place])


def _is_of_release(tags: TagData, source: Columns, column: str, place: Any) -> bool:
    """Tell whether a column can give every tag's reward. A named one that cannot is refused."""
    labels = _labels(source, column, place)
    if column in source.merged:
        say = source.table.warn
        why = "the recaptures do not say which reward they had. Add that column to them"
    elif labels.nunique() > 1 and (paid := _paid_on_return(tags, labels)):
        say = source.table.note
        why = (
            f"every fish with {listing(map(repr, paid), 4)} was returned. Give the reward that "
            "was offered, for every fish released"
        )
    else:
        return True
    if "reward" in source.given:
        raise InputError(
            f"{source.table.name}, column '{column}' cannot give the reward on each tag, since "
            f'{why}, or say columns = {{ reward = "" }}.'
        )
    say(f"'{column}' is not read as the reward on each tag, since {why}.")
    return False


def _paid_on_return(tags: TagData, labels: pd.Series) -> list[str]:
    """Return the entries that seem to be what was paid, which a fish never returned cannot have."""
    fish = pd.DataFrame({"out": tags.releases["count"], "back": tags.recaptured()})
    totals = fish.groupby(labels).sum().drop("", errors="ignore")
    whole = totals["back"] >= totals["out"]
    paid = fish["back"].sum() < fish["out"].sum() and (
        whole.all() or (whole & (totals["out"] >= _ALL_BACK)).any()
    )
    return list(totals.index[whole]) if paid else []


def _refuse_lookalikes(tags: TagData, source: Columns, place: Any) -> None:
    """Ask about a column that speaks of rewards, and has a few amounts for the fish at large."""
    for column in filter(mentions_reward, source.unread):
        amount = reward_amounts(source.table, column)[place][tags.recaptured() == 0]
        if 1 < len(set(amount[~np.isnan(amount)])) <= _MOST_LEVELS:
            raise InputError(
                f"{source.table.name}, column '{column}' may be the reward that each tag offers, "
                f'which would change F and M. If it is, say columns = {{ reward = "{column}" }}; '
                'if not, say columns = { reward = "" }.'
            )


def _amounts(source: Columns, columns: list[str], place: Any, own: Mapping[str, float]) -> Any:
    """Return the amounts (column, release), with NaN for an empty cell. Ask about any in doubt."""
    table = source.table
    labels = pd.concat([_labels(source, column, place) for column in columns], ignore_index=True)
    written = np.concatenate([reward_amounts(table, column)[place] for column in columns])
    worth = pd.Series(written).groupby(labels).first()
    given = pd.Series(np.nan, worth.index)
    for key, amount in own.items():
        meant = [label_key(label) == key or f"{n:g}" == key for label, n in worth.items()]
        if not any(meant):
            with located("reward_values"):
                raise unknown(f"entry in '{columns[0]}':", key, worth.index)
        given[meant] = amount
    worth = given.fillna(worth)
    entries = worth.index[given.isna() & (worth.index != "")]
    nothing, tokens = ([*filter(test, entries)] for test in (is_no_reward, is_token))
    # Beside a written 0, NR may be "not recorded".
    if (worth[entries.difference(nothing)] == 0).any():
        worth[[label for label in nothing if label_key(label) in ("nr", "n/r")]] = np.nan
    if worth.min() >= _ABOVE_A_GIFT:
        worth[tokens] = 0.0
    if doubtful := [label for label in entries if np.isnan(worth[label])]:
        which, first = divmod(int(labels.isin(doubtful).argmax()), len(place))
        each = ", ".join(
            f'{json.dumps(label, ensure_ascii=False)} = "..."' for label in doubtful[:8]
        )
        raise table.fault(
            columns[which],
            place[first],
            f"the worth of the reward {listing(map(repr, doubtful), 8)} is not known, and F and M "
            f"depend on it. Say reward_values = {{ {each} }}, with each one's worth in money, "
            'or 0 for none. If rewards do not differ, say columns = { reward = "" }.',
        )
    if free := [label for label in (*nothing, *tokens) if label_key(label) != "none"]:
        table.note(f"In '{columns[0]}', {listing(map(repr, free), 6)} is read as no cash reward.")
    return labels.map(worth).to_numpy(dtype=float).reshape(len(columns), -1)


def _with_amounts(
    tags: TagData, source: Columns, columns: list[str], amounts: Any, own: Mapping[str, float]
) -> TagData:
    table, column, rows = source.table, columns[0], tags.releases["row"].to_numpy()
    # Whoever finds a fish with two tags reports it for the sake of the better reward.
    blank, amount = np.isnan(amounts).all(axis=0), np.nan_to_num(amounts).max(axis=0)
    if blank.any():
        unsure = table.where(column, lambda words: words.isin(UNKNOWN)).any()
        # Beside a written 0, an empty cell may mean something else.
        say = table.warn if unsure or (amount[~blank] == 0).any() else table.note
        before, after = f"'{column}' gives no amount in ", ", which is read as no reward."
        say(about_rows(before, table.name, rows[blank], after))
    amount = without_slips(table, column, tags.releases, amount, [*own.values()])
    if column != source.found.get("tag_type"):
        source.found |= dict(
            zip(("reward", "second_reward", "third_reward"), columns, strict=False)
        )
    origin = f"'{column}'" if len(columns) == 1 else f"the highest of {listing(map(repr, columns))}"
    said = f"amounts of {listing(f'{each:g}' for each in np.unique(amount))}, from {origin}"
    releases = tags.releases.assign(reward=amount)
    return replace(tags, releases=releases, reading={**tags.reading, "Rewards": said})


def _with_levels(
    tags: TagData, source: Columns, column: str, labels: pd.Series, levels: dict[str, float]
) -> TagData:
    """Read "high" and "standard" as the types of tag, or as 1 and 0 if tags have other types."""
    if len(set(levels.values())) < 2:
        return tags
    names = {label: HIGH if level else STANDARD for label, level in levels.items()}
    meant = listing(
        f"{repr(label) if label else 'an empty cell'} is {to}" for label, to in names.items()
    )
    typed = "tag_type" in source or "tag_type" in source.given
    if typed and column != source.found.get("tag_type"):
        source.found["reward"] = column
        said = f"1 for high and 0 for standard, from '{column}': {meant}"
        releases = tags.releases.assign(reward=labels.map(levels).astype(float))
    elif typed:
        return tags
    else:
        source.found["tag_type"] = column
        said = f"the tag_type, from '{column}': {meant}"
        releases = tags.releases.assign(tag_type=labels.map(names).astype("str"))
    return replace(tags, releases=releases, reading={**tags.reading, "Rewards": said})

"""Tables in which a row gives both the number tagged and the number recaptured."""

from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import spell_rows
from tagbayes.data.expansion import expansion_named
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.fates import about_fate
from tagbayes.data.readers.guesses import entries
from tagbayes.data.readers.release_ages import age_columns
from tagbayes.data.readers.rewards import reward_columns
from tagbayes.data.tables.headings import is_about_recapture
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError


def batch_returns(
    fish: Columns, releases: dict[str, Any], returns: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Count each batch once, however many rows it takes, and keep the rows with returns."""
    table, column = fish.table, fish.found["recapture_count"]
    tagged, back = releases["count"], table.numbers(column)
    table.refuse(column, back < 0, "Give a number of returns, 0 or more.")
    remedy = "This row has a recapture date, so give its number of returns."
    table.refuse(column, np.isnan(back) & ~np.isnat(returns["first_day"]), remedy)
    back, position = np.nan_to_num(back), np.arange(fish.size)
    frame = pd.DataFrame(releases).drop(columns="row")
    frame = frame.assign(**{n: fish.labels(n) for n in ("group", "tag_id") if n in fish})
    frame = frame.assign(**{f"reward {c}": table.labels(c) for c in reward_columns(fish)})
    frame = frame.assign(**{f"age {c}": table.labels(c) for c in age_columns(fish)})
    alike = frame.drop(columns="count").groupby(list(frame.drop(columns="count")), dropna=False)
    frame["count"] = frame["count"].groupby(alike.ngroup()).ffill()
    table.refuse(fish.found["count"], frame["count"].isna().to_numpy(), "Give the number tagged.")
    if ((back == 0) | (back == tagged)).all():  # each row is wholly returned, or not at all
        batch = position
    else:
        key = frame.groupby(list(frame), dropna=False).ngroup()
        batch = pd.Series(position).groupby(key).transform("first").to_numpy()
        _refuse_rival_batches(fish, batch)
    if (again := batch != position).any():
        table.note(
            f"The release in {spell_rows(table.rows[again], 5)} repeats an earlier row's, and its "
            "fish are counted once."
        )
    returns = returns | {"release": batch, "count": back}
    count = np.where(again, 0.0, tagged)
    return releases | {"count": count}, {name: v[back > 0] for name, v in returns.items()}


def refuse_excess(fish: Columns, tags: TagData) -> None:
    """Refuse a batch that lost more tags than it had."""
    excess = tags.returned() > tags.releases["count"].to_numpy() + 1e-9
    marked = np.isin(fish.table.rows, tags.releases["row"][excess])
    fish.table.refuse(fish.found["recapture_count"], marked, "Its batch had fewer fish than this.")


def _refuse_rival_batches(fish: Columns, batch: Any) -> None:
    """Refuse to merge rows that an unread column could show to be separate batches."""
    for column in fish.unread:
        if is_about_recapture(column) or about_fate(column) or expansion_named(column):
            continue
        codes = pd.Series(fish.table.words(column)[0])
        differs = (codes.groupby(batch).transform("nunique") > 1).to_numpy()
        if "group" in fish.given or "group" in fish:
            labels = pd.Series(fish.table.labels(column)).replace("", None)
            fish.merged |= {column} if labels.groupby(batch).nunique().max() > 1 else set()
        elif differs.any() and len(entries(fish.table, column)):
            raise InputError(
                f"{fish.table.name}, {spell_rows(fish.table.rows[differs], 4)}: the same release "
                f"is given with different entries in '{column}'. If these are separate batches, "
                f'say columns = {{ group = "{column}" }}; if they are one, say '
                'columns = { group = "" }.'
            )

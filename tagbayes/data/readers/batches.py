"""Tables in which a row gives both the number tagged and the number recaptured."""

from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import spell_rows
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.guesses import entries
from tagbayes.data.tables.headings import is_about_recapture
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
    alike = frame.drop(columns="count").groupby(list(frame.drop(columns="count")), dropna=False)
    frame["count"] = frame["count"].groupby(alike.ngroup()).ffill()
    table.refuse(fish.found["count"], frame["count"].isna().to_numpy(), "Give the number tagged.")
    if ((back == 0) | (back == tagged)).all():  # each row is wholly returned, or not at all
        batch = position
    else:
        key = frame.groupby(list(frame), dropna=False).ngroup()
        batch = pd.Series(position).groupby(key).transform("first").to_numpy()
        _refuse_rival_batches(fish, batch)
    total = np.bincount(batch, back, fish.size)[batch]
    table.refuse(column, total > frame["count"].to_numpy(), "Its batch had fewer fish than this.")
    if (again := batch != position).any():
        table.note(
            f"The release in {spell_rows(table.rows[again], 5)} repeats an earlier row's, and its "
            "fish are counted once."
        )
    returns = returns | {"release": batch, "count": back}
    count = np.where(again, 0.0, tagged)
    return releases | {"count": count}, {name: v[back > 0] for name, v in returns.items()}


def _refuse_rival_batches(fish: Columns, batch: Any) -> None:
    """Refuse to merge rows that an unread column could show to be separate batches."""
    for column in fish.unread if "group" not in fish.given and "group" not in fish else ():
        codes = pd.Series(fish.table.words(column)[0])
        differs = (codes.groupby(batch).transform("nunique") > 1).to_numpy()
        if differs.any() and len(entries(fish.table, column)) and not is_about_recapture(column):
            raise InputError(
                f"{fish.table.name}, {spell_rows(fish.table.rows[differs], 4)}: the same release "
                f"is given with different entries in '{column}'. If these are separate batches, "
                f'say columns = {{ group = "{column}" }}; if they are one, say '
                'columns = { group = "" }.'
            )

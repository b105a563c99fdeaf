"""Tables of seeded tags, or of standard and high-reward tags, with the numbers reported."""

from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.records import Records, open_table, other_columns, whole_numbers
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import label_key
from tagbayes.errors import InputError

_COLUMNS = {
    "count": "seeded released n_seeded tags_seeded number_seeded no_seeded n_released planted "
    "tagged number n",
    "returned": "reported recovered n_returned n_reported n_recovered tags_returned tags_reported "
    "tags_recovered number_returned number_reported no_returned no_reported returns recaptured",
    "high_reward": "reward",
}
_REWARDS = dict.fromkeys(["high", "high reward", "high-reward", "1", "true", "yes", "y"], 1.0)
_REWARDS |= dict.fromkeys(["standard", "low", "normal", "regular", "0", "false", "no", "n"], 0.0)


def read_seeding(source: TableSource, **reading: Any) -> Records:
    """Read a tag-seeding or high-reward experiment.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A row for each tag, with ``returned`` as yes or no; or for each batch, with the numbers
        ``seeded`` and ``returned``. ``reward`` (high or standard) marks a high-reward
        experiment. Any other column, such as ``port``, can be used in a formula.
    **reading
        ``columns``, ``sheet``, ``encoding`` and ``decimal``, as in `tagbayes.read_tags`.

    Returns
    -------
    Records
    """
    table, found = open_table(source, _COLUMNS, ["returned"], **reading)
    back = found["returned"]
    if "count" in found:
        count, returned = whole_numbers(table, found["count"]), whole_numbers(table, back)
        table.refuse(back, returned > count, f"It exceeds '{found['count']}'. Correct one of them.")
        serial = len(set(count)) == len(count) > 5 and returned.max() <= 1
        if serial and not (reading.get("columns") or {}).get("count"):
            raise InputError(
                f"{table.name}, column '{found['count']}' could be tag numbers, or counts. "
                'Say which: columns = { count = "" }, or name it as the count.'
            )
        table.note(f"'{found['count']}' is read as the tags, and '{back}' as those returned.")
    else:
        several = table.where(back, lambda words: words.str.fullmatch(r"[2-9]|[1-9]\d+"))
        remedy = 'For batches, name the number seeded: columns = { count = "..." }.'
        table.refuse(back, several, remedy)
        count, returned = np.ones(len(table.cells)), table.flags(back)
        table.refuse(back, np.isnan(returned), "Write 1 or 0, or remove a tag of unknown fate.")
    frame = pd.DataFrame({"count": count, "returned": returned})
    if "high_reward" in found:
        codes, words = table.words(found["high_reward"])
        frame["high_reward"] = words.map(label_key).map(_REWARDS).to_numpy(dtype=float)[codes]
        unread = frame["high_reward"].isna().to_numpy()
        table.refuse(found["high_reward"], unread, "Write high or standard.")
    if not count.sum():
        raise InputError(f"{table.name}: no tags are seeded. Check the numbers.")
    others = other_columns(table, [*found.values(), *frame])
    return Records.of(frame.assign(**others), table).set_aside(count == 0, "")

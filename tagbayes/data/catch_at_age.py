"""Tables of the numbers caught at each age."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.otoliths import AGE_HEADINGS, read_ages
from tagbayes.data.records import Records, open_table, other_columns
from tagbayes.data.tables.sources import TableSource
from tagbayes.errors import InputError

_COLUMNS = {
    "age": AGE_HEADINGS,
    "count": "catch n number numbers frequency freq fish",
    "curve": "cohort year_class year sample",
    "effort": "fishing_effort",
}


def read_catch_at_age(source: TableSource, **reading: Any) -> Records:
    """Read the ages in a catch.

    Parameters
    ----------
    source : path or pandas.DataFrame
        ``age`` (years, unless its heading says) with the ``count`` at that age, or a row for each
        fish. ``curve`` (or cohort, or year) tells several curves apart, and ``effort`` is the
        fishing that each has met.
    **reading
        ``columns``, ``sheet``, ``encoding`` and ``decimal``, as in `tagbayes.read_tags`.

    Returns
    -------
    Records
    """
    table, found = open_table(source, _COLUMNS, ["age"], **reading)
    frame = pd.DataFrame({"age": read_ages(table, found["age"], None), "count": 1.0})
    if "count" in found:
        frame["count"] = count = table.numbers(found["count"])
        table.refuse(found["count"], ~(count >= 0), "Give a number of fish, 0 or more.")
    elif not frame["age"].duplicated().any():
        raise InputError(
            f"{table.name} has one row for each age, and no column of counts among "
            f'{table.headings()}. Name it: columns = {{ count = "..." }}.'
        )
    if "curve" in found:
        frame["curve"] = table.labels(found["curve"])
        table.refuse(found["curve"], (frame["curve"] == "").to_numpy(), "Name this row's curve.")
        table.note(f"There is one curve for each value of '{found['curve']}'.")
    if "effort" in found:
        frame["effort"] = effort = table.numbers(found["effort"])
        table.refuse(found["effort"], ~(effort >= 0), "Give an effort of 0 or more.")
    others = other_columns(table, [*found.values(), *_COLUMNS])
    records = Records.of(frame.assign(**others), table).set_aside(frame["age"].isna(), "no age")
    if not records.frame["count"].sum():
        raise InputError(f"{table.name} has no fish with an age. Check it.")
    if (records.frame["count"] != np.rint(records.frame["count"])).any():
        warning = (
            "Some counts are fractions, so they may be raised to the whole catch. The intervals "
            "suit the numbers that were aged; give those if you have them."
        )
        records = replace(records, warnings=(warning,))
    return records

"""Tables of age and length, as read from otoliths."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.periods import DAYS_A_YEAR
from tagbayes.data.records import Records, open_table, whole_numbers
from tagbayes.data.tables.glossary import CM_PER_UNIT, UNIT
from tagbayes.data.tables.headings import split_unit
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import Table
from tagbayes.errors import InputError

#: How many of each unit of age make a year.
AGE_UNITS = {"year": 1.0, "quarter": 4.0, "month": 12.0, "day": DAYS_A_YEAR}
_SHORT = {"year": "y yr", "quarter": "q qtr", "month": "mo mon mth", "day": "d"}
_SPELLINGS = {
    w + s: u for u, short in _SHORT.items() for w in (u, *short.split()) for s in ("", "s")
}
AGE_HEADINGS = " ".join(["decimal_age", *(f"age_{word}" for word in _SPELLINGS)])
_COLUMNS = {"age": AGE_HEADINGS, "length": "len fl fork_length tl size", "count": "n frequency"}


def read_ages(table: Table, column: str, unit: str | None) -> Any:
    """Read ages in years, given their `unit` or taking it from the heading."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).lower())
    stated = next((_SPELLINGS[word] for word in words if word in _SPELLINGS), None)
    if not (unit or stated) and re.search(r"[(\[]", column):
        raise InputError(f"{table.name}, column '{column}': its unit is not known. Set age_unit.")
    if unit and stated and unit != stated:
        raise InputError(f"{table.name}, column '{column}' is not in {unit}s. Remove age_unit.")
    ages = table.numbers(column) / AGE_UNITS[unit or stated or "year"]
    remedy = "Give an age from 0 to 200 years, or say which age_unit it is in."
    table.refuse(column, (ages < 0) | (ages > 200), remedy)
    return ages


def read_otoliths(source: TableSource | Table, age_unit: str | None) -> tuple[Table, Records]:
    """Read a table with an ``age`` and a ``length`` (cm unless its heading says) for each fish."""
    table, found = open_table(source, _COLUMNS, ["age", "length"], has_columns=False)
    length = table.numbers(found["length"], suffix=UNIT)
    table.refuse(found["length"], length <= 0, "Give a length above 0, or leave the cell empty.")
    frame = pd.DataFrame(
        {
            "age": read_ages(table, found["age"], age_unit),
            "length": length * CM_PER_UNIT[split_unit(found["length"])[1] or "cm"],
            "count": whole_numbers(table, found["count"]) if "count" in found else 1.0,
        }
    )
    records = Records.of(frame, table).set_aside(frame.isna().any(axis=1), "no age or no length")
    if not records.frame["count"].sum():
        raise InputError(f"{table.name} has no fish with both an age and a length. Check it.")
    if not age_unit and (records.frame["age"] == np.rint(records.frame["age"])).all():
        note = (
            f"Ages in {records.source} are whole numbers, and are read as exact years. If they "
            "are quarters or months, set age_unit; if completed years, add the part of a year."
        )
        records = replace(records, warnings=(note,))
    return table, records

"""Tables of age and length, as read from otoliths."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import Account
from tagbayes.data.ages import (
    AGE_HEADINGS,
    in_stated_unit,
    in_years,
    question_old_ages,
    written_ages,
)
from tagbayes.data.records import (
    Records,
    columns_read,
    open_table,
    stated_units,
    unread,
    whole_numbers,
)
from tagbayes.data.tables.counts import COUNT_HEADINGS, possible_counts
from tagbayes.data.tables.glossary import CM_PER_UNIT, UNIT, UNITS
from tagbayes.data.tables.headings import split_unit
from tagbayes.data.tables.parsed import Column, ParsedTable
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import Table
from tagbayes.errors import InputError

#: The headings of a column of lengths, other than "length".
LENGTH_HEADINGS = (
    "len fl fork_length tl size total_length sl standard_length talla longitud longitud_furcal "
    "longitud_total lf lt longueur taille longueur_fourche longueur_totale 体長 尾叉長 全長"
)
_COLUMNS = {"age": AGE_HEADINGS, "length": LENGTH_HEADINGS, "count": COUNT_HEADINGS}
# Few fish are typically longer than this (cm).
_DOUBTFUL_LENGTH = 200


def read_lengths(table: Table, column: str) -> NDArray[np.float64]:
    """Read lengths in cm, from the unit of their heading, their cells or a column of units."""
    values, (codes, words) = table.numbers(column, suffix=UNIT), table.words(column)
    units = pd.Series(split_unit(column)[1] or "", range(len(values)))
    marks = words.str.lower().str.extract(rf"\d\s*({UNIT})$")[0].map(UNITS).fillna("")
    for stated in (stated_units(table, UNITS, "length"), marks.to_numpy()[codes]):
        units = units if stated is None else units.mask(stated != "", stated)
    if others := sorted(set(units) - {"", "cm"}):
        table.note(f"Lengths in '{column}' are converted from {' and '.join(others)} to cm.")
    unstated = values[(units == "").to_numpy() & ~np.isnan(values)]
    if len(unstated) and (typical := np.median(unstated)) > _DOUBTFUL_LENGTH:
        table.warn(
            f"A typical length in '{column}' of {table.name} is {typical:g}, and is read as cm. "
            f"Put the unit in the heading, as in '{column} (mm)' or '{column} (cm)'."
        )
    return np.asarray(values * units.replace("", "cm").map(CM_PER_UNIT).to_numpy())


def parse_otoliths(source: TableSource | Table) -> ParsedTable:
    """Read each row's ``age``, ``length`` (cm) and ``count``, and whether it is a ``plus`` group.

    Ages are in years if the table gives their unit. Otherwise that is left to the model.
    """
    if isinstance(source, ParsedTable):
        return source.reopened("otoliths")
    table, found = open_table(
        source, _COLUMNS, ["age", "length"], has_columns=False, counts=["count"]
    )
    length = read_lengths(table, found["length"])
    table.refuse(found["length"], length <= 0, "Give a length above 0, or leave the cell empty.")
    age, plus = written_ages(table, found["age"])
    age, stated = in_stated_unit(table, found["age"], age)
    if stated not in ("", "unclear"):  # refused now, so that the message can quote the cell
        age = in_years(table, found["age"], age, stated, None, "set age_unit")
    count = whole_numbers(table, found["count"]) if "count" in found else np.ones(len(age))
    if "count" not in found:
        for column in possible_counts(table, unread(table, found)):
            table.warn(
                f"Each row of {table.name} is read as one fish. If '{column}' is the number of "
                "fish, head it 'count'."
            )
    values = {"age": age, "length": length, "count": count, "plus": plus.astype(float)}
    columns = {name: Column(each, found.get(name, "")) for name, each in values.items()}
    reading = columns_read(table, found, of="otoliths")
    return ParsedTable.of(table, "otoliths", columns, age_unit=stated, reading=reading)


def read_otoliths(source: TableSource | Table, age_unit: str | None) -> tuple[ParsedTable, Records]:
    """Read a table with an ``age`` and a ``length`` (cm unless its heading says) for each fish."""
    table = parse_otoliths(source)
    frame, name = table.frame(), Records.source_of(table)
    plus, heading = frame.pop("plus").to_numpy() == 1, table.columns["age"].heading
    frame["age"] = age = in_years(
        table, heading, frame["age"].to_numpy(), table.about["age_unit"], age_unit, "set age_unit"
    )
    question_old_ages(table, age, frame["count"].to_numpy(), table.rows)
    known = age[~np.isnan(age)]
    if not age_unit and (known == np.rint(known)).all():
        table.warn(
            f"Ages in {name} are whole numbers, and are read as exact years. If they are quarters "
            "or months, set age_unit; if completed years, add the part of a year."
        )
    lacking = frame.isna().any(axis=1).to_numpy()
    records = Records(
        frame.assign(row=table.rows),
        Account(float(frame["count"].sum()), 0.0),
        name,
        tuple(table.notes),
        tuple(table.warnings),
        reading=table.about["reading"],
    )
    records = records.set_aside(lacking, "no age or no length")
    records = records.set_aside(plus[~lacking], "in a plus group, so of unknown age")
    if not records.frame["count"].sum():
        raise InputError(f"{table.name} has no fish with both an age and a length. Check it.")
    return table, records

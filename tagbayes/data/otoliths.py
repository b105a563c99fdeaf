"""Tables of age and length, as read from otoliths."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.ages import AGE_HEADINGS, question_old_ages, read_fish_ages
from tagbayes.data.records import Records, open_table, stated_units, unread, whole_numbers
from tagbayes.data.tables.counts import COUNT_HEADINGS, possible_counts
from tagbayes.data.tables.glossary import CM_PER_UNIT, UNIT, UNITS
from tagbayes.data.tables.headings import split_unit
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import Table
from tagbayes.errors import InputError

#: The headings of a column of lengths, other than "length".
LENGTH_HEADINGS = (
    "len fl fork_length tl size total_length sl standard_length talla longitud longitud_furcal "
    "longitud_total lf lt longueur taille longueur_fourche longueur_totale 体長 尾叉長 全長"
)
_COLUMNS = {"age": AGE_HEADINGS, "length": LENGTH_HEADINGS, "count": "n frequency"}
# Few fish are typically longer than this (cm).
_DOUBTFUL_LENGTH = 200


def read_lengths(table: Table, column: str) -> NDArray[np.float64]:
    """Read lengths in cm, from the unit of their heading, their cells or a column of units."""
    values, (codes, words) = table.numbers(column, suffix=UNIT), table.words(column)
    units = pd.Series(split_unit(column)[1] or "", range(len(values)))
    if not table.unchecked:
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


def read_otoliths(source: TableSource | Table, age_unit: str | None) -> tuple[Table, Records]:
    """Read a table with an ``age`` and a ``length`` (cm unless its heading says) for each fish."""
    older = isinstance(source, Table) and source.unchecked
    vocabulary = _COLUMNS | ({} if older else {"count": COUNT_HEADINGS})
    table, found = open_table(
        source, vocabulary, ["age", "length"], has_columns=False, counts=["count"]
    )
    length = read_lengths(table, found["length"])
    table.refuse(found["length"], length <= 0, "Give a length above 0, or leave the cell empty.")
    age, plus = read_fish_ages(table, found["age"], age_unit, "set age_unit")
    count = whole_numbers(table, found["count"]) if "count" in found else np.ones(len(age))
    if "count" not in found:
        for column in possible_counts(table, unread(table, found)):
            table.warn(
                f"Each row of {table.name} is read as one fish. If '{column}' is the number of "
                "fish, head it 'count'."
            )
    question_old_ages(table, age, count, table.rows)
    known = age[~np.isnan(age)]
    if not age_unit and (known == np.rint(known)).all():
        table.warn(
            f"Ages in {Records.source_of(table)} are whole numbers, and are read as exact years. "
            "If they are quarters or months, set age_unit; if completed years, add the part of a "
            "year."
        )
    frame = pd.DataFrame({"age": age, "length": length, "count": count})
    lacking = frame.isna().any(axis=1).to_numpy()
    records = Records.of(frame, table, found, of="otoliths")
    records = records.set_aside(lacking, "no age or no length")
    records = records.set_aside(plus[~lacking], "in a plus group, so of unknown age")
    if not records.frame["count"].sum():
        raise InputError(f"{table.name} has no fish with both an age and a length. Check it.")
    return table, records

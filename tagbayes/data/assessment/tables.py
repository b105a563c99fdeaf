"""Reading an assessment from tidy tables, and checking them against one another."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.assessment.assessment import RECORD, TABLES, tidy
from tagbayes.data.assessment.biology import Biology
from tagbayes.data.dates import EARLIEST_YEAR, LATEST_YEAR
from tagbayes.data.records import open_table
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import Table, label_key
from tagbayes.errors import listing

_OTHER_HEADINGS = {"fishery": "fleet", "period": "quarter season", "count": "n frequency"}
_OPTIONAL = {
    "catch": {"effort", "precision"},
    "ages": {"multiplier"},
    "reporting": {"programme", "region", "year", "period", "fishery", "group"},
}
_UNITS = dict.fromkeys(["tonnes", "t", "tonne", "weight"], "tonnes")
_UNITS |= dict.fromkeys(["number", "numbers", "fish", "n"], "number")


def read_tables(
    sources: Mapping[str, TableSource], biology: Biology
) -> tuple[dict[str, pd.DataFrame], bool]:
    """Return every table, empty if it has no source, and whether they are marked as simulated."""
    tables, simulated = {name: tidy(name) for name in TABLES}, False
    for name in (name for name in TABLES if name in sources):
        optional = _OPTIONAL.get(name, set()) | (
            {"period"} if biology.records_a_year == 1 else set()
        )
        vocabulary = {column: _OTHER_HEADINGS.get(column, "") for column in TABLES[name]}
        needed = [column for column in vocabulary if column not in optional]
        table, found = open_table(sources[name], vocabulary, needed, has_columns=False)
        labels = {"fishery": list(tables["fisheries"]["fishery"]), "region": biology.regions}
        frame = pd.DataFrame(
            {c: _column(name, table, c, h, biology, labels) for c, h in found.items()}
        )
        filled = {"multiplier": 1.0} | ({} if name == "reporting" else {"period": 1})
        tables[name] = frame = tidy(name, {**filled, **frame})
        keys = {"fisheries": ["fishery"], "catch": RECORD}.get(name)
        if keys:
            table.refuse(found["fishery"], frame.duplicated(keys).to_numpy(), "It is there twice.")
        elif name != "reporting":
            known = pd.MultiIndex.from_frame(tables["catch"][RECORD])
            stray = ~pd.MultiIndex.from_frame(frame[RECORD]).isin(known)
            table.refuse(
                found["fishery"], stray, "The catch table has no row for it then. Add one."
            )
        simulated |= table.find("simulated") is not None
    return tables, simulated


def _column(
    name: str, table: Table, column: str, heading: str, biology: Biology, labels: Any
) -> Any:
    may_be_blank = column in _OPTIONAL.get(name, ()) or column == "catch"
    if column in ("fishery", "region", "unit", "programme", "group"):
        words = pd.Series(table.labels(heading))
        valid = {label_key(each): each for each in labels.get(column, ())}
        valid = _UNITS if column == "unit" else valid
        read = words.map(label_key).map(valid | {"": ""}) if valid else words
        bad = read.isna() | ((read == "") & (not may_be_blank))
        choice = f"Write one of: {listing(dict.fromkeys(valid.values()))}."
        table.refuse(heading, bad.to_numpy(), choice if valid else "Give a name.")
        return read
    first, bins, width = biology.length_bins
    light, count, heavier = biology.weight_bins or (0, 1, np.inf)
    low, high = {
        "year": (EARLIEST_YEAR, LATEST_YEAR),
        "period": (1, biology.records_a_year),
        "age_class": (1, biology.ages),
        "length": (first, first + bins * width - 1e-9),
        "weight": (light, light + count * heavier - 1e-9),
        "mean": (0, 1),
    }.get(column, (0, np.inf))
    values, whole = table.numbers(heading), column in ("year", "period", "age_class")
    sound = (values >= low) & (values <= high) & ~(whole & (values % 1 != 0))
    limits = f"from {low:g} to {high:g}" if high < np.inf else "of 0 or more"
    remedy = f"Give a {'whole ' * whole}number {limits}."
    table.refuse(heading, ~(sound | (np.isnan(values) & may_be_blank)), remedy)
    return values

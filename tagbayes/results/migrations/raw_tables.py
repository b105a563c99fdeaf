"""Parsing the tables that formats 1 and 2 saved as the text of their cells."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.data.auxiliary import read_M_estimates, read_sex_ratios
from tagbayes.data.covariates import open_covariates
from tagbayes.data.other_columns import OtherColumns
from tagbayes.data.otoliths import parse_otoliths
from tagbayes.data.tables.parsed import ParsedTable
from tagbayes.data.tables.table import Table
from tagbayes.results.migrations import early_tables

type Parser = Callable[[Table], ParsedTable]

# Each argument that held a table, with its reader today and its reader under the early rules.
_PARSERS: dict[str, tuple[Parser, Parser]] = {
    "covariates": (open_covariates, early_tables.covariates),
    "otoliths": (parse_otoliths, early_tables.otoliths),
    "M_estimates": (lambda table: read_M_estimates(table)[0], early_tables.M_estimates),
    "M_from": (lambda table: read_M_estimates(table)[0], early_tables.M_estimates),
    "sex_ratio": (lambda table: read_sex_ratios(table)[0], early_tables.sex_ratios),
}
# Most files of format 2 were fitted with these read as missing values.
_FAILED_FORMULAS = r"(?i)^#(ref!|name\?|null!)$"


def parse_arguments(model: dict[str, Any]) -> None:
    """Replace the raw tables among a model's arguments by the values that its fit used."""
    for name in _PARSERS:
        if model.get(name):
            model[name] = _parsed(model[name], *_PARSERS[name]).describe()


def _parsed(saved: dict[str, Any], today: Parser, early: Parser) -> ParsedTable:
    if not isinstance(saved.get("cells"), dict):  # the first files of format 1 hold columns alone
        return early_tables.first_covariates(Table(_cells(saved), "the DataFrame", "."))
    settings = {
        k: saved[k] for k in ("decimal", "date_order", "aliases", "from_1904") if k in saved
    }
    cells = _cells(saved["cells"]).replace(_FAILED_FORMULAS, "", regex=True)
    table = Table(cells, saved["name"], settable=False, **settings)
    return early(table) if saved.get("unchecked", True) else today(table)


def _cells(columns: dict[str, list[str]]) -> pd.DataFrame:
    """Return the cells with rows numbered from 1, since the file's numbers were not kept."""
    cells = pd.DataFrame(columns, dtype="str")
    return cells.set_axis(pd.RangeIndex(1, len(cells) + 1))


def parse_other_columns(
    stored: xr.Dataset, about: dict[str, Any]
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return the further columns of some releases, and what is said of them, as values."""
    texts = {}
    for k, heading in enumerate(about["of"]):
        codes = stored[f"column_{k}"]
        words = pd.Series(json.loads(codes.attrs["labels"]), dtype="str")
        texts[heading] = words.replace(_FAILED_FORMULAS, "", regex=True).array[codes.to_numpy()]
    rows = stored["row"].to_numpy()
    table = Table(
        pd.DataFrame(texts, rows), about["name"], about["decimal"], aliases=about["aliases"]
    )
    values, about = OtherColumns(table, about["refused"]).to_parts(rows)
    columns: dict[Any, Any] = {}
    for key, column in values.items():
        if pd.api.types.is_string_dtype(column):
            numbers, labels = pd.factorize(column)
            columns[key] = ("position", numbers, {"labels": json.dumps(list(labels))})
        else:
            columns[key] = ("position", np.asarray(column))
    return xr.Dataset(columns), about

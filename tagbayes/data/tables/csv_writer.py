"""Writing tables that a spreadsheet will not take for formulas."""

import os
import re
from typing import Any

import pandas as pd

from tagbayes.atomic import replacing

_FORMULA = re.compile(r"(?![-+]?[\d.]+(e[-+]?\d+)?$)\s*[=+\-@]")


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that would be run as a formula. The readers take it off."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def csv_text(table: pd.DataFrame, **options: Any) -> str:
    """Return a table as CSV, without its index."""
    safe = table.copy(deep=False)
    for k in range(table.shape[1]):
        column = table.iloc[:, k]
        if not pd.api.types.is_numeric_dtype(column):
            risky = {word: as_text(word) for word in column.unique() if as_text(word) is not word}
            safe.isetitem(k, column.astype(object).replace(risky) if risky else column)
    return str(safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n", **options))


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], **options: Any) -> None:
    """Write a table as CSV, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(csv_text(table, **options), encoding="utf-8", newline="")

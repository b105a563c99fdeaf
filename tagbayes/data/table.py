"""A user's table, from a delimited file or a DataFrame, read column by column."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import NO_DAY, Days, read_date
from tagbayes.data.text import read_text
from tagbayes.errors import InputError, listing

type TableSource = str | os.PathLike[str] | pd.DataFrame

_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "<na>"}
_YES_NO = {"1": 1.0, "true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0}
_YES_NO |= {"0": 0.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}


def plain_heading(heading: object) -> str:
    """Reduce a heading to lower-case words joined by underscores."""
    return re.sub(r"[\s_-]+", "_", str(heading).strip().lower())


def plain_label(value: object) -> str:
    """Spell a label as text, so that 6, 6.0 and ' 6' are one region."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return unicodedata.normalize("NFC", " ".join(str(value).split()))


@dataclass(frozen=True)
class Table:
    """Cells as the user wrote them, indexed by the row number that messages quote."""

    cells: pd.DataFrame
    name: str
    decimal_comma: bool = False

    def find(self, heading: str) -> Any:
        """Return the column that a heading means, whatever its case and spacing, or None."""
        matches = [c for c in self.cells.columns if plain_heading(c) == plain_heading(heading)]
        if len(matches) > 1:
            raise InputError(
                f"{self.name} has {len(matches)} columns headed {heading!r}. Keep one of them."
            )
        return matches[0] if matches else None

    def headings(self) -> str:
        """List the headings for a message."""
        return listing(self.cells.columns, 30)

    def plain(self) -> dict[str, list[str]]:
        """Return the columns as text that reads back to the same values."""
        comma = re.compile(r"^(-?\d*),(\d+(?:[eE][-+]?\d+)?)$" if self.decimal_comma else "$^()()")
        return {
            str(column): [comma.sub(r"\1.\2", cell) if cell else "" for cell in self.labels(column)]
            for column in self.cells
        }

    def labels(self, column: Any) -> NDArray[Any]:
        """Read a column of labels, with '' where one is missing."""
        return np.array(self._convert(column, plain_label, ""), dtype=object)

    def numbers(self, column: Any) -> NDArray[np.float64]:
        """Read a column of numbers, with NaN where one is missing."""
        return self._convert(column, self._number, np.nan).astype(float)

    def flags(self, column: Any) -> NDArray[np.float64]:
        """Read a yes-or-no column as 1 and 0, with NaN where the answer is missing."""
        return self._convert(column, _flag, np.nan).astype(float)

    def dates(self, column: Any) -> tuple[Days, Days]:
        """Read a column of dates as first and last days, with NaT where one is missing."""
        spans = self._convert(column, read_date, (NO_DAY, NO_DAY)).astype("datetime64[D]")
        return spans[:, 0], spans[:, 1]

    def refuse(self, column: Any, bad: NDArray[np.bool_], remedy: str) -> None:
        """Raise an error about the first of the cells marked `bad`, if there is one."""
        if bad.any():
            first = int(np.argmax(bad))
            value = self.cells[column].iloc[first]
            raise self._fault(column, first, f"'{value}' cannot be used. {remedy}")

    def _convert(self, column: Any, read: Callable[[Any], Any], missing: Any) -> NDArray[Any]:
        # Tag tables repeat few values many times, so each distinct one is read once.
        codes, distinct = pd.factorize(self.cells[column])
        values = []
        for code, value in enumerate(distinct):
            try:
                values.append(missing if str(value).strip().lower() in _MISSING else read(value))
            except InputError as error:
                raise self._fault(column, int(np.argmax(codes == code)), str(error)) from None
        return np.array([*values, missing])[codes]

    def _fault(self, column: Any, position: int, problem: str) -> InputError:
        row = self.cells.index[position]
        return InputError(f"{self.name}, row {row}, column '{column}': {problem}")

    def _number(self, value: Any) -> float:
        text = str(value).strip()
        if self.decimal_comma and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
            raise InputError(
                f"{text!r} could hold a decimal mark or a thousands mark. Save the table with "
                "commas between columns, decimal points and no thousands marks."
            )
        try:
            number = float(text.replace(",", ".") if self.decimal_comma else text)
        except ValueError:
            number = np.nan
        if not np.isfinite(number):
            raise InputError(f"{text!r} is not a number. Correct it, or leave the cell empty.")
        return number


def _flag(value: Any) -> float:
    word = plain_label(value).lower().removesuffix(".0")
    if word not in _YES_NO:
        raise InputError(f"{value!r} is neither yes nor no. Write 1 or 0.")
    return _YES_NO[word]


def read_table(source: TableSource | Table, encoding: str | None = None) -> Table:
    """Open a table. A file's rows are numbered as its lines, a DataFrame's from 1."""
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        table = Table(source.set_axis(pd.RangeIndex(1, len(source) + 1)), "the DataFrame")
    elif isinstance(source, str | os.PathLike):
        table = _read_delimited(Path(source).expanduser(), encoding)
    else:
        raise InputError(f"Cannot read a {type(source).__name__}. Give a file name or a DataFrame.")
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows. Give a row of headings, then the data.")
    return table


def _read_delimited(path: Path, encoding: str | None) -> Table:
    text = read_text(path, encoding)
    first_line = text.lstrip().partition("\n")[0]
    separator = max(",;\t|", key=first_line.count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    headings: list[str] = []
    rows, lines = [], []
    try:
        for row in reader:
            if not "".join(row).strip():
                continue
            if not headings:
                headings = row
                continue
            if "".join(row[len(headings) :]).strip():
                raise InputError(
                    f"{path}, row {reader.line_num}: {len(row)} cells under {len(headings)} "
                    f"headings ({listing(headings, 4)}). The first row must hold the headings, "
                    f"and a cell that contains {separator!r} needs quotes."
                )
            rows.append((row + [""] * len(headings))[: len(headings)])
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Check the quotes.") from None
    cells = pd.DataFrame(rows, columns=headings, index=lines, dtype=object)
    return Table(cells, str(path), decimal_comma=separator != ",")

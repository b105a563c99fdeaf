"""The rules by which tables were read before their values were checked against their headings.

They hold for every table of format 1, and for those of format 2 that are not marked as checked.
They knew fewer headings and fewer words for a missing value, took no unit from a cell, and had no
codes for fish that were not aged. Today's readers would find other values in the same cells.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.auxiliary import read_M_estimates, read_sex_ratios
from tagbayes.data.covariates import read_keys
from tagbayes.data.reading import describe_columns
from tagbayes.data.tables.parsed import Column, ParsedTable
from tagbayes.data.tables.table import Table, heading_key, plain_label

_MISSING = frozenset(
    {"", "?", "??", "unk", "unknown", "undated", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null"}
    | {"none", "nil", "nd", "missing", "-", "--", "---", "\u2013", "\u2014", ".", "\\n", "-999"}
    | {"-9999", "-999.0", "-9999.0", "#n/a", "#value!", "#div/0!", "#num!"}
)
_CM_PER_UNIT = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54, "ft": 30.48, "feet": 30.48}
_CM_PER_UNIT |= dict.fromkeys(["ins", "inch", "inches"], 2.54)
_CM_PER_UNIT |= {
    prefix + metre: cm
    for prefix, cm in (("", 100.0), ("centi", 1.0), ("milli", 0.1))
    for metre in ("metre", "metres", "meter", "meters")
}
_ANY_UNIT = "|".join(sorted(_CM_PER_UNIT, key=len, reverse=True))
_PER_YEAR = {"year": 1.0, "quarter": 4.0, "month": 12.0, "day": 365.25}
_SHORT = {"year": "y yr", "quarter": "q qtr", "month": "mo mon mth", "day": "d"}
_AGE_UNITS = {
    word + plural: unit
    for unit, short in _SHORT.items()
    for word in (unit, *short.split())
    for plural in ("", "s")
}

# Each table's standard names, and their other headings.
_KEYS = {"time": "date", "year": "yr", "quarter": "qtr season", "month": "", "size_from": ""}
_KEYS |= {"programme": "program", "fleet": "fishery"}
_FIRST_KEYS = dict.fromkeys(_KEYS, "") | {"time": "date"}
_AGE = " ".join(["decimal_age", *(f"age_{word}" for word in _AGE_UNITS)])
_OTOLITHS = {"age": _AGE, "length": "len fl fork_length tl size", "count": "n frequency"}
_PLACES = {"age": _AGE, "age_from": "min_age", "age_to": "max_age"}
_PLACES |= {"length": "size len fl fork_length", "size_from": "length_from min_length"}
_PLACES |= {"size_to": "length_to max_length", "weight": "sample_weight"}
_ESTIMATES = {"M": "natural_mortality m_estimate", "sd": "se m_sd m_se", "sex": ""}
_SEX_RATIOS = {"females": "female f n_female n_females", "males": "male m n_male n_males"}
_SEX_RATIOS |= {"proportion_female": "share_female prop_female p_female"}
_SEX_RATIOS |= {"count": "n sample_size fish"}


def covariates(table: Table) -> ParsedTable:
    """Parse a table of covariates."""

    def values(column: str, table: Table) -> NDArray[Any]:
        labels = np.asarray(table.labels(column, _MISSING), dtype=object)
        return _numbers(table, column) if _has_a_number(labels) else labels

    columns = {column: Column.read(table, partial(values, column)) for column in table.cells}
    return _with_keys(table, columns, _KEYS)


def first_covariates(table: Table) -> ParsedTable:
    """Parse covariates that were saved with decimal points, and with '' for all that is missing."""

    def values(column: str, table: Table) -> NDArray[Any]:
        labels = table.cells[column].to_numpy(dtype=object)
        if not _has_a_number(labels):
            return labels
        numbers = pd.to_numeric(table.cells[column], errors="coerce").to_numpy(dtype=float)
        table.refuse(column, np.isnan(numbers) & (labels != ""), "Correct it.", "is not a number")
        return np.where(labels == "", "nan", labels).astype(float)

    columns = {column: Column.read(table, partial(values, column)) for column in table.cells}
    return _with_keys(table, columns, _FIRST_KEYS)


def otoliths(table: Table) -> ParsedTable:
    """Parse a table of ages and lengths."""
    found, ones = _find(table, _OTOLITHS), np.ones(len(table.cells))
    stated = _age_unit(found["age"])
    if not stated and re.search(r"[(\[]", found["age"]):
        stated = "unclear"
    values = {
        "age": _ages(table, found["age"]),
        "length": _lengths(table, found["length"]),
        "count": _numbers(table, found["count"]) if "count" in found else ones,
        "plus": np.zeros(len(ones)),
    }
    columns = {name: Column(each, found.get(name, "")) for name, each in values.items()}
    reading = describe_columns(table, found, of="otoliths")
    return ParsedTable.of(table, "otoliths", columns, age_unit=stated, reading=reading)


def M_estimates(table: Table) -> ParsedTable:
    """Parse a table of estimates of M."""
    found = _find(table, _PLACES | _ESTIMATES)
    linked = [f"correlation_{k + 1}" for k in range(len(table.cells))]
    if set(linked) <= set(table.cells):
        found |= {name: name for name in linked}
    values = _standard_values(table, found)
    for name in values.keys() & {"M", "sd"}:
        if re.search("(?i)quarter|qtr", found["M"]):
            values[name] = values[name] * 4
        elif "month" in found["M"].lower():
            values[name] = values[name] * 12
    return _as_headed(read_M_estimates(_clean(table, values))[0], table, found)


def sex_ratios(table: Table) -> ParsedTable:
    """Parse a table of sex ratios."""
    found = _find(table, _PLACES | _SEX_RATIOS)
    pairs = ("females", "males"), ("proportion_female", "count"), ("females", "count")
    pair = next(pair for pair in pairs if set(pair) <= set(found))
    found = {name: column for name, column in found.items() if name in (*_PLACES, *pair)}
    parsed = read_sex_ratios(_clean(table, _standard_values(table, found)))[0]
    return _as_headed(parsed, table, found)


def _with_keys(table: Table, columns: dict[str, Column], keys: Mapping[str, str]) -> ParsedTable:
    table, found = replace(table, aliases={}), {}
    for name, others in keys.items():
        if column := next(filter(None, map(table.find, (name, *others.split()))), None):
            found[name] = column
    return ParsedTable.of(table, "covariates", columns, read_keys(table, found), found=found)


def _find(table: Table, vocabulary: Mapping[str, str]) -> dict[str, str]:
    """Return the table's column for each standard name that it has."""

    def key(heading: str) -> str:
        return _split_unit(heading.partition("(")[0])[0]

    found: dict[str, str] = {}
    for name, others in vocabulary.items():
        for word in (name, *others.split()):
            matches = [c for c in table.cells if key(c) == key(word) and c not in found.values()]
            if matches:
                found[name] = word if word in matches else matches[0]
                break
    return found


def _split_unit(heading: str) -> tuple[str, float]:
    """Return a heading's key without any unit of length, and the cm in that unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[FTS]L)(?=[mc]m$)", " ", heading.replace('"', " in"))
    words = re.findall(r"[^\W_]+", spaced.lower())
    units = [word for word in words[1:] if word in _CM_PER_UNIT]
    key = heading_key("".join(word for word in words if word not in (*units, "at", "of")))
    return key, _CM_PER_UNIT[units[-1]] if units else 1.0


def _age_unit(heading: str) -> str:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return next((_AGE_UNITS[word] for word in words if word in _AGE_UNITS), "")


def _has_a_number(labels: NDArray[Any]) -> bool:
    texts = pd.Series(labels, dtype="str").str.replace(",", ".")
    return bool(pd.to_numeric(texts, errors="coerce").notna().any())


def _numbers(table: Table, column: str, suffix: str = "") -> NDArray[np.float64]:
    """Read numbers. A comma is their decimal mark only if one of them shows that it must be."""
    decimal = table.decimal
    if decimal not in (".", ","):
        texts = (unicodedata.normalize("NFKC", plain_label(cell)) for cell in table.cells[column])
        texts = (re.sub(rf"\s*(?:{suffix})$|[ ']", "", text.lower()) for text in texts)
        sure = (text for text in texts if not re.fullmatch(r"[-+\u2212]?[1-9]\d{0,2},\d{3}", text))
        comma = any(re.fullmatch(r"[-+\u2212]?[\d.]*,\d+(e[-+]?\d+)?", text) for text in sure)
        decimal = "," if comma else "."
    return replace(table, decimal=decimal).numbers(column, suffix)


def _ages(table: Table, column: str) -> NDArray[np.float64]:
    return _numbers(table, column) / _PER_YEAR[_age_unit(column) or "year"]


def _lengths(table: Table, column: str) -> NDArray[np.float64]:
    return _numbers(table, column, _ANY_UNIT) * _split_unit(column)[1]


def _standard_values(table: Table, found: Mapping[str, str]) -> dict[str, Any]:
    """Read each column that was found, with ages in years and lengths in cm."""
    values = {}
    for name, column in found.items():
        if name == "sex":
            values[name] = table.labels(column, _MISSING)
        elif name in ("age", "age_from", "age_to"):
            values[name] = _ages(table, column)
        elif name in ("length", "size_from", "size_to"):
            values[name] = _lengths(table, column)
        else:
            values[name] = _numbers(table, column)
    return values


def _clean(table: Table, values: Mapping[str, Any]) -> Table:
    """Return values under standard headings, which leave today's readers nothing to decide."""
    return Table(pd.DataFrame(values, table.cells.index), table.name, ".", settable=False)


def _as_headed(parsed: ParsedTable, table: Table, found: Mapping[str, str]) -> ParsedTable:
    """Say how a table was read in terms of its own headings."""
    reading = describe_columns(table, found)
    return ParsedTable.of(table, parsed.holds, parsed.columns, reading=reading)

"""Tables that inform M at age: earlier estimates of it, and the share of fish that are female."""

import re
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.otoliths import AGE_HEADINGS, read_ages
from tagbayes.data.records import open_table
from tagbayes.data.tables.glossary import CM_PER_UNIT, UNIT
from tagbayes.data.tables.headings import split_unit
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import Table, label_key
from tagbayes.errors import InputError

SEXES = ("female", "male")
_PLACES = {
    "age": AGE_HEADINGS,
    "age_from": "min_age",
    "age_to": "max_age",
    "length": "size len fl fork_length",
    "size_from": "length_from min_length",
    "size_to": "length_to max_length",
    "weight": "sample_weight",
}
_ESTIMATES = {"M": "natural_mortality m_estimate", "sd": "se m_sd m_se", "sex": ""}
_SEX_RATIOS = {
    "females": "female f n_female n_females",
    "males": "male m n_male n_males",
    "proportion_female": "share_female prop_female p_female",
    "count": "n sample_size fish",
}
_SPELT_SEXES = {"f": "female", "m": "male", "females": "female", "males": "male"}
_SPELT_SEXES |= {"both": "", "combined": "", "": ""} | {sex: sex for sex in SEXES}


def read_M_estimates(source: TableSource | Table) -> tuple[Table, pd.DataFrame]:
    """Read estimates of ``M`` (per year) at some ages or lengths, with any ``sd`` and ``sex``.

    Columns ``correlation_1`` and so on, if there is one for each row, are kept too.
    """
    table, found = open_table(source, _PLACES | _ESTIMATES, ["M"], has_columns=False)
    frame, periods = _places(table, found), _periods_a_year(found["M"])
    frame["M"] = table.numbers(found["M"]) * periods
    table.refuse(found["M"], ~(frame["M"].to_numpy() >= 0), "Give a rate of 0 or more.")
    frame["sd"], frame["sex"] = 0.0, ""
    if "sd" in found:
        frame["sd"] = np.nan_to_num(table.numbers(found["sd"])) * periods
        table.refuse(found["sd"], frame["sd"].to_numpy() < 0, "Give 0 or more, or leave it empty.")
    if "sex" in found:
        frame["sex"] = pd.Series(table.labels(found["sex"])).map(label_key).map(_SPELT_SEXES)
        table.refuse(found["sex"], frame["sex"].isna().to_numpy(), "Write female, male or both.")
    linked = [f"correlation_{k + 1}" for k in range(len(frame))]
    if set(linked) <= set(table.cells):
        frame[linked] = matrix = np.column_stack([table.numbers(column) for column in linked])
        if not (np.allclose(matrix, matrix.T, atol=1e-3) and np.linalg.eigvalsh(matrix)[0] > -0.01):
            raise InputError(f"{table.name}: its correlation columns are not a valid matrix.")
    return table, frame


def read_sex_ratios(source: TableSource | Table) -> tuple[Table, pd.DataFrame]:
    """Read ``females`` and ``males`` at some ages or lengths, or ``proportion_female`` of ``n``."""
    table, found = open_table(source, _PLACES | _SEX_RATIOS, [], has_columns=False)
    pairs = ("females", "males"), ("proportion_female", "count"), ("females", "count")
    names = next((pair for pair in pairs if set(pair) <= set(found)), None)
    if names is None:
        raise InputError(
            f"{table.name} has the columns {table.headings()}. Head two of them females and males, "
            "or proportion_female and count."
        )
    first, second = (table.numbers(found[name]) for name in names)
    for name, values in zip(names, (first, second), strict=True):
        table.refuse(found[name], ~(values >= 0), "Give a number, 0 or more.")
    females = first * second if names[0] == "proportion_female" else first
    count = first + second if names[1] == "males" else second
    table.refuse(found[names[0]], females > count, "Give a share up to 1, or no more than all.")
    frame = _places(table, found).assign(females=females, count=count)
    if not count.any():
        raise InputError(f"{table.name} has no fish. Check its numbers.")
    return table, frame[count > 0].reset_index(drop=True)


def _periods_a_year(heading: str) -> int:
    return 4 if re.search("(?i)quarter|qtr", heading) else 12 if "month" in heading.lower() else 1


def _places(table: Table, found: dict[str, str]) -> pd.DataFrame:
    """Read each row's range of ``size`` (cm) or ``age`` (years), and its ``weight``."""

    def read(name: str) -> Any:
        if name not in found:
            return np.full(len(table.cells), np.nan)
        if name.startswith("age"):
            return read_ages(table, found[name], None)
        values = table.numbers(found[name], suffix=UNIT)
        table.refuse(found[name], values < 0, "Give a length of 0 or more.")
        return values * CM_PER_UNIT[split_unit(found[name])[1] or "cm"]

    columns = [found[name] for name in _PLACES if name in found and name != "weight"]
    if not columns:
        raise InputError(
            f"{table.name} has the columns {table.headings()}, and no age or length. Head one age "
            "(years) or length (cm), or two age_from and age_to, or size_from and size_to."
        )
    frame = pd.DataFrame({"dimension": "", "low": np.nan, "high": np.nan}, range(len(table.cells)))
    for dimension, point in (("size", "length"), ("age", "age")):
        at, low, high = map(read, (point, f"{dimension}_from", f"{dimension}_to"))
        spanned = ~(np.isnan(low) & np.isnan(high))
        low = np.where(spanned, np.nan_to_num(low), at)
        high = np.where(spanned, np.nan_to_num(high, nan=np.inf), at)
        known = ~np.isnan(low)
        frame.loc[known, "dimension"] = dimension
        frame.loc[known, ["low", "high"]] = np.column_stack([low, high])[known]
    table.refuse(columns[0], frame["low"].isna().to_numpy(), "Give an age or a length.")
    table.refuse(columns[-1], (frame["low"] > frame["high"]).to_numpy(), "Put the lower end first.")
    frame["weight"] = table.numbers(found["weight"]) if "weight" in found else 1.0
    if "weight" in found:
        bad = ~frame["weight"].between(0, 1, "right").to_numpy()
        remedy = "Give a multiplier of the sample size, above 0 and up to 1; not a fish's weight."
        table.refuse(found["weight"], bad, remedy)
    return frame

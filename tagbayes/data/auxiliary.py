"""Tables that inform M at age: earlier estimates of it, and the share of fish that are female."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.ages import AGE_HEADINGS, read_ages
from tagbayes.data.otoliths import LENGTH_HEADINGS, read_lengths
from tagbayes.data.records import columns_read, open_table
from tagbayes.data.tables.counts import COUNT_HEADINGS, heading_words, says_percent, says_share
from tagbayes.data.tables.parsed import Column, ParsedTable
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import Table
from tagbayes.errors import InputError

SEXES = ("female", "male")
_PLACES = {
    "age": AGE_HEADINGS,
    "age_from": "min_age edad_minima age_min",
    "age_to": "max_age edad_maxima age_max",
    "length": f"size {LENGTH_HEADINGS}",
    "size_from": "length_from min_length talla_minima taille_min",
    "size_to": "length_to max_length talla_maxima taille_max",
    "weight": "sample_weight",
}
_ESTIMATES = {
    "M": "natural_mortality m_estimate mortalidad_natural mortalite_naturelle 自然死亡係数",
    "sd": "se m_sd m_se standard_error error_estandar erreur_type ecart_type 標準誤差 標準偏差",
    "sex": "sexo sexe 性別",
}
_SEX_RATIOS = {
    "females": "female f n_female n_females number_females hembras femelles 雌 メス",
    "males": "male m n_male n_males number_males machos 雄 オス",
    "proportion_female": "share_female prop_female p_female proportion_females percent_female "
    "pct_female proporcion_hembras porcentaje_hembras proportion_femelles 雌割合 雌比率",
    "count": f"n sample_size total {COUNT_HEADINGS}",
}
_SPELT_SEXES = dict.fromkeys("f female females hembra hembras femelle 雌 メス".split(), "female")
_SPELT_SEXES |= dict.fromkeys("m male males macho machos 雄 オス".split(), "male")
_SPELT_SEXES |= dict.fromkeys(["both", "combined", "ambos", "les deux", "雌雄", ""], "")


def read_M_estimates(source: TableSource | Table) -> tuple[ParsedTable, pd.DataFrame]:
    """Read estimates of ``M`` (per year) at some ages or lengths, with any ``sd`` and ``sex``.

    Columns ``correlation_1`` and so on, if there is one for each row, are kept too.
    """
    table = source if isinstance(source, ParsedTable) else _parse_M_estimates(source)
    table = table.reopened("estimates of M")
    return table, table.frame()


def read_sex_ratios(source: TableSource | Table) -> tuple[ParsedTable, pd.DataFrame]:
    """Read ``females`` and ``males`` at some ages or lengths, or ``proportion_female`` of ``n``."""
    table = source if isinstance(source, ParsedTable) else _parse_sex_ratios(source)
    table = table.reopened("sex ratios")
    frame = table.frame()
    return table, frame[frame["count"] > 0].reset_index(drop=True)


def with_reading(facts: dict[str, Any], tables: Mapping[str, ParsedTable | None]) -> dict[str, Any]:
    """Add to a model's facts how it read its tables of sex ratios or of M, given by argument."""
    facts = dict(facts)
    for name, table in tables.items():
        if table is None:
            continue
        columns = {f"{label} ({name})": text for label, text in table.about["reading"].items()}
        facts["reading"] = {**facts["reading"], **columns}
        for kind, lines in (("notes", table.notes), ("warnings", table.warnings)):
            facts[kind] = [*facts[kind], *(f"{name}: {line}" for line in lines)]
    return facts


def _parse_M_estimates(source: TableSource | Table) -> ParsedTable:
    table, found = open_table(source, _PLACES | _ESTIMATES, ["M"], has_columns=False)
    frame, periods = _places(table, found), _periods_a_year(found["M"])
    frame["M"] = table.numbers(found["M"]) * periods
    table.refuse(found["M"], ~(frame["M"].to_numpy() >= 0), "Give a rate of 0 or more.")
    frame["sd"], frame["sex"] = 0.0, ""
    if "sd" in found:
        frame["sd"] = np.nan_to_num(table.numbers(found["sd"])) * periods
        table.refuse(found["sd"], frame["sd"].to_numpy() < 0, "Give 0 or more, or leave it empty.")
    if "sex" in found:
        frame["sex"] = pd.Series(table.labels(found["sex"])).map(heading_words).map(_SPELT_SEXES)
        table.refuse(found["sex"], frame["sex"].isna().to_numpy(), "Write female, male or both.")
    linked = [f"correlation_{k + 1}" for k in range(len(frame))]
    if set(linked) <= set(table.cells):
        frame[linked] = matrix = np.column_stack([table.numbers(column) for column in linked])
        if not (np.allclose(matrix, matrix.T, atol=1e-3) and np.linalg.eigvalsh(matrix)[0] > -0.01):
            raise InputError(f"{table.name}: its correlation columns are not a valid matrix.")
    return _parsed(table, found, "estimates of M", frame)


def _parse_sex_ratios(source: TableSource | Table) -> ParsedTable:
    table, found = open_table(source, _PLACES | _SEX_RATIOS, [], has_columns=False)
    pairs = ("females", "males"), ("proportion_female", "count"), ("females", "count")
    names = next((pair for pair in pairs if set(pair) <= set(found)), None)
    if names is None:
        raise InputError(
            f"{table.name} has the columns {table.headings()}. Head two of them females and males, "
            "or proportion_female and count."
        )
    first, second = (table.numbers(found[name], suffix="%") for name in names)
    for name, values in zip(names, (first, second), strict=True):
        table.refuse(found[name], ~(values >= 0), "Give a number, 0 or more.")
    column, count = found[names[0]], first + second if names[1] == "males" else second
    percent = says_percent(table, column)
    if percent or names[0] == "proportion_female" or says_share(column):
        if "count" not in found:
            raise InputError(
                f"{table.name}, column '{column}' holds shares, whose precision depends on the "
                "number of fish. Add that number in a column headed count."
            )
        count = table.numbers(found["count"])
        table.refuse(found["count"], ~(count >= 0), "Give a number, 0 or more.")
        first = first / (100 if percent and first.max() > 1 else 1) * count
        table.note(f"'{column}' is read as the share of '{found['count']}' that are female.")
    females = first
    table.refuse(found[names[0]], females > count, "Give a share up to 1, or no more than all.")
    frame = _places(table, found).assign(females=females, count=count)
    if not count.any():
        raise InputError(f"{table.name} has no fish. Check its numbers.")
    return _parsed(table, found, "sex ratios", frame)


def _parsed(table: Table, found: dict[str, str], holds: str, frame: pd.DataFrame) -> ParsedTable:
    columns = {str(name): Column(values.to_numpy()) for name, values in frame.items()}
    linked = [column for column in table.cells if column.startswith("correlation_")]
    return ParsedTable.of(table, holds, columns, reading=columns_read(table, found, linked))


def _periods_a_year(heading: str) -> int:
    if re.search("(?i)quarter|qtr|trimestr|四半期", heading):
        return 4
    return 12 if re.search(r"(?i)month|mensu[ae]l|\bmes\b|\bmois\b|月", heading) else 1


def _places(table: Table, found: dict[str, str]) -> pd.DataFrame:
    """Read each row's range of ``size`` (cm) or ``age`` (years), and its ``weight``."""

    def read(name: str) -> Any:
        if name not in found:
            return np.full(len(table.cells), np.nan)
        if name.startswith("age"):
            return read_ages(table, found[name], None)
        values = read_lengths(table, found[name])
        table.refuse(found[name], values < 0, "Give a length of 0 or more.")
        return values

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

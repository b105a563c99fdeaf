"""Reading a column of ages: its unit, its plus groups, and codes for fish that were not aged."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.periods import DAYS_A_YEAR
from tagbayes.data.records import stated_units
from tagbayes.data.tables.counts import heading_words
from tagbayes.data.tables.date_words import without_accents
from tagbayes.data.tables.table import Table, spread
from tagbayes.errors import InputError, listing

type Floats = NDArray[np.float64]

#: How many of each unit of age make a year.
AGE_UNITS = {"year": 1.0, "quarter": 4.0, "month": 12.0, "day": DAYS_A_YEAR}
_WORDS = {
    "year": "y yr ano an annee 年 歳 才 年齢",
    "quarter": "q qtr trimestre 四半期",
    "month": "mo mon mth mes mese moi 月 ヶ月 か月 月齢",
    "day": "d dia jour 日 日齢",
}
_SPELLINGS = {
    w + s: u for u, words in _WORDS.items() for w in (u, *words.split()) for s in ("", "s")
}
#: The headings of a column of ages, other than "age".
AGE_HEADINGS = " ".join(
    [
        "decimal_age",
        *(f"{age}_{word}" for age in ("age", "edad") for word in _SPELLINGS),
        "ages age_class age_group final_age otolith_age estimated_age consensus_age fish_age edad",
        "clase_edad grupo_edad edad_estimada classe_age groupe_age age_estime",
        "年齢 年令 齢 月齢 日齢",
    ]
)
_YEARS = r"\s*(?:years?(?: old)?|yrs?|anos?|ans?|[歳才]魚?)"
_OLDER = r"\+|plus|(?:and|or|&) (?:older|over|above|up|more)|[yo] mas|(?:et|ou) plus|以上"
_AGE = re.compile(
    rf"(?:(?:age|edad)[ _.-]?)?(?P<before>\+|>=?|\u2265|\u2267)?\s*(?P<age>\d+(?:[.,]\d+)?)"
    rf"(?:{_YEARS})?[ _]*(?P<after>{_OLDER})?(?:{_YEARS})?"
)
_METHODS = r"otolit|scale|spine|annul|final|estim|consensus|escama|ecaille|耳石"
_CODES = (77, 88, 98, 99, 888, 998, 999, 9999)
_NEGATIVE_CODES = (-1, -9, -99)


def split_age(text: str) -> tuple[str, bool]:
    """Return the number in an age such as 3, 8+ or >7, and whether older fish are included.

    Any other text is returned as it is.
    """
    if not (match := _AGE.fullmatch(without_accents(text).lower())):
        return text, False
    past = match["before"] == ">" and match["age"].isdigit()
    return str(int(match["age"]) + 1) if past else match["age"], bool(
        match["before"] or match["after"]
    )


def read_ages(table: Table, column: str, unit: str | None, remedy: str = "") -> Floats:
    """Read ages in years, given their `unit` or taking it from the table.

    `remedy` tells the user how to give a unit, if not in the heading.
    """
    ages, stated = in_stated_unit(table, column, table.numbers(column))
    return in_years(table, column, ages, stated, unit, remedy)


def read_fish_ages(
    table: Table, column: str, unit: str | None, remedy: str = ""
) -> tuple[Floats, NDArray[np.bool_]]:
    """Read the ages of fish in years, with NaN for those not aged, and mark the plus groups."""
    ages, plus = written_ages(table, column)
    ages, stated = in_stated_unit(table, column, ages)
    return in_years(table, column, ages, stated, unit, remedy), plus


def written_ages(table: Table, column: str) -> tuple[Floats, NDArray[np.bool_]]:
    """Read the ages of fish in the table's own unit, and mark the plus groups."""
    codes, words = table.words(column)
    texts, marks = zip(*map(split_age, words), strict=True)
    plain = pd.DataFrame({column: spread(texts, codes)}, table.cells.index)
    ages, plus = replace(table, cells=plain).numbers(column).copy(), np.array(marks)[codes]
    ages[_coded(table, column, ages)] = np.nan
    if plus.any() and _plus_means_growth(ages, plus):
        table.note(f"In '{column}', + marks a part of a year, so that 2+ is age 2.")
        plus[:] = False
    return ages, plus


def in_stated_unit(table: Table, column: str, ages: Floats) -> tuple[Floats, str]:
    """Convert ages to years if their table gives a unit, and return what it says of that.

    It says one of `AGE_UNITS`, "by row", nothing (''), or something "unclear".
    """
    words = heading_words(column).split()[::-1]  # 年齢 (月) is in months
    stated = next((_SPELLINGS[word] for word in words if word in _SPELLINGS), "")
    if column == "年齢":  # the usual word for age, in any unit
        stated = ""
    if (by_row := stated_units(table, _SPELLINGS, "age")) is not None:
        return _converted(table, column, ages, by_row), stated or "by row"
    if stated:
        return _converted(table, column, ages, [stated]), stated
    bracketed = re.search(r"[(\[\uff08]", column) and not re.search(_METHODS, " ".join(words))
    return ages, "unclear" if bracketed else ""


def in_years(
    table: Table, column: str, ages: Floats, stated: str, unit: str | None, remedy: str
) -> Floats:
    """Apply the user's `unit` to what `in_stated_unit` returned, and refuse impossible ages."""
    remedy = remedy or "put the unit in the heading, as in 'age (months)'"
    if stated == "unclear" and not unit:
        raise InputError(
            f"{table.name}, column '{column}': its unit is not known. To say what it is, {remedy}."
        )
    if unit and stated in AGE_UNITS and unit != stated:
        raise InputError(f"{table.name}, column '{column}' is not in {unit}s. Remove age_unit.")
    if unit and stated in ("", "unclear"):
        ages = _converted(table, column, ages, [unit])
    bad = (ages < 0) | (ages > 200)
    code = table.if_a_code(str(table.cells[column].iloc[int(np.argmax(bad))]))
    table.refuse(column, bad, f"Give an age from 0 to 200 years, or {remedy}.{code}")
    return ages


def question_old_ages(table: Table, ages: Floats, count: Floats, rows: NDArray[np.int64]) -> None:
    """Warn of fish (ages in years) so much older than the rest that they may be slips."""
    seen = ~np.isnan(ages) & (count > 0)
    distinct = np.unique(ages[seen])
    for below, age in pairwise(distinct[2:]):
        rest, old = seen & (ages <= below), seen & (ages >= age)
        if age < 1.5 * below or age < below + 3 or count[old].sum() > 0.2 * count[rest].sum():
            continue
        # Numbers fall by a factor of e with each sd of age, so seven is a chance of 1 in 1,000.
        mean = np.average(ages[rest], weights=count[rest])
        if age - below > 7 * np.average((ages[rest] - mean) ** 2, weights=count[rest]) ** 0.5:
            table.warn(
                f"No fish is aged between {below:.3g} and {age:.3g} years, and then some are "
                f"{listing((f'{a:.3g}' for a in np.unique(ages[old])), 4)} "
                f"({spell_rows(np.unique(rows[old]), 5)}). They are used, and weigh heavily. Check "
                "them for a slip or a code."
            )
            return


def _coded(table: Table, column: str, ages: Floats) -> NDArray[np.bool_]:
    """Mark the ages that are usual codes for "not aged" and lie far from the rest, and warn."""
    oldest = np.max(ages, initial=0, where=~np.isin(ages, _CODES) & ~np.isnan(ages))
    coded = np.isin(ages, _NEGATIVE_CODES) | (
        np.isin(ages, _CODES) & (ages > 2 * oldest) & (oldest > 0)
    )
    doubtful = np.isin(ages, _CODES) & (ages > 1.25 * oldest) & ~coded

    def named(marked: NDArray[np.bool_]) -> str:
        values = listing(f"{age:g}" for age in np.unique(ages[marked]))
        return f"In '{column}', {values} ({spell_rows(table.rows[marked], 5)})"

    if coded.any():
        table.warn(
            f"{named(coded)} is taken as a code for fish that were not aged, since the other ages "
            f"end at {oldest:g}. Those fish are set aside."
        )
    if doubtful.any():
        setting = f'say missing = {{ "{column}" = {ages[doubtful][0]:g} }}'
        table.warn(
            f"{named(doubtful)} is used as an age, though the others end at {oldest:g}. If it is a "
            f"code for fish that were not aged, {setting if table.settable else 'clear it'}."
        )
    return np.asarray(coded)


def _plus_means_growth(ages: Floats, plus: NDArray[np.bool_]) -> bool:
    """Tell whether ages are written 0+, 1+, 2+, as on scales, and so have no plus group."""
    marked, every = np.unique(ages[plus]), np.unique(ages[~np.isnan(ages)])
    return bool(marked[0] == 0 or (len(marked) > 1 and marked[0] < np.quantile(every, 0.4)))


def _converted(table: Table, column: str, ages: Floats, units: Sequence[str]) -> Floats:
    """Return ages in years, given one unit for them all or one for each."""
    if set(units) != {"year"}:
        named = listing(f"{each}s" for each in sorted(set(units) - {""}))
        table.note(f"Ages in '{column}' are converted from {named} to years.")
    return np.asarray(ages / pd.Series(units).map(AGE_UNITS).fillna(1).to_numpy())

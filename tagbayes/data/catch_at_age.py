"""Tables of the numbers caught at each age."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.ages import AGE_HEADINGS, question_old_ages, read_fish_ages, split_age
from tagbayes.data.catch_places import tell_curves_apart
from tagbayes.data.records import Records, open_table, other_columns, unread
from tagbayes.data.tables.counts import (
    COUNT_HEADINGS,
    PERCENTAGE,
    SERIAL,
    count_in_doubt,
    heading_words,
    not_a_count,
    possible_counts,
    says_count,
    says_measure,
    says_place,
)
from tagbayes.data.tables.headings import missing_column
from tagbayes.data.tables.layout import TOTAL
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import SHEET, Table
from tagbayes.errors import InputError, listing

_COLUMNS = {
    "age": AGE_HEADINGS,
    "count": f"catch catches catch_number catch_numbers number_caught number_aged {COUNT_HEADINGS} "
    "captura capturas capture captures prises 漁獲尾数",
    "curve": "cohort year_class year sample yr cohorte clase_anual ano annee muestra echantillon "
    "年級 年級群 年 年度",
    "effort": "fishing_effort esfuerzo esfuerzo_pesca effort_peche 努力量 漁獲努力量",
    "and_older": "plus_group",
}
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_BY_WEIGHT = r"\b(t|tons?|tonnes?|toneladas?|kg|lbs?|weight|biomass)\b|トン"
_OF_A_FISH = (
    r"\b(year|yr|month|day|date|quarter|season|ano|mes|dia|annee|mois|jour|sex[oe]?|reader|maturity"
    r"|stage|gear|haul|set|trip)\b|[年月日性]"
)


def read_catch_at_age(source: TableSource, **reading: Any) -> Records:
    """Read the ages in a catch.

    Parameters
    ----------
    source : path or pandas.DataFrame
        ``age`` (years, unless its heading says) with the ``count`` at that age, or a row for each
        fish. ``curve`` (or cohort, or year) tells several curves apart, and ``effort`` is the
        fishing that each has met. Or there is a column of counts for each curve, or for each age.
        The last age may be a plus group, as in 8+.
    **reading
        ``columns``, ``sheet``, ``heading_row``, ``missing``, ``fill_down``, ``encoding`` and
        ``decimal``, as in `tagbayes.read_tags`.

    Returns
    -------
    Records
    """
    table, found = open_table(source, _COLUMNS, [], counts=["count"], **reading)
    given = {name.lower(): heading for name, heading in (reading.get("columns") or {}).items()}
    if (
        "curve" not in found | given
        and SHEET in table.cells
        and all(map(_YEAR.search, table.sheets))
    ):
        found |= {"curve": SHEET} if len(table.sheets) > 1 else {}
    if "age" not in found:
        frame, wide = _by_columns_of_ages(table, found)
    else:
        age, plus = read_fish_ages(table, found["age"], None)
        if "and_older" in found:
            plus |= table.flags(found["and_older"]) == 1
        if "curve" in found and "curve" not in given and _identifies(table, found["curve"]):
            table.note(f"'{found.pop('curve')}' differs in every row, so it does not name curves.")
        wide = {} if "count" in given else _columns_of_curves(table, found, age)
        frame = pd.DataFrame({"age": age, "and_older": plus})
        if wide:
            frame = _stacked(
                table, frame, {column: {"curve": name} for column, name in wide.items()}
            )
        else:
            frame["count"] = _counts(table, found, age, given)
    frame = _with_other_columns(frame, table, found, wide)
    parting = tell_curves_apart(frame, table, "count" in found or bool(wide), "curve" in given)
    question_old_ages(table, *(frame[name].to_numpy() for name in ("age", "count", "row")))
    _question_counts(table, frame)
    plus = frame.pop("and_older")
    frame = frame.assign(and_older=plus.astype(float)) if plus.any() else frame
    records = Records.of(frame, table, found, also_used=[*wide, *parting])
    records = records.set_aside(frame["age"].isna(), "no age")
    if not records.frame["count"].sum():
        raise InputError(f"{table.name} has no fish with an age. Check it.")
    return records


def _identifies(table: Table, column: str) -> bool:
    """Tell whether a column has another value in nearly every one of many rows."""
    return len(table.words(column)[1]) > max(0.95 * len(table.cells), 20)


def _numeric(table: Table, columns: list[str]) -> dict[str, Any]:
    """Return those of some columns that could be numbers of fish, if only by their values."""
    read = other_columns(table, [column for column in table.cells if column not in columns])
    return {
        column: values
        for column, values in read.items()
        if values.dtype == float
        and not (values < 0).any()
        and np.nansum(values) > 0
        and not says_measure(column)
        and not_a_count(table, column) != SERIAL
    }


def _columns_of_curves(table: Table, found: dict[str, str], age: Any) -> dict[str, str]:
    """Return the name of the curve in each column, if the table has a column for each."""
    columns = [
        c for c in (*unread(table, found), found.get("count")) if c and not TOTAL.fullmatch(c)
    ]
    numeric = {
        c: v for c, v in _numeric(table, columns).items() if not_a_count(table, c) != PERCENTAGE
    }
    if "count" not in found or _YEAR.search(found["count"]):
        for column in (c for c in columns if c not in numeric and not says_measure(c)):
            # A slip in a column of numbers must not lose its curve.
            figures = table.where(column, lambda words: words.str.fullmatch(r"[\d\s.,]+"))
            if figures.mean() > 0.5 and (_YEAR.search(column) or len(set(age)) == len(age)):
                table.numbers(column)
    years = {c: match[0] for c in numeric if (match := _YEAR.search(c))}
    counted = found.get("count", "")
    if len(years) > 1 and (not counted or counted in years or TOTAL.fullmatch(counted)):
        wide = years if len(set(years.values())) == len(years) else {c: c for c in years}
    elif (counted and not TOTAL.fullmatch(counted)) or pd.Series(age).dropna().duplicated().any():
        return {}
    else:
        falling = [c for c, values in numeric.items() if _falls(age, values)]
        wide = {c: c for c in falling} if 1 < len(falling) == len(numeric) else {}
        wide = {} if any(map(says_count, wide)) and not all(map(says_count, wide)) else wide
    if wide:
        found.pop("count", None)
        table.note(f"There is one curve for each of the columns {listing(map(repr, wide), 6)}.")
    return wide


def _falls(age: Any, values: Any) -> bool:
    """Tell whether some numbers end well below their peak, as a catch does with age."""
    known = values[np.argsort(age)]
    known = known[~np.isnan(known)]
    return bool(
        len(known) > 2 and known[-2:].min() < 0.6 * known.max() > known[known.argmax() :].min()
    )


def _by_columns_of_ages(table: Table, found: dict[str, str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """Read a table with a row for each curve and a column for each age."""
    split = {c: split_age(re.sub(r"^[XxAa](?=\d)", "", c)) for c in unread(table, found)}
    ages = {c: (float(a), plus) for c, (a, plus) in split.items() if re.fullmatch(r"\d\d?", a)}
    if len(ages) < 3:
        raise missing_column(table, "age")
    found.pop("count", None)  # it can only be the total
    labels = [c for c in unread(table, found) if c not in ages and not TOTAL.fullmatch(c)]
    if "curve" not in found and len(table.cells) > 1 and labels:
        found["curve"] = labels[0]
    pooled = sum(plus for _, plus in ages.values()) == 1  # and not 0+, 1+, 2+
    shared = {c: {"age": age, "and_older": plus and pooled} for c, (age, plus) in ages.items()}
    table.note(f"The columns {listing(map(repr, ages), 4)} are the numbers at each age, in years.")
    return _stacked(table, pd.DataFrame(index=range(len(table.cells))), shared), dict.fromkeys(
        ages, ""
    )


def _stacked(table: Table, frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Put columns of counts end to end, with what their headings say, leaving out empty cells."""
    parts = []
    for column, said in columns.items():
        count = table.numbers(column)
        table.refuse(column, count < 0, "Give a number of fish, 0 or more.")
        parts.append(frame.assign(count=count, **said)[~np.isnan(count)])
    return pd.concat(parts)


def _counts(table: Table, found: dict[str, str], age: Any, given: Mapping[str, str]) -> Any:
    """Return the fish in each row of a table that has one column of ages."""
    if "count" not in found and "count" not in given:
        found |= _unnamed_count(table, found, age)
    if "count" not in found:
        return np.ones(len(age))
    column = found["count"]
    count = table.numbers(column)
    table.refuse(column, ~(count >= 0), "Give a number of fish, 0 or more.")
    if "count" not in given:
        if re.search(_BY_WEIGHT, heading_words(column)):
            raise count_in_doubt(table, column, "a weight, which does not fall with age as they do")
        # Where ages repeat for no reason, a different number in each row is a fish's own.
        ranks = pd.DataFrame({"age": age, "count": count}).rank()
        distinct = len(count) >= 20 and len(set(count)) > 0.9 * len(count)
        if distinct and not _is_tally(table, found, age) and ranks.corr().iloc[0, 1] > -0.2:
            raise count_in_doubt(table, column, "each fish's own number")
    if not_a_count(table, column) == PERCENTAGE:
        table.warn(
            f"'{column}' seems to hold shares or rates, and is read as numbers of fish. The "
            "intervals then depend on its scale; give the numbers that were aged if you have them."
        )
    return count


def _is_tally(table: Table, found: Mapping[str, str], age: Any) -> bool:
    """Tell whether each age comes once in each group of rows, as in a table of counts."""
    groups = {"age": age}
    for column in (c for c in table.cells if c and c not in (found["age"], found.get("count"))):
        codes, words = table.words(column)
        if len(words) - 1 <= len(age) / 3:
            groups[f"by {column}"] = codes
    return not pd.DataFrame(groups)[~np.isnan(age)].duplicated().any()


def _unnamed_count(table: Table, found: dict[str, str], age: Any) -> dict[str, str]:
    """Find a count under an unknown heading, or make sure that each row can be one fish."""
    others = [c for c in unread(table, found) if not says_place(c)]
    others = [c for c in others if not re.search(_OF_A_FISH, heading_words(c))]
    numeric = _numeric(table, others)
    tally = _is_tally(table, found | {"count": next(iter(numeric), "")}, age)
    likely = [c for c in numeric if says_count(c)] if tally else possible_counts(table, others)
    if tally and len(likely) == 1:
        return {"count": likely[0]}
    falling = [c for c, v in numeric.items() if tally and pd.Series(v).corr(pd.Series(age)) < 0]
    if not pd.Series(age).duplicated().any():
        guess = [*likely, *falling, "..."][0]
        raise InputError(
            f"{table.name} has one row for each age, and no column of counts among "
            f'{table.headings()}. Name it: columns = {{ count = "{guess}" }}.'
        )
    if doubtful := likely or falling:
        raise count_in_doubt(table, doubtful[0])
    if any(_identifies(table, column) for column in others):
        return {}
    for column in possible_counts(table, numeric, any_heading=True):
        table.warn(
            f"Each row is read as one fish. If '{column}' is the number of fish, say "
            f'columns = {{ count = "{column}" }}; if not, say columns = {{ count = "" }}.'
        )
    return {}


def _with_other_columns(
    frame: pd.DataFrame, table: Table, found: Mapping[str, str], wide: Mapping[str, str]
) -> pd.DataFrame:
    """Add the curve, effort, other columns and row number; `frame` is indexed by table position."""
    columns = pd.DataFrame(
        other_columns(table, [*found.values(), *_COLUMNS, *wide]), range(len(table.cells))
    )
    if "effort" in found:
        columns.insert(0, "effort", effort := table.numbers(found["effort"]))
        table.refuse(found["effort"], ~(effort >= 0), "Give an effort of 0 or more.")
    if "curve" in found:
        labels = table.labels(found["curve"])
        table.refuse(found["curve"], np.asarray(labels == ""), "Name this row's curve.")
        table.note(f"There is one curve for each value of '{found['curve']}'.")
        names = pd.Series(labels[frame.index], frame.index)
        frame = frame.assign(curve=names + " " + frame["curve"] if "curve" in frame else names)
    first = [name for name in ("age", "count", "curve", "and_older") if name in frame]
    return frame[first].join(columns.assign(row=table.rows)).reset_index(drop=True)


def _question_counts(table: Table, frame: pd.DataFrame) -> None:
    if (frame["count"] != np.rint(frame["count"])).any():
        table.warn(
            "Some counts are fractions, so they may be raised to the whole catch. The intervals "
            "suit the numbers that were aged; give those if you have them."
        )
    by_age = frame.groupby("age")["count"].sum()
    if len(by_age) > 3 and not frame["and_older"].any() and by_age.idxmax() < by_age.index[-2]:
        before, last = by_age.iloc[-2:]
        step = np.diff(by_age.index)
        if last > 1.2 * before + 2 * np.sqrt(before + last + 2) and step[-1] < 1.5 * step[-2]:
            table.warn(
                f"The last age, {by_age.index[-1]:g}, has more fish than the one before it. If it "
                "includes all older fish, write it with a +, as in 8+, or Z will be too high."
            )

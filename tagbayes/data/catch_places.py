"""Keeping apart the catch curves of places, or other groups, whose ages differ."""

import re

import numpy as np
import pandas as pd
from scipy import special

from tagbayes.data.tables.counts import heading_words, says_measure, says_place
from tagbayes.data.tables.table import Table, plain_label

_OWN = ("age", "count", "curve", "effort", "and_older", "row")
# The year of sampling, and not that of birth, which is the age again.
_OF_YEARS = r"^(?!.*(birth|born|hatch|class|spawn|nac|naiss|級)).*(\b(year|yr|ano|annee)\b|年度?$)"
_LEVEL = 0.05


def tell_curves_apart(frame: pd.DataFrame, table: Table, counted: bool, settled: bool) -> list[str]:
    """Split the curves in `frame` by each column of groups whose ages differ, and return those.

    Groups that are added together are noted. `counted` says that rows are numbers of fish, and
    `settled` that the user has named the curves, which then stand.
    """
    used = []
    for column in [c for c in frame if c not in _OWN]:
        rows = frame.assign(curve=frame.get("curve", ""), group=frame[column].map(plain_label))
        rows = rows[rows["age"].notna() & (rows["count"] > 0)]
        cells = rows.groupby(["curve", "age"])["group"].nunique()
        named = says_place(column) or re.search(_OF_YEARS, heading_words(column))
        groups = counted and not says_measure(column) and rows["group"].nunique() <= len(rows) / 2
        if not (named or groups) or not (cells > 1).any():
            continue
        setting = (
            f'For a curve each, say columns = {{ curve = "{column}" }}; or select one with where.'
        )
        pooled = f"Fish of the same age are added together over '{column}'"
        if not _ages_differ(rows):
            table.note(f"{pooled}, whose mean ages agree. {setting}")
        elif settled:
            table.note(f"{pooled}, though its mean ages differ.")
        elif not (_each_has_a_slope(rows) and (named or frame[column].dtype != float)):
            table.warn(f"{pooled}, though its mean ages differ, and so Z may too. {setting}")
        else:
            names = frame[column].map(plain_label)
            frame["curve"] = names + " " + frame["curve"] if "curve" in frame else names
            table.note(
                f"There is one curve for each value of '{column}', whose mean ages differ. To add "
                'them together, say columns = { curve = "" }.'
            )
            used.append(column)
    if (
        counted
        and frame.dropna(subset="age")
        .duplicated([c for c in frame if c not in ("count", "row")])
        .any()
    ):
        table.note("Rows of the same age, which nothing tells apart, are added together.")
    return used


def _ages_differ(rows: pd.DataFrame) -> bool:
    """Test whether groups differ in mean age within curves, as they do if their Z differs."""

    def squares(keys: list[str]) -> tuple[float, int]:
        sums = rows.assign(years=rows["age"] * rows["count"]).groupby(keys)[["years", "count"]]
        total = sums.transform("sum")
        apart = rows["age"] - total["years"] / total["count"]
        return float(rows["count"] @ apart**2), sums.ngroups

    (overall, curves), (within, groups) = squares(["curve"]), squares(["curve", "group"])
    statistic = rows["count"].sum() * (overall - within) / overall if overall else 0.0
    return bool(special.chdtrc(groups - curves, statistic) < _LEVEL)


def _each_has_a_slope(rows: pd.DataFrame) -> bool:
    """Tell whether every group is named, and has three ages from its commonest on."""
    by_age = rows.groupby(["curve", "group", np.floor(rows["age"] * 12)])["count"].sum()
    limbs = by_age.groupby(["curve", "group"]).agg(lambda count: len(count) - count.argmax())
    return bool((limbs >= 3).all() and not rows["group"].isin(["", "nan"]).any())

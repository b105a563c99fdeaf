"""Which rows of a long table of estimates to show."""

import pandas as pd

from tagbayes.results.estimates import FIGURES


def rows_shown(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return about `most` rows of each parameter: the first, or over time the newest.

    Every series over time, such as one fleet's F, keeps at least its newest row.
    """
    kept = pd.Series(False, range(len(rows)))
    for _, own in rows.reset_index(drop=True).groupby("parameter"):
        if own["time"].isna().all():
            kept[own.index[:most]] = True
            continue
        series = own.groupby([c for c in own if c not in ("time", *FIGURES)], dropna=False)
        kept[series.tail(max(most // series.ngroups, 1)).index] = True
    return rows[kept.to_numpy()]


def both_ends(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    """Cut the middle from a table whose rows may be in order of time, to leave `most` of them."""
    return rows if len(rows) <= most else pd.concat([rows.head(most // 2), rows.tail(most // 2)])

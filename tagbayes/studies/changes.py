"""How far M departs from its mean among programmes, over time or among other levels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.errors import InputError
from tagbayes.results.estimates import FIGURES, tabulate
from tagbayes.results.results import Results

PROGRAMMES, TIME = "among programmes", "over time"
#: The dimensions that measure time.
TIMES = ("time_span", "year", "time")
#: The change that matters, unless the user says otherwise.
THRESHOLD = 0.2


def way(dimension: str) -> str:
    """Say how M varies if it does so along this dimension."""
    if dimension == "programme":
        return PROGRAMMES
    return TIME if dimension in TIMES else f"among levels of {dimension}"


def baseline(dimension: str) -> str:
    """Name the geometric mean of M along a dimension."""
    return "the shared curve" if dimension == "programme" else f"the mean {way(dimension)}"


def in_order(ways: Iterable[str]) -> list[str]:
    """Return each way once: programmes, then time, then the rest."""
    return sorted(dict.fromkeys(ways), key=lambda how: (how != PROGRAMMES, how != TIME))


def ways_of(fit: Results) -> dict[str, str]:
    """Return each way in which a fit's M varies, with its dimension."""
    ways = {way(dimension): dimension for dimension in fit.description["M_varies_with"]}
    return {how: ways[how] for how in in_order(ways)}


def log_ratios(fit: Results, dimension: str) -> Any:
    """Return draws of log M less its mean along a dimension."""
    posterior = fit.idata["posterior"]
    # Programmes need not overlap in time, and M itself is kept only where each had fish.
    if dimension == "programme" and "M_ratio" in posterior:
        return np.log(posterior["M_ratio"])
    logs: Any = np.log(posterior["M"])
    return logs - logs.mean(dimension)


def by_class(logs: Any, dimension: str) -> Any:
    """Average log ratios over everything but their own dimension and the classes."""
    return logs.mean([d for d in logs.dims if d not in ("chain", "draw", dimension, "size", "age")])


def check_threshold(threshold: float) -> None:
    """Refuse a threshold that is not a share."""
    if isinstance(threshold, bool) or not (
        isinstance(threshold, int | float) and 0 < threshold < 1
    ):
        raise InputError(f"threshold = {threshold!r}: give a share, such as 0.2 for a 20% change.")


def changes_in(fit: Results, threshold: float = THRESHOLD) -> pd.DataFrame:
    """Tabulate the changes in a fit's M; see `Results.changes`."""
    check_threshold(threshold)
    if fit.method == "mle":
        rows = fit.estimates()
        overall = rows[rows["parameter"] == "M_ratio_overall"]
        each = rows[(rows["parameter"] == "M_ratio") & rows["time"].isna()]
        parts = [overall, each] if len(each) > len(overall) else [overall]
        return pd.concat(parts, ignore_index=True)
    tables = []
    for dimension in ways_of(fit).values():
        logs = by_class(log_ratios(fit, dimension), dimension)
        classes = [d for d in logs.dims if d in ("size", "age")]
        ratios = {"M_ratio_overall": logs.mean(classes)} | ({"M_ratio": logs} if classes else {})
        for name, draws in ratios.items():
            ratio = xr.apply_ufunc(np.exp, draws)
            higher, lower = (
                beyond.mean(["chain", "draw"])
                for beyond in (ratio > 1 + threshold, ratio < 1 - threshold)
            )
            more = {"p_higher": higher, "p_lower": lower, "p_change": higher + lower}
            tables.append(tabulate(name, ratio, fit.idata, fit.method, more))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def split_changes(changes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Divide a table of changes by the column that holds their levels."""
    others = ["parameter", "size_from", "size_to", "age_from", "age_to", *FIGURES]
    others += ["p_higher", "p_lower", "p_change"]
    parts = {c: changes[changes[c].notna()] for c in changes.columns if c not in others}
    return {column: rows for column, rows in parts.items() if len(rows)}

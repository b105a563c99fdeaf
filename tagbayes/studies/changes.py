"""How far M departs from its shared curve, among programmes or over time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.errors import InputError
from tagbayes.results.estimates import tabulate
from tagbayes.results.results import Results

PROGRAMMES = "among programmes"
#: Each way in which M can vary, and the dimensions along which it then does.
WAYS = {PROGRAMMES: ("programme",), "over time": ("time_span", "year", "time")}
#: The change that matters, unless the user says otherwise.
THRESHOLD = 0.2


def along(fit: Results, how: str) -> str | None:
    """Return the dimension along which a fit's M varies in this way, if it does."""
    return next((d for d in WAYS[how] if d in fit.description["M_varies_with"]), None)


def log_ratios(fit: Results, dimension: str) -> Any:
    """Return draws of log M less its mean along a dimension."""
    posterior = fit.idata["posterior"]
    # Programmes need not overlap in time, and M itself is kept only where each had fish.
    if dimension == "programme" and "M_ratio" in posterior:
        return np.log(posterior["M_ratio"])
    logs: Any = np.log(posterior["M"])
    return logs - logs.mean(dimension)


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
        by_class = rows[(rows["parameter"] == "M_ratio") & rows["time"].isna()]
        parts = [overall, by_class] if len(by_class) > len(overall) else [overall]
        return pd.concat(parts, ignore_index=True)
    tables = []
    for dimension in filter(None, (along(fit, how) for how in WAYS)):
        logs = log_ratios(fit, dimension)
        classes = [d for d in logs.dims if d in ("size", "age")]
        rest = [d for d in logs.dims if d not in ("chain", "draw", dimension, *classes)]
        logs = logs.mean(rest)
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

"""An earlier fit's M, as a table of estimates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.components.growth.choice import described_curve
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.data.auxiliary import read_M_estimates
from tagbayes.data.tables.parsed import ParsedTable
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.models.fitted_priors import describe_fit, open_fit

# A curve over many ages has few degrees of freedom, and more rows would add nothing.
_MOST_ROWS = 8


def counted_twice(setting: str, estimates: ParsedTable | None, tags: TagData) -> list[str]:
    """Warn if some estimates come from a fit to the file of these tags."""
    if not (estimates and f" to {tags.source}" in estimates.name):
        return []
    return [
        f"{setting} is {estimates.name} If those are the same fish, they count twice and the "
        "intervals are too narrow."
    ]


def estimates_of(given: Any, curve: GrowthCurve, whole: bool = False) -> ParsedTable:
    """Tabulate a fit's M by class, with its sds and correlations.

    Programmes and times enter by their geometric mean. Open-ended classes are cut to the sizes
    that the fit's own fish had, by the growth `curve`. If `whole`, every class is kept, and ages
    are given as sizes by the fit's own curve, for a model whose ages count from elsewhere.
    """
    fit = open_fit(given)
    name, reported = describe_fit(fit), fit.description["reported"]
    group = fit.idata["optimum" if fit.method == "mle" else "posterior"].to_dataset()
    if "M" not in reported or not hasattr(fit.data, "releases"):
        raise InputError(f"{name} has no M by size or age. Give a fit of tags, or a table.")
    M: Any = group["M_shared" if "M_shared" in reported else "M"]
    dimension = next((d for d in ("size", "age") if d in M.dims), None)
    M = M if dimension else M.expand_dims("size")
    dimension = dimension or "size"
    others = [d for d in M.dims if d not in ("chain", "draw", "statistic", dimension)]
    M = M.clip(1e-12).pipe(np.log).mean(others).pipe(np.exp).transpose(dimension, ...)

    if dimension == "age":
        curve = described_curve(fit.description["model"]) if whole else curve
    lengths = fit.data.releases["length"].to_numpy()[fit.data.returns["release"]]
    ages = curve.age_at(lengths)
    if np.isnan(ages).all():
        raise InputError(f"{name} has no lengths, so its M has no age. Give a table instead.")
    ends = np.nanquantile(ages, 0.01), np.nanquantile(ages + fit.data.years_at_liberty(), 0.99)
    constants = fit.idata["constant_data"]
    low, high = (
        np.clip(
            constants[edge].to_numpy() if len(M) > 1 else [open_end],
            *(curve.length_at(np.array(ends)) if dimension == "size" else ends),
        )
        for edge, open_end in ((f"{dimension}_from", 0), (f"{dimension}_to", np.inf))
    )
    rows = np.flatnonzero(high > low)
    rows = rows[:: 1 if whole else -(-len(rows) // _MOST_ROWS)]
    if whole and dimension == "age":
        dimension = "size"
        low, high = (np.maximum(curve.length_at(age), 0) for age in (low, high))
    frame = pd.DataFrame({f"{dimension}_from": low[rows], f"{dimension}_to": high[rows]})
    if fit.method == "mle":
        frame["M"], frame["sd"] = M.sel(statistic=["estimate", "sd"]).to_numpy()[rows].T
        frame = frame.dropna()
    else:
        draws = M.to_numpy()[rows].reshape(len(rows), -1)
        frame["M"], frame["sd"] = draws.mean(axis=1), draws.std(axis=1)
        with np.errstate(all="ignore"):
            linked = np.nan_to_num(np.atleast_2d(np.corrcoef(draws)))
        frame[[f"correlation_{k + 1}" for k in range(len(rows))]] = linked
    if frame.empty:
        raise InputError(f'{name} has no M with an interval. Refit it with method = "nuts".')
    return replace(read_M_estimates(frame.round(9))[0], name=name)

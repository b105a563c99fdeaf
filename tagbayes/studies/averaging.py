"""M averaged over models."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.components.growth.classes import Classes
from tagbayes.results.estimates import tabulate
from tagbayes.results.results import Results

_DRAWS = 4000


def average_M(fits: Mapping[str, Results], weights: Mapping[str, float]) -> pd.DataFrame:
    """Tabulate M from a mixture of the fits' draws; empty if their Ms have no common grid.

    Size classes are divided wherever any of the fits divides them.
    """
    counts = {name: round(_DRAWS * weight) for name, weight in weights.items()}
    used = {name: fits[name] for name, count in counts.items() if count}
    if not all("M" in fit.idata["posterior"] for fit in used.values()):
        return pd.DataFrame()
    lowers = {
        name: fit.idata["constant_data"]["size_from"].to_numpy()
        for name, fit in used.items()
        if "size" in fit.idata["posterior"]["M"].dims
    }
    classes = Classes("size", tuple(np.unique([0, *(e for v in lowers.values() for e in v)])[1:]))
    parts = []
    for name, fit in used.items():
        M = fit.idata["posterior"]["M"].stack(sample=["chain", "draw"], create_index=False)
        M = M.isel(sample=np.arange(counts[name]) * M.sizes["sample"] // counts[name])
        if name in lowers:
            within = np.searchsorted(lowers[name], classes.lower, side="right") - 1
            M = M.isel(size=within).assign_coords(size=classes.labels)
        parts.append(M.drop_vars(["chain", "draw"]))
    dims = {d for part in parts for d in part.dims}
    if len(dims & {"time", "year", "time_span"}) > 1 or {"size", "age"} <= dims:
        return pd.DataFrame()
    try:
        mixed = xr.concat(parts, "sample", join="exact", coords="minimal")
    except ValueError:  # programmes or times are divided differently
        return pd.DataFrame()
    constants = next(
        (
            f.idata["constant_data"].to_dataset()
            for f in used.values()
            if "age" in f.idata["posterior"]["M"].dims
        ),
        xr.Dataset(),
    )
    if lowers:
        edges = {"size_from": ("size", classes.lower), "size_to": ("size", classes.upper)}
        constants = xr.Dataset(edges, {"size": classes.labels})
    order = [
        d
        for d in ("programme", *sorted(map(str, dims - {"programme", "size"})), "size")
        if d in dims
    ]
    draws = mixed.transpose(*order).rename(sample="draw").expand_dims("chain")
    return tabulate("M", draws, xr.DataTree.from_dict({"constant_data": constants}), "mixture")

"""The table of estimates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.inference.diagnostics import mixing_statistics

LABELS = ["parameter", "programme", "size_from", "size_to", "time", "fleet"]
FIGURES = ["estimate", "lower", "upper", "sd", "r_hat", "ess"]


def estimates_table(tree: xr.DataTree, names: Iterable[str], method: str) -> pd.DataFrame:
    """Tabulate the named variables, a row for each cell that has a meaning."""
    constants = tree["constant_data"].to_dataset()
    parts = []
    for name in names:
        figures = _figures(tree, name, method)
        applies = constants.get(f"{name}_applies", xr.DataArray(1))
        figures["applies"] = applies.broadcast_like(figures["estimate"])
        if figures.dims:
            part = figures.to_dataframe(figures["estimate"].dims).reset_index()
        else:
            part = pd.DataFrame({key: [value.item()] for key, value in figures.items()})
        part = part[part.pop("applies") == 1].rename(columns={"year": "time", "time_span": "time"})
        for classes in (
            name for name in ("size", "age") if name in part and f"{name}_from" in constants
        ):
            labels = part.pop(classes)
            for edge in (f"{classes}_from", f"{classes}_to"):
                part[edge] = labels.map(constants[edge].to_series())
        parts.append(part.assign(parameter=name))
    table = pd.concat(parts, ignore_index=True)
    further = [column for column in table if column not in LABELS + FIGURES]
    return table.reindex(columns=LABELS + FIGURES + further)


def _figures(tree: xr.DataTree, name: str, method: str) -> xr.Dataset:
    if method == "mle":
        return tree["optimum"].to_dataset()[name].to_dataset("statistic")
    draws = tree["posterior"].to_dataset()[name]
    one = draws.isel(chain=0, draw=0, drop=True)
    values = draws.to_numpy().reshape(-1, one.size)
    columns = [*np.quantile(values, [0.5, 0.025, 0.975], axis=0), values.std(axis=0, ddof=1)]
    if method == "nuts":
        columns += list(mixing_statistics(draws)[:2])
    return xr.Dataset(
        {key: one.copy(data=v.reshape(one.shape)) for key, v in zip(FIGURES, columns, strict=False)}
    )

"""The table of estimates."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.inference.diagnostics import mixing_statistics

LABELS = ["parameter", "programme", "size_from", "size_to", "time", "fleet"]
FIGURES = ["estimate", "lower", "upper", "sd", "r_hat", "ess"]


def estimates_table(tree: xr.DataTree, names: Iterable[str], method: str) -> pd.DataFrame:
    """Tabulate the named variables, a row for each cell that has a meaning."""
    group = tree["optimum" if method == "mle" else "posterior"].to_dataset()
    return _in_order(pd.concat([_rows(n, group[n], tree, method, {}) for n in names]))


def tabulate(
    name: str,
    values: xr.DataArray,
    tree: xr.DataTree,
    method: str,
    more: Mapping[str, xr.DataArray] | None = None,
) -> pd.DataFrame:
    """Tabulate draws of anything over a fit's dimensions, with `more` columns over the same."""
    table = _in_order(_rows(name, values, tree, method, more or {}))
    return table[table["estimate"].notna()].reset_index(drop=True)


def _rows(
    name: str,
    values: xr.DataArray,
    tree: xr.DataTree,
    method: str,
    more: Mapping[str, xr.DataArray],
) -> pd.DataFrame:
    constants, figures = tree["constant_data"].to_dataset(), figures_of(values, method).assign(more)
    applies = constants.get(f"{name}_applies", xr.DataArray(1))
    applies = applies.max([d for d in applies.dims if d not in figures.dims])
    figures["applies"] = applies.broadcast_like(figures["estimate"])
    if figures.dims:
        part = figures.to_dataframe(figures["estimate"].dims).reset_index()
    else:
        part = pd.DataFrame({key: [value.item()] for key, value in figures.items()})
    part = part[part.pop("applies") == 1].rename(columns={"year": "time", "time_span": "time"})
    for classes in (d for d in ("size", "age") if d in part and f"{d}_from" in constants):
        labels = part.pop(classes)
        for edge in (f"{classes}_from", f"{classes}_to"):
            part[edge] = labels.map(constants[edge].to_series())
    return part.assign(parameter=name)


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    further = [column for column in table if column not in LABELS + FIGURES]
    return table.reindex(columns=LABELS + FIGURES + further).reset_index(drop=True)


def figures_of(values: xr.DataArray, method: str) -> xr.Dataset:
    """Return the `FIGURES` that a method has, from a variable's draws or its optimum."""
    if method == "mle":
        return values.to_dataset("statistic")
    one = values.isel(chain=0, draw=0, drop=True)
    flat = values.transpose("chain", "draw", ...).to_numpy().reshape(-1, one.size)
    columns = [*np.quantile(flat, [0.5, 0.025, 0.975], axis=0), flat.std(axis=0, ddof=1)]
    if method == "nuts":
        columns += list(mixing_statistics(values)[:2])
    return xr.Dataset(
        {key: one.copy(data=v.reshape(one.shape)) for key, v in zip(FIGURES, columns, strict=False)}
    )

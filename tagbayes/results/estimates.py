"""The table of estimates."""

from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from tagbayes.components.priors.distributions import SCALES, Z95
from tagbayes.errors import InputError
from tagbayes.inference.diagnostics import mixing_statistics

LABELS = ["parameter", "programme", "size_from", "size_to", "time", "fleet"]
FIGURES = ["estimate", "lower", "upper", "sd", "r_hat", "ess"]
#: The share that an interval leaves out, unless another is asked for.
ALPHA = 0.05


def estimates_table(
    tree: xr.DataTree, names: Iterable[str], method: str, alpha: float = ALPHA
) -> pd.DataFrame:
    """Tabulate the named variables, a row for each cell that has a meaning."""
    if isinstance(alpha, bool) or not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(
            f"alpha = {alpha!r}: give the share that an interval leaves out, such as 0.1 for 90%."
        )
    group = tree["optimum" if method == "mle" else "posterior"].to_dataset()
    return _in_order(pd.concat([_rows(n, group[n], tree, method, {}, alpha) for n in names]))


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
    alpha: float = ALPHA,
) -> pd.DataFrame:
    constants = tree["constant_data"].to_dataset()
    figures = figures_of(values, method, alpha).assign(more)
    figures["applies"] = cells_with_meaning(name, figures["estimate"], tree)
    if figures.dims:
        part = figures.to_dataframe(figures["estimate"].dims).reset_index()
    else:
        part = pd.DataFrame({key: [value.item()] for key, value in figures.items()})
    part = part[part.pop("applies")].rename(columns={"year": "time", "time_span": "time"})
    for classes in (d for d in ("size", "age") if d in part and f"{d}_from" in constants):
        labels = part.pop(classes)
        for edge in (f"{classes}_from", f"{classes}_to"):
            part[edge] = labels.map(constants[edge].to_series())
    return part.assign(parameter=name)


def cells_with_meaning(name: str, like: xr.DataArray, tree: xr.DataTree) -> xr.DataArray:
    """Mark the cells of a variable, laid out `like` this, that some fish met."""
    applies = tree["constant_data"].to_dataset().get(f"{name}_applies", xr.DataArray(1))
    applies = applies.max([d for d in applies.dims if d not in like.dims])
    return applies.broadcast_like(like).transpose(*like.dims) == 1


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    further = [column for column in table if column not in LABELS + FIGURES]
    return table.reindex(columns=LABELS + FIGURES + further).reset_index(drop=True)


def figures_of(values: xr.DataArray, method: str, alpha: float = ALPHA) -> xr.Dataset:
    """Return the `FIGURES` that a method has, from a variable's draws or its optimum."""
    if method == "mle":
        figures = values.to_dataset("statistic")
        return figures if alpha == ALPHA else _of_other_width(figures, alpha)
    one = values.isel(chain=0, draw=0, drop=True)
    flat = values.transpose("chain", "draw", ...).to_numpy().reshape(-1, one.size)
    columns = [
        *np.quantile(flat, [0.5, alpha / 2, 1 - alpha / 2], axis=0),
        flat.std(axis=0, ddof=1),
    ]
    if method == "nuts":
        columns += list(mixing_statistics(values)[:2])
    return xr.Dataset(
        {key: one.copy(data=v.reshape(one.shape)) for key, v in zip(FIGURES, columns, strict=False)}
    )


def _of_other_width(figures: xr.Dataset, alpha: float) -> xr.Dataset:
    """Stretch the 95% intervals of an optimum, on the scale on which they are most nearly even."""
    three = np.stack([figures[key].to_numpy() for key in ("lower", "estimate", "upper")])
    stretch, found = special.ndtri(1 - alpha / 2) / Z95, []
    with np.errstate(all="ignore"):
        for forth, back in SCALES.values():
            low, centre, high = forth(three)
            uneven = np.abs((high - centre) - (centre - low)) / (high - low)
            ends = (back(centre + stretch * (end - centre)) for end in (low, high))
            found.append((np.nan_to_num(uneven, nan=np.inf), *ends))
    uneven, lower, upper = map(np.stack, zip(*found, strict=True))
    best, at_bound = uneven.argmin(axis=0)[None], np.isinf(uneven).all(axis=0)
    for key, by_scale in (("lower", lower), ("upper", upper)):
        chosen = np.take_along_axis(by_scale, best, axis=0)[0]
        figures[key] = figures[key].copy(data=np.where(at_bound, figures[key], chosen))
    return figures

"""Plots of a rate that is a curve in length or age."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from tagbayes.components.growth.classes import Classes
from tagbayes.reporting.style import GREY, band, log_axis, marker, text
from tagbayes.results.curve import draws_of, finest
from tagbayes.results.results import Results

_MOST_CURVES = 8
_LABELS = {"size": "Length (cm)", "age": "Age (years)"}


def has_few_curves(fit: Results, name: str) -> bool:
    """Tell whether a rate is a curve, with few enough levels to be drawn as one."""
    if (draws := draws_of(fit, f"{name}_curve")) is None:
        return False
    timed = any(d in draws.dims for d in ("time", "year"))
    return not timed and int(np.prod(draws.shape[2:-1])) <= _MOST_CURVES


def draw_curve(ax: Axes, fit: Results, name: str, prior: bool, published: Any) -> str:
    """Draw a curve in its band, over any `prior` and beside `published` estimates; label x."""
    draws, steps = finest(fit, name)
    assert steps
    x, levels = steps.midpoints, list(draws.dims[2:-1])
    if prior and "prior" in fit.idata:
        before = finest(fit, name, group="prior")[0]
        ends = _limits(before.to_numpy().reshape(-1, len(x)))
        style: dict[str, Any] = {"color": "#ececec", "label": "prior (95%)", "linewidth": 0}
        ax.fill_between(x, ends["lower"], ends["upper"], **style)
    count, highest, lowest = int(np.prod(draws.shape[2:-1])), 0.0, np.inf
    for k, index in enumerate(np.ndindex(draws.shape[2:-1])):
        own = draws.isel(dict(zip(levels, index, strict=True)))
        label = ", ".join(str(own[d].item()) for d in levels if draws.sizes[d] > 1) or "estimate"
        rows = _limits(own.to_numpy().reshape(-1, len(x)))
        band(ax, x, rows, k, label, min(1, 3 / count))
        highest, lowest = max(highest, rows["upper"].max()), min(lowest, rows["lower"].min())
    if count == 1:
        _draw_class_means(ax, *finest(fit, name, by_curve=False), x)
    if published is not None and steps.dimension == "size":
        _draw_published(ax, published)
    if ax.get_ylim()[1] > 20 * lowest and (prior or highest > 50 * lowest) and lowest > 0:
        log_axis(ax)
    else:
        ax.set_ylim(bottom=0)
    return _LABELS[steps.dimension]


def _limits(draws: Any) -> pd.DataFrame:
    three = np.quantile(draws[:, ~np.isnan(draws[0])], [0.5, 0.025, 0.975], axis=0)
    rows = pd.DataFrame(
        three.T, np.flatnonzero(~np.isnan(draws[0])), ["estimate", "lower", "upper"]
    )
    return rows.reindex(range(draws.shape[1]))


def _draw_class_means(ax: Axes, means: xr.DataArray, classes: Classes | None, x: Any) -> None:
    assert classes
    medians = means.median(["chain", "draw"]).to_numpy().ravel()
    left, right = (np.clip(edges, x[0], x[-1]) for edges in (classes.lower, classes.upper))
    ax.hlines(medians, left, right, color="black", linewidth=1, linestyle=":", label="class means")


def _draw_published(ax: Axes, table: pd.DataFrame) -> None:
    """Draw those estimates that are for a range of sizes, at its middle."""
    table = table.assign(x=table[["size_from", "size_to"]].mean(axis=1, skipna=False))
    table = table.dropna(subset="x")
    for k, (source, own) in enumerate(table.groupby("source", sort=False)):
        style: dict[str, Any] = {"color": GREY, "markerfacecolor": "none", "markersize": 5}
        middle = own["M"].fillna(own[["lower", "upper"]].mean(axis=1))
        ax.vlines(own["x"], own["lower"], own["upper"], color=GREY, linewidth=1)
        ax.plot(own["x"], middle, marker(k), label=text(source), **style)

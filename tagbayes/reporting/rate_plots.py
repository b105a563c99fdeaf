"""Plots of a rate by class, programme or time, with its prior and published estimates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from tagbayes.reporting.style import (
    GREY,
    band,
    colour,
    finish,
    log_axis,
    mark_without_interval,
    marker,
    text,
)
from tagbayes.results.estimates import FIGURES
from tagbayes.results.summary import label_rows
from tagbayes.studies.changes import split_changes

# With more ages than this, a rate is drawn as a curve.
_MOST_CLASSES = 10
_MOST_BANDS = 4
# More dates than this do not fit side by side.
_MOST_DATES = 6
# The share of a plot's height that a line covers.
_LINE = 0.008


def draw_estimates(ax: Axes, rows: pd.DataFrame, prior: pd.DataFrame | None = None) -> str:
    """Draw estimates with their intervals, over any `prior` laid out alike; return the x label."""
    rows = rows.reset_index(drop=True)
    labels = label_rows(rows).drop(columns="parameter")
    if "reward" in labels and labels.shape[1] > 1:
        labels["reward"] = "reward " + labels["reward"]
    if {"time", "season"} <= set(labels) and labels.groupby("time")["season"].nunique().max() == 1:
        labels = labels.drop(columns="season")  # each period has one, so it makes no series
    across = next((c for c in ["time", "size (cm)", "age (years)", *labels] if c in labels), "")
    places = labels.pop(across) if across else pd.Series(rows["parameter"])
    ticks = sorted(set(places)) if across == "time" else list(dict.fromkeys(places))
    series = labels.agg(", ".join, axis=1) if labels.shape[1] else pd.Series("", labels.index)
    by_age = across == "age (years)" and len(ticks) > _MOST_CLASSES
    x = rows["age_from"] if by_age else pd.Series(pd.Index(ticks).get_indexer(places), rows.index)
    ordered = across in ("time", "size (cm)")
    curves, count = by_age or (ordered and len(ticks) > 2 * _MOST_CLASSES), series.nunique()
    if dated := curves and across == "time":
        x = places.map(_decimal_year)

    if prior is not None:
        ends = prior.set_axis(rows.index).groupby(x).agg({"lower": "min", "upper": "max"})
        shade: dict[str, Any] = {"color": "#e6e6e6", "label": "prior (95%)", "linewidth": 0}
        if curves:
            ax.fill_between(ends.index, ends["lower"], ends["upper"], **shade)
        else:
            ax.bar(ends.index, ends["upper"] - ends["lower"], 0.8, ends["lower"], **shade)
    fixed, x = pd.Series(False, rows.index), x.astype(float)
    for k, (label, own) in enumerate(rows.groupby(series, sort=False)):
        at, name = x[own.index], label or "estimate"
        if curves and np.allclose(own["lower"], own["upper"], rtol=1e-9, atol=0):
            name, fixed[own.index] = f"{name} (fixed)", True
        if curves:
            # A row of NaN keeps a gap from being bridged.
            rising = np.sort(at)
            gaps = rising[:-1][np.diff(rising) > 1.5 * np.diff(np.unique(x)).min()] + 1e-6
            whole = own.set_axis(at).reindex(np.union1d(at, gaps))
            # Many bands are paler, so that the lines still show through them.
            band(ax, whole.index, whole, k, name, min(1, _MOST_BANDS / count))
            # A point between two gaps makes neither a line nor a band.
            known = whole["estimate"].notna()
            alone = whole[known & (known.rolling(3, 1, center=True).sum() == 1)]
            ax.vlines(alone.index, alone["lower"], alone["upper"], linewidth=1, color=colour(k))
            ax.plot(alone["estimate"], ".", color=colour(k))
        else:
            x[own.index] = at = at + 0.6 * ((k + 0.5) / count - 0.5)
            ax.vlines(at, own["lower"], own["upper"], linewidth=1.4, color=colour(k))
            ax.plot(at, own["estimate"], marker(k), markersize=4, label=text(name), color=colour(k))
            # Caps show an interval that the marker would hide.
            for end in ("lower", "upper"):
                ax.plot(at, own[end], "_", markersize=min(9, 240 / len(rows)), color=colour(k))
    mark_without_interval(ax, x[~fixed], rows[~fixed])

    lowest, highest = rows[["lower", "estimate"]].min(axis=None), rows["upper"].max()
    if lowest > 0 and (prior is not None or highest > 10 * lowest):
        ax.use_sticky_edges = False
        log_axis(ax)
    else:
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    if curves:
        mention_thin_bands(ax, rows[~fixed], series)
    if not (by_age or dated):
        shown = np.arange(len(ticks))
        if len(ticks) > _MOST_CLASSES and not ordered:
            ax.tick_params(axis="x", labelrotation=90, labelsize="small")
        elif len(ticks) > _MOST_CLASSES:
            shown = np.intersect1d(shown, MaxNLocator(7, integer=True).tick_values(0, len(ticks)))
        if across == "time" and (count > _MOST_BANDS or len(shown) > _MOST_DATES):
            ax.tick_params(axis="x", labelrotation=90)
        ax.set_xticks(shown, [text(ticks[int(k)]) for k in shown])
        ax.set_xlim(-0.5, len(ticks) - 0.5)
    return across.replace("_", " ").capitalize()


def mention_thin_bands(ax: Axes, rows: pd.DataFrame, series: pd.Series) -> None:
    """Say in the legend if a curve's band is too thin to be seen."""
    scale = ax.yaxis.get_transform().transform
    widths = scale(rows["upper"].to_numpy(float)) - scale(rows["lower"].to_numpy(float))
    typical = pd.Series(widths, rows.index).groupby(series).median()
    if (typical < _LINE * np.ptp(scale(np.array(ax.get_ylim())))).any():
        ax.plot([], [], " ", label="some intervals are\nthinner than the line")


def mark_outgrown(ax: Axes, labels: list[str]) -> None:
    """Hatch the classes with these labels, whose M cannot be told from deaths caused by tagging."""
    ticks = zip(ax.get_xticks(), ax.get_xticklabels(), strict=True)
    places = [at for at, tick in ticks if tick.get_text() in map(text, labels)]
    style: dict[str, Any] = {"fill": False, "hatch": "//", "color": "#cfcfcf", "linewidth": 0}
    for k, at in enumerate(places):
        label = None if k else "cannot be told from\ndeaths by tagging"
        ax.axvspan(at - 0.5, at + 0.5, zorder=0, label=label, **style)


def _decimal_year(period: str) -> float:
    """Return when a period such as 2008, 2008-Q2, 2008-04 or 2008/09 begins."""
    year, _, part = period.partition("-")
    return int(year.partition("/")[0]) + (int(part.lstrip("Q") or 1) - 1) / (
        4 if "Q" in part else 12
    )


def draw_changes(ax: Axes, changes: pd.DataFrame, threshold: float, title: str) -> Axes:
    """Draw a table of `Results.changes`: each level's ratio, overall and by class.

    Times are drawn only if M varies in no other way.
    """
    parts = split_changes(changes)
    parts = {column: rows for column, rows in parts.items() if column != "time"} or parts
    across, rows = next(iter(parts)), pd.concat(parts.values())
    levels = [
        f"{column} {level}" if column not in ("programme", "time") else level
        for column, own in parts.items()
        for level in own[column]
    ]
    labels = label_rows(rows.drop(columns=["p_higher", "p_lower", "p_change"], errors="ignore"))
    labels = labels.drop(columns=["parameter", *parts])
    within = [" ".join(row).strip() or "all" for row in labels.to_numpy()]
    rows = rows[FIGURES].assign(parameter="M", level=levels, within=within)
    ax.axhspan(1 - threshold, 1 + threshold, color="#eeeeee", linewidth=0)
    ax.axhline(1, color=GREY, linewidth=0.8)
    if across == "time":
        rows = rows.rename(columns={"level": "time"}).query("within == 'all'")
    draw_estimates(ax, rows[["parameter", "within", *rows.columns.drop(["parameter", "within"])]])
    log_axis(ax)
    ax.set_ylim(min(0.5, 0.9 * rows["lower"].min()), max(2, 1.1 * rows["upper"].max()))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    x = "Time" if across == "time" else ", ".join(labels.columns).capitalize()
    mean = "the shared curve" if list(parts) == ["programme"] else "its mean"
    return finish(ax, title, x, f"M over {mean} (shaded: within {threshold:.0%})")


def draw_published(ax: Axes, table: pd.DataFrame, edges: Any) -> None:
    """Draw published estimates in the class of their middle size, given the classes' lower `edges`.

    Those without sizes, or all if there are no edges, go in a strip to the right.
    """
    (left, right), x = ax.get_xlim(), pd.Series(np.nan, table.index)
    middle = table.reindex(columns=["size_from", "size_to"]).mean(axis=1, skipna=False).dropna()
    if len(edges):
        size = pd.Series(np.searchsorted(edges, middle, "right") - 1, middle.index)
        x[size.index] = size + 0.32 + 0.07 * size.groupby(size).cumcount().clip(upper=2)
    if apart := x.isna().sum():
        width = (right - left) * min(0.04 * apart + 0.06, 0.6)
        x[x.isna()] = right + width * (np.arange(apart) + 1) / (apart + 1)
        ax.axvline(right, color=GREY, linewidth=0.6)
        ticks = zip(ax.get_xticks(), ax.get_xticklabels(), strict=True)
        inside = [(at, label.get_text()) for at, label in ticks if left <= at < right]
        ax.set_xticks(*zip(*inside, (right + width / 2, "published"), strict=True))
        right += width
    for k, (method, own) in enumerate(table.groupby(table["method"].str.split(",").str[0])):
        at, spans = x[own.index], own["bounds"].isin(["95%", "range"])
        style: dict[str, Any] = {"color": GREY, "markerfacecolor": "none", "markersize": 5}
        ax.vlines(at[spans], own["lower"][spans], own["upper"][spans], color=GREY, linewidth=1)
        ax.plot(at, own["M"], marker(k), label=f"published: {text(method)}", **style)
        for end in ("lower", "upper"):
            ax.plot(at, own[end].where(own["bounds"] == "either"), marker(k), **style)
        ax.plot(at, own["upper"].where(own["bounds"] == "limit"), linestyle="", marker=7, **style)
    ax.set_xlim(left, right)
    if ax.get_yscale() == "linear":
        ax.set_ylim(top=max(ax.get_ylim()[1], 1.05 * table[["M", "upper"]].max(axis=None)))

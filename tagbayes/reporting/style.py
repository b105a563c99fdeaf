"""What all the plots share: colours, axes and safe labels."""

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from tagbayes.reporting.labels import apply_fonts, legible

# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "osD^v<>P"
_LINES = ("-", "--", ":", "-.")
GREY = "#6b6b6b"
_MOST_TICKS = 12
#: The key to the estimates that a plot of intervals has none for.
NO_INTERVAL = "no interval"


def colour(k: int) -> str:
    """Return the colour of series `k`."""
    return _COLOURS[k % len(_COLOURS)]


def marker(k: int) -> str:
    """Return the marker of series `k`."""
    return _MARKERS[k % len(_MARKERS)]


def line(k: int) -> dict[str, Any]:
    """Return the style of line `k`, which is dashed once the colours run out."""
    return {"color": colour(k), "linestyle": _LINES[k // len(_COLOURS) % len(_LINES)]}


def area(k: int) -> dict[str, Any]:
    """Return the style of area `k`, which is hatched once the colours run out."""
    hatch = ("", "///", "...")[k // len(_COLOURS) % 3]
    return {"facecolor": colour(k), "edgecolor": "white", "linewidth": 0, "hatch": hatch}


def text(label: object) -> str:
    """Return a user's label so that Matplotlib can draw it, and does not read it as mathematics."""
    shown = legible(str(label)).replace("$", r"\$")
    if shown.startswith("_"):  # which a legend would leave out
        return f"\u200b{shown}"
    return shown


def one_panel(ax: Axes | None, height: float = 4.2) -> Axes:
    """Return the axes given, or new ones."""
    return ax or plt.subplots(figsize=(7, height), layout="constrained")[1]


def panels(count: int, columns: int = 3, height: float = 2.3, **shared: Any) -> list[Axes]:
    """Return so many new axes in a grid."""
    columns = min(columns, count)
    rows = -(-count // columns)
    size = max(7, 2.4 * columns), height * rows + 0.7
    grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **shared)
    for spare in grid[1].ravel()[count:]:
        spare.remove()
    return list(grid[1].ravel()[:count])


def log_axis(ax: Axes, which: str = "y", dense: bool = True) -> None:
    """Make an axis logarithmic, with plain numbers."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if dense and high < 2000 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def finish(ax: Axes, title: str, x: str = "", y: str = "", legend: bool = True) -> Axes:
    """Label some axes, with a legend beside them if there is more than one series."""
    ax.set_title(text(title), loc="left", fontsize="medium")
    ax.set(xlabel=text(x), ylabel=text(y))
    ax.spines[["top", "right"]].set_visible(False)
    count = len(ax.get_legend_handles_labels()[1])
    if legend and count > 1:
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "ncols": 1 + count // 16,
        }
        ax.legend(frameon=False, fontsize="small", **place)
    apply_fonts(ax.figure)
    return ax


def label_figure(axes: list[Axes], title: str, x: str = "", y: str = "") -> list[Axes]:
    """Label a grid of axes as a whole."""
    figure = axes[0].figure
    figure.suptitle(text(title), x=0.01, horizontalalignment="left", fontsize="large")
    for put, label in ((figure.supxlabel, x), (figure.supylabel, y[:1].upper() + y[1:])):
        if label:
            put(text(label), fontsize="medium")
    apply_fonts(figure)
    return axes


def label_levels(ax: Axes, levels: Iterable[object]) -> None:
    """Name the levels that lie at x = 0, 1 and so on, so that their names do not overlap."""
    labels = list(map(text, levels))
    shown = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
    slanted = sum(len(labels[k]) for k in shown) > 36
    style: dict[str, Any] = {"rotation": 40, "horizontalalignment": "right"} if slanted else {}
    size = "x-small" if slanted else "small"
    ax.set_xticks(shown, [labels[k] for k in shown], fontsize=size, **style)


def mark_without_interval(ax: Axes, x: Any, rows: Any, sideways: bool = False) -> None:
    """Cross out each ``estimate`` that lacks an interval, as when it is fixed or at a bound."""
    estimate, lower, upper = (
        np.asarray(rows[end], float) for end in ("estimate", "lower", "upper")
    )
    lacking = np.isfinite(estimate) & ~(np.isfinite(upper) & (lower < upper))
    if lacking.any():
        label = None if NO_INTERVAL in ax.get_legend_handles_labels()[1] else NO_INTERVAL
        style: dict[str, Any] = {"color": "black", "markersize": 7, "markeredgewidth": 0.8}
        points = np.asarray(x)[lacking], estimate[lacking]
        ax.plot(*(points[::-1] if sideways else points), "x", label=label, **style)


def band(ax: Axes, x: Any, rows: Any, k: int = 0, label: str = "", depth: float = 1) -> None:
    """Draw the ``estimate`` of some rows as line `k`, in a band from ``lower`` to ``upper``."""
    shade: dict[str, Any] = {"alpha": max(0.2 * depth, 0.07), "linewidth": 0, "color": colour(k)}
    ax.fill_between(x, rows["lower"], rows["upper"], **shade)
    ax.plot(x, rows["estimate"], label=text(label) or None, **line(k))

"""Plots of one fit."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from tagbayes.results.results import Results
from tagbayes.results.summary import label_rows

# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v<>P"


class Plots:
    """Plots of a fit, reached as ``fit.plot``. Each returns its Matplotlib axes."""

    def __init__(self, results: Results) -> None:
        self._results = results

    def mortality(self, ax: Axes | None = None) -> Axes:
        """Plot natural mortality with 95% intervals."""
        return self._rate("M", "Natural mortality", ax)

    def fishing_mortality(self, ax: Axes | None = None) -> Axes:
        """Plot fishing mortality with 95% intervals."""
        return self._rate("F", "Fishing mortality", ax)

    def _rate(self, name: str, title: str, ax: Axes | None) -> Axes:
        ax = ax or plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
        rows = self._results.estimates()
        rows = rows[rows["parameter"] == name]
        labels = label_rows(rows).drop(columns="parameter")
        across = next((c for c in ["time", *labels.columns[::-1]] if c in labels), "")
        places = labels.pop(across) if across else pd.Series(name, labels.index)
        ticks = sorted(set(places)) if across == "time" else list(dict.fromkeys(places))
        series = labels.agg(", ".join, axis=1) if labels.shape[1] else pd.Series("", labels.index)
        count = series.nunique()
        for k, (label, own) in enumerate(rows.groupby(series, sort=False)):
            x = pd.Index(ticks).get_indexer(places[own.index]) + 0.6 * ((k + 0.5) / count - 0.5)
            style: dict[str, Any] = {"color": _COLOURS[k % len(_COLOURS)]}
            ax.vlines(x, own["lower"], own["upper"], linewidth=1.4, **style)
            ax.plot(x, own["estimate"], _MARKERS[k % len(_MARKERS)], label=_text(label), **style)

        if rows["estimate"].min() > 0 and rows["upper"].max() > 10 * rows["lower"].min():
            ax.set_yscale("log")
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            ax.yaxis.set_minor_formatter(NullFormatter())
        else:
            ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
        shown = np.arange(len(ticks))
        if len(ticks) > 10:
            shown = np.intersect1d(shown, MaxNLocator(7, integer=True).tick_values(0, len(ticks)))
        ax.set_xticks(shown, [_text(ticks[int(k)]) for k in shown])
        ax.set_xlim(-0.5, len(ticks) - 0.5)
        ax.set_xlabel(across.capitalize())
        ax.set_ylabel(f"{name} (per year)")
        simulated = ", simulated data" * self._results.data.simulated
        ax.set_title(f"{title}, with 95% intervals{simulated}", loc="left")
        ax.spines[["top", "right"]].set_visible(False)
        if count > 1:
            ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + count // 16)
        return ax


def _text(label: object) -> str:
    return str(label).replace("$", r"\$")  # or Matplotlib would read it as mathematics

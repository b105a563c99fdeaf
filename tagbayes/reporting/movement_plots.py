"""The plot of flows between regions."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from tagbayes.reporting.style import GREY, colour, text
from tagbayes.results.results import Results

# An arrow is labelled unless there are many, and pale if its interval spans more than this factor.
_MOST_LABELS, _VAGUE = 24, 10


def draw_flows(ax: Axes, fit: Results) -> tuple[str, str]:
    """Draw the regions in a ring, with an arrow for each route's mean rate."""
    regions = fit.idata["constant_data"]["region"].to_numpy().tolist()
    rows = fit.estimates().query("parameter == 'movement_rate'")
    rates = rows.groupby("route")[["estimate", "lower", "upper"]].mean()
    angles = np.pi - 2 * np.pi * np.arange(len(regions)) / len(regions)
    at = pd.DataFrame({"x": 1.5 * np.cos(angles), "y": np.sin(angles)}, regions)
    labelled = rates["estimate"].nlargest(_MOST_LABELS).index
    for origin, end in ((a, b) for a in regions for b in regions if f"{a} to {b}" in rates.index):
        rate, lower, upper = rates.loc[route := f"{origin} to {end}"]
        if not rate > 0:
            continue
        start, stop = at.loc[origin].to_numpy(), at.loc[end].to_numpy()
        shade = colour(0) if upper < _VAGUE * lower else "#c4c4c4"
        width = 0.4 + 7 * rate / rates["estimate"].max()
        style = f"simple,tail_width={width},head_width={4 + 1.6 * width},head_length={6 + width}"
        arrow = FancyArrowPatch(
            start, stop, arrowstyle=style, connectionstyle="arc3,rad=0.13", color=shade, linewidth=0
        )
        arrow.shrinkA = arrow.shrinkB = 20
        ax.add_patch(arrow)
        if route in labelled:
            way = stop - start
            x, y = start + 0.4 * way + 0.062 * np.array([way[1], -way[0]])
            box = {"facecolor": "white", "linewidth": 0, "pad": 0.6, "alpha": 0.85}
            ax.text(x, y, f"{rate:.2g}", size="x-small", ha="center", va="center", bbox=box)
    ring = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": GREY}
    for name, (x, y) in at.iterrows():
        ax.text(x, y, text(name), ha="center", va="center", bbox=ring)
    ax.set(xlim=(-1.9, 1.9), ylim=(-1.25, 1.25), xticks=[], yticks=[], aspect="equal")
    ax.spines[:].set_visible(False)
    averaged = ", averaged over its levels" * (len(rows) > len(rates))
    return f"Rate per year{averaged}. Grey: uncertain by over {_VAGUE}-fold.", ""

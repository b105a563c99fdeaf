"""Plots of studies of many fits."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tagbayes.errors import InputError, unknown
from tagbayes.reporting.style import GREY, finish, line, log_axis, marker, panels, text

if TYPE_CHECKING:
    from tagbayes.studies.sensitivity import Sensitivity

# The deviance at the ends of a 95% profile interval.
_DEVIANCE_95 = 3.84


class SensitivityPlots:
    """Plots of a sensitivity study, reached as ``result.plot``."""

    def __init__(self, study: "Sensitivity") -> None:
        self._study = study

    def profile(self, factor: str | None = None) -> list[Axes]:
        """Plot the estimates, likelihood components, deviance and reporting along one grid.

        These are the panels of Figures 4 to 6 in Maunder et al. (2009). `factor` is a key of the
        grid, by default the first whose values are numbers.
        """
        study = self._study
        rows = study.likelihood.dropna(subset="value")
        if rows.empty:
            raise InputError("A profile needs a grid of numbers, such as reporting = [0.4, 0.6].")
        factor = factor or rows["factor"].iloc[0]
        if factor not in set(rows["factor"]):
            raise unknown("factor", factor, rows["factor"].unique())
        rows = rows[rows["factor"] == factor].sort_values("value").set_index("scenario")
        parts = rows.drop(columns=["factor", "value", "total", "deviance"])
        rates = study.table[study.table["parameter"] == "reporting"]
        levels = [d for d in ("programme", "tag_type", "fleet") if d in rates]
        label = [" ".join(row).strip() for row in rates[levels].fillna("").to_numpy()]
        tables = {
            ("Estimates", "per year"): study.targets.loc[rows.index],
            ("Negative log-likelihood", "above its least"): parts - parts.min(),
            ("Deviance", "from the best fit"): rows[["deviance"]],
            ("Reporting", "share reported"): rates.assign(label=label)
            .pivot_table("estimate", "scenario", "label")
            .reindex(rows.index),
        }
        tables = {titles: table for titles, table in tables.items() if table.notna().any(axis=None)}
        axes = panels(len(tables), columns=2, height=3)
        for ax, ((title, unit), table) in zip(axes, tables.items(), strict=True):
            _lines(ax, rows["value"], table)
            finish(ax, title, factor, unit, legend=False)
            if table.shape[1] > 1:
                below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.25)}
                ax.legend(frameon=False, fontsize="x-small", ncols=2, **below)
        axes[2].axhline(_DEVIANCE_95, color=GREY, linestyle="--", linewidth=1)
        values = study.targets.loc[rows.index].to_numpy()
        if 0 < 10 * np.nanmin(values) < np.nanmax(values):
            log_axis(axes[0])
        return axes


def _lines(ax: Axes, x: pd.Series, table: pd.DataFrame) -> None:
    for k, (name, values) in enumerate(table.items()):
        ax.plot(x, values, marker=marker(k), markersize=4, label=text(name), **line(k))

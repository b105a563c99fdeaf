"""Plots of studies of many fits."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tagbayes.errors import InputError, unknown
from tagbayes.reporting.rate_plots import draw_changes
from tagbayes.reporting.style import (
    GREY,
    area,
    colour,
    finish,
    label_figure,
    label_levels,
    line,
    log_axis,
    mark_without_interval,
    marker,
    one_panel,
    panels,
    text,
)
from tagbayes.studies.mixture import WITHIN

if TYPE_CHECKING:
    from tagbayes.studies.comparison import Comparison
    from tagbayes.studies.ensemble import Ensemble
    from tagbayes.studies.power import Power
    from tagbayes.studies.sensitivity import Sensitivity

# The deviance at the ends of a 95% profile interval.
_DEVIANCE_95 = 3.84
_MOST_ESTIMATES = 6


class SensitivityPlots:
    """Plots of a sensitivity study, reached as ``result.plot``."""

    def __init__(self, study: "Sensitivity") -> None:
        self._study = study
        stock = "MSY" in set(study.intervals.get("name", ()))
        self._units = "MSY in tonnes a year" if stock else "rates per year"

    def scenarios(self) -> list[Axes]:
        """Plot the first few estimates of interest in each scenario, with 95% intervals."""
        table = self._study.intervals
        names, scenarios = (
            table["name"].unique()[:_MOST_ESTIMATES],
            pd.Index(table["scenario"].unique()),
        )
        axes = panels(len(names), height=0.9 + 0.2 * len(scenarios), sharey=True)
        axes[0].figure.set_figwidth(9)  # type: ignore[union-attr]
        for ax, name in zip(axes, names, strict=True):
            rows = table[table["name"] == name]
            y = scenarios.get_indexer(rows["scenario"])
            ax.axvline(rows["estimate"].iloc[0], color=GREY, linewidth=0.8)
            ax.hlines(y, rows["lower"], rows["upper"], color=colour(0))
            ax.plot(rows["estimate"], y, "o", color=colour(0), markersize=4)
            mark_without_interval(ax, y, rows, sideways=True)
            if ax.get_legend_handles_labels()[1]:
                ax.legend(frameon=False, fontsize="x-small")
            ax.set_yticks(range(len(scenarios)), map(text, scenarios), fontsize="small")
            ax.set_ylim(len(scenarios) - 0.5, -0.5)
            finish(ax, name).locator_params(axis="x", nbins=4)
        return label_figure(axes, "Sensitivity, with 95% intervals", f"Estimate ({self._units})")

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
        targets = study.intervals.pivot_table("estimate", "scenario", "name", sort=False).reindex(
            rows.index
        )
        tables = {
            ("Estimates", self._units): targets,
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
        values = targets.to_numpy()
        if 0 < 10 * np.nanmin(values) < np.nanmax(values):
            log_axis(axes[0])
        return axes


def _lines(ax: Axes, x: pd.Series, table: pd.DataFrame) -> None:
    for k, (name, values) in enumerate(table.items()):
        ax.plot(x, values, marker=marker(k), markersize=4, label=text(name), **line(k))


class EnsemblePlots:
    """Plots of an ensemble, reached as ``ensemble.plot``."""

    def __init__(self, study: "Ensemble") -> None:
        self._curves, self._spread = study.curves, study.spread
        self._across = str(study.curves.columns[0])

    def mortality(self, ax: Axes | None = None) -> Axes:
        """Plot the pooled M with its 95% interval, behind each scenario's."""
        ax, pooled = one_panel(ax), self._curves["scenario"].isna()
        whole, each = self._curves[pooled], self._curves[~pooled]
        x, count = np.arange(len(whole)), each["scenario"].nunique()
        heights = whole["upper"] - whole["lower"]
        ax.bar(x, heights, 0.84, whole["lower"], color="#e0e0e0", label="ensemble, 95%")
        ax.hlines(whole["estimate"], x - 0.42, x + 0.42, color="black", label="ensemble median")
        choices, seen = [*self._choices(), *each["factor"]], set[str]()
        for k, (name, rows) in enumerate(each.groupby("scenario", sort=False)):
            factor, at = rows["factor"].iloc[0], x + 0.76 * ((k + 0.5) / count - 0.5)
            kind = list(dict.fromkeys(choices)).index(factor)
            style: dict[str, Any] = {"color": colour(kind) if factor else GREY}
            label = None if factor in seen else text(factor or name)
            ax.vlines(at, rows["lower"], rows["upper"], linewidth=1, **style)
            ax.plot(at, rows["estimate"], marker(kind), markersize=3.5, label=label, **style)
            mark_without_interval(ax, at, rows)
            seen.add(factor)
        ax.use_sticky_edges = False
        if 0 < 10 * each["lower"].min() < each["upper"].max():
            log_axis(ax)
        return self._finish(ax, "M over the scenarios, with 95% intervals", "M (per year)")

    def spread(self, ax: Axes | None = None) -> Axes:
        """Plot the share of the pooled M's variance that each choice causes, class by class."""
        ax, below = one_panel(ax, 3.4), 0
        for k, choice in enumerate([*self._choices(), WITHIN]):
            shares = 100 * self._spread[self._spread["choice"] == choice]["share"].to_numpy()
            style: dict[str, Any] = area(k) | ({"facecolor": "#e0e0e0"} if choice == WITHIN else {})
            ax.bar(range(len(shares)), shares, 0.84, below, label=text(choice), **style)
            below = below + shares
        return self._finish(ax, "What causes the spread", "Share of the variance (%)")

    def _choices(self) -> list[str]:
        return [choice for choice in self._spread["choice"].unique() if choice != WITHIN]

    def _finish(self, ax: Axes, title: str, y: str) -> Axes:
        label_levels(ax, self._curves[self._across].unique())
        title += " (SIMULATED data)" * ("simulated" in self._curves)
        return finish(ax, title, self._across.capitalize(), y)


class ComparisonPlots:
    """Plots of a comparison, reached as ``result.plot``."""

    def __init__(self, study: "Comparison") -> None:
        self._study = study

    def scores(self, ax: Axes | None = None) -> Axes:
        """Plot each variant's elpd below the best, with two standard errors; or its AIC above."""
        table = self._study.table
        ax, y = one_panel(ax, 1.4 + 0.35 * len(table)), np.arange(len(table))
        if by_aic := "aic" in table:
            ax.plot(table["aic"] - table["aic"].min(), y, "o", color=colour(0))
        else:
            ax.errorbar(table["elpd_diff"], y, xerr=2 * table["diff_se"], fmt="o", color=colour(0))
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.set_yticks(y, map(text, table["variant"]))
        ax.set_ylim(len(table) - 0.5, -0.5)
        label = "AIC above the best" if by_aic else "elpd less the best's, with two standard errors"
        return finish(ax, "Variants, best first", label)

    def changes(self, ax: Axes | None = None) -> Axes:
        """Plot M relative to its shared curve, in the best variant that lets it differ."""
        if self._study.changes.empty:
            raise InputError("M varies in none of these variants, so there is no change to plot.")
        title = "Change in M, with 95% intervals"
        return draw_changes(one_panel(ax), self._study.changes, self._study.threshold, title)


class PowerPlots:
    """Plots of a power study, reached as ``result.plot``."""

    def __init__(self, study: "Power") -> None:
        self._study = study

    def detection(self, ax: Axes | None = None) -> Axes:
        """Plot the chance of finding each change in M, with its Monte Carlo error."""
        if self._study.detection.empty:
            raise InputError("This study looked for no change. Give it a programme or a date.")
        ax, rules = one_panel(ax), {"detected": "the verdict", "interval_excludes": "the interval"}
        for k, (scale, rows) in enumerate(
            self._study.detection.sort_values("change").groupby("scale")
        ):
            for (name, rule), dashes in zip(rules.items(), ("-", "--"), strict=True):
                if name in rows:
                    style = {"color": colour(k), "marker": marker(k), "linestyle": dashes}
                    shares = 100 * rows[["change", name, f"{name}_mcse"]].to_numpy().T
                    ax.errorbar(*shares, label=f"{rule}, {scale:g} x releases", **style)  # type: ignore[arg-type]
        ax.axhline(80, color=GREY, linewidth=0.8, linestyle=":")
        ax.set_ylim(-2, 102)
        return finish(ax, "Power, by simulation", "True change in M (%)", "Found (% of studies)")

    def precision(self, ax: Axes | None = None) -> Axes:
        """Plot each estimate's root mean square error, with its Monte Carlo error."""
        table, ax = self._study.precision, one_panel(ax)
        names = pd.Index(table["estimate"].unique()[: _MOST_ESTIMATES * 4])
        for k, (scale, rows) in enumerate(table[table["estimate"].isin(names)].groupby("scale")):
            y, errors = (
                names.get_indexer(rows["estimate"]) + 0.1 * k,
                100 * rows[["error", "error_mcse"]],
            )
            style = {"color": colour(k), "fmt": marker(k), "label": f"{scale:g} x releases"}
            ax.errorbar(errors["error"], y, xerr=errors["error_mcse"], **style)  # type: ignore[arg-type]
        ax.set_yticks(range(len(names)), map(text, names))
        ax.set(xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
        return finish(ax, "Precision, by simulation", "Typical error (% of the truth)")

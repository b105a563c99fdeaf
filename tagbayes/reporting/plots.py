"""Plots of one fit."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tagbayes.components.priors.library import published_estimates
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.errors import InputError, listing
from tagbayes.inference.diagnostics import name_cell
from tagbayes.reporting.curve_plots import draw_curve, has_few_curves
from tagbayes.reporting.experiment_plots import draw_catch_curve, draw_growth, draw_shedding
from tagbayes.reporting.movement_plots import draw_flows
from tagbayes.reporting.rate_plots import (
    draw_changes,
    draw_estimates,
    draw_published,
    mark_outgrown,
)
from tagbayes.reporting.style import (
    GREY,
    colour,
    finish,
    label_figure,
    label_levels,
    log_axis,
    one_panel,
    panels,
    text,
)
from tagbayes.results.estimates import tabulate
from tagbayes.results.parts import has_own_prior, own_name
from tagbayes.results.results import Results

_MOST_PANELS = 12
_RATES = ("M", "F", "F_released", "F_released_tagged", "movement_rate")


class Plots:
    """Plots of a fit, reached as ``fit.plot``. Each returns Matplotlib axes, or a list of them."""

    def __init__(self, results: Results) -> None:
        self._results = results
        for plot in (plot for plot in results.offers.plots if plot.draw):
            title = plot.name.replace("_", " ").capitalize()
            setattr(self, plot.name, partial(self._experiment, plot.name, plot.draw, title))

    def mortality(
        self, ax: Axes | None = None, *, prior: bool = False, published: str | None = None
    ) -> Axes:
        """Plot natural mortality with 95% intervals, as a curve in its band if it is one.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        prior : bool
            Whether to shade the prior's 95% interval.
        published : str, optional
            A table of the library's estimates to show beside it, such as "pacific-yellowfin".
        """
        name = "M_by_sex" if "M_by_sex" in self._results.description["reported"] else "M"
        table = published_estimates(published) if published else None
        return self._rate(name, "Natural mortality", "M (per year)", ax, prior, table)

    def fishing_mortality(self, ax: Axes | None = None, *, prior: bool = False) -> Axes:
        """Plot fishing mortality by class or over time, with 95% intervals and any `prior`."""
        let_go = any(
            name.startswith("F_released") for name in self._results.description["reported"]
        )
        return self._rate(
            "F", "Harvest" if let_go else "Fishing mortality", "F (per year)", ax, prior
        )

    def live_releases(self, ax: Axes | None = None) -> Axes:
        """Plot the rates at which fish are caught and let go, with 95% intervals."""
        ways = {"F_released": "tag removed", "F_released_tagged": "tag left on"}
        return self._together(ways, "Fish caught and let go", "Rate (per year)", ax)

    def annual_rates(self, ax: Axes | None = None) -> Axes:
        """Plot annual survival and the exploitation rate, with 95% intervals."""
        ways = {"annual_survival": "survive", "exploitation_rate": "are harvested"}
        return self._together(ways, "Annual survival and exploitation", "Share of the fish", ax)

    def reporting(self, ax: Axes | None = None) -> Axes:
        """Plot the reporting rates, by any reward, with 95% intervals."""
        by_reward = "reporting_by_reward" in self._results.description["reported"]
        name = "reporting_by_reward" if by_reward else "reporting"
        return self._rate(name, "Tag reporting", "Share reported", ax)

    def flows(self, ax: Axes | None = None) -> Axes:
        """Plot a movement fit's regions, with an arrow for each route whose width is its rate."""
        return self._experiment("flows", draw_flows, "Movement between regions", ax)

    def movement_rates(self, ax: Axes | None = None, *, prior: bool = False) -> Axes:
        """Plot the rate of moving along each route, with 95% intervals and any `prior`."""
        return self._rate("movement_rate", "Movement", "Rate (per year)", ax, prior)

    def selectivity(self, ax: Axes | None = None) -> Axes:
        """Plot F relative to that of the reference class."""
        return self._rate("selectivity", "Selectivity", "F relative to the reference class", ax)

    def changes(self, ax: Axes | None = None, *, threshold: float = 0.2) -> Axes:
        """Plot M relative to its shared curve, with changes under `threshold` shaded."""
        changes = self._results.changes(threshold)
        if changes.empty:
            raise InputError('M does not vary in this fit. Add a term such as "(1 | programme)".')
        return draw_changes(one_panel(ax), changes, threshold, self._title("Change in M"))

    def returns(self) -> list[Axes]:
        """Plot the data against the fit's 95% predictive intervals, grouped in each way."""
        groups = list(self._results.checks().predictions.groupby(["variable", "by"], sort=False))
        groups = [(key, rows) for key, rows in groups if len(rows) > 1] or groups
        axes = panels(len(groups), columns=2, height=2.6)
        for ax, ((name, by), rows) in zip(axes, groups, strict=True):
            x = np.arange(len(rows))
            ax.vlines(
                x, rows["lower"], rows["upper"], color=colour(0), alpha=0.45, label="95% predicted"
            )
            ax.plot(x, rows["expected"], "_", color=colour(0))
            ax.plot(x, rows["observed"], "o", color="black", markersize=3, label="observed")
            if rows["observed"].min() >= 0 and rows["upper"].max() > 30 * (
                rows["observed"].min() + 1
            ):
                ax.set_yscale("symlog", linthresh=10)
                ax.set_ylim(bottom=-1)
            label_levels(ax, rows["level"])
            finish(ax, "", str(by).capitalize(), str(name).replace("_", " ").capitalize(), False)
        axes[0].legend(frameon=False, fontsize="small")
        return label_figure(axes, self._title("Observed against predicted", intervals=False))

    def residuals(self) -> list[Axes]:
        """Plot each cell's residual, in predictive sds, against what was expected of it."""
        groups = list(self._results.checks().residuals.groupby("variable", sort=False))
        axes = panels(len(groups), columns=2, height=3)
        for ax, (name, rows) in zip(axes, groups, strict=True):
            counts = (
                rows["expected"].min() >= 0
                and rows["expected"].max() > 30 * rows["expected"].median()
            )
            rows = rows[rows["expected"] > 0.05] if counts else rows
            rows = rows.iloc[:: 1 + len(rows) // 5000]
            ax.plot(
                rows["expected"], rows["residual"], ".", color=colour(0), alpha=0.4, markersize=4
            )
            for level, style in ((0, "-"), (-2, ":"), (2, ":")):
                ax.axhline(level, color=GREY, linewidth=0.8, linestyle=style)
            if counts:
                log_axis(ax, "x")
            finish(ax, "", f"Expected {str(name).replace('_', ' ')}", "Residual (sds)")
        return label_figure(axes, self._title("Residuals", intervals=False))

    def priors(self, names: Iterable[str] | None = None) -> list[Axes]:
        """Plot the prior against the posterior of some quantities, or of the first twelve."""
        tree, cells = self._results.idata, list[Any]()
        if "prior" not in tree:
            raise InputError("This fit has no draws from its prior. See its table of priors.")
        reported = self._results.description["reported"]
        own = {name: own_name(self._results.description, name) for name in reported}
        with_priors = (n for n in reported if has_own_prior(self._results.description, n))
        usual = [name for name in with_priors if own[name] not in _RATES]
        for name in names or usual or reported:
            self._rows(name)
            before, after = (tree[group].to_dataset()[name] for group in ("prior", "posterior"))
            one = after.isel(chain=0, draw=0, drop=True)
            flat = [each.to_numpy().reshape(-1, one.size).T for each in (before, after)]
            meaning = QUANTITIES[own[name]].meaning if own[name] in QUANTITIES else ""
            unit = "".join(f" ({u})" for u in ("cm", "per year", "years") if meaning.endswith(u))
            cells += [
                (name_cell(one, k) + unit, *pair)
                for k, pair in enumerate(zip(*flat, strict=True))
                if np.ptp(pair[1]) > 0
            ]
        axes = panels(min(len(cells), _MOST_PANELS), height=1.7)
        for ax, (name, *draws) in zip(axes, cells, strict=False):
            ends = np.quantile(
                np.concatenate([np.quantile(d, [0.01, 0.99]) for d in draws]), [0, 1]
            )
            wide = ends[0] > 0 and ends[1] > 30 * ends[0]
            bins = (np.geomspace if wide else np.linspace)(ends[0], ends[1], 40)
            for values, shade, label in zip(
                draws, ("#c8c8c8", colour(0)), ("prior", "posterior"), strict=True
            ):
                heights = np.histogram(values, bins)[0]
                ax.stairs(
                    heights / heights.max(), bins, fill=True, color=shade, alpha=0.75, label=label
                )
            if wide:
                log_axis(ax, "x", dense=False)
            finish(ax, name, legend=False).set_yticks([])
        axes[0].figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )
        return label_figure(
            axes, self._title("Prior against posterior, each scaled to its peak", False)
        )

    def growth(self, ax: Axes | None = None) -> Axes:
        """Plot a growth fit's increments against time at liberty, with those that it expects."""
        return self._experiment("growth", draw_growth, "Growth", ax)

    def shedding(self, ax: Axes | None = None) -> Axes:
        """Plot the share of double-tagged fish that had both tags, with a shedding fit's curve."""
        return self._experiment("shedding", draw_shedding, "Tag shedding", ax)

    def catch_curve(self, ax: Axes | None = None) -> Axes:
        """Plot catch at age, with a catch curve's lines."""
        return self._experiment("catch_curve", draw_catch_curve, "Catch curve", ax)

    def _experiment(self, name: str, draw: Any, title: str, ax: Axes | None = None) -> Axes:
        fit = self._results
        if name not in (offered := [plot.name for plot in fit.offers.plots if plot.when(fit)]):
            raise InputError(f"This fit has no plot of {name}. It has {listing(offered)}.")
        ax = one_panel(ax)
        return finish(ax, self._title(title, intervals=False), *draw(ax, self._results))

    def _rate(
        self,
        name: str,
        title: str,
        unit: str,
        ax: Axes | None,
        prior: bool = False,
        published: Any = None,
    ) -> Axes:
        rows, tree, before = self._rows(name), self._results.idata, None
        own = self._results.part_with_M() if name == "M" else self._results
        if has_few_curves(own, name):
            across = draw_curve(ax := one_panel(ax), own, name, prior, published)
            return finish(ax, self._title(title), across, unit)
        if prior and "prior" in tree:
            before = tabulate(name, tree["prior"].to_dataset()[name], tree, "draws")
        across = draw_estimates(ax := one_panel(ax), rows, before)
        if name == "M":
            mark_outgrown(ax, self._results.description.get("outgrown", []))
        if published is not None:
            edges = np.unique(rows["size_from"] if across == "Size (cm)" else [])
            draw_published(ax, published, edges)
        return finish(ax, self._title(title), across, unit)

    def _together(self, labels: dict[str, str], title: str, unit: str, ax: Axes | None) -> Axes:
        """Plot those of some quantities that the fit has, under their labels."""
        names = [n for n in labels if n in self._results.description["reported"]] or list(labels)
        rows = pd.concat([self._rows(name).assign(quantity=labels[name]) for name in names])
        across = draw_estimates(ax := one_panel(ax), rows)
        return finish(ax, self._title(title), across.removeprefix("Quantity"), unit)

    def _title(self, what: str, intervals: bool = True) -> str:
        fit = self._results
        marks = ", simulated data" * fit.data.simulated + " (NOT CONVERGED)" * (not fit.converged)
        return f"{what}{', with 95% intervals' * intervals}{marks}"

    def _rows(self, name: str) -> pd.DataFrame:
        rows = self._results.estimates()
        if name not in set(rows["parameter"]):
            raise InputError(f"This fit has no {name} to plot. See its estimates().")
        return rows[rows["parameter"] == name]

    @staticmethod
    def _safe(labels: Iterable[object]) -> list[str]:
        return list(map(text, labels))

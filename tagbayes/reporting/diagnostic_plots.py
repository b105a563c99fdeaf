"""Plots of jittered starts, and of an assessment's other diagnostics."""

from typing import Any

from matplotlib.axes import Axes

from tagbayes.errors import InputError
from tagbayes.reporting.style import GREY, colour, finish, label_figure, line, marker, panels, text
from tagbayes.studies.jitter import estimates_in
from tagbayes.studies.scenarios import BASE
from tagbayes.studies.stock.profile import LABELS, LIMIT

_SERIES = {
    "spawning_biomass": ("Spawning biomass", "thousand tonnes", 1e3),
    "depletion": ("Depletion", "share of unfished", 1),
    "recruitment": ("Recruitment", "million fish a year", 1e6),
    "F": ("F, averaged over the ages", "per year", 1),
}
_MOST_NAMED = 10


class DiagnosticPlots:
    """Plots of a diagnostic, reached as ``result.plot``."""

    def __init__(self, study: Any) -> None:
        self._study = study

    def series(self, years: int | None = None) -> list[Axes]:
        """Plot each refit's course beside the fit's own; over the last so many `years`, or all."""
        if not len(self._study.series):
            raise InputError("Only an assessment has a stock's course to plot. Use plot.modes().")
        table, axes = self._study.series, panels(len(_SERIES), columns=2, height=2.6, sharex=True)
        table = table[table["year"] > table["year"].max() - years] if years else table
        for ax, (name, (title, unit, per)) in zip(axes, _SERIES.items(), strict=True):
            for k, (run, rows) in enumerate(table.groupby("run", sort=False), start=-1):
                style: Any = {"color": "black", "zorder": 3} if run == BASE else line(k)
                ends: Any = {"marker": "o", "markevery": [-1], "markersize": 4, "linewidth": 1}
                ax.plot(rows["year"], rows[name] / per, label=text(run), **ends, **style)
            finish(ax, title, "", unit, legend=False).set_ylim(bottom=0)
            ax.locator_params(axis="x", nbins=5, integer=True)
        key = (each[:_MOST_NAMED] for each in axes[0].get_legend_handles_labels())
        axes[0].figure.legend(*key, loc="outside right center", frameon=False, fontsize="small")
        return label_figure(axes, "The stock in each refit", "Year")


class RetrospectivePlots(DiagnosticPlots):
    """Plots of a retrospective analysis."""

    def peels(self) -> list[Axes]:
        """Plot the last years of each peel, with Mohn's rho."""
        axes = self.series(years=len(self._study.table) + 15)
        rho = self._study.rho.set_index("quantity")["rho"]
        for ax, (name, (title, *_)) in zip(axes, _SERIES.items(), strict=True):
            ax.set_title(f"{title}\nMohn's rho {rho[name]:+.2f}", loc="left", fontsize="medium")
        return label_figure(axes, "Retrospective analysis")


class JitterPlots(DiagnosticPlots):
    """Plots of jittered starts."""

    def modes(self) -> list[Axes]:
        """Plot the estimates that differ most among the modes, against the gain in log density."""
        table = self._study.table
        names = ["M", "final_depletion"] if "final_depletion" in table else estimates_in(table)
        axes = panels(len(names), columns=min(len(names), 3), height=3, sharey=True)
        for ax, name in zip(axes, names, strict=True):
            ax.plot(table[name][1:], table["gain"][1:], "o", color=colour(0), alpha=0.6)
            ax.plot(table[name][0], 0, "+", color="black", markersize=14)
            ax.plot([0.95 * table[name][0], 1.05 * table[name][0]], [-1, 1], linestyle="")
            ax.axhline(0, color=GREY, linewidth=0.8)
            label = (
                LABELS.get(name, "final depletion") if "final_depletion" in table else text(name)
            )
            finish(ax, "", label)
        return label_figure(axes, "The mode from each start", y="gain in log density")


class ProfilePlots(DiagnosticPlots):
    """Plots of likelihood profiles."""

    def likelihood(self) -> list[Axes]:
        """Plot the negative log-likelihood of each kind of data along each profile."""
        groups = self._study.likelihood.groupby("over", sort=False)
        axes = panels(groups.ngroups, height=3.4)
        for ax, (over, rows) in zip(axes, groups, strict=True):
            x = rows["value"] / (1e3 if over == "scale" else 1)
            for k, (name, y) in enumerate(rows.drop(columns=["over", "value"]).items()):
                style: Any = {"color": "black", "linewidth": 2} if name == "total" else line(k)
                ax.plot(x, y, marker=marker(k), markersize=4, label=name, **style)
            ax.axhline(LIMIT, color=GREY, linestyle="--", linewidth=0.8)
            finish(ax, "", LABELS[over].replace("(tonnes", "(1,000 t"), legend=ax is axes[-1])
        return label_figure(
            axes, "Likelihood profiles", y="negative log-likelihood above its least"
        )

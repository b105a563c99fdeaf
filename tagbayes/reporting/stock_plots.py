"""Plots of the stock that an integrated model estimates."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tagbayes.errors import InputError
from tagbayes.reporting.fishery_plots import FisheryPlots
from tagbayes.reporting.rate_plots import mention_thin_bands
from tagbayes.reporting.style import (
    GREY,
    area,
    band,
    colour,
    finish,
    label_figure,
    line,
    mark_without_interval,
    one_panel,
    panels,
    text,
)


class StockPlots(FisheryPlots):
    """Plots of an integrated fit, reached as ``fit.plot``. Each returns axes, or a list of them."""

    def biomass(self, kind: str = "spawning") -> list[Axes]:
        """Plot "spawning" or "total" biomass, and the same had there been no fishing."""
        series = {f"{kind}_biomass": "fished", f"unfished_{kind}_biomass": "without fishing"}
        return self._by_region(series, f"{kind.capitalize()} biomass", "thousand tonnes", 1e3)

    def depletion(self) -> list[Axes]:
        """Plot spawning biomass over what it would have been without fishing."""
        return self._by_region({"depletion": ""}, "Depletion", "share of unfished", 1)

    def recruitment(self) -> list[Axes]:
        """Plot yearly recruitment."""
        return self._by_region({"recruitment": ""}, "Recruitment", "million fish a year", 1e6)

    def fishing_mortality(self, ax: Axes | None = None, *, prior: bool = False) -> Axes:
        """Plot F over the years, averaged over each year of age."""
        rows, ax = self._rows("F"), one_panel(ax)
        for k, (age, own) in enumerate(rows.groupby(np.floor(rows["age_from"]))):
            means = own.groupby(own["time"].astype(int))["estimate"].mean()
            ax.plot(means, label=f"age {age:g} to {age + 1:g}", **line(k))
        return finish(ax, self._title("Fishing mortality", intervals=False), "Year", "F (per year)")

    def growth(self, ax: Axes | None = None) -> Axes:
        """Plot mean length at age, with two sds of the fish about it."""
        rows, ax = self._rows("length_at_age"), one_panel(ax)
        spread = 2 * self._results.idata["fitted"]["length_at_age_sd"].to_numpy()
        fixed = np.allclose(rows["lower"], rows["upper"])
        band(
            ax,
            rows["age_from"],
            rows,
            label="mean (fixed)" if fixed else "mean, with its 95% interval",
        )
        for side, label in ((-1, "two sds of the fish"), (1, None)):
            ax.plot(
                rows["age_from"], rows["estimate"] + side * spread, ":", color=GREY, label=label
            )
        if not fixed:
            mention_thin_bands(ax, rows, rows["parameter"])
        return finish(ax, self._title("Growth", False), "Years since recruitment", "Length (cm)")

    def dispersal(self) -> list[Axes]:
        """Plot where the recruits of each region are at each age, leaving deaths aside."""
        moves = self._results.idata["fitted"]["shares_moving"].transpose("age", ...)
        regions, ages = moves["region"].to_numpy(), self._rows("M")["age_from"]
        shares = [np.eye(len(regions))]
        for step in moves.to_numpy():
            shares.append(step @ shares[-1])
        axes = panels(len(regions), 4, sharey=True)
        for k, ax in enumerate(axes):
            layers = ax.stackplot(ages, np.array(shares[1:])[:, :, k].T, labels=self._safe(regions))
            for j, layer in enumerate(layers):
                layer.set(**area(j))
            finish(ax, f"From region {regions[k]}", legend=False).margins(0)
        key = axes[0].get_legend_handles_labels()
        axes[0].figure.legend(*key, title="Region", loc="outside right center", frameon=False)
        return label_figure(
            axes, self._title("Dispersal", False), "Years since recruitment", "share of fish"
        )

    def stock_composition(self, ax: Axes | None = None) -> Axes:
        """Plot the origins of each region's biomass, in equilibrium without fishing."""
        shares = self._rows("stock_composition").pivot_table(
            "estimate", "region", "origin", sort=False
        )
        ax, below = one_panel(ax), shares.cumsum(axis=1) - shares
        for k, origin in enumerate(shares):
            style = {**area(k), "label": text(f"from {origin}")}
            ax.bar(self._safe(shares.index), shares[origin], bottom=below[origin], **style)
        return finish(ax, self._title("Stock composition", False), "Region", "Share of biomass")

    def stock_recruitment(self, ax: Axes | None = None) -> Axes:
        """Plot each period's recruits against the spawning biomass before, with their curve."""
        fitted, ax = self._results.idata["fitted"], one_panel(ax)
        spawners, (a, b) = fitted["spawners"].to_numpy(), fitted["beverton_holt"].to_numpy()
        recruits, grid = fitted["recruits"].sum("region"), np.linspace(0, 1.1 * spawners.max(), 100)
        ax.plot(spawners[:-1] / 1e3, recruits.to_numpy()[1:] / 1e6, ".", color=GREY)
        ax.plot(grid / 1e3, a * grid / (b + grid) / 1e6, color=colour(0))
        title = self._title("Stock and recruitment", False)
        return finish(ax, title, "Spawning biomass (thousand tonnes)", "Million recruits a period")

    def yield_curve(self, ax: Axes | None = None) -> Axes:
        """Plot equilibrium yield, and yield per recruit scaled to meet it at recent F."""
        rows, each, ax = (
            self._rows("equilibrium_yield"),
            self._rows("yield_per_recruit"),
            one_panel(ax),
        )
        x, ends = rows["multiplier"].to_numpy(), ["estimate", "lower", "upper"]
        # Where the stock is near collapse, the delta method's interval means nothing.
        rows = rows[ends] / 1e3
        rows.loc[rows["upper"] > 3 * rows["estimate"], ["lower", "upper"]] = np.nan
        band(ax, x, rows, label="yield")
        mark_without_interval(ax, x[x > 0], rows[x > 0])
        scale = np.interp(1, x, rows["estimate"]) / np.interp(1, x, each["estimate"])
        ax.plot(x, each["estimate"] * scale, "--", color=GREY, label="yield per recruit, scaled")
        return finish(
            ax, self._title("Equilibrium yield"), "Multiple of recent F", "Thousand tonnes a year"
        )

    def _by_region(self, series: dict[str, str], title: str, unit: str, per: float) -> list[Axes]:
        table, parts = self._results.estimates(), []
        for name in series:
            if name not in set(table["parameter"]):
                raise InputError(f'This fit has no {name}. Choose "spawning" or "total".')
            rows = table[table["parameter"].isin([name, f"{name}_by_region"])]
            place = "Region " + rows.get("region", pd.Series(np.nan, rows.index, "str"))
            parts.append(rows.assign(place=place.fillna("All regions")))
        places = list(dict.fromkeys(parts[0]["place"]))
        axes = panels(len(places), sharex=True)
        for ax, place in zip(axes, places, strict=True):
            for k, (rows, label) in enumerate(zip(parts, series.values(), strict=True)):
                own = rows[rows["place"] == place]
                band(
                    ax, own["time"].astype(int), own[["estimate", "lower", "upper"]] / per, k, label
                )
            finish(ax, place, legend=False).set_ylim(bottom=0)
        if len(series) > 1:
            axes[0].legend(frameon=False, fontsize="small")
        return label_figure(axes, self._title(title), "Year", unit)

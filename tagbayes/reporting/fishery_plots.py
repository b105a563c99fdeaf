"""Plots of an integrated model's fit to its data, fishery by fishery."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tagbayes.errors import InputError
from tagbayes.reporting.plots import Plots
from tagbayes.reporting.style import GREY, band, colour, finish, label_figure, panels

_DOTS: dict[str, Any] = {"color": GREY, "linestyle": "", "marker": ".", "markersize": 3}


class FisheryPlots(Plots):
    """Each returns a list of Matplotlib axes, with observations in grey and the fit in colour."""

    def catches(self) -> list[Axes]:
        """Plot observed and predicted catch (tonnes or fish a period)."""

        def draw(ax: Axes, own: pd.DataFrame) -> None:
            ax.plot(own["year"], own["catch"], **_DOTS)
            ax.plot(own["year"], own["predicted"], color=colour(0), linewidth=0.8)
            ax.set_ylim(0, 1.05 * own[["catch", "predicted"]].max(axis=None) or 1)

        return self._each(self._records().query("not is_index"), draw, "Catch", "tonnes or fish")

    def catchability(self) -> list[Axes]:
        """Plot catchability, with its seasons, relative to its mean."""

        def draw(ax: Axes, own: pd.DataFrame) -> None:
            q = np.exp(own["log_q"] - own["log_q"].mean())
            ax.plot(own["year"], q, color=colour(0), linewidth=0.8)
            ax.set_ylim(bottom=0)

        rows = self._records().dropna(subset="log_q").query("not is_index")
        return self._each(rows, draw, "Catchability", "relative to its mean")

    def effort_deviations(self) -> list[Axes]:
        """Plot the log of F over what catchability and effort give; or of an index over its fit."""

        def draw(ax: Axes, own: pd.DataFrame) -> None:
            ax.plot(own["year"], np.log(own["cpue"] / own["expected"]), **_DOTS)
            ax.axhline(0, color=colour(0), linewidth=0.8)

        return self._each(self._records().dropna(subset="log_q"), draw, "Effort deviations", "log")

    def abundance(self) -> list[Axes]:
        """Plot yearly catch per unit of effort against catchability times exploitable abundance."""

        def draw(ax: Axes, own: pd.DataFrame) -> None:
            means = own.groupby(own["year"] // 1)[["cpue", "expected"]].mean() / own["cpue"].mean()
            ax.plot(means["cpue"], **_DOTS)
            ax.plot(means["expected"], color=colour(0))
            ax.set_ylim(bottom=0)

        return self._each(
            self._records().dropna(subset="log_q"), draw, "CPUE", "relative to its mean"
        )

    def lengths(self) -> list[Axes]:
        """Plot observed and predicted lengths, summed over time."""
        return self._sizes("length", "cm")

    def weights(self) -> list[Axes]:
        """Plot observed and predicted weights, summed over time."""
        return self._sizes("weight", "kg")

    def _sizes(self, measure: str, unit: str) -> list[Axes]:
        tree, name = self._results.idata, f"{measure}s"
        if name not in tree["observed_data"]:
            raise InputError(f"This fit has no samples of {measure} to plot.")
        seen, fitted = tree["observed_data"][name], tree["fitted"][f"predicted_{name}"]
        rows = tree["constant_data"][f"{seen.dims[0]}_record"].to_numpy()
        samples, edges = self._records().iloc[rows].reset_index(), seen[measure].to_numpy()
        width = edges[1] - edges[0]

        def draw(ax: Axes, own: pd.DataFrame) -> None:
            shares = [each.to_numpy()[own.index].sum(axis=0) for each in (seen, fitted)]
            ax.bar(edges, shares[0] / shares[0].sum(), width, align="edge", color="#c8c8c8")
            ax.plot(edges + width / 2, shares[1] / shares[1].sum(), color=colour(0))

        return self._each(
            samples, draw, name.title(), "share of fish", f"{measure.title()} ({unit})"
        )

    def selectivity(self) -> list[Axes]:  # type: ignore[override]
        """Plot selectivity at age, with 95% intervals."""

        def draw(ax: Axes, own: pd.DataFrame) -> None:
            band(ax, own["age_from"], own.assign(upper=own["upper"].clip(upper=1)))
            ax.set_ylim(0, 1.05)

        rows = self._rows("selectivity")
        return self._each(rows, draw, "Selectivity", "share of the highest", "Age (years)")

    def returns(self) -> list[Axes]:
        """Plot observed and predicted tag returns after mixing, by year, liberty and fishery."""
        tree = self._results.idata
        if "returns" not in tree["observed_data"]:
            raise InputError("This fit has no tags to plot.")
        constants, periods = tree["constant_data"], len(tree["constant_data"]["season"])
        lag, first = constants["cell_period"].to_numpy(), int(constants["year"].to_numpy()[0])
        time = constants["cohort_time"].to_numpy()[:, None] + lag
        seen, fitted = tree["observed_data"]["returns"], tree["fitted"]["predicted_returns"]
        groupings = {"Year": first + time // periods, "Years at liberty": lag / periods}
        groupings["Return group"] = constants["cell_return_group"].to_numpy()
        axes = panels(3, columns=1, height=2)
        for ax, (label, by) in zip(axes, groupings.items(), strict=True):
            cells = pd.DataFrame({"seen": np.ravel(seen), "fitted": np.ravel(fitted)})
            sums = cells.groupby(np.broadcast_to(by, seen.shape).ravel()).sum().query("fitted > 0")
            ax.plot(sums["seen"], "o", color=GREY, markerfacecolor="none", label="observed")
            ax.plot(sums["fitted"], "+", color=colour(0), label="predicted")
            ax.set_yscale("symlog", linthresh=10)
            ax.set_ylim(bottom=-1)
            finish(ax, "", label, "Returns", legend=ax is axes[0])
        names = constants["return_group"].to_numpy()
        axes[2].set_xticks(range(len(names)), self._safe(names), rotation=90, fontsize="small")
        return label_figure(axes, self._title("Tag returns after mixing", intervals=False))

    def _records(self) -> pd.DataFrame:
        constants, fitted = (self._results.idata[name] for name in ("constant_data", "fitted"))
        fishery, time = (constants[f"record_{name}"].to_numpy() for name in ("fishery", "time"))
        records = pd.DataFrame({name: constants[f"record_{name}"] for name in ("catch", "effort")})
        records = records.assign(
            fleet=constants["fleet"].to_numpy()[fishery],
            is_index=constants["fleet_is_index"].to_numpy()[fishery] == 1,
            year=int(constants["year"].to_numpy()[0]) + (time + 0.5) / len(constants["season"]),
            predicted=fitted["predicted_catch"].to_numpy(),
            log_q=fitted["log_catchability"].to_numpy(),
        )
        taken = records["predicted"].mask(records["is_index"], records["catch"])
        expected = np.exp(records["log_q"]) * fitted["exploitable"].to_numpy()
        return records.assign(cpue=taken / records["effort"], expected=expected)

    def _each(
        self, rows: pd.DataFrame, draw: Callable[..., None], title: str, unit: str, x: str = "Year"
    ) -> list[Axes]:
        names = [
            n
            for n in self._results.idata["constant_data"]["fleet"].to_numpy()
            if n in set(rows["fleet"])
        ]
        if not names:
            raise InputError(f"{title}: no fishery of this fit has that to plot.")
        axes = panels(len(names), columns=4 if len(names) < 25 else 5, height=1.5)
        for ax, name in zip(axes, names, strict=True):
            draw(ax, rows[rows["fleet"] == name])
            ax.locator_params(axis="x", nbins=4, integer=True)
            finish(ax, f"Fishery {name}", legend=False).tick_params(labelsize="x-small")
        return label_figure(axes, self._title(title, intervals=title == "Selectivity"), x, unit)

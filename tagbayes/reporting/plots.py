"""Plots of one fit."""

import pandas as pd
from matplotlib.axes import Axes

from tagbayes.components.priors.library import published_estimates
from tagbayes.errors import InputError
from tagbayes.reporting.rate_plots import draw_estimates, draw_published
from tagbayes.reporting.style import finish, one_panel
from tagbayes.results.estimates import tabulate
from tagbayes.results.results import Results


class Plots:
    """Plots of a fit, reached as ``fit.plot``. Each returns its Matplotlib axes."""

    def __init__(self, results: Results) -> None:
        self._results = results

    def mortality(
        self, ax: Axes | None = None, *, prior: bool = False, published: str | None = None
    ) -> Axes:
        """Plot natural mortality with 95% intervals.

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
        rows, ax = self._rows(name), one_panel(ax)
        across = draw_estimates(ax, rows, self._prior(name) if prior else None)
        if published:
            draw_published(ax, published_estimates(published))
        return finish(ax, self._title("Natural mortality"), across, "M (per year)")

    def fishing_mortality(self, ax: Axes | None = None, *, prior: bool = False) -> Axes:
        """Plot fishing mortality with 95% intervals, and the `prior`'s if asked."""
        rows, ax = self._rows("F"), one_panel(ax)
        across = draw_estimates(ax, rows, self._prior("F") if prior else None)
        return finish(ax, self._title("Fishing mortality"), across, "F (per year)")

    def _title(self, what: str) -> str:
        return f"{what}, with 95% intervals{', simulated data' * self._results.data.simulated}"

    def _rows(self, name: str) -> pd.DataFrame:
        rows = self._results.estimates()
        if name not in set(rows["parameter"]):
            raise InputError(f"This fit has no {name} to plot. See its estimates().")
        return rows[rows["parameter"] == name]

    def _prior(self, name: str) -> pd.DataFrame | None:
        tree = self._results.idata
        if "prior" not in tree:
            return None
        return tabulate(name, tree["prior"].to_dataset()[name], tree, "draws")

"""The names by which statsmodels' results answer: `params`, `bse`, `conf_int` and the rest."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from tagbayes.inference.diagnostics import name_cell
from tagbayes.results.estimates import cells_with_meaning

if TYPE_CHECKING:
    from tagbayes.results.results import Results

_FIGURES_OF_CELLS = ["observed", "expected", "residual"]


class Statistics:
    """The part of `Results` that gives the estimates as labelled vectors.

    Each has a row for each row of `estimates`, named as in ``M[41-51]``.
    """

    @property
    def _results(self) -> "Results":
        return cast("Results", self)

    @property
    def params(self) -> pd.Series:
        """The estimates: posterior medians, or the optimum. Rates are per year."""
        return self._named(self._results.estimates())["estimate"]

    @property
    def bse(self) -> pd.Series:
        """The posterior sds, or by maximum likelihood the standard errors."""
        return self._named(self._results.estimates())["sd"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` limits of intervals that leave out a share `alpha`.

        They are equal-tailed in the posterior. By maximum likelihood they come from the Hessian,
        on the log scale for a rate and the logit scale for a share.
        """
        return self._named(self._results.estimates(alpha))[["lower", "upper"]]

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`: in the posterior, or by the delta method."""
        fit = self._results
        if fit.method != "mle":
            draws = self._by_cell(fit.idata["posterior"], ["chain", "draw"])
            return pd.DataFrame(np.atleast_2d(np.cov(draws)), self._cells, self._cells)
        moves = self._by_cell(fit._errors_of_optimum(), ["axis"])
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(moves, axis=1, keepdims=True)
            # A cell at a bound has no standard error, and some have more than the Hessian gives.
            scaled = np.where(lengths > 0, moves / lengths, 0) * self.bse.to_numpy()[:, None]
        return pd.DataFrame(scaled @ scaled.T, self._cells, self._cells)

    @property
    def fittedvalues(self) -> pd.Series:
        """What the fit expects of each observation, such as the returns in each cell."""
        return self._observations()["expected"]

    @property
    def resid(self) -> pd.Series:
        """Each observation less what the fit expects of it."""
        cells = self._observations()
        return (cells["observed"] - cells["expected"]).rename("resid")

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals in predictive sds."""
        return self._observations()["residual"]

    @cached_property
    def _cells(self) -> pd.Index:
        fit, names = self._results, []
        group = fit.idata["optimum" if fit.method == "mle" else "posterior"].to_dataset()
        for name in fit.description["reported"]:
            one = group[name].isel(chain=0, draw=0, statistic=0, drop=True, missing_dims="ignore")
            cells = np.flatnonzero(cells_with_meaning(name, one, fit.idata))
            names += [name_cell(one, int(cell)) for cell in cells]
        return pd.Index(names, name="parameter")

    def _named(self, estimates: pd.DataFrame) -> pd.DataFrame:
        return estimates.set_axis(self._cells)

    def _by_cell(self, group: Any, along: list[str]) -> Any:
        """Return a group's values (cell, along), in the order of the estimates."""
        fit, rows = self._results, []
        for name in fit.description["reported"]:
            array = group[name].transpose(..., *along)
            one = array.isel(dict.fromkeys(along, 0), drop=True)
            meant = cells_with_meaning(name, one, fit.idata).to_numpy().ravel()
            rows.append(array.to_numpy().reshape(one.size, -1)[meant])
        return np.concatenate(rows)

    def _observations(self) -> pd.DataFrame:
        cells = self._results.checks().residuals
        labels = ["variable", *cells.columns.drop(["variable", *_FIGURES_OF_CELLS])]
        return cells.set_index(labels)

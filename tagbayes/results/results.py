"""The results of a fit."""

import json
import os
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from tagbayes.data.account import Account
from tagbayes.errors import InputError
from tagbayes.results.conveniences import Conveniences
from tagbayes.results.destination import spare_inputs
from tagbayes.results.document import Document
from tagbayes.results.estimates import estimates_table
from tagbayes.results.storage import read_tree, stored_account, stored_data, write_tree
from tagbayes.results.summary import summarise


class Results(Conveniences):
    """What `fit` returns and `tagbayes.load` reads back.

    Attributes
    ----------
    idata : xarray.DataTree
        The ArviZ groups ``posterior``, ``sample_stats``, ``log_likelihood`` (by release event),
        ``prior``, ``observed_data`` and ``constant_data``, and the data as ``releases``,
        ``returns`` and ``account``. By maximum likelihood, ``optimum`` replaces the first four.
        Where the search found several modes, ``modes`` has the estimates at each.
    """

    idata: xr.DataTree

    def __init__(self, idata: xr.DataTree) -> None:
        self.idata = idata

    @cached_property
    def description(self) -> dict[str, Any]:
        """The model, options, priors, diagnostics and library versions, as plain data."""
        return dict(json.loads(self.idata.attrs["description"]))

    @property
    def method(self) -> str:
        """How it was fitted: "nuts", "laplace" or "mle"."""
        return str(self.description["options"]["method"])

    @property
    def converged(self) -> bool:
        """Whether the method's checks passed. If not, `warnings` says what to do."""
        return not self.description["failures"]

    @property
    def scored_by_draw(self) -> bool:
        """Whether it has the log-likelihood of each draw, which LOO and power-scaling need."""
        return "log_likelihood" in self.idata

    @property
    def warnings(self) -> list[str]:
        """Every failure and caution, in plain words."""
        return [*self.description["failures"], *self.description["warnings"]]

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The ``modes`` found; and for NUTS the worst ``r_hat``, ``ess`` and ``divergences``."""
        return dict(self.description["diagnostics"])

    @property
    def priors(self) -> pd.DataFrame:
        """The priors that were used, with their sources."""
        return pd.DataFrame(self.description["priors"])

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood, without any multinomial coefficient."""
        return float(self._of_maximum("loglik"))

    @property
    def n_parameters(self) -> int:
        """The number of parameters that AIC counts."""
        return int(self._of_maximum("n_parameters"))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(self._of_maximum("aic"))

    @cached_property
    def data(self) -> Any:
        """The `TagData`, `Records` or `Assessment` that were fitted."""
        return stored_data(self.idata)

    @property
    def account(self) -> Account:
        """What became of every fish that was read, with row numbers."""
        return stored_account(self.idata)

    def estimates(self) -> pd.DataFrame:
        """Return the estimates, with 95% intervals.

        Returns
        -------
        pandas.DataFrame
            ``parameter``, ``programme``, ``size_from``, ``size_to`` (cm), ``time``, ``fleet``,
            ``estimate`` (the posterior median, or the optimum), ``lower``, ``upper``, ``sd``,
            ``r_hat`` and ``ess``, then any further dimensions. Rates are per year.
        """
        return self._estimates.copy()

    def summary(self) -> Document:
        """Return a summary, which prints as text and renders as tables in a notebook."""
        return summarise(self.description, self._estimates)

    def likelihood_components(self) -> dict[str, float]:
        """Return the log-likelihood of each kind of data: at the optimum, or its posterior mean."""
        if not self.scored_by_draw:
            return dict(self.diagnostics.get("components") or {"total": self.loglik})
        scores = self.idata["log_likelihood"].data_vars
        return {str(n): float(each.mean(["chain", "draw"]).sum()) for n, each in scores.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one netCDF file. An earlier file is replaced only on success."""
        spare_inputs(self.idata, path, "fit")
        write_tree(self.idata, path)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<Results: {self.description['kind']} by {self.method}, {state}>"

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        return estimates_table(self.idata, self.description["reported"], self.method)

    def _of_maximum(self, name: str) -> Any:
        if self.method != "mle":
            raise AttributeError(f'{name} needs method="mle"; compare Bayesian fits by compare().')
        return self.description["diagnostics"][name]


def load(path: str | os.PathLike[str]) -> Results:
    """Read a fit written by `Results.save` or by the command line."""
    tree = read_tree(path)
    if "ensemble" in tree.attrs:
        raise InputError(
            f"{path} is an ensemble, not one fit. Open it with tagbayes.Ensemble.load, or give a "
            "fit.nc."
        )
    return Results(tree)

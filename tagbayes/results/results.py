"""The results of a fit."""

import json
import os
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from tagbayes.data.account import Account
from tagbayes.document import Document
from tagbayes.errors import InputError
from tagbayes.results.conveniences import Conveniences
from tagbayes.results.destination import spare_inputs
from tagbayes.results.estimates import ALPHA, estimates_table
from tagbayes.results.parts import tree_of_part
from tagbayes.results.statistics import Statistics
from tagbayes.results.storage import read_tree, stored_account, stored_data, write_tree
from tagbayes.results.summary import summarise


class Results(Conveniences, Statistics):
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

    def __init__(self, idata: xr.DataTree, model: Any = None) -> None:
        self.idata = idata
        if model is not None:  # which holds a user's code, and so cannot be rebuilt
            self.model = model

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

    def estimates(self, alpha: float = ALPHA) -> pd.DataFrame:
        """Return the estimates, with intervals that leave out a share `alpha`: 95% by default.

        Returns
        -------
        pandas.DataFrame
            ``parameter``, ``programme``, ``size_from``, ``size_to`` (cm), ``time``, ``fleet``,
            ``estimate`` (the posterior median, or the optimum), ``lower``, ``upper``, ``sd``,
            ``r_hat`` and ``ess``, then any further dimensions. Rates are per year.
        """
        if alpha == ALPHA:
            return self._estimates.copy()
        return estimates_table(self.idata, self.description["reported"], self.method, alpha)

    def summary(self, alpha: float = ALPHA) -> Document:
        """Return a summary, which prints as text and renders as tables in a notebook.

        Its intervals leave out a share `alpha`.
        """
        return summarise(self.description, self.estimates(alpha), alpha)

    def likelihood_components(self) -> dict[str, float]:
        """Return the log-likelihood of each kind of data: at the optimum, or its posterior mean."""
        if not self.scored_by_draw:
            return dict(self.diagnostics.get("components") or {"total": self.loglik})
        scores = self.idata["log_likelihood"].data_vars
        return {str(n): float(each.mean(["chain", "draw"]).sum()) for n, each in scores.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one netCDF file. An earlier file is replaced only on success."""
        spare_inputs(self.idata, path, "fit")
        self._keep_checks()
        write_tree(self.idata, path)

    def part(self, name: str) -> "Results":
        """Return a joint fit as one of its parts sees it, under that part's own names.

        It has the estimates, summary, checks, plots and exports of a fit of that part alone.
        """
        if "parts" not in self.description:
            raise InputError("This is not a joint fit, so it has no parts.")
        if name not in self._parts:
            self._parts[name] = _OfPart(self, name)
        return self._parts[name]

    def part_with_M(self) -> "Results":
        """Return the part that gives a joint fit's M; or else this fit."""
        parts = self.description.get("parts", {})
        having = [
            name for name, part in parts.items() if "kind" in part and "M" in part["reported"]
        ]
        makers = [name for name in having if parts[name]["makes_M"]]
        if makers or (len(having) == 1 and "M" not in self.description["reported"]):
            return self.part((makers or having)[0])
        return self

    @cached_property
    def _parts(self) -> dict[str, "Results"]:
        return {}

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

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


class _OfPart(Results):
    """What `Results.part` returns."""

    def __init__(self, whole: Results, name: str) -> None:
        super().__init__(tree_of_part(whole.idata, whole.description, name))
        self._whole, self._names = whole, whole.description["parts"][name]["names"]

    def checks(self) -> Any:
        """Return the joint fit's checks, with the tables of this part's data alone."""
        return self._whole.checks().of_variables({new: old for old, new in self._names.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Refuse, since a part cannot be fitted again alone."""
        raise InputError(self.description["cannot_build"])


def load(path: str | os.PathLike[str], model: Any = None) -> Results:
    """Read a fit written by `Results.save` or by the command line.

    Parameters
    ----------
    path : path
    model : model, optional
        The model that was fitted, if it has a function, class or PyMC model of your own. A fit
        opens without it, but needs it to be fitted again or to predict.
    """
    tree = read_tree(path)
    if "ensemble" in tree.attrs:
        raise InputError(
            f"{path} is an ensemble, not one fit. Open it with tagbayes.Ensemble.load, or give a "
            "fit.nc."
        )
    fit = Results(tree, model)
    if model is not None:
        fit._refuse_other_model()
    return fit

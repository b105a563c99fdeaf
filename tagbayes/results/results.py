"""The results of a fit."""

import json
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from tagbayes.data.account import Account
from tagbayes.results.destination import spare_inputs
from tagbayes.results.document import Document
from tagbayes.results.estimates import estimates_table
from tagbayes.results.storage import read_tree, stored_account, stored_data, write_tree
from tagbayes.results.summary import summarise

if TYPE_CHECKING:
    from tagbayes.models.base import AbstractModel
    from tagbayes.reporting.plots import Plots
    from tagbayes.studies.checks import Checks
    from tagbayes.studies.cross_validation import CrossValidation
    from tagbayes.studies.sensitivity import Sensitivity


class Results:
    """What `fit` returns and `tagbayes.load` reads back.

    Attributes
    ----------
    idata : xarray.DataTree
        The ArviZ groups ``posterior``, ``sample_stats``, ``log_likelihood`` (by release event),
        ``prior``, ``observed_data`` and ``constant_data``, and the data as ``releases``,
        ``returns`` and ``account``. By maximum likelihood, ``optimum`` replaces the first four.
    """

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
        """For NUTS, the worst ``r_hat`` and ``ess`` and the number of ``divergences``."""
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

    @cached_property
    def model(self) -> "AbstractModel":
        """The model that was fitted, rebuilt from its description."""
        from tagbayes.models.registry import model_class

        restore, described = (
            model_class(self.description["kind"]).restore,
            self.description["model"],
        )
        # What was left to its default follows other settings in `replace`, if it is still the same.
        model = restore(self.data, described | dict.fromkeys(self.description.get("defaulted", ())))
        same = json.loads(json.dumps(model.describe())) == described
        return model if same else restore(self.data, described)

    @property
    def plot(self) -> "Plots":
        """Plots of this fit, as in ``fit.plot.mortality()``."""
        from tagbayes.reporting.plots import Plots
        from tagbayes.reporting.stock_plots import StockPlots

        return (StockPlots if self.is_assessment else Plots)(self)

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

    def changes(self, threshold: float = 0.2) -> pd.DataFrame:
        """Return M relative to its shared curve, by programme or time, overall and by class.

        Parameters
        ----------
        threshold : float
            The change that matters, as a share.

        Returns
        -------
        pandas.DataFrame
            Laid out as `estimates`, with the probabilities that the ratio is above 1 + threshold
            (``p_higher``), below 1 - threshold (``p_lower``) or either (``p_change``).
        """
        from tagbayes.studies.changes import changes_in

        return changes_in(self, threshold)

    def loo(
        self, leave_out: str = "event", folds: int = 10, repair: bool | str = True, **where: Any
    ) -> "CrossValidation":
        """Score the fit on left-out release events. The arguments are those of `compare`."""
        from tagbayes.studies.cross_validation import Scheme, cross_validate
        from tagbayes.studies.workers import Workers

        scheme = Scheme.read({"leave_out": leave_out, "folds": folds, "repair": repair})
        return cross_validate({"the fit": self}, scheme, Workers.read(where))["the fit"]

    @property
    def is_assessment(self) -> bool:
        """Whether this fit estimates a stock's size and status, as the integrated model does."""
        return "depletion" in self.description["reported"]

    def checks(self) -> "Checks":
        """Set the data beside what the fit and its priors predict, and find what drives M."""
        return self._checks

    def sensitivity(self, grid: Any = None, scenarios: Any = None, **more: Any) -> "Sensitivity":
        """Find how much M depends on each prior and setting; see `tagbayes.sensitivity`."""
        from tagbayes.studies.sensitivity import sensitivity

        return sensitivity(self, grid, scenarios, **more)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the answer, warnings, plots, data, priors and diagnostics as one HTML page."""
        from tagbayes.reporting.report import write_report

        spare_inputs(self.idata, path, "report")
        write_report(path, self)

    def export(
        self,
        to: str,
        path: str | os.PathLike[str] | None = None,
        *,
        draws: int | None = None,
        **ages: Any,
    ) -> str:
        """Return M at age for an assessment, and write it to any `path`.

        Parameters
        ----------
        to : {"csv", "ss3", "mfcl"}
            A table per year with 95% intervals; a block for a Stock Synthesis control file; or
            entries for a MULTIFAN-CL .ini file. The last is per step.
        path : path, optional
            The file to write.
        draws : int, optional
            In place of the estimate, so many posterior draws, for an ensemble.
        **ages
            ``step``, the width of an age: a year for "ss3" and otherwise a quarter. ``ages``, their
            number. ``first_age`` (years), at which the first begins: half a step for "mfcl" and
            otherwise 0; or else ``L1`` (cm), the length then. ``t0``, if the priors have none.
            ``season_months``, the declared length of a Stock Synthesis model's only season, which
            sets the unit of M and, unless there is a ``step``, the width of an age.
            ``programme``, for its own M. ``assessment``, a .frq file whose age classes and
            growth curve to use.
        """
        from tagbayes.reporting.export import export_M

        return export_M(self, to, path, draws, ages)[0]

    def M_at_age(self, **ages: Any) -> pd.DataFrame:
        """Return M per year by age, with 95% intervals. The arguments are those of `export`."""
        from tagbayes.reporting.at_age import AgeSettings, M_at_age

        return M_at_age(self, AgeSettings.read(ages), "quarter", 0, by_sex=True).table()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one netCDF file. An earlier file is replaced only on success."""
        spare_inputs(self.idata, path, "fit")
        write_tree(self.idata, path)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<Results: {self.description['kind']} by {self.method}, {state}>"

    @cached_property
    def _checks(self) -> "Checks":
        from tagbayes.studies.checks import check_fit

        return check_fit(self)

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        return estimates_table(self.idata, self.description["reported"], self.method)

    def _of_maximum(self, name: str) -> Any:
        if self.method != "mle":
            raise AttributeError(f'{name} needs method="mle"; compare Bayesian fits by compare().')
        return self.description["diagnostics"][name]


def load(path: str | os.PathLike[str]) -> Results:
    """Read a fit written by `Results.save` or by the command line."""
    return Results(read_tree(path))

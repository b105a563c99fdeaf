"""The conveniences of results, which are the package's only imports from higher floors."""

import os
import warnings
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import xarray as xr

from tagbayes.errors import FitError
from tagbayes.inference.progress import working
from tagbayes.results.destination import spare_inputs

if TYPE_CHECKING:
    from tagbayes.models.base import AbstractModel
    from tagbayes.models.offers import Offers
    from tagbayes.reporting.plots import Plots
    from tagbayes.results.results import Results
    from tagbayes.studies.checks import Checks
    from tagbayes.studies.cross_validation import CrossValidation
    from tagbayes.studies.jitter import Jitter
    from tagbayes.studies.sensitivity import Sensitivity
    from tagbayes.studies.stock.profile import Profile
    from tagbayes.studies.stock.retrospective import Retrospective


class Conveniences:
    """The part of `Results` that calls on models, studies and reporting."""

    @property
    def _fit(self) -> "Results":
        return cast("Results", self)

    @property
    def offers(self) -> "Offers":
        """The methods, studies and plots that this kind of model offers."""
        from tagbayes.models.registry import model_class

        description = self._fit.description
        return model_class(description["kind"]).offers_of(description["model"])

    @cached_property
    def model(self) -> "AbstractModel":
        """The model that was fitted, rebuilt from its description."""
        from tagbayes.models.saved import rebuild

        return rebuild(self._fit.data, self._fit.description)

    @property
    def plot(self) -> "Plots":
        """Plots of this fit, as in ``fit.plot.mortality()``."""
        from tagbayes.reporting.figures import plots_of

        return plots_of(self._fit)

    def average(
        self, parameter: str = "M", *, sizes: Any = None, ages: Any = None, years: Any = None
    ) -> pd.DataFrame:
        """Return a rate's mean over a range, which is far steadier than its shape.

        With no range, it is over the sizes or ages that the tags observe well, and all the years.

        Parameters
        ----------
        parameter : str
            Such as "M", "F" or "exploitation_rate".
        sizes, ages : float or (float, float), optional
            A length (cm) or an age (years), or the two ends of a range. A curve is weighted by the
            time that tagged fish spent at each. Classes are weighted by the time that a fish takes
            to grow through them, and so are ages where the rate is by size.
        years : int or (int, int), optional
            A year, or the first and last of several.

        Returns
        -------
        pandas.DataFrame
            Laid out as `estimates`, with a row for each level of any other dimension.
        """
        from tagbayes.reporting.average import average

        return average(self._fit, parameter, sizes, ages, years)

    def changes(self, threshold: float = 0.2) -> pd.DataFrame:
        """Return M relative to its mean along each dimension that it varies with, also by class.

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

        return changes_in(self._fit, threshold)

    def loo(
        self, leave_out: str = "event", folds: int = 10, repair: bool | str = True, **where: Any
    ) -> "CrossValidation":
        """Score the fit on left-out release events. The arguments are those of `compare`."""
        from tagbayes.studies.cross_validation import Scheme, cross_validate
        from tagbayes.studies.workers import Workers

        scheme = Scheme.read({"leave_out": leave_out, "folds": folds, "repair": repair})
        return cross_validate({"the fit": self._fit}, scheme, Workers.read(where))["the fit"]

    def predict(
        self,
        releases: Any = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        log_prior: bool = False,
        prior_predictive: bool = False,
    ) -> xr.DataTree:
        """Return a copy of `idata` with expected and replicated data, for ArviZ or for planning.

        Parameters
        ----------
        releases : TagData, path or pandas.DataFrame, optional
            New releases, for an attrition or Brownie fit. By default, the data that were fitted.
        draws : int, optional
            So many evenly spaced draws from each chain. By default all, up to 20 million values.
            A fit that has one point, such as the maximum likelihood, has 500 replicates there.
        seed : int, optional
            By default, the fit's own.
        log_prior : bool
            Whether to add the group ``log_prior``, which ``arviz.psense_summary`` needs.
        prior_predictive : bool
            Whether to add the group ``prior_predictive``, which has a replicate of the data at each
            draw of the group ``prior``.

        Returns
        -------
        xarray.DataTree
            For the fitted data, the group ``posterior_predictive`` has a replicate of each observed
            variable, such as ``returns``, and ``expected_returns``. For new releases, the group
            ``predictions`` has both by event, period at liberty and fleet.
        """
        from tagbayes.studies.prediction import PredictOptions, predict

        groups = {"log_prior": log_prior, "prior_predictive": prior_predictive}
        options = PredictOptions.read({"draws": draws, "seed": seed} | groups)
        with working("Predicting"):
            return predict(self._fit, releases, options)

    def checks(self) -> "Checks":
        """Set the data beside what the fit and its priors predict, and find what drives M."""
        return self._checks

    def sensitivity(self, grid: Any = None, scenarios: Any = None, **more: Any) -> "Sensitivity":
        """Find how much M depends on each prior and setting; see `tagbayes.sensitivity`."""
        from tagbayes.studies.sensitivity import sensitivity

        return sensitivity(self._fit, grid, scenarios, **more)

    def retrospective(self, peels: int = 5, **where: Any) -> "Retrospective":
        """Refit an assessment without its last years; see `tagbayes.retrospective`."""
        from tagbayes.studies.stock.retrospective import retrospective

        return retrospective(self._fit, peels, **where)

    def jitter(self, starts: int = 10, **more: Any) -> "Jitter":
        """Search for other modes from random starts; see `tagbayes.jitter`."""
        from tagbayes.studies.jitter import jitter

        return jitter(self._fit, starts, **more)

    def profile(self, over: Any = None, **more: Any) -> "Profile":
        """Profile an assessment over M and its scale; see `tagbayes.profile`."""
        from tagbayes.studies.stock.profile import profile

        return profile(self._fit, over, **more)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the answer, warnings, plots, data, priors and diagnostics as one HTML page."""
        from tagbayes.reporting.report import write_report

        spare_inputs(self._fit.idata, path, "report")
        with working("Drawing the report"):
            write_report(path, self._fit)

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
            ``step``, the width of an age: a year for "ss3" and a quarter for "csv"; "mfcl" needs it
            or an ``assessment``. ``ages``, their number. ``first_age`` (years), at which the first
            begins, or else ``L1`` (cm), the length then: "mfcl" needs one, and the others start
            from 0. ``t0``, if the priors have none.
            ``season_months``, the declared length of a Stock Synthesis model's only season, which
            sets the unit of M and, unless there is a ``step``, the width of an age.
            ``programme``, for its own M. ``assessment``, a .frq file whose age classes and
            growth curve to use.
        """
        return export_of(self._fit, to, path, draws, ages)

    def M_at_age(self, **ages: Any) -> pd.DataFrame:
        """Return M per year by age, with 95% intervals and any doubts, as `export` does."""
        return M_at_age_of(self._fit, ages)

    @cached_property
    def _checks(self) -> "Checks":
        from tagbayes.studies.checks import Checks, check_fit

        if "checks" in self._fit.idata:
            return Checks.stored_in(self._fit.idata.children["checks"])
        with working("Checking the fit"):
            return check_fit(self._fit)

    def _errors_of_optimum(self) -> xr.Dataset:
        """Return the moves of one standard error along each axis, finding any not kept."""
        fit = self._fit
        kept = fit.idata.children.get("optimum_errors", ())
        if not all(name in kept for name in fit.description["reported"]):
            with warnings.catch_warnings(action="ignore"):  # the fit has given them already
                fit = self.model.fit("mle", start=fit, progress=False)
        return fit.idata["optimum_errors"].to_dataset()

    def _keep_checks(self) -> None:
        """Put the checks in the tree, if a saved fit would lack the code that they need."""
        model = vars(self).get("model")
        if model and model.needs_code() and "checks" not in self._fit.idata:
            with suppress(FitError):  # the fit must still be saved
                self._fit.idata["checks"] = self.checks().to_tree()

    def _refuse_other_model(self) -> None:
        """Refuse a model that was given with a saved fit, and is not the one that was fitted."""
        from tagbayes.studies.reopened import require_same_model

        require_same_model(self._fit)


def export_of(source: Any, to: str, path: Any, draws: int | None, ages: dict[str, Any]) -> str:
    """Return the text of an export of a fit or an `Ensemble`, and write it to any `path`."""
    from tagbayes.reporting.export import export_M

    return export_M(source, to, path, draws, ages)[0]


def M_at_age_of(source: Any, ages: dict[str, Any]) -> pd.DataFrame:
    """Return the table of M at age of a fit or an `Ensemble`."""
    from tagbayes.reporting.export import table_of_M

    return table_of_M(source, ages)


def plots_of_study(study: Any) -> Any:
    """Return the plots of the result of a study."""
    from tagbayes.reporting import diagnostic_plots, study_plots

    return (vars(study_plots) | vars(diagnostic_plots))[f"{type(study).__name__}Plots"](study)


def report_study(path: str | os.PathLike[str], study: Any, fit: Any, name: str = "") -> None:
    """Write the report of such a study, with any main fit and its name."""
    from tagbayes.reporting.findings import Findings
    from tagbayes.reporting.report import write_report

    with working("Drawing the report"):
        write_report(path, fit, Findings.of(study, name))

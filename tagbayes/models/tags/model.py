"""The public face that the attrition and Brownie models share."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.components.random_returns import FADE, GRADUAL_NOISE
from tagbayes.components.rates.design import RateDesign
from tagbayes.data.account import Account
from tagbayes.data.covariates import open_covariates
from tagbayes.data.faults import Fault, standing
from tagbayes.data.plausibility import stopping_faults
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.inference.options import FitOptions, Method
from tagbayes.models.base import AbstractModel
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.offers import Offers, Plot, reports
from tagbayes.models.recaptures import as_tags
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.levels import rare_regions
from tagbayes.models.tags.settings import ReturnsSettings
from tagbayes.models.tags.study import Study
from tagbayes.models.tags.summary import describe_study

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.inference.problem import Problem
    from tagbayes.models.tags.graph import Graph

_OF_ANGLERS = (
    Plot(
        "live_releases",
        "The rate at which fish are caught and let go.",
        reports("fishing_mortality"),
    ),
    Plot(
        "annual_rates",
        "The shares of the fish that survive a year, and that are harvested in it.",
        reports("annual_survival"),
    ),
    Plot(
        "reporting",
        "The share of recaptured tags that are reported.",
        lambda fit: any(fit.description["model"].get(key) for key in ("reporting", "rewards")),
    ),
)


class AbstractReturnsModel(AbstractModel):
    """A model of the number of tags returned from each release, period by period."""

    file_arguments = ("covariates",)

    offers = Offers(studies=(*Offers().studies, "scale", "change in M", "mixing", "M by programme"))
    offers = offers.plotting(*_OF_ANGLERS)

    data: TagData
    _study: Study

    def _set_up(
        self, given: Mapping[str, Any], schema: type[ReturnsSettings], study_class: type[Study]
    ) -> None:
        """Check a constructor's arguments, and keep them."""
        settings = schema.read({key: given[key] for key in schema.model_fields if key in given})
        tags, covariates = as_tags(given["data"]), given["covariates"]
        tags.require_dates("a model of mortality")
        prior_set = PriorSet(resolve_fits(given["priors"]))
        table = None if covariates is None else open_covariates(covariates)
        arguments = self._own(settings) | {"priors": prior_set.spec, "covariates": table}
        study = study_class(tags, settings, prior_set, table)
        vars(self).update(data=tags, _arguments=arguments, _study=study)

    def _own(self, settings: ReturnsSettings) -> dict[str, Any]:
        return settings.model_dump(include=set(self.argument_names()))

    @property
    def settings(self) -> ReturnsSettings:
        """The settings, with defaults filled in."""
        return self._study.settings

    def __repr__(self) -> str:
        s, name = self.settings, type(self).__name__
        return f"<{name}: M ~ {s.M}, F ~ {s.F}; {s.likelihood} likelihood; {self.data!r}>"

    def check(self, method: Method = "nuts") -> dict[str, Any]:
        """Check that a method can fit this model, and describe the data as the model sees them.

        Returns
        -------
        dict
            ``title``, ``overview``, ``account``, ``notes``, ``warnings`` and ``scored``, a
            fingerprint of the likelihood's cells; for maximum likelihood, also ``n_parameters``.
        """
        FitOptions.read({"method": method})
        self._check_fates()
        for rate, formula in self._study_for(method).formulas.items():
            if method == "mle" and formula.pooled:
                classes = f"{self._study.classes.dimension} * " if self._study.classes else ""
                raise InputError(
                    f"{rate} = {formula.text!r} has pooled terms (|, walk or smooth), which "
                    "maximum likelihood cannot fit. Use unpooled ones, as in "
                    f'"{classes}programme", or method = "nuts".'
                )
        cells = Cells(self._study_for(method))
        if not self._study.binned.returns[:, self.settings.mixing :].any():
            raise InputError(
                f"{self.data.source} has {self.data.n_returned:,.0f} returns, and none that is "
                f"dated to the {self.settings.step}, after mixing = {self.settings.mixing} and "
                f"within horizon = {self.settings.horizon}, so there is nothing to fit. Check the "
                "recapture dates, or shorten mixing."
            )
        return describe_study(cells, self.assignments(method), method == "mle")

    def _check_fates(self) -> None:
        study = self._study
        if len(study.fates) > 1 and "fate" not in self.data.returns and self.data.n_returned:
            raise InputError(
                f"{study.outlets.rates[1]} has a formula, but no return in {self.data.source} was "
                'let go. Name the column with columns = { fate = "..." }, or remove the formula.'
            )
        if self.settings.likelihood == "multinomial" and not study.outlets.final.all():
            raise InputError(
                "Fish that are let go with their tags on can come back more than once, which the "
                'multinomial does not allow. Use likelihood = "event" or "negative-binomial".'
            )

    def faults(self) -> list[Fault]:
        """Return the faults in the data that would bias M, and so stop a fit until settled."""
        study = self._study
        by_length = bool(study.curve or study.deaths_by_length)
        return stopping_faults(study.tags, by_length) + standing(rare_regions(study), study.tags)

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self._study_for(method).binned.account

    def describe(self) -> dict[str, Any]:
        """Return the model's arguments as plain data, with their defaults filled in."""
        return super().describe() | self._own(self.settings)

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> TagData:
        """Simulate new returns from the same releases.

        Fish mix at once, unless ``mixing_excess`` is given. They are followed to the horizon, and
        vary by event and cell as the likelihood supposes. Fractions of fish are rounded at random.

        Parameters
        ----------
        parameters : mapping, optional
            True values by name, written as fixed priors are: ``{"M": [2.0, 1.1], "F": {"A": 0.2,
            "B": 0.5}, "reporting": 0.6}``. Whatever has a formula may also be an array over its
            dimensions. Anything left out is drawn from its prior.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        TagData
            Marked as simulated, with the values used in ``truth``.
        """
        from tagbayes.models.tags.simulation import simulate_returns

        return simulate_returns(self._study, self._graph_class(), dict(parameters or {}), seed)

    def forecast(self, releases: Any, method: Method, fitted: Any) -> Any:
        """Return the equations for new releases, given the PyMC model that a method `fitted`."""
        from tagbayes.models.tags.prediction import Forecast

        priors, new = self.assignments(method), as_tags(releases)
        study = self._study_for(method)
        return Forecast(study, self._graph_class(), fitted, priors, method == "mle", new)

    def assignments(self, method: Method = "nuts") -> dict[str, Assignment]:
        """Return the priors as a method treats them."""
        unused = (*FADE, *GRADUAL_NOISE) if method == "mle" else ()
        return {n: each for n, each in super().assignments(method).items() if n not in unused}

    def estimated(self) -> list[str]:
        """Name the true values that a simulation should take from a fit, not from their priors."""
        fades = self.data.n_returned and self.settings.mixing_fade  # or else fish mix at once
        own = [*self._study.formulas, *["reporting"] * bool(self._study.rewards)]
        own += (*FADE, *GRADUAL_NOISE) if fades else ()
        return list(dict.fromkeys([*super().estimated(), *own]))

    def release_columns(self) -> list[str]:
        """Name the columns of the releases whose levels the likelihood keeps apart."""
        return self._study.release_columns

    def design_of_M(self) -> RateDesign:
        """Return the layout of M's formula."""
        return self._study.rates["M"]

    def _priors(self) -> dict[str, Assignment]:
        return self._study.assignments

    def _study_for(self, method: Method) -> Study:
        return self._study_by_mle if method == "mle" else self._study

    @cached_property
    def _study_by_mle(self) -> Study:
        s, study = self.settings, self._study
        # The papers' AIC compares mixing periods, so their form scores those periods too.
        scores_mixing = s.mixing_by == "group" and s.likelihood == "multinomial" and s.mixing > 0
        priors = study.priors
        if s.reporting and study.pooled_reporting:  # programmes cannot be pooled
            priors = PriorSet(priors.spec | {"reporting_programme_sd": 0})
        if scores_mixing or priors is not study.priors:
            study = type(study)(self.data, s, priors, study.table_given, scores_mixing)
        return study.mixed_at_once()

    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""
        from tagbayes.models.tags.problem import pose_problem

        cells = Cells(self._study_for(method))
        graph = self._graph_class()(cells, variables)
        return pose_problem(cells, graph)

    @abstractmethod
    def _graph_class(self) -> "type[Graph]":
        """Return the class that holds the model's equations."""

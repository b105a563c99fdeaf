"""The tag model's public face, of which `Attrition`, `Brownie` and `Movement` are presets."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.random_returns import FADE, GRADUAL_NOISE
from tagbayes.components.rates.design import RateDesign
from tagbayes.data.account import Account
from tagbayes.data.covariates import open_covariates
from tagbayes.data.faults import Fault, standing
from tagbayes.data.plausibility import stopping_faults
from tagbayes.data.tags import TagData
from tagbayes.errors import MissingPriorError, unknown
from tagbayes.inference.options import FitOptions, Method
from tagbayes.models.base import AbstractModel, as_mle_takes
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.offers import Offers, Plot, reports
from tagbayes.models.recaptures import as_tags
from tagbayes.models.tags.layout.cells import count_cells
from tagbayes.models.tags.layout.plan import Plan, make_plan, plan_for_mle
from tagbayes.models.tags.layout.recovery_types import RATES
from tagbayes.models.tags.review.levels import rare_regions
from tagbayes.models.tags.review.refusals import refuse_unfittable
from tagbayes.models.tags.review.summary import describe_plan
from tagbayes.models.tags.settings import TagSettings
from tagbayes.models.tags.signature import documented, signature_of

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.inference.problem import Problem

_BY_METHOD = ("M", *RATES.values(), "recapture_growth")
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


class TagModel(AbstractModel):
    """A model of the number of tags returned from each release, period by period.

    A preset names the `arguments` that it takes from its `_schema`. One that lacks only a prior
    can be made, since a joint model may supply it, and raises `MissingPriorError` when it is used.
    """

    file_arguments = ("covariates",)

    offers = Offers(studies=(*Offers().studies, "scale", "change in M", "mixing", "M by programme"))
    offers = offers.plotting(*_OF_ANGLERS)

    _schema: ClassVar[type[TagSettings]] = TagSettings
    _names: ClassVar[Sequence[str]] = tuple(TagSettings.model_fields)

    data: TagData
    _given: TagSettings
    _stages: Plan

    def __init_subclass__(cls, arguments: Sequence[str] = ()) -> None:
        super().__init_subclass__()
        if not arguments:
            return

        def __init__(self: TagModel, data: TagData | pd.DataFrame, **given: Any) -> None:
            TagModel.__init__(self, data, **given)

        __init__.__qualname__ = f"{cls.__qualname__}.__init__"
        vars(__init__)["__signature__"] = signature_of(cls._schema, arguments)
        cls.__init__, cls._names = __init__, arguments  # type: ignore[method-assign]
        cls.__doc__ = documented(cls.__doc__ or "", cls._schema, arguments)

    def __init__(self, data: TagData | pd.DataFrame, **given: Any) -> None:
        for name in given:
            if name not in self._names:
                raise unknown("key", name, self._names)
        priors, covariates = given.pop("priors", None), given.pop("covariates", None)
        settings, tags = self._schema.read(given), as_tags(data)
        tags.require_dates("a model of mortality")
        table = None if covariates is None else open_covariates(covariates)
        stages = make_plan(tags, settings.changed(priors=resolve_fits(priors), covariates=table))
        settings = settings.changed(priors=stages.settings.priors, covariates=table)
        arguments = self._own(settings) | {"priors": stages.settings.priors, "covariates": table}
        vars(self).update(data=tags, _arguments=arguments, _given=settings, _stages=stages)

    def _own(self, settings: TagSettings) -> dict[str, Any]:
        return settings.model_dump(include=set(self._names))

    @property
    def settings(self) -> TagSettings:
        """The settings, with defaults filled in."""
        return self._stages.settings

    def __repr__(self) -> str:
        s, name = self.settings, type(self).__name__
        return f"<{name}: M ~ {s.M}, F ~ {s.F}; {s.likelihood} likelihood; {self.data!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Some defaults depend on the method, which a worker learns only later.
        restore, (data, described), state = super().__reduce__()
        unstated = {name: None for name, value in self._arguments.items() if value is None}
        return restore, (data, described | unstated), state

    def settings_for(self, method: Method) -> dict[str, Any]:
        """Return the formulas and growth of maximum likelihood, where those are not the usual."""
        if method != "mle":
            return {}
        plain, usual = self._plan_for_mle.settings, self.settings
        return {n: getattr(plain, n) for n in _BY_METHOD if getattr(plain, n) != getattr(usual, n)}

    def replace(self, **changes: Any) -> Self:
        """Return a model with some arguments changed, `data` among them.

        Priors given by name go on top of the present ones, and None removes one. Priors that
        name a library set start afresh.
        """
        # Simulated fish have no recapture lengths, and grew as the real ones did.
        truth, growth = getattr(changes.get("data"), "truth", None), self.settings.recapture_growth
        if truth is not None and growth:
            changes = {"recapture_growth": growth} | changes
        return super().replace(**changes)

    def check(self, method: Method = "nuts") -> dict[str, Any]:
        """Check that a method can fit this model, and describe the data as the model sees them.

        Returns
        -------
        dict
            ``title``, ``overview``, ``account``, ``notes``, ``warnings`` and ``scored``, a
            fingerprint of the likelihood's cells; for maximum likelihood, also ``n_parameters``.
        """
        FitOptions.read({"method": method})
        plan, flat = self._plan(method), method == "mle"
        refuse_unfittable(plan, flat)
        return describe_plan(plan, count_cells(plan), self.assignments(method), flat)

    def faults(self) -> list[Fault]:
        """Return the faults in the data that would bias M, and so stop a fit until settled."""
        plan = self._stages
        by_length = bool(plan.formulas.curve or plan.layout.deaths_by_length)
        return stopping_faults(plan.tags, by_length) + standing(rare_regions(plan), plan.tags)

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self._plan(method).layout.binned.account

    def describe(self) -> dict[str, Any]:
        """Return the model's arguments as plain data, with their defaults filled in."""
        return super().describe() | self._own(self.settings)

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> TagData:
        """Simulate new returns from the same releases.

        Fish mix at once, unless ``mixing_excess`` is given. They have no other trouble either, such
        as a loss of tags, unless you or the library name it. They are followed to the horizon, and
        vary by event and cell as the likelihood supposes. Fractions of fish are rounded at random.

        Parameters
        ----------
        parameters : mapping, optional
            True values by name, written as fixed priors are: ``{"M": [2.0, 1.1], "F": {"A": 0.2,
            "B": 0.5}, "reporting": 0.6}``. Whatever has a formula may also be an array over its
            dimensions. A rate that is given by class is the same throughout each, and an F that is
            given does not drift. Anything left out is drawn from its prior.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        TagData
            Marked as simulated, with the values used in ``truth``.
        """
        from tagbayes.models.tags.simulate import simulate_returns

        return simulate_returns(self._plan(), dict(parameters or {}), seed)

    def forecast(self, releases: Any, method: Method, fitted: Any) -> Any:
        """Return the equations for new releases, given the PyMC model that a method `fitted`."""
        from tagbayes.models.tags.predict import Forecast

        priors, new = self.assignments(method), as_tags(releases)
        return Forecast(self._plan(method), fitted, priors, method == "mle", new)

    def assignments(self, method: Method = "nuts") -> dict[str, Assignment]:
        """Return the priors as a method treats them."""
        if method != "mle":
            return self._priors()
        given, unused = self._plan(method).priors.assignments, (*FADE, *GRADUAL_NOISE)
        used = {name: each for name, each in given.items() if name not in unused}
        return as_mle_takes(used, [name for name in used if QUANTITIES[name].held])

    def estimated(self) -> list[str]:
        """Name the true values that a simulation should take from a fit, not from their priors."""
        formulas = self._stages.formulas
        own = list(formulas.by_rate)
        if formulas.rewards:
            own.append("reporting")
        if self.data.n_returned and self.settings.mixing_fade:  # or else fish mix at once
            own += [*FADE, *GRADUAL_NOISE]
        if self.data.n_returned:
            own += ["small_fish_mortality", "catchability_cv"]
        return list(dict.fromkeys([*super().estimated(), *own]))

    def release_columns(self) -> list[str]:
        """Name the columns of the releases whose levels the likelihood keeps apart."""
        return self._stages.formulas.release_columns

    def design_of_M(self) -> RateDesign:
        """Return the layout of M's formula."""
        return self._stages.rates["M"]

    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""
        from tagbayes.models.tags.problem import pose_problem

        return pose_problem(self._plan(method), variables)

    def _priors(self) -> dict[str, Assignment]:
        return dict(self._plan().priors.assignments)

    def _plan(self, method: Method = "nuts") -> Plan:
        """Return the stages as a method fits them, which needs every prior."""
        plan = self._plan_for_mle if method == "mle" else self._stages
        if plan.priors.missing:
            raise MissingPriorError(plan.priors.missing)
        return plan

    @cached_property
    def _plan_for_mle(self) -> Plan:
        return plan_for_mle(self.data, self._given)

"""What the small models share: those that fit one table, with weak priors of their own."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import partial
from hashlib import sha256
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from tagbayes.components.priors.by_level import Levels
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.data.account import Account
from tagbayes.data.plausibility import review_tags
from tagbayes.data.records import Records
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located
from tagbayes.inference.options import FitOptions, Method
from tagbayes.models.base import AbstractModel, Data
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.prior_review import other_species

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.inference.problem import Layout, Problem

NO_LEVELS = Levels({}, {})
_BANDS = 8


def bands(values: Any) -> pd.Categorical:
    """Sort numbers into a few bands of about equal size, named by their ranges."""
    band = np.searchsorted(np.unique(np.quantile(values, np.arange(1, _BANDS) / _BANDS)), values)
    band = np.unique(band, return_inverse=True)[1]
    ends = pd.Series(np.asarray(values)).groupby(band).agg(["min", "max"]).to_numpy()
    names = [f"{low:.4g} to {high:.4g}" if low < high else f"{low:.4g}" for low, high in ends]
    return pd.Categorical(np.array(names)[band], list(dict.fromkeys(names)))


def fingerprint(arrays: Iterable[Any]) -> str:
    """Return a digest of the observations that a likelihood scores."""
    digest = sha256()
    for array in arrays:
        digest.update((np.round(np.asarray(array, dtype=np.float64), 6) + 0.0).tobytes())
    return digest.hexdigest()


class AbstractExperiment(AbstractModel):
    """A model of one table, whose rows are independent given its parameters."""

    #: The heading of its summary.
    title: ClassVar[str]
    #: Its own priors, for the names that the user leaves out.
    defaults: ClassVar[Mapping[str, Any]] = {}

    data: TagData | Records
    _assigned: dict[str, Assignment]

    def _keep(self, data: Data, arguments: dict[str, Any], names: list[str], **more: Any) -> None:
        """Keep a constructor's arguments, and match the priors called `names`."""
        priors = PriorSet(resolve_fits(arguments["priors"]), self.defaults)
        assigned = {
            name: priors.single_M(NO_LEVELS) if name == "M" else priors.assign(name, NO_LEVELS)
            for name in names
        }
        arguments = arguments | {"priors": priors.spec}
        vars(self).update(data=data, _arguments=arguments, _assigned=assigned, **more)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.data!r}>"

    def check(self, method: Method = "nuts") -> dict[str, Any]:
        """Check that a method can fit this model, and describe the data as the model sees them."""
        FitOptions.read({"method": method})
        facts = self._facts(method)
        scored = {"data": facts["overview"]["Data"], "cells": fingerprint(facts.pop("observed"))}
        for name, prior in self.given_priors().items():
            own = isinstance(prior, Mapping) and prior.get("fitted_to") == scored["cells"]
            if own and name in self._assigned and not self._assigned[name].fixed:
                raise InputError(
                    f"the prior on {name} is a fit of these very observations, so they would count "
                    "twice. Remove that prior."
                )
        data = self.data
        doubts = list(data.warnings)
        if isinstance(data, TagData):
            priors, used = PriorSet(self._arguments["priors"]), list(self._assigned)
            doubts = review_tags(data, mortality=False) + other_species(data, priors, used)
        simulated = " of SIMULATED data" * self.data.simulated
        return facts | {
            "title": f"{self.title}{simulated}",
            "reading": {**getattr(data, "reading", {}), **facts.get("reading", {})},
            "account": self.account(method).lines(),
            "notes": [*self.data.notes, *facts.get("notes", [])],
            "warnings": list(dict.fromkeys([*doubts, *facts.get("warnings", [])])),
            "scored": facts.get("scored", {}) | scored,
            "M_varies_with": [],
            "unit": "row",
        }

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> Any:
        """Simulate new observations of the same fish.

        Parameters
        ----------
        parameters : mapping, optional
            True values by name. Anything left out is drawn from its prior, which is wide.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        TagData or Records
            Marked as simulated, with the values used in ``truth``.
        """
        from tagbayes.components.priors.variables import Variables
        from tagbayes.models.truth import draw_truth, refuse_unused

        with located("simulate"):
            model = self.replace(priors=dict(parameters or {}))
            refuse_unused(parameters or (), model._assigned)
        variables = Variables(model.assignments())
        graph = model.observe(variables, "nuts").model
        rng = np.random.default_rng(seed)
        (drawn, *_), truth = draw_truth(graph, variables, graph.observed_RVs, graph.coords, rng)
        return model._simulated(drawn.ravel(), truth)

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self.data.account

    def observations(self) -> dict[str, Any]:
        """Return the data that its likelihood scores, by what is scored."""
        return {f"{self.kind.replace('-', ' ')} data": self.data}

    def external(self) -> list[str]:
        """Name the quantities that were measured elsewhere: none, as it estimates them all."""
        return []

    def estimated(self) -> list[str]:
        """Name the true values that a simulation should take from a fit, not from their priors."""
        return list(self._assigned)

    def true_value(self, estimates: Any) -> float:
        """Turn a fit's labelled estimates of one quantity into a value for `simulate`."""
        return float(estimates.mean())

    def _priors(self) -> dict[str, Assignment]:
        return self._assigned

    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""
        import xarray as xr

        from tagbayes.inference.problem import Problem

        with variables.model as model:
            self._graph(variables)
        facts = self.check(method)
        if method == "mle":
            facts["n_parameters"] = sum(int(np.prod(v.type.shape)) for v in model.free_RVs)
        constants = xr.Dataset(coords={d: list(labels) for d, labels in model.coords.items()})
        review = partial(self._review, model, variables)
        return Problem(
            model, variables.reported, constants, facts, review, variables.sources, self._cells
        )

    def _review(self, model: Any, variables: "Variables", evaluate: Any) -> list[str]:
        """Return warnings, given a function that evaluates a variable at the fit's centre."""
        return []

    @abstractmethod
    def _facts(self, method: Method) -> dict[str, Any]:
        """Return ``overview``, the ``observed`` arrays, and any ``notes`` and ``warnings``."""

    @abstractmethod
    def _cells(self) -> "dict[str, Layout]":
        """Describe the rows of each observed variable."""

    @abstractmethod
    def _graph(self, variables: "Variables") -> None:
        """Add the variables and the likelihood to the PyMC model that is being built."""

    @abstractmethod
    def _simulated(self, drawn: Any, truth: Any) -> Any:
        """Return the data with draws of the first observed variable in place of what was seen."""

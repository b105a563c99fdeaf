"""A PyMC model that a user has edited or written, as a model that tagbayes can fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from tagbayes.components.fragment import Fragment, density_digest, observed_value
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.design import RateDesign
from tagbayes.data.account import Account
from tagbayes.data.faults import Fault
from tagbayes.data.parts import JointData
from tagbayes.errors import InputError, MissingCodeError, listing, unknown
from tagbayes.inference.options import Method
from tagbayes.inference.problem import Layout, Problem
from tagbayes.models.additions import described, held_error, with_additions
from tagbayes.models.base import AbstractModel, Built
from tagbayes.models.experiment import fingerprint
from tagbayes.models.offers import CHECKS, MORTALITY, Offers
from tagbayes.models.registry import model_class
from tagbayes.models.saved import rebuild

_STUDIES_KEPT = ("prior draws", "mixing", "M by programme", "stock")


def from_pymc(model: Any, report: Sequence[str] | None = None) -> "PyMCModel":
    """Take a PyMC model back, to fit, check, compare, save and report like any other.

    Parameters
    ----------
    model : pymc.Model
        What a model's `build` returned, with anything added to it or changed by ``pm.do``; or a
        model of your own.
    report : sequence of str, optional
        The variables to list in the estimates. By default, those of the model that was built, and
        the parameters and deterministics that you added.

    Returns
    -------
    model
        If variables were only added, its `replace` takes the arguments of the model that was
        built, and adds them again.
    """
    if not isinstance(model, pm.Model):
        raise InputError(f"from_pymc takes a pymc.Model, such as build() returns, not {model!r}.")
    if not model.observed_RVs:
        raise InputError("This PyMC model has no observed variable, so there is nothing to fit.")
    names = [report] if isinstance(report, str) else report
    for name in names or ():
        if name not in model.named_vars or model[name] in model.observed_RVs:
            unobserved = (n for n, v in model.named_vars.items() if v not in model.observed_RVs)
            raise unknown("variable to report:", name, unobserved)
    tags = (getattr(variable.tag, "built", None) for variable in model.observed_RVs)
    built: Built | None = next(filter(None, tags), None)
    if built:
        built.model.require_one_fit()
    if built and built.graph is model:
        edits = _Edits.of(model, built.names)
    else:  # a copy, in which anything may have been replaced
        edits = _Edits(Fragment.of(model).frozen(), {}, whole=True)
    return PyMCModel(built.model if built else None, edits, list(names) if names else None)


@dataclass(frozen=True, eq=False)
class _Edits:
    """A user's variables, and the places in them of the built model's, by name.

    If they are `whole`, they are all of the model.
    """

    fragment: Fragment
    places: Mapping[str, Any]
    whole: bool = False

    @classmethod
    def of(cls, model: Any, built: Sequence[str]) -> Self:
        added = Fragment.of(model, without=built)
        used = {d for member in added.members.values() for d in member.dims or ()}
        added = replace(added, coords={d: own for d, own in added.coords.items() if d in used})
        places = {each: each.type() for each in added.uses([model[name] for name in built])}
        return cls(
            added.copy(places).frozen(), {each.name: place for each, place in places.items()}
        )

    def added_to(self, variables: Variables) -> Fragment:
        """Put a copy of the user's variables in a model, joined to its own."""
        values = {}
        for name, place in self.places.items():
            given, value = variables.assignments.get(name), variables.model.named_vars.get(name)
            if value is None and given and given.fixed:
                value = pt.constant(given.medians)
            if value is None or value.type.shape != place.type.shape:
                raise InputError(
                    f"your PyMC code uses {name}, which this change removes or reshapes. Build "
                    "the changed model, and edit that."
                )
            if variables.flat and given and given.priors[0].source.startswith("held"):
                raise held_error(name)
            values[place] = value
        fragment = self.fragment.copy(values)
        fragment.add_to(variables.model, {}, {})
        return fragment


class PyMCModel(AbstractModel):
    """What `from_pymc` returns. Its `origin` is the model that was built, if there was one."""

    kind = "pymc"
    offers = Offers(studies=("prior draws",), plots=(MORTALITY, *CHECKS))

    origin: AbstractModel | None
    _edits: _Edits | None
    _report: list[str] | None

    def __init__(
        self, origin: AbstractModel | None, edits: _Edits | None, report: list[str] | None
    ) -> None:
        offers = self._offers_given(origin.offers if origin else None)
        vars(self).update(
            origin=origin,
            data=origin.data if origin else JointData({}),
            offers=offers,
            default_method=next(iter(offers.methods)),
            _arguments=origin._arguments if origin else {"priors": {}},
            _edits=edits,
            _report=report,
        )

    @classmethod
    def _offers_given(cls, origin: Offers | None) -> Offers:
        if origin is None:
            return cls.offers
        return replace(origin, studies=tuple(s for s in origin.studies if s in _STUDIES_KEPT))

    @classmethod
    def offers_of(cls, described: Mapping[str, Any]) -> Offers:
        """Return what the model behind a description offers."""
        origin = described["origin"]
        return cls._offers_given(origin and model_class(origin["kind"]).offers_of(described))

    def __getattr__(self, name: str) -> Any:
        # Its plots ask it what they would ask the model that was built.
        if name.startswith("__") or not vars(self).get("origin"):
            raise AttributeError(name)
        return getattr(self.origin, name)

    def __repr__(self) -> str:
        return f"<PyMC model, edited from {self.origin!r}>" if self.origin else "<PyMC model>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.origin, self._edits, self._report)

    def fingerprint(self) -> Any:
        """Return all that tells this model from another, for the names of checkpoints."""
        return [self.origin, self._report, self._density_digest]

    @cached_property
    def _density_digest(self) -> str:
        return density_digest(self.build())

    def needs_code(self) -> bool:
        """Tell whether it rests on a user's code, which a saved fit does not hold."""
        return True

    def can_be_a_part(self) -> bool:
        """Tell whether it can be built again with other priors, as a joint model's parts are."""
        return not (self.origin is None or (self._edits and self._edits.whole))

    def record(self) -> dict[str, Any]:
        """Return all that a fit keeps of its model. The built model's defaults go in its own."""
        return super().record() | {"defaulted": []}

    def describe(self) -> dict[str, Any]:
        """Return the arguments of the model that was built, as plain data."""
        origin = self.origin.record() if self.origin else None
        return (origin.pop("model") if origin else {"priors": {}}) | {
            "origin": origin,
            "report": self._report,
        }

    @classmethod
    def restore(cls, data: Any, described: Mapping[str, Any]) -> Self:
        """Make a model from what `describe` returned. It cannot be built without its edits."""
        own = {key: value for key, value in described.items() if key not in ("origin", "report")}
        origin = described["origin"] and rebuild(data, described["origin"] | {"model": own})
        return cls(origin, None, described["report"])

    def argument_names(self) -> list[str]:  # type: ignore[override]
        """Return the names of the arguments of the model that was built."""
        return self.origin.argument_names() if self.origin else ["priors"]

    def replace(self, **changes: Any) -> Self:
        """Return the built model with some arguments changed, and the same variables added."""
        if self.origin is None or not self.can_be_a_part():
            raise InputError(
                "tagbayes cannot change a PyMC model that is a copy, as from pm.do, or is all your "
                "own. Make the changed model in PyMC, and give it to from_pymc."
            )
        return type(self)(self.origin.replace(**changes), self._edits, self._report)

    def settings_for(self, method: Method) -> dict[str, Any]:
        """Return those of the model that was built, if it can be built again."""
        return self.origin.settings_for(method) if self.origin and self.can_be_a_part() else {}

    def check(self, method: Method | None = None) -> dict[str, Any]:
        """Check that a method can fit this model, and describe the data as the model sees them."""
        return self.problem(method or self.default_method).facts

    def faults(self) -> list[Fault]:
        """Return the faults in the data that would bias M, and so stop a fit until settled."""
        return self.origin.faults() if self.origin else []

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self.origin.account(method) if self.origin else self.data.account

    def accounts(self, method: Method) -> dict[str, Account]:
        """Return the account of each part's fish."""
        return self.origin.accounts(method) if self.origin else {}

    def observations(self) -> dict[str, Any]:
        """Return the data that its likelihood scores, by what is scored."""
        return self.origin.observations() if self.origin else {}

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> Any:
        """Refuse, since tagbayes does not know the form of the user's data."""
        raise InputError(
            "An edited PyMC model does not simulate. Use pm.sample_prior_predictive on it, or "
            "predict() on its fit."
        )

    def assignments(self, method: Method = "nuts") -> dict[str, Assignment]:
        """Return the priors of the built model that still count."""
        given = self.origin.assignments(method) if self.origin else {}
        return {name: each for name, each in given.items() if name not in self._replaced}

    def prior_names(self, method: Method) -> set[str]:
        """Name the priors that would change this model."""
        return self.origin.prior_names(method) if self.origin else set()

    def external(self) -> list[str]:
        """Name the quantities that were measured elsewhere, such as reporting, loss and growth."""
        return [n for n in self.origin.external() if n not in self._replaced] if self.origin else []

    def design_of_M(self) -> RateDesign | None:
        """Return the layout of M's formula, if M still follows it."""
        return self.origin.design_of_M() if self.origin and "M" not in self._replaced else None

    def _priors(self) -> dict[str, Assignment]:
        return self.assignments()

    @cached_property
    def _replaced(self) -> set[str]:
        """The priors whose variables no longer reach the likelihood."""
        if not (self.origin and self._edits and self._edits.whole):
            return set()
        scored = self._edits.fragment.named("observed", "potential").values()
        reached = {variable.name for variable in ancestors(list(scored))}
        free = self._edits.fragment.named("free").keys() & reached
        sources = self._original.sources
        return set(sources.values()) - {source for name, source in sources.items() if name in free}

    @cached_property
    def _original(self) -> Problem:
        assert self.origin
        return self.origin.observe(Variables(self.origin.assignments()), self.default_method)

    def observe(self, variables: Variables, method: Method) -> Problem:
        """Add the parameters and the likelihoods to ``variables.model``, and describe them."""
        if self._edits is None:
            raise MissingCodeError(
                "A saved fit does not hold its PyMC model. Make that again, and give it back "
                "with tagbayes.load(path, model=tagbayes.from_pymc(...))."
            )
        if self._edits.whole:
            if variables.flat:
                raise InputError(
                    "Maximum likelihood cannot leave out the priors of a PyMC model that is a "
                    'copy, or is all your own. Use method = "nuts" or "laplace".'
                )
            problem, added = self._of_whole(self._edits.added_to(variables), variables.model)
        else:
            assert self.origin
            problem = self.origin.observe(variables, method)
            added = self._edits.added_to(variables)
        problem = with_additions(problem, added, variables.flat)
        variables.model.check_bounds = True
        ranges = {name: problem.reported.get(name, "real") for name in self._report or ()}
        if lost := [name for name in ranges if name not in variables.model.named_vars]:
            raise InputError(f"this model has no {listing(lost)} to report. Remove it from report.")
        reported = ranges or problem.reported
        variables.reported.update(reported)
        facts = dict(problem.facts)
        if self.origin:
            facts["title"] += ", edited in PyMC"
            made = listing(added.members) or "nothing"
            facts["overview"] = facts["overview"] | {"Added": f"{made}, with {described(added)}"}
        facts["replaced"] = sorted(self._replaced)
        if "M" not in reported or "M" in self._replaced:
            facts["M_varies_with"] = []
        parts, own = dict(problem.parts), list(added.named("observed"))
        if built := [v.name for v in variables.model.observed_RVs if v.name not in own]:
            parts = parts or {"the built model": built}
            parts |= {"your additions": own} if own else {}
        return replace(problem, reported=reported, facts=facts, parts=parts)

    def _of_whole(self, fragment: Fragment, model: Any) -> tuple[Problem, Fragment]:
        """Return what still holds of the built model's problem, and the variables that are new."""
        constants = xr.Dataset(coords={d: list(labels) for d, labels in fragment.coords.items()})
        if self.origin is None:
            facts: dict[str, Any] = {"title": "PyMC model", "scored": {}, "M_varies_with": []}
            facts |= {"overview": {"Data": described(fragment)}, "account": [], "reading": {}}
            return Problem(model, {}, constants, facts | {"notes": [], "warnings": []}), fragment
        original, named = self._original, model.named_vars
        was = Fragment.of(original.model)
        kept = {
            name: variable
            for name, variable in original.model.named_vars.items()
            if name in named and named[name].ndim == variable.ndim
        }
        # A variable that pm.do or pm.observe made random in another way counts as new.
        known = [
            name
            for name in kept
            if fragment.members[name].role in (was.members[name].role, "deterministic", "data")
        ]
        there = partial(_in_copy, {old: named[name] for name, old in kept.items()})
        facts = dict(original.facts)
        seen = {
            name: observed_value(model, named[name])
            for name in was.named("observed")
            if name in known
        }
        if fingerprint(seen.values()) != fingerprint(
            was.members[n].observed for n in was.named("observed")
        ):
            facts["scored"] = facts["scored"] | {"cells": fingerprint(seen.values())}
        facts["notes"] = [
            "The model was changed in PyMC, so the formulas, notes and warnings here describe it "
            "as it was built.",
            *facts["notes"],
        ]
        free = fragment.named("free")
        intact = all(variable.name in kept for variable in original.model.free_RVs)

        def reviewed(hook: Any, evaluate: Any) -> list[str]:
            return list(hook(lambda value: evaluate(there(value)))) if intact else []

        def cells() -> dict[str, Layout]:
            return {
                name: replace(own, mean=there(own.mean), typical=there(own.typical))
                for name, own in original.cells().items()
                if name in seen
            }

        problem = replace(
            original,
            model=model,
            reported={name: own for name, own in original.reported.items() if name in known},
            constants=original.constants.assign_coords(constants.coords),
            facts=facts,
            sources={name: own for name, own in original.sources.items() if name in free},
            review=partial(reviewed, original.review),
            faults=partial(reviewed, original.faults),
            cells=cells,
            later=lambda first: there(original.later(first)),
            fitted=[name for name in original.fitted if name in kept],
            kept=[name for name in original.kept if name in known],
            parts={n: own for n, own in original.parts.items() if set(own) <= set(seen)},
            widen=original.widen and original.widen.moved(there),
        )
        new = {name: each for name, each in fragment.members.items() if name not in known}
        return problem, replace(fragment, members=new)


def _in_copy(copies: Mapping[Any, Any], value: Any) -> Any:
    """Return what a value that is computed from a model's named variables is in a copy of it."""
    if isinstance(value, tuple):
        return tuple(_in_copy(copies, each) for each in value)
    if not isinstance(value, pt.TensorVariable):
        return value
    direct = set(ancestors([value], blockers=list(copies)))
    replacing = {old: old.type.filter_variable(new) for old, new in copies.items() if old in direct}
    return replacing[value] if value in replacing else graph_replace(value, replacing, strict=False)

"""The joint model's public face."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.priors.prior_set import Assignment, PriorsSpec
from tagbayes.data.account import Account
from tagbayes.data.faults import Fault
from tagbayes.data.parts import JointData
from tagbayes.errors import InputError, MissingCodeError, listing, located, unknown
from tagbayes.inference.options import FitOptions, Method
from tagbayes.models.base import AbstractModel
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.joint.same_fish import refuse_repeats
from tagbayes.models.joint.sharing import (
    Sharing,
    overlaid,
    plan_sharing,
    read_priors,
    read_share,
    split_prefix,
)
from tagbayes.models.joint.summary import describe_joint, in_common
from tagbayes.models.offers import CHANGES, CHECKS, MORTALITY, Offers
from tagbayes.models.prior_record import list_priors
from tagbayes.models.registry import model_class
from tagbayes.models.saved import rebuild

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.components.rates.design import RateDesign
    from tagbayes.inference.problem import Problem
    from tagbayes.models.joint.graph import Part

type Function = Callable[[Any], object]

_OWN_ARGUMENTS = ("share", "priors")


class Joint(AbstractModel):
    """Several models and likelihoods that share some parameters, fitted together.

    Each shared parameter is made once, under one prior, and keeps its name. Every other variable
    takes its part's name as a prefix, as in ``tags_F``.

    Parameters
    ----------
    **parts : model or function
        Any of tagbayes's models; or a function that takes the shared `Parameters` and adds PyMC
        likelihoods. A model need not have priors for what another part estimates.
    share : sequence of str
        The parameters that are the same in every part that has them, such as "M", "Linf", "K" or
        "reporting". "growth" stands for all of the growth curve's, and "shedding" for both of its
        own. It must be given if there are several parts, even as an empty list.
    priors : str or mapping, optional
        Priors for every part. A library set serves those that name none, and priors given by name
        replace theirs. One with a prefix, such as ``tags_reporting``, is for that part alone.

    Examples
    --------
    >>> import pymc as pm
    >>> def caged(parameters):
    ...     pm.Binomial("alive", n=200, p=pm.math.exp(-parameters["M"]), observed=150)
    >>> fit = Joint(cages=caged, share=["M"]).fit("mle", progress=False)
    >>> fit.params.round(3).to_dict()
    {'M': 0.288}
    """

    kind = "joint"
    offers = Offers(studies=("prior draws",), plots=(MORTALITY, CHANGES, *CHECKS))

    data: JointData
    #: The parts, as they were given.
    parts: dict[str, AbstractModel | Function]
    _sharing: Sharing

    def __init__(
        self,
        *,
        share: Sequence[str] | None = None,
        priors: PriorsSpec = None,
        **parts: AbstractModel | Function,
    ) -> None:
        self._set_up(parts, share, priors, {})

    def _set_up(self, parts: dict[str, Any], share: Any, priors: Any, stand_ins: Any) -> None:
        _check_parts(parts)
        refuse_repeats(parts)
        models = {name: part for name, part in parts.items() if isinstance(part, AbstractModel)}
        for name, model in models.items():
            with located(name):
                model.require_one_fit()
        spec = read_priors(priors, models)
        if share is None and len(parts) > 1:
            raise InputError(
                "Say what the parts have in common, as in share = "
                f"{_could_share(models, spec)!r}; or give share = [] to keep them all apart."
            )
        names = read_share(() if share is None else share)
        sharing = plan_sharing(models, names, spec, stand_ins)
        first = sorted(models, key=lambda name: name != sharing.makers.get("M"))
        offers = self.offers_given([model.offers for model in models.values()])
        vars(self).update(
            parts=parts,
            data=JointData({name: models[name].data for name in first}),
            offers=offers,
            default_method=next(iter(offers.methods)),
            _arguments={"share": names, "priors": spec},
            _sharing=sharing,
        )

    @classmethod
    def offers_given(cls, parts: Sequence[Offers]) -> Offers:
        """Return what a joint model offers, given what its parts do."""
        large = (each for each in parts if "stock" in each.studies)
        studies = cls.offers.studies
        return replace(
            cls.offers,
            methods=next(large, cls.offers).methods,
            studies=tuple(s for s in studies if all(s in each.studies for each in parts)),
        )

    @classmethod
    def offers_of(cls, described: Mapping[str, Any]) -> Offers:
        """Return what the model behind a description offers."""
        models = (part for part in described["parts"].values() if "kind" in part)
        return cls.offers_given([model_class(m["kind"]).offers_of(m["model"]) for m in models])

    def __repr__(self) -> str:
        parts = (
            f"{name} = {type(part).__name__ if name in self.data else _name_of(part)}"
            for name, part in self.parts.items()
        )
        return f"<Joint: {listing(parts)}; sharing {listing(self._sharing.makers) or 'nothing'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (type(self), self.parts, *self._arguments.values(), self._sharing.stand_ins)

    def fingerprint(self) -> Any:
        """Return all that tells this model from another, for the names of checkpoints."""
        given = [self._sharing.models, self._arguments]
        return [*given, self._density_digest] if self._functions else given

    @cached_property
    def _density_digest(self) -> str:
        from tagbayes.components.fragment import density_digest

        return density_digest(self.build())

    @property
    def models(self) -> dict[str, AbstractModel]:
        """The parts that are models, with the priors that they have here."""
        return dict(self._sharing.models)

    @property
    def shared(self) -> dict[str, str]:
        """Each shared parameter, and the part whose formula and prior it has."""
        return dict(self._sharing.makers)

    @property
    def _functions(self) -> dict[str, Any]:
        return {name: part for name, part in self.parts.items() if name not in self.data}

    def needs_code(self) -> bool:
        """Tell whether it rests on a user's code, which a saved fit does not hold."""
        models = self._sharing.models.values()
        return bool(self._functions) or any(model.needs_code() for model in models)

    def observations(self) -> dict[str, Any]:
        """Return the data that its likelihoods score, by what is scored."""
        models = self._sharing.models.values()
        return {what: data for model in models for what, data in model.observations().items()}

    def describe(self) -> dict[str, Any]:
        """Return the parts and the other arguments as plain data. A function is only named."""
        parts: dict[str, Any] = {name: {"function": _name_of(f)} for name, f in self.parts.items()}
        for name, model in self._sharing.models.items():
            # It has its defaults as they are here, and the priors that it had alone.
            parts[name] = record = model.record()
            record["model"]["priors"] = self.parts[name].given_priors()  # type: ignore[union-attr]
        return {"parts": parts, **self._arguments, "stand_ins": self._sharing.stand_ins}

    @classmethod
    def restore(cls, data: Any, described: Mapping[str, Any]) -> Self:
        """Make a model from what `describe` returned. It cannot be built without its functions."""
        parts = {
            name: rebuild(data[name], part) if "kind" in part else _Absent(name, part["function"])
            for name, part in described["parts"].items()
        }
        given = (described[key] for key in (*_OWN_ARGUMENTS, "stand_ins"))
        return _remade(cls, parts, *given)

    def replace(self, **changes: Any) -> Self:
        """Return a joint model with other parts, `share` or `priors`.

        A part may be given whole, as None to remove it, or as a mapping of changes to it, as in
        ``replace(tags={"M": "1"})``. Priors go on top of the present ones, as in any model.
        """
        arguments, parts = dict(self._arguments), dict[str, Any](self.parts)
        of_parts = dict[str, Any]()
        for name, change in changes.items():
            if name in _OWN_ARGUMENTS:
                arguments[name] = change
            elif name in self.data and isinstance(change, Mapping):
                with located(name):
                    own, priors = dict(change), resolve_fits(change.get("priors"))
                    if isinstance(priors, Mapping):
                        of_parts |= {f"{name}_{key}": value for key, value in priors.items()}
                        # Its own prior is removed too, or that would stand where None is given.
                        own["priors"] = {key: None for key in priors if priors[key] is None}
                    parts[name] = parts[name].replace(**own)
            elif name in parts and change is None:
                del parts[name]
            elif callable(change) or isinstance(change, AbstractModel):
                parts[name] = change
            else:
                error = unknown("part or key", name, [*parts, *_OWN_ARGUMENTS])
                raise InputError(f"{error} To change a part, give its name a mapping of changes.")
        if "priors" in changes:
            arguments["priors"] = self._priors_changed(changes["priors"], parts, arguments["share"])
        share = read_share(arguments["share"] or ())
        priors = overlaid(arguments["priors"], of_parts, parts, share)
        gone = self.parts.keys() - parts.keys()  # whose priors go with them
        kept = {key: value for key, value in priors.items() if not split_prefix(key, gone)}
        return type(self)(share=share, priors=kept, **parts)

    def settings_for(self, method: Method) -> dict[str, Any]:
        """Return the settings that its parts leave to the data or the method, by part."""
        settings = {name: model.settings_for(method) for name, model in self.models.items()}
        return {name: own for name, own in settings.items() if own}

    def _priors_changed(self, given: Any, parts: Iterable[str], share: Any) -> dict[str, Any]:
        """Lay priors over the present ones; or start afresh, if they name a library set."""
        present, given = self._arguments["priors"], resolve_fits(given)
        spec = read_priors(given, [*parts, *self.parts])
        if not isinstance(given, Mapping):
            return spec
        changes = {key: None for key, value in given.items() if value is None}
        changes |= {key: value for key, value in spec.items() if value != present.get(key)}
        beneath = spec if "library" in given else present
        return overlaid(beneath, changes, parts, read_share(share or ()))

    def changes_to(self, part: str, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Turn the arguments of one part's `replace` into those of this model's."""
        own = {key: value for key, value in changes.items() if key != "priors"}
        priors = {
            name if name in self._sharing.makers else f"{part}_{name}": value
            for name, value in changes.get("priors", {}).items()
        }
        return {"priors": priors, part: own} if own else {"priors": priors}

    def check(self, method: Method | None = None) -> dict[str, Any]:
        """Check that a method can fit each part, and describe the data as the parts see them."""
        method = FitOptions.read({"method": method or self.default_method}).method
        facts = {}
        for name, model in self._sharing.models.items():
            with located(name):
                facts[name] = model.check(method)
        if self._functions:  # only running one shows what it observes and takes
            return self.problem(method).facts
        return describe_joint(
            facts, self._sharing, {n: self._sharing.received_by(n) for n in facts}
        )

    def faults(self) -> list[Fault]:
        """Return the faults in any part's data that would bias M."""
        found = (fault for model in self._sharing.models.values() for fault in model.faults())
        return list({str(fault): fault for fault in found}.values())

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of the fish in the part that gives M, or else in the first."""
        first = next(iter(self.data), None)
        return self._sharing.models[first].account(method) if first else self.data.account

    def accounts(self, method: Method) -> dict[str, Account]:
        """Return the account of each part's fish."""
        return {name: model.account(method) for name, model in self._sharing.models.items()}

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> Any:
        """Refuse, since each part simulates its own data."""
        raise InputError(
            "A joint model does not simulate. Call simulate on each of its models, with the same "
            "true values of what they share."
        )

    def assignments(self, method: Method = "nuts") -> dict[str, Assignment]:
        """Return the priors that count, each under its name in the joint model."""
        sharing, found = self._sharing, dict(self._sharing.own)
        for part, model in sharing.models.items():
            for name, given in model.assignments(method).items():
                if called := sharing.prior_name(part, name):
                    found[called] = given
        return {name: found[name] for name in sorted(found, key=lambda n: n not in sharing.makers)}

    def prior_names(self, method: Method) -> set[str]:
        """Name the priors that would change this model, with their prefixes and without."""
        names = set(self._sharing.own)
        for part, model in self._sharing.models.items():
            own = model.prior_names(method)
            names |= own | {f"{part}_{name}" for name in own}
        return names

    def external(self) -> list[str]:
        """Name the quantities that were measured elsewhere, and that no part estimates."""
        found, makers = [], self._sharing.makers
        for part, model in self._sharing.models.items():
            found += [f"{part}_{name}" for name in model.external() if name not in makers]
            found += [name for name in model.external() if makers.get(name) == part]
        return found

    def design_of_M(self) -> "RateDesign | None":
        """Return the layout of the shared M's formula, if it has one."""
        maker = self._sharing.models.get(self._sharing.makers.get("M", ""))
        return maker.design_of_M() if maker else None

    def _priors(self) -> dict[str, Assignment]:
        return self.assignments()

    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihoods to ``variables.model``, and describe them."""
        from tagbayes.models.joint.graph import build_parts
        from tagbayes.models.joint.problem import join_problems

        parts = build_parts(variables, self._sharing, self._functions, method)
        parts = {name: parts[name] for name in self.parts}
        facts = describe_joint(
            {n: part.problem.facts for n, part in parts.items()},
            self._sharing,
            {n: part.taken for n, part in parts.items()},
        )
        facts["parts"] = {name: self._record(name, part, method) for name, part in parts.items()}
        facts["priors"] = [
            row | {"name": part.names.get(row["name"], f"{name}_{row['name']}")}
            for name, part in parts.items()
            for row in (*part.problem.facts.get("priors", ()), *_borrowed(part, variables.flat))
        ]
        if method == "mle":
            facts["n_parameters"] = self._count_parameters(variables.model, parts)
        return join_problems(variables, parts, self._sharing, facts)

    def _record(self, name: str, part: "Part", method: Method) -> dict[str, Any]:
        """Return what `Results.part` needs to show a fit as that of one part."""
        record: dict[str, Any] = {"names": part.names, "dims": part.dims}
        record["reported"] = list(part.problem.reported)
        if model := self._sharing.models.get(name):
            record["makes_M"] = self._sharing.makers.get("M") == name
            record["constants"] = part.constants
            priors = list_priors(model.assignments(method), flat=method == "mle")
            return record | part.problem.facts | model.record() | {"priors": priors}
        return record

    def _count_parameters(self, joint: Any, parts: "Mapping[str, Part]") -> int:
        """Count the free variables, and adjust for each part as it does when it is alone."""

        def size(model: Any) -> int:
            return sum(int(np.prod(variable.type.shape)) for variable in model.free_RVs)

        count = size(joint)
        for name, model in self._sharing.models.items():
            alone = model.problem("mle") if parts[name].taken else parts[name].problem
            count += alone.facts["n_parameters"] - size(alone.model)
        return count


@dataclass(frozen=True)
class _Absent:
    """A function of which a saved fit holds only the name."""

    part: str
    __name__: str

    def __call__(self, parameters: Any) -> None:
        raise MissingCodeError(
            f"A saved fit does not hold the function {self.__name__}. Give it back with "
            f"tagbayes.load(path, model=...), or fit.model.replace({self.part}={self.__name__})."
        )


def _borrowed(part: "Part", flat: bool) -> list[dict[str, Any]]:
    """List the priors that a part took on only so that another could convert sizes to ages."""
    return list_priors(part.variables.borrowed, flat) if part.variables else []


def _remade(cls: type[Joint], *given: Any) -> Any:
    model = cls.__new__(cls)
    model._set_up(*given)
    return model


def _name_of(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def _check_parts(parts: Mapping[str, Any]) -> None:
    if not parts:
        raise InputError(
            "A joint model needs parts, as in Joint(tags=..., growth=..., share=[...])."
        )
    for name, part in parts.items():
        if not re.fullmatch(r"[^\W\d_]\w*", name) or name in QUANTITIES or name in ("data", "kind"):
            raise InputError(
                f"{name!r} cannot name a part, since it becomes the prefix of its variables. Use "
                "letters, digits and underscores, and not the name of a parameter."
            )
        if isinstance(getattr(part, "origin", part), Joint):
            raise InputError(f"{name} is itself a joint model. Give its parts one by one.")
        if isinstance(part, AbstractModel) and not part.can_be_a_part():
            raise InputError(
                f"{name} is a PyMC model that is a copy, or all your own, so it cannot take shared "
                "parameters. Write it as a function of them."
            )
        if isinstance(part, type) or not (callable(part) or isinstance(part, AbstractModel)):
            remedy = "Give its model, as in fit.model." if hasattr(part, "idata") else ""
            raise InputError(
                f"{name} = {part!r} is no part. A part is a model, such as Growth(tags), or a "
                f"function of the shared parameters. {remedy}".strip()
            )


def _could_share(models: Mapping[str, AbstractModel], priors: Mapping[str, Any]) -> list[str]:
    try:
        return in_common(plan_sharing(models, [], priors, {})) or ["M"]
    except InputError:  # as when a part has no prior for what another would give it
        return ["M", "growth"]

"""One PyMC model from several parts.

Each part is built in a model of its own, under its usual names, and takes the shared parameters
that earlier parts made. Its variables are then moved into the joint model, under their new names.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.exceptions import ShapeError
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RNGConsumerOp

from tagbayes.components.fragment import Fragment
from tagbayes.components.growth.classes import Classes
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.priors.shared import Shared
from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.curve import CURVE_DIMENSIONS
from tagbayes.errors import InputError, listing, located
from tagbayes.inference.options import Method
from tagbayes.inference.problem import Problem
from tagbayes.models.additions import described, held_error, with_additions
from tagbayes.models.base import AbstractModel
from tagbayes.models.joint.parameters import Parameters
from tagbayes.models.joint.sharing import JOINT, RATES, Sharing

_OF_UNITS = ("event", "cell", "cohort")


@dataclass(frozen=True, eq=False)
class Part:
    """One part of a joint model, once it is built.

    Attributes
    ----------
    problem : Problem
        Under the part's own names.
    taken : set of str
        The shared parameters that it took from elsewhere.
    names, dims, constants : dict of str
        The name in the joint model of each of its variables, dimensions and constants.
    variables : Variables or None
        Its priors, unless it is a function.
    """

    problem: Problem
    taken: set[str]
    variables: Variables | None = None
    names: dict[str, str] = field(default_factory=dict)
    dims: dict[str, str] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)


def build_parts(
    joint: Variables, sharing: Sharing, functions: Mapping[str, Callable[..., Any]], method: Method
) -> dict[str, Part]:
    """Build every part, and put its variables in ``joint.model``."""
    with joint.model:
        for name in sharing.own:
            joint.quantity(name)
    shared = {name: _shared(name, JOINT, joint, xr.Dataset()) for name in sharing.own}
    parts = {}
    for name, model in sharing.models.items():
        with located(name):
            parts[name] = _of_model(name, model, sharing, shared, method)
    held = [name for name in shared if joint.flat and not _is_estimated(shared[name])]
    held = [name for name in held if not sharing.is_fixed(name)]
    for name, function in functions.items():
        with located(name):
            parts[name] = _of_function(function, shared, joint.flat, held)
    # The dimensions of M keep their names, if two parts have other levels on one of them.
    used = set[str]()
    for name in sorted(parts, key=lambda name: name != sharing.makers.get("M")):
        part = _moved(name, parts[name], joint.model, sharing, shared)
        parts[name] = replace(part, constants=_constant_names(name, part, used))
        used.update(parts[name].constants.values())
    # So that fits which list their parts in another order score their units in the same one.
    owner = {v: name for name, part in parts.items() for v in part.problem.model.observed_RVs}
    joint.model.observed_RVs.sort(key=owner.__getitem__)
    joint.model.check_bounds = bool(functions)
    return parts


def _of_model(
    name: str, model: AbstractModel, sharing: Sharing, shared: dict[str, Shared], method: Method
) -> Part:
    """Build a model, and add the parameters that it makes to those that are `shared`."""
    priors = model.assignments(method)
    wanted = sharing.received_by(name)
    estimated = [each for each in wanted if _is_estimated(shared[each])]
    if held := [each for each in estimated if each in priors and priors[each].fixed]:
        raise InputError(
            f"this model holds {listing(held)} fixed, so it cannot take the estimate of "
            f'{shared[held[0]].maker}. Use method = "nuts" without hold_growth, or do not '
            "share that."
        )
    variables = Variables(priors, method == "mle", {each: shared[each] for each in wanted})
    problem = model.pose(variables, method)
    if ignored := [each for each in estimated if each not in variables.taken]:
        raise InputError(
            f"this model cannot take its {listing(ignored)} from {shared[ignored[0]].maker}. Do "
            "not share that."
        )
    for each in variables.taken - set(RATES):
        _refuse_two_rates(model, priors[each], shared[each])
    curve = partial(model.growth_of, variables, shared)
    for each in sharing.made_by(name):
        made = _shared(each, name, variables, problem.constants)
        shared[each] = replace(made, curve=curve, ages_from=model.offers.ages_from)
    return Part(problem, variables.taken, variables)


def _refuse_two_rates(model: AbstractModel, given: Assignment, shared: Shared) -> None:
    """Refuse to give a programme the mean of the programmes, where it has a rate of its own."""
    own = set(shared.labels.get("programme", ())) & set(getattr(model.data, "programmes", ()))
    if own and len(shared.labels["programme"]) > 1 and "programme" not in given.dims:
        raise InputError(
            f"{shared.name} differs among the programmes of {shared.maker}, and {min(own)} would "
            "have another rate here. Give each programme its own prior, or set "
            "reporting_programme_sd = 0."
        )


def _is_estimated(shared: Shared) -> bool:
    ops = (variable.owner.op for variable in ancestors([shared.value]) if variable.owner)
    return any(isinstance(op, RNGConsumerOp) for op in ops)


def _shared(name: str, maker: str, variables: Variables, constants: xr.Dataset) -> Shared:
    """Describe a parameter that a model has made, for the parts that follow."""
    model, given = variables.model, variables.assignments.get(name)
    if name in model.named_vars:
        value = model[name]
        labels = {d: model.coords[d] for d in model.named_vars_to_dims.get(name, ())}
    elif given and given.fixed:
        value, labels = pt.constant(given.medians), dict(zip(given.dims, given.labels, strict=True))
    else:
        raise InputError(f"this model has no one {name} to share. Leave it out of share.")
    over, values = labels, value
    if given and name in variables.by_prior:  # what its priors describe, such as a mean of rates
        over = dict(zip(given.dims, given.labels, strict=True))
        made = [variables.by_prior[name][prior.level] for prior in given.priors]
        values = pt.stack(made)[given.index]
    by_level = {}
    if name not in RATES:
        for cell in np.ndindex(*map(len, over.values())):
            level = " ".join(own[k] for own, k in zip(over.values(), cell, strict=True))
            by_level[level] = values[cell]
    if all(len(own) == 1 for own in over.values()):
        by_level[""] = values.reshape(())
    classes = next(
        (
            Classes(d, tuple(constants[f"{d}_from"].to_numpy()[1:].tolist()))
            for d in ("size", "age")
            if len(labels.get(d, ())) > 1 and f"{d}_from" in constants
        ),
        None,
    )
    whole = Shared(name, maker, value, labels, by_level, classes)
    if classes and f"{name}_curve" in variables.kept:
        steps = CURVE_DIMENSIONS[classes.dimension]
        fine = Classes(classes.dimension, tuple(constants[f"{steps}_from"].to_numpy()[1:].tolist()))
        labels = labels | {classes.dimension: fine.labels}
        return replace(whole, fine=Shared(name, maker, model[f"{name}_curve"], labels, {}, fine))
    return whole


def _of_function(
    function: Callable[..., Any], shared: Mapping[str, Shared], flat: bool, held_by_mle: list[str]
) -> Part:
    parameters = Parameters(shared)
    with pm.Model(model=None) as model:
        try:
            function(parameters)
        except (ShapeError, ValueError) as error:
            if isinstance(error, InputError) or not parameters.arrays:
                raise
            advice = parameters.advice(min(parameters.arrays))
            raise InputError(f"{advice} PyMC said: {error}") from error
    added = Fragment.of(model).frozen(keeping=_made_elsewhere(model))
    if not added.named("observed", "potential"):
        raise InputError(
            "this function adds no likelihood. Give it a PyMC distribution with observed=..."
        )
    if held := [name for name in sorted(parameters.asked) if name in held_by_mle]:
        raise held_error(held[0])
    model = _with_potentials_observed(added)
    added = Fragment.of(model)
    label = f"the function {getattr(function, '__name__', type(function).__name__)}"
    facts: dict[str, Any] = {"title": label.capitalize(), "scored": {}, "account": [], "notes": []}
    facts |= {"overview": {"Data": f"{label}, with {described(added)}"}, "warnings": []}
    if not parameters.asked:
        facts["warnings"] = ["This function uses no shared parameter, so it tells nothing of them."]
    constants = xr.Dataset(coords={d: list(labels) for d, labels in added.coords.items()})
    problem = with_additions(Problem(model, {}, constants, facts), added, flat)
    return Part(problem, parameters.asked)


def _made_elsewhere(model: Any) -> list[Any]:
    """Return the random and named variables of other parts on which a function's own rest."""
    own = set(model.named_vars.values())
    return [each for each in ancestors(own) if each.name and each.owner and each not in own]


def _with_potentials_observed(added: Fragment) -> Any:
    """Return a model of a function's variables, in which each Potential is one observation."""
    potentials = added.named("potential")
    others = {name: each for name, each in added.members.items() if name not in potentials}
    with pm.Model(model=None) as model:
        replace(added, members=others).add_to(model, {}, {})
        for name, term in potentials.items():
            term.name = None
            scored = pm.CustomDist(name, term.sum(), logp=lambda _, total: total, observed=0.0)
            scored.tag.has_no_values = True  # for `additions`
    return model


def _moved(
    name: str, part: Part, joint: Any, sharing: Sharing, shared: Mapping[str, Shared]
) -> Part:
    """Move a part's variables into the joint model, and return it with their new names."""
    model, copies = part.problem.model, _copies_of_shared(part, shared)
    kept = _names_kept(part.problem, sharing.made_by(name), shared)
    fragment = Fragment.of(model, without=copies)
    names = {own: own if own in kept else f"{name}_{own}" for own in fragment.members}
    # A dimension keeps its name unless an earlier part has other levels on it, or other events.
    dims = {}
    for d, labels in fragment.coords.items():
        alike = d not in _OF_UNITS and tuple(joint.coords.get(d, ())) == tuple(labels)
        dims[d] = d if alike or d not in joint.coords else f"{name}_{d}"
    if taken := [new for new in names.values() if new in joint.named_vars or new in joint.coords]:
        raise InputError(f"{name}: two variables would be called {taken[0]}. Rename this part.")
    fragment.add_to(joint, names, dims)
    return replace(part, names=names | copies, dims=dims)


def _constant_names(name: str, part: Part, used: set[str]) -> dict[str, str]:
    """Name each of a part's constants after the variable or dimension that it describes."""
    found = {}
    for own in map(str, part.problem.constants.data_vars):
        variable, (dimension, _, rest) = own.removesuffix("_applies"), own.partition("_")
        if variable != own:
            new = f"{part.names.get(variable, variable)}_applies"
        else:
            new = f"{part.dims.get(dimension, dimension)}_{rest}"
        found[own] = f"{name}_{own}" if new in used else new
    return found


def _copies_of_shared(part: Part, shared: Mapping[str, Shared]) -> dict[str, str]:
    """Return the part's variables that only repeat a shared one, each with the name of that."""
    model, variables, copies = part.problem.model, part.variables, {}
    for name in part.taken if variables else ():
        own = f"{name}_mean" if f"{name}_mean" in model.named_vars else name
        labels = {d: model.coords[d] for d in model.named_vars_to_dims.get(own, ())}
        taken_whole = name in RATES or (variables and name in variables.by_prior)
        alike = own in model.named_vars and labels == dict(shared[name].labels)
        if taken_whole and alike and shared[name].value.name:  # a fixed value has no name
            copies[own] = name
    return copies


def _names_kept(problem: Problem, made: list[str], shared: Mapping[str, Shared]) -> set[str]:
    """Name the shared parameters that a part made, and the variables that only serve them.

    Those are such as ``reporting_mean``, and for a rate all that its formula brings.
    """
    random = set(problem.model.basic_RVs)
    behind = set(ancestors([each.value for each in shared.values()])) & random
    kept = {*made, *(f"{name}_mean" for name in made)}
    for name, variable in problem.model.named_vars.items():
        families = (each for each in made if each in RATES or name not in problem.reported)
        own = set(ancestors([variable])) & random
        if name.startswith(tuple(f"{each}_" for each in families)) and own and own <= behind:
            kept.add(name)
    return kept

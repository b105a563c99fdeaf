"""Some named variables of one PyMC model, which can be put into another."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any, Literal, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import clone_get_equiv
from pytensor.graph.traversal import ancestors, graph_inputs, toposort

type Role = Literal["free", "observed", "deterministic", "potential", "data"]


@dataclass(frozen=True, eq=False)
class Member:
    """A named variable, with what its model knows of it."""

    role: Role
    variable: Any
    dims: tuple[str | None, ...] | None
    transform: Any = None
    initval: Any = None
    observed: Any = None


@dataclass(frozen=True, eq=False)
class Fragment:
    """Named variables in the order of their making, and the labels of their model's dimensions."""

    members: Mapping[str, Member]
    coords: Mapping[str, tuple[Any, ...]]

    @classmethod
    def of(cls, model: Any, without: Collection[str] = ()) -> Self:
        """Take the variables of a model, but for those named in `without`."""
        members = {}
        for name, variable in model.named_vars.items():
            dims = model.named_vars_to_dims.get(name)
            if variable in model.free_RVs:
                own = model.rvs_to_transforms[variable], model.rvs_to_initial_values[variable]
                members[name] = Member("free", variable, dims, *own)
            elif variable in model.observed_RVs:
                seen = observed_value(model, variable)
                members[name] = Member("observed", variable, dims, observed=seen)
            elif variable in model.potentials:
                members[name] = Member("potential", variable, dims)
            else:
                role: Role = "deterministic" if variable in model.deterministics else "data"
                members[name] = Member(role, variable, dims)
        coords = {
            d: tuple(range(int(model.dim_lengths[d].eval()))) if labels is None else labels
            for d, labels in model.coords.items()
        }
        return cls({name: each for name, each in members.items() if name not in without}, coords)

    def named(self, *roles: Role) -> dict[str, Any]:
        """Return the variables that have any of these roles."""
        return {name: each.variable for name, each in self.members.items() if each.role in roles}

    def copy(self, replacing: Mapping[Any, Any], keeping: Collection[Any] = ()) -> Self:
        """Return a copy of the variables' graphs, in which some other variables are replaced.

        The graphs are not copied beyond those that it is `keeping`.
        """
        variables = [each.variable for each in self.members.values()]
        kept = [*replacing, *keeping]
        copies = clone_get_equiv(kept, variables, False, False, dict(replacing))
        members = {
            name: replace(each, variable=copies[each.variable])
            for name, each in self.members.items()
        }
        for tag in (each.variable.tag for each in members.values()):
            if hasattr(tag, "sd"):
                tag.sd = copies.get(tag.sd, tag.sd)
            if hasattr(tag, "bases"):
                tag.bases = {n: (basis, copies.get(v, v)) for n, (basis, v) in tag.bases.items()}
        return replace(self, members=members)

    def frozen(self, keeping: Collection[Any] = ()) -> Self:
        """Return a copy that holds the present value of any ``pm.Data``, for good."""
        behind = graph_inputs([each.variable for each in self.members.values()], keeping)
        data = (v for v in behind if isinstance(v, SharedVariable) and hasattr(v.type, "dtype"))
        return self.copy(
            {v: pt.constant(v.get_value(), name=v.name, dtype=v.dtype) for v in data}, keeping
        )

    def uses(self, variables: Collection[Any]) -> list[Any]:
        """Return those of some other variables on which these depend directly."""
        own = [each.variable for each in self.members.values()]
        behind = set(ancestors(own, blockers=variables))
        return [variable for variable in variables if variable in behind]

    def add_to(self, model: Any, names: Mapping[str, str], dims: Mapping[str, str]) -> None:
        """Put these very variables in a model, with new `names` and `dims` for any of them."""
        model.add_coords({dims.get(d, d): labels for d, labels in self.coords.items()})
        for own, member in self.members.items():
            variable, name = member.variable, names.get(own, own)
            over = member.dims and tuple(dims.get(d or "", d) for d in member.dims)
            if member.role == "free":
                how = {"default_transform": member.transform, "initval": member.initval}
                model.register_rv(variable, name, dims=over, **how)
            elif member.role == "observed":
                model.register_rv(variable, name, dims=over, observed=member.observed)
            else:
                variable.name = name
                lists = {"potential": model.potentials, "deterministic": model.deterministics}
                lists.get(member.role, model.data_vars).append(variable)
                model.add_named_variable(variable, over)
            if hasattr(variable.tag, "bases"):
                variable.tag.bases = {names.get(n, n): v for n, v in variable.tag.bases.items()}


def observed_value(model: Any, variable: Any) -> Any:
    """Return the data of an observed variable, as an array."""
    value = model.rvs_to_values[variable]
    return np.asarray(value.data if isinstance(value, pt.TensorConstant) else value.eval())


def density_digest(model: Any) -> str:
    """Return a digest of a model's log density, with its data, that is the same on every run."""
    digest, outputs = sha256(), [model.logp()]
    places = {variable: k for k, variable in enumerate(graph_inputs(outputs))}
    for variable in places:
        value = variable.get_value() if isinstance(variable, SharedVariable) else None
        value = getattr(variable, "data", value)
        numeric = hasattr(variable.type, "dtype") and value is not None
        digest.update(np.asarray(value).tobytes() if numeric else str(variable.type).encode())
    for node in toposort(outputs):
        digest.update(f"{node.op}{[places[each] for each in node.inputs]}".encode())
        places |= {each: len(places) + k for k, each in enumerate(node.outputs)}
    return digest.hexdigest()

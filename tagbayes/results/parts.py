"""A joint fit as one of its parts sees it, under that part's own names."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.errors import unknown

_OF_ESTIMATES = ("posterior", "prior", "optimum", "optimum_errors", "fitted")
_OF_VARIABLES = (*_OF_ESTIMATES, "log_likelihood", "observed_data")
_OF_THE_WHOLE = ("options", "failures", "diagnostics", "versions")
_REMARKS = ("source", "implied", "curve")


def renamed(group: xr.Dataset, names: Mapping[str, str], dims: Mapping[str, str]) -> xr.Dataset:
    """Return those of a group's variables that are in `names`, with new names and dimensions."""
    kept = xr.Dataset({new: group[old] for old, new in names.items() if old in group})
    kept = kept.assign_coords({old: group[old] for old in dims if old in group.coords})
    return kept.rename({old: new for old, new in dims.items() if old in kept.dims and old != new})


def own_name(description: Mapping[str, Any], name: str) -> str:
    """Return the name that a variable has in its own part, without any prefix."""
    for part in description.get("parts", {}).values():
        for own, joint in part["names"].items():
            if joint == name and joint != own:
                return str(own)
    return name


def has_own_prior(description: Mapping[str, Any], name: str) -> bool:
    """Tell whether a variable has a prior of its own: a named quantity, or one in a user's code."""
    coded = (row["name"] for row in description["priors"] if row["family"] == "pymc")
    return own_name(description, name).removesuffix("_mean") in QUANTITIES or name in coded


def tree_of_part(tree: xr.DataTree, description: Mapping[str, Any], name: str) -> xr.DataTree:
    """Return the tree that a fit of one part would have, with the joint fit's estimates."""
    models = {n: part for n, part in description.get("parts", {}).items() if "kind" in part}
    if name not in models:
        raise unknown("part with a model of its own:", name, models)
    part, stored = models[name], tree[f"parts/{name}"]
    names, dims = ({new: old for old, new in part[key].items()} for key in ("names", "dims"))
    if "t0" not in part["names"]:  # which the export needs, though the part itself may not
        names["t0"] = "t0"
    groups = {str(key): node.to_dataset() for key, node in stored.children.items()}
    for key in (key for key in _OF_VARIABLES if key in tree):
        groups[key] = renamed(tree[key].to_dataset(), names, dims)
    constants = {new: old for old, new in part["constants"].items()}
    groups["constant_data"] = renamed(tree["constant_data"].to_dataset(), constants, dims)

    def of_part(key: str) -> list[str]:
        lines = description[key]
        return [line.removeprefix(f"{name}: ") for line in lines if line.startswith(f"{name}: ")]

    own = {key: value for key, value in part.items() if key not in ("names", "dims", "constants")}
    own |= {key: description[key] for key in (*_OF_THE_WHOLE, "misfit", "checked")}
    own |= {"title": f"{part['title']}, as the part {name} of a joint fit"}
    own |= {"warnings": of_part("warnings"), "notes": of_part("notes")}
    own["reported"] = [n for n in part["reported"] if part["names"][n] in description["reported"]]
    own["model"] = part["model"] | {"priors": _as_estimated(part["model"]["priors"], groups)}
    own["cannot_build"] = (
        f"This is only the part {name} of a joint fit. Use the whole fit for that."
    )
    view = xr.DataTree.from_dict(groups)
    view.attrs = {**tree.attrs, **stored.attrs, "description": json.dumps(own)}
    return view


def _as_estimated(priors: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Put the estimates in place of t0's prior, and of those that stood in for shared ones."""
    found, values = dict(priors), groups.get("optimum", groups.get("posterior", xr.Dataset()))
    for name in {*priors, "t0"} - {"M", "F"}:
        prior = priors[name] if isinstance(priors.get(name), Mapping) else {}
        stood_in = str(prior.get("source")).startswith("shared with")
        own = name if name in values else f"{name}_mean"
        if not (stood_in or name == "t0") or own not in values:
            continue
        if "optimum" in groups:
            estimate = values[own].sel(statistic="estimate")
        else:
            estimate = values[own].median(["chain", "draw"])
        if estimate.size == 1 and bool(estimate.notnull()):
            found[name] = {key: prior[key] for key in _REMARKS if key in prior}
            found[name]["value"] = estimate.item()
    return found

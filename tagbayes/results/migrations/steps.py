"""The steps that each take a saved fit one format on."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from tagbayes.data.account import Account
from tagbayes.results.migrations.earlier_defaults import state_defaults, state_priors_of_4
from tagbayes.results.migrations.raw_tables import parse_arguments, parse_other_columns

_MIXED_AT_ONCE = {"mixing_fade": False, "mixing_selectivity": False, "rewards": False}
# The older files of format 2 lack these settings, and were fitted as if they had these values.
_UNSTATED_IN_2: dict[str, dict[str, Any]] = {
    "attrition": _MIXED_AT_ONCE,
    "brownie": _MIXED_AT_ONCE,
    "movement": _MIXED_AT_ONCE,
    "tag-cohort": {"hold_growth": True, "weighted": False},
    "growth": {"rounding": 0, "growth_curve": "von-bertalanffy"},
    "shedding": {"both_lost_seen": False},
    "integrated": {"use_weights": False, "anchor_fishing": True},
}
# They may also lack these entries, of a fit's description and of its tags.
_UNDESCRIBED_IN_2: dict[str, Any] = {"reading": {}, "defaulted": [], "misfit": [], "checked": False}
_UNSAID_OF_TAGS_IN_2: dict[str, Any] = {"reading": {}, "release_at": "middle", "year_starts": 1}
_UNSAID_OF_TAGS_IN_2 |= {"accepted": [], "unrecorded": [], "copied": {}}


def migrate(tree: xr.DataTree) -> None:
    """Rewrite a fit, or each fit of an ensemble, from any earlier format, in memory."""
    if "ensemble" in tree.attrs:
        tree.attrs["ensemble"] = json.dumps({"rejected": []} | json.loads(tree.attrs["ensemble"]))
    # An ensemble's first fit holds the data that the others share, so it is rewritten last.
    for fit in reversed([node for node in tree.subtree if "description" in node.attrs]):
        while step := _STEPS.get(version := int(fit.attrs["format_version"])):
            description = json.loads(fit.attrs["description"])
            step(fit, description)
            fit.attrs |= {"format_version": version + 1, "description": json.dumps(description)}


def _from_1(tree: xr.DataTree, description: dict[str, Any]) -> None:
    """Its event likelihood is today's with one prior fixed at 0."""
    description["model"]["priors"]["event_period_sd"] = 0
    if "account" not in tree.children:
        description["account"] = _add_account(tree).lines()


def _add_account(tree: xr.DataTree) -> Account:
    """Give the first files of format 1 their account of the fish, and the columns it came with."""
    fish = {}
    for name in ("releases", "returns"):
        table = tree[name].to_dataset().rename_dims(row="position")
        zeros = np.zeros(table.sizes["position"], dtype=np.int64)
        table["species"] = ("position", zeros, {"labels": '[""]'})
        table["row"] = ("position", np.arange(1, len(zeros) + 1))
        if name == "releases":
            table["group"] = ("position", zeros)
        tree[name], fish[name] = xr.DataTree(table), float(table["count"].sum())
    read = {"fish_read": fish["releases"], "returns_read": fish["returns"], "entries": "[]"}
    tree["account"] = xr.Dataset({"rows": ("position", np.zeros(0, np.int64))}, attrs=read)
    about = json.loads(tree.attrs["data"])
    about |= {"returns_source": about["source"], "warnings": [], "length_bins": None}
    tree.attrs["data"] = json.dumps(about | {"account_entries": 0})
    return Account(fish["releases"], fish["returns"])


def _from_2(tree: xr.DataTree, description: dict[str, Any]) -> None:
    """State all that the file left out, parse its tables, and drop a setting that has gone."""
    if tree.parent is not None:  # too little of an ensemble's fit is kept to check it now
        description.setdefault("misfit", None)
    description |= _UNDESCRIBED_IN_2 | description
    unstated = _UNSTATED_IN_2.get(description["kind"], {})
    model = description["model"] = unstated | description["model"]
    if description["kind"] in ("attrition", "brownie", "movement"):
        _tag_model_from_2(description)
    parse_arguments(model)
    _data_from_2(tree)
    if model.pop("anchor_fishing", False) and _has_free_F(tree, model):
        description["superseded"] = said = (
            "The saved fit drew every F toward its rough start, which can halve the biomass and "
            "double the M of old fish. A refit leaves that prior out, and so can differ from it."
        )
        others = (each for each in description["warnings"] if "anchor_fishing" not in each)
        description["warnings"] = [said, *others]


def _tag_model_from_2(description: dict[str, Any]) -> None:
    model = description["model"]
    said = " ".join(note for note in description["notes"] if "release dates are pooled" in note)
    model["pool_dates"] = "month" if "each month" in said else "sixth" if said else "never"
    if description["kind"] == "movement" and model["rewards"]:
        # With rewards and no prior on reporting, these took the integrated model's prior.
        named = {*model["priors"], *model["priors"].get("library", ())}
        if not named & {"reporting", "movement_rate"}:
            model["priors"]["movement_rate"] = {"distribution": "half-normal", "sigma": 1.265}


def _data_from_2(tree: xr.DataTree) -> None:
    about = json.loads(tree.attrs["data"])
    if "study_end" in about:
        about = _UNSAID_OF_TAGS_IN_2 | about
    elif "columns" in about:
        about = {"reading": {}} | about
    if "others" in about:
        own = "other_columns" in tree.children
        stored = (tree if own else tree.root["fit_0"])["other_columns"].to_dataset()
        values, about["others"] = parse_other_columns(stored, about["others"])
        if own:
            tree["other_columns"] = values
    tree.attrs["data"] = json.dumps(about)


def _has_free_F(tree: xr.DataTree, model: dict[str, Any]) -> bool:
    catch = tree.children.get("assessment_catch")
    return model["fishing"] == "effort" or bool(catch and catch["catch"].isnull().any())


def _from_3(tree: xr.DataTree, description: dict[str, Any]) -> None:
    state_defaults(description)


def _from_4(tree: xr.DataTree, description: dict[str, Any]) -> None:
    state_priors_of_4(description)


_STEPS: dict[int, Callable[[xr.DataTree, dict[str, Any]], None]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
    4: _from_4,
}

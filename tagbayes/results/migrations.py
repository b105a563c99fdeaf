"""Bringing a fit that was saved in an earlier format up to the present one.

Nothing else in the package knows of earlier formats. Each step takes a tree one version on.
"""

import json
from collections.abc import Callable
from typing import Any

import xarray as xr

_MIXED_AT_ONCE = {"mixing_fade": False, "mixing_selectivity": False, "rewards": False}
# The older files of format 2 lack these settings, and were fitted as if they had these values.
_UNSTATED_IN_2: dict[str, dict[str, Any]] = {
    "attrition": _MIXED_AT_ONCE,
    "brownie": _MIXED_AT_ONCE,
    "movement": _MIXED_AT_ONCE,
    "tag-cohort": {"hold_growth": True, "weighted": False},
    "growth": {"rounding": 0},
    "integrated": {"use_weights": False, "anchor_fishing": True},
}


def migrate(tree: xr.DataTree) -> None:
    """Rewrite a fit, or each fit of an ensemble, from any earlier format, in memory."""
    for fit in (node for node in tree.subtree if "description" in node.attrs):
        while step := _STEPS.get(version := int(fit.attrs["format_version"])):
            description = json.loads(fit.attrs["description"])
            step(fit, description)
            fit.attrs |= {"format_version": version + 1, "description": json.dumps(description)}


def _from_1(tree: xr.DataTree, description: dict[str, Any]) -> None:
    """Its event likelihood is today's with one prior fixed at 0."""
    description["model"]["priors"]["event_period_sd"] = 0


def _from_2(tree: xr.DataTree, description: dict[str, Any]) -> None:
    """State the settings that the file left out, and drop one that no longer exists."""
    unstated = _UNSTATED_IN_2.get(description["kind"], {})
    model = description["model"] = unstated | description["model"]
    if model.pop("anchor_fishing", False) and _has_free_F(tree, model):
        description["superseded"] = said = (
            "The saved fit drew every F toward its rough start, which can halve the biomass and "
            "double the M of old fish. A refit leaves that prior out, and so can differ from it."
        )
        others = (each for each in description["warnings"] if "anchor_fishing" not in each)
        description["warnings"] = [said, *others]


def _has_free_F(tree: xr.DataTree, model: dict[str, Any]) -> bool:
    catch = tree.children.get("assessment_catch")
    return model["fishing"] == "effort" or bool(catch and catch["catch"].isnull().any())


_STEPS: dict[int, Callable[[xr.DataTree, dict[str, Any]], None]] = {1: _from_1, 2: _from_2}

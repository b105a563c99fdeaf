"""Stating, in a fit of format 3 or 4, the defaults that it was fitted with."""

from collections.abc import Collection
from itertools import product
from typing import Any

_NO_LOSS = dict.fromkeys(("initial_shedding", "tagging_mortality", "shedding_rate"), 0.0)
_CHANGED_AFTER_4 = (
    *_NO_LOSS,
    *(f"M_{term}_sd" for term in ("year", "time", "walk")),
    *(
        f"{rate}_curve_group_sd"
        for rate in ("F", "F_released", "F_released_tagged", "movement_rate")
    ),
)
_NO_TROUBLE = dict.fromkeys(("catchability_cv", "small_fish_mortality", "mixing_programme_sd"), 0.0)


def state_defaults(record: dict[str, Any], elsewhere: Collection[str] = ()) -> None:
    """Rewrite the record of a model, and that of each of its parts, in place.

    The priors that a part has from `elsewhere` in its joint model are left to that.
    """
    model = record["model"]
    own = model.get("origin") or record
    if own["kind"] == "joint":
        shared = {*model["stand_ins"], *_named(model["priors"])}
        for part in (part for part in model["parts"].values() if "kind" in part):
            state_defaults(part, shared)
        return
    if own["kind"] == "tag-cohort":
        values = _NO_LOSS | {"terminal_exploitation": 1.0}
    elif own["kind"] in ("attrition", "brownie", "movement"):
        values = (
            _NO_LOSS | _NO_TROUBLE | ({"high_reward_reporting": 1.0} if model["rewards"] else {})
        )
        model |= {"recapture_growth": False, "pool_growth": False}
        changed: tuple[str, ...]
        changed = ("M", "F") if model.get("size_classes") or model.get("age_classes") else ("F",)
        if model.get("size_classes") and not model.get("release_classes"):
            model["release_classes"], changed = model["size_classes"], (*changed, "release_classes")
        own["defaulted"] = [name for name in own["defaulted"] if name not in changed]
        if own["kind"] == "movement" and "movement_rate" not in _named(model["priors"]):
            model["priors"]["movement_rate"] = {"median": 0.2, "log_sd": 1.5}
    else:
        return
    named = {*_named(model["priors"]), *elsewhere}
    model["priors"] |= {name: value for name, value in values.items() if name not in named}


def state_priors_of_4(record: dict[str, Any]) -> None:
    """State a record's default priors on tag loss, M over time and selectivity, as they were."""
    model = record["model"]
    owners = {"": model} | {
        f"{name}_": part["model"] for name, part in model.get("parts", {}).items() if "kind" in part
    }
    rows = {row["name"]: row for row in record["priors"]}
    for (prefix, owner), name in product(owners.items(), _CHANGED_AFTER_4):
        if (row := rows.get(prefix + name)) is None:
            continue
        if name == "F_curve_group_sd":
            owner["priors"]["F_curve_ripple_sd"] = 0.0
        if row["source"].startswith("default") and row["family"] != "fixed":
            owner["priors"][name] = {"distribution": row["family"], **row["parameters"]}
        elif row["source"].startswith("default") and name not in _NO_LOSS:
            owner["priors"][name] = row["parameters"]["value"]


def _named(priors: dict[str, Any]) -> set[str]:
    return {*priors, *priors.get("library", ())}

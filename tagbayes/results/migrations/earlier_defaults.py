"""Stating, in a fit of format 3, the defaults that it was fitted with."""

from collections.abc import Callable
from typing import Any


def state_defaults(record: dict[str, Any]) -> None:
    """Rewrite the record of a model, and that of each of its parts, in place."""
    model = record["model"]
    kind = (model.get("origin") or record)["kind"]
    for part in model["parts"].values() if kind == "joint" else ():
        if "kind" in part:
            state_defaults(part)
    if kind in _OF_KINDS:
        _OF_KINDS[kind](model)


def fix_unnamed(priors: dict[str, Any], values: dict[str, float]) -> None:
    """Fix each of these quantities that neither the user nor the library set gave a prior."""
    named = {*priors, *priors.get("library", ())}
    priors |= {name: value for name, value in values.items() if name not in named}


def _tag_cohort(model: dict[str, Any]) -> None:
    losses = dict.fromkeys(("initial_shedding", "tagging_mortality", "shedding_rate"), 0.0)
    fix_unnamed(model["priors"], losses | {"terminal_exploitation": 1.0})


_OF_KINDS: dict[str, Callable[[dict[str, Any]], None]] = {"tag-cohort": _tag_cohort}

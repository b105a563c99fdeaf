"""The kinds of model, under the names that analysis files and saved fits use."""

from importlib import import_module
from typing import TYPE_CHECKING

from tagbayes.errors import unknown
from tagbayes.settings import respell

if TYPE_CHECKING:
    from tagbayes.models.base import AbstractModel

_KINDS = {
    "attrition": "attrition:Attrition",
    "brownie": "brownie.model:Brownie",
    "tag-cohort": "cohort.model:TagCohort",
    "integrated": "integrated.model:Integrated",
    "catch-curve": "catch_curve.model:CatchCurve",
    "growth": "growth:Growth",
    "shedding": "shedding:Shedding",
    "seeding": "seeding.model:Seeding",
}


def model_class(kind: str) -> "type[AbstractModel]":
    """Return the model of this kind."""
    kind = respell(str(kind), _KINDS)
    if kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    module, name = _KINDS[kind].split(":")
    return getattr(import_module(f"{__package__}.{module}"), name)

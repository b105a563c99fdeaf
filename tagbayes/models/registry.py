"""The kinds of model, under the names that analysis files and saved fits use."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from tagbayes.errors import InputError, unknown
from tagbayes.settings import respell

#: The group of entry points through which an installed package adds kinds.
GROUP = "tagbayes.models"
_KINDS = {
    "attrition": "tags.presets:Attrition",
    "brownie": "tags.presets:Brownie",
    "movement": "tags.presets:Movement",
    "tag-cohort": "cohort.model:TagCohort",
    "integrated": "integrated.model:Integrated",
    "catch-curve": "catch_curve.model:CatchCurve",
    "growth": "growth.model:Growth",
    "shedding": "shedding.model:Shedding",
    "seeding": "seeding.model:Seeding",
    "joint": "joint.model:Joint",
    "pymc": "edited:PyMCModel",
}
_added: dict[str, Any] = {}


def register(model: Any) -> None:
    """Make a class from outside the package known by its `kind`, in place of any earlier one."""
    if not model.__module__.startswith(f"{__package__}."):
        if respell(model.kind, _KINDS) in _KINDS:
            raise InputError(f"kind = {model.kind!r} is taken. Give {model.__name__} another.")
        _added[model.kind] = model


def model_class(kind: str) -> Any:
    """Return the model of this kind."""
    kind = respell(str(kind), [*_KINDS, *_added])
    if kind in _KINDS:
        module, name = _KINDS[kind].split(":")
        return getattr(import_module(f"{__package__}.{module}"), name)
    if kind in _added:
        return _added[kind]
    installed = entry_points(group=GROUP)
    if kind in installed.names:
        return installed[kind].load()
    error = unknown("kind", kind, [*_KINDS, *_added, *installed.names])
    raise InputError(f"{error} For a model of your own, first import the module that defines it.")

"""The settings of the movement model."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from tagbayes.data.tables.table import plain_label
from tagbayes.models.setting_types import FormulaText
from tagbayes.models.tags.settings import ReturnsSettings, listed


def _labels(value: Any) -> Any:
    return None if value is None else [*map(plain_label, listed(value))] or None


def _pairs(value: Any) -> Any:
    if isinstance(value, Mapping):
        value = [(one, other) for one, others in value.items() for other in listed(others)]
    if value is None:
        return None
    pairs = [_labels(pair) or [] for pair in value] if isinstance(value, Iterable) else []
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ValueError('give pairs of regions, as in [["north", "south"], ["south", "east"]]')
    return pairs


def _no_number(value: Any) -> Any:
    if isinstance(value, Mapping):
        raise ValueError('this should be a formula such as "route"; values belong in priors')
    return value


Labels = Annotated[tuple[str, ...] | None, BeforeValidator(_labels)]


class MovementSettings(ReturnsSettings):
    """Settings that `tagbayes.Movement` documents. None stands for a data-led default."""

    movement_rate: Annotated[FormulaText, BeforeValidator(_no_number)] = None
    neighbours: Annotated[tuple[tuple[str, str], ...] | None, BeforeValidator(_pairs)] = None
    regions: Labels = None
    unfished: Labels = None

    def _defaults(self, dated_to_years: bool) -> dict[str, Any]:
        usual = super()._defaults(dated_to_years)
        F = f"{usual['F']} + region * programme".removeprefix("programme + ")
        return usual | {"F": F, "movement_rate": "route"}

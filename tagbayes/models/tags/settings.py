"""The settings that the attrition and Brownie models share."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tagbayes.components.growth.choice import CurveName
from tagbayes.data.fates import has_fate
from tagbayes.data.periods import StepName
from tagbayes.data.readers.options import read_month
from tagbayes.data.tags import TagData
from tagbayes.models.setting_types import Edges, FormulaText
from tagbayes.models.tags.outlets import RATES
from tagbayes.settings import Settings, respell


def _no_number(value: object) -> object:
    if isinstance(value, int | float | Mapping):
        raise ValueError('this should be a formula such as "walk(year)"; a value belongs in priors')
    return value


def listed(value: object) -> list[Any]:
    """Return one value or several as a list."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _months(value: object) -> object:
    if isinstance(value, Mapping):
        return {respell(str(k), RATES.values()): _months(v) or () for k, v in value.items()} or None
    return None if value is None else tuple(sorted({*map(read_month, listed(value))})) or None


#: The settings that maximum likelihood, and fits saved before they existed, have turned off.
GRADUAL = ("mixing_fade", "mixing_selectivity")
ClosedMonths = tuple[int, ...] | dict[str, tuple[int, ...]] | None
Names = Annotated[tuple[str, ...] | None, BeforeValidator(lambda v: v and listed(v))]


class ReturnsSettings(Settings):
    """Settings that `tagbayes.Attrition` documents. None stands for a data-led default."""

    size_classes: Edges = None
    age_classes: Edges = None
    release_classes: Edges = None
    step: StepName | None = None
    mixing: Annotated[int, Field(ge=0)] = 1
    horizon: Annotated[int, Field(ge=1, le=5000)] | None = None
    release_at: Literal["middle", "start"] | None = None
    clock: Literal["liberty", "calendar"] = "liberty"
    size_at: Literal["continuous", "start", "middle", "end"] | None = None
    mixing_by: Literal["event", "class", "group"] = "event"
    mixing_fade: bool | None = None
    mixing_selectivity: bool | None = None
    likelihood: Literal["event", "multinomial", "negative-binomial"] = "event"
    M: FormulaText = None
    F: FormulaText = None
    F_released: FormulaText = None
    F_released_tagged: FormulaText = None
    reporting: Annotated[FormulaText, BeforeValidator(_no_number)] = None
    rewards: bool | None = None
    release_columns: Names = None
    closed_months: Annotated[ClosedMonths, BeforeValidator(_months)] = None
    annual_rates: bool | None = None
    growth_curve: CurveName = None
    growth_nodes: Annotated[int, Field(ge=2, le=41)] = 4

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.size_classes and self.age_classes:
            raise ValueError("size_classes and age_classes are both given. Keep one of them")
        if self.horizon is not None and self.mixing >= self.horizon:
            raise ValueError(
                f"mixing = {self.mixing} leaves nothing to fit within horizon = {self.horizon}, "
                "since both count the release period. Shorten mixing or lengthen horizon"
            )
        return self

    @property
    def as_published(self) -> bool:
        """Whether this is a paper's own form, in which fish mix all at once."""
        return self.mixing_by == "group" and self.likelihood == "multinomial"

    def completed(self, tags: TagData) -> Self:
        """Fill in the defaults that depend on the data or on other settings."""
        defaults = self._defaults(tags.dated_to_years) | {"release_at": tags.release_at}
        given = defaults | self.model_dump(exclude_none=True)
        rates = [rate for fate, rate in RATES.items() if has_fate(tags.returns, fate).any()]
        return self.read(dict.fromkeys(rates, given["F"]) | given)

    def _defaults(self, dated_to_years: bool) -> dict[str, Any]:
        step = self.step or ("year" if dated_to_years else "quarter")
        classes = "size" if self.size_classes else "age" if self.age_classes else None
        return dict.fromkeys(GRADUAL, self.mixing > 0 and not self.as_published) | {
            "step": step,
            "size_at": "continuous",
            "horizon": 48 if step == "month" else 16,
            "M": classes or "1",
            "F": f"{classes} * programme" if classes else "programme",
        }

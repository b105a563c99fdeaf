"""The Brownie model's settings."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tagbayes.models.tags.settings import ReturnsSettings

# Peatman et al. (2022, section 2.2.2): 9.23 cm midway between two lengths, log-linear in length.
_YELLOWFIN = ((41.03, 9.23 * math.exp(-0.38)), (153.98, 9.23 * math.exp(0.38)))


def _length_sd(value: Any) -> Any:
    if isinstance(value, str) and value.lower() == "yellowfin":
        return _YELLOWFIN
    try:
        if value is None or (not isinstance(value, bool | list | tuple) and value >= 0):
            return value
        (small, its_sd), (large, that_sd) = value
        if 0 < small < large and 0 < its_sd <= that_sd:
            return value
    except (TypeError, ValueError):
        pass
    raise ValueError(
        'give an sd in cm, or "yellowfin", or two [length, sd] pairs whose sd does not fall, as in '
        "[[41, 6.3], [154, 13.5]]"
    )


type Pair = tuple[float, float]


class BrownieSettings(ReturnsSettings):
    """The settings that `tagbayes.Brownie` documents."""

    transition: Literal["forward", "published"] = "forward"
    length_step: Annotated[float, Field(gt=0)] | None = None
    length_sd: Annotated[float | tuple[Pair, Pair] | None, BeforeValidator(_length_sd)] = None
    reference_size: Annotated[float, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        if self.transition == "published" and self.length_step:
            raise ValueError(
                'transition = "published" moves fish among the size classes themselves. Remove '
                "length_step; for a finer matrix, add size_classes and merge them with cut()"
            )
        return self

    @property
    def as_published(self) -> bool:
        """Whether this is a paper's own form, in which fish mix all at once."""
        return super().as_published or self.transition == "published"

    def _defaults(self, dated_to_years: bool) -> dict[str, Any]:
        defaults = super()._defaults(dated_to_years)
        size_at = "start" if self.transition == "published" else "continuous"
        return defaults | {"F": f"{defaults['F']} + time", "size_at": size_at}

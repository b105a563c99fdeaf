"""The options of a fit."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tagbayes.settings import Settings

Method = Literal["nuts", "laplace", "mle"]
#: The ways to serve a method. The last two are for thousands of parameters.
Algorithm = Literal["nuts", "laplace", "mle", "nuts after phases", "delta method in phases"]


class Start(Settings):
    """Values of some parameters, by name, from which to search as well.

    Each is a number, nested lists, or a labelled array as `xarray.DataArray.to_dict` gives it.
    Those `from_fit` are another model's estimates, of which any that do not suit are passed over.
    """

    values: dict[str, Any]
    from_fit: bool = False


def _starts(given: Any) -> Any:
    """Take one table of values, as a user writes it, for a list of one `Start`."""
    return [{"values": given}] if isinstance(given, Mapping) else given


class FitOptions(Settings):
    """How to fit; see `tagbayes.Attrition.fit`. None leaves the choice to the sampler."""

    method: Method = "nuts"
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    draws: Annotated[int, Field(ge=10, le=1_000_000)] | None = None
    tune: Annotated[int, Field(ge=10, le=1_000_000)] | None = None
    chains: Annotated[int, Field(ge=2, le=256)] = 4
    cores: Annotated[int, Field(ge=1)] | None = None
    target_accept: Annotated[float, Field(gt=0, lt=1)] | None = None
    start: Annotated[list[Start], BeforeValidator(_starts)] = Field(default_factory=list)
    checkpoints: str | None = None

"""The options of a fit."""

from typing import Annotated, Literal

from pydantic import Field

from tagbayes.settings import Settings

Method = Literal["nuts", "laplace", "mle"]
#: The ways to serve a method. The last two are for thousands of parameters.
Algorithm = Literal["nuts", "laplace", "mle", "nuts after phases", "delta method in phases"]


class FitOptions(Settings):
    """How to fit; see `tagbayes.Attrition.fit`. None leaves the choice to the sampler."""

    method: Method = "nuts"
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    draws: Annotated[int, Field(ge=10, le=1_000_000)] | None = None
    tune: Annotated[int, Field(ge=10, le=1_000_000)] | None = None
    chains: Annotated[int, Field(ge=2, le=256)] = 4
    cores: Annotated[int, Field(ge=1)] | None = None
    target_accept: Annotated[float, Field(gt=0, lt=1)] | None = None
    checkpoints: str | None = None

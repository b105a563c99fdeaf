"""The movement model's public face."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.prior_set import PriorsSpec
from tagbayes.data.periods import StepName
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tags import TagData
from tagbayes.models.movement.settings import MovementSettings
from tagbayes.models.movement.study import MovementStudy
from tagbayes.models.offers import Plot, reports
from tagbayes.models.tags.model import AbstractReturnsModel

if TYPE_CHECKING:
    from tagbayes.models.tags.graph import Graph


class Movement(AbstractReturnsModel):
    """Natural mortality, fishing mortality and movement among regions, from tags alone.

    This is `Attrition` with fish that move, in continuous time, so that one that leaves its region
    does not count as dead. Rates are per year and lengths in cm. The equations are in
    `tagbayes.models.movement.equations`.

    Parameters
    ----------
    data : TagData or pandas.DataFrame
        Releases with a ``region``, and returns with a ``recapture_region``; see `read_tags`.
    M, F, F_released, F_released_tagged, reporting : str, optional
        As in `Attrition`. They can also use ``region``, which is where the fish is, and
        ``season``. F is by default ``"size * programme + region * programme"``, or without classes
        ``"region * programme"``.
    movement_rate : str, optional
        A formula for the log rate of moving. By default ``"route"``, which gives each ordered pair
        of regions its own; or for example ``"route + size"`` or ``"route * season"``.
    neighbours : sequence of pairs, or mapping, optional
        The regions between which fish move directly, in both directions. By default every pair.
    regions : sequence, optional
        All the regions, in the order wanted. By default those that the data name.
    unfished : sequence, optional
        Regions in which nobody fishes.
    covariates : path, pandas.DataFrame or mapping, optional
        As in `Attrition`, and also by ``region``.
    size_classes, priors, step, mixing, horizon, likelihood, release_at, clock, size_at : optional
        As in `Attrition`.
    mixing_by, age_classes, release_classes, growth_curve, growth_nodes, mixing_fade : optional
        Likewise.
    mixing_selectivity, rewards, release_columns, closed_months, annual_rates : optional
        Likewise.

    Examples
    --------
    >>> fish = {"region": ["east"] * 3 + ["west"] * 3, "release_date": 2019,
    ...         "recapture_date": [2019, 2020, None] * 2, "count": [30, 6, 164, 25, 4, 171],
    ...         "recapture_region": ["east", "west", None, "west", "east", None]}
    >>> model = Movement(pd.DataFrame(fish), mixing=0, priors={"reporting": 0.9})
    >>> model.check()["overview"]["Regions"]
    'east, west; 2 routes, between every pair'
    """

    kind = "movement"

    offers = AbstractReturnsModel.offers.plotting(
        Plot(
            "flows",
            "The flows between regions. An arrow's width follows its rate.",
            reports("movement_rate"),
        ),
        Plot("movement_rates", "The rate of moving along each route.", reports("movement_rate")),
    )

    def __init__(
        self,
        data: TagData | pd.DataFrame,
        *,
        size_classes: Sequence[float] | None = None,
        priors: PriorsSpec = None,
        M: str | None = None,
        F: str | None = None,
        movement_rate: str | None = None,
        neighbours: Sequence[Sequence[Any]] | Mapping[Any, Any] | None = None,
        regions: Sequence[Any] | None = None,
        unfished: Sequence[Any] | str | None = None,
        step: StepName | None = None,
        mixing: int = 1,
        horizon: int | None = None,
        likelihood: Literal["event", "negative-binomial", "multinomial"] = "event",
        release_at: Literal["middle", "start"] | None = None,
        clock: Literal["liberty", "calendar"] = "liberty",
        size_at: Literal["continuous", "middle", "end"] = "continuous",
        mixing_by: Literal["event", "class", "group"] = "event",
        age_classes: Sequence[float] | None = None,
        release_classes: Sequence[float] | None = None,
        covariates: TableSource | None = None,
        growth_curve: str | type[GrowthCurve] | None = None,
        growth_nodes: int = 4,
        mixing_fade: bool | None = None,
        mixing_selectivity: bool | None = None,
        F_released: str | None = None,
        F_released_tagged: str | None = None,
        reporting: str | None = None,
        rewards: bool | None = None,
        release_columns: Sequence[str] | None = None,
        closed_months: Sequence[int | str] | Mapping[str, Sequence[int | str]] | None = None,
        annual_rates: bool | None = None,
    ) -> None:
        self._set_up(locals(), MovementSettings, MovementStudy)

    def _graph_class(self) -> "type[Graph]":
        from tagbayes.models.movement.equations import MovementGraph

        return MovementGraph

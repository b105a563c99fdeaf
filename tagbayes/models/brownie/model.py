"""The Brownie model's public face."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import pandas as pd

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.prior_set import PriorsSpec
from tagbayes.data.periods import StepName
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.models.brownie.settings import BrownieSettings
from tagbayes.models.brownie.study import BrownieStudy
from tagbayes.models.tags.model import AbstractReturnsModel

if TYPE_CHECKING:
    from tagbayes.models.tags.graph import Graph


class Brownie(AbstractReturnsModel):
    """Natural and fishing mortality from successive releases, in calendar time.

    Releases that are at liberty together share each period's F, which is what tells M from
    changes in fishing. Fish grow by a transition matrix. Without size classes this is the
    instantaneous-rates model of Hoenig et al. (1998). Rates are per year and lengths in cm.
    The equations are in `tagbayes.models.brownie.equations`.

    Parameters
    ----------
    data, size_classes, priors, step, mixing, horizon, likelihood : optional
        As in `Attrition`.
    release_at, mixing_by, release_classes, covariates, growth_curve : optional
        Likewise.
    mixing_fade, mixing_selectivity, F_released, F_released_tagged, reporting : optional
        Likewise.
    rewards, release_columns, closed_months, annual_rates : optional
        Likewise.
    M, F : str, optional
        Formulas for the log rates. By default ``"size"`` and ``"size * programme + time"``.
        Effects of ``time`` and ``year`` are partially pooled, except by maximum likelihood.
    transition : {"forward", "published"}
        Growth without shrinking, on a fine grid of lengths; or the matrix of Peatman et al.
        (2022), among the size classes themselves.
    length_step : float, optional
        The widest spacing of that grid (cm). By default there are about 25 lengths.
    length_sd : float, "yellowfin" or two (length, sd) pairs, optional
        The sd of length at age (cm): a constant, the paper's function for yellowfin, or
        log-linear in length through two points. By default it follows the prior ``Linf_sd``.
    size_at : {"continuous", "start", "middle", "end"}, optional
        Whether fish change class within a period, or have one class for all of it. By default
        "continuous", or "start" with the published transition.
    reference_size : float, optional
        A length (cm) in the class whose selectivity is 1. By default, the class in which most
        fish were released.
    clock : {"calendar"}
        Accepted so that one analysis file can serve both models.

    References
    ----------
    Peatman, T. et al. (2022). Fisheries Research 256, 106463, section 2.2.2.

    Examples
    --------
    >>> returns = {"release_year": [2001, 2002], "released": [500, 450],
    ...            "2001": [60, 0], "2002": [50, 80], "2003": [18, 29]}
    >>> model = Brownie(pd.DataFrame(returns), mixing=0, release_at="start",
    ...                 likelihood="multinomial", priors={"reporting": 0.8})
    >>> model.fit("mle", progress=False).estimates()[["parameter", "time", "estimate"]].round(2)
      parameter  time  estimate
    0         M   NaN      0.38
    1         F  2001      0.20
    2         F  2002      0.31
    3         F  2003      0.21
    """

    kind = "brownie"

    _study: BrownieStudy

    def __init__(
        self,
        data: TagData | pd.DataFrame,
        *,
        size_classes: Sequence[float] | None = None,
        priors: PriorsSpec = None,
        M: str | None = None,
        F: str | None = None,
        step: StepName | None = None,
        mixing: int = 1,
        horizon: int | None = None,
        likelihood: Literal["event", "negative-binomial", "multinomial"] = "event",
        release_at: Literal["middle", "start"] | None = None,
        mixing_by: Literal["event", "class", "group"] = "event",
        release_classes: Sequence[float] | None = None,
        covariates: TableSource | None = None,
        growth_curve: str | type[GrowthCurve] | None = None,
        transition: Literal["forward", "published"] = "forward",
        length_step: float | None = None,
        length_sd: float | str | Sequence[Sequence[float]] | None = None,
        size_at: Literal["continuous", "start", "middle", "end"] | None = None,
        reference_size: float | None = None,
        clock: Literal["liberty", "calendar"] = "calendar",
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
        self._set_up(locals(), BrownieSettings, BrownieStudy)

    def transition_matrix(self) -> pd.DataFrame:
        """Return one period's growth transitions, at the prior medians of growth.

        Returns
        -------
        pandas.DataFrame
            The chance of moving from each length (rows) to each other (columns), in cm; or from
            class to class for the published matrix. Where growth differs by programme or tag
            type, that of the first.
        """
        from tagbayes.inference.compiler.forms import program
        from tagbayes.models.brownie.transition import transitions

        study = self._study
        if not (study.grows and study.classes):
            raise InputError("No rate depends on size, so there is no matrix. Give size_classes.")
        matrix = program([], [transitions(study, *study.curves(study.median))])()[0][0]
        labels = study.classes.labels if study.published else study.lengths
        return pd.DataFrame(matrix, pd.Index(labels, name="from"), pd.Index(labels, name="to"))

    def _graph_class(self) -> "type[Graph]":
        from tagbayes.models.brownie.equations import BrownieGraph

        return BrownieGraph

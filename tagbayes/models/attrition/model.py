"""The tag attrition model of Hampton (2000), in continuous time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import pandas as pd

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.prior_set import PriorsSpec
from tagbayes.data.periods import StepName
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tags import TagData
from tagbayes.models.tags.model import AbstractReturnsModel
from tagbayes.models.tags.settings import ReturnsSettings
from tagbayes.models.tags.study import Study

if TYPE_CHECKING:
    from tagbayes.models.tags.graph import Graph


class Attrition(AbstractReturnsModel):
    """Natural and fishing mortality from the decline of tag returns with time at liberty.

    Fish grow through size classes along a growth curve, and die or are caught at the
    rates of the class that they are in, in continuous time. Rates are per year and lengths in cm.
    The equations are in `tagbayes.models.attrition.equations`.

    Parameters
    ----------
    data : TagData or pandas.DataFrame
        Releases and returns, from `tagbayes.read_tags`.
    size_classes : sequence of float, optional
        Inner edges (cm): ``[41, 51]`` makes <41, 41 to <51 and 51+. Without any classes the
        model is size-aggregated, and needs neither lengths nor growth.
    priors : str or mapping
        A library set's name, or priors by name with an optional ``"library"`` beneath them.
        ``reporting`` is always needed, and ``Linf`` and ``K`` wherever a rate differs by class.
    M, F : str, optional
        Formulas for the log rates. By default ``"size"`` and ``"size * programme"``, or without
        classes ``"1"`` and ``"programme"``.
    step : {"month", "quarter", "year"}, optional
        The length of a period. By default a quarter, or a year if releases are dated by year.
    mixing : int
        Periods, counting the release period, before tagged fish are fished like the rest.
    horizon : int, optional
        Periods followed, counting the release period. By default 16, or 48 months.
    likelihood : {"event", "negative-binomial", "multinomial"}
        The default allows for the shared fate of fish released together.
    release_at : {"middle", "start"}, optional
        Where a release known only to its month, quarter or year is placed. By default the middle,
        or the start for a recovery matrix.
    clock : {"liberty", "calendar"}
        Whether dated fish count periods from their own release, or by the calendar.
    size_at : {"continuous", "middle", "end"}
        Exact growth, or one class a period by the size at its middle (Hampton 2000) or end
        (Peatman et al. 2022). The last two hold growth at its prior median.
    mixing_by : {"event", "class", "group"}
        Whether one mixing-period F serves a release event, or each release class or (as in the
        papers) each length in it has its own.
    age_classes : sequence of float, optional
        Inner edges (years), in place of `size_classes`. Formulas then use ``age``, and ``t0``
        needs a prior. Fish of known age at release need neither lengths nor growth.
    release_classes : sequence of float, optional
        Edges (cm) of the release lengths that the likelihood pools; by default the size classes.
        Give the same ones to models with different classes, to compare them.
    covariates : path, pandas.DataFrame or mapping, optional
        Effort, catch or other variables for the formulas, by time, programme, fleet or size. A
        mapping has the ``file`` and settings for reading it, such as ``sheet``.
    growth_curve : str or subclass of GrowthCurve, optional
        "von-bertalanffy", "gompertz", "richards", "two-stanza" or a curve of your own. By default
        that of a growth fit among the priors, or else von Bertalanffy's.
    growth_nodes : int
        Quadrature nodes for the variation of Linf among fish.
    mixing_fade : bool, optional
        Whether, after the mixing period, F is raised by a factor that fades with time at liberty.
        Its priors are ``mixing_excess``, ``mixing_time`` and ``mixing_excess_sd``.
    mixing_selectivity : bool, optional
        Whether the mixing-period F follows the programme's selectivity. Both are on by default
        where there is a mixing period, except in the papers' own forms. Maximum likelihood uses
        neither.
    F_released, F_released_tagged : str, optional
        Formulas for the rates at which fish are caught and let go, without their tags and with
        them. Each is that of `F` by default, if any return has that fate. `F` is then harvest.
    reporting : str, optional
        A formula for logit reporting, which can also use ``fate``. With rewards, it is for the
        lowest. Any formula can use a column of the releases, such as ``sex``.
    rewards : bool, optional
        Whether tags with different rewards estimate reporting. By default they do, unless the
        prior on reporting is by type of tag.
    release_columns : sequence of str, optional
        Columns of the releases whose levels the likelihood keeps apart, beyond those in the
        formulas. Give the same ones to models with different formulas, to compare them.
    closed_months : sequence of int or str, or mapping, optional
        Months without fishing; or those of each rate, as in ``{"F": [3, 4]}``. A rate is then
        the year's total, and acts in the open months.
    annual_rates : bool, optional
        Whether to report ``annual_survival``, ``exploitation_rate`` and ``total_mortality``. By
        default they are, where there are fates, rewards or closed months.

    References
    ----------
    Hampton, J. (2000). Natural mortality rates in tropical tunas: size really does matter.
    Canadian Journal of Fisheries and Aquatic Sciences 57.

    Jiang, H. et al. (2007), as implemented by ``irm_cr`` in the R package fishmethods.

    Peatman, T. et al. (2022). Fisheries Research 256, 106463, section 2.2.1.

    Examples
    --------
    >>> fish = {"release_date": 2019, "recapture_date": [2019, 2020, None], "count": [30, 18, 152]}
    >>> model = Attrition(pd.DataFrame(fish), mixing=0, release_at="start",
    ...                   likelihood="multinomial", priors={"reporting": 0.9})
    >>> model.fit("mle", progress=False).estimates()[["parameter", "estimate"]].round(3)
      parameter  estimate
    0         M     0.298
    1         F     0.213
    """

    kind = "attrition"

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
        self._set_up(locals(), ReturnsSettings, Study)

    def _graph_class(self) -> "type[Graph]":
        from tagbayes.models.attrition.equations import AttritionGraph

        return AttritionGraph

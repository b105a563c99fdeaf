"""The attrition model's public face."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from tagbayes.components.priors.prior_set import Assignment, PriorSet, PriorsSpec
from tagbayes.data.account import Account
from tagbayes.data.covariates import open_covariates
from tagbayes.data.periods import StepName
from tagbayes.data.read import read_tags
from tagbayes.data.sources import TableSource
from tagbayes.data.table import Table
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.inference.options import FitOptions, Method
from tagbayes.models.attrition.cells import Cells
from tagbayes.models.attrition.facts import describe_study
from tagbayes.models.attrition.settings import AttritionSettings
from tagbayes.models.attrition.study import Study
from tagbayes.models.base import AbstractModel

if TYPE_CHECKING:
    from tagbayes.inference.problem import Problem


class Attrition(AbstractModel):
    """Natural and fishing mortality from the decline of tag returns with time at liberty.

    Fish grow through size classes along a von Bertalanffy curve, and die or are caught at the
    rates of the class that they are in, in continuous time. Rates are per year and lengths in cm.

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
    release_at : {"middle", "start"}
        Where a release known only to its month, quarter or year is placed.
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
        needs a prior.
    release_classes : sequence of float, optional
        Edges (cm) of the release lengths that the likelihood pools; by default the size classes.
        Give the same ones to models with different classes, to compare them.
    covariates : path or pandas.DataFrame, optional
        Effort, catch or other variables for the formulas, by time, programme, fleet or size.
    growth_nodes : int
        Quadrature nodes for the variation of Linf among fish.

    References
    ----------
    Hampton, J. (2000). Natural mortality rates in tropical tunas: size really does matter.
    Canadian Journal of Fisheries and Aquatic Sciences 57.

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
    file_arguments = ("covariates",)

    _study: Study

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
        release_at: Literal["middle", "start"] = "middle",
        clock: Literal["liberty", "calendar"] = "liberty",
        size_at: Literal["continuous", "middle", "end"] = "continuous",
        mixing_by: Literal["event", "class", "group"] = "event",
        age_classes: Sequence[float] | None = None,
        release_classes: Sequence[float] | None = None,
        covariates: TableSource | None = None,
        growth_nodes: int = 4,
    ) -> None:
        given = locals()
        settings = AttritionSettings.read({k: given[k] for k in AttritionSettings.model_fields})
        tags = data if isinstance(data, TagData) else read_tags(data)
        prior_set = PriorSet(priors)
        table = None if covariates is None else open_covariates(covariates)
        arguments = settings.model_dump() | {"priors": prior_set.spec, "covariates": table}
        study = Study(tags, settings, prior_set, table)
        vars(self).update(data=tags, _arguments=arguments, _study=study)

    @property
    def settings(self) -> AttritionSettings:
        """The settings, with defaults filled in."""
        return self._study.settings

    def __repr__(self) -> str:
        s = self.settings
        return f"<Attrition: M ~ {s.M}, F ~ {s.F}; {s.likelihood} likelihood; {self.data!r}>"

    def check(self, method: Method = "nuts") -> dict[str, Any]:
        """Check that a method can fit this model, and describe the data as the model sees them.

        Returns
        -------
        dict
            ``title``, ``overview``, ``account``, ``notes``, ``warnings`` and ``scored``, a
            fingerprint of the likelihood's cells; for maximum likelihood, also ``n_parameters``.
        """
        FitOptions.read({"method": method})
        for rate, formula in self._study.formulas.items():
            if method == "mle" and formula.pooled:
                classes = f"{self._study.classes.dimension} * " if self._study.classes else ""
                raise InputError(
                    f"{rate} = {formula.text!r} has pooled terms (|, walk or smooth), which "
                    "maximum likelihood cannot fit. Use unpooled ones, as in "
                    f'"{classes}programme", or method = "nuts".'
                )
        cells = Cells(self._study_for(method))
        if not self._study.binned.returns[:, self.settings.mixing :].any():
            raise InputError(
                f"{self.data.source} has {self.data.n_returned:,.0f} returns, and none that is "
                f"dated to the {self.settings.step}, after mixing = {self.settings.mixing} and "
                f"within horizon = {self.settings.horizon}, so there is nothing to fit. Check the "
                "recapture dates, or shorten mixing."
            )
        return describe_study(cells, self._assignments(method), method == "mle")

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self._study_for(method).binned.account

    def describe(self) -> dict[str, Any]:
        """Return the model's arguments as plain data, library priors and covariates included."""
        table = self._arguments["covariates"]
        return (
            self._arguments
            | self.settings.model_dump()
            | {"covariates": table and table.describe()}
        )

    @classmethod
    def restore(cls, data: TagData, described: Mapping[str, Any]) -> Self:
        """Make a model from what `describe` returned."""
        table = described["covariates"]
        return cls.create(data, {**described, "covariates": table and Table.restore(table)})

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> TagData:
        """Simulate new returns from the same releases.

        Fish mix at once, are followed to the horizon, and vary by event and cell as the
        likelihood supposes. Fractional releases are rounded at random.

        Parameters
        ----------
        parameters : mapping, optional
            True values by name, written as fixed priors are: ``{"M": [2.0, 1.1], "F": {"A": 0.2,
            "B": 0.5}, "reporting": 0.6}``. `M` and `F` may also be arrays over their dimensions.
            Anything left out is drawn from its prior.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        TagData
            Marked as simulated, with the values used in ``truth``.
        """
        from tagbayes.models.attrition.simulation import simulate_returns

        return simulate_returns(self._study, dict(parameters or {}), seed)

    def _priors(self) -> dict[str, Assignment]:
        return self._study.assignments

    def _study_for(self, method: Method) -> Study:
        s = self.settings
        # The papers' AIC compares mixing periods, so their form scores those periods too.
        as_published = s.mixing_by == "group" and s.likelihood == "multinomial" and s.mixing > 0
        return self._scoring_mixing if method == "mle" and as_published else self._study

    @cached_property
    def _scoring_mixing(self) -> Study:
        study = self._study
        return Study(self.data, self.settings, study.priors, study.table_given, scores_mixing=True)

    def _problem(self, method: Method) -> "Problem":
        from tagbayes.models.attrition.problem import pose_problem

        return pose_problem(
            Cells(self._study_for(method)), self._assignments(method), method == "mle"
        )

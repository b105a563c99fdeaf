"""Tag cohort analysis's public face."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from tagbayes.components.growth.choice import median_curve
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.prior_set import Assignment, PriorSet, PriorsSpec
from tagbayes.components.rates.design import RateDesign
from tagbayes.data.account import Account
from tagbayes.data.auxiliary import read_M_estimates, read_sex_ratios, with_reading
from tagbayes.data.faults import Fault
from tagbayes.data.periods import StepName
from tagbayes.data.plausibility import stopping_faults
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tags import TagData
from tagbayes.data.unrecorded import for_every_period
from tagbayes.errors import InputError, MissingPriorError, listing, located
from tagbayes.inference.options import FitOptions, Method
from tagbayes.models.base import AbstractModel
from tagbayes.models.cohort.study import BREAKS, STICK_RATES, CohortSettings, CohortStudy
from tagbayes.models.cohort.summary import describe_cohorts
from tagbayes.models.earlier_fit import counted_twice, estimates_of
from tagbayes.models.fitted_priors import is_fit, resolve_fits
from tagbayes.models.offers import Offers
from tagbayes.models.recaptures import as_tags
from tagbayes.models.tag_priors import assign_losses

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.inference.problem import Problem


class TagCohort(AbstractModel):
    """Natural mortality by age and sex, by cohort analysis of tag returns in reverse time.

    Working back from a cohort's last return, the catches and the natural deaths must add up to
    the fish released. No model of fishing is needed, nor mixing; but reporting must be known. The
    fish that outlive the returns follow from a prior on the F that the last ones met.
    Rates are per year, ages in years and lengths in cm.

    Parameters
    ----------
    data : TagData, path or pandas.DataFrame
        Releases and returns, with release lengths or, as in Stock Synthesis, ages.
    priors : str or mapping
        ``reporting`` (by fleet and tag type, if it differs) is always needed; and so are the
        growth curve's parameters and ``t0``, if any length has to become an age.
        The broken stick needs its ages ``age_c``, ``age_maturing`` and ``age_mature``,
        and has weak priors on ``M_0``, ``M_c``, ``M_adult`` and ``initial_sex_ratio``.
        ``terminal_F`` and the losses of tags have weak priors too. Maximum likelihood and the
        published likelihood instead take ``terminal_exploitation`` as 1, so that no fish outlives
        its cohort's last return, and those losses as 0, unless they are named.
    M : str, optional
        ``"broken_stick"``, to which ``+ (1 | programme)`` can be added; or a formula over
        ``size`` or ``age``, and ``programme``. By default the stick, unless there are classes and
        no break ages.
    size_classes, age_classes : sequence of float, optional
        Inner edges, for a formula. With the stick, size classes add ``M_by_size`` to the results.
    growth_curve : str or subclass of GrowthCurve, optional
        By default that of any growth fit among the priors, or else "von-bertalanffy".
    hold_growth : bool
        Whether to take growth as known, at its prior medians. Maximum likelihood always does.
    weighted : bool, optional
        Whether each cohort has its own sampling variance and heavy tails, in place of one
        ``release_sd``. By default it has, unless that prior is named or the likelihood is
        "published". Maximum likelihood keeps the one sd, unless there are too few cohorts to
        estimate it.
    sexes : bool, optional
        Whether adult M differs by sex. By default it does if any data or prior is by sex.
    M_estimates : path, pandas.DataFrame or fit, optional
        Earlier estimates: ``M`` with an ``age`` or ``length`` or a range of them, and any ``sd``,
        ``sex`` and ``weight``. A fit of other tags gives its M by class, with the correlations.
    sex_ratio : path or pandas.DataFrame, optional
        ``females`` and ``males`` by ``age`` or ``length``. A ``weight`` multiplies a row's sample
        size.
    step : {"month", "quarter", "year"}, optional
        The length of a period, and so the width of an age class. By default a quarter.
    by_year : bool
        Whether each year's releases are cohorts of their own.
    likelihood : {"corrected", "published"}
        The default removes a bias toward low M from the paper's least squares.
    release_at : {"middle", "start"}, optional
        Where a release known only to its period is placed, as in `Attrition`. The paper has
        "start".

    References
    ----------
    Maunder, M. N., Aires-da-Silva, A., Deriso, R., Schaefer, K. and Fuller, D. (2009). IATTC
    document SARM-10-11.
    """

    kind = "tag-cohort"
    file_arguments = ("M_estimates", "sex_ratio")
    offers = Offers(
        studies=("prior draws", "power", "calibration by simulator", "scale", "M by programme")
    )

    data: TagData

    def __init__(
        self,
        data: TagData | pd.DataFrame,
        *,
        priors: PriorsSpec = None,
        M: str | None = None,
        size_classes: Sequence[float] | None = None,
        age_classes: Sequence[float] | None = None,
        growth_curve: str | type[GrowthCurve] | None = None,
        hold_growth: bool = False,
        weighted: bool | None = None,
        sexes: bool | None = None,
        M_estimates: Any = None,
        sex_ratio: TableSource | None = None,
        step: StepName | None = None,
        by_year: bool = False,
        likelihood: Literal["corrected", "published"] = "corrected",
        release_at: Literal["middle", "start"] | None = None,
    ) -> None:
        given = locals()
        settings = CohortSettings.read({key: given[key] for key in CohortSettings.model_fields})
        tags, prior_set = as_tags(data), PriorSet(resolve_fits(priors))
        tags.require_dates("a model of mortality")
        arguments, frames = settings.model_dump() | {"priors": prior_set.spec}, []
        readers = read_M_estimates, read_sex_ratios
        for name, read in zip(self.file_arguments, readers, strict=True):
            source = given[name]
            with located(name):
                if name == "M_estimates" and is_fit(source):
                    source = estimates_of(source, median_curve(settings.growth_curve, prior_set))
                arguments[name], frame = (None, None) if source is None else read(source)
            frames.append(frame)
        vars(self).update(data=tags, _arguments=arguments, _given=(settings, prior_set, *frames))
        with suppress(MissingPriorError):  # a joint model may supply it
            self._study  # noqa: B018

    @cached_property
    def _study(self) -> CohortStudy:
        return CohortStudy(self.data, *vars(self)["_given"])

    def __repr__(self) -> str:
        return f"<TagCohort: M ~ {self._arguments['M'] or 'its default'}; {self.data!r}>"

    def check(self, method: Method = "nuts") -> dict[str, Any]:
        """Check that a method can fit this model, and describe the data as the model sees them."""
        FitOptions.read({"method": method})
        study, c = self._study, self._study.cohorts
        pooled = study.design.formula.pooled if study.design else "|" in str(study.settings.M)
        if method == "mle" and pooled:
            raise InputError(
                f"M = {study.settings.M!r} has pooled terms (| or smooth), which maximum "
                'likelihood cannot fit. Use "+ programme", or method = "nuts".'
            )
        returned = pd.Series(c.returns.sum(axis=(1, 2, 3))).groupby(c.table["tag_type"]).sum()
        if (returned == 0).any():
            kinds = listing(name for name in returned.index[returned == 0] if name)
            raise InputError(
                f"{self.data.source} has no dated returns{f' of tag type {kinds}' * bool(kinds)}, "
                "so there is nothing to work back from. Check the recapture dates, or select "
                "other tags."
            )
        facts = describe_cohorts(study, self.assignments(method), method)
        facts["warnings"] += counted_twice("M_estimates", self._arguments["M_estimates"], self.data)
        return with_reading(facts, {name: self._arguments[name] for name in self.file_arguments})

    def faults(self) -> list[Fault]:
        """Return the faults in the data that would bias M, and so stop a fit until settled."""
        faults = stopping_faults(self.data, by_length=not self._study.aged)
        return for_every_period(faults, self.data, "cohort analysis")

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self._study.cohorts.binned.account

    def assignments(self, method: Method = "nuts") -> dict[str, Assignment]:
        """Return the priors as a method treats them."""
        given, study = super().assignments(method), self._study
        if method != "mle":
            return given
        del given[study.terminal(bayesian=True)]
        losses, _ = assign_losses(self.data, study.priors, study.levels)
        for own in (*losses, study.priors.assign(study.terminal(bayesian=False), study.levels)):
            given[own.name] = own.held("held at its prior median", unless_estimated=True)
        rates = study.design.grid.size if study.design else len(STICK_RATES)
        if study.settings.weighted and len(study.cohorts.table) > rates:
            del given["cohort_overdispersion"]
            given["release_sd"] = study.priors.assign("release_sd", study.levels)
        held = study.curve.values if study.curve else ()
        return given | {name: given[name].held("held at its median") for name in held}

    def describe(self) -> dict[str, Any]:
        """Return the model's arguments as plain data, with their defaults filled in."""
        with suppress(MissingPriorError):
            return super().describe() | self._study.settings.model_dump()
        return super().describe()

    def estimated(self) -> list[str]:
        """Name the true values that a simulation should take from a fit, not from their priors."""
        rates = [*STICK_RATES, *BREAKS, "initial_sex_ratio"] if self._study.stick else ["M"]
        implies_F = "terminal_F" in self._priors() and self.data.n_returned > 0
        return [*rates, "terminal_F"] if implies_F else rates

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> TagData:
        """Simulate new returns from the same releases, with fishing and death all period long.

        Parameters
        ----------
        parameters : mapping, optional
            True values by name, written as fixed priors are. Anything left out is drawn from its
            prior, but for ``F``, which is then what the real returns imply.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        TagData
            Marked as simulated, with the values used in ``truth``.
        """
        from tagbayes.models.cohort.simulation import simulate_cohorts
        from tagbayes.models.truth import refuse_unused

        given = dict(parameters or {})
        rates = {name: given.pop(name) for name in "MF" if name in given}
        if set(given) >= set(STICK_RATES):  # which leave nothing for a prior on the average to set
            given |= {"M": None, "M_average": None}
        with located("simulate"):
            study = self.replace(priors=given)._study
            refuse_unused((n for n, v in given.items() if v is not None), study.assignments)
            return simulate_cohorts(study, rates, seed)

    def design_of_M(self) -> RateDesign | None:
        """Return the layout of M's formula, unless it is the broken stick."""
        return self._study.design

    def _priors(self) -> dict[str, Assignment]:
        return self._study.assignments

    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""
        from tagbayes.models.cohort.graph import CohortGraph

        facts, assignments = self.check(method), variables.assignments
        graph = CohortGraph(self._study, variables)
        if method == "mle":
            free = sum(int(np.prod(v.type.shape)) for v in graph.model.free_RVs)
            facts["n_parameters"] = free - (
                "M_average" in assignments and assignments["M_average"].fixed
            )
        return graph.problem(facts)

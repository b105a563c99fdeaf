"""The integrated model's public face."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tagbayes.components.growth.choice import curve_class
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.prior_set import Assignment, PriorSet, PriorsSpec
from tagbayes.data.account import Account
from tagbayes.data.assessment.assessment import Assessment
from tagbayes.data.assessment.read import read_assessment
from tagbayes.data.auxiliary import read_M_estimates, with_reading
from tagbayes.data.faults import Fault, refuse
from tagbayes.data.plausibility import stopping_faults
from tagbayes.data.records import Records
from tagbayes.data.unrecorded import for_every_period
from tagbayes.errors import InputError, located
from tagbayes.inference.options import FitOptions, Method
from tagbayes.inference.progress import Reporter
from tagbayes.models.base import AbstractModel
from tagbayes.models.earlier_fit import counted_twice, estimates_of
from tagbayes.models.fitted_priors import is_fit, open_fit, resolve_fits
from tagbayes.models.integrated.offers import OFFERS
from tagbayes.models.integrated.recruitment_sds import departure_from_sds, with_estimated_sds
from tagbayes.models.integrated.scenarios import usual_scenarios
from tagbayes.models.integrated.settings import (
    IndexUse,
    IntegratedSettings,
    default_priors,
    starting_curve,
)
from tagbayes.models.integrated.study import IntegratedStudy
from tagbayes.models.integrated.summary import describe_assessment
from tagbayes.models.integrated.weighting import dependence_on_weights, reweighted, weights_table

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.inference.problem import Problem
    from tagbayes.results.results import Results

type Fisheries = Sequence[int | str] | None
type Groups = Sequence[Sequence[int | str]] | None
type Divisor = float | Mapping[Any, float] | Literal["francis"] | None

_WEIGHTS = "Weights of the size data: the mean number of fish in a sample"


class Integrated(AbstractModel):
    """A spatial, length-based, age-structured assessment of catch, effort, lengths and tags.

    By default it is fitted in phases, with intervals from the Hessian at the mode. Rates are per
    year, lengths in cm, and biomass and yield in tonnes. If the data were read with a ``par``
    file, its flags supply those optional settings that are not given.

    Parameters
    ----------
    data : Assessment or path
        From `tagbayes.read_assessment`, or what that reads.
    priors : mapping, optional
        The defaults are the paper's penalties and the assessment's starting values. ``M`` is the
        mean over ages, or a list with a value or a prior for each.
    fishing : {"catch", "effort"}
        Whether each record's F is solved from its catch, or is a parameter as in the paper.
    M : {"spline", "age", "1", "lorenzen", "given"}, optional
        A spline over the ages, which is the default; a smoothed value at each age, as in the
        paper; constant; a power of length; or of the shape in the data.
    M_nodes : int, optional
        The nodes of that spline; 4.
    M_from : fit, path or pandas.DataFrame, optional
        A tagging fit, or a table of M by size or age, as the prior on M.
    fix_M : bool
        Whether to hold M at the mean of `M_from`.
    initial_Z : {"mean", "spline"}, optional
        By default the first numbers are in equilibrium with the first five years' mean mortality.
        The other is MULTIFAN-CL's spline over age, which the prior ``initial_survival_sd`` ties to
        those years. That can raise the biomass and smooth M, and is for reproducing its runs.
    initial_Z_nodes : int, optional
        The nodes of that spline; 4.
    recruitment_sds : {"fixed", "estimated"}
        Whether ``recruitment_sd`` and ``regional_recruitment_sd`` stay as they are given, or are
        only the starts of a few refits that estimate them.
    movement : {"age", "season", "season * age", "1"}, optional
        What the rates differ by. By default by season if the starting values do, or else by age.
    growth_curve : str or subclass of GrowthCurve, optional
        By default "von-bertalanffy", from ``L1``, ``LA`` and ``K``. Any other curve grows from
        ``L1`` by its own parameters.
    free_ages : int
        The last of the young age classes whose mean lengths may leave the growth curve.
    length_sd_by : {"length", "age"}, optional
        What the log of the sd of length is linear in. By default mean length, as in the paper.
    selectivity, catchability, return_groups : list of lists, optional
        Fisheries that share a selectivity; that share a catchability; and whose returns are merged.
    selectivity_nodes : int, mapping or "age", optional
        The nodes of each curve's spline, for all fisheries or by fishery; 5. Or one at each age,
        as in the paper.
    selectivity_form : {"smoothed", "level-ended"}, optional
        By default each curve is averaged over the lengths of each age, as in the paper. The
        other is MULTIFAN-CL's spline, which is level at both ends and is not averaged.
    unselected_ages : int or mapping, optional
        How many of the youngest ages are not caught, for all fisheries or by fishery; 0.
    non_decreasing : list, optional
        Fisheries whose selectivity never falls. By default, those whose catch is in numbers.
    index : list, optional
        Fisheries that remove nothing. By default, those whose catch is always 1.
    use_effort : list, optional
        Fisheries whose effort is scored. By default all that have it, unless there are indices.
    effort_deviations : {"scaled", "estimated"}, optional
        By default their sd is ``effort_sd`` at mean effort, and falls as effort rises, as in the
        paper. Or each fishery has one sd at any effort, which is estimated under that prior.
    constant_catchability, seasonal_catchability : list, optional
        Fisheries with no random walk, by default those whose effort has a precision; and those
        with a seasonal cycle, by default all.
    trending_catchability : list, optional
        Fisheries whose catchability also changes by a steady share each year; none.
    catchability_step : int, optional
        Years between the steps of the walk; 3.
    index_cv : {"unused", "absolute", "relative", "variance", "added variance"} or mapping, optional
        What the precision of each record of an index does, for all or by fishery. By default it
        is unused. As a CV, it sets the sd or scales the prior ``index_sd``. In MULTIFAN-CL's two
        forms, it is divided by its mean, and multiplies ``index_sd`` squared or is added to that.
    lengths : {"robust", "dirichlet-multinomial"}, optional
        The likelihood of samples of length and weight, which count as 1,000 fish at most. The
        first is the default, and the second estimates their weights.
    length_divisor, weight_divisor : float, mapping or "francis", optional
        The robust likelihood's samples count as this many times fewer, for all fisheries or by
        fishery; or as Francis's method finds. By default 10, and for weights as for lengths.
    use_weights : bool
        Whether to fit any samples of weight.
    size_groups : list of lists, optional
        Fisheries that share an estimated weight. By default, those that share a selectivity.
    nominal_size : float, optional
        The Dirichlet-multinomial then takes every sample as this many fish, with a concentration
        that is a power of its real size, as MULTIFAN-CL does.
    compress_tails : bool, optional
        Whether it covers only the range of each sample, as MULTIFAN-CL's can.
    shared_overdispersion : bool, optional
        Whether the returns of all fisheries have one overdispersion. By default each has its own.
    mixing : int or list, optional
        Periods before tags mix, or those for each release group. By default the data's, or 1.
    horizon : int, optional
        Periods for which tags are followed; 12.
    release_classes : sequence of float, optional
        Edges (cm) that divide each release into cohorts. By default, large ones go into thirds.
    returns_by : {"length", "age"}, optional
        By default the returns of each of those cohorts are scored together. The other scores each
        age class, as MULTIFAN-CL does. That biases growth, and is for reproducing its runs.
    max_reporting : float, optional
        The cap on the data's own reporting rates; 1.
    recent : (int, int), optional
        The first and last year of the F at age that the yield curve scales; the last three.
    unfished : {"same", "adjusted"}
        Whether the run without fishing keeps recruitment, or raises it by its curve.

    References
    ----------
    Hampton, J. and Fournier, D. A. (2001). Marine and Freshwater Research 52, 937-963.
    """

    kind = "integrated"
    file_arguments = ("M_from",)
    read_table = staticmethod(read_assessment)
    reading_keys = ("encoding", "par", "age_flags", "parest_flags", "study_end", "accept")
    selecting_keys = ("programme", "released_from", "released_until")
    offers = OFFERS

    data: Assessment
    _study: IntegratedStudy

    def __init__(
        self,
        data: Assessment | str | os.PathLike[str],
        *,
        priors: PriorsSpec = None,
        fishing: Literal["catch", "effort"] = "catch",
        M: Literal["spline", "age", "1", "lorenzen", "given"] | None = None,
        M_nodes: int | None = None,
        M_from: Any = None,
        fix_M: bool = False,
        initial_Z: Literal["mean", "spline"] | None = None,
        initial_Z_nodes: int | None = None,
        recruitment_sds: Literal["fixed", "estimated"] = "fixed",
        movement: Literal["1", "age", "season", "season * age"] | None = None,
        growth_curve: str | type[GrowthCurve] | None = None,
        free_ages: int = 0,
        length_sd_by: Literal["length", "age"] | None = None,
        selectivity: Groups = None,
        selectivity_nodes: int | Mapping[Any, int] | Literal["age"] | None = None,
        selectivity_form: Literal["smoothed", "level-ended"] | None = None,
        unselected_ages: int | Mapping[Any, int] | None = None,
        non_decreasing: Fisheries = None,
        index: Fisheries = None,
        use_effort: Fisheries = None,
        effort_deviations: Literal["scaled", "estimated"] | None = None,
        catchability: Groups = None,
        constant_catchability: Fisheries = None,
        seasonal_catchability: Fisheries = None,
        trending_catchability: Fisheries = None,
        catchability_step: int | None = None,
        index_cv: IndexUse | Mapping[Any, IndexUse] | None = None,
        lengths: Literal["robust", "dirichlet-multinomial"] | None = None,
        length_divisor: Divisor = None,
        weight_divisor: Divisor = None,
        use_weights: bool = True,
        size_groups: Groups = None,
        nominal_size: float | None = None,
        compress_tails: bool | None = None,
        return_groups: Groups = None,
        shared_overdispersion: bool | None = None,
        mixing: int | Sequence[int] | None = None,
        horizon: int | None = None,
        release_classes: Sequence[float] | None = None,
        returns_by: Literal["length", "age"] | None = None,
        max_reporting: float | None = None,
        recent: Sequence[int] | None = None,
        unfished: Literal["same", "adjusted"] = "same",
    ) -> None:
        given = locals()
        given = {k: given[k] for k in IntegratedSettings.model_fields if given[k] is not None}
        data = data if isinstance(data, Assessment) else read_assessment(data)
        s = IntegratedSettings.read(data.run.get("settings", {}) | given)
        if obstacles := data.obstacles():
            raise InputError(
                f"{data.source} has {'; and '.join(obstacles)}, which the integrated model cannot "
                "fit. Fit its tags by another model; an export can still use this assessment."
            )
        spec = resolve_fits(priors)
        curve = curve_class(s.growth_curve, PriorSet(spec))
        usual = default_priors(data.biology, curve, s) | data.run.get("priors", {})
        prior_set = PriorSet(spec, usual)
        with located("M_from"):
            if is_fit(M_from):
                M_from = estimates_of(M_from, starting_curve(data.biology), whole=True)
            table, rows = (None, None) if M_from is None else read_M_estimates(M_from)
        arguments = s.model_dump() | {"priors": prior_set.spec, "M_from": table}
        study = IntegratedStudy(data, s, prior_set, rows)
        vars(self).update(data=data, _arguments=arguments, _study=study)

    def __repr__(self) -> str:
        return f"<Integrated: {self.data!r}>"

    def solve(
        self,
        options: FitOptions,
        progress: bool = False,
        review: bool = True,
        start: Mapping[str, Any] | None = None,
    ) -> "Results":
        """Fit, after finding any weights and sds that take refits, and report the weights."""
        from tagbayes.results.results import Results

        model, s, said = self, self._study.settings, list[dict[str, list[str]]]()
        for wanted, settle in (
            ("francis" in (s.length_divisor, s.weight_divisor), reweighted),
            (s.recruitment_sds == "estimated", with_estimated_sds),
        ):
            if wanted:
                self.check(options.method)
                refuse(self.faults())
                model, start, more = settle(model, options, Reporter(progress), start or {})
                said.append(more)
        fit, study = AbstractModel.solve(model, options, progress, review, start), model._study
        if s.recruitment_sds == "fixed":
            said.append({"notes": departure_from_sds(study, fit.diagnostics.get("sd_factors", {}))})
        description = fit.description | {"tables": {_WEIGHTS: weights_table(study, fit)}}
        for more in (*said, dependence_on_weights(study, fit)):
            description |= {key: [*more[key], *description[key]] for key in more}
        fit.idata.attrs["description"] = json.dumps(description)
        return Results(fit.idata, model if model.needs_code() else None)

    def check(self, method: Method = "laplace") -> dict[str, Any]:
        """Check that a method can fit this model, and describe the data as the model sees them."""
        if FitOptions.read({"method": method}).method == "mle":
            raise InputError(
                "The integrated model needs its priors, which are the paper's penalties. Use "
                'method = "laplace" for their mode.'
            )
        facts, earlier = describe_assessment(self._study), self._arguments["M_from"]
        if earlier:
            facts["notes"].append(
                f"M is from {earlier.name} Its end classes serve all sizes beyond."
            )
        if self.data.tags and not self._study.settings.fix_M:
            facts["warnings"] += counted_twice("M_from", earlier, self.data.tags)
        return with_reading(facts, {"M_from": earlier})

    def curve_at(self, values: Mapping[str, Any]) -> GrowthCurve:
        """Return mean length at age, from some values of its parameters and the priors' medians."""
        study = self._study
        value = {n: float(values.get(n, study.assignments[n].medians)) for n in study.growth_names}
        return study.growth(value.__getitem__).dated(value["L1"], 0.5 / study.fisheries.periods)

    def growth_of(self, variables: "Variables", shared: Any, dated: bool) -> GrowthCurve:
        """Return mean length at age, as variables of a joint model. Ages count from recruitment."""
        with variables.model:
            curve, first = self._study.growth(variables.quantity), variables.quantity("L1")
        return curve.dated(first, 0.5 / self._study.fisheries.periods)

    def observations(self) -> dict[str, Any]:
        """Return the data that its likelihood scores, by what is scored."""
        catch = Records(self.data.catch, self.data.account, self.data.source)
        return {"catches": catch} | ({"returns": self.data.tags} if self.data.tags else {})

    def require_one_fit(self) -> None:
        """Refuse the settings that take refits to settle."""
        s = self._study.settings
        if "francis" in (s.length_divisor, s.weight_divisor) or s.recruitment_sds == "estimated":
            raise InputError(
                'Weights by "francis" and estimated recruitment_sds take refits of this model '
                "alone. Fit it alone first, and then use that fit's model."
            )

    def faults(self) -> list[Fault]:
        """Return the faults in the tags that would bias M, and so stop a fit until settled."""
        if not (tagging := self._study.tagging) or self.data.truth is not None:
            return []
        faults = stopping_faults(tagging.tags, by_length=True)
        return for_every_period(faults, tagging.tags, "the integrated model")

    def account(self, method: Method = "laplace") -> Account:
        """Return the account of every tagged fish, with those that this model sets aside."""
        return self._study.tagging.account if self._study.tagging else self.data.account

    def external(self) -> list[str]:
        """Name the quantities that were measured elsewhere: none, as it estimates them all."""
        return []

    def usual_scenarios(self) -> dict[str, dict[str, Any]]:
        """Return the changes that `sensitivity` tries when it is given none."""
        return usual_scenarios(self._study)

    def simulate(self, parameters: Any = None, *, seed: Any = None) -> Assessment:
        """Simulate new effort, indices, lengths and tag returns; and catches, if F is from effort.

        Returns during mixing stay as they were seen, and ages are left out.

        Parameters
        ----------
        parameters : fit or mapping, optional
            A fit of this model, whose estimates are then the truth. Or true values by name; the
            rest then have their starting values, but for the deviations of recruitment and
            catchability, which are drawn from their priors.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        Assessment
            Marked as simulated, with the values used in ``truth``.
        """
        from tagbayes.models.integrated.simulation import simulate_assessment
        from tagbayes.models.truth import refuse_unused

        with located("simulate"):
            model: Any = self
            point = None
            if is_fit(parameters):
                fit = open_fit(parameters)
                if fit.description["kind"] != self.kind:
                    raise InputError("this is no integrated fit. Give one, or true values by name.")
                model, point = fit.model, fit.idata["fitted"]["point"].to_numpy()
            elif given := dict(parameters or {}):
                model = self.replace(priors=given)
                refuse_unused(given, model.assignments())
        if model._study.settings.returns_by == "age":  # whose fractions of fish cannot be drawn
            model = model.replace(returns_by="length")
        problem, rng = model.problem("laplace"), np.random.default_rng(seed)
        return simulate_assessment(model._study, problem, point, rng)

    def _priors(self) -> dict[str, Assignment]:
        return self._study.assignments

    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""
        from tagbayes.models.integrated.graph import pose_problem

        return pose_problem(self._study, variables, self.check(method))

"""The integrated model's public face."""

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
from tagbayes.errors import InputError, listing, located
from tagbayes.inference.options import FitOptions, Method
from tagbayes.models.base import AbstractModel
from tagbayes.models.earlier_fit import counted_twice, estimates_of
from tagbayes.models.fitted_priors import is_fit, open_fit, resolve_fits
from tagbayes.models.integrated.offers import OFFERS
from tagbayes.models.integrated.settings import IntegratedSettings, default_priors, starting_curve
from tagbayes.models.integrated.study import IntegratedStudy
from tagbayes.models.integrated.summary import describe_assessment

if TYPE_CHECKING:
    from tagbayes.inference.problem import Problem

type Fisheries = Sequence[int | str] | None
type Groups = Sequence[Sequence[int | str]] | None


class Integrated(AbstractModel):
    """A spatial, length-based, age-structured assessment of catch, effort, lengths and tags.

    By default it is fitted in phases, with intervals from the Hessian at the mode. Rates are per
    year, lengths in cm, and biomass and yield in tonnes.

    Parameters
    ----------
    data : Assessment or path
        From `tagbayes.read_assessment`, or what that reads.
    priors : mapping, optional
        The defaults are the paper's penalties and the assessment's starting values. ``M`` is the
        mean over ages, or a list with a value or a prior for each.
    fishing : {"catch", "effort"}
        Whether each record's F is solved from its catch, or is a parameter as in the paper.
    M : {"age", "1", "lorenzen", "given"}
        Smooth over ages; constant; a power of length; or of the shape in the data.
    M_from : fit, path or pandas.DataFrame, optional
        A tagging fit, or a table of M by size or age, as the prior on M.
    fix_M : bool
        Whether to hold M at the mean of `M_from`.
    movement : {"age", "season", "season * age", "1"}, optional
        What the rates differ by. By default by season if the starting values do, or else by age.
    growth_curve : str or subclass of GrowthCurve, optional
        By default "von-bertalanffy", from ``L1``, ``LA`` and ``K``. Any other curve grows from
        ``L1`` by its own parameters.
    free_ages : int
        The last of the young age classes whose mean lengths may leave the growth curve.
    selectivity, catchability, return_groups : list of lists, optional
        Fisheries that share a selectivity; that share a catchability; and whose returns are merged.
    selectivity_nodes : int or "age"
        The nodes of each curve's spline, or one at each age as in the paper.
    non_decreasing : list, optional
        Fisheries whose selectivity never falls. By default, those whose catch is in numbers.
    index : list, optional
        Fisheries that remove nothing. By default, those whose catch is always 1.
    use_effort : list, optional
        Fisheries whose effort is scored. By default all that have it, unless there are indices.
    constant_catchability, seasonal_catchability : list, optional
        Fisheries with no random walk, by default those whose effort has a precision; and those
        with a seasonal cycle, by default all.
    catchability_step : int
        Years between the steps of the walk.
    lengths : {"robust", "dirichlet-multinomial"}
        The likelihood of length samples, which count as 1,000 fish at most.
    length_divisor : float
        The robust likelihood's samples count as this many times fewer.
    mixing : int or list, optional
        Periods before tags mix, or those for each release group. By default the data's, or 1.
    horizon : int
        Periods for which tags are followed.
    release_classes : sequence of float, optional
        Edges (cm) that divide each release into cohorts. By default, large ones go into thirds.
    max_reporting : float
        The cap on the data's own reporting rates.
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
    reading_keys = ("encoding", "par", "age_flags", "parest_flags")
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
        M: Literal["age", "1", "lorenzen", "given"] = "age",
        M_from: Any = None,
        fix_M: bool = False,
        movement: Literal["1", "age", "season", "season * age"] | None = None,
        growth_curve: str | type[GrowthCurve] | None = None,
        free_ages: int = 0,
        selectivity: Groups = None,
        selectivity_nodes: int | Literal["age"] = 5,
        non_decreasing: Fisheries = None,
        index: Fisheries = None,
        use_effort: Fisheries = None,
        catchability: Groups = None,
        constant_catchability: Fisheries = None,
        seasonal_catchability: Fisheries = None,
        catchability_step: int = 3,
        lengths: Literal["robust", "dirichlet-multinomial"] = "robust",
        length_divisor: float = 10,
        return_groups: Groups = None,
        mixing: int | Sequence[int] | None = None,
        horizon: int = 12,
        release_classes: Sequence[float] | None = None,
        max_reporting: float = 1,
        recent: Sequence[int] | None = None,
        unfished: Literal["same", "adjusted"] = "same",
    ) -> None:
        given = locals()
        s = IntegratedSettings.read({key: given[key] for key in IntegratedSettings.model_fields})
        data = data if isinstance(data, Assessment) else read_assessment(data)
        if obstacles := data.obstacles():
            raise InputError(
                f"{data.source} has {'; and '.join(obstacles)}, which the integrated model cannot "
                "fit. Fit its tags by another model; an export can still use this assessment."
            )
        spec = resolve_fits(priors)
        curve = curve_class(s.growth_curve, PriorSet(spec))
        prior_set = PriorSet(spec, default_priors(data.biology, curve))
        with located("M_from"):
            if is_fit(M_from):
                M_from = estimates_of(M_from, starting_curve(data.biology), whole=True)
            table, rows = (None, None) if M_from is None else read_M_estimates(M_from)
        arguments = s.model_dump() | {"priors": prior_set.spec, "M_from": table}
        study = IntegratedStudy(data, s, prior_set, rows)
        vars(self).update(data=data, _arguments=arguments, _study=study)

    def __repr__(self) -> str:
        return f"<Integrated: {self.data!r}>"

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

    def account(self, method: Method = "laplace") -> Account:
        """Return the account of every tagged fish, with those that this model sets aside."""
        return self._study.tagging.account if self._study.tagging else self.data.account

    def external(self) -> list[str]:
        """Name the quantities that were measured elsewhere: none, as it estimates them all."""
        return []

    def usual_scenarios(self) -> dict[str, dict[str, Any]]:
        """Return the changes that `sensitivity` tries when it is given none."""
        scenarios = {f"steepness = {h}": {"priors": {"steepness": h}} for h in (0.65, 0.95)}
        if "M" in self._study.assignments and not self._study.average:
            M = self._study.assignments["M"].medians
            for name, factor in (("20% below", 0.8), ("25% above", 1.25)):
                scenarios[f"M {name} its prior"] = {"priors": {"M": (M * factor).tolist()}}
        return scenarios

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
                if unused := set(given) - set(model.assignments()):
                    raise InputError(
                        f"this model has no use for {listing(sorted(unused))}. Remove it."
                    )
        problem, rng = model.problem("laplace"), np.random.default_rng(seed)
        return simulate_assessment(model._study, problem, point, rng)

    def _priors(self) -> dict[str, Assignment]:
        return self._study.assignments

    def problem(self, method: Method) -> "Problem":
        """Build the PyMC model for a method."""
        from tagbayes.models.integrated.graph import pose_problem

        return pose_problem(self._study, self.assignments(), self.check(method))

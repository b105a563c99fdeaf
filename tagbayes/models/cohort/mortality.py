"""Natural mortality in a cohort analysis, as variables of the PyMC model that is being built."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from tagbayes.components.cohort_analysis import broken_stick, share_female
from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.rate import Rate, report_shared_M
from tagbayes.models.cohort.ages import Ages
from tagbayes.models.cohort.sex_gap import sample_by_gap
from tagbayes.models.cohort.study import BREAKS, STICK_RATES, CohortStudy


class Mortality:
    """Makes and reports M (per year), unless it is `given` over its dimensions.

    Attributes
    ----------
    ages : Ages
        Where fish fall among its classes, as growth varies.
    by_programme : variable, (programme, class)
        M of both sexes together.
    by_sex : dict of variable, (class,)
        The curve that programmes share: of both sexes under '', and of each if they differ.
    share_female : variable, (age,)
        Where the sexes differ.
    """

    def __init__(self, study: CohortStudy, variables: Variables, given: Any = None) -> None:
        self.study, self.variables = study, variables
        self.by_sex: dict[str, Any] = {}
        self.ages, curve = study.ages, study.curve
        if curve and not all(variables.assignments[name].fixed for name in curve.values):
            drawn = curve.replace(**{name: variables.quantity(name) for name in curve.values})
            self.ages = Ages(study, drawn)
        if given is None:
            given = variables.shared_rate("M", study.dims)
        if given is not None:
            rates = variables.report("M", given, study.dims, "positive")
        elif study.design:
            Rate(study.design, variables, study.average)
            rates = pm.modelcontext(None)["M"]
        else:
            rates = variables.report("M", self._by_programme(self._stick()), study.dims, "positive")
        programmes = len(study.levels.labels["programme"])
        varies = "programme" in study.dims and programmes > 1
        rates = rates.reshape((programmes if varies else 1, len(study.classes or [0])))
        if varies:
            report_shared_M(variables, rates, study.dims)
        self.by_sex[""] = pt.exp(pt.log(rates).mean(axis=0)) if varies else rates[0]
        self.by_programme = pt.broadcast_to(rates, (programmes, rates.shape[1]))
        if study.sizes:
            by_size = self.ages.size_weights() @ self.by_sex[""]
            variables.report("M_by_size", by_size, ["size"], "positive")

    def hazard(self, periods: int) -> Any:
        """Return M times the length of each of the first periods (cohort, period)."""
        study, programme = self.study, self.study.codes()["programme"]
        if study.stick:
            classes, count = self.ages.stick_classes()[:, :periods], len(study.levels.labels["age"])

            def at(whole: Any) -> Any:
                place = (programme[:, None] * count + whole).ravel()
                return self.by_programme.ravel()[place].reshape((-1, periods))

            if classes.dtype == "float64":
                # The clip keeps the index of a NaN within bounds.
                below = pt.floor(classes).astype("int64").clip(0, count - 2)
                rates = at(below) + (classes - below) * (at(below + 1) - at(below))
            else:
                rates = at(classes)
        else:
            rates = (self.ages.shares(periods) * self.by_programme[programme, None]).sum(axis=2)
        return rates * study.cohorts.spans[:, :periods]

    def _stick(self) -> Any:
        study, variables = self.study, self.variables
        assert study.classes
        sexes, ages = 1 + bool(study.settings.sexes), study.classes.lower
        rates = [
            variables.for_each(name, f"{name}_level", sexes if name == "M_adult" else 1)
            for name in STICK_RATES
        ]
        if study.sex_ratios is not None:
            sample_by_gap(pm.modelcontext(None), "M_adult_level")
        breaks = [variables.quantity(name) for name in BREAKS]
        if study.average:
            scale = study.average.scale(variables, broken_stick(ages, rates, breaks).mean(axis=0))
            rates = [rate * scale for rate in rates]
        for k, name in enumerate(STICK_RATES):
            if not variables.assignments[name].fixed:
                dims = ["sex"] * (name == "M_adult" and sexes > 1)
                named = variables.report(name, rates[k], dims, "positive")
                rates[k] = named if dims else named[None]
        sticks = broken_stick(ages, rates, breaks)
        if sexes == 1:
            return sticks[0]
        sticks = variables.report("M_by_sex", sticks, ["sex", "age"], "positive")
        self.by_sex = {"female": sticks[0], "male": sticks[1]}
        hazards = (stick * study.clock.step.years for stick in self.by_sex.values())
        share = share_female(*hazards, variables.quantity("initial_sex_ratio"))  # type: ignore[call-arg]
        self.share_female = share = variables.report("share_female", share, ["age"], "proportion")
        return share * sticks[0] + (1 - share) * sticks[1]

    def _by_programme(self, stick: Any) -> Any:
        if not (prior := self.study.programme_prior):
            return stick
        basis = linalg.helmert(len(self.study.levels.labels["programme"])).T
        effects = self.variables.effects("M_programme_raw", basis.shape[1], prior)
        return pt.exp(basis @ effects)[:, None] * stick

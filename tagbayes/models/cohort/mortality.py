"""Natural mortality in a cohort analysis, as variables of the PyMC model that is being built."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from tagbayes.components.cohort_analysis import broken_stick, share_female
from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.rate import Rate, report_shared_M
from tagbayes.models.cohort.sex_gap import sample_by_gap
from tagbayes.models.cohort.study import BREAKS, STICK_RATES, CohortStudy


class Mortality:
    """Makes and reports M (per year), unless it is `given` over its dimensions.

    Attributes
    ----------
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
        if given is not None:
            rates = variables.report("M", given, study.dims, "positive")
        elif study.design:
            rates = Rate(study.design, variables, study.average).at(
                np.arange(study.design.grid.size)
            )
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
            by_size = study.class_weights(study.size_ranges()) @ self.by_sex[""]
            variables.report("M_by_size", by_size, ["size"], "positive")

    def hazard(self, periods: int) -> Any:
        """Return M times the length of each of the first periods (cohort, period)."""
        study, programme = self.study, self.study.codes()["programme"]
        if study.stick:
            place = programme[:, None] * len(study.levels.labels["age"]) + study.ages()
            rates = self.by_programme.ravel()[place[:, :periods].ravel()].reshape((-1, periods))
        else:
            rates = (study.shares()[:, :periods] * self.by_programme[programme, None]).sum(axis=2)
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
        sticks = broken_stick(ages, rates, [variables.quantity(name) for name in BREAKS])
        scale = study.average.scale(variables, sticks.mean(axis=0)) if study.average else 1.0
        sticks *= scale
        for name, rate in zip(STICK_RATES, rates, strict=True):
            if not variables.assignments[name].fixed:
                dims = ["sex"] * (name == "M_adult" and sexes > 1)
                variables.report(name, rate * scale, dims, "positive")
        if sexes == 1:
            return sticks[0]
        self.by_sex = {"female": sticks[0], "male": sticks[1]}
        hazards = (stick * study.clock.step.years for stick in self.by_sex.values())
        share = share_female(*hazards, variables.quantity("initial_sex_ratio"))  # type: ignore[call-arg]
        self.share_female = share
        variables.report("M_by_sex", sticks, ["sex", "age"], "positive")
        variables.report("share_female", share, ["age"], "proportion")
        return share * sticks[0] + (1 - share) * sticks[1]

    def _by_programme(self, stick: Any) -> Any:
        if not (prior := self.study.programme_prior):
            return stick
        basis = linalg.helmert(len(self.study.levels.labels["programme"])).T
        effects = self.variables.effects("M_programme_raw", basis.shape[1], prior)
        return pt.exp(basis @ effects)[:, None] * stick

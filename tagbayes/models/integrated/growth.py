"""Length, weight and maturity at age (Hampton and Fournier 2001, A.15 and A.18 to A.21)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.priors.variables import Variables
from tagbayes.models.integrated.study import SPREAD, IntegratedStudy
from tagbayes.models.integrated.tag_ages import nearest_ages


class GrowthAtAge:
    """Makes the variables of growth.

    Attributes
    ----------
    mean, sd : variable, (age,)
        Length, in cm.
    length_given_age, age_given_length : variable, (age, bin) and (bin, age)
        The second gives tagged fish their ages.
    weight : variable, (age,)
        Tonnes.
    maturity : variable, (age,)
    """

    def __init__(self, study: IntegratedStudy, variables: Variables) -> None:
        biology, free = study.biology, study.settings.free_ages
        L1, curve = variables.quantity("L1"), study.growth(variables.quantity)
        spread, trend = map(variables.quantity, SPREAD)
        grown = curve.increment(L1, np.arange(biology.ages) / biology.periods_a_year)
        by_age = study.settings.length_sd_by == "age"
        place = np.linspace(-1, 1, biology.ages) if by_age else 2 * grown / grown[-1] - 1
        self.mean, self.sd = L1 + grown, spread * pt.exp(trend * place)
        if free > 1:  # the increments up to the first age on the curve are shared out afresh
            steps = (self.mean[1 : free + 1] - self.mean[:free]) * pt.exp(
                variables.effects("growth_raw", free, "young_growth_sd", centred=0)
            )
            young = L1 + (self.mean[free] - L1) * steps.cumsum() / steps.sum()
            self.mean = self.mean[1 : free + 1].set(young)
        self.mean = variables.report("length_at_age", self.mean, ["age"], "positive")
        self.sd = pm.Deterministic("length_at_age_sd", self.sd, dims="age")

        first, bins, width = biology.length_bins
        middles = first + width * (np.arange(bins) + 0.5)
        log_density = -0.5 * ((middles - self.mean[:, None]) / self.sd[:, None]) ** 2
        self.length_given_age = pt.special.softmax(log_density, axis=1)
        self.age_given_length = pt.special.softmax(log_density.T - pt.log(self.sd), axis=1)
        if study.settings.returns_by == "age":
            self.age_given_length = nearest_ages(middles, self.mean)
        a, b = biology.length_weight
        self.weight = a / 1000 * self.mean**b * (1 + b * (b - 1) / 2 * (self.sd / self.mean) ** 2)
        self.maturity: Any = np.array(biology.maturity)
        if any(biology.maturity_at_length):
            self.maturity = self.length_given_age @ np.array(biology.maturity_at_length)

    def between(self, edges: Any) -> Any:
        """Return the share (age, bin) of each age's fish that lie between some lengths (cm).

        The end bins take all beyond them. Otherwise a fishery could catch any number of fish that
        are too small for its samples.
        """
        below = pt.erfc((self.mean[:, None] - edges[1:-1]) / (self.sd[:, None] * np.sqrt(2))) / 2
        ends = pt.ones_like(below[:, :1])
        return pt.concatenate([below, ends], axis=1) - pt.concatenate([0 * ends, below], axis=1)

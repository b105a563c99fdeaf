"""Recruitment by region and period, and its Beverton-Holt curve (A.1 and D.5 to D.8)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from tagbayes.components.observations import observe_rows
from tagbayes.components.priors.variables import Variables, number
from tagbayes.models.integrated.study import IntegratedStudy

# The paper's penalty on the change in log recruitment from a year before.
_YEARLY_CHANGE = 0.1
# Log sds about the starting level, the starting shares, and mean recruitment. All are wide.
_LEVEL_SD, _SHARE_SD, _UNFISHED_SD = 1.5, 1.0, 1.0


def recruitment(study: IntegratedStudy, variables: Variables, start: float) -> Any:
    """Return the recruits (time, region), given a `start` for their number each period."""
    biology, times, year = study.biology, study.fisheries.times, study.fisheries.periods
    level = number(np.log(start)) + _LEVEL_SD * pm.Normal("recruitment_level")
    swings = variables.effects("recruitment_raw", times, "recruitment_sd", centred=0)
    pm.Potential(
        "recruitment_change", -_YEARLY_CHANGE * ((swings[year:] - swings[:-year]) ** 2).sum()
    )
    total, regions = pt.exp(level + swings - swings.mean())[:, None], len(biology.regions)
    if regions == 1:
        return total
    logs = np.log(np.maximum(biology.recruitment_shares or np.ones(regions), 1e-3))
    centred = linalg.helmert(regions)
    logs = logs + _SHARE_SD * pm.Normal("share_raw", shape=regions - 1) @ centred
    shares = pt.special.softmax(logs, axis=0)
    logs = pt.log(variables.report("recruitment_share", shares, ["region"], "proportion"))
    local = variables.effects(
        "regional_raw", times * (regions - 1), "regional_recruitment_sd", centred=0
    )
    local = local.reshape((times, regions - 1)) @ centred
    return total * pt.special.softmax(logs + local - local.mean(axis=0), axis=1)


class StockRecruitment:
    """Recruits a period = a S / (b + S), which the recruits of each next period lie about.

    Parameters
    ----------
    recruits, spawners : variable, (time,)
        Numbers, and tonnes.
    unfished : variable
        Spawning biomass for each recruit a period, without fishing.
    periods : int
        The length of time.

    Attributes
    ----------
    a, b : variable
        For the median of recruitment.
    mean_over_median : variable
        From the variance of the recruits about the curve.
    """

    def __init__(
        self, variables: Variables, recruits: Any, spawners: Any, unfished: Any, periods: int
    ) -> None:
        steepness = pt.maximum(variables.quantity("steepness"), 0.2001)
        level = pt.exp(pt.log(recruits).mean() + _UNFISHED_SD * pm.Normal("unfished_level"))
        self.a = level * 4 * steepness / (5 * steepness - 1)
        self.b = level * unfished * (1 - steepness) / (5 * steepness - 1)
        gaps, none = pt.log(recruits[1:] / self(spawners[:-1])), np.zeros(periods - 1)
        # As a Potential, this would have PyMC run the whole population a second time.
        moments = [gaps, variables.quantity("stock_recruitment_sd") ** 2]
        observe_rows("stock_recruitment", none, none + 1, moments)
        self.mean_over_median = pt.exp((gaps**2).mean() / 2)

    def __call__(self, spawners: Any) -> Any:
        """Return the median recruits from a spawning biomass (tonnes)."""
        return self.a * spawners / (self.b + spawners)

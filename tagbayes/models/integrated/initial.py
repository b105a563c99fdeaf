"""The mortality behind the first numbers, as MULTIFAN-CL estimates it when F follows from catch.

Each region and season has a spline over age, and a penalty draws its survival toward that of the
first years. The spline cannot follow every Z, so the penalty also acts on early F and on M.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from tagbayes.components.observations import observe_rows
from tagbayes.components.priors.variables import Variables
from tagbayes.data.assessment.mortality import spline_at_age
from tagbayes.models.integrated.population import FIRST_YEARS
from tagbayes.models.integrated.study import IntegratedStudy


def initial_Z(study: IntegratedStudy, M: Any) -> Any:
    """Return Z (season, region, age), with wide priors about the mean of `M`. Both are a period."""
    f, nodes, regions = study.fisheries, study.settings.initial_Z_nodes, len(study.biology.regions)
    level = M.mean() * pt.exp(pm.Normal("initial_Z_level", shape=regions))
    bends = pm.Normal("initial_Z_raw", shape=(min(f.periods, f.times), regions, nodes - 1))
    return splines(level, bends @ linalg.helmert(nodes), study.biology.ages)


def splines(level: Any, logs: Any, ages: int) -> Any:
    """Return curves through nodes (season, region, node) whose mean is each region's `level`."""
    nodes = logs.type.shape[-1]
    logs = logs - pt.log(pt.exp(logs).mean(axis=-1, keepdims=True))
    return level[:, None] * pt.exp(logs @ spline_at_age(np.eye(nodes), ages).T)


def observe_initial_survival(
    study: IntegratedStudy, variables: Variables, own: Any, Z: Any
) -> None:
    """Tie the splines' `own` Z to the stock's `Z` (time, region, age) in the first years."""
    f, biology = study.fisheries, study.biology
    time = np.arange(min(FIRST_YEARS * f.periods, f.times))
    season = time % f.periods == np.unique(time % f.periods)[:, None]
    early = pt.tensordot(season / season.sum(axis=1, keepdims=True), Z[: len(time)], 1)
    gaps = (pt.exp(-own) - pt.exp(-early)).transpose(1, 0, 2).reshape((len(biology.regions), -1))
    sd = variables.quantity("initial_survival_sd")
    pm.Deterministic("initial_survival_miss", pt.abs(gaps).max(axis=1) / sd, dims="region")
    none = np.zeros(len(biology.regions) * len(season) * biology.ages)
    observe_rows("initial_survival", none, none + 1, [gaps.ravel(), sd**2])

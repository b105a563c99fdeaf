"""Movement among regions (Hampton and Fournier 2001, A.4 to A.6)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.priors.variables import Variables, starting_at
from tagbayes.data.assessment.biology import Biology
from tagbayes.models.integrated.study import IntegratedStudy

# Per year. A start much nearer 0 would leave the rate with almost no gradient.
_LEAST_START, _USUAL_START = 0.04, 0.4


def movement(study: IntegratedStudy, variables: Variables) -> Any:
    """Return the shares (season, destination, origin, age) that move, and report the rates."""
    biology, form = study.biology, str(study.settings.movement)
    if not biology.links:
        return pt.as_tensor(
            np.tile(np.eye(len(biology.regions))[:, :, None], (1, 1, 1, biology.ages))
        )
    shape = (biology.periods_a_year if "season" in form else 1, len(biology.links))
    dims, size = [*["season"] * (shape[0] > 1), "route"], shape[0] * shape[1]
    rates = variables.for_each("movement_rate", "movement_level", size)
    model, start = pm.modelcontext(None), np.array(biology.movement or [_USUAL_START], ndmin=2)
    if "movement_level" in model.named_vars:
        start = start if len(start) == shape[0] else start.mean(axis=0)
        prior = variables.assignments["movement_rate"].priors[0].distribution
        ends = max(_LEAST_START, prior.quantile(0.001)), prior.quantile(0.99)
        starting_at(model["movement_level"], np.broadcast_to(start, shape).ravel().clip(*ends))
    rates = variables.report("movement_rate", rates, dims, "positive").ravel()
    by_age: Any = np.ones((1, biology.ages))
    if "age" in form:
        slopes = variables.for_each("movement_slope", "movement_trend", size)
        slopes = variables.report("movement_slope", slopes, dims, "real").ravel()
        by_age = pt.exp(slopes[:, None] * np.linspace(-1, 1, biology.ages))
    return shares_moving(biology, rates[:, None] * by_age / biology.periods_a_year, shape[0])


def shares_moving(biology: Biology, rates: Any, seasons: int) -> Any:
    """Return those shares, given the rates (season, link, age) per period."""
    each, (origin, end) = np.eye(len(biology.regions)), np.transpose(biology.links)
    flows = (each[origin] - each[end])[:, :, None] * each[origin][:, None]
    rates = pt.reshape(rates, (seasons, len(flows), biology.ages)).transpose(0, 2, 1)
    shares = pt.linalg.inv(each + pt.tensordot(rates, flows, 1)).transpose(0, 2, 3, 1)
    return pt.specify_shape(shares, (seasons, *each.shape, biology.ages))

"""Reporting rates in a model of tag returns, as PyMC variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.rate import Rate
from tagbayes.components.tag_loss import reporting_rates
from tagbayes.models.tag_priors import INITIAL_LOSSES
from tagbayes.models.tags.layout.plan import Plan


def reporting_table(plan: Plan, variables: Variables, given: Mapping[str, Any]) -> Any:
    """Make the variables of reporting, and return it by (rate cell, region, fleet, fate).

    Its values among the rates that are `given` take the place of its formula.
    """
    if design := plan.rates.get("reporting"):
        dims = design.grid.dims
        reporting = Rate(design, variables, given=given.get("reporting")).whole
    else:
        pooled = [] if variables.flat else plan.priors.pooled_reporting
        reporting, dims = reporting_rates(variables, plan.layout.levels, pooled)
        if "reporting" not in variables.reported:  # it is fixed, and so not among the estimates
            shaped = pt.broadcast_to(reporting, plan.layout.space.shape(dims))
            reporting = pm.Deterministic("reporting", shaped, dims=dims)
        _report_product(plan, variables, reporting, dims)
    if plan.formulas.rewards:
        dims, standard = (*dims, "reward"), reporting[..., None]
        top = variables.quantity("high_reward_reporting")
        # A mean of the two. Where the top is 1, each reward multiplies the odds by 1 / rest.
        rest = (1 - _share_of_gap(plan.formulas.rewards.steps, variables)) ** 2
        by_reward = standard * (rest + (1 - rest) * top) / (rest + (1 - rest) * standard)
        reporting = variables.report("reporting_by_reward", by_reward, dims, "proportion")
    axes = zip(("region", "fleet", "fate"), plan.layout.recovery.shape, strict=True)
    return reporting.ravel()[plan.layout.locate(dims, *axes)]


def _share_of_gap(steps: Any, variables: Variables) -> Any:
    """Return how far each reward takes reporting, from the standard tag's to the top one's."""
    if len(steps) == 1:
        return np.array([0.0, 1.0])
    departures = variables.effects("reward_steps_raw", len(steps) - 1, "reward_step_sd", centred=0)
    rises = steps * pt.exp(linalg.helmert(len(steps)).T @ departures)
    below = np.tri(len(steps), k=-1) @ rises / rises.sum()
    return pt.concatenate([below, np.ones(1)])


def _report_product(plan: Plan, variables: Variables, reporting: Any, dims: Any) -> None:
    """Report reporting x initial survival, which is all that the returns can tell."""
    losses, space = [variables.assignments[name] for name in INITIAL_LOSSES], plan.layout.space
    known = all(prior.fixed for prior in (*losses, variables.assignments["reporting"]))
    if known or not any(loss.medians.any() for loss in losses):
        return
    every = {*dims}.union(*(loss.dims for loss in losses))
    outer = tuple(d for d in space.levels.labels if d in every)
    codes = dict(zip(outer, np.indices(space.shape(outer)), strict=True))
    product = reporting.ravel()[space.locate(dims, codes)]
    for loss in losses:
        product *= 1 - variables.quantity(loss.name).ravel()[space.locate(loss.dims, codes)]
    variables.report("effective_reporting", product, outer, "proportion")

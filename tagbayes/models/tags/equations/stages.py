"""The stages that fish pass through along paths, where the rates are curves in length.

A fish lingers just under its Linf. If the stages were fixed, the density would ripple as Linf
passed each edge, and every ripple would pass for a mode. So the stages stretch with Linf, and each
takes the value that the curve has at its middle.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.components.rates.curve import CurveGrid
from tagbayes.models.tags.layout.plan import Plan


@dataclass(frozen=True, eq=False)
class Stages:
    """Their inner `edges` (cm), and the `weights` (step, stage) that give their log rates."""

    edges: Any
    weights: Any

    def rates(self, curve: Any) -> Any:
        """Return a curve (..., step) by stage."""
        logs = pt.log(curve.reshape((-1, self.weights.type.shape[0])) + 1e-200)
        return pt.exp(logs @ self.weights)


def stretched_stages(plan: Plan, Linf: Any) -> Stages | None:
    """Return the stages at a value of `Linf` (tag group,), or None if they need not move."""
    curves, growth = plan.formulas.curves, plan.priors.growth
    if not (curves and plan.formulas.stretches and not plan.grid):
        return None
    least = curves.log_length[0]
    span = np.log(growth.medians["Linf"].mean()) - least
    if growth.assignments["Linf"].fixed or span < 0.2:
        return None
    stretch = pt.maximum((pt.log(Linf.mean()) - least) / span, 0.1)
    edges = pt.exp(least + stretch * (np.log(curves.steps.edges) - least))
    return Stages(edges, _spline(curves, least + stretch * (curves.log_length - least)))


def _spline(curves: CurveGrid, points: Any) -> Any:
    """Return the weights (step, point) of the natural cubic spline through a curve's steps."""
    knots = curves.log_length
    line = np.column_stack([np.ones(len(knots)), knots])
    system = np.block([[np.abs(knots[:, None] - knots) ** 3, line], [line.T, np.zeros((2, 2))]])
    terms = [pt.abs(knots[:, None] - points) ** 3, np.ones((1, len(knots))), points[None]]
    return np.linalg.inv(system)[: len(knots)] @ pt.concatenate(terms)

"""Selectivity, smoothed over the spread of length at age (Hampton and Fournier 2001, A.9-A.12)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import interpolate

from tagbayes.components.priors.variables import Variables, starting_at
from tagbayes.models.integrated.growth import GrowthAtAge
from tagbayes.models.integrated.study import IntegratedStudy

_SDS = np.array([-1.5, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 1.5])
_WEIGHTS = np.exp(-(_SDS**2) / 2) * np.where(np.abs(_SDS) >= 1, 2, 1)
# The paper's penalty on second and third differences (D.11).
_ROUGHNESS = 0.001
# Curves are scaled by this norm, which is near their maximum but has no kinks.
_NORM = 16
# The penalty on the cube of each fall in a level-ended curve that should have none.
_FALLING = 1e6
# What is left of the selectivity of ages that a fishery does not take; 0 would have no log.
_UNSELECTED = 1e-6
# A rising curve starts with at least this slope, over the whole range of length.
_LEAST_SLOPE = 0.02


def selectivity(
    study: IntegratedStudy, variables: Variables, growth: GrowthAtAge, start: Any
) -> Any:
    """Return and report selectivity (fishery, age), given the log curves at which to `start`.

    A curve's log is a random walk over its nodes, which lie evenly in length or at every age. For
    one that never falls, the walk is the log of its slope. Positive steps in its own log would
    favour a curve that rises to the last age, and a high M of old fish to make up for it.
    """
    table, by_age = study.fisheries.table, study.nodes[0] == "age"
    length = study.curve.length_at(study.ages.lower + 0.5 / study.fisheries.periods)
    # The oldest ages are alike: the last four in the paper, or else the last two.
    last = max(len(length) - (4 if by_age else 2), 1)
    youngest = length[study.unselected, None]
    place = np.clip((length - youngest) / (length[last] - youngest), 0, 1)
    knots = [
        place[0, : last + 1] if by_age else np.linspace(0, 1, min(nodes, last + 1 - skipped))
        for nodes, skipped in zip(study.nodes, study.unselected, strict=True)
    ]
    smoothed = study.settings.selectivity_form == "smoothed"
    ends = "natural" if smoothed else "clamped"
    most = max(map(len, knots)) - 1
    basis = np.array([_walk(*own, most, ends) for own in zip(knots, place, strict=True)])

    never_falls = table.groupby("curve")["rises"].first().to_numpy()[:, None]
    rises = never_falls & smoothed
    first_step = np.take_along_axis(place, study.unselected[:, None] + 1, axis=1)
    widths = np.diff(place, prepend=-first_step)
    envelope = np.maximum.accumulate(np.exp(start - start.max(axis=1, keepdims=True)), axis=1)
    slopes = np.diff(envelope, prepend=0) / np.maximum(widths, 0.01) + _LEAST_SLOPE
    median = float(variables.assignments["selectivity_sd"].medians)
    ridge = basis.mT @ basis + 0.1 * np.eye(basis.shape[2]) / median**2
    aim = np.where(rises, np.log(slopes), start)[..., None]
    first = np.linalg.solve(ridge, basis.mT @ aim)[..., 0] / median
    steps = starting_at(pm.Normal("selectivity_raw", shape=first.shape), first)
    logs = variables.quantity("selectivity_sd") * (steps[:, None] * basis).sum(axis=2)
    if rises.any():
        logs = pt.where(rises, pt.log((pt.exp(logs) * widths).cumsum(axis=1)), logs)
    curves = pt.exp(logs - pt.logsumexp(_NORM * logs, axis=1, keepdims=True) / _NORM)

    if smoothed:
        curves = _averaged_over_lengths(curves, growth)
    else:
        falls = pt.maximum(curves[:, :-1] - curves[:, 1:], 0) * never_falls
        pm.Potential("selectivity_falls", -_FALLING * (falls**3).sum())

    if study.unselected.any():
        curves *= np.where(length < youngest, _UNSELECTED, 1)
    differences = np.hstack([np.diff(np.eye(len(length)), order) for order in (2, 3)])
    pm.Potential("selectivity_roughness", -_ROUGHNESS * ((curves @ differences) ** 2).sum())
    curves = curves[table["curve"].to_numpy()]
    relative = curves / curves.max(axis=1)[:, None]
    relative = variables.report("selectivity", relative, ["fleet", "age"], "positive")
    return relative / (relative**_NORM).sum(axis=1, keepdims=True) ** (1 / _NORM)


def _averaged_over_lengths(curves: Any, growth: GrowthAtAge) -> Any:
    """Return the mean of each curve (curve, age) over the fish of each age."""
    # How far each age's fish are past each step from one mean length to the next.
    mean, lengths = growth.mean, growth.mean[:, None] + growth.sd[:, None] * _SDS
    past = pt.clip((lengths - mean[:-1, None, None]) / (mean[1:] - mean[:-1])[:, None, None], 0, 1)
    past = (past**2 * (3 - 2 * past) * (_WEIGHTS / _WEIGHTS.sum())).sum(axis=2)
    curves = curves[:, :1] + (curves[:, 1:] - curves[:, :-1]) @ past
    return curves / (curves**_NORM).sum(axis=1, keepdims=True) ** (1 / _NORM)


def _walk(knots: Any, place: Any, steps: int, ends: str | None) -> Any:
    """Return the centred effect (age, step) of each step of a walk; spare steps have none."""
    walk = np.tri(len(knots), len(knots) - 1, -1) * np.sqrt(np.diff(knots))
    degree, ends = (3, ends) if len(knots) > 3 or ends == "clamped" else (1, None)
    basis = interpolate.make_interp_spline(knots, walk, degree, bc_type=ends)(place)
    return np.pad(basis - basis.mean(axis=0), ((0, 0), (0, steps - basis.shape[1])))

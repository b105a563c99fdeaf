"""The time that tagged fish spend at each length or age, by which a curve's means are weighted."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.kernels.survival import Course, years_alive
from tagbayes.models.tags.layout.plan import Plan

_FISH = 24


def time_at_size(plan: Plan, M: Any, F: Any, growth: Any) -> Any:
    """Return the years (step,) that a typical tagged fish spends in each step of the curves' grid.

    It meets the mean of `M` and `F`, as `Parameters` holds them, over programmes and times.
    """
    layout = plan.layout
    # Paths are in order of length, so these stand for all the releases.
    fish = np.bincount(layout.groups["path"], layout.groups["count"]).cumsum()
    paths = np.searchsorted(fish, fish[-1] * (np.arange(_FISH) + 0.5) / _FISH)
    crossing = plan.priors.growth.time_to_edges(layout.schedule, growth, paths)
    fished = F.sum(axis=(3, 4))[:, :, np.flatnonzero(layout.recovery.fished)]
    Z = M.mean(axis=(0, 2)) + fished.mean(axis=(0, 2))
    hazard = pt.broadcast_to(Z[None, :, None, None], (1, Z.type.shape[0], 1, _FISH))
    times = np.outer([0, layout.groups["followed_for"].max()], np.ones(_FISH))
    start, share = np.full((1, _FISH), 1 / _FISH), plan.priors.growth.weights
    return years_alive(Course(crossing, hazard, start, times, share))[0].sum(axis=(0, 2))

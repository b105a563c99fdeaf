"""Measuring the Hessian of thousands of parameters by differences of the gradient.

Each measure is returned as a *scale*, in whose coordinates minus the Hessian is the identity.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from threadpoolctl import threadpool_limits

from tagbayes.inference.mode import Vector

type Slope = Callable[[Vector], Vector]

# The step of a finite difference, in the scale of the measure before.
_DIFFERENCE = 1e-4
# Added to a Hessian that is not positive definite, so that no step goes very far.
_DAMPING = 0.3


@dataclass(frozen=True, eq=False)
class Measure:
    """A `scale`, and an axis along which the density curves upward, if there is one."""

    scale: Vector
    upward: Vector | None


def exact(slope: Slope, scale: Vector, cores: int) -> Measure:
    """Measure along each axis of an earlier `scale`, given the `slope` after any step."""
    return _whitened(_changes(slope, scale.T, cores) @ scale, scale, cores)


@dataclass(frozen=True, eq=False)
class Bands:
    """Parameters that are far apart in time hardly interact, so one gradient serves them all.

    Attributes
    ----------
    times : ndarray of int, (parameter,)
        Each one's period, or -1 if it acts throughout.
    reach : int
        The periods between those that are moved together.
    """

    times: NDArray[np.int64]
    reach: int

    def groups(self) -> list[NDArray[np.int64]]:
        """Return the parameters that each gradient serves, in order of time."""
        order = np.argsort(self.times, kind="stable")
        times = self.times[order]
        rank = np.arange(len(times)) - np.searchsorted(times, times)
        colour = rank * (self.reach + 1) + np.where(times < 0, self.reach, times % self.reach)
        return [order[colour == each] for each in np.unique(colour)]

    def measure(self, slope: Slope, widths: Vector, cores: int) -> tuple[Measure, Vector]:
        """Measure roughly, given rough `widths` of the parameters; and return better widths."""
        groups, times = self.groups(), self.times
        steps, local = np.zeros((len(groups), len(times))), np.flatnonzero(times >= 0)
        for step, own in zip(steps, groups, strict=True):
            # Turn about, so that their effects through a shared mean cancel.
            step[own] = widths[own] * (-1.0) ** np.arange(len(own))
        hessian = np.zeros((len(times), len(times)))
        for step, own, change in zip(steps, groups, _changes(slope, steps, cores), strict=True):
            if times[own[0]] < 0:
                hessian[own[0]] = hessian[:, own[0]] = change / step[own[0]]
                continue
            gaps = np.abs(times[local, None] - times[own])
            near = 2 * gaps.min(axis=1) < self.reach
            moved = own[gaps.argmin(axis=1)[near]]
            hessian[moved, local[near]] = change[local[near]] / step[moved]
        widths = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1))
        return _whitened(widths[:, None] * hessian * widths, np.diag(widths), cores), widths


def _changes(slope: Slope, steps: Vector, cores: int) -> Vector:
    """Return how fast the slope falls along each of some `steps` (step, parameter)."""
    pool = ThreadPoolExecutor(cores)
    try:
        moved: Any = list(pool.map(lambda step: slope(_DIFFERENCE * step), steps))
    finally:
        pool.shutdown(cancel_futures=True)
    return np.asarray(np.nan_to_num(slope(0 * steps[0]) - np.array(moved)) / _DIFFERENCE)


def _whitened(hessian: Vector, scale: Vector, cores: int) -> Measure:
    with threadpool_limits(cores):
        hessian, upward = (hessian + hessian.T) / 2, None
        try:
            root = linalg.cholesky(hessian, lower=True)
        except linalg.LinAlgError:
            curvature, axes = linalg.eigh(hessian, driver="evd")
            upward = scale @ axes[:, 0] / np.sqrt(max(-curvature[0], 1e-3))
            bent = curvature < 0
            hessian -= 2 * (axes[:, bent] * curvature[bent]) @ axes[:, bent].T
            root = linalg.cholesky(hessian + _DAMPING * scale.T @ scale, lower=True)
        return Measure(linalg.solve_triangular(root, scale.T, lower=True).T, upward)

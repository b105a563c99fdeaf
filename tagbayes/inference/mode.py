"""Finding the highest point of a log density, and its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from tagbayes.errors import FitError
from tagbayes.inference.threads import at_each

Vector = NDArray[np.float64]
LogDensity = Callable[[Vector], tuple[float, Vector]]

_TRIFLE = 1e-6
# The steps that are taken before the curvature is first measured.
_FIRST_STEPS = 15


@dataclass(frozen=True, eq=False)
class Peak:
    """A maximum of a log density.

    Attributes
    ----------
    curvature, axes : ndarray
        Eigenvalues and eigenvectors (columns) of minus the Hessian.
    shortfall : float
        How much higher the true maximum appears to be.
    """

    point: Vector
    height: float
    curvature: Vector
    axes: Vector
    shortfall: float

    def scale(self, least: float) -> Vector:
        """Return a square root of the covariance, with curvature no lower than `least`."""
        return np.asarray(self.axes / np.sqrt(np.maximum(np.abs(self.curvature), least)))


def climb(
    density: LogDensity,
    start: Vector,
    steps: int = 3000,
    precision: float = 1e-12,
    scale: Vector | None = None,
) -> tuple[Vector, float]:
    """Go uphill by quasi-Newton steps, until they gain under a share `precision` of the height.

    Any `scale`, a rough square root of the covariance, saves most of the steps. With fewer
    columns than rows, it keeps the climb to their directions. Returns the point and its height.
    """
    if scale is not None:

        def whitened(z: Vector) -> tuple[float, Vector]:
            height, slope = density(start + scale @ z)
            return height, slope @ scale

        z, height = climb(whitened, np.zeros(scale.shape[1]), steps, precision)
        return start + scale @ z, height

    highest: list[Any] = [start, -np.inf]

    def descent(x: Vector) -> tuple[float, Vector]:
        height, slope = density(x)
        if not (np.isfinite(height) and np.isfinite(slope).all()):
            return 1e30, np.zeros_like(x)
        if height > highest[1]:
            highest[:] = x.copy(), height
        return -height, -slope

    if descent(start)[0] == 1e30:
        raise FitError(
            "The model gives these data no probability at its starting values. Check the units "
            "of the priors (rates per year, lengths in cm) and of any offset."
        )
    if not len(start):
        return start, density(start)[0]
    options = {"maxiter": steps, "maxcor": 60, "ftol": precision, "gtol": 1e-5}
    found = optimize.minimize(descent, start, jac=True, method="L-BFGS-B", options=options)
    # A slope that is all but infinite can throw the search to where there is no density.
    return (found.x, -found.fun) if found.fun < 1e30 else (highest[0], highest[1])


def survey(density: LogDensity, point: Vector) -> Peak:
    """Return a point with a rough measure of the curvature there, to set the scale of the next."""
    height, slope = density(point)
    rough = np.eye(len(point)), np.full(len(point), 0.001)
    return Peak(point, height, *_curvature(density, point, *rough, slope), np.inf)


def approach(density: LogDensity, start: Vector, precision: float = 1e-12) -> Peak:
    """Climb to a peak, with a scale measured on the way. Its curvature is that rough measure."""
    rough = survey(density, climb(density, start, _FIRST_STEPS)[0])
    point, height = climb(density, rough.point, precision=precision, scale=rough.scale(least=1))
    return replace(rough, point=point, height=height)


def refine(density: LogDensity, start: Peak, tolerance: float, steps: int, reach: float) -> Peak:
    """Take up to `steps` Newton steps, until the gain in sight is below `tolerance`.

    Curvature is measured across `reach` sds. Growth puts small kinks in the density, where a
    fish reaches an edge just as a period ends; a peak often sits on one, and a narrow measure
    would see only that.
    """
    point, curvature, axes = start.point, start.curvature, start.axes
    (height, slope), gained = density(point), np.inf
    for taken in range(steps + 1):
        widths = reach / np.sqrt(np.maximum(np.abs(curvature), 1))
        curvature, axes = _curvature(density, point, axes, widths)
        along = axes.T @ slope
        move = np.clip(along / np.maximum(np.abs(curvature), 1e-7), -3, 3)
        shortfall = 0.5 * float(along @ move)
        # A rate on its way to 0 gains a trifle at every step, for ever.
        if taken == steps or not (shortfall > tolerance and gained > max(tolerance, _TRIFLE)):
            break
        for share in 0.5 ** np.arange(12):
            trial = point + share * axes @ move
            reached = density(trial)
            if reached[0] > height - 1e-14 * abs(height) and np.isfinite(reached[1]).all():
                gained, point, (height, slope) = reached[0] - height, trial, reached
                break
        else:
            break
    return Peak(point, height, curvature, axes, shortfall)


def _curvature(
    density: LogDensity, point: Vector, axes: Vector, widths: Vector, slope: Vector | None = None
) -> tuple[Vector, Vector]:
    """Measure by central differences; or by forward ones, given the `slope` at the point."""
    steps = (widths * axes).T
    steps = np.vstack([steps, -steps]) if slope is None else steps
    slopes = np.reshape([found[1] for found in at_each(density, point + steps)], steps.shape)
    ahead, behind = np.split(slopes, 2) if slope is None else (slopes, slope)
    with np.errstate(all="ignore"):
        changes = (behind - ahead).T / (widths * (2 if slope is None else 1))
        hessian = np.nan_to_num(axes.T @ changes, posinf=0, neginf=0)
    # Each cross term is measured twice; the shorter step measures it better.
    weight = widths[:, None] ** 2 / (widths[:, None] ** 2 + widths**2)
    curvature, rotation = np.linalg.eigh(weight * hessian + (weight * hessian).T)
    return curvature, axes @ rotation

"""A normal approximation with a bend in each parameter, which follows a skewed posterior.

A rate that the data bound only from above has a long tail in its log. Rates that trade off against
one another lie on a ridge that is straight in the rates, and curved in their logs. A bend undoes
much of both.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tagbayes.inference.gaussian import Gaussian, matching
from tagbayes.inference.mode import Vector

#: A bend is spread over about this many sds on each side of its centre.
REACH = 2.0
_MOST_BEND, _ROUNDS, _DAMPING = 0.85, 4, 10.0


@dataclass(frozen=True, eq=False)
class Skewed:
    """The point ``centre + sd * (u + bend * (hypot(u, REACH) - REACH))``, where u is `normal`."""

    centre: Vector
    sd: Vector
    bend: Vector
    normal: Gaussian

    @classmethod
    def of(cls, normal: Gaussian) -> "Skewed":
        """Return a normal approximation as it is."""
        sd = np.linalg.norm(normal.scale, axis=1)
        return cls(normal.mean, sd, 0 * sd, Gaussian(0 * sd, normal.scale / sd[:, None]))

    def points(self, z: Vector) -> Vector:
        """Map whitened coordinates (..., parameter) to the model's."""
        u = self.normal.points(z)
        return np.asarray(self.centre + self.sd * (u + self.bend * (np.hypot(u, REACH) - REACH)))

    def whitened(self, points: Vector) -> Vector:
        """Map the model's coordinates (draw, parameter) to whitened ones."""
        return np.linalg.solve(self.normal.scale, (self.unbent(points) - self.normal.mean).T).T

    def unbent(self, points: Vector) -> Vector:
        """Return u at some points."""
        y, rest = (points - self.centre) / self.sd + self.bend * REACH, 1 - self.bend**2
        return np.asarray((y - self.bend * np.sqrt(y**2 + rest * REACH**2)) / rest)

    def fitted(self, points: Vector, gradients: Vector) -> "Skewed":
        """Return the approximation whose gradients are closest to those at some posterior draws."""
        found = replace(self, centre=np.median(points, axis=0), sd=points.std(axis=0))
        for last in [False] * _ROUNDS + [True]:
            u, slopes = found._straightened(points, gradients)
            found = replace(found, normal=matching(u, slopes, found.normal))
            if last:
                break
            # A Gauss-Newton step on the misfit of the whitened gradients.
            nudged = replace(found, bend=found.bend + 1e-4)._straightened(points, gradients)
            by_u, by_slope = ((a - b) / 1e-4 for a, b in zip(nudged, (u, slopes), strict=True))
            by_u, by_slope = by_u - by_u.mean(axis=0), by_slope - by_slope.mean(axis=0)
            scale, inverse = found.normal.scale, np.linalg.inv(found.normal.scale)
            misfit = slopes @ scale + (u - found.normal.mean) @ inverse.T
            slope = (by_slope * (misfit @ scale.T) + by_u * (misfit @ inverse)).sum(axis=0)
            curvature = scale @ scale.T * (by_slope.T @ by_slope)
            curvature += inverse.T @ inverse * (by_u.T @ by_u)
            curvature += np.diag(2 * (by_u * by_slope).sum(axis=0) + _DAMPING)
            bend = found.bend - np.linalg.solve(curvature, slope).clip(-0.3, 0.3)
            found = replace(found, bend=bend.clip(-_MOST_BEND, _MOST_BEND))
        return found

    def _straightened(self, points: Vector, gradients: Vector) -> tuple[Any, Any]:
        """Return u, and the gradients of its log density."""
        u = self.unbent(points)
        root = np.hypot(u, REACH)
        stretch = 1 + self.bend * u / root
        return u, gradients * self.sd * stretch + self.bend * REACH**2 / root**3 / stretch

"""Normal approximations to a posterior, in unconstrained coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tagbayes.inference.mode import LogDensity, Vector, approach, refine, survey
from tagbayes.inference.threads import at_each

# Brisk steps until none moves by this many sds; then slower ones, to average out their noise.
_BRISK, _MOST_BRISK, _ARRIVED, _SETTLING = 0.6, 14, 0.25, (0.2, 0.3)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal distribution: ``mean + scale @ z`` for standard normal z."""

    mean: Vector
    scale: Vector

    def points(self, z: Vector) -> Vector:
        """Map whitened coordinates (..., parameter) to the model's."""
        return np.asarray(self.mean + z @ self.scale.T)

    @cached_property
    def _whitening(self) -> Vector:
        return np.linalg.inv(self.scale).T

    @cached_property
    def log_volume(self) -> float:
        """The log of its mass if its density at the mean is 1."""
        return float(np.linalg.slogdet(self.scale)[1] + len(self.mean) * np.log(2 * np.pi) / 2)

    def distances(self, points: Vector) -> Vector:
        """Return the squared distance of some points (..., parameter) from the mean, in sds."""
        return np.asarray((((points - self.mean) @ self._whitening) ** 2).sum(axis=-1))

    def log_density(self, points: Vector) -> Vector:
        """Return the log density at some points (..., parameter)."""
        return -self.distances(points) / 2 - self.log_volume


def at_mode(density: LogDensity, start: Vector) -> Gaussian:
    """Return the Laplace approximation at the mode that a climb from `start` reaches."""
    return about(density, approach(density, start).point, steps=4)


def about(density: LogDensity, point: Vector, steps: int = 0) -> Gaussian:
    """Return the normal with the curvature at a point near a mode, after any Newton `steps`."""
    peak = refine(density, survey(density, point), tolerance=1e-3, steps=steps, reach=0.5)
    return Gaussian(peak.point, peak.scale(least=0.1))


def recentred(density: LogDensity, guess: Gaussian, rng: np.random.Generator) -> Gaussian:
    """Move an approximation to where the posterior's mass is.

    The mode of a skewed or hierarchical posterior can lie far from its bulk. Here the gradient
    and Hessian are averaged over the approximation itself, in place of being taken at a point
    (Gaussian variational inference by natural gradients).
    """
    size = len(guess.mean)
    pairs, paces = size + 40, [*_SETTLING, *[_BRISK] * _MOST_BRISK]
    while paces:
        pace = paces.pop()
        z = rng.standard_normal((pairs, size))
        with np.errstate(all="ignore"):
            ahead, behind = _slopes(density, guess, z)
            steepness = np.linalg.norm(ahead, axis=1) + np.linalg.norm(behind, axis=1)
        if not np.isfinite(steepness).all():
            guess = Gaussian(guess.mean, guess.scale / 2)
            continue
        # A few draws far up a wall would otherwise set the whole step.
        weight = np.minimum(1, 3 * np.median(steepness) / steepness)[:, None]
        hessian = np.linalg.lstsq(z, weight * (behind - ahead) / 2, rcond=None)[0]
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        precision = 1 - pace + pace * np.clip(curvature, 0, 30)
        slope = (weight * (ahead + behind)).mean(axis=0) / 2
        move = np.clip(pace * (slope @ axes) / precision, -1, 1)
        guess = Gaussian(guess.points(axes @ move), guess.scale @ axes / np.sqrt(precision))
        if np.abs(move).max() < _ARRIVED and np.abs(np.log(precision)).max() < 2 * _ARRIVED:
            paces = paces[: len(_SETTLING)]
    return guess


def _slopes(density: LogDensity, guess: Gaussian, z: Vector) -> list[Vector]:
    """Return the whitened gradients at z and at -z."""
    return np.split(_gradients(density, guess.points(np.vstack([z, -z]))) @ guess.scale, 2)


def _gradients(density: LogDensity, points: Vector) -> Vector:
    return np.array([gradient for _, gradient in at_each(density, points)])


def fitted_to(density: LogDensity, draws: Vector, guess: Gaussian) -> Gaussian:
    """Fit an approximation to posterior draws."""
    return matching(draws, _gradients(density, draws), guess)


def matching(draws: Vector, gradients: Vector, guess: Gaussian) -> Gaussian:
    """Fit an approximation to posterior draws and their gradients.

    The covariance is the geometric mean of the draws' covariance and the inverse of the
    gradients', which needs far fewer draws than either alone.
    """
    mean, size = draws.mean(axis=0), draws.shape[1]
    z = np.linalg.solve(guess.scale, (draws - mean).T).T
    slopes = (gradients - gradients.mean(axis=0)) @ guess.scale
    spread, steepness = ((v.T @ v + 5 * np.eye(size)) / len(v) for v in (z, slopes))
    half = _power(steepness, 0.5)
    inverse = np.linalg.inv(half)
    scale = guess.scale @ _power(inverse @ _power(half @ spread @ half, 0.5) @ inverse, 0.5)
    # The gradient has mean 0, so its mean over the draws shows how far off theirs is.
    return Gaussian(mean + scale @ (gradients.mean(axis=0) @ scale), scale)


def _power(matrix: Vector, power: float) -> Vector:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray((axes * np.maximum(values, 1e-12) ** power) @ axes.T)

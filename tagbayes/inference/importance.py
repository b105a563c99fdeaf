"""Importance sampling and bridge sampling, as from a posterior to that without one unit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy import optimize, special

from tagbayes.inference.mode import Vector

#: Above this Pareto k, importance weights show that one distribution does not cover another.
GOOD_K = 0.7
_MOST_MOVES, _CURVED_AXES = 3, 5


def good_k(draws: int) -> float:
    """Return the highest Pareto k at which this many draws can be trusted."""
    return float(min(1 - 1 / np.log10(draws), GOOD_K))


def efficiency(values: Vector) -> float:
    """Return the effective share of some draws (chain, draw), at most 1."""
    if not np.ptp(values) or values.shape[1] < 4:
        return 1.0
    return float(np.clip(array_stats.ess(values, method="mean") / values.size, 0.01, 1))


def smoothed(log_weights: Vector, efficiency: float = 1.0) -> tuple[Vector, float]:
    """Return Pareto-smoothed log weights that sum to 1, and their Pareto k."""
    flat = np.nan_to_num(log_weights.ravel(), nan=-1e30, neginf=-1e30, posinf=1e30)
    if np.ptp(flat) < 1e-6:
        return np.full(flat.size, -np.log(flat.size)), 0.0
    try:
        with np.errstate(all="ignore"):
            weights, k = array_stats.psislw(-flat, efficiency)  # it takes minus the log weights
    except ValueError:  # too few distinct values to fit a tail to
        return flat - special.logsumexp(flat), np.inf
    return weights - special.logsumexp(weights), float(np.nan_to_num(k, nan=np.inf))


def log_mean(log_weights: Vector, logs: Vector, efficiency: float) -> tuple[float, float]:
    """Return the log of a weighted mean of exp(`logs`), and its Monte Carlo error."""
    value = float(special.logsumexp(log_weights + logs))
    influence = np.exp(log_weights + logs - value) - np.exp(log_weights)
    return value, float(np.sqrt((influence**2).sum() / efficiency))


def bridged(whole: Vector, without: Vector) -> tuple[Vector, float]:
    """Pool the draws of both posteriors, given the unit's log-likelihood at those of each.

    Returns
    -------
    log_weights : ndarray
        For the posterior without the unit, over the draws of `whole` and then of `without`.
    error : float
        Of the unit's log predictive density, for independent draws (Bennett's formula).
    """
    log_density, error = bridge(whole, without)
    ratio = np.log(len(whole) / len(without)) + np.concatenate([whole, without]) - log_density
    log_weights = -np.logaddexp(0, ratio)
    return log_weights - special.logsumexp(log_weights), error


def bridge(first: Vector, second: Vector) -> tuple[float, float]:
    """Return the log ratio of the masses of two densities, and its error for independent draws.

    The arguments are the log of the first density over the second, at the draws from each.
    """
    scores, odds = np.concatenate([first, second]), np.log(len(first) / len(second))

    def excess(log_ratio: float) -> float:
        return float(special.expit(odds + scores - log_ratio).sum()) - len(first)

    log_ratio = optimize.brentq(excess, scores.min() - 50, scores.max() + 50)
    ratio = odds + scores - log_ratio
    overlap = (special.expit(ratio) * special.expit(-ratio)).sum()
    variance = 1 / max(overlap, 1e-12) - 1 / len(first) - 1 / len(second)
    return float(log_ratio), float(np.sqrt(max(variance, 0)))


@dataclass(frozen=True, eq=False)
class Move:
    """The affine map ``points @ matrix + shift``."""

    matrix: Vector
    shift: Vector

    def __call__(self, points: Vector) -> Vector:
        """Move some points (draw, parameter)."""
        return np.asarray(points @ self.matrix + self.shift)

    def then(self, other: "Move") -> "Move":
        """Return this move followed by another."""
        return Move(self.matrix @ other.matrix, other(self.shift))

    def inverse(self) -> "Move":
        """Return the move that undoes this one."""
        matrix = np.linalg.inv(self.matrix)
        return Move(matrix, -self.shift @ matrix)


def toward(points: Vector, log_weights: Vector) -> Move:
    """Return the move that gives draws the mean and covariance of their weighted distribution.

    Heavy-tailed weights give those moments with great error. So they are taken from a quadratic
    fitted to the log weights, along its slope and its few most curved axes.
    """
    mean, size = points.mean(axis=0), points.shape[1]
    root = np.linalg.cholesky(np.atleast_2d(np.cov(points.T))).T
    z = np.linalg.solve(root.T, (points - mean).T).T
    logs = np.clip(log_weights, *np.quantile(log_weights, [0.001, 1]))
    logs = logs - logs.mean()
    slope = z.T @ logs / len(z)
    bends, axes = np.linalg.eigh(z.T * (logs - z @ slope) @ z)
    chosen = axes[:, np.argsort(-np.abs(bends))[:_CURVED_AXES]]
    basis = np.linalg.qr(np.column_stack([slope, chosen]))[0]
    t, (row, column) = z @ basis, np.triu_indices(basis.shape[1])
    design = np.column_stack([np.ones(len(t)), t, t[:, row] * t[:, column]])
    fitted = np.linalg.lstsq(design, logs, rcond=None)[0]
    curvature = np.zeros((t.shape[1], t.shape[1]))
    curvature[row, column] = fitted[1 + t.shape[1] :]
    gained, turn = np.linalg.eigh(curvature + curvature.T)
    variance, axes = 1 / np.clip(1 - gained, 0.1, 4), basis @ turn
    centre = axes @ (variance * (fitted[1 : 1 + t.shape[1]] @ turn))
    stretch = np.eye(size) + axes * (np.sqrt(variance) - 1) @ axes.T
    matrix = np.linalg.solve(root, stretch @ root)
    return Move(matrix, mean + centre @ root - mean @ matrix)


def moment_matched(
    score: Callable[[Vector], tuple[Vector, Vector]], points: Vector, heights: Vector, own: Vector
) -> tuple[Vector, Vector, float, Vector]:
    """Move posterior draws to cover the posterior without one unit (Paananen et al. 2021).

    Parameters
    ----------
    score : callable
        Gives the log posterior and the unit's log-likelihood at some points.
    points, heights, own : ndarray
        The draws (draw, parameter), and `score` at them.

    Returns
    -------
    points, log_weights, pareto_k, own
        Every second draw is moved, so that both posteriors are covered.
    """
    move = toward(points, -own)
    best: tuple[float, Move, Vector, Vector] | None = None
    for _ in range(_MOST_MOVES):
        moved = move(points[::2])
        its_heights, its_own = score(moved)
        log_weights = its_heights - its_own - heights[::2]
        k = smoothed(log_weights)[1]
        if best and not k < best[0]:
            break
        best = k, move, its_heights, its_own
        if k < good_k(len(moved)) - 0.2 or not np.isfinite(log_weights).all():
            break
        move = move.then(toward(moved, log_weights))
    assert best is not None
    _, move, moved_heights, moved_own = best
    mixed, staying, sources, own = points.copy(), heights.copy(), heights.copy(), own.copy()
    mixed[::2], staying[::2], own[::2] = move(points[::2]), moved_heights, moved_own
    sources[1::2] = score(move.inverse()(points[1::2]))[0]
    proposal = np.logaddexp(staying, sources - np.linalg.slogdet(move.matrix)[1])
    with np.errstate(invalid="ignore"):
        return mixed, *smoothed(staying - own - proposal), own

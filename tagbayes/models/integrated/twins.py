"""The integrated model's kernels in plain PyTensor: their definitions, and their tests.

Rates are per period. Equations are numbered as in Hampton and Fournier (2001).
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from tagbayes.kernels import length_frequency, population, tag_cohorts
from tagbayes.kernels.counts import LEAST_OVERDISPERSION
from tagbayes.kernels.negative_binomial import LEAST_MEAN
from tagbayes.models.integrated.fisheries import Fisheries
from tagbayes.models.integrated.tagging import Tagging

# Newton's steps toward a catch. Two more, from the solution, carry two orders of derivative.
_STEPS = 14


def equilibrium(moves: Any, survival: Any, recruits: Any) -> Any:
    """Return the steady numbers (region, age) after movement, with a plus group."""

    def older(matrix: Any, survived: Any, numbers: Any) -> Any:
        return matrix @ (numbers * survived)

    moves, first = moves.transpose(2, 0, 1), moves[:, :, 0] @ recruits
    rest = pytensor.scan(older, [moves[1:], survival.T[:-1]], first, return_updates=False)
    staying = pt.eye(survival.shape[0]) - moves[-1] * survival[:, -1]
    return pt.concatenate([first[None], rest[:-1], pt.linalg.solve(staying, rest[-1])[None]]).T


def course(f: Fisheries, kind: Any, *given: Any) -> tuple[Any, Any, Any, Any]:
    """Follow the population (A.1, A.2 and A.7). The inputs and outputs are the kernel's."""
    moves, M, weight, selectivity, first, recruits, drive = map(pt.as_tensor, given)
    time, fishery = (f.records[column].to_numpy()[: len(kind)] for column in ("time", "fishery"))
    home, kinds = _homes(f), np.full((f.times, len(f.names)), population.REMOVES_NOTHING)
    kinds[time, fishery] = kind
    drives = pt.zeros(kinds.shape)[time, fishery].set(drive)
    unit = pt.where(f.table[["in_weight"]].to_numpy(), weight, 1.0)

    def period(kind: Any, drive: Any, moves: Any, recruits: Any, numbers: Any, *fixed: Any) -> Any:
        M, selectivity, unit = fixed
        solved, known = (pt.eq(kind, each) for each in (population.BY_CATCH, population.BY_F))
        Z = M + home.T @ (pt.where(known, pt.exp(drive), 0.0)[:, None] * selectivity)
        available = selectivity * unit * (home @ numbers)
        log_F = _solve_catch(Z, selectivity, available, home, solved, drive, population.MOST_F)
        Z += home.T @ ((solved * pt.exp(log_F))[:, None] * selectivity)
        after = _aged(numbers * pt.exp(-Z))[:, 0].set(recruits)
        return pt.specify_shape((moves * after).sum(axis=1), numbers.type.shape), Z, log_F

    following = np.arange(1, f.times + 1)
    by_time = [
        pt.as_tensor(kinds),
        drives,
        moves[following % moves.type.shape[0]],
        recruits[following % f.times],
    ]
    first = pt.specify_shape(first, (len(home.T), f.data.biology.ages))
    numbers, Z, log_F = pytensor.scan(
        period, by_time, [first, None, None], [M, selectivity, unit], return_updates=False
    )
    numbers, region = pt.concatenate([first[None], numbers[:-1]]), home.argmax(axis=1)[fishery]
    log_F = pt.where(kind == population.BY_CATCH, log_F[time, fishery], drive)
    return numbers, Z, log_F, selectivity[fishery] * (numbers * _mean_alive(Z))[time, region]


def tag_returns(f: Fisheries, tagging: Tagging, *given: Any) -> tuple[Any, Any]:
    """Return appendix B's returns (cohort, period, return group), and some (cell, age) by age."""
    moves, Z, M, selectivity, released, reporting, F = given
    origin, time, mixing, periods = (
        tagging.cohorts[column].to_numpy() for column in ("origin", "time", "mixing", "periods")
    )
    home, (_, horizon, groups) = _homes(f), tagging.returns.shape
    merged = 1.0 * (f.table[["return_group"]].to_numpy() == np.arange(groups))
    records = tuple(f.records[column].to_numpy() for column in ("time", "fishery"))
    level = pt.zeros((f.times, len(f.names)))[records].set(F)
    before = np.eye(len(home.T))[origin][:, :, None] * released[:, None]
    expected, by_age = [], []
    for lag in range(horizon):
        t, mixed = np.minimum(time + lag, f.times - 1), lag >= mixing
        alive = (moves[t % moves.type.shape[0]] * before[:, None]).sum(axis=2)
        selected = selectivity * (alive * _mean_alive(Z[t]))[:, home.argmax(axis=1)]
        scored = (mixed & (lag < periods))[:, None]
        caught = (scored * reporting * level[t])[..., None] * selected
        expected.append(caught.sum(axis=2) @ merged)
        own = Z[t]
        if not mixed.all():  # each fishery takes the returns that were seen, over their reporting
            seen = tagging.early[:, lag]
            log_catch = pt.log(np.where(seen > 0, seen, 1) / pt.where(seen > 0, reporting, 1.0))
            available, base = selectivity * alive[:, home.argmax(axis=1)], M * pt.ones_like(alive)
            log_F = _solve_catch(
                base, selectivity, available, home, seen > 0, log_catch, tag_cohorts.MOST_F
            )
            early_F = ((seen > 0) * pt.exp(log_F))[..., None]
            own = pt.where(mixed[:, None, None], own, base + home.T @ (early_F * selectivity))
            lived = available * _mean_alive(own)[:, home.argmax(axis=1)]
            caught += reporting[..., None] * early_F * lived
        by_age.append(merged.T @ caught)
        before = _aged(alive * pt.exp(-own))
    return pt.stack(expected, axis=1), pt.stack(by_age, axis=1)[tuple(tagging.aged_cells.T)]


def score_lengths(counts: Any, shares: Any, scale: Any, robust: bool) -> Any:
    """Return each sample's log-likelihood: C.4, or the Dirichlet-multinomial."""
    size, bins = counts.sum(axis=1, keepdims=True) + 1e-300, counts.shape[1]
    whole, seen = scale[:, None] * size, counts / size
    if robust:
        gap = whole * (seen - shares) ** 2 / (seen * (1 - seen) + 1 / bins)
        return pt.log(pt.exp(-gap / 2) + length_frequency.OUTLIER).sum(axis=1)
    shares = (1 - length_frequency.STRAY) * shares + length_frequency.STRAY / bins
    return _log_rising(whole * shares, counts).sum(axis=1) - _log_rising(whole, size)[:, 0]


def score_returns(counts: Any, mean: Any, excess: Any) -> Any:
    """Return each cohort's log-likelihood, with the variance (1 + `excess`) times the mean."""
    excess = excess.ravel() + LEAST_OVERDISPERSION
    counts, mean = (pt.reshape(v, (v.shape[0], -1, excess.shape[0])) for v in (counts, mean))
    size = (mean + LEAST_MEAN * (counts > 0)) / excess
    ways = _log_rising(size, counts) - pt.gammaln(counts + 1)
    return (ways + counts * pt.log(excess) - (size + counts) * pt.log1p(excess)).sum(axis=(1, 2))


def _solve_catch(
    base: Any, selectivity: Any, available: Any, home: Any, solved: Any, log_catch: Any, cap: float
) -> Any:
    """Return the log F (..., fishery) that takes each catch, as the kernels solve for it."""

    def step(u: Any, base: Any, selectivity: Any, available: Any, solved: Any, catch: Any) -> Any:
        F = solved * pt.exp(u)
        Z = home @ (base + home.T @ (F[..., None] * selectivity))
        taken, guard = (available * _mean_alive(Z)).sum(axis=-1) + 1e-12, (F / cap) ** 4
        slope = (available * (pt.exp(-Z) - _mean_alive(Z)) / Z / taken[..., None]) @ selectivity.T
        jacobian = slope * (home @ home.T) * solved[..., None] * F[..., None, :]
        jacobian += np.eye(len(home)) * (1 + 4 * guard)[..., None]
        gap = solved * (u + pt.log(taken) - catch + guard)
        moved = u - pt.clip(pt.linalg.solve(jacobian, gap, b_ndim=1), -0.5, 1)
        return pt.specify_shape(moved, u.type.shape)

    given = [base, selectivity, available, pt.as_tensor(solved).astype("float64"), log_catch]
    at_once = log_catch - pt.log((available / (1 + 0.55 * home @ base)).sum(axis=-1) + 1e-12)
    start = given[3] * pt.minimum(at_once, np.log(cap))
    steps = pytensor.scan(step, None, start, given, n_steps=_STEPS, return_updates=False)
    return step(step(disconnected_grad(steps[-1]), *given), *given)


def _homes(f: Fisheries) -> Any:
    """Mark the region (fishery, region) of each fishery."""
    return np.eye(len(f.data.biology.regions))[f.table["region"].to_numpy()]


def _mean_alive(Z: Any) -> Any:
    return -pt.expm1(-Z) / Z


def _aged(numbers: Any) -> Any:
    """Make fish (..., age) one age older, but for the plus group, leaving the first age empty."""
    older = pt.concatenate([pt.zeros_like(numbers[..., :1]), numbers[..., :-1]], axis=-1)
    return older[..., -1].inc(numbers[..., -1])


def _log_rising(alpha: Any, y: Any) -> Any:
    alpha = pt.where(y > 0, alpha, 1.0)
    # Subtracting log-gammas would lose every digit when alpha is large.
    far = y * pt.log(alpha + pt.maximum(y - 1, -alpha) / 2)
    return pt.where(alpha > 1e5 * (1 + y), far, pt.gammaln(alpha + y) - pt.gammaln(alpha))

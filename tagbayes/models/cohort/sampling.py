"""How much each cohort's predicted releases vary by the luck of its returns."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.components.cohort_analysis import MOST_HAZARD
from tagbayes.models.cohort.study import CohortStudy

# A cohort's own variance counts for half when it rests on this many returns.
_FEW_RETURNS = 10
# Degrees of freedom. One late return can stand for more fish than its cohort had, and under a
# normal distribution it would pull adult M down by itself.
_TAILS = 4


def log_student(value: Any, mean: Any, square: Any) -> Any:
    """Return the log of Student's density, given the `square` of its scale."""
    constant = math.lgamma((_TAILS + 1) / 2) - math.lgamma(_TAILS / 2)
    misfit = pt.log1p((value - mean) ** 2 / (_TAILS * square))
    return constant - (pt.log(_TAILS * math.pi * square) + (_TAILS + 1) * misfit) / 2


def draw_student(rng: np.random.Generator, mean: Any, square: Any) -> Any:
    """Draw releases (..., year) whose sum over the years has that distribution."""
    spread = _TAILS / rng.chisquare(_TAILS, (*np.shape(mean)[:-1], 1))
    return rng.normal(mean, np.sqrt(square * spread))


def sampling_variance(
    study: CohortStudy,
    hazard: Any,
    numbers: Any,
    removed: Any,
    squares: Any,
    kept: Any,
    windows: tuple[Any, Any] | None = None,
) -> Any:
    """Return the variance (cohort,) of predicted releases, for each fish released.

    A young fish that comes back stands for many, so young cohorts vary most. A cohort's own
    returns would show that badly, as they usually lack the rare late ones. So the chances of
    capture at each age are pooled over the cohorts of a programme and tag type.

    Parameters
    ----------
    hazard, numbers : variable, (cohort, period)
        M plus tag loss over each period, and the tagged fish at its start.
    removed, squares : variable, (cohort, period)
        The sums, over returns, of the fish caught that each stands for, and of its square.
    kept : variable, (cohort,)
        The share of fish that are alive and tagged just after release.
    windows : pair of variables, (cohort, period), optional
        Where fish end in `LastWindows`, which the other arguments then leave out: the share that
        have yet to enter theirs, and the mean square of what those who enter then stand for.
    """
    c = study.cohorts
    age = c.table[["age"]].to_numpy() + np.arange(c.periods)
    group = c.table.groupby(["programme", "tag_type"]).ngroup().to_numpy()
    pool = (group[:, None] * (age.max() + 1) + age).ravel()

    def pooled(values: Any) -> Any:
        return pt.zeros(pool.max() + 1)[pool].inc(values.ravel())[pool].reshape(age.shape)

    alive, half = pooled(numbers) + 1e-9, pt.exp(pt.minimum(hazard, MOST_HAZARD) / 2)
    growth = pt.log(pt.maximum(1 - pooled(removed * half) / alive, 1e-9)) + hazard
    before = pt.exp(pt.minimum(growth.cumsum(axis=1) - growth, MOST_HAZARD))
    square = pooled(squares * half**2) / alive
    if windows:
        square = square * windows[0] + windows[1]
    own = pt.maximum((before * square).sum(axis=1) / kept - 1, 0) + 0.05

    returns = np.bincount(pool, c.returns[:, :, : c.periods].sum(axis=(1, 3)).ravel())
    behind = returns[pool].reshape(age.shape).sum(axis=1)
    trust, kind = behind / (behind + _FEW_RETURNS), study.codes()["tag_type"]
    alike = (kind[:, None] == kind) * (c.fish.sum(axis=1) * trust + 1e-12)
    return trust * own + (1 - trust) * ((alike / alike.sum(axis=1, keepdims=True)) @ own)

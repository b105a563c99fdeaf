"""Scoring tag returns by age class, as the paper (C.11) and MULTIFAN-CL do."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.kernels.counts import LEAST_OVERDISPERSION
from tagbayes.kernels.negative_binomial import LEAST_MEAN
from tagbayes.models.integrated.tagging import Tagging


def nearest_ages(lengths: Any, mean: Any) -> Any:
    """Share each length (length, age) between the two ages whose `mean` lengths it lies between.

    The share follows MULTIFAN-CL's step, which is level at both ends.
    """
    past = pt.clip((lengths[:, None] - mean[:-1]) / (mean[1:] - mean[:-1]), 0, 1)
    near = pt.minimum(past, 1 - past)
    step = near**3 * (24 - 64 * near + 48 * near**2)
    past, ends = pt.where(past < 0.5, step, 1 - step), np.ones((len(lengths), 1))
    return pt.concatenate([ends, past], axis=1) - pt.concatenate([past, 0 * ends], axis=1)


def score_ages(tagging: Tagging, age_given_length: Any, expected: Any, excess: Any) -> Any:
    """Return what each cohort's log-likelihood gains if its returns are scored age by age.

    That is the negative binomial of each age, less that of any total that is scored already. The
    counts are fractions that change with growth, so this is no distribution of the data.

    Parameters
    ----------
    age_given_length : variable, (bin, age)
        At release.
    expected : variable, (cell, age)
        The returns of the cells that have any, by age at recapture.
    excess : variable, (return group,)
        Their variance over their mean, less 1.
    """
    scores = pt.zeros(len(tagging.returns))
    if not len(tagging.aged_cells):
        return scores
    (cohort, lag, group), ages = tagging.aged_cells.T, np.arange(expected.type.shape[1])
    seen = pt.zeros((len(cohort), len(ages)))
    for each in np.unique(lag):
        rows, older = np.flatnonzero(lag == each), np.minimum(ages + each, ages[-1])
        at_recapture = age_given_length @ np.eye(len(ages))[older]
        seen = seen[rows].set(tagging.aged_returns[rows] @ at_recapture)
    excess = excess[group] + LEAST_OVERDISPERSION
    size = (expected + LEAST_MEAN / len(ages)) / excess[:, None]

    def ways(size: Any, count: Any) -> Any:
        return pt.gammaln(size + count) - pt.gammaln(size) - pt.gammaln(count + 1)

    whole, count = size.sum(axis=1), tagging.aged_returns.sum(axis=1)
    mixed = lag >= tagging.cohorts["mixing"].to_numpy()[cohort]
    powers = count * pt.log(excess) - (whole + count) * pt.log1p(excess)
    rest = pt.where(mixed, -ways(whole, count), powers)
    return scores[cohort].inc(ways(size, seen).sum(axis=1) + rest)

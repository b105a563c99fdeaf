"""Primitive: each event's multinomial log-likelihood, without its coefficient.

An event's cohorts have `size` trials each. The trials that fall in no cell are one more outcome.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.kernels.compiled import Arrays, Floats, inner_loop

ARRAYS = Arrays(
    varying="mu(event, cohort, cell)",
    data="counts(event, cohort, cell), size(event, cohort)",
    outputs="scores(event)",
    tape="tape(event, cohort)",
)
_TINY = 1e-290


def twin(mu: Any, counts: Any, size: Any) -> Any:
    """Compute the log-likelihoods in plain PyTensor."""
    missing, chances = size - counts.sum(axis=2), mu / pt.maximum(size, _TINY)[..., None]
    seen = counts * pt.log(pt.where(counts > 0, pt.maximum(chances, _TINY), 1))
    unseen = missing * pt.log1p(pt.where(missing > 1e-9, -chances.sum(axis=2), 0))
    return (seen.sum(axis=2) + unseen).sum(axis=1)


@inner_loop
def forward(mu: Floats, counts: Floats, size: Floats, scores: Floats, tape: Floats) -> None:
    """Score each event; the tape takes the derivative of the last outcome's term."""
    for event, cohort in np.ndindex(size.shape):
        trials = size[event, cohort]
        expected, missing, score = 0.0, float(trials), 0.0
        for cell in range(mu.shape[2]):
            expected += float(mu[event, cohort, cell])
            count = float(counts[event, cohort, cell])
            if count > 0.0:
                missing -= count
                score += count * math.log(max(mu[event, cohort, cell], _TINY) / trials)
        if missing > 1e-9:
            score += missing * math.log1p(-expected / trials)
            tape[event, cohort] = -missing / (trials - expected)
        scores[event] += score


@inner_loop
def backward(
    mu: Floats, counts: Floats, size: Floats, tape: Floats, scores_bar: Floats, mu_bar: Floats
) -> None:
    """Differentiate each event's score."""
    for event, cohort in np.ndindex(size.shape):
        for cell in range(mu.shape[2]):
            slope = counts[event, cohort, cell] / max(mu[event, cohort, cell], _TINY)
            mu_bar[event, cohort, cell] = scores_bar[event] * (slope + tape[event, cohort])

"""The loops of `kernels.multinomial`, and their derivatives."""

import math

import numpy as np

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.marks import inner_loop
from tagbayes.kernels.multinomial import TINY


@inner_loop
def forward(mu: Floats, counts: Floats, size: Floats, scores: Floats, by_missing: Floats) -> None:
    """Score each event; save the derivative of the last outcome's term."""
    for event, cohort in np.ndindex(size.shape):
        trials = size[event, cohort]
        expected, missing, score = 0.0, float(trials), 0.0
        for cell in range(mu.shape[2]):
            expected += float(mu[event, cohort, cell])
            count = float(counts[event, cohort, cell])
            if count > 0.0:
                missing -= count
                score += count * math.log(max(mu[event, cohort, cell], TINY) / trials)
        if missing > 1e-9:
            score += missing * math.log1p(-expected / trials)
            by_missing[event, cohort] = -missing / (trials - expected)
        scores[event] += score


@inner_loop
def backward(
    mu: Floats, counts: Floats, size: Floats, by_missing: Floats, scores_bar: Floats, mu_bar: Floats
) -> None:
    """Differentiate each event's score."""
    for event, cohort in np.ndindex(size.shape):
        for cell in range(mu.shape[2]):
            slope = counts[event, cohort, cell] / max(mu[event, cohort, cell], TINY)
            mu_bar[event, cohort, cell] = scores_bar[event] * (slope + by_missing[event, cohort])

"""Kernel: independent counts whose variance is (1 + a) times their mean, with an a for each column.

x is [means (unit, row, column), a (column)]; floats are the counts; out is one value a unit.
"""

import math

import numpy as np

from tagbayes.components.kernels.compiled import Floats, Ints, kernel
from tagbayes.components.kernels.counts import LEAST_OVERDISPERSION, negative_binomial

#: Added to every mean, so that a return that the model cannot explain is not infinitely bad.
LEAST_MEAN = 1e-8


@kernel
def forward(x: Floats, ints: Ints, counts: Floats, out: Floats, tape: Floats) -> None:
    """Score each unit."""
    excess = x[len(counts) :] + LEAST_OVERDISPERSION
    none, width = np.log1p(excess) / excess, len(counts) // len(out)
    for unit in range(len(out)):
        out[unit] = 0.0
        for first in range(unit * width, (unit + 1) * width, len(excess)):
            for j in range(len(excess)):
                seen, mean = counts[first + j], x[first + j]
                if seen > 0:
                    out[unit] += negative_binomial(seen, mean + LEAST_MEAN, excess[j])[0]
                    out[unit] -= math.lgamma(seen + 1)
                else:
                    out[unit] -= mean * none[j]


@kernel
def backward(
    x: Floats, ints: Ints, counts: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Differentiate each unit's score."""
    n = len(counts)
    excess = x[n:] + LEAST_OVERDISPERSION
    none, width = np.log1p(excess) / excess, n // len(out_bar)
    slope = (1 / (1 + excess) - none) / excess
    for unit in range(len(out_bar)):
        for first in range(unit * width, (unit + 1) * width, len(excess)):
            for j in range(len(excess)):
                seen, mean = counts[first + j], x[first + j]
                mean_bar, excess_bar = -none[j], -mean * slope[j]
                if seen > 0:
                    _, mean_bar, excess_bar = negative_binomial(seen, mean + LEAST_MEAN, excess[j])
                x_bar[first + j] = out_bar[unit] * mean_bar
                x_bar[n + j] += out_bar[unit] * excess_bar

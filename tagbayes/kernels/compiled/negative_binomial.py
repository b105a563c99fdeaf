"""The loops of `kernels.negative_binomial`, and their derivatives."""

import numpy as np

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.lanes import WIDTH, add_to, any_nonzero, load, spread, store, total
from tagbayes.kernels.compiled.log_gamma import ALPHA, SLOPE, VALUE, Y, log_rising
from tagbayes.kernels.compiled.marks import inner_loop, kernel
from tagbayes.kernels.counts import LEAST_OVERDISPERSION
from tagbayes.kernels.negative_binomial import LEAST_MEAN


@kernel
def forward(
    mean: Floats, excess: Floats, counts: Floats, scores: Floats, by_mean: Floats, by_excess: Floats
) -> None:
    """Score each cell as if it were empty, and then add the terms of those that are not."""
    (units, rows, columns), a = mean.shape, excess + LEAST_OVERDISPERSION
    empty, odds = -np.log1p(a) / a, np.log(a / (1 + a))
    empty_slope = -(1 / (1 + a) + empty) / a
    listed, where = np.zeros((4, 2 * rows * columns)), np.zeros((rows * columns, 2), np.int64)
    for u in range(units):
        count, score = 0, spread(0.0)
        for row in range(rows):
            for k in range(0, columns, WIDTH):
                score = score + load(mean, (u, row, k)) * load(empty, (k,))
                store(by_mean, (u, row, k), load(empty, (k,)))
                add_to(by_excess, (u, k), load(mean, (u, row, k)) * load(empty_slope, (k,)))
                some = any_nonzero(load(counts, (u, row, k)))
                for j in range(k, min(k + WIDTH, columns) * some):
                    if counts[u, row, j] > 0:  # its second term is its factorial
                        listed[ALPHA, 2 * count] = (mean[u, row, j] + LEAST_MEAN) / a[j]
                        listed[ALPHA, 2 * count + 1] = 1.0
                        listed[Y, 2 * count] = listed[Y, 2 * count + 1] = counts[u, row, j]
                        where[count, 0], where[count, 1] = row, j
                        count += 1
        log_rising(listed, 2 * count)
        scores[u] = total(score)
        for i in range(count):
            row, j, y, slope = where[i, 0], where[i, 1], listed[Y, 2 * i], listed[SLOPE, 2 * i]
            scores[u] += listed[VALUE, 2 * i] - listed[VALUE, 2 * i + 1]
            scores[u] += y * odds[j] + LEAST_MEAN * empty[j]
            by_mean[u, row, j] += slope / a[j]
            by_excess[u, j] += (y / (1 + a[j]) - slope * listed[ALPHA, 2 * i]) / a[j]
            by_excess[u, j] += LEAST_MEAN * empty_slope[j]


@inner_loop
def backward(
    mean: Floats, excess: Floats, counts: Floats, by_mean: Floats, by_excess: Floats,
    scores_bar: Floats, mean_bar: Floats, excess_bar: Floats,
) -> None:  # fmt: skip
    """Weight the saved derivatives by unit."""
    units, rows, columns = mean.shape
    for u in range(units):
        for k in range(0, columns, WIDTH):
            add_to(excess_bar, (k,), scores_bar[u] * load(by_excess, (u, k)))
            for row in range(rows):
                store(mean_bar, (u, row, k), scores_bar[u] * load(by_mean, (u, row, k)))

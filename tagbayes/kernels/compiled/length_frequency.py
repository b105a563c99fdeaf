"""The loops of `kernels.length_frequency`, and their derivatives."""

import numpy as np

from tagbayes.kernels.arrays import Floats, Ints
from tagbayes.kernels.compiled.lanes import WIDTH, decay, load, log_of, spread, store, total
from tagbayes.kernels.compiled.log_gamma import ALPHA, SLOPE, VALUE, Y, log_rising
from tagbayes.kernels.compiled.marks import inner_loop, kernel
from tagbayes.kernels.length_frequency import OUTLIER, ROBUST, STRAY

# So many factors of `OUTLIER` can be multiplied before their log is taken.
_FACTORS = 64


@inner_loop
def _robust(shares: Floats, counts: Floats, k: int, fish: float, scale: float, by: Floats) -> float:
    bins, score = shares.shape[1], spread(0.0)
    for first in range(0, bins, _FACTORS * WIDTH):
        product = spread(1.0)
        for i in range(first, min(first + _FACTORS * WIDTH, bins), WIDTH):
            seen = load(counts, (k, i)) * (1 / fish)
            gap = seen - load(shares, (k, i))
            pull = gap * (fish * scale) / (seen * (1.0 - seen) + 1 / bins)
            typical = decay(0.5 * pull * gap)[0]
            store(by, (k, i), pull * typical / (typical + OUTLIER))
            product = product * (typical + OUTLIER)
        score = score + log_of(product, product - 1.0)
    return float(total(score) - (-bins % WIDTH) * np.log1p(OUTLIER))  # spare lanes fit exactly


@kernel
def forward(
    shares: Floats, scale: Floats, counts: Floats, form: Ints, scores: Floats, by_shares: Floats,
    by_scale: Floats,
) -> None:  # fmt: skip
    """Score each sample; save the derivatives."""
    samples, bins = shares.shape
    listed, where = np.zeros((4, bins + 1)), np.zeros(bins, np.int64)
    for k in range(samples):
        lanes = spread(0.0)
        for i in range(0, bins, WIDTH):
            lanes = lanes + load(counts, (k, i))
        fish = total(lanes) + 1e-300
        if form[0] == ROBUST:
            scores[k] = _robust(shares, counts, k, fish, scale[k], by_shares)
            continue
        whole, count = scale[k] * fish, 0
        for i in range(bins):
            if counts[k, i] > 0:
                listed[ALPHA, count] = whole * ((1 - STRAY) * shares[k, i] + STRAY / bins)
                listed[Y, count], where[count] = counts[k, i], i
                count += 1
        listed[ALPHA, count], listed[Y, count] = whole, fish
        log_rising(listed, count + 1)
        score, slope = -listed[VALUE, count], -listed[SLOPE, count] * whole
        for j in range(count):
            score, slope = score + listed[VALUE, j], slope + listed[SLOPE, j] * listed[ALPHA, j]
            by_shares[k, where[j]] = listed[SLOPE, j] * whole * (1 - STRAY)
        scores[k], by_scale[k] = score, slope / scale[k]


@inner_loop
def backward(
    shares: Floats, scale: Floats, counts: Floats, form: Ints, by_shares: Floats, by_scale: Floats,
    scores_bar: Floats, shares_bar: Floats, scale_bar: Floats,
) -> None:  # fmt: skip
    """Weight the saved derivatives by sample."""
    for k in range(len(scale)):
        scale_bar[k] = scores_bar[k] * by_scale[k]
        for i in range(0, shares.shape[1], WIDTH):
            store(shares_bar, (k, i), scores_bar[k] * load(by_shares, (k, i)))

"""Primitive: the log-likelihood of each event's overdispersed returns.

The cells of an event fall into periods. Each period's total is negative binomial, given those
before it, and its split among its cells is Dirichlet-multinomial with concentration mu x sharpness.

The event's own effect has mean e and variance v, which start at 1 and b^2 and are updated after
each period by a gamma filter. With m = mu e, a period's total has mean m and variance
m (1 + a) + (c m)^2 + (1 + c^2) mu^2 v. So every cell keeps its expectation, and at b = c = 0 and a
sharpness of 1 / a the cells are independent negative binomials with variance (1 + a) mu.

An event that is scored as one period has a total with variance T(1 + a) + (bT)^2.

The totals are a mixture over nodes, each of which has a share and tilts the periods' expectations.
"""

import math
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from tagbayes.components.kernels.compiled import Arrays, Floats, inner_loop, kernel

ARRAYS = Arrays(
    varying="mu(event, cohort, period, fleet), noise(abc), tilt(event, node, period), "
    "sharpness(event, period)",
    data="y(event, cohort, period, fleet), share(node)",
    outputs="scores(event)",
    tape="by_mu(event, cohort, period, fleet), by_noise(event, abc), by_tilt(event, node, period), "
    "by_sharpness(event, period)",
)
_TINY = 1e-290
# The Poisson limit is reached to nine digits here, without dividing by zero.
LEAST_OVERDISPERSION = 1e-10


def twin(mu: Any, noise: Any, tilt: Any, sharpness: Any, y: Any, share: Any) -> Any:
    """Compute the log-likelihoods in plain PyTensor."""
    a, b, c = pt.maximum(noise[0], LEAST_OVERDISPERSION), noise[1], noise[2]
    whole, seen = mu.sum(axis=(1, 3)).T + 1e-100, y.sum(axis=(1, 3)).T[..., None]
    expected = whole[..., None] * tilt.transpose(2, 0, 1)

    # The effect's shape and rate, both times b^2, so that b may be 0.
    def update(mu: Any, seen: Any, shape: Any, rate: Any, a: Any, b2: Any, c2: Any) -> Any:
        weight = b2 / (1 + a + c2 * mu * shape / rate)
        return shape + weight * seen, rate + weight * mu

    def rising(alpha: Any, y: Any) -> Any:
        alpha = pt.where(y > 0, pt.maximum(alpha, _TINY), 1)
        # Subtracting log-gammas would lose every digit when alpha is large.
        far = y * pt.log(alpha + pt.maximum(y - 1, -alpha) / 2)
        return pt.where(alpha > 1e5 * (1 + y), far, pt.gammaln(alpha + y) - pt.gammaln(alpha))

    ones, given = pt.ones_like(expected[0]), [a, b**2, c**2]
    after = pytensor.scan(update, [expected, seen], [ones, ones], given, return_updates=False)
    shape, rate = (pt.concatenate([ones[None], each[:-1]]) for each in after)
    e = shape / rate
    excess = a + c**2 * expected * e + (1 + c**2) * expected * b**2 / rate
    size = expected * e / excess
    totals = rising(size, seen) + seen * pt.log(excess) - (size + seen) * pt.log1p(excess)
    splits = (rising(mu * sharpness[:, None, :, None], y) - pt.gammaln(y + 1)).sum(axis=(1, 2, 3))
    splits -= rising(whole * sharpness.T, seen[..., 0]).sum(axis=0)
    totals = totals.sum(axis=0) + pt.log(share)
    best = totals.max(axis=1)
    return best + pt.log(pt.exp(totals - best[:, None]).sum(axis=1)) + splits


@inner_loop
def log_rising(alpha: float, y: float) -> tuple[float, float]:
    """Return lgamma(alpha + y) - lgamma(alpha) and its derivative in alpha.

    Subtracting log-gammas would lose every digit when alpha is large.
    """
    product, slope = 1.0, 0.0
    if y <= 8.0 and y == math.floor(y):
        for k in range(int(y)):
            product *= alpha + k
            slope += 1.0 / (alpha + k)
        return math.log(product), slope
    while alpha < 10.0:
        product *= alpha / (alpha + y)
        slope += 1.0 / alpha - 1.0 / (alpha + y)
        alpha += 1.0
    growth = math.log1p(y / alpha)
    value = math.log(product) + (alpha - 0.5) * growth + y * (math.log(alpha + y) - 1.0)
    slope += growth + 0.5 * y / (alpha * (alpha + y))
    for z, sign in ((alpha + y, 1.0), (alpha, -1.0)):  # Stirling's series
        w = 1.0 / (z * z)
        value += sign * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w / 1680))) / z
        slope -= sign * w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w / 240)))
    return value, slope


@inner_loop
def negative_binomial(seen: float, mean: float, excess: float) -> tuple[float, float, float]:
    """Score a count of variance (1 + excess) x mean, but for its factorial; with derivatives."""
    size, spread = mean / excess, math.log1p(excess)
    score, size_bar = 0.0, 0.0
    if seen > 0.0:
        score, size_bar = log_rising(size, seen)
        score += seen * (math.log(excess) - spread)
    size_bar -= spread
    excess_bar = (seen / excess - size) / (1.0 + excess) - size_bar * size / excess
    return score - size * spread, size_bar / excess, excess_bar


@inner_loop
def _periods(
    expected: Floats, seen: Floats, a: float, b: float, c: float, steps: Floats, bar: Floats
) -> tuple[float, float, float, float]:
    """Score the periods' totals, with derivatives in a, b and c; `bar` takes those in mu."""
    e, v, score = 1.0, b * b, 0.0
    for j in range(len(expected)):
        mu = expected[j]
        own = a + c * c * mu * e
        one = negative_binomial(seen[j], mu * e, own + (1 + c * c) * mu * v / e)
        score += one[0]
        steps[j, 0], steps[j, 1], steps[j, 2], steps[j, 3] = e, v, one[1], one[2]
        below = e * (1 + own) + v * mu
        e = (e * e * (1 + own) + v * seen[j]) / below
        v = e * v * (1 + own) / below

    e_bar, v_bar, a_bar, c_bar = 0.0, 0.0, 0.0, 0.0
    for j in range(len(expected) - 1, -1, -1):
        next_e, next_v, mu = e, v, expected[j]
        e, v, mean_bar, excess_bar = steps[j, 0], steps[j, 1], steps[j, 2], steps[j, 3]
        noise = 1 + a + c * c * mu * e
        below = e * noise + v * mu
        above_bar = (e_bar + v_bar * v * noise / below) / below
        below_bar = -above_bar * next_e - v_bar * next_v / below
        own_bar = excess_bar + (above_bar * e + below_bar) * e + v_bar * next_e * v / below
        mean_bar += own_bar * c * c
        doubt_bar = excess_bar * (1 + c * c) / e
        a_bar += own_bar
        c_bar += 2 * c * mu * (own_bar * e + excess_bar * v / e)
        bar[j] = (below_bar + doubt_bar) * v + mean_bar * e
        e_bar = (2 * above_bar * e + below_bar) * noise + (mean_bar - doubt_bar * v / e) * mu
        v_bar = above_bar * seen[j] + (below_bar + doubt_bar) * mu + v_bar * next_e * noise / below
    return score, a_bar, 2 * b * v_bar, c_bar


@kernel
def forward(
    mu: Floats, noise: Floats, tilt: Floats, sharpness: Floats, y: Floats, share: Floats,
    scores: Floats, by_mu: Floats, by_noise: Floats, by_tilt: Floats, by_sharpness: Floats,
) -> None:  # fmt: skip
    """Score each event; the tape takes its derivatives."""
    shape, periods = mu.shape, mu.shape[2]
    a, b, c = max(noise[0], LEAST_OVERDISPERSION), noise[1], noise[2]
    expected, seen, expected_bar = np.zeros(periods), np.zeros(periods), np.zeros(periods)
    steps, tilted, totals = np.zeros((periods, 4)), np.zeros(periods), np.zeros((len(share), 4))
    for event in range(len(scores)):
        score, sharp = 0.0, sharpness[event]
        expected[:], seen[:] = _TINY, 0.0
        for k, j, f in np.ndindex(shape[1:]):
            count, slope = y[event, k, j, f], 0.0
            expected[j] += mu[event, k, j, f]
            if count > 0.0:
                mean = max(mu[event, k, j, f], _TINY)
                value, slope = log_rising(mean * sharp[j], count)
                seen[j] += count
                score += value - (0.0 if count == 1.0 else math.lgamma(count + 1.0))
                by_sharpness[event, j] += slope * mean
            by_mu[event, k, j, f] = slope * sharp[j]
        best, chance = -math.inf, 0.0
        for node in range(len(share)):
            for j in range(periods):
                tilted[j] = expected[j] * tilt[event, node, j]
            found = _periods(tilted, seen, a, b, c, steps, by_tilt[event, node])
            for k in range(4):
                totals[node, k] = found[k]
            best = max(best, found[0])
        for node in range(len(share)):
            totals[node, 0] = share[node] * math.exp(totals[node, 0] - best)
            chance += totals[node, 0]
        expected_bar[:] = 0.0
        for node in range(len(share)):
            weight = totals[node, 0] / chance
            for k in range(3):
                by_noise[event, k] += weight * totals[node, k + 1]
            for j in range(periods):
                expected_bar[j] += weight * by_tilt[event, node, j] * tilt[event, node, j]
                by_tilt[event, node, j] *= weight * expected[j]
        for j in range(periods):
            if seen[j] > 0.0:
                value, slope = log_rising(expected[j] * sharp[j], seen[j])
                score -= value
                by_sharpness[event, j] -= slope * expected[j]
                expected_bar[j] -= slope * sharp[j]
        for k, j, f in np.ndindex(shape[1:]):
            by_mu[event, k, j, f] += expected_bar[j]
        scores[event] = score + best + math.log(chance)
        by_noise[event, 0] = by_noise[event, 0] if noise[0] > LEAST_OVERDISPERSION else 0.0


@inner_loop
def backward(
    mu: Floats, noise: Floats, tilt: Floats, sharpness: Floats, y: Floats, share: Floats,
    by_mu: Floats, by_noise: Floats, by_tilt: Floats, by_sharpness: Floats, scores_bar: Floats,
    mu_bar: Floats, noise_bar: Floats, tilt_bar: Floats, sharpness_bar: Floats,
) -> None:  # fmt: skip
    """Weight the taped derivatives by event."""
    for cell in np.ndindex(mu.shape):
        mu_bar[cell] = scores_bar[cell[0]] * by_mu[cell]
    for place in np.ndindex(tilt.shape):
        tilt_bar[place] = scores_bar[place[0]] * by_tilt[place]
    for event, j in np.ndindex(sharpness.shape):
        sharpness_bar[event, j] = scores_bar[event] * by_sharpness[event, j]
    for event, k in np.ndindex(by_noise.shape):
        noise_bar[k] += scores_bar[event] * by_noise[event, k]

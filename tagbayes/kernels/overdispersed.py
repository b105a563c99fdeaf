"""Primitive: the log-likelihood of each event's overdispersed returns.

The cells of an event fall into periods. Each period's total is negative binomial, given those
before it, and its split among its cells is Dirichlet-multinomial with concentration mu x sharpness.

The event's own effect has mean e and variance v, which start at 1 and b^2 and are updated after
each period by a gamma filter. With m = mu e, a period's total has mean m and variance
m (1 + a) + (c m)^2 + (1 + c^2) mu^2 v. So every cell keeps its expectation, and at b = c = 0 and a
sharpness of 1 / a the cells are independent negative binomials with variance (1 + a) mu.

An event that is scored as one period has a total with variance T(1 + a) + (bT)^2.

The totals are a mixture over nodes. Each has a share, and a factor on each period's expectation.
"""

from typing import Any

import pytensor
import pytensor.tensor as pt

from tagbayes.kernels.arrays import Arrays
from tagbayes.kernels.counts import LEAST_OVERDISPERSION, TINY

ARRAYS = Arrays(
    varying="mu(event, cohort, period, fleet), noise(abc), factor(event, node, period), "
    "sharpness(event, period)",
    data="y(event, cohort, period, fleet), share(node)",
    outputs="scores(event)",
    saved="by_mu(event, cohort, period, fleet), by_total(event, period), by_noise(event, abc), "
    "by_factor(event, node, period), by_sharpness(event, period)",
)


def twin(mu: Any, noise: Any, factor: Any, sharpness: Any, y: Any, share: Any) -> Any:
    """Compute the log-likelihoods in plain PyTensor."""
    a, b, c = pt.maximum(noise[0], LEAST_OVERDISPERSION), noise[1], noise[2]
    whole, seen = mu.sum(axis=(1, 3)).T + 1e-100, y.sum(axis=(1, 3)).T[..., None]
    expected = whole[..., None] * factor.transpose(2, 0, 1)

    # The effect's shape and rate, both times b^2, so that b may be 0.
    def update(mu: Any, seen: Any, shape: Any, rate: Any, a: Any, b2: Any, c2: Any) -> Any:
        weight = b2 / (1 + a + c2 * mu * shape / rate)
        return shape + weight * seen, rate + weight * mu

    def rising(alpha: Any, y: Any) -> Any:
        alpha = pt.where(y > 0, pt.maximum(alpha, TINY), 1)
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

"""The log-probabilities of single counts, for kernels that score them one at a time."""

import math

from tagbayes.components.kernels.compiled import inner_loop

# The Poisson limit is reached to nine digits here, without dividing by zero.
LEAST_OVERDISPERSION = 1e-10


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

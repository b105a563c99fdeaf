"""Kernel: the log-likelihood of each event's overdispersed returns.

With expected counts mu that sum to T, an event's total is negative binomial with variance
T(1 + a) + (bT)^2, and its split among cells is Dirichlet-multinomial with concentration mu / a.
At b = 0 the cells are independent negative binomials with variance (1 + a) mu.

x is [mu (event, cell), a, b]; floats are the counts (event, cell); out is one value an event.
"""

import math

from tagbayes.components.kernels.compiled import Floats, Ints, inner_loop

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
def forward(x: Floats, ints: Ints, counts: Floats, out: Floats, tape: Floats) -> None:
    """Score each event; the tape takes the derivatives in mu, a and b."""
    n, n_events = len(counts), len(out)
    width = n // n_events
    a, b = max(x[n], LEAST_OVERDISPERSION), x[n + 1]
    for event in range(n_events):
        cells = range(event * width, (event + 1) * width)
        expected, seen, score, a_bar = 1e-290, 0.0, 0.0, 0.0
        for c in cells:
            expected += x[c]
            tape[c] = 0.0
            if counts[c] > 0.0:
                alpha = max(x[c], 1e-290) / a
                value, slope = log_rising(alpha, counts[c])
                seen += counts[c]
                score += value - (0.0 if counts[c] == 1.0 else math.lgamma(counts[c] + 1.0))
                tape[c] = slope / a
                a_bar -= slope * alpha / a
        excess = a + b * b * expected
        size, spread = expected / excess, math.log1p(excess)
        total, size_bar = log_rising(size, seen)
        split, split_bar = log_rising(expected / a, seen)
        out[event] = score + total - split - size * spread + seen * (math.log(excess) - spread)

        size_bar -= spread
        excess_bar = (seen / excess - size) / (1.0 + excess) - size_bar * size / excess
        expected_bar = size_bar / excess + excess_bar * b * b - split_bar / a
        for c in cells:
            tape[c] += expected_bar
        a_bar += excess_bar + split_bar * expected / (a * a)
        tape[n + event] = a_bar if x[n] > LEAST_OVERDISPERSION else 0.0
        tape[n + n_events + event] = excess_bar * 2.0 * b * expected


@inner_loop
def backward(
    x: Floats, ints: Ints, counts: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Weight the taped derivatives by event."""
    n, n_events = len(counts), len(out_bar)
    width = n // n_events
    for event in range(n_events):
        for c in range(event * width, (event + 1) * width):
            x_bar[c] = out_bar[event] * tape[c]
        x_bar[n] += out_bar[event] * tape[n + event]
        x_bar[n + 1] += out_bar[event] * tape[n + n_events + event]

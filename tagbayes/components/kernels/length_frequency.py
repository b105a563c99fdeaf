"""Kernel: the log-likelihood of each sample of lengths.

x is [predicted shares (sample, bin), scale (sample)]; floats are the counts, scaled to each
sample's effective size; out is one value a sample. ints[2] chooses the likelihood:

`ROBUST` is C.4 of Hampton and Fournier (2001), without its constant; scale multiplies the effective
size. `DIRICHLET` is the Dirichlet-multinomial, without its coefficient, whose concentration is
scale times the size.
"""

import math

from tagbayes.components.kernels.compiled import Floats, Ints, inner_loop
from tagbayes.components.kernels.counts import log_rising

ROBUST, DIRICHLET = range(2)
OUTLIER = 0.001
# A share of each sample is spread evenly, so that one stray fish cannot rule the fit.
STRAY = 1e-4


@inner_loop
def _robust(shares: Floats, counts: Floats, size: float, scale: float, bar: Floats) -> float:
    score, product = 0.0, 1.0
    for i in range(len(shares)):
        seen = counts[i] / size
        pull = (seen - shares[i]) * size * scale / (seen * (1 - seen) + 1 / len(shares))
        typical = math.exp(-0.5 * pull * (seen - shares[i]))
        bar[i] = pull * typical / (typical + OUTLIER)
        product *= typical + OUTLIER
        if product < 1e-200:
            score, product = score + math.log(product), 1.0
    return score + math.log(product)


@inner_loop
def forward(x: Floats, ints: Ints, counts: Floats, out: Floats, tape: Floats) -> None:
    """Score each sample; the tape takes the derivatives in x."""
    n = len(counts)
    bins = n // len(out)
    for k in range(len(out)):
        first, last, size = k * bins, (k + 1) * bins, 1e-300
        for i in range(first, last):
            size += counts[i]
        if ints[2] == ROBUST:
            out[k] = _robust(x[first:last], counts[first:last], size, x[n + k], tape[first:last])
            tape[n + k] = 0.0
            continue
        whole = x[n + k] * size
        value, slope = log_rising(whole, size)
        out[k], tape[n + k] = -value, -slope * size
        for i in range(first, last):
            tape[i] = 0.0
            if counts[i] > 0:
                share = (1 - STRAY) * x[i] + STRAY / bins
                value, slope = log_rising(whole * share, counts[i])
                out[k] += value
                tape[i] = slope * whole * (1 - STRAY)
                tape[n + k] += slope * size * share


@inner_loop
def backward(
    x: Floats, ints: Ints, counts: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Weight the taped derivatives by sample. The robust likelihood's scale must be fixed."""
    n = len(counts)
    bins = n // len(out_bar)
    for k in range(len(out_bar)):
        x_bar[n + k] = out_bar[k] * tape[n + k]
        for i in range(k * bins, (k + 1) * bins):
            x_bar[i] = out_bar[k] * tape[i]

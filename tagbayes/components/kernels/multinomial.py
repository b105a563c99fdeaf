"""Kernel: the multinomial log-likelihood of each event, without its coefficient.

x is the expected counts (event, cohort, cell); floats are the counts, in the same shape, and
then the fish in each (event, cohort); out is one value an event.
"""

import math

from tagbayes.components.kernels.compiled import Floats, Ints, inner_loop


@inner_loop
def forward(x: Floats, ints: Ints, floats: Floats, out: Floats, tape: Floats) -> None:
    """Score each event; the tape takes the derivatives in the expected counts."""
    n = len(x)
    n_cohorts = len(floats) - n
    width, per_event = n // n_cohorts, n_cohorts // len(out)
    for event in range(len(out)):
        out[event] = 0.0
    for cohort in range(n_cohorts):
        fish = floats[n + cohort]
        cells = range(cohort * width, (cohort + 1) * width)
        expected, missing, score = 0.0, fish, 0.0
        for c in cells:
            expected += x[c]
            tape[c] = 0.0
            if floats[c] > 0.0:
                mu = max(x[c], 1e-290)
                missing -= floats[c]
                score += floats[c] * math.log(mu / fish)
                tape[c] = floats[c] / mu
        if missing > 1e-9:
            score += missing * math.log1p(-expected / fish)
            for c in cells:
                tape[c] -= missing / (fish - expected)
        out[cohort // per_event] += score


@inner_loop
def backward(
    x: Floats, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Weight the taped derivatives by event."""
    width = len(x) // len(out_bar)
    for event in range(len(out_bar)):
        for c in range(event * width, (event + 1) * width):
            x_bar[c] = out_bar[event] * tape[c]

"""The log-gamma terms of counts, for kernels that list them and score eight at a time."""

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.lanes import (
    WIDTH,
    any_nonzero,
    if_less,
    load,
    log_of,
    spread,
    store,
)
from tagbayes.kernels.compiled.marks import subroutine
from tagbayes.kernels.counts import TINY

#: The rows of a list of terms.
ALPHA, Y, VALUE, SLOPE = range(4)
# Gamma's recurrence takes an argument this far, from where Stirling's series has every digit.
_SHIFT = 9


@subroutine
def log_rising(listed: Floats, count: int) -> None:
    """Fill in lgamma(alpha + y) - lgamma(alpha), and its slope in alpha, for a list's first few.

    Subtracting log-gammas would lose every digit when alpha is large.
    """
    for k in range(0, count, WIDTH):
        alpha, y = load(listed, (ALPHA, k)), load(listed, (Y, k))
        value, slope = y, y
        if any_nonzero(y):
            low = if_less(alpha, TINY, TINY, alpha)
            above, below, above_slope, below_slope = spread(1.0), spread(1.0), y * 0.0, y * 0.0
            for _ in range(_SHIFT):
                above_slope, below_slope = (
                    above_slope * low + above,
                    below_slope * (low + y) + below,
                )
                above, below, low = above * low, below * (low + y), low + 1.0
            high, near, far, ratio = low + y, 1.0 / low, 1.0 / (low + y), above / below
            growth = log_of(1.0 + y * near, y * near)
            value = log_of(ratio, ratio - 1.0) + (low - 0.5) * growth
            value = value + y * (log_of(high, high - 1.0) - 1.0)
            slope = above_slope / above - below_slope / below + growth + 0.5 * y * near * far
            for z, sign in ((far, 1.0), (near, -1.0)):
                w = z * z
                series = 1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188)))
                value = value + sign * z * (1 / 12 - w * series)
                series = 1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132)))
                slope = slope - sign * w * (1 / 12 - w * series)
        store(listed, (VALUE, k), if_less(0.0, y, value, 0.0))
        store(listed, (SLOPE, k), if_less(0.0, y, slope, 0.0))

"""Kernel: the log-likelihood of each sample of lengths or weights.

The counts are scaled to each sample's size, and `form` chooses the likelihood. `ROBUST` is C.4 of
Hampton and Fournier (2001), without its constant; `scale` multiplies the size, and has no
derivative. `DIRICHLET` is the Dirichlet-multinomial, without its coefficient, whose concentration
is `scale` times the size.
"""

from tagbayes.kernels.arrays import Arrays

ARRAYS = Arrays(
    varying="shares(sample, size), scale(sample)",
    data="counts(sample, size), int form(one)",
    outputs="scores(sample)",
    saved="by_shares(sample, size), by_scale(sample)",
)
ROBUST, DIRICHLET = range(2)
OUTLIER = 0.001
# A share of each sample is spread evenly, so that one stray fish cannot rule the fit.
STRAY = 1e-4

"""Kernel: independent counts whose variance is (1 + excess) times their mean."""

from tagbayes.kernels.arrays import Arrays

ARRAYS = Arrays(
    varying="mean(unit, row, column), excess(column)",
    data="counts(unit, row, column)",
    outputs="scores(unit)",
    saved="by_mean(unit, row, column), by_excess(unit, column)",
)
#: Added to the mean of a return, so that one that the model cannot explain is not infinitely bad.
LEAST_MEAN = 1e-8

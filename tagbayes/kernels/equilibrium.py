"""Kernel: numbers at age and region in equilibrium, after movement and with a plus group."""

from tagbayes.kernels.arrays import Arrays

ARRAYS = Arrays(
    varying="moves(region, region, age), survival(region, age), recruits(region)",
    data="",
    outputs="numbers(region, age)",
    saved="kept(region, age)",
)

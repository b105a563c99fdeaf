"""Kernel: numbers at age and region in equilibrium, after movement and with a plus group."""

import numpy as np

from tagbayes.kernels.compiled import Arrays, Floats, kernel
from tagbayes.kernels.elimination import factorise, solve, solve_transposed

ARRAYS = Arrays(
    varying="moves(region, region, age), survival(region, age), recruits(region)",
    data="",
    outputs="numbers(region, age)",
    tape="kept(region, age)",
)


@kernel
def _plus_group(moves: Floats, survival: Floats) -> Floats:
    regions = len(survival)
    matrix = np.zeros((regions, regions))
    for y, z in np.ndindex((regions, regions)):
        matrix[y, z] = (1.0 if y == z else 0.0) - moves[y, z, -1] * survival[z, -1]
    factorise(matrix, regions)
    return matrix


@kernel
def forward(
    moves: Floats, survival: Floats, recruits: Floats, numbers: Floats, kept: Floats
) -> None:
    """Follow the recruits through the ages. The tape takes a copy, for the backward pass."""
    (regions, ages), column = numbers.shape, np.zeros(len(recruits))
    for a in range(ages):
        for y in range(regions):
            column[y] = 0.0
            for z in range(regions):
                before = numbers[z, a - 1] * survival[z, a - 1] if a else recruits[z]
                column[y] += moves[y, z, a] * before
        if a == ages - 1:
            solve(_plus_group(moves, survival), column, regions)
        for y in range(regions):
            numbers[y, a] = kept[y, a] = column[y]


@kernel
def backward(
    moves: Floats, survival: Floats, recruits: Floats, numbers: Floats, numbers_bar: Floats,
    moves_bar: Floats, survival_bar: Floats, recruits_bar: Floats,
) -> None:  # fmt: skip
    """Go back through the ages."""
    (regions, ages), bar, column = numbers.shape, numbers_bar.copy(), np.zeros(len(recruits))
    for a in range(ages - 1, -1, -1):
        for y in range(regions):
            column[y] = bar[y, a]
        if a == ages - 1:
            solve_transposed(_plus_group(moves, survival), column, regions)
        for y, z in np.ndindex((regions, regions)):
            passed = column[y] * moves[y, z, a]
            if a == ages - 1:
                moves_bar[y, z, a] += column[y] * numbers[z, a] * survival[z, a]
                survival_bar[z, a] += passed * numbers[z, a]
            if a:
                moves_bar[y, z, a] += column[y] * numbers[z, a - 1] * survival[z, a - 1]
                survival_bar[z, a - 1] += passed * numbers[z, a - 1]
                bar[z, a - 1] += passed * survival[z, a - 1]
            else:
                moves_bar[y, z, a] += column[y] * recruits[z]
                recruits_bar[z] += passed

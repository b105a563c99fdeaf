"""The loops of `kernels.equilibrium`, and their derivatives."""

import numpy as np

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.elimination import factorise, solve, solve_transposed
from tagbayes.kernels.compiled.marks import kernel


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
    """Follow the recruits through the ages. Save a copy, for the backward pass."""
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

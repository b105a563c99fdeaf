"""Kernel: numbers at age and region in equilibrium, with movement and a plus group.

x is [shares moving (destination, origin, age), survival (region, age), recruits (region)]. ints are
[n_out, n_out, regions, ages]. out is the numbers (region, age) after movement.
"""

import numpy as np

from tagbayes.components.kernels.compiled import Floats, Ints, kernel
from tagbayes.components.kernels.elimination import factorise, solve, solve_transposed


@kernel
def _parts(x: Floats, regions: int, ages: int) -> tuple[Floats, Floats, Floats]:
    one, two = regions * regions * ages, regions * (regions + 1) * ages
    return x[:one].reshape((regions, regions, ages)), x[one:two].reshape((regions, ages)), x[two:]


@kernel
def _plus_group(moves: Floats, survival: Floats) -> Floats:
    regions = len(survival)
    matrix = np.zeros((regions, regions))
    for y, z in np.ndindex((regions, regions)):
        matrix[y, z] = (1.0 if y == z else 0.0) - moves[y, z, -1] * survival[z, -1]
    factorise(matrix, regions)
    return matrix


@kernel
def forward(x: Floats, ints: Ints, floats: Floats, out: Floats, tape: Floats) -> None:
    """Follow the recruits through the ages. The tape takes a copy, for the backward pass."""
    regions, ages = ints[2], ints[3]
    moves, survival, recruits = _parts(x, regions, ages)
    numbers, column = out.reshape((regions, ages)), np.zeros(regions)
    for a in range(ages):
        for y in range(regions):
            column[y] = 0.0
            for z in range(regions):
                before = numbers[z, a - 1] * survival[z, a - 1] if a else recruits[z]
                column[y] += moves[y, z, a] * before
        if a == ages - 1:
            solve(_plus_group(moves, survival), column, regions)
        for y in range(regions):
            numbers[y, a] = tape[y * ages + a] = column[y]


@kernel
def backward(
    x: Floats, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Go back through the ages."""
    regions, ages = ints[2], ints[3]
    moves, survival, recruits = _parts(x, regions, ages)
    moves_bar, survival_bar, recruits_bar = _parts(x_bar, regions, ages)
    numbers, bar = tape.reshape((regions, ages)), out_bar.copy().reshape((regions, ages))
    column = np.zeros(regions)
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

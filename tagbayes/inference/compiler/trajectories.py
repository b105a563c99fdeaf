"""The inner loop of `inference.split`, which plays a density's tape without the interpreter."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from tagbayes.inference.compiler.machine import call
from tagbayes.inference.skewed import REACH
from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.cache import kept
from tagbayes.kernels.compiled.marks import subroutine

#: The statistics of a draw. The last is the log of the stretching of z, by bends and funnels.
STATISTICS = 5
LP, ENERGY, ERROR, ACCEPTED, STRETCH = range(STATISTICS)
#: An error in energy of this size is a divergence, as in NUTS.
DIVERGENT = 1000
#: The rows of an approximation. The normal's scale, transposed, begins at the last.
CENTRE, SD, BEND, OWNER, POWER, MEAN, SCALE = range(7)


@subroutine
def _whitened_density(
    numbers: Floats, handle: Any, guide: Floats, z: Any, slope: Any, u: Floats
) -> tuple[float, float]:
    """Return the log density and the log stretch at z, and write the gradient of their sum.

    `guide` has the rows of an approximation, and `u` is room to work in.
    """
    n, stretch = len(u), 0.0
    x, gradient = numbers[handle[3] :], numbers[handle[5] :]
    for i in range(n):
        u[i] = guide[MEAN, i]
    for j in range(n):
        for i in range(n):
            u[i] += z[j] * guide[SCALE + j, i]
    for i in range(n):
        bent = u[i] + guide[BEND, i] * (math.sqrt(u[i] * u[i] + REACH**2) - REACH)
        x[i] = guide[CENTRE, i] + guide[SD, i] * bent
    for i in range(n):
        if guide[POWER, i] != 0:
            x[i] *= math.exp(-guide[POWER, i] * x[int(guide[OWNER, i])])
    call(handle[0], (np.int64(numbers.ctypes.data), handle[1], handle[2]))
    for i in range(n):
        slope[i] = gradient[i]
    for i in range(n):
        power, owner = guide[POWER, i], int(guide[OWNER, i])
        if power != 0:
            slope[i] *= math.exp(-power * x[owner])
            slope[owner] -= power * (gradient[i] * x[i] + 1)
            stretch -= power * x[owner]
    for i in range(n):
        root = math.sqrt(u[i] * u[i] + REACH**2)
        own = 1 + guide[BEND, i] * u[i] / root
        u[i] = slope[i] * guide[SD, i] * own + guide[BEND, i] * REACH**2 / (root**3 * own)
        stretch += math.log(own)
    for j in range(n):
        total = 0.0
        for i in range(n):
            total += guide[SCALE + j, i] * u[i]
        slope[j] = total
    return float(numbers[handle[4]]), stretch


def _follow(
    numbers: Floats, handle: Any, guide: Floats, steps: int, chance: Floats, rows: Floats
) -> None:
    """Fill in each row after the first, whose z is given.

    A row holds z, the gradient in z and that in the model's coordinates, the statistics, and each
    unit's log-likelihood. A row of `chance` holds the momentum, the angle of a step, and an
    exponential variate.
    """
    n, u = guide.shape[1], np.empty(guide.shape[1])
    for draw in range(len(rows)):
        row, before, p = rows[draw], rows[max(draw - 1, 0)], chance[max(draw - 1, 0)]
        angle, own, scores = p[n] if draw else 0.0, row[3 * n :], row[3 * n + STATISTICS :]
        energy = -before[3 * n + LP] - before[3 * n + STRETCH]
        for i in range(n):
            row[i], row[n + i], energy = before[i], before[n + i], energy + p[i] * p[i] / 2
        cos, sin, after = math.cos(angle), math.sin(angle), 0.0
        for _ in range(steps if draw else 1):
            # A standard normal's orbits are circles. Only what the density has beyond it kicks.
            for i in range(n):
                kicked = p[i] + angle / 2 * (row[n + i] + row[i])
                row[i], p[i] = cos * row[i] + sin * kicked, cos * kicked - sin * row[i]
            own[LP], own[STRETCH] = _whitened_density(numbers, handle, guide, row, row[n:], u)
            after = -own[LP] - own[STRETCH]
            for i in range(n):
                p[i] += angle / 2 * (row[n + i] + row[i])
                after += p[i] * p[i] / 2
            if not after - energy < DIVERGENT:
                break
        accepted = draw == 0 or after - energy < p[n + 1]
        for i in range(n):
            row[2 * n + i] = numbers[handle[5] + i]
        for i in range(len(scores)):
            scores[i] = numbers[handle[6] + i]
        for i in range(0 if accepted else len(row)):
            row[i] = before[i]
        own[ENERGY], own[ERROR] = after if accepted else energy, after - energy
        own[ACCEPTED] = accepted


@cache
def follower() -> Callable[..., None]:
    """Return `_follow`, compiled."""
    signature = "void(f8[::1], i8[::1], f8[:, ::1], i8, f8[:, ::1], f8[:, ::1])"
    return kept(numba.njit, signature, _follow, nogil=True, fastmath={"reassoc", "contract"})

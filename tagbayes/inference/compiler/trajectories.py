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

#: The statistics of a draw. The last is the log of the stretching of z, by bends and funnels. The
#: first error is that of its usual steps, and the other that of any shorter ones.
STATISTICS = 6
LP, ENERGY, FIRST_ERROR, ERROR, ACCEPTED, STRETCH = range(STATISTICS)
# A move whose error in energy is well over this is tried again with shorter steps.
_RETRIED = 2.0
# It then takes the first of these multiples of the steps, or the second if that diverges.
_FINER, _FINEST = 4, 16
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


@subroutine
def _moved(
    numbers: Floats,
    handle: Any,
    guide: Floats,
    steps: int,
    angle: float,
    row: Floats,
    p: Floats,
    u: Floats,
) -> float:
    """Move a row and its momentum `p` along a trajectory, and return the error in energy."""
    n = len(u)
    own, scores = row[3 * n :], row[3 * n + STATISTICS :]
    energy = -own[LP] - own[STRETCH]
    for i in range(n):
        energy += p[i] * p[i] / 2
    cos, sin, after = math.cos(angle), math.sin(angle), 0.0
    for _ in range(steps):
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
    for i in range(n):
        row[2 * n + i] = numbers[handle[5] + i]
    for i in range(len(scores)):
        scores[i] = numbers[handle[6] + i]
    own[ENERGY] = after
    return after - energy if after - energy < DIVERGENT else 2.0 * DIVERGENT


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


def _follow(numbers: Floats, handle: Any, guide: Floats, chance: Floats, rows: Floats) -> None:
    """Fill in each row after the first, whose z is given.

    A row holds z, the gradient in z and that in the model's coordinates, the statistics, and each
    unit's log-likelihood. A row of `chance` holds the momentum, the angle of a step, two
    exponential variates and the number of steps.
    """
    n = guide.shape[1]
    u, p, p_back, back = np.empty(n), np.zeros(n), np.empty(n), np.empty(rows.shape[1])
    _moved(numbers, handle, guide, 1, 0.0, rows[0], p, u)
    for draw in range(1, len(rows)):
        row, before, given = rows[draw], rows[draw - 1], chance[draw - 1]
        angle, steps, own = given[n], int(given[n + 3]), row[3 * n :]
        _copy(before, row)
        _copy(given, p)
        first = error = _moved(numbers, handle, guide, steps, angle, row, p, u)
        accepted = first < given[n + 1]
        if first - _RETRIED > given[n + 1]:
            # Delayed rejection (Modi et al. 2024) lets a chain in and out of a narrow place.
            for finer in (_FINER, _FINEST):
                _copy(before, row)
                _copy(given, p)
                error = _moved(numbers, handle, guide, finer * steps, angle / finer, row, p, u)
                if error < DIVERGENT:
                    break
            if error < DIVERGENT:
                # It is exact if we allow for the chance that the move back would be retried too.
                _copy(row, back)
                _copy(p, p_back)
                coarse = _moved(numbers, handle, guide, steps, -angle, back, p_back, u)
                odds = math.expm1(_RETRIED - coarse) / math.expm1(_RETRIED - first)
                accepted = coarse > _RETRIED and error - math.log(odds) < given[n + 2]
            if accepted and finer == _FINEST:
                _copy(row, back)
                fine = _moved(numbers, handle, guide, _FINER * steps, -angle / _FINER, back, p, u)
                accepted = fine >= DIVERGENT
        if not accepted:
            _copy(before, row)
            own[ENERGY] = -own[LP] - own[STRETCH]
            for i in range(n):
                own[ENERGY] += given[i] * given[i] / 2
        own[FIRST_ERROR], own[ERROR], own[ACCEPTED] = first, error, accepted


@cache
def follower() -> Callable[..., None]:
    """Return `_follow`, compiled."""
    signature = "void(f8[::1], i8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])"
    return kept(numba.njit, signature, _follow, nogil=True, fastmath={"reassoc", "contract"})

"""Kernel: growth transition matrices, and the time that each step spends in each class.

x is (grower, 3): Linf, K and the scale of the sd of length. out is the matrices (grower,
duration, from, to), then the years in each class (grower, duration, node, class). The tape is
the derivative of each output in its grower's three parameters.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from tagbayes.components.kernels.compiled import Floats, Ints, floats_at, ints_at, kernel, pack
from tagbayes.components.kernels.survival import time_to_reach

#: Growth fades over about this many cm around Linf, in place of stopping at a kink.
FADE = 1.0
#: The CV of one step's increment is kept between these, smoothly.
LEAST_CV, MOST_CV = 0.1, 2.0
_TINY_STEP = 1e-20


class Steps(NamedTuple):
    """The lengths and times of the transitions.

    The sd of length at age is scale x exp(slope x length). If `of_Linf`, the scale is instead the
    sd of Linf among fish, and the transitions match the spread that it gives a year's increments.
    """

    node_class: Ints
    nodes: Floats  # cm
    limits: Floats  # between nodes, for the published matrix; otherwise empty
    edges: Floats  # of the classes
    durations: Floats  # years; the first is a whole period
    probe: float  # the share of a step at which size stands for all of it, or -1
    slope: float
    of_Linf: float


def pack_steps(steps: Steps, growers: int) -> tuple[Ints, Floats]:
    """Return the kernel's data."""
    size = len(steps.nodes)
    n_out = growers * len(steps.durations) * size * (size + len(steps.edges) + 1)
    return pack(n_out, 3 * n_out, steps[:1], [*steps[1:5], steps[5:]])


@kernel
def _read(ints: Ints, floats: Floats) -> Steps:
    i, f, more = ints, floats, floats_at(ints, floats, 4)
    return Steps(
        ints_at(i, 0), floats_at(i, f, 0), floats_at(i, f, 1), floats_at(i, f, 2),
        floats_at(i, f, 3), more[0], more[1], more[2],
    )  # fmt: skip


@kernel
def _shape(
    steps: Steps, length: float, years: float, Linf: complex, K: complex, scale: complex
) -> tuple[complex, complex]:
    """Return the mean increment and its spread: an sd in cm if published, else a log sd."""
    kept, room = cmath.exp(-K * years), Linf - length
    if not len(steps.limits) and room.real < 30 * FADE:
        grown = cmath.exp(room / FADE)
        room = FADE * (grown if room.real < -15 * FADE else cmath.log(1 + grown)) + 1e-9
    mean = room * (1 - kept)
    before = scale * math.exp(steps.slope * length)
    if steps.of_Linf:
        before *= cmath.sqrt((1 - cmath.exp(-K)) / (1 + cmath.exp(-K)))
    after = before * cmath.exp(steps.slope * mean)
    if len(steps.limits):
        return mean, after * math.sqrt(years / steps.durations[0]) + 1e-6
    # The variance that keeps the sd of length at age on its curve from step to step.
    variance = after * after - kept * kept * before * before
    cv2 = variance / (mean * mean + variance / MOST_CV**2) + LEAST_CV**2
    return mean, cmath.sqrt(cmath.log(1 + cv2))


@kernel
def _normal(z: float) -> tuple[float, float]:
    if abs(z) > 8.5:
        return (1.0 if z > 0 else 0.0), 0.0
    return 0.5 * math.erfc(-z / math.sqrt(2)), math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@kernel
def _reach(steps: Steps, node: int, mean: float, spread: float, reach: Floats) -> None:
    """Fill in the chance of ending at each node or above, and its two derivatives (3, node)."""
    nodes, size = steps.nodes, len(steps.nodes)
    reach[:] = 0.0
    if len(steps.limits):
        reach[0, 0] = 1.0
        for j in range(1, size):
            z = (nodes[node] + mean - steps.limits[j - 1]) / spread
            reach[0, j], density = _normal(z)
            reach[1, j], reach[2, j] = density / spread, -density * z / spread
        return
    # A length between two nodes is shared between them, which keeps the mean. The shares follow
    # from the expected excess of a lognormal increment over the distance to each node.
    reach[0, : node + 1] = 1.0
    excess, by_mean, by_spread = mean, 1.0, 0.0
    for j in range(node + 1, size):
        distance, gap = nodes[j] - nodes[node], nodes[j] - nodes[j - 1]
        z = math.log(mean / distance) / spread + spread / 2
        weighted, density = _normal(z)
        beyond = mean * weighted - distance * _normal(z - spread)[0]
        reach[0, j], reach[1, j] = (excess - beyond) / gap, (by_mean - weighted) / gap
        reach[2, j] = (by_spread - mean * density) / gap
        excess, by_mean, by_spread = beyond, weighted, mean * density


@kernel
def _dwell(
    steps: Steps, node: int, years: float, Linf: float, K: float, dwell: Floats, slopes: Floats
) -> None:
    """Add the years in each class along the mean curve, and their derivatives (class, 3)."""
    length, size = steps.nodes[node], steps.node_class[node]
    dwell[size] = years
    while size < len(steps.edges):
        edge = steps.edges[size]
        leaves = time_to_reach(edge, length, Linf, K)
        if not (leaves < years if steps.probe < 0 else leaves <= steps.probe * years):
            break
        left = years - leaves if steps.probe < 0 else years
        dwell[size], dwell[size + 1] = dwell[size] - left, left
        if steps.probe < 0:
            for k, slope in enumerate(((1 / (Linf - length) - 1 / (Linf - edge)) / K, -leaves / K)):
                slopes[size, k] += slope
                slopes[size + 1, k] -= slope
        size += 1


@kernel
def forward(x: Floats, ints: Ints, floats: Floats, out: Floats, tape: Floats) -> None:
    """Compute the transitions."""
    steps = _read(ints, floats)
    size, classes = len(steps.nodes), len(steps.edges) + 1
    moves = len(x) // 3 * len(steps.durations)
    out[:], tape[:] = 0.0, 0.0
    slopes, reach, shapes = tape.reshape(-1, 3), np.zeros((3, size + 1)), np.zeros((2, 3))
    for move in range(moves):
        grower, years = move // len(steps.durations), steps.durations[move % len(steps.durations)]
        Linf, K, scale = x[3 * grower], x[3 * grower + 1], x[3 * grower + 2]
        for node in range(size):
            row = (move * size + node) * size
            if years == 0.0:
                out[row + node] = 1.0
                continue
            mean, spread = 0j, 0j
            for k in range(3):  # a tiny imaginary step gives each derivative exactly
                a, b, c = (
                    Linf + 1j * _TINY_STEP * (k == 0),
                    K + 1j * _TINY_STEP * (k == 1),
                    scale + 1j * _TINY_STEP * (k == 2),
                )
                mean, spread = _shape(steps, steps.nodes[node], years, a, b, c)
                shapes[0, k], shapes[1, k] = mean.imag / _TINY_STEP, spread.imag / _TINY_STEP
            _reach(steps, node, mean.real, spread.real, reach)
            for j in range(size):
                out[row + j] = reach[0, j] - reach[0, j + 1]
                by_mean, by_spread = reach[1, j] - reach[1, j + 1], reach[2, j] - reach[2, j + 1]
                for k in range(3):
                    slopes[row + j, k] = by_mean * shapes[0, k] + by_spread * shapes[1, k]
            at = moves * size * size + (move * size + node) * classes
            _dwell(steps, node, years, Linf, K, out[at : at + classes], slopes[at : at + classes])


@kernel
def backward(
    x: Floats, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Weight the taped derivatives."""
    steps, growers = _read(ints, floats), len(x) // 3
    matrices = len(steps.durations) * len(steps.nodes) ** 2
    dwells = len(out_bar) // growers - matrices
    for grower in range(growers):
        after = growers * matrices + grower * dwells
        for first, count in ((grower * matrices, matrices), (after, dwells)):
            for j in range(first, first + count):
                for k in range(3):
                    x_bar[3 * grower + k] += out_bar[j] * tape[3 * j + k]

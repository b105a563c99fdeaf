"""Kernel: one implicit step of movement (Hampton and Fournier 2001, A.4).

x is the rates per period (season, link, age). ints are [n_out, n_out, seasons, regions, ages], then
each link's origin and destination. out is the share that moves (season, destination, origin, age).
"""

import numpy as np

from tagbayes.components.kernels.compiled import Floats, Ints, kernel
from tagbayes.components.kernels.elimination import factorise, solve


@kernel
def forward(x: Floats, ints: Ints, floats: Floats, out: Floats, tape: Floats) -> None:
    """Invert each season's and age's matrix. The tape takes a copy, for the backward pass."""
    seasons, regions, ages, links = ints[2], ints[3], ints[4], (len(ints) - 5) // 2
    shares = out.reshape((seasons, regions, regions, ages))
    matrix, column = np.zeros((regions, regions)), np.zeros(regions)
    for s, a in np.ndindex((seasons, ages)):
        for y, z in np.ndindex((regions, regions)):
            matrix[y, z] = 1.0 if y == z else 0.0
        for k in range(links):
            origin, rate = ints[5 + 2 * k], x[(s * links + k) * ages + a]
            matrix[origin, origin] += rate
            matrix[ints[6 + 2 * k], origin] -= rate
        factorise(matrix, regions)
        for origin in range(regions):
            for y in range(regions):
                column[y] = 1.0 if y == origin else 0.0
            solve(matrix, column, regions)
            for y in range(regions):
                shares[s, y, origin, a] = column[y]
    for k in range(len(out)):
        tape[k] = out[k]


@kernel
def backward(
    x: Floats, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Use d(inverse) = -inverse d(matrix) inverse."""
    seasons, regions, ages, links = ints[2], ints[3], ints[4], (len(ints) - 5) // 2
    shape = (seasons, regions, regions, ages)
    shares, bar, half = tape.reshape(shape), out_bar.reshape(shape), np.zeros((regions, regions))
    for s, a in np.ndindex((seasons, ages)):
        for y, origin in np.ndindex((regions, regions)):
            half[y, origin] = 0.0
            for z in range(regions):
                half[y, origin] += bar[s, y, z, a] * shares[s, origin, z, a]
        for k in range(links):
            origin, end = ints[5 + 2 * k], ints[6 + 2 * k]
            for y in range(regions):
                gain = shares[s, y, end, a] - shares[s, y, origin, a]
                x_bar[(s * links + k) * ages + a] += gain * half[y, origin]

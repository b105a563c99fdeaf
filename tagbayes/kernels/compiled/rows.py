"""Arithmetic on rows of flat arrays, eight numbers at a time.

Rows of ages are too short for the compiler to vectorise well by itself. Their length `n` must be a
multiple of `WIDTH`; each operand is an array and the position at which its row starts.
"""

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.lanes import WIDTH, get, put, spread, total
from tagbayes.kernels.compiled.marks import inner_loop


@inner_loop
def add_product(out: Floats, i: int, a: Floats, j: int, b: Floats, k: int, n: int) -> None:
    """Add the product of two rows to a third."""
    for at in range(0, n, WIDTH):
        put(out, i + at, get(out, i + at) + get(a, j + at) * get(b, k + at))


@inner_loop
def add_scaled(out: Floats, i: int, a: Floats, j: int, factor: float, n: int) -> None:
    """Add a multiple of one row to another."""
    for at in range(0, n, WIDTH):
        put(out, i + at, get(out, i + at) + get(a, j + at) * factor)


@inner_loop
def dot(a: Floats, j: int, b: Floats, k: int, n: int) -> float:
    """Return the sum of the product of two rows."""
    lanes = spread(0.0)
    for at in range(0, n, WIDTH):
        lanes = lanes + get(a, j + at) * get(b, k + at)
    return total(lanes)

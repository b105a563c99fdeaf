"""Small linear systems that are diagonally dominant, and so need no pivoting."""

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.marks import inner_loop


@inner_loop
def factorise(matrix: Floats, n: int) -> None:
    """Replace the first n rows and columns of a matrix with their LU factors."""
    for k in range(n):
        for i in range(k + 1, n):
            matrix[i, k] /= matrix[k, k]
            for j in range(k + 1, n):
                matrix[i, j] -= matrix[i, k] * matrix[k, j]


@inner_loop
def solve(factors: Floats, b: Floats, n: int) -> None:
    """Replace b with the solution of A x = b, given the factors of A."""
    for i in range(n):
        for j in range(i):
            b[i] -= factors[i, j] * b[j]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            b[i] -= factors[i, j] * b[j]
        b[i] /= factors[i, i]


@inner_loop
def solve_transposed(factors: Floats, b: Floats, n: int) -> None:
    """Replace b with the solution of A' x = b, given the factors of A."""
    for i in range(n):
        for j in range(i):
            b[i] -= factors[j, i] * b[j]
        b[i] /= factors[i, i]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            b[i] -= factors[j, i] * b[j]

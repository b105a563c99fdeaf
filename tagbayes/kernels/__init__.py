"""Numerical primitives, and their PyTensor Op.

A primitive's module here defines it, and imports no Numba. Its loops are in `compiled`.
"""

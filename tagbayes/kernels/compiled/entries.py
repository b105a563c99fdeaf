"""Compiling a kernel as a C function, and handing it arrays."""

import ctypes
from functools import cache
from importlib import import_module
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numpy.typing import NDArray

from tagbayes.kernels.arrays import arrays_of
from tagbayes.kernels.compiled.cache import kept


def signature(name: str, direction: str) -> Any:
    """Return the C signature of a kernel: the arrays' shapes, joined, and then the arrays."""
    dtypes = ["int64", *(each.dtype for each in arrays_of(name).passed(direction))]
    return types.void(*(types.CPointer(getattr(types, dtype)) for dtype in dtypes))


def symbol(name: str, direction: str) -> str:
    """Compile or load one direction of a kernel, and return its name for the linker.

    Compiled graphs call kernels by name, so a graph neither recompiles a kernel nor keeps a
    stale copy of one in its own cache.
    """
    linked = f"tagbayes_{name}_{direction}"
    binding.add_symbol(linked, _entry_point(name, direction).address)
    return linked


def run(name: str, direction: str, *arrays: NDArray[Any]) -> None:
    """Call one direction of a kernel from Python, on contiguous arrays."""
    shapes = np.array([n for array in arrays for n in array.shape], dtype=np.int64)
    entry_of(name, direction)(*(array.ctypes.data for array in (shapes, *arrays)))


@cache
def entry_of(name: str, direction: str) -> Any:
    """Return one direction of a kernel as a C function of addresses; see `signature`."""
    entry = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(signature(name, direction).args))
    return entry(_entry_point(name, direction).address)


@cache
def _entry_point(name: str, direction: str) -> Any:
    module: Any = import_module(f"{__package__}.{name}")
    arrays, place = arrays_of(name).passed(direction), count()
    shapes = ("".join(f"n_[{next(place)}], " for _ in each.dims) for each in arrays)
    views = (f"carray({each.name}, ({shape}))" for each, shape in zip(arrays, shapes, strict=True))
    head = f"def {direction}(n_, {', '.join(each.name for each in arrays)})"
    space = {
        "__name__": module.__name__,
        "carray": numba.carray,
        "body": getattr(module, direction),
    }
    exec(compile(f"{head}: body({', '.join(views)})", module.__file__, "exec"), space)
    return kept(numba.cfunc, signature(name, direction), space[direction])

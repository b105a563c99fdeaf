"""Compiling kernels once, keeping them on disk, and handing them arrays.

A kernel is a module that declares its `ARRAYS`, and has a pair of functions on them::

    forward(*varying, *data, *outputs, *tape)
    backward(*varying, *data, *tape, *outputs_bar, *varying_bar)

A name ending in ``_bar`` is the derivative of the final result with respect to that array. The
outputs and `varying_bar` arrive zeroed.
"""

import ctypes
import re
from functools import cache
from importlib import import_module
from itertools import count
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import register_jitable
from numpy.typing import NDArray

from tagbayes.kernels.cache import kept

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

#: Marks a function for use in kernels. A wild sampler step must give inf or NaN, never raise.
kernel = register_jitable(error_model="numpy")
#: Likewise, for one that neither makes nor returns arrays, and so need not count references.
inner_loop = register_jitable(error_model="numpy", _nrt=False, forceinline=True)
#: The same, for one that is too long to repeat wherever it is called.
subroutine = register_jitable(error_model="numpy", _nrt=False)


class Array(NamedTuple):
    """One of a kernel's arrays. Its `dims` are names, or expressions in names and arrays."""

    name: str
    dims: tuple[str, ...]
    dtype: str


class Arrays:
    """A kernel's arrays, each kind written as in ``"rates(row, column), int order(row)"``.

    Only the `varying` inputs have derivatives. The `tape` is whatever `backward` needs.
    """

    def __init__(self, varying: str, data: str, outputs: str, tape: str = "") -> None:
        self.varying, self.data, self.outputs, self.tape = (
            [
                Array(name, tuple(dims.split(", ")), "int64" if whole else "float64")
                for whole, name, dims in re.findall(r"(int )?(\w+)\((.+?)\)", text)
            ]
            for text in (varying, data, outputs, tape)
        )
        self.inputs, self.made = self.varying + self.data, self.outputs + self.tape

    def passed(self, direction: str) -> list[Array]:
        """Return the arguments of ``forward`` or ``backward``."""
        if direction == "forward":
            return self.inputs + self.made
        bars = [each._replace(name=f"{each.name}_bar") for each in self.outputs + self.varying]
        return self.inputs + self.tape + bars

    def shapes(self, inputs: Any, shapes: Any) -> list[tuple[Any, ...]]:
        """Return the shapes of the outputs and the tape, from the inputs and their shapes."""
        known = {each.name: value for each, value in zip(self.inputs, inputs, strict=True)}
        for each, shape in zip(self.inputs, shapes, strict=True):
            known = dict(zip(each.dims, shape, strict=True)) | known
        return [tuple(eval(d, {}, known) for d in each.dims) for each in self.made]


def module_of(name: str) -> Any:
    """Return a kernel's module."""
    return import_module(f"{__package__}.{name}")


def arrays_of(name: str) -> Arrays:
    """Return a kernel's arrays."""
    return module_of(name).ARRAYS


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
    module, arrays, place = module_of(name), arrays_of(name).passed(direction), count()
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

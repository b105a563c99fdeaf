"""Compiling kernels once, keeping them on disk, and handing them flat buffers.

A kernel is a pair of functions on flat arrays::

    forward(x, ints, floats, out, tape)
    backward(x, ints, floats, tape, out_bar, x_bar)

`x` holds the parameters, `ints` and `floats` the data, and `tape` whatever `backward` needs.
``ints[0]`` and ``ints[1]`` are the lengths of `out` and `tape`. A name ending in ``_bar`` is the
derivative of the final result with respect to that quantity; `x_bar` arrives zeroed.
"""

import re
from collections.abc import Callable, Iterable
from functools import cache
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import register_jitable
from numpy.typing import NDArray

from tagbayes.components.kernels.cache import mending

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

#: Marks a function for use in kernels. A wild sampler step must give inf or NaN, never raise.
kernel = register_jitable(error_model="numpy")
#: Likewise, for one that neither makes nor returns arrays, and so need not count references.
inner_loop = register_jitable(error_model="numpy", _nrt=False, forceinline=True)
#: Likewise, for sums over long rows, which may be taken in any order and so several at a time.
row_loop = register_jitable(error_model="numpy", _nrt=False, fastmath={"reassoc", "contract"})

_FLOATS, _INTS = types.CPointer(types.float64), types.CPointer(types.int64)
SIGNATURE = types.void(_INTS, _FLOATS, _INTS, _FLOATS, _FLOATS, _FLOATS, _FLOATS)


def offsets(lengths: Iterable[int]) -> Ints:
    """Return where consecutive sections of these lengths start, and where the last ends."""
    return np.cumsum([0, *lengths], dtype=np.int64)


def pack(
    n_out: int, n_tape: int, indices: Iterable[Any], values: Iterable[Any]
) -> tuple[Ints, Floats]:
    """Join integer and real arrays into the buffers that `ints_at` and `floats_at` read."""
    whole = [np.ravel(array) for array in indices]
    real = [np.ravel(array) for array in values]
    whole.insert(0, offsets(map(len, real)))
    table = offsets(map(len, whole)) + len(whole) + 3
    ints = np.concatenate([[n_out, n_tape], table, *whole]).astype(np.int64)
    return ints, np.concatenate([[], *real]).astype(np.float64)


@kernel
def section(buffer: Any, starts: Ints, k: int) -> Any:
    """Return section `k` of a buffer."""
    return buffer[starts[k] : starts[k + 1]]


@kernel
def ints_at(ints: Ints, k: int) -> Ints:
    """Return the integer array that was packed in place `k`."""
    return ints[ints[k + 3] : ints[k + 4]]


@kernel
def floats_at(ints: Ints, floats: Floats, k: int) -> Floats:
    """Return the real array that was packed in place `k`."""
    return floats[ints[ints[2] + k] : ints[ints[2] + k + 1]]


def symbol(name: str, direction: str) -> str:
    """Compile or load one direction of a kernel, and return its name for the linker.

    Compiled graphs call kernels by name, so a graph neither recompiles a kernel nor keeps a
    stale copy of one in its own cache.
    """
    linked = f"tagbayes_{name}_{direction}"
    binding.add_symbol(linked, _entry_point(name, direction).address)
    return linked


def run(name: str, direction: str, *buffers: NDArray[Any]) -> None:
    """Call one direction of a kernel from Python, on contiguous buffers."""
    entry = _entry_point(name, direction).ctypes
    sizes = np.array([len(buffer) for buffer in buffers], dtype=np.int64)
    arrays = (sizes, *buffers, buffers[-1])[:7]
    entry(*(a.ctypes.data_as(kind) for a, kind in zip(arrays, entry.argtypes, strict=True)))


def _sources(name: str) -> str:
    """Return the text of a kernel's module, and of those here that it imports."""
    text = Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
    used = re.findall(r"^from tagbayes.components.kernels(?:\.| import )(\w+)", text, re.MULTILINE)
    return text + "".join(map(_sources, used))


@cache
def _entry_point(name: str, direction: str) -> Any:
    body: Callable[..., None] = getattr(import_module(f"{__package__}.{name}"), direction)
    # Numba's cache key covers closure variables but not the files of called functions.
    version = int(sha256(_sources(name).encode()).hexdigest()[:12], 16) + 1

    def forward(n: Any, x: Any, ints: Any, floats: Any, out: Any, tape: Any, _: Any) -> None:
        if version:
            data = numba.carray(x, n[0]), numba.carray(ints, n[1]), numba.carray(floats, n[2])
            body(*data, numba.carray(out, n[3]), numba.carray(tape, n[4]))

    def backward(n: Any, x: Any, ints: Any, floats: Any, tape: Any, bar: Any, x_bar: Any) -> None:
        if version:
            data = numba.carray(x, n[0]), numba.carray(ints, n[1]), numba.carray(floats, n[2])
            bars = numba.carray(bar, n[4]), numba.carray(x_bar, n[5])
            body(*data, numba.carray(tape, n[3]), *bars)

    entry = forward if direction == "forward" else backward
    entry.__qualname__ = f"{name}_{direction}"
    return mending(lambda: numba.cfunc(SIGNATURE, cache=True, error_model="numpy")(entry))

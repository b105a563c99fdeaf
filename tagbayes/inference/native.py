"""A log density as machine code, which is kept on disk and runs without the interpreter.

The code is a C function ``entry(count, points, weights, table, out)``. For each of `count` points
it writes a row of `out`: the log density, the log prior, the gradient, and each unit's
log-likelihood. `table` holds the sizes of those, and the address and shape of each of the graph's
numbers, so that the same code serves other data and other priors.
"""

import ctypes
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.link.numba.cache  # gives compiled functions names that no other process has
from numba import types
from numba.core.errors import TypingError
from numba.extending import intrinsic
from numpy.typing import NDArray
from pytensor.graph.op import HasInnerGraph

from tagbayes.atomic import replacing
from tagbayes.components.kernels.compiled import symbol
from tagbayes.components.kernels.op import Kernel
from tagbayes.errors import InputError
from tagbayes.inference.any_size import of_any_size
from tagbayes.inference.programs import Finish, Program, compile_form, form_of, kept, values_of

Vector = NDArray[np.float64]

_ADDRESSES = types.void(*[types.int64] * 5)
_SOURCE = """\
def at_one(x, w, t):
    {arrays}
    return graph(x, w, {numbers})

def {name}(count, points, weights, table, out):
    t = carray(at(table), {length}, np.int64)
    size, units = t[0], t[1]
    x = carray(at(points), (count, size), np.float64)
    w = carray(at(weights), units, np.float64)
    rows = carray(at(out), (count, 2 + size + units), np.float64)
    for k in range(count):
        rows[k, 0] = rows[k, 1] = np.nan
        try:
            logp, gradient, prior, scores = at_one(x[k], w, t)
        except Exception:
            continue
        rows[k, 0], rows[k, 1] = logp.item(), prior.item()
        for j in range(size):
            rows[k, 2 + j] = gradient[j]
        for j in range(units):
            rows[k, 2 + size + j] = scores[j]
"""


@intrinsic
def at(_: Any, address: Any) -> Any:
    """Turn an address into a pointer."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@dataclass(frozen=True, eq=False)
class NativeDensity(Program):
    """A compiled density of `size` parameters and so many `units`."""

    size: int = 0
    units: int = 0

    @cached_property
    def table(self) -> NDArray[np.int64]:
        """The table that the entry reads."""
        places = ((value.ctypes.data, *value.shape) for value in self.values)
        return np.array([self.size, self.units, *(n for place in places for n in place)])

    @property
    def address(self) -> int:
        """The address of the entry."""
        return int(self.function.address)  # type: ignore[attr-defined]

    def __call__(self, points: Vector, weights: Vector) -> Any:
        """Return the log density, gradient, log prior and scores at points (..., size)."""
        points, size = np.ascontiguousarray(points, dtype=np.float64), self.size
        if points.shape[-1] != size or len(weights) != self.units:
            raise ValueError("The points or weights are not of this density's size.")
        out = np.zeros((*points.shape[:-1], 2 + size + self.units))
        places = (array.ctypes.data for array in (points, weights, self.table, out))
        self._call(out.size // out.shape[-1], *places)
        return out[..., 0], out[..., 2 : 2 + size], out[..., 1], out[..., 2 + size :]

    @cached_property
    def _call(self) -> Callable[..., None]:
        return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)(self.address)


def native_density(
    inputs: list[Any], outputs: list[Any], finish: Finish, size: int, units: int
) -> NativeDensity:
    """Compile a graph that `finish` turns into a density, or load it if its form has been seen."""
    inputs, outputs = of_any_size(inputs, outputs)
    form, numbers = form_of(inputs, outputs)
    for op in {op for op, _ in form[1] if isinstance(op, Kernel)}:
        symbol(op.kernel, "forward"), symbol(op.kernel, "backward")

    def build() -> Any:
        return compile_form(inputs, outputs, numbers, "NUMBA", finish).vm.jit_fn.py_func

    entry = kept((form, "native"), lambda: _entry(_digest(form), numbers, build))
    return NativeDensity(entry, numbers, values_of(numbers), size, units)


def _entry(digest: str | None, numbers: list[Any], build: Callable[[], Any]) -> Any:
    arrays, place = {}, 2
    for number in numbers:
        shape = "".join(f"t[{place + 1 + k}], " for k in range(number.ndim))
        array = f"carray(at(t[{place}]), ({shape}), np.{np.dtype(number.dtype).type.__name__})"
        arrays[f"a{place}"] = f"a{place} = {array}"
        place += 1 + number.ndim
    name = f"density_{digest}"
    lines = "\n    ".join(arrays.values())
    source = _SOURCE.format(name=name, length=place, arrays=lines, numbers=", ".join(arrays))
    # Numba keeps a function's code beside its source, and loads it without reading its globals.
    path = Path(pytensor.config.base_compiledir) / "tagbayes" / f"{name}.py"
    with suppress(OSError, InputError):
        if digest and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_text(source, encoding="utf-8")
    space = {"__name__": __name__, "np": np, "carray": numba.carray, "at": at}
    exec(compile(source, path, "exec"), space)
    compile_entry = numba.cfunc(_ADDRESSES, cache=path.exists(), error_model="numpy")
    with suppress(TypingError):  # which says that it is not on disk, since at_one is not compiled
        return compile_entry(space[name])
    inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    space |= {"graph": inner(build()), "at_one": inner(space["at_one"])}
    return compile_entry(space[name])


def _digest(form: Hashable) -> str | None:
    """Name a form alike in every process; None if some part of it has no such name."""
    text = _spelt(form)
    return None if " at 0x" in text else sha256((text + _toolchain()).encode()).hexdigest()[:32]


def _spelt(part: Any) -> str:
    if isinstance(part, tuple | list):
        return f"({','.join(map(_spelt, part))})"
    if isinstance(part, str | int | float | bytes | None):
        return repr(part)
    if isinstance(part, HasInnerGraph):
        form, numbers = form_of(part.inner_inputs, part.inner_outputs)
        return f"{type(part).__name__}{_spelt([form, [v.tobytes() for v in values_of(numbers)]])}"
    props = [getattr(part, name) for name in getattr(part, "__props__", ())]
    return f"{type(part).__qualname__}{_spelt(props) if props else part}"


@cache
def _toolchain() -> str:
    """Describe all else that the code depends on. Kernels are called by name, and are not in it."""
    here = Path(__file__).parent
    files = [here / "native.py", here / "density.py", here.parent / "components/kernels/op.py"]
    libraries = map(version, ("pytensor", "pymc", "numba", "numpy", "scipy"))
    flags = pytensor.config.numba__fastmath, pytensor.config.optimizer_excluding
    return repr([*(path.read_bytes() for path in files), *libraries, flags])

"""A log density as machine code, which is kept on disk and runs without the interpreter.

The code is a C function ``entry(point, weights, table, out)``, of four addresses. It writes the
log density, the log prior, the gradient and each unit's log-likelihood to `out`.
`table` holds the sizes of those, and the address and shape of each of the graph's numbers,
so that the same code serves other data and other priors.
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
from llvmlite import binding
from numba import types
from numba.core.compiler import Compiler
from numba.core.errors import TypingError
from numba.extending import intrinsic
from numpy.typing import NDArray
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache, numba_typify

from tagbayes.atomic import replacing
from tagbayes.components.kernels.compiled import symbol
from tagbayes.components.kernels.op import LINKED, Kernel
from tagbayes.errors import InputError
from tagbayes.inference.compiler.any_size import of_any_size
from tagbayes.inference.compiler.fallback import require_same
from tagbayes.inference.compiler.forms import (
    Finish,
    Program,
    compile_form,
    form_of,
    kept,
    program,
    values_of,
)

Vector = NDArray[np.float64]

_SOURCE = """\
def {name}(point_, weights_, table_, out_):
    t_ = carray(at(table_), {length}, np.int64)
    row_ = carray(at(out_), 2 + t_[0] + t_[1], np.float64)
    row_[0] = row_[1] = np.nan
    {lines}
    logp_, gradient_, prior_, scores_ = {results}
    row_[0], row_[1] = logp_.item(), prior_.item()
    for k_ in range(t_[0]):
        row_[2 + k_] = gradient_[k_]
    for k_ in range(t_[1]):
        row_[2 + t_[0] + k_] = scores_[k_]
"""
_GIVEN = ("point", "weights")
# Shapes were checked when the model was built.
_INLINE = {"Assert": "{}", "SpecifyShape": "{}", "ScalarFromTensor": "{}.item()"}


@intrinsic
def at(_: Any, address: Any) -> Any:
    """Turn an address into a pointer."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


class _Linking(Compiler):
    """Links operations that are optimised already. Doing that again took a third of the time."""

    def define_pipelines(self) -> Any:
        library = self.state.targetctx.codegen().create_library("density")
        library.enable_object_caching()

        def prune() -> None:
            passes = binding.create_new_module_pass_manager()
            passes.add_global_dead_code_eliminate_pass()
            passes.run(library._final_module, library.codegen._pass_builder(opt=0))

        library._optimize_final_module, self.state.library = prune, library
        return super().define_pipelines()


@dataclass(frozen=True, eq=False)
class NativeDensity(Program):
    """A compiled density of `size` parameters and so many `units`."""

    size: int = 0
    units: int = 0
    takes_batches = True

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
        first, *given, row = (array.ctypes.data for array in (points, weights, self.table, out))
        for k in range(out.size // out.shape[-1]):
            self._call(first + 8 * k * size, *given, row + 8 * k * out.shape[-1])
        return out[..., 0], out[..., 2 : 2 + size], out[..., 1], out[..., 2 + size :]

    @cached_property
    def _call(self) -> Callable[..., None]:
        return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)(self.address)


def native_density(
    inputs: list[Any], outputs: list[Any], finish: Finish, start: Vector, units: int
) -> NativeDensity:
    """Compile a graph that `finish` turns into a density, or load it if its form has been seen.

    New code is kept only if it agrees with the interpreted graph, at a point near `start`.
    """
    if not LINKED:
        raise ImportError("PyTensor cannot be told how to call kernels")
    given, made, origins = of_any_size(inputs, outputs)
    form, numbers = form_of(given, made)
    for op in {op for op, _ in form[1] if isinstance(op, Kernel)}:
        symbol(op.kernel, "forward"), symbol(op.kernel, "backward")

    def density(entry: Any) -> NativeDensity:
        holders = [origins.get(number, number) for number in numbers]
        return NativeDensity(entry, holders, values_of(numbers), len(start), units)

    def build() -> Any:
        return compile_form(given, made, numbers, "NUMBA", finish).maker.fgraph

    def check(entry: Any) -> None:
        rng = np.random.default_rng(0)
        trial = start + rng.normal(0, 0.01, len(start)), rng.uniform(0.5, 1, units)
        require_same(density(entry)(*trial), program(inputs, outputs, finish)(*trial))

    return density(kept((form, "native"), lambda: _entry(_digest(form), build, check)))


def _entry(digest: str | None, build: Callable[[], Any], check: Callable[[Any], None]) -> Any:
    """Compile or load the entry. Numba keeps its code beside its source, whose globals it omits."""
    name = f"density_{digest}"
    path = _folder() / f"{name}.py"
    # Holds the source's digest, once its code has passed the check.
    seal = path.with_suffix(".checked")

    def compiled(source: str, operations: dict[str, Any]) -> Any:
        space = operations | {"__name__": __name__, "np": np, "carray": numba.carray, "at": at}
        exec(compile(source, path, "exec"), space)
        signature = types.void(*[types.int64] * 4)
        options = {"cache": path.exists(), "error_model": "numpy", "pipeline_class": _Linking}
        return numba.cfunc(signature, **options)(space[name])

    def write(file: Path, text: str) -> None:
        if digest:
            with suppress(InputError), replacing(file) as scratch:  # the folder may be read-only
                scratch.write_bytes(text.encode())

    with suppress(OSError, TypingError):  # the source or the code is not on disk
        if sha256(saved := path.read_bytes()).hexdigest().encode() == seal.read_bytes():
            return compiled(saved.decode(), {})
    source, operations = _source(name, build())
    with suppress(OSError):
        seal.unlink()
    write(path, source)
    check(entry := compiled(source, operations))
    write(seal, sha256(source.encode()).hexdigest())
    return entry


def _folder() -> Path:
    return Path(pytensor.config.base_compiledir) / "tagbayes"


def _source(name: str, graph: Any) -> tuple[str, dict[str, Any]]:
    """Return the entry's source, and the operations and constants that it names.

    Numba's time grows with the functions that it links, so like operations share one.
    """
    names = {variable: f"v{k}" for k, variable in enumerate(graph.inputs)}
    lines = [f"v{k} = carray(at({n}_), t_[{k}], np.float64)" for k, n in enumerate(_GIVEN)]
    place = len(_GIVEN)
    for number in graph.inputs[len(_GIVEN) :]:
        shape = "".join(f"t_[{place + 1 + k}], " for k in range(number.ndim))
        dtype = np.dtype(number.dtype).type.__name__
        lines.append(f"{names[number]} = carray(at(t_[{place}]), ({shape}), np.{dtype})")
        place += 1 + number.ndim

    space: dict[str, Any] = {}
    called: dict[Hashable, str] = {}

    def named(variable: Any) -> str:
        if variable not in names:
            names[variable] = f"v{len(names)}"
            if isinstance(variable, Constant):
                space[names[variable]] = numba_typify(variable.data, variable=variable)
        return names[variable]

    for node in _needed(graph):
        if expression := _INLINE.get(type(node.op).__name__):
            call = expression.format(named(node.inputs[0]))
        else:
            function, key = numba_funcify_ensure_cache(node.op, node=node, storage_map={})
            # PyTensor's key tells operations apart only for one list of argument types.
            kinds = [each.type for each in (*node.inputs, *node.outputs)]
            alias = called.setdefault((key or node, *kinds), f"f{len(called)}")
            space.setdefault(alias, function)
            call = f"{alias}({', '.join(map(named, node.inputs))})"
        lines.append(f"{', '.join(map(named, node.outputs))} = {call}")
    parts = {"lines": "\n    ".join(lines), "results": ", ".join(map(named, graph.outputs))}
    return _SOURCE.format(name=name, length=place, **parts), space


def _needed(graph: Any) -> list[Any]:
    """Return a graph's nodes in order, without those that serve only its checks of shape."""
    wanted, nodes = set(graph.outputs), []
    for node in reversed(graph.toposort()):
        if wanted.intersection(node.outputs):
            nodes.append(node)
            wanted.update(node.inputs[:1] if type(node.op).__name__ in _INLINE else node.inputs)
    return nodes[::-1]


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
    files = [
        here / "native.py",
        here.parent / "density.py",
        here.parents[1] / "components/kernels/op.py",
    ]
    libraries = map(version, ("pytensor", "pymc", "numba", "numpy", "scipy"))
    flags = pytensor.config.numba__fastmath, pytensor.config.optimizer_excluding
    return repr([*(path.read_bytes() for path in files), *libraries, flags])

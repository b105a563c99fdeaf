"""Compiling a graph once, and running it for every model that differs only in its numbers.

A study fits one model to hundreds of data sets or priors. Their graphs have the same form, so
the data and the priors' parameters are made inputs, and the function is kept under that form.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort
from pytensor.tensor.variable import TensorConstant

from tagbayes.inference.compiler.fallback import attempt, require_same

#: Runs a graph without compiling it; kernels still run at full speed.
INTERPRETED = Mode(linker="py", optimizer="fast_compile")

type Finish = Callable[[list[Any], list[Any]], tuple[list[Any], list[Any]]]

_MOST_KEPT = 48
# Shorter integer arrays are shapes and axes, which the compiler needs to know.
_LONGEST_SHAPE = 8
_kept: OrderedDict[Hashable, Callable[..., Any]] = OrderedDict()


@dataclass(frozen=True, eq=False)
class Program:
    """A function of a graph's inputs, with the `values` of the variables that hold its numbers."""

    function: Callable[..., Any]
    values: list[Any]

    def __call__(self, *given: Any) -> Any:
        """Return the outputs."""
        return self.function(*given, *self.values)


def program(
    inputs: Sequence[Any], outputs: Sequence[Any], finish: Finish | None = None, mode: Any = None
) -> Program:
    """Return a function from `inputs` to `outputs`, which only a PyTensor `mode` has compiled.

    `finish` turns the inputs and outputs into those to run, as by adding a gradient. It is called
    only for a new form of graph, so it must depend on nothing else.
    """
    form, numbers = form_of(inputs, outputs)

    make = partial(compile_form, [*inputs], [*outputs], numbers, finish=finish)
    function = kept(
        (form, finish, mode), lambda: _shareable(make(mode)) if mode else _Checked(make)
    )
    return Program(function, values_of(numbers))


def _shareable(function: Callable[..., Any]) -> Callable[..., list[Any]]:
    """Let several threads call a PyTensor function, which keeps its work in one place."""
    lock = Lock()

    def run(*given: Any) -> list[Any]:
        with lock, np.errstate(all="ignore"):
            return [np.array(value) for value in function(*given)]

    return run


class _Checked:
    """A PyTensor function, which the interpreter takes over if they agree at the first call."""

    def __init__(self, make: Callable[[Any], Any]) -> None:
        self._make, self._function = make, make(INTERPRETED)
        self._run: Callable[..., Any] = self._first

    def __call__(self, *given: Any) -> Any:
        return self._run(*given)

    def _first(self, *given: Any) -> Any:
        stock, expected = _shareable(self._function), None
        with suppress(NotImplementedError):  # Python mode cannot add more than 32 terms at once
            expected = stock(*given)

        def checked() -> Any:
            from tagbayes.inference.compiler.interpreter import interpret

            if len(self._function.maker.fgraph.inputs) > len(given):
                raise NotImplementedError("the graph has a random generator")
            run = interpret(self._function.maker.fgraph)
            found = run(*given)
            require_same(found, expected or found)
            return run

        self._run = attempt(checked, lambda: stock if expected else _shareable(self._make("NUMBA")))
        return self._run(*given)


def kept(key: Hashable, make: Callable[[], Any]) -> Any:
    """Return what was lately made under a key, or else make it."""
    if key not in _kept:
        _kept[key] = make()
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    _kept.move_to_end(key)
    return _kept[key]


def values_of(numbers: list[Any]) -> list[Any]:
    """Return the present values of the variables that hold a graph's numbers."""
    values = (n.get_value() if isinstance(n, SharedVariable) else n.data for n in numbers)
    return [np.array(value, order="C") for value in values]


def _is_number(variable: Any) -> bool:
    if getattr(variable.tag, "is_number", False):
        return True
    if isinstance(variable, TensorConstant):
        return bool(variable.data.size > (1 if variable.dtype[0] == "f" else _LONGEST_SHAPE))
    return isinstance(variable, SharedVariable) and hasattr(variable.type, "dtype")


def form_of(inputs: Sequence[Any], outputs: Sequence[Any]) -> tuple[Any, list[Any]]:
    """Return everything about a graph but its numbers, and the variables that hold those."""
    names: dict[Any, Hashable] = {v: ("input", k, v.type) for k, v in enumerate(inputs)}
    numbers: list[Any] = []

    def name(variable: Any) -> Hashable:
        if variable not in names:
            if _is_number(variable):
                names[variable] = ("number", len(numbers), variable.type)
                numbers.append(variable)
            elif isinstance(variable, TensorConstant):
                names[variable] = (variable.type, variable.data.shape, variable.data.tobytes())
            else:
                names[variable] = (variable.type, repr(getattr(variable, "data", id(variable))))
        return names[variable]

    steps = []
    for k, node in enumerate(toposort(outputs, blockers=inputs)):
        steps.append((node.op, tuple(map(name, node.inputs))))
        names |= {output: (k, j, output.type) for j, output in enumerate(node.outputs)}
    return (tuple(map(name, inputs)), tuple(steps), tuple(map(name, outputs))), numbers


def compile_form(
    inputs: list[Any], outputs: list[Any], numbers: list[Any], mode: Any, finish: Finish | None
) -> Any:
    """Return PyTensor's function of the inputs and then the numbers."""
    places = {number: number.type() for number in numbers}
    outputs = list(graph_replace(outputs, places, strict=False)) if places else outputs
    if finish:
        inputs, outputs = finish(inputs, outputs)
    options = {"mode": mode, "on_unused_input": "ignore", "trust_input": True}
    with without_c() if mode is INTERPRETED else nullcontext():
        return pm.compile([*inputs, *places.values()], outputs, **options)


def without_c() -> Any:
    """Return a context in which PyTensor does not compile the inner graphs of interpreted ones."""
    return pytensor.config.change_flags(cxx="")


def draw(variables: Sequence[Any], draws: int, rng: np.random.Generator) -> list[Any]:
    """Draw from a model's variables, without compiling."""
    with without_c():
        return list(pm.draw([*variables], draws, random_seed=rng, mode=INTERPRETED))

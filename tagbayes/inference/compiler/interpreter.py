"""Running a graph as one plain NumPy function, with no compiling.

PyTensor's own Python linker spends most of its time on checks, and loops in Python over some common
operations. Here each operation is one line, and the uncommon ones fall back on their `perform`.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.type import TensorType
from scipy import special

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "Second": lambda like, value: np.broadcast_to(value, np.broadcast(like, value).shape),
    "Softplus": partial(np.logaddexp, 0.0),
    "Clip": lambda value, low, high: np.minimum(np.maximum(value, low), high, dtype=np.float64),
    "Identity": np.asarray,
    "Cast": partial(np.asarray, dtype=np.float64),
}
_ANY_NUMBER = {"Add": np.add, "Mul": np.multiply}


def interpret(graph: Any) -> Callable[..., list[Any]]:
    """Return a function of a FunctionGraph's inputs, which several threads can run at once."""
    space: dict[str, Any] = {"np": np}
    names = {variable: f"v{k}" for k, variable in enumerate(graph.inputs)}
    nodes, lines = graph.toposort(), []
    last_use = {variable: node for node in nodes for variable in node.inputs}

    def name(variable: Any) -> str:
        if variable not in names:
            names[variable] = f"v{len(names)}"
            if isinstance(variable, Constant):
                space[names[variable]] = variable.data
        return names[variable]

    for k, node in enumerate(nodes):
        space[f"f{k}"] = operation(node)
        given, made = (", ".join(map(name, each)) for each in (node.inputs, node.outputs))
        lines.append(f"{made} = f{k}({given})")
        spent = {
            v for v in node.inputs if v.owner and last_use[v] is node and v not in graph.outputs
        }
        lines += [f"del {name(variable)}" for variable in spent]
    lines.append(f"return [{', '.join(f'np.asarray({name(each)})' for each in graph.outputs)}]")
    head = f"def run({', '.join(map(name, graph.inputs))}):\n with np.errstate(all='ignore'):"
    exec("\n  ".join([head, *lines]), space)
    return space["run"]


def operation(node: Any) -> Callable[..., Any]:
    """Return the function of a node's inputs that gives its output, or the list of them."""
    return _shortcut(node) or partial(_perform, node)


def _shortcut(node: Any) -> Callable[..., Any] | None:
    """Return NumPy's function for an operation, where the two agree on the result's type."""
    op, kind = node.op, type(node.op).__name__
    if isinstance(op, DimShuffle):
        order, place = (
            [*op.shuffle, *op.drop],
            tuple(None if k == "x" else slice(None) for k in op.new_order),
        )
        return lambda value: value.transpose(order)[(*place, *[0] * len(op.drop))]
    if isinstance(op, OpFromGraph):
        inner = interpret(op.fgraph)
        return inner if len(node.outputs) > 1 else lambda *values: inner(*values)[0]
    types = [getattr(variable.type, "dtype", None) for variable in (*node.inputs, node.outputs[0])]
    if types[-1] not in ("float64", "bool") or len(node.outputs) > 1:
        return None
    if kind in ("Sum", "Reshape", "Dot22") and types[0] == types[-1] == "float64":
        total = partial(np.add.reduce, axis=getattr(op, "axis", None))
        return {  # type: ignore[return-value]
            "Sum": total,
            "Reshape": lambda value, shape: value.reshape(shape),
            "Dot22": np.dot,
        }[kind]
    if not isinstance(op, Elemwise):
        return None
    kind, spec = type(op.scalar_op).__name__, getattr(op.scalar_op, "nfunc_spec", None)
    if kind in _ELEMENTWISE and types[-1] == "float64":
        return _ELEMENTWISE[kind]
    if "float64" not in types[:-1]:
        return None
    if kind in _ANY_NUMBER and len(node.inputs) > 2:
        return lambda *values: reduce(partial(_ANY_NUMBER[kind], dtype=np.float64), values)
    if spec and spec[1] == len(node.inputs):
        return getattr(
            special if spec[0].startswith("scipy.special") else np, spec[0].split(".")[-1], None
        )
    return None


def _perform(node: Any, *values: Any) -> Any:
    given = [
        np.asarray(value) if isinstance(variable.type, TensorType) else value
        for variable, value in zip(node.inputs, values, strict=True)
    ]
    made: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, given, made)
    return made[0][0] if len(made) == 1 else [cell[0] for cell in made]

"""Taking the lengths of its arrays out of a graph, so that its code serves data of any size."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.variable import TensorConstant


def of_any_size(
    inputs: list[Any], outputs: list[Any]
) -> tuple[list[Any], list[Any], dict[Any, Any]]:
    """Return the same graph with its data, lengths and indices in shared variables of any length.

    Lengths of 1 stay, since they decide what broadcasts. Also returns the variable that each new
    one replaces.
    """
    new: dict[Hashable, Any] = {v: pt.tensor(dtype=v.dtype, shape=_loose(v)) for v in inputs}

    def rebuilt(variable: Any, arithmetic: bool = False) -> Any:
        if variable in new:
            return new[variable]
        if isinstance(variable, SharedVariable) and hasattr(variable.type, "dtype"):
            value = variable.get_value()
        elif isinstance(variable, TensorConstant) and _varies(variable.data, arithmetic):
            value = variable.data
        elif _is_length(variable) and not arithmetic:  # an end of a slice
            return pt.scalar_from_tensor(pytensor.shared(np.array(variable.data)))
        else:
            return variable
        new[variable] = pytensor.shared(np.array(value), shape=_loose(variable))
        return new[variable]

    for node in toposort(outputs, blockers=inputs):
        given = [rebuilt(each, isinstance(node.op, Elemwise)) for each in node.inputs]
        for was, now in zip(node.outputs, node.op.make_node(*given).outputs, strict=True):
            ones = [k for k, n in enumerate(getattr(was.type, "shape", ())) if n == 1]
            known = all(now.type.shape[k] == 1 for k in ones)
            new[was] = now if known else pt.specify_broadcastable(now, *ones)
    outputs = [rebuilt(each) for each in outputs]
    return [new[each] for each in inputs], outputs, {now: was for was, now in new.items()}


def _loose(variable: Any) -> tuple[int | None, ...]:
    return tuple(1 if n == 1 else None for n in variable.type.shape)


def _varies(data: Any, arithmetic: bool) -> bool:
    """Tell whether a constant is data or a length, and not a number that the compiler can use."""
    if data.dtype.kind == "f" or arithmetic:
        return bool(data.size > 1)
    return bool(data.size > 2 or (data > 1).any())


def _is_length(variable: Any) -> bool:
    data = getattr(variable, "data", None)
    return isinstance(data, int | np.integer) and int(data) > 1

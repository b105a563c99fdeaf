"""Making the likelihood answer to `pm.do` on a rate that is an average, or a summary of others.

None changes the density until that rate is replaced, so `without_idle` spares a fit their cost.
"""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar.basic import Identity


class _Intervention(OpFromGraph):
    """A function of (value, named, computed) that is `value` while `named` is `computed`."""


def following(shares: Any, name: str, cell: Any) -> Any:
    """Return `shares` (row,) that follow their named mean, of which each row has a flat `cell`.

    A lower mean scales the shares down, and a higher one scales down what they lack of 1.
    """

    def followed(shares: Any, named: Any, computed: Any) -> Any:
        now, was = named.ravel()[cell], computed.ravel()[cell]
        raised = 1 - (1 - shares) * ((1 - now) / (1 - was))
        return pt.where(now <= was, shares * (now / was), raised)

    return _intervention(followed, shares, name)


def scaling(curve: Any, name: str, shares: Any) -> Any:
    """Return a `curve` (..., step) that is scaled along with its named class means.

    `shares` (class, step) are those of each step that lie in each class.
    """

    def scaled(curve: Any, named: Any, computed: Any) -> Any:
        return curve * (((named + 1e-300) / (computed + 1e-300))[..., None] * shares).sum(axis=-2)

    return _intervention(scaled, curve, name)


def guarding(value: Any, summaries: Sequence[str], remedy: str) -> Any:
    """Return a `value` that raises an error if a named summary is no longer what was computed."""
    for name in summaries:
        message = f"{name} only sums up other variables, so it cannot be set. Set {remedy}."

        def guarded(value: Any, named: Any, computed: Any, message: str = message) -> Any:
            changed = pt.abs(named - computed) > 1e-9 * pt.abs(computed)
            return CheckAndRaise(ValueError, message)(value, ~changed.any())

        value = _intervention(guarded, value, name)
    return value


def without_idle(outputs: list[Any]) -> list[Any]:
    """Return a graph without the interventions whose named variable has not been replaced."""
    while idle := [node for node in toposort(outputs) if _is_idle(node)]:
        last = idle[-1]
        outputs = list(graph_replace(outputs, {last.outputs[0]: last.inputs[0]}))
    return outputs


def _intervention(function: Any, value: Any, name: str) -> Any:
    named = pm.modelcontext(None)[name]
    given = [pt.as_tensor(value), named, named.owner.inputs[0]]
    inner = [each.type() for each in given]
    return _Intervention(inner, [function(*inner)], inline=True)(*given)


def _is_idle(node: Any) -> bool:
    if not isinstance(node.op, _Intervention):
        return False
    _, named, computed = node.inputs
    op = named.owner.op if named.owner else None
    is_copy = isinstance(op, ViewOp) or isinstance(getattr(op, "scalar_op", None), Identity)
    return named is computed or (is_copy and named.owner.inputs[0] is computed)

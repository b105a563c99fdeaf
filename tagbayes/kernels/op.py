"""Putting a kernel, or its plain twin, inside a PyTensor graph."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from tagbayes.errors import InputError
from tagbayes.kernels.arrays import arrays_of, module_of

#: Whether the graph that is being built takes kernels, and not their twins.
COMPILED = ContextVar("compiled", default=True)


@contextmanager
def using_kernels(compiled: bool) -> Iterator[None]:
    """Build graphs with the kernels, or else with their twins."""
    token = COMPILED.set(compiled)
    try:
        yield
    finally:
        COMPILED.reset(token)


def primitive(name: str, *inputs: Any) -> Any:
    """Return the outputs of the kernel in module `name`, or those of its ``twin``."""
    arrays = arrays_of(name)
    given = zip(inputs, arrays.inputs, strict=True)
    tensors = [pt.as_tensor(_typed(value, array.dtype)) for value, array in given]
    if COMPILED.get():
        outputs = Kernel(name)(*tensors, return_list=True)[: len(arrays.outputs)]
        return outputs if len(outputs) > 1 else outputs[0]
    if not hasattr(module_of(name), "twin"):
        raise InputError(f"This model's {name} has no plain form. Leave out compiled=False.")
    # As one node, a twin is differentiated once, however many times a Hessian needs it.
    free = [
        k for k, each in enumerate(tensors) if k < len(arrays.varying) or not hasattr(each, "data")
    ]
    inner = [each.type() if k in free else each for k, each in enumerate(tensors)]
    made = module_of(name).twin(*inner)
    twin = OpFromGraph([inner[k] for k in free], [*made] if isinstance(made, tuple) else [made])
    return twin(*(tensors[k] for k in free))


def _typed(value: Any, dtype: str) -> Any:
    return value.astype(dtype) if isinstance(value, pt.TensorVariable) else np.array(value, dtype)


class Kernel(Op):
    """A kernel's forward pass, from its inputs to its outputs and what it saves."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *given: Any) -> Apply:
        """Apply the Op."""
        _link()
        arrays, inputs = arrays_of(self.kernel), [pt.as_tensor(value) for value in given]
        lengths: dict[str, int] = {}
        for array, value in zip(arrays.inputs, inputs, strict=True):
            # A kernel checks no bounds, so a wrong shape must stop here.
            for d, n in zip(array.dims, value.type.shape, strict=True):
                if n is not None and lengths.setdefault(d, n) != n:
                    raise ValueError(f"{self.kernel}: {array.name} has {n} {d}s, not {lengths[d]}.")
        shapes = (tuple(map(lengths.get, each.dims)) for each in arrays.made)
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        """Find the shapes from those of the inputs."""
        return arrays_of(self.kernel).shapes(node.inputs, shapes)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Run the kernel outside a compiled graph."""
        shapes = arrays_of(self.kernel).shapes(inputs, (value.shape for value in inputs))
        made = [np.zeros(shape) for shape in shapes]
        _run(self.kernel, "forward", *map(np.ascontiguousarray, inputs), *made)
        for place, value in zip(outputs, made, strict=True):
            place[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that what is saved is for the backward pass alone."""
        arrays = arrays_of(self.kernel)
        return [
            [given.dtype == "float64" and made in arrays.outputs for made in arrays.made]
            for given in arrays.inputs
        ]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Differentiate with respect to the varying inputs."""
        arrays = arrays_of(self.kernel)
        bars = [
            output.zeros_like() if isinstance(bar.type, DisconnectedType) else bar
            for output, bar, _ in zip(outputs, cotangents, arrays.outputs, strict=False)
        ]
        found = KernelGradient(self.kernel)(*inputs, *outputs[len(bars) :], *bars, return_list=True)
        return found + [
            grad_not_implemented(self, k, inputs[k])
            if inputs[k].dtype == "float64"
            else DisconnectedType()()
            for k in range(len(found), len(inputs))
        ]


class KernelGradient(Op):
    """A kernel's backward pass, from its inputs, saved arrays and `outputs_bar`."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *given: Any) -> Apply:
        """Apply the Op."""
        inputs = [pt.as_tensor(value) for value in given]
        varying = inputs[: len(arrays_of(self.kernel).varying)]
        return Apply(self, inputs, [each.type() for each in varying])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        """Give each derivative the shape of its input."""
        return shapes[: len(node.outputs)]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Run the kernel outside a compiled graph."""
        bars = [np.zeros(value.shape) for value in inputs[: len(outputs)]]
        _run(self.kernel, "backward", *map(np.ascontiguousarray, inputs), *bars)
        for place, value in zip(outputs, bars, strict=True):
            place[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Refuse second derivatives."""
        raise NotImplementedError("Kernels have no second derivatives. Use build(compiled=False).")


def _run(name: str, direction: str, *arrays: Any) -> None:
    from tagbayes.kernels.compiled.entries import run  # a graph of twins needs no compiled code

    run(name, direction, *arrays)


@cache
def _link() -> None:
    """Have PyTensor's compiled graphs call kernels directly, and not through `perform`."""
    with suppress(ImportError):  # without its private interface they are only slower
        from tagbayes.kernels.compiled.linking import link

        link(Kernel, "forward")
        link(KernelGradient, "backward")

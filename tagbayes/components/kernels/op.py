"""The PyTensor Op that puts a kernel inside a PyMC model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import types
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from tagbayes.components.kernels.compiled import SIGNATURE, run, symbol

# Raise this when the Numba wrappers below change; changes to kernels need nothing.
_WRAPPER_VERSION = 2


def apply_kernel(name: str, parameters: list[Any], ints: Any, floats: Any, n_out: int) -> Any:
    """Return the `n_out` outputs of the kernel in module `name`, differentiable in `parameters`."""
    x = pt.concatenate([pt.as_tensor(p).astype("float64").ravel() for p in parameters])
    return pt.specify_shape(Kernel(name)(x, ints, floats)[0], (n_out,))


class Kernel(Op):
    """A kernel's forward pass: (x, ints, floats) to (out, tape)."""

    __props__ = ("kernel",)
    gufunc_signature = "(x),(i),(f)->(o),(t)"

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Any) -> Apply:
        """Apply the Op."""
        return Apply(self, [pt.as_tensor(v) for v in inputs], [pt.dvector(), pt.dvector()])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        """Read the output lengths from the head of `ints`."""
        return [(node.inputs[1][0],), (node.inputs[1][1],)]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Run the kernel outside a compiled graph."""
        out, tape = np.empty(inputs[1][0]), np.empty(inputs[1][1])
        run(self.kernel, "forward", *map(np.ascontiguousarray, inputs), out, tape)
        outputs[0][0], outputs[1][0] = out, tape

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that the tape is for the backward pass alone."""
        return [[True, False], [False, False], [True, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Differentiate with respect to the parameters."""
        x_bar = KernelGradient(self.kernel)(*inputs, outputs[1], cotangents[0])
        return [x_bar, DisconnectedType()(), grad_not_implemented(self, 2, inputs[2])]


class KernelGradient(Op):
    """A kernel's backward pass: (x, ints, floats, tape, out_bar) to x_bar."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Any) -> Apply:
        """Apply the Op."""
        return Apply(self, [pt.as_tensor(v) for v in inputs], [inputs[0].type()])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        """Give the gradient the shape of the parameters."""
        return [shapes[0]]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Run the kernel outside a compiled graph."""
        x_bar = np.zeros(len(inputs[0]))
        run(self.kernel, "backward", *map(np.ascontiguousarray, inputs), x_bar)
        outputs[0][0] = x_bar


def _link() -> None:
    """Have PyTensor's compiled graphs call kernels directly, through a private interface."""
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    @register_funcify_and_cache_key(Kernel)
    def _numba_forward(op: Kernel, **_: Any) -> Any:
        linked = symbol(op.kernel, "forward")
        entry = types.ExternalFunction(linked, SIGNATURE)

        @numba_njit
        def forward(x: Any, ints: Any, floats: Any) -> Any:
            x, ints, floats = x.ravel(), ints.ravel(), floats.ravel()
            out, tape = np.empty(ints[0]), np.empty(ints[1])
            n = np.array((len(x), len(ints), len(floats), len(out), len(tape)))
            entry(
                n.ctypes, x.ctypes, ints.ctypes, floats.ctypes, out.ctypes, tape.ctypes, tape.ctypes
            )
            return out, tape

        return forward, f"{linked}_{_WRAPPER_VERSION}"

    @register_funcify_and_cache_key(KernelGradient)
    def _numba_backward(op: KernelGradient, **_: Any) -> Any:
        linked = symbol(op.kernel, "backward")
        entry = types.ExternalFunction(linked, SIGNATURE)

        @numba_njit
        def backward(x: Any, ints: Any, floats: Any, tape: Any, bar: Any) -> Any:
            x, ints, floats = x.ravel(), ints.ravel(), floats.ravel()
            tape, bar, x_bar = tape.ravel(), bar.ravel(), np.zeros(len(x))
            if not bar.any():
                return x_bar
            n = np.array((len(x), len(ints), len(floats), len(tape), len(bar), len(x)))
            entry(
                n.ctypes,
                x.ctypes,
                ints.ctypes,
                floats.ctypes,
                tape.ctypes,
                bar.ctypes,
                x_bar.ctypes,
            )
            return x_bar

        return backward, f"{linked}_{_WRAPPER_VERSION}"


try:
    _link()
    LINKED = True
except Exception:  # compiled graphs then call `perform`, which is slower
    LINKED = False

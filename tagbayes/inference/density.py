"""A PyMC model as functions of one flat, unconstrained vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace, vectorize_graph

Vector = NDArray[np.float64]

#: Runs a graph without compiling it; kernels still run at full speed.
INTERPRETED = Mode(linker="py", optimizer="fast_compile")
_BATCH = 50


class Density:
    """The log density of a model's free variables, and the quantities that follow from them.

    Parameters
    ----------
    model : pymc.Model
        The model.
    compiled : bool
        Whether to compile the gradient, which pays only when it is needed very many times.
    """

    def __init__(self, model: Any, compiled: bool) -> None:
        self.model = model
        point = model.initial_point(0) if model.value_vars else {}
        values = [point[variable.name] for variable in model.value_vars]
        self.start: Vector = np.concatenate([[], *map(np.ravel, values)])
        self._x = pt.vector("x", shape=self.start.shape)
        ends = np.cumsum([value.size for value in values])
        self._pieces = {
            variable: self._x[end - value.size : end].reshape(value.shape)
            for variable, value, end in zip(model.value_vars, values, ends, strict=True)
        }
        logp = rewrite_pregrad(self._of_x([model.logp()])[0])
        gradient = pytensor.grad(logp, self._x, disconnected_inputs="ignore")
        function = compile_graph(
            [self._x],
            [logp, gradient],
            mode="NUMBA" if compiled else INTERPRETED,
            on_unused_input="ignore",
            trust_input=True,
        )
        self._function = function
        self._shared: list[Any] = []
        if compiled:
            # Called directly and without the interpreter lock, chains can run side by side.
            self._function = function.vm.jit_fn
            self._function.targetoptions["nogil"] = True
            self._shared = [variable.get_value() for variable in function.get_shared()]

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        """Return the log density and its gradient."""
        logp, gradient = self._function(x, *self._shared)
        return float(logp), gradient

    def log_likelihoods(self) -> dict[str, Any]:
        """Return the pointwise log-likelihood of each observed variable, for `evaluate`."""
        observed = self.model.observed_RVs
        return dict(
            zip((v.name for v in observed), self.model.logp(observed, sum=False), strict=True)
        )

    def evaluate(self, outputs: Mapping[str, Any], points: Vector) -> dict[str, Vector]:
        """Compute variables of the model at each row of `points`."""
        batch = pt.matrix("points", shape=(None, len(self.start)))
        single = self._of_x(self.model.replace_rvs_by_values(list(outputs.values())))
        function = compile_graph(
            [batch],
            vectorize_graph(single, {self._x: batch}),
            mode=INTERPRETED,
            on_unused_input="ignore",
        )
        parts = []
        for first in range(0, len(points), _BATCH):
            rows = points[first : first + _BATCH]
            # A fixed quantity comes back without the leading dimension.
            parts.append(
                [
                    np.broadcast_to(value, (len(rows), *value.shape[value.ndim - one.ndim :]))
                    for value, one in zip(function(rows), single, strict=True)
                ]
            )
        return {name: np.concatenate(v) for name, *v in zip(outputs, *parts, strict=True)}

    def _of_x(self, outputs: list[Any]) -> list[Any]:
        return list(graph_replace(outputs, self._pieces, strict=False))

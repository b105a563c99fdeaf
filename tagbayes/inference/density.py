"""A PyMC model as functions of one flat, unconstrained vector."""

import math
from collections.abc import Collection, Mapping
from copy import copy
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import toposort

from tagbayes.components.kernels.op import Kernel
from tagbayes.inference.compiler.fallback import attempt
from tagbayes.inference.compiler.forms import Program, program
from tagbayes.inference.compiler.stock import nutpie_model

Vector = NDArray[np.float64]

_BATCH = 100


class Density:
    """The log density of a model's free variables, and the quantities that follow from them.

    The likelihood is a sum over units, such as release events: those of each observed variable
    in turn.

    Parameters
    ----------
    model : pymc.Model
        The model.
    compiled : bool
        Whether to compile the gradient, which pays only when it is needed very many times.

    Attributes
    ----------
    start : ndarray
        The centre of the priors.
    units : dict
        The number of units in each observed variable.
    weights : ndarray
        The power to which each unit's likelihood is raised.
    """

    def __init__(self, model: Any, compiled: bool) -> None:
        self.model = model
        values = _starting_values(model)
        self.start: Vector = np.concatenate([[], *map(np.ravel, values)])
        self._x = pt.vector("x", shape=self.start.shape)
        self._sizes = [value.size for value in values]
        ends = np.cumsum(self._sizes)
        self._pieces = {
            variable: self._x[end - value.size : end].reshape(value.shape)
            for variable, value, end in zip(model.value_vars, values, ends, strict=True)
        }
        observed = model.observed_RVs
        self.units = {v.name: len(model.rvs_to_values[v].data) for v in observed}
        self.weights: Vector = np.ones(sum(self.units.values()))

        others = [*model.free_RVs, *model.potentials]
        terms = self._of_x(model.logp([*observed, *others], sum=False))
        scores = pt.concatenate([term.ravel() for term in terms[: len(observed)]])
        prior = sum((term.sum() for term in terms[len(observed) :]), pt.constant(np.float64(0)))
        weights = pt.vector("weights", shape=self.weights.shape)
        self._graph = [self._x, weights], [prior, scores], _with_gradient
        self._observed: dict[Any, Any] = {}
        self._function = attempt(self._native, self._stock) if compiled else program(*self._graph)

    def _native(self) -> Program:
        from tagbayes.inference.compiler.native import native_density

        return native_density(*self._graph, self.start, len(self.weights))

    def _stock(self) -> Program:
        function = program(*self._graph, mode="FAST_RUN")
        function(self.start, self.weights)  # which is when Numba compiles
        return function

    def for_nutpie(self, mean: Vector, scale: Vector) -> Any:
        """Return nutpie's model of z, where the point is ``mean + scale @ z``."""

        def whitened() -> Any:
            from tagbayes.inference.compiler.whitened import whitened_model

            return whitened_model(self._function, self.weights, mean, scale)

        def log_density(z: Any) -> Any:
            given = {self._x: mean + scale @ z, **self._observed}
            prior, scores = graph_replace(self._graph[1], given, strict=False)
            return prior + (self.weights * scores).sum()

        return attempt(whitened, lambda: nutpie_model(log_density, len(mean)))

    @property
    def numbers(self) -> list[Any]:
        """The data and the priors' parameters."""
        return self._function.values

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        """Return the log density and its gradient."""
        logp, gradient, _, _ = self._function(x, self.weights)
        return float(logp), gradient

    def without(self, units: Any) -> Self:
        """Return the density with some units left out."""
        other = copy(self)
        other.weights = self.weights.copy()
        other.weights[units] = 0.0
        return other

    def observing(self, data: Mapping[str, Any]) -> Self:
        """Return the density of other values of the observed variables."""
        other = copy(self)
        for name, value in data.items():
            seen = self.model.rvs_to_values[self.model[name]]
            other._function = other._function.replacing(seen, value)
            other._observed = other._observed | {seen: pt.constant(value, dtype=seen.dtype)}
        return other

    def scores(self, points: Vector) -> tuple[Vector, Vector]:
        """Return the log prior (...) and each unit's log-likelihood (..., unit) at some points."""
        none = np.zeros_like(self.weights)  # with no weight, kernels skip their gradients
        if self._function.takes_batches:
            return self._function(points, none)[2:]
        flat = np.ascontiguousarray(points).reshape(math.prod(points.shape[:-1]), len(self.start))
        prior, scores = np.empty(len(flat)), np.empty((len(flat), len(none)))
        for k, x in enumerate(flat):
            _, _, prior[k], scores[k] = self._function(x, none)
        return prior.reshape(points.shape[:-1]), scores.reshape(*points.shape[:-1], -1)

    def components(self, point: Vector) -> dict[str, float]:
        """Return the log-likelihood of each observed variable at a point."""
        parts = np.split(self.scores(point)[1], np.cumsum(list(self.units.values()))[:-1])
        return {name: float(part.sum()) for name, part in zip(self.units, parts, strict=True)}

    def positions(self, names: Collection[str]) -> NDArray[np.int64]:
        """Return where some free variables lie in the flat vector."""
        owners = np.repeat([variable.name for variable in self.model.free_RVs], self._sizes)
        return np.flatnonzero(np.isin(owners, list(names)))

    def evaluate(self, outputs: Mapping[str, Any], points: Vector) -> dict[str, Vector]:
        """Compute variables of the model at each row of `points`."""
        single = self._of_x(self.model.replace_rvs_by_values(list(outputs.values())))
        # Rewriting a graph for batches takes seconds, and a kernel runs point by point anyway.
        if len(points) < _BATCH or any(isinstance(n.op, Kernel) for n in toposort(single)):
            function, tables = program([self._x], single), list[Vector]()
            for k, point in enumerate(np.ascontiguousarray(points)):
                values = function(point)
                tables = tables or [np.empty((len(points), *v.shape), v.dtype) for v in values]
                for table, value in zip(tables, values, strict=True):
                    table[k] = value
            return dict(zip(outputs, tables, strict=True))
        function, parts = program([self._x], single, _in_batches), []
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

    def unconstrain(self, draws: Mapping[Any, Any]) -> Vector:
        """Return the points (chain, draw, parameter) behind draws of the free variables."""
        model, parts = self.model, []
        for variable in model.free_RVs:
            values = np.asarray(draws[variable.name], dtype=np.float64)
            if transform := model.rvs_to_transforms[variable]:
                given = pt.tensor(shape=(None,) * values.ndim)
                free = transform.forward(given, *variable.owner.inputs)
                values = program([given], [free])(values)[0]
            parts.append(values.reshape(*values.shape[:2], -1))
        return np.concatenate(parts, axis=-1)

    def _of_x(self, outputs: list[Any]) -> list[Any]:
        return list(graph_replace(outputs, self._pieces, strict=False))


def _starting_values(model: Any) -> list[Vector]:
    if not model.free_RVs:
        return []
    values = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    return [np.asarray(value) for value in program([], values)()]


def _with_gradient(inputs: list[Any], outputs: list[Any]) -> tuple[list[Any], list[Any]]:
    x, weights = inputs
    prior, scores = rewrite_pregrad(outputs)
    logp = prior + (weights * scores).sum()
    return inputs, [logp, pytensor.grad(logp, x, disconnected_inputs="ignore"), prior, scores]


def _in_batches(inputs: list[Any], outputs: list[Any]) -> tuple[list[Any], list[Any]]:
    batch = pt.matrix("points", shape=(None, *inputs[0].type.shape))
    return [batch], list(vectorize_graph(outputs, {inputs[0]: batch}))

"""A PyMC model as functions of one flat, unconstrained vector."""

import math
from collections.abc import Callable, Collection, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, toposort

from tagbayes.components.interventions import without_idle
from tagbayes.inference.compiler.fallback import attempt
from tagbayes.inference.compiler.forms import form_of, program, values_of
from tagbayes.inference.compiler.stock import nutpie_model
from tagbayes.inference.threads import at_each
from tagbayes.kernels.op import Kernel

if TYPE_CHECKING:
    from tagbayes.inference.compiler.routine import Routine

Vector = NDArray[np.float64]

# At this many points, even a large model is quicker on a tape.
_MANY = 100
_NEARLY_ALL = 0.8


class Density:
    """The log density of a model's free variables, and the quantities that follow from them.

    The likelihood is a sum over units, such as release events: those of each observed variable
    in turn.

    Parameters
    ----------
    model : pymc.Model
        The model.
    compiled : bool
        Whether to record the density on a tape. Otherwise NumPy evaluates PyTensor's gradient.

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
        self.units = {v.name: math.prod(shape_of_units(model, v)) for v in observed}
        self.weights: Vector = np.ones(sum(self.units.values()))

        others = [*model.free_RVs, *model.potentials]
        terms = self._of_x(model.logp([*observed, *others], sum=False))
        scores = pt.concatenate([term.ravel() for term in terms[: len(observed)]])
        prior = sum((term.sum() for term in terms[len(observed) :]), pt.constant(np.float64(0)))
        weights = pt.vector("weights", shape=self.weights.shape)
        self._graph = [self._x, weights], [prior, scores], _with_gradient
        self._observed, self._evaluators = dict[Any, Any](), dict[Any, Any]()
        self._compiled = compiled
        self._prepare()

    def _prepare(self) -> None:
        inputs, outputs, finish = self._graph
        outputs = graph_replace(outputs, self._observed, strict=False)

        def recorded() -> Any:
            from tagbayes.inference.compiler.tracing import trace

            # PyMC's rewrites steady its own densities, but would merge a kernel's small factors.
            prior, scores = outputs
            plain = not any(isinstance(node.op, Kernel) for node in toposort([scores]))
            prior, scores = (
                rewrite_pregrad(outputs) if plain else [*rewrite_pregrad([prior]), scores]
            )
            logp = prior + (inputs[1] * scores).sum()
            return trace(inputs, [self.start, self.weights], [logp, prior, scores], gradient=True)

        def stock() -> Any:
            self._program = program(inputs, outputs, finish, "FAST_RUN" if self._compiled else None)
            self._program(self.start, self.weights)  # which is when Numba compiles

        #: The density on a tape, unless it is not `compiled` or could not be recorded.
        self.routine: Routine | None = attempt(recorded, stock) if self._compiled else stock()

    def for_nutpie(self, mean: Vector, scale: Vector) -> Any:
        """Return nutpie's model of z, where the point is ``mean + scale @ z``."""

        def whitened() -> Any:
            from tagbayes.inference.compiler.whitened import whitened_model

            return whitened_model(self.routine, self.weights, mean, scale)

        def log_density(z: Any) -> Any:
            given = {self._x: mean + scale @ z, **self._observed}
            prior, scores = graph_replace(self._graph[1], given, strict=False)
            return prior + (self.weights * scores).sum()

        return attempt(whitened, lambda: nutpie_model(log_density, len(mean)))

    @property
    def numbers(self) -> list[Any]:
        """The data and the priors' parameters."""
        return values_of(form_of(*self._graph[:2])[1])

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        """Return the log density and its gradient."""
        if self.routine:
            logp, _, _, gradient = self.routine(x, self.weights, gradient=True)
        else:
            logp, gradient, _, _ = self._program(x, self.weights)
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
            value = pt.constant(np.reshape(value, seen.data.shape), dtype=seen.dtype)
            other._observed = other._observed | {seen: value}
        other._prepare()
        return other

    def scores(self, points: Vector) -> tuple[Vector, Vector]:
        """Return the log prior (...) and each unit's log-likelihood (..., unit) at some points."""
        none = np.zeros_like(self.weights)
        flat = np.ascontiguousarray(points).reshape(math.prod(points.shape[:-1]), len(self.start))
        found = at_each(
            lambda x: self.routine(x)[1:3] if self.routine else self._program(x, none)[2:], flat
        )
        prior, scores = (np.array([each[k] for each in found]) for k in (0, 1))
        return prior.reshape(points.shape[:-1]), scores.reshape(*points.shape[:-1], len(none))

    def components(self, point: Vector) -> dict[str, float]:
        """Return the log-likelihood of each observed variable at a point."""
        parts = np.split(self.scores(point)[1], np.cumsum(list(self.units.values()))[:-1])
        return {name: float(part.sum()) for name, part in zip(self.units, parts, strict=True)}

    def positions(self, names: Collection[str]) -> NDArray[np.int64]:
        """Return where some free variables lie in the flat vector."""
        owners = np.repeat([variable.name for variable in self.model.free_RVs], self._sizes)
        return np.flatnonzero(np.isin(owners, list(names)))

    def positions_behind(self, variables: Collection[Any]) -> NDArray[np.int64]:
        """Return where the free variables lie on which some variables of the model depend."""
        free = self.model.free_RVs
        behind = set(ancestors(variables, blockers=free))
        return self.positions([variable.name for variable in free if variable in behind])

    def pools(self) -> list[tuple[NDArray[np.int64], int]]:
        """Return where each set of pooled effects lies, and where the one sd of that set does."""
        found = []
        for effects in (
            variable for variable in self.model.free_RVs if hasattr(variable.tag, "sd")
        ):
            if len(sd := self.positions_behind([effects.tag.sd])) == 1:
                found.append((self.positions([effects.name]), int(sd[0])))
        return found

    def named(self, point: Vector) -> dict[str, list[float]]:
        """Return a point's numbers under the names of their free variables."""
        parts = np.split(point, np.cumsum(self._sizes)[:-1])
        return {v.name: part.tolist() for v, part in zip(self.model.free_RVs, parts, strict=True)}

    def carried(self, named: Mapping[str, Any], series: Collection[str]) -> tuple[Vector, bool]:
        """Return the `start`, with the numbers of another model's point wherever they suit.

        Those of the `series` may run on for longer. Also tell whether nearly all of them suited.
        """
        point, count = self.start.copy(), 0
        for name, values in named.items():
            own = self.positions([name])
            if len(own) == len(values) or (name in series and len(own) < len(values)):
                point[own], count = values[: len(own)], count + len(own)
        return point, count > _NEARLY_ALL * len(point)

    def evaluate(self, outputs: Mapping[str, Any], points: Vector) -> dict[str, Vector]:
        """Compute variables of the model at each row of `points`."""
        key = tuple(outputs.values())
        if key not in self._evaluators:
            self._evaluators[key] = self._evaluator(key, self._compiled or len(points) >= _MANY)
        function = self._evaluators[key]
        tables = list[Vector]()
        for k, point in enumerate(np.ascontiguousarray(points)):
            pairs = zip(values := function(point), key, strict=True)
            tables = tables or [np.empty((len(points), *v.shape), of.dtype) for v, of in pairs]
            for table, value in zip(tables, values, strict=True):
                table[k] = value
        return dict(zip(outputs, tables, strict=True))

    def _evaluator(self, outputs: tuple[Any, ...], on_tape: bool) -> Callable[[Vector], Any]:
        single = self._of_x(self.model.replace_rvs_by_values(list(outputs)))

        def recorded() -> Any:
            from tagbayes.inference.compiler.tracing import trace

            return trace([self._x], [self.start], single)

        def interpreted() -> Any:
            return program([self._x], single)

        return attempt(recorded, interpreted) if on_tape else interpreted()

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
        return without_idle(list(graph_replace(outputs, self._pieces, strict=False)))


def shape_of_units(model: Any, observed: Any) -> tuple[int, ...]:
    """Return the shape of an observed variable's log-likelihood."""
    shape = np.shape(model.rvs_to_values[observed].data)
    return shape[: len(shape) - observed.owner.op.ndim_supp]


def _starting_values(model: Any) -> list[Vector]:
    if not model.free_RVs:
        return []
    values = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={
            variable: getattr(variable.tag, "start", None) if given is None else given
            for variable, given in model.rvs_to_initial_values.items()
        },
        return_transformed=True,
    )
    return [np.asarray(value) for value in program([], values)()]


def _with_gradient(inputs: list[Any], outputs: list[Any]) -> tuple[list[Any], list[Any]]:
    x, weights = inputs
    prior, scores = rewrite_pregrad(outputs)
    logp = prior + (weights * scores).sum()
    return inputs, [logp, pytensor.grad(logp, x, disconnected_inputs="ignore"), prior, scores]

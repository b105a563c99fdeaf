"""A PyMC model as functions of one flat, unconstrained vector."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_expression
from pymc.logprob import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors, toposort

from tagbayes.components.fragment import observed_value
from tagbayes.components.interventions import without_idle
from tagbayes.errors import InputError, listing
from tagbayes.inference.compiler.fallback import attempt
from tagbayes.inference.compiler.forms import form_of, program, values_of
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
    in turn, flattened. Potentials count with the prior.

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
    data : dict
        The values of each observed variable.
    shapes, units : dict
        The shape of each observed variable's log-likelihood, and the number of units in it.
    weights : ndarray
        The power to which each unit's likelihood is raised.
    """

    def __init__(self, model: Any, compiled: bool) -> None:
        _require_supported(model)
        self.model, self._compiled = model, compiled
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
        self.data = {variable.name: observed_value(model, variable) for variable in observed}
        # The data have variables of their own, since the model may use the same array elsewhere.
        self._seen = {
            name: pt.tensor(dtype=value.dtype.name, shape=value.shape)
            for name, value in self.data.items()
        }
        self._values = {**model.rvs_to_values, **{v: self._seen[v.name] for v in observed}}
        terms = self._of_x(_log_terms(model, self._values))
        likelihoods, priors = terms[: len(observed)], terms[len(observed) :]
        self._terms = [sum((t.sum() for t in priors), pt.constant(np.float64(0))), *likelihoods]
        self.shapes = dict(zip(self.data, map(self._shape, likelihoods), strict=True))
        self.units = {name: math.prod(shape) for name, shape in self.shapes.items()}
        self.weights: Vector = np.ones(sum(self.units.values()))
        self._inputs = [self._x, pt.vector("weights", shape=self.weights.shape)]
        self._evaluators = dict[Any, Any]()
        self._prepare()

    def _prepare(self) -> None:
        inputs, terms = self._inputs, self._with_data(self._terms)

        def recorded() -> Any:
            from tagbayes.inference.compiler.tracing import trace

            outputs = _totals(inputs[1], _steadied(terms))
            return trace(inputs, [self.start, self.weights], outputs, gradient=True)

        def stock() -> Any:
            mode = "FAST_RUN" if self._compiled else None
            self._program = program(inputs, terms, _with_gradient, mode)
            self._program(self.start, self.weights)  # which is when Numba compiles

        #: The density on a tape, unless it is not `compiled` or could not be recorded.
        self.routine: Routine | None = attempt(recorded, stock) if self._compiled else stock()

    @property
    def numbers(self) -> list[Any]:
        """The data and the priors' parameters."""
        return values_of(form_of(self._inputs, self._with_data(self._terms))[1])

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        """Return the log density, which is minus infinity out of bounds, and its gradient."""
        if self.routine:
            logp, _, _, gradient = self.routine(x, self.weights, gradient=True)
        else:
            logp, _, _, gradient = self._program(x, self.weights)
        return -math.inf if math.isnan(logp) else float(logp), gradient

    def without(self, units: Any) -> Self:
        """Return the density with some units left out."""
        other = copy(self)
        other.weights = self.weights.copy()
        other.weights[units] = 0.0
        return other

    def observing(self, data: Mapping[str, Any]) -> Self:
        """Return the density of other values of the observed variables."""
        other = copy(self)
        other.data = self.data | {
            name: np.array(value, self.data[name].dtype).reshape(self.data[name].shape)
            for name, value in data.items()
        }
        other._prepare()
        return other

    def scores(self, points: Vector) -> tuple[Vector, Vector]:
        """Return the log prior (...) and each unit's log-likelihood (..., unit) at some points."""
        none = np.zeros_like(self.weights)
        flat = np.ascontiguousarray(points).reshape(math.prod(points.shape[:-1]), len(self.start))
        found = at_each(
            lambda x: self.routine(x)[1:3] if self.routine else self._program(x, none)[1:3], flat
        )
        prior, scores = (np.array([each[k] for each in found]) for k in (0, 1))
        return prior.reshape(points.shape[:-1]), scores.reshape(*points.shape[:-1], len(none))

    def components(self, point: Vector) -> dict[str, float]:
        """Return the log-likelihood of each observed variable at a point."""
        parts = np.split(self.scores(point)[1], np.cumsum(list(self.units.values()))[:-1])
        return {name: float(part.sum()) for name, part in zip(self.units, parts, strict=False)}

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
        if not (key := tuple(outputs.values())):
            return {}
        if (function := self._evaluators.get(key)) is None:
            graph = self._of_x(_at_values(self.model, key, self._values))
            function = self._evaluator(self._with_data(graph), len(points))
            # The densities of other data share these functions.
            if set(self._seen.values()).isdisjoint(ancestors(graph)):
                self._evaluators[key] = function
        tables = list[Vector]()
        for k, point in enumerate(np.ascontiguousarray(points)):
            pairs = zip(values := function(point), key, strict=True)
            tables = tables or [np.empty((len(points), *v.shape), of.dtype) for v, of in pairs]
            for table, value in zip(tables, values, strict=True):
                table[k] = value
        return dict(zip(outputs, tables, strict=True))

    def _evaluator(self, graph: list[Any], calls: int) -> Callable[[Vector], Any]:
        def recorded() -> Any:
            from tagbayes.inference.compiler.tracing import trace

            return trace([self._x], [self.start], graph)

        def interpreted() -> Any:
            return program([self._x], graph)

        on_tape = self._compiled or calls >= _MANY
        return attempt(recorded, interpreted) if on_tape else interpreted()

    def unconstrain(self, draws: Mapping[Any, Any]) -> Vector:
        """Return the points (chain, draw, parameter) behind draws of the free variables."""
        model, free, given = self.model, [], {}
        values = [np.asarray(draws[variable.name], np.float64) for variable in model.free_RVs]
        for variable, value in zip(model.free_RVs, values, strict=True):
            given[variable] = pt.tensor(shape=(None, None, *value.shape[2:]))
            transform = model.rvs_to_transforms[variable]
            # A transform's bounds may be other variables.
            free += [transform.forward(variable, *variable.owner.inputs) if transform else variable]
        seen = {variable: pt.constant(self.data[variable.name]) for variable in model.observed_RVs}
        found = program([*given.values()], vectorize_graph(free, given | seen))(*values)
        return np.concatenate([each.reshape(*each.shape[:2], -1) for each in found], axis=-1)

    def _of_x(self, outputs: list[Any]) -> list[Any]:
        return without_idle(list(graph_replace(outputs, self._pieces, strict=False)))

    def _with_data(self, outputs: list[Any]) -> list[Any]:
        given = {self._seen[name]: pt.constant(value) for name, value in self.data.items()}
        return list(graph_replace(outputs, given, strict=False))

    def _shape(self, term: Any) -> tuple[int, ...]:
        if None not in term.type.shape:
            return tuple(term.type.shape)
        return np.shape(program([self._x], self._with_data([term]))(self.start)[0])


def _at_values(model: Any, graph: Sequence[Any], values: dict[Any, Any]) -> list[Any]:
    """Return a graph with the `values` in place of the model's random variables."""
    transforms = model.rvs_to_transforms
    return replace_rvs_by_values(graph, rvs_to_values=values, rvs_to_transforms=transforms)


def _log_terms(model: Any, values: dict[Any, Any]) -> list[Any]:
    """Return the log density of each observed variable, free variable and potential, in turn."""
    variables = [*model.observed_RVs, *model.free_RVs]
    # PyMC would fold the priors' numbers into the graph, whose form would then depend on them.
    hidden = {v: v.type() for v in ancestors(variables) if getattr(v.tag, "is_number", False)}
    copies = dict(zip(variables, graph_replace(variables, hidden), strict=True))
    terms = transformed_conditional_logp(
        [*copies.values()],
        rvs_to_values={own: values[v] for v, own in copies.items()},
        rvs_to_transforms={own: model.rvs_to_transforms[v] for v, own in copies.items()},
    )
    terms = graph_replace(terms, {place: v for v, place in hidden.items()}, strict=False)
    return [*terms, *_at_values(model, model.potentials, values)]


def _require_supported(model: Any) -> None:
    if discrete := [variable.name for variable in model.free_RVs if variable.dtype[0] != "f"]:
        raise InputError(
            f"Only continuous parameters can be fitted, and these are discrete: "
            f"{listing(discrete, 6)}. Sum over their values, as pm.Mixture does; or, if they "
            "stand for missing counts, leave those rows out."
        )
    if labelled := [v.name for v in model.basic_RVs if not isinstance(v, pt.TensorVariable)]:
        raise InputError(
            f"Variables from pymc.dims cannot be fitted: {listing(labelled, 6)}. Use the ordinary "
            'distributions, as in pm.Normal("x", dims=...).'
        )


def _starting_values(model: Any) -> list[Vector]:
    if not model.free_RVs:
        return []
    # A start that was drawn from the prior would not follow the fit's seed.
    starts = {
        variable: getattr(variable.tag, "start", None) if isinstance(given, str | None) else given
        for variable, given in model.rvs_to_initial_values.items()
    }
    values = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=starts,
        return_transformed=True,
    )
    return [np.asarray(value) for value in program([], values)()]


def _steadied(terms: list[Any]) -> list[Any]:
    """Apply PyMC's rewrites for numerical stability to the terms that have no kernel.

    They would merge the small factors that lead to a kernel.
    """
    plain = [t for t in terms if not any(isinstance(n.op, Kernel) for n in toposort([t]))]
    rewritten = dict(zip(plain, rewrite_pregrad(plain) if plain else [], strict=True))
    return [rewritten.get(term, term) for term in terms]


def _totals(weights: Any, terms: list[Any]) -> list[Any]:
    """Return the log density, the log prior and the units' scores, from the prior and the rest."""
    prior, *likelihoods = terms
    scores = pt.concatenate([term.ravel() for term in likelihoods] or [pt.zeros(0)])
    # A unit that is left out does not count, even if it is impossible.
    return [prior + (weights * pt.where(weights > 0, scores, 0.0)).sum(), prior, scores]


def _with_gradient(inputs: list[Any], terms: list[Any]) -> tuple[list[Any], list[Any]]:
    x, weights = inputs
    outputs = _totals(weights, rewrite_pregrad(terms))
    return inputs, [*outputs, pytensor.grad(outputs[0], x, disconnected_inputs="ignore")]

"""New data drawn from a fitted model, beside the data that were seen."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.basic import BinomialRV, MultinomialRV
from scipy import sparse

from tagbayes.components.fragment import observed_value
from tagbayes.inference.compiler.forms import INTERPRETED, without_c
from tagbayes.inference.density import Density
from tagbayes.inference.problem import Layout, Problem, Vector
from tagbayes.inference.threads import at_each

REPLICATES = 500
# The model's equations cost more than the noise does, so each point has several replicates.
_POINTS, _BATCH = 125, 25
_MOST_VALUES = 2e7
_OUTLIER_SDS = 4
_SELDOM = 0.1


@dataclass(frozen=True, eq=False)
class Replicates:
    """One observed variable, over the cells of its `layout`.

    Attributes
    ----------
    observed, expected : ndarray, (cell,)
    drawn : ndarray, (replicate, cell)
    outliers : int
        The number of cells that were left out as mistakes.
    """

    layout: Layout
    observed: Vector
    expected: Vector
    drawn: Vector
    outliers: int = 0

    def adding(self, by: str) -> tuple[pd.Index, Any]:
        """Return a grouping's levels, and the matrix (cell, level) that sums or averages each."""
        levels, weights = pd.Categorical(self.layout.labels[by]), self.layout.weights
        share = np.ones(len(levels))
        if weights is not None:
            share = weights / np.bincount(levels.codes, weights)[levels.codes]
        places = np.arange(len(levels)), levels.codes
        return levels.categories, sparse.csr_array(
            (share, places), (len(levels), len(levels.categories))
        )

    def totals(self, adding: Any) -> Vector:
        """Return the sums of the data and then of each replicate, (1 + replicate, ...)."""
        return np.concatenate([self.observed[None] @ adding, self.drawn @ adding])

    def steady(self) -> Any:
        """Mark the cells whose variance replicates can tell: not counts that are seldom above 0."""
        if self.layout.weights is not None:
            return np.isfinite(self.expected)
        return (self.expected >= 1) & ((self.drawn > 0).mean(axis=0) >= _SELDOM)

    def sds(self) -> Vector:
        """Return each cell's predictive sd."""
        variance = np.maximum(self.drawn.var(axis=0), 1e-12)
        return np.sqrt(np.where(self.steady(), variance, np.maximum(variance, self.expected)))

    def squares(self) -> Vector:
        """Return the squared residuals of the data and of each replicate, in the steady cells."""
        steady = self.steady()
        values = np.vstack([self.observed[steady], self.drawn[:, steady]])
        return np.asarray(((values - self.expected[steady]) / self.sds()[steady]) ** 2)


def replicate_data(
    problem: Problem, density: Density, points: Vector, rng: np.random.Generator
) -> dict[str, Replicates]:
    """Replicate each observed variable, from evenly spaced `points` (chain, draw, parameter)."""
    model, flat, found = problem.model, np.concatenate(points), {}
    data = {v.name: observed_value(model, v).ravel() for v in model.observed_RVs}
    count = int(np.clip(_MOST_VALUES / max(map(len, data.values())), 100, REPLICATES))
    chosen = flat[np.arange(count) * _POINTS // count * len(flat) // _POINTS]
    for name, layout in problem.cells().items():
        try:
            drawn, mean = replicate(density, name, layout.mean, chosen, rng)
        except NotImplementedError:  # a user's own distribution may have no way to be drawn
            continue
        cells, expected = layout.labels.index, np.mean(drawn if mean is None else mean, axis=0)
        drawn = drawn.reshape(len(drawn), -1)[:, cells]
        whole = Replicates(layout, data[name][cells], expected.ravel()[cells], drawn)
        found[name] = _without_mistakes(whole, density, flat)
    return found


def replicate(
    density: Density,
    name: str,
    mean: Any,
    points: Vector,
    rng: np.random.Generator,
    gaps: bool = False,
) -> tuple[Vector, Vector | None]:
    """Draw an observed variable afresh at each point, and evaluate any `mean` there.

    Points at which its distribution is not finite, as wild priors give, are left out; or, with
    `gaps`, have NaN.
    """
    tag = density.model[name].tag
    mean = getattr(tag, "mean", None) if mean is None else mean
    draw = _by_pymc if getattr(tag, "by_user", False) else _in_batches
    drawn, means, sound = draw(density, name, mean, points, rng)
    if not gaps:
        return drawn, None if means is None else means[sound]
    if sound.all():
        return drawn, means
    whole = np.full((len(points), *drawn.shape[1:]), np.nan)
    whole[sound] = drawn
    return whole, means


def _in_batches(
    density: Density, name: str, mean: Any, points: Vector, rng: np.random.Generator
) -> tuple[Vector, Vector | None, Any]:
    """Return the draws at the sound points, the mean at every point, and which are sound."""
    node = density.model[name].owner
    wanted = {str(k): parameter for k, parameter in enumerate(node.op.dist_params(node))}
    wanted |= {} if mean is None else {"mean": mean}
    with np.errstate(all="ignore"):
        new = np.append(True, (points[1:] != points[:-1]).any(axis=1))
        values, rows = density.evaluate(wanted, points[new]), np.cumsum(new) - 1
    means = values.pop("mean", None)
    finite = [np.isfinite(v).reshape(len(v), -1).all(axis=1) for v in values.values()]
    sound = np.all(finite, axis=0)[rows]
    # Small batches stay in the processor's cache, and can be drawn on several cores.
    batches = np.array_split(rows[sound], 1 + sound.sum() // _BATCH)
    rngs = rng.spawn(len(batches))

    def draw(k: int) -> Any:
        return node.op.rng_fn(rngs[k], *(value[batches[k]] for value in values.values()), None)

    drawn = np.concatenate(at_each(draw, range(len(batches))))
    return drawn, None if means is None else means[rows], sound


def _by_pymc(
    density: Density, name: str, mean: Any, points: Vector, rng: np.random.Generator
) -> tuple[Vector, Vector | None, Any]:
    """Do as `_in_batches` does for a distribution of any kind, one draw at a time."""
    model = density.model
    others = [each for each in model.basic_RVs if each is not model[name]]
    behind = set(ancestors([model[name]], blockers=others))
    places = {each: each.type() for each in others if each in behind}
    wanted = {str(k): each for k, each in enumerate(places)}
    wanted |= {} if mean is None else {"mean": mean}
    with np.errstate(all="ignore"):
        values = density.evaluate(wanted, points) if wanted else {}
    means, drawn, sound = values.pop("mean", None), [], np.zeros(len(points), dtype=bool)
    variable = graph_replace(model[name], places) if places else model[name]
    seed, variable = int(rng.integers(2**63)), _with_whole_trials(variable)
    with without_c():
        draw = pm.compile([*places.values()], variable, random_seed=seed, mode=INTERPRETED)
    for row in range(len(points)):
        with suppress(ValueError), np.errstate(all="ignore"):  # its parameters are out of bounds
            drawn.append(draw(*(value[row] for value in values.values())))
            sound[row] = True
    return np.array(drawn), means, sound


def _with_whole_trials(variable: Any) -> Any:
    """Cast the trials of any binomial to integers, for NumPy. ``pm.Data`` makes them floats."""
    for node in reversed([*toposort([variable])]):
        if isinstance(node.op, BinomialRV | MultinomialRV) and "float" in node.inputs[2].dtype:
            generator, size, trials, chance = node.inputs
            whole = node.op.make_node(generator, size, trials.astype("int64"), chance).outputs[1]
            old = node.outputs[1]
            variable = whole if old is variable else graph_replace(variable, {old: whole})
    return variable


def _without_mistakes(whole: Replicates, density: Density, points: Vector) -> Replicates:
    """Leave out the outliers of the data, and put those of each replicate at their mean.

    Outliers follow no curve, so they would hide how well the rest do.
    """
    layout = whole.layout
    if layout.typical is None or layout.weights is None:
        return whole
    centre = np.median(points, axis=0)[None]
    found = density.evaluate(dict(zip("mv", layout.typical, strict=True)), centre)
    mean, variance = (each.ravel()[layout.labels.index] for each in found.values())
    near = (np.vstack([whole.observed, whole.drawn]) - mean) ** 2 < _OUTLIER_SDS**2 * variance
    kept, drawn = near[0], np.where(near[1:], whole.drawn, mean)[:, near[0]]
    layout = replace(layout, labels=layout.labels[kept], weights=layout.weights[kept])
    return Replicates(layout, whole.observed[kept], drawn.mean(axis=0), drawn, int((~kept).sum()))

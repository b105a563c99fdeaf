"""A model made ready for more computation, with the draws of an earlier fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tagbayes.errors import FitError
from tagbayes.inference.density import Density
from tagbayes.inference.mle import search
from tagbayes.inference.mode import Vector
from tagbayes.inference.problem import Problem
from tagbayes.results.results import Results


@dataclass(frozen=True, eq=False)
class Reopened:
    """A fit's PyMC model and density, and its points (chain, draw, parameter).

    A fit by maximum likelihood or the delta method has the one point.
    """

    problem: Problem
    density: Density
    points: Vector

    @classmethod
    def of(cls, fit: Results) -> "Reopened":
        """Rebuild a fit's model, without compiling it."""
        by_mle = fit.method == "mle"
        problem = fit.model.problem("mle" if by_mle else "nuts")
        density = Density(problem.model, compiled=False)
        if not fit.scored_by_draw:
            point = search(density).point if by_mle else fit.idata["fitted"]["point"].to_numpy()
            return cls(problem, density, point[None, None])
        points = density.unconstrain(fit.idata["posterior"].to_dataset())
        if not np.allclose(density.scores(points[0, 0])[1], pointwise(fit)[0, 0], atol=1e-5):
            raise FitError(
                "This fit's model no longer gives its saved log-likelihood. Fit it again with "
                "this version of tagbayes."
            )
        return cls(problem, density, points)

    def sample(self, count: int) -> Vector:
        """Return `count` of the points (draw, parameter), evenly spaced and repeated if need be."""
        flat = np.concatenate(self.points)
        return flat[np.arange(count) * len(flat) // count]

    def replicate(
        self, name: str, mean: Any, points: Vector, rng: np.random.Generator
    ) -> tuple[Vector, Vector | None]:
        """Draw an observed variable afresh at each point, and evaluate any `mean` there.

        Points at which its distribution is not finite, as wild priors give, are left out.
        """
        node = self.problem.model[name].owner
        wanted = {str(k): parameter for k, parameter in enumerate(node.op.dist_params(node))}
        wanted |= {} if mean is None else {"mean": mean}
        with np.errstate(all="ignore"):
            distinct = points[:1] if (points == points[0]).all() else points
            found = self.density.evaluate(wanted, distinct)
            values = {k: np.broadcast_to(v, (len(points), *v.shape[1:])) for k, v in found.items()}
            means = values.pop("mean", None)
            finite = [np.isfinite(v).reshape(len(points), -1).all(axis=1) for v in values.values()]
            sound = np.all(finite, axis=0)
            drawn = node.op.rng_fn(rng, *(value[sound] for value in values.values()), None)
        return drawn, None if means is None else means[sound]


def pointwise(fit: Results) -> Vector:
    """Return a fit's log-likelihood (chain, draw, unit), over every observed variable."""
    group = fit.idata["log_likelihood"]
    return np.concatenate([array.to_numpy() for array in group.data_vars.values()], axis=-1)


def unit_names(fit: Results) -> list[str]:
    """Name the units of `pointwise`: release events, or the rows of a table."""
    names = []
    for name, array in fit.idata["log_likelihood"].data_vars.items():
        labels = array[array.dims[-1]].to_numpy()
        names += [str(k) if isinstance(k, str) else f"{name} {k + 1}" for k in labels]
    return names

"""From unconstrained draws (chain, draw, parameter) to labelled ArviZ groups."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from tagbayes.inference.density import Density
from tagbayes.inference.mode import Vector
from tagbayes.inference.problem import Problem


def posterior_group(problem: Problem, density: Density, points: Vector) -> xr.Dataset:
    """Return the reported quantities and the free variables at each draw."""
    model, (chains, draws, size) = problem.model, points.shape
    names = [*problem.reported, *problem.kept, *(variable.name for variable in model.free_RVs)]
    values = density.evaluate({name: model[name] for name in names}, points.reshape(-1, size))
    return _group(problem, {n: v.reshape(chains, draws, *v.shape[1:]) for n, v in values.items()})


def log_likelihood_group(problem: Problem, density: Density, scores: Vector) -> xr.Dataset:
    """Label the log-likelihoods (chain, draw, unit) of `Density.scores`."""
    parts = np.split(scores, np.cumsum(list(density.units.values()))[:-1], axis=-1)
    return _group(problem, dict(zip(density.units, parts, strict=True)))


def _group(problem: Problem, values: Mapping[str, Vector]) -> xr.Dataset:
    chains, draws = next(iter(values.values())).shape[:2]
    return problem.labelled(values, {"chain": np.arange(chains), "draw": np.arange(draws)})

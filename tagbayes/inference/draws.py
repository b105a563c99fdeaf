"""From unconstrained draws (chain, draw, parameter) to labelled ArviZ groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tagbayes.inference.density import Density
from tagbayes.inference.mode import Vector
from tagbayes.inference.problem import Problem


def posterior_group(problem: Problem, density: Density, points: Vector) -> xr.Dataset:
    """Return the reported quantities and the free variables at each draw."""
    model = problem.model
    names = [*problem.reported, *(variable.name for variable in model.free_RVs)]
    return _group(problem, density, points, {name: model[name] for name in names})


def log_likelihood_group(problem: Problem, density: Density, points: Vector) -> xr.Dataset:
    """Return the pointwise log-likelihood at each draw."""
    return _group(problem, density, points, density.log_likelihoods())


def _group(
    problem: Problem, density: Density, points: Vector, variables: Mapping[str, Any]
) -> xr.Dataset:
    chains, draws, size = points.shape
    values = density.evaluate(variables, points.reshape(-1, size))
    shaped = {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in values.items()}
    return problem.labelled(shaped, {"chain": np.arange(chains), "draw": np.arange(draws)})

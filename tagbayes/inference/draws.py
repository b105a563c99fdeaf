"""From unconstrained draws to labelled ArviZ groups."""

import numpy as np
import xarray as xr

from tagbayes.inference.density import Density
from tagbayes.inference.mode import Vector
from tagbayes.inference.problem import Problem


def posterior_groups(
    problem: Problem, density: Density, points: Vector, likelihood: bool = True
) -> dict[str, xr.Dataset]:
    """Return ``posterior`` and ``log_likelihood`` for draws (chain, draw, parameter)."""
    model = problem.model
    names = dict.fromkeys([*problem.reported, *(variable.name for variable in model.free_RVs)])
    wanted = {"posterior": {name: model[name] for name in names}}
    if likelihood:
        wanted["log_likelihood"] = density.log_likelihoods()
    chains, draws, size = points.shape
    leading = {"chain": np.arange(chains), "draw": np.arange(draws)}
    groups = {}
    for group, variables in wanted.items():
        values = density.evaluate(variables, points.reshape(-1, size))
        shaped = {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in values.items()}
        groups[group] = problem.labelled(shaped, leading)
    return groups

"""Simulating returns from a cohort analysis's releases, forward in time."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.priors.variables import Variables
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing
from tagbayes.models.cohort.graph import CohortGraph
from tagbayes.models.cohort.study import CohortStudy
from tagbayes.models.simulated_returns import draw_returns
from tagbayes.models.truth import draw_truth


def simulate_cohorts(study: CohortStudy, rates: dict[str, Any], seed: Any) -> TagData:
    """Simulate returns, with any `rates` M and F given; see `TagCohort.simulate`."""
    rng, c = np.random.default_rng(seed), study.cohorts
    if "F" not in rates and not c.returns.any():
        raise InputError(f"{study.tags.source} has no returns to take F from. Give a true F.")
    given = _on_grid(study, "M", rates["M"], study.dims) if "M" in rates else None
    graph = CohortGraph(study, Variables(study.assignments), given=given)
    wanted = [graph.hazard(c.spans.shape[1]), graph.reporting, graph.kept]
    wanted.append(pt.as_tensor(graph.M.ages.shares()))
    (hazard, reporting, kept, shares), truth = draw_truth(
        graph.model, graph.variables, wanted, graph.model.coords, rng
    )
    truth = truth.drop_vars(
        ["release_sd", "cohort_overdispersion", "M_estimate_sd", "terminal_F"], errors="ignore"
    )
    if "F" in rates:
        truth["F"] = graph.F_dims, _on_grid(study, "F", rates["F"], graph.F_dims)
        truth = truth.assign_coords({d: list(study.levels.labels[d]) for d in graph.F_dims})

    F = truth["F"].to_numpy().reshape(len(c.binned.fleets), -1)
    fishing = (shares @ F.T * c.spans[:, :, None])[c.of_group]
    Z = np.maximum(hazard[c.of_group] + fishing.sum(axis=2), 1e-12)
    dying = kept[c.of_group, None] * np.exp(Z - Z.cumsum(axis=1)) * -np.expm1(-Z * c.followed)
    chances = fishing * (dying / Z)[:, :, None] * reporting[c.of_group, None]
    return draw_returns(study.tags, c.binned, study.clock, chances.reshape(len(Z), -1), rng, truth)


def _on_grid(study: CohortStudy, name: str, value: Any, dims: tuple[str, ...]) -> Any:
    shape = [len(study.levels.labels[d]) for d in dims]
    if isinstance(value, np.ndarray) and list(value.shape) == shape:
        value = xr.DataArray(value, {d: list(study.levels.labels[d]) for d in dims}, dims)
    given = PriorSet({name: value}).assign(name, study.levels)
    if not given.fixed:
        raise InputError(f"{name} needs plain numbers here. Put a distribution in the priors.")
    if extra := set(given.dims) - set(dims):
        raise InputError(f"{name} is given by {listing(extra)}, which it does not differ by here.")
    values = xr.DataArray(np.ones(shape), dims=dims) * xr.DataArray(given.medians, dims=given.dims)
    return values.to_numpy() / (1 if "fleet" in given.dims else values.sizes.get("fleet", 1))

"""Simulating returns from the attrition or Brownie model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.priors.variables import Variables
from tagbayes.components.random_returns import FADE, GRADUAL_NOISE, NOISE, draw_rates
from tagbayes.components.rates.formula import TIME_SPAN
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing, located
from tagbayes.models.simulated_returns import draw_returns
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.graph import Graph
from tagbayes.models.tags.study import Study
from tagbayes.models.truth import draw_truth


def simulate_returns(
    original: Study, graph_class: type[Graph], parameters: dict[str, Any], seed: Any
) -> TagData:
    """Simulate returns from a study's releases; see `Attrition.simulate`."""
    rng = np.random.default_rng(seed)
    rates = {name: parameters.pop(name) for name in original.rates if name in parameters}
    with located("simulate"):
        changes = {"mixing": 0, "mixing_fade": bool({*FADE, *GRADUAL_NOISE} & {*parameters})}
        settings = original.settings.model_copy(update=changes)
        priors = PriorSet(original.priors.spec | parameters)
        study = type(original)(_design(original), settings, priors, original.table_given)
        if unused := set(parameters) - set(study.assignments):
            raise InputError(f"this model has no use for {listing(sorted(unused))}. Remove it.")
        given = {name: _on_grid(study, name, value) for name, value in rates.items()}

    cells = Cells(study, by_group=True)
    graph = graph_class(cells, Variables(study.assignments), given=given)
    wanted = [graph.expected, *[graph.tilt] * (graph.tilt is not None)]
    labels = study.levels.labels
    (expected, *tilt), truth = draw_truth(graph.model, graph.variables, wanted, labels, rng)

    groups = cells.groups
    expected = expected.reshape(*cells.fish.shape, -1)[groups["event"], groups["cohort"]]
    sampling = original.binned.sampling
    if sampling:  # the catch is searched as thinly as it was
        expected = expected / sampling.divisor
    if "overdispersion" in truth:
        expected = expected * _luck(groups, expected, len(study.outlets), truth, tilt, rng)
    chances = expected / groups[["count"]].to_numpy()
    tags = draw_returns(study.tags, study.binned, study.clock, chances, rng, truth)
    if sampling:
        tags = replace(tags, returns=tags.returns.assign(expansion=sampling.divisor))
    return tags


def _design(study: Study) -> TagData:
    """Return the releases, with an empty return for each fleet so that the fleets stay known."""
    tags = study.tags
    known = tags.returns[tags.returns["fleet"].isin(study.binned.fleets)]
    known = known[study.binned.group_of[known["release"]] >= 0].drop_duplicates("fleet")
    released = tags.releases.iloc[known["release"]]
    days = {column: released[column].to_numpy() for column in ("first_day", "last_day")}
    known = known.drop(columns="fate", errors="ignore")
    return replace(tags, returns=known.assign(count=0.0, **days))


def _on_grid(study: Study, name: str, value: Any) -> NDArray[np.float64]:
    dims = study.dims[name]
    grid = xr.DataArray(
        np.ones(study.space.shape(dims)), {d: list(study.levels.labels[d]) for d in dims}, dims
    )
    if isinstance(value, np.ndarray) and value.shape == grid.shape:
        value = grid.copy(data=value)
    if not isinstance(value, xr.DataArray):
        fixed = PriorSet({name: value}).assign(name, study.levels)
        if not fixed.fixed:
            raise InputError(f"{name} needs plain numbers here. Put a distribution in the priors.")
        value = xr.DataArray(fixed.medians, dims=fixed.dims)
    if TIME_SPAN in value.dims and TIME_SPAN in dims:  # another cut may have divided its spans
        starts = [label.partition(" to ")[0] for label in value[TIME_SPAN].to_numpy()]
        holding = np.searchsorted(starts, grid[TIME_SPAN].to_numpy(), side="right") - 1
        value = value.isel({TIME_SPAN: holding}).assign_coords({TIME_SPAN: grid[TIME_SPAN]})
    if extra := [d for d in value.dims if d not in dims]:
        raise InputError(
            f"{name} is given by {listing(extra)}, which its formula does not use. Add that to "
            "the formula."
        )
    if "fleet" in dims and "fleet" not in value.dims and name != "reporting":
        value = value / grid.sizes["fleet"]
    values = (grid * value.reindex_like(grid)).to_numpy()
    bad = ~(values.ravel() >= 0) & study.rates[name].grid.needed
    if bad.any():
        where = study.rates[name].grid.describe(int(np.argmax(bad)))
        raise InputError(f"{name} is missing or negative at {where}. Give a rate per year.")
    if name == "reporting" and (values > 1).any():
        raise InputError("reporting is above 1. Give a proportion.")
    return np.asarray(np.nan_to_num(values))


def _luck(
    groups: pd.DataFrame, expected: Any, outlets: int, truth: xr.Dataset, tilt: Any, rng: Any
) -> Any:
    """Draw the factor by which each group's cells depart from their expectation."""
    where = groups["event"].to_numpy(), groups["pool"].to_numpy()
    pooled = np.zeros((where[0].max() + 1, where[1].max() + 1, expected.shape[1]))
    np.add.at(pooled, where, expected)
    noise = [float(truth.get(name, 0)) for name in NOISE]
    noise += [float(truth[GRADUAL_NOISE[0]]), *tilt] if tilt else []
    rates = draw_rates(pooled.reshape(*pooled.shape[:2], -1, outlets), noise, rng)
    return (rates.reshape(pooled.shape) / np.maximum(pooled, 1e-300))[where]

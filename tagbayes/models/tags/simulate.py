"""Simulating returns from the tag model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.priors.variables import Variables
from tagbayes.components.random_returns import FADE, GRADUAL_NOISE, NOISE, draw_rates
from tagbayes.components.rates.curve import CURVE_DIMENSIONS
from tagbayes.components.rates.formula import TIME_SPAN, in_steps, without_drift
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, MissingPriorError, listing, located
from tagbayes.models.simulated_returns import draw_returns
from tagbayes.models.tags.equations.graph import build_graph
from tagbayes.models.tags.layout.cells import count_cells
from tagbayes.models.tags.layout.plan import Plan, make_plan
from tagbayes.models.truth import draw_truth, refuse_unused


def simulate_returns(original: Plan, parameters: dict[str, Any], seed: Any) -> TagData:
    """Simulate returns from a model's releases; see `Attrition.simulate`."""
    rng = np.random.default_rng(seed)
    rates = {name: value for name, value in parameters.items() if name in original.rates}
    others = {name: value for name, value in parameters.items() if name not in rates}
    with located("simulate"):
        settings = original.settings.changed(
            mixing=0,
            mixing_fade=bool({*FADE, *GRADUAL_NOISE} & {*others}),
            priors=original.formulas.priors.spec | others,
            recapture_growth=False,
            **_formulas(original, parameters),
        )
        plan = make_plan(_design(original), settings, plain=True)
        if plan.priors.missing:
            raise MissingPriorError(plan.priors.missing)
        refuse_unused(others, plan.priors.assignments)
        given = {
            name: _on_grid(plan, name, _regridded(v, original, plan)) for name, v in rates.items()
        }

    layout, variables = plan.layout, Variables(plan.priors.assignments)
    cells = count_cells(plan, by_group=True)
    graph = build_graph(plan, cells, variables, given)
    wanted = [each for each in (graph.expected, graph.excess_factors) if each is not None]
    labels = layout.levels.labels
    (expected, *factors), truth = draw_truth(variables.model, variables, wanted, labels, rng)

    groups = cells.groups
    expected = expected.reshape(cells.by_type.shape)[groups["event"], groups["cohort"]]
    sampling = original.layout.binned.sampling
    if sampling:  # the catch is searched as thinly as it was
        expected = expected / sampling.divisor
    if "overdispersion" in truth:
        expected = expected * _luck(layout.groups, expected, truth, factors, rng)
    chances = expected.reshape(len(groups), -1) / groups[["count"]].to_numpy()
    tags = draw_returns(plan.tags, layout.binned, layout.clock, chances, rng, truth)
    if sampling:
        tags = replace(tags, returns=tags.returns.assign(expansion=sampling.divisor))
    return tags


def _formulas(plan: Plan, parameters: dict[str, Any]) -> dict[str, str]:
    """Return the formulas of the rates that are given, as simple as their values are."""
    texts = {}
    for name in ("M", *plan.layout.recovery.rates):
        text, value = plan.rates[name].formula.text, parameters.get(name)
        if value is not None and not set(getattr(value, "dims", ())) & {*CURVE_DIMENSIONS.values()}:
            text = in_steps(text)
        texts[name] = (
            text if "F" not in parameters or "F_drift_sd" in parameters else without_drift(text)
        )
    return texts


def _regridded(value: Any, before: Plan, plan: Plan) -> Any:
    """Return a curve on the grid of a plan, which may have gained the edges of the classes."""
    old, new = before.formulas.curves, plan.formulas.curves
    if not (old and new and old.dimension in getattr(value, "dims", ())):
        return value
    value = value.reindex({old.dimension: old.steps.labels})
    holding = old.steps.holding(new.steps.midpoints)
    return value.isel({old.dimension: holding}).assign_coords({old.dimension: new.steps.labels})


def _design(plan: Plan) -> TagData:
    """Return the releases, with an empty return for each fleet so that the fleets stay known."""
    tags = plan.tags
    known = tags.returns[tags.returns["fleet"].isin(plan.layout.binned.fleets)]
    known = known[plan.layout.binned.group_of[known["release"]] >= 0].drop_duplicates("fleet")
    released = tags.releases.iloc[known["release"]]
    days = {column: released[column].to_numpy() for column in ("first_day", "last_day")}
    known = known.drop(columns="fate", errors="ignore")
    return replace(tags, returns=known.assign(count=0.0, **days))


def _on_grid(plan: Plan, name: str, value: Any) -> NDArray[np.float64]:
    dims = plan.dims[name]
    grid = xr.DataArray(
        np.ones(plan.layout.space.shape(dims)),
        {d: list(plan.layout.levels.labels[d]) for d in dims},
        dims,
    )
    if isinstance(value, np.ndarray) and value.shape == grid.shape:
        value = grid.copy(data=value)
    if not isinstance(value, xr.DataArray):
        fixed = PriorSet({name: value}).assign(name, plan.layout.levels)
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
    bad = ~(values.ravel() >= 0) & plan.rates[name].grid.needed
    if bad.any():
        where = plan.rates[name].grid.describe(int(np.argmax(bad)))
        raise InputError(f"{name} is missing or negative at {where}. Give a rate per year.")
    if name == "reporting" and (values > 1).any():
        raise InputError("reporting is above 1. Give a proportion.")
    return np.asarray(np.nan_to_num(values))


def _luck(groups: pd.DataFrame, expected: Any, truth: xr.Dataset, factors: Any, rng: Any) -> Any:
    """Draw the factor by which each (group, period, recovery type) departs from its expectation."""
    where = groups["event"].to_numpy(), groups["cohort"].to_numpy()
    by_cohort = np.zeros((where[0].max() + 1, where[1].max() + 1, *expected.shape[1:]))
    np.add.at(by_cohort, where, expected)
    noise = [float(truth.get(name, 0)) for name in NOISE]
    if factors:
        noise += [float(truth[GRADUAL_NOISE[0]]), *factors]
    return (draw_rates(by_cohort, noise, rng) / np.maximum(by_cohort, 1e-300))[where]

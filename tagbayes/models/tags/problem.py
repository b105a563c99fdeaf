"""A model of tag returns, posed for inference."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tagbayes.components.likelihoods import noise_of, score_returns
from tagbayes.components.priors.variables import Variables
from tagbayes.inference.problem import Problem
from tagbayes.models.tags.equations.graph import Graph, build_graph
from tagbayes.models.tags.layout.cells import Cells, count_cells
from tagbayes.models.tags.layout.drift import plan_drift
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.review.labels import label_cells
from tagbayes.models.tags.review.mixing import Evaluate, warn_of_capped_F, warn_of_hidden_selection
from tagbayes.models.tags.review.reporting import warn_of_uneven_reporting
from tagbayes.models.tags.review.summary import describe_plan


def pose_problem(plan: Plan, variables: Variables) -> Problem:
    """Build the PyMC model, and return it with what is needed to label and review its fit."""
    cells = count_cells(plan)
    graph = build_graph(plan, cells, variables)
    with variables.model:
        noise = noise_of(variables, graph.excess_factors)

    def review(evaluate: Evaluate) -> list[str]:
        return [
            *warn_of_capped_F(plan, cells, graph, evaluate),
            *warn_of_hidden_selection(plan, graph, evaluate),
            *warn_of_uneven_reporting(plan, variables.model, evaluate),
        ]

    return Problem(
        variables.model,
        variables.reported,
        _constants(plan, cells, graph, variables),
        describe_plan(plan, cells, variables.assignments, variables.flat),
        review=review,
        sources=variables.sources,
        cells=partial(label_cells, plan, cells, graph.expected, variables.flat),
        later=partial(_score_later, cells, graph.expected, noise),
        checked=True,
        kept=variables.kept,
    )


def _score_later(cells: Cells, expected: Any, noise: list[Any], first: int) -> Any:
    """Score the periods from `first`, for the fish that were not returned before it."""
    skipped, recovery = first - cells.unscored, cells.layout.recovery
    fish = cells.fish - recovery.removed(cells.counts[:, :, :skipped]).sum(axis=2)
    earlier = expected.reshape(cells.counts.shape)[:, :, :skipped] * recovery.final_as_recorded
    unseen = np.maximum(cells.fish, 1e-9) - earlier.sum(axis=(2, 3, 4, 5))
    counts, later = (
        each[:, :, skipped:] for each in (cells.by_type, expected.reshape(cells.by_type.shape))
    )
    later *= (np.maximum(fish, 0) / unseen)[:, :, None, None]
    noise = [*noise[:4], *(factors[..., skipped:] for factors in noise[4:])]
    return score_returns(counts, later, noise, counts.shape, fish)


def _constants(plan: Plan, cells: Cells, graph: Graph, variables: Variables) -> xr.Dataset:
    model, events, recovery = variables.model, plan.layout.binned.events, plan.layout.recovery
    cohort, period, region, fleet, fate = np.indices(cells.counts.shape[1:]).reshape(5, -1)
    constants = xr.Dataset(
        {
            "event_programme": ("event", events["programme"].to_numpy(dtype=str)),
            "event_usable": ("event", events["usable"].to_numpy()),
            "cell_cohort": ("cell", cohort),
            "cell_period": ("cell", period + cells.unscored),
            "cell_fleet": ("cell", fleet),
            "cell_observed": (("event", "cell"), cells.observed[:, cohort, period].astype(np.int8)),
        },
        coords={dimension: list(labels) for dimension, labels in model.coords.items()},
    )
    if fate.any():
        constants["cell_fate"] = "cell", np.array(recovery.recorded)[fate]
    if recovery.regions:
        constants["cell_region"] = "cell", np.array(recovery.regions)[region]
    if (classes := plan.formulas.classes) and classes.dimension in model.coords:
        constants[f"{classes.dimension}_from"] = (classes.dimension, classes.lower)
        constants[f"{classes.dimension}_to"] = (classes.dimension, classes.upper)
    if curves := plan.formulas.curves:
        constants[f"{curves.dimension}_from"] = (curves.dimension, curves.steps.lower)
        constants[f"{curves.dimension}_to"] = (curves.dimension, curves.steps.upper)
    if "F_drift" in variables.kept:
        followed = plan_drift(plan.layout).followed.astype(np.int8)
        constants["F_drift_applies"] = ("programme", "drift_year"), followed

    derived = {"M": ["M_shared", "M_ratio"], "F": ["catchability", "standing_stock", "selectivity"]}
    derived["movement_rate"] = ["share_after_year", "residence_time"]
    for rate, design in plan.rates.items():
        own = [f"{rate}_{kind}" for kind in ("total", "by_reward", "curve")]
        for name in [rate, *own, *derived.get(rate, ())]:
            if name in (*variables.reported, *variables.kept) and not design.grid.needed.all():
                dims = tuple(d for d in model.named_vars_to_dims[name] if d in design.grid.codes)
                constants[f"{name}_applies"] = dims, design.grid.applies(dims).astype(np.int8)
    for name, (dims, met) in graph.annual.items():
        if not met.all():
            constants[f"{name}_applies"] = dims, met.astype(np.int8)
    return constants

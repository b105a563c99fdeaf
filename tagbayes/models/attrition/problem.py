"""The attrition model, posed for inference."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from tagbayes.components.priors.prior_set import Assignment
from tagbayes.inference.problem import Problem
from tagbayes.models.attrition.cells import Cells
from tagbayes.models.attrition.facts import describe_study
from tagbayes.models.attrition.graph import Graph
from tagbayes.models.attrition.review import review_fit


def pose_problem(cells: Cells, priors: Mapping[str, Assignment], flat: bool) -> Problem:
    """Build the PyMC model, with what is needed to label and review its fit."""
    graph = Graph(cells, priors, flat)
    review = partial(review_fit, cells, graph)
    constants, facts = _constants(cells, graph), describe_study(cells, priors, flat)
    return Problem(graph.model, graph.variables.reported, constants, facts, review)


def _constants(cells: Cells, graph: Graph) -> xr.Dataset:
    study, model = cells.study, graph.model
    events = study.binned.events
    cohort, period, fleet = np.indices(cells.counts.shape[1:]).reshape(3, -1)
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
    if (classes := study.classes) and classes.dimension in model.coords:
        constants[f"{classes.dimension}_from"] = (classes.dimension, classes.lower)
        constants[f"{classes.dimension}_to"] = (classes.dimension, classes.upper)

    derived = {"M": ["M_shared", "M_ratio"], "F": ["F_total", "catchability", "standing_stock"]}
    for rate, design in study.rates.items():
        grid = design.grid
        needed = xr.DataArray(grid.needed.reshape(grid.shape), dims=grid.dims)
        for name in [rate, *derived[rate]]:
            if name in graph.variables.reported and not needed.all():
                others = [d for d in grid.dims if d not in model.named_vars_to_dims[name]]
                constants[f"{name}_applies"] = needed.any(others).astype(np.int8)
    if (scale := study.rates["M"].programme_scale) is not None:
        constants["M_ratio_prior_scale"] = scale
    return constants

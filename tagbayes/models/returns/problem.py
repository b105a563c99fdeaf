"""A model of tag returns, posed for inference."""

from functools import partial

import numpy as np
import xarray as xr

from tagbayes.inference.problem import Problem
from tagbayes.models.returns.cells import Cells
from tagbayes.models.returns.facts import describe_study
from tagbayes.models.returns.graph import Graph
from tagbayes.models.returns.review import review_fit


def pose_problem(cells: Cells, graph: Graph) -> Problem:
    """Return the PyMC model, with what is needed to label and review its fit."""
    priors, flat = graph.variables.assignments, graph.variables.flat
    review = partial(review_fit, cells, graph)
    constants, facts = _constants(cells, graph), describe_study(cells, priors, flat)
    return Problem(
        graph.model, graph.variables.reported, constants, facts, review, graph.variables.sources
    )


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
    derived["F"].append("selectivity")
    for rate, design in study.rates.items():
        for name in [rate, *derived[rate]]:
            if name in graph.variables.reported and not design.grid.needed.all():
                dims = tuple(model.named_vars_to_dims[name])
                constants[f"{name}_applies"] = dims, design.grid.applies(dims).astype(np.int8)
    if (scale := study.rates["M"].programme_scale) is not None:
        constants["M_ratio_prior_scale"] = scale
    return constants

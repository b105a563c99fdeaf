"""A model of tag returns, posed for inference."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.components.growth.classes import Classes
from tagbayes.components.likelihoods import noise_of, score_returns
from tagbayes.inference.problem import Layout, Problem
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.graph import Graph
from tagbayes.models.tags.patterns import causes_of, trends_of
from tagbayes.models.tags.review import review_fit
from tagbayes.models.tags.summary import describe_study


def pose_problem(cells: Cells, graph: Graph) -> Problem:
    """Return the PyMC model, with what is needed to label and review its fit."""
    variables = graph.variables
    with graph.model:
        noise = noise_of(variables, graph.tilt)
    return Problem(
        graph.model,
        variables.reported,
        _constants(cells, graph),
        describe_study(cells, variables.assignments, variables.flat),
        review=partial(review_fit, cells, graph),
        sources=variables.sources,
        cells=partial(_layout, cells, graph),
        later=partial(_score_later, cells, graph.expected, noise),
        checked=True,
    )


def _layout(cells: Cells, graph: Graph) -> dict[str, Layout]:
    study, groups, step = cells.study, cells.groups, cells.study.clock.step
    watched, fates = cells.possible, study.outlets.recorded
    event, cohort, period, outlet = np.nonzero(watched)
    codes = study.outlets.codes_of(outlet, len(fates))
    period, events = period + cells.unscored, study.binned.events
    size, kind = np.zeros((2, *cells.fish.shape), dtype=np.int64)
    size[groups["event"], groups["cohort"]] = groups["release_class"]
    kind[groups["event"], groups["cohort"]] = groups["kind"]

    def named(codes: Any, names: Any) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, list(names)).remove_unused_categories()

    calendar, when = np.unique(events["start"].to_numpy()[event] + period, return_inverse=True)
    labels = {
        f"{step.name}s at liberty": named(period, map(str, range(period.max() + 1))),
        "calendar period": named(when, map(step.label, calendar)),
        "programme": pd.Categorical(
            events["programme"].to_numpy()[event], study.levels.labels["programme"]
        ),
        "event": named(event, events["name"]),
    }
    if study.release_classes:
        classes = Classes("size", study.release_classes)
        labels[f"release {'age' if study.aged else 'length'}"] = named(
            size[event, cohort], classes.labels
        )
    if len(study.binned.fleets) > 1:
        labels["fleet"] = named(codes["fleet"], study.binned.fleets)
    if len(fates) > 1:
        labels["fate"] = named(codes["fate"], fates)
    for name in study.release_columns:
        level = study.kinds[name].to_numpy()[kind[event, cohort]]
        labels[name] = named(level, study.levels.labels[name])
    if len(regions := study.regions) > 1:
        origin = study.kinds["region"].to_numpy()[kind[event, cohort]]
        routes = (f"{one} to {other}" for one in regions for other in regions)
        labels["release region"] = named(origin, regions)
        labels["recapture region"] = named(codes["region"], regions)
        labels["release and recapture"] = named(origin * len(regions) + codes["region"], routes)
    table, flat = pd.DataFrame(labels, np.flatnonzero(watched)), graph.variables.flat
    trends, causes = tuple(trends_of(study, flat, table, period)), causes_of(study, flat)
    return {"returns": Layout(table, graph.expected, trends=trends, causes=causes)}


def _score_later(cells: Cells, expected: Any, noise: list[Any], first: int) -> Any:
    """Score the periods from `first`, for the fish that were not returned before it."""
    skipped, expected = first - cells.unscored, expected.reshape(cells.counts.shape)
    final = cells.study.outlets.removed(np.eye(cells.counts.shape[3]))
    counts, fish = (
        cells.counts[:, :, skipped:],
        cells.fish - cells.counts[:, :, :skipped].sum(2) @ final,
    )
    unseen = np.maximum(cells.fish, 1e-9) - (expected[:, :, :skipped] * final).sum(axis=(2, 3))
    expected = expected[:, :, skipped:] * (np.maximum(fish, 0) / unseen)[:, :, None, None]
    noise = [*noise[:4], *(tilt[..., skipped:] for tilt in noise[4:])]
    return score_returns(counts, expected, noise, counts.shape, fish)


def _constants(cells: Cells, graph: Graph) -> xr.Dataset:
    study, model = cells.study, graph.model
    events = study.binned.events
    cohort, period, outlet = np.indices(cells.counts.shape[1:]).reshape(3, -1)
    codes = study.outlets.codes_of(outlet, len(study.outlets.recorded))
    constants = xr.Dataset(
        {
            "event_programme": ("event", events["programme"].to_numpy(dtype=str)),
            "event_usable": ("event", events["usable"].to_numpy()),
            "cell_cohort": ("cell", cohort),
            "cell_period": ("cell", period + cells.unscored),
            "cell_fleet": ("cell", codes["fleet"]),
            "cell_observed": (("event", "cell"), cells.observed[:, cohort, period].astype(np.int8)),
        },
        coords={dimension: list(labels) for dimension, labels in model.coords.items()},
    )
    if codes["fate"].any():
        constants["cell_fate"] = "cell", np.array(study.outlets.recorded)[codes["fate"]]
    if study.regions:
        constants["cell_region"] = "cell", np.array(study.regions)[codes["region"]]
    if (classes := study.classes) and classes.dimension in model.coords:
        constants[f"{classes.dimension}_from"] = (classes.dimension, classes.lower)
        constants[f"{classes.dimension}_to"] = (classes.dimension, classes.upper)

    derived = {"M": ["M_shared", "M_ratio"], "F": ["catchability", "standing_stock", "selectivity"]}
    derived["movement_rate"] = ["share_after_year", "residence_time"]
    for rate, design in study.rates.items():
        for name in [rate, f"{rate}_total", f"{rate}_by_reward", *derived.get(rate, ())]:
            if name in graph.variables.reported and not design.grid.needed.all():
                dims = tuple(d for d in model.named_vars_to_dims[name] if d in design.grid.codes)
                constants[f"{name}_applies"] = dims, design.grid.applies(dims).astype(np.int8)
    for name, (dims, met) in graph.annual.items():
        if not met.all():
            constants[f"{name}_applies"] = dims, met.astype(np.int8)
    return constants

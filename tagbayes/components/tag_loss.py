"""Reporting and tag loss, as variables of a PyMC model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import linalg

from tagbayes.components.priors.by_level import Levels
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.priors.variables import Variables


def reporting_rates(
    variables: Variables, levels: Levels, pooled: list[int]
) -> tuple[Any, tuple[str, ...]]:
    """Return reporting rates and their dimensions.

    Programmes under each of the priors numbered in `pooled` have their own rates. Their
    departures sum to zero on the logit scale, so that the prior describes their mean.
    """
    given = variables.assignments["reporting"]
    if not pooled:
        return variables.quantity("reporting"), given.dims
    dims = tuple(dict.fromkeys(["programme", *given.dims]))
    shape = [len(levels.labels[d]) for d in dims]
    which = np.broadcast_to(given.index, shape).ravel()
    programme = np.indices(shape)[0].ravel()
    blocks: dict[bytes, Any] = {}
    years = (dims.index("year"),) if "year" in dims else ()
    for k in pooled:
        sharing = np.unique(programme[which == k])
        member = (programme[:, None] == sharing) & (which == k)[:, None]
        # A programme keeps its departure from year to year, so that it does not average out.
        cells = (which == k).reshape(shape).any(axis=years).tobytes()
        blocks[cells] = blocks.get(cells, 0) + member @ linalg.helmert(len(sharing)).T
    basis = np.hstack(list(blocks.values()))
    mean = pt.broadcast_to(variables.quantity("reporting", "reporting_mean"), shape).ravel()
    departures = variables.effects(
        "reporting_programme_raw", basis.shape[1], "reporting_programme_sd", centred=0
    )
    odds = mean * pt.exp(basis @ departures)
    return variables.report("reporting", odds / (odds + 1 - mean), dims, "proportion"), dims


def length_weights(given: Assignment, edges: Any, lengths: Any) -> NDArray[np.float64]:
    """Return the weights (fish, level) that give a quantity at these `lengths` (cm).

    Its priors are for the size classes with these `edges`, or for lengths joined by straight lines.
    """
    if "size" in given.dims:
        return np.asarray(np.eye(len(edges) + 1)[np.searchsorted(edges, lengths, side="right")])
    knots = np.array(given.labels[given.dims.index("length")], dtype=float)
    return np.column_stack([np.interp(lengths, knots, each) for each in np.eye(len(knots))])


def retention_terms(initial_shedding: Any, tagging_mortality: Any, tags: NDArray[np.int64]) -> Any:
    """Return the weights (tag group, 2) of exp(-L t) and exp(-2 L t) in the chance of being tagged.

    One tag is kept with probability Q = (1 - initial_shedding) exp(-L t). A double-tagged fish
    stays recognisable with probability 1 - (1 - Q)^2 = 2Q - Q^2.
    """
    kept, alive = 1 - initial_shedding, 1 - tagging_mortality
    return pt.stack([alive * kept * tags, -alive * kept**2 * (tags - 1)], axis=1)

"""Reporting and tag loss, as variables of a PyMC model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import linalg

from tagbayes.components.priors.prior_set import Levels
from tagbayes.components.priors.variables import Variables


def reporting_rates(variables: Variables, levels: Levels) -> tuple[Any, tuple[str, ...]]:
    """Return reporting rates and their dimensions.

    Programmes under one prior each have their own rate where the model has a
    ``reporting_programme_sd``. Their departures sum to zero on the logit scale, so that the
    prior describes their mean.
    """
    given = variables.assignments["reporting"]
    if "reporting_programme_sd" not in variables.assignments:
        return variables.quantity("reporting"), given.dims
    dims = tuple(dict.fromkeys(["programme", *given.dims]))
    shape = [len(levels.labels[d]) for d in dims]
    which = np.broadcast_to(given.index, shape).ravel()
    programme = np.indices(shape)[0].ravel()
    blocks = []
    for k, prior in enumerate(given.priors):
        sharing = np.unique(programme[which == k])
        # Certain reporting, as of high-reward tags, has no logit to depart from.
        if len(sharing) > 1 and prior.distribution.median < 1:
            member = (programme[:, None] == sharing) & (which == k)[:, None]
            blocks.append(member @ linalg.helmert(len(sharing)).T)
    mean = pt.broadcast_to(variables.quantity("reporting", "reporting_mean"), shape).ravel()
    if blocks:
        basis = np.hstack(blocks)
        departures = variables.effects(
            "reporting_programme_raw", basis.shape[1], "reporting_programme_sd", centred=0
        )
        odds = mean * pt.exp(basis @ departures)
        mean = odds / (odds + 1 - mean)
    return variables.report("reporting", mean, dims, "proportion"), dims


def retention_terms(initial_shedding: Any, tagging_mortality: Any, tags: NDArray[np.int64]) -> Any:
    """Return the weights (kind, 2) of exp(-L t) and exp(-2 L t) in the chance of being tagged.

    One tag is kept with probability Q = (1 - initial_shedding) exp(-L t). A double-tagged fish
    stays recognisable with probability 1 - (1 - Q)^2 = 2Q - Q^2.
    """
    kept, alive = 1 - initial_shedding, 1 - tagging_mortality
    return pt.stack([alive * kept * tags, -alive * kept**2 * (tags - 1)], axis=1)

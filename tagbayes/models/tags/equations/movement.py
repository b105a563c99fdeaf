"""Rates of movement as matrices, and what they mean for the fish."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.grid import Grid
from tagbayes.kernels.flow import exponential
from tagbayes.models.tags.layout.regions import Regions
from tagbayes.models.tags.layout.seasons import SEASON


def as_matrices(rates: Any, regions: Regions) -> Any:
    """Lay out rates (..., route) as (..., from, to)."""
    size = len(regions.names)
    empty = pt.zeros((*rates.type.shape[:-1], size, size))
    return empty[..., *np.transpose(regions.routes)].set(rates)


def report_movement(rates: Any, grid: Grid, regions: Regions, variables: Variables) -> None:
    """Report how long fish stay and where they are after a year, given the rates over a grid."""
    # Movement alone, over a year that begins in any season: (..., season, from, to).
    dims = grid.dims
    rest = tuple(d for d in dims if d not in ("route", SEASON))
    cells = np.arange(grid.size).reshape(grid.shape)
    cells = cells.transpose([dims.index(d) for d in (*rest, SEASON, "route") if d in dims])
    Q = as_matrices(rates[cells if SEASON in dims else cells[..., None, :]], regions)
    seasons, leaving = Q.type.shape[-3], Q.sum(axis=-1)
    moved = share = exponential((Q - np.eye(len(regions.names)) * leaving[..., None]) / seasons)[0]
    for later in range(1, seasons):
        share @= moved[..., (np.arange(seasons) + later) % seasons, :, :]
    share, stay = share.mean(axis=-3), 1 / (leaving.mean(axis=-2) + 1e-9)
    variables.report("share_after_year", share, (*rest, "origin", "region"), "proportion")
    variables.report("residence_time", stay, (*rest, "region"), "positive")

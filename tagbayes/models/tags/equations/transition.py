"""Growth transition matrices, in PyTensor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.models.tags.layout.lengths import LengthGrid

#: Growth fades over about this many cm around Linf, in place of stopping at a kink.
FADE = 1.0
#: The CV of one step's increment is kept between these, smoothly.
LEAST_CV, MOST_CV = 0.1, 2.0


def transitions(grid: LengthGrid, growth: Mapping[str, Any]) -> Any:
    """Return the chances (move, from, to) of growing from one of the grid's lengths to another.

    A move is a growth curve and one of the grid's durations. `growth` has an array or variable
    over tag groups for each prior on growth.
    """
    # A step of no time is as good as one of a moment, whose increment has a log.
    years = np.maximum(grid.durations, 1e-12)[:, None]
    form, n = _published if grid.published else _forward, len(grid.lengths)
    return form(grid, *grid.curves(growth), years).reshape((len(grid.examples) * len(years), n, n))


def _published(grid: LengthGrid, curve: GrowthCurve, spread: Any, years: Any) -> Any:
    """Peatman et al. (2022), equation 3: length is normal about the curve."""
    grown = grid.lengths + curve.increment(grid.lengths, years)
    sd = spread * pt.exp(grid.sd_slope * grown) * np.sqrt(years / years[0]) + 1e-6
    limits = np.array([-1e6, *grid.classes.edges, 1e6]) - 0.5
    return pt.diff(_normal((limits - grown[..., None]) / sd[..., None]))


def _forward(grid: LengthGrid, curve: GrowthCurve, spread: Any, years: Any) -> Any:
    """Grow by a lognormal increment, whose variance keeps the sd of length at age on its curve."""
    lengths, slope = grid.lengths, grid.sd_slope
    faded = curve.Linf - FADE * pt.softplus((curve.Linf - lengths) / FADE) - 1e-9
    mean = curve.increment(faded, years) + 1e-30

    def rho(increment: Any) -> Any:  # the share of growth still to come: exp(-K t), if K is steady
        return 1 - increment / (curve.Linf - faded)

    before = spread * np.exp(slope * lengths)
    if grid.sd_given is None:  # the sd that gives a year's increments Linf's spread
        yearly = rho(curve.increment(faded, 1.0) + 1e-30)
        before *= pt.sqrt(pt.maximum(1 - yearly, 1e-30) / (1 + yearly))
    variance = before**2 * (pt.exp(2 * slope * mean) - rho(mean) ** 2)
    sd = pt.sqrt(pt.log1p(variance / (mean**2 + variance / MOST_CV**2) + LEAST_CV**2))[..., None]

    # A length between two nodes is shared between them, which keeps the mean. The shares follow
    # from the increment's expected excess over the distance to each node.
    nodes = np.pad(lengths, 1, mode="edge")
    distance, mean = np.maximum(nodes - lengths[:, None], 1e-300), mean[..., None]
    z = (pt.log(mean) - np.log(distance)) / sd + sd / 2
    excess = mean * _normal(z) - distance * _normal(z - sd)
    gaps = np.pad(np.diff(lengths), 1, constant_values=1)
    return np.eye(len(lengths)) + pt.diff(pt.diff(excess) / gaps)


def _normal(z: Any) -> Any:
    # Further out, the tails underflow, which slows every product with the matrix.
    return pt.erfc(pt.clip(z, -10, 10) / -np.sqrt(2)) / 2

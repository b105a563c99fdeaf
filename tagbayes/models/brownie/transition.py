"""Growth transition matrices, in PyTensor."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.models.brownie.study import BrownieStudy

#: Growth fades over about this many cm around Linf, in place of stopping at a kink.
FADE = 1.0
#: The CV of one step's increment is kept between these, smoothly.
LEAST_CV, MOST_CV = 0.1, 2.0


def transitions(study: BrownieStudy, curve: GrowthCurve, spread: Any) -> Any:
    """Return the chances (move, from, to) of growing from one of the study's lengths to another.

    A move is a grower and one of `study.durations`. The `curve` and the `spread` of length (cm),
    from `BrownieStudy.curves`, are over (grower, 1, 1).
    """
    # A step of no time is as good as one of a moment, whose increment has a log.
    years = np.maximum(study.durations[1], 1e-12)[:, None]
    form, n = _published if study.published else _forward, len(study.lengths)
    return form(study, curve, spread, years).reshape((len(study.growers[0]) * len(years), n, n))


def _published(study: BrownieStudy, curve: GrowthCurve, spread: Any, years: Any) -> Any:
    """Peatman et al. (2022), equation 3: length is normal about the curve."""
    grown = study.lengths + curve.increment(study.lengths, years)
    sd = spread * pt.exp(study.length_sd[1] * grown) * np.sqrt(years / years[0]) + 1e-6
    limits = np.array([-1e6, *(study.settings.size_classes or ()), 1e6]) - 0.5
    return pt.diff(_normal((limits - grown[..., None]) / sd[..., None]))


def _forward(study: BrownieStudy, curve: GrowthCurve, spread: Any, years: Any) -> Any:
    """Grow by a lognormal increment, whose variance keeps the sd of length at age on its curve."""
    lengths, slope = study.lengths, study.length_sd[1]
    faded = curve.Linf - FADE * pt.softplus((curve.Linf - lengths) / FADE) - 1e-9
    mean = curve.increment(faded, years) + 1e-30

    def rho(increment: Any) -> Any:  # the share of growth still to come: exp(-K t), if K is steady
        return 1 - increment / (curve.Linf - faded)

    before = spread * np.exp(slope * lengths)
    if study.settings.length_sd is None:  # the sd that gives a year's increments Linf's spread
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

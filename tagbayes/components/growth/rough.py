"""Rough values of a curve's parameters, from which a proper fit can start."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.distributions import SCALES, Distribution

_MOST_FISH = 2000
# Outliers count for less beyond this share of the spread of the increments.
_TYPICAL = 0.2


def rough_curve(
    curve: type[GrowthCurve],
    priors: Mapping[str, Distribution],
    length: Any,
    years: Any,
    grown: Any,
) -> GrowthCurve:
    """Fit a curve by robust least squares to increments (cm), from lengths (cm) over some years.

    The `priors` only settle what the increments leave open.
    """
    some = slice(None, None, -(-len(length) // _MOST_FISH))
    length, years, grown = length[some], years[some], grown[some]
    medians = {name: priors[name].median for name in curve.parameters}
    free = {name: SCALES[priors[name].range] for name in medians if not priors[name].fixed}
    if not free:
        return curve(**medians)

    def scaled(values: Mapping[str, float]) -> Any:
        return np.array([forth(values[name]) for name, (forth, _) in free.items()])

    def at(x: Any) -> GrowthCurve:
        return curve(**medians | {n: float(free[n][1](v)) for n, v in zip(free, x, strict=True)})

    ends = (scaled({n: priors[n].quantile(p) for n in free}) for p in (0.84, 0.16))
    centre, width, unit = scaled(medians), np.subtract(*ends), _TYPICAL * (np.std(grown) or 1)

    def gaps(x: Any) -> Any:
        misfit = (at(x).increment(length, years) - grown) / unit
        return np.nan_to_num(np.r_[misfit, (x - centre) / width], nan=1e6).clip(-1e6, 1e6)

    largest = {"Linf": 1.1 * np.quantile(length + grown, 0.98)}
    turns = np.quantile(
        length + grown / 2, [0.25, 0.5, 0.75, 0.9] if "stanza_length" in free else [1]
    )
    starts = [medians | largest | {"stanza_length": turn} for turn in turns]
    with np.errstate(all="ignore"):
        found = [optimize.least_squares(gaps, scaled(s), loss="soft_l1") for s in starts]
    return at(min(found, key=lambda each: each.cost).x)

"""What the released fish decide: the grid of the curves, and which fish count as small."""

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.growth.classes import Classes
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.rates.curve import CurveGrid
from tagbayes.data.tags import TagData

_EDGES = 12
# The grid reaches as far as a typical fish grows in this share of the horizon.
_OF_HORIZON = 0.75
_NEARLY_GROWN = 0.95
# Tagging is taken to kill no extra fish of this many times the length of the smallest.
_LARGE_ENOUGH = 1.5


def released_at(tags: TagData, column: str, shares: list[float]) -> NDArray[np.float64]:
    """Return the lengths (cm) or ages (years) below which these shares of the fish were tagged."""
    fish = tags.releases[tags.releases[column].notna() & (tags.releases["count"] > 0)]
    if fish.empty:
        return np.full(len(shares), np.nan)
    found = np.quantile(fish[column], shares, weights=fish["count"], method="inverted_cdf")
    return np.asarray(found, dtype=np.float64)


def small_fish(tags: TagData) -> tuple[float, float] | None:
    """Return the length (cm) of the smallest fish, and that from which none counts as small."""
    smallest, median = released_at(tags, "length", [0.02, 0.5])
    large = min(_LARGE_ENOUGH * smallest, median)
    return (float(smallest), float(large)) if large > smallest else None


def release_edges(tags: TagData, column: str) -> tuple[float, ...]:
    """Return the edges among which the likelihood pools releases. They are closest in small fish.

    Only the release sizes there can tell deaths by tagging from M.
    """
    least, *edges = released_at(tags, column, [0, 0.05, 0.2, 0.5, 0.85])
    return tuple(dict.fromkeys(float(f"{edge:.3g}") for edge in edges if edge > least))


def curve_edges(
    tags: TagData, dimension: str, growth: GrowthCurve | None, years: float
) -> tuple[float, ...]:
    """Return edges that cover what the fish pass through, if they are followed for some `years`.

    Without `growth`, fish are taken to have known ages, or else to double in length.
    """
    aged = dimension == "age" and growth is None and "release_age" in tags.releases
    low, middle, high = released_at(tags, "release_age" if aged else "length", [0.01, 0.5, 0.98])
    if np.isnan(low):  # no fish can be used, which binning will say
        return (1.0, 2.0)
    years *= _OF_HORIZON
    if aged:
        edges = np.geomspace(low + 1, max(high, middle + years) + 1, _EDGES + 1) - 1
    elif growth is None:
        edges = np.geomspace(low, max(high, 2 * middle), _EDGES + 1)
    elif dimension == "age":
        low, middle, high = np.maximum(growth.age_at(np.array([low, middle, high])), 0)
        edges = np.geomspace(low + 0.25, max(high, middle + years) + 0.25, _EDGES + 1) - 0.25
    else:
        grown = min(float(growth.grow(middle, years)), _NEARLY_GROWN * growth.Linf)
        edges = np.geomspace(low, max(high, grown, 1.1 * low), _EDGES + 1)
    return tuple(dict.fromkeys(float(f"{edge:.3g}") for edge in edges[1:]))


def lay_out_curves(
    edges: tuple[float, ...], classes: Classes, stepped: bool, growth: GrowthCurve | None
) -> CurveGrid:
    """Return the grid. If some rate is `stepped` at the classes' edges, it has those too."""
    if stepped:
        own = np.array(classes.edges)
        apart = (edge for edge in edges if np.abs(own / edge - 1).min() > 0.02)
        edges = tuple(sorted([*apart, *classes.edges]))
    steps = Classes(classes.dimension, edges)
    length = middle = steps.midpoints
    if classes.dimension == "age":
        # Where growth is not known, length is taken to rise as it does in most fishes.
        length = np.sqrt(middle + 0.5)
        if growth is not None:  # the second term keeps ages apart once growth has ended
            length = np.maximum(growth.length_at(middle), growth.Linf / 20) * (middle + 1) ** 0.1
    return CurveGrid(steps, classes, np.log(length))

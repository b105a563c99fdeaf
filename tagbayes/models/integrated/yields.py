"""Equilibrium yield, with regions pooled. Rates are per period."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

#: The multiples of recent F at which the yield curve is reported.
MULTIPLIERS = np.round(np.r_[np.arange(0, 3, 0.1), np.arange(3, 6.1, 0.5)], 1)
#: The range of multiples in which the greatest yield is sought.
SEARCHED = (0.02, 50.0)
_GRID = np.log(np.geomspace(*SEARCHED, 400))


def per_recruit(multipliers: Any, F: Any, M: Any, weight: Any, maturity: Any) -> tuple[Any, Any]:
    """Return spawning biomass and yield (multiplier,) for each recruit a period, in tonnes."""
    fishing = multipliers[:, None] * F
    Z = M + fishing
    dying, older = -pt.expm1(-Z), np.arange(F.type.shape[0]) == F.type.shape[0] - 1
    alive = pt.exp(Z - Z.cumsum(axis=1)) / pt.where(older, dying, 1.0)
    return alive @ (maturity * weight), (alive * dying * fishing / Z) @ weight


def equilibrium_yield(multipliers: Any, stock: tuple[Any, ...], a: Any, b: Any) -> tuple[Any, Any]:
    """Return yield a period and spawning biomass, given `per_recruit`'s other arguments.

    Recruits a period are a S / (b + S).
    """
    spawners, yields = per_recruit(multipliers, *stock)
    recruits = pt.maximum(a - b / spawners, 0)
    return recruits * yields, recruits * spawners


def greatest_yield(stock: tuple[Any, ...], a: Any, b: Any) -> tuple[Any, Any, Any]:
    """Return the multiplier of F with the most yield, that yield, and its spawning biomass."""
    grid = equilibrium_yield(np.exp(_GRID), stock, a, b)[0]
    best = (pt.special.softmax(3000 * grid / grid.max(), axis=0) * _GRID).sum()
    # One Newton step takes out the grid's error, so that the answer changes smoothly.
    width = _GRID[1] - _GRID[0]
    around = pt.exp(best + np.array([-1, 0, 1]) * width)
    low, middle, high = equilibrium_yield(around, stock, a, b)[0]
    best += width * pt.clip((high - low) / 2 / pt.maximum(2 * middle - low - high, 1e-300), -3, 3)
    yields, spawners = equilibrium_yield(pt.exp(best)[None], stock, a, b)
    return pt.exp(best), yields[0], spawners[0]

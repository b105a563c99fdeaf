"""Draws from a model's priors, and the rates that the data leave as wide as those."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from tagbayes.errors import listing
from tagbayes.inference.compiler.forms import draw
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.mode import Vector

DRAWS = 500
#: A posterior sd above this share of the prior's means that the data add almost nothing.
UNINFORMED = 0.85


def has_proper_priors(model: Any) -> bool:
    """Tell whether a model's priors can be drawn from, which flat ones cannot."""
    flat = pm.Flat.rv_type, pm.HalfFlat.rv_type
    return not any(isinstance(variable.owner.op, flat) for variable in model.free_RVs)


def prior_points(density: Density, rng: np.random.Generator, draws: int = DRAWS) -> Vector:
    """Return unconstrained draws (1, draw, parameter) from the priors."""
    free = density.model.free_RVs
    values = draw(free, draws, rng)
    return density.unconstrain({v.name: x[None] for v, x in zip(free, values, strict=True)})


def uninformed_rates(name: str, posterior: xr.Dataset, prior: xr.Dataset) -> list[str]:
    """Name the cells of a rate that rest on their prior alone, at every time."""
    if name not in posterior:
        return []
    with np.errstate(all="ignore"):
        after, before = (
            xr.apply_ufunc(np.log, group[name]).std(["chain", "draw"], skipna=False)
            for group in (posterior, prior)
        )
    ratio = (after / before.where(before > 1e-9)).fillna(np.inf)
    ratio = ratio.min([d for d in ("time", "year") if d in ratio.dims])
    wide = np.flatnonzero((ratio > UNINFORMED) & (ratio < np.inf))
    cells = [name_cell(ratio, int(cell)) for cell in wide]
    remedy = "merge classes, or pool with other programmes"
    remedy = "join regions, or give fewer neighbours" if "movement_rate" in name else remedy
    warning = (
        f"The data say almost nothing of {listing(cells, 6)}: the interval there is the prior's. "
        f"Do not quote it as an estimate; {remedy}."
    )
    return [warning] if cells else []

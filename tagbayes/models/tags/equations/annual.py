"""A year's survival, exploitation and total mortality of the fish, as against those of the tags.

As in Jiang et al. (2007), the fish's fishing mortality is F + delta F_released, where delta is the
chance of dying on being let go.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.formula import TIME_SPAN
from tagbayes.components.rates.grid import in_order
from tagbayes.kernels.survival import mean_decay
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.layout.seasons import SEASON

type Applies = tuple[tuple[str, ...], NDArray[np.bool_]]


def report_annual_rates(
    plan: Plan, variables: Variables, rates: Mapping[str, Any]
) -> dict[str, Applies]:
    """Report them, given M and then each rate of capture as a vector, by class.

    Returns
    -------
    dict
        For each name, its dimensions and a mark on the cells whose rates the fish met.
    """
    space, step = plan.layout.space, plan.layout.clock.step
    grids = {name: plan.rates[name].grid for name in rates}
    used = {d for grid in grids.values() for d in grid.reported_dims} - {"fleet"}
    if plan.formulas.seasonal:
        used.discard(SEASON)
    timed = bool(used & {"time", "year"})
    dims = in_order(used - {"time", TIME_SPAN} | {"year"} if timed else used, space.columns)
    *levels, month = np.indices((*space.shape(dims), 12))
    codes = dict(zip(dims, levels, strict=True)) | {"": month}
    if plan.formulas.seasonal:
        codes[SEASON] = month // step.months
    met = np.ones(month.shape, dtype=bool)
    if timed:
        period = (space.years[codes["year"]] * 12 + month) // step.months
        codes["time"] = np.searchsorted(space.periods, period).clip(max=len(space.periods) - 1)
        codes[TIME_SPAN] = (np.searchsorted(space.spans, period, side="right") - 1).clip(min=0)
        met = np.isin(period, space.periods) | ("time" not in used)

    monthly = []
    shares = np.roll(
        np.column_stack([np.ones(12), plan.formulas.open_months]), 1 - step.year_starts, axis=0
    )
    for (name, rate), share in zip(rates.items(), shares.T, strict=True):
        own = grids[name].reported_dims
        fleets = np.arange(len(plan.layout.recovery.fleets) if "fleet" in own else 1)
        cells = space.locate(own, {d: c[..., None] for d, c in codes.items()} | {"fleet": fleets})
        monthly.append(rate[cells].sum(axis=-1) * share / 12)
        met &= grids[name].applies(own).ravel()[cells].any(axis=-1) | (share == 0)

    M, harvest, *released = monthly
    killed = harvest + (variables.quantity("release_mortality") * sum(released) if released else 0)
    Z = M + killed
    taken = (pt.exp(Z - Z.cumsum(axis=-1)) * harvest * mean_decay(Z)).sum(axis=-1)
    positive = {"fishing_mortality": killed.sum(axis=-1)} if released else {}
    positive["total_mortality"] = Z.sum(axis=-1)
    proportions = {"annual_survival": pt.exp(-Z.sum(axis=-1)), "exploitation_rate": taken}
    for name, value in (positive | proportions).items():
        variables.report(name, value, dims, "positive" if name in positive else "proportion")
    return dict.fromkeys(positive | proportions, (dims, met.all(axis=-1)))

"""Growth along exact paths: Hampton (2000) 1 to 3, and Peatman et al. (2022) 1 and 2.

The papers give a fish one size class in each period. Here it changes class at the moment that it
reaches an edge, so each period's catch is a sum over the classes that the fish passes through:

    r_ijr = (1 - alpha) R_i sum_s F_sr T_ijsr

T is the years spent alive and tagged in class s and region r. With one class and region, F T is
Hampton's exp(-Z (j - 1) dt) F / Z (1 - exp(-Z dt)). His 1 - alpha is here reporting x retained.

Where fish move, the tagged fish n are a row over regions. While a fish is in one class,

    dn/dt = n (Q - diag(Z))        so that        n(t) = n(0) exp((Q - diag(Z)) t)

where Q holds the rates of moving from each region to each other, and minus their sums on its
diagonal.

Fish with the same expected fate follow one *path*, and time along it is cut into *intervals*
within which the rates do not change. A *node* is one value of Linf among fish.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.kernels.flow import Tables, flow
from tagbayes.kernels.survival import Course, years_alive
from tagbayes.models.tags.equations.hazards import Hazards, hazards
from tagbayes.models.tags.equations.mixing import Chances, mixing_selectivity
from tagbayes.models.tags.equations.parameters import Parameters, survives_tagging
from tagbayes.models.tags.layout.cells import Cells
from tagbayes.models.tags.layout.conditions import Conditions, along_paths
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.layout.schedule import Schedule, held_for_periods

type Ints = NDArray[np.int64]


class _Lives(NamedTuple):
    """What becomes of a fish on each path, if it escapes F'.

    Attributes
    ----------
    caught : (interval, path, region, fleet, fate)
        Its chance of capture.
    years : (interval, path)
        Its years alive and tagged.
    unfished : Course or None
        What it meets during mixing, but for fishing.
    years_by_class : (interval, class, path) or None
        Its years then.
    scale : (path, 1)
        A factor on `caught` and `years`, which is cheaper to apply to their sums.
    """

    caught: Any
    years: Any
    unfished: Course | None
    years_by_class: Any
    scale: Any = np.ones((1, 1))


def follow_paths(p: Parameters, plan: Plan, cells: Cells) -> Chances:
    """Return one fish's chances of being returned."""
    layout, schedule, growth = plan.layout, plan.layout.schedule, plan.priors.growth
    conditions, row = along_paths(plan)
    table = hazards(p, layout, conditions)

    # Equation 3, solved for the time at which each class edge is reached: (edge, node, path).
    crossing = growth.time_to_edges(schedule, p.growth)
    crossing = held_for_periods(crossing, schedule.period_ends, plan.settings.size_at)
    survives = survives_tagging(p, plan, schedule.tag_group, schedule.paths["path_length"])
    start = p.retained[:, schedule.tag_group] * survives
    if p.movement is None:
        lives = _in_one_region(plan, table, row, crossing, start)
    else:
        lives = _among_regions(p, plan, conditions, table, row, crossing, start)

    reporting = lives.scale[..., None, None] * p.reporting[conditions.rate_cell[row]]
    fished, selected = None, None
    if p.follows_fishing:
        fished = pt.stack([p.tags_lost(lives.caught).sum(axis=2), lives.years], axis=2)
        fished = _by_period(schedule, lives.scale * fished, cells)
    if plan.selective:
        selectivity = mixing_selectivity(p, layout)[schedule.tag_group].T
        selected = _mean_during_mixing(plan, selectivity, lives.years_by_class)
    returned = _by_period(schedule, reporting * lives.caught, cells)
    return Chances(cells.groups, returned, fished, lives.unfished, selected)


def _in_one_region(plan: Plan, table: Hazards, row: Ints, crossing: Any, start: Any) -> _Lives:
    Z = table.Z[:, :, 0][row].transpose(0, 2, 3, 1)  # (interval, class, term, path)
    met = Course(crossing, Z, start, plan.layout.schedule.times, plan.priors.growth.weights)
    T, _ = years_alive(met)
    caught = (table.F[row].swapaxes(1, 2) * T[..., None, None, None]).sum(axis=1)
    return _Lives(caught, T.sum(axis=1), met, T)


def _among_regions(
    p: Parameters, plan: Plan, conditions: Conditions, table: Hazards, row: Ints, crossing: Any,
    start: Any,
) -> _Lives:  # fmt: skip
    layout, schedule, weights = plan.layout, plan.layout.schedule, plan.priors.growth.weights
    rows, classes, regions, terms = table.Z.type.shape

    # The kernel follows a line for each path and term. Those of a tag group are side by side.
    order = np.argsort(np.repeat(schedule.tag_group, terms), kind="stable")
    path, term = np.unravel_index(order, (len(schedule.paths), terms))
    of_row = np.repeat(np.arange(rows), terms)
    by_cell = plan.priors.tables["movement_rate"].places
    _, moving, which = np.unique(by_cell, axis=0, return_index=True, return_inverse=True)
    Z = table.Z.transpose(0, 3, 1, 2).reshape((rows * terms, classes, regions))
    yields = pt.concatenate([table.F.flatten(4).mT, pt.ones((rows, classes, 1, regions))], axis=2)
    rates = Tables(
        p.movement[moving], which.ravel()[conditions.rate_cell[of_row]], Z, yields[of_row]
    )
    n = start[term, path, None] * layout.homes[schedule.tag_group[path]]
    uses, times = row[:, path] * terms + term, schedule.times
    sums, left = flow(rates, uses, n, crossing[..., path], times[:, path], weights)
    lines = np.argsort(order).reshape(-1, terms)
    sums, left = (each[lines].sum(axis=1).swapaxes(0, 1) for each in (sums, left))
    caught = sums[:, :, :-1].mT.reshape((*row.shape, *layout.recovery.shape))
    years = sums[:, :, -1]  # (interval, path, region)
    if layout.mixed.all():
        return _Lives(caught, years.sum(axis=2), None, None)

    # The fish that escape F' are as many as if there were no fishing in any region.
    early = (~layout.mixed[schedule.period]).sum(axis=0)
    by_region = table.unfished[row[: early.max()]]  # (interval, path, class, region, term)
    Z = by_region[:, :, :, 0]
    if "region" in plan.dims["M"]:
        where = years[: early.max(), :, None, :, None]
        Z = (by_region * (where / (where.sum(axis=3, keepdims=True) + 1e-100))).sum(axis=3)
    unfished = Course(crossing, Z.transpose(0, 2, 3, 1), start, times[: early.max() + 1], weights)
    (T, whole), end = years_alive(unfished), (early - 1, np.arange(len(early)))
    scale = whole[end] / (left[end] + 1e-100)
    return _Lives(caught, years.sum(axis=2), unfished, T, scale[:, None])


def _mean_during_mixing(plan: Plan, values: Any, years: Any) -> Any:
    """Average `values` (class, path) by the `years` (interval, class, path), as (period, path)."""
    layout = plan.layout
    within = layout.schedule.period[:, None] == np.flatnonzero(~layout.mixed)[:, None]
    early = int(within.any(axis=(1, 2)).sum())
    lived = (within[:early, :, None] * years[:early, None]).sum(axis=0) + 1e-30
    return (lived * values).sum(axis=1) / lived.sum(axis=1)


def _by_period(schedule: Schedule, values: Any, cells: Cells) -> Any:
    """Sum a variable (interval, path, ...) over the scored periods, as (follow-up, period, ...)."""
    span = np.repeat(np.arange(len(schedule.spans)), np.diff(schedule.spans).ravel())
    within = schedule.intervals.iloc[np.concatenate([np.arange(*each) for each in schedule.spans])]
    values = values[within["place"].to_numpy(), within["path"].to_numpy()]
    sums = pt.zeros((len(schedule.spans), *values.type.shape[1:]))[span].inc(values)
    return sums[schedule.seen[:, cells.periods]]

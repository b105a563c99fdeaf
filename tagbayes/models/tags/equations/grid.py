"""Growth by a transition matrix: Peatman et al. (2022) 3 and 6 to 8.

Tagged fish T are a vector over lengths. In each period t some are caught, and the survivors grow:

    T_t+1 = (T_t exp(-M - F_t - lambda)) Delta        (6)
    R_t = phi sum(T_t xi_t)                           (7 and 8)

The harvest rate xi is F / Z (1 - exp(-Z)), which is F times the years alive. Here it is summed over
the classes that a fish passes through in the period. Mixing (4 and 5) is by an F', as along paths.
There is one region. Lines and steps are defined in `layout/cohorts.py`.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.kernels.carry import carry
from tagbayes.kernels.survival import Course, mean_decay, years_alive
from tagbayes.models.tags.equations.hazards import hazards
from tagbayes.models.tags.equations.mixing import Chances, mixing_bounds, mixing_selectivity
from tagbayes.models.tags.equations.parameters import Parameters, survives_tagging
from tagbayes.models.tags.equations.transition import transitions
from tagbayes.models.tags.layout.cells import Cells
from tagbayes.models.tags.layout.cohorts import Lines, plan_lines
from tagbayes.models.tags.layout.lengths import LengthGrid
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.layout.schedule import held_for_periods


def follow_grid(p: Parameters, plan: Plan, grid: LengthGrid, cells: Cells) -> Chances:
    """Return one fish's chances of being returned."""
    layout, lines = plan.layout, plan_lines(plan, grid, cells)
    cohorts, steps = len(lines.groups), lines.steps
    tables, start = _one_period(p, plan, grid, lines), 1.0
    if layout.deaths_by_length:
        every = np.arange(len(layout.tag_groups))[:, None]
        survives = survives_tagging(p, plan, every, cells.groups["length"], lines.released)
        at_release = survives[lines.conditions.tag_group[steps.row]]
        tables *= pt.where(steps.at_release[:, None], at_release, 1.0)[:, None]
        each = (lines.start * survives[lines.tag_group]).sum(axis=1) * (lines.term == 0)
        start = pt.zeros(cohorts)[lines.path].inc(each)

    # Equations 3 and 6 to 8: the fish that survive each period, and those that are caught.
    sums = carry(tables, transitions(grid, p.growth), lines.start, lines.uses, lines.moves)
    each = p.retained[lines.term, lines.tag_group][:, None, None] * sums
    sums = pt.zeros((cohorts, len(lines.uses), tables.type.shape[1]))[lines.path].inc(each)
    scored = sums[:, cells.unscored :]
    caught = scored[..., 1 : 1 + math.prod(layout.recovery.shape)]
    caught = caught.reshape((cohorts, len(cells.periods), *layout.recovery.shape))
    rate_cell = layout.main_rate_cells[cells.unscored :, lines.groups["scheduled"]].T
    returned = p.reporting[rate_cell] * caught
    fished = None
    if p.follows_fishing:
        fished = pt.stack([p.tags_lost(caught)[..., 0], scored[..., -1]], axis=2)
    if layout.mixed.all():
        return Chances(lines.groups, returned, fished, None, None)

    # F' competes with the steady hazard that gives each mixing period its survival. The floor
    # keeps that finite where M has run so high that no fish survives.
    start = start * p.retained.sum(axis=0)[None, lines.groups["tag_group"].to_numpy()]
    times = mixing_bounds(layout, lines.groups)
    early, spans = sums[:, : len(times) - 1].T, np.diff(times, axis=0)
    left = pt.concatenate([start, early[0]]) + 1e-100
    lost = pt.log(left[:-1]) - pt.log(left[1:])
    unfished = Course(np.zeros((1, 1, cohorts)), (lost / spans)[:, None, None], start, times, [1])
    selected = early[1] / (left[:-1] * spans * mean_decay(lost)) if plan.selective else None
    return Chances(lines.groups, returned, fished, unfished, selected)


def _one_period(p: Parameters, plan: Plan, grid: LengthGrid, lines: Lines) -> Any:
    """Return (step, row, length): survival, and each recovery type's harvest rate.

    Where the equations follow the mean F, a last row has the years alive.
    """
    steps, classes, lengths = lines.steps, len(grid.classes), len(grid.lengths)
    table, n = hazards(p, plan.layout, lines.conditions), len(steps.row) * lengths
    tag_group = lines.conditions.tag_group[steps.row]

    # Each length follows the mean curve for one step.
    edges, years = np.array(grid.classes.edges), np.repeat(steps.years, lengths)[None]
    crossing = grid.curves(p.growth)[0].time_to(grid.lengths, edges[:, None, None, None])
    crossing = crossing[:, grid.curve_of[tag_group]].reshape((len(edges), 1, n))
    crossing = held_for_periods(crossing, years, plan.settings.size_at)
    Z = table.Z[:, :, 0].swapaxes(1, 2)[steps.row, steps.term]  # (step, class)
    Z = Z[np.arange(n) // lengths].T[None, :, None]
    bounds = np.vstack([0 * years, years])
    alive, survival = years_alive(Course(crossing, Z, np.ones((1, n)), bounds, [1]))
    alive = alive.reshape((classes, len(steps.row), lengths))

    F = table.F[steps.row].flatten(3).T  # (recovery type, class, step)
    if plan.selective:  # xi during mixing is then that at a small F'
        F += ~lines.conditions.mixed[steps.row] * mixing_selectivity(p, plan.layout)[tag_group].T
    xi = (F[..., None] * alive).sum(axis=1)
    rows = [survival.reshape((1, len(steps.row), lengths)), xi]
    if p.follows_fishing:
        rows.append(alive.sum(axis=0)[None])
    return pt.concatenate(rows).transpose(1, 0, 2)

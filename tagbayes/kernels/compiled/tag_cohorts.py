"""The loops of `kernels.tag_cohorts`, and their derivatives."""

import math
from typing import Any

import numpy as np

from tagbayes.kernels.arrays import Floats, Ints
from tagbayes.kernels.compiled import catch_equation as eq
from tagbayes.kernels.compiled.lanes import (
    WIDTH,
    add_to,
    decay,
    decay_moment,
    load,
    spread,
    store,
    total,
)
from tagbayes.kernels.compiled.marks import inner_loop, kernel, subroutine
from tagbayes.kernels.compiled.moving import move, move_back
from tagbayes.kernels.tag_cohorts import MOST_F


@inner_loop
def _pose(work: Any, which: Ints, given: Any, c: int, lag: int, y: int, alive: Floats) -> int:
    """Set up one region's catch equation in mixing; return the number of fisheries to solve."""
    _, M, selectivity, _, reporting, home, _, early = given
    (rows, age, own, _), n = work, 0
    for a in range(0, len(M), WIDTH):
        store(age, (eq.BASE, a), load(M, (a,)))
    for f in range(len(home)):
        if home[f] == y and early[c, lag, f] > 0:
            for a in range(0, len(M), WIDTH):
                store(rows, (eq.SELECTIVITY, n, a), load(selectivity, (f, a)))
                store(rows, (eq.SELECTED, n, a), load(selectivity, (f, a)) * load(alive, (a,)))
            own[eq.LOG_CATCH, n], which[n] = math.log(early[c, lag, f] / reporting[c, f]), f
            n += 1
    return n


@subroutine
def _follow(c: int, given: Any, solved: Floats, survival: Floats, room: Any, solving: Any) -> None:
    """Fill in a cohort's numbers before and after each movement."""
    moves, M, _, released, _, _, plan, _ = given
    before, after, work, which = room
    (_, age, own, _), regions, time = work, after.shape[1], plan[c, 1]
    for y in range(regions):
        for a in range(0, len(M) + 1, WIDTH):
            store(before, (0, y, a), load(released, (c, a)) * (1.0 * (y == plan[c, 0])))
    for lag in range(plan[c, 3]):
        move(moves[(time + lag) % len(moves)], before[lag], after[lag])
        for y in range(regions):
            kept = survival[time + lag, y]
            if lag < plan[c, 2]:
                n = _pose(work, which, given, c, lag, y, after[lag, y])
                if solving:
                    eq.solve_catch(work, n, MOST_F)
                for j in range(n):
                    if solving:
                        solved[c, lag, which[j]] = own[eq.LOG_F, j]
                    own[eq.LOG_F, j] = solved[c, lag, which[j]]
                eq.dying(work, n)
                kept = age[eq.SURVIVAL]
            for a in range(0, len(M), WIDTH):
                store(before, (lag + 1, y, a + 1), load(after, (lag, y, a)) * load(kept, (a,)))


@subroutine
def _mixing_by_age(
    c: int, lag: int, y: int, given: Any, solved: Floats, room: Any, cells: Any
) -> None:
    """Add one region's returns in a period of mixing to those by age."""
    (_, after, work, which), (group, cell_rows, by_age), reporting = room, cells, given[4]
    rows, age, own, _ = work
    n = _pose(work, which, given, c, lag, y, after[lag, y])
    for j in range(n):
        own[eq.LOG_F, j] = solved[c, lag, which[j]]
    eq.dying(work, n)
    for j in range(n):
        row = cell_rows[c, lag, group[which[j]]]
        level = reporting[c, which[j]] * math.exp(own[eq.LOG_F, j])
        for a in range(0, age.shape[1], WIDTH):
            taken = load(rows, (eq.SELECTED, j, a)) * load(age, (eq.SHARE, a))
            add_to(by_age, (row, a), level * taken)


@kernel
def _room(periods: int, regions: int, selectivity: Floats) -> Any:
    fisheries, ages = selectivity.shape
    before, after = np.zeros((periods + 1, regions, ages + 1)), np.zeros((periods, regions, ages))
    return before, after, eq.workspace(fisheries, ages), np.zeros(fisheries, np.int64)


@kernel
def forward(
    moves: Floats, Z: Floats, M: Floats, selectivity: Floats, released: Floats, reporting: Floats,
    F: Floats, starts: Ints, owner: Ints, home: Ints, group: Ints, plan: Ints, early: Floats,
    rows: Ints, listed: Ints, expected: Floats, by_age: Floats, solved: Floats, survival: Floats,
    caught: Floats,
) -> None:  # fmt: skip
    """Find the share of the fish that each record catches, and then follow each cohort."""
    given, (times, regions, ages) = (
        (moves, M, selectivity, released, reporting, home, plan, early),
        Z.shape,
    )
    for t, y in np.ndindex((times, regions)):
        for a in range(0, ages, WIDTH):
            left, share = decay(load(Z, (t, y, a)))
            store(survival, (t, y, a), left)
            for i in range(starts[t * regions + y], starts[t * regions + y + 1]):
                store(caught, (i, a), F[i] * load(selectivity, (owner[i], a)) * share)
    room = _room(rows.shape[1], regions, selectivity)
    after = room[1]
    for c in range(len(plan)):
        _follow(c, given, solved, survival, room, np.bool_(True))
        for lag, y in np.ndindex((plan[c, 2] * (len(listed) > 0), regions)):
            _mixing_by_age(c, lag, y, given, solved, room, (group, rows, by_age))
        for lag in range(plan[c, 2], plan[c, 3]):
            here = (plan[c, 1] + lag) * regions
            for i in range(starts[here], starts[here + regions]):
                f, lanes = owner[i], spread(0.0)
                if group[f] >= 0:
                    row = rows[c, lag, group[f]]
                    for a in range(0, ages, WIDTH):
                        taken = load(caught, (i, a)) * load(after, (lag, home[f], a))
                        lanes = lanes + taken
                        if row >= 0:
                            add_to(by_age, (row, a), reporting[c, f] * taken)
                    expected[c, lag, group[f]] += reporting[c, f] * total(lanes)


@subroutine
def _mixing_back(
    c: int, lag: int, y: int, given: Any, solved: Floats, room: Any, bars: Any, cells: Any
) -> None:
    """Take one region's period of mixing back, from the bars of its survivors and returns."""
    group, cell_rows, by_age_bar = cells
    _, M, selectivity, _, reporting, _, _, _ = given
    (_, after, work, which), (before_bar, bar, M_bar, selectivity_bar, reporting_bar) = room, bars
    rows, age, own, _ = work
    n = _pose(work, which, given, c, lag, y, after[lag, y])
    for j in range(n):
        own[eq.LOG_F, j], own[eq.BAR, j] = solved[c, lag, which[j]], 0.0
    eq.linearise(work, n, MOST_F)
    for a in range(0, len(M), WIDTH):
        older = load(before_bar, (y, a + 1)) * load(age, (eq.SURVIVAL, a))
        store(bar, (y, a), older)
        store(age, (eq.Z_BAR, a), 0.0 - older * load(after, (lag, y, a)))
    scored = n * (len(by_age_bar) > 0)
    for j in range(scored):
        row, lanes = cell_rows[c, lag, group[which[j]]], spread(0.0)
        level = reporting[c, which[j]] * math.exp(own[eq.LOG_F, j])
        for a in range(0, len(M), WIDTH):
            weight = level * load(by_age_bar, (row, a)) * load(rows, (eq.SELECTED, j, a))
            add_to(age, (eq.Z_BAR, a), weight * load(age, (eq.SLOPE, a)))
            lanes = lanes + weight * load(age, (eq.SHARE, a))
        own[eq.BAR, j] = total(lanes)
        reporting_bar[c, which[j]] += total(lanes) / reporting[c, which[j]]
    eq.solve_catch_back(work, n)
    for j in range(scored):
        row = cell_rows[c, lag, group[which[j]]]
        level = reporting[c, which[j]] * math.exp(own[eq.LOG_F, j])
        for a in range(0, len(M), WIDTH):
            weight = level * load(by_age_bar, (row, a))
            add_to(rows, (eq.SELECTED_BAR, j, a), weight * load(age, (eq.SHARE, a)))
    for j in range(n):
        reporting_bar[c, which[j]] -= own[eq.BAR, j] / reporting[c, which[j]]
    for a in range(0, len(M), WIDTH):
        add_to(M_bar, (a,), load(age, (eq.Z_BAR, a)))
        for j in range(n):
            taken = load(rows, (eq.SELECTED_BAR, j, a))
            own_bar = load(rows, (eq.SELECTIVITY_BAR, j, a)) + taken * load(after, (lag, y, a))
            add_to(selectivity_bar, (which[j], a), own_bar)
            add_to(bar, (y, a), taken * load(selectivity, (which[j], a)))


@kernel
def backward(
    moves: Floats, Z: Floats, M: Floats, selectivity: Floats, released: Floats, reporting: Floats,
    F: Floats, starts: Ints, owner: Ints, home: Ints, group: Ints, plan: Ints, early: Floats,
    rows: Ints, listed: Ints, solved: Floats, survival: Floats, caught: Floats,
    expected_bar: Floats, by_age_bar: Floats, moves_bar: Floats, Z_bar: Floats, M_bar: Floats,
    selectivity_bar: Floats, released_bar: Floats, reporting_bar: Floats, F_bar: Floats,
) -> None:  # fmt: skip
    """Follow each cohort again and take it back; then take back the shares caught."""
    given, (times, regions, ages) = (
        (moves, M, selectivity, released, reporting, home, plan, early),
        Z.shape,
    )
    room, caught_bar = _room(rows.shape[1], regions, selectivity), np.zeros(caught.shape)
    bar, before_bar = np.zeros((regions, ages)), np.zeros((regions, ages + 1))
    (before, after, _, _), bars = room, (before_bar, bar, M_bar, selectivity_bar, reporting_bar)
    for c in range(len(plan)):
        _follow(c, given, solved, survival, room, np.bool_(False))
        before_bar.fill(0.0)
        for lag in range(plan[c, 3] - 1, -1, -1):
            t = plan[c, 1] + lag
            for y in range(regions):
                if lag < plan[c, 2]:
                    _mixing_back(c, lag, y, given, solved, room, bars, (group, rows, by_age_bar))
                    continue
                for a in range(0, ages, WIDTH):
                    older = load(before_bar, (y, a + 1)) * load(survival, (t, y, a))
                    store(bar, (y, a), older)
                    add_to(Z_bar, (t, y, a), 0.0 - older * load(after, (lag, y, a)))
                for i in range(starts[t * regions + y], starts[t * regions + y + 1]):
                    f, lanes = owner[i], spread(0.0)
                    if group[f] >= 0:
                        row = rows[c, lag, group[f]]
                        for a in range(0, ages, WIDTH):
                            weight = spread(expected_bar[c, lag, group[f]])
                            if row >= 0:
                                weight = weight + load(by_age_bar, (row, a))
                            share, alive = load(caught, (i, a)), load(after, (lag, y, a))
                            add_to(bar, (y, a), reporting[c, f] * weight * share)
                            add_to(caught_bar, (i, a), reporting[c, f] * weight * alive)
                            lanes = lanes + weight * share * alive
                        reporting_bar[c, f] += total(lanes)
            move_back(
                moves[t % len(moves)], before[lag], bar, moves_bar[t % len(moves)], before_bar
            )
        for a in range(ages):
            released_bar[c, a] = before_bar[plan[c, 0], a]
    for t, y in np.ndindex((times, regions)):
        for a in range(0, ages, WIDTH):
            left, share = decay(load(Z, (t, y, a)))
            slope = 0.0 - decay_moment(load(Z, (t, y, a)), left, share)
            for i in range(starts[t * regions + y], starts[t * regions + y + 1]):
                own_bar, s = load(caught_bar, (i, a)), load(selectivity, (owner[i], a))
                F_bar[i] += total(own_bar * s * share)
                add_to(selectivity_bar, (owner[i], a), own_bar * F[i] * share)
                add_to(Z_bar, (t, y, a), own_bar * F[i] * s * slope)

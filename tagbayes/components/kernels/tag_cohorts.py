"""Kernel: the expected returns of tag cohorts (Hampton and Fournier 2001, appendix B).

Tagged fish move and age as the population does. During mixing, each fishery's F is solved so that
it takes the returns that were seen `early`, over their reporting rate; afterwards it is the
population's. Z and M include tag loss, and rates are per period.

`starts` has the first record of each (time, region), and `owner` each record's fishery. A fishery
has a `home` region and a return `group`, and a cohort's `plan` is its region, its time, and its
periods of mixing and in all. `cells` gives only the shape of the returns, which are 0 in mixing.
"""

import math
from typing import Any

import numpy as np

from tagbayes.components.kernels import catch_equation as eq
from tagbayes.components.kernels.compiled import (
    Arrays,
    Floats,
    Ints,
    inner_loop,
    kernel,
    subroutine,
)
from tagbayes.components.kernels.lanes import (
    WIDTH,
    add_to,
    decay,
    decay_moment,
    load,
    spread,
    store,
    total,
)
from tagbayes.components.kernels.moving import move, move_back

ARRAYS = Arrays(
    varying="moves(season, region, region, age), Z(time, region, age), M(age), "
    "selectivity(fishery, age), released(cohort, age), reporting(cohort, fishery), F(record)",
    data="int starts(place), int owner(record), int home(fishery), int group(fishery), "
    "int plan(cohort, four), early(cohort, mixing, fishery), int cells(period, return_group)",
    outputs="expected(cohort, period, return_group)",
    tape="solved(cohort, mixing, fishery), survival(time, region, age), caught(record, age)",
)
# High, since tagged fish can be of ages that the fishery that returned them hardly selects.
MOST_F = 12.0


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


@kernel
def _room(periods: int, regions: int, selectivity: Floats) -> Any:
    fisheries, ages = selectivity.shape
    before, after = np.zeros((periods + 1, regions, ages + 1)), np.zeros((periods, regions, ages))
    return before, after, eq.workspace(fisheries, ages), np.zeros(fisheries, np.int64)


@kernel
def forward(
    moves: Floats, Z: Floats, M: Floats, selectivity: Floats, released: Floats, reporting: Floats,
    F: Floats, starts: Ints, owner: Ints, home: Ints, group: Ints, plan: Ints, early: Floats,
    cells: Ints, expected: Floats, solved: Floats, survival: Floats, caught: Floats,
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
    room = _room(len(cells), regions, selectivity)
    after = room[1]
    for c in range(len(plan)):
        _follow(c, given, solved, survival, room, np.bool_(True))
        for lag in range(plan[c, 2], plan[c, 3]):
            here = (plan[c, 1] + lag) * regions
            for i in range(starts[here], starts[here + regions]):
                f, lanes = owner[i], spread(0.0)
                if group[f] >= 0:
                    for a in range(0, ages, WIDTH):
                        lanes = lanes + load(caught, (i, a)) * load(after, (lag, home[f], a))
                    expected[c, lag, group[f]] += reporting[c, f] * total(lanes)


@subroutine
def _mixing_back(
    c: int, lag: int, y: int, given: Any, solved: Floats, room: Any, bars: Any
) -> None:
    """Take one region's period of mixing back, from the bar of the survivors."""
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
    eq.solve_catch_back(work, n)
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
    cells: Ints, solved: Floats, survival: Floats, caught: Floats, expected_bar: Floats,
    moves_bar: Floats, Z_bar: Floats, M_bar: Floats, selectivity_bar: Floats, released_bar: Floats,
    reporting_bar: Floats, F_bar: Floats,
) -> None:  # fmt: skip
    """Follow each cohort again and take it back; then take back the shares caught."""
    given, (times, regions, ages) = (
        (moves, M, selectivity, released, reporting, home, plan, early),
        Z.shape,
    )
    room, caught_bar = _room(len(cells), regions, selectivity), np.zeros(caught.shape)
    bar, before_bar = np.zeros((regions, ages)), np.zeros((regions, ages + 1))
    (before, after, _, _), bars = room, (before_bar, bar, M_bar, selectivity_bar, reporting_bar)
    for c in range(len(plan)):
        _follow(c, given, solved, survival, room, np.bool_(False))
        before_bar.fill(0.0)
        for lag in range(plan[c, 3] - 1, -1, -1):
            t = plan[c, 1] + lag
            for y in range(regions):
                if lag < plan[c, 2]:
                    _mixing_back(c, lag, y, given, solved, room, bars)
                    continue
                for a in range(0, ages, WIDTH):
                    older = load(before_bar, (y, a + 1)) * load(survival, (t, y, a))
                    store(bar, (y, a), older)
                    add_to(Z_bar, (t, y, a), 0.0 - older * load(after, (lag, y, a)))
                for i in range(starts[t * regions + y], starts[t * regions + y + 1]):
                    f, lanes = owner[i], spread(0.0)
                    if group[f] >= 0:
                        weight = expected_bar[c, lag, group[f]] * reporting[c, f]
                        for a in range(0, ages, WIDTH):
                            share, alive = load(caught, (i, a)), load(after, (lag, y, a))
                            add_to(bar, (y, a), weight * share)
                            add_to(caught_bar, (i, a), weight * alive)
                            lanes = lanes + share * alive
                        reporting_bar[c, f] += expected_bar[c, lag, group[f]] * total(lanes)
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

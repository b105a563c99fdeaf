"""The loops of `kernels.population`, and their derivatives."""

import math
from typing import Any

import numpy as np

from tagbayes.kernels.arrays import Floats, Ints
from tagbayes.kernels.compiled import catch_equation as eq
from tagbayes.kernels.compiled.lanes import WIDTH, add_to, load, spread, store, total
from tagbayes.kernels.compiled.marks import inner_loop, kernel
from tagbayes.kernels.compiled.moving import move, move_back
from tagbayes.kernels.population import BY_CATCH, BY_F, MOST_F


@inner_loop
def _pose(work: Any, which: Ints, given: Any, here: int, alive: Floats) -> int:
    """Set up the catch equation of one time and region; return the number of records to solve."""
    M, weight, selectivity, drive, starts, owner, kind, in_weight = given
    (rows, age, own, _), n = work, 0
    for a in range(0, len(M), WIDTH):
        store(age, (eq.BASE, a), load(M, (a,)))
    for i in range(starts[here], starts[here + 1]):
        f = owner[i]
        if kind[i] == BY_F:
            level = math.exp(drive[i])
            for a in range(0, len(M), WIDTH):
                add_to(age, (eq.BASE, a), level * load(selectivity, (f, a)))
        elif kind[i] == BY_CATCH:
            for a in range(0, len(M), WIDTH):
                s, unit = load(selectivity, (f, a)), _unit(weight, in_weight[f], a)
                store(rows, (eq.SELECTIVITY, n, a), s)
                store(rows, (eq.SELECTED, n, a), s * load(alive, (a,)) * unit)
            own[eq.LOG_CATCH, n], which[n] = drive[i], i
            n += 1
    return n


@inner_loop
def _unit(weight: Floats, in_weight: int, a: int) -> Any:
    return load(weight, (a,)) * float(in_weight) + float(1 - in_weight)


@inner_loop
def _forward(
    work: Any, which: Ints, given: Any, moves: Floats, recruits: Floats, made: Any
) -> None:
    (_, age, own, _), (_, _, selectivity, drive, starts, owner, _, _) = work, given
    numbers, Z, log_F, selected, before = made
    times, regions, ages = numbers.shape
    for t in range(times):
        if t:
            for y in range(regions):
                before[t, y, 0] = recruits[t, y]
            move(moves[t % len(moves)], before[t], numbers[t])
        for y in range(regions):
            here = t * regions + y
            n = _pose(work, which, given, here, numbers[t, y])
            eq.solve_catch(work, n, MOST_F)
            eq.dying(work, n)
            for i in range(starts[here], starts[here + 1]):
                log_F[i] = drive[i]
            for k in range(n):
                log_F[which[k]] = own[eq.LOG_F, k]
            for a in range(0, ages, WIDTH):
                alive = load(numbers, (t, y, a))
                store(Z, (t, y, a), load(age, (eq.TOTAL, a)))
                store(before, (t + 1, y, a + 1), alive * load(age, (eq.SURVIVAL, a)))
                alive = alive * load(age, (eq.SHARE, a))
                for i in range(starts[here], starts[here + 1]):
                    store(selected, (i, a), alive * load(selectivity, (owner[i], a)))


@kernel
def forward(
    moves: Floats, M: Floats, weight: Floats, selectivity: Floats, first: Floats, recruits: Floats,
    drive: Floats, starts: Ints, owner: Ints, kind: Ints, in_weight: Ints, numbers: Floats,
    Z: Floats, log_F: Floats, selected: Floats, before: Floats, after: Floats, solved: Floats,
) -> None:  # fmt: skip
    """Run the population forward."""
    given = M, weight, selectivity, drive, starts, owner, kind, in_weight
    work, which = eq.workspace(len(selectivity), len(M)), np.zeros(len(selectivity), np.int64)
    for place in np.ndindex(first.shape):
        numbers[0][place] = first[place]
    _forward(work, which, given, moves, recruits, (numbers, Z, log_F, selected, before))
    for place in np.ndindex(numbers.shape):
        after[place] = numbers[place]
    for i in range(len(log_F)):
        solved[i] = log_F[i]


@inner_loop
def _fishing_back(
    work: Any, which: Ints, given: Any, here: int, alive: Floats, bar: Floats, n: int, bars: Any
) -> None:
    """Take one time and region's records back, adding to the bar of its fish."""
    (rows, age, own, _), (M, weight, selectivity, drive, starts, owner, kind, in_weight) = (
        work,
        given,
    )
    log_F_bar, selected_bar, M_bar, weight_bar, selectivity_bar, drive_bar = bars
    for a in range(0, len(M), WIDTH):
        fish, share, lanes = load(alive, (a,)), load(age, (eq.SHARE, a)), spread(0.0)
        for i in range(starts[here], starts[here + 1]):
            add_to(selectivity_bar, (owner[i], a), load(selected_bar, (i, a)) * fish * share)
            lanes = lanes + load(selected_bar, (i, a)) * load(selectivity, (owner[i], a))
        add_to(bar, (a,), lanes * share)
        add_to(age, (eq.Z_BAR, a), lanes * fish * load(age, (eq.SLOPE, a)))
    eq.solve_catch_back(work, n)
    for k in range(n):
        f, drive_bar[which[k]] = owner[which[k]], own[eq.BAR, k]
        for a in range(0, len(M), WIDTH):
            taken, fish = load(rows, (eq.SELECTED_BAR, k, a)), load(alive, (a,))
            s, unit = load(selectivity, (f, a)), _unit(weight, in_weight[f], a)
            own_bar = load(rows, (eq.SELECTIVITY_BAR, k, a)) + taken * fish * unit
            add_to(selectivity_bar, (f, a), own_bar)
            add_to(bar, (a,), taken * s * unit)
            add_to(weight_bar, (a,), taken * s * fish * float(in_weight[f]))
    for i in range(starts[here], starts[here + 1]):
        if kind[i] != BY_CATCH:
            level, lanes = math.exp(drive[i]) * (kind[i] == BY_F), spread(0.0)
            for a in range(0, len(M), WIDTH):
                add_to(selectivity_bar, (owner[i], a), level * load(age, (eq.Z_BAR, a)))
                lanes = lanes + load(age, (eq.Z_BAR, a)) * load(selectivity, (owner[i], a))
            drive_bar[i] = log_F_bar[i] + level * total(lanes)
    for a in range(0, len(M), WIDTH):
        add_to(M_bar, (a,), load(age, (eq.Z_BAR, a)))


@kernel
def backward(
    moves: Floats, M: Floats, weight: Floats, selectivity: Floats, first: Floats, recruits: Floats,
    drive: Floats, starts: Ints, owner: Ints, kind: Ints, in_weight: Ints, before: Floats,
    after: Floats, solved: Floats, numbers_bar: Floats, Z_bar: Floats, log_F_bar: Floats,
    selected_bar: Floats, moves_bar: Floats, M_bar: Floats, weight_bar: Floats,
    selectivity_bar: Floats, first_bar: Floats, recruits_bar: Floats, drive_bar: Floats,
) -> None:  # fmt: skip
    """Run it back, differentiating each solution of the catch equation implicitly."""
    given = M, weight, selectivity, drive, starts, owner, kind, in_weight
    bars = log_F_bar, selected_bar, M_bar, weight_bar, selectivity_bar, drive_bar
    (times, regions, ages), bar = after.shape, first_bar
    work, which = eq.workspace(len(selectivity), ages), np.zeros(len(selectivity), np.int64)
    (_, age, own, _), before_bar = work, np.zeros((regions, ages + 1))
    for t in range(times - 1, -1, -1):
        for y in range(regions):
            n = _pose(work, which, given, t * regions + y, after[t, y])
            for k in range(n):
                own[eq.LOG_F, k], own[eq.BAR, k] = solved[which[k]], log_F_bar[which[k]]
            eq.linearise(work, n, MOST_F)
            for a in range(0, ages, WIDTH):
                older = load(before_bar, (y, a + 1)) * load(age, (eq.SURVIVAL, a))
                store(bar, (y, a), load(numbers_bar, (t, y, a)) + older)
                store(age, (eq.Z_BAR, a), load(Z_bar, (t, y, a)) - older * load(after, (t, y, a)))
            _fishing_back(work, which, given, t * regions + y, after[t, y], bar[y], n, bars)
        if t:
            move_back(moves[t % len(moves)], before[t], bar, moves_bar[t % len(moves)], before_bar)
            for y in range(regions):
                recruits_bar[t, y] = before_bar[y, 0]

"""Kernel: the population through time (Hampton and Fournier 2001, A.1, A.2 and A.7).

In each period fish recruit, move, die and age. Rates are per period.

x is [shares moving (season, destination, origin, age), M (age), weight (age), selectivity (fishery,
age), first numbers (region, age), recruits (time, region), drive (record)]. A record's drive is its
log catch if its `kind` is `BY_CATCH`, and its log F if that is `BY_F`.

ints are packed: the sizes; the first record of each (time, region); each record's fishery and kind;
and whether each fishery's catch is in weight.

out is [numbers after movement (time, region, age), Z (time, region, age), log F (record), the mean
selected numbers over the period (record, age)]. The tape repeats the first three.
"""

import math
from typing import Any

import numpy as np

from tagbayes.components.kernels import catch_equation as eq
from tagbayes.components.kernels.compiled import Floats, Ints, ints_at, kernel

BY_CATCH, BY_F, REMOVES_NOTHING = range(3)
#: The F of a fully selected age, per period, near which it levels off.
MOST_F = 4.0


@kernel
def _inputs(x: Floats, ints: Ints) -> Any:
    seasons, times, regions, ages, fisheries = ints_at(ints, 0)[:5]
    a = seasons * regions * regions * ages
    b = a + (2 + fisheries) * ages
    c = b + regions * ages
    return (
        x[:a].reshape((seasons, regions, regions, ages)),
        x[a : a + ages],
        x[a + ages : a + 2 * ages],
        x[a + 2 * ages : b].reshape((fisheries, ages)),
        x[b:c].reshape((regions, ages)),
        x[c : c + times * regions].reshape((times, regions)),
        x[c + times * regions :],
    )


@kernel
def _states(out: Floats, ints: Ints) -> Any:
    _, times, regions, ages = ints_at(ints, 0)[:4]
    size, records = times * regions * ages, len(ints_at(ints, 2))
    numbers, Z = out[:size].reshape((times, regions, ages)), out[size : 2 * size]
    rest = out[2 * size + records :]
    return numbers, Z.reshape(numbers.shape), out[2 * size : 2 * size + records], rest


@kernel
def _pose(work: Any, given: Any, ints: Ints, here: int, numbers: Floats, which: Ints) -> int:
    """Set up the catch equation of one time and region; return the number of records to solve."""
    _, M, weight, selectivity, _, _, drive = given
    starts, fishery, kind, in_weight = (
        ints_at(ints, 1),
        ints_at(ints, 2),
        ints_at(ints, 3),
        ints_at(ints, 4),
    )
    rows, age, own, _ = work
    n = 0
    for a in range(len(M)):
        age[eq.BASE, a] = M[a]
    for i in range(starts[here], starts[here + 1]):
        f = fishery[i]
        if kind[i] == BY_F:
            level = math.exp(drive[i])
            for a in range(len(M)):
                age[eq.BASE, a] += level * selectivity[f, a]
        elif kind[i] == BY_CATCH:
            for a in range(len(M)):
                rows[eq.SELECTIVITY, n, a] = selectivity[f, a]
                unit = weight[a] if in_weight[f] else 1.0
                rows[eq.SELECTED, n, a] = selectivity[f, a] * numbers[a] * unit
            own[eq.LOG_CATCH, n], which[n] = drive[i], i
            n += 1
    return n


@kernel
def forward(x: Floats, ints: Ints, floats: Floats, out: Floats, tape: Floats) -> None:
    """Run the population forward."""
    given = _inputs(x, ints)
    moves, _, _, selectivity, first, recruits, drive = given
    numbers, Z, log_F, selected = _states(out, ints)
    starts, fishery, (times, regions, ages) = ints_at(ints, 1), ints_at(ints, 2), numbers.shape
    work, which = eq.workspace(len(selectivity), ages), np.zeros(len(selectivity), np.int64)
    rows, age, own, _ = work
    before, share = np.zeros((regions, ages)), np.zeros(ages)
    for t in range(times):
        for y in range(regions):
            before[y, 0] = recruits[t, y]
            for a in range(ages):
                numbers[t, y, a] = 0.0 if t else first[y, a]
        for y, z in np.ndindex((regions if t else 0, regions)):
            for a in range(ages):
                numbers[t, y, a] += moves[t % len(moves), y, z, a] * before[z, a]
        for y in range(regions):
            here = t * regions + y
            n = _pose(work, given, ints, here, numbers[t, y], which)
            eq.solve_catch(work, n, MOST_F)
            for i in range(starts[here], starts[here + 1]):
                log_F[i] = drive[i]
            for a in range(ages):
                Z[t, y, a] = age[eq.BASE, a]
            for k in range(n):
                log_F[which[k]], level = own[eq.LOG_F, k], math.exp(own[eq.LOG_F, k])
                for a in range(ages):
                    Z[t, y, a] += level * rows[eq.SELECTIVITY, k, a]
            for a in range(ages):
                survival, share[a], _ = eq.dying(Z[t, y, a])
                if a < ages - 1:
                    before[y, a + 1] = numbers[t, y, a] * survival
                else:
                    before[y, a] += numbers[t, y, a] * survival
            for i in range(starts[here], starts[here + 1]):
                for a in range(ages):
                    selected[i * ages + a] = (
                        selectivity[fishery[i], a] * numbers[t, y, a] * share[a]
                    )
    for k in range(len(tape)):
        tape[k] = out[k]


@kernel
def backward(
    x: Floats, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Run it back, differentiating each solution of the catch equation implicitly."""
    given = _inputs(x, ints)
    moves, _, weight, selectivity, _, recruits, drive = given
    moves_bar, M_bar, weight_bar, selectivity_bar, first_bar, recruits_bar, drive_bar = _inputs(
        x_bar, ints
    )
    numbers, Z, log_F, _ = _states(tape, ints)
    numbers_bar, Z_bar, log_F_bar, selected_bar = _states(out_bar, ints)
    starts, fishery, kind, in_weight = (
        ints_at(ints, 1),
        ints_at(ints, 2),
        ints_at(ints, 3),
        ints_at(ints, 4),
    )
    times, regions, ages = numbers.shape
    work, which = eq.workspace(len(selectivity), ages), np.zeros(len(selectivity), np.int64)
    rows, age, own, _ = work
    bar, before_bar, before = np.zeros((regions, ages)), np.zeros((regions, ages)), np.zeros(ages)
    survival = np.exp(-Z)
    for t in range(times - 1, -1, -1):
        for y in range(regions):
            here, alive = t * regions + y, numbers[t, y]
            n = _pose(work, given, ints, here, alive, which)
            for k in range(n):
                own[eq.LOG_F, k], own[eq.BAR, k] = log_F[which[k]], log_F_bar[which[k]]
            eq.linearise(work, n, MOST_F)
            for a in range(ages):
                older = before_bar[y, min(a + 1, ages - 1)] * survival[t, y, a]
                bar[y, a] = numbers_bar[t, y, a] + older
                age[eq.Z_BAR, a] = Z_bar[t, y, a] - older * alive[a]
            for i in range(starts[here], starts[here + 1]):
                for a in range(ages):
                    seen, s = selected_bar[i * ages + a], selectivity[fishery[i], a]
                    selectivity_bar[fishery[i], a] += seen * alive[a] * age[eq.SHARE, a]
                    bar[y, a] += seen * s * age[eq.SHARE, a]
                    age[eq.Z_BAR, a] += seen * s * alive[a] * age[eq.SLOPE, a]
            eq.solve_catch_back(work, n)
            for k in range(n):
                f, drive_bar[which[k]] = fishery[which[k]], own[eq.BAR, k]
                for a in range(ages):
                    taken, unit = rows[eq.SELECTED_BAR, k, a], weight[a] if in_weight[f] else 1.0
                    selectivity_bar[f, a] += (
                        rows[eq.SELECTIVITY_BAR, k, a] + taken * alive[a] * unit
                    )
                    bar[y, a] += taken * selectivity[f, a] * unit
                    weight_bar[a] += taken * selectivity[f, a] * alive[a] * in_weight[f]
            for i in range(starts[here], starts[here + 1]):
                if kind[i] != BY_CATCH:
                    drive_bar[i], level = log_F_bar[i], math.exp(drive[i]) * (kind[i] == BY_F)
                    for a in range(ages):
                        selectivity_bar[fishery[i], a] += age[eq.Z_BAR, a] * level
                        drive_bar[i] += age[eq.Z_BAR, a] * level * selectivity[fishery[i], a]
            for a in range(ages):
                M_bar[a] += age[eq.Z_BAR, a]
        for z in range(regions if t else 0):
            before[0], season = recruits[t, z], t % len(moves)
            for a in range(1, ages):
                before[a] = numbers[t - 1, z, a - 1] * survival[t - 1, z, a - 1]
            before[-1] += numbers[t - 1, z, -1] * survival[t - 1, z, -1]
            for a in range(ages):
                before_bar[z, a] = 0.0
            for y in range(regions):
                for a in range(ages):
                    moves_bar[season, y, z, a] += bar[y, a] * before[a]
                    before_bar[z, a] += bar[y, a] * moves[season, y, z, a]
            recruits_bar[t, z] = before_bar[z, 0]
    for y, a in np.ndindex((regions, ages)):
        first_bar[y, a] = bar[y, a]

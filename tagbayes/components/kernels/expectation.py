"""From each path's catches to the expected returns in each cell, by way of mixing.

The attrition and Brownie kernels end with this. Their `out` is the expected returns in each
cell, then the mixing-period F of each (unit, period). See `layout` for the terms.
"""

import numpy as np

from tagbayes.components.kernels.compiled import Floats, Ints, inner_loop, kernel
from tagbayes.components.kernels.layout import (
    Mixing,
    Rates,
    Sizes,
    read_groups,
    read_sizes,
    read_tape,
    read_units,
)
from tagbayes.components.kernels.mixing import solve, solve_back, total_target


@inner_loop
def _early_chances(
    n: Sizes, x: Rates, mix: Mixing, unit: int, member: int, kind: int, chances: Floats
) -> float:
    """Fill in the chances of being reported by (mixing period, fleet), and return their sum."""
    total = 0.0
    for period in range(n.mixing):
        solved, k = unit * n.mixing + period, member * n.mixing + period
        target = total_target(n, mix, solved)
        caught = mix.unfished[k + member] * mix.catch[k] / target if target > 0.0 else 0.0
        for fleet in range(n.fleets):
            reported = mix.target[solved * n.fleets + fleet] * x.reporting[kind * n.fleets + fleet]
            chances[period * n.fleets + fleet] = caught * reported
            total += caught * reported
    return total


@kernel
def expect(x: Rates, ints: Ints, floats: Floats, tape: Floats, out: Floats) -> None:
    """Fill in `out`, once the tape has the tallies and the knots through mixing."""
    n, units, groups = read_sizes(ints), read_units(ints, floats), read_groups(ints, floats)
    knots, mix, tallies = read_tape(tape, ints)
    solve(n, units, x, knots, mix)

    for k in range(len(out)):
        out[k] = 0.0 if k < n.cells else mix.rate[k - n.cells]
    chances, unit = np.zeros(n.mixing * n.fleets), 0
    for g in range(len(groups.group_member)):
        member, cell = groups.group_member[g], groups.group_cell[g]
        while member >= units.unit_members[unit + 1]:
            unit += 1
        kind, usable = units.path_kind[units.member_path[member]], units.member_usable[member]
        fish = groups.group_fish[g] * usable
        seen = usable * _early_chances(n, x, mix, unit, member, kind, chances)
        at_large = fish * mix.unfished[member * (n.mixing + 1) + n.mixing]
        if n.unscored > 0:
            at_large /= 1.0 - seen  # these fish are known not to have been seen in mixing
        else:
            for k in range(len(chances)):
                out[cell + k] += fish * chances[k]
        last = groups.group_periods[g] - 1
        for fleet in range(n.fleets):
            reported = at_large * x.reporting[kind * n.fleets + fleet]
            for period in range(n.mixing, last + 1):
                t = groups.group_tally[g] + period if period < last else groups.group_last_tally[g]
                k = cell + (period - n.unscored) * n.fleets + fleet
                out[k] += reported * tallies[t * n.fleets + fleet]


@kernel
def expect_back(
    x: Rates, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, x_bar: Rates
) -> tuple[Floats, Floats]:
    """Return the derivatives of the tallies, and of time, alive and hazard (knot, 3)."""
    n, units, groups = read_sizes(ints), read_units(ints, floats), read_groups(ints, floats)
    knots, mix, tallies = read_tape(tape, ints)
    tallies_bar = np.zeros(len(tallies))
    mix_bar = Mixing(
        np.zeros(len(mix.target)),
        np.zeros(len(mix.catch)),
        np.zeros(0),
        np.zeros(len(mix.unfished)),
        out_bar[n.cells :],
    )

    chances, chances_bar, unit = np.zeros(n.mixing * n.fleets), np.zeros(n.mixing * n.fleets), 0
    for g in range(len(groups.group_member)):
        member, cell = groups.group_member[g], groups.group_cell[g]
        while member >= units.unit_members[unit + 1]:
            unit += 1
        kind, usable = units.path_kind[units.member_path[member]], units.member_usable[member]
        fish, mixed = groups.group_fish[g] * usable, member * (n.mixing + 1) + n.mixing
        unseen = 1.0
        if n.unscored > 0:
            unseen -= usable * _early_chances(n, x, mix, unit, member, kind, chances)
        at_large, at_large_bar = fish * mix.unfished[mixed] / unseen, 0.0
        last = groups.group_periods[g] - 1
        for fleet in range(n.fleets):
            reporting, reported_bar = x.reporting[kind * n.fleets + fleet], 0.0
            for period in range(n.mixing, last + 1):
                t = groups.group_tally[g] + period if period < last else groups.group_last_tally[g]
                bar = out_bar[cell + (period - n.unscored) * n.fleets + fleet]
                reported_bar += bar * tallies[t * n.fleets + fleet]
                tallies_bar[t * n.fleets + fleet] += bar * at_large * reporting
            at_large_bar += reported_bar * reporting
            x_bar.reporting[kind * n.fleets + fleet] += reported_bar * at_large
        mix_bar.unfished[mixed] += at_large_bar * fish / unseen
        for k in range(len(chances)):
            if n.unscored > 0:
                chances_bar[k] = at_large_bar * at_large * usable / unseen
            else:
                chances_bar[k] = out_bar[cell + k] * fish
        _early_chances_back(n, x, mix, unit, member, kind, chances_bar, mix_bar, x_bar)

    early_bar = np.zeros(3 * n.knots if n.mixing > 0 else 0)
    solve_back(n, units, x, knots, mix, mix_bar, early_bar, x_bar)
    return tallies_bar, early_bar


@inner_loop
def _early_chances_back(
    n: Sizes,
    x: Rates,
    mix: Mixing,
    unit: int,
    member: int,
    kind: int,
    chances_bar: Floats,
    mix_bar: Mixing,
    x_bar: Rates,
) -> None:
    for period in range(n.mixing):
        solved, k = unit * n.mixing + period, member * n.mixing + period
        target = total_target(n, mix, solved)
        if not target > 0.0:
            continue
        caught, caught_bar = mix.unfished[k + member] * mix.catch[k], 0.0
        for fleet in range(n.fleets):
            share, r = mix.target[solved * n.fleets + fleet] / target, kind * n.fleets + fleet
            bar = chances_bar[period * n.fleets + fleet]
            caught_bar += bar * share * x.reporting[r]
            x_bar.reporting[r] += bar * caught * share
            mix_bar.target[solved * n.fleets + fleet] += bar * caught * x.reporting[r] / target
        for fleet in range(n.fleets):
            mix_bar.target[solved * n.fleets + fleet] -= caught_bar * caught / target
        mix_bar.catch[k] += caught_bar * mix.unfished[k + member]
        mix_bar.unfished[k + member] += caught_bar * mix.catch[k]

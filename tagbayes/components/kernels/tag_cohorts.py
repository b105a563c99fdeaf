"""Kernel: the expected returns of tag cohorts (Hampton and Fournier 2001, appendix B).

Tagged fish move and age as the population does. During mixing, each fishery's F is solved so that
it takes the returns that were seen, over their reporting rate; afterwards it is the population's.

x is [shares moving (season, destination, origin, age), Z (time, region, age), M (age), selectivity
(fishery, age), released (cohort, age), reporting (cohort, fishery), F (record)], where Z and M
include tag loss and rates are per period.

ints are packed: the sizes; the first record of each (time, region); each record's fishery; each
fishery's region and return group; and each cohort's region, time, mixing and periods followed.
floats are the returns during mixing (cohort, period, fishery).

out is the expected returns (cohort, period, return group), which are 0 during mixing. The tape has
the solved log F, laid out as floats are. Inside, rows of ages are flat and padded for `lanes`.
"""

import math
from typing import Any

import numpy as np

from tagbayes.components.kernels import catch_equation as eq
from tagbayes.components.kernels.compiled import Floats, Ints, inner_loop, ints_at, kernel
from tagbayes.components.kernels.rows import WIDTH, add_product, add_scaled, dot

# High, since tagged fish can be of ages that the fishery that returned them hardly selects.
MOST_F = 12.0


@kernel
def _inputs(x: Floats, ints: Ints) -> Any:
    seasons, times, regions, ages, fisheries, cohorts = ints_at(ints, 0)[:6]
    a = seasons * regions * regions * ages
    b = a + times * regions * ages
    c = b + (1 + fisheries) * ages
    d = c + cohorts * ages
    return (
        x[:a].reshape((-1, ages)),
        x[a:b].reshape((-1, ages)),
        x[b : b + ages],
        x[b + ages : c].reshape((fisheries, ages)),
        x[c:d].reshape((cohorts, ages)),
        x[d : d + cohorts * fisheries].reshape((cohorts, fisheries)),
        x[d + cohorts * fisheries :],
    )


@kernel
def _tables(given: Any, ints: Ints, row: int) -> Any:
    """Return padded rows of the shares moving, of survival, and of each record's share caught."""
    shares, Z, _, selectivity, _, _, F = given
    starts, fishery = ints_at(ints, 1), ints_at(ints, 2)
    moves, survival, caught = (
        np.zeros(len(shares) * row),
        np.zeros(len(Z) * row),
        np.zeros(len(F) * row),
    )
    for k, a in np.ndindex(shares.shape):
        moves[k * row + a] = shares[k, a]
    for here, a in np.ndindex(Z.shape):
        survival[here * row + a], share, _ = eq.dying(Z[here, a])
        for i in range(starts[here], starts[here + 1]):
            caught[i * row + a] = F[i] * selectivity[fishery[i], a] * share
    return moves, survival, caught


@kernel
def _pose(
    work: Any, given: Any, seen: Floats, c: int, homes: Any, alive: Floats, which: Ints
) -> int:
    """Set up one region's catch equation in mixing; return the number of fisheries to solve."""
    _, _, M, selectivity, _, reporting, _ = given
    (home, region), (rows, age, own, _), n = homes, work, 0
    for a in range(len(M)):
        age[eq.BASE, a] = M[a]
    for f in range(len(seen)):
        if seen[f] > 0 and home[f] == region:
            for a in range(len(M)):
                rows[eq.SELECTIVITY, n, a] = selectivity[f, a]
                rows[eq.SELECTED, n, a] = selectivity[f, a] * alive[a]
            own[eq.LOG_CATCH, n], which[n] = math.log(seen[f] / reporting[c, f]), f
            n += 1
    return n


@inner_loop
def _age(after: Floats, at: int, kept: Floats, k: int, out: Floats, to: int, ages: int) -> None:
    """Write the survivors of one row into another, each one age older."""
    out[to] = 0.0
    for a in range(1, ages):
        out[to + a] = after[at + a - 1] * kept[k + a - 1]
    out[to + ages - 1] += after[at + ages - 1] * kept[k + ages - 1]


@kernel
def _follow(
    c: int,
    given: Any,
    tables: Any,
    ints: Ints,
    floats: Floats,
    log_F: Floats,
    room: Any,
    solving: Any,
) -> None:
    """Fill in a cohort's numbers before and after each movement, and its survival in mixing."""
    _, _, M, selectivity, released, _, _ = given
    moves, survival, _ = tables
    before, after, early, work, which = room
    seasons, _, regions, ages, fisheries, _, _, _, most = ints_at(ints, 0)
    home, row = ints_at(ints, 3), len(survival) // (len(ints_at(ints, 1)) - 1)
    origin, time, mixing, periods = ints_at(ints, 5)[4 * c : 4 * c + 4]
    block, natural = regions * row, np.exp(-M)
    for k in range(block):
        before[k] = 0.0
    for k in range(periods * block):
        after[k] = 0.0
    for a in range(ages):
        before[origin * row + a] = released[c, a]
    for lag in range(periods):
        t, at = time + lag, lag * block
        matrix = t % seasons * regions * block
        for y in range(regions):
            for z in range(0 if lag else origin, regions if lag else origin + 1):
                add_product(
                    after,
                    at + y * row,
                    moves,
                    matrix + y * block + z * row,
                    before,
                    at + z * row,
                    row,
                )
        for y in range(regions):
            k = at + y * row
            if lag >= mixing:
                _age(after, k, survival, t * block + y * row, before, k + block, ages)
                continue
            cell = (c * most + lag) * fisheries
            n = _pose(work, given, floats[cell : cell + fisheries], c, (home, y), after[k:], which)
            if solving:
                eq.solve_catch(work, n, MOST_F)
            for a in range(ages):
                early[k + a] = M[a]
            for j in range(n):
                if solving:
                    log_F[cell + which[j]] = work[2][eq.LOG_F, j]
                level = math.exp(log_F[cell + which[j]])
                for a in range(ages):
                    early[k + a] += level * selectivity[which[j], a]
            for a in range(ages):
                early[k + a] = math.exp(-early[k + a]) if n else natural[a]
            _age(after, k, early, k, before, k + block, ages)


@kernel
def _room(ints: Ints) -> Any:
    _, _, regions, ages, fisheries, _, horizon = ints_at(ints, 0)[:7]
    row = -(-ages // WIDTH) * WIDTH
    size, which = (horizon + 1) * regions * row, np.zeros(fisheries, np.int64)
    return row, (
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        eq.workspace(fisheries, ages),
        which,
    )


@kernel
def forward(x: Floats, ints: Ints, floats: Floats, out: Floats, tape: Floats) -> None:
    """Follow each cohort in turn."""
    given, (row, room) = _inputs(x, ints), _room(ints)
    tables, reporting, after = _tables(given, ints, row), given[5], room[1]
    _, _, regions, _, _, cohorts, horizon, groups, _ = ints_at(ints, 0)
    starts, fishery, group, caught = ints_at(ints, 1), ints_at(ints, 2), ints_at(ints, 4), tables[2]
    for k in range(len(out)):
        out[k] = 0.0
    for c in range(cohorts):
        _follow(c, given, tables, ints, floats, tape, room, np.bool_(True))
        _, time, mixing, periods = ints_at(ints, 5)[4 * c : 4 * c + 4]
        for k in range(mixing * regions, periods * regions):
            here, cell = time * regions + k, (c * horizon + k // regions) * groups
            for i in range(starts[here], starts[here + 1]):
                f = fishery[i]
                if group[f] >= 0:
                    out[cell + group[f]] += reporting[c, f] * dot(
                        caught, i * row, after, k * row, row
                    )


@kernel
def _mixing_back(
    c: int,
    given: Any,
    bars: Any,
    seen: Floats,
    log_F: Floats,
    homes: Any,
    room: Any,
    k: int,
    bar: Floats,
) -> None:
    """Take one region's solved F back. The workspace holds the bar of Z, and `bar` that of fish."""
    _, _, M, selectivity, _, reporting, _ = given
    _, _, M_bar, selectivity_bar, _, reporting_bar, _ = bars
    _, after, _, work, which = room
    rows, age, own, _ = work
    n = _pose(work, given, seen, c, homes, after[k:], which)
    if n:
        for j in range(n):
            own[eq.LOG_F, j], own[eq.BAR, j] = log_F[which[j]], 0.0
        eq.linearise(work, n, MOST_F)
        eq.solve_catch_back(work, n)
    for j in range(n):
        f = which[j]
        reporting_bar[c, f] -= own[eq.BAR, j] / reporting[c, f]
        for a in range(len(M)):
            taken = rows[eq.SELECTED_BAR, j, a]
            selectivity_bar[f, a] += rows[eq.SELECTIVITY_BAR, j, a] + taken * after[k + a]
            bar[a] += taken * selectivity[f, a]
    for a in range(len(M)):
        M_bar[a] += age[eq.Z_BAR, a]


@kernel
def backward(
    x: Floats, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, x_bar: Floats
) -> None:
    """Follow each cohort again, and then take it back."""
    given, bars, (row, room) = _inputs(x, ints), _inputs(x_bar, ints), _room(ints)
    tables = _tables(given, ints, row)
    (moves, survival, caught), (before, after, early, work, _) = tables, room
    seasons, _, regions, ages, fisheries, cohorts, horizon, groups, most = ints_at(ints, 0)
    starts, fishery, home, group = (
        ints_at(ints, 1),
        ints_at(ints, 2),
        ints_at(ints, 3),
        ints_at(ints, 4),
    )
    reporting, released_bar, reporting_bar, block = given[5], bars[4], bars[5], regions * row
    moves_bar, survival_bar, caught_bar = (
        np.zeros_like(moves),
        np.zeros_like(survival),
        np.zeros_like(caught),
    )
    after_bar, before_bar, older, Z_bar = (
        np.zeros(block),
        np.zeros(block),
        np.zeros(row),
        work[1][eq.Z_BAR],
    )
    for c in range(cohorts):
        _follow(c, given, tables, ints, floats, tape, room, np.bool_(False))
        origin, time, mixing, periods = ints_at(ints, 5)[4 * c : 4 * c + 4]
        for k in range(block):
            before_bar[k] = 0.0
        for lag in range(periods - 1, -1, -1):
            t, cell = time + lag, (c * horizon + lag) * groups
            for k in range(block):
                after_bar[k] = 0.0
            for y in range(regions):
                k, here = lag * block + y * row, t * regions + y
                for a in range(ages - 1):
                    older[a] = before_bar[y * row + a + 1]
                older[ages - 1] = before_bar[y * row + ages - 1]
                if lag < mixing:
                    add_product(after_bar, y * row, older, 0, early, k, row)
                    for a in range(ages):
                        Z_bar[a] = -after_bar[y * row + a] * after[k + a]
                    first = (c * most + lag) * fisheries
                    seen, log_F = floats[first : first + fisheries], tape[first:]
                    _mixing_back(
                        c, given, bars, seen, log_F, (home, y), room, k, after_bar[y * row :]
                    )
                    continue
                add_product(after_bar, y * row, older, 0, survival, here * row, row)
                add_product(survival_bar, here * row, older, 0, after, k, row)
                for i in range(starts[here], starts[here + 1]):
                    f = fishery[i]
                    if group[f] >= 0:
                        weight = out_bar[cell + group[f]]
                        reporting_bar[c, f] += weight * dot(caught, i * row, after, k, row)
                        add_scaled(
                            after_bar, y * row, caught, i * row, weight * reporting[c, f], row
                        )
                        add_scaled(caught_bar, i * row, after, k, weight * reporting[c, f], row)
            for k in range(block):
                before_bar[k] = 0.0
            for y in range(regions):
                for z in range(0 if lag else origin, regions if lag else origin + 1):
                    k = (t % seasons * regions + y) * block + z * row
                    add_product(before_bar, z * row, after_bar, y * row, moves, k, row)
                    add_product(
                        moves_bar, k, after_bar, y * row, before, lag * block + z * row, row
                    )
        for a in range(ages):
            released_bar[c, a] = before_bar[origin * row + a]
    _tables_back(given, bars, ints, (moves_bar, survival_bar, caught_bar), row)


@kernel
def _tables_back(given: Any, bars: Any, ints: Ints, tables_bar: Any, row: int) -> None:
    shares, Z, _, selectivity, _, _, F = given
    shares_bar, Z_bar, _, selectivity_bar, _, _, F_bar = bars
    (moves_bar, survival_bar, caught_bar), starts, fishery = (
        tables_bar,
        ints_at(ints, 1),
        ints_at(ints, 2),
    )
    for k, a in np.ndindex(shares.shape):
        shares_bar[k, a] = moves_bar[k * row + a]
    for here, a in np.ndindex(Z.shape):
        survival, share, slope = eq.dying(Z[here, a])
        Z_bar[here, a] = -survival_bar[here * row + a] * survival
        for i in range(starts[here], starts[here + 1]):
            bar, s = caught_bar[i * row + a], selectivity[fishery[i], a]
            F_bar[i] += bar * s * share
            selectivity_bar[fishery[i], a] += bar * F[i] * share
            Z_bar[here, a] += bar * F[i] * s * slope

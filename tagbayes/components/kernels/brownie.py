"""Kernel: the Brownie model's expected returns.

x is the `Rates`, then the output of `transition`. out is as in `expectation`. The kernel's own
tape holds survival (table, node), catch (table, fleet, node), the survival to and lifetime of each
stretch (table, node, class, 2), and the fish at the start of each period (period, line, node).
See `brownie_layout` for the terms.
"""

import math
from typing import NamedTuple

import numpy as np

from tagbayes.components.kernels.brownie_layout import Lines, read_lines
from tagbayes.components.kernels.compiled import Floats, Ints, inner_loop, kernel, row_loop
from tagbayes.components.kernels.expectation import expect, expect_back
from tagbayes.components.kernels.layout import (
    Knots,
    Rates,
    Sizes,
    own_parameter,
    own_tape,
    read_rates,
    read_sizes,
    read_tape,
)
from tagbayes.components.kernels.survival import decay_over, shortening


class Tables(NamedTuple):
    """The transitions and the tables made from them, or the derivatives of those."""

    matrix: Floats  # (move, from, to)
    dwell: Floats  # (move, node, class)
    survival: Floats  # (table, node)
    catch: Floats  # (table, fleet, node)


@kernel
def _view(n: Sizes, flat: Floats, ints: Ints, survival: Floats, catch: Floats) -> Tables:
    return Tables(
        own_parameter(flat, ints, 0).reshape(-1, n.nodes, n.nodes),
        own_parameter(flat, ints, 1).reshape(-1, n.nodes, n.classes),
        survival.reshape(-1, n.nodes),
        catch.reshape(-1, n.fleets, n.nodes),
    )


@inner_loop
def _hazard(n: Sizes, lines: Lines, x: Rates, table: int, size: int) -> float:
    rate, term = lines.table_stratum[table] * n.classes + size, lines.table_term[table]
    hazard = x.M[rate] + (term % 2 + 1) * x.shedding[term // 2]
    if lines.table_fished[table]:
        for fleet in range(n.fleets):
            hazard += x.F[rate * n.fleets + fleet]
    return hazard


@kernel
def _tabulate(n: Sizes, lines: Lines, x: Rates, t: Tables, stretches: Floats) -> None:
    t.survival[:], t.catch[:] = 1.0, 0.0
    for table in range(len(t.survival)):
        for size in range(n.classes):
            hazard, rate = _hazard(n, lines, x, table, size), lines.table_stratum[table] * n.classes
            for node in range(n.nodes):
                years = t.dwell[lines.table_move[table], node, size]
                if years > 0.0:
                    decay, lifetime = decay_over(hazard, years)
                    stretches[table, node, size, 0] = t.survival[table, node]
                    stretches[table, node, size, 1] = lifetime
                    for fleet in range(n.fleets * lines.table_fished[table]):
                        F = x.F[(rate + size) * n.fleets + fleet]
                        t.catch[table, fleet, node] += t.survival[table, node] * lifetime * F
                    t.survival[table, node] *= decay


@kernel
def _tabulate_back(
    n: Sizes, lines: Lines, x: Rates, t: Tables, stretches: Floats, bar: Tables, x_bar: Rates
) -> None:
    for table in range(len(t.survival)):
        move, term = lines.table_move[table], lines.table_term[table]
        fleets = n.fleets * lines.table_fished[table]
        for size in range(n.classes - 1, -1, -1):
            hazard, hazard_bar = _hazard(n, lines, x, table, size), 0.0
            rate = lines.table_stratum[table] * n.classes + size
            for node in range(n.nodes):
                years = t.dwell[move, node, size]
                if years > 0.0:
                    alive, lifetime = (
                        stretches[table, node, size, 0],
                        stretches[table, node, size, 1],
                    )
                    decay, alive_bar, lived_bar = (
                        1 - hazard * lifetime,
                        bar.survival[table, node],
                        0.0,
                    )
                    for fleet in range(fleets):
                        caught_bar = bar.catch[table, fleet, node]
                        lived_bar += caught_bar * x.F[rate * n.fleets + fleet]
                        x_bar.F[rate * n.fleets + fleet] += caught_bar * alive * lifetime
                    shorter = shortening(hazard, years, decay, lifetime)
                    hazard_bar -= alive * (lived_bar * shorter + alive_bar * years * decay)
                    bar.dwell[move, node, size] += alive * decay * (lived_bar - alive_bar * hazard)
                    bar.survival[table, node] = alive_bar * decay + lived_bar * lifetime
            x_bar.M[rate] += hazard_bar
            x_bar.shedding[term // 2] += (term % 2 + 1) * hazard_bar
            for fleet in range(fleets):
                x_bar.F[rate * n.fleets + fleet] += hazard_bar


@kernel
def _knot_mixing(n: Sizes, lines: Lines, fish: Floats, knots: Knots) -> None:
    """Give each mixing period the steady hazard that matches its survival without fishing."""
    # The floor keeps the hazard finite where M has run so high that no fish survives.
    knots.alive[:], knots.time[:] = 1e-100, lines.path_times
    for period in range(n.mixing + 1):
        for line, path in enumerate(lines.line_path):
            knots.alive[path * (n.mixing + 1) + period] += fish[period, line].sum()
    for j in range(n.knots):
        path, period = divmod(j, n.mixing + 1)
        knots.marks[j + path] = j
        if period < n.mixing:
            years = knots.time[j + 1] - knots.time[j]
            knots.hazard[j] = math.log(knots.alive[j] / knots.alive[j + 1]) / years
            knots.lifetime[j] = decay_over(knots.hazard[j], years)[1]


@kernel
def _knot_mixing_back(n: Sizes, knots: Knots, early_bar: Floats) -> Floats:
    alive_bar = np.zeros(n.knots)
    for j in range(len(early_bar) // 3):
        alive_bar[j] += early_bar[3 * j + 1]
        if j % (n.mixing + 1) < n.mixing:
            bar = early_bar[3 * j + 2] / (knots.time[j + 1] - knots.time[j])
            alive_bar[j] += bar / knots.alive[j]
            alive_bar[j + 1] -= bar / knots.alive[j + 1]
    return alive_bar


@kernel
def forward(flat: Floats, ints: Ints, floats: Floats, out: Floats, tape: Floats) -> None:
    """Compute the expected returns."""
    n, x, lines = read_sizes(ints), read_rates(flat, ints), read_lines(ints, floats)
    knots, _, tallies = read_tape(tape, ints)
    t = _view(n, flat, ints, own_tape(tape, ints, 0), own_tape(tape, ints, 1))
    fish = own_tape(tape, ints, 3).reshape(-1, len(lines.line_path), n.nodes)
    periods, line_table = len(fish) - 1, lines.line_table.reshape(-1, len(lines.line_path))
    _tabulate(n, lines, x, t, own_tape(tape, ints, 2).reshape(-1, n.nodes, n.classes, 2))

    tallies[:], fish[:2] = 0.0, 0.0
    caught = tallies.reshape(-1, periods, n.fleets)
    for k, line in enumerate(lines.entry_line):
        table, node = lines.entry_table[k], lines.entry_node[k]
        tagged = lines.entry_share[k] * x.retention[lines.table_term[table]]
        fish[0, line, node] += tagged
        for fleet in range(n.fleets):
            caught[lines.line_path[line], 0, fleet] += tagged * t.catch[table, fleet, node]
        left, move = tagged * t.survival[table, node], lines.table_move[table]
        for to in range(n.nodes):
            fish[1, line, to] += left * t.matrix[move, node, to]
    survivors = np.zeros(fish.shape[1:])
    for period in range(1, periods):
        _survive(n, lines, t, line_table, period, fish, survivors, caught)
        for grower, move in enumerate(lines.grower_move):
            a, b = lines.grower_lines[grower], lines.grower_lines[grower + 1]
            np.dot(survivors[a:b], t.matrix[move], fish[period + 1, a:b])
    _knot_mixing(n, lines, fish, knots)
    expect(x, ints, floats, tape, out)


@row_loop
def _survive(
    n: Sizes,
    lines: Lines,
    t: Tables,
    line_table: Ints,
    period: int,
    fish: Floats,
    survivors: Floats,
    caught: Floats,
) -> None:
    for line in range(len(survivors)):
        table = line_table[period, line]
        if table < 0:
            continue
        start, left, survival = fish[period, line], survivors[line], t.survival[table]
        for node in range(len(start)):
            left[node] = start[node] * survival[node]
        for fleet in range(n.fleets):
            total, catch = 0.0, t.catch[table, fleet]
            for node in range(len(start)):
                total += start[node] * catch[node]
            caught[lines.line_path[line], period, fleet] += total


@kernel
def backward(
    flat: Floats, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, flat_bar: Floats
) -> None:
    """Compute the derivatives with respect to the parameters."""
    n, x, lines = read_sizes(ints), read_rates(flat, ints), read_lines(ints, floats)
    t = _view(n, flat, ints, own_tape(tape, ints, 0), own_tape(tape, ints, 1))
    bar = _view(n, flat_bar, ints, np.zeros(t.survival.size), np.zeros(t.catch.size))
    fish = own_tape(tape, ints, 3).reshape(-1, len(lines.line_path), n.nodes)
    periods, line_table = len(fish) - 1, lines.line_table.reshape(-1, len(lines.line_path))
    x_bar = read_rates(flat_bar, ints)
    tallies_bar, early_bar = expect_back(x, ints, floats, tape, out_bar, x_bar)
    caught_bar = tallies_bar.reshape(-1, periods, n.fleets)
    alive_bar = _knot_mixing_back(n, read_tape(tape, ints)[0], early_bar).reshape(-1, n.mixing + 1)

    shape = fish.shape[1:]
    fish_bar, earlier_bar, survivors = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for period in range(periods - 1, -1, -1):
        if period < n.mixing:
            for line, path in enumerate(lines.line_path):
                fish_bar[line] += alive_bar[path, period + 1]
        if period == 0:
            break
        for grower, move in enumerate(lines.grower_move):
            a, b = lines.grower_lines[grower], lines.grower_lines[grower + 1]
            np.dot(fish_bar[a:b], t.matrix[move].T, earlier_bar[a:b])
        _survive_back(
            n, lines, t, line_table, period, fish, survivors, caught_bar, earlier_bar, bar
        )
        for grower, move in enumerate(lines.grower_move):
            a, b = lines.grower_lines[grower], lines.grower_lines[grower + 1]
            bar.matrix[move] += np.dot(survivors[a:b].T, fish_bar[a:b])
        fish_bar, earlier_bar = earlier_bar, fish_bar

    for k, line in enumerate(lines.entry_line):
        table, node, path = lines.entry_table[k], lines.entry_node[k], lines.line_path[line]
        term, move = lines.table_term[table], lines.table_move[table]
        tagged, left_bar = lines.entry_share[k] * x.retention[term], 0.0
        left = tagged * t.survival[table, node]
        for to in range(n.nodes):
            left_bar += fish_bar[line, to] * t.matrix[move, node, to]
            bar.matrix[move, node, to] += left * fish_bar[line, to]
        bar.survival[table, node] += left_bar * tagged
        tagged_bar = alive_bar[path, 0] + left_bar * t.survival[table, node]
        for fleet in range(n.fleets):
            tagged_bar += caught_bar[path, 0, fleet] * t.catch[table, fleet, node]
            bar.catch[table, fleet, node] += caught_bar[path, 0, fleet] * tagged
        x_bar.retention[term] += tagged_bar * lines.entry_share[k]
    stretches = own_tape(tape, ints, 2).reshape(-1, n.nodes, n.classes, 2)
    _tabulate_back(n, lines, x, t, stretches, bar, x_bar)


@row_loop
def _survive_back(
    n: Sizes,
    lines: Lines,
    t: Tables,
    line_table: Ints,
    period: int,
    fish: Floats,
    survivors: Floats,
    caught_bar: Floats,
    fish_bar: Floats,
    bar: Tables,
) -> None:
    """Turn `fish_bar` from the survivors' derivatives into those of the period's fish."""
    for line in range(len(survivors)):
        table = line_table[period, line]
        if table < 0:
            continue
        start, left, survival = fish[period, line], survivors[line], t.survival[table]
        own_bar, survival_bar = fish_bar[line], bar.survival[table]
        for node in range(len(start)):
            left[node] = start[node] * survival[node]
        for node in range(len(start)):
            survival_bar[node] += own_bar[node] * start[node]
        for node in range(len(start)):
            own_bar[node] *= survival[node]
        for fleet in range(n.fleets):
            total_bar = caught_bar[lines.line_path[line], period, fleet]
            catch, catch_bar = t.catch[table, fleet], bar.catch[table, fleet]
            for node in range(len(start)):
                own_bar[node] += total_bar * catch[node]
            for node in range(len(start)):
                catch_bar[node] += total_bar * start[node]

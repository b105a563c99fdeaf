"""Attrition kernel: growth, survival and capture along each path, exactly in continuous time."""

import math

from numba import uint64

from tagbayes.components.kernels.attrition_layout import Curves, Paths
from tagbayes.components.kernels.compiled import Floats, inner_loop
from tagbayes.components.kernels.layout import Knots, Rates, Sizes

# Indices in the innermost loops are unsigned, which spares a test for negative ones at each use.


@inner_loop
def time_to_reach(edge: float, length: float, Linf: float, K: float) -> float:
    """Return the years that a fish takes to grow to an edge above its length."""
    return math.log((Linf - length) / (Linf - edge)) / K if edge < Linf else math.inf


@inner_loop
def decay_over(hazard: float, duration: float) -> tuple[float, float]:
    """Return the chance of surviving a stretch, and the expected time alive in it."""
    z = hazard * duration
    decay = math.exp(-z)
    if z < 1e-3:
        return decay, duration * (1.0 - z * (1 / 2 - z * (1 / 6 - z / 24)))
    return decay, (1.0 - decay) / hazard


@inner_loop
def shortening(hazard: float, duration: float, decay: float, lifetime: float) -> float:
    """Return minus the derivative in the hazard of the time alive."""
    z = hazard * duration
    if z < 1e-3:
        return duration * duration * (1 / 2 - z * (1 / 3 - z / 8))
    return (lifetime - duration * decay) / hazard


@inner_loop
def follow(
    n: Sizes,
    paths: Paths,
    x: Rates,
    curves: Curves,
    total_F: Floats,
    knots: Knots,
    exposure: Floats,
) -> None:
    """Fill in every strand's knots, adding its years alive to `exposure` (interval, class)."""
    top = n.classes - 1
    for path in range(len(paths.path_kind)):
        kind, length = paths.path_kind[path], paths.path_length[path]
        for strand in range(paths.path_strands[path], paths.path_strands[path + 1]):
            node, term = paths.strand_node[strand], paths.strand_term[strand]
            grower = kind * n.nodes + node
            Linf, K, shedding = curves.Linf[grower], curves.K[kind], (term + 1) * x.shedding[kind]
            size = 0
            while size < top and length >= curves.edges[grower * top + size]:
                size += 1
            leaves = math.inf
            if size < top:
                leaves = time_to_reach(curves.edges[grower * top + size], length, Linf, K)

            knot, marks, period = paths.strand_knots[strand], strand * (n.mixing + 2), -1
            now, alive = 0.0, x.retention[kind * 2 + term] * paths.node_weight[node]
            last_hazard, last_duration, decay, lifetime = -1.0, -1.0, 1.0, 0.0
            for interval in range(paths.path_intervals[path], paths.path_intervals[path + 1]):
                i = uint64(interval)
                if period < n.mixing and paths.interval_period[i] != period:
                    period += 1
                    knots.marks[marks + period] = knot
                end, probe = paths.interval_end[i], paths.interval_probe[i]
                while True:
                    crossing = leaves <= probe if probe >= 0.0 else leaves < end
                    if probe < 0.0 or not crossing:
                        until, j = leaves if crossing else end, uint64(knot)
                        rate = uint64(paths.interval_stratum[i] * n.classes + size)
                        hazard = x.M[rate] + shedding
                        if period == n.mixing:
                            hazard += total_F[rate]
                        # Most stretches repeat the one before, so its exponential is reused.
                        if hazard != last_hazard or abs(until - now - last_duration) > 1e-13:
                            last_hazard, last_duration = hazard, until - now
                            decay, lifetime = decay_over(hazard, last_duration)
                        knots.time[j], knots.alive[j], knots.hazard[j] = now, alive, hazard
                        knots.decay[j], knots.lifetime[j] = decay, lifetime
                        knots.size[j], knots.interval[j] = size, interval
                        exposure[uint64(interval * n.classes + size)] += alive * lifetime
                        now, alive, knot = until, alive * decay, knot + 1
                    if not crossing:
                        break
                    size, leaves = size + 1, math.inf
                    if size < top:
                        leaves = time_to_reach(curves.edges[grower * top + size], length, Linf, K)
            knots.time[knot], knots.alive[knot], knots.interval[knot] = now, alive, -1
            knots.marks[marks + n.mixing + 1] = knot
            if period < n.mixing:
                knots.marks[marks + n.mixing] = knot


@inner_loop
def follow_back(
    n: Sizes,
    paths: Paths,
    x: Rates,
    curves: Curves,
    knots: Knots,
    exposure_bar: Floats,
    early_bar: Floats,
    total_F_bar: Floats,
    x_bar: Rates,
    curves_bar: Curves,
) -> None:
    """Carry derivatives back along every strand to the parameters.

    `early_bar` (knot, 3) holds those of time, alive and hazard, for knots during mixing.
    """
    top = n.classes - 1
    for path in range(len(paths.path_kind)):
        kind, length = paths.path_kind[path], paths.path_length[path]
        for strand in range(paths.path_strands[path], paths.path_strands[path + 1]):
            node, term = paths.strand_node[strand], paths.strand_term[strand]
            grower, marks = kind * n.nodes + node, strand * (n.mixing + 2)
            first, mixed = paths.strand_knots[strand], knots.marks[marks + n.mixing]
            last = knots.marks[marks + n.mixing + 1]
            ended, next_interval = knots.time[last], -1
            alive_bar, end_bar, shedding_bar = 0.0, 0.0, 0.0
            for knot in range(last - 1, first - 1, -1):
                j = uint64(knot)
                interval, size = knots.interval[j], knots.size[j]
                rate = uint64(paths.interval_stratum[uint64(interval)] * n.classes + size)
                alive, hazard = knots.alive[j], knots.hazard[j]
                decay, lifetime, duration = knots.decay[j], knots.lifetime[j], ended - knots.time[j]
                if knot < mixed:
                    end_bar += early_bar[3 * (knot + 1)]
                    alive_bar += early_bar[3 * (knot + 1) + 1]
                    lived_bar = 0.0
                    hazard_bar = early_bar[3 * knot + 2] - alive * alive_bar * duration * decay
                else:
                    lived_bar = exposure_bar[uint64(interval * n.classes + size)]
                    shorter = shortening(hazard, duration, decay, lifetime)
                    hazard_bar = -alive * (lived_bar * shorter + alive_bar * duration * decay)
                    total_F_bar[rate] += hazard_bar
                duration_bar = alive * decay * (lived_bar - alive_bar * hazard)
                alive_bar = alive_bar * decay + lived_bar * lifetime
                x_bar.M[rate] += hazard_bar
                shedding_bar += hazard_bar

                if next_interval == interval:  # the stretch ended by growing out of its class
                    Linf, K, edge = (
                        curves.Linf[grower],
                        curves.K[kind],
                        curves.edges[grower * top + size],
                    )
                    bar = (end_bar + duration_bar) / K
                    curves_bar.K[kind] -= bar * ended
                    curves_bar.Linf[grower] += bar * (1 / (Linf - length) - 1 / (Linf - edge))
                    curves_bar.edges[grower * top + size] += bar / (Linf - edge)
                ended, next_interval, end_bar = knots.time[j], interval, -duration_bar
            if n.mixing > 0:
                alive_bar += early_bar[3 * first + 1]
            x_bar.retention[kind * 2 + term] += alive_bar * paths.node_weight[node]
            x_bar.shedding[kind] += (term + 1) * shedding_bar

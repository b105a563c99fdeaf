"""Attrition kernel: growth, survival and capture along each path, exactly in continuous time."""

import math

from tagbayes.components.kernels.attrition_layout import Knots, Parameters, Paths, Sizes
from tagbayes.components.kernels.compiled import Floats, kernel


@kernel
def time_to_reach(edge: float, length: float, Linf: float, K: float) -> float:
    """Return the years that a fish takes to grow to `edge`, which is above its length."""
    return math.log((Linf - length) / (Linf - edge)) / K if edge < Linf else math.inf


@kernel
def follow(n: Sizes, paths: Paths, x: Parameters, knots: Knots, caught: Floats) -> None:
    """Fill in every strand's knots, adding its catches to `caught` (interval, fleet)."""
    top = n.classes - 1
    for path in range(len(paths.path_kind)):
        kind, length = paths.path_kind[path], paths.path_length[path]
        for strand in range(paths.path_strands[path], paths.path_strands[path + 1]):
            node, term = paths.strand_node[strand], paths.strand_term[strand]
            grower = kind * n.nodes + node
            Linf, K, shedding = x.Linf[grower], x.K[kind], (term + 1) * x.shedding[kind]
            size = 0
            while size < top and length >= x.edges[grower * top + size]:
                size += 1
            leaves = math.inf
            if size < top:
                leaves = time_to_reach(x.edges[grower * top + size], length, Linf, K)

            j, marks, period = paths.strand_knots[strand], strand * (n.mixing + 2), -1
            now, alive = 0.0, x.retention[kind * 2 + term] * paths.node_weight[node]
            last_hazard, last_duration, decay, lifetime = -1.0, -1.0, 1.0, 0.0
            for i in range(paths.path_intervals[path], paths.path_intervals[path + 1]):
                if paths.interval_period[i] != period:
                    period = paths.interval_period[i]
                    if period <= n.mixing:
                        knots.marks[marks + period] = j
                end, probe = paths.interval_end[i], paths.interval_probe[i]
                while True:
                    crossing = leaves <= probe if probe >= 0.0 else leaves < end
                    if probe < 0.0 or not crossing:
                        until = leaves if crossing else end
                        rate = paths.interval_stratum[i] * n.classes + size
                        hazard = x.M[rate] + shedding
                        if period >= n.mixing:
                            for fleet in range(n.fleets):
                                hazard += x.F[rate * n.fleets + fleet]
                        # Most stretches repeat the one before, so its exponential is reused.
                        if hazard != last_hazard or abs(until - now - last_duration) > 1e-13:
                            last_hazard, last_duration = hazard, until - now
                            decay, lifetime = _decay(hazard, last_duration)
                        knots.time[j], knots.alive[j], knots.hazard[j] = now, alive, hazard
                        knots.decay[j], knots.lifetime[j] = decay, lifetime
                        knots.size[j], knots.interval[j] = size, i
                        if period >= n.mixing:
                            for fleet in range(n.fleets):
                                F = x.F[rate * n.fleets + fleet]
                                caught[i * n.fleets + fleet] += F * alive * lifetime
                        now, alive, j = until, alive * decay, j + 1
                    if not crossing:
                        break
                    size, leaves = size + 1, math.inf
                    if size < top:
                        leaves = time_to_reach(x.edges[grower * top + size], length, Linf, K)
            knots.time[j], knots.alive[j], knots.interval[j] = now, alive, -1
            knots.marks[marks + n.mixing + 1] = j
            if period < n.mixing:
                knots.marks[marks + n.mixing] = j


@kernel
def _decay(hazard: float, duration: float) -> tuple[float, float]:
    z = hazard * duration
    decay = math.exp(-z)
    if z < 1e-3:
        return decay, duration * (1.0 - z * (1 / 2 - z * (1 / 6 - z / 24)))
    return decay, (1.0 - decay) / hazard


@kernel
def follow_back(
    n: Sizes,
    paths: Paths,
    x: Parameters,
    knots: Knots,
    caught_bar: Floats,
    early_bar: Floats,
    x_bar: Parameters,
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
            alive_bar, end_bar, shedding_bar = 0.0, 0.0, 0.0
            for j in range(knots.marks[marks + n.mixing + 1] - 1, first - 1, -1):
                i, size = knots.interval[j], knots.size[j]
                rate = paths.interval_stratum[i] * n.classes + size
                alive, hazard = knots.alive[j], knots.hazard[j]
                decay, lifetime = knots.decay[j], knots.lifetime[j]
                duration = knots.time[j + 1] - knots.time[j]
                exposure_bar, hazard_bar = 0.0, 0.0
                if j < mixed:
                    end_bar += early_bar[3 * (j + 1)]
                    alive_bar += early_bar[3 * (j + 1) + 1]
                    hazard_bar = early_bar[3 * j + 2]
                else:
                    for fleet in range(n.fleets):
                        F = x.F[rate * n.fleets + fleet]
                        exposure_bar += caught_bar[i * n.fleets + fleet] * F
                z = hazard * duration
                if z < 1e-3:
                    shortening = duration * duration * (1 / 2 - z * (1 / 3 - z / 8))
                else:
                    shortening = (lifetime - duration * decay) / hazard
                hazard_bar -= alive * (exposure_bar * shortening + alive_bar * duration * decay)
                duration_bar = alive * decay * (exposure_bar - alive_bar * hazard)
                alive_bar = alive_bar * decay + exposure_bar * lifetime

                x_bar.M[rate] += hazard_bar
                shedding_bar += hazard_bar
                if j >= mixed:
                    for fleet in range(n.fleets):
                        direct = caught_bar[i * n.fleets + fleet] * alive * lifetime
                        x_bar.F[rate * n.fleets + fleet] += hazard_bar + direct
                if knots.interval[j + 1] == i:  # the stretch ended by growing out of its class
                    end_bar += duration_bar
                    Linf, K, edge = x.Linf[grower], x.K[kind], x.edges[grower * top + size]
                    x_bar.K[kind] -= end_bar * knots.time[j + 1] / K
                    x_bar.Linf[grower] += end_bar * (1 / (Linf - length) - 1 / (Linf - edge)) / K
                    x_bar.edges[grower * top + size] += end_bar / ((Linf - edge) * K)
                end_bar = -duration_bar
            if n.mixing > 0:
                alive_bar += early_bar[3 * first + 1]
            x_bar.retention[kind * 2 + term] += alive_bar * paths.node_weight[node]
            x_bar.shedding[kind] += (term + 1) * shedding_bar

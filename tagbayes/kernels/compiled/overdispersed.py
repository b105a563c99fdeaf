"""The loops of `kernels.overdispersed`, and their derivatives."""

import math

import numpy as np

from tagbayes.kernels.arrays import Floats, Ints
from tagbayes.kernels.compiled.lanes import (
    WIDTH,
    any_nonzero,
    load,
    log_of,
    spread,
    store,
)
from tagbayes.kernels.compiled.log_gamma import ALPHA, SLOPE, VALUE, Y, log_rising
from tagbayes.kernels.compiled.marks import inner_loop, kernel, subroutine
from tagbayes.kernels.counts import LEAST_OVERDISPERSION, TINY

# What is kept of each node and period.
_MU, _E, _V, _EXCESS, _MU_BAR = range(5)


@subroutine
def _totals(seen: Floats, noise: Floats, kept: Floats, listed: Floats, found: Floats) -> None:
    """Score the periods' totals for eight events, at each node.

    `kept` (node, period, 5, lane) brings their expectations, and takes the derivatives in those.
    `found` (node, 4, lane) takes the scores, and their derivatives in a, b and c.
    """
    a, b, c = max(noise[0], LEAST_OVERDISPERSION), noise[1], noise[2]
    nodes, periods = kept.shape[:2]
    for node in range(nodes):
        e, v = spread(1.0), spread(b * b)
        for j in range(periods):
            mu, y = load(kept, (node, j, _MU, 0)), load(seen, (j, 0))
            own = a + c * c * mu * e
            excess = own + (1 + c * c) * mu * v / e
            store(kept, (node, j, _E, 0), e)
            store(kept, (node, j, _V, 0), v)
            store(kept, (node, j, _EXCESS, 0), excess)
            store(listed, (ALPHA, WIDTH * (node * periods + j)), mu * e / excess)
            store(listed, (Y, WIDTH * (node * periods + j)), y)
            share = 1.0 / (e * (1.0 + own) + v * mu)
            e = (e * e * (1.0 + own) + v * y) * share
            v = e * v * (1.0 + own) * share
    log_rising(listed, WIDTH * nodes * periods)
    for node in range(nodes):
        score = e_bar = v_bar = a_bar = c_bar = next_e = next_v = spread(0.0)
        for j in range(periods - 1, -1, -1):
            mu, y = load(kept, (node, j, _MU, 0)), load(seen, (j, 0))
            e, v = load(kept, (node, j, _E, 0)), load(kept, (node, j, _V, 0))
            excess, k = load(kept, (node, j, _EXCESS, 0)), WIDTH * (node * periods + j)
            size, wider, each = (
                load(listed, (ALPHA, k)),
                log_of(1.0 + excess, excess),
                1.0 / excess,
            )
            score = score - size * wider + load(listed, (VALUE, k))
            if any_nonzero(y):
                score = score - y * log_of(1.0 + each, each)
            mean_bar = (load(listed, (SLOPE, k)) - wider) * each
            excess_bar = (y * each - size) / (1.0 + excess) - mean_bar * size

            luck, per_e = 1.0 + a + c * c * mu * e, 1.0 / e
            share = 1.0 / (e * luck + v * mu)
            above_bar = (e_bar + v_bar * v * luck * share) * share
            below_bar = 0.0 - above_bar * next_e - v_bar * next_v * share
            own_bar = excess_bar + (above_bar * e + below_bar) * e + v_bar * next_e * v * share
            mean_bar, doubt_bar = mean_bar + own_bar * (c * c), excess_bar * (1 + c * c) * per_e
            a_bar = a_bar + own_bar
            c_bar = c_bar + 2 * c * mu * (own_bar * e + excess_bar * v * per_e)
            store(kept, (node, j, _MU_BAR, 0), (below_bar + doubt_bar) * v + mean_bar * e)
            e_bar = (2.0 * above_bar * e + below_bar) * luck
            e_bar = e_bar + (mean_bar - doubt_bar * v * per_e) * mu
            v_bar = above_bar * y + (below_bar + doubt_bar) * mu + v_bar * next_e * luck * share
            next_e, next_v = e, v
        for row, lanes in enumerate((score, a_bar, 2 * b * v_bar, c_bar)):
            store(found, (node, row, 0), lanes)


@inner_loop
def _list_cells(
    mu: Floats, y: Floats, sharp: Floats, sums: Floats, listed: Floats, where: Ints
) -> int:
    """Sum an event's mu and y by period, and list its terms; return how many cells have returns.

    A cell has two terms, the second being its factorial. Those of the periods follow.
    """
    count, (cohorts, periods, fleets) = 0, mu.shape
    for j in range(periods):
        expected, seen = TINY, 0.0
        for k in range(cohorts):
            for f in range(fleets):
                expected += mu[k, j, f]
                if y[k, j, f] > 0.0:
                    listed[ALPHA, 2 * count] = max(mu[k, j, f], TINY) * sharp[j]
                    listed[ALPHA, 2 * count + 1], seen = 1.0, seen + y[k, j, f]
                    listed[Y, 2 * count] = listed[Y, 2 * count + 1] = y[k, j, f]
                    where[count, 0], where[count, 1], where[count, 2] = k, j, f
                    count += 1
        sums[0, j], sums[1, j] = expected, seen
    for j in range(periods):
        listed[ALPHA, 2 * count + j], listed[Y, 2 * count + j] = sums[0, j] * sharp[j], sums[1, j]
    return count


@kernel
def forward(
    mu: Floats, noise: Floats, factor: Floats, sharpness: Floats, y: Floats, share: Floats,
    scores: Floats, by_mu: Floats, by_total: Floats, by_noise: Floats, by_factor: Floats,
    by_sharpness: Floats,
) -> None:  # fmt: skip
    """Score eight events at a time; save their derivatives."""
    (events, nodes, periods), cells = factor.shape, mu.size // max(len(mu), 1)
    listed = np.zeros((4, 2 * cells + WIDTH * (nodes * periods + 1)))
    kept, seen = np.zeros((nodes, periods, 5, WIDTH)), np.zeros((periods, WIDTH))
    sums, found = np.zeros((WIDTH, 2, periods)), np.zeros((nodes, 4, WIDTH))
    where = np.zeros((cells, 3), np.int64)
    for first in range(0, events, WIDTH):
        for event in range(first, min(first + WIDTH, events)):
            lane, sharp = event - first, sharpness[event]
            count = _list_cells(mu[event], y[event], sharp, sums[lane], listed, where)
            log_rising(listed, 2 * count + periods)
            for i in range(count):
                k, j, f, slope = where[i, 0], where[i, 1], where[i, 2], listed[SLOPE, 2 * i]
                scores[event] += listed[VALUE, 2 * i] - listed[VALUE, 2 * i + 1]
                by_mu[event, k, j, f] = slope * sharp[j]
                by_sharpness[event, j] += slope * max(mu[event, k, j, f], TINY)
            for j in range(periods):
                scores[event] -= listed[VALUE, 2 * count + j]
                by_sharpness[event, j] -= listed[SLOPE, 2 * count + j] * sums[lane, 0, j]
                by_total[event, j] = -listed[SLOPE, 2 * count + j] * sharp[j]
                seen[j, lane] = sums[lane, 1, j]
                for node in range(nodes):
                    kept[node, j, _MU, lane] = sums[lane, 0, j] * factor[event, node, j]
        _totals(seen, noise, kept, listed, found)
        for event in range(first, min(first + WIDTH, events)):
            lane, best, chance = event - first, -math.inf, 0.0
            for node in range(nodes):
                best = max(best, found[node, 0, lane])
            for node in range(nodes):
                found[node, 0, lane] = share[node] * math.exp(found[node, 0, lane] - best)
                chance += found[node, 0, lane]
            scores[event] += best + math.log(chance)
            for node in range(nodes):
                weight = found[node, 0, lane] / chance
                for k in range(0 if noise[0] > LEAST_OVERDISPERSION else 1, 3):
                    by_noise[event, k] += weight * found[node, k + 1, lane]
                for j in range(periods):
                    slope = weight * kept[node, j, _MU_BAR, lane]
                    by_total[event, j] += slope * factor[event, node, j]
                    by_factor[event, node, j] = slope * sums[lane, 0, j]


@inner_loop
def backward(
    mu: Floats, noise: Floats, factor: Floats, sharpness: Floats, y: Floats, share: Floats,
    by_mu: Floats, by_total: Floats, by_noise: Floats, by_factor: Floats, by_sharpness: Floats,
    scores_bar: Floats, mu_bar: Floats, noise_bar: Floats, factor_bar: Floats,
    sharpness_bar: Floats,
) -> None:  # fmt: skip
    """Weight the saved derivatives by event."""
    events, cohorts, periods, fleets = mu.shape
    for event in range(events):
        weight = scores_bar[event]
        for j in range(periods):
            sharpness_bar[event, j], whole = weight * by_sharpness[event, j], by_total[event, j]
            for node in range(len(share)):
                factor_bar[event, node, j] = weight * by_factor[event, node, j]
            for k in range(cohorts):
                place = event, k, j, 0
                if fleets == 1:
                    mu_bar[place] = weight * (by_mu[place] + whole)
                for f in range(0, fleets if fleets > 1 else 0, WIDTH):
                    place = event, k, j, f
                    store(mu_bar, place, weight * (load(by_mu, place) + whole))
        for k in range(3):
            noise_bar[k] += weight * by_noise[event, k]

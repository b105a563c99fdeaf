"""The loops of `kernels.removal`, and their derivatives."""

import math
from typing import Any

import numpy as np

from tagbayes.kernels.arrays import Floats, Ints
from tagbayes.kernels.compiled.lanes import (
    WIDTH,
    add_to,
    decay,
    decay_moment,
    get,
    load,
    spread,
    total,
)
from tagbayes.kernels.compiled.marks import inner_loop, kernel, subroutine
from tagbayes.kernels.removal import GUARD_FROM
from tagbayes.kernels.survival import Course

# What is listed of each stretch, and saved of each member in each period.
_ALIVE, _SINCE, _YEARS, _HAZARD = range(4)
_SPARED, _CHANCE, _SLOPE, _ESCAPE = range(4)
# While x = added hazard x span is under 1, a polynomial through eight values of a path's years
# alive gives the rest to ten digits, at a fraction of the cost. Its variable is x - 1 / 2.
_NODES = (1 - np.cos(np.linspace(0, np.pi, WIDTH))) / 2
_TO_POWERS = np.ascontiguousarray(np.linalg.inv(np.vander(_NODES - 0.5, increasing=True)))


@inner_loop
def _knot(crossing: Floats, times: Floats, stages: int, j: int, s: int, at: Any) -> float:
    """Return when the path `at` a (node, path) enters stage `s`, held within interval `j`."""
    node, p = at
    when = 0.0 if s == 0 else math.inf if s == stages else crossing[s - 1, node, p]
    return min(max(when, times[j, p]), times[j + 1, p])


@kernel
def _list(course: Course, during: Ints, periods: int) -> tuple[Floats, Ints]:
    """Return the stretches (path, period, 4, slot) side by side, and their numbers."""
    crossing, hazard, start, times, share = course
    intervals, stages, terms, paths = hazard.shape
    listed = np.zeros((paths, periods, 4, (intervals + stages) * len(share) * terms))
    count = np.zeros((paths, periods), np.int64)
    for p, node, term in np.ndindex(paths, len(share), terms):
        alive, m, opened = share[node] * start[term, p], 0, 0.0
        for j in range(intervals):
            if during[j, p] != m:
                m, opened = during[j, p], times[j, p]
            for s in range(stages if m < periods else 0):
                begins = _knot(crossing, times, stages, j, s, (node, p))
                years = _knot(crossing, times, stages, j, s + 1, (node, p)) - begins
                if years > 0:
                    k, rate = count[p, m], hazard[j, s, term, p]
                    listed[p, m, _ALIVE, k], listed[p, m, _SINCE, k] = alive, begins - opened
                    listed[p, m, _YEARS, k], listed[p, m, _HAZARD, k] = years, rate
                    count[p, m], alive = k + 1, alive * math.exp(-rate * years)
    return listed, count


@inner_loop
def _lanes(alive: Any, since: Any, years: Any, hazard: Any, rate: Any) -> tuple[Any, ...]:
    """Return the years lived in a stretch, and their derivatives in all that is listed of it."""
    reached, z = decay(rate * since)[0], (hazard + rate) * years
    left, mean = decay(z)
    each, there = reached * years * mean, alive * reached
    by_hazard = 0.0 - there * years * years * decay_moment(z, left, mean)
    return alive * each, each, 0.0 - rate * alive * each, there * left, by_hazard


@inner_loop
def _of_stretches(listed: Floats, p: int, m: int, k: int, rate: float) -> tuple[Any, ...]:
    """Return `_lanes` of eight stretches, at one added hazard."""
    alive, since = load(listed, (p, m, _ALIVE, k)), load(listed, (p, m, _SINCE, k))
    return _lanes(
        alive, since, load(listed, (p, m, _YEARS, k)), load(listed, (p, m, _HAZARD, k)), rate
    )


@inner_loop
def _at_nodes(listed: Floats, p: int, m: int, k: int, span: float) -> tuple[Any, ...]:
    """Return `_lanes` of one stretch, at the added hazards of the `_NODES`."""
    own, rates = listed[p, m], get(_NODES, 0) * (1 / span)
    return _lanes(own[_ALIVE, k], own[_SINCE, k], own[_YEARS, k], own[_HAZARD, k], rates)


@subroutine
def _lived(listed: Floats, count: Ints, p: int, m: int, rate: float) -> tuple[float, float]:
    """Return a path's years alive in a period, and their derivative in the added hazard."""
    years, slope = 0.0, 0.0
    for k in range(0, count[p, m], WIDTH):
        lived, _, _, _, by_hazard = _of_stretches(listed, p, m, k, rate)
        years += total(lived)
        slope += total(by_hazard - lived * load(listed, (p, m, _SINCE, k)))
    return years, slope


@inner_loop
def _polynomial(powers: Floats, p: int, m: int, x: float) -> tuple[float, float]:
    value, slope = 0.0, 0.0
    for k in range(WIDTH - 1, -1, -1):
        value, slope = value * (x - 0.5) + powers[p, m, k], slope * (x - 0.5) + value
    return value, slope


@inner_loop
def _pool(members: Ints, follows: Ints, size: Floats, spans: Floats) -> tuple[float, float]:
    """Return a pool's size, and its mean length of a period."""
    held, years = 0.0, 0.0
    for i in members:
        held, years = held + size[i], years + size[i] * spans[follows[i]]
    return held, years / held


@kernel
def forward(
    crossing: Floats, hazard: Floats, start: Floats, target: Floats, exposure: Floats,
    times: Floats, share: Floats, during: Ints, spans: Floats, follows: Ints, size: Floats,
    order: Ints, firsts: Ints, removal: Floats, taken: Floats, spared: Floats, rates: Floats,
    solution: Floats,
) -> None:  # fmt: skip
    """Solve by Newton's method inside a bracket."""
    listed, count = _list(Course(crossing, hazard, start, times, share), during, len(spans))
    powers = np.empty((count.shape[0], len(spans), WIDTH))
    for p, m in np.ndindex(count.shape):
        lived = spread(0.0)
        for k in range(count[p, m]):
            lived = lived + _at_nodes(listed, p, m, k, spans[m, p])[0]
        for k in range(WIDTH):
            powers[p, m, k] = total(lived * load(_TO_POWERS, (k, 0)))
    for i in range(len(spared)):
        spared[i] = 1.0
    for pool, m in np.ndindex(target.shape):
        members, wanted = order[firsts[pool] : firsts[pool + 1]], target[pool, m]
        (held, span), years, bend = _pool(members, follows, size, spans[m]), 0.0, 0.0
        for i in members:
            exposed, free = (
                size[i] * spared[i] * exposure[i, m],
                _polynomial(powers, follows[i], m, 0.0),
            )
            years += exposed * free[0]
            bend -= exposed * exposure[i, m] * free[1] * spans[m, follows[i]] * 2
        # Removals are close to 1 - exp(-rate x twice the mean time of being alive), scaled.
        rate = -math.log1p(max(-float(wanted) * bend / years**2, -0.95)) * years / bend
        low, high, step = 0.0, (GUARD_FROM + (wanted / held) ** (1 / 3)) / span, 0.0
        rate = rate if rate < high else high if wanted else 0.0
        for _ in range(100 if wanted else 0):
            over = max(rate * span - GUARD_FROM, 0.0)
            removed, slope = held * over**3, 3 * held * span * over**2
            for i in members:
                own, p = rate * exposure[i, m], follows[i]
                if own * spans[m, p] < 1:
                    years, change = _polynomial(powers, p, m, own * spans[m, p])
                    change *= spans[m, p]
                else:
                    years, change = _lived(listed, count, p, m, own)
                solution[i, m, _CHANCE], solution[i, m, _SLOPE] = own * years, years + own * change
                removed += size[i] * spared[i] * solution[i, m, _CHANCE]
                slope += size[i] * spared[i] * solution[i, m, _SLOPE] * exposure[i, m]
            step = (wanted - removed) / slope
            if not abs(step) * span > 1e-6:
                break
            low, high = (rate, high) if step > 0 else (low, rate)
            rate, step = rate + step if low < rate + step < high else (low + high) / 2, 0.0
        rates[pool, m], removal[pool, m] = rate + step, (rate + step) * span
        for i in members:
            solution[i, m, _SPARED] = spared[i]
            solution[i, m, _CHANCE] += step * solution[i, m, _SLOPE] * exposure[i, m]
            taken[i, m] = spared[i] * solution[i, m, _CHANCE]
            solution[i, m, _ESCAPE] = math.exp(
                -(rate + step) * exposure[i, m] * spans[m, follows[i]]
            )
            spared[i] *= solution[i, m, _ESCAPE]


@kernel
def backward(
    crossing: Floats, hazard: Floats, start: Floats, target: Floats, exposure: Floats,
    times: Floats, share: Floats, during: Ints, spans: Floats, follows: Ints, size: Floats,
    order: Ints, firsts: Ints, rates: Floats, solution: Floats, removal_bar: Floats,
    taken_bar: Floats, spared_bar: Floats, crossing_bar: Floats, hazard_bar: Floats,
    start_bar: Floats, target_bar: Floats, exposure_bar: Floats,
) -> None:  # fmt: skip
    """Carry the derivatives back through the solution, by the implicit function theorem."""
    listed, count = _list(Course(crossing, hazard, start, times, share), during, len(spans))
    bars, later_bar = np.zeros(listed.shape), spared_bar.copy()
    powers_bar = np.zeros((count.shape[0], len(spans), WIDTH))
    for pool in range(len(target)):
        members = order[firsts[pool] : firsts[pool + 1]]
        for m in range(len(spans) - 1, -1, -1):
            (held, span), rate = _pool(members, follows, size, spans[m]), rates[pool, m]
            if rate == 0.0:
                continue
            rate_bar = removal_bar[pool, m] * span
            slope = 3 * held * span * max(rate * span - GUARD_FROM, 0.0) ** 2
            for i in members:
                later_bar[i] *= solution[i, m, _ESCAPE]
                gain = (
                    taken_bar[i, m] * solution[i, m, _SLOPE] - later_bar[i] * spans[m, follows[i]]
                )
                rate_bar += solution[i, m, _SPARED] * exposure[i, m] * gain
                slope += solution[i, m, _SPARED] * exposure[i, m] * size[i] * solution[i, m, _SLOPE]
            target_bar[pool, m] = rate_bar / slope
            for i in members:
                p, bar = follows[i], taken_bar[i, m] - target_bar[pool, m] * size[i]
                gain = bar * solution[i, m, _SLOPE] - later_bar[i] * spans[m, p]
                exposure_bar[i, m], own = (
                    solution[i, m, _SPARED] * rate * gain,
                    rate * exposure[i, m],
                )
                later_bar[i] += bar * solution[i, m, _CHANCE]
                bar, x = bar * solution[i, m, _SPARED] * own, own * spans[m, p]
                if x < 1:
                    for k in range(WIDTH):
                        powers_bar[p, m, k], bar = powers_bar[p, m, k] + bar, bar * (x - 0.5)
                    continue
                for k in range(0, count[p, m], WIDTH):
                    for row, by in enumerate(_of_stretches(listed, p, m, k, own)[1:]):
                        add_to(bars, (p, m, row, k), bar * by)
    for p, m in np.ndindex(count.shape):
        lived_bar = spread(0.0)
        for k in range(WIDTH):
            lived_bar = lived_bar + powers_bar[p, m, k] * load(_TO_POWERS, (k, 0))
        for k in range(count[p, m]):
            for row, by in enumerate(_at_nodes(listed, p, m, k, spans[m, p])[1:]):
                bars[p, m, row, k] += total(lived_bar * by)

    # The stretches come off their lists in the reverse of the order that they went on.
    intervals, stages, terms, paths = hazard.shape
    for p, back, term in np.ndindex(paths, len(share), terms):
        node, term, alive_bar = len(share) - 1 - back, terms - 1 - term, 0.0
        for j in range(intervals - 1, -1, -1):
            m = during[j, p]
            for s in range(stages - 1 if m < len(spans) else -1, -1, -1):
                begins = _knot(crossing, times, stages, j, s, (node, p))
                ends = _knot(crossing, times, stages, j, s + 1, (node, p))
                if ends > begins:
                    count[p, m] -= 1
                    k, rate = count[p, m], hazard[j, s, term, p]
                    alive_bar *= math.exp(-rate * (ends - begins))
                    z_bar = -alive_bar * listed[p, m, _ALIVE, k]
                    hazard_bar[j, s, term, p] += bars[p, m, _HAZARD, k] + z_bar * (ends - begins)
                    years_bar = bars[p, m, _YEARS, k] + z_bar * rate
                    alive_bar += bars[p, m, _ALIVE, k]
                    if ends < times[j + 1, p]:
                        crossing_bar[s, node, p] += years_bar
                    if begins > times[j, p]:
                        crossing_bar[s - 1, node, p] += bars[p, m, _SINCE, k] - years_bar
        start_bar[term, p] += share[node] * alive_bar

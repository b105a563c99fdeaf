"""Primitive: the added hazard that removes given numbers from pools, period after period.

Each member of a pool is a number of individuals on one path of a `survival.Course`, and meets the
pool's added hazard times an exposure of its own. Some targets are more than a pool holds. So past
the point where hazard x span = `GUARD_FROM`, a cubic term is added to the removals. The equation
then always has one root, with smooth derivatives, and is exact below that point.
"""

import math
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.scan.utils import until

from tagbayes.kernels.compiled import (
    Arrays,
    Floats,
    Ints,
    inner_loop,
    kernel,
    subroutine,
)
from tagbayes.kernels.lanes import (
    WIDTH,
    add_to,
    decay,
    decay_moment,
    get,
    load,
    spread,
    total,
)
from tagbayes.kernels.op import primitive
from tagbayes.kernels.survival import Course, mean_decay, stretches

ARRAYS = Arrays(
    varying="crossing(edge, node, path), hazard(interval, stage, term, path), start(term, path), "
    "target(pool, period), exposure(member, period)",
    data="times(bound, path), share(node), int during(interval, path), spans(period, path), "
    "int follows(member), size(member), int order(member), int firsts(limit)",
    outputs="removal(pool, period), taken(member, period), spared(member)",
    tape="rates(pool, period), tape(member, period, 4)",
)

#: The added hazard alone would take 95% in one period.
GUARD_FROM = 3.0


def removing(
    target: Any, course: Course, bounds: Floats, pool: Ints, follows: Ints, size: Floats,
    exposure: Any = None,
) -> tuple[Any, Any, Any]:  # fmt: skip
    """Solve for the added hazards.

    Parameters
    ----------
    target : (pool, period)
        The numbers to be removed.
    course : Course
        What the paths meet otherwise.
    bounds : ndarray, (period + 1, path)
        The bounds of the periods, which are among the course's times.
    pool, follows, size : ndarray, (member,)
        Each member's pool, path and number.
    exposure : (member, period), optional
        The share of its pool's added hazard that each meets. By default 1.

    Returns
    -------
    removal : (pool, period)
        The added hazard times the pool's mean length of that period.
    taken : (member, period)
        The chance of being removed.
    spared : (member,)
        The chance of escaping every added hazard.
    """
    crossing, hazard, start, times, share = course
    during = (times[:-1, None] > bounds[1:] - 1e-9).sum(axis=1)
    during = np.where(np.diff(times, axis=0) > 0, during, len(bounds) - 1)
    early = int((during < len(bounds) - 1).any(axis=1).sum())
    timing = times[: early + 1], share, during[:early], np.diff(bounds, axis=0)
    members = follows, size, np.argsort(pool, kind="stable"), np.r_[0, np.bincount(pool).cumsum()]
    exposure = np.ones((len(pool), len(bounds) - 1)) if exposure is None else exposure
    varying = crossing, hazard[:early], start, target, exposure
    return primitive("removal", *varying, *timing, *members)


def twin(*inputs: Any) -> tuple[Any, ...]:
    """Compute the same in plain PyTensor."""
    crossing, hazard, start, target, exposure, *data = inputs
    times, share, during, spans, follows, size, order, firsts = (each.data for each in data)
    pool = np.repeat(np.arange(len(firsts) - 1), np.diff(firsts))[np.argsort(order)]
    begins, years, hazard, alive = stretches(Course(crossing, hazard, start, times, share))
    held, spared, found = np.bincount(pool, size), pt.ones(len(size)), []

    def chance(rate: Any, met: Any, alive: Any, since: Any, years: Any, hazard: Any) -> Any:
        added = rate[pool] * met
        lived = alive * pt.exp(-added * since) * years * mean_decay((hazard + added) * years)
        return added * lived.sum(axis=(0, 1, 2, 3))

    def excess(rate: Any, span: Any, wanted: Any, at_risk: Any, *parts: Any) -> Any:
        removed = pt.zeros(len(held))[pool].inc(at_risk * chance(rate, *parts))
        return removed + held * pt.maximum(rate * span - GUARD_FROM, 0) ** 3 - wanted

    def newton(rate: Any, span: Any, wanted: Any, *rest: Any) -> Any:
        error = excess(rate, span, wanted, *rest)
        slope = pytensor.grad(error.sum(), rate)
        better = pt.minimum(rate - error / slope, (GUARD_FROM + 1 + wanted / held) / span)
        return (better, slope), until(pt.all(pt.abs(better - rate) * span < 1e-11))

    for m, own in enumerate(spans):
        within, since = (during == m)[:, None, None, None], pt.maximum(begins - sum(spans[:m]), 0)
        parts = [each[..., follows] for each in (alive * within, since, years, hazard)]
        parts = [exposure[:, m], *parts]
        span = pt.as_tensor(np.bincount(pool, size * own[follows]) / held)
        given, first = [span, target[:, m], size * spared, *parts], [pt.zeros(len(held)), None]
        steps = pytensor.scan(newton, None, first, given, 100, return_updates=False)
        rate, slope = (disconnected_grad(each[-1]) for each in steps)
        for _ in range(2):  # each step from the root gives it one more derivative
            rate -= excess(rate, *given) / slope
        found.append((rate * span, spared * chance(rate, *parts)))
        spared = spared * pt.exp(-rate[pool] * exposure[:, m] * own[follows])
    return *(pt.stack(each, axis=1) for each in zip(*found, strict=True)), spared


# What is listed of each stretch, and taped of each member in each period.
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
    tape: Floats,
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
                tape[i, m, _CHANCE], tape[i, m, _SLOPE] = own * years, years + own * change
                removed += size[i] * spared[i] * tape[i, m, _CHANCE]
                slope += size[i] * spared[i] * tape[i, m, _SLOPE] * exposure[i, m]
            step = (wanted - removed) / slope
            if not abs(step) * span > 1e-6:
                break
            low, high = (rate, high) if step > 0 else (low, rate)
            rate, step = rate + step if low < rate + step < high else (low + high) / 2, 0.0
        rates[pool, m], removal[pool, m] = rate + step, (rate + step) * span
        for i in members:
            tape[i, m, _SPARED] = spared[i]
            tape[i, m, _CHANCE] += step * tape[i, m, _SLOPE] * exposure[i, m]
            taken[i, m] = spared[i] * tape[i, m, _CHANCE]
            tape[i, m, _ESCAPE] = math.exp(-(rate + step) * exposure[i, m] * spans[m, follows[i]])
            spared[i] *= tape[i, m, _ESCAPE]


@kernel
def backward(
    crossing: Floats, hazard: Floats, start: Floats, target: Floats, exposure: Floats,
    times: Floats, share: Floats, during: Ints, spans: Floats, follows: Ints, size: Floats,
    order: Ints, firsts: Ints, rates: Floats, tape: Floats, removal_bar: Floats,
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
                later_bar[i] *= tape[i, m, _ESCAPE]
                gain = taken_bar[i, m] * tape[i, m, _SLOPE] - later_bar[i] * spans[m, follows[i]]
                rate_bar += tape[i, m, _SPARED] * exposure[i, m] * gain
                slope += tape[i, m, _SPARED] * exposure[i, m] * size[i] * tape[i, m, _SLOPE]
            target_bar[pool, m] = rate_bar / slope
            for i in members:
                p, bar = follows[i], taken_bar[i, m] - target_bar[pool, m] * size[i]
                gain = bar * tape[i, m, _SLOPE] - later_bar[i] * spans[m, p]
                exposure_bar[i, m], own = tape[i, m, _SPARED] * rate * gain, rate * exposure[i, m]
                later_bar[i] += bar * tape[i, m, _CHANCE]
                bar, x = bar * tape[i, m, _SPARED] * own, own * spans[m, p]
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

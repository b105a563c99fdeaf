"""Primitive: the added hazard that removes given numbers from pools, period after period.

Each member of a pool is a number of individuals on one path of a `survival.Course`, and meets the
pool's added hazard times an exposure of its own. Some targets are more than a pool holds. So past
the point where hazard x span = `GUARD_FROM`, a cubic term is added to the removals. The equation
then always has one root, with smooth derivatives, and is exact below that point.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from tagbayes.kernels.arrays import Arrays, Floats, Ints
from tagbayes.kernels.op import primitive
from tagbayes.kernels.survival import Course, mean_decay, stretches

ARRAYS = Arrays(
    varying="crossing(edge, node, path), hazard(interval, stage, term, path), start(term, path), "
    "target(pool, period), exposure(member, period)",
    data="times(bound, path), share(node), int during(interval, path), spans(period, path), "
    "int follows(member), size(member), int order(member), int firsts(limit)",
    outputs="removal(pool, period), taken(member, period), spared(member)",
    saved="rates(pool, period), solution(member, period, 4)",
)

#: The added hazard alone would take 95% in one period.
GUARD_FROM = 3.0
# The twin's Newton steps. JAX has no loop that stops early; most roots need five.
_STEPS = 20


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
        # JAX differentiates through this loop, and finds NaN in PyTensor's gradient at 0 years.
        step = 1e-5 / span
        above, below = (excess(rate + each, span, wanted, *rest) for each in (step, -step))
        error, slope = (above + below) / 2, (above - below) / (2 * step)
        highest = (GUARD_FROM + (1 + wanted / held) ** (1 / 3)) / span
        return pt.minimum(rate - error / slope, highest), slope

    for m, own in enumerate(spans):
        within, since = (during == m)[:, None, None, None], pt.maximum(begins - sum(spans[:m]), 0)
        parts = [each[..., follows] for each in (alive * within, since, years, hazard)]
        parts = [exposure[:, m], *parts]
        span = pt.as_tensor(np.bincount(pool, size * own[follows]) / held)
        given, first = [span, target[:, m], size * spared, *parts], [pt.zeros(len(held)), None]
        steps = pytensor.scan(newton, None, first, given, _STEPS, return_updates=False)
        rate, slope = (disconnected_grad(each[-1]) for each in steps)
        for _ in range(2):  # each step from the root gives it one more derivative
            rate -= excess(rate, *given) / slope
        found.append((rate * span, spared * chance(rate, *parts)))
        spared = spared * pt.exp(-rate[pool] * exposure[:, m] * own[follows])
    return *(pt.stack(each, axis=1) for each in zip(*found, strict=True)), spared

"""Primitive: the years spent alive in each interval and stage, under piecewise constant hazards.

A path passes through stages in order, at given times. Its survival is a weighted sum over nodes,
which differ in those times, and over terms, which differ in their hazards. A stretch is the part
of an interval that a path spends in one stage.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from tagbayes.kernels.compiled import Arrays, Floats, inner_loop, kernel
from tagbayes.kernels.lanes import (
    WIDTH,
    add_to,
    any_nonzero,
    decay,
    decay_moment,
    if_less,
    load,
    spread,
    store,
)
from tagbayes.kernels.op import primitive

ARRAYS = Arrays(
    varying="crossing(edge, node, path), hazard(interval, stage, term, path), start(term, path)",
    data="times(bound, path), share(node)",
    outputs="years(interval, stage, path), left(interval, path)",
)


class Course(NamedTuple):
    """What some paths meet.

    Attributes
    ----------
    crossing : (edge, node, path)
        When each stage but the last is left (years), in rising order. One stage has an idle edge.
    hazard : (interval, stage, term, path)
        Per year.
    start : (term, path)
        The weight of each term.
    times : ndarray, (interval + 1, path)
        The bounds of the intervals (years).
    share : ndarray, (node,)
        The weight of each node.
    """

    crossing: Any
    hazard: Any
    start: Any
    times: Any
    share: Any


def years_alive(course: Course) -> tuple[Any, Any]:
    """Return the years alive (interval, stage, path), and survival to each interval's end."""
    return primitive("survival", *course)


def twin(*given: Any) -> tuple[Any, Any]:
    """Compute the same in plain PyTensor."""
    _, years, hazard, alive = stretches(Course(*given))
    lived = alive * years * mean_decay(hazard * years)
    return lived.sum(axis=(2, 3)), (alive * pt.exp(-hazard * years))[:, -1].sum(axis=(1, 2))


def stretches(course: Course) -> tuple[Any, Any, Any, Any]:
    """Return each stretch's start, length, hazard and survival to its start.

    They broadcast to (interval, stage, node, term, path).
    """
    crossing, hazard, start, times, share = course
    opens, closes = times[:-1, None, None, None], times[1:, None, None, None]
    inner = pt.clip(crossing[: hazard.type.shape[1] - 1, :, None], opens, closes)
    each = pt.ones_like(share)[:, None, None]
    knots = pt.concatenate([opens * each, inner, closes * each], axis=1)
    years, hazard = knots[:, 1:] - knots[:, :-1], hazard[:, :, None]
    z = hazard * years
    whole = z.sum(axis=1, keepdims=True)
    before = whole.cumsum(axis=0) - whole + z.cumsum(axis=1) - z
    return knots[:, :-1], years, hazard, share[:, None, None] * start * pt.exp(-before)


def mean_decay(z: Any) -> Any:
    """Return (1 - exp(-z)) / z, with its derivatives right at 0."""
    small = z < 1e-3
    safe = pt.where(small, 1.0, z)
    return pt.where(small, 1 - z * (1 / 2 - z * (1 / 6 - z / 24)), -pt.expm1(-safe) / safe)


# What is kept of each stretch.
_YEARS, _ALIVE, _LEFT, _MEAN = range(4)


@inner_loop
def _follow(
    crossing: Floats, hazard: Floats, times: Floats, alive: Any, at: Any, kept: Floats
) -> None:
    """Fill in `kept` (interval, stage, 4, lane) for the lanes `at` one (node, term, path)."""
    node, term, path = at
    intervals, stages = hazard.shape[:2]
    for j in range(intervals):
        begins, closes = load(times, (j, path)), load(times, (j + 1, path))
        for s in range(stages):
            ends = load(crossing, (s, node, path)) if s < stages - 1 else closes
            ends = if_less(ends, begins, begins, if_less(closes, ends, closes, ends))
            years, begins = ends - begins, ends
            store(kept, (j, s, _YEARS, 0), years)
            if any_nonzero(years):  # neighbouring paths are mostly in the same stages
                left, mean = decay(load(hazard, (j, s, term, path)) * years)
                store(kept, (j, s, _ALIVE, 0), alive)
                store(kept, (j, s, _LEFT, 0), left)
                store(kept, (j, s, _MEAN, 0), mean)
                alive = alive * left
        store(kept, (j, stages, _ALIVE, 0), alive)


@kernel
def forward(
    crossing: Floats, hazard: Floats, start: Floats, times: Floats, share: Floats,
    years: Floats, left: Floats,
) -> None:  # fmt: skip
    """Follow eight paths at a time."""
    intervals, stages, terms, paths = hazard.shape
    kept = np.empty((intervals, stages + 1, 4, WIDTH))
    for path in range(0, paths, WIDTH):
        for node, term in np.ndindex(len(share), terms):
            alive = share[node] * load(start, (term, path))
            _follow(crossing, hazard, times, alive, (node, term, path), kept)
            for j in range(intervals):
                for s in range(stages):
                    span = load(kept, (j, s, _YEARS, 0))
                    if any_nonzero(span):
                        lived = load(kept, (j, s, _ALIVE, 0)) * load(kept, (j, s, _MEAN, 0))
                        add_to(years, (j, s, path), lived * span)
                add_to(left, (j, path), load(kept, (j, stages, _ALIVE, 0)))


@kernel
def backward(
    crossing: Floats, hazard: Floats, start: Floats, times: Floats, share: Floats,
    years_bar: Floats, left_bar: Floats, crossing_bar: Floats, hazard_bar: Floats,
    start_bar: Floats,
) -> None:  # fmt: skip
    """Follow them again, and carry the derivatives back."""
    intervals, stages, terms, paths = hazard.shape
    kept = np.empty((intervals, stages + 1, 4, WIDTH))
    for path in range(0, paths, WIDTH):
        for node, term in np.ndindex(len(share), terms):
            alive, alive_bar = share[node] * load(start, (term, path)), spread(0.0)
            _follow(crossing, hazard, times, alive, (node, term, path), kept)
            for j in range(intervals - 1, -1, -1):
                opens, closes = load(times, (j, path)), load(times, (j + 1, path))
                alive_bar, later_bar = alive_bar + load(left_bar, (j, path)), spread(0.0)
                for s in range(stages - 1, -1, -1):
                    span = load(kept, (j, s, _YEARS, 0))
                    if not any_nonzero(span):
                        continue
                    alive, rate = load(kept, (j, s, _ALIVE, 0)), load(hazard, (j, s, term, path))
                    left, mean = load(kept, (j, s, _LEFT, 0)), load(kept, (j, s, _MEAN, 0))
                    lived_bar = load(years_bar, (j, s, path))
                    sooner = lived_bar * span * decay_moment(rate * span, left, mean)
                    loss = alive * span * (sooner + alive_bar * left)
                    add_to(hazard_bar, (j, s, term, path), 0.0 - loss)
                    span_bar = alive * left * (lived_bar - alive_bar * rate)
                    alive_bar = alive_bar * left + lived_bar * span * mean
                    if (
                        s < stages - 1
                    ):  # a later crossing lengthens this stretch, at the next's cost
                        ends = load(crossing, (s, node, path))
                        bar = if_less(ends, closes, span_bar - later_bar, 0.0)
                        add_to(crossing_bar, (s, node, path), if_less(opens, ends, bar, 0.0))
                    later_bar = span_bar
            add_to(start_bar, (term, path), share[node] * alive_bar)

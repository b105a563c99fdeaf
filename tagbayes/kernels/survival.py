"""Primitive: the years spent alive in each interval and stage, under piecewise constant hazards.

A path passes through stages in order, at given times. Its survival is a weighted sum over nodes,
which differ in those times, and over terms, which differ in their hazards. A stretch is the part
of an interval that a path spends in one stage.
"""

from typing import Any, NamedTuple

import pytensor.tensor as pt

from tagbayes.kernels.arrays import Arrays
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

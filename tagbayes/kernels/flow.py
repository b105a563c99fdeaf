"""Primitive: the years spent alive in each of several states, among which individuals move.

It is `survival` with a matrix in place of a number. A line passes through stages in order, at given
times. Within a stretch of t years its row n of states becomes n exp(A t), where A has the rates of
moving off its diagonal, and minus all the rates of leaving a state on it.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from tagbayes.kernels.arrays import Arrays, Floats, Ints
from tagbayes.kernels.op import primitive

ARRAYS = Arrays(
    varying="crossing(edge, node, line), moves(kind, stage, state, state), "
    "hazard(table, stage, state), yields(table, stage, row, state), start(line, state)",
    data="times(bound, line), share(node), int uses(interval, line), int kinds(table), span(table)",
    outputs="sums(line, interval, row, state), left(line, interval)",
)

_WORTH_TABULATING = 8


class Tables(NamedTuple):
    """The distinct sets of rates (per year) that lines meet.

    Attributes
    ----------
    moves : (kind, stage, from, to)
        The rates of moving, with 0 on the diagonal.
    kinds : ndarray, (table,)
        Which of those each table has.
    hazard : (table, stage, state)
        The rate of being lost.
    yields : (table, stage, row, state)
        Weights on the years that are spent in each state.
    """

    moves: Any
    kinds: Ints
    hazard: Any
    yields: Any


def flow(
    tables: Tables, uses: Ints, start: Any, crossing: Any, times: Floats, share: Floats
) -> tuple[Any, Any]:
    """Return the weighted years (line, interval, row, state), and survival (line, interval).

    A line begins at `start` (line, state), and `uses` (interval, line) one table in each interval.
    The last three arguments are as in a `survival.Course`. It is quickest if a table's intervals
    are equally long.
    """
    # A table that serves many intervals has its matrix exponential worked out once.
    years, span = np.diff(times, axis=0), np.zeros(len(tables.kinds))
    np.maximum.at(span, uses, years)
    served = np.bincount(uses.ravel(), (years > span[uses] - 1e-12).ravel(), len(span))
    span = np.where(served * len(share) > _WORTH_TABULATING, span, 0.0)
    varying = crossing, tables.moves, tables.hazard, tables.yields, start
    return primitive("flow", *varying, times, share, uses, tables.kinds, span)


def exponential(generator: Any, halvings: int = 12) -> tuple[Any, Any]:
    """Return exp(A) for some matrices A, and the mean of exp(A u) for u from 0 to 1."""
    small, mean = generator / 2**halvings, pt.eye(generator.type.shape[-1])
    unit = mean
    for k in range(7, 1, -1):
        mean = unit + small @ mean / k
    change = small @ mean  # which keeps the digits that exp(A) near I would lose
    for _ in range(halvings):
        mean, change = mean + mean @ change / 2, 2 * change + change @ change
    return unit + change, mean


def twin(*inputs: Any) -> tuple[Any, Any]:
    """Compute the same in plain PyTensor."""
    crossing, moves, hazard, yields, start, *data = inputs
    times, share, uses, kinds, _ = (each.data for each in data)
    (intervals, lines), (_, stages, rows, states) = uses.shape, yields.type.shape
    opens, closes = (each[:, None, None].repeat(len(share), 2) for each in (times[:-1], times[1:]))
    knots = pt.concatenate([opens, pt.clip(crossing[: stages - 1], opens, closes), closes], axis=1)
    years = (knots[:, 1:] - knots[:, :-1])[..., None]  # (interval, stage, node, line, 1)
    A = moves[kinds] - np.eye(states) * (hazard + moves[kinds].sum(axis=-1))[..., None]
    matrices = exponential(A[uses].transpose(0, 2, 1, 3, 4)[:, :, None] * years[..., None])

    def stretch(after: Any, mean: Any, n: Any) -> Any:
        return (n[..., None] * after).sum(axis=-2), (n[..., None] * mean).sum(axis=-2)

    steps = [
        each.reshape((intervals * stages, len(share), lines, states, states)) for each in matrices
    ]
    first = [pt.specify_shape(share[:, None, None] * start, (len(share), lines, states)), None]
    found = pytensor.scan(stretch, steps, first, return_updates=False)
    n, mean = (each.reshape((intervals, stages, len(share), lines, states)) for each in found)
    lived = (mean * years).sum(axis=2).transpose(2, 0, 1, 3)[:, :, :, None]
    sums = pt.specify_shape((lived * yields[uses.T]).sum(axis=2), (lines, intervals, rows, states))
    return sums, n[:, -1].sum(axis=(1, 3)).T

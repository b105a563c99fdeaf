"""Primitive: the years spent alive in each of several states, among which individuals move.

It is `survival` with a matrix in place of a number. A line passes through stages in order, at given
times. Within a stretch of t years its row n of states becomes n exp(A t), where A has the rates of
moving off its diagonal, and minus all the rates of leaving a state on it.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from tagbayes.kernels import series
from tagbayes.kernels.compiled import (
    Arrays,
    Floats,
    Ints,
    kernel,
    subroutine,
)
from tagbayes.kernels.lanes import WIDTH, add_to, get, load, number, put, spread, total
from tagbayes.kernels.op import primitive
from tagbayes.kernels.rows import add_scaled
from tagbayes.kernels.series import (
    AFTER,
    BAR,
    END,
    LIVED,
    START,
    TURNED,
    YEARS,
    B,
    Shape,
    matrix,
    times_matrix,
)

ARRAYS = Arrays(
    varying="crossing(edge, node, line), moves(kind, stage, state, state), "
    "hazard(table, stage, state), yields(table, stage, row, state), start(line, state)",
    data="times(bound, line), share(node), int uses(interval, line), int kinds(table), span(table)",
    outputs="sums(line, interval, row, state), left(line, interval)",
)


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
    span *= served * len(share) > WIDTH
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


# What is listed of each stretch. One that takes its table's matrices has no terms.
_INTERVAL, _STAGE, _SLOT, _AT, _TERMS = range(5)


class _Work(NamedTuple):
    """The flat array of `series`, whose stretches come before its slots, and what is where."""

    v: Floats
    shape: Shape
    bars: int
    slots: Ints  # by table and stage, or 0 until it is needed; the last is the next free place
    listed: Ints
    years: Floats


@kernel
def _work(hazard: Floats, intervals: int) -> _Work:
    (tables, stages, states), most = hazard.shape, intervals + hazard.shape[1] + 2
    width = -(-states // WIDTH) * WIDTH
    shape, slots = Shape(states, width, width + 4), np.zeros(tables * stages + 1, np.int64)
    longest = (series.MOST_TERMS + START + 2) * shape.row
    slots[-1] = (most + 1) * longest
    v = np.empty(slots[-1] + tables * stages * matrix(shape, 0, series.MATRICES))
    return _Work(v, shape, most * longest, slots, np.empty((most, 5), np.int64), np.empty(most))


@subroutine
def _follow(work: _Work, given: Any, node: int, line: int) -> int:
    """Fill in and list a line's stretches, and return their number."""
    crossing, moves, hazard, start, times, share, uses, kinds, span = given
    (v, shape, _, slots, listed, years), stages = work, hazard.shape[1]
    (_, width, row), at, count, s = shape, 0, 0, 0
    for k in range(0, width, WIDTH):
        put(v, START * row + k, load(start, (line, k)) * share[node])
    for j in range(len(uses)):
        begins, closes, table = times[j, line], times[j + 1, line], uses[j, line]
        while begins < closes:
            while s < stages - 1 and not crossing[s, node, line] > begins:
                s += 1
            ends = min(crossing[s, node, line], closes) if s < stages - 1 else closes
            if not slots[table * stages + s]:
                slots[table * stages + s] = slots[-1]
                series.open_slot(v, shape, slots[-1], moves[kinds[table], s], hazard[table, s])
                slots[-1] = matrix(shape, slots[-1], series.MATRICES)
            slot, t, terms = slots[table * stages + s], ends - begins, 0
            if ends == closes and begins == times[j, line] and abs(t - span[table]) < 1e-12:
                if not v[slot + 2]:
                    series.tabulate(v, shape, slot, span[table], at + (START + 1) * row)
                for k in range(0, width, WIDTH):
                    after = times_matrix(v, shape, at + START * row, matrix(shape, slot, AFTER) + k)
                    lived = times_matrix(v, shape, at + START * row, matrix(shape, slot, LIVED) + k)
                    put(v, at + END * row + k, after)
                    put(v, at + YEARS * row + k, lived)
            else:
                terms = series.advance(v, shape, slot, t, at)
            listed[count, _INTERVAL], listed[count, _STAGE], listed[count, _SLOT] = j, s, slot
            listed[count, _AT], listed[count, _TERMS], years[count] = at, terms, t
            following = at + (START + terms + 1) * row
            for k in range(0, width, WIDTH):
                put(v, following + START * row + k, get(v, at + END * row + k))
            begins, at, count = ends, following, count + 1
    return count


@kernel
def forward(
    crossing: Floats, moves: Floats, hazard: Floats, yields: Floats, start: Floats, times: Floats,
    share: Floats, uses: Ints, kinds: Ints, span: Floats, sums: Floats, left: Floats,
) -> None:  # fmt: skip
    """Follow each line at each node."""
    given = crossing, moves, hazard, start, times, share, uses, kinds, span
    v, (_, width, row), _, _, listed, _ = work = _work(hazard, len(uses))
    for line, node in np.ndindex(len(start), len(share)):
        count = _follow(work, given, node, line)
        for n in range(count):
            j, s, at = listed[n, _INTERVAL], listed[n, _STAGE], listed[n, _AT]
            for k in range(0, width, WIDTH):
                for r in range(yields.shape[2]):
                    weights = load(yields, (uses[j, line], s, r, k))
                    add_to(sums, (line, j, r, k), weights * get(v, at + YEARS * row + k))
                # An empty interval changes nothing.
                for later in range(j, listed[n + 1, _INTERVAL] if n + 1 < count else len(uses)):
                    left[line, later] += total(get(v, at + END * row + k))


@kernel
def backward(
    crossing: Floats, moves: Floats, hazard: Floats, yields: Floats, start: Floats, times: Floats,
    share: Floats, uses: Ints, kinds: Ints, span: Floats, sums_bar: Floats, left_bar: Floats,
    crossing_bar: Floats, moves_bar: Floats, hazard_bar: Floats, yields_bar: Floats,
    start_bar: Floats,
) -> None:  # fmt: skip
    """Follow them again, and carry the derivatives back."""
    given = crossing, moves, hazard, start, times, share, uses, kinds, span
    v, shape, bars, slots, listed, spans = work = _work(hazard, len(uses))
    states, width, row = shape
    years_bar, end_bar, begun_bar = bars + YEARS * row, bars + END * row, bars + START * row
    for line, node in np.ndindex(len(start), len(share)):
        count, following = _follow(work, given, node, line), len(uses)
        for k in range(0, width, WIDTH):
            put(v, begun_bar + k, spread(0.0))
        for n in range(count - 1, -1, -1):
            j, s, slot = listed[n, _INTERVAL], listed[n, _STAGE], listed[n, _SLOT]
            at, terms, table, each = listed[n, _AT], listed[n, _TERMS], uses[j, line], 0.0
            for later in range(j, following):
                each += left_bar[line, later]
            for k in range(0, width, WIDTH):
                bar = spread(0.0)
                for r in range(yields.shape[2]):
                    sum_bar = load(sums_bar, (line, j, r, k))
                    add_to(yields_bar, (table, s, r, k), sum_bar * get(v, at + YEARS * row + k))
                    bar = bar + sum_bar * load(yields, (table, s, r, k))
                put(v, years_bar + k, bar)
                put(v, end_bar + k, get(v, begun_bar + k) + each)
            if terms:
                t_bar = 0.0
                for k in range(0, width, WIDTH):
                    end = get(v, at + END * row + k)
                    change = times_matrix(v, shape, at + END * row, matrix(shape, slot, B) + k)
                    change = (change - end * v[slot]) * get(v, end_bar + k)
                    t_bar += total(change + end * get(v, years_bar + k))
                if following == j:  # it ended at a crossing
                    crossing_bar[s, node, line] += t_bar
                if n and listed[n - 1, _INTERVAL] == j:
                    crossing_bar[listed[n - 1, _STAGE], node, line] -= t_bar
                series.retreat(v, shape, slot, spans[n], at, terms, bars)
            else:
                after, lived = matrix(shape, slot, BAR + AFTER), matrix(shape, slot, BAR + LIVED)
                for i in range(states):
                    begun = number(v, at + START * row + i)
                    add_scaled(v, after + i * width, v, end_bar, begun, width)
                    add_scaled(v, lived + i * width, v, years_bar, begun, width)
                after, lived = (
                    matrix(shape, slot, TURNED + AFTER),
                    matrix(shape, slot, TURNED + LIVED),
                )
                for k in range(0, width, WIDTH):
                    bar = times_matrix(v, shape, end_bar, after + k)
                    put(v, begun_bar + k, bar + times_matrix(v, shape, years_bar, lived + k))
            following = j
        for k in range(0, width, WIDTH):
            add_to(start_bar, (line, k), get(v, begun_bar + k) * share[node])

    for table, s in np.ndindex(hazard.shape[:2]):
        slot = slots[table * hazard.shape[1] + s]
        if slot and v[slot + 2]:
            series.untabulate(v, shape, slot, span[table], 0, bars)
        for i in range(states if slot else 0):
            at = matrix(shape, slot, BAR + B) + i * width
            hazard_bar[table, s, i] = -v[at + i]
            for k in range(0, width, WIDTH):
                add_to(moves_bar, (kinds[table], s, i, k), get(v, at + k) - v[at + i])

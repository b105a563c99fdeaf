"""The loops of `kernels.flow`, and their derivatives."""

from typing import Any, NamedTuple

import numpy as np

from tagbayes.kernels.arrays import Floats, Ints
from tagbayes.kernels.compiled import series
from tagbayes.kernels.compiled.lanes import WIDTH, add_to, get, load, number, put, spread, total
from tagbayes.kernels.compiled.marks import kernel, subroutine
from tagbayes.kernels.compiled.rows import add_scaled
from tagbayes.kernels.compiled.series import (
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

"""A row times the exponential of a matrix of rates, by its series, with derivatives.

exp(A t) is exp(-c t) exp(B t), for B = A + c I. With c the highest rate of leaving a state, no term
of the series for exp(B t) is negative, so even a tiny chance keeps its digits.

Everything lies in one flat array. A *slot* holds c, the norm of B and a mark, and then B, exp(A t)
and its integral, their transposes, and the derivatives in all three. A *stretch* is a run of rows:
the years lived, the state at the end, that at the start, and the further terms of the series.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.lanes import WIDTH, get, number, put, spread
from tagbayes.kernels.compiled.marks import inner_loop, subroutine

MOST_TERMS = 600
B, AFTER, LIVED, TURNED, BAR, MATRICES = 0, 1, 2, 3, 6, 9
YEARS, END, START = range(3)
_PRECISION, _FEWEST_TERMS = 1e-11, 4
_INVERSE = 1 / np.maximum(np.arange(3.0 * MOST_TERMS), 1)


class Shape(NamedTuple):
    """The states, their number in whole lanes, and the length of a row, which ends in a weight."""

    states: int
    width: int
    row: int


@inner_loop
def matrix(shape: Shape, slot: int, which: int) -> int:
    """Return where one of a slot's matrices begins."""
    return slot + WIDTH + which * shape.states * shape.width


@inner_loop
def times_matrix(v: Floats, shape: Shape, row: int, first: int) -> Any:
    """Return a row times the eight columns of a matrix that begin at `first`."""
    even, odd, width = spread(0.0), spread(0.0), shape.width
    for i in range(0, shape.states - 1, 2):
        even = even + number(v, row + i) * get(v, first + i * width)
        odd = odd + number(v, row + i + 1) * get(v, first + (i + 1) * width)
    if shape.states & 1:
        even = even + number(v, row + shape.states - 1) * get(v, first + (shape.states - 1) * width)
    return even + odd


@inner_loop
def advance(v: Floats, shape: Shape, slot: int, t: float, stretch: int) -> int:
    """Fill in a stretch of `t` years from its start, and return its number of further terms."""
    (_, width, row), rates = shape, matrix(shape, slot, B)
    first, z, size = stretch + START * row, v[slot] * t, v[slot + 1] * t
    terms, last, carried = 0, 1.0, 1.0
    while (last * size > _PRECISION * terms or terms < _FEWEST_TERMS) and terms < MOST_TERMS:
        at, terms = first + terms * row, terms + 1
        last, carried = last * (size * _INVERSE[terms]), carried * (z * _INVERSE[terms])
        for k in range(0, width, WIDTH):
            put(v, at + row + k, times_matrix(v, shape, at, rates + k) * (t * _INVERSE[terms]))
    # A term's weight is the integral of exp(-z u) u^k: by a series for the last k, then downward.
    # Only a share of an error in the last is `carried` to the first.
    left, k = math.exp(-z) if terms < MOST_TERMS else math.nan, terms + 1
    mean = part = _INVERSE[k]
    while part * min(carried + last, 1.0) > _PRECISION * mean and k + 1 < len(_INVERSE):
        part, k = part * (z * _INVERSE[k + 1]), k + 1
        mean += part
    mean, v[stretch + width] = mean * left, left
    for k in range(terms, -1, -1):
        v[first + k * row + width], mean = t * mean, (z * mean + left) * _INVERSE[k]
    for k in range(0, width, WIDTH):
        end, years = spread(0.0), spread(0.0)
        for at in range(first, first + terms * row + 1, row):
            end, years = end + get(v, at + k), years + get(v, at + k) * number(v, at + width)
        put(v, stretch + END * row + k, end * left)
        put(v, stretch + YEARS * row + k, years)
    return terms


@inner_loop
def retreat(
    v: Floats, shape: Shape, slot: int, t: float, stretch: int, terms: int, bars: int
) -> None:
    """Carry derivatives back through `advance`. Those at `bars` are laid out as a stretch."""
    (states, width, row), turned = shape, matrix(shape, slot, TURNED + B)
    first, own, left = stretch + START * row, bars + START * row, v[stretch + width]
    for term in range(terms, -1, -1):
        at, factor = own + term * row, t * _INVERSE[term] if term else 1.0
        for k in range(0, width, WIDTH):
            bar = get(v, bars + YEARS * row + k) * number(v, first + term * row + width)
            bar = bar + get(v, bars + END * row + k) * left
            if term < terms:
                bar = bar + times_matrix(v, shape, at + row, turned + k)
            put(v, at + k, bar * factor)
    for k in range(0, width, WIDTH):
        for i in range(states):
            at = matrix(shape, slot, BAR + B) + i * width + k
            bar = get(v, at)
            for term in range(terms):
                bar = bar + number(v, first + term * row + i) * get(v, own + (term + 1) * row + k)
            put(v, at, bar)


@inner_loop
def _from_state(v: Floats, shape: Shape, slot: int, t: float, stretch: int, state: int) -> int:
    for k in range(0, shape.width, WIDTH):
        put(v, stretch + START * shape.row + k, spread(0.0))
    v[stretch + START * shape.row + state] = 1.0
    return advance(v, shape, slot, t, stretch)


@subroutine
def open_slot(v: Floats, shape: Shape, slot: int, moves: Floats, hazard: Floats) -> None:
    """Fill in a slot's B, given the rates of moving (from, to) and of being lost."""
    for at in range(slot, matrix(shape, slot, MATRICES), WIDTH):
        put(v, at, spread(0.0))
    rates, turned, width = matrix(shape, slot, B), matrix(shape, slot, TURNED + B), shape.width
    c, least = 0.0, math.inf
    for i in range(shape.states):
        leaving, least = hazard[i], min(least, hazard[i])
        for k in range(shape.states):
            leaving += moves[i, k]
            v[rates + i * width + k] = v[turned + k * width + i] = moves[i, k]
        v[rates + i * width + i] -= leaving
        c = max(c, leaving)
    for i in range(0, shape.states * (width + 1), width + 1):
        v[rates + i] = v[turned + i] = v[rates + i] + c
    v[slot], v[slot + 1] = c, c - least


@subroutine
def tabulate(v: Floats, shape: Shape, slot: int, t: float, spare: int) -> None:
    """Work out a slot's exp(A t) and its integral, and mark it. The stretch at `spare` is free."""
    for i in range(shape.states):
        _from_state(v, shape, slot, t, spare, i)
        for which, found in ((AFTER, END), (LIVED, YEARS)):
            plain, turned = matrix(shape, slot, which), matrix(shape, slot, TURNED + which)
            for k in range(shape.states):
                value = number(v, spare + found * shape.row + k)
                v[plain + i * shape.width + k] = v[turned + k * shape.width + i] = value
    v[slot + 2] = 1.0


@subroutine
def untabulate(v: Floats, shape: Shape, slot: int, t: float, spare: int, bars: int) -> None:
    """Carry the derivatives in those two matrices back to B."""
    for i in range(shape.states):
        for which, to in ((AFTER, END), (LIVED, YEARS)):
            at = matrix(shape, slot, BAR + which) + i * shape.width
            for k in range(0, shape.width, WIDTH):
                put(v, bars + to * shape.row + k, get(v, at + k))
        retreat(v, shape, slot, t, spare, _from_state(v, shape, slot, t, spare, i), bars)

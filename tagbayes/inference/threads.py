"""Evaluating a density at many points on several cores. A tape runs outside the interpreter."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

# Quicker work than this (seconds) would spend its time waiting for the interpreter.
_WORTH_THREADS, _MOST_THREADS = 1e-4, 4
# A thread cannot be interrupted, so Ctrl-C would wait too long for a climb on a slower density.
_TOO_SLOW = 2e-3


def at_each[T](function: Callable[[Any], T], points: Any) -> list[T]:
    """Return a function's value at each of some points."""

    def run(part: Any) -> list[T]:
        with np.errstate(all="ignore"):
            return [function(point) for point in part]

    began, first = time.perf_counter(), run(points[:1])
    if time.perf_counter() - began < _WORTH_THREADS or len(points) < 4 * _threads():
        return first + run(points[1:])
    # In small parts, so that Ctrl-C need not wait for the rest.
    parts = np.array_split(points[1:], max(_threads(), len(points) // 50))
    return first + [value for part in _threaded(run, parts) for value in part]


def in_turn[T](
    climb: Callable[[Any], T], starts: Sequence[Any], density: Callable[[Any], Any]
) -> Iterator[T]:
    """Yield the climb from each start, making several at once where the `density` suits that."""
    began = time.perf_counter()
    at_each(density, starts[:1])
    suits = _WORTH_THREADS < time.perf_counter() - began < _TOO_SLOW
    return _threaded(climb, starts) if suits else map(climb, starts)


def _threads() -> int:
    return min(os.cpu_count() or 1, _MOST_THREADS)


def _threaded[T](function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    pool = ThreadPoolExecutor(_threads())
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)

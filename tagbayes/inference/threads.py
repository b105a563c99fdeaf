"""Evaluating a density at many points on several cores. A tape runs outside the interpreter."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

# Quicker work than this (seconds) would spend its time waiting for the interpreter.
_WORTH_THREADS, _MOST_THREADS = 1e-4, 4


def at_each[T](function: Callable[[Any], T], points: Any) -> list[T]:
    """Return a function's value at each of some points."""

    def run(part: Any) -> list[T]:
        with np.errstate(all="ignore"):
            return [function(point) for point in part]

    began, first = time.perf_counter(), run(points[:1])
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    if time.perf_counter() - began < _WORTH_THREADS or len(points) < 4 * threads:
        return first + run(points[1:])
    # In small parts, so that Ctrl-C need not wait for the rest.
    parts = np.array_split(points[1:], max(threads, len(points) // 50))
    pool = ThreadPoolExecutor(threads)
    try:
        return first + [value for part in pool.map(run, parts) for value in part]
    finally:
        pool.shutdown(cancel_futures=True)

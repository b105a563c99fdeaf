"""The loops of `kernels.survival`, and their derivatives."""

from typing import Any

import numpy as np

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.lanes import (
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
from tagbayes.kernels.compiled.marks import inner_loop, kernel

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

"""Hamiltonian Monte Carlo that follows a normal approximation exactly (split HMC).

Under a standard normal, a quarter turn of each orbit gives an independent draw. Where a posterior
is close to one, a few steps correct for the difference. A Metropolis test makes the draws exact.
"""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from tagbayes.inference.chains import Region
from tagbayes.inference.compiler.trajectories import (
    ACCEPTED,
    DIVERGENT,
    ENERGY,
    ERROR,
    FIRST_ERROR,
    LP,
    STATISTICS,
    follower,
)
from tagbayes.inference.density import Density
from tagbayes.inference.funnel import Funnel
from tagbayes.inference.gaussian import Gaussian, matching
from tagbayes.inference.mode import Vector
from tagbayes.inference.skewed import Skewed

#: The draws of each chain in each stage of warm-up. The normal is fitted again after the last two.
WARM_UP = (10, 40, 80)
#: Beyond this many steps, NUTS does better.
MOST_STEPS = 24
# A little over a quarter turn suits the directions in which the posterior has a long tail.
_TURN, _JITTER, _FIRST_STEPS, _ACCEPTANCE = 2.0, 0.2, 4, 0.85
# Where chains creep along a ridge, every other move is so many times as long.
_FURTHER = 6
# A chain that is held in a region is checked this often, and redone from where it left.
_CHECKED_EVERY = 20


class SplitChains(AbstractContextManager["SplitChains"]):
    """Chains that can be lengthened. Their draws do not depend on the number of `cores`.

    Given a `region`, they reject any move out of it, and so sample the posterior within it.

    Attributes
    ----------
    guide : Gaussian
        The best normal approximation so far.
    steps : int
        The number of gradients in each draw.
    goes_far : bool
        Whether every other draw takes several times as many.
    turned_back : list
        An entry for each move since the warm-up that would have left the region. It is a list, and
        no count, so that the chains' threads can add to it safely.
    """

    def __init__(
        self,
        density: Density,
        guide: Gaussian,
        chains: int,
        cores: int,
        rng: np.random.Generator,
        region: Region | None = None,
    ) -> None:
        assert density.routine
        self.guide, self.steps, self._size = guide, _FIRST_STEPS, len(guide.mean)
        self._map, self._funnel = Skewed.of(guide), Funnel.none(self._size)
        self._pools, self.goes_far = density.pools(), False
        self._routine, self._weights, self._follow = density.routine, density.weights, follower()
        self._rngs, self._drawn = rng.spawn(chains), list[Vector]()
        # Starts wider than the posterior give R-hat something to find.
        self._z = rng.normal(0, 1.5, (chains, self._size))
        self._region, self.turned_back = region, list[int]()
        if region:
            self._z[~region(self._points(self._z))] = 0
        self._pool, self._batch = ThreadPoolExecutor(min(cores, os.cpu_count() or 1)), 2

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def warm_up(self, show: Callable[[float], None]) -> bool:
        """Fit the normal and the number of steps to the posterior; tell whether few steps serve."""
        n, seen = self._size, list[tuple[Vector, Vector]]()
        for stage, count in enumerate(WARM_UP):
            first, steps = sum(WARM_UP[:stage]), self.steps * (1 if stage else 2)
            rows = self._run(count, steps, lambda done, k=first: show((k + done) / sum(WARM_UP)))  # type: ignore[misc]
            stuck = ~rows[..., 3 * n + ACCEPTED].any(axis=1)
            if not stage:
                self._z[stuck] /= 3
                continue
            if stuck.any():
                return False
            flat = np.concatenate(rows)
            seen.append((self._points(flat[:, :n]), flat[:, 2 * n : 3 * n]))
            self._refit(*map(np.concatenate, zip(*seen, strict=True)))
            errors = rows[..., 3 * n + FIRST_ERROR].clip(0)
            # Errors in energy grow with the square of the step.
            ratio = special.ndtri(np.exp(-errors).mean() / 2) / special.ndtri(_ACCEPTANCE / 2)
            is_wild = rows[..., 3 * n + ERROR].max() > DIVERGENT / 10
            least = 1.5 * steps if is_wild else max(2, steps / 2)
            self.steps = math.ceil(max(steps * math.sqrt(min(ratio, 100)), least))
            if self.steps > MOST_STEPS:
                return False
        self.turned_back.clear()
        return True

    def shorten_steps(self) -> bool:
        """Discard the draws, and halve the steps; tell whether that is worth trying."""
        self._drawn, self.steps = [], 2 * self.steps
        return self.steps <= MOST_STEPS

    def lengthen_moves(self) -> None:
        """Discard the draws, and go further in the moves to come."""
        self._drawn, self.goes_far = [], True

    def first(self, length: int, show: Callable[[float], None]) -> tuple[Vector, xr.Dataset]:
        """Return each chain's first `length` draws and their statistics; fewer if any diverge."""
        had = sum(each.shape[1] for each in self._drawn)
        new = self._run(length - had, self.steps, lambda k: show((had + k) / length), True)
        self._drawn, n = [rows := np.concatenate([*self._drawn, new], axis=1)], self._size
        own, same = rows[..., 3 * n :], np.ones(rows.shape[:2], np.int64)
        statistics = {
            "diverging": ~(own[..., ERROR] < DIVERGENT),
            "energy": own[..., ENERGY],
            "n_steps": same * self.steps * self._turns(same.shape[1]),
            "step_size": same * _TURN / self.steps,
            "lp": own[..., LP],
        }
        coords = dict(zip(("chain", "draw"), map(np.arange, same.shape), strict=True))
        table = xr.Dataset({name: ([*coords], v) for name, v in statistics.items()}, coords)
        return self._points(rows[..., :n]), table

    def scores(self) -> Vector:
        """Return each unit's log-likelihood (chain, draw, unit) at the draws so far."""
        return self._drawn[0][..., 3 * self._size + STATISTICS :]

    def _turns(self, count: int) -> NDArray[np.int64]:
        """Return the length of each of some moves, as a multiple of the usual one."""
        return np.resize([_FURTHER, 1] if self.goes_far else [1], count)

    def _points(self, z: Vector) -> Vector:
        return self._funnel.points(self._map.points(z))

    def _refit(self, points: Vector, gradients: Vector) -> None:
        """Fit the coordinates to some draws, and leave each chain at the point where it was."""
        here, funnel = self._points(self._z), self._funnel.fitted(self._pools, points, gradients)
        self._map = self._map.fitted(funnel.opened(points), funnel.slopes(points, gradients))
        self._funnel, self._z = funnel, self._map.whitened(funnel.opened(here))
        self.guide = matching(points, gradients, self.guide)

    def _run(
        self, count: int, steps: int, show: Callable[[int], None], strict: bool = False
    ) -> Any:
        """Return the next rows of each chain. To be `strict` is to stop at a divergence."""
        n, routine, handle = self._size, self._routine, self._routine.handle
        guide = _packed(self._map, self._funnel)
        rows = np.zeros((len(self._z), count + 1, 3 * n + STATISTICS + len(self._weights)))
        rows[:, 0, :n], chances = self._z, list[Vector]()
        for rng in self._rngs:
            angles = _TURN / steps * rng.uniform(1 - _JITTER, 1 + _JITTER, count)
            momenta = rng.standard_normal((count, n))
            variates = rng.standard_exponential((count, 2))
            chances.append(np.column_stack([momenta, angles, variates, steps * self._turns(count)]))

        def follow(chain: int, first: int, last: int) -> None:
            with routine.workspace() as numbers:
                numbers[routine.inputs[1]] = self._weights
                while first < last:
                    end = min(first + _CHECKED_EVERY, last) if self._region else last
                    own, chance = rows[chain, first : end + 1].copy(), chances[chain][first:end]
                    self._follow(numbers, handle, guide, chance.copy(), own)
                    made = self._held(own)
                    rows[chain, first + 1 : first + 1 + len(made)] = made
                    first += len(made)

        done = 0
        while done < count:
            began, last = time.monotonic(), min(done + self._batch, count)
            list(
                self._pool.map(
                    follow, *zip(*((k, done, last) for k in range(len(rows))), strict=True)
                )
            )
            # Batches of half a second keep the bar moving, and let Ctrl-C through.
            self._batch = 1 + int(0.5 * (last - done) / max(time.monotonic() - began, 0.02))
            show(done := last)
            if strict and not (sound := rows[:, 1:, 3 * n + ERROR] < DIVERGENT).all():
                done = count = 1 + int(sound.all(axis=0).argmin())
        self._z = rows[:, count, :n]
        return rows[:, 1 : count + 1]

    def _held(self, rows: Vector) -> Vector:
        """Return a chain's rows after the first, ending with any move that its region rejects."""
        n = self._size
        if self._region is None or (inside := self._region(self._points(rows[1:, :n]))).all():
            return rows[1:]
        left = 1 + int(inside.argmin())
        self.turned_back.append(left)
        of_the_move = [3 * n + ENERGY, 3 * n + FIRST_ERROR, 3 * n + ERROR]
        stayed = rows[left - 1].copy()
        stayed[of_the_move], stayed[3 * n + ACCEPTED] = rows[left, of_the_move], 0
        return np.vstack([rows[1:left], stayed])


def _packed(guide: Skewed, funnel: Funnel) -> Vector:
    """Lay out an approximation, in the coordinates of a funnel, as the rows of `trajectories`."""
    rows = guide.centre, guide.sd, guide.bend, funnel.owner, funnel.power, guide.normal.mean
    return np.ascontiguousarray(np.vstack([*rows, guide.normal.scale.T]))

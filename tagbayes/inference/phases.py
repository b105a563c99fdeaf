"""Finding the mode of a model with thousands of parameters, in phases that can be resumed.

Each round measures the Hessian, and then climbs by L-BFGS in the coordinates that it gives. A rough
measure serves until the climb is nearly done.
"""

import os
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from tagbayes.atomic import replacing
from tagbayes.inference.curvature import Bands, Measure, exact
from tagbayes.inference.density import Density
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.mode import Vector, climb
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Problem
from tagbayes.inference.progress import Reporter

# The most rounds in an early phase and in the last, and the gain in log density that ends each.
_EARLY, _LAST = (2, 30.0), (40, 0.05)
# A round's most steps, and the share of that gain below which a step ends the round.
_STEPS, _STALL = 300, 1e-3
_FIRST_WIDTH = 0.01


@dataclass(frozen=True, eq=False)
class Mode:
    """The normal approximation at a mode, and how sound it is.

    Attributes
    ----------
    shortfall : float
        How much higher the log density appears to go.
    definite : bool
        Whether minus the Hessian is positive definite.
    """

    normal: Gaussian
    height: float
    shortfall: float
    definite: bool
    rounds: int
    seconds: float

    def diagnostics(self) -> dict[str, Any]:
        """Return JSON-ready figures."""
        figures = {"log_density": self.height, "n_parameters": len(self.normal.mean)}
        figures |= {"shortfall": self.shortfall, "positive_definite": self.definite}
        return figures | {"rounds": self.rounds, "seconds_to_mode": round(self.seconds)}

    def failures(self) -> list[str]:
        """Say why this is no mode, if it is not."""
        if self.definite and self.shortfall < _LAST[1]:
            return []
        state = (
            "is still rising" if self.definite else "has a Hessian that is not positive definite"
        )
        return [
            f"The search stopped after {self.rounds} rounds, where the density {state}. Fix growth "
            "or M, share more selectivities, or give firmer priors."
        ]


def phased_mode(
    problem: Problem, density: Density, options: FitOptions, reporter: Reporter
) -> Mode:
    """Find the mode, and measure the whole Hessian there."""
    began, search = monotonic(), Search(problem, density, options, reporter)
    search.through_phases()
    measure = search.measure
    for turn in range(_LAST[0] // 4):
        with reporter.stage(f"Measuring the Hessian ({len(search.point):,} parameters)"):
            measure = exact(search.slope, measure.scale, search.cores)
        near = search.shortfall(measure) < _LAST[1]
        # So short a climb leaves the Hessian as it was.
        gain = search.climb(measure, _LAST[1] * _STALL)
        if near and gain < 2 * _LAST[1] and (measure.upward is None or turn):
            break
    normal, shortfall = Gaussian(search.point, measure.scale), search.shortfall(measure)
    shortfall, seconds = max(shortfall, gain / 2), monotonic() - began
    return Mode(normal, search.height, shortfall, measure.upward is None, search.rounds, seconds)


class Search:
    """A climb with more of the parameters free in each phase, which is saved after each round.

    Attributes
    ----------
    point, height, rounds
        Where it has reached, the log density there, and the rounds so far.
    measure : Measure
        The last rough measure of the Hessian.
    """

    measure: Measure

    def __init__(
        self, problem: Problem, density: Density, options: FitOptions, reporter: Reporter
    ) -> None:
        self.problem, self.density, self.reporter = problem, density, reporter
        self.cores = options.cores or os.cpu_count() or 1
        self.phases = [(label, names) for label, names in problem.phases.items() if names]
        self.phases += [("every parameter", [variable.name for variable in problem.model.free_RVs])]
        start, whole = density.carried(problem.start, problem.times)
        self.saved = _Saved(options.checkpoints, density, start)
        first = len(self.phases) - 1 if whole and problem.near else 0
        self.point, self.phase, self.rounds = self.saved.read() or (start, first, 0)
        self.height, self.free = density(self.point)[0], np.zeros(0, np.int64)

    def through_phases(self) -> bool:
        """Climb by rough measures of the Hessian, and tell whether the climb came to an end."""
        if self.rounds:
            self.reporter.say(f"Resuming after round {self.rounds}.")
        times, widths = np.full(len(self.point), -1), np.full(len(self.point), _FIRST_WIDTH)
        for name, own in self.problem.times.items():
            times[self.density.positions([name])] = own
        for phase, (label, names) in enumerate(self.phases):
            self.free = free = np.union1d(self.free, self.density.positions(names))
            if phase < self.phase:
                continue
            self.phase, bands = phase, Bands(times[free], self.problem.reach)
            self.reporter.say(
                f"Phase {phase + 1} of {len(self.phases)}: {label} ({len(free):,} parameters) ..."
            )
            most, tolerance = _LAST if phase == len(self.phases) - 1 else _EARLY
            for _ in range(most):
                self.measure, widths[free] = bands.measure(self.slope, widths[free], self.cores)
                ended = self.climb(self.measure, tolerance * _STALL) < tolerance
                if ended := ended or self.shortfall(self.measure) < tolerance / 10:
                    break
        return ended

    def slope(self, step: Vector) -> Vector:
        """Return the gradient in the free parameters, after a step in them."""
        return np.asarray(self.density(self._moved(step))[1][self.free])

    def shortfall(self, measure: Measure) -> float:
        """Return how much higher the log density appears to go."""
        return 0.5 * float(((self.slope(np.zeros(len(self.free))) @ measure.scale) ** 2).sum())

    def climb(self, measure: Measure, least: float) -> float:
        """Make a round, until a step gains less than `least`, and return its whole gain."""

        def whitened(z: Vector) -> tuple[float, Vector]:
            height, slope = self.density(self._moved(measure.scale @ z))
            return height, slope[self.free] @ measure.scale

        def height_at(point: Vector) -> Any:
            return np.nan_to_num(self.density(point)[0], nan=-np.inf)

        began = self.height
        if measure.upward is not None:  # a saddle has no slope to follow, so step off it
            trials = (self._moved(size * measure.upward) for size in (0, -2, -0.5, 0.5, 2))
            self.point = max(trials, key=height_at)
        z, height = climb(whitened, np.zeros(len(self.free)), _STEPS, least / (1 + abs(began)))
        self.point, self.height = self._moved(measure.scale @ z), height
        self.rounds += 1
        self.saved.write(self.point, self.phase, self.rounds)
        self.reporter.say(f"  round {self.rounds}: log density {self.height:,.2f}")
        return self.height - began

    def _moved(self, step: Vector) -> Vector:
        return np.asarray(self.point + np.bincount(self.free, step, len(self.point)))


class _Saved:
    """The last point of a search, under a digest of the model's numbers and its start."""

    def __init__(self, folder: str | None, density: Density, start: Vector) -> None:
        arrays = [start, np.array(density(start)[0]), *density.numbers]
        digest = sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:24]
        self.path = Path(folder).expanduser() / f"mode-{digest}.npy" if folder else None

    def read(self) -> tuple[Vector, int, int] | None:
        with suppress(OSError, ValueError, EOFError):
            if self.path:
                saved = np.load(self.path)
                return saved[2:], int(saved[0]), int(saved[1])
        return None

    def write(self, point: Vector, phase: int, rounds: int) -> None:
        if self.path:
            with replacing(self.path) as scratch, scratch.open("wb") as file:
                np.save(file, np.r_[phase, rounds, point])

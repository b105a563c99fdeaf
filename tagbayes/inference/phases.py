"""Finding the mode of a model with thousands of parameters, in phases that can be resumed.

Each round measures the Hessian in the coordinates of the round before, in which it is already
near the identity, and then climbs by L-BFGS in the coordinates that it gives.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from tagbayes.atomic import replacing
from tagbayes.inference.density import Density
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.mode import Vector, climb
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Problem
from tagbayes.inference.progress import Reporter

# Rounds in an early phase and in the last, and the gain in log density at which each ends.
_EARLY, _LAST = (2, 30.0), (40, 1e-3)
_STEPS = 200
# The scale first given to a parameter, and the step, in that scale, of a finite difference.
_FIRST_SCALE, _DIFFERENCE = 0.01, 1e-4
# Added to a Hessian that is not positive definite, so that no step goes very far.
_DAMPING = 0.3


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
        if self.definite and self.shortfall < 0.05:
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
    """Climb with more of the parameters free in each phase, saving the point after each round."""
    cores, began = options.cores or os.cpu_count() or 1, monotonic()
    phases = [(label, names) for label, names in problem.phases.items() if names]
    phases.append(("every parameter", [variable.name for variable in problem.model.free_RVs]))
    saved = _Saved(options.checkpoints, density)
    point, first_phase, rounds = saved.read() or (density.start, 0, 0)
    if rounds:
        reporter.say(f"Resuming after round {rounds}.")
    free, scale = np.zeros(0, np.int64), np.zeros((0, 0))
    for phase, (label, names) in enumerate(phases):
        added = np.setdiff1d(density.positions(names), free)
        free = np.append(free, added)
        scale = linalg.block_diag(scale, _FIRST_SCALE * np.eye(len(added)))
        last = phase == len(phases) - 1
        if phase < first_phase:
            continue
        reporter.say(f"Phase {phase + 1} of {len(phases)}: {label} ({len(free):,} parameters) ...")
        most, tolerance = _LAST if last else _EARLY
        for turn in range(most + last):
            scale, downward = _rescaled(density, point, free, scale, cores)
            height, slope = density(point)
            shortfall = 0.5 * float(((slope[free] @ scale) ** 2).sum())
            # The first round's Hessian is measured on no good scale, so it cannot be the last.
            if last and (turn == most or (turn and downward is None and shortfall < tolerance)):
                break
            point, reached = _climbed(density, point, free, scale, downward)
            rounds += 1
            saved.write(point, phase, rounds)
            reporter.say(f"  round {rounds}: log density {reached:,.2f}")
            if not last and reached - height < tolerance:
                break
    normal = Gaussian(point, scale[np.argsort(free)])
    return Mode(normal, height, shortfall, downward is None, rounds, monotonic() - began)


def _rescaled(
    density: Density, point: Vector, free: Any, scale: Vector, cores: int
) -> tuple[Vector, Vector | None]:
    """Return the scale in which the Hessian is the identity, and any axis that curves upward."""

    def slope(axis: Vector) -> Vector:
        return density(point + np.bincount(free, _DIFFERENCE * axis, len(point)))[1][free]

    with ThreadPoolExecutor(cores) as pool:
        changes = np.nan_to_num(density(point)[1][free] - np.array(list(pool.map(slope, scale.T))))
    with threadpool_limits(cores):
        hessian = changes @ scale / _DIFFERENCE
        hessian, downward = (hessian + hessian.T) / 2, None
        try:
            root = linalg.cholesky(hessian, lower=True)
        except linalg.LinAlgError:
            curvature, axes = linalg.eigh(hessian, driver="evd")
            downward = scale @ axes[:, 0] / np.sqrt(max(-curvature[0], 1e-3))
            hessian = (axes * np.abs(curvature)) @ axes.T + _DAMPING * scale.T @ scale
            root = linalg.cholesky(hessian, lower=True)
        return linalg.solve_triangular(root, scale.T, lower=True).T, downward


def _climbed(
    density: Density, point: Vector, free: Any, scale: Vector, downward: Vector | None
) -> tuple[Vector, float]:
    def moved(step: Vector) -> Vector:
        return np.asarray(point + np.bincount(free, step, len(point)))

    def whitened(z: Vector) -> tuple[float, Vector]:
        height, slope = density(moved(scale @ z))
        return height, slope[free] @ scale

    if downward is not None:  # a saddle has no slope to follow, so step off it
        trials = (moved(size * downward) for size in (0, -2, -0.5, 0.5, 2))
        point = max(trials, key=lambda trial: np.nan_to_num(density(trial)[0], nan=-np.inf))
    z, height = climb(whitened, np.zeros(len(free)), _STEPS)
    return moved(scale @ z), height


class _Saved:
    """The last point of a search, under a digest of the model's numbers and its start."""

    def __init__(self, folder: str | None, density: Density) -> None:
        arrays = [density.start, np.array(density(density.start)[0]), *density.numbers]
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

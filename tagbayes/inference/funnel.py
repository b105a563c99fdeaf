"""Coordinates in which pooled effects depend less on their own sd.

An effect is its sd times a standard variable. The better the data know the effect, the more that
variable must shrink as the sd grows. That makes a funnel, which no normal approximation follows.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tagbayes.inference.mode import Vector

_POWERS = (0.0, 0.1, 0.2, 0.3, 0.5, 0.7)


@dataclass(frozen=True, eq=False)
class Funnel:
    """The point ``y * exp(-power * y[owner])``, where an effect's `owner` is its log sd.

    The `power` of an owner is 0.
    """

    owner: NDArray[np.int64]
    power: Vector

    @classmethod
    def none(cls, size: int) -> "Funnel":
        """Return the model's own coordinates."""
        return cls(np.zeros(size, np.int64), np.zeros(size))

    def points(self, y: Vector) -> Vector:
        """Map these coordinates (..., parameter) to the model's."""
        return np.asarray(y * np.exp(-self.power * y[..., self.owner]))

    def opened(self, points: Vector) -> Vector:
        """Map the model's coordinates to these."""
        return np.asarray(points * np.exp(self.power * points[..., self.owner]))

    def slopes(self, points: Vector, gradients: Vector) -> Vector:
        """Return the gradients (draw, parameter) of the log density of y."""
        slopes = gradients * np.exp(-self.power * points[:, self.owner])
        np.subtract.at(slopes.T, self.owner, (self.power * (gradients * points + 1)).T)
        return np.asarray(slopes)

    def fitted(
        self, pools: Iterable[tuple[NDArray[np.int64], int]], points: Vector, gradients: Vector
    ) -> "Funnel":
        """Give each pool of effects, with its owner, the power that makes the draws most normal."""
        found = self
        for effects, owner in pools:
            own = np.isin(np.arange(len(self.owner)), effects)
            found = replace(found, owner=np.where(own, owner, found.owner))
            trials = (replace(found, power=np.where(own, p, found.power)) for p in _POWERS)
            found = min(trials, key=lambda trial: trial._misfit(points, gradients))
        return found

    def _misfit(self, points: Vector, gradients: Vector) -> float:
        """Measure how far the gradients are from the nearest normal's (the Fisher divergence)."""
        pair = self.opened(points), self.slopes(points, gradients)
        y, slopes = (np.linalg.qr(each - each.mean(axis=0), "r") for each in pair)
        return float(np.linalg.norm(y @ slopes.T, "nuc"))

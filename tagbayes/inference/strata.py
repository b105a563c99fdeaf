"""Strata: alternatives, such as published growth curves, that a fit pools in equal shares.

Returns can seem to prefer one of them, by a misfit that has nothing to do with it. So each is
fitted on its own terms, and the data do not weigh one against another. In the density a stratum is
one hump of a marker, whose humps lie so far apart that no search or chain passes between them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.inference.mode import Vector


@dataclass(frozen=True, eq=False)
class Strata:
    """The marker's `position` among the parameters, and its value in each stratum."""

    position: NDArray[np.int64]
    centres: Vector

    @classmethod
    def of(cls, density: Any) -> "Strata":
        """Find those of a density. Most have only one."""
        for variable in getattr(getattr(density, "model", None), "free_RVs", ()):
            if hasattr(variable.tag, "strata"):
                return cls(density.positions([variable.name]), variable.tag.strata)
        return cls(np.zeros(0, np.int64), np.zeros(1))

    def __len__(self) -> int:
        return len(self.centres)

    def holding(self, points: Vector) -> NDArray[np.int64]:
        """Return the stratum of each of some points (..., parameter)."""
        marker = points[..., self.position].sum(axis=-1, keepdims=True)
        return np.asarray(np.abs(marker - self.centres).argmin(axis=-1))

    def moved(self, point: Vector, stratum: int) -> Vector:
        """Return the same point in some stratum."""
        moved = point.copy()
        moved[self.position] = self.centres[stratum]
        return moved

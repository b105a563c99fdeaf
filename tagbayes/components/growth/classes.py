"""The variation of growth among fish, and the classes that fish grow through."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


def growth_nodes(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return Gauss-Hermite nodes (sds from the mean Linf) and weights that sum to 1."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


@dataclass(frozen=True)
class Classes:
    """Classes of size (cm) or age (years), given by their inner edges."""

    dimension: Literal["size", "age"]
    edges: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.edges) + 1

    def holding(self, values: Any) -> Any:
        """Return the class of each length (cm) or age (years). An edge is in the class above it."""
        return np.searchsorted(self.edges, values, side="right")

    @property
    def labels(self) -> list[str]:
        """Names such as <41, 41-51 and 51+."""
        inner = [f"{low:g}-{high:g}" for low, high in pairwise(self.edges)]
        return [f"<{self.edges[0]:g}", *inner, f"{self.edges[-1]:g}+"]

    @property
    def lower(self) -> NDArray[np.float64]:
        """Lower edges, from 0."""
        return np.array([0.0, *self.edges])

    @property
    def upper(self) -> NDArray[np.float64]:
        """Upper edges, to infinity."""
        return np.array([*self.edges, np.inf])

    @property
    def bounds(self) -> NDArray[np.float64]:
        """Every edge, with each open-ended class taken to be as wide as its neighbour."""
        edges = np.array(self.edges)
        widths = np.diff(edges) if len(edges) > 1 else 0.4 * edges
        return np.array([max(edges[0] - widths[0], 0), *edges, edges[-1] + widths[-1]])

    @property
    def midpoints(self) -> NDArray[np.float64]:
        """The middles of those bounds."""
        return (self.bounds[:-1] + self.bounds[1:]) / 2

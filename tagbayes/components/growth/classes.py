"""Von Bertalanffy growth, its variation among fish, and the classes that fish grow through."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.priors.prior_set import PriorSet

#: A fish is as old as its length can tell at this share of Linf.
FULL_GROWN = 0.99


def grown_length(length: Any, years: Any, Linf: Any, K: Any) -> Any:
    """Return length (cm) after some years of growth. A fish above `Linf` does not shrink."""
    return length + np.maximum(Linf - length, 0) * -np.expm1(-K * years)


def length_at_age(age: Any, Linf: Any, K: Any, t0: Any) -> Any:
    """Return length (cm) at an age (years). Takes arrays or PyTensor variables."""
    return Linf * (1 - np.exp(-K * (age - t0)))


def growth_nodes(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return Gauss-Hermite nodes (sds from the mean Linf) and weights that sum to 1."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


@dataclass(frozen=True)
class Curve:
    """One von Bertalanffy curve: Linf (cm), K (per year) and t0 (years)."""

    Linf: float
    K: float
    t0: float = 0.0

    @classmethod
    def at_medians(cls, priors: PriorSet, dated: bool = True) -> Self:
        """Return the curve at its prior medians; unless `dated`, its ages count from length 0."""
        names = ("Linf", "K", "t0")[: 2 + dated]
        medians = ([prior.distribution.median for prior in priors.entries(n)] for n in names)
        return cls(*(float(np.mean(each)) for each in medians))

    @classmethod
    def through(cls, L1: float, LA: float, K: float, ages: int, periods_a_year: int) -> Self:
        """Return the curve through the first and last of some age classes, at their middles."""
        Linf = L1 + (LA - L1) / -np.expm1(-K * (ages - 1) / periods_a_year)
        return cls(Linf, K, 0.5 / periods_a_year + np.log1p(-L1 / Linf) / K)

    def length_at(self, age: Any) -> Any:
        """Return length (cm) at an age (years)."""
        return length_at_age(age, self.Linf, self.K, self.t0)

    def age_at(self, length: Any, reach: float = FULL_GROWN) -> Any:
        """Return the age (years) at a length (cm), which is capped at `reach` times Linf."""
        return self.t0 - np.log1p(-np.minimum(np.divide(length, self.Linf), reach)) / self.K


@dataclass(frozen=True)
class Classes:
    """Classes of size (cm) or age (years), given by their inner edges."""

    dimension: Literal["size", "age"]
    edges: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.edges) + 1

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
    def midpoints(self) -> NDArray[np.float64]:
        """Midpoints, with each open-ended class taken to be as wide as its neighbour."""
        edges = np.array(self.edges)
        widths = np.diff(edges) if len(edges) > 1 else 0.4 * edges
        bounds = np.array([max(edges[0] - widths[0], 0), *edges, edges[-1] + widths[-1]])
        return (bounds[:-1] + bounds[1:]) / 2

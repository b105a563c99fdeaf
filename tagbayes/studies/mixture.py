"""The draws of several scenarios as one weighted sample, and what causes its variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

#: The part of the variance that no choice causes.
WITHIN = "within scenarios"
_QUANTILES = 1000

type Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Member:
    """A scenario: the choice (`factor`) that it makes, or for one of a cross its `levels`.

    The base case has no factor.
    """

    name: str
    factor: str
    levels: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Mixture:
    """The scenario of each draw, and its share of the whole weight."""

    scenarios: NDArray[Any]
    weights: Vector

    @classmethod
    def of(cls, draws: Mapping[str, Vector], weights: Mapping[str, float]) -> tuple[Self, Vector]:
        """Return the mixture of each scenario's draws (draw, class), and those end to end."""
        counts = [len(each) for each in draws.values()]
        each = np.repeat([weights[name] / len(draws[name]) for name in draws], counts)
        return cls(np.repeat([*draws], counts), each / each.sum()), np.vstack([*draws.values()])

    def limits(self, values: Vector) -> Vector:
        """Return the median and the ends of the 95% interval, (3, class)."""
        shares = [0.5, 0.025, 0.975]
        return np.quantile(values, shares, axis=0, weights=self.weights, method="inverted_cdf")

    def variance(self, values: Vector) -> Vector:
        """Return the variance in each class."""
        return np.asarray(self.weights @ (values - self.weights @ values) ** 2)

    def spaced(self, count: int) -> NDArray[np.int64]:
        """Return evenly spaced draws, of which each scenario has its share to the nearest one."""
        return np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)


def quantiles_of(limits: Vector) -> Vector:
    """Stand in for draws, given an optimum and its 95% interval (3, class).

    Each side is lognormal. An estimate with no interval, as at a bound, has no spread.
    """
    z = stats.norm.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[:, None] / stats.norm.ppf(0.975)
    with np.errstate(all="ignore"):
        ratios = np.where(z < 0, limits[1], limits[2]) / limits[0]
    return np.asarray(limits[0] * np.where((ratios > 0) & (ratios < np.inf), ratios, 1) ** abs(z))


def shares_of_variance(
    members: Sequence[Member], draws: Mapping[str, Vector], weights: Mapping[str, float]
) -> pd.DataFrame:
    """Return the share of each class's (rows) variance that each choice causes.

    The variance among the scenarios' means is shared among the choices in proportion to their
    scenarios' weighted squared distances from the base case, or from the mean if that has no
    weight. What is left lies within the scenarios.
    """
    w = np.array([weights[member.name] for member in members])
    means = np.array([draws[member.name].mean(axis=0) for member in members])
    within = w @ np.array([draws[member.name].var(axis=0) for member in members])
    among = w @ (means - w @ means) ** 2
    origin = next((m for each, m in zip(members, means, strict=True) if not each.factor), w @ means)
    squares = dict[str, Any]()
    for factor in dict.fromkeys(member.factor for member in members if member.factor):
        own = [k for k, member in enumerate(members) if member.factor == factor]
        whole = w[own] @ (means[own] - origin) ** 2
        alone = {
            key: _among_levels([members[k].levels.get(key, "") for k in own], w[own], means[own])
            for key in members[own[0]].levels
        }
        # With uneven weights, the settings of a cross can claim the same variance.
        claimed = np.maximum(sum(alone.values()), 1e-300)
        parts = {key: part * np.minimum(whole, claimed) / claimed for key, part in alone.items()}
        for choice, part in (parts | {factor: np.maximum(whole - claimed, 0)}).items():
            squares[choice] = squares.get(choice, 0) + part
    scale = among / np.maximum(sum(squares.values()), 1e-300)
    table = pd.DataFrame({name: part * scale for name, part in squares.items()} | {WITHIN: within})
    return table.div(np.maximum(among + within, 1e-300), axis=0)


def _among_levels(levels: list[str], w: Vector, means: Vector) -> Vector:
    """Return the weighted sum of squares of one setting's main effect."""
    each = (np.unique(levels)[:, None] == np.array(levels)) * w
    totals = each.sum(axis=1)
    return np.asarray(totals @ (each @ means / totals[:, None] - w @ means / w.sum()) ** 2)

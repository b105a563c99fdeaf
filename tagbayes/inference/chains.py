"""Draws in unconstrained coordinates, and how those of several modes are put together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tagbayes.inference.mode import Vector

type Index = NDArray[np.int64]
#: Tells which of some points (..., parameter) belong to one mode.
type Region = Callable[[Vector], NDArray[np.bool_]]

#: Chains with less than this share of their draws in a mode have too few to stand for it.
FEW_INSIDE = 0.05


@dataclass(frozen=True, eq=False)
class Chains:
    """Some `points` (chain, draw, parameter), their `statistics`, and each unit's `scores`.

    If they were held in a region, `turned_back` is the share of moves that would have left it.
    """

    points: Vector
    statistics: xr.Dataset
    scores: Vector
    turned_back: float = 0.0

    def taken(self, index: Index) -> "Chains":
        """Return new chains (chain, draw) of these draws, which are numbered end to end."""
        return _taken([self], index)


def within(region: Region, points: Vector) -> Index:
    """Pick the draws (chain, draw, parameter) that lie in one mode; or all, if hardly any do.

    Returns their numbers in order, cut again into equal chains.
    """
    inside, chains = region(points), len(points)
    kept = np.flatnonzero(inside) if inside.mean() >= FEW_INSIDE else np.arange(inside.size)
    return kept[: len(kept) // chains * chains].reshape(chains, -1)


def in_proportion(shares: Vector, chains: int, draws: int, rng: np.random.Generator) -> Index:
    """Return the mode of each draw (chain, draw), so that every chain has each in proportion."""
    counts = np.diff(np.round(np.append(0, np.cumsum(shares)) * draws)).astype(int)
    modes = np.tile(np.repeat(np.arange(len(shares)), counts), (chains, 1))
    return rng.permuted(modes, axis=1) if len(shares) > 1 else modes


def mixed(
    parts: Sequence[Chains], shares: Vector, rng: np.random.Generator, longer: int = 1
) -> Chains:
    """Interleave the chains of several modes. Each mode's draws keep their order.

    The result has up to `longer` times the draws of the longest.
    """
    chains, lengths = len(parts[0].points), np.array([part.points.shape[1] for part in parts])
    draws = int(min(longer * lengths.max(), ((lengths - 1) / np.maximum(shares, 1e-9)).min()))
    modes = in_proportion(shares, chains, draws, rng)
    index, first = np.zeros_like(modes), 0
    for k, length in enumerate(lengths):
        count = np.count_nonzero(modes[0] == k)
        spaced = np.arange(count) * length // max(count, 1)
        index[modes == k] = (first + length * np.arange(chains)[:, None] + spaced).ravel()
        first += chains * length
    return _taken(parts, index)


def _taken(parts: Sequence[Chains], index: Index) -> Chains:
    def pick(arrays: Sequence[Vector]) -> Vector:
        return np.asarray(np.concatenate([chain for array in arrays for chain in array])[index])

    coords = {"chain": np.arange(index.shape[0]), "draw": np.arange(index.shape[1])}
    statistics = {
        name: (list(coords), pick([part.statistics[name].to_numpy() for part in parts]))
        for name in parts[0].statistics
        if all(name in part.statistics for part in parts)  # only NUTS has a tree depth
    }
    return Chains(
        pick([part.points for part in parts]),
        xr.Dataset(statistics, coords),
        pick([part.scores for part in parts]),
    )

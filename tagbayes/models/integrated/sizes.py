"""Samples of the lengths or weights in the catch, as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

#: The most fish that a sample counts as.
MOST_MEASURED = 1000

type Bins = tuple[float, int, float]


@dataclass(frozen=True, eq=False)
class Sizes:
    """The samples of one `measure`, which is "length" or "weight".

    Attributes
    ----------
    edges : ndarray, (bin + 1,)
        In cm or kg.
    records, measured : ndarray, (sample,)
        Each sample's record, and its number of fish.
    counts : ndarray, (sample, bin)
        Scaled down to `MOST_MEASURED` fish.
    """

    measure: str
    edges: NDArray[np.float64]
    records: NDArray[np.int64]
    measured: NDArray[np.float64]
    counts: NDArray[np.float64]

    @classmethod
    def of(cls, measure: str, table: pd.DataFrame, records: NDArray[np.int64], bins: Bins) -> Self:
        """Gather a table's rows, given the record of each."""
        sampled, sample = np.unique(records, return_inverse=True)
        counts = np.zeros((len(sampled), bins[1]))
        np.add.at(counts, (sample, bin_of(table[measure], bins)), table["count"])
        sampled, counts = sampled[counts.any(axis=1)], counts[counts.any(axis=1)]
        fish, edges = counts.sum(axis=1), bins[0] + bins[2] * np.arange(bins[1] + 1)
        scaled = counts * np.minimum(MOST_MEASURED / fish, 1)[:, None]
        return cls(measure, edges, sampled, fish, scaled)

    @property
    def dims(self) -> tuple[str, str]:
        """The names of the samples and of their bins, in the model."""
        return "sample" if self.measure == "length" else "weight_sample", self.measure

    def lengths_at_edges(self, length_weight: tuple[float, float]) -> NDArray[np.float64]:
        """Return the length (cm) of a fish at each edge."""
        a, b = length_weight
        return self.edges if self.measure == "length" else (self.edges / a) ** (1 / b)


def bin_of(sizes: object, bins: Bins) -> NDArray[np.int64]:
    """Return the bin that holds each size, or the nearest."""
    first, count, width = bins
    return np.clip((np.asarray(sizes) - first) / width + 1e-9, 0, count - 1).astype(np.int64)

"""The ways in which a tag comes back: each *outlet* is a fleet and a fate, in any region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.binning import Binned
from tagbayes.data.fates import KEPT, RELEASED, RELEASED_TAGGED, UNKNOWN_FATE

#: The rate at which fish meet each fate.
RATES = {KEPT: "F", RELEASED: "F_released", RELEASED_TAGGED: "F_released_tagged"}


@dataclass(frozen=True, eq=False)
class Outlets:
    """The fleets and the true fates. The cells also have an unknown fate, if any return does."""

    fleets: list[str]
    fates: list[str]
    some_unknown: bool
    regions: Sequence[str] = ()

    @classmethod
    def of(cls, binned: Binned) -> "Outlets":
        """Find those of some data."""
        known = [fate for fate in binned.fates if fate != UNKNOWN_FATE]
        return cls(binned.fleets, known, UNKNOWN_FATE in binned.fates, binned.regions)

    def __len__(self) -> int:
        return self.places * len(self.fates)

    @property
    def places(self) -> int:
        """The number of fleets, each counted once in every region."""
        return len(self.fleets) * max(len(self.regions), 1)

    @property
    def rates(self) -> list[str]:
        """The name of each fate's rate."""
        return [RATES[fate] for fate in self.fates]

    @property
    def recorded(self) -> list[str]:
        """The label of each fate as recorded."""
        return self.fates + ["unknown"] * self.some_unknown

    @property
    def codes(self) -> dict[str, NDArray[np.int64]]:
        """The numbers of each outlet's ``fleet``, ``fate`` and any ``region``."""
        return self.codes_of(np.arange(len(self)), len(self.fates))

    def codes_of(self, outlet: Any, fates: int) -> dict[str, NDArray[np.int64]]:
        """Return those numbers for some outlets, where each place has so many `fates`."""
        place, fate = np.divmod(outlet, fates)
        region, fleet = np.divmod(place, len(self.fleets))
        return {"fleet": fleet, "fate": fate} | ({"region": region} if self.regions else {})

    @property
    def final(self) -> NDArray[np.bool_]:
        """Mark each outlet that takes the tag out of the water."""
        return np.tile(np.array(self.fates) != RELEASED_TAGGED, self.places)

    def by_fate(self, cells: NDArray[np.float64]) -> NDArray[np.float64]:
        """Split the last axis of some cells into (place, fate as recorded)."""
        return cells.reshape((*cells.shape[:-1], self.places, len(self.recorded)))

    def removed(self, cells: NDArray[np.float64]) -> NDArray[np.float64]:
        """Sum the last axis of some cells, leaving out the fish that swam on with their tags."""
        final = np.array(self.recorded) != RELEASED_TAGGED
        return np.asarray((self.by_fate(cells) @ final).sum(axis=-1))

    def apportioned(self, cells: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return counts by outlet, with unknown fates shared out as the known ones are."""
        if not self.some_unknown:
            return cells
        split, n = self.by_fate(cells), len(self.fates)
        shares = (split[..., :-1].reshape(-1, n).sum(axis=0) + 1e-9) * self.final[:n]
        whole = split[..., :-1] + split[..., -1:] * shares / shares.sum()
        return np.asarray(whole.reshape(*cells.shape[:-1], len(self)))

    def recording(self, counts: NDArray[np.float64], year: NDArray[np.int64]) -> Any:
        """Return the chance (event, period, fate, fate as recorded) of each record of a fate.

        Fates go unrecorded at random, as often as they do among the `counts` (event, cohort,
        period, cell) of the same `year` (event, period).
        """
        n, year = len(self.fates), year - year.min()
        unknown = np.bincount(year.ravel(), self.by_fate(counts)[..., -1].sum(axis=(1, 3)).ravel())
        every = np.bincount(year.ravel(), self.removed(counts).sum(axis=1).ravel())
        lost = ((unknown / np.maximum(every, 1e-9))[year][..., None] * self.final[:n])[..., None]
        return np.concatenate([np.eye(n) * (1 - lost), lost], axis=-1)

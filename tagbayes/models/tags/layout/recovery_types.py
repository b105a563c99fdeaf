"""The ways in which a tag comes back. A *recovery type* is a region, a fleet and a fate."""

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
class RecoveryTypes:
    """The last three axes of F and of the returns: (region, fleet, fate).

    Attributes
    ----------
    regions : tuple of str
        Empty where they are not told apart. The axis then has length 1.
    fished : ndarray of bool, (region,)
    fleets : list of str
    fates : list of str
        The true fates.
    some_unknown : bool
        Whether the returns have a further fate, for those whose own was not recorded.
    """

    regions: tuple[str, ...]
    fished: NDArray[np.bool_]
    fleets: list[str]
    fates: list[str]
    some_unknown: bool

    @classmethod
    def of(cls, binned: Binned, unfished: Sequence[str]) -> "RecoveryTypes":
        """Find those of some data."""
        fished = np.array([region not in unfished for region in binned.regions] or [True])
        known = [fate for fate in binned.fates if fate != UNKNOWN_FATE]
        return cls(binned.regions, fished, binned.fleets, known, UNKNOWN_FATE in binned.fates)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of regions, fleets and true fates."""
        return len(self.fished), len(self.fleets), len(self.fates)

    @property
    def rates(self) -> list[str]:
        """The name of each fate's rate."""
        return [RATES[fate] for fate in self.fates]

    @property
    def recorded(self) -> list[str]:
        """The label of each fate as recorded."""
        return [*self.fates, "unknown"] if self.some_unknown else self.fates

    @property
    def final(self) -> NDArray[np.bool_]:
        """Mark each true fate that takes the tag out of the water."""
        return np.asarray(np.array(self.fates) != RELEASED_TAGGED)

    @property
    def final_as_recorded(self) -> NDArray[np.bool_]:
        """Mark each recorded fate that does. An unknown one is taken to."""
        return np.asarray(np.array(self.recorded) != RELEASED_TAGGED)

    def removed(self, returns: NDArray[np.float64]) -> NDArray[np.float64]:
        """Sum returns (..., region, fleet, fate), but for fish that swam on with their tags."""
        return np.asarray((returns @ self.final_as_recorded).sum(axis=(-2, -1)))

    def apportioned(self, returns: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return counts (..., fate) with unknown fates shared out as the known ones are."""
        if not self.some_unknown:
            return returns
        known, unknown = returns[..., :-1], returns[..., -1:]
        shares = (known.reshape(-1, len(self.fates)).sum(axis=0) + 1e-9) * self.final
        return np.asarray(known + unknown * shares / shares.sum())

    def recording(self, counts: NDArray[np.float64], year: NDArray[np.int64]) -> Any:
        """Return the chance (event, period, fate, fate as recorded) of each record of a fate.

        Fates go unrecorded at random, as often as they do among the `counts` (event, period,
        region, fleet, fate) of the same `year` (event, period).
        """
        year = year - year.min()
        unknown = np.bincount(year.ravel(), counts[..., -1].sum(axis=(2, 3)).ravel())
        every = np.bincount(year.ravel(), self.removed(counts).ravel())
        lost = ((unknown / np.maximum(every, 1e-9))[year][..., None] * self.final)[..., None]
        return np.concatenate([np.eye(len(self.fates)) * (1 - lost), lost], axis=-1)

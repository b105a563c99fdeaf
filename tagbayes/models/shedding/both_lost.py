"""Whether as many fish were seen with no tag as independent shedding predicts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.tags import TagData

# Fish are compared in runs of about this many, whose times at liberty are nearly the same.
_FISH_IN_A_RUN = 30
# One-sided normal scores, at 5% and 1%. Too few is met readily, as the other likelihood is safe.
_TOO_FEW, _TOO_MANY = -1.645, 2.326


class BothLost(NamedTuple):
    """The fish `seen` with no tag, and the number `expected` with its `sd`."""

    seen: float
    expected: float
    sd: float

    @classmethod
    def of(cls, fish: TagData) -> "BothLost":
        """Count them, supposing that the tags lost in each run fell on its fish at random."""
        count, left = (fish.returns[name].to_numpy() for name in ("count", "tags"))
        time = np.unique(fish.years_at_liberty(), return_inverse=True)[1]
        caught = np.bincount(time, count)
        run = ((caught.cumsum() - caught) // _FISH_IN_A_RUN).astype(np.int64)[time]
        n, lost = np.bincount(run, count), np.bincount(run, count * (2 - left))
        mean = n * _all_lost(lost, 2 * n, 2)
        variance = n * (n - 1) * _all_lost(lost, 2 * n, 4) + mean - mean**2
        return cls(count[left == 0].sum(), mean.sum(), np.sqrt(max(variance.sum(), 0)))

    @property
    def too_few(self) -> bool:
        """Whether most such fish must have gone unrecognised."""
        return bool(self.seen + 0.5 < self.expected + _TOO_FEW * self.sd)

    @property
    def too_many(self) -> bool:
        """Whether the two tags of a fish tend to be lost together."""
        return bool(self.seen - 0.5 > self.expected + _TOO_MANY * self.sd)


def _all_lost(lost: NDArray[np.float64], tags: NDArray[np.float64], k: int) -> NDArray[np.float64]:
    """Return the chance that k given tags are all among those lost."""
    shares = [np.maximum(lost - i, 0) / np.maximum(tags - i, 1) for i in range(k)]
    return np.asarray(np.prod(shares, axis=0))

"""The fish that outlive a cohort's returns, worked out from its last ones and a terminal F."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.components.cohort_analysis import MOST_HAZARD
from tagbayes.data.timing import INSTANT
from tagbayes.models.cohort.cohorts import Array, Cohorts

# Years. A whole one, so that the season in which a study ends does not matter.
_SHORTEST = 1.0
# Where returns peter out, the windows hold this many of the oldest, or this share if that is fewer.
_RETURNS, _SHARE = 30, 0.1


@dataclass(frozen=True, eq=False)
class LastWindows:
    """The last stretches of time for which fish were followed.

    Attributes
    ----------
    earlier : ndarray, (cohort, year, period, fleet)
        The returns that came before their window.
    cohort, year, start : ndarray of int, (window,)
        Whose window it is, and its first period.
    covered : ndarray, (window, period)
        The share of each period that lies in it.
    spans : ndarray, (window, period)
        The same in years.
    returns : ndarray, (window, fleet)
    share : ndarray, (window,)
        The share of its cohort's fish that have this window.
    """

    earlier: Array
    cohort: NDArray[np.int64]
    year: NDArray[np.int64]
    start: NDArray[np.int64]
    covered: Array
    spans: Array
    returns: Array
    share: Array

    @classmethod
    def of(cls, c: Cohorts) -> "LastWindows":
        """Find each release's window: its last year, or from the age at which returns run out."""
        followed, periods = c.followed, np.arange(c.spans.shape[1])
        left = (followed * c.spans[c.of_group])[:, ::-1].cumsum(axis=1)[:, ::-1]
        last_year = (left > _SHORTEST - INSTANT).sum(axis=1) - 1
        start = np.minimum(last_year, _running_out(c)[c.of_group]).clip(0, c.periods - 1)
        inside = periods >= start[:, None]

        earlier = np.zeros(c.returns.shape)
        np.add.at(earlier, (c.of_group, c.year_of_group), c.group_returns * ~inside[:, :, None])
        late = (c.group_returns * inside[:, :, None]).sum(axis=1)
        # Like windows are pooled. Those without returns enter only the variance, so roughly.
        some, length = late.any(axis=1), (followed * inside).sum(axis=1)
        like = np.rint(np.log(length + 1e-9) / np.where(some, 0.02, 0.3))
        keys = np.column_stack([c.of_group, c.year_of_group, start, some, like])
        _, own, window = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        returns = np.zeros((len(own), late.shape[1]))
        np.add.at(returns, window, late)
        cohort, covered = c.of_group[own], (followed * inside)[own]
        share = np.bincount(window, c.binned.groups["count"]) / c.fish.sum(axis=1)[cohort]
        spans, year = covered * c.spans[cohort], c.year_of_group[own]
        return cls(earlier, cohort, year, start[own], covered, spans, returns, share)

    def follow(self, hazard: Any, F: Any) -> tuple[Any, Any, Any]:
        """Follow one fish through each window, by Baranov's equation.

        Parameters
        ----------
        hazard : variable, (cohort, period)
            M plus tag loss over each period.
        F : variable
            Fishing mortality in the windows, per year.

        Returns
        -------
        caught : variable, (window,)
            Its chance of being caught.
        lived : variable, (window, period)
            The years that it can expect to live in each period.
        released : variable, (window,)
            The unfished fish just after release that it stands for.
        """
        own = hazard[self.cohort]
        Z = own * self.covered + F * self.spans + 1e-12
        lived = pt.exp(Z - Z.cumsum(axis=1)) * -pt.expm1(-Z) / Z * self.spans
        before = np.arange(self.covered.shape[1]) < self.start[:, None]
        released = pt.exp(pt.minimum((own * before).sum(axis=1), MOST_HAZARD))
        return F * lived.sum(axis=1) + 1e-12, lived, released


def _running_out(c: Cohorts) -> NDArray[np.int64]:
    """Return the period (cohort,) from which its programme and tag type have few returns left."""
    released = c.table["age"].to_numpy()
    ages = released[:, None] + np.arange(c.spans.shape[1])
    returns, periods = c.returns.sum(axis=(1, 3)), np.zeros(len(released), dtype=np.int64)
    for own in c.table.groupby(["programme", "tag_type"]).indices.values():
        older = np.bincount(ages[own].ravel(), returns[own].ravel())[::-1].cumsum()[::-1]
        periods[own] = (older >= min(_RETURNS, _SHARE * older[0])).sum() - 1 - released[own]
    return periods

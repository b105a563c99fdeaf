"""Sorting tagged fish into cohorts, by age at release and kind of tag."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.data.binning import Binned, Binning, bin_tags
from tagbayes.data.tags import TagData
from tagbayes.data.timing import Clock

Array = NDArray[np.float64]

# Years. A curve that hardly slows would otherwise have no end of ages.
_OLDEST = 1000


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Tag data as cohort analysis sees them.

    Attributes
    ----------
    binned : Binned
        The release groups and their returns.
    of_group, year_of_group : ndarray of int
        Each group's cohort, and its place among the `years`.
    group_returns : ndarray, (group, period, fleet)
        The `returns` of each group.
    table : pandas.DataFrame
        For each cohort: its ``name``, ``programme``, ``tag_type``, ``tags``, ``age`` at release in
        whole periods, and ``exact_age``, the mean of its fish in years.
    years : list of str
        The years of release, or one blank name where they are not told apart.
    fish : ndarray, (cohort, year)
        The numbers released.
    returns : ndarray, (cohort, year, period, fleet)
        The numbers returned, raised for those that have no date or fleet.
    spans : ndarray, (cohort, period)
        The length of each period at liberty, in years.
    """

    binned: Binned
    of_group: NDArray[np.int64]
    year_of_group: NDArray[np.int64]
    group_returns: Array
    table: pd.DataFrame
    years: list[str]
    fish: Array
    returns: Array
    spans: Array

    @property
    def at_large(self) -> NDArray[np.bool_]:
        """Mark the periods (cohort, year, period) up to each cohort's last return."""
        return np.asarray(self.returns.sum(axis=3)[..., ::-1].cumsum(axis=2)[..., ::-1] > 0)

    @property
    def followed(self) -> Array:
        """The share of each period (group, period) in which returns were sought."""
        groups, spans = self.binned.groups, self.spans[self.of_group]
        over = spans.cumsum(axis=1) - groups[["followed_for"]].to_numpy()
        begun = np.arange(spans.shape[1]) < groups[["periods"]].to_numpy()
        return np.asarray(np.clip(1 - over / spans, 0, 1) * begun)

    @property
    def periods(self) -> int:
        """The periods in which the youngest cohort reaches the oldest age of any return.

        That is longer than any fish was at liberty, because a cohort's variance comes from the
        late returns that it might have had. It is no longer than the study.
        """
        age, lived = self.table["age"].to_numpy(), self.at_large.any(axis=1).sum(axis=1)
        return int(min((age + lived - age.min())[lived > 0].max(initial=0), self.spans.shape[1]))

    @property
    def last(self) -> NDArray[np.bool_]:
        """Mark the period (cohort, year, period) of each cohort's last return."""
        return np.diff(self.at_large, append=False)


def whole_periods(age: Array, years: float) -> NDArray[np.int64]:
    """Return ages in completed periods of so many `years`, allowing for rounded lengths."""
    return np.floor(np.maximum(age, 0) / years + 1e-4).astype(np.int64)


def sort_cohorts(
    tags: TagData, clock: Clock, curve: GrowthCurve | None, by_fleet: bool, by_year: bool
) -> Cohorts:
    """Sort fish into cohorts, by their release ages, or else by their lengths on a `curve`."""
    step = clock.step
    oldest = curve.age_at(np.inf) if curve else tags.releases["release_age"].max() + 1
    ages = (np.arange(1, min(oldest, _OLDEST) / step.years) - 1e-4) * step.years
    edges = tuple(curve.length_at(ages) if curve else ages)
    binned = bin_tags(tags, Binning(clock, 0, False, edges, by_fleet, by_year, by_age=not curve))
    events = binned.events.iloc[binned.groups["event"]]
    lengths = binned.groups["length"].to_numpy()  # or the ages, where those are known
    exact = curve.age_at(lengths) if curve else lengths
    groups = binned.groups.assign(
        programme=events["programme"].to_numpy(), age=whole_periods(exact, step.years)
    )
    by_cohort = groups.groupby(["programme", "tag_type", "tags", "age"])
    cohort, table = by_cohort.ngroup().to_numpy(), by_cohort.size().reset_index().drop(columns=0)
    years, year = np.unique(step.year_of(groups["start"]), return_inverse=True)

    fish = np.zeros((len(table), len(years)))
    np.add.at(fish, (cohort, year), groups["count"].to_numpy())
    returns = np.zeros((*fish.shape, *binned.returns.shape[1:]))
    usable = np.maximum(events["usable"].to_numpy(), 1e-9)
    raised = binned.returns / usable[:, None, None]
    np.add.at(returns, (cohort, year), raised)

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(cohort, groups["count"] * values) / fish.sum(axis=1))

    spans = np.full((len(table), returns.shape[2]), step.years)
    spans[:, 0] = mean(groups["first"].to_numpy())
    table = table.assign(name=_names(table, step.years), exact_age=mean(exact))
    labels = [str(each) if by_year else "" for each in years]
    return Cohorts(binned, cohort, year, raised, table, labels, fish, returns, spans)


def _names(table: pd.DataFrame, years: float) -> pd.Series:
    parts = [table[column] for column in ("programme", "tag_type") if table[column].nunique() > 1]
    if table["tags"].nunique() > 1:
        parts.append(table["tags"].map({1: "single", 2: "double"}))
    parts.append((table["age"] * years).map("age {:.4g}".format))
    return pd.concat(parts, axis=1).agg(" ".join, axis=1).str.strip()

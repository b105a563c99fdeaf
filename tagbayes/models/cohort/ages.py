"""Where a cohort's life, and each row of the other data, falls among the classes of M.

Fish are sorted into cohorts once, on the growth curve's prior medians. Any other curve makes each
cohort older or younger by a fraction of a period or more, so growth can be a parameter.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.growth.numerical import arrays_for
from tagbayes.components.rates.average import time_in_classes

if TYPE_CHECKING:
    from tagbayes.models.cohort.study import CohortStudy


def range_ages(rows: pd.DataFrame, curve: GrowthCurve | None) -> list[Any]:
    """Return the ages (years) at the two ends of some ranges of size or age."""
    ends = rows[["low", "high"]].to_numpy(dtype=float).T
    if curve is None:
        return list(ends)
    xp, by_size = arrays_for(curve), (rows["dimension"] == "size").to_numpy()
    return [xp.maximum(xp.where(by_size | np.isinf(e), curve.age_at(e), e), 0) for e in ends]


@dataclass(frozen=True, eq=False)
class Ages:
    """A study's ages on the `drawn` curve, whose parameters are variables; or at the medians."""

    study: "CohortStudy"
    drawn: GrowthCurve | None = None

    def stick_classes(self) -> Any:
        """Return the class (cohort, period) of the broken stick; a fraction lies between two."""
        c, years = self.study.cohorts, self.study.clock.step.years
        whole = c.table[["age"]].to_numpy() + np.arange(c.spans.shape[1])
        if self.drawn and not self.study.aged:
            whole = whole + self._older(c.table[["exact_age"]].to_numpy()) / years
        return whole.clip(0, self._count - 1)

    def shares(self, periods: int | None = None) -> Any:
        """Return the share of each period (cohort, period, class) that is spent in each class."""
        study, spans = self.study, self.study.cohorts.spans[:, :periods]
        if study.stick:
            return self._shared(self.stick_classes()[:, :periods])
        if not study.classes:
            return np.ones((*spans.shape, 1))
        start = study.cohorts.table[["exact_age"]].to_numpy()
        ends = start + spans.cumsum(axis=1)
        ends = ends + self._older(start) if self.drawn and not study.aged else ends
        low, high = (age.ravel() for age in (ends - spans, ends))
        shares = time_in_classes(study.classes, self.drawn or study.curve, "age", low, high)
        return shares.reshape((*spans.shape, self._count))

    def classes_met(self) -> NDArray[np.bool_]:
        """Mark the classes that some returned fish lived through."""
        lived = self.shares() * self.study.cohorts.at_large.any(axis=1)[:, :, None]
        return np.asarray(lived.any(axis=(0, 1)))

    def class_weights(self, rows: pd.DataFrame) -> Any:
        """Return the shares (row, class) of some ranges of size or age in each class of M."""
        study, years = self.study, self.study.clock.step.years
        if not study.classes:
            return np.ones((len(rows), 1))
        low, high = range_ages(rows, study.curve)
        point = low == high
        # As for releases, a rounded length counts as the age that it stands for.
        nudged = low + 1e-4 * years * point * study.stick
        weights = time_in_classes(study.classes, study.curve, "age", nudged, high)
        if self.drawn is None or self._all_ages(rows):
            return weights
        ends = range_ages(rows, self.drawn)
        if study.stick:
            moved = weights.argmax(axis=1) + (ends[0] - low) / years
            weights = self._shared(moved.clip(0, self._count - 1))
        ranges = time_in_classes(study.classes, self.drawn, "age", *ends)
        return arrays_for(self.drawn).where(point[:, None], weights, ranges)

    def size_weights(self) -> Any:
        """Return the stick's shares (size, age) of each size class, as far as tagged fish reach."""
        study, curve, c = self.study, self.drawn or self.study.curve, self.study.cohorts
        assert study.classes and study.sizes and curve
        young = np.quantile(c.table["age"], 0.01, weights=c.fish.sum(1), method="inverted_cdf")
        years = study.clock.step.years
        ends = (young + 1e-4) * years, study.classes.edges[-1] + 1e-4 * years
        low, high = (curve.age_at(v).clip(*ends) for v in (study.sizes.lower, study.sizes.upper))
        return time_in_classes(study.classes, curve, "age", low, high)

    @property
    def _count(self) -> int:
        return len(self.study.classes or [0])

    def _all_ages(self, rows: pd.DataFrame) -> bool:
        assert self.study.classes
        return self.study.classes.dimension == "age" and bool((rows["dimension"] == "age").all())

    def _older(self, ages: Any) -> Any:
        """Return the years that the drawn curve adds to some ages on the median one."""
        assert self.drawn and self.study.curve
        return self.drawn.age_at(self.study.curve.length_at(ages)) - ages

    def _shared(self, classes: Any) -> Any:
        """Share each fractional class between its two neighbours, along a new last axis."""
        return (1.0 - abs(classes[..., None] - np.arange(self._count))).clip(0, np.inf)

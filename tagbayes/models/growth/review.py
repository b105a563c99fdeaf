"""What can be wrong with a fitted growth curve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.models.experiment import bands
from tagbayes.models.growth.equations import outlier_limits

_FAR_BEYOND = 1.5
# Of the median length. No fish is measured so finely, so a smaller sd is a spike in the likelihood.
_FINEST = 1e-5


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted curve and share of outliers; and each row's data, `mean` and `variance`."""

    curve: GrowthCurve
    outlier_share: float
    length: Any
    years: Any
    grown: Any
    count: Any
    mean: Any
    variance: Any

    def faults(self) -> list[str]:
        """Say if the fit has collapsed, and so describes no growth."""
        share, sd = self.outlier_share, np.sqrt(np.maximum(self.variance, 1e-300))
        mistaken = share / np.ptp(outlier_limits(self.grown))
        typical = (1 - share) * stats.norm.pdf(self.grown, self.mean, sd)
        outliers = self.count * mistaken / np.maximum(mistaken + typical, 1e-300)
        grew = self.grown > 0
        if outliers.sum() > self.count.sum() / 2 or outliers @ grew > self.count @ grew / 2:
            return [
                f"The fit is degenerate: it takes {outliers @ grew:,.0f} of the "
                f"{self.count @ grew:,.0f} fish that grew to be mistakes, so its curve means "
                "nothing. Use outliers = false, or give measurement_sd or outlier_share a value."
            ]
        if self.count @ (sd < _FINEST * np.median(self.length)) > 0:
            return [
                "The fit is degenerate: it takes some increments to have no error at all, which "
                "makes its likelihood boundless. Give measurement_sd a value, or set rounding."
            ]
        return []

    def unreal_Linf(self, largest: float, best: Callable[[], GrowthCurve | None]) -> Iterator[str]:
        """Warn of a Linf far beyond the `largest` fish (cm), naming the `best` curve if real."""
        if (Linf := self.curve.Linf) > _FAR_BEYOND * largest:
            middle, other = np.median(self.length), best()
            remedy = "Use the curve only for the sizes seen, or give Linf a prior from other data."
            if other and other.name != self.curve.name and other.Linf <= _FAR_BEYOND * largest:
                remedy = (
                    f"The {other.name} curve fits them with a Linf of about {other.Linf:.3g} cm. "
                    f'Use growth_curve = "{other.name}", with outliers = true.'
                )
            yield (
                f"Growth hardly slows in these fish, so Linf ({Linf:,.0f} cm, against a largest "
                f"fish of about {largest:.0f}) is no real length, and it and K mean nothing apart. "
                f"Together they give {self.curve.rate(middle):.3g} cm a year at {middle:g} cm. "
                f"{remedy}"
            )

    def misfit(self) -> Iterator[str]:
        """Warn of a time at liberty at which the mean increment is off the curve."""
        years, grown, mean, variance = self.years, self.grown, self.mean, self.variance
        weight = self.count * ((grown - mean) ** 2 < 16 * variance)  # outliers say nothing of shape
        band = bands(years).codes
        seen, expected, noise = (np.bincount(band, weight * v) for v in (grown, mean, variance))
        gap = np.abs(seen - expected)
        odd = (gap > 4 * np.sqrt(noise)) & (gap > 0.1 * np.abs(expected))
        # And by over 1 cm a fish, or less in a small animal.
        least = min(1, 0.02 * np.median(self.length))
        if (odd := odd & (gap > least * np.bincount(band, weight))).any():
            k = int(np.argmax(gap * odd))
            own, fish = years[band == k], weight[band == k].sum()
            yield (
                f"The {self.curve.name} curve does not fit: fish at liberty for {own.min():.2g} to "
                f"{own.max():.2g} years grew {seen[k] / fish:.3g} cm on average, where it expects "
                f"{expected[k] / fish:.3g}. Its intervals do not allow for that. Compare it with "
                "another growth_curve."
            )

    def unchanged(self, step: float) -> Iterator[str]:
        """Warn of far more equal lengths than their rounding to a `step` (cm) explains."""
        half, sd = np.array([[-step], [step]]) / 2, np.sqrt(np.maximum(self.variance, 1e-300))
        expected = self.count @ np.diff(stats.norm.cdf(half, self.mean, sd), axis=0)[0]
        seen = self.count @ (np.abs(self.grown) < 1e-9)
        if seen - expected > max(0.1 * self.count.sum(), 4 * np.sqrt(expected + 1)):
            yield (
                f"{seen:,.0f} of the {self.count.sum():,.0f} fish have a zero increment, where the "
                f"fit expects {expected:,.0f}. If lengths were copied, or shrinkage was recorded "
                "as none, the curve is biased. Check those rows."
            )

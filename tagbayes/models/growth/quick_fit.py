"""The growth model's posterior mode and its curvature, in a fraction of a second without PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.distributions import SCALES, Z95
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.models.growth.equations import WEAK_PRIORS, increment_moments, outlier_limits
from tagbayes.models.growth.increments import Increments
from tagbayes.models.growth.review import Fitted

#: With fewer fish the weak priors and a few outliers would shape the curve.
LEAST_FISH = 30
# Starts are tried on this many rows, and only the best climbs on all of them.
_TRIAL_ROWS = 600
_MOST_STEPS, _LEVEL = 100, 1e-3
_NUDGE = 1e-6


class _Posterior:
    """The log posterior on unbounded scales, of which the last is the logit of outlier_share."""

    def __init__(self, curve: type[GrowthCurve], data: Increments) -> None:
        weak = PriorSet(None, WEAK_PRIORS)
        priors = {name: curve.default(name) for name in curve.parameters}
        for name in ("Linf_sd", "measurement_sd", "outlier_share"):
            priors[name] = weak.entries(name)[0].distribution
        self.curve, self.data = curve, data
        self.medians = {name: prior.median for name, prior in priors.items()}
        self.scales = {n: SCALES[prior.range] for n, prior in priors.items() if not prior.fixed}
        self.mistaken = 1 / np.ptp(outlier_limits(data.grown))
        # The built-in priors are normal on these scales, but for the share's beta.
        low, high = (self.point({n: priors[n].quantile(p) for n in priors}) for p in (0.025, 0.975))
        self.centre, self.precision = self.point(self.medians), (2 * Z95 / (high - low)) ** 2
        self.precision[-1] = 0
        self.beta = [priors["outlier_share"].parameters[key] for key in ("alpha", "beta")]

    def point(self, values: Mapping[str, Any]) -> Any:
        return np.array([forth(values[name]) for name, (forth, _) in self.scales.items()], float)

    def values(self, x: Any) -> dict[str, Any]:
        free = zip(self.scales.items(), x, strict=True)
        return self.medians | {name: np.float64(back(v)) for (name, (_, back)), v in free}

    def moments(self, x: Any) -> Any:
        value, data = self.values(x) | {"recapture_bias": 0.0}, self.data
        return np.array(
            increment_moments(self.curve, value.__getitem__, data.length, data.years, data.step)
        )

    def _mixture(self, x: Any, moments: Any) -> tuple[Any, Any, Any]:
        """Return the share of outliers, and each row's density as a true increment and in all."""
        (mean, variance), share = moments, self.values(x)["outlier_share"]
        typical = np.exp(-((self.data.grown - mean) ** 2) / (2 * variance))
        typical *= (1 - share) / np.sqrt(2 * np.pi * variance)
        return share, typical, typical + share * self.mistaken

    def loglik(self, x: Any) -> float:
        return float(self.data.count @ np.log(self._mixture(x, self.moments(x))[2]))

    def __call__(self, x: Any) -> float:
        of_share = np.logaddexp(0, [-x[-1], x[-1]]) @ self.beta
        height = self.loglik(x) - self.precision @ (x - self.centre) ** 2 / 2 - of_share
        return float(height) if np.isfinite(height) else -np.inf

    def slopes(self, x: Any) -> tuple[Any, Any]:
        """Return the gradient, and the information as if it were known which fish are outliers."""
        mean, variance = moments = self.moments(x)
        nudged = np.array([self.moments(x + step) for step in _NUDGE * np.eye(len(x))[:-1]])
        of_mean, of_variance = np.moveaxis(nudged - moments, 1, 0) / _NUDGE
        share, typical, density = self._mixture(x, moments)
        true, gap = self.data.count * typical / density, self.data.grown - mean
        weight, fish = true / variance, self.data.count.sum() + sum(self.beta)
        gradient = of_mean @ (weight * gap) + of_variance @ (weight * (gap**2 / variance - 1) / 2)
        outliers = self.data.count.sum() - true.sum() + self.beta[0]
        information = np.diag(self.precision)
        information[:-1, :-1] += (of_mean * weight) @ of_mean.T
        information[:-1, :-1] += (of_variance * weight / (2 * variance)) @ of_variance.T
        information[-1, -1] = fish * share * (1 - share)
        gradient = np.r_[gradient, outliers - fish * share] - self.precision * (x - self.centre)
        return gradient, information

    def climb(self, x: Any, level: float) -> Any:
        """Climb by Fisher scoring, until a step gains less than `level`."""
        height = self(x)
        for _ in range(_MOST_STEPS):
            gradient, information = self.slopes(x)
            step = np.linalg.solve(information, gradient)
            step /= max(1, np.abs(step).max())
            for _ in range(12):
                if (reached := self(x + step)) > height:
                    break
                step /= 2
            else:
                break
            x, height, gain = x + step, reached, reached - height
            if gain < level:
                break
        return x

    def starts(self) -> list[Any]:
        """Return points from which most fish do not look like outliers."""
        length, years, grown, _ = self.data.columns
        Linf = 1.1 * np.quantile(np.maximum(length, length + grown), 0.98)
        first = self.medians | {"Linf": Linf, "Linf_sd": 0.05 * Linf}
        rates = [name for name in ("K", "K1", "K2") if name in self.scales]

        def spread(values: Mapping[str, Any]) -> float:
            return float(np.quantile(np.abs(grown - self.moments(self.point(values))[0]), 0.8))

        first = min((first | dict.fromkeys(rates, K) for K in 2.0 ** np.arange(-6, 4)), key=spread)
        first["measurement_sd"] = max(spread(first), self.data.step)
        if "stanza_length" not in self.scales:
            return [self.point(first)]
        turns = np.quantile((length + grown / 2)[years > 0], [0.25, 0.5, 0.75, 0.9])
        return [self.point(first | {"stanza_length": t, "stanza_width": t / 20}) for t in turns]


@dataclass(frozen=True, eq=False)
class QuickFit:
    """A curve at the mode of the growth model, with outliers and under the weak priors."""

    _posterior: _Posterior
    #: The mode, on the unbounded scale of each of `names`.
    mode: Any

    @property
    def names(self) -> list[str]:
        """The parameters that were estimated."""
        return list(self._posterior.scales)

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at the mode."""
        return self._posterior.loglik(self.mode)

    @cached_property
    def curve(self) -> GrowthCurve:
        """The curve at the mode."""
        return self.curve_at(self.mode)

    def curve_at(self, point: Any) -> GrowthCurve:
        """Return the curve at a point (name), or at several (name, ...)."""
        values, kind = self._posterior.values(point), self._posterior.curve
        return kind(**{name: values[name] for name in kind.parameters})

    @cached_property
    def fitted(self) -> Fitted:
        """Each row's data and moments at the mode."""
        posterior = self._posterior
        share = posterior.values(self.mode)["outlier_share"]
        return Fitted(self.curve, share, *posterior.data.columns, *posterior.moments(self.mode))

    @cached_property
    def covariance(self) -> Any:
        """Laplace's covariance of `mode`."""
        slopes = self._posterior.slopes
        information = slopes(self.mode)[1]
        # In these coordinates the information is the identity, so one step suits every direction.
        axes = np.linalg.inv(np.linalg.cholesky(information))
        bends = [slopes(self.mode - h)[0] - slopes(self.mode + h)[0] for h in 0.05 * axes]
        hessian = np.array(bends) @ axes.T / 0.1
        sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        # A kink or a bent ridge can leave a direction with no curvature at the mode itself.
        root = axes.T @ directions / np.sqrt(np.maximum(sizes, 0.1))
        return root @ root.T


@lru_cache(maxsize=32)
def quick_fit(curve: type[GrowthCurve], data: Increments) -> QuickFit | None:
    """Fit a curve to increments, or return None if they are too few or the fit collapses."""
    if data.count[data.years > 0].sum() < LEAST_FISH:
        return None
    with np.errstate(all="ignore"):
        try:
            whole, trial = (_Posterior(curve, each) for each in (data, data.thinned(_TRIAL_ROWS)))
            start = max((trial.climb(x, 50 * _LEVEL) for x in trial.starts()), key=whole)
            fit = QuickFit(whole, whole.climb(start, _LEVEL))
        except (np.linalg.LinAlgError, IndexError, ArithmeticError):
            return None
        return fit if np.isfinite(fit.loglik) and not fit.fitted.faults() else None

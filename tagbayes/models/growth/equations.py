"""Hampton's (1991) model 3 on any growth curve, with the outliers of Francis (1988).

Each function of `value` takes one that gives a parameter by name, as a number or a variable.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tagbayes.components.growth.curve import GrowthCurve

type Values = Callable[[str], Any]

#: The growth model's weak priors, beyond those of its curve and of every model.
WEAK_PRIORS = {"Linf_sd": {"median": 5, "log_sd": 1.25}, "t0": {"mean": 0, "sd": 1}}


def _either_side(curve: type[GrowthCurve], value: Values, *more: str) -> GrowthCurve:
    """Return the curves (2, 1) of fish whose Linf is one sd below and one sd above the mean.

    They give the mean and variance among fish: exactly, if length is linear in Linf.
    """
    values = {name: value(name) for name in (*curve.parameters, *more)}
    return curve(**values | {"Linf": values["Linf"] + value("Linf_sd") * np.array([[-1.0], [1.0]])})


def increment_moments(
    curve: type[GrowthCurve], value: Values, length: Any, years: Any, rounding: float
) -> list[Any]:
    """Return the mean (cm) and variance of increments from some lengths (cm) in some years."""
    each = _either_side(curve, value).increment(length, years)
    error = value("measurement_sd") ** 2
    if rounding:  # two rounded lengths err by this much, however well they were measured
        error = error.clip(rounding**2 / 6, np.inf)
    return [(each[0] + each[1]) / 2 + value("recapture_bias"), (each[1] - each[0]) ** 2 / 4 + error]


def otolith_moments(curve: type[GrowthCurve], value: Values, age: Any) -> list[Any]:
    """Return the mean (cm) and variance of length at some ages (years)."""
    each = _either_side(curve, value, "t0").length_at(age)
    return [(each[0] + each[1]) / 2, (each[1] - each[0]) ** 2 / 4 + value("otolith_sd") ** 2]


def outlier_limits(grown: Any) -> tuple[float, float]:
    """Return the range (cm) over which mistaken increments are spread."""
    return grown.min(), max(grown.max(), grown.min() + 1)


def observe_increments(grown: Any, count: Any, moments: list[Any], share: Any = None) -> None:
    """Add the observed increments to the model, with any `share` of them mistakes."""
    import pytensor.tensor as pt

    from tagbayes.components.observations import draw_normal, log_normal, observe_rows

    def mixture(value: Any, mean: Any, variance: Any, share: Any, low: Any, high: Any) -> Any:
        typical = pt.log1p(-share) + log_normal(value, mean, variance)
        return pt.logaddexp(typical, pt.log(share / (high - low)))

    def draw_mixture(rng: Any, mean: Any, variance: Any, share: Any, *limits: Any) -> Any:
        wrong = rng.random(share.shape) < share
        return np.where(wrong, rng.uniform(*limits), draw_normal(rng, mean, variance))

    if share is None:
        observe_rows("increments", grown, count, moments)
    else:
        parameters = [*moments, share, *outlier_limits(grown)]
        observe_rows("increments", grown, count, parameters, mixture, draw_mixture)

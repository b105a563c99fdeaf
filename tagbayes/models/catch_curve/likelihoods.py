"""The likelihoods of catch at age, given each curve's Z."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from tagbayes.components.observations import observe_rows
from tagbayes.components.priors.variables import Variables
from tagbayes.models.catch_curve.curves import Curves, overdispersion, regression_variance

NAME = "catch"


def observe_catch(
    variables: Variables, curves: Curves, rows: pd.DataFrame, Z: Any, estimator: str
) -> None:
    """Add the observed variable for `rows`, of which any marked ``older`` hold all later ages."""
    curve, past, count = (rows[column].to_numpy() for column in ("curve", "past", "count"))
    fish, ones, decline = np.bincount(curve, count), np.ones(len(rows)), Z * curves.width
    truncated = not rows["older"].any() and estimator != "regression"
    # Each age's share of its curve, so that a curve's level and its slope are nearly unrelated.
    log_share = (
        -decline[curve] * past + pt.log(-pt.expm1(-decline))[curve] * ~rows["older"].to_numpy()
    )
    if truncated:
        log_share -= pt.log(-pt.expm1(-decline * np.bincount(curve)))[curve]
    log_mean = log_share + np.log(fish)[curve]
    if estimator != "chapman-robson":
        log_mean += pt.log(variables.for_each("catch_level", "catch_level", len(fish)))[curve]

    if estimator == "regression":
        variance = regression_variance(curves)[0] if variables.flat else None
        variance = variance or variables.quantity("log_catch_sd") ** 2
        observe_rows(NAME, np.log(count), ones, [log_mean, variance])
        return
    mean = pt.exp(pt.clip(log_mean, -200, 40))
    if estimator == "counts" and not variables.flat:
        excess = variables.quantity("overdispersion") + 1e-8
        observe_rows(NAME, count, ones, [mean, excess], _negative_binomial, _draw)
        return
    c_hat = overdispersion(curves, estimator == "chapman-robson", truncated)
    if estimator == "counts":
        observe_rows(NAME, count, ones, [mean, c_hat - 1, 0.0], _quasi_poisson, _draw)
        return
    # Their estimator is the maximum of the geometric likelihood with one death fewer.
    spared = 0.0 if truncated else -(pt.log(-pt.expm1(-decline)) / fish)[curve]
    observe_rows(NAME, count, ones, [mean, c_hat - 1, spared], _quasi_poisson, _draw)


def _negative_binomial(value: Any, mean: Any, excess: Any) -> Any:
    """Return the log probability of a count whose variance is (1 + excess) times its mean."""
    size = mean / excess
    ways = pt.gammaln(value + size) - pt.gammaln(size) - pt.gammaln(value + 1)
    return ways + value * pt.log(excess) - (value + size) * pt.log1p(excess)


def _quasi_poisson(value: Any, mean: Any, excess: Any, per_fish: Any) -> Any:
    return (value * (pt.log(mean) + per_fish) - mean - pt.gammaln(value + 1)) / (1 + excess)


def _draw(rng: np.random.Generator, mean: Any, excess: Any, *_: Any) -> Any:
    excess = np.maximum(excess, 1e-8)
    return rng.poisson(np.minimum(rng.gamma(mean / excess, excess), 1e15))

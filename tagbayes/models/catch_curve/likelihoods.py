"""The likelihoods of catch at age, given each curve's Z."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from tagbayes.components.observations import observe_rows
from tagbayes.components.priors.shared import Shared
from tagbayes.components.priors.variables import Variables
from tagbayes.errors import InputError
from tagbayes.models.catch_curve.curves import Curves, overdispersion, regression_variance

NAME = "catch"


def ages_followed(curves: Curves, rows: pd.DataFrame) -> Any:
    """Return the ages (curve, age) in years, from each curve's first until few fish are left."""
    first = (rows["age"] - rows["past"] * curves.width).groupby(rows["curve"]).first()
    return first.to_numpy()[:, None] + curves.width * np.arange(2 * rows["past"].max() + 2)


def at_ages(shared: Shared, ages: Any, width: float) -> Any:
    """Return a shared rate's mean over each age (curve, age), or its one value."""
    if shared.classes is None:
        return shared.select()
    if shared.ages_from != "birth":
        raise InputError(
            f"the ages of {shared.name} in {shared.maker} count from {shared.ages_from}, and those "
            f"of a catch curve from birth. Do not share {shared.name}."
        )
    distinct, which = np.unique(ages, return_inverse=True)
    return shared.mean_over("age", distinct, distinct + width)[which.reshape(ages.shape)]


def _log_shares_by_age(decline: Any, curve: Any, past: Any, older: Any, truncated: bool) -> Any:
    """Return each row's log share of its curve, given Z times the width of each age.

    The catch at an age follows the mean number alive during it, as in Baranov's equation.
    """
    alive = pt.exp(decline - decline.cumsum(axis=1))
    lived = alive * -pt.expm1(-decline) / decline
    # The last age's Z goes on for ever.
    lived = lived[:, -1].set(alive[:, -1] / decline[:, -1])
    from_on = lived[:, ::-1].cumsum(axis=1)[:, ::-1]
    own = pt.where(older, from_on[curve, past], lived[curve, past])
    total = pt.zeros(curve.max() + 1)[curve].inc(own) if truncated else from_on[:, 0]
    return pt.log(own + 1e-300) - pt.log(total)[curve]


def observe_catch(
    variables: Variables, curves: Curves, rows: pd.DataFrame, Z: Any, estimator: str
) -> None:
    """Add the observed variable for `rows`, of which any marked ``older`` hold all later ages.

    `Z` (per year) is by curve, or by curve and each of the `ages_followed`.
    """
    curve, past, count = (rows[column].to_numpy() for column in ("curve", "past", "count"))
    fish, ones, decline = np.bincount(curve, count), np.ones(len(rows)), Z * curves.width
    older = rows["older"].to_numpy(dtype=bool)
    truncated = not older.any() and estimator != "regression"
    # Each age's share of its curve, so that a curve's level and its slope are nearly unrelated.
    if Z.ndim == 2:
        log_share = _log_shares_by_age(decline, curve, past, older, truncated)
        decline = decline[:, 0]
    else:
        log_share = -decline[curve] * past + pt.log(-pt.expm1(-decline))[curve] * ~older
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
        observe_rows(NAME, count, ones, [mean, excess], _negative_binomial, _draw, mean)
        return
    c_hat = overdispersion(curves, estimator == "chapman-robson", truncated)
    if estimator == "counts":
        observe_rows(NAME, count, ones, [mean, c_hat - 1, 0.0], _quasi_poisson, _draw, mean)
        return
    # Their estimator is the maximum of the geometric likelihood with one death fewer.
    spared = 0.0 if truncated else -(pt.log(-pt.expm1(-decline)) / fish)[curve]
    observe_rows(NAME, count, ones, [mean, c_hat - 1, spared], _quasi_poisson, _draw, mean)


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

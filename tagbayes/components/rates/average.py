"""The average of M over a range of sizes or ages, weighted by the time that a fish spends there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.growth.choice import median_curve
from tagbayes.components.growth.classes import Classes
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.growth.numerical import arrays_for
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.errors import InputError

# Fish typically mature at about this share of Linf.
_ADULT = 2 / 3


@dataclass(frozen=True, eq=False)
class Average:
    """A prior on average M, each class's weight in that average, and a note that says so."""

    prior: Assignment
    weights: NDArray[np.float64]
    note: str

    def scale(self, variables: Any, rates: Any) -> Any:
        """Return the factor that gives M by class (per year) the average that its prior draws.

        Maximum likelihood ignores the prior, unless it is fixed.
        """
        if variables.flat and not self.prior.fixed:
            return 1.0
        return variables.quantity(self.prior.name) / (rates @ self.weights)


def plan_average(
    priors: PriorSet, classes: Classes, levels: list[Assignment], curve: Any = None
) -> Average | None:
    """Lay out any prior on average M, given the priors on the `levels` that it rescales."""
    if not (prior := priors.average()):
        return None
    if fixed := [a.name for a in levels if any(p.distribution.fixed for p in a.priors)]:
        raise InputError(
            f"priors.{fixed[0]} fixes a rate, which the prior on average M would then rescale. "
            "Give it a width, or remove one of them."
        )
    dimension, *ends = prior.priors[0].over or ("size",)
    by_age = "age" in (dimension, classes.dimension)
    if not (dimension == classes.dimension == "age" and ends[1] < np.inf):
        curve = curve or median_curve(None, priors, dated=by_age)
    low, high = ends or (round(_ADULT * curve.Linf), np.inf)
    weights = time_in_classes(classes, curve, dimension, np.array([low]), np.array([high]))[0]
    unit = {"size": "cm", "age": "years"}[dimension]
    span = f"{low:g} to {high:g} {unit}" if high < np.inf else f"over {low:g} {unit}"
    note = (
        f"The prior M_average is on the mean M of fish of {span}, weighted by their time at each "
        "size. It sets the level of the whole curve, and the other priors on M only its shape."
    )
    default = " That range is the default, for adults; give sizes or ages to change it."
    return Average(prior, weights, note + default * (not ends))


def time_in_classes(
    classes: Classes, curve: GrowthCurve | None, dimension: str, low: Any, high: Any
) -> Any:
    """Return the shares (range, class) of some ranges of size (cm) or age (years) in each class.

    A range of no width lies in one class. An open one ends where growth all but does. Closed
    ranges of age in classes of age need no curve. With a curve of variables, this is one too.
    """
    xp, edges = arrays_for(curve, low, high) if curve else np, np.array(classes.edges)
    if curve:
        if dimension == "size":
            low, high = curve.age_at(low), curve.age_at(high)
        high = xp.where(xp.isinf(high), curve.age_at(np.inf), high)
        edges = curve.age_at(edges, reach=1 - 1e-12) if classes.dimension == "size" else edges
    high = xp.maximum(high, low + 1e-6)
    # The allowance keeps a point that lies on an edge in the class above, despite rounding.
    inside = xp.clip(xp.concatenate([[-1e9], edges - 1e-9, [1e9]]), low[:, None], high[:, None])
    return (inside[:, 1:] - inside[:, :-1]) / (high - low)[:, None]

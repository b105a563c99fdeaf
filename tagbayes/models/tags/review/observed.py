"""The range of sizes or ages whose M the returns show best."""

from typing import Any

import numpy as np

from tagbayes.components.rates.curve import OF_GROWTH
from tagbayes.models.tags.layout.plan import Plan

# Shares of the time that fish spent, once mixed, before they were returned.
_ENDS = (0.1, 0.9)


def well_observed(plan: Plan) -> dict[str, list[float]]:
    """Return its two ends under ``sizes`` (cm) or ``ages`` (years); or nothing, if M has neither.

    It holds most of the time between mixing and return, at median growth. It leaves out small fish
    whose M is hard to tell from deaths by tagging.
    """
    layout, growth, classes = plan.layout, plan.priors.growth, plan.formulas.classes
    if not (classes and OF_GROWTH & set(plan.dims["M"])):
        return {}
    groups, returns = layout.groups, layout.binned.returns.sum(axis=2)
    still_to_come = returns[:, ::-1].cumsum(axis=1)[:, ::-1] - returns / 2
    group, period = np.nonzero((still_to_come > 0) & layout.mixed)
    if not len(group):
        return {}
    first, start = (groups[name].to_numpy()[group] for name in ("first", "length"))
    years = np.maximum(first + (period - 0.5) * layout.clock.step.years, first / 2)
    reached: Any = start + years
    if growth.curve:
        of_group = groups["tag_group"].to_numpy()[group]
        curve = growth.curve(
            **{n: v[of_group] for n, v in growth.medians.items() if n != "Linf_sd"}
        )
        by_age = classes.dimension == "age"
        reached = curve.age_at(start) + years if by_age else curve.grow(start, years)
    low, high = np.quantile(
        reached, _ENDS, weights=still_to_come[group, period], method="inverted_cdf"
    )
    if (small := plan.formulas.small_fish) and classes.dimension == "size" and small[1] < high:
        low = max(low, small[1])
    digits = 1 if classes.dimension == "age" or high < 10 else 0
    low, high = (round(float(end), digits) for end in (low, high))
    return {f"{classes.dimension}s": [low, high]} if low < high else {}

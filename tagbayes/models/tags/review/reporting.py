"""Saying where reporting is at odds with the data, or cannot be told from F or M."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.rates.formula import TIME_SPAN
from tagbayes.errors import listing
from tagbayes.models.tags.layout.plan import Plan

_TIMES = {"time", "year", TIME_SPAN}
# A prior says little if its 95% interval spans more than this factor.
_WIDE = 3.0
_FEW_RETURNS = 20
_REMEDY = "Tags with a high reward, or tags planted in the catch, would tell them apart."


def warn_of_reporting(plan: Plan, priors: Mapping[str, Assignment]) -> Iterator[str]:
    """Yield the warnings, given the priors as a method treats them."""
    name = "high_reward_reporting" if plan.formulas.rewards else "reporting"
    layout, highest = plan.layout, priors[name].medians.max()
    returned = (
        layout.recovery.removed(layout.binned.recoveries).sum() / layout.groups["count"].sum()
    )
    if layout.binned.sampling:
        returned *= layout.binned.sampling.divisor
    if returned > highest:
        yield (
            f"{returned:.0%} of the fish were returned, which a reporting rate of {highest:.2g} "
            "cannot explain. Check that the data include the fish that were never returned."
        )
    ends = [[p.distribution.quantile(q) for q in (0.025, 0.975)] for p in priors[name].priors]
    if all(high > _WIDE * low for low, high in ends):
        yield (
            f"The prior leaves {name} wide open, and returns show mostly its product with F. Total "
            "mortality is still estimated, but its split into M and F is weak, and rests on how "
            f"much F varied. {'Give a firmer prior.' if plan.formulas.rewards else _REMEDY}"
        )
    design = plan.rates.get("reporting")
    if design and design.grid.size > 1 and priors["reporting"].fixed and not design.blocks:
        if len(design.prior.priors) == 1 and design.level.max() > 0:
            beyond = " beyond its offset" if design.formula.offsets else ""
            yield (
                f"reporting = {design.formula.text!r} changes nothing{beyond}, because every level "
                'is held at one value. Give a prior for each level, or reporting = "estimate" as '
                "the prior."
            )
    elif plan.formulas.rewards:
        yield from _with_rewards(plan)
    elif design:
        yield from _without_rewards(plan)


def _without_rewards(plan: Plan) -> Iterator[str]:
    def ways(rate: str) -> set[str]:
        return {"time" if d in _TIMES else d for d in plan.dims[rate]}

    # Each fate has its own rate, and differences among programmes have a warning of their own.
    fishing = {"fate"}.union(*map(ways, plan.layout.recovery.rates))
    # An offset is known, so only the other terms can be mistaken for F or M.
    estimated = {"time" if d in _TIMES else d for d in plan.rates["reporting"].inner_dims}
    for way in sorted(estimated - {"programme"}):
        how = "over time" if way == "time" else f"by {way}"
        rivals = [rate for rate, own in (("F", fishing), ("M", ways("M"))) if way in own]
        if rivals:
            yield (
                f"Reporting differs {how}, and so {'does' if len(rivals) == 1 else 'do'} "
                f"{' and '.join(rivals)}. The returns can hardly tell them apart, so the priors "
                f"decide which of them takes up a difference. {_REMEDY}"
            )
        else:
            yield (
                f"Reporting is estimated to differ {how} only because F is taken not to. Any such "
                f"difference in F passes for one in reporting. {_REMEDY}"
            )


def _with_rewards(plan: Plan) -> Iterator[str]:
    assert plan.formulas.rewards
    groups, top = plan.layout.groups, len(plan.formulas.rewards.labels) - 1
    level = plan.layout.level_of_groups("reward")
    returns = plan.layout.mixed_returns.sum(axis=(1, 2, 3))
    for k in (0, top):
        if (count := returns[level == k].sum()) < _FEW_RETURNS:
            yield (
                f"Only {count:,.0f} returns have the reward {plan.formulas.rewards.labels[k]}, so "
                "reporting is hardly told from F and M, and rests on its prior."
            )
    if not np.intersect1d(groups["event"][level == 0], groups["event"][level == top]).size:
        yield (
            "The lowest and highest rewards were never released together, so any difference in F "
            "or survival between their releases passes for one in reporting."
        )
    if "reporting" not in plan.rates or not (dims := plan.dims["reporting"]):
        return
    grid, high = plan.rates["reporting"].grid, plan.layout.rate_cells["reward"] == top
    told = np.isin(np.arange(grid.size), plan.priors.tables["reporting"].places[high])
    if len(bare := np.flatnonzero(grid.needed & ~told)):
        where = listing((f"({grid.describe(cell, dims)})" for cell in bare), 4)
        yield (
            f"No tag with the highest reward was at liberty at {where}. There, only the formulas "
            "and priors tell reporting from F."
        )


def warn_of_uneven_reporting(
    plan: Plan, model: Any, evaluate: Callable[[Any], Any]
) -> Iterator[str]:
    """Warn if programmes' reporting rates are further apart than their prior allows."""
    if "reporting_programme_raw" not in model.named_vars:
        return
    z = evaluate(model["reporting_programme_raw"])
    if special.chdtrc(len(z), (z**2).sum()) < 0.05:
        programmes = plan.layout.levels.labels["programme"]
        rates = evaluate(model["reporting"]).reshape(len(programmes), -1).mean(axis=1)
        each = listing(f"{name} {rate:.2f}" for name, rate in zip(programmes, rates, strict=True))
        yield (
            f"This fit needs reporting rates further apart than reporting_programme_sd expects "
            f"({each}). A difference in M among programmes would look much the same, so compare "
            "a variant in which M differs. If reporting was alike, refit with "
            "reporting_programme_sd = 0."
        )

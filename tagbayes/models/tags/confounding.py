"""Saying where the data and priors cannot tell reporting from F or M."""

from collections.abc import Iterator, Mapping

import numpy as np

from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.rates.formula import TIME_SPAN
from tagbayes.errors import listing
from tagbayes.models.tags.study import Study

_TIMES = {"time", "year", TIME_SPAN}
# A prior says little if its 95% interval spans more than this factor.
_WIDE = 3.0
_FEW_RETURNS = 20
_REMEDY = "Tags with a high reward, or tags planted in the catch, would tell them apart."


def warn_of_reporting(study: Study, priors: Mapping[str, Assignment]) -> Iterator[str]:
    """Yield the warnings, given the priors as a method treats them."""
    name = "high_reward_reporting" if study.rewards else "reporting"
    ends = [[p.distribution.quantile(q) for q in (0.025, 0.975)] for p in priors[name].priors]
    if all(high > _WIDE * low for low, high in ends):
        yield (
            f"The prior leaves {name} wide open, and returns show mostly its product with F. Total "
            "mortality is still estimated, but its split into M and F is weak, and rests on how "
            f"much F varied. {'Give a firmer prior.' if study.rewards else _REMEDY}"
        )
    design = study.rates.get("reporting")
    if design and design.grid.size > 1 and priors["reporting"].fixed and not design.blocks:
        if len(design.prior.priors) == 1 and design.level.max() > 0:
            beyond = " beyond its offset" if design.formula.offsets else ""
            yield (
                f"reporting = {design.formula.text!r} changes nothing{beyond}, because every level "
                'is held at one value. Give a prior for each level, or reporting = "estimate" as '
                "the prior."
            )
    elif study.rewards:
        yield from _with_rewards(study)
    elif design:
        yield from _without_rewards(study)


def _without_rewards(study: Study) -> Iterator[str]:
    def ways(rate: str) -> set[str]:
        return {"time" if d in _TIMES else d for d in study.dims[rate]}

    # Each fate has its own rate, and differences among programmes have a warning of their own.
    fishing = {"fate"}.union(*map(ways, study.outlets.rates))
    # An offset is known, so only the other terms can be mistaken for F or M.
    estimated = {"time" if d in _TIMES else d for d in study.rates["reporting"].inner_dims}
    for way in sorted(estimated - {"programme"}):
        how = "over time" if way == "time" else f"by {way}"
        rivals = ["F"] * (way in fishing) + ["M"] * (way in ways("M"))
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


def _with_rewards(study: Study) -> Iterator[str]:
    assert study.rewards
    groups, top = study.groups, len(study.rewards.labels) - 1
    level = study.kinds["reward"].to_numpy()[groups["kind"]]
    returns = study.binned.returns[:, study.settings.mixing :].sum(axis=(1, 2))
    for k in (0, top):
        if (count := returns[level == k].sum()) < _FEW_RETURNS:
            yield (
                f"Only {count:,.0f} returns have the reward {study.rewards.labels[k]}, so "
                "reporting is hardly told from F and M, and rests on its prior."
            )
    if not np.intersect1d(groups["event"][level == 0], groups["event"][level == top]).size:
        yield (
            "The lowest and highest rewards were never released together, so any difference in F "
            "or survival between their releases passes for one in reporting."
        )
    if "reporting" not in study.rates or not (dims := study.dims["reporting"]):
        return
    grid, high = study.rates["reporting"].grid, study.strata["reward"] == top
    told = np.isin(np.arange(grid.size), study.table["reporting"][high])
    if len(bare := np.flatnonzero(grid.needed & ~told)):
        where = listing((f"({grid.describe(cell, dims)})" for cell in bare), 4)
        yield (
            f"No tag with the highest reward was at liberty at {where}. There, only the formulas "
            "and priors tell reporting from F."
        )

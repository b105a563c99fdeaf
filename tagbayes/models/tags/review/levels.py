"""Levels of a model that its tags can say nothing of: those with hardly a fish, or no return."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.faults import Fault, accepting
from tagbayes.errors import listing
from tagbayes.models.tags.layout.plan import Plan

# A region that so few fish have, among many, may be a slip.
_FEW_FISH, _MANY_FISH = 3, 300
# Where the other levels' rate would give so many returns, none is no accident of a small sample.
_DUE = 3


def rare_regions(plan: Plan) -> Iterator[Fault]:
    """Find regions that hardly a row names. Fish that seem to move there are not counted dead."""
    tags = plan.tags
    if not plan.layout.recovery.regions or tags.n_released <= _MANY_FISH:
        return
    for region in (
        name for name in plan.layout.recovery.regions if name not in plan.formulas.regions.unfished
    ):
        out, back = (each[each["region"] == region] for each in (tags.releases, tags.returns))
        if not 0 < max(out["count"].sum(), back["count"].sum()) <= _FEW_FISH:
            continue
        rows = {tags.source: out["row"].to_numpy()}
        rows[tags.returns_source] = np.append(rows.get(tags.returns_source, []), back["row"])
        places = (
            spell_rows(np.unique(each).astype(int), 4) + (f" of {name}" if len(rows) > 1 else "")
            for name, each in rows.items()
            if len(each)
        )
        yield Fault(
            "rare region",
            f"Very few fish have the region {region!r} ({' and '.join(places)}). It is a region of "
            "its own, with routes to the others, and fish that seem to go there lower M.",
            f"Check its spelling. If it is a real region, say {accepting('rare region')}.",
        )


def silent_levels(plan: Plan) -> Iterator[tuple[str, NDArray[np.bool_], float]]:
    """Yield each column with levels that lack the returns due, those levels and their fish.

    Returns during mixing do not count, since they say nothing of M or F.
    """
    layout, groups = plan.layout, plan.layout.groups
    returns = layout.mixed_returns.sum(axis=(1, 2, 3))
    # Fish that were released lately have had less of a chance.
    exposed = groups["count"] * (groups["followed_for"] - groups["mixed_at"]).clip(0, 1)
    for name in ("programme", *plan.formulas.release_columns) if returns.any() else ():
        level, size = layout.level_of_groups(name), len(layout.levels.labels[name])
        fish, chance, back = (
            np.bincount(level, w, size) for w in (groups["count"], exposed, returns)
        )
        if (silent := (back == 0) & (chance * back.sum() >= _DUE * chance[back > 0].sum())).any():
            yield name, silent, fish[silent].sum()


def warn_of_silent_levels(plan: Plan) -> Iterator[str]:
    """Warn of levels without returns, and say what the formulas make of them."""
    for name, silent, fish in silent_levels(plan):
        if name in plan.dims["M"]:
            outcome = "so their M is not determined, and must not be quoted"
        elif any(name in dims for dims in plan.dims.values()):
            outcome = "and the model takes it that they lived as long as the rest"
        else:
            outcome = "and the model takes them to be like the rest, which raises M"
        when = "" if plan.layout.mixed.all() else " after mixing"
        labels = np.array(plan.layout.levels.labels[name])[silent]
        yield (
            f"No tag was returned{when} from the {fish:,.0f} fish of {name} {listing(labels)}. "
            f"The data cannot say whether they died, were not caught or were not reported, "
            f"{outcome}. Check that their returns were entered, or leave them out by selecting on "
            f"{name}."
        )

"""What is said of the mixing period: in the summary, in remedies, and once the fit is known."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from tagbayes.errors import InputError, listing
from tagbayes.models.tags.layout.cells import Cells, count_cells
from tagbayes.models.tags.layout.plan import Plan

if TYPE_CHECKING:
    from tagbayes.models.tags.equations.graph import Graph

#: Gives a variable's value at the centre of a fit.
type Evaluate = Callable[[Any], Any]

# In simulation, a shift of about 6% among release classes moved M by a fifth.
_MOST_SHIFT = 0.04


def require_mixed_returns(plan: Plan) -> None:
    """Refuse data with no return that the likelihood could learn from."""
    s, tags = plan.settings, plan.tags
    if not plan.layout.mixed_returns.any():
        raise InputError(
            f"{tags.source} has {tags.n_returned:,.0f} returns, and none that is dated to the "
            f"{s.step}, after mixing = {s.mixing} and within horizon = {s.horizon}, so there is "
            "nothing to fit. Check the recapture dates, or shorten mixing."
        )


def describe_time(plan: Plan) -> str:
    """Return the summary's line on periods."""
    s = plan.settings
    return (
        f"by {s.step}; mixing {s.mixing} (by {s.mixing_by}); horizon {s.horizon}; "
        f"returns seen until {plan.tags.study_end}"
    )


def describe_gradual_mixing(plan: Plan) -> dict[str, str]:
    """Return its line on gradual mixing, if there is any."""
    said = []
    if plan.settings.mixing_fade:
        said.append("an excess of F that fades with time at liberty")
    if plan.selective:
        said.append("the mixing-period F follows selectivity")
    return {"Mixing": "; ".join(said)} if said else {}


def slower_mixing(plan: Plan, flat: bool) -> str:
    """Name the settings to try if fish stay near the fleet. `flat` is for maximum likelihood."""
    s = plan.settings
    longer = f"mixing = {s.mixing + 1}"
    if s.mixing and flat:
        return f"{longer}, or a Bayesian fit with gradual mixing"
    if s.mixing_fade:
        return f"{longer}, or wider priors for mixing_excess and mixing_time"
    return f"mixing_fade = true, or {longer}" if s.mixing else longer


def later_mixing(plan: Plan) -> str:
    """Name those to try if fish are out of its reach at first."""
    longer = f"mixing = {plan.settings.mixing + 1}"
    return f"{longer}, or mixing_fade = false" if plan.settings.mixing_fade else longer


def warn_of_capped_F(plan: Plan, cells: Cells, graph: "Graph", evaluate: Evaluate) -> Iterator[str]:
    """Warn of events whose returns during mixing leave hardly a fish."""
    from tagbayes.kernels.removal import GUARD_FROM

    if graph.removal is None:
        return
    guarded = (evaluate(graph.removal) > GUARD_FROM).any(axis=1)
    if guarded.any():
        event = cells.groups.groupby("unit")["event"].first().to_numpy()[guarded]
        names = listing(plan.layout.binned.events["name"].to_numpy()[np.unique(event)], 8)
        whole = plan.settings.mixing_by == "event"
        yield (
            "Returns during mixing, divided by the reporting rate, leave few or no fish in "
            f"{'' if whole else 'some lengths of '}{names}. Their mixing-period F is capped, and "
            "they pull reporting and F upward. Check their numbers, and see whether the answer "
            "holds " + ("without them." if whole else 'with mixing_by = "event".')
        )


def warn_of_hidden_selection(plan: Plan, graph: "Graph", evaluate: Evaluate) -> Iterator[str]:
    """Warn if one mixing-period F for a whole event hides selection by size."""
    from tagbayes.models.tags.equations.graph import expect

    if graph.removal is None or plan.selective:
        return
    if plan.settings.mixing_by != "event" or not plan.layout.release_classes:
        return
    totals = []
    for mixing_by in ("event", "class"):
        cells = count_cells(plan, by_group=False, mixing_by=mixing_by)
        expected = evaluate(expect(graph.parameters, plan, cells).returns)
        totals.append(expected.reshape(cells.by_type.shape).sum(axis=(0, 2, 3)))
    common = totals[0] > 0.05 * totals[0].sum()
    if (shift := np.ptp(np.log(totals[1][common] / totals[0][common]))) > _MOST_SHIFT:
        yield (
            "Fishing during mixing took some release sizes more than others, which one F for each "
            f"event cannot follow: it misjudges their survivors by {shift:.0%}, and that passes "
            'into M by class. See whether the answer holds with mixing_by = "class", or by a '
            "Bayesian fit with mixing_selectivity = true."
        )

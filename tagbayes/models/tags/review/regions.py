"""What the summary says of regions, and of what rests on priors where fish move."""

from collections.abc import Iterator

import numpy as np

from tagbayes.data.tables.table import label_key
from tagbayes.errors import listing
from tagbayes.models.tags.layout.plan import Plan

#: The headings under which a summary lists the rates of fish that move.
SECTIONS = {
    "Natural mortality, M (per year)": ["M"],
    "Rate of movement (per year)": ["movement_rate"],
    "Mean time that a fish stays in a region (years)": ["residence_time"],
    "Share of an origin's fish in each region a year after release, by movement alone": [
        "share_after_year"
    ],
}


def describe_regions(plan: Plan) -> dict[str, str]:
    """Return the summary's line on any regions."""
    regions = plan.formulas.regions
    if not regions.names:
        return {}
    among = "neighbours" if regions.neighbours else "every pair"
    return {
        "Regions": f"{listing(regions.names, 30)}; {len(regions.routes)} routes, between {among}"
    }


def note_unfollowed_moves(plan: Plan) -> Iterator[str]:
    """Say so if fish moved, and the model has no regions."""
    back = plan.tags.returns
    if "region" not in back or plan.formulas.regions.names:
        return
    origin = plan.tags.releases["region"].map(label_key).to_numpy()[back["release"]]
    known = (back["region"] != "") & (origin != "")
    if moved := back["count"][known & (back["region"].map(label_key) != origin)].sum():
        yield (
            f"{moved:,.0f} returns were caught outside their region of release. Fish that move "
            'to where fishing is lighter pass for deaths here; kind = "movement" follows them.'
        )


def warn_of_regions(plan: Plan) -> Iterator[str]:
    """Say what rests on priors or on the formulas, given the fish that each region has."""
    layout = plan.layout
    if not layout.recovery.regions:
        return
    regions, unfished = np.array(layout.recovery.regions), ~layout.recovery.fished
    released = layout.groups["count"].to_numpy() @ layout.homes[layout.groups["tag_group"]]
    returned = layout.mixed_returns.sum(axis=(0, 2, 3))
    if len(unseen := regions[unfished]):
        yield (
            f"Nobody fishes in {listing(unseen)}, so a fish that moves there and stays looks just "
            "like one that died. The rates to and from there, and how much of the loss is M, "
            "rest on the priors for movement_rate. Give firmer ones, or treat M as uncertain."
        )
    if returned.any() and len(silent := regions[~unfished & (returned == 0)]):
        yield (
            f"No tag was returned from {listing(silent)} after mixing. The data cannot say whether "
            "few fish go there or few are caught there, so movement there, and with it M, rests "
            "on the priors for F and movement_rate. If nobody fishes there, say so with unfished."
        )
    if len(bare := regions[~unfished & (released == 0)]):
        yield (
            f"No fish was released in {listing(bare)}, which has "
            f"{returned[released == 0].sum():,.0f} returns after mixing. They show mostly the "
            "product of the rate of moving in and of F there, so the split between them, the rates "
            "out, and in part M, rest on the priors. If the name is a misspelling, correct it; if "
            "it is a code for an unknown place, list it under missing."
        )
    if layout.recovery.fished.sum() > 1 and "region" not in plan.dims["F"]:
        yield (
            f"F = {plan.settings.F!r} is the same in every region, so any difference in fishing "
            "passes for movement or for M. Unless that is meant, add region to it."
        )
    if (design := plan.rates.get("movement_rate")) and "route" not in design.formula.names:
        yield (
            f"movement_rate = {design.formula.text!r} gives every route the same rate. Unless that "
            "is meant, add route to it."
        )

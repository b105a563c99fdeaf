"""The table of hazards: the rates (per year) at which tagged fish are lost, under each condition.

    Z = F + M + lambda                     Hampton (2000) equation 2

The papers' fish are mixed all at once. Here F can go on being raised by 1 + A exp(-t / tau). Fish
that are not yet mixed are those near where they were released, so it applies in that region alone.

During the mixing period an event's own F' takes the place of F, and `mixing.py` solves for it. It
sets how many fish are left. Where they are left follows from movement, and from how F differs among
the regions, so Z then keeps each region's difference in F from the region of release.

Where anglers let fish go, F has a part for each fate, as in Jiang et al. (2007). A tag that is left
on stays in the water, unless its fish dies of being caught.
"""

from typing import Any, NamedTuple

from tagbayes.models.tags.equations.fade import mean_excess
from tagbayes.models.tags.equations.parameters import Parameters
from tagbayes.models.tags.layout.conditions import Conditions
from tagbayes.models.tags.layout.groups import Layout


class Hazards(NamedTuple):
    """The table. A *term* is one of the exponentials in the chance of keeping a tag.

    Attributes
    ----------
    F : (row, class, region, fleet, fate)
        The rate of capture, which is 0 during mixing.
    unfished : (row, class, region, term)
        M + lambda.
    Z : (row, class, region, term)
        The rate at which tagged fish are lost.
    """

    F: Any
    unfished: Any
    Z: Any


def hazards(p: Parameters, layout: Layout, rows: Conditions) -> Hazards:
    """Return the hazards under each row of conditions."""
    home, mixed = layout.homes[rows.tag_group][:, None], rows.mixed[:, None, None]
    programme = layout.programme_of[rows.tag_group]
    excess = mean_excess(p.fade, programme, rows.first, rows.period, layout.clock.step.years)
    raised = layout.recovery.fished * (1 + excess[:, None, None] * home)
    F = p.F[rows.rate_cell] * (raised[..., None, None] * rows.open_share[:, None, None, None])

    lost = p.tags_lost(F)
    beyond_home = lost - (lost * home).sum(axis=2, keepdims=True)
    fishing = mixed * lost + (~mixed * (1 - home)) * beyond_home
    unfished = p.M[rows.rate_cell][..., None] + p.shedding.T[rows.tag_group][:, None, None]
    return Hazards(F * mixed[..., None, None], unfished, unfished + fishing[..., None])

"""F that differs among fish and among years, as a factor on the returns at one steady F.

Each fish keeps a multiplier on F for life, which is gamma with mean 1 and CV c. The easy fish go
first, which would otherwise pass for M. Of fish that would have met a total F of G at a multiplier
of 1, the share that escape is

    S = (1 + c^2 G)^(-1 / c^2)

and their mean multiplier is S^(c^2). A drift multiplies each period's F before it is added to G.

The fish of a cohort are taken to share one F in each period. The equations of growth and movement
then need to be solved only once for all the years, and for all the multipliers.
"""

from typing import Any

import pytensor.tensor as pt

from tagbayes.kernels.survival import mean_decay


def uneven_fishing(fished: Any, spared: Any, cv: Any, drift: Any) -> tuple[Any, Any]:
    """Return the factors (event, cohort, period) on a cohort's F, and on its years alive.

    Parameters
    ----------
    fished : (event, cohort, period)
        Its steady F times the length of the period.
    spared : (event, cohort, 1)
        The share of it that escaped fishing during mixing.
    cv : (event, 1, 1) or None
        That of catchability among its fish.
    drift : (event, 1, period) or 1
        The factor on F.
    """
    raised = drift
    if cv is not None:
        variance = cv**2 + 1e-12
        raised = drift * spared**variance
        G = variance * raised * fished
        before = 1 + G.cumsum(axis=2) - G
        # The period's mean multiplier, which gives S at its end from S at its start.
        rise = G / before + 1e-12
        raised = raised * pt.log1p(rise) / (rise * before)
    more = (raised - 1) * fished
    alive = pt.exp(more - more.cumsum(axis=2)) * mean_decay(raised * fished) / mean_decay(fished)
    return raised, alive

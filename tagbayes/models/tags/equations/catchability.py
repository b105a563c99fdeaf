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

# Under the first, a period's catch would lose its digits. Over the second, none is left to matter.
_LEAST, _MOST = 1e-6, 20.0


def uneven_fishing(fished: Any, spared: Any, cv: Any, drift: Any) -> Any:
    """Return the factor (event, cohort, period) on a cohort's returns.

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
    fished = pt.minimum(fished + _LEAST, _MOST)
    G = (drift * fished).cumsum(axis=2)
    if cv is None:
        S = pt.exp(-G)
    else:
        variance = cv**2 + 1e-12
        S = pt.exp(pt.log1p(variance * spared**variance * G) * (-1 / variance))
    return _caught(S) / (_caught(pt.exp(-fished.cumsum(axis=2))) + 1e-150)


def _caught(escaped: Any) -> Any:
    """Return the share taken in each period, given the share that has escaped by its end."""
    return pt.concatenate([1 - escaped[..., :1], escaped[..., :-1] - escaped[..., 1:]], axis=2)

"""The equations of Maunder et al. (2009). Each takes arrays or PyTensor variables."""

from typing import Any

import numpy as np

# Past this, a wild sampler step would overflow. No real cohort declines so far.
MOST_HAZARD = 60.0


def expansion(hazard: Any) -> Any:
    """Return the fish at release behind one caught in the middle of each period (..., period).

    `hazard` is natural mortality plus tag loss, times the length of the period.
    """
    return np.exp((hazard.cumsum(axis=-1) - hazard / 2).clip(0, MOST_HAZARD))


def numbers_at_large(catch: Any, hazard: Any) -> Any:
    """Return the tagged fish (..., period) at the start of each period, working back from none.

    This is the reverse recursion N[a] = (N[a + 1] exp(h / 2) + catch[a]) exp(h / 2), summed.
    """
    grown = expansion(hazard)
    return (catch * grown)[..., ::-1].cumsum(axis=-1)[..., ::-1] / grown * np.exp(hazard / 2)


def broken_stick(age: Any, rates: Any, breaks: Any) -> Any:
    """Return M (sex, age), given M_0, M_c and M_adult (sex,), and the three ages of the breaks.

    It falls from M_0 to M_c by the first, and moves to M_adult between the other two. It
    stays positive even if estimated ages change places.
    """
    (M_0, M_c, M_adult), (age_c, maturing, mature) = rates, breaks
    young = M_c + (M_0 - M_c) * (1 - age / age_c).clip(0, 1)
    grown = ((age - maturing) / (mature - maturing).clip(1e-6, np.inf)).clip(0, 1)
    return young * (1 - grown) + M_adult[:, None] * grown


def share_female(female: Any, male: Any, initial: Any) -> Any:
    """Return the share female at the start of each age, given each sex's hazard (age,)."""
    excess = female - male
    behind = (excess.cumsum() - excess).clip(-MOST_HAZARD, MOST_HAZARD)
    return initial / (initial + (1 - initial) * np.exp(behind))

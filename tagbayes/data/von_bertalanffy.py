"""Von Bertalanffy's equation, which assessment files need as well as the growth curves."""

from typing import Any

import numpy as np


def increment(length: Any, years: Any, Linf: Any, K: Any) -> Any:
    """Return the growth (cm) from a length (cm) in some years. Takes arrays or variables."""
    return (Linf - length) * -np.expm1(-K * years)


def asymptote(first: Any, last: Any, years: Any, K: Any) -> Any:
    """Return the Linf (cm) of the curve that goes from one length to another in some years."""
    return first + (last - first) / increment(0, years, 1, K)

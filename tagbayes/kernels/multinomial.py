"""Primitive: each event's multinomial log-likelihood, without its coefficient.

An event's cohorts have `size` trials each. The trials that fall in no cell are one more outcome.
"""

from typing import Any

import pytensor.tensor as pt

from tagbayes.kernels.arrays import Arrays

ARRAYS = Arrays(
    varying="mu(event, cohort, cell)",
    data="counts(event, cohort, cell), size(event, cohort)",
    outputs="scores(event)",
    saved="by_missing(event, cohort)",
)
TINY = 1e-290


def twin(mu: Any, counts: Any, size: Any) -> Any:
    """Compute the log-likelihoods in plain PyTensor."""
    missing, chances = size - counts.sum(axis=2), mu / pt.maximum(size, TINY)[..., None]
    seen = counts * pt.log(pt.where(counts > 0, pt.maximum(chances, TINY), 1))
    unseen = missing * pt.log1p(pt.where(missing > 1e-9, -chances.sum(axis=2), 0))
    return (seen.sum(axis=2) + unseen).sum(axis=1)

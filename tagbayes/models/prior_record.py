"""What a fit records of its priors: their table, and any that the data contradict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tagbayes.components.priors.prior_set import Assignment


def list_priors(assignments: Mapping[str, Assignment], flat: bool) -> list[dict[str, Any]]:
    """Return a row for each prior, as a fit records it. `flat` ones go unused."""
    rows = []
    for name, given in assignments.items():
        for prior in given.priors:
            distribution = prior.distribution
            ignored = flat and not distribution.fixed
            rows.append(
                {
                    "name": name,
                    "level": prior.level,
                    "prior": "none" if ignored else str(distribution),
                    "family": "flat" if ignored else distribution.family,
                    "parameters": {} if ignored else dict(distribution.parameters),
                    "source": "estimated from the data alone" if ignored else prior.source,
                }
            )
    return rows


def conflicts(assignments: Mapping[str, Assignment], posterior: Any) -> list[str]:
    """Warn where the returns pull an externally measured quantity far from its prior."""
    found = []
    for name, given in assignments.items():
        called = next((n for n in (f"{name}_mean", f"{name}_own") if n in posterior), name)
        if given.fixed or called not in posterior:
            continue
        found_by = posterior[called].median(["chain", "draw"])
        if set(given.dims) <= set(found_by.dims):  # a formula may give it more dimensions
            found_by = found_by.mean(set(found_by.dims) - set(given.dims)).transpose(*given.dims)
        if (medians := found_by.to_numpy()).shape != given.index.shape:
            continue
        for k, prior in enumerate(given.priors):
            median = float(np.mean(medians[given.index == k]))
            low, high = map(prior.distribution.quantile, (0.005, 0.995))
            if not prior.distribution.fixed and not low <= median <= high:
                found.append(
                    f"The returns pull {f'{name} {prior.level}'.strip()} to {median:.3g}, far from "
                    f"its prior: {prior.distribution}. The prior or the model is at odds with the "
                    "data. Refit with it fixed, to see how much M depends on it."
                )
    return found

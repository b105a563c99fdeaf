"""The likelihoods of earlier estimates of M, and of the share of fish that are female."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.observations import log_normal, observe_binomial, observe_rows
from tagbayes.inference.problem import Layout
from tagbayes.models.cohort.mortality import Mortality
from tagbayes.models.cohort.study import CohortStudy


def observe_auxiliary(study: CohortStudy, M: Mortality) -> None:
    """Add the observed variables ``M_estimates`` and ``females``, where there are such data."""
    if (rows := study.estimates) is not None:
        weights = M.ages.class_weights(rows)
        mean = sum(
            (weights * (rows[["sex"]].to_numpy() == sex)) @ M.by_sex[sex]
            for sex in sorted(set(rows["sex"]))
        )
        extra = M.variables.quantity("M_estimate_sd") ** 2
        if "correlation_1" in rows:
            _observe_together(rows, mean, extra)
        else:
            moments = [mean, rows["sd"].to_numpy() ** 2 + extra]
            observe_rows("M_estimates", rows["M"].to_numpy(), rows["weight"].to_numpy(), moments)
    if (rows := study.sex_ratios) is not None:
        females, count, weight = rows[["females", "count", "weight"]].to_numpy().T
        share = M.ages.class_weights(rows) @ M.share_female
        observe_binomial("females", females * weight, count * weight, share)


def _observe_together(rows: pd.DataFrame, mean: Any, extra: Any) -> None:
    """Score correlated estimates as one unit, along the axes on which they are independent."""
    sd = (rows["sd"] / np.sqrt(rows["weight"])).to_numpy()
    own, axes = np.linalg.eigh(rows.filter(like="correlation_").to_numpy() * np.outer(sd, sd))

    def logp(value: Any, mean: Any, variance: Any) -> Any:
        return log_normal((value - mean) @ axes, 0, variance).sum(axis=-1)

    def draw(mean: Any, variance: Any, rng: np.random.Generator, size: Any) -> Any:
        return mean + rng.normal(0, np.sqrt(variance)) @ axes.T

    dims = "M_estimates_unit", "M_estimates_row"
    pm.modelcontext(None).add_coords(dict(zip(dims, (range(1), range(len(rows))), strict=True)))
    pm.CustomDist(
        "M_estimates",
        mean[None],
        pt.as_tensor(np.maximum(own, 1e-10) + extra)[None],
        logp=logp,
        random=draw,
        signature="(k),(k)->(k)",
        observed=rows["M"].to_numpy()[None],
        dims=dims,
        dtype="float64",
    )


def auxiliary_cells(study: CohortStudy) -> dict[str, Layout]:
    """Describe the rows of the auxiliary data."""
    cells = {}
    for name, rows in (("M_estimates", study.estimates), ("females", study.sex_ratios)):
        if rows is not None:
            labels = [
                f"{r.low:.4g}{f' to {r.high:.4g}' * (r.high > r.low)} "
                + ("cm" if r.dimension == "size" else "years")
                for r in rows.itertuples()
            ]
            order = np.lexsort((rows["low"], rows["dimension"]))
            by = pd.Categorical(labels, list(dict.fromkeys(np.array(labels)[order])))
            weights = rows["weight"].to_numpy() if name == "M_estimates" else None
            cells[name] = Layout(pd.DataFrame({"size or age": by}), weights=weights)
    return cells

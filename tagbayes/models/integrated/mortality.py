"""Natural mortality at age (Hampton and Fournier 2001, D.12), or from a tagging study."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from tagbayes.components.priors.variables import Variables
from tagbayes.data.assessment.mortality import spline_at_age
from tagbayes.models.integrated.study import IntegratedStudy

# The paper's penalties on log M's departures, and on their first and second differences.
_PENALTIES = (10, 5, 25)


def natural_mortality(study: IntegratedStudy, variables: Variables, lengths: Any) -> Any:
    """Return and report M (age,) per year, given mean `lengths` at age."""
    if study.M_from is not None:
        M = study.M_from_weights() @ _from_elsewhere(study)
    elif variables.assignments["M"].dims:
        M = variables.for_each("M", "M_level", study.biology.ages)
    else:
        M = variables.for_each("M", "M_level", 1) * pt.exp(_shape(study, variables, lengths))
    if study.average:
        M *= study.average.scale(variables, M)
    return variables.report("M", M, ["age"], "positive")


def _shape(study: IntegratedStudy, variables: Variables, lengths: Any) -> Any:
    """Return log M less its mean over the ages."""
    form, ages = study.settings.M, study.biology.ages
    if form == "lorenzen":
        return variables.quantity("M_exponent") * (pt.log(lengths) - pt.log(lengths).mean())
    if form == "spline":
        nodes = study.settings.M_nodes
        basis = spline_at_age(linalg.helmert(nodes).T, ages)
        effects = variables.effects("M_node_raw", nodes - 1, "M_age_sd", centred=0)
        return (basis - basis.mean(axis=0)) @ effects
    if form != "age":
        return np.array((form == "given" and study.biology.M_shape) or np.zeros(ages))
    centred = linalg.helmert(ages).T
    differences = (np.diff(centred, order, axis=0) for order in range(3))
    precision = sum(
        p / _PENALTIES[0] * d.T @ d for p, d in zip(_PENALTIES, differences, strict=True)
    )
    values, axes = np.linalg.eigh(precision)
    effects = variables.effects("M_age_raw", ages - 1, "M_age_sd", centred=0)
    return (centred @ axes / np.sqrt(values)) @ effects


def _from_elsewhere(study: IntegratedStudy) -> Any:
    """Return M in each of the other study's classes: lognormal, with its correlations."""
    rows = study.M_from
    assert rows is not None
    if study.settings.fix_M:
        return pt.as_tensor(rows["M"].to_numpy())
    log_sd = np.sqrt(np.log1p((rows["sd"] / rows["M"]) ** 2)).to_numpy()
    linked = rows.filter(like="correlation_").to_numpy() if "correlation_1" in rows else None
    values, axes = np.linalg.eigh(np.eye(len(rows)) if linked is None else linked)
    root = log_sd[:, None] * (axes * np.sqrt(np.abs(values)))[:, values > 1e-4]
    scores = pm.Normal("M_scores", shape=root.shape[1])
    return rows["M"].to_numpy() * pt.exp(root @ scores - log_sd**2 / 2)

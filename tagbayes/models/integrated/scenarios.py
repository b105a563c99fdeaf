"""The structural choices that a sensitivity study of an assessment tries by default."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tagbayes.components.priors.prior_set import Assignment
from tagbayes.models.integrated.study import SPREAD, IntegratedStudy


def usual_scenarios(study: IntegratedStudy) -> dict[str, dict[str, Any]]:
    """Return changes of steepness, M, growth, the weight of the size data and the tags, by name."""
    s, priors = study.settings, study.assignments
    scenarios: dict[str, dict[str, Any]] = {
        f"steepness = {h:g}": {"priors": {"steepness": h}} for h in _other_steepness(priors)
    }
    if "M" in priors and not study.average:
        for name, factor in (("20% below", 0.8), ("25% above", 1.25)):
            fixed = {"M": (priors["M"].medians * factor).tolist()}
            scenarios[f"M {name} its prior"] = {"priors": fixed}
    if {"M_age_sd", "M_exponent"} & set(priors):
        other = "spline" if s.M == "lorenzen" else "lorenzen"
        scenarios[f"M = {other}"] = {"M": other}
    if free := [name for name in (*study.growth_names, *SPREAD) if not priors[name].fixed]:
        medians = {name: float(priors[name].medians) for name in free}
        scenarios["growth held at its prior"] = {"priors": medians}
    if s.lengths == "robust":
        fisheries = study.fisheries
        scenarios["size data at half their weight"] = {
            f"{sizes.measure}_divisor": dict(zip(fisheries.names, doubled, strict=True))
            for name, sizes in fisheries.sizes.items()
            for doubled in [(2.0 * study.divisors[name]).tolist()]
        }
    else:
        scenarios["lengths = robust"] = {"lengths": "robust"}
    if s.initial_Z == "spline":
        scenarios["initial_Z = mean"] = {"initial_Z": "mean"}
    if study.tagging:
        longer = np.add(study.biology.mixing or 1 if s.mixing is None else s.mixing, 1)
        scenarios["a period more of mixing"] = {"mixing": longer.tolist()}
        if s.returns_by == "age":
            scenarios["returns_by = length"] = {"returns_by": "length"}
    return scenarios


def _other_steepness(priors: Mapping[str, Assignment]) -> list[float]:
    """Return the ends of its prior's 95% interval, or values on each side of a fixed one."""
    prior = priors["steepness"].priors[0].distribution
    ends = [prior.quantile(0.025), prior.quantile(0.975)]
    if prior.fixed:
        # Steepness lies from 0.2 to 1, so there is less room near either end.
        step = np.clip(0.75 * min(prior.median - 0.2, 1 - prior.median), 0.05, 0.15)
        ends = [prior.median - step, prior.median + step]
    return [round(float(h), 3) for h in ends if 0.2 < h <= 1]

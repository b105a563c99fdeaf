"""Warnings that need the fitted values of an integrated model."""

from typing import Any

import numpy as np

from tagbayes.errors import listing
from tagbayes.models.integrated.catches import scored_records
from tagbayes.models.integrated.study import SPREAD, IntegratedStudy
from tagbayes.models.integrated.yields import SEARCHED

# In sds. A miss of this size is a pull on the stock, since the spline alone could not close it.
_STRAINED = 2


def review_stock(study: IntegratedStudy, model: Any, evaluate: Any) -> list[str]:
    """Return warnings, given a function that evaluates a variable at the fit's centre."""
    f, warnings = study.fisheries, []
    rows = scored_records(study)["catch"]
    short = rows[
        evaluate(model["predicted_catch"])[rows] < 0.9 * f.records["catch"].to_numpy()[rows]
    ]
    if len(short) and study.settings.fishing == "catch":
        names = listing(np.array(f.names)[np.unique(f.records["fishery"][short])])
        warnings.append(
            f"The fish cannot supply {len(short)} of the catches to within a tenth (by fishery: "
            f"{names}). The stock there is as small as the catches allow, and is not estimated."
        )
    if not 2 * SEARCHED[0] < evaluate(model["F_multiplier"]) < SEARCHED[1] / 2:
        warnings.append(
            "The yield curve has no peak near recent F, so do not quote MSY or F_multiplier."
        )
    pulled = []
    for name in (name for name in (*study.growth_names, *SPREAD) if name in model.named_vars):
        prior, value = study.assignments[name].priors[0].distribution, float(evaluate(model[name]))
        if not prior.quantile(0.0005) < value < prior.quantile(0.9995):
            pulled.append(f"{name} from {prior.median:.3g} to {value:.3g}")
    if pulled:
        warnings.append(
            f"The lengths pull growth far from its prior: {listing(pulled)}. M and biomass follow "
            "growth, so see how they change with it fixed."
        )
    bends = [model[name] for name in ("M_age_raw", "M_node_raw") if name in model.named_vars]
    scores = evaluate(bends[0]) if bends else np.zeros(1)
    if (pull := np.sqrt((scores**2).mean())) > 2:
        warnings.append(
            f"The data bend M at age {pull:.1f} times as far as its prior expects, so M is "
            "probably absorbing misfit in growth or selectivity. Do not quote it; compare M = "
            '"lorenzen", or take M from tags with M_from.'
        )
    if study.settings.initial_Z == "spline":
        misses = evaluate(model["initial_survival_miss"])
        if strained := listing(np.array(study.biology.regions)[misses > _STRAINED]):
            warnings.append(
                "The spline of starting Z misses the first years' survival by up to "
                f"{misses.max():.1f} sds, in regions {strained}. So its penalty is pulling on "
                "early F and on the shape of M, which can raise the biomass of all years. Compare "
                'initial_Z = "mean".'
            )
    if "reporting_level" in model.named_vars:
        capped = evaluate(model["reporting_level"]) > 0.97 * study.settings.max_reporting
        if capped.any():
            warnings.append(
                f"{capped.sum()} of {len(capped)} reporting rates are at their cap. The model "
                "expects too few of those returns, so the stock there may be smaller than it says."
            )
    return warnings

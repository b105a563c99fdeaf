"""Choosing among the built-in curves by a quick fit of each."""

from dataclasses import dataclass

import numpy as np

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.growth.curves import Gompertz, Richards, TwoStanza, VonBertalanffy
from tagbayes.components.priors.names import SUPPLIED
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.models.growth.increments import Increments
from tagbayes.models.growth.quick_fit import QuickFit, quick_fit

# The simplest come first, and are preferred: they are also the quickest in a tag model.
_CURVES = (VonBertalanffy, Gompertz, Richards, TwoStanza)
# A BIC lower by this much is clearly better.
_CLEARLY = 10
# A Linf beyond this many times the largest fish is implausible.
_IMPLAUSIBLE = 2


@dataclass(frozen=True)
class Choice:
    """A curve, the reason for it as a clause, and its quick fit if it has one."""

    curve: type[GrowthCurve]
    reason: str
    fit: QuickFit | None = None


def choose_curve(data: Increments, judge_Linf: bool = True) -> Choice:
    """Return von Bertalanffy's curve, unless another is clearly better or its Linf implausible.

    Without `judge_Linf`, as when other information settles Linf, only the fit counts.
    """
    fits = {curve: fit for curve in _CURVES if (fit := quick_fit(curve, data))}
    if not fits:
        return Choice(VonBertalanffy, "these fish cannot tell one curve from another")
    cost = np.log(data.count.sum())
    bic = {curve: cost * len(curve.parameters) - 2 * fit.loglik for curve, fit in fits.items()}
    largest, usual = np.quantile(data.length + data.grown, 0.99), bic.get(VonBertalanffy, np.inf)
    unreal = [
        c for c, fit in fits.items() if judge_Linf and fit.curve.Linf > _IMPLAUSIBLE * largest
    ]
    fair = [c for c in fits if c not in unreal and bic[c] < usual + _CLEARLY] or list(fits)
    curve = next(c for c in fair if bic[c] < min(map(bic.__getitem__, fair)) + _CLEARLY)
    if curve is VonBertalanffy:
        return Choice(curve, "no other curve is clearly better", fits[curve])
    if VonBertalanffy not in fits:
        return Choice(curve, "von Bertalanffy's could not be fitted", fits[curve])
    reasons = []
    if (gain := usual - bic[curve]) >= _CLEARLY:
        reasons.append(f"its BIC is {gain:,.0f} below that of von Bertalanffy's")
    if VonBertalanffy in unreal:
        Linf = fits[VonBertalanffy].curve.Linf
        reasons.append(f"von Bertalanffy's has an implausible Linf, of {Linf:,.0f} cm")
    return Choice(curve, ", and ".join(reasons) or "it fits best", fits[curve])


def default_curve(data: Increments, priors: PriorSet, has_otoliths: bool) -> Choice | None:
    """Choose the curve of a growth model that states none, or leave it to priors that have one."""
    given = (priors.own | priors.published).intersection(SUPPLIED["growth"])
    if priors.fitted_curves() or priors.library_curve != VonBertalanffy.name:
        return None
    if not (particular := given - {"Linf", "Linf_sd"}):
        return choose_curve(data, judge_Linf=not (has_otoliths or "Linf" in given))
    curve = next((c for c in _CURVES if particular <= {*c.parameters, "t0"}), VonBertalanffy)
    return None if curve is VonBertalanffy else Choice(curve, "the priors name its parameters")

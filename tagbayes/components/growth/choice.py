"""Which growth curve a model has, from its setting ``growth_curve`` and its priors."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from tagbayes.components.growth.curve import CURVES, GrowthCurve
from tagbayes.components.growth.curves import VonBertalanffy
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.errors import InputError, listing, unknown
from tagbayes.settings import respell


def named_curve(given: Any) -> type[GrowthCurve]:
    """Return the curve that a name or a subclass stands for; for None, von Bertalanffy's."""
    if given is None:
        return VonBertalanffy
    if isinstance(given, type) and issubclass(given, GrowthCurve) and given.parameters:
        given.register()
        return given
    if not isinstance(given, str):
        raise InputError("give a curve's name, or a subclass of GrowthCurve that has its priors")
    if (name := respell(given, CURVES)) not in CURVES:
        raise InputError(
            f"{unknown('growth curve', given, CURVES)} For a curve of your own, first define or "
            "import its subclass of GrowthCurve, in Python"
        )
    return CURVES[name]


#: The setting ``growth_curve``. It is kept as the curve's name, or None for the default.
CurveName = Annotated[
    str | None, BeforeValidator(lambda given: None if given is None else named_curve(given).name)
]


def curve_class(setting: Any, priors: PriorSet) -> type[GrowthCurve]:
    """Return a model's curve, and leave in `priors` only what suits it.

    Without a `setting`, it is the curve of any growth fit among the priors, or else of the library
    set, or else von Bertalanffy's.
    """
    fitted = priors.fitted_curves()
    if len(fitted) > 1:
        raise InputError(f"priors: the growth fits have different curves, {listing(fitted)}.")
    curve = named_curve(setting or priors.curve or next(iter(fitted), priors.library_curve))
    if fitted and fitted != [curve.name]:
        raise InputError(
            f"growth_curve = {curve.name!r}, but the growth fit among the priors is of the "
            f"{fitted[0]} curve. Leave growth_curve out, or use a fit of that curve."
        )
    priors.suit_curve(curve.name, {} if curve.built_in else curve.priors)
    return curve


def described_priors(model: Mapping[str, Any]) -> dict[str, Any]:
    """Return the priors of a saved model, with any that its recaptures gave for growth."""
    return {**(model.get("recapture_growth") or {}), **model["priors"]}


def described_curve(model: Mapping[str, Any], dated: bool = True, **priors: Any) -> GrowthCurve:
    """Return the curve of a saved model at its prior medians, with any other `priors`."""
    curve = model.get("growth_curve") and named_curve(model["growth_curve"])
    return median_curve(curve, PriorSet(described_priors(model) | priors), dated)


def median_curve(setting: Any, priors: PriorSet, dated: bool = True) -> GrowthCurve:
    """Return a model's curve at its prior medians. Unless it is `dated`, t0 is 0."""
    curve = curve_class(setting, priors)
    medians = {
        name: float(np.mean([prior.distribution.median for prior in priors.entries(name)]))
        for name in (*curve.parameters, *["t0"] * dated)
    }
    return curve(**{"t0": 0.0} | medians)

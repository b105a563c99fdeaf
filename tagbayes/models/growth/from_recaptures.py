"""Priors on growth from a tag file's own recapture lengths."""

from contextlib import suppress
from copy import deepcopy
from functools import lru_cache
from hashlib import sha256
from typing import Any

import numpy as np

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.distributions import SCALES, Z95, read_distribution
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.models.growth.curve_choice import choose_curve
from tagbayes.models.growth.increments import Increments, measured
from tagbayes.models.growth.quick_fit import QuickFit, quick_fit

# Our judgement of the log sd of the growth rate that no number of recaptures removes, since they
# are selected by size and the curve is only roughly right.
_DOUBT = 0.05
# Priors are of no use if they leave a typical fish's growth less sure than this share of it.
_VAGUEST = 0.25


def priors_from_recaptures(
    tags: TagData, curve: type[GrowthCurve] | None = None
) -> dict[str, dict[str, Any]] | None:
    """Return correlated priors on growth, from a quick fit to the fish that were measured twice.

    The fit is of the `Growth` model with outliers, under its weak priors, by Laplace's
    approximation. It needs no PyMC, has one answer, and is cached.

    Parameters
    ----------
    tags : TagData
        Its returns are screened as `Growth` screens them.
    curve : subclass of GrowthCurve, optional
        By default von Bertalanffy's, unless another built-in curve is clearly better or its Linf
        is implausible.

    Returns
    -------
    dict or None
        Plain priors on the curve's parameters and ``Linf_sd``, as a growth fit implies them. None
        if under 30 fish had time to grow, the fit collapses, or it leaves the growth of a typical
        fish unsure by over 25%.
    """
    with np.errstate(all="ignore"), suppress(InputError, np.linalg.LinAlgError):
        return deepcopy(_priors(Increments.of(measured(tags)), curve))  # type: ignore[arg-type]
    return None


@lru_cache(maxsize=16)
def _priors(data: Increments, curve: type[GrowthCurve] | None) -> dict[str, dict[str, Any]] | None:
    fit = quick_fit(curve, data) if curve else choose_curve(data).fit  # type: ignore[arg-type]
    if fit is None:
        return None
    faster = _faster(fit, data)
    covariance = fit.covariance + _DOUBT**2 * np.outer(faster, faster)
    root = np.linalg.cholesky(covariance)
    if not _is_useful(fit, root, data):
        return None
    # The error model's own parameters come last, so this block is the root of the others'.
    names = fit.names[: fit.names.index("Linf_sd") + 1]
    root = root[: len(names), : len(names)]
    sds = np.linalg.norm(root, axis=1)
    scaled = fit.mode[: len(names), None] + np.outer(sds, [-Z95, 0, Z95])
    joint = f"growth_{sha256(scaled.round(6).tobytes()).hexdigest()[:6]}"
    priors: dict[str, dict[str, Any]] = {
        name: {"value": float(value)} for name, value in fit.curve.values.items()
    }
    for name, three, row in zip(names, scaled, root / sds[:, None], strict=True):
        span = QUANTITIES[name].range
        prior = dict(
            zip(("lower", "median", "upper"), SCALES[span][1](three).tolist(), strict=True)
        )
        prior["distribution"] = "three-point"
        read_distribution(prior, span)  # which refuses any that has overflowed
        priors[name] = prior | {"joint": joint, "loadings": row.tolist()}
    source = (
        f"the lengths of {data.count.sum():,.0f} recaptured fish, with a further {_DOUBT:.0%} of "
        "doubt in the growth rate (our judgement)"
    )
    remarks = {"source": source, "curve": fit.curve.name, "implied": True}
    return {name: prior | remarks for name, prior in priors.items()}


def _faster(fit: QuickFit, data: Increments) -> Any:
    """Return the move from the mode that raises the log of the growth rate by 1 at every length.

    On the built-in curves it raises the log of each K by 1. A user's curve may have no K.
    """
    lengths = np.linspace(min(data.length.min(), fit.curve.Linf / 2), 0.9 * fit.curve.Linf, 30)
    nudge = 1e-3
    slopes = [
        np.log(fit.curve_at(fit.mode + h).rate(lengths) / fit.curve_at(fit.mode - h).rate(lengths))
        for h in nudge * np.eye(len(fit.mode))
    ]
    slopes = np.nan_to_num(np.transpose(slopes) / (2 * nudge), posinf=0, neginf=0)
    return np.linalg.lstsq(slopes, np.ones(len(lengths)), rcond=1e-4)[0]


def _is_useful(fit: QuickFit, root: Any, data: Increments) -> bool:
    """Tell whether draws agree on a typical fish's growth, which on a bent ridge they may not."""
    scores = np.random.default_rng(0).standard_normal((len(root), 400))
    curves = fit.curve_at(fit.mode[:, None] + root @ scores)
    grown = curves.increment(np.median(data.length), np.median(data.years[data.years > 0]))
    low, middle, high = np.quantile(grown, [0.16, 0.5, 0.84])
    return bool((high - low) / 2 < _VAGUEST * middle)

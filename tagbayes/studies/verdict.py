"""Whether M changes, by how much, and what change the data could have shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.errors import listing
from tagbayes.results.results import Results

#: A gain in elpd counts only if it exceeds this, and twice its standard error.
LEAST_GAIN = 4.0
# A 95% interval excludes no change four times in five if the change is this many standard errors.
_DETECTABLE_Z = 2.8
_FEW_EVENTS = 20
_PROGRAMMES = "among programmes"
_WAYS = {_PROGRAMMES: ("programme",), "over time": ("time_span", "year", "time")}
# A gain within this factor of the rule is a close call.
_MARGIN = 1.25


@dataclass(frozen=True, eq=False)
class Verdict:
    """The fields of `Comparison` that say what the fits show."""

    text: str
    supported: bool | None
    changes: pd.DataFrame
    warnings: list[str]


def is_supported(gain: float, se: float) -> bool:
    """Apply the rule for calling a gain in elpd real."""
    return bool(gain > LEAST_GAIN and gain > 2 * se)


def judge_by_loo(fits: Mapping[str, Results], loo: Mapping[str, Any]) -> Verdict:
    """Judge Bayesian fits, given best first with their pointwise LOO.

    There is a judgement for each way in which M varies in some fits and not in others. The first
    gives `supported`.
    """
    contrasts = _contrasts(fits)
    sentences, findings, warnings = [], [], _own_warnings(fits)
    for how, (better, other) in (contrasts or {"": tuple(fits)[:2]}).items():
        gains = loo[better].elpd_i.to_numpy() - loo[other].elpd_i.to_numpy()
        gain, se = float(gains.sum()), float(np.sqrt(len(gains) * gains.var()))
        findings.append(clear := is_supported(gain, se))
        if how:
            lead = (
                "The data support a difference in M"
                if clear
                else "No clear evidence that M differs"
            )
            lead += f" {how}"
        else:
            lead = f"{better!r} is clearly best" if clear else "No variant is clearly best"
        sentences.append(
            f"{lead}: {better!r} predicts left-out release events "
            f"{'better' if gain > 0 else 'worse'} than {other!r} by {abs(gain):.1f} elpd (standard "
            f"error {se:.1f}), and a gain counts only if it exceeds both {LEAST_GAIN:g} and twice "
            "its standard error."
        )
        if is_supported(gain * _MARGIN, se) != is_supported(gain / _MARGIN, se):
            sentences.append("This is a close call, which another seed or prior could tip.")
        if how:
            sentences.append(_size(fits[better], how))
            sentences += [] if clear else [_detectable(fits[better], how)]
            warnings += _other_differences(fits, better, other)
        warnings += _loo_cautions(fits, loo, (better, other), gains)
    return _verdict(fits, sentences, findings[0] if contrasts else None, warnings)


def judge_by_aic(fits: Mapping[str, Results]) -> Verdict:
    """Describe maximum-likelihood fits, given best first."""
    best, second = list(fits)[:2]
    sentences = [f"AIC prefers {best!r} to {second!r} by {fits[second].aic - fits[best].aic:.1f}."]
    if contrasts := _contrasts(fits):
        sentences.append(
            f"That is no verdict on whether M differs {' or '.join(contrasts)}: AIC treats "
            "reporting and growth as known, and readily finds changes that are not there. For a "
            'verdict, use method "nuts" with the event likelihood.'
        )
    if _PROGRAMMES in contrasts:
        sentences.append(_size(fits[contrasts[_PROGRAMMES][0]], _PROGRAMMES))
    return _verdict(fits, sentences, None, _own_warnings(fits))


def _verdict(
    fits: Mapping[str, Results], sentences: list[str], supported: bool | None, warnings: list[str]
) -> Verdict:
    text = " ".join(filter(None, sentences))
    if failed := [repr(name) for name, fit in fits.items() if not fit.converged]:
        text = f"No verdict, because {listing(failed)} did not converge. See the warnings."
        supported = None
    if any(fit.data.simulated for fit in fits.values()):
        text = f"[SIMULATED DATA] {text}"
    changes = pd.DataFrame()
    if varying := [fit for fit in fits.values() if _along(fit, _PROGRAMMES)]:
        rows = varying[0].estimates()
        overall = rows[rows["parameter"] == "M_ratio_overall"]
        by_class = rows[(rows["parameter"] == "M_ratio") & rows["time"].isna()]
        changes = pd.concat([overall, by_class] if len(by_class) > len(overall) else [overall])
    return Verdict(text, supported, changes.reset_index(drop=True), list(dict.fromkeys(warnings)))


def _along(fit: Results, how: str) -> str | None:
    """Return the dimension along which a fit's M varies in this way, if it does."""
    return next((d for d in _WAYS[how] if d in fit.description["M_varies_with"]), None)


def _contrasts(fits: Mapping[str, Results]) -> dict[str, tuple[str, ...]]:
    """For each way that M can vary, return the best fit in which it does and the best other."""
    contrasts: dict[str, tuple[str, ...]] = {}
    for how in _WAYS:
        varying = [name for name, fit in fits.items() if _along(fit, how)]
        constant = [name for name in fits if name not in varying]
        if varying and constant:
            contrasts[how] = varying[0], constant[0]
    return contrasts


def _log_ratios(fit: Results, dimension: str) -> Any:
    """Return draws (sample, level, rest) of log M less its mean along a dimension."""
    logs: Any = np.log(fit.idata["posterior"]["M"])
    ratios = (logs - logs.mean(dimension)).transpose("chain", "draw", dimension, ...).to_numpy()
    return ratios.reshape(-1, logs.sizes[dimension], ratios[0, 0, 0].size)


def _size(fit: Results, how: str) -> str:
    rows = fit.estimates().query("parameter == 'M_ratio_overall'").dropna(subset=["lower", "upper"])
    if how == _PROGRAMMES and len(rows):
        each = (
            f"{r.programme} {_interval(r.estimate, r.lower, r.upper)}" for r in rows.itertuples()
        )
        return f"M relative to the shared curve, with 95% intervals: {'; '.join(each)}."
    if fit.method == "mle" or not (dimension := _along(fit, how)):
        return ""
    ratios = np.exp(np.nanmean(_log_ratios(fit, dimension), axis=2))
    levels = np.quantile(ratios, [0.5, 0.025, 0.975], axis=0)
    labels = fit.idata["posterior"][dimension].to_numpy()
    low, high = (
        f"{_interval(*levels[:, k])} in {labels[k]}"
        for k in (np.nanargmin(levels[0]), np.nanargmax(levels[0]))
    )
    return f"Relative to its mean, M runs from {low} to {high} (95% intervals)."


def _interval(estimate: float, lower: float, upper: float) -> str:
    return f"{estimate:.2f} ({lower:.2f} to {upper:.2f})"


def detectable_changes(fit: Results) -> dict[str, float]:
    """Estimate the factor on each programme's M that its interval would probably show.

    The information about a uniform shift is the posterior's less that of the pooling prior.
    """
    posterior, constants = fit.idata["posterior"], fit.idata["constant_data"]
    ratios, from_prior = _log_ratios(fit, "programme"), 0.0
    if "M_ratio_prior_scale" in constants:
        if "M_programme_sd" in posterior:
            variance = float((posterior["M_programme_sd"] ** 2).mean())
        else:
            fixed = fit.priors.set_index("name").loc["M_programme_sd", "parameters"]
            variance = fixed["value"] ** 2
        from_prior = 1 / max(variance * float(constants["M_ratio_prior_scale"]) ** 2, 1e-300)
    count, factors = ratios.shape[1], {}
    for name, draws in zip(posterior["programme"].to_numpy(), ratios.swapaxes(0, 1), strict=True):
        covariance = np.atleast_2d(np.cov(draws[:, ~np.isnan(draws[0])].T))
        information = np.linalg.pinv(covariance, rcond=1e-9).sum() - from_prior
        # A shift in one programme drags the shared curve along, by one part in `count`.
        se = count / (count - 1) / np.sqrt(max(information, 1e-2))
        factors[str(name)] = float(np.exp(_DETECTABLE_Z * se))
    return factors


def _detectable(fit: Results, how: str) -> str:
    if how != _PROGRAMMES or "M_ratio" not in fit.description["reported"]:
        return "Any change within those intervals could have been missed."
    each = (
        f"{5 * round(20 * (factor - 1)) or 5}% in {name}" if factor < 3 else f"over 200% in {name}"
        for name, factor in detectable_changes(fit).items()
    )
    mimic = "reporting_programme_sd" in set(fit.priors["name"])
    return (
        "To show in those intervals, one programme's M would have had to be higher at all sizes "
        f"by roughly {', '.join(each)}; smaller changes could easily be missed."
    ) + (
        " LOO can miss even a larger change of that kind, since a programme's own reporting rate "
        "can stand in for it."
    ) * mimic


def _own_warnings(fits: Mapping[str, Results]) -> list[str]:
    said: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for warning in fit.warnings:
            said.setdefault(warning, []).append(name)
    return [f"{listing(names)}: {warning}" for warning, names in said.items()]


def _other_differences(fits: Mapping[str, Results], better: str, other: str) -> list[str]:
    a, b = (fits[name].description for name in (better, other))
    differing = [key for key in a["model"] if key != "M" and a["model"][key] != b["model"].get(key)]
    if fits[better].data.programmes != fits[other].data.programmes:
        differing.append("their programmes")
    caution = (
        f"{better!r} and {other!r} also differ in {listing(differing)}, so the gain may not be due "
        "to M. Add variants that differ in M alone."
    )
    return [caution] if differing else []


def _loo_cautions(
    fits: Mapping[str, Results], loo: Mapping[str, Any], pair: tuple[str, str], gains: Any
) -> list[str]:
    cautions = []
    doubtful = np.any([~(loo[n].pareto_k.to_numpy() <= loo[n].good_k) for n in pair], axis=0)
    if doubtful.any():
        names = loo[pair[0]].pareto_k["event"].to_numpy()[doubtful]
        cautions.append(
            f"LOO is unreliable for {doubtful.sum()} of {len(gains)} events (Pareto k above "
            f"{loo[pair[0]].good_k:.1f}), which sway the fit so much that the more flexible "
            f"variant is probably flattered. They give {gains[doubtful].sum():.1f} of the "
            f"difference of {gains.sum():.1f}: {listing(names, 6)}."
        )
    if len(gains) < _FEW_EVENTS:
        cautions.append(f"With only {len(gains)} release events, the standard errors are rough.")
    if any(fits[name].method == "laplace" for name in pair):
        cautions.append('LOO from Laplace draws is approximate. Confirm it with method "nuts".')
    return cautions

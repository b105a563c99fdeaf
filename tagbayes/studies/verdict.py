"""Whether M changes, by how much, and what change the data could have shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tagbayes.errors import listing
from tagbayes.results.results import Results
from tagbayes.studies.changes import PROGRAMMES, WAYS, along, log_ratios

#: A gain in elpd counts only if it exceeds this, and twice its standard error.
LEAST_GAIN = 4.0
# A 95% interval excludes no change four times in five if the change is this many standard errors.
_DETECTABLE_Z = 2.8
_FEW_EVENTS = 20
# A gain within this factor of the rule is a close call.
_MARGIN = 1.25


@dataclass(frozen=True, eq=False)
class Verdict:
    """The fields of `Comparison` that say what the fits show."""

    text: str
    answer: str
    supported: bool | None
    warnings: list[str]


def is_supported(gain: float, se: float) -> bool:
    """Apply the rule for calling a gain in elpd real."""
    return bool(gain > LEAST_GAIN and gain > 2 * se)


def judge_by_loo(fits: Mapping[str, Results], scores: Mapping[str, Any], unit: str) -> Verdict:
    """Judge Bayesian fits, given best first with their cross-validation by each `unit`.

    There is a judgement for each way in which M varies in some fits and not in others. The first
    gives `supported`.
    """
    contrasts = _contrasts(fits)
    sentences, answers, findings, warnings = [], [], [], _own_warnings(fits)
    for how, (better, other) in (contrasts or {"": tuple(fits)[:2]}).items():
        gains = (scores[better].table["elpd"] - scores[other].table["elpd"]).to_numpy()
        gain, se = float(gains.sum()), _standard_error(gains, scores[better].table)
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
        answers.append(_answer(lead, fits[better], how, clear))
        sentences.append(
            f"{lead}: {better!r} predicts left-out {unit}s "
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
        warnings += _loo_cautions(fits, scores, (better, other), gains)
    return _verdict(fits, answers[0], sentences, findings[0] if contrasts else None, warnings)


def _standard_error(gains: Any, table: Any) -> float:
    """Return that of a sum of gains; the events of a left-out programme share their errors."""
    alone = np.sqrt(len(gains) * gains.var())
    if "fold" not in table or table["fold"].str.fullmatch(r"fold \d+").all():
        return float(alone)
    sums = (table["elpd"] * 0 + gains - gains.mean()).groupby(table["fold"]).sum()
    return float(max(alone, np.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1))))


def judge_by_aic(fits: Mapping[str, Results], more: list[str]) -> Verdict:
    """Describe maximum-likelihood fits, given best first, adding `more` sentences."""
    best, second = list(fits)[:2]
    sentences = [f"AIC prefers {best!r} to {second!r} by {fits[second].aic - fits[best].aic:.1f}."]
    sentences += more
    if contrasts := _contrasts(fits):
        sentences.append(
            f"That is no verdict on whether M differs {' or '.join(contrasts)}: AIC treats "
            "reporting and growth as known, and readily finds changes that are not there. For a "
            'verdict, use method "nuts" with the event likelihood.'
        )
    if PROGRAMMES in contrasts:
        sentences.append(_size(fits[contrasts[PROGRAMMES][0]], PROGRAMMES))
    return _verdict(fits, sentences[0], sentences, None, _own_warnings(fits))


def _verdict(
    fits: Mapping[str, Results],
    answer: str,
    sentences: list[str],
    supported: bool | None,
    warnings: list[str],
) -> Verdict:
    text = " ".join(filter(None, sentences))
    if failed := [repr(name) for name, fit in fits.items() if not fit.converged]:
        answer = f"No verdict, because {listing(failed)} did not converge."
        text, supported = f"{answer} See the warnings.", None
    mark = "[SIMULATED DATA] " * any(fit.data.simulated for fit in fits.values())
    return Verdict(mark + text, mark + answer, supported, list(dict.fromkeys(warnings)))


def _answer(lead: str, fit: Results, how: str, clear: bool) -> str:
    """Put a finding in one sentence, with the largest departure that the fit estimates."""
    if not how:
        return f"{lead}."
    dimension = along(fit, how)
    assert dimension
    ratios = np.exp(np.nanmean(_log_ratios(fit, dimension), axis=2))
    levels = np.quantile(ratios, [0.5, 0.025, 0.975], axis=0)
    k = np.nanargmax(np.abs(np.log(levels[0])))
    estimate, lower, upper = (f"{100 * (value - 1):+.0f}%" for value in levels[:, k])
    label = fit.idata["posterior"][dimension].to_numpy()[k]
    return (
        f"{lead}{':' if clear else ';'} the largest estimated departure from the average is "
        f"{estimate} in {label} (95% interval {lower} to {upper})."
    )


def _contrasts(fits: Mapping[str, Results]) -> dict[str, tuple[str, ...]]:
    """For each way that M can vary, return the best fit in which it does and the best other."""
    contrasts: dict[str, tuple[str, ...]] = {}
    for how in WAYS:
        varying = [name for name, fit in fits.items() if along(fit, how)]
        constant = [name for name in fits if name not in varying]
        if varying and constant:
            contrasts[how] = varying[0], constant[0]
    return contrasts


def _log_ratios(fit: Results, dimension: str) -> Any:
    """Return `log_ratios` as an array (sample, level, rest)."""
    ratios = log_ratios(fit, dimension).transpose("chain", "draw", dimension, ...).to_numpy()
    return ratios.reshape(-1, ratios.shape[2], ratios[0, 0, 0].size)


def _size(fit: Results, how: str) -> str:
    rows = fit.estimates().query("parameter == 'M_ratio_overall'").dropna(subset=["lower", "upper"])
    if how == PROGRAMMES and len(rows):
        each = (
            f"{r.programme} {_interval(r.estimate, r.lower, r.upper)}" for r in rows.itertuples()
        )
        return f"M relative to the shared curve, with 95% intervals: {'; '.join(each)}."
    if fit.method == "mle" or not (dimension := along(fit, how)):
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
    if how != PROGRAMMES or "M_ratio" not in fit.description["reported"]:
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
    fits: Mapping[str, Results], scores: Mapping[str, Any], pair: tuple[str, str], gains: Any
) -> list[str]:
    cautions = [f"A refit failed. {why}" for name in pair for why in scores[name].failures]
    doubtful = ~np.all([scores[name].table["reliable"] for name in pair], axis=0)
    if doubtful.any():
        names = scores[pair[0]].table["event"][doubtful]
        cautions.append(
            f"The prediction is unreliable for {doubtful.sum()} of {len(gains)} events, which sway "
            "the fit too much or lie too far from it. They give "
            f"{gains[doubtful].sum():.1f} of the difference of {gains.sum():.1f}: "
            f"{listing(names, 6)}."
        )
    if len(gains) < _FEW_EVENTS:
        cautions.append(f"With only {len(gains)} events, the standard errors are rough.")
    if any(fits[name].method == "laplace" for name in pair):
        cautions.append('LOO from Laplace draws is approximate. Confirm it with method "nuts".')
    return cautions

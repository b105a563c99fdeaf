"""What some fits say together: whether M changes, and which of them predicts best."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.errors import listing
from tagbayes.results.results import Results
from tagbayes.studies.changes import PROGRAMMES, in_order, ways_of
from tagbayes.studies.judgement import judge

#: A gain in elpd counts only if it exceeds this, and twice its standard error.
LEAST_GAIN = 4.0
_FEW_EVENTS = 20


@dataclass(frozen=True, eq=False)
class Verdict:
    """The fields of `Comparison` that say what the fits show."""

    verdict: str
    answer: str
    supported: bool | None
    warnings: list[str]
    contrasts: pd.DataFrame = field(default_factory=pd.DataFrame)
    by_reporting: pd.DataFrame = field(default_factory=pd.DataFrame)


def is_supported(gain: float, se: float) -> bool:
    """Apply the rule for calling a gain in elpd real."""
    return bool(gain > LEAST_GAIN and gain > 2 * se)


def judge_by_posterior(
    fits: Mapping[str, Results], scores: Mapping[str, Any], unit: str
) -> Verdict:
    """Judge Bayesian fits, given best first with their cross-validation by each `unit`.

    Each way in which M varies is judged from the best fit in which it does. The first gives
    `supported`.
    """
    warnings = [f"A refit failed. {why}" for each in scores.values() for why in each.failures]
    if not all(fit.converged for fit in fits.values()):
        return _verdict(fits, "", [], None, warnings)
    ways, judged = _ways(fits), {}
    for how, (varying, constant) in ways.items():
        confirmed = bool(constant) and is_supported(*_gain(scores, varying, constant))
        if judgement := judge(fits[varying], how, confirmed):
            judged[varying, how] = judgement
    sentences = [s for each in judged.values() for s in (each.answer, *each.evidence)]
    best, second = list(fits)[:2]
    clear = is_supported(*_gain(scores, best, second))
    ranking = f"{repr(best) if clear else 'No variant'} is clearly best at prediction"
    pairs = dict.fromkeys([(best, second), *(_ranked(fits, p) for p in ways.values() if p[1])])
    few = len(scores[best].table) < _FEW_EVENTS
    sentences.append(
        f"{ranking}: {'; '.join(_prediction(fits, scores, pair, unit) for pair in pairs)}. A gain "
        f"is clear if it exceeds both {LEAST_GAIN:g} and twice its standard error"
        f"{f', which is rough with so few {unit}s' * few}."
    )
    warnings += [caution for pair in pairs for caution in _unreliable(scores, pair)]
    answer = " ".join(each.answer for each in judged.values()) or f"{ranking}."
    supported = next((each.supported for each in judged.values()), None)
    tables = (
        _joined({key: getattr(each, name) for key, each in judged.items()})
        for name in ("contrasts", "by_reporting")
    )
    return _verdict(fits, answer, sentences, supported, warnings, *tables)


def judge_by_aic(fits: Mapping[str, Results], more: list[str]) -> Verdict:
    """Describe maximum-likelihood fits, given best first, adding `more` sentences."""
    best, second = list(fits)[:2]
    sentences = [f"AIC prefers {best!r} to {second!r} by {fits[second].aic - fits[best].aic:.1f}."]
    sentences += more
    if ways := {how: varying for how, (varying, constant) in _ways(fits).items() if constant}:
        sentences.append(
            f"That is no verdict on whether M differs {' or '.join(ways)}: AIC treats "
            "reporting and growth as known, and readily finds changes that are not there. For a "
            'verdict, use method "nuts" with the event likelihood.'
        )
    if PROGRAMMES in ways:
        rows = fits[ways[PROGRAMMES]].estimates().query("parameter == 'M_ratio_overall'")
        each = "; ".join(
            f"{r.programme} {r.estimate:.2f} ({r.lower:.2f} to {r.upper:.2f})"
            for r in rows.dropna(subset=["lower", "upper"]).itertuples()
        )
        sentences += [f"M relative to the shared curve, with 95% intervals: {each}."] * bool(each)
    return _verdict(fits, sentences[0], sentences, None, [])


def _verdict(
    fits: Mapping[str, Results],
    answer: str,
    sentences: list[str],
    supported: bool | None,
    warnings: list[str],
    *tables: pd.DataFrame,
) -> Verdict:
    text = " ".join(filter(None, sentences))
    if failed := [repr(name) for name, fit in fits.items() if not fit.converged]:
        answer = f"No verdict, because {listing(failed)} did not converge."
        text = f"{answer} See the warnings."
    mark = "[SIMULATED DATA] " * any(fit.data.simulated for fit in fits.values())
    warnings = list(dict.fromkeys([*_own_warnings(fits), *warnings]))
    return Verdict(mark + text, mark + answer, supported, warnings, *tables)


def _ways(fits: Mapping[str, Results]) -> dict[str, tuple[str, str]]:
    """For each way that M varies, name the best fit in which it does, and any best other.

    The ways in which the variants differ from each other come first.
    """
    ways = {}
    for how in in_order(how for fit in fits.values() for how in ways_of(fit)):
        varying = [name for name, fit in fits.items() if how in ways_of(fit)]
        ways[how] = varying[0], next((name for name in fits if name not in varying), "")
    return dict(sorted(ways.items(), key=lambda way: not way[1][1]))


def _joined(tables: Mapping[tuple[str, str], pd.DataFrame]) -> pd.DataFrame:
    if not (tables := {key: table for key, table in tables.items() if len(table)}):
        return pd.DataFrame()
    return pd.concat(tables, names=["variant", "varies", None]).droplevel(2).reset_index()


def _ranked(fits: Mapping[str, Results], pair: tuple[str, str]) -> tuple[str, str]:
    better, other = (name for name in fits if name in pair)
    return better, other


def _gain(
    scores: Mapping[str, Any], name: str, other: str, events: Any = slice(None)
) -> tuple[float, float]:
    """Return one fit's gain in elpd over another, and its standard error."""
    table = scores[name].table[events]
    gains = table["elpd"] - scores[other].table[events]["elpd"].to_numpy()
    se = np.sqrt(len(gains) * gains.var(ddof=0))
    if "fold" in table and not table["fold"].str.fullmatch(r"fold \d+").all():
        # The events of a left-out programme share their errors.
        sums = (gains - gains.mean()).groupby(table["fold"]).sum()
        se = max(se, np.sqrt((sums**2).sum() * len(sums) / max(len(sums) - 1, 1)))
    return float(gains.sum()), float(se)


def _prediction(
    fits: Mapping[str, Results], scores: Mapping[str, Any], pair: tuple[str, str], unit: str
) -> str:
    (gain, se), (one, other) = _gain(scores, *pair), (fits[name] for name in pair)
    a, b = one.description["model"], other.description["model"]
    follow_from_M = ("M", "release_columns", "pool_dates")
    differing = [key for key in a if key not in follow_from_M and a[key] != b.get(key)]
    differing += ["their programmes"] * (
        getattr(one.data, "programmes", ()) != getattr(other.data, "programmes", ())
    )
    return (
        f"{pair[0]!r} predicts left-out {unit}s better than {pair[1]!r} by {gain:.1f} elpd "
        f"(standard error {se:.1f})"
    ) + f", though they differ in {listing(differing)} as well as M" * bool(
        differing and a.get("M") != b.get("M")
    )


def _unreliable(scores: Mapping[str, Any], pair: tuple[str, str]) -> list[str]:
    """Warn if events whose prediction is unreliable decide whether a gain is clear."""
    sound = np.all([scores[name].table["reliable"] for name in pair], axis=0)
    whole, rest = _gain(scores, *pair), _gain(scores, *pair, sound)
    if is_supported(*whole) == is_supported(*rest) and sound.mean() > 0.5:
        return []
    return [
        f"Whether {pair[0]!r} clearly predicts better than {pair[1]!r} rests on {(~sound).sum()} "
        f"of {len(sound)} events whose prediction is unreliable, as they sway the fit too much or "
        f"lie too far from it. They give {whole[0] - rest[0]:.1f} of the difference of "
        f"{whole[0]:.1f}: {listing(scores[pair[0]].table['event'][~sound], 6)}."
    ]


def _own_warnings(fits: Mapping[str, Results]) -> list[str]:
    said: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for warning in fit.warnings:
            said.setdefault(warning, []).append(name)
    return [f"{listing(names)}: {warning}" for warning, names in said.items()]

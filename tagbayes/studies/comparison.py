"""Comparing fits by their predictions of left-out release events, or by AIC."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from tagbayes.document import Content, Document, Summarised, figure
from tagbayes.errors import InputError, listing
from tagbayes.inference.progress import working
from tagbayes.results.conveniences import plots_of_study, report_study
from tagbayes.results.results import Results
from tagbayes.results.summary import label_rows, rate_tables
from tagbayes.studies.averaging import average_M
from tagbayes.studies.changes import (
    THRESHOLD,
    baseline,
    changes_in,
    check_threshold,
    split_changes,
    ways_of,
)
from tagbayes.studies.comparable import check_comparable, common_events
from tagbayes.studies.cross_validation import CrossValidation, Scheme, cross_validate
from tagbayes.studies.judgement import written_p
from tagbayes.studies.jumps import reconciled
from tagbayes.studies.mixing_test import mixing_tests
from tagbayes.studies.verdict import judge_by_aic, judge_by_posterior
from tagbayes.studies.workers import Workers

if TYPE_CHECKING:
    from tagbayes.reporting.study_plots import ComparisonPlots

_MOST_LEVELS, _MOST_CONTRASTS = 6, 12


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised):
    """The result of `compare`. It prints as its summary.

    Attributes
    ----------
    table : pandas.DataFrame
        Best first: ``variant``, ``elpd``, ``se``, ``elpd_diff`` (from the best), ``diff_se``,
        ``p_loo``, ``weight`` (stacking) and ``unreliable`` (events that could not be repaired).
        For maximum likelihood: ``variant``, ``loglik``, ``n_parameters`` and ``aic``.
    verdict, answer : str
        The conclusion with its evidence, and the same in one plain sentence for each way in which
        M varies.
    supported : bool or None
        Whether the `contrasts` support a difference in M, in the way that the answer gives first;
        None if the fits cannot say.
    contrasts : pandas.DataFrame
        For each way that M ``varies``, from the best ``variant`` in which it does: the ratio of M
        in a ``level`` to what it is set ``against``, over all classes or ``within`` one. Its
        ``estimate`` has the pull of pooling taken out, unless it is within a class; ``pooled`` is
        the posterior median. ``lower`` and ``upper`` (95%) and ``p`` are adjusted for the whole
        family, and a contrast is ``supported`` if its interval excludes 1. ``z`` is its distance
        from that in sds, and ``detectable`` the ratio that would be found four times in five.
    by_reporting : pandas.DataFrame
        The contrast that the answer quotes, with ``reporting_programme_sd`` at 0, as fitted and
        twice that, and whether ``any_supported`` contrast then remains.
    changes : pandas.DataFrame
        `Results.changes` of the best fit in which M varies, at the `threshold`.
    warnings : list of str
        Reasons for caution.
    loo : dict
        ArviZ's pointwise result for each Bayesian fit.
    events : pandas.DataFrame
        The tables of `Results.loo`, by ``variant``.
    averaged : pandas.DataFrame
        M averaged over the fits by their weights, laid out as estimates are.
    mixing_tests : pandas.DataFrame
        For maximum-likelihood fits that differ in mixing alone, the likelihood-ratio tests.
    basis : str
        What the variants were ranked by.
    fits : dict
        The fits, by name, with any that had missed a mode as it was fitted again.
    """

    table: pd.DataFrame
    verdict: str
    supported: bool | None
    changes: pd.DataFrame
    warnings: list[str]
    loo: dict[str, Any]
    answer: str = ""
    threshold: float = THRESHOLD
    basis: str = "AIC"
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    averaged: pd.DataFrame = field(default_factory=pd.DataFrame)
    mixing_tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    fits: Mapping[str, Results] = field(default_factory=dict)
    contrasts: pd.DataFrame = field(default_factory=pd.DataFrame)
    by_reporting: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def plot(self) -> "ComparisonPlots":
        """Plots of this comparison, as in ``result.plot.scores()``."""
        return plots_of_study(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report of the comparison and its best variant, as one HTML page."""
        best = self.table["variant"].iloc[0]
        report_study(path, self, self.fits.get(best), best)

    def summary(self) -> Document:
        """Return the verdict and its evidence, as text or notebook tables."""
        table = self.table.copy()
        if "aic" in table:
            table["delta_aic"] = table["aic"] - table["aic"].min()
        sections: list[tuple[str, Content]] = [
            ("", self.answer),
            ("Evidence", self.verdict.removeprefix(self.answer).strip()),
            ("Warnings", self.warnings),
            *_contrast_tables(self.contrasts),
            (f"Variants, best first, by {self.basis}", _written(table)),
            ("Likelihood-ratio tests of mixing periods", _written(self.mixing_tests)),
        ]
        for across, rows in split_changes(self.changes).items():
            text = [
                f"{figure(r.estimate)} ({figure(r.lower)} to {figure(r.upper)})".replace(
                    "( to )", ""
                )
                for r in rows.itertuples()
            ]
            heading = f"M relative to {baseline(across)}, as fitted (95% intervals)"
            sections += [(heading, _crosstab(rows, across, text))]
            if "p_change" in rows:
                chances = _crosstab(rows, across, list(rows["p_change"].map("{:.2f}".format)))
                sections += [(f"Probability that it differs by over {self.threshold:.0%}", chances)]
        if len(self.averaged):
            sections += rate_tables(self.averaged, "M", ", averaged over the variants by weight")
        return Document("Comparison of variants", sections)


def compare(
    fits: Mapping[str, Results],
    *,
    threshold: float = THRESHOLD,
    leave_out: Literal["event", "fold", "programme"] = "event",
    folds: int = 10,
    repair: bool | Literal["refit"] = True,
    **where: Any,
) -> Comparison:
    """Compare fits of the same data, and say whether M differs among programmes or over time.

    The verdict on M rests on its contrasts in the posterior of the best fit that lets it differ.
    Beside that, Bayesian fits are ranked by their predictions of left-out release events. Fits
    that differ in mixing are scored on the periods after the longest. Each fit is first searched
    from the modes of the others, and is fitted again if it missed one that matters.

    Parameters
    ----------
    fits : mapping of str to Results
        Two or more fits, by name: all Bayesian, or all by maximum likelihood.
    threshold : float
        The change in M, as a share, whose probability is reported.
    leave_out : {"event", "fold", "programme"}
        One event at a time, by importance sampling; or, by refitting, each of some `folds` of
        events, or each programme.
    folds : int
        The number of folds.
    repair : bool or "refit"
        Whether events with a high Pareto k are repaired, by moment matching and failing that by
        a refit; "refit" goes straight to the second.
    **where
        ``workers``, ``client``, ``scheduler``, ``checkpoints`` and ``progress``; see `Workers`.

    Returns
    -------
    Comparison
    """
    if not isinstance(fits, Mapping) or not all(isinstance(f, Results) for f in fits.values()):
        raise InputError(
            'compare takes fits by name, as in {"shared": a.fit(), "varying": b.fit()}.'
        )
    check_threshold(threshold)
    scheme = Scheme.read({"leave_out": leave_out, "folds": folds, "repair": repair})
    workers, by_mle = Workers.read(where), [name for name, f in fits.items() if f.method == "mle"]
    if 0 < len(by_mle) < len(fits):
        raise InputError(
            f"Only {listing(by_mle)} used maximum likelihood, and AIC cannot be compared with "
            "LOO. Fit them all by one method."
        )
    scored = {name: (fit.description["scored"], fit.data) for name, fit in fits.items()}
    first = check_comparable(scored, by_loo=not by_mle)
    fits, jumps = reconciled(fits, workers)
    with working("Comparing the fits", workers.progress):
        found = _by_aic(fits) if by_mle else _by_prediction(fits, scheme, workers, first)
    ranked, verdict = (fits[name] for name in found["table"]["variant"]), found.pop("verdict")
    varying = next((fit for fit in ranked if ways_of(fit)), None)
    return Comparison(
        **vars(verdict) | {"warnings": [*jumps, *verdict.warnings]},
        changes=pd.DataFrame() if varying is None else changes_in(varying, threshold),
        threshold=threshold,
        fits=dict(fits),
        **found,
    )


def _by_aic(fits: Mapping[str, Results]) -> dict[str, Any]:
    rows = [(name, fit.loglik, fit.n_parameters, fit.aic) for name, fit in fits.items()]
    table = pd.DataFrame(rows, columns=["variant", "loglik", "n_parameters", "aic"])
    table = table.sort_values("aic", kind="stable", ignore_index=True)
    tests, choices = mixing_tests(fits)
    verdict = judge_by_aic({name: fits[name] for name in table["variant"]}, choices)
    return {"table": table, "loo": {}, "verdict": verdict, "mixing_tests": tests}


def _by_prediction(
    fits: Mapping[str, Results], scheme: Scheme, workers: Workers, first: int
) -> dict[str, Any]:
    units = common_events(fits, first) if first else None
    if not all(fit.converged for fit in fits.values()):  # there will be no verdict to refine
        scheme = scheme.model_copy(update={"repair": False})
    scores = cross_validate(fits, scheme, workers, first, units)
    table, loo = _rank(scores)
    unit = next(iter(fits.values())).description.get("unit", "release event")
    count = len(next(iter(scores.values())).table)
    basis = {
        "event": f"leaving out one {unit} at a time",
        "fold": f"leaving out each of {min(scheme.folds, count)} folds",
        "programme": "leaving out one programme at a time",
    }[scheme.leave_out] + f", scored after mixing = {first}" * bool(first)
    basis += " (approximate, from Laplace draws)" * any(
        f.method == "laplace" for f in fits.values()
    )
    events = pd.concat({name: each.table for name, each in scores.items()}, names=["variant", None])
    sound = all(fit.converged for fit in fits.values())
    weights = table.set_index("variant")["weight"].to_dict()
    return {
        "table": table,
        "loo": loo,
        "verdict": judge_by_posterior(
            {name: fits[name] for name in table["variant"]}, scores, unit
        ),
        "basis": basis,
        "events": events.droplevel(1).reset_index(),
        "averaged": average_M(fits, weights) if sound else pd.DataFrame(),
    }


def _rank(scores: Mapping[str, CrossValidation]) -> tuple[pd.DataFrame, dict[str, Any]]:
    import arviz_stats

    # Events keep their order when programmes are renamed or split, but not their names.
    names = next(iter(scores.values())).table["event"]
    loo = {name: each.to_arviz(names) for name, each in scores.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # high Pareto k is reported in our own words
        ranked = arviz_stats.compare(loo, round_to="none")
    table = ranked[["elpd", "se", "elpd_diff", "dse", "p", "weight"]].astype(float)
    table = table.rename(columns={"dse": "diff_se", "p": "p_loo"})
    table["unreliable"] = [scores[name].unreliable for name in table.index]
    return table.rename_axis("variant").reset_index(), loo


def _written(table: pd.DataFrame) -> pd.DataFrame:
    digits = {"weight": 2, "p": 3}
    return table.assign(
        **{
            name: column.map(f"{{:.{digits.get(name, int(column.dtype == float))}f}}".format)
            for name, column in table.select_dtypes("number").items()
        }
    )


def _contrast_tables(contrasts: pd.DataFrame) -> list[tuple[str, Content]]:
    """Show the strongest contrasts, leaving out those within a class unless they are supported."""
    sections: list[tuple[str, Content]] = []
    families = contrasts.groupby(["variant", "varies"], sort=False) if len(contrasts) else ()
    for (variant, how), family in families:
        rows = family[(family["within"] == "") | family["supported"]]
        rows = rows.loc[rows["z"].abs().nlargest(_MOST_CONTRASTS).index.sort_values()]
        shown = {
            "M in": (rows["level"] + " at " + rows["within"]).str.removesuffix(" at "),
            "over": rows["against"],
            "ratio": rows["estimate"].map(figure),
            "95% interval": rows["lower"].map(figure) + " to " + rows["upper"].map(figure),
            "P": rows["p"].map(written_p),
        }
        part = f"{len(rows)} of the {len(family)} c" if len(rows) < len(family) else "C"
        heading = f"{part}ontrasts {how} in {variant!r}, adjusted for their number"
        sections.append((heading, pd.DataFrame(shown)))
    return sections


def _crosstab(changes: pd.DataFrame, across: str, text: list[str]) -> pd.DataFrame:
    labels = label_rows(changes.drop(columns=changes.filter(regex="^p_"))).drop(columns="parameter")
    level = labels.pop(across)
    heading = ", ".join(labels.columns)
    row = labels.agg(" ".join, axis=1).str.strip() if heading else pd.Series("", labels.index)
    cells = pd.DataFrame({"row": row.replace("", "overall"), across: level, "text": text})
    table = cells.pivot_table("text", "row", across, aggfunc="first", sort=False).fillna("")
    if level.nunique() > _MOST_LEVELS:
        return table.T.reset_index()
    return table.rename_axis(heading).reset_index()

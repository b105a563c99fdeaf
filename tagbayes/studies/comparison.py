"""Comparing fits by leaving out one release event at a time, or by AIC."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tagbayes.errors import InputError, listing
from tagbayes.results.document import Content, Document, figure
from tagbayes.results.results import Results
from tagbayes.results.summary import label_rows
from tagbayes.studies.verdict import Verdict, judge_by_aic, judge_by_loo

# Fits that agree on these were scored on the same observations.
_DECISIVE = ("likelihood", "step", "mixing", "clock", "cells")
_REMEDIES = {
    "likelihood": "The multinomial scores fish and the others score cells; use one kind.",
    "mixing": 'AIC can compare mixing periods with method "mle", mixing_by = "group" and '
    'likelihood = "multinomial". Otherwise give them the same mixing.',
    "release_classes": "Give them the same release_classes; their rates may still differ.",
    "fleets": "Put fleet in the F formula of all of them or of none.",
    "cells": "Fit them to the same fish.",
    "events": "Check which events each sets aside, and select the same ones.",
    "data": "Fit them to the same fish.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. It prints as its summary.

    Attributes
    ----------
    table : pandas.DataFrame
        Best first: ``variant``, ``elpd``, ``se``, ``elpd_diff`` (from the best), ``diff_se``,
        ``p_loo``, ``weight`` (stacking) and ``unreliable`` (events with a high Pareto k). For
        maximum likelihood: ``variant``, ``loglik``, ``n_parameters`` and ``aic``.
    verdict : str
        The conclusion, in plain sentences.
    supported : bool or None
        Whether the data support a change in M; None if the fits cannot say.
    changes : pandas.DataFrame
        Each programme's M relative to the shared curve, overall and by class.
    warnings : list of str
        Reasons for caution.
    loo : dict
        ArviZ's pointwise result for each Bayesian fit.
    """

    table: pd.DataFrame
    verdict: str
    supported: bool | None
    changes: pd.DataFrame
    warnings: list[str]
    loo: dict[str, Any]

    def summary(self) -> Document:
        """Return the verdict and its evidence, as text or notebook tables."""
        table = self.table.copy()
        for column in table.columns[1:]:
            digits = {"weight": 2, "unreliable": 0, "n_parameters": 0}.get(column, 1)
            table[column] = table[column].map(f"{{:.{digits}f}}".format)
        by = "leaving out one release event at a time" if self.loo else "AIC"
        sections: list[tuple[str, Content]] = [
            ("", self.verdict),
            ("Warnings", self.warnings),
            (f"Variants, best first, by {by}", table),
            ("M relative to the shared curve (95% intervals)", _crosstab(self.changes)),
        ]
        return Document("Comparison of variants", sections)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def compare(fits: Mapping[str, Results]) -> Comparison:
    """Compare fits of the same data, and say whether M differs among programmes.

    Bayesian fits are compared by PSIS-LOO over release events. A change in M is called supported
    only if its gain in elpd exceeds both 4 and twice its standard error.

    Parameters
    ----------
    fits : mapping of str to Results
        Two or more fits, by name: all Bayesian, or all by maximum likelihood.

    Returns
    -------
    Comparison
    """
    if not isinstance(fits, Mapping) or not all(isinstance(f, Results) for f in fits.values()):
        raise InputError(
            'compare takes fits by name, as in {"shared": a.fit(), "varying": b.fit()}.'
        )
    by_mle = [name for name, fit in fits.items() if fit.method == "mle"]
    if 0 < len(by_mle) < len(fits):
        raise InputError(
            f"Only {listing(by_mle)} used maximum likelihood, and AIC cannot be compared with "
            "LOO. Fit them all by one method."
        )
    check_comparable({name: fit.description["scored"] for name, fit in fits.items()}, not by_mle)
    table, loo, verdict = _by_aic(fits) if by_mle else _by_loo(fits)
    return Comparison(
        table, verdict.text, verdict.supported, verdict.changes, verdict.warnings, loo
    )


def check_comparable(scored: Mapping[str, Mapping[str, Any]], by_loo: bool) -> None:
    """Refuse fits, given by their fingerprints, that do not score the same observations."""
    if len(scored) < 2:
        raise InputError(
            f"A comparison needs two or more variants, not {len(scored)}. Add another."
        )
    (name, first), *others = scored.items()
    for other, second in others:
        if any(first.get(key) != second.get(key) for key in _DECISIVE):
            key = next(key for key in first if first[key] != second.get(key))
            how = (
                "returns differ"
                if key == "cells"
                else f"{key} is {first[key]} and {second.get(key)}"
            )
            raise InputError(
                f"{name!r} and {other!r} do not score the same observations, so they cannot be "
                f"compared: their {how}. {_REMEDIES.get(key, f'Give them the same {key}.')}"
            )
    if by_loo and first.get("events", 2) < 2:
        raise InputError(
            "The data have one release event, so none can be left out. Name separate releases in "
            'an event column, or use method "mle".'
        )


def _by_aic(fits: Mapping[str, Results]) -> tuple[pd.DataFrame, dict[str, Any], Verdict]:
    rows = [(name, fit.loglik, fit.n_parameters, fit.aic) for name, fit in fits.items()]
    table = pd.DataFrame(rows, columns=["variant", "loglik", "n_parameters", "aic"])
    table = table.sort_values("aic", kind="stable", ignore_index=True)
    return table, {}, judge_by_aic({name: fits[name] for name in table["variant"]})


def _by_loo(fits: Mapping[str, Results]) -> tuple[pd.DataFrame, dict[str, Any], Verdict]:
    import arviz_stats

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # high Pareto k is reported in our own words
        loo = {name: arviz_stats.loo(fit.idata, pointwise=True) for name, fit in fits.items()}
        # Events keep their order when programmes are renamed or split, but not their names.
        names = next(iter(loo.values())).elpd_i["event"].to_numpy()
        for result in loo.values():
            result.elpd_i = result.elpd_i.assign_coords(event=names)
        ranked = arviz_stats.compare(loo, round_to="none")
    table = ranked[["elpd", "se", "elpd_diff", "dse", "p", "weight"]].astype(float)
    table = table.rename(columns={"dse": "diff_se", "p": "p_loo"})
    table["unreliable"] = [int((~(loo[n].pareto_k <= loo[n].good_k)).sum()) for n in table.index]
    verdict = judge_by_loo({name: fits[name] for name in table.index}, loo)
    return table.rename_axis("variant").reset_index(), loo, verdict


def _crosstab(changes: pd.DataFrame) -> pd.DataFrame:
    if changes.empty:
        return changes
    labels = label_rows(changes).drop(columns="parameter")
    programme = labels.pop("programme")
    heading = ", ".join(labels.columns)
    row = labels.agg(" ".join, axis=1).str.strip() if heading else pd.Series("", labels.index)
    text = [
        f"{figure(r.estimate)} ({figure(r.lower)} to {figure(r.upper)})".replace("( to )", "")
        for r in changes.itertuples()
    ]
    cells = pd.DataFrame({"row": row.replace("", "overall"), "programme": programme, "text": text})
    table = cells.pivot_table("text", "row", "programme", aggfunc="first", sort=False)
    return table.fillna("").rename_axis(heading).reset_index()

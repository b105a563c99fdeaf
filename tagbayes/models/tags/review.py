"""Warnings that need the fitted values of a model of tag returns."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats

from tagbayes.errors import listing
from tagbayes.kernels.removal import GUARD_FROM
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.graph import Graph

Evaluate = Callable[[Any], Any]

# In simulation, a shift of about 6% among release classes moved M by a fifth.
_MOST_SHIFT = 0.04


def review_fit(cells: Cells, graph: Graph, evaluate: Evaluate) -> list[str]:
    """Return warnings, given a function that evaluates a variable at the fit's centre."""
    checks = (_guarded_mixing, _selective_mixing, _uneven_reporting)
    return [warning for check in checks for warning in check(cells, graph, evaluate)]


def _guarded_mixing(cells: Cells, graph: Graph, evaluate: Evaluate) -> Iterator[str]:
    if graph.removal is None:
        return
    guarded = (evaluate(graph.removal) > GUARD_FROM).any(axis=1)
    if guarded.any():
        event = cells.groups.groupby("unit")["event"].first().to_numpy()[guarded]
        names = listing(cells.study.binned.events["name"].to_numpy()[np.unique(event)], 8)
        whole = cells.study.settings.mixing_by == "event"
        yield (
            "Returns during mixing, divided by the reporting rate, leave few or no fish in "
            f"{'' if whole else 'some lengths of '}{names}. Their mixing-period F is capped, and "
            "they pull reporting and F upward. Check their numbers, and see whether the answer "
            "holds " + ("without them." if whole else 'with mixing_by = "event".')
        )


def _selective_mixing(cells: Cells, graph: Graph, evaluate: Evaluate) -> Iterator[str]:
    """Warn if one mixing-period F for a whole event hides selection by size."""
    s = cells.study.settings
    if s.mixing_by != "event" or not s.mixing or not cells.study.release_classes:
        return
    if cells.study.selective:
        return
    totals = []
    for mixing_by in ("event", "class"):
        other = Cells(cells.study, by_group=False, mixing_by=mixing_by)
        with graph.model:
            returns = graph.equations(other).returns
        expected = evaluate(returns).reshape(other.counts.shape)
        totals.append(expected.sum(axis=(0, 2, 3)))
    common = totals[0] > 0.05 * totals[0].sum()
    if (shift := np.ptp(np.log(totals[1][common] / totals[0][common]))) > _MOST_SHIFT:
        yield (
            "Fishing during mixing took some release sizes more than others, which one F for each "
            f"event cannot follow: it misjudges their survivors by {shift:.0%}, and that passes "
            'into M by class. See whether the answer holds with mixing_by = "class", or by a '
            "Bayesian fit with mixing_selectivity = true."
        )


def _uneven_reporting(cells: Cells, graph: Graph, evaluate: Evaluate) -> Iterator[str]:
    """Warn if programmes' reporting rates are further apart than their prior allows."""
    if "reporting_programme_raw" not in graph.model.named_vars:
        return
    z = evaluate(graph.model["reporting_programme_raw"])
    if stats.chi2.sf((z**2).sum(), len(z)) < 0.05:
        programmes = cells.study.levels.labels["programme"]
        rates = evaluate(graph.model["reporting"]).reshape(len(programmes), -1).mean(axis=1)
        each = listing(f"{name} {rate:.2f}" for name, rate in zip(programmes, rates, strict=True))
        yield (
            f"This fit needs reporting rates further apart than reporting_programme_sd expects "
            f"({each}). A difference in M among programmes would look much the same, so compare "
            "a variant in which M differs. If reporting was alike, refit with "
            "reporting_programme_sd = 0."
        )

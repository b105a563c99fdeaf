"""Patterns in which the data depart from their replicates.

Each pattern is measured by a distance or two, in the data and in every replicate alike. The
distances are put on one scale, and a pattern is found if it lies further out than the furthest
pattern of nearly every replicate. So `LEVEL` bounds the false alarms of all the checks together.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tagbayes.errors import listing
from tagbayes.inference.problem import DISPERSION, TOTALS, Trend, Vector
from tagbayes.inference.replicates import Replicates

LEVEL = 0.05
_TAIL = 0.9
# Cells that vary less than this much more than they should do little harm to the intervals.
_MOST_VARIANCE = 1.5


@dataclass(frozen=True)
class Misfit:
    """The `findings`, furthest first; and the main totals that lie `outside` their intervals."""

    findings: list[str]
    outside: list[str]


@dataclass(frozen=True, eq=False)
class _Pattern:
    """The `distances` (measure, 1 + replicate) of the data and then of each replicate."""

    distances: list[Vector]
    finding: str
    by: tuple[str, str] | None = None
    outside: tuple[str, ...] = ()


def find_misfit(variables: Mapping[str, Replicates]) -> Misfit:
    """Say in what patterns the data lie further from the fit than chance would put them."""
    if not variables:
        return Misfit([], [])
    trends, totals, others = list[_Pattern](), list[_Pattern](), list[_Pattern]()
    for name, data in variables.items():
        trends += (each for trend in data.layout.trends for each in _trend(name, data, trend))
        groupings = list(data.layout.labels)
        of = f" (log {name})" if data.layout.logged else f" ({name})" * (len(variables) > 1)
        if data.layout.weights is None:
            totals.append(_totals(name, data))
            groupings = [by for by in groupings if by != "programme"]
        others += [*(_levels(name, data, by, of) for by in groupings), *_dispersion(data, of)]
    patterns = [*trends, *totals, *others]
    rows = min(len(data.drawn) for data in variables.values()) + 1
    scores: Vector = np.array(
        [np.max([_score(d[:rows]) for d in p.distances], axis=0) for p in patterns]
    )
    limit = np.quantile(scores.max(axis=0), 1 - LEVEL, method="higher")
    found = [patterns[k] for k in np.argsort(-scores[:, 0]) if scores[k, 0] > limit]
    # A trend says more than the levels that it runs along.
    explained = {p.by for p in found if p in trends}
    found = [p for p in found if p.finding and (p in trends or p.by not in explained)]
    # Once the fit has failed, naming its totals can raise no more false alarms.
    found += [p for p in totals if found and p.outside and p not in found]
    outside = [each for p in patterns if p not in found for each in p.outside]
    return Misfit([p.finding for p in found], outside)


def _score(distance: Vector) -> Vector:
    """Measure distances from where their tail begins, in units of that tail's mean length."""
    beyond = distance - np.quantile(distance, _TAIL)
    return np.asarray(beyond / beyond[beyond > 0].mean() if (beyond > 0).any() else 0 * beyond)


def _standard(values: Vector, counts: bool) -> Vector:
    """Return values (1 + replicate, ...) in sds from their mean.

    Counts are skewed, and their roots much less so. The least sd is that of a Poisson count's root,
    or else one return where almost none is expected would outweigh everything.
    """
    values = np.sqrt(np.maximum(values, 0)) if counts else values
    sd = np.maximum(values.std(axis=0), 0.5 if counts else 1e-12)
    return np.asarray((values - values.mean(axis=0)) / sd)


def _is_outside(values: Vector) -> bool:
    lower, upper = np.quantile(values[1:], [0.025, 0.975])
    rounding = 1e-9 * abs(values[0])  # in a total that is fixed, such as the fish in a sample
    return not lower - rounding <= values[0] <= upper + rounding


def _against(values: Vector, expected: float, share: bool = False) -> str:
    """Set the first of some values against the 95% interval of the rest."""
    seen, mean, lower, upper = (
        f"{100 * x:.3g}%" if share else f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"
        for x in (values[0], expected, *np.quantile(values[1:], [0.025, 0.975]))
    )
    return f"{seen} against {mean} expected ({lower} to {upper})"


def _trend(name: str, data: Replicates, trend: Trend) -> Iterator[_Pattern]:
    """Weigh some cells' share within each level, so that what the whole level shares cancels."""
    adding = data.adding(trend.within)[1]
    part, whole = ((adding * cells[:, None]).tocsr() for cells in (trend.cells, trend.among))
    usual = (data.expected @ part) / np.maximum(data.expected @ whole, 1e-12)
    parts, wholes = data.totals(part), data.totals(whole)
    gaps = np.where(wholes > 0, parts / np.maximum(wholes, 1e-12) - usual, 0)
    variance = (gaps**2).sum(axis=0) / np.maximum((wholes > 0).sum(axis=0), 1)
    # Each level counts for the number of independent fish that would tell its share as well.
    weights = np.where(variance > 1e-12, usual * (1 - usual) / np.maximum(variance, 1e-12), 0)
    if not weights.sum() > 0:
        return
    shares, total = (usual + gaps) @ weights / weights.sum(), parts.sum(axis=1)
    z = [_standard(shares, False), *[_standard(total, True)] * trend.by_total]
    many = max((each[0] for each in z), key=abs) > 0
    cause = trend.too_many if many else trend.too_few
    counted = _against(total, data.expected[trend.cells].sum())
    finding = (
        f"By {trend.by}, there are too {'many' if many else 'few'} {trend.name}. {trend.where} "
        f"there are {counted}, and their share in a typical {trend.within} is "
        f"{_against(shares, shares[1:].mean(), share=True)}. {cause}"
    )
    outside = [f"{trend.name}, {counted}"] * (trend.by_total and _is_outside(total))
    yield _Pattern([*map(np.abs, z)], finding, (name, trend.by), tuple(outside))


def _totals(name: str, data: Replicates) -> _Pattern:
    names, adding = [f"{name} in all"], np.ones((len(data.observed), 1))
    if "programme" in data.layout.labels and data.layout.labels["programme"].nunique() > 1:
        programmes, each = data.adding("programme")
        names += [f"{name} of {programme}" for programme in programmes]
        adding = np.hstack([adding, each.toarray()])
    totals, expected = data.totals(adding), data.expected @ adding
    z = _standard(totals, True)
    said = [
        f"{names[k]}, {_against(totals[:, k], expected[k])}"
        for k in range(len(names))
        if _is_outside(totals[:, k])
    ]
    cause = data.layout.causes.get(TOTALS, "A fixed value or a firm prior may be wrong; widen it.")
    finding = f"The totals do not fit: {'; '.join(said)}. {cause}" * bool(said)
    return _Pattern([np.abs(z).max(axis=1)], finding, (name, "programme"), tuple(said))


def _levels(name: str, data: Replicates, by: str, of: str) -> _Pattern:
    """Weigh a grouping's levels all together, and the furthest of them alone."""
    levels, adding = data.adding(by)
    totals, expected = data.totals(adding), data.expected @ adding
    if counts := data.layout.weights is None:  # or a wrong total would show in every grouping
        totals = totals * (totals[0].sum() / np.maximum(totals.sum(axis=1, keepdims=True), 1e-12))
        expected = totals[1:].mean(axis=0)
    z = _standard(totals, counts)
    furthest = np.argsort(-np.abs(z[0]))
    shown = [k for k in furthest if _is_outside(totals[:, k])] or furthest[:1]
    said = listing((f"{levels[k]} has {_against(totals[:, k], expected[k])}" for k in shown), 3)
    cause = data.layout.causes.get(by, f"Something may differ by {by} that the model holds alike.")
    finding = (
        f"By {by}{of}, the data do not follow the fit{', given their total' * counts}: {said}."
    )
    return _Pattern([(z**2).sum(axis=1), np.abs(z).max(axis=1)], f"{finding} {cause}", (name, by))


def _dispersion(data: Replicates, of: str) -> Iterator[_Pattern]:
    if (squares := data.squares()).size:
        variance = squares.mean(axis=1)
        finding = (
            f"The data{of} vary {variance[0]:.1f} times as much as the likelihood allows, so its "
            f"intervals are too narrow by a factor of about {variance[0] ** 0.5:.1f}. "
            + data.layout.causes.get(DISPERSION, "")
        )
        yield _Pattern([variance], finding.strip() if variance[0] > _MOST_VARIANCE else "")

"""The data beside what a fit predicts, and the events that drive M."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tagbayes.errors import listing
from tagbayes.inference.importance import smoothed
from tagbayes.inference.mode import Vector
from tagbayes.inference.prior import prior_points
from tagbayes.inference.problem import Layout
from tagbayes.results.document import Content, Document, Summarised, figure
from tagbayes.results.results import Results
from tagbayes.studies.reopened import Reopened, pointwise, unit_names
from tagbayes.studies.targets import targets

REPLICATES = 500
_MOST_VALUES = 2e7
_OUTLIER_SDS = 4
# A grouping is flagged if so many of its levels fall outside their intervals less often than this.
_RARE = 0.01
_MOST_SHOWN = 16


@dataclass(frozen=True, eq=False, repr=False)
class Checks(Summarised):
    """The result of `Results.checks`. It prints as its summary.

    Attributes
    ----------
    predictions : pandas.DataFrame
        For each ``variable``, way of grouping (``by``) and ``level``: what was ``observed`` and
        ``expected``, the 95% predictive interval (``lower``, ``upper``), the share of replicates
        above what was observed (``p_above``), and the interval that the priors alone give
        (``prior_lower``, ``prior_upper``). Counts are totals, and measurements are means.
    residuals : pandas.DataFrame
        Each cell's labels, ``observed``, ``expected``, and ``residual`` in predictive sds.
    dispersion : dict
        ``factor``, the variance of counts over that of independent fish; ``left``, the mean square
        of the residuals, which is near 1 if the likelihood allows for the noise; and ``p_left``,
        the share of replicates in which that is higher.
    influence : pandas.DataFrame
        For each ``event``, the estimate (``most_moved``) that it moves most, how many of its
        posterior ``sds`` higher it would be without the event, and the event's ``pareto_k``.
    findings : list of str
        What does not fit, in plain words.
    """

    predictions: pd.DataFrame
    residuals: pd.DataFrame
    dispersion: dict[str, float]
    influence: pd.DataFrame
    findings: list[str]

    def summary(self) -> Document:
        """Return the findings and the shorter tables, as text or notebook tables."""
        d = self.dispersion
        spread = (
            f"Counts vary {d.get('factor', 0):.1f} times as much as those of independent fish. "
            * ("factor" in d)
            + f"The variance of the residuals is {d['left']:.2f}; it is near 1 if the likelihood "
            "allows for the noise."
        )
        sections: list[tuple[str, Content]] = [
            ("", self.findings or "The data lie within what the fit predicts."),
            ("Overdispersion", spread),
        ]
        for (name, by), part in self.predictions.groupby(["variable", "by"], sort=False):
            if 1 < len(part) <= _MOST_SHOWN and by != "event":
                titles = {"observed": "observed", "expected": "expected"}
                titles |= {"lower": "95% lower", "upper": "95% upper"}
                table = part[list(titles)].map(figure).rename(columns=titles)
                table.insert(0, by, part["level"])
                sections.append((f"{name.capitalize().replace('_', ' ')} by {by}", table))
        if len(self.influence):
            top = self.influence.head(5)
            shown = top[["event", "most_moved"]].assign(sds=top["sds"].map("{:+.2f}".format))
            sections.append(("The largest moves, in posterior sds, from leaving one out", shown))
        return Document("Checks of the fit", sections)


def check_fit(fit: Results) -> Checks:
    """Check a fit against replicates of its data, drawn with the fit's own seed."""
    opened, rng = Reopened.of(fit), np.random.default_rng(fit.description["options"]["seed"])
    model, predictions, residuals, findings = opened.problem.model, [], [], list[str]()
    bayesian, squares = fit.scored_by_draw, []
    data = {variable.name: model.rvs_to_values[variable].data for variable in model.observed_RVs}
    count = int(np.clip(_MOST_VALUES / max(each.size for each in data.values()), 100, REPLICATES))
    for name, whole in opened.problem.cells().items():
        layout, mend = _without_mistakes(opened, whole, data[name].ravel())
        observed = data[name].ravel()[layout.labels.index]
        drawn, expected = _replicate(opened, name, layout, opened.sample(count), rng)
        if mend:
            drawn, expected = mend(drawn), mend(drawn).mean(axis=0)
            left_out = len(whole.labels) - len(observed)
            findings += [f"These checks leave out {left_out:,} outliers."] * bool(left_out)
        before = None
        if bayesian and "prior draws" in fit.offers.studies:
            points = prior_points(opened.density, rng, count)[0]
            before = _replicate(opened, name, layout, points, rng)[0]
        for by, labels in layout.labels.items():
            table, rare = _group(labels, layout.weights, observed, expected, drawn, before)
            predictions.append(table.assign(variable=name, by=by))
            findings += _describe(f"{by} ({name})" if len(data) > 1 else str(by), table, rare)
        # Where a count is seldom above 0, its replicates cannot tell its variance.
        steady = np.isfinite(expected) if layout.weights is not None else expected >= 1
        variance = np.maximum(drawn.var(axis=0), 1e-12)
        variance = (
            variance
            if layout.weights is not None
            else np.where(steady, variance, np.maximum(variance, expected))
        )
        residual = (observed - expected) / np.sqrt(variance)
        squares.append((np.vstack([observed, drawn]) - expected)[:, steady] ** 2 / variance[steady])
        figures = {"observed": observed, "expected": expected, "residual": residual}
        residuals.append(layout.labels.assign(variable=name, **figures))

    cells, left = pd.concat(residuals, ignore_index=True), np.hstack(squares)
    left = left.mean(axis=1) if left.size else np.full(2, np.nan)
    dispersion = {"left": float(left[0]), "p_left": float((left[1:] > left[0]).mean())}
    if "returns" in set(cells["variable"]):
        dispersion |= _overdispersion(
            cells[cells["variable"] == "returns"], len(opened.density.start)
        )
    if dispersion["p_left"] < _RARE and dispersion["left"] > 1.5:
        findings.append(
            f"The data vary {dispersion['left']:.1f} times as much as the likelihood allows, so "
            f"its intervals are too narrow by a factor of about {dispersion['left'] ** 0.5:.1f}."
        )
    influence = _influence(fit) if bayesian else pd.DataFrame()
    if len(influence) and len(heavy := influence[influence["sds"].abs() > 1]):
        each = (f"{r.event} ({r.most_moved}, {r.sds:+.1f})" for r in heavy.itertuples())
        findings.append(
            f"Leaving out any one of these moves an estimate by over an sd: {listing(each, 4)}."
        )
    table = pd.concat(predictions, ignore_index=True)
    table = table[["variable", "by", *table.columns.drop(["variable", "by"])]]
    return Checks(table, cells, dispersion, influence, findings)


def _without_mistakes(opened: Reopened, layout: Layout, seen: Vector) -> tuple[Layout, Any]:
    """Leave out the outliers, and return a function that puts a replicate's at their mean.

    Outliers follow no curve, so they would hide how well the rest do.
    """
    if layout.typical is None or layout.weights is None:
        return layout, None
    cells, centre = layout.labels.index, np.median(opened.points, axis=(0, 1))[None]
    found = opened.density.evaluate(dict(zip("mv", layout.typical, strict=True)), centre)
    mean, variance = (each.ravel()[cells] for each in found.values())
    kept = (seen[cells] - mean) ** 2 < _OUTLIER_SDS**2 * variance
    mean, reach = mean[kept], _OUTLIER_SDS * np.sqrt(variance[kept])
    layout = replace(layout, labels=layout.labels[kept], weights=layout.weights[kept])
    return layout, lambda drawn: np.where(np.abs(drawn - mean) < reach, drawn, mean)


def _replicate(
    opened: Reopened, name: str, layout: Layout, points: Vector, rng: np.random.Generator
) -> tuple[Vector, Vector]:
    """Return new data (draw, cell) from each point, and the cells' expectation over them all."""
    drawn, mean = opened.replicate(name, layout.mean, points, rng)
    expected = np.mean(drawn if mean is None else mean, axis=0).ravel()
    return drawn.reshape(len(drawn), -1)[:, layout.labels.index], expected[layout.labels.index]


def _group(
    labels: pd.Series, weights: Any, observed: Vector, expected: Vector, drawn: Vector, before: Any
) -> tuple[pd.DataFrame, float]:
    """Tabulate by level; also return how often replicates have as many levels out of place."""
    levels = pd.Categorical(labels)
    share = (
        np.ones(len(labels))
        if weights is None
        else weights / np.bincount(levels.codes, weights)[levels.codes]
    )
    adding = sparse.csr_array((share, (np.arange(len(labels)), levels.codes)))
    seen, totals = observed @ adding, drawn @ adding
    lower, upper = np.quantile(totals, [0.025, 0.975], axis=0)
    table = pd.DataFrame(
        {"level": levels.categories, "observed": seen, "expected": expected @ adding}
    )
    table = table.assign(lower=lower, upper=upper)
    table["p_above"] = (totals > seen).mean(axis=0) + (totals == seen).mean(axis=0) / 2
    if before is not None:
        table["prior_lower"], table["prior_upper"] = np.quantile(
            before @ adding, [0.025, 0.975], axis=0
        )
    outside = ((np.vstack([seen, totals]) < lower) | (np.vstack([seen, totals]) > upper)).sum(
        axis=1
    )
    return table, float((outside[1:] >= outside[0]).mean())


def _describe(by: str, table: pd.DataFrame, rare: float) -> Iterator[str]:
    outside = table[~table["observed"].between(table["lower"], table["upper"])]
    if rare < _RARE:
        each = (
            f"{r.level} ({figure(r.observed)} against {figure(r.expected)})"
            for r in outside.itertuples()
        )
        yield (
            f"By {by}, {len(outside)} of {len(table)} levels lie outside their 95% predictive "
            f"intervals, which is more than chance would give: {listing(each, 4)}."
        )
    if "prior_lower" in table:
        beyond = ~table["observed"].between(table["prior_lower"], table["prior_upper"])
        if beyond.mean() > 0.5 and len(table) > 2:
            yield f"By {by}, most data lie outside what the priors predict. Check their units."


def _overdispersion(cells: pd.DataFrame, parameters: int) -> dict[str, float]:
    used = cells[cells["expected"] >= 1]
    pearson = ((used["observed"] - used["expected"]) ** 2 / used["expected"]).sum()
    return {"factor": float(pearson / (len(used) - parameters))} if len(used) > parameters else {}


def _influence(fit: Results) -> pd.DataFrame:
    names, draws = targets(fit)
    own = pointwise(fit).reshape(draws.shape[1], -1)
    standard, rows = (draws.T - draws.mean(axis=1)) / draws.std(axis=1), []
    for unit, name in enumerate(unit_names(fit) if names else ()):
        log_weights, k = smoothed(-own[:, unit])
        moves = np.exp(log_weights) @ standard
        rows.append((name, names[np.argmax(np.abs(moves))], moves[np.argmax(np.abs(moves))], k))
    table = pd.DataFrame(rows, columns=["event", "most_moved", "sds", "pareto_k"])
    return table.sort_values("sds", key=abs, ascending=False, ignore_index=True)

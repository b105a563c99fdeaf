"""The data beside what a fit predicts, and the events that drive M."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.document import Content, Document, Summarised, figure
from tagbayes.errors import FitError, listing
from tagbayes.inference.importance import smoothed
from tagbayes.inference.misfit import Misfit, find_misfit
from tagbayes.inference.mode import Vector
from tagbayes.inference.prior import has_proper_priors, prior_points
from tagbayes.inference.replicates import Replicates, replicate, replicate_data
from tagbayes.results.results import Results
from tagbayes.results.storage import store_table, stored_table
from tagbayes.studies.reopened import Reopened, pointwise, unit_names
from tagbayes.studies.targets import targets

# Among dozens of events, one commonly moves some M by an sd. Two takes it out of its interval.
_HEAVY_SDS = 2
_MOST_SHOWN = 16
_TABLES = ("predictions", "residuals", "influence")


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
        All that was found, in plain words.
    misfit : list of str
        Those findings that are patterns of misfit, each with a likely cause and a setting to try.
    answer : str
        Whether the model fits, and any main total that lies outside its interval even so.
    """

    predictions: pd.DataFrame
    residuals: pd.DataFrame
    dispersion: dict[str, float]
    influence: pd.DataFrame
    findings: list[str]
    misfit: list[str] = field(default_factory=list)
    answer: str = ""

    def of_variables(self, names: Mapping[str, str]) -> Self:
        """Return these checks with the tables of some observed variables alone, under new names."""

        def own(table: pd.DataFrame) -> pd.DataFrame:
            rows = table[table["variable"].isin(list(names))].dropna(axis=1, how="all")
            return rows.assign(variable=rows["variable"].map(names)).reset_index(drop=True)

        return replace(self, predictions=own(self.predictions), residuals=own(self.residuals))

    def to_tree(self) -> xr.DataTree:
        """Return them as a group for the file of a fit."""
        tree = xr.DataTree.from_dict({name: store_table(getattr(self, name)) for name in _TABLES})
        tree.attrs["said"] = json.dumps({k: v for k, v in vars(self).items() if k not in _TABLES})
        return tree

    @classmethod
    def stored_in(cls, tree: xr.DataTree) -> Self:
        """Read back what `to_tree` gave."""
        tables = {name: stored_table(tree.children[name]) for name in _TABLES}
        return cls(**tables, **json.loads(tree.attrs["said"]))

    def summary(self) -> Document:
        """Return the findings and the shorter tables, as text or notebook tables."""
        said: list[tuple[str, Content]] = [("", self.answer), ("", self.findings)]
        return Document("Checks of the fit", [*said, *self.evidence()])

    def evidence(self) -> list[tuple[str, Content]]:
        """Return the sections of the summary that follow the findings."""
        d = self.dispersion
        spread = (
            f"Counts vary {d.get('factor', 0):.1f} times as much as those of independent fish. "
            * ("factor" in d)
            + f"The variance of the residuals is {d['left']:.2f}; it is near 1 if the likelihood "
            "allows for the noise."
        )
        sections: list[tuple[str, Content]] = [("Overdispersion", spread)]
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
        return sections


def check_fit(fit: Results) -> Checks:
    """Check a fit against replicates of its data, drawn with the fit's own seed."""
    opened, rng = Reopened.of(fit), np.random.default_rng(fit.description["options"]["seed"])
    variables = replicate_data(opened.problem, opened.density, opened.points, rng)
    misfit, bayesian = find_misfit(variables), fit.scored_by_draw
    conflicts = [each["finding"] for each in fit.diagnostics.get("conflicts", ())]
    misfit = replace(misfit, findings=[*filter(None, conflicts), *misfit.findings])
    predictions, residuals, findings = [], [], list(misfit.findings)
    for name, data in variables.items():
        labels, before = data.layout.labels, None
        findings += [f"These checks leave out {data.outliers:,} outliers."] * bool(data.outliers)
        if (
            bayesian
            and "prior draws" in fit.offers.studies
            and has_proper_priors(opened.problem.model)
        ):
            points = prior_points(opened.density, rng, len(data.drawn))[0]
            before = replicate(opened.density, name, None, points, rng)[0]
            before = before.reshape(len(before), -1)[:, labels.index]
        for by in labels:
            predictions.append(_group(data, by, before).assign(variable=name, by=by))
            findings += _beyond_priors(by + f" ({name})" * (len(variables) > 1), predictions[-1])
        figures = {"observed": data.observed, "expected": data.expected}
        figures["residual"] = (data.observed - data.expected) / data.sds()
        residuals.append(labels.assign(variable=name, **figures))

    if undrawn := [name for name in opened.problem.cells() if name not in variables]:
        findings.append(f"PyMC cannot draw {listing(undrawn)}, so these checks leave that out.")
    if not variables:
        raise FitError("PyMC can draw none of this model's observations, so it cannot be checked.")
    squares = [data.squares() for data in variables.values()]
    cells, left = pd.concat(residuals, ignore_index=True), np.hstack(squares)
    left = left.mean(axis=1) if left.size else np.full(2, np.nan)
    dispersion = {"left": float(left[0]), "p_left": float((left[1:] > left[0]).mean())}
    if "returns" in set(cells["variable"]):
        dispersion |= _overdispersion(
            cells[cells["variable"] == "returns"], len(opened.density.start)
        )
    influence = _influence(fit) if bayesian else pd.DataFrame()
    if len(influence) and len(heavy := influence[influence["sds"].abs() > _HEAVY_SDS]):
        each = (f"{r.event} ({r.most_moved}, {r.sds:+.1f})" for r in heavy.itertuples())
        findings.append(
            f"Leaving out any one of these moves an estimate by over {_HEAVY_SDS} sds: "
            f"{listing(each, 4)}. Check their records, and see whether the answer holds without "
            "them."
        )
    table = pd.concat(predictions, ignore_index=True)
    table = table[["variable", "by", *table.columns.drop(["variable", "by"])]]
    return Checks(table, cells, dispersion, influence, findings, misfit.findings, _answer(misfit))


def _answer(misfit: Misfit) -> str:
    answer = "The checks find no more misfit than chance would give."
    if misfit.findings:
        answer = "The model does not fit the data, so the estimates may be biased."
    outside = f" Outside their 95% predictive intervals: {'; '.join(misfit.outside)}."
    return answer + outside * bool(misfit.outside)


def _group(data: Replicates, by: str, before: Vector | None) -> pd.DataFrame:
    """Tabulate the data and their replicates by level, with any replicates of the priors."""
    levels, adding = data.adding(by)
    seen, totals = data.observed @ adding, data.drawn @ adding
    table = pd.DataFrame({"level": levels, "observed": seen, "expected": data.expected @ adding})
    table["lower"], table["upper"] = np.quantile(totals, [0.025, 0.975], axis=0)
    table["p_above"] = (totals > seen).mean(axis=0) + (totals == seen).mean(axis=0) / 2
    if before is not None:
        table["prior_lower"], table["prior_upper"] = np.quantile(
            before @ adding, [0.025, 0.975], axis=0
        )
    return table


def _beyond_priors(by: str, table: pd.DataFrame) -> Iterator[str]:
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
